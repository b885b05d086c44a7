"""The time dependence of sources. Frequencies are f = ω/2π."""

import abc
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import checks
from sbpfdec.core.arrays import Complexes, Floats

Waveform: TypeAlias = Callable[[ArrayLike], Floats]

# In widths from the peak. The envelope is 6e-15 there, so cutting it off excites nothing.
_REACH = 8.1
_RAMP_PERIODS = 5


@dataclass(frozen=True, init=False)
class GaussianPulse:
    """g(t) = exp(−s² / (2 width²)) cos(2π frequency s + phase), with s = t − delay.

    Give `width` or `bandwidth` = 1 / width; the default width is one period. The spectrum's
    standard deviation is bandwidth / 2π, so it has fallen to 0.7% at frequency ± bandwidth / 2.
    The pulse is exactly zero more than 8.1 widths from its peak, which is the default `delay`.
    Frequency 0 gives a plain Gaussian: as a current, it leaves charge behind.
    """

    frequency: float
    width: float
    delay: float
    phase: float

    def __init__(
        self,
        frequency: float,
        width: float | None = None,
        *,
        bandwidth: float | None = None,
        delay: float | None = None,
        phase: float = 0.0,
    ) -> None:
        frequency = checks.non_negative("GaussianPulse frequency", frequency)
        if width is not None and bandwidth is not None:
            raise ValueError(
                f"GaussianPulse takes width or bandwidth, not both, got {width!r} and {bandwidth!r}"
            )
        if bandwidth is not None:
            width = 1 / checks.positive("GaussianPulse bandwidth", bandwidth)
        elif width is None and frequency == 0:
            raise ValueError("GaussianPulse needs a width or a bandwidth when frequency is 0")
        width = checks.positive("GaussianPulse width", 1 / frequency if width is None else width)
        vars(self).update(
            frequency=frequency,
            width=width,
            delay=_REACH * width if delay is None else checks.finite("GaussianPulse delay", delay),
            phase=checks.finite("GaussianPulse phase", phase),
        )

    @property
    def bandwidth(self) -> float:
        return 1 / self.width

    @property
    def end_time(self) -> float:
        """The time from which the pulse is exactly zero."""
        return self.delay + _REACH * self.width

    def __call__(self, t: ArrayLike) -> Floats:
        times = np.asarray(t, dtype=np.float64)
        s = times - self.delay
        carrier = np.cos(2 * np.pi * self.frequency * s + self.phase)
        off = (times <= self.delay - _REACH * self.width) | (times >= self.end_time)
        return np.where(off, 0.0, np.exp(-((s / self.width) ** 2) / 2) * carrier)[()]

    def lies_after(self, t: float) -> bool:
        """Whether a run that starts at `t` sees the whole pulse."""
        return t <= self.delay - _REACH * self.width

    def spectrum(self, frequencies: ArrayLike) -> Complexes:
        """∫ g(t) exp(+2πi f t) dt over all times, at each frequency f."""
        f = np.asarray(frequencies, dtype=np.float64)
        spread = 2 * (np.pi * self.width) ** 2
        lobes = np.exp(-spread * (f - self.frequency) ** 2 - 1j * self.phase)
        lobes += np.exp(-spread * (f + self.frequency) ** 2 + 1j * self.phase)
        shift = np.exp(2j * np.pi * f * self.delay)
        return np.asarray(math.sqrt(math.pi / 2) * self.width * shift * lobes)[()]


@dataclass(frozen=True, init=False)
class ContinuousWave:
    """g(t) = r(t) cos(2π frequency t + phase), switched on between t = 0 and t = `ramp`.

    r rises from 0 to exactly 1 with all derivatives continuous. The default ramp lasts five
    periods; 0 switches on at once.
    """

    frequency: float
    ramp: float
    phase: float

    def __init__(self, frequency: float, ramp: float | None = None, phase: float = 0.0) -> None:
        frequency = checks.non_negative("ContinuousWave frequency", frequency)
        if ramp is None:
            if frequency == 0:
                raise ValueError("ContinuousWave needs a ramp when frequency is 0")
            ramp = _RAMP_PERIODS / frequency
        vars(self).update(
            frequency=frequency,
            ramp=checks.non_negative("ContinuousWave ramp", ramp),
            phase=checks.finite("ContinuousWave phase", phase),
        )

    @property
    def end_time(self) -> float:
        """Infinity: the wave never stops."""
        return math.inf

    def __call__(self, t: ArrayLike) -> Floats:
        times = np.asarray(t, dtype=np.float64)
        wave = np.cos(2 * np.pi * self.frequency * times + self.phase)
        if self.ramp > 0:
            # At the clipped ends tanh is already ±1 in floating point.
            s = np.clip(times / self.ramp, 0.01, 0.99)
            wave = wave * (1 + np.tanh((1 / (1 - s) - 1 / s) / 2)) / 2
        return np.where(times < 0, 0.0, wave)[()]


class FilteredWaveform(abc.ABC):
    """A source's waveform after a filter, for a part of a profile that changes with frequency."""

    @abc.abstractmethod
    def __call__(self, t: ArrayLike) -> Floats: ...

    @abc.abstractmethod
    def gain(self, frequencies: Floats) -> Complexes:
        """The filter's factor at exp(−2πi f t)."""


def as_waveform(name: str, function: Callable[[Any], object]) -> Waveform:
    """`function` of one time, as a checked function of arrays of times.

    A user's function is called with one float at a time. That suits `math.sin` and `if t < 1`,
    and cannot go silently wrong as handing it an array could, with `np.max([t, 0])` for one.
    """
    if isinstance(function, GaussianPulse | ContinuousWave | FilteredWaveform):
        return function
    if isinstance(function, type) or not callable(function):
        raise TypeError(
            f"{name} must be a function of time, such as GaussianPulse(1.0), got {function!r}"
        )

    def value_at(t: float) -> float:
        try:
            result = function(t)
        except Exception as error:
            error.add_note(f"raised by {name} at t = {t!r}")
            raise
        if isinstance(result, float) and math.isfinite(result):
            return result
        value = np.asarray(result)
        if value.size != 1 or value.dtype.kind not in "biufc":
            raise TypeError(f"{name} must give one real number, got {result!r} at t = {t!r}")
        number = complex(value.item())
        if number.imag != 0 or not math.isfinite(number.real):
            raise ValueError(f"{name} must be real and finite, got {value.item()} at t = {t}")
        return number.real

    def waveform(t: ArrayLike) -> Floats:
        times = np.asarray(t, dtype=np.float64)
        return np.array([value_at(time) for time in times.ravel().tolist()]).reshape(times.shape)[
            ()
        ]

    return waveform
