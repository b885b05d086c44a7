"""Gauss–Legendre steps of any linear system, by GMRES on the stage equations."""

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.derham.coefficients import Coefficient, Tensor, values_of
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.machine.tables import LANES
from sbpfdec.operators.kernels.memory.layout import aligned_zeros
from sbpfdec.operators.kernels.program import Program, compiled
from sbpfdec.operators.kernels.schedule import Operation, Stage
from sbpfdec.schemes.fdec.repeater import Repeater
from sbpfdec.schemes.fdec.system import System
from sbpfdec.timeintegrators.implicit.gmres import TOLERANCE, Gmres, Map, NotConverged
from sbpfdec.timeintegrators.implicit.series import decay_rates, terms_needed
from sbpfdec.timeintegrators.implicit.stage_solver import (
    CALL_COST,
    SWEEP_COST,
    StageSolver,
    Tableau,
)
from sbpfdec.timeintegrators.integrator import StepInterrupted, Stepper, StepSizeCache

if TYPE_CHECKING:
    from sbpfdec.timeintegrators.implicit.factorisation import Factorisation, SparseSystem

_STEP_BITS = 32  # Steps that agree this far share a factorisation.
_LARGEST_FACTORS = 1.5e8  # entries
_SWEEPS_PER_ITERATION = 10  # and stage, counting Gram–Schmidt
_SMALL_SHIFT = 0.7


class Krylov(StageSolver):
    """Solves Z − dt a A Z = dt a rhs(u, t + c dt) for the stage values u + Z.

    In the tableau's basis and multiplied by the inverse of `a`, the equations of a passive system
    are definite in the energy's inner product, so that restarts cannot stall. At small steps they
    converge faster as they are.
    """

    def __init__(self, stepper: Stepper, tableau: Tableau) -> None:
        super().__init__(stepper, tableau)
        self._plans: StepSizeCache[tuple[Repeater, Repeater]] = StepSizeCache()
        self._to_basis = np.linalg.inv(tableau.basis)
        self._a = self._to_basis @ tableau.a @ tableau.basis
        # Every row starts on a cache line.
        self._shape = (len(tableau.b), -(-len(self.u) // LANES) * LANES)
        self._sweeps, self._is_interruptible = 0, False

    def cost(self, dt: float) -> float:
        decay = np.abs(decay_rates(dt * self.radius * self.tableau.poles)).max()
        return (min(terms_needed(float(decay), TOLERANCE), 1e15) + 4) * self._iteration_cost

    def advance(self, times: Floats, dt: float) -> None:
        rates, update = self._plans.get(dt, self._plan)
        stages, inverse, self._is_interruptible = self._stages, self._inverse(dt), len(times) == 1
        left, right = None, dt * self._a
        if not inverse and dt * self.radius * np.abs(self.tableau.poles).max() > _SMALL_SHIFT:
            left, right = np.linalg.inv(self._a).astype(float), dt * np.eye(len(stages))
        operator = functools.partial(self._apply, left, right)
        for step in times[:, None]:
            rates(step)
            stages[:, self.system.storage.offsets[-1] :] = 0  # The clocks need no solving for.
            with np.errstate(all="ignore"):  # solve reports a blow-up.
                solution = self._gmres.solve(operator, right @ self._to_basis @ stages, inverse)
                np.dot(self.tableau.basis, solution, out=stages)
                stages[:, : len(self.u)] += self.u
            update(step)
            self.stepper.evaluations += 2 * len(stages)

    def _inverse(self, dt: float) -> Map | None:
        return None

    @property
    def _iteration_cost(self) -> float:
        sweeps = _SWEEPS_PER_ITERATION * self.entries * SWEEP_COST
        return len(self.tableau.b) * (sweeps + 3 * CALL_COST) + 8 * CALL_COST

    @functools.cached_property
    def _stages(self) -> Floats:
        return aligned_zeros(math.prod(self._shape)).reshape(self._shape)

    @functools.cached_property
    def _linear(self) -> Map:
        return _by_stage(self.system.linear)

    @functools.cached_property
    def _gmres(self) -> Gmres:
        return Gmres(self.system.layout.world, self._shape, _by_stage(_mass_program(self.system)))

    def _plan(self, dt: float) -> tuple[Repeater, Repeater]:
        whole, u = self.system.whole, self.u
        rows = list(zip(self._stages, self.tableau.b * dt, self.tableau.c * dt, strict=True))
        rates = [Stage(whole, u, stage, time=time) for stage, _, time in rows]
        update = [Stage(whole, stage, u, gain, u, time=time) for stage, gain, time in rows]
        return Repeater(self.system, rates), Repeater(self.system, update)

    def _apply(self, left: Floats | None, right: Floats, target: Floats, source: Floats) -> None:
        """target = left source − right A source."""
        self.stepper.evaluations += len(source)
        self._sweeps += _SWEEPS_PER_ITERATION * len(source)
        if self._is_interruptible and self._sweeps > self.stepper.stages_per_batch:
            self._sweeps = 0
            if self.stepper.interrupted():
                raise StepInterrupted
        self._linear(self._stages, source)
        np.dot(right, self._stages, out=target)
        if left is not None:
            source = np.dot(left, source, out=self._stages)
        np.subtract(source, target, out=target)


class Factorised(Krylov):
    """With a sparse LU factorisation as the preconditioner, two iterations suffice at any step."""

    def __init__(self, stepper: Stepper, tableau: Tableau) -> None:
        super().__init__(stepper, tableau)
        self._factorisations: StepSizeCache[Factorisation] = StepSizeCache()

    def cost(self, dt: float) -> float:
        layout, stages = self.system.layout, len(self.tableau.b)
        points = layout.size(layout.nodal) ** (1 / layout.dimension)
        # Nested dissection: the fill within the elements, and that of the faces between them.
        fill = (
            2 * points,
            8 * points + 8 * math.log2(self.nodes),
            6 * points**2 + 40 * self.nodes ** (1 / 3),
        )[layout.dimension - 1]
        factors: float = self.nodes * fill * max(1, len(self.system.rates) / 2.5) ** 2 * stages
        if layout.world.size > 1 or factors > _LARGEST_FACTORS:
            return math.inf
        # Two solves, and the factorisation as if it served a hundred steps.
        return float(factors * (2 + fill / 100) + 6 * self._iteration_cost)

    @functools.cached_property
    def _sparse(self) -> "SparseSystem":
        from sbpfdec.timeintegrators.implicit.factorisation import SparseSystem

        return SparseSystem(self.system)

    def _inverse(self, dt: float) -> Map:
        from sbpfdec.timeintegrators.implicit.factorisation import Factorisation

        fraction, exponent = math.frexp(dt)
        rounded = math.ldexp(round(fraction * 2**_STEP_BITS), exponent - _STEP_BITS)
        try:
            return self._factorisations.get(
                rounded, lambda step: Factorisation(self._sparse, self.tableau, step)
            )
        except RuntimeError as error:
            raise NotConverged(f"their matrix has no LU factors: {error}") from None


def _by_stage(program: Program) -> Map:
    operation = Operation(program)

    def apply(targets: Floats, sources: Floats) -> None:
        for target, source in zip(targets, sources, strict=True):
            operation(target, source)

    return apply


def _mass_program(system: System) -> Program:
    """Each element's mass matrices, with the fields' weights wherever those are positive."""
    outputs: dict[int, ex.Node] = {}
    for name, field in system.fields.items():
        weight = field.weight
        if not isinstance(weight, Tensor):
            values = np.abs(values_of(weight))
            largest = system.layout.world.max(float(values.max())) or 1.0
            weight = Coefficient(np.where(values > 0, values, largest))
        outputs |= zip(system.indices[name], system.model.with_mass(name, weight), strict=True)
    return Program(system.layout, compiled(system.storage, system.storage, outputs))
