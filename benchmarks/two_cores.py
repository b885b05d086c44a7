"""A gain from two cores, beside what the machine gives two runs that share nothing.

The cores of a virtual machine are at times two hyperthreads of one, or shared with other tenants.
"""

from typing import Any

import numpy as np

import sbpfdec as sf
from benchmarks.cases import random_state
from benchmarks.report import Row, number
from benchmarks.timing import Measure, compare_columns, seconds

_WHOLE_CORES = 1.8  # a gain of the control that two hyperthreads of one core do not reach


def step(semi: sf.Semidiscretization, steps: int) -> Measure:
    """The time of a default step, with warm caches."""
    stepper = sf.CarpenterKennedy2N54().make_stepper(semi, random_state(semi))

    def measure() -> float:
        stepper.advance(np.zeros(2), 1e-6)
        return seconds(lambda: stepper.advance(np.zeros(steps), 1e-6)) / steps

    return measure


def gain(name: str, one: Any, two: Any, control: Any) -> Row:
    """From the times of each round on one core and on two, and the control's gain in it."""
    result, whole = compare_columns(one, two), control >= _WHOLE_CORES
    details = f"{result.times()}; control {number(np.median(control))}"
    if whole.any():
        ratio = compare_columns(one[whole], two[whole]).ratio
        details += f"; {number(ratio)} in the {whole.mean():.0%} of rounds with whole cores"
    return Row(name, result.ratio, details, least=1.6)


def share_of_control(name: str, two: Any, separate: Any, one: Any) -> Row:
    """The gain from two cores as a share of the control's, from the times of each round."""
    result = compare_columns(separate, two)
    gains = (number(compare_columns(one, times).ratio) for times in (two, separate))
    details = "gain {} against the control's {}".format(*gains)
    return Row(f"{name}, share of the control's gain", result.ratio, details, least=0.85)
