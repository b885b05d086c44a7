"""Complex fields, as pairs of real ones that only the joins across periodic sides mix."""

import functools
from dataclasses import replace

import numpy as np

from sbpfdec.core.arguments import point
from sbpfdec.equations.boundaries.prescribed import Prescribed
from sbpfdec.equations.fields import State
from sbpfdec.equations.incidence.synthesis import Response
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.operators.derham.coefficients import Weight
from sbpfdec.operators.derham.forms import Form, Integral
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.memory.joins import Component, with_phases
from sbpfdec.schemes.fdec.model import Model

_SUFFIX = "_imag"


def checked_wavevector(name: str, given: object, mesh: Mesh) -> tuple[float, ...]:
    """A wavevector that lies along the mesh's periods."""
    wavevector = point(name, given)
    if len(wavevector) != mesh.dimension:
        raise ValueError(f"{name} must have {mesh.dimension} component(s), got {given!r}")
    across = wavevector - np.linalg.pinv(mesh.periods) @ (mesh.periods @ wavevector)
    if not mesh.periods.any() or np.abs(across).max() > 1e-12 * np.abs(wavevector).max():
        axis = "xyz"[np.abs(across).argmax()]
        raise ValueError(
            f"{name} must lie along periodic sides, but the mesh is not periodic in {axis}, "
            f"got {given!r}"
        )
    return wavevector


class BlochModel(Model):
    """The fields of `real`, and then their imaginary parts, whose names end in "_imag"."""

    def __init__(self, real: Model) -> None:
        vars(self).update(vars(real))
        self.real = real
        if not ex.is_linear(node for rate in real.rates.values() for node in rate.nodes):
            raise ValueError(f"bloch needs a linear equation, but {real.title} is not")
        for side, condition in real.problem.conditions.items():
            if isinstance(condition, Prescribed):
                raise ValueError(
                    f"bloch makes the fields complex, but Prescribed data are real, got some on "
                    f"{side}; use a source, whose amplitude may be a complex function"
                )
        count = len(real.names)
        self._amplitudes: dict[ex.Amplitudes, ex.Amplitudes] = {}
        self._twins: dict[ex.Node, ex.Node] = {}
        self.names = real.names + [name + _SUFFIX for name in real.names]
        self.auxiliary = real.auxiliary | {index + count for index in real.auxiliary}
        self.unrated = real.unrated + [name + _SUFFIX for name in real.unrated]
        self.fields = real.fields | {name + _SUFFIX: one for name, one in real.fields.items()}
        self.indices = real.indices | {
            name + _SUFFIX: range(one.start + count, one.stop + count)
            for name, one in real.indices.items()
        }
        self.rates = real.rates | {n + _SUFFIX: self._form(f) for n, f in real.rates.items()}
        self.state = State(
            {**real.state, **{n + _SUFFIX: self._form(f) for n, f in real.state.items()}}
        )

    @property
    def real_model(self) -> Model:
        return self.real

    def imaginary(self, node: ex.Node) -> ex.Node:
        """The same expression in the imaginary parts."""
        if node not in self._twins:
            self._twins[node] = self._twin(node)
        return self._twins[node]

    @functools.cached_property
    def constraints(self) -> dict[str, Form]:
        real = self.real.constraints
        if not all(form.is_conforming or form.space == "L2" for form in real.values()):
            raise ValueError(f"bloch needs constraints without weak derivatives in {self.title}")
        return real | {name + _SUFFIX: self._form(form) for name, form in real.items()}

    @functools.cached_property
    def observables(self) -> dict[str, Form]:
        return self.real.observables

    def energy(self) -> Integral:
        return self._doubled(self.real.energy())

    def squared_norm(self) -> Integral:
        return self._doubled(self.real.squared_norm())

    def with_mass(self, name: str, weight: Weight | None = None) -> list[ex.Node]:
        if name in self.real.fields:
            return self.real.with_mass(name, weight)
        return list(map(self.imaginary, self.real.with_mass(name.removesuffix(_SUFFIX), weight)))

    def components(self) -> list[Component]:
        return with_phases(self.layout, self.real.components())

    def _doubled(self, integral: Integral) -> Integral:
        return integral + Integral([self.imaginary(node) for node in integral.summands])

    def _form(self, form: Form) -> Form:
        nodes = [self.imaginary(node) for node in form.nodes]
        return Form(self.layout, form.space, nodes, form.is_conforming)

    def _twin(self, node: ex.Node) -> ex.Node:
        if isinstance(node, ex.Unknown):
            return ex.Unknown(node.kinds, node.index + len(self.real.names))
        if isinstance(node, ex.Signal):
            if isinstance(response := node.amplitudes.at, Response):
                twin = replace(node.amplitudes, at=replace(response, is_imaginary=True))
                return replace(node, amplitudes=self._amplitudes.setdefault(node.amplitudes, twin))
            return self.excitation.imaginary.get(node) or replace(
                node, profiles=node.profiles * 0.0
            )
        parts = tuple(map(self.imaginary, node.children))
        if isinstance(node, ex.Map):
            return replace(node, argument=parts[0])
        if isinstance(node, ex.Pointwise):
            return replace(node, arguments=parts)
        return ex.Sum(node.kinds, parts) if isinstance(node, ex.Sum) else node
