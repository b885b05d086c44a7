"""Whether a run has lasted long enough for its spectra to be complete."""

import math

import numpy as np

from sbpfdec.callbacks.run import Run
from sbpfdec.core.arrays import Floats
from sbpfdec.equations.sources.waveforms import ContinuousWave, GaussianPulse

_PULSE_TAIL = 1e-3  # of a waveform's peak: below this it has ended
_RINGING = 1e-2  # of the largest value that the monitor has seen
_UNSPENT = 0.1  # of the highest energy


def unfinished_source(run: Run) -> tuple[bool, str | None]:
    """Whether a source is meant to go on for ever; and what is wrong, if a pulse is not over."""
    waveforms = [getattr(source, "waveform", None) for source in run.semi.sources]
    is_endless = any(isinstance(waveform, ContinuousWave) for waveform in waveforms)
    for pulse in waveforms:
        if isinstance(pulse, GaussianPulse):
            end = pulse.delay + pulse.width * math.sqrt(-2 * math.log(_PULSE_TAIL))
            if run.t < end:
                return is_endless, f"the pulse lasts until t = {pulse.end_time:.4g}"
    return is_endless, None


def is_still_driven(run: Run, period: float) -> bool:
    """Whether any source or boundary data has not died down over the last `period`."""
    system = run.semi.scheme.system
    if system is None:
        return bool(run.semi.sources)
    signals, start = system.signals, run.tspan[0]
    # Irregular times, which no periodic waveform can vanish at.
    fractions = np.arange(1, 49) * (math.sqrt(5) - 1) / 2 % 1
    whole = np.abs(signals.at(start + fractions * (run.t - start))).max(initial=0.0)
    last = np.abs(signals.at(run.t - fractions[:8] * min(period, run.t - start))).max(initial=0.0)
    return run.world.max(float(last)) > _PULSE_TAIL * run.world.max(float(whole))


def undecayed_fields(run: Run, swing: float, peak: float, frequencies: Floats) -> str | None:
    """What is wrong, if the fields still ring at the monitor or are yet to reach it."""
    if swing > _RINGING * peak:
        return f"the fields there still oscillate at {swing / peak:.0%} of their peak"
    scheme, rate = run.semi.scheme, run.semi.scheme.storage.zeros()
    energy = scheme.energy(run.u, run.t)
    if not energy > _UNSPENT * run.peak_energy:
        return None
    # Static fields, such as those of charges that a current has left, never arrive.
    scheme.rhs(rate, run.u, run.t)
    omega = 2 * math.pi * float(np.abs(frequencies).max())
    if scheme.energy(rate, run.t) > _UNSPENT * run.peak_energy * (omega / 4) ** 2:
        return f"{min(1, energy / run.peak_energy):.0%} of the energy is still in the domain"
    return None
