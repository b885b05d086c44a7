"""The check that all the ranks of a run were given the same problem."""

import contextlib
import inspect
import numbers
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from sbpfdec.core.arrays import Coordinates
from sbpfdec.core.world.serial import World

_TIMES = (0.0, 0.07, 0.61, 2.3, 9.7, 41.0)
_DEEPEST = 10
_MOST_NUMBERS = 2**14  # of one array; a longer one is thinned out
_TOLERANCE = 1e-10  # Machines differ in their last digits.
_ADVICE = (
    "All ranks work on one run, each on a part of the mesh. For a sweep, give each rank a run of "
    "its own with Semidiscretization(..., comm=MPI.COMM_SELF), or each group of ranks with a "
    "communicator from MPI.COMM_WORLD.Split; or set SBPFDEC_MPI=0"
)


def require_same(world: World, values: Mapping[str, object], x: Coordinates = ()) -> None:
    """Raise on every rank unless `values` are the same on all. All ranks call this together.

    Objects are compared by their public attributes, and the user's functions by their values at
    the points `x` and at a few times.
    """
    if world.size == 1:
        return
    mine = dict(pair for name, value in values.items() for pair in _leaves(name, value, x))
    first = world.broadcast(mine)
    # What is on one rank alone is a cache. A list's or a mapping's length is a leaf of its own.
    name = next((n for n in mine if n in first and not _is_same(first[n], mine[n])), None)
    is_other_call = first.keys().isdisjoint(mine)
    if not world.any(is_other_call or name is not None):
        return
    found = f"is at another call than rank 0 ({', '.join(values)})" if is_other_call else ""
    if name is not None:
        label = re.sub("\0.*?\0", "", name)  # What is between zeros only keeps names apart.
        found = f"has another {label} than rank 0"
        if not isinstance(mine[name], np.ndarray) or mine[name].size <= 3:
            found += f" ({_shown(mine[name])}, not {_shown(first[name])})"
    rank, found = next(pair for pair in enumerate(world.allgather(found)) if pair[1])
    raise ValueError(f"the MPI ranks' set-ups differ: rank {rank} {found}. {_ADVICE}")


def _leaves(
    name: str, value: Any, x: Coordinates, within: tuple[int, ...] = (), is_public: bool = True
) -> Iterator[tuple[str, Any]]:
    """Each number, array and text in `value`, by name. Of private parts, only functions count."""
    if len(within) > _DEEPEST or id(value) in within:
        return
    is_ours = str(getattr(value, "__module__", "")).startswith("sbpfdec.")
    parts: Mapping[str, object] = {}
    if isinstance(value, numbers.Number | np.generic | np.ndarray | str | None):
        leaf = _plain(value) if is_public else None
    elif isinstance(value, Mapping | list | tuple):
        keys = sorted(value, key=str) if isinstance(value, Mapping) else range(len(value))
        leaf = f"the keys {keys}" if isinstance(value, Mapping) else f"a list of {len(keys)}"
        parts = {f".{key}" if isinstance(key, str) else f"[{key}]": value[key] for key in keys}
    elif callable(value) and not (is_ours or inspect.isclass(value)):
        leaf, samples = "a function", _samples(value, x)
        # Random noise is no other set-up.
        if samples and all(map(_is_same, samples.values(), _samples(value, x).values())):
            yield from ((f"value of {name}{key}", sample) for key, sample in samples.items())
    elif hasattr(value, "__name__"):
        leaf, is_public = str(value.__name__), True
    else:
        leaf, attributes = type(value).__name__, getattr(value, "__dict__", {}).items()
        parts = {f".{key}": part for key, part in attributes if is_ours or key[0] != "_"}
        describe = getattr(value, "parameters", None) or getattr(value, "description", None)
        if is_ours and is_public and callable(describe):
            parts = {**parts, "\0description\0": describe()}
    if is_public:
        yield name, leaf
    for key, part in parts.items():
        is_shown = is_public and not key.startswith("._")
        yield from _leaves(name + key.replace("._", "."), part, x, (*within, id(value)), is_shown)


class _AnyState(float):
    """A law's state, in which every quantity and component has this value."""

    def __getitem__(self, key: object) -> "_AnyState":
        return self

    def __getattr__(self, name: str) -> "_AnyState":
        if name.startswith("_"):
            raise AttributeError(name)
        return self

    def __iter__(self) -> Iterator[float]:
        return iter([self])

    def __matmul__(self, other: float) -> float:
        return self * other


def _samples(function: Callable[..., object], x: Coordinates) -> dict[str, Any]:
    """The values of whichever of f(x, t), f(x), f(t) and f(u, x, t) `function` is."""
    u = _AnyState(1.3)
    calls = [(x,), *(arguments for t in _TIMES for arguments in ((x, t), (t,), (u, x, t)))]
    samples: dict[str, Any] = {}
    for index, arguments in enumerate(calls):
        # The points and times need not be ones at which the function is defined.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            with warnings.catch_warnings(action="ignore"):
                result = function(*arguments)
            samples |= dict(_leaves(f"\0{index}\0", result, ()))
    return samples


def _plain(value: object) -> object:
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        return str(value)
    flat = array.ravel()[:: 1 + array.size // _MOST_NUMBERS]
    return flat.astype(np.result_type(flat, np.float64))


def _is_same(first: object, other: object) -> bool:
    if not (isinstance(first, np.ndarray) and isinstance(other, np.ndarray)):
        return isinstance(first, str) and isinstance(other, str) and first == other
    floor = _TOLERANCE * np.abs(first[np.isfinite(first)]).max(initial=0)
    return first.shape == other.shape and np.allclose(first, other, _TOLERANCE, floor, True)


def _shown(value: object) -> str:
    if isinstance(value, np.ndarray):
        return ", ".join(f"{number:.12g}" for number in value.tolist())
    return str(value)[:80]
