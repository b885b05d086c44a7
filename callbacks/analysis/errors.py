"""Errors, invariants and speed, as a table."""

from collections.abc import Mapping

from sbpfdec.callbacks.analysis.recorder import Recorder
from sbpfdec.callbacks.output.folders import Directory
from sbpfdec.callbacks.run import Run
from sbpfdec.core import checks
from sbpfdec.equations.equation import FieldFunction
from sbpfdec.schemes.field_functions import field_function

_SPEED = "seconds_per_node_and_rhs"


class AnalysisCallback(Recorder):
    """Prints and records errors, energy, divergence, and the time per node and right-hand side.

    Args:
        exact: `f(x, t)` or the name of one of the equation's solutions; without it, no errors.
        interval, dt: the schedule; by default just the first and the last state.
        output_directory: where analysis.csv goes; None writes no file.
        quiet: True prints nothing.
    """

    _file_name = "analysis.csv"
    _default_interval = 0

    def __init__(
        self,
        exact: FieldFunction | str | None = None,
        interval: int | None = None,
        dt: float | None = None,
        output_directory: Directory | None = "out",
        quiet: bool = False,
    ) -> None:
        super().__init__(interval, dt, output_directory)
        if not (exact is None or isinstance(exact, str) or callable(exact)):
            raise TypeError(f"exact must be a function f(x, t) or a solution's name, got {exact!r}")
        self.exact, self._quiet = exact, checks.flag("quiet", quiet)
        self._exact: FieldFunction | None = None
        self._work = (0, 0.0)

    @property
    def errors(self) -> dict[str, float]:
        """The latest errors, named as `semi.errors` names them."""
        return {k: v[-1] for k, v in self._columns.items() if k.startswith(("l2_", "linf_"))}

    def prepare_run(self, run: Run) -> None:
        super().prepare_run(run)
        self._work = (0, 0.0)
        if self.exact is not None:
            self._exact = field_function("exact", self.exact, run.semi.equations.solutions)

    def column_names(self, run: Run) -> list[str]:
        fields = run.semi.fields if self._exact else ()
        errors = [f"{norm}_{name}" for norm in ("l2", "linf") for name in fields]
        return [*errors, "energy", "divergence", _SPEED]

    def _measure(self, run: Run) -> Mapping[str, float]:
        diagnostics = run.semi.scheme
        row = diagnostics.errors(run.u, self._exact, run.t) if self._exact else {}
        row["energy"] = diagnostics.energy(run.u, run.t)
        row["divergence"] = diagnostics.divergence(run.u)
        evaluations, seconds = (
            run.evaluations - self._work[0],
            run.stepping_seconds - self._work[1],
        )
        self._work = (run.evaluations, run.stepping_seconds)
        row[_SPEED] = (
            run.world.max(seconds) / evaluations / run.semi.n_nodes if evaluations else 0.0
        )
        if run.world.is_root and not self._quiet:
            print(self._report(run, row), flush=True)
        return row

    def _report(self, run: Run, row: Mapping[str, float]) -> str:
        speed = f"   {row[_SPEED] * 1e9:.3g} ns per node and right-hand side" if row[_SPEED] else ""
        lines = [f"step {run.steps}   t = {run.t:.8g}{speed}"]
        if self._exact:
            fields = run.semi.fields
            lines.append(" " * 14 + "".join(f"{name:<13}" for name in fields))
            for label, norm in (("L2 error", "l2"), ("max error", "linf")):
                values = "".join(f"{row[f'{norm}_{name}']:<13.4e}" for name in fields)
                lines.append(f"  {label:<12}{values}")
        first = self._columns["energy"][0] if self._columns else 0.0
        change = f"   (relative change {row['energy'] / first - 1:+.2e})" if first else ""
        lines.append(f"  {'energy':<12}{row['energy']:.15g}{change}")
        if run.semi.scheme.constraint_names:
            lines.append(f"  {'divergence':<12}{row['divergence']:.2e}")
        return "\n".join(line.rstrip() for line in lines)
