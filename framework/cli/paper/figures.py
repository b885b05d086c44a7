"""The paper's figures: the runs behind them, what they must show, and the drawing."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sbpfdec.callbacks.analysis.invariants import DivergenceCallback, EnergyCallback
from sbpfdec.cli.paper.cases import STEP, Setup
from sbpfdec.core.arrays import Floats
from sbpfdec.solvers.time_loop import solve

_INTEGRATORS = {"ssprk33": "SSPRK33", "crank_nicolson": "Crank–Nicolson"}
_DIVERGENCE, _ENERGY = "largest |div E|", "|relative change of energy|"


class Curve(NamedTuple):
    panel: str
    label: str
    x: Floats
    y: Floats


class Finding(NamedTuple):
    """A measured value, and the bound that the paper's claim puts on it."""

    what: str
    value: float
    bound: float
    at_least: bool = False

    @property
    def holds(self) -> bool:
        return self.value >= self.bound if self.at_least else self.value <= self.bound

    def __str__(self) -> str:
        rule = f"at {'least' if self.at_least else 'most'} {self.bound:g}"
        return f"  {self.what}: {self.value:.3g} ({rule})" + " MISSED" * (not self.holds)


class Figure(NamedTuple):
    title: str
    abscissa: str
    curves: Sequence[Curve]
    findings: Sequence[Finding]
    x_scale: str = "linear"


def invariants(case: str, elements: int, points: int, quick: bool, long: bool = False) -> Figure:
    """Divergence and energy at CFL 1, for both orders and both integrators."""
    t_end = (100.0 if quick else 10000.0) if long else 1.0
    interval = 100 if long else 1
    curves, divergences, drifts = [], [], []
    for order, (integrator, name) in itertools.product((4, 6), _INTEGRATORS.items()):
        semi = Setup(case, order, points, elements).semidiscretization()
        energy, divergence = EnergyCallback(interval), DivergenceCallback(interval)
        solve(semi, (0.0, t_end), integrator, cfl=1.0, callbacks=[energy, divergence])
        label, t, change = f"order {order}, {name}", energy.history["t"], _change(energy)
        divergences.append(divergence.history["divergence"])
        curves += [Curve(_DIVERGENCE, label, t, divergences[-1]), Curve(_ENERGY, label, t, change)]
        if integrator == "crank_nicolson":
            drifts.append(change)
    findings = [
        Finding("divergence", _largest(divergences), 1e-10 if long else 1e-11),
        Finding(
            "Crank–Nicolson's relative energy change", _largest(drifts), 1e-12 if long else 1e-13
        ),
    ]
    title = (
        f"{case} case, {elements} × {elements} elements of {points} points, CFL 1, T = {t_end:g}"
    )
    return Figure(title, "t", curves, findings)


def non_sbp_energy(quick: bool) -> Figure:
    """Without the SBP property only the weak form keeps the energy."""
    curves = []
    for form in ("weak", "strong"):
        semi = Setup("periodic", 6, 12, 2, form, norm_order=4).semidiscretization()
        energy = EnergyCallback(interval=100)
        solve(semi, (0.0, 1.0), "ssprk33", dt=STEP, callbacks=energy)
        curves.append(Curve(_ENERGY, f"{form} form", energy.history["t"], _change(energy)))
    weak, strong = (float(curve.y.max()) for curve in curves)
    findings = [
        Finding("weak form's relative energy change", weak, 1e-12),
        Finding("strong form's relative energy change", strong, 1e-4, at_least=True),
    ]
    return Figure("non-SBP operator, 2 × 2 elements of 12 points, SSPRK33", "t", curves, findings)


def magnetic_error(quick: bool) -> Figure:
    """The error of Bz swings with the number of elements, under a bound of order 4."""
    counts, errors = np.arange(21, 45 if quick else 121), []
    integrator, dt = ("chebyshev", None) if quick else ("ssprk33", STEP)
    for count in counts.tolist():
        setup = Setup("cavity", 6, 12, count)
        semi = setup.semidiscretization()
        solution = solve(semi, (0.0, 0.1), integrator, dt=dt)
        errors.append(semi.errors(solution.u, setup.solution, solution.t)["l2_Bz"])
    widths, panel = 1 / counts, "L2 error of Bz"
    constants = np.array(errors) / widths**4
    coarse, fine = np.array_split(constants, 2)
    curves = [
        Curve(panel, "computed", widths, np.array(errors)),
        Curve(panel, f"{constants.max():.2g} h⁴", widths, constants.max() * widths**4),
    ]
    what = "largest error / h⁴, finer half of the meshes over coarser half"
    title = f"cavity case, order 6, 21 to {counts[-1]} elements of 12 points, {integrator}, T = 0.1"
    findings = [Finding(what, float(fine.max() / coarse.max()), 1.1)]
    return Figure(title, "element width h", curves, findings, "log")


# Each takes `quick`.
FIGURES: Mapping[str, Callable[[bool], Figure]] = {
    "invariants_periodic": functools.partial(invariants, "periodic", 5, 20),
    "invariants_cavity": functools.partial(invariants, "cavity", 5, 20),
    "invariants_coarse": functools.partial(invariants, "periodic", 2, 12),
    "invariants_long": functools.partial(invariants, "periodic", 2, 12, long=True),
    "non_sbp_energy": non_sbp_energy,
    "bz_error": magnetic_error,
}


def draw(figure: Figure, path: Path) -> None:
    from matplotlib.figure import Figure as Canvas

    panels = list(dict.fromkeys(curve.panel for curve in figure.curves))
    canvas = Canvas(figsize=(3.5 + 3.5 * len(panels), 4), layout="constrained")
    canvas.suptitle(figure.title, fontsize="medium")
    for number, panel in enumerate(panels, start=1):
        axes = canvas.add_subplot(1, len(panels), number)
        for curve in (one for one in figure.curves if one.panel == panel):
            shown = curve.y > 0  # A logarithmic axis has no place for an exact zero.
            axes.plot(curve.x[shown], curve.y[shown], linewidth=1, label=curve.label)
        axes.set(xlabel=figure.abscissa, ylabel=panel, xscale=figure.x_scale, yscale="log")
        axes.grid(alpha=0.3)
    entries = canvas.axes[0].get_legend_handles_labels()
    canvas.legend(*entries, loc="outside lower center", ncols=4, frameon=False)
    canvas.savefig(path, dpi=100)


def _change(energy: EnergyCallback) -> Floats:
    values = energy.history["energy"]
    change: Floats = np.abs(values - values[0]) / values[0]
    return change


def _largest(series: Sequence[Floats]) -> float:
    return float(np.concatenate(series).max())
