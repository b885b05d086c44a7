"""The paper's 14 tables of errors, computed anew and set beside the published values."""

import csv
import math
from collections.abc import Sequence
from importlib import resources
from typing import NamedTuple

from sbpfdec.cli.paper.cases import STEP, Setup
from sbpfdec.solvers.time_loop import solve

TOLERANCE = 2e-4  # relative; some published values have only four or five digits
FIELDS = ("Ex", "Ey", "Bz")
COLUMNS = (
    *("elements", "points", "integrator"),
    *(f"{kind}_{field}" for field in FIELDS for kind in ("l2", "published", "deviation")),
)


class Row(NamedTuple):
    setup: Setup
    integrator: str
    published: tuple[float, ...]

    @property
    def size(self) -> int:
        return self.setup.elements * self.setup.points


class Result(NamedTuple):
    row: Row
    integrator: str
    errors: tuple[float, ...]

    @property
    def deviations(self) -> list[float]:
        return [
            ours / theirs - 1 for ours, theirs in zip(self.errors, self.row.published, strict=True)
        ]

    @property
    def deviation(self) -> float:
        return max(abs(one) if math.isfinite(one) else math.inf for one in self.deviations)

    def record(self) -> list[object]:
        """The entries under `COLUMNS`."""
        triples = zip(self.errors, self.row.published, self.deviations, strict=True)
        setup = self.row.setup
        return [setup.elements, setup.points, self.integrator, *(v for one in triples for v in one)]


def published_tables() -> dict[str, list[Row]]:
    text = resources.files(__package__).joinpath("published_errors.csv").read_text(encoding="utf-8")
    tables: dict[str, list[Row]] = {}
    for line in csv.DictReader(line for line in text.splitlines() if not line.startswith("#")):
        order, norm = (2 * int(line[f"{part}_boundary_order"]) for part in ("derivative", "norm"))
        sizes = int(line["points"]), int(line["elements"])
        setup = Setup(line["case"], order, *sizes, line["form"], None if norm == order else norm)
        errors = tuple(float(line[f"l2_{field}"]) for field in FIELDS)
        tables.setdefault(line["table"], []).append(Row(setup, line["integrator"], errors))
    return tables


def quick_integrator(row: Row) -> str | None:
    """What takes the row in about a second, or None if nothing does.

    SSPRK33's error at the paper's step is too small to show, so the exact propagator can stand
    in for it. Crank–Nicolson's does show, and the propagator needs a scheme that keeps energy.
    """
    if row.size > 32 and row.integrator == "ssprk33" and row.setup.form == "weak":
        return "chebyshev"
    return row.integrator if row.size <= 48 else None


def reproduce(row: Row, integrator: str) -> Result:
    semi = row.setup.semidiscretization()
    solution = solve(
        semi, (0.0, 1.0), integrator, dt=STEP if integrator == row.integrator else None
    )
    errors = semi.errors(solution.u, row.setup.solution, solution.t)
    return Result(row, integrator, tuple(errors[f"l2_{field}"] for field in FIELDS))


class TableText:
    """The lines of one table. Where symmetry makes Ey's error that of Ex, it is not repeated."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._first = rows[0]
        self._by_points = rows[0].setup.points != rows[1].setup.points
        self._shown = [0, 2] if rows[0].setup.case == "periodic" else [0, 1, 2]

    def caption(self) -> str:
        setup = self._first.setup
        parts = [f"{setup.case} case", f"order {setup.order}"]
        if setup.norm_order:
            parts.append(f"weights of order {setup.norm_order} (not SBP), {setup.form} form")
        parts.append("one element" if self._by_points else f"{setup.points} points")
        return ", ".join([*parts, self._first.integrator])

    def heading(self) -> str:
        names = FIELDS if len(self._shown) == 3 else ("Ex, Ey", "", "Bz")
        cells = "".join(f"{names[i]:>14}{'published':>14}{'EOC':>6}" for i in self._shown)
        return f"{'points' if self._by_points else 'elements':>8}{cells}{'deviation':>11}"

    def line(self, result: Result, previous: Result | None) -> str:
        cells = ""
        for i in self._shown:
            # Each row doubles the points or the elements, which is how the paper counts.
            rate = f"{math.log2(previous.errors[i] / result.errors[i]):.2f}" if previous else "-"
            cells += f"{result.errors[i]:14.6e}{result.row.published[i]:14.6e}{rate:>6}"
        marks = " *" * (result.integrator != result.row.integrator)
        marks += " MISSED" * (result.deviation > TOLERANCE)
        return f"{self._label(result.row)}{cells}{result.deviation:11.1e}{marks}"

    def left_out(self, row: Row) -> str:
        return f"{self._label(row)}  left out of the quick run"

    def _label(self, row: Row) -> str:
        return f"{row.setup.points if self._by_points else row.setup.elements:8}"
