"""Reading a user's text file, however their editor saved it."""

import codecs
import io
import os
import tokenize

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class MissingFileError(FileNotFoundError, ValueError):
    """A path that names no file, which is a bad argument like any other."""


def read_text(
    path: str | os.PathLike[str], *, max_bytes: int | None = None, python: bool = False
) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with "\\n" line ends and no byte-order mark.

    `python` also honours a source file's coding comment. Every failure is a ValueError that
    begins with the path.
    """
    name = os.fspath(path)
    try:
        with open(name, "rb") as file:
            content = file.read(-1 if max_bytes is None else max_bytes + 1)
    except FileNotFoundError:
        raise MissingFileError(f"{name}: no such file") from None
    except OSError as error:
        raise ValueError(f"{name}: cannot be read: {error.strerror}") from None
    if max_bytes is not None and len(content) > max_bytes:
        raise ValueError(f"{name}: the file is larger than the limit of {max_bytes:,} bytes")
    encoding = _unicode_encoding(content) or (_declared_encoding(content) if python else "utf-8")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(
            f"{name}:{line}: the byte {error.object[error.start]:#04x} is not valid "
            f"{error.encoding.upper()}; save the file as UTF-8"
        ) from None
    if "\0" in text:
        raise ValueError(f"{name}: this is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of a leading ASCII character tell (YAML 1.2, section 5.2).
    zeros = "".join("0" if byte == 0 else "x" for byte in content[:4])
    patterns = {"000x": "utf-32-be", "x000": "utf-32-le", "0x": "utf-16-be", "x0": "utf-16-le"}
    return patterns.get(zeros) or patterns.get(zeros[:2])


def _declared_encoding(source: bytes) -> str:
    try:
        return tokenize.detect_encoding(io.BytesIO(source).readline)[0]
    except SyntaxError:
        return "utf-8"
