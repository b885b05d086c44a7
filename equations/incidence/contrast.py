"""The term through which a known wave drives the scattered field."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from sbpfdec.core.arrays import Bools, Complexes, Floats, Ints
from sbpfdec.core.warnings import warn
from sbpfdec.equations.boundaries.condition import Condition
from sbpfdec.equations.boundaries.layer import interior
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.fields import Field, State
from sbpfdec.equations.grid import Grid
from sbpfdec.equations.incidence.background import open_sides
from sbpfdec.equations.incidence.illumination import illuminated_stack
from sbpfdec.equations.incidence.incident_wave import IncidentWave
from sbpfdec.equations.incidence.media import Media, methods_beyond_rates
from sbpfdec.equations.incidence.synthesis import Band, Synthesis, signals
from sbpfdec.equations.incidence.walls import LitWalls
from sbpfdec.equations.sources.waveforms import GaussianPulse
from sbpfdec.equations.term import Term
from sbpfdec.operators.derham.coefficients import Weight
from sbpfdec.operators.derham.forms import POINTS, Form
from sbpfdec.operators.derham.products import as_matrix
from sbpfdec.operators.kernels import expression as ex

_STORED = "incident_P"
_SAMPLES_IN_A_LAYER = 200


class Contrast(Term):
    """The total field solves the equation, and the known one solves it in the background. Their
    difference is driven where the two media differ: by the polarization (1/α − 1/α₀) q and by
    (β − β₀) ∂t w of the known wave, and by what the other terms make of that wave there.

    Attributes:
        wave, stack, media: the source, its closed form, and the media of the mesh.
        scatters: which nodes hold a scatterer. It broadcasts to them.
        walls: the term for the walls that scatter.
    """

    def __init__(
        self,
        wave: IncidentWave,
        equation: Equation,
        grid: Grid,
        conditions: Mapping[str, Condition],
        terms: Sequence[Term],
    ) -> None:
        self.wave, self._conditions, self._terms = wave, conditions, terms
        self.media = media = Media(equation, grid, terms, "IncidentWave")
        self._bloch = None if grid.layout.bloch is None else np.array(grid.layout.bloch)
        self.stack = illuminated_stack(wave, media, conditions, self._bloch)
        layout, axis = grid.layout, self.stack.axis
        centres = (layout.mesh.element_lower + layout.mesh.element_upper)[layout.elements, axis] / 2
        layout.has_phases |= bool((layout.mesh.periods @ self.stack.direction).any())
        self._layers = self.stack.layer_of(centres)
        self._background = np.array(self.stack.background.media)[self._layers]
        self.walls = LitWalls(self.stack, conditions, self._band)
        for term in terms:
            if (own := methods_beyond_rates(term)) and term not in media.dispersions:
                raise ValueError(
                    f"IncidentWave takes terms that only add rates, but {type(term).__name__} "
                    f"defines {own[0]}; use a PlaneWave"
                )

    def phase(self, frequency: float) -> Floats:
        """The wavevector with which the fields repeat across periodic sides."""
        lateral = self.stack.lateral(np.array([2 * math.pi * frequency]))[:, 0]
        angles = self.media.layout.mesh.periods @ lateral
        if np.abs(angles.imag).max() > 1e-9:
            raise ValueError(
                "an oblique IncidentWave between periodic sides must come from a medium without "
                f"losses, but that medium damps the frequency {frequency:g}"
            )
        return np.asarray(lateral.real)

    def check_angle(self, low: float, high: float) -> None:
        """A Bloch wavevector gives the wave its direction at one frequency, which should lie
        between these two."""
        if self._bloch is None or not self._bloch.any():
            return
        periods, first = self.media.layout.mesh.periods, self.stack.first
        along = np.linalg.norm(np.linalg.pinv(periods) @ (periods @ self.stack.direction))
        ends = self.media.wavenumber(first, 2 * np.pi * np.array([low, high])).real * along
        if not 0.999 * ends[0] <= np.linalg.norm(self._bloch) <= 1.001 * ends[1]:
            warn(
                f"bloch={tuple(self._bloch.tolist())} sets the IncidentWave's angle, and does not "
                f"give its direction at any frequency from {low:.4g} to {high:.4g}, for which it "
                f"would be {ends[0]:.6g} to {ends[1]:.6g} long. For a fixed angle, leave bloch out "
                "and use solve_harmonic"
            )

    def fields(self, grid: Grid) -> Mapping[str, Field]:
        return {_STORED: Field(POINTS, [_STORED + axis for axis in "xyz"[: grid.dimension]])}

    def view(self, u: State, grid: Grid) -> Mapping[str, Form]:
        strong, stored = self.media.pair.strong, u[_STORED]
        is_absent = all(map(ex.is_zero, stored.nodes))
        return {} if is_absent else {strong: u[strong].plus_values(-stored)}

    def rates(self, u: State, grid: Grid) -> Mapping[str, Form]:
        return self._rates

    @functools.cached_property
    def scatters(self) -> Bools:
        media, layout = self.media, self.media.layout
        shape = (layout.count, *[1] * layout.dimension)
        differs = media.is_other_than([column.reshape(shape) for column in self._background.T])
        if (added := media.further_physics(self._terms)) is None:
            raise ValueError("IncidentWave needs a linear equation; use a PlaneWave")
        differs = differs | added.reshape(shape)
        self._require_inside(media.anywhere(differs))
        return differs

    @functools.cached_property
    def _rates(self) -> dict[str, Form]:
        media, pair, fields = self.media, self.media.pair, self.media.grid.fields
        slots = np.flatnonzero(media.anywhere(self.scatters))
        strong, weak = (fields[name].weight for name in (pair.strong, pair.weak))
        zero = media.zero_state()
        q, w = (self._known(slots, which, None) for which in (0, 1))
        known = {
            pair.strong: zero[pair.strong].plus_values(q / strong),
            pair.weak: Form(w.layout, "H1", w.nodes)
            if pair.weak_space == "H1"
            else zero[pair.weak].plus_values(w),
        }
        parts = media.local_rates(State({**zero, **known}), self._terms)
        parts.append((_STORED, self._known(slots, 0, 1 / strong)))
        parts.append((pair.weak, -self._known(slots, 1, weak) / weak))
        rates: dict[str, Form] = {}
        for name, rate in parts:
            rates[name] = rates[name] + rate if name in rates else rate
        return rates

    def _known(self, slots: Ints, which: int, weight: Weight | None) -> Form:
        """q (0) or w (1) of the known wave in these elements. With the `weight` 1/α or β, the
        rate of what that adds to the background's."""
        layout, size, matrix = self.media.layout, self.media.sizes[which], None
        if weight is not None:
            slots, matrix = self._where_it_differs(slots, which, weight)
        if not layout.world.any(len(slots) > 0):
            return Form(layout, POINTS, [ex.zero(layout.nodal)] * size)
        shape, nodes = layout.shape(layout.nodal), layout.size(layout.nodal)
        x = [np.broadcast_to(one, (len(slots), *shape)) for one in layout.coordinates(slots)]
        points, layers = np.array([one.ravel() for one in x]).T, self._layers[slots].repeat(nodes)
        entries = (slots[:, None] * nodes + np.arange(nodes)).ravel()
        transfer = functools.partial(self._transfer, which, matrix, points, layers)
        samples = np.add.outer(len(entries) * np.arange(size), _some_of_each(layers)).ravel()
        synthesis = Synthesis(transfer, size * len(entries), samples, self._band)
        return Form(layout, POINTS, signals(layout, layout.nodal, entries, synthesis, size))

    def _where_it_differs(self, slots: Ints, which: int, weight: Weight) -> tuple[Ints, Floats]:
        """The slots where `weight` is not the background's, and [i, j, node] of it there."""
        layout, size = self.media.layout, self.media.sizes[which]
        shape = (layout.count, *layout.shape(layout.nodal))
        rows = as_matrix(weight, size)
        matrix = np.array([[np.broadcast_to(one, shape)[slots] for one in row] for row in rows])
        matrix = matrix.reshape(size, size, len(slots), layout.size(layout.nodal))
        plain = self._background[slots, which] ** (2 * which - 1)
        gaps = np.abs(matrix - np.multiply.outer(np.eye(size), plain)[..., None])
        differs = gaps.max(axis=(0, 1, 3)) > 1e-12 * plain
        differs |= self._background[slots, 2:].any(axis=1)
        return slots[differs], matrix[:, :, differs].reshape(size, size, -1)

    def _transfer(
        self,
        which: int,
        matrix: Floats | None,
        points: Floats,
        layers: Ints,
        frequencies: Floats,
        columns: Ints,
    ) -> Complexes:
        """The columns run over the components, and for each over the `points`."""
        omega, (components, nodes) = 2 * np.pi * frequencies, np.divmod(columns, len(points))
        chosen, places = np.unique(nodes, return_inverse=True)
        field = self.stack.fields(omega, points[chosen], layers[chosen])[which]
        if matrix is not None:
            media = self.stack.background.media
            plain = np.array([self.media.weights(one, omega)[which] for one in media])
            added = np.einsum("ijn,jfn->ifn", matrix[:, :, chosen], field)
            added -= (plain ** (2 * which - 1))[layers[chosen]].T * field
            field = -1j * omega[:, None] * added
        return np.asarray(field[components, :, places].T)

    def _require_inside(self, scatters: Bools) -> None:
        layout, mesh = self.media.layout, self.media.layout.mesh
        lower, upper = np.array(interior(mesh, self._conditions))
        slack = 1e-9 * (upper - lower)
        is_outer = mesh.on_sides(open_sides(self._conditions)).any(axis=(1, 2))
        centres = (mesh.element_lower + mesh.element_upper) / 2
        is_outer |= ((centres < lower - slack) | (centres > upper + slack)).any(axis=1)
        if layout.world.any((scatters & is_outer[layout.elements]).any()):
            raise ValueError(
                "the scatterers of an IncidentWave must keep clear of the open sides and their "
                "layers, where only the background may be. A term that acts there, such as a "
                "damping, must be a Dispersion to count as background"
            )

    def _band(self) -> Band:
        """For a run in time, which is checked here."""
        return self._checked_band

    @functools.cached_property
    def _checked_band(self) -> Band:
        layout, mesh, stack, pulse = (
            self.media.layout,
            self.media.layout.mesh,
            self.stack,
            self.wave.waveform,
        )
        if (
            self._bloch is None
            and np.abs(mesh.periods @ stack.direction).max() > 1e-12 * np.abs(mesh.periods).max()
        ):
            raise ValueError(
                "in time, an oblique IncidentWave between periodic sides needs "
                "Semidiscretization(bloch=), its wavevector along them. solve_harmonic does not"
            )
        slowness = [math.sqrt(m[1] / (self.media.gamma * m[0])) for m in stack.background.media]
        spacing = (mesh.element_widths / [one.points - 1 for one in layout.operators]).max(axis=1)
        reach = float(np.linalg.norm(np.maximum(np.abs(mesh.lower), np.abs(mesh.upper))))
        if isinstance(pulse, GaussianPulse):
            half = pulse.bandwidth / 2
            self.check_angle(max(pulse.frequency - half, half / 100), pulse.frequency + half)
            self._warn_if_early(pulse, slowness[0 if stack.sign > 0 else -1])
        return Band.of(
            pulse, 1 / (3 * float(np.median(spacing)) * min(slowness)), reach * max(slowness)
        )

    def _warn_if_early(self, pulse: GaussianPulse, slowness: float) -> None:
        needed = 4.5 * pulse.width - self._nearest * slowness
        if pulse.delay < needed:
            warn(
                f"the IncidentWave peaks at the origin at t = {pulse.delay:.4g}, and so has "
                f"reached the scatterers before t = 0; give its pulse a delay of "
                f"{needed + 2 * pulse.width:.3g}"
            )

    @functools.cached_property
    def _nearest(self) -> float:
        """How far along the direction the first scatterer lies."""
        layout, mesh, direction = self.media.layout, self.media.layout.mesh, self.stack.direction
        chosen = self.media.anywhere(self.scatters) | self.walls.elements[layout.elements]
        corners = np.where(direction > 0, mesh.element_lower, mesh.element_upper)[layout.elements]
        return float((corners[chosen] @ direction).min(initial=math.inf))


def _some_of_each(layers: Ints) -> Ints:
    """Columns of each layer, chosen irregularly since nodes repeat their coordinates regularly."""
    shuffled = np.random.default_rng(0).permutation(len(layers))
    chosen = [shuffled[layers[shuffled] == k][:_SAMPLES_IN_A_LAYER] for k in np.unique(layers)]
    return np.concatenate([shuffled[:0], *chosen])
