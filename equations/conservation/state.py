"""The names of a law's quantities, and the state at one point."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sbpfdec.core import checks
from sbpfdec.operators.kernels.codegen import symbols
from sbpfdec.operators.kernels.codegen.symbols import Symbol, Symbols
from sbpfdec.operators.kernels.codegen.tracing import flattened


class Names:
    """Some scalars and vectors, whose components lie one after the other.

    Attributes:
        components: the name of each.
        places: the index of each scalar and component, and the slice of each vector.
    """

    def __init__(self, names: Iterable[str], vectors: Collection[str], dimension: int) -> None:
        self.quantities = tuple(names)
        self.components: list[str] = []
        self.places: dict[str, int | slice] = {}
        for name in self.quantities:
            start = len(self.components)
            parts = [name + axis for axis in "xyz"[:dimension]] if name in vectors else [name]
            if repeated := self.places.keys() & {name, *parts}:
                raise ValueError(f"a law's names must differ, but {repeated.pop()!r} comes twice")
            self.places[name] = slice(start, start + len(parts))
            self.places |= {part: start + i for i, part in enumerate(parts)}
            self.components += parts

    def indices(self, name: str) -> list[int]:
        return list(np.atleast_1d(np.arange(len(self.components))[self.places[name]]).tolist())

    def values(self, result: object) -> list[Symbol]:
        """The components from a mapping by name, in which zeros may be left out, or in order."""
        if not isinstance(result, Mapping):
            return _counted(self.components, result)
        values = [symbols.symbol(0)] * len(self.components)
        for name, value in result.items():
            if name not in self.places:
                raise ValueError(checks.unknown("variable", name, self.places))
            indices = self.indices(name)
            parts = _counted([self.components[i] for i in indices], value)
            for index, part in zip(indices, parts, strict=True):
                values[index] = part
        return values


def _counted(names: Sequence[str], result: object) -> list[Symbol]:
    values = flattened(result)
    if len(values) != len(names):
        raise ValueError(
            f"expected {len(names)} value(s), for {', '.join(names)}, got {len(values)}"
        )
    return values


class State(Symbols):
    """The components at one point, as an array, and every quantity as `u.rho` or `u["rho"]`."""

    names: Names
    derive: Callable[["State"], Mapping[str, Any]] | None

    @classmethod
    def of(
        cls, values: Any, names: Names, derive: Callable[["State"], Mapping[str, Any]] | None = None
    ) -> "State":
        state = symbols.array(names.values(values)).view(cls)
        vars(state).update(names=names, derive=derive)
        return state

    def alike(self, values: Symbols) -> Symbols:
        return State.of(values, *_context(self))

    def copy(self, order: Any = "C") -> "State":
        return State.of(self, *_context(self))

    def __getattribute__(self, name: str) -> Any:
        # A variable such as T goes before the array's attribute of that name.
        names = object.__getattribute__(self, "__dict__").get("names")
        return self[name] if names and name in names.places else super().__getattribute__(name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "names" not in vars(self):
            raise AttributeError(name)
        try:
            return self[name]
        except KeyError as error:
            raise AttributeError(*error.args) from None

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return np.ndarray.view(self, Symbols)[key]
        names, derive = _context(self)
        if key in names.places:
            return self[names.places[key]]
        derived = derive(self) if derive else {}
        if key not in derived:
            raise KeyError(checks.unknown("quantity", key, [*names.places, *derived]))
        return derived[key]


def _context(state: State) -> tuple[Names, Callable[[State], Mapping[str, Any]] | None]:
    return vars(state)["names"], vars(state)["derive"]
