"""Running an elixir or a YAML file on finer and finer meshes."""

import contextlib
import functools
import io
import numbers
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sbpfdec.callbacks.analysis.errors import AnalysisCallback
from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.core.overrides import Overrides, applied
from sbpfdec.core.world import world
from sbpfdec.runs.convergence_table import ConvergenceTable
from sbpfdec.runs.elixir import Adjustment, run_file
from sbpfdec.solvers.solution import Solution
from sbpfdec.timeintegrators.stability import InstabilityError

_ROUND_OFF = 1e-12  # An error below this says nothing about the order.
_SUSPICIOUS_LOSS = 0.3  # of order
_TIME_ERROR_SHARE = 0.1


def convergence_test(
    path: str | os.PathLike[str], /, levels: int = 3, **overrides: object
) -> ConvergenceTable:
    """Run an elixir or a YAML file `levels` times, halving the elements' width each time.

    The errors are those of the run's `AnalysisCallback`, which needs an exact solution. An
    elixir's variable `elements` is doubled; without one, every mesh that it builds is refined.
    The runs print nothing, and their files go to a temporary folder. `overrides` are those of
    `run_elixir`. A warning says if a fixed `dt` hides the order.
    """
    return Study(path, (), overrides).table(levels)


class Level(NamedTuple):
    widths: Floats  # the widest element's, per direction
    elements: int
    nodes: int
    dt: float
    degree: int
    errors: dict[str, float]


class Study:
    """`texts` are overrides "name=value". With `keep`, level N's files stay in keep/level_N."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        texts: Sequence[str],
        overrides: Mapping[str, object],
        *,
        keep: Path | None = None,
        verbose: bool = False,
        on_level: Callable[[int, Level], None] = lambda index, level: None,
    ) -> None:
        self._path, self._texts, self._overrides = path, texts, overrides
        self._keep, self._verbose, self._on_level = keep, verbose, on_level
        # Doubling the script's own variable also moves whatever it computes from it, such as dt.
        self._by_variable = True

    def table(self, count: object) -> ConvergenceTable:
        levels: list[Level] = []
        for index in range(checks.integer("levels", count, 2)):
            try:
                levels.append(self._finer(index, levels))
            except InstabilityError as error:
                if levels:
                    error.add_note(
                        f"This is level {index + 1} of the convergence test. A fixed dt must be "
                        "stable on the finest mesh; cfl shrinks the step with the mesh."
                    )
                raise
            self._on_level(index, levels[-1])
        # A strip that is one element wide shrinks in only one direction.
        first, last = levels[0].widths, levels[-1].widths
        axis = max(range(len(first)), key=lambda k: (round(float(first[k] / last[k]), 6), first[k]))
        table = ConvergenceTable(
            title=Path(self._path).name,
            h=np.array([level.widths[axis] for level in levels]),
            elements=np.array([level.elements for level in levels]),
            nodes=np.array([level.nodes for level in levels]),
            dt=np.array([level.dt for level in levels]),
            errors={key: np.array([one.errors[key] for one in levels]) for key in levels[0].errors},
        )
        if levels[-1].dt == levels[-2].dt and _loses_order(table, levels[-1].degree):
            self._check_time_error(len(levels) - 1, levels[-1])
        return table

    def _finer(self, index: int, coarser: list[Level]) -> Level:
        level = self._run(index, self._keep)
        if not coarser or (level.widths < coarser[-1].widths).any():
            return level
        if not self._by_variable or index > 1:
            raise ValueError(f"{self._path}: the mesh of level {index + 1} is no finer than before")
        self._by_variable = False
        return self._finer(index, coarser)

    def _check_time_error(self, index: int, finest: Level) -> None:
        halved = self._run(index, None, step_factor=0.5).errors
        changes = {
            key: abs(halved[key] / error - 1)
            for key, error in finest.errors.items()
            if key.startswith("l2_") and error > _ROUND_OFF
        }
        key = max(changes, key=changes.__getitem__)
        if changes[key] > _TIME_ERROR_SHARE:
            warnings.warn(
                f"the fixed dt = {finest.dt:g} hides the order in space: halving it takes the "
                f"finest level's {key} from {finest.errors[key]:.2e} to {halved[key]:.2e}. Use a "
                "smaller dt, cfl instead of dt, or an integrator of higher order",
                stacklevel=4,
            )

    def _run(self, index: int, keep: Path | None, step_factor: float = 1.0) -> Level:
        measured: list[Level] = []
        with contextlib.ExitStack() as stack:
            base = keep.absolute() if keep else stack.enter_context(_scratch_folder())
            folder = Path(os.path.abspath(base / f"level_{index + 1}"))
            settings = Overrides(refinements=index, step_factor=step_factor, folder=folder)
            settings.on_solution = lambda solution: measured.extend(_measure(solution))
            adjustments: dict[str, Adjustment] = {
                "output_directory": functools.partial(_moved, folder)
            }
            if self._by_variable:
                adjustments["elements"] = functools.partial(_doubled, settings, 2**index)
            if not self._verbose:
                stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
            with applied(settings):
                run_file(self._path, self._texts, self._overrides, adjustments)
        if not measured:
            raise ValueError(
                f"{self._path}: a convergence test needs the exact solution: give solve an "
                "AnalysisCallback(exact=...), or in YAML the key exact"
            )
        return measured[-1]


def _measure(solution: Solution) -> Iterator[Level]:
    analyses = (one for one in solution.callbacks if isinstance(one, AnalysisCallback))
    if errors := next((one.errors for one in analyses if one.errors), None):
        semi, mesh = solution.semi, solution.semi.mesh
        degree = min(operator.degree for operator in semi.operators)
        widths = mesh.element_widths.max(axis=0)
        if not mesh.has_only_boxes:  # Halving a curved element does not halve its widest part.
            widths[:] = mesh.element_widths.prod(axis=1).mean() ** (1 / mesh.dimension)
        yield Level(widths, len(mesh), semi.n_nodes, solution.dt, degree, errors)


def _loses_order(table: ConvergenceTable, degree: int) -> bool:
    """Whether a field's last order is below the operator's degree, or below the one before."""
    return any(
        orders[-1] < max(degree, *orders[-2:]) - _SUSPICIOUS_LOSS
        for key, orders in table.orders.items()
        if key.startswith("l2_") and table.errors[key][-1] > _ROUND_OFF
    )


def _doubled(settings: Overrides, factor: int, elements: object) -> object:
    """The script's `elements` on this level. If it is a count, the meshes need no refining."""
    counts = np.asarray(elements, dtype=object)
    if counts.ndim > 1 or not all(isinstance(count, numbers.Real) for count in counts.flat):
        return elements
    settings.refinements = 0
    if isinstance(elements, list | tuple):
        return type(elements)(count * factor for count in elements)
    return elements * factor  # type: ignore[operator]


def _moved(folder: Path, directory: object) -> object:
    if isinstance(directory, str):
        return str(folder)
    return folder if isinstance(directory, os.PathLike) else directory


@contextlib.contextmanager
def _scratch_folder() -> Iterator[Path]:
    ranks = world()
    # Ranks on other machines share the working directory, but not the system's temporary one.
    parent = os.getcwd() if ranks.size > 1 else None
    folder = ranks.broadcast(tempfile.mkdtemp(".sbpfdec", dir=parent) if ranks.is_root else "")
    try:
        yield Path(folder)
        ranks.barrier()
    finally:
        if ranks.is_root:
            shutil.rmtree(folder, ignore_errors=True)
