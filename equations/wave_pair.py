"""An equation's `Wave` on a grid: its spaces, its derivative and its speed."""

import functools

import numpy as np

from sbpfdec.core import checks
from sbpfdec.equations.equation import Equation, Wave
from sbpfdec.equations.fields import State
from sbpfdec.equations.grid import Grid
from sbpfdec.operators.derham.calculus import derivative, derivatives, intercepted
from sbpfdec.operators.derham.coefficients import Coefficient, Tensor, diagonal, entry
from sbpfdec.operators.derham.forms import Form
from sbpfdec.operators.kernels import expression as ex


def declared_wave(equation: Equation, user: str) -> Wave:
    """The equation's wave, which `user` cannot do without."""
    if not isinstance(equation.wave, Wave):
        raise ValueError(
            f"{user} needs an equation that names the two fields of its waves, but "
            f"{type(equation).__name__} does not; give it an attribute such as "
            "wave = Wave(strong='v', weak='p')"
        )
    return equation.wave


class WavePair:
    """Attributes:
    strong, weak: the fields' names.
    strong_space, weak_space: their spaces.
    name, adjoint: those of the derivatives in the strong and the weak field's rate.
    derivative, terms: the former, and its terms as (strong component, weak component, axis, sign).
    """

    def __init__(self, equation: Equation, grid: Grid, user: str) -> None:
        wave = declared_wave(equation, user)
        self._grid, self._user, self._title = grid, user, type(equation).__name__
        self.strong, self.weak = (
            checks.choice(f"field in {self._title}.wave", name, grid.fields)
            for name in (wave.strong, wave.weak)
        )
        self.traces = wave.traces or (self.strong, self.weak)
        self.strong_space, self.weak_space = (
            grid.fields[name].space for name in (self.strong, self.weak)
        )
        self.name = "curl" if self.strong_space == "Hdiv" and grid.dimension > 1 else "grad"
        self.adjoint = {"curl": "weak_curl", "grad": "weak_div"}[self.name]
        self.derivative = derivatives(self.name, grid.dimension)[0]
        source, target, self.terms = self.derivative
        if (source, target) != (self.weak_space, self.strong_space):
            raise ValueError(
                f"{self._title}.wave must name a strong field in Hcurl or Hdiv and a weak one that "
                f"grad or curl takes there, got {self.strong} in {self.strong_space} and "
                f"{self.weak} in {self.weak_space}"
            )
        self._speed = None if wave.speed is None else grid.coefficient(wave.speed, "Wave speed")

    def speeds(self, axis: int) -> Tensor:
        """The speed of each weak component's waves along `axis`, and 0 if it has none."""
        entries = [Coefficient(0.0)] * (1 + max(weak for _, weak, _, _ in self.terms))
        for strong, weak, along, _ in self.terms:
            if along == axis:
                entries[weak] = self._speed or Coefficient(
                    np.sqrt(
                        entry(self._grid.fields[self.strong].weight, strong, strong)
                        / entry(self._grid.fields[self.weak].weight, weak, weak)
                    )
                )
        return diagonal(entries)

    @functools.cached_property
    def fastest(self) -> Coefficient:
        """The largest speed along any axis."""
        tensors = [self.speeds(axis) for axis in range(self._grid.dimension)]
        speeds = (tensor[i, i].array for tensor in tensors for i in range(len(tensor)))
        return Coefficient(functools.reduce(np.maximum, speeds))

    def require(self, name: str, argument: Form, earlier: Form | None) -> None:
        """Refuse a derivative that is not the wave's own, or that was taken of another field."""
        is_own = name == self.adjoint or (name == self.name and argument.space == self.weak_space)
        if not is_own or (earlier is not None and earlier.nodes != argument.nodes):
            raise ValueError(
                f"{self._user} needs rates whose only derivatives are one {self.name} of "
                f"{self.weak} and one {self.adjoint}, but {self._title} has "
                f"{'a second' if is_own else 'a'} {name} of {argument!r}"
            )

    def check_speed(self, strong_rate: Form, weak_rate: Form, u: State) -> None:
        """Refuse a default speed that the rates contradict, since the weights need not tell it."""
        if self._speed is not None:
            return
        strong, weak = (self._grid.fields[name].weight for name in (self.strong, self.weak))
        with intercepted(None):
            implied_strong = derivative(self.name, u[self.weak])
            implied_weak = derivative(self.adjoint, u[self.strong] * strong) / weak
        implied, found = (
            self._gain(one, u[self.weak]) * self._gain(other, u[self.strong])
            for one, other in ((implied_strong, implied_weak), (strong_rate, weak_rate))
        )
        if found and implied and abs(found / implied - 1) > 0.02:
            raise ValueError(
                f"{self._user} needs the speed of {self._title}'s waves, and its rates are "
                f"{(found / implied) ** 0.5:.3g} times as fast as its fields' weights imply; give "
                "Wave(..., speed=), as a number or a function of x"
            )

    def _gain(self, rate: Form, field: Form) -> float:
        """A bound on what the derivatives in `rate` make of `field`."""
        layout, done = rate.layout, dict[ex.Node, dict[int, np.ndarray]]()
        largest = 0.0
        for whole, local in zip(rate.nodes, without_derivatives(rate).nodes, strict=True):
            bounds, spare = (ex.norms(layout, node, done) for node in (whole, local))
            for index in ex.unknowns(field.nodes) & bounds.keys():
                largest = max(largest, float(np.max(bounds[index] - spare.get(index, 0.0))))
        return layout.world.max(largest)


def without_derivatives(rate: Form) -> Form:
    """The terms of a rate that act at each point on their own."""

    def local(node: ex.Node) -> ex.Node | None:
        factors = node.factors if isinstance(node, ex.Map) else ()
        return ex.zero(node.kinds) if any({"diff", "diff_t"} & set(f) for f in factors) else None

    return Form(
        rate.layout, rate.space, [ex.substituted(rate.layout, n, local) for n in rate.nodes]
    )
