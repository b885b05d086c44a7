"""Errors on finer and finer meshes, and the orders that they show."""

import html
from dataclasses import dataclass

import numpy as np

from sbpfdec.core.arrays import Floats, Ints

_NORMS = {"l2": "L2 error", "linf": "max error"}


@dataclass(frozen=True, eq=False, repr=False)
class ConvergenceTable:
    """What `convergence_test` returns. Each array has one entry per level.

    Attributes:
        title: the name of the file that was run.
        h: the width of the widest element; on a curved mesh, the mean width.
        elements, nodes, dt: the size of the mesh, and the time step.
        errors: for "l2_Ex", "linf_Ex", ..., the errors at the final time.
    """

    title: str
    h: Floats
    elements: Ints
    nodes: Ints
    dt: Floats
    errors: dict[str, Floats]

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(key.removeprefix("l2_") for key in self.errors if key.startswith("l2_"))

    @property
    def columns(self) -> dict[str, Floats | Ints]:
        """All of the above by name, as a CSV file or a data frame would hold them."""
        sizes = {name: getattr(self, name) for name in ("h", "elements", "nodes", "dt")}
        return {**sizes, **self.errors}

    @property
    def orders(self) -> dict[str, Floats]:
        """The order from each level to the next (EOC); NaN where an error is zero."""
        return {
            key: np.diff(np.log(np.where(errors > 0, errors, np.nan))) / np.diff(np.log(self.h))
            for key, errors in self.errors.items()
        }

    @property
    def mean_orders(self) -> dict[str, float]:
        return {key: float(orders.mean()) for key, orders in self.orders.items()}

    def __repr__(self) -> str:
        blocks = []
        for norm, label in _NORMS.items():
            rows = self._rows(norm)
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines = ("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)
            blocks.append("\n".join([label, *lines]))
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        tables = []
        for norm, label in _NORMS.items():
            lines = [f"<caption>{html.escape(self.title)}: {label}</caption>"]
            for index, row in enumerate(self._rows(norm)):
                tag = "td" if index else "th"
                cells = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
                lines.append(f"<tr>{cells}</tr>")
            tables.append(f"<table>{''.join(lines)}</table>")
        return "".join(tables)

    def _rows(self, norm: str) -> list[list[str]]:
        columns = [
            ["elements", *(f"{count:,}" for count in self.elements), "mean"],
            ["h", *(f"{width:.4g}" for width in self.h), ""],
        ]
        for field in self.fields:
            key = f"{norm}_{field}"
            orders = [np.nan, *self.orders[key], self.mean_orders[key]]
            columns.append([field, *(f"{error:.3e}" for error in self.errors[key]), ""])
            columns.append(["EOC", *("-" if np.isnan(p) else f"{p:.2f}" for p in orders)])
        return [list(row) for row in zip(*columns, strict=True)]
