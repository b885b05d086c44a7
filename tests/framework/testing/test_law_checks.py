import numpy as np
import pytest

import sbpfdec as sf
from sbpfdec import testing

LAWS = [
    sf.Advection((1.0, -0.5)),
    sf.Burgers(),
    sf.Euler(),
    sf.LinearizedEuler(),
    sf.NavierStokes(0.1),
    sf.ShallowWater(),
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
def test_the_built_in_laws_pass(law):
    testing.check_equation(law)


def changed(**methods):
    return type("Changed", (sf.Euler,), methods)()


class Elliptic(sf.ConservationLaw):
    variables = ("a", "b")

    def flux(self, u, normal):
        return normal[0] * u.b, -normal[0] * u.a

    def wave_speed(self, u, normal):
        return 1.0


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (changed(wave_speed=lambda self, u, n: np.sqrt(1.4 * u.p / u.rho)), "wave_speed gives"),
        (changed(signal_speeds=lambda self, u, n: (0.0, 1e3)), "outside signal_speeds"),
        (changed(entropy=lambda self, u: u.rho * np.log(u.p / u.rho**1.4)), "not convex"),
        (changed(entropy=lambda self, u: u @ u), "not conserved"),
        (changed(flux=lambda self, u, n: u * np.sqrt(n @ n)), "linear in the normal"),
        (Elliptic(), "not hyperbolic"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_found(law, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_equation(law)


def test_a_solution_needs_its_source():
    def decaying(x, t):
        return {"u": np.exp(-t) * np.sin(np.pi * (x[0] - t))}

    testing.check_solution(sf.Advection(1.0), decaying, sources=lambda u, x, t: -u)
    with pytest.raises(AssertionError, match="not down tenfold"):
        testing.check_solution(sf.Advection(1.0), decaying)


def test_terms_are_checked_with_their_equation():
    loss, mesh = sf.Dispersion("p", conductivity=0.5), sf.TreeMesh(0, 1, 2, periodic=True)
    testing.check_equation(sf.Acoustics(), energy="dissipated", mesh=mesh, terms=loss)
    with pytest.raises(AssertionError, match="the energy decays"):
        testing.check_equation(sf.Acoustics(), mesh=mesh, terms=loss)
