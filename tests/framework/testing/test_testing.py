"""`sbpfdec.testing` passes every built-in part, and fails broken ones for the right reason."""

import numpy as np
import pytest

import sbpfdec as sf
from sbpfdec.testing import check_equation, check_operator, check_solution

EQUATIONS = ["maxwell_te", "maxwell_tm", "maxwell_3d", "acoustics"]


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_the_finite_differences_pass(order):
    check_operator(sf.sbp_operator("strand", order=order, points=2 * order), degree=order // 2)
    check_operator(sf.sbp_operator("strand", order=order, points=41), interior_order=order)


@pytest.mark.parametrize("degree", [1, 2, 5, 16])
def test_the_spectral_elements_pass(degree):
    check_operator(sf.sbp_operator("lobatto", degree=degree), degree=degree, interior_order=degree)


def test_broken_operators_fail():
    sound = sf.sbp_operator("strand", order=4, points=21)
    x, w, d = sound.nodes, sound.weights, sound.derivative
    with pytest.raises(AssertionError, match=r"degree 2, not 3\n.*has order 4, not 6"):
        check_operator(sound, degree=3, interior_order=6)
    with pytest.raises(AssertionError, match=r"WD \+ \(WD\)\^T"):
        check_operator(sf.SBPOperator(x, np.full(21, 1 / 21), d, require_sbp=False))
    with pytest.raises(AssertionError, match="check narrow_coefficients"):
        check_operator(sf.SBPOperator(x, w, d, narrow_coefficients={}))
    check_operator(sf.SBPOperator(x, w, d))  # It offers no narrow mass.


@pytest.mark.parametrize("name", EQUATIONS)
def test_the_equations_pass(name):
    check_equation(sf.equation(name))
    check_solution(sf.equation(name), "standing_wave")


@pytest.mark.parametrize("name", EQUATIONS[:3])
def test_materials_and_losses_pass(name):
    check_equation(sf.equation(name, epsilon=lambda x: 2 + np.sin(x[0] * x[1]), mu=2))
    check_equation(sf.equation(name, conductivity=1.0), energy="dissipated")


def test_a_given_mesh_and_boundaries_pass():
    refined = sf.TreeMesh((0, 0), (1, 1), elements=2, refine=[((0, 0), (0.5, 0.5))])
    check_equation(sf.MaxwellTE(), mesh=refined)
    walls = {"x_neg": "pec", "x_pos": "pec", "y_neg": "pmc", "y_pos": "pmc"}
    check_solution(sf.MaxwellTE(), "cavity_mode", refined, boundary_conditions=walls)
    with pytest.raises(AssertionError, match="error of Bz"):
        check_solution(sf.MaxwellTE(), "cavity_mode", refined, boundary_conditions="pec")


class Sound(sf.Equation):
    dimensions = (2,)
    boundaries = {"wall": (), "soft": ("p",)}
    solutions = sf.Acoustics.solutions

    def fields(self, grid):
        return {"p": sf.Field("H1"), "v": sf.Field("Hcurl")}

    def rhs(self, u, grid):
        return {"p": -sf.weak_div(u.v), "v": -sf.grad(u.p)}

    def constraints(self, u, grid):
        return {"curl_v": sf.curl(u.v)}


def changed(**members):
    return type("Broken", (Sound,), members)()


def plus(name, term):
    def rhs(self, u, grid):
        rates = Sound.rhs(self, u, grid)
        return rates | {name: rates[name] + term(u, grid)}

    return {"rhs": rhs}


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (plus("v", lambda u, grid: 2 * sf.grad(u.p)), "energy can grow"),
        (plus("v", lambda u, grid: 1e-4 * sf.grad(u.p)), "energy can grow"),
        (plus("p", lambda u, grid: -1e-3 * u.p), "periodic: the energy decays"),
        (plus("p", lambda u, grid: -np.sin(u.p)), "periodic: the energy decays"),
        (plus("p", lambda u, grid: u.p * grid.surface(grid.boundaries, 0)), "'wall': the energy"),
        (plus("v", lambda u, grid: sf.vector(u.v[1], -u.v[0])), "constraint curl_v changes"),
        (plus("p", lambda u, grid: np.sqrt(u.p)), "not finite; give around="),
        ({"constraints": lambda self, u, grid: {"size": u.p**2}}, "constraint size changes"),
        ({"energy": lambda self, u, grid: 0 * sf.inner(u.p, u.p)}, "must be positive"),
    ],
)
def test_broken_equations_fail(members, message):
    with pytest.raises(AssertionError, match=f"(?s)Broken fails.*{message}"):
        check_equation(changed(**members))


def test_what_an_equation_does_not_claim_is_not_checked():
    check_equation(Sound())
    check_equation(changed(**plus("p", lambda u, grid: -u.p)), energy="dissipated")
    check_equation(changed(**plus("p", lambda u, grid: u.p)), energy=None)
    check_equation(changed(constraints=lambda self, u, grid: {"shifted": sf.curl(u.v) ** 2 - 1}))
    rooted = changed(**plus("p", lambda u, grid: -np.sqrt(u.p)))
    check_equation(rooted, energy="dissipated", around=lambda x, t: {"p": 1.0})


def test_a_wrong_speed_keeps_the_structure_but_misses_the_solution():
    def rhs(self, u, grid):
        return {name: 1.001 * rate for name, rate in Sound.rhs(self, u, grid).items()}

    check_solution(Sound(), "standing_wave")
    check_equation(changed(rhs=rhs))
    with pytest.raises(AssertionError, match="in 2D the error of p"):
        check_solution(changed(rhs=rhs), "standing_wave")


def test_bad_arguments():
    with pytest.raises(TypeError, match="must be an SBPOperator"):
        check_operator("strand")
    with pytest.raises(TypeError, match="such as Sound"):
        check_equation(Sound)
    with pytest.raises(ValueError, match="did you mean 'conserved'"):
        check_equation(Sound(), energy="conserve")
    with pytest.raises(TypeError, match="must be a Mesh"):
        check_equation(Sound(), mesh=(0, 1))
