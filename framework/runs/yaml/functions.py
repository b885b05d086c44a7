"""A YAML file's formulas as the functions that the library calls."""

import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sbpfdec.runs.yaml.syntax.nodes import Node


class Function:
    """Stands for `f(x)`, `f(t)` or `f(x, t)`, whichever its user calls.

    Its name spells out all that decides its values, because checkpoints compare functions by name.
    """

    def __init__(self, name: str) -> None:
        self.__name__ = self.__qualname__ = name

    def __repr__(self) -> str:
        return self.__name__

    def __call__(self, *arguments: Any) -> Any:
        raise NotImplementedError


class FormulaFunction(Function):
    def __init__(
        self, node: Node, variables: Iterable[str], constants: Mapping[str, float]
    ) -> None:
        self._node, self._formula = node, node.formula(variables, constants)
        words = re.findall(r"[^\W\d]\w*", self._formula.text.lower())
        used = sorted(name for name in constants if name.lower() in words)
        values = "".join(f"; {name}={float(constants[name])!r}" for name in used)
        super().__init__("".join(self._formula.text.split()) + values)

    @property
    def is_constant(self) -> bool:
        return not self._formula.variables

    def __call__(self, *arguments: Any) -> Any:
        values: dict[str, Any] = {}
        for argument in arguments:
            if isinstance(argument, tuple | list):
                values |= zip("xyz", argument, strict=False)
            else:
                values["t"] = argument
        try:
            return self._formula(**values)
        except ValueError as error:
            raise self._node.error(str(error)) from None

    def at_state(self, u: Any, x: Any, t: Any) -> Any:
        """With the fields `u` among the variables. A conservation law passes symbols."""
        place, names = dict(zip("xyz", x, strict=False)) | {"t": t}, self._formula.variables
        values = {name: place[name] if name in place else u[name] for name in names}
        with self._node.locating_errors():
            is_traced = not isinstance(t, numbers.Real)
            return self._formula.traced(values) if is_traced else self._formula(**values)


class StateFunction(FormulaFunction):
    """`f(u, x, t)`, whose formula may name the fields."""

    def __call__(self, *arguments: Any) -> Any:
        return self.at_state(*arguments)


class ComplexFunction(Function):
    def __init__(self, real: Function | None, imag: Function | None) -> None:
        self._parts = [(unit, part) for unit, part in ((1, real), (1j, imag)) if part]
        super().__init__(f"({real or 0})+i({imag or 0})")

    def __call__(self, *arguments: Any) -> Any:
        return sum(unit * part(*arguments) for unit, part in self._parts)


class ListFunction(Function):
    """A vector or a tensor, some of whose entries are functions."""

    def __init__(self, items: Sequence[object]) -> None:
        self._items = items
        super().__init__(repr(list(items)))

    def __call__(self, *arguments: Any) -> list[object]:
        return [item(*arguments) if isinstance(item, Function) else item for item in self._items]


class FieldsFunction(Function):
    """An initial condition, an exact solution, boundary data or a law's source."""

    def __init__(self, fields: Mapping[str, Function]) -> None:
        self._fields = fields
        super().__init__(repr(dict(sorted(fields.items()))))

    def __call__(self, *arguments: Any) -> dict[str, Any]:
        return {name: function(*arguments) for name, function in self._fields.items()}
