"""Energy and Gauss's law in media."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

KINDS = {"te": sf.MaxwellTE, "tm": sf.MaxwellTM, "3d": sf.Maxwell3D}
cases = pytest.mark.parametrize(
    ("kind", "hanging", "mass"),
    [
        ("te", False, "narrow"),
        ("te", True, "collocated"),
        ("tm", False, "collocated"),
        ("tm", True, "narrow"),
        ("3d", False, "narrow"),
    ],
)


def discretized(equations, hanging, mass, initial=None, **options):
    d = equations.dimensions[0]
    refine = [((0, 0), (1, 1))] if hanging else []
    mesh = sf.TreeMesh([-1] * d, [1] * d, elements=2, refine=refine)
    operator = sf.sbp_operator("strand", order=4, points=8 if d == 3 else 10)
    options.setdefault("boundary_conditions", "pec")
    return sf.Semidiscretization(mesh, equations, operator, initial, mass=mass, **options)


def ball(d):
    return sf.Sphere((0.1, -0.05, 0.2)[:d], 0.53)


def upper_half(d):
    return sf.Box([0] + [-np.inf] * (d - 1), [np.inf] * d)


def lossless_media(d):
    crystal = [[4, 1, 0], [1, 3, 0.5 * (d == 3)], [0, 0.5 * (d == 3), 2]]
    epsilon = sf.Shapes(lambda x: 2 + np.sin(x[0] * x[1]), [(ball(d), crystal)])
    return {"epsilon": epsilon, "mu": [(ball(d) if d == 2 else upper_half(d), (2, 3, 1.5))]}


@cases
@pytest.mark.parametrize("dispersive", [False, True])
def test_crank_nicolson_keeps_the_energy_of_lossless_media(kind, hanging, mass, dispersive):
    d = KINDS[kind].dimensions[0]
    poles = [sf.Lorentz([(ball(d), 2)], 3.0), sf.Drude(2.0, strength=[(upper_half(d), 1)])]
    equations = KINDS[kind](**lossless_media(d), poles=poles if dispersive else ())
    semi = discretized(equations, hanging, mass, "standing_wave")
    energy, divergence = sf.EnergyCallback(interval=1), sf.DivergenceCallback(interval=1)
    sf.solve(semi, (0, 1), sf.CrankNicolson(), dt=0.05, callbacks=[energy, divergence])
    assert_allclose(energy.history["energy"], energy.history["energy"][0], rtol=1e-13)
    # The wave is the vacuum's, so there is charge; it must stay as it is.
    assert np.ptp(divergence.history["divergence"]) < 1e-11


def nodes_and_weights(semi):
    """Each element's quadrature, with the points on its faces moved inside."""
    points, weights = [], []
    for lower, widths in zip(semi.mesh.element_lower, semi.mesh.element_widths, strict=True):
        xi = np.meshgrid(*(one.nodes for one in semi.operators), indexing="ij")
        w = np.meshgrid(*(one.weights for one in semi.operators), indexing="ij")
        points.append(lower + widths * np.stack(xi, -1).reshape(-1, len(w)).clip(1e-10, 1 - 1e-10))
        weights.append(widths.prod() * np.prod(w, axis=0).ravel())
    return np.concatenate(points), np.concatenate(weights)


@pytest.mark.parametrize(
    ("kind", "hanging"), [("te", False), ("te", True), ("tm", True), ("3d", False)]
)
@pytest.mark.parametrize("smooth", [False, True])
def test_the_energy_changes_by_the_sources_work_less_the_heat(kind, hanging, smooth):
    """The midpoint rule obeys ΔW = −dt (J·E + σ E²) exactly, with E at the step's middle."""
    d, dt = KINDS[kind].dimensions[0], 0.05
    component = "z" if kind == "tm" else "x"

    def current(x):
        """A polynomial, which the mesh holds exactly."""
        return (1 - x[0] ** 2) * (1 - x[1] ** 2) * (2 + x[-1])

    def conductivity(x):
        return np.where(x[0] > 0, 1.5 + smooth * x[1], 0)

    # A plain Gaussian, so that charge is left behind.
    pulse = sf.GaussianPulse(0, width=0.1, delay=0.3)
    semi = sf.Semidiscretization(
        sf.TreeMesh([-1] * d, [1] * d, elements=2, refine=[((0, 0), (1, 1))] * hanging),
        KINDS[kind](
            lossless_media(d)["epsilon"] if smooth else 2.0,
            conductivity=conductivity,
            poles=sf.Lorentz(1.0, 3.0),
        ),
        sf.sbp_operator("lobatto", degree=4),
        boundary_conditions="pec",
        sources=sf.DistributedSource({"J" + component: current}, pulse),
    )
    states, divergence = [], sf.DivergenceCallback(interval=1)
    keep = sf.Callback(lambda run: states.append(run.u.copy()), interval=1)
    sf.solve(semi, (0, 1), sf.CrankNicolson(), dt=dt, callbacks=[keep, divergence])

    points, weights = nodes_and_weights(semi)
    work = heat = 0.0
    for step in range(len(states) - 1):
        fields = semi.evaluate((states[step] + states[step + 1]) / 2, points)
        squared = sum(values**2 for name, values in fields.items() if name[0] == "E")
        heat += dt * weights @ (conductivity(points.T) * squared)
        work -= (
            dt * pulse((step + 0.5) * dt) * weights @ (current(points.T) * fields["E" + component])
        )
    assert heat > 0.1 * work
    assert semi.energy(states[-1]) + heat == pytest.approx(work, rel=1e-8)
    assert divergence.history["divergence"].max() < 1e-11


@pytest.mark.parametrize("kind", ["te", "3d"])
def test_charge_gathers_where_the_conductivity_jumps(kind):
    """A field normal to the interface has no curl, so it relaxes as exp(−σt/ε) on each side."""
    d = KINDS[kind].dimensions[0]
    equations = KINDS[kind]([(upper_half(d), 2)], conductivity=sf.Shapes(1, [(upper_half(d), 6)]))

    def exact(x, t):
        return {"Ex": np.where(x[0] > 0, np.exp(-3 * t) / 2, np.exp(-t))}

    conditions = {side + end: "pmc" for side in "yz"[: d - 1] for end in ("_neg", "_pos")}
    conditions |= {"x_neg": "pec", "x_pos": "pec"}
    semi = discretized(equations, d == 2, "collocated", exact, boundary_conditions=conditions)
    assert max(semi.errors(sf.solve(semi, (0, 0.5), dt=0.01).u, exact, 0.5).values()) < 1e-8
