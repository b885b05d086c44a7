import re
import warnings

import numpy as np
import pytest

import sbpfdec as sf

PULSE = sf.GaussianPulse(1.0, 1.0)
DISC, HALF = sf.Sphere((0.1, 0.1), 0.3), sf.Box((0, -np.inf), (np.inf, np.inf))
FILM = sf.Box((0.113, -np.inf), (0.118, np.inf))


def doubts(equations=None, dimension=2, degree=6, elements=8, sides=None, **options):
    """The warnings of a set-up on the box from −2 to 2."""
    mesh = options.pop("mesh", None) or sf.TreeMesh([-2] * dimension, [2] * dimension, elements)
    with warnings.catch_warnings(record=True, action="always") as found:
        sf.Semidiscretization(
            mesh,
            equations or sf.MaxwellTM(),
            sf.sbp_operator("lobatto", degree=degree),
            boundary_conditions=sides or sf.PML(0.5),
            **options,
        )
    assert all(one.category is sf.SetupWarning and one.filename == __file__ for one in found)
    return [str(one.message) for one in found]


def metal(shape):
    return sf.Drude(45, 0.3, [(shape, 1)])


def point(position, component="Jz", waveform=PULSE):
    return sf.PointSource(position, component, waveform)


def bump(centre):
    return sf.DistributedSource({"Jz": lambda x: np.exp(-30 * (x[0] - centre) ** 2)}, PULSE)


def glass(shape):
    return sf.Lorentz([(shape, 0.7)], 90)


def quarter(*centres):
    mesh = sf.TreeMesh((0, 0), (2, 2), 4)
    sides = {"x_neg": "pec", "y_neg": "pmc", "x_pos": sf.PML(0.5), "y_pos": sf.PML(0.5)}
    return doubts(sf.MaxwellTM([(sf.Sphere(c, 0.2), 2) for c in centres]), mesh=mesh, sides=sides)


CUT, SIDE, INSIDE = "can be negative.*fitted_mesh", "use a PML", "inside an absorbing layer"
THIN, OUTSIDE, COARSE = "node spacings thick", "outside the domain", "nodes per wavelength"
DOUBTFUL = {
    "metal_disc": (CUT, lambda: doubts(sf.MaxwellTE(poles=metal(DISC)))),
    "metal_film": (
        CUT,
        lambda: doubts(sf.MaxwellTE(poles=metal(FILM)), sources=point((1, 1), "Mz")),
    ),
    "metal_ball": (CUT, lambda: doubts(sf.Maxwell3D(poles=metal(sf.Sphere((0, 0, 0), 1))), 3, 3)),
    "metal_function": (
        CUT,
        lambda: doubts(sf.MaxwellTE(poles=sf.Drude(45, 0.3, lambda x: 1.0 * (x[0] > 0.2)))),
    ),
    "resonant_disc": (CUT, lambda: doubts(sf.MaxwellTE(poles=sf.Lorentz([(DISC, 2)], 6, 0.1)))),
    "metal_term": (
        CUT,
        lambda: doubts(sf.Acoustics(), terms=sf.Dispersion("m", poles=metal(DISC))),
    ),
    "metal_on_curved": (
        CUT,
        lambda: doubts(
            sf.MaxwellTE(poles=metal(FILM)),
            mesh=sf.fitted_mesh((-2, -2), (2, 2), [DISC], 1, frame=0.5),
        )[:1],  # Any material that cuts curved elements has a warning of its own.
    ),
    "absorbing_pole": (SIDE, lambda: doubts(sf.MaxwellTM(poles=glass(HALF)), sides="absorbing")),
    "absorbing_conductor": (
        SIDE,
        lambda: doubts(sf.Maxwell1D(conductivity=1), 1, sides="absorbing"),
    ),
    "point_in_layer": (INSIDE, lambda: doubts(sources=[point((0, 0)), point((0, -1.6))])),
    "plane_in_layer": (INSIDE, lambda: doubts(sources=sf.PlaneWave(-1.8, "+x", PULSE))),
    "bump_in_layer": (INSIDE, lambda: doubts(sources=bump(1.8))),
    "sound_in_absorber": (
        INSIDE,
        lambda: doubts(sf.Acoustics(), 1, sides=sf.Absorber(1), sources=point(1.1, "q")),
    ),
    "thin_layer": (THIN, lambda: doubts(sides=sf.PML(1e-3))),
    "thin_absorber": (THIN, lambda: doubts(sf.Acoustics(), 1, sides=sf.Absorber(0.1))),
    "strong_layer": (THIN, lambda: doubts(sides=sf.PML(0.5, reflection=1e-20))),
    "shape_outside": (OUTSIDE, lambda: doubts(sf.MaxwellTM([(sf.Sphere((2.3, 2.3), 0.4), 2)]))),
    "pole_outside": (OUTSIDE, lambda: doubts(sf.MaxwellTM(poles=glass(sf.Box((2, 0), (3, 1)))))),
    "no_mirror_image": (OUTSIDE, lambda: quarter((1, 0), (-0.5, 0))),
    "dense_disc": (COARSE, lambda: doubts(sf.MaxwellTM([(DISC, 16)]), sources=point((1, 1)))),
    "dense_pole": (
        COARSE,
        lambda: doubts(sf.MaxwellTM(poles=sf.Lorentz([(DISC, 15)], 90)), sources=point((1, 1))),
    ),
    "slow_sound": (
        COARSE,
        lambda: doubts(sf.Acoustics(1, 0.2), 1, sources=point(0, "q", sf.ContinuousWave(1))),
    ),
}
SOUND = {
    "metal_in_tm": lambda: doubts(sf.MaxwellTM(poles=metal(DISC))),
    "metal_on_faces": lambda: doubts(sf.MaxwellTE(poles=metal(sf.Box((0, 0), (0.5, 1))))),
    "fitted_metal": lambda: doubts(
        sf.MaxwellTE(poles=metal(DISC)), mesh=sf.fitted_mesh((-2, -2), (2, 2), [DISC], 1, frame=0.5)
    ),
    "glass_far_from_its_pole": lambda: doubts(
        sf.MaxwellTE(poles=glass(DISC)), sources=point((1, 1), "Mz")
    ),
    "copper": lambda: doubts(sf.MaxwellTM(conductivity=[(HALF, 6e7)]), sources=point((-1, 0))),
    "weak_pole": lambda: doubts(sf.MaxwellTE(poles=sf.Lorentz([(DISC, 0.1)], 6, 2))),
    "absorbing_far_from_the_pole": lambda: doubts(
        sf.MaxwellTM(poles=glass(DISC)), sides="absorbing"
    ),
    "sources_on_the_edge": lambda: doubts(
        sources=[point((1.5, 0)), sf.PlaneWave(-1.5, "+x", PULSE), bump(1.0)]
    ),
    "shape_that_overshoots": lambda: doubts(sf.MaxwellTM([(sf.Sphere((2.3, 0), 0.4), 2)])),
    "mirror_images": lambda: quarter((1, 1), (-1, 1), (-1, -1)),
    "nothing_varies_across": lambda: doubts(
        mesh=sf.TreeMesh((-2, 0), (2, 9), (8, 1), periodic=(False, True)),
        sources=sf.PlaneWave(0, "+x", PULSE),
    ),
}


@pytest.mark.parametrize("case", DOUBTFUL)
def test_a_doubtful_set_up_warns_once(case):
    pattern, set_up = DOUBTFUL[case]
    (message,) = set_up()
    assert re.search(pattern, message)


@pytest.mark.parametrize("case", SOUND)
def test_a_sound_set_up_warns_of_nothing(case):
    assert SOUND[case]() == []


def pressure(degree, layer, frequency, source, at):
    """In a duct with 48 node spacings; and whether that warned."""
    with warnings.catch_warnings(record=True, action="always") as found:
        semi = sf.Semidiscretization(
            sf.TreeMesh(0, 2, 48 // degree),
            sf.Acoustics(),
            sf.sbp_operator("lobatto", degree=degree),
            boundary_conditions={"x_neg": "absorbing", "x_pos": layer},
            sources=source,
        )
        return sf.solve_harmonic(semi, frequency).evaluate([at])["p"][0, 0], bool(found)


@pytest.mark.parametrize("degree", [2, 4, 8])
def test_the_limits_lie_where_the_errors_reach_percents(degree):
    wave = sf.PlaneWave(1, "+x", PULSE)
    for spacings in (1, 2, 4, 8):
        echo, has_warned = pressure(degree, sf.PML(spacings / 24), 1.0, wave, 0.0)
        assert has_warned == (abs(echo) > 0.02)
    for nodes in (3, 8):
        f = 24 / nodes
        p, has_warned = pressure(degree, "absorbing", f, point(1, "q"), 2.0)
        assert has_warned == (abs(2 * p * np.exp(-2j * np.pi * f) - 1) / f > 0.05)
