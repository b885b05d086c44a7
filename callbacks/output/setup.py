"""A semidiscretization as plain data, for files to describe themselves and to be matched."""

import contextlib
import dataclasses
import hashlib
import inspect
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.materials.material import Material
from sbpfdec.equations.sources.source import Source
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.schemes.snapshot import Geometry

_LONGEST_ARRAY = 1000  # A longer one is known by a digest.
_DEEPEST = 12
_LONGEST_TEXT = 200
# Reference positions without a symmetry, so that a turned or mirrored element is another one.
_LANDMARKS = np.array([0.21, 0.67])


def describe(semi: Semidiscretization) -> dict[str, Any]:
    return {
        "mesh": semi.mesh.description(),
        "periods": semi.mesh.periods.tolist(),
        "operators": [
            {
                "name": one.name,
                "points": one.points,
                "degree": one.degree,
                "nodes": one.nodes.tolist(),
                "weights": one.weights.tolist(),
                # Stands in for the matrix, which may be large.
                "slopes": (one.derivative @ np.cos(np.arange(one.points) ** 2)).tolist(),
            }
            for one in semi.operators
        ],
        "bloch": _plain(semi.bloch),
        "form": semi.form,
        "mass": semi.mass,
        # The options of SBP-FDEC are the form and the mass.
        "scheme": semi.scheme.summary() if semi.scheme.system is None else None,
        "equation": type(semi.equations).__name__,
        "parameters": _plain(semi.equations.parameters()),
        "terms": _plain([{"type": type(one).__name__, **one.parameters()} for one in semi.terms]),
        "materials": {name: one.description() for name, one in materials(semi).items()},
        "components": list(semi.scheme.components),
        "boundary_conditions": _plain(semi.boundary_conditions),
        "sources": _plain([s.description() if isinstance(s, Source) else s for s in semi.sources]),
    }


def materials(semi: Semidiscretization) -> dict[str, Material]:
    """Those of the equation and of the terms, by name."""
    attributes = (value for term in semi.terms for value in vars(term).values())
    of_terms = {one.name: one for one in attributes if isinstance(one, Material)}
    equations = semi.equations
    return of_terms | dict(equations.materials() if isinstance(equations, Equation) else {})


def landmarks(mesh: Mesh) -> Floats:
    """[element, point, direction]: what tells the elements from those of another mesh. For boxes
    these are the lower and upper corners, and otherwise a few points inside."""
    if mesh.is_box.all():
        return np.stack([mesh.element_lower, mesh.element_upper], axis=1)
    x = Geometry.of(mesh).points(np.arange(mesh.n_elements), [_LANDMARKS] * mesh.dimension)
    return np.stack(x, axis=-1).reshape(mesh.n_elements, -1, mesh.dimension)


def differences(saved: Mapping[str, Any], points: Floats, semi: Semidiscretization) -> list[str]:
    """In words, where `semi` is not the `saved` set-up whose elements had those `landmarks`.

    Numbers are compared up to round-off, in which machines and libraries differ.
    """
    now, found = describe(semi), []
    if saved["mesh"]["periodic"] != now["mesh"]["periodic"] or not _has_landmarks(
        semi.mesh, points
    ):
        changes = list(_compare("mesh", saved["mesh"], now["mesh"]))
        found += changes[:3] or ["the mesh has other elements"]
    for before, after in zip(saved["operators"], now["operators"], strict=False):
        if not all(_is_same_vector(before[k], after[k]) for k in ("nodes", "weights", "slopes")):
            old, new = map("{name} (points={points}, degree={degree})".format_map, (before, after))
            other = "has other coefficients" if old == new else f"was {old} but is {new}"
            found.append(f"the operator {other}")
    for name in ("form", "mass", "bloch", "scheme", "equation", "boundary_conditions", "sources"):
        found += _compare(name, saved.get(name), now[name])
    found += _compare("terms", saved.get("terms", []), now["terms"])
    if saved["equation"] == now["equation"]:
        # A later release may add a parameter; the earlier one behaved as its default does.
        added = now["parameters"].keys() - saved["parameters"].keys()
        defaults = _defaults(semi.equations) if added else {}
        earlier = {name: defaults[name] for name in added & defaults.keys()} | saved["parameters"]
        found += _compare("", earlier, now["parameters"])
    # Releases differ in which auxiliary fields they can do without.
    system = semi.scheme.system
    own = sum(len(system.indices[name]) for name in system.model.own) if system else None
    before, after = saved["components"][:own], now["components"][:own]
    return list(dict.fromkeys(found or _compare("components", before, after)))


def response(semi: Semidiscretization, times: Sequence[float]) -> Floats:
    """[trial, component]: norms of the right-hand side, for a fixed state and then for zero at
    each of `times`. A description knows a function by its name only; this sees its values."""
    system, storage = semi.scheme.system, semi.scheme.storage
    if system is None:
        return np.zeros((0, len(storage.components)))
    u, du = system.noise(), storage.zeros()
    rows = []
    for t in (times[0], *times):
        semi.rhs(du, u, t)
        parts = (storage.part(du, index) for index in range(len(system.names)))
        with np.errstate(all="ignore"):
            rows.append([part @ part for part in parts])
        if system.is_linear and not system.signals.count:
            break
        u[:] = 0
    return np.sqrt(semi.scheme.world.sum(np.array(rows)))


def rate_norms(semi: Semidiscretization, u: Floats, t: float) -> Floats:
    """[component]: norms of the right-hand side at `u`. They stand in for `response` where noise
    is no valid state, as for a gas."""
    storage = semi.scheme.storage
    du = storage.zeros()
    semi.scheme.rhs(du, u, t)
    rates = (storage.read(du, index) for index in range(len(storage.components)))
    return np.sqrt(semi.scheme.world.sum(np.array([np.vdot(rate, rate) for rate in rates])))


def has_rate_norms(
    semi: Semidiscretization, u: Floats, t: float, dt: float, before: Floats
) -> bool:
    # In a steady state the rates are round-off, which grows with the state and with 1 / dt.
    floor = 1e-11 * math.sqrt(semi.scheme.world.sum(float(u @ u))) / dt
    return bool(np.allclose(before, rate_norms(semi, u, t), rtol=1e-10, atol=floor))


def is_same_response(before: Floats, now: Floats) -> bool:
    if before.shape != now.shape:
        return False
    # A source's part may cancel to round-off in one component, but not in all at all times.
    floor = 1e-11 * np.nan_to_num(before[1:], posinf=0).max(initial=0)
    return bool(np.allclose(before, now, rtol=1e-11, atol=floor, equal_nan=True))


def _plain(value: object, depth: int = 0) -> Any:
    """`value` in JSON's types, without anything that changes from one process to the next."""
    if isinstance(value, np.ndarray | np.generic):
        if value.size > _LONGEST_ARRAY and value.dtype != object:
            return {
                "shape": list(value.shape),
                "sha256": hashlib.sha256(value.tobytes()).hexdigest(),
            }
        value = value.tolist()
    if isinstance(value, complex) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if depth > _DEEPEST:
        return type(value).__name__
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        items = [_plain(item, depth + 1) for item in value]
        return sorted(items, key=json.dumps) if isinstance(value, set | frozenset) else items
    if hasattr(value, "__name__"):
        return str(value.__name__)
    if dataclasses.is_dataclass(value):  # Field by field, so that a later release can add one.
        shown = {
            one.name: getattr(value, one.name) for one in dataclasses.fields(value) if one.repr
        }
        return {"type": type(value).__name__, **_plain(shown, depth + 1)}
    if " at 0x" not in repr(value):
        return repr(value)
    public = {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}
    return {"type": type(value).__name__, **_plain(public, depth + 1)}


def _defaults(equations: Any) -> dict[str, Any]:
    declared = inspect.signature(type(equations)).parameters
    result = {name: one.default for name, one in declared.items() if one.default is not one.empty}
    with contextlib.suppress(TypeError, ValueError):  # The class may need arguments.
        result |= type(equations)().parameters()
    return dict(_plain(result))


def _has_landmarks(mesh: Mesh, points: Floats) -> bool:
    now = landmarks(mesh)
    # Curved elements come from more arithmetic, in which machines differ more.
    margin = (1e-14 if mesh.is_box.all() else 1e-11) * np.abs(now).max(axis=(0, 1))
    return now.shape == points.shape and bool(np.all(np.abs(now - points) <= margin))


def _is_same_vector(before: Sequence[float], now: Sequence[float]) -> bool:
    margin = 1e-10 * max(map(abs, now))
    return len(before) == len(now) and np.allclose(before, now, rtol=0, atol=margin)


def _compare(name: str, before: Any, now: Any) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        for key in before | now:
            if key in before or now[key]:  # An option that is new and unused changes nothing.
                yield from _compare(f"{name}.{key}".lstrip("."), before.get(key), now.get(key))
    elif _are_records(before) and _are_records(now) and len(before) == len(now):
        for index, pair in enumerate(zip(before, now, strict=True)):
            yield from _compare(f"{name}[{index}]", *pair)
    elif not _is_close(before, now):
        yield f"{name} was {_shown(before)} but is {_shown(now)}"


def _are_records(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def _is_close(before: Any, now: Any) -> bool:
    if isinstance(before, list) and isinstance(now, list):
        return len(before) == len(now) and all(map(_is_close, before, now))
    if isinstance(before, float) and isinstance(now, float):
        return math.isclose(before, now, rel_tol=1e-14)
    return bool(before == now)


def _shown(value: object) -> str:
    text = "not set" if value is None else repr(value)
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}..."
