"""SBP-SAT as a `Scheme`."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from sbpfdec.core.arrays import Coordinates, Floats
from sbpfdec.core.warnings import warn
from sbpfdec.equations.equation import FieldFunction
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.operators.kernels.codegen.symbols import Symbol
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.ownership import per_thread
from sbpfdec.schemes.field_functions import called
from sbpfdec.schemes.sat.layout import SeparateLayout
from sbpfdec.schemes.sat.model import Model, Setup
from sbpfdec.schemes.sat.observables import observables
from sbpfdec.schemes.sat.sweeps import Sweeps
from sbpfdec.schemes.scheme import Scheme, Update

_LONGEST_STABLE_DECAY = 4.7  # the step times a rate of decay, beyond every built-in explicit method
_TINY = 1e-100  # a step so short that the derivative by a complex step is exact


class SATScheme(Scheme):
    """The state holds every element's own nodal values of the conserved variables."""

    layout: SeparateLayout
    step_follows_state = True

    def __init__(self, model: Model, layout: SeparateLayout, has_warned: bool = False) -> None:
        names = model.law.variables.components
        storage = Storage(layout, [Component(layout.nodal, shared=False) for _ in names])
        super().__init__(model.law.title, storage, names)
        self.model = model
        self._stage_fault: str | None = None
        self._has_warned = has_warned

    @classmethod
    def build(cls, setup: Setup, layout: SeparateLayout) -> "SATScheme":
        """The scheme with its kernels written, so that a mistake in a function shows at once."""
        for operator in layout.operators:
            if not operator.is_sbp:
                raise ValueError(f"a conservation law needs an SBP operator, got {operator!r}")
        scheme = cls(Model(setup, layout.dimension), layout)
        scheme.sweeps.prepare()
        _ = scheme.observables
        return scheme

    @per_thread
    def sweeps(self) -> Sweeps:
        return Sweeps(self.model, self.layout)

    @functools.cached_property
    def observables(self) -> Mapping[str, Node]:
        return observables(self.model.law, self.storage)

    def with_mesh(self, mesh: Mesh) -> "SATScheme":
        old = self.layout
        if mesh.dimension != old.dimension or mesh.sides != old.mesh.sides:
            raise ValueError(
                f"mesh must have the dimension and sides of {old.mesh!r}, got {mesh!r}"
            )
        layout = SeparateLayout(mesh, old.operators, old.form, old.mass, old.world)
        return SATScheme(self.model, layout, self._has_warned)

    def summary(self) -> str:
        return self.model.summary()

    def project(self, name: str, f: FieldFunction | None, t: float) -> Floats:
        """Point values. In 1D an element's ends move inward by the least amount, as in Trixi.jl, so
        that a jump on a face is read on the element's own side."""
        u = self.storage.zeros()
        if f is None:
            return u
        for slots in self.layout.chunks(len(self.components)):
            x = self.layout.positions(slots)
            if len(x) == 1:
                x = (np.array(x[0]),)
                x[0][:, [0, -1]] = np.nextafter(x[0][:, [0, -1]], x[0][:, [-1, 0]])
            for index, values in enumerate(self.model.law.state_at(name, called(name, f, x, t), x)):
                self.storage.write(u, index, slots, values)
        self._warn_of_a_high_threshold(name, u)
        return u

    def _warn_of_a_high_threshold(self, name: str, u: Floats) -> None:
        law, limiter = self.model.law, self.model.limiter
        if limiter is None:
            return
        for quantity in law.positive:
            parts = (law.evaluated([law.formulas[quantity]], one) for _, one in self._states(u))
            largest = self.world.max(max((float(part.max()) for part in parts), default=0.0))
            if 0 < largest < 100 * limiter.threshold:
                warn(
                    f"{name}: {_WORDS.get(quantity, quantity)} is at most {largest:.3g}, so "
                    f"{limiter!r} would flatten much of the flow; give it a lower threshold"
                )

    def sampled_fields(
        self, name: str, f: FieldFunction, x: Coordinates, t: float
    ) -> dict[str, Floats]:
        law = self.model.law
        state = law.state_at(name, called(name, f, x, t), x)
        return dict(
            zip(law.formulas, law.evaluated(list(law.formulas.values()), state), strict=True)
        )

    def rhs(self, du: Floats, u: Floats, t: float) -> None:
        self.evaluations += 1
        self._stage(Update(u, du, 1.0, 0.0), float(t))

    def repeater(self, updates: Sequence[Update]) -> Callable[[Floats], None]:
        def repeat(times: Floats) -> None:
            for t in times.tolist():
                for update in updates:
                    self._stage(update, t + update.time)
                    self.limit(update.target)

        return repeat

    def limit(self, u: Floats) -> None:
        if self.model.limiter:
            self.sweeps.limit(target=u)

    def spectral_radius(self, u: Floats, t: float) -> float:
        _, waves, diffusion = self.sweeps.rates(u)
        # Within a step, a jump may break up into waves that are twice as fast as any before.
        margin = 2 if self.model.shocks or self.model.limiter else 1
        return self.world.max(float((margin * waves + diffusion).max()))

    def cfl_step(self, cfl: float, u: Floats, t: float) -> float:
        """Trixi.jl's step, which takes no account of diffusion."""
        rate, _, diffusion = self.world.max(self.sweeps.rates(u).max(axis=1)).tolist()
        step = cfl / rate if rate else math.inf
        if diffusion and step * diffusion > _LONGEST_STABLE_DECAY and not self._has_warned:
            self._has_warned = True
            warn(
                f"cfl = {cfl:g} gives the step {step:.3g}, but diffusion allows only about "
                f"{_LONGEST_STABLE_DECAY / diffusion:.3g}; leave out cfl, or give rtol and atol"
            )
        return step

    def find_invalid(self, u: Floats) -> str | None:
        """If a stage went wrong first, it tells more than the NaNs that have spread from there."""
        sweeps, earlier, self._stage_fault = self.sweeps, self._stage_fault, None
        sweeps.flag[0] = 0
        sweeps.check(source=u)
        is_invalid, sweeps.flag[0] = bool(sweeps.flag[0]), 0
        if not self.world.any(is_invalid):
            return None
        found = self.world.allgather((earlier, self._fault(u) if is_invalid else None))
        return str(next(text for texts in zip(*found, strict=True) for text in texts if text))

    def energy(self, u: Floats, t: float = 0.0) -> float:
        law = self.model.law
        return float(self._integrals([law.law.energy(law.unknowns)], u)[0])

    def conserved_totals(self, u: Floats) -> dict[str, float]:
        law = self.model.law
        totals = enumerate(self._integrals(list(law.unknowns), u).tolist())
        return {self.components[i]: total for i, total in totals if i not in law.fixed}

    def entropy_budget(self, u: Floats, t: float) -> dict[str, float]:
        law = self.model.law
        if not law.has_entropy:
            return {}
        du = self.storage.zeros()
        self._stage(Update(u, du, 1.0, 0.0), t)
        (total,) = self._integrals([law.law.entropy(law.unknowns)], u, du)
        return {"entropy": float(total.real), "entropy_rate": float(total.imag / _TINY)}

    @property
    def constraint_names(self) -> tuple[str, ...]:
        return tuple(f"div {name}" for name in self.model.law.divergence_free)

    def constraints(self, u: Floats) -> dict[str, float]:
        law, layout = self.model.law, self.layout
        largest = np.zeros(len(law.divergence_free))
        for slots, state in self._states(u) if law.divergence_free else ():
            for i, name in enumerate(law.divergence_free):
                vector = law.evaluated(list(law.unknowns[name]), state)
                largest[i] = np.maximum(largest[i], np.abs(layout.divergence(vector, slots)).max())
        return dict(zip(self.constraint_names, self.world.max(largest).tolist(), strict=True))

    def _stage(self, update: Update, t: float) -> None:
        sweeps = self.sweeps
        sweeps.stage(update, t)
        if sweeps.flag[0]:
            sweeps.flag[0] = 0
            self._stage_fault = self._stage_fault or self._fault(update.source)

    def _fault(self, u: Floats) -> str | None:
        """The worst value on this rank: of the first positive quantity that is not, or a NaN."""
        law = self.model.law
        for name in (*law.positive, *self.components):
            found = []
            for slots, state in self._states(u):
                (values,) = law.evaluated([law.formulas[name]], state)
                is_bad = values <= 0 if name in law.positive else ~np.isfinite(values)
                if is_bad.any():
                    worst = values[is_bad].argmin()
                    place = self.layout.position_array(slots)[:, is_bad][:, worst]
                    found.append((values[is_bad][worst], ", ".join(f"{x:.6g}" for x in place)))
            if found:
                value, where = min(found)
                return f"{_WORDS.get(name, name)} is {value:.4g} at x = ({where})"
        return "the state is too large to go on"

    def _states(self, u: Floats) -> Iterator[tuple[slice, Floats]]:
        for slots in self.layout.chunks(len(self.components)):
            yield (
                slots,
                np.array([self.storage.read(u, i, slots) for i in range(len(self.components))]),
            )

    def _integrals(self, formulas: Sequence[Symbol], u: Floats, du: Floats | None = None) -> Floats:
        """With `du`, their rates of change come along as imaginary parts."""
        totals = np.zeros(len(formulas), float if du is None else complex)
        rates = None if du is None else self._states(du)
        for slots, state in self._states(u):
            point = state if rates is None else state + 1j * _TINY * next(rates)[1]
            values = self.model.law.evaluated(formulas, point) * self.layout.quadrature(slots)
            totals += values.reshape(len(formulas), -1).sum(axis=1)
        return self.world.sum(totals)


_WORDS = {"rho": "the density", "p": "the pressure", "h": "the depth"}
