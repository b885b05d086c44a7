"""The options of SBP-SAT that keep shocks and near-vacuum in check."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from sbpfdec.core import checks


@dataclass(frozen=True)
class ShockCapturing:
    """Blends each element's scheme with first-order finite volumes on its subcells, by a share α
    that grows with the energy in the element's highest modes.

    Args:
        variable: the field whose modes count. By default the law's choice: ρp for a gas.
        alpha_max: the largest share.
        alpha_min: a smaller share is dropped.
        alpha_smooth: whether an element takes at least half of each neighbour's share.
    """

    variable: str | None = None
    alpha_max: float = 0.5
    alpha_min: float = 0.001
    alpha_smooth: bool = True

    def __post_init__(self) -> None:
        vars(self).update(
            alpha_max=checks.positive("alpha_max", self.alpha_max),
            alpha_min=checks.non_negative("alpha_min", self.alpha_min),
            alpha_smooth=checks.flag("alpha_smooth", self.alpha_smooth),
        )
        if self.alpha_max > 1:
            raise ValueError(f"alpha_max must be at most 1, got {self.alpha_max!r}")
        if self.alpha_min >= 0.5:
            raise ValueError(f"alpha_min must be below 0.5, got {self.alpha_min!r}")


@dataclass(frozen=True)
class PositivityLimiter:
    """After each stage, pulls an element's values toward their mean until density, pressure or
    whatever else the law calls positive is at least `threshold`. The means do not change."""

    threshold: float = 5e-6

    def __post_init__(self) -> None:
        vars(self)["threshold"] = checks.positive("threshold", self.threshold)


Option = TypeVar("Option", ShockCapturing, PositivityLimiter)


def checked_option(name: str, given: object, kind: type[Option]) -> Option | None:
    """An instance, from one, from True for the defaults, or from a mapping of its arguments."""
    if given is None or given is False:
        return None
    if isinstance(given, kind):
        return given
    if given is True:
        return kind()
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} must be True or a {kind.__name__}(...), got {given!r}")
    known = [field.name for field in dataclasses.fields(kind)]
    return kind(**{checks.choice(f"argument of {name}", k, known): v for k, v in given.items()})
