"""Reading text however the user's editor saved it, and printing it on any console."""

import codecs
import io
import os
import sys
import tokenize
import unicodedata

from sbpfdec.core import checks

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SPELLINGS = {"−": "-", "–": "-", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "≈": "~", "→": "->"}
_SPELLINGS |= {"±": "+-", "²": "^2", "³": "^3", "∂": "d", "∞": "inf", "…": "...", "°": " deg"}


class MissingFileError(FileNotFoundError, ValueError):
    """A path that names no file, which is a bad argument like any other."""


def read_text(
    path: str | os.PathLike[str], *, max_bytes: int | None = None, python: bool = False
) -> str:
    """The text of a Unicode or Windows-1252 file, with "\\n" line ends and no byte-order mark.

    With `python`, a coding comment takes the place of Windows-1252. Every failure is a ValueError
    that names the path.
    """
    name = os.fspath(path)
    checks.path("the file's name", name)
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
        is_lenient = encoding.startswith("utf-8") and not python
        text = content.decode(encoding, "sbpfdec.cp1252" if is_lenient else "strict")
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


def show(text: str, end: str = "\n") -> None:
    """Print `text`, spelling out what the console cannot show: ω becomes omega."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "sbpfdec.spell").decode(encoding), end=end, flush=True)


def spell_out_on(*streams: object) -> None:
    """The same for all that is printed to these streams from now on."""
    for stream in streams:
        if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith("utf"):
            stream.reconfigure(errors="sbpfdec.spell")


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = unicodedata.normalize("NFKD", original := error.object[error.start])[0]
    name = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if name[:1] == ["GREEK"]:
        letter = name[-1].lower() if letter.islower() else name[-1].title()
    spelling = _SPELLINGS.get(original, letter if letter.isascii() else ascii(original)[1:-1])
    return spelling, error.start + 1


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, so that a line pasted from such a file into a UTF-8 one is read too."""
    assert isinstance(error, UnicodeDecodeError)
    try:
        return error.object[error.start : error.start + 1].decode("cp1252"), error.start + 1
    except UnicodeDecodeError:
        raise error from None


codecs.register_error("sbpfdec.spell", _spelled_out)
codecs.register_error("sbpfdec.cp1252", _as_cp1252)
