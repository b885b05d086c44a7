"""The rows of the table."""

import math
from typing import NamedTuple

HEADING = "| measurement | result | target | details |\n|---|---|---|---|"


class Skipped(Exception):
    """Something that a benchmark needs is not installed."""


class Row(NamedTuple):
    name: str
    value: float
    details: str = ""
    least: float | None = None
    most: float | None = None

    def __str__(self) -> str:
        target = ""
        if self.least is not None:
            target = f"≥ {self.least:g}" + " (missed)" * (self.value < self.least)
        if self.most is not None:
            target = f"≤ {self.most:g}" + " (missed)" * (self.value > self.most)
        return f"| {self.name} | {number(self.value)} | {target} | {self.details} |"


def number(value: float) -> str:
    return "∞" if math.isinf(value) else f"{float(f'{value:.3g}'):,g}"


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{number(seconds / size)} {unit}"
    return f"{number(seconds / 1e-9)} ns"
