"""`DecayCallback`: end a run when its fields have died down."""

import math

import numpy as np

from sbpfdec.callbacks.callback import Callback
from sbpfdec.callbacks.monitors.decay import is_still_driven
from sbpfdec.callbacks.run import Run, Saved
from sbpfdec.core import checks
from sbpfdec.core.warnings import warn
from sbpfdec.equations.sources.waveforms import ContinuousWave, GaussianPulse


class DecayCallback(Callback):
    """Ends the run once the sources are over and the energy has fallen to `tolerance` times its
    peak. Static fields, such as those of charges that a current has left, do not count.

    A spectrum is then complete to about √`tolerance`. If the end of `tspan` comes first, it warns.

    Args:
        interval, dt: how often it looks; by default every 50 steps.

    Attributes:
        remaining: the share of the peak that was left when it last looked.
    """

    _default_interval = 50
    call_order = -1  # so that the others know the last state when they see it

    def __init__(
        self, tolerance: float = 1e-8, *, interval: int | None = None, dt: float | None = None
    ) -> None:
        super().__init__(interval=interval, dt=dt)
        self.tolerance = checks.positive("DecayCallback tolerance", tolerance)
        if self.tolerance >= 1:
            raise ValueError(f"DecayCallback tolerance must be below 1, got {tolerance!r}")
        self.remaining = 1.0

    def __repr__(self) -> str:
        return f"DecayCallback({self.tolerance:g})"

    def prepare_run(self, run: Run) -> None:
        waveforms = [getattr(source, "waveform", None) for source in run.semi.sources]
        if any(isinstance(one, ContinuousWave) for one in waveforms):
            raise ValueError("DecayCallback needs sources that end, but one is a ContinuousWave")
        reach = math.sqrt(-math.log(self.tolerance))
        pulses = [one for one in waveforms if isinstance(one, GaussianPulse)]
        self._end = max((one.delay + reach * one.width for one in pulses), default=-math.inf)
        periods = (1 / max(one.frequency, 1 / (2 * math.pi * one.width)) for one in pulses)
        self._period = max(periods, default=0.0)
        self._peaks, self.remaining, self._quiet_since = np.zeros(2), 1.0, math.inf

    def __call__(self, run: Run) -> bool:
        scheme = run.semi.scheme
        rate = scheme.storage.zeros()
        scheme.rhs(rate, run.u, run.t)
        # The rate's energy is blind to static fields; the state's is less alarmed by fine noise.
        energies = np.array([scheme.energy(run.u, run.t), scheme.energy(rate, run.t)])
        self._peaks = np.maximum(self._peaks, energies)
        self.remaining = float((energies / self._peaks).min()) if self._peaks.all() else 1.0
        if self.remaining > self.tolerance or run.t < self._end:
            self._quiet_since = math.inf
        else:
            self._quiet_since = min(self._quiet_since, run.t)
        # The fields must stay down for a while: a lull between two echoes is no end.
        wait = max(2 * self._period, (run.t - run.tspan[0]) / 10)
        if run.t >= self._quiet_since + wait and not is_still_driven(run, wait):
            return True
        if run.t >= run.tspan[1] and self._peaks.any() and self.remaining > self.tolerance:
            warn(
                f"the run reached t = {run.t:g} with {self.remaining:.1e} of its peak energy left, "
                f"where {self!r} asks for less; let tspan end later"
            )
        return False

    def checkpoint_state(self) -> Saved:
        return {"peaks": self._peaks, "quiet_since": np.array([self._quiet_since])}

    def restore_state(self, saved: Saved) -> None:
        self._peaks, self._quiet_since = np.array(saved["peaks"]), float(saved["quiet_since"][0])
