"""Users' equations and terms with the parts for waves: layers, sides, plane waves and poles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

LOBATTO = sf.sbp_operator("lobatto", degree=6)
FLAT = sf.sbp_operator("lobatto", degree=1)


class KleinGordon(sf.Equation):
    """The tutorial's equation; `wave` is the one line that it gains."""

    dimensions = (1, 2)
    boundaries = {"free": (), "fixed": ("phi", "q")}
    wave = sf.Wave(strong="s", weak="q")

    def __init__(self, mass=1.0):
        self.mass = mass

    def fields(self, grid):
        return {
            "phi": sf.Field("H1", weight=self.mass**2),
            "q": sf.Field("H1"),
            "s": sf.Field("Hcurl"),
        }

    def rhs(self, u, grid):
        return {"phi": u.q, "s": sf.grad(u.q), "q": sf.weak_div(u.s) - self.mass**2 * u.phi}

    def constraints(self, u, grid):
        return {"curl_s": sf.curl(u.s)} if grid.dimension > 1 else {}


class Kerr(sf.Term):
    """E = D − χ |D|² D, which is D = E + χ |E|² E to first order in χ."""

    def __init__(self, chi):
        self.chi = chi

    def view(self, u, grid):
        return {"D": u.D.plus_values(-self.chi * sum(u.D * u.D) * u.D)}


class KerrTM(sf.MaxwellTM):
    """(1 + 3χ E²) ∂t E = curl H."""

    def rhs(self, u, grid):
        rates = dict(super().rhs(u, grid))
        return rates | {"Ez": rates["Ez"] / (1 + 0.3 * u.Ez**2)}


def burst(name, amplitude):
    def fields(x, t):
        squared = 6 * ((x[0] - 0.1) ** 2 + x[1] ** 2)
        return {name: amplitude * (1 - squared) * np.exp(-squared)}

    return fields


@pytest.mark.parametrize(
    ("equation", "terms", "field", "wall"),
    [
        (KleinGordon(2.0), [], "q", "free"),
        (sf.MaxwellTE(), [Kerr(0.1)], "Bz", "pec"),
        (KerrTM(), [], "Ez", "pmc"),
    ],
    ids=["Klein-Gordon", "Kerr as a term", "Kerr as an equation"],
)
def test_the_echo_of_a_layer_is_below_60_db(equation, terms, field, wall):
    points = [(1.3, 0.0), (1.3, 1.3), (-0.4, 1.2)]

    def record(half, condition, equation=equation, terms=terms):
        semi = sf.Semidiscretization(
            sf.TreeMesh((-half, -half), (half, half), round(4 * half)),
            equation,
            sf.sbp_operator("lobatto", degree=8),
            burst(field, 1.0),
            boundary_conditions=condition,
            terms=terms,
        )
        probes = sf.TimeSeriesCallback(points, field, dt=0.1, output_directory=None)
        end = sf.solve(semi, (0, 6), dt=0.02, callbacks=probes)
        assert semi.divergence(end.u) < 1e-11
        return np.array([probes.history[f"{field}_{k}"] for k in range(len(points))])

    free = record(4.5, wall)
    peak = abs(free).max()
    assert abs(record(2.5, sf.PML(1.0)) - free).max() < 1e-3 * peak
    assert abs(record(2.5, wall) - free).max() > 0.3 * peak
    if field != "q":
        linear = sf.MaxwellTE() if terms else sf.MaxwellTM()
        assert abs(record(2.5, sf.PML(1.0), linear, []) - free).max() > 5e-3 * peak


class Fast(sf.Equation):
    """Waves of speed 2, with weights that do not tell it."""

    def __init__(self, speed=None):
        self.wave = sf.Wave("s", "q", speed)

    def fields(self, grid):
        return {"q": sf.Field("H1"), "s": sf.Field("Hcurl")}

    def rhs(self, u, grid):
        return {"s": -2 * sf.grad(u.q), "q": -2 * sf.weak_div(u.s)}


@pytest.mark.parametrize("side", ["absorbing", sf.PML(1.0), sf.Absorber(1.5)], ids=str)
@pytest.mark.parametrize("direction", ["+x", "-x"])
def test_a_plane_wave_leaves_its_plane_one_way(side, direction):
    pulse, sign = sf.GaussianPulse(1.0, 0.5), int(direction[0] + "1")
    semi = sf.Semidiscretization(
        sf.TreeMesh(-3, 3, 16),
        Fast(2.0),
        LOBATTO,
        boundary_conditions=side,
        sources=sf.PlaneWave(0.0, direction, pulse, amplitude=3),
    )
    probes = sf.TimeSeriesCallback([sign, -sign], "q", output_directory=None)
    sf.solve(semi, (0, 11), callbacks=probes, dt=0.01)
    assert_allclose(probes.history["q_0"], 3 * pulse(probes.history["t"] - 0.5), atol=1e-3)
    assert abs(probes.history["q_1"]).max() < 1e-3


class OwnMaxwell(sf.Equation):
    wave = sf.Wave("D", "H")

    def fields(self, grid):
        return {"D": sf.Field("Hdiv"), "H": sf.Field("Hcurl")}

    def rhs(self, u, grid):
        return {"D": sf.curl(u.H), "H": -sf.weak_curl(u.D)}


def test_a_plane_wave_of_a_vector_has_its_polarization():
    pulse = sf.GaussianPulse(0.5, 0.6)
    semi = sf.Semidiscretization(
        sf.TreeMesh((0, -2, 0), (1, 2, 1), (1, 8, 1), (True, False, True)),
        OwnMaxwell(),
        [FLAT, LOBATTO, FLAT],
        boundary_conditions="absorbing",
        sources=sf.PlaneWave(0.0, "-y", pulse, polarization=(3, 0, 4)),
    )
    fields = semi.evaluate(sf.solve(semi, (0, 6), dt=0.01).u, [(0.5, -1, 0.5), (0.5, 1, 0.5)])
    for name, share in ("Hx", 0.6), ("Hz", 0.8):
        assert_allclose(fields[name], [share * pulse(5.0), 0], atol=1e-4)


def travelling(x, t):
    phase = 2 * x[0] + x[1] - 3 * t
    return {
        "phi": np.sin(phase),
        "q": -3 * np.cos(phase),
        "sx": 2 * np.cos(phase),
        "sy": np.cos(phase),
    }


@pytest.mark.parametrize("field", ["q", "s"])
def test_prescribed_sides_of_a_users_equation(field):
    semi = sf.Semidiscretization(
        sf.TreeMesh((0, 0), (1, 1), 2),
        KleinGordon(2.0),
        LOBATTO,
        travelling,
        boundary_conditions=sf.Prescribed(field, travelling),
    )
    assert max(semi.errors(sf.solve(semi, (0, 1), dt=0.005).u, travelling, 1).values()) < 1e-5


@pytest.mark.parametrize("field", ["q", "s"])
def test_poles_and_conductivity_in_a_users_equation(field):
    pole, sigma = sf.Lorentz(1.5, omega=9, gamma=0.4), 0.3
    semi = sf.Semidiscretization(
        sf.TreeMesh(0, 1, 2, periodic=True),
        Fast(2.0),
        LOBATTO,
        terms=sf.Dispersion(field, sigma, pole),
    )
    (omega,) = sf.eigenmodes(semi, 1, near=6.3).frequencies
    epsilon = 1 + 1j * sigma / omega + pole.susceptibility(omega)
    assert omega**2 * epsilon == pytest.approx((4 * np.pi) ** 2, rel=1e-5)


def build(equation, condition, **options):
    mesh = sf.TreeMesh((0, 0), (4, 4), 4)
    return sf.Semidiscretization(mesh, equation, LOBATTO, boundary_conditions=condition, **options)


@pytest.mark.parametrize("condition", [sf.PML(1), sf.Absorber(1), "absorbing"], ids=str)
def test_a_speed_that_the_weights_do_not_give_must_be_stated(condition):
    with pytest.raises(ValueError, match=r"2 times as fast.*speed="):
        build(Fast(), condition)


@pytest.mark.parametrize(
    "condition", [sf.PML(1), sf.Absorber(1), sf.Prescribed("q", travelling)], ids=str
)
def test_an_equation_without_a_wave_is_told_what_to_add(condition):
    with pytest.raises(ValueError, match=r"wave = Wave\("):
        build(type("Plain", (KleinGordon,), {"wave": None})(), condition)


def test_a_layer_refuses_further_derivatives():
    class Viscous(KleinGordon):
        def rhs(self, u, grid):
            rates = super().rhs(u, grid)
            return rates | {"q": rates["q"] + 0.1 * sf.weak_div(sf.grad(u.q))}

    with pytest.raises(ValueError, match=r"PML needs.*a second weak_div"):
        build(Viscous(), sf.PML(1))


class Relaxation(sf.Term):
    """A memory m' = q − m, which pulls on q inside a region."""

    def fields(self, grid):
        return {"memory": sf.Field("points")}

    def rates(self, u, grid):
        inside = grid.x[0] < 1
        return {"memory": u.q * inside - u.memory, "q": -u.memory * inside}

    def energy(self, u, grid):
        return sf.inner(u.memory, u.memory) / 2


def test_a_term_with_a_field_of_its_own():
    semi = sf.Semidiscretization(
        sf.TreeMesh(0, 1, periodic=True),
        Fast(2.0),
        LOBATTO,
        lambda x, t: {"q": 1},
        terms=Relaxation(),
    )
    end, w = sf.solve(semi, (0, 2), dt=0.01).u, 0.75**0.5
    q = np.exp(-1) * (np.cos(2 * w) + np.sin(2 * w) / (2 * w))
    memory = np.exp(-1) * np.sin(2 * w) / w
    assert semi.evaluate(end, [0.3])["q"][0] == pytest.approx(q, rel=1e-8)
    assert semi.energy(end) == pytest.approx((q**2 + memory**2) / 2, rel=1e-8)
    assert semi.fields == ("q", "sx")


@pytest.mark.parametrize(
    ("terms", "error", "message"),
    [
        ([Relaxation(), Relaxation()], ValueError, "'memory' is already a field"),
        (["kerr"], TypeError, "terms must be instances of Term"),
        (sf.Dispersion("p", 1.0), ValueError, "unknown Dispersion field 'p'"),
        (Kerr(1), AttributeError, "unknown field 'D'"),
    ],
)
def test_bad_terms(terms, error, message):
    with pytest.raises(error, match=message):
        build(KleinGordon(), "free", terms=terms)
