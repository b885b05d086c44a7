"""One number for each element, which says how much it needs refinement."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.schemes.sat.options import ShockCapturing
from sbpfdec.schemes.sat.scheme import SATScheme

NAMES = ("value", "loehner", "shock")
Indicator = str | ShockCapturing | Callable[[Any, Coordinates, float], Any]


def indicator_values(
    scheme: SATScheme, u: Floats, t: float, indicator: Indicator, variable: str | None
) -> Floats:
    """[element], for the whole mesh on every rank."""
    layout, result = scheme.layout, np.zeros(scheme.layout.mesh.n_elements)
    if indicator == "shock":
        indicator = ShockCapturing(variable, alpha_max=1, alpha_min=1e-4, alpha_smooth=False)
    if isinstance(indicator, ShockCapturing):
        values = scheme.sweeps.shock_indicator(u, indicator)
    elif isinstance(indicator, str):
        values = scheme.sweeps.refinement_indicator(u, indicator, variable or scheme.components[0])
    else:
        values = np.concatenate([_largest(scheme, u, t, indicator, s) for s in layout.chunks()])
    result[layout.elements] = values[: layout.count]
    return scheme.world.sum(result)


def _largest(
    scheme: SATScheme, u: Floats, t: float, function: Callable[..., Any], slots: slice
) -> Floats:
    fields = _Fields(dict(zip(scheme.observables, scheme.point_values(u, slots, t), strict=True)))
    shape = (slots.stop - slots.start, *scheme.layout.tables.shape)
    values = np.asarray(function(fields, scheme.layout.positions(slots), t))
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise ValueError(f"indicator must return finite real numbers, got {values!r}")
    if values.shape == shape[:1]:
        return values.astype(np.float64)
    if values.ndim not in (0, len(shape)) or any(
        size not in (1, full) for size, full in zip(values.shape, shape, strict=False)
    ):
        raise ValueError(
            f"indicator must return a value for each node or each element, of shape {shape} or "
            f"{shape[:1]}, got shape {values.shape}"
        )
    return np.asarray(np.broadcast_to(values, shape).reshape(shape[0], -1).max(axis=1), np.float64)


class _Fields(Mapping[str, Floats]):
    """Nodal values, as `u["rho"]` or `u.rho`."""

    def __init__(self, values: Mapping[str, Floats]) -> None:
        self._values = values

    def __getitem__(self, name: str) -> Floats:
        if name not in self._values:
            raise KeyError(checks.unknown("field", name, self._values))
        return self._values[name]

    def __getattr__(self, name: str) -> Floats:
        if name not in vars(self).get("_values", ()):
            raise AttributeError(checks.unknown("field", name, vars(self).get("_values", ())))
        return self[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
