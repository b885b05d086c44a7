"""What a system's sources add to its rates at one frequency."""

from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Complexes
from sbpfdec.equations.incidence.synthesis import Response
from sbpfdec.equations.sources.source import Source
from sbpfdec.equations.sources.waveforms import FilteredWaveform
from sbpfdec.operators.kernels.assembly import Sparse
from sbpfdec.operators.kernels.expression import Amplitudes
from sbpfdec.solvers.harmonic.pencil import Pencil


class Loads:
    """A waveform counts as exp(−2πi f t). Boundary data and terms in `grid.t` have no waveform
    to replace, so they must themselves oscillate at the frequency."""

    def __init__(self, pencil: Pencil) -> None:
        system = pencil.system
        self._signals, self._excitation = system.signals, system.model.excitation
        forcing = self._signals.forcing(range(len(system.rates)))
        if forcing is None and system.model.incidence is None:
            raise ValueError(
                "solve_harmonic needs something to respond to, but the semidiscretization has no "
                "sources, or they are all zero"
            )
        profiles = Sparse((system.storage.size, self._signals.count))
        if forcing is not None:
            entries = forcing.values, (forcing.positions, forcing.columns)
            profiles = Sparse(entries, shape=profiles.shape)
        self._profiles = pencil.from_state(profiles)

    def at(self, frequency: float, sources: Sequence[Source]) -> Complexes:
        """The rates that these of the sources give."""
        amplitudes = np.zeros(self._signals.count, complex)
        for one, first in self._signals.first_column.items():
            amplitudes[first : first + one.count] = self._amplitudes(one, frequency, sources)
        return np.asarray(self._profiles @ amplitudes)

    def _amplitudes(
        self, amplitudes: Amplitudes, frequency: float, sources: Sequence[Source]
    ) -> Complexes | complex:
        if isinstance(amplitudes.at, Response):
            return amplitudes.at.harmonic(frequency)
        for waveform, known, parts in self._excitation.groups:
            if known is amplitudes:
                owners = [
                    s for s, p in self._excitation.distributions if any(p is q for q in parts)
                ]
                chosen = {any(owner is source for source in sources) for owner in owners}
                if len(chosen) > 1:
                    raise ValueError("sources that are solved for apart need different waveforms")
                if isinstance(waveform, FilteredWaveform) and True in chosen:
                    return waveform.gain(np.array([frequency]))
                return complex(True in chosen)
        periods = np.array([0.0, 0.25, 1.37])
        cosine, sine, later = amplitudes.at(periods / frequency)
        result: Complexes = cosine + 1j * sine
        expected = (result * np.exp(-2j * np.pi * periods[2])).real
        if np.abs(later - expected).max() > 1e-6 * np.abs(result).max():
            raise ValueError(
                "solve_harmonic needs Prescribed data, and terms in grid.t, that oscillate "
                f"steadily at the frequency {frequency:g}, as cos(2π f t + phase) does; use a "
                "source for a sweep"
            )
        return result
