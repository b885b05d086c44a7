"""Layers and absorbing sides, against domains so large that nothing returns."""

import numpy as np
import pytest

import sbpfdec as sf

PULSE = sf.GaussianPulse(1.0, width=0.4)
LOBATTO = sf.sbp_operator("lobatto", degree=7)
STRAND = sf.sbp_operator("strand", order=6, points=16)


def signals(equations, component, operator, half_width, condition, t_end, position, points):
    """On elements of width 1/2, with the same step whatever the domain."""
    d = len(position)
    semi = sf.Semidiscretization(
        sf.TreeMesh([-half_width] * d, [half_width] * d, elements=round(4 * half_width)),
        equations,
        operator,
        boundary_conditions=condition,
        sources=sf.PointSource(position, component, PULSE),
        mass="narrow",
    )
    probes = sf.TimeSeriesCallback(points, interval=5, output_directory=None)
    sf.solve(semi, (0, t_end), dt=0.01, callbacks=probes)
    return np.array(list(probes.history.values())[2:]).reshape(len(points), -1)


@pytest.mark.parametrize(
    ("equations", "component", "operator"),
    [
        (sf.MaxwellTE(), "Mz", LOBATTO),
        (sf.MaxwellTE(), "Jx", STRAND),
        (sf.MaxwellTM(), "Jz", LOBATTO),
        (sf.Acoustics(), "q", LOBATTO),
    ],
    ids=["te", "te_strand", "tm", "acoustics"],
)
def test_a_layer_reflects_less_than_minus_70_db(equations, component, operator):
    """The probes lie beside the layers' sides and in their corners."""
    points = [(0.95, 0.1), (0.95, 0.95), (-0.95, 0.95), (-0.95, -0.95), (0, -0.95)]
    run = (8.5, (0.1, -0.15), points)
    found = signals(equations, component, operator, 2, sf.PML(1), *run)
    expected = signals(equations, component, operator, 4.5, "absorbing", *run)
    reflected = abs(found - expected).max(axis=1) / abs(expected).max(axis=1)
    assert 20 * np.log10(reflected.max()) < -70


def test_a_layer_in_3d():
    """An octant between mirror planes. The larger domain has a layer too, to keep it small."""
    points = [(0.95, 0.95, 0.95), (0.95, 0.95, 0.1), (0.1, 0.95, 0.1)]
    mirrors = {"x_neg": "pmc", "y_neg": "pmc", "z_neg": "pec"}

    def field(width):
        semi = sf.Semidiscretization(
            sf.TreeMesh([0] * 3, [width] * 3, elements=round(2 * width)),
            sf.Maxwell3D(),
            sf.sbp_operator("lobatto", degree=6),
            lambda x, t: {"Ez": np.exp(-10 * sum(part**2 for part in x))},
            boundary_conditions=mirrors | {f"{axis}_pos": sf.PML(1) for axis in "xyz"},
        )
        probes = sf.TimeSeriesCallback(points, ["Bx", "By"], 5, output_directory=None)
        sf.solve(semi, (0, 3.6), dt=0.02, callbacks=probes)
        return np.array(list(probes.history.values())[2:])

    found, expected = field(2), field(3)
    assert 20 * np.log10(abs(found - expected).max() / abs(expected).max()) < -70


@pytest.mark.parametrize(
    ("kind", "component", "operator"),
    [
        (sf.MaxwellTE, "Jy", sf.sbp_operator("lobatto", degree=4)),
        (sf.MaxwellTM, "Jz", sf.sbp_operator("strand", order=4, points=8)),
    ],
    ids=["te", "tm"],
)
def test_nothing_grows_in_100000_steps_with_a_waveguide_in_the_layer(kind, component, operator):
    guide, pulse = sf.Box((-np.inf, -0.4), (np.inf, 0.4)), sf.GaussianPulse(0.3, width=1.0)
    semi = sf.Semidiscretization(
        sf.TreeMesh((-1.5, -1.5), (1.5, 1.5), elements=6 if kind is sf.MaxwellTE else 3),
        kind([(guide, 12)]),
        operator,
        boundary_conditions=sf.PML(1 if kind is sf.MaxwellTM else 0.5),
        sources=sf.PointSource((0.1, 0.1), component, pulse),
        mass="narrow",
    )
    sizes = []

    def watch(run):
        if run.t > pulse.end_time:
            errors = semi.errors(run.u, lambda x, t: {}, 0)
            sizes.append(max(value for name, value in errors.items() if "linf" in name))
        return len(sizes) > 200

    sf.solve(semi, (0, 1e6), callbacks=sf.Callback(watch, interval=500))
    first, *_, third, last = (part.max() for part in np.array_split(sizes, 4))
    assert last <= third * (1 + 1e-6) <= first * (1 + 1e-5)


@pytest.mark.parametrize("angle", [0, 30, 60])
def test_the_absorbing_side_reflects_as_first_order_theory_says(angle):
    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    r = (cosine - 1) / (cosine + 1)

    def exact(x, t):
        toward, back = (np.cos(3 * (s * cosine * x[0] + sine * x[1] - t)) for s in (1, -1))
        p = toward + r * back
        return {"p": p, "vx": cosine * (toward - r * back), "vy": sine * p}

    sides = dict.fromkeys(["x_neg", "y_neg", "y_pos"], sf.Prescribed("v", exact))
    semi = sf.Semidiscretization(
        sf.TreeMesh((-1, 0), (0, 1), 2),
        sf.Acoustics(),
        LOBATTO,
        exact,
        boundary_conditions=sides | {"x_pos": "absorbing"},
    )
    assert max(semi.errors(sf.solve(semi, (0, 1), dt=0.005).u, exact, 1).values()) < 1e-5


@pytest.mark.parametrize(
    ("make", "condition", "message"),
    [
        (sf.MaxwellTE, lambda: sf.PML(1.1), "PML.*thick.*1.1"),
        (sf.MaxwellTE, lambda: sf.PML(0), "PML thickness must be positive, got 0"),
        (sf.MaxwellTE, lambda: sf.PML(0.5, wall="glass"), "glass.*pec"),
        (sf.MaxwellTE, lambda: sf.Prescribed("p", "cavity_mode"), "'p'.*E, H"),
        (lambda: sf.MaxwellTE(0), lambda: "pec", "epsilon must be positive.*0"),
        (lambda: sf.MaxwellTM(mu=lambda x: x[0]), lambda: "pec", "mu must be positive.*-"),
        (lambda: sf.Maxwell3D(mu=lambda x: 2 + x[0]), lambda: "pec", "mu must be constant within"),
    ],
)
def test_bad_set_ups(make, condition, message):
    def build():
        equations = make()
        d = equations.dimensions[0]
        mesh = sf.TreeMesh([-1] * d, [1] * d, 2)
        sf.Semidiscretization(mesh, equations, LOBATTO, boundary_conditions=condition())

    with pytest.raises(ValueError, match=message):
        build()
