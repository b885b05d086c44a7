"""Checks that come before a semidiscretization takes time and memory."""

import contextlib
import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sbpfdec.core import checks, memory, overrides
from sbpfdec.core.arrays import Coordinates
from sbpfdec.core.warnings import release_held_back
from sbpfdec.core.world import World, require_same
from sbpfdec.core.world.environment import ranks_on_this_machine
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.meshes.tree.tree_mesh import Point, TreeMesh
from sbpfdec.operators.sbp.sbp_operator import SBPOperator
from sbpfdec.schemes.scheme import Scheme

_SAMPLE_POINTS = 4096
_STATES = 3  # that a run holds at once
_TABLE_BYTES = (100, 450, 2000)  # per element of the whole mesh, by dimension
_MANY_COMPONENTS = 64


def preflight(
    world: World, mesh: Mesh, parts: Mapping[str, object], scheme_on: Callable[[Mesh], Scheme]
) -> None:
    """Refuse ranks whose set-ups differ, and a run that cannot fit in memory.

    Args:
        parts: the other arguments by name, "equations" and "operator" among them.
        scheme_on: discretizes the same equation serially, on a small periodic mesh.
    """
    release_held_back()
    operator = parts["operator"]
    operators: Sequence[Any] = operator if isinstance(operator, list | tuple) else [operator]
    if not isinstance(mesh, Mesh) or not all(isinstance(one, SBPOperator) for one in operators):
        return  # The caller says what is wrong.
    if world.size > 1:
        require_same(world, {"mesh": mesh, **parts}, sample_points(mesh))
        # A user's equation may read any variable of the script.
        if not type(parts["equations"]).__module__.startswith("sbpfdec."):
            require_same(world, {"right-hand side": _trial_rates(mesh, scheme_on)})
    if mesh.n_elements > 1:
        nodes = math.prod(one.points for one in operators) ** (mesh.dimension // len(operators))
        check_memory(
            world, mesh.dimension, mesh.n_elements, nodes, lambda: _components(mesh, scheme_on)
        )


def require_same_run(world: World, callbacks: Sequence[Any], **arguments: object) -> None:
    """Refuse ranks that call `solve` with different arguments."""
    if world.size > 1:
        require_same(world, {**arguments, "callbacks": list(map(_settings, callbacks))})


def _settings(callback: Any) -> dict[str, object]:
    """Its other attributes may differ: one rank prints or writes, and each keeps its own notes."""
    names = ["dt"]
    if type(callback).__module__.startswith("sbpfdec."):
        names += inspect.signature(type(callback)).parameters
    given = {name: vars(callback).get(name, vars(callback).get(f"_{name}")) for name in names}
    numeric = {k: v for k, v in given.items() if isinstance(v, float | np.ndarray | tuple)}
    return {"class": type(callback).__name__, "interval": callback.interval, **numeric}


def check_memory(
    world: World,
    dimension: int,
    elements: int,
    nodes: int,
    components: Callable[[], int],
) -> None:
    """Refuse a run on `elements` of so many `nodes` each, if it cannot fit."""
    per_component = _STATES * 8 * nodes * math.ceil(elements / world.size)
    tables, sharing = _TABLE_BYTES[dimension - 1] * elements, ranks_on_this_machine()
    # Counting the components takes a moment, which a small run is spared.
    if _MANY_COMPONENTS * per_component + tables > memory.available(sharing)[0]:
        with warnings.catch_warnings(action="ignore"):
            size = components() * per_component + tables
        what = f"a run on {elements:,} elements of {nodes:,} nodes"
        checks.fits_in_memory(what + ", on each rank," * (world.size > 1), size, sharing)


def box_like(
    regions: Iterable[str], lower: Point, upper: Point, elements: int = 1, periodic: bool = True
) -> Mesh:
    """A small mesh to try an equation on. Its first element is in each of the `regions`."""
    with overrides.applied(overrides.Overrides()):
        box = TreeMesh(lower, upper, elements, periodic)
    box.regions = dict.fromkeys(regions, np.zeros(1, np.int64))
    return box


def sample_points(mesh: Mesh) -> Coordinates:
    """Points all over the mesh, which are the same on every rank."""
    elements = np.linspace(0, mesh.n_elements, _SAMPLE_POINTS, endpoint=False).astype(np.int64)
    places = np.random.default_rng(0).random((mesh.dimension, _SAMPLE_POINTS))
    return mesh.map_points(elements, list(places))


def _components(mesh: Mesh, scheme_on: Callable[[Mesh], Scheme]) -> int:
    with contextlib.suppress(ValueError, TypeError):  # as in _trial_rates
        return len(scheme_on(box_like(mesh.regions, mesh.lower, mesh.upper)).components)
    return 1


def _trial_rates(mesh: Mesh, scheme_on: Callable[[Mesh], Scheme]) -> object:
    """The rates of one fixed state on a coarse mesh of the bounding box."""
    # The equation need not be defined in all of that box.
    with contextlib.suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
        scheme = scheme_on(
            box_like(mesh.regions, mesh.lower, mesh.upper, 2 ** (4 - mesh.dimension))
        )
        u, rates = scheme.storage.zeros(), scheme.storage.zeros()
        u[:] = 1 + 0.01 * np.random.default_rng(0).random(len(u))
        scheme.rhs(rates, u, 0.3)
        return rates
    return None
