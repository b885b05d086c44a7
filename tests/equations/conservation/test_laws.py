"""Laws as users write them, and the mistakes that they make."""

import math

import numpy as np
import pytest

import sbpfdec as sf
from sbpfdec.operators.kernels.codegen import library

LOBATTO = sf.sbp_operator("lobatto", degree=3)


def discretized(law, initial=None, dimension=2, operator=LOBATTO, elements=3, **options):
    periodic = "boundary_conditions" not in options
    mesh = sf.TreeMesh([-1] * dimension, [1] * dimension, elements, periodic)
    return sf.Semidiscretization(mesh, law, operator, initial, **options)


class OwnEuler(sf.ConservationLaw):
    variables = ("T", "m", "energy")  # An array has an attribute T too.
    vectors = ("m",)

    def pressure(self, u):
        return 0.4 * (u.energy - sum(part**2 for part in u.m) / (2 * u.T))

    def flux(self, u, normal):
        speed, p = np.dot(u.m, normal) / u["T"], self.pressure(u)
        return {"T": u.T * speed, "m": u.m * speed + p * normal, "energy": (u[-1] + p) * speed}

    def wave_speed(self, u, normal):
        speed = u.m @ normal / u.T
        return max(speed, -speed) + (1.4 * self.pressure(u) / u.T) ** 0.5


def rusanov(left, right, normal, law):
    speed = max(law.wave_speed(left, normal), law.wave_speed(right, normal))
    return 0.5 * (law.flux(left, normal) + law.flux(right, normal) - speed * (right - left))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_users_law_and_flux_give_what_the_built_in_ones_give(dimension):
    built_in = discretized(sf.Euler(), "weak_blast_wave", dimension)
    own = discretized(OwnEuler(), dimension=dimension, surface_flux=rusanov)
    assert own.fields == ("T", *["mx", "my", "mz"][:dimension], "energy")
    expected = sf.solve(built_in, (0, 0.2), cfl=0.5)
    found = sf.solve(own, (0, 0.2), cfl=0.5, u0=built_in.project("weak_blast_wave"))
    np.testing.assert_allclose(found.u, expected.u, atol=1e-13)


def test_a_source_sees_the_state_the_place_and_the_time():
    def source(u, x, t):
        return -2 * t * u if x[0] > 0.5 else 0

    def exact(x, t):
        return {"u": np.where(x[0] > 0.5, np.exp(-(t**2)), 1.0) + t}

    semi = discretized(sf.Advection(0), exact, 1, sources=[source])
    found = sf.solve(semi, (0, 1), dt=0.01).u
    np.testing.assert_allclose(
        found, semi.project(lambda x, t: {"u": exact(x, 1)["u"] - 1}), atol=1e-9
    )


def test_other_parameters_meshes_and_operators_compile_nothing(monkeypatch):
    def run(gamma, velocity, **options):
        sides = {
            "boundary_conditions": sf.Dirichlet({"rho": gamma, "p": 1}),
            "shock_capturing": {"alpha_max": 1 / gamma},
        }
        semi = discretized(
            sf.Euler(gamma),
            "sine_wave",
            sources=lambda u, x, t: {"rho": gamma * t},
            **sides,
            **options,
        )
        sf.solve(semi, (0, 0.01))
        sf.solve(discretized(sf.Advection(velocity), "sine_wave", **options), (0, 0.01))

    run(1.4, (0.2, -0.7))
    before = set(vars(library)["_loaded"])
    run(5 / 3, (1, 0), elements=7, operator=sf.sbp_operator("strand", order=4, points=10))
    run(2.5, (1, 1), elements=1, operator=sf.sbp_operator("lobatto", degree=6))
    assert set(vars(library)["_loaded"]) == before


def test_a_variable_that_changes_later_does_not_reach_the_kernels():
    """The mortars' kernel is written only when the mesh first needs it."""

    def damped(left, right, normal, law):
        return law.flux((left + right) / 2, normal) - damping * (right - left)

    amr = sf.AMRCallback("value", base_level=0, max_level=1, max_threshold=1.45)
    damping = 0.5
    first, second = (
        discretized(sf.Advection((1, 0)), "sine_wave", elements=8, surface_flux=damped)
        for _ in range(2)
    )
    expected = sf.solve(first, (0, 0.1), callbacks=amr)
    damping = 0.1
    assert len(expected.semi.mesh.hanging)
    assert np.array_equal(sf.solve(second, (0, 0.1), callbacks=amr).u, expected.u)


def test_a_law_without_a_divergence_does_not_report_zero():
    semi = discretized(sf.Euler())
    with pytest.raises(ValueError, match="Euler has no divergence to measure"):
        semi.divergence(semi.project("sine_wave"))


def test_dirichlet_data_must_be_admissible():
    sides = sf.Dirichlet({"rho": 1, "vx": 3, "rho_e": 1})
    with pytest.raises(ValueError, match=r"p of Dirichlet.* must be positive, got -1.4"):
        sf.solve(discretized(sf.Euler(), "sine_wave", boundary_conditions=sides), (0, 1))


def test_a_gas_takes_and_shows_both_kinds_of_variables():
    semi = discretized(sf.Euler(gamma=1.5))
    primitive = semi.project(lambda x, t: {"rho": 2, "vy": 3, "p": 4})
    assert np.array_equal(
        primitive, semi.project(lambda x, t: {"rho": 2, "rho_vy": 6, "rho_e": 17})
    )
    shown = {name: value[0] for name, value in semi.evaluate(primitive, [(0.1, 0.2)]).items()}
    assert shown == pytest.approx(
        {"rho": 2, "rho_vx": 0, "rho_vy": 6, "rho_e": 17, "vx": 0, "vy": 3, "p": 4}
    )
    assert semi.energy(primitive) == pytest.approx(4 * 17)


def test_linearized_euler_carries_sound_with_the_flow():
    def wave(x, t):
        p = np.sin(np.pi * (x[1] - (0.3 + 2) * t))
        return {"rho": p / 4 + np.cos(np.pi * (x[0] - 0.5 * t)), "vy": p / (3 * 2), "p": p}

    law = sf.LinearizedEuler((0.5, 0.3), density=3, sound_speed=2)
    semi = discretized(law, wave, elements=12, surface_flux="hll")
    assert max(semi.errors(sf.solve(semi, (0, 0.5)).u, wave, 0.5).values()) < 5e-4


def test_shallow_water_keeps_a_steady_flow_over_a_bump():
    """The discharge and Bernoulli's head are constant, which gives the bottom for a depth."""

    def depth(x):
        return 2 - 0.3 * np.cos(np.pi * x[0] / 2) ** 4

    def steady(x, t):
        return {"h": depth(x), "h_vx": 3.0}

    law = sf.ShallowWater(bottom=lambda x: 3 - depth(x) - (3 / depth(x)) ** 2 / (2 * 9.81))
    semi = discretized(law, steady, 1, elements=32)
    assert semi.errors(sf.solve(semi, (0, 1)).u, steady, 1)["linf_h"] < 2e-5


def law_with(**members):
    return type("Mine", (sf.Burgers,), members)()


def misspelt(self, u, normal):
    half = normal.sum() / 2
    return u.rho**2 * half


def uses_math(u, x, t):
    return math.sin(x[0])


def too_many(u, normal, x, t):
    return u, u


def test_an_error_in_a_function_names_its_line():
    for make, kind, message, function, offset in (
        (
            lambda: discretized(law_with(flux=misspelt)),
            AttributeError,
            "unknown quantity 'rho'",
            misspelt,
            2,
        ),
        (
            lambda: discretized(sf.Burgers(), sources=uses_math),
            TypeError,
            "np.sqrt for math",
            uses_math,
            1,
        ),
        (
            lambda: discretized(sf.Burgers(), boundary_conditions=too_many),
            ValueError,
            "for u, got 2",
            too_many,
            0,
        ),
    ):
        with pytest.raises(kind, match=message) as caught:
            make()
        line = function.__code__.co_firstlineno + offset
        assert caught.match(rf"{function.__name__} \(test_laws.py, line {line}\)")


@pytest.mark.parametrize(
    ("law", "options", "message"),
    [
        (law_with(flux=lambda self, u, normal: u**2 / 2), {}, "not linear in normal"),
        (law_with(flux=lambda self, u: u), {}, r"Mine.flux must take the arguments \(u, normal\)"),
        (law_with(flux=lambda self, u, normal: None), {}, "expected a real number, got None"),
        (law_with(wave_speed=lambda self, u, n: u * n[0]), {}, "must not be negative"),
        (law_with(derived=lambda self, u: {"s": np.sign(u)}), {}, "must use only arithmetic"),
        (law_with(derived=lambda self, u: {"u": u}), {}, "'u' comes twice"),
        (law_with(positive=("h",)), {}, "Mine.positive: unknown name 'h'"),
        (law_with(viscous_flux=lambda self, u, g, n: g @ n), {}, "needs largest_diffusivity"),
        (sf.Burgers, {}, r"must be an instance.*Burgers\(\)"),
        (sf.Advection((1, 2, 3)), {}, "Advection needs a mesh in 3D, got 2D"),
        (sf.Burgers(), {"surface_flux": "ranocha"}, "unknown surface_flux 'ranocha'"),
        (sf.Burgers(), {"surface_flux": lambda a, b: a}, r"\(left, right, normal, law\)"),
        (sf.Burgers(), {"surface_flux": lambda a, b, n, law: a + b}, "equal the law's flux"),
        (sf.Burgers(), {"surface_flux": lambda a, b, n, law: law.flux(a, n)}, "change its sign"),
        (sf.Euler(), {"volume_flux": "hllc"}, "volume_flux must be symmetric"),
        (sf.Burgers(), {"limiter": True}, "limiter needs a law with positive quantities"),
        (sf.Euler(), {"shock_capturing": {"alpha": 1}}, "did you mean 'alpha_m"),
        (sf.Euler(), {"shock_capturing": "yes"}, "must be True or a ShockCapturing"),
        (
            sf.Euler(),
            {"shock_capturing": True, "operator": sf.sbp_operator("lobatto", degree=1)},
            "at least 3 points",
        ),
        (sf.Euler(), {"bloch": np.ones(2)}, "bloch is not an option of conservation laws"),
        (law_with(entropy=lambda self, u: (u, u)), {}, "expected 1 value"),
        (sf.Euler(), {"mass": "narrow"}, "mass is not an option of conservation laws"),
        (
            sf.MaxwellTE(),
            {"volume_flux": "central"},
            "volume_flux is an option of conservation laws only",
        ),
        (sf.Euler(), {"sources": lambda x, t: 1}, r"must take the arguments \(u, x, t\)"),
        (sf.Euler(), {"sources": lambda u, x, t: {"p": 1}}, "unknown variable 'p'"),
        (sf.Euler(), {"boundary_conditions": "no_slip"}, "valid names: outflow, slip"),
        (sf.Euler(), {"boundary_conditions": sf.NoSlip()}, "NoSlip needs NavierStokes"),
        (sf.Euler(), {"boundary_conditions": sf.PML(0.1)}, r"such as Dirichlet\(data\)"),
        (sf.Euler(), {"boundary_conditions": {"x_neg": "slip"}}, "has none for x_pos"),
        (sf.MaxwellTE(), {"boundary_conditions": sf.Dirichlet({})}, "unknown boundary condition"),
        (sf.Euler(), {"initial": lambda x, t: {"rho": 1}}, "a gas needs rho, and p or rho_e"),
        (sf.Euler(), {"initial": lambda x, t: {"rho": 1, "p": 1, "rho_e": 1}}, "gives p = 1, but"),
        (sf.Euler(), {"initial": lambda x, t: {"rho": 1, "p": 1, "vz": 1}}, "unknown field 'vz'"),
        (
            sf.Euler(),
            {"initial": lambda x, t: {"rho": 1, "p": 1, "v": 1}},
            "one array or number per direction",
        ),
        (sf.Euler(), {"initial": lambda x, t: {"rho": np.nan, "p": 1}}, "must be finite"),
    ],
)
def test_mistakes_are_refused(law, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sf.solve(discretized(law, **options), (0, 0))


def test_an_inadmissible_initial_state_is_refused():
    semi = discretized(sf.Euler(), lambda x, t: {"rho": 1, "p": 0.5 + x[0]}, 1)
    with pytest.raises(
        (sf.InstabilityError, ValueError), match=r"the pressure is -0.5 at x = \(-1\)"
    ):
        sf.solve(semi, (0, 1))


def test_a_cfl_number_that_diffusion_cannot_bear_is_warned_of():
    semi = discretized(sf.AdvectionDiffusion((1, 1), 1.0), "sine_wave", elements=8)
    with pytest.warns(sf.SetupWarning, match="diffusion allows only"):
        sf.solve(semi, (0, 0.01), cfl=1)
    assert semi.errors(sf.solve(semi, (0, 0.1)).u, "sine_wave", 0.1)["linf_u"] < 2e-3


@pytest.mark.parametrize("step", [{"cfl": 2.2}, {"dt": 0.3}])
def test_a_linear_law_that_blows_up_is_stopped(step):
    with pytest.raises(sf.InstabilityError, match="is blowing up"):
        sf.solve(discretized(sf.Advection((1, 1)), "sine_wave", elements=4), (0, 30), **step)


def test_a_pulse_that_enters_a_domain_at_rest_is_no_blow_up():
    def pulse(x, t):
        return {"u": np.exp(-100 * (x[0] + 3 - t) ** 2)}

    semi = discretized(
        sf.Advection(1), None, 1, elements=40, boundary_conditions=sf.Dirichlet(pulse)
    )
    assert semi.errors(sf.solve(semi, (0, 3), cfl=1.6).u, pulse, 3)["linf_u"] < 5e-3


def test_a_source_that_sets_a_law_in_motion_is_followed():
    semi = discretized(sf.Burgers(), dimension=1, sources=lambda u, x, t: np.cos(20 * t))
    found = semi.evaluate(sf.solve(semi, (0, 1)).u, [0.0])["u"]
    assert found == pytest.approx(np.sin(20) / 20, abs=1e-6)
