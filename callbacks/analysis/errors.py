"""Errors, invariants and speed, as a table."""

from collections.abc import Mapping

from sbpfdec.callbacks.analysis.integrals import Integrand, checked_integrands, integrate
from sbpfdec.callbacks.analysis.recorder import Recorder
from sbpfdec.callbacks.output.folders import Directory
from sbpfdec.callbacks.run import Run
from sbpfdec.core import checks
from sbpfdec.core.text import show
from sbpfdec.equations.equation import FieldFunction
from sbpfdec.schemes.field_functions import field_function

_SPEED = "seconds_per_node_and_rhs"
NORMS = ("paper", "trixi")
_TOTAL, _DRIFT = "total_", "conservation_error_"


class AnalysisCallback(Recorder):
    """Prints and records errors, energy, divergence, and the time per node and right-hand side.

    For a conservation law it adds each variable's integral and its change since the start, and
    the entropy with its rate of change.

    Args:
        exact: `f(x, t)` or the name of one of the equation's solutions; without it, no errors.
        interval, dt: the schedule; by default just the first and the last state.
        output_directory: where analysis.csv goes; None writes no file.
        quiet: True prints nothing.
        norm: "trixi" measures the errors as Trixi.jl does; by default, as `semi.errors` does.
        integrals: maps names to functions `f(u, x, t)` of the fields at the nodes, such as
            `{"kinetic": lambda u, x, t: u.rho * u.vx**2 / 2}`. Each integral is a column.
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
        *,
        norm: str | None = None,
        integrals: Mapping[str, Integrand] | None = None,
    ) -> None:
        super().__init__(interval, dt, output_directory)
        if not (exact is None or isinstance(exact, str) or callable(exact)):
            raise TypeError(f"exact must be a function f(x, t) or a solution's name, got {exact!r}")
        self.exact, self._quiet = exact, checks.flag("quiet", quiet)
        self._norm = {} if norm is None else {"norm": checks.choice("norm", norm, NORMS)}
        self._integrands = checked_integrands(integrals)
        self._work = (0, 0.0)

    @property
    def errors(self) -> dict[str, float]:
        """The latest errors, named as `semi.errors` names them."""
        return {
            name: values[-1]
            for name, values in self._columns.items()
            if name.startswith(("l2_", "linf_")) and name not in self._integrands
        }

    def prepare_run(self, run: Run) -> None:
        super().prepare_run(run)
        self._work = (0, 0.0)
        if self.exact is not None:
            field_function("exact", self.exact, run.semi.equations.solutions)

    def column_names(self, run: Run) -> list[str]:
        return [*self._quantities(run), _SPEED]

    def _quantities(self, run: Run) -> dict[str, float]:
        scheme, u, t = run.semi.scheme, run.u, run.t
        row = {}
        if self.exact is not None:
            exact = field_function("exact", self.exact, run.semi.equations.solutions)
            row = scheme.errors(u, exact, t, **self._norm)
        row["energy"] = scheme.energy(u, t)
        if scheme.system or scheme.constraint_names:
            row["divergence"] = scheme.divergence(u)
        for name, total in scheme.conserved_totals(u).items():
            first = self._columns.get(_TOTAL + name, [total])[0]
            row |= {_TOTAL + name: total, _DRIFT + name: total - first}
        row |= scheme.entropy_budget(u, t)
        for name in self._integrands.keys() & {*row, "step", "t", _SPEED}:
            raise ValueError(f"integrals must not use the name of another column, got {name!r}")
        return row | integrate(scheme, self._integrands, u, t)

    def _measure(self, run: Run) -> Mapping[str, float]:
        row = self._quantities(run)
        evaluations, seconds = run.evaluations - self._work[0], run.stepping_seconds - self._work[1]
        self._work = (run.evaluations, run.stepping_seconds)
        row[_SPEED] = (
            run.world.max(seconds) / evaluations / run.semi.n_nodes if evaluations else 0.0
        )
        if run.world.is_root and not self._quiet:
            show(self._report(run, row))
        return row

    def _report(self, run: Run, row: Mapping[str, float]) -> str:
        speed = f"   {row[_SPEED] * 1e9:.3g} ns per node and right-hand side" if row[_SPEED] else ""
        lines = [f"step {run.steps}   t = {run.t:.8g}{speed}"]
        tables = {"L2 error": "l2_", "max error": "linf_", "drift": _DRIFT}
        header: list[str] = []
        for label, prefix in tables.items():
            fields = [name for name in run.semi.fields if prefix + name in row]
            if fields and fields != header:
                header = fields
                lines.append(" " * 14 + "".join(f"{name:<12} " for name in fields))
            if fields:
                values = "".join(f"{row[prefix + name]:<13.4e}" for name in fields)
                lines.append(f"  {label:<12}{values}")
        for name in ("energy", "entropy", *self._integrands):
            if name in row:
                first = self._columns[name][0] if name in self._columns else 0.0
                change = f"   (relative change {row[name] / first - 1:+.2e})" if first else ""
                lines.append(f"  {name:<11} {row[name]:.15g}{change}")
            if name == "entropy" and "entropy_rate" in row:
                lines.append(f"  {'its rate':<12}{row['entropy_rate']:.2e}")
        if run.semi.scheme.constraint_names:
            lines.append(f"  {'divergence':<12}{row['divergence']:.2e}")
        return "\n".join(line.rstrip() for line in lines)
