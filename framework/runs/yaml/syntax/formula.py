"""Arithmetic written by users, parsed here and run as a list of NumPy calls, never as Python."""

import functools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats

MAX_LENGTH = 4000
MAX_DEPTH = 50
DECIMAL_COMMA = "a decimal comma is not understood: write 0.5, not 0,5"

_Value: TypeAlias = float | Floats


class FormulaError(ValueError):
    """A formula that cannot be read, or has no finite value."""


class _Call(NamedTuple):
    function: Callable[..., object]
    arity: int


def _special(name: str, x: _Value) -> object:
    import scipy.special

    return getattr(scipy.special, name)(x)


_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_UNARY = ("sqrt", "cbrt", "exp", "expm1", "log", "log2", "log10", "log1p", "abs", "sign", "sinc")
_BINARY = ("arctan2", "hypot", "mod", "power", "minimum", "maximum")
_FUNCTIONS = {
    **{name: _Call(getattr(np, name), 1) for name in (*_TRIGONOMETRIC, *_UNARY)},
    **{name: _Call(getattr(np, name), 1) for name in ("floor", "ceil", "round")},
    **{name: _Call(getattr(np, name), 1) for name in ("radians", "degrees")},
    **{a + f: _Call(getattr(np, "arc" + f), 1) for f in _TRIGONOMETRIC for a in ("a", "arc")},
    **{name: _Call(functools.partial(_special, name), 1) for name in ("erf", "erfc", "j0", "j1")},
    **{name: _Call(getattr(np, name), 2) for name in _BINARY},
    "ln": _Call(np.log, 1),
    "atan2": _Call(np.arctan2, 2),
    "pow": _Call(np.power, 2),
    "min": _Call(np.minimum, 2),
    "max": _Call(np.maximum, 2),
    "clip": _Call(np.clip, 3),
    "where": _Call(np.where, 3),
}
# Operators with their precedence, which is Python's, except that & and | bind like and and or.
_NOT, _COMPARISON, _SIGN, _POWER = 3, 4, 7, 8
_INFIX: dict[str, tuple[int, Callable[..., object]]] = {
    "or": (1, np.logical_or),
    "|": (1, np.logical_or),
    "and": (2, np.logical_and),
    "&": (2, np.logical_and),
    "<": (_COMPARISON, np.less),
    "<=": (_COMPARISON, np.less_equal),
    ">": (_COMPARISON, np.greater),
    ">=": (_COMPARISON, np.greater_equal),
    "==": (_COMPARISON, np.equal),
    "!=": (_COMPARISON, np.not_equal),
    "+": (5, np.add),
    "-": (5, np.subtract),
    "*": (6, np.multiply),
    "/": (6, np.divide),
    "%": (6, np.mod),
    "**": (_POWER, np.power),
    "^": (_POWER, np.power),
}
_PREFIX: dict[str, tuple[int, Callable[..., object]]] = {
    "not": (_NOT, np.logical_not),
    "+": (_SIGN, np.positive),
    "-": (_SIGN, np.negative),
}
_NUMBER = re.compile(r"(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{_NAME.pattern}|\*\*|[<>=!]=|\S")
# What arrives when a formula is copied from a paper.
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "²": "^2", "³": "^3"}
)

# In postfix order: a number or a variable's name is pushed, and a call pops its arguments.
_Program: TypeAlias = list[float | str | _Call]


class Formula:
    """A function of `variables` given as text: `Formula("sin(pi*x)^2")(x=0.5)`.

    A comparison is 1 or 0. `variables` afterwards holds only those that the text uses.
    """

    def __init__(
        self,
        text: str,
        variables: Iterable[str] = ("x", "y", "z", "t"),
        constants: Mapping[str, float] | None = None,
    ) -> None:
        allowed = tuple(variables)
        self.text = text
        self._program = _Parser(text, allowed, constants or {}).parse()
        self.variables = tuple(name for name in allowed if name in self._program)

    def __call__(self, /, **values: _Value) -> _Value:
        """The value at floats or broadcastable arrays. Unused variables are ignored."""
        for name in self.variables:
            if name not in values:
                raise FormulaError(f"{_quoted(self.text)} needs a value for {name}")
        result = _run(self._program, values)
        finite = np.isfinite(result)
        if not finite.all():
            place = ", ".join(
                f"{name} = {np.broadcast_to(values[name], result.shape)[~finite][0]:g}"
                for name in self.variables
            )
            raise FormulaError(f"{_quoted(self.text)} is not finite at {place}")
        return result if result.ndim else float(result)

    def traced(self, values: Mapping[str, Any]) -> Any:
        """The same for symbols, on which NumPy's functions record what they would compute."""
        stack: list[Any] = []
        for step in self._program:
            if isinstance(step, _Call):
                stack[-step.arity :] = [step.function(*stack[-step.arity :])]
            else:
                stack.append(values[step] if isinstance(step, str) else step)
        return stack[0]

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"


def number(text: str, constants: Mapping[str, float] | None = None) -> float:
    """The value of a formula without variables, such as "2e-5", "1/3" or "2*pi"."""
    return float(Formula(text, (), constants)())


def _run(program: _Program, values: Mapping[str, _Value]) -> Floats:
    stack: list[Floats] = []
    # The branch that `where` discards may divide by zero, so only the final result is checked.
    with np.errstate(all="ignore"):
        for step in program:
            if isinstance(step, _Call):
                stack[-step.arity :] = [np.asarray(step.function(*stack[-step.arity :]), float)]
            else:
                stack.append(np.array(values[step] if isinstance(step, str) else step, float))
    return stack[0]


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:77] + "...")


class _Parser:
    """Precedence climbing. Parts without variables are worked out at once."""

    def __init__(
        self, text: str, variables: tuple[str, ...], constants: Mapping[str, float]
    ) -> None:
        if not isinstance(text, str):
            raise FormulaError(f"a formula must be a string, got {text!r}")
        if len(text) > MAX_LENGTH:
            raise FormulaError(f"a formula may have {MAX_LENGTH} characters, got {len(text)}")
        self._text = text
        self._names: dict[str, float | str] = {name: name for name in variables}
        self._names |= {"pi": math.pi, "e": math.e}
        for name, value in constants.items():
            if name in variables:
                raise FormulaError(f"the constant {name!r} has the name of a variable")
            try:
                self._names[name] = checks.finite(f"the constant {name!r}", value)
            except (TypeError, ValueError, OverflowError) as error:
                raise FormulaError(str(error)) from None
        self._source = text.translate(_TYPOGRAPHY).replace("π", " pi ")
        self._tokens = list(_TOKEN.finditer(self._source))
        self._position = 0

    def parse(self) -> _Program:
        program = self._expression(0, 0)
        self._expect("")
        return program

    def _expression(self, precedence: int, depth: int) -> _Program:
        if depth > MAX_DEPTH:
            self._fail(f"nested more than {MAX_DEPTH} levels deep")
        left = self._operand(depth + 1)
        compared: _Program | None = None
        while (found := _INFIX.get(self._peek().lower())) and found[0] >= precedence:
            level, function = found
            self._position += 1
            right = self._expression(level if level == _POWER else level + 1, depth + 1)
            if level == _COMPARISON and compared is not None:  # a < b < c
                left = self._apply(np.logical_and, left, self._apply(function, compared, right))
            else:
                left = self._apply(function, left, right)
            compared = right if level == _COMPARISON else None
        return left

    def _operand(self, depth: int) -> _Program:
        token = self._peek()
        is_name = _NAME.fullmatch(token) and token.lower() not in _INFIX
        if not (is_name or token in ("(", "+", "-") or _NUMBER.fullmatch(token)):
            self._unexpected("a number, a name or '('")
        self._position += 1
        if token.lower() in _PREFIX:
            level, function = _PREFIX[token.lower()]
            return self._apply(function, self._expression(level, depth))
        if token == "(":
            inside = self._expression(0, depth)
            self._expect(")")
            return inside
        if not is_name:
            return self._constant(float(token))
        if self._peek() == ".":
            self._fail("attribute access is not allowed; write sin(x), not np.sin(x)")
        is_value = token.lower() in map(str.lower, self._names)
        is_function = token.lower() in _FUNCTIONS
        if self._peek() == "(" and (is_function or not is_value):
            return self._call(self._choose("function", token, sorted(_FUNCTIONS)), depth)
        if is_function and not is_value:
            self._fail(f"{token} is a function; write {token}(...)")
        if not is_value and self._position > 1 and len(token) > 1 and checks.about_unit(token):
            self._fail(checks.about_unit(token))
        return [self._names[self._choose("name", token, self._names)]]

    def _call(self, name: str, depth: int) -> _Program:
        function, arity = _FUNCTIONS[name]
        arguments: list[_Program] = []
        suspect = False
        while not arguments or self._peek() == ",":
            suspect |= self._at_decimal_comma()
            self._position += 1
            arguments.append(self._expression(0, depth))
        self._expect(")")
        if len(arguments) > arity and suspect:
            self._fail(f"{DECIMAL_COMMA} (between arguments, put a space after the comma)")
        while name in ("min", "max") and len(arguments) > 2:
            arguments[:2] = [self._apply(function, *arguments[:2])]
        if len(arguments) != arity:
            self._fail(f"{name} takes {arity} argument{'s' * (arity > 1)}, got {len(arguments)}")
        return self._apply(function, *arguments)

    def _apply(self, function: Callable[..., object], *arguments: _Program) -> _Program:
        program: _Program = []
        for argument in arguments:
            program += argument
        program.append(_Call(function, len(arguments)))
        # A chained comparison repeats its middle, so nested ones could double at each level.
        if len(program) > 4 * MAX_LENGTH:
            self._fail("too many operations")
        if all(len(argument) == 1 and isinstance(argument[0], float) for argument in arguments):
            return self._constant(float(_run(program, {})))
        return program

    def _constant(self, value: float) -> _Program:
        if not math.isfinite(value):
            self._fail("a value is not finite (too large, undefined or divided by zero)")
        return [value]

    def _choose(self, what: str, token: str, known: Iterable[str]) -> str:
        try:
            return checks.choice(what, token, known)
        except ValueError as error:
            self._fail(str(error))

    def _peek(self) -> str:
        return self._tokens[self._position][0] if self._position < len(self._tokens) else ""

    def _expect(self, closing: str) -> None:
        token = self._peek()
        if token != closing:
            if checks.about_unit(token) and token not in self._names:
                self._fail(checks.about_unit(token))
            if token == "(" or _NAME.fullmatch(token) or _NUMBER.fullmatch(token):
                self._fail(f"an operator such as * is missing before {token!r}")
            self._unexpected(repr(closing) if closing else "an operator")
        self._position += 1

    def _at_decimal_comma(self) -> bool:
        if self._peek() != "," or self._position == 0:
            return False
        comma = self._tokens[self._position].start()
        return re.fullmatch(r"\d,\d", self._source[comma - 1 : comma + 2]) is not None

    def _unexpected(self, expected: str) -> NoReturn:
        if self._at_decimal_comma():
            self._fail(DECIMAL_COMMA)
        if self._peek() == ".":
            self._fail("a dot belongs only in a number; attribute access is not allowed")
        self._fail(f"expected {expected}, got {repr(self._peek()) if self._peek() else 'the end'}")

    def _fail(self, problem: str) -> NoReturn:
        raise FormulaError(f"in {_quoted(self._text)}: {problem}") from None
