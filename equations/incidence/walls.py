"""Walls that scatter a known wave, such as those of excluded shapes."""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sbpfdec.core.arrays import Complexes, Coordinates, Floats, Ints
from sbpfdec.equations.boundaries.boundary_data import (
    BoundarySamples,
    Data,
    Lift,
    boundary_integral,
)
from sbpfdec.equations.boundaries.condition import Condition, vanishing_fields
from sbpfdec.equations.fields import Field, KnownField, State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.incidence.background import open_sides, outer_walls
from sbpfdec.equations.incidence.stack import Stack
from sbpfdec.equations.incidence.synthesis import Band, Synthesis, signals
from sbpfdec.equations.term import Term
from sbpfdec.operators.derham.forms import Form
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.memory.layout import Layout

_TRACE = "incident_trace"
_SAMPLES = 400


class LitWalls(Term):
    """The total field's trace vanishes on a wall, so the scattered field's is prescribed there.

    Attributes:
        elements: [element], whether it touches such a wall.
    """

    def __init__(
        self,
        stack: Stack,
        conditions: Mapping[str, Condition],
        band: Callable[[], Band],
    ) -> None:
        self._stack, self._band = stack, band
        media, layout = stack.media, stack.media.layout
        known = {*open_sides(conditions), *(w.side for w in outer_walls(media, conditions))}
        essential: list[str] = []
        natural: list[str] = []
        for side, name in conditions.items():
            if side not in known and not isinstance(name, str):
                raise ValueError(
                    f"IncidentWave takes layers and named conditions, got {name!r} on {side}"
                )
            if side not in known and isinstance(name, str):
                is_essential = media.pair.weak in vanishing_fields(media.equation, name)
                (essential if is_essential else natural).append(side)
        self.elements = np.asarray(layout.mesh.on_sides(essential + natural).any(axis=(1, 2)))
        self._integral: Form | None = None
        self._trace: KnownField | None = None
        if natural:
            data, make = self._data(natural, 0), functools.partial(self._signal, 0, 0)
            self._integral = boundary_integral(layout, data, media.pair.derivative, make)
        if essential:
            lift = Lift(layout, media.pair.weak_space, [self._data(essential, 1)])
            exact, rate = (lift.made(functools.partial(self._signal, 1, k)) for k in (0, 1))
            self._trace = KnownField(
                exact.space, continuous=False, exact=exact, rate=rate, entries=_at_rest
            )

    def fields(self, grid: Grid) -> Mapping[str, Field]:
        return {} if self._trace is None else {_TRACE: self._trace}

    def view(self, u: State, grid: Grid) -> Mapping[str, Form]:
        weak = self._stack.media.pair.weak
        return {} if self._trace is None else {weak: u[weak] + u[_TRACE]}

    def derivative(
        self, name: str, argument: Form, proceed: Callable[[Form], Form], u: State, grid: Grid
    ) -> Form:
        result = proceed(argument)
        if self._integral is None or name != self._stack.media.pair.adjoint:
            return result
        return result + (-self._integral if name == "weak_curl" else self._integral)

    def _data(self, sides: Sequence[str], which: int) -> Data:
        """For q (0) or w (1). The values come from `_transfer`, not from a function of time."""
        names = self._stack.media.names[which]
        return Data("IncidentWave", sides, _nothing, functools.partial(_own_factors, names), names)

    def _signal(
        self,
        which: int,
        order: int,
        layout: Layout,
        kinds: str,
        entries: Ints,
        samples: BoundarySamples,
    ) -> ex.Node:
        transfer = functools.partial(self._transfer, which, order, samples)
        some = np.unique(np.linspace(0, len(entries) - 1, min(len(entries), _SAMPLES)).astype(int))
        return signals(layout, kinds, entries, Synthesis(transfer, len(entries), some, self._band))[
            0
        ]

    def _transfer(
        self, which: int, order: int, samples: BoundarySamples, frequencies: Floats, columns: Ints
    ) -> Complexes:
        """Minus the known field, or its time derivative of that `order`."""
        stack, omega = self._stack, 2 * np.pi * frequencies
        points = samples.points(columns)
        field = stack.fields(omega, points, stack.layer_of(points[:, stack.axis]))[which]
        values = samples.combined(dict(zip(stack.media.names[which], field, strict=True)), columns)
        return np.asarray(-values * (-1j * omega[:, None]) ** order)


def _nothing(x: Coordinates, t: float) -> dict[str, Floats]:
    return {}


def _own_factors(names: Sequence[str], x: Coordinates) -> list[dict[str, Floats | float]]:
    return [{name: 1.0} for name in names]


def _at_rest(t: float) -> list[tuple[int, Ints, Floats]]:
    return []
