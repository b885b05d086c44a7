"""`solve_harmonic`: the steady response of a linear equation to its sources."""

import cmath
import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.callbacks.monitors.monitor import Monitor
from sbpfdec.callbacks.run import Run
from sbpfdec.core import checks, overrides
from sbpfdec.core.arguments import real_array
from sbpfdec.core.arrays import Complexes, Floats, Ints
from sbpfdec.equations.materials.measured.medium import check_media
from sbpfdec.equations.sources.source import Source
from sbpfdec.operators.sampling.probing import Probe
from sbpfdec.operators.sampling.sampled_values import SampledValues
from sbpfdec.schemes.doubts.materials import warn_at_frequencies
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.solvers.harmonic.cost import require_memory
from sbpfdec.solvers.harmonic.linear import linear_system, real_state
from sbpfdec.solvers.harmonic.progress import tracked

if TYPE_CHECKING:
    from sbpfdec.solvers.harmonic.pencil import Pencil

_KEPT_BYTES = 2**28  # of fields; those of further frequencies are solved for again if asked for


class HarmonicSolution:
    """What `solve_harmonic` returns. `solution[k]` is the state at t = 0 for frequency k.

    Attributes:
        frequencies: f = ω/2π, as given.
        semi, callbacks: as given.
    """

    def __init__(
        self,
        semi: Semidiscretization,
        frequencies: Floats,
        callbacks: Sequence[Monitor],
        kept: Sequence[Complexes],
    ) -> None:
        self.semi, self.frequencies, self.callbacks = semi, frequencies, tuple(callbacks)
        self._kept = kept

    def __repr__(self) -> str:
        return f"HarmonicSolution(frequencies={np.array2string(self.frequencies, threshold=6)})"

    def __len__(self) -> int:
        return len(self.frequencies)

    def __getitem__(self, index: int) -> Floats:
        return self.state(index)

    def __iter__(self) -> Iterator[Floats]:
        return map(self.state, range(len(self)))

    def state(self, index: int = 0, t: float = 0.0) -> Floats:
        """The state at time `t` of the oscillation at one of the frequencies."""
        amplitude = self._amplitude(index)
        phase = cmath.exp(-2j * math.pi * self.frequencies[index] * checks.finite("t", t))
        return real_state(self.semi.scheme, amplitude * phase)

    def evaluate(self, points: ArrayLike) -> dict[str, Complexes]:
        """The complex amplitude of each field, as [frequency, point]."""
        scheme, values = self.semi.scheme, []
        probe = Probe(scheme.storage, list(scheme.observables.values()), points)
        for amplitude in map(self._amplitude, range(len(self))):
            values.append(probe(amplitude.real.copy()) + 1j * probe(amplitude.imag.copy()))
        return dict(zip(self.semi.fields, np.swapaxes(values, 0, 1), strict=True))

    def _amplitude(self, index: int) -> Complexes:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"index must be below the {len(self)} frequencies, got {index}")
        index %= len(self)
        if index < len(self._kept):
            return self._kept[index]
        return Sweep(self.semi).states(self.frequencies[index], [self.semi.sources])[0]


def solve_harmonic(
    semi: Semidiscretization,
    frequencies: ArrayLike,
    callbacks: Iterable[Monitor] | Monitor = (),
    *,
    progress: bool = True,
) -> HarmonicSolution:
    """The fields that the sources' profiles drive at exp(−2πi f t), for each frequency f.

    The waveforms are left out, so a monitor holds what a run in time would give it, divided by
    the waveform's spectrum. Each frequency costs one sparse factorisation.

    Args:
        frequencies: f = ω/2π, one or several.
        callbacks: monitors such as `FluxCallback`. Their frequencies must be among these.
        progress: whether a sweep shows a bar, if standard error is a terminal.
    """
    system = linear_system(semi, "solve_harmonic")
    given = np.atleast_1d(real_array("frequencies", frequencies))
    if given.ndim != 1 or not given.size or (given <= 0).any():
        raise ValueError(f"frequencies must be one positive number or a list, got {frequencies!r}")
    monitors = list(callbacks) if isinstance(callbacks, Iterable) else [callbacks]
    for one in monitors:
        if not isinstance(one, Monitor):
            raise TypeError(
                "the callbacks of solve_harmonic must be monitors of frequencies, such as "
                f"FluxCallback and FourierCallback, got {one!r}"
            )
    show, kept = checks.flag("progress", progress), list[Complexes]()
    overrides.current().on_solve(semi, monitors)
    check_media(semi.equations, given, "solve_harmonic")
    warn_at_frequencies(system.model, 2 * np.pi * given)
    if system.model.incidence:
        system.model.incidence.check_angle(given.min(), given.max())
    sweep = Sweep(semi)
    run = Run(_NoTimeLoop(), semi=semi, tspan=(0.0, 0.0), t=0.0, steps=0, restart_path=None)
    run.update(resumed=False, is_last=True)
    with run.cleanup:
        readers = [_Reader(monitor, run, given) for monitor in monitors]
        for k, f in enumerate(tracked(given.tolist(), len(given), "frequencies", show)):
            (state,) = sweep.states(f, [semi.sources])
            for reader in readers:
                reader.read(k, state)
            kept += [state] * (k * state.nbytes <= _KEPT_BYTES)
        for reader in readers:
            reader.monitor.fill(reader.transforms)
    return HarmonicSolution(semi, given, monitors, kept)


class Sweep:
    """The work that all frequencies of one semidiscretization share."""

    def __init__(self, semi: Semidiscretization) -> None:
        from sbpfdec.solvers.harmonic.loads import Loads
        from sbpfdec.solvers.harmonic.pencil import Pencil

        self._semi, self._system = semi, linear_system(semi, "solve_harmonic")
        require_memory(semi, "solve_harmonic", "give solve a pulse and the same monitors")
        self._pencil = Pencil(self._system)
        self._loads = Loads(self._pencil)

    def states(self, frequency: float, cases: Sequence[Sequence[Source]]) -> list[Complexes]:
        """The complex state that each set of sources drives. They share the factorisation."""
        incidence = self._system.model.incidence
        bloch = incidence.phase(frequency) if incidence else self._semi.bloch
        rates = np.column_stack([self._loads.at(frequency, sources) for sources in cases])
        return [self._pencil.state(v) for v in _solved(self._pencil, frequency, bloch, rates).T]


def _solved(pencil: "Pencil", f: float, bloch: ArrayLike | None, rates: Complexes) -> Complexes:
    if not rates.any():
        return rates
    try:
        vectors = pencil.resolvent(-2j * math.pi * f, bloch)(rates, refine=True)
    except (RuntimeError, np.linalg.LinAlgError):  # That is how SuperLU reports a zero pivot.
        vectors = np.full_like(rates, np.nan)
    if not np.isfinite(vectors).all():
        raise ValueError(
            f"there is no steady response at the frequency {f:g}, which is that of a resonance "
            "without losses; move the frequency, or add some loss"
        )
    return vectors


class _Reader:
    """Collects one monitor's values."""

    def __init__(self, monitor: Monitor, run: Run, frequencies: Floats) -> None:
        gaps = np.abs(np.subtract.outer(monitor.frequencies, frequencies))
        if len(missing := monitor.frequencies[gaps.min(axis=1) > 1e-12 * frequencies.max()]):
            raise ValueError(
                f"the frequencies of {monitor!r} must be among those of solve_harmonic, but "
                f"{missing[0]:g} is not"
            )
        self.monitor, groups = monitor, monitor.harmonic_groups(run)
        self._places: Ints = gaps.argmin(axis=1)
        self._values = [SampledValues(run.semi.scheme.storage, *group) for group in groups]
        shapes = [(len(gaps), len(group.nodes), len(group.samples)) for group in groups]
        self.transforms = [np.zeros(shape, complex) for shape in shapes]

    def read(self, number: int, state: Complexes) -> None:
        rows = self._places == number
        for unit, part in ((1, state.real.copy()), (1j, state.imag.copy())) if rows.any() else ():
            for values, transform in zip(self._values, self.transforms, strict=True):
                row = np.empty(values.size)
                values.fill(row, part, 0.0)
                transform[rows] += unit * row.reshape(transform.shape[1:])


class _NoTimeLoop:
    """A harmonic solve has no state that a monitor could save or replace."""

    def checkpoint(self, *arguments: object, **options: object) -> NoReturn:
        raise ValueError("solve_harmonic has no time loop")

    set_state = replace = checkpoint
