import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import j0, jv

import sbpfdec as sf

pytestmark = pytest.mark.filterwarnings("error")
F = 0.5
K, PULSE = 2 * np.pi * F, sf.GaussianPulse(F, 1.0)


def open_space(equations, sources, edges, degree=6, **walls):
    mesh = sf.TreeMesh.from_edges(edges)
    return sf.Semidiscretization(
        mesh,
        equations,
        sf.sbp_operator("lobatto", degree=degree),
        boundary_conditions=dict.fromkeys(mesh.sides, sf.PML(1)) | walls,
        sources=sources,
    )


WHOLE = [-2.5, -2, -1.5, -0.5, 0.5, 1.5, 2, 2.5]


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize(
    ("kind", "component"), [("maxwell", "Jz"), ("maxwell", "My"), ("sound", "q"), ("sound", "fx")]
)
def test_a_source_in_a_uniform_medium_has_the_purcell_factor_one(kind, component, dimension):
    maxwell = (sf.Maxwell1D, sf.MaxwellTM)[dimension - 1](1.2, 1.1)
    equations = sf.Acoustics(1.7, 0.9) if kind == "sound" else maxwell
    source = sf.PointSource([0.1] * dimension, component, PULSE, 3.0)
    box = [-1.5] * dimension, [1.5] * dimension
    ldos, flux, far = sf.LDOSCallback(F), sf.FluxCallback(F, *box), sf.FarFieldCallback(F, *box)
    sf.solve_harmonic(open_space(equations, source, [WHOLE] * dimension, 8), F, [ldos, flux, far])
    assert ldos.purcell[0] == pytest.approx(1, abs=1e-4)
    assert_allclose(ldos.power, flux.flux, rtol=1e-3)
    angles = np.arange(16) * np.pi / 8
    total = (
        far.intensity([-1, 1]).sum()
        if dimension == 1
        else far.intensity(np.c_[np.cos(angles), np.sin(angles)]).mean() * 2 * np.pi
    )
    assert total == pytest.approx(ldos.power[0], rel=1e-3)


@pytest.mark.parametrize(
    ("component", "walls"),
    [("Jz", ("pmc", "pmc")), ("Jx", ("pec", "pmc"))],
    ids=["upright", "flat"],
)
def test_a_dipole_before_a_mirror(component, walls):
    height, quarter = 0.6, [0, 0.75, 1.5, 2.5]
    source = sf.PointSource((0, 0, height), component, PULSE)
    sides = {"x_neg": walls[0], "y_neg": walls[1], "z_neg": "pec"}
    semi = open_space(sf.Maxwell3D(), source, [quarter, quarter, [0, 1, 2, 3]], 6, **sides)
    ldos, far = sf.LDOSCallback(F), sf.FarFieldCallback(F, (0, 0, 0), (1.5, 1.5, 2))
    sf.solve(semi, (0, 100), callbacks=[ldos, far, sf.DecayCallback()])
    x, is_upright = 2 * K * height, component == "Jz"
    near = np.sin(x) / x**3 - np.cos(x) / x**2
    expected = 1 + 3 * near if is_upright else 1 - 1.5 * (np.sin(x) / x - near)
    assert ldos.purcell[0] == pytest.approx(expected, abs=1e-3)

    directions = np.array([(1, 0, 0.2), (1, -2, 2), (-1, 1, 3), (0, 1, 1)])
    unit = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    moment = 4 * np.eye(3)[2 if is_upright else 0]  # Each plane of symmetry counts it twice.
    pair = np.exp(-1j * K * height * unit[:, 2]) + (1 if is_upright else -1) * np.exp(
        1j * K * height * unit[:, 2]
    )
    field = 1j * K / (4 * np.pi) * (moment - unit * (unit @ moment)[:, None]) * pair[:, None]
    found = np.column_stack([far.at(directions)["E" + axis][0] for axis in "xyz"])
    assert_allclose(found / PULSE.spectrum(F), field, atol=1e-3 * abs(field).max())


def test_a_tilted_dipole_over_a_mirror_in_2d():
    sources = [sf.PointSource((0.1, 0.7), name, PULSE, a) for name, a in (("Jx", 0.6), ("Jy", 0.8))]
    semi = open_space(sf.MaxwellTE(), sources, [WHOLE, [0, 1, 2, 2.5, 3]], 8, y_neg="pec")
    timed, harmonic = sf.LDOSCallback(F), sf.LDOSCallback(F)
    sf.solve_harmonic(semi, F, harmonic)
    sf.solve(semi, (0, 100), callbacks=[timed, sf.DecayCallback(1e-10)])
    x = 2 * K * 0.7
    expected = 1 + 0.64 * (j0(x) + jv(2, x)) - 0.36 * (j0(x) - jv(2, x))
    assert_allclose([timed.purcell, harmonic.purcell], expected, atol=1e-3)


def test_decay_waits_for_a_late_pulse_and_ignores_static_charge():
    late = sf.GaussianPulse(0.0, 0.7, delay=30)  # It leaves a charge behind.
    sources = [sf.PointSource((0, 0), "Jx", pulse) for pulse in (PULSE, late)]
    semi = open_space(sf.MaxwellTE(), sources, [WHOLE] * 2, 5)
    assert 33 < sf.solve(semi, (0, 500), callbacks=[sf.DecayCallback(1e-5)]).t < 80
    with pytest.warns(sf.SetupWarning, match="let tspan end later"):
        sf.solve(semi, (0, 9), callbacks=[sf.DecayCallback()])


def test_bad_input():
    def run(monitor, equations=None, position=(0, 0), waveform=PULSE):
        source = sf.PointSource(position, "Jz", waveform)
        semi = open_space(equations or sf.MaxwellTM(), source, [WHOLE] * 2, 6)
        sf.solve(semi, (0, 1), callbacks=[monitor])

    far = sf.FarFieldCallback(F, (-1, -1), (1, 1))
    with pytest.raises(ValueError, match="must enclose PointSource"):
        run(far, position=(1.2, 0))
    with pytest.raises(ValueError, match="one uniform, isotropic medium"):
        run(far, sf.MaxwellTM([(sf.Box((-np.inf, -np.inf), (np.inf, -0.5)), 2)]))
    with pytest.raises(ValueError, match="medium without losses"):
        run(sf.LDOSCallback(F), sf.MaxwellTM(conductivity=1))
    with pytest.raises(ValueError, match="needs an IncidentWave"):
        run(sf.ScatteringCallback(F, (-1, -1), (1, 1)))
    with pytest.raises(ValueError, match="sources that end"):
        run(sf.DecayCallback(), waveform=sf.ContinuousWave(F))


class Damping(sf.Term):
    def __init__(self, strength):
        self.strength = sf.Material("damping", strength, default=0, rule="non_negative")

    def rates(self, u, grid):
        return {"p": -grid.material(self.strength) * u.p}


def damped_sound(strength):
    return sf.Semidiscretization(
        sf.TreeMesh((-3, -3), (3, 3), 12),
        sf.Acoustics(),
        sf.sbp_operator("lobatto", degree=6),
        boundary_conditions=sf.PML(1),
        sources=sf.PointSource((-0.25, 0.25), "q", sf.GaussianPulse(0.5)),
        terms=Damping(strength),
    )


def test_a_term_outside_the_box_or_at_the_source_is_refused():
    far, ldos = sf.FarFieldCallback(0.5, (-1.5, -1.5), (1.5, 1.5)), sf.LDOSCallback(0.5)
    for monitor in (far, ldos):
        with pytest.raises(ValueError, match="a mass or a damping"):
            sf.solve_harmonic(damped_sound(0.3), 0.5, monitor)


def test_a_term_inside_the_box_scatters():
    box = (-1.5, -1.5), (1.5, 1.5)
    far, flux = sf.FarFieldCallback(0.5, *box), sf.FluxCallback(0.5, *box)
    sf.solve_harmonic(damped_sound([(sf.Box((0.5, 0), (1, 1)), 3)]), 0.5, [far, flux])
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    pattern = far.intensity(np.column_stack([np.cos(angles), np.sin(angles)]))
    assert_allclose(2 * np.pi * pattern.mean(), flux.flux, rtol=1e-3)
