"""What unquoted text means where nothing says which type is expected, as after `--set name=`."""

import ast
import re
import warnings
from collections.abc import Mapping

from sbpfdec.runs.yaml.syntax.formula import DECIMAL_COMMA, FormulaError, number

_WORDS = {"true": True, "false": False, "none": None, "null": None}


def scalar(text: str, constants: Mapping[str, float] | None = None) -> object:
    """A bool, None, an int or a float if `text` spells one, and otherwise `text` itself."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"[-+]?[0-9]{1,100}", text):
        return int(text)
    if re.fullmatch(r"[-+]?\.?inf", text, re.IGNORECASE | re.ASCII):
        return float(text.replace(".", ""))
    if re.match(r"[-+−]?\d+,\d+([eE][-+]?\d+)?($|\s*[*/^])", text):
        raise FormulaError(f"in {text!r}: {DECIMAL_COMMA} (put a list in brackets)")
    # On their own, E is more likely a field than Euler's number, and 2025-10-14 a date.
    is_word = text.isidentifier() and text.lower() not in ("pi", "π")
    if (is_word and text not in (constants or {})) or re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        return text
    try:
        value = number(text, constants)
    except FormulaError:
        if re.fullmatch(r"[-+(]*\d[-+*/^().\deE ]*[\d)]", text) and set(text) & set("*/^"):
            raise  # Arithmetic such as 1/0, which nobody means as a word.
        return text
    from_integers = re.fullmatch(r"[-+−*^()\d ]+", text) and value.is_integer()
    return int(value) if from_integers and abs(value) < 2**53 else value


def duration(name: str, text: str) -> float:
    """The seconds in "5400", "90m", "1.5h", "1:30:00" or "2-12:00:00"."""
    clock = re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text.strip())
    amount = re.fullmatch(r"(\d+\.?\d*(?:e-?\d+)?) ?(s|m|min|h|d|)", text.strip().lower())
    seconds = 0.0
    if clock:
        parts = zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True)
        seconds = sum(int(count) * size for count, size in parts)
    elif amount:
        seconds = float(amount[1]) * {"m": 60, "h": 3600, "d": 86400}.get(amount[2][:1], 1)
    if not seconds:
        raise ValueError(
            f"{name} must be a positive time such as 5400, 90m, 1.5h or 1:30:00, got {text!r}"
        )
    return seconds


def split_override(override: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in override.partition("="))
    if not name or not value:
        raise ValueError(f"an override must have the form name=value, got {override!r}")
    return name, value


def python_value(text: str) -> object:
    """A Python literal, whose items may also be anything that `scalar` reads."""
    try:
        with warnings.catch_warnings(action="ignore"):  # Python warns of words such as 1in.
            tree = ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        if text.startswith(("(", "[", "{", "'", '"')):
            hint = f" ({DECIMAL_COMMA})" if re.search(r"\d,0\d", text) else ""
            raise ValueError(f"{text!r} is not a valid list, mapping or string{hint}") from None
        return scalar(text)
    if isinstance(tree, ast.Tuple) and not text.startswith("("):
        scalar(text)  # Refuses 0,5, which Python reads as a pair.
    elif not isinstance(tree, ast.Tuple | ast.List | ast.Dict) and "#" in text:
        return _item(tree, text) if text[0] in "'\"" else text  # No comment, as in run#2.
    return _item(tree, text)


def _item(node: ast.expr, source: str) -> object:
    if isinstance(node, ast.Tuple):
        return tuple(_item(item, source) for item in node.elts)
    if isinstance(node, ast.List):
        return [_item(item, source) for item in node.elts]
    if isinstance(node, ast.Dict) and all(node.keys):
        pairs = zip(node.keys, node.values, strict=True)
        return {_item(key, source): _item(value, source) for key, value in pairs if key}
    try:
        return ast.literal_eval(node)
    except (ValueError, RecursionError):
        text = ast.get_source_segment(source, node) or ""
    value = scalar(text)
    if isinstance(value, str) and re.match(r"[-+.]*\d.*[*^]", text):
        number(text)  # A slip such as 2*pii gets the formula's message.
    return value
