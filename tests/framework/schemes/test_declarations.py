"""Slips in a user's equation that would otherwise give a wrong number in silence."""

import warnings

import numpy as np
import pytest

import sbpfdec as sf

LOBATTO = sf.sbp_operator("lobatto", degree=5)


def build(fields, rhs, d=1, initial=None, periodic=True):
    members = {
        "fields": lambda self, grid: fields(grid) if callable(fields) else fields,
        "rhs": lambda self, u, grid: rhs(u, grid),
        "boundaries": {"open": ()},
    }
    return sf.Semidiscretization(
        sf.TreeMesh([-1] * d, [1] * d, 4, periodic),
        type("Mine", (sf.Equation,), members)(),
        LOBATTO,
        initial,
        boundary_conditions=None if periodic else "open",
    )


@pytest.mark.parametrize(
    ("field", "rate", "d"),
    [
        (sf.Field("points"), lambda c: sf.weak_div(sf.vector(c)), 1),
        (sf.Field("H1", continuous=False), lambda c: sf.weak_div(sf.vector(c, c)), 2),
        (sf.Field("L2"), lambda c: sf.weak_grad(c)[0], 2),
        (sf.Field("Hcurl"), lambda c: sf.weak_grad(c[0]).values, 2),
    ],
)
def test_a_weak_derivative_needs_a_joined_field(field, rate, d):
    with pytest.raises(ValueError, match="rate of c has a weak derivative, so c must be a contin"):
        build({"c": field}, lambda u, grid: {"c": rate(u.c)}, d)


def test_no_message_recommends_a_weak_derivative_for_point_values():
    with pytest.raises(ValueError, match="div needs a field in Hdiv") as caught:
        build({"c": sf.Field("points")}, lambda u, grid: {"c": sf.div(sf.vector(u.c))})
    assert "weak_" not in str(caught.value)


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("power", [0, 1, -1])
def test_a_jump_needs_its_weight(d, power):
    def jump(grid):
        return grid.coefficient(lambda x: np.where(x[-1] > 0, 4.0, 1.0))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        build(
            lambda grid: {
                "p": sf.Field("H1", weight=2 * jump(grid) ** power),
                "v": sf.Field("Hcurl"),
            },
            lambda u, grid: {"p": -sf.weak_div(u.v) / jump(grid), "v": -sf.grad(u.p)},
            d,
        )
    assert ["weight of p" in str(one.message) for one in caught] == [True] * (power != 1)


@pytest.mark.filterwarnings("error")
def test_a_smooth_coefficient_and_one_inside_the_derivative_need_no_weight():
    def rates(u, grid):
        flux = u.v * np.where(grid.x[0] > 0, 4.0, 1.0)
        return {"p": -sf.weak_div(flux) * (2 + np.cos(np.pi * grid.x[0])), "v": -sf.grad(u.p)}

    assert build({"p": sf.Field("H1"), "v": sf.Field("Hcurl")}, rates).fields == ("p", "vx")


def test_a_missing_rate_is_reported_and_a_rate_of_zero_is_not():
    fields = {"a": sf.Field("H1"), "b": sf.Field("H1")}
    with pytest.warns(sf.SetupWarning, match="no rate for b") as caught:
        build(fields, lambda u, grid: {"a": -u.b})
    assert [one.filename for one in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        build(fields, lambda u, grid: {"a": -u.b, "b": 0})


def heated(surface):
    return build(
        {"T": sf.Field("H1")},
        lambda u, grid: {"T": sf.weak_div(sf.grad(u.T)) + (1 + grid.t) * surface(grid)},
        2,
        periodic=False,
    )


@pytest.mark.parametrize("axis", [1, 2, -1])
def test_a_surface_needs_its_own_axis(axis):
    with pytest.raises(ValueError, match=f"axis must be.*got {axis}"):
        heated(lambda grid: grid.surface("x_pos", axis))


@pytest.mark.parametrize(
    "surface",
    [
        lambda grid: grid.surface("x_pos"),
        lambda grid: grid.surface("x_pos", 0) + grid.surface("x_pos", 1),
    ],
)
def test_a_heat_flux_that_depends_on_time_is_a_source(surface):
    semi = heated(surface)
    end = sf.solve(semi, (0, 1), sf.GaussLegendre(4), dt=0.05).u
    x, w = np.polynomial.legendre.leggauss(12)
    heat = w @ semi.evaluate(end, [(a, 0.3) for a in x])["T"]
    assert heat == pytest.approx(1.5, rel=1e-4)


@pytest.mark.parametrize(
    "method", [sf.GaussLegendre(6), sf.CarpenterKennedy2N54(), sf.Symplectic(6)], ids=repr
)
def test_terms_of_time_and_position_alone_leave_an_equation_linear(method):
    def exact(x, t):
        return {"p": np.sin(np.pi * x[0] - 2 * t) + t, "vx": np.sin(t) + 0 * x[0]}

    def rates(u, grid):
        wave = np.cos(np.pi * grid.x[0] - 2 * grid.t)
        return {
            "p": -sf.weak_div(u.v) - 2 * wave + 1,
            "v": -sf.grad(u.p) + sf.vector(np.pi * wave + np.cos(grid.t)),
        }

    semi = build({"p": sf.Field("H1"), "v": sf.Field("Hcurl")}, rates, initial=exact)
    assert max(semi.errors(sf.solve(semi, (0, 1), method, dt=0.01).u, exact, 1).values()) < 2e-4


def test_time_times_a_field_is_no_source():
    semi = build({"a": sf.Field("H1")}, lambda u, grid: {"a": grid.t * u.a})
    with pytest.raises(ValueError, match="needs a linear equation"):
        sf.solve(semi, (0, 1), sf.CrankNicolson(), dt=0.1)
