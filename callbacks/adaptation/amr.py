"""`AMRCallback`: refines and coarsens a tree mesh during a run."""

import numpy as np

from sbpfdec.callbacks.adaptation import indicators
from sbpfdec.callbacks.adaptation.indicators import Indicator
from sbpfdec.callbacks.callback import Callback
from sbpfdec.callbacks.run import Run
from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.meshes.tree.forest import MAX_LEVEL
from sbpfdec.meshes.tree.tree_mesh import TreeMesh
from sbpfdec.schemes.sat.options import ShockCapturing
from sbpfdec.schemes.sat.scheme import SATScheme
from sbpfdec.schemes.sat.transfer import transferred
from sbpfdec.schemes.semidiscretization import Semidiscretization


class AMRCallback(Callback):
    """Moves each element of a `TreeMesh` toward the level that its indicator asks for.

    Args:
        indicator: "value" for the largest nodal value of `variable`, "loehner" for Löhner's
            normalised second difference, which lies between 0 and 1, or "shock" for the indicator
            of `ShockCapturing`, an instance of which sets its options. Or a function `f(u, x, t)`
            of arrays [element, node, ...], which returns a value for each element, or for each
            node, of which the largest counts.
        variable: a field's name. By default the first, or for "shock" the law's choice.
        base_level: the level where the indicator is at most `med_threshold`.
        med_level, med_threshold: the level where it is above this threshold. Without the level,
            such elements stay as they are; without the threshold, there is no middle band.
        max_level, max_threshold: the level where it is above this threshold.
        interval, dt: the schedule; by default every fifth step.
        adapt_initial_condition: whether to refine, and to sample the initial condition anew,
            until the mesh suits it.
    """

    _default_interval = 5
    call_order = 50  # after those that look at the state, before a checkpoint

    def __init__(
        self,
        indicator: Indicator = "loehner",
        variable: str | None = None,
        *,
        base_level: int,
        max_level: int,
        max_threshold: float,
        med_level: int | None = None,
        med_threshold: float | None = None,
        interval: int | None = None,
        dt: float | None = None,
        adapt_initial_condition: bool = True,
    ) -> None:
        super().__init__(interval=interval, dt=dt)
        if callable(indicator):
            checks.takes("indicator", indicator, "u", "x", "t")
        elif not isinstance(indicator, ShockCapturing):
            indicator = checks.choice("indicator", indicator, indicators.NAMES)
        if variable is not None and not isinstance(indicator, str):
            raise ValueError(
                f"variable needs a named indicator, got {variable!r} and {indicator!r}"
            )
        self.indicator, self.variable = indicator, variable
        self.base_level = checks.integer("base_level", base_level, 0)
        self.med_level = None
        if med_level is not None:
            self.med_level = checks.integer("med_level", med_level, self.base_level)
            if med_threshold is None:
                raise ValueError(f"med_level needs med_threshold, got only {med_level=!r}")
        self.max_level = checks.integer("max_level", max_level, self.med_level or self.base_level)
        if self.max_level > MAX_LEVEL:
            raise ValueError(f"max_level must be at most {MAX_LEVEL}, got {max_level!r}")
        self.med_threshold = self.max_threshold = checks.finite("max_threshold", max_threshold)
        if med_threshold is not None:
            self.med_threshold = checks.finite("med_threshold", med_threshold)
        if self.med_threshold > self.max_threshold:
            raise ValueError(
                f"med_threshold must not exceed max_threshold ({max_threshold}), "
                f"got {med_threshold}"
            )
        self.adapt_initial_condition = checks.flag(
            "adapt_initial_condition", adapt_initial_condition
        )

    def prepare_run(self, run: Run) -> None:
        semi, u = run.semi, run.u
        if self.variable is not None:
            checks.choice("field", self.variable, semi.fields)
        targets = self._targets(semi, u, run.t)
        if run.resumed or not self.adapt_initial_condition:
            return
        while (adapted := _adapted(semi, u, np.maximum(targets, _tree(semi).levels))) is not None:
            semi, u = adapted
            if not run.given_state:
                u = semi.scheme.project("initial_condition", semi.initial_condition, run.t)
            targets = self._targets(semi, u, run.t)
        if semi is not run.semi:
            run.replace(semi, u)

    def __call__(self, run: Run) -> None:
        if run.is_first or run.is_last:
            return
        if adapted := _adapted(run.semi, run.u, self._targets(run.semi, run.u, run.t)):
            run.replace(*adapted)

    def _targets(self, semi: Semidiscretization, u: Floats, t: float) -> Ints:
        levels = _tree(semi).levels
        values = indicators.indicator_values(_scheme(semi), u, t, self.indicator, self.variable)
        middle = levels if self.med_level is None else self.med_level
        targets = np.where(values > self.med_threshold, middle, self.base_level)
        return np.where(values > self.max_threshold, self.max_level, targets)


def _adapted(
    semi: Semidiscretization, u: Floats, targets: Ints
) -> tuple[Semidiscretization, Floats] | None:
    old = _tree(semi)
    mesh, origins = old.adapted(targets)
    if mesh is old or mesh.n_elements < semi.scheme.world.size:
        return None
    new = semi.with_mesh(mesh)
    changes = mesh.levels - old.levels[origins]
    return new, transferred(u, _scheme(semi), _scheme(new), origins, changes)


def _tree(semi: Semidiscretization) -> TreeMesh:
    if not isinstance(semi.mesh, TreeMesh):
        raise ValueError(f"AMRCallback needs a TreeMesh, got a {type(semi.mesh).__name__}")
    return semi.mesh


def _scheme(semi: Semidiscretization) -> SATScheme:
    if not isinstance(semi.scheme, SATScheme):
        raise ValueError(f"AMRCallback needs a conservation law, got {semi.scheme.title}")
    return semi.scheme
