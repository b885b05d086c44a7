"""Sources on and beside a layer's inner edge, and the `Absorber`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

PULSE = sf.GaussianPulse(0.32)
FREQUENCIES = np.linspace(0.22, 0.42, 5)
FLAT = sf.sbp_operator("lobatto", degree=1)
OPERATORS = {
    "stepped": (sf.sbp_operator("lobatto", degree=5), 8, "collocated"),
    "cut by the edge": (sf.sbp_operator("lobatto", degree=8), 7, "collocated"),
    "differences": (sf.sbp_operator("strand", order=4, points=13), 8, "narrow"),
}


@pytest.mark.parametrize("position", [-2.0, -1.95])
@pytest.mark.parametrize("operator", OPERATORS)
@pytest.mark.parametrize(
    ("name", "d", "component"),
    [
        ("maxwell_tm", 2, "Jz"),
        ("maxwell_te", 2, "Jy"),
        ("maxwell_3d", 3, "Mz"),
        ("acoustics", 1, "q"),
        ("maxwell_te", 2, "plane wave"),
    ],
)
def test_a_sheet_at_the_edge_is_as_good_as_one_further_in(name, d, component, operator, position):
    line, elements, mass = OPERATORS[operator]
    zero, one = [0] * (d - 1), [1] * (d - 1)

    def error(x):
        source = sf.PlaneWave(x, "+x", PULSE)
        if component != "plane wave":
            source = sf.SheetSource((x, *zero), (x, *one), component, PULSE, amplitude=2)
        semi = sf.Semidiscretization(
            sf.TreeMesh((-4, *zero), (4, *one), (elements, *one), [False, *[True] * (d - 1)]),
            sf.equation(name),
            [line, *[FLAT] * (d - 1)],
            boundary_conditions=sf.PML(2),
            sources=source,
            mass=mass,
        )
        flux = sf.FluxCallback(FREQUENCIES, (1.5, *zero), (1.5, *one))
        end = sf.solve(semi, (0, 70), callbacks=flux)
        assert abs(np.array(list(semi.evaluate(end.u, [(1.5, *zero)]).values()))).max() < 1e-6
        return abs(flux.flux / abs(PULSE.spectrum(FREQUENCIES)) ** 2 - 1).max()

    assert error(position) < max(2e-3, 2 * error(position + 1))


@pytest.mark.parametrize(
    ("name", "component", "field"),
    [
        ("maxwell_te", "Jx", "Bz"),
        ("maxwell_te", "Jy", "Bz"),
        ("maxwell_te", "Mz", "Bz"),
        ("acoustics", "fx", "p"),
    ],
)
@pytest.mark.parametrize("position", [(-1, 0.2), (-1, -1), (-0.97, 0.2)])
def test_a_point_on_an_edge_or_a_corner_radiates_as_in_open_space(name, component, field, position):
    def spectrum(lower):
        semi = sf.Semidiscretization(
            sf.TreeMesh((lower, lower), (2.5, 2.5), round(2 * (2.5 - lower))),
            sf.equation(name),
            sf.sbp_operator("lobatto", degree=5),
            boundary_conditions=sf.PML(1.5),
            sources=sf.PointSource(position, component, sf.GaussianPulse(0.6, 1.2)),
        )
        probe = sf.FourierCallback([0.5, 0.7], points=[(0.8, 0.9)], fields=field)
        sf.solve(semi, (0, 25), callbacks=probe)
        return probe.fields[field]

    assert_allclose(spectrum(-2.5), spectrum(-3.5), rtol=3e-3)


def test_a_sheet_on_one_layers_edge_may_run_into_the_others():
    pulse = sf.GaussianPulse(0.6, 1.2)
    semi = sf.Semidiscretization(
        sf.TreeMesh((-2, -2, -2), (2, 2, 2), 4),
        sf.Acoustics(),
        sf.sbp_operator("lobatto", degree=7),
        boundary_conditions=sf.PML(1, 1e-4),
        sources=sf.SheetSource((-1, -2, -2), (-1, 2, 2), "q", pulse, amplitude=2),
    )
    probe = sf.FourierCallback(0.6, points=[(0.5, 0, 0), (0.5, 0.9, 0.9)], fields="p")
    sf.solve(semi, (0, 23), callbacks=probe)
    assert_allclose(abs(probe.fields["p"][0]), abs(pulse.spectrum(0.6)), rtol=1e-2)


@pytest.mark.parametrize(
    ("name", "d"), [("maxwell_te", 2), ("maxwell_tm", 2), ("maxwell_3d", 3), ("acoustics", 1)]
)
def test_an_absorber_returns_what_it_is_told_to(name, d):
    zero, one = [0] * (d - 1), [1] * (d - 1)
    semi = sf.Semidiscretization(
        sf.TreeMesh((-4.5, *zero), (3, *one), (10, *one), [False, *[True] * (d - 1)]),
        sf.equation(name, **({"sound_speed": 0.5} if d == 1 else {"epsilon": 4})),
        [sf.sbp_operator("lobatto", degree=8), *[FLAT] * (d - 1)],
        boundary_conditions={"x_neg": "absorbing", "x_pos": sf.Absorber(3, reflection=0.01)},
        sources=sf.PlaneWave(-2.25, "+x", PULSE, polarization="z" if d == 3 else None),
    )
    back, ahead = (
        sf.FluxCallback(FREQUENCIES, (x, *zero), (x, *one), name=f"x{x}") for x in (-4, -0.5)
    )
    end = sf.solve(semi, (0, 85), callbacks=[back, ahead])
    assert_allclose(-back.flux / ahead.flux, 1e-4, rtol=1e-2)
    assert semi.divergence(end.u) < 1e-11


def test_an_absorber_is_stable_where_a_metal_gap_runs_into_it():
    gap = sf.Box((-np.inf, 0), (np.inf, 0.1))
    semi = sf.Semidiscretization(
        sf.TreeMesh.from_edges([np.linspace(-2, 2, 9), [-2, -1, -0.5, 0, 0.1, 0.5, 1, 2]]),
        sf.MaxwellTE(poles=sf.Drude(8, 0.05, sf.Shapes(1, [(gap, 0)]))),
        sf.sbp_operator("lobatto", degree=4),
        boundary_conditions=sf.Absorber(1),
        sources=sf.PointSource((0.1, 0.05), "Jy", sf.GaussianPulse(1, 0.5)),
    )
    energy = sf.EnergyCallback(dt=2)
    sf.solve(semi, (0, 80), callbacks=energy)
    after = energy.history["energy"][5:]
    assert (np.diff(after) < 0).all()
    assert after[-1] < 0.1 * after[0]
