"""Equations written by users: what the interface can say, and how it answers mistakes."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

OPERATOR = sf.sbp_operator("strand", order=4, points=8)


class Sound(sf.Equation):
    boundaries = {"wall": (), "soft": ("p",)}

    def fields(self, grid):
        return {"p": sf.Field("H1"), "v": sf.Field("Hcurl")}

    def rhs(self, u, grid):
        return {"p": -sf.weak_div(u.v), "v": -sf.grad(u.p)}


def discretized(**members):
    equation = type("Mine", (Sound,), members)()
    mesh = sf.TreeMesh((0, 0), (1, 1), elements=2)
    return sf.Semidiscretization(mesh, equation, OPERATOR, boundary_conditions="wall")


def rate(semi, u):
    du = np.empty_like(u)
    semi.rhs(du, u, 0.0)
    return du


def varying(x):
    return 2 + np.sin(x[0] + 2 * x[-1])


class Pair(sf.Equation):
    """a' = sign d(b) and inertia b' = adjoint(a / medium), through public names alone."""

    def __init__(self, spaces, derivative, adjoint, boundaries):
        self.spaces, self.derivative, self.adjoint = spaces, derivative, adjoint
        self.boundaries = boundaries

    def fields(self, grid):
        stiffness = 1 / grid.coefficient(varying)
        return {
            "a": sf.Field(self.spaces[0], weight=stiffness),
            "b": sf.Field(self.spaces[1], weight=3.0),
        }

    def rhs(self, u, grid):
        flux = u.a / grid.coefficient(varying)
        return {"a": self.derivative(u.b), "b": self.adjoint(flux) / 3}


def minus(operator):
    return lambda field: -operator(field)


@pytest.mark.parametrize(
    ("built_in", "dimension", "boundary", "parts"),
    [
        (sf.MaxwellTE(varying, 3), 2, "pmc", (("Hdiv", "H1"), sf.curl, minus(sf.weak_curl))),
        (sf.MaxwellTM(3, varying), 2, "pec", (("Hdiv", "H1"), minus(sf.curl), sf.weak_curl)),
        (sf.Maxwell3D(varying, 3), 3, "pmc", (("Hdiv", "Hcurl"), sf.curl, minus(sf.weak_curl))),
        (
            sf.Acoustics(varying, lambda x: (3 * varying(x)) ** -0.5),
            2,
            "pressure_release",
            (("Hcurl", "H1"), minus(sf.grad), minus(sf.weak_div)),
        ),
    ],
)
def test_the_public_interface_gives_the_built_in_schemes(built_in, dimension, boundary, parts):
    mesh = sf.TreeMesh([0] * dimension, [1] * dimension, elements=(2, 1, 1)[:dimension])
    theirs, mine = (
        sf.Semidiscretization(mesh, equation, OPERATOR, boundary_conditions=boundary)
        for equation in (built_in, Pair(*parts, {boundary: ("b",)}))
    )
    u = mine.project(lambda x, t: {n: varying(x) ** i for i, n in enumerate(mine.fields, 1)})
    expected = rate(theirs, u)
    assert_allclose(rate(mine, u), expected, rtol=0, atol=1e-13 * np.abs(expected).max())
    assert mine.energy(u) == pytest.approx(theirs.energy(u), rel=1e-13)


@pytest.mark.parametrize(
    "factor",
    [
        lambda x: np.where(x[0] > 0.3, x[1], 2),
        lambda x: np.clip(x[0], 0.2, 0.6),
        lambda x: (x[0] >= 0.2) & (x[0] <= 0.6) | ~(x[1] < 0.8),
        lambda x: abs(x[0] - 0.3) * 2 ** x[1],
    ],
)
def test_coefficients_behave_as_arrays(factor):
    semi = discretized(rhs=lambda self, u, grid: {"p": +u.p * factor(grid.x)})
    du = rate(semi, semi.project(lambda x, t: {"p": 1}))
    assert semi.errors(du, lambda x, t: {"p": factor(x) * 1.0}, 0)["linf_p"] < 1e-13


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (lambda u, x: {"p": sf.div(u.v)}, "div needs a field in Hdiv.*use weak_div"),
        (lambda u, x: {"v": sf.grad(u.v)}, "grad needs a field in H1.*weak_grad takes.*L2"),
        (lambda u, x: {"v": sf.weak_grad(u.p)}, "weak_grad: expected a field in L2"),
        (lambda u, x: {"v": sf.grad(u.p * x[0])}, "continuous between elements"),
        (lambda u, x: {"p": u.v}, "Mine.rhs, the rate of p: expected a field in H1"),
        (lambda u, x: {"vx": u.p}, "Mine.rhs: unknown field 'vx'.*did you mean 'v'"),
        (lambda u, x: {"p": u.q}, "unknown field 'q'; valid names: p, v"),
        (lambda u, x: {"p": u.v[2]}, "has no component 2"),
        (lambda u, x: None, "Mine.rhs must return a mapping"),
        (lambda u, x: {"v": (u.p, u.p)}, "must give a field for v"),
        (lambda u, x: {"p": math.sin(u.p)}, "np.sin, not math.sin"),
        (lambda u, x: {"p": u.p * math.sin(x[0])}, "np.sin, not math.sin"),
        (lambda u, x: {"p": max(u.p, 0)}, "cannot be compared; use np.maximum"),
        (lambda u, x: {"p": u.p * (u.p == 0)}, "cannot be compared"),
        (lambda u, x: {"p": u.p if x[0] > 0.5 else 0}, "np.where rather than if"),
        (lambda u, x: {"p": np.dot(u.v, u.v)}, r"np.dot does not apply.*sum\(a \* b\)"),
        (lambda u, x: {"p": u.p * np.mean(x[0])}, "np.mean does not apply"),
        (lambda u, x: {"p": u.p * varying}, "grid.coefficient"),
        (lambda u, x: {"p": u.p * math.nan}, "must be finite, got nan"),
        (lambda u, x: {"p": u.p * sf.integral(u.p)}, "got an integral over the domain"),
        (lambda u, x: {"p": np.sin(sf.weak_div(u.v))}, "np.sin of a weak derivative"),
    ],
)
def test_a_mistake_in_the_rates_is_explained(rates, message):
    with pytest.raises((TypeError, ValueError, IndexError, AttributeError), match=message):
        discretized(rhs=lambda self, u, grid: rates(u, grid.x))


def with_p(*arguments, **options):
    return {
        "fields": lambda self, grid: {"p": sf.Field(*arguments, **options)},
        "rhs": lambda self, u, grid: {},
    }


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"rhs": lambda self, u, grid, t: {}}, r"Mine.rhs must take the arguments \(u, grid\)"),
        ({"fields": {"p": sf.Field("H1")}}, "Mine.fields must be a method"),
        ({"fields": lambda self, grid: {"p": "H1"}}, "mapping from name to Field"),
        ({"dimensions": 2}, r"Mine.dimensions must list.*got 2"),
        ({"dimensions": (1, 3)}, "needs a mesh in 1D or 3D, got 2D"),
        ({"boundaries": ["wall"]}, "Mine.boundaries must map each name"),
        ({"boundaries": {"wall": ("q",)}}, "Mine.boundaries: unknown field 'q'"),
        (with_p("H2"), "unknown space 'H2'"),
        (with_p("L2"), "p cannot be held at zero on 'soft'"),
        (with_p("H1", weight=-1), "weight of p must be finite and not negative"),
        (with_p("H1", weight=varying), "grid.coefficient"),
        ({"constraints": lambda self, u, grid: sf.curl(u.v)}, "constraints must return a mapping"),
        ({"energy": lambda self, u, grid: u.p**2}, "built from inner and integral"),
        ({"energy": lambda self, u, grid: grid.x[0] * sf.inner(u.p, u.p)}, "put it inside"),
    ],
)
def test_a_mistake_in_the_declarations_is_explained(members, message):
    def use():
        semi = discretized(**members)
        semi.energy(semi.project(None))

    with pytest.raises((TypeError, ValueError), match=message):
        use()


@pytest.mark.parametrize("integrator", ["crank_nicolson", "gauss_legendre", "chebyshev"])
def test_an_integrator_names_the_structure_that_it_lacks(integrator):
    semi = discretized(rhs=lambda self, u, grid: {"p": np.sin(u.p)})
    with pytest.raises(ValueError, match=r"needs a linear equation.*Mine"):
        sf.solve(semi, (0, 1), integrator, dt=0.1)
