"""Conduction and poles, as polarisations that each element keeps for itself."""

from collections.abc import Sequence
from typing import NamedTuple

from sbpfdec.equations.equation import Field, State
from sbpfdec.operators.derham.calculus import inner
from sbpfdec.operators.derham.coefficients import Coefficient
from sbpfdec.operators.derham.forms import POINTS, Form, Integral
from sbpfdec.operators.kernels import expression as ex


class Oscillator(NamedTuple):
    """P = coupling · p, with p'' + gamma p' + omega² p = coupling · E.

    Sharing the strength between the two leaves an energy that needs no division by it.
    """

    coupling: Coefficient
    omega: float
    gamma: float


class Dispersion:
    """The part of D that does not follow E at once.

    Where D is the state it is the total, so that its divergence is kept, and E comes from D − P.
    Where E is the state, P' is a current in its rate.
    """

    def __init__(
        self,
        space: str,
        dimension: int,
        conductivity: Coefficient,
        oscillators: Sequence[Oscillator],
    ) -> None:
        """`space` is that of D if D is the state, and otherwise that of E."""
        self._conductivity = conductivity
        self._oscillators = {f"pole{k}": one for k, one in enumerate(oscillators) if one.coupling}
        factors = [conductivity, *(one.coupling for one in oscillators)]
        self.is_present, holds_total = any(factors), space != "H1"
        # In D's own space P costs less and feels the narrow mass, but it cannot follow a jump.
        self.at_points = holds_total and any(ex.varies_in_elements(f.array) for f in factors)
        names = ["conduction_P"] if conductivity and holds_total else []
        for name, one in self._oscillators.items():
            names += [f"{name}_J", f"{name}_P"] if one.omega or holds_total else [f"{name}_J"]
        self.fields = {
            name: Field(POINTS, [name + axis for axis in "xyz"[:dimension]])
            if self.at_points
            else Field(space, continuous=False)
            for name in names
        }

    def polarization(self, u: State) -> Form:
        terms = [u[f"{name}_P"] * one.coupling for name, one in self._oscillators.items()]
        return _total([u.conduction_P, *terms] if self._conductivity else terms)

    def current(self, u: State, electric: Form) -> Form:
        terms = [u[f"{name}_J"] * one.coupling for name, one in self._oscillators.items()]
        return _total([electric * self._conductivity, *terms])

    def rates(self, u: State, electric: Form) -> dict[str, Form]:
        rates = {"conduction_P": electric * self._conductivity}
        for name, one in self._oscillators.items():
            current = rates[f"{name}_P"] = u[f"{name}_J"]
            rates[f"{name}_J"] = electric * one.coupling - current * one.gamma
            if one.omega:
                rates[f"{name}_J"] -= u[f"{name}_P"] * one.omega**2
        return {name: rates[name] for name in self.fields}

    def squares(self, u: State) -> list[Integral]:
        """Twice the oscillators' kinetic and potential energies."""
        terms = []
        for name, one in self._oscillators.items():
            terms.append(inner(u[f"{name}_J"], u[f"{name}_J"]))
            if one.omega:
                terms.append(inner(u[f"{name}_P"], u[f"{name}_P"]) * one.omega**2)
        return terms


def _total(terms: Sequence[Form]) -> Form:
    return sum(terms[1:], start=terms[0])
