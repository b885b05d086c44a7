import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import jnp_zeros, jv, jvp, kv, kvp

import sbpfdec as sf

INF = np.inf
ACROSS = sf.Port((0, -INF), (0, INF), "+x")


def lobatto(degree):
    return sf.sbp_operator("lobatto", degree=degree)


def slab(equations=sf.MaxwellTM, core=9.0, half=0.25, operator=None, walls=None, **options):
    heights = np.array([half, half + 0.3, half + 1, 3, 5.5, 6])
    mesh = sf.TreeMesh.from_edges([[-1, -0.5, 0, 0.5, 1], [*-heights[::-1], *heights]])
    epsilon = sf.Shapes(2.0, [(sf.Box((-INF, -half), (INF, half)), core)])
    return sf.Semidiscretization(
        mesh,
        equations(epsilon=epsilon),
        operator or lobatto(10),
        boundary_conditions=walls or sf.PML(0.5),
        **options,
    )


def slab_index(f, mode=0, is_te=False, core=9.0):
    def phase(n):
        ratio = np.sqrt((n**2 - 2) / (core - n**2)) * (core / 2 if is_te else 1)
        return np.pi * f * np.sqrt(core - n**2) - 2 * np.arctan(ratio) - mode * np.pi

    return brentq(phase, np.sqrt(2), np.sqrt(core) - 1e-9, xtol=1e-15)


def overlaps(modes, axis, others=None):
    j, k = "xyz"[(axis + 1) % 3], "xyz"[(axis + 2) % 3]
    E, H = modes.fields, (others or modes).fields
    return E["E" + j] * modes.weights @ H["H" + k].T - E["E" + k] * modes.weights @ H["H" + j].T


def group_index(index, f, step=1e-5):
    return ((f + step) * index(f + step) - (f - step) * index(f - step)) / (2 * step)


@pytest.mark.parametrize("equations", [sf.MaxwellTM, sf.MaxwellTE])
def test_a_slab(equations):
    is_te = equations is sf.MaxwellTE
    modes = sf.waveguide_modes(slab(equations), sf.Port((0.2, -INF), (0.2, INF), "-x", 2), 0.7)
    for k, mode in enumerate(modes):
        assert mode.effective_index == pytest.approx(slab_index(0.7, k, is_te), abs=1e-8)
        exact = group_index(lambda f, k=k: slab_index(f, k, is_te), 0.7)
        assert mode.group_index == pytest.approx(exact, abs=1e-7)
        assert mode.polarization == pytest.approx([0, 1, 0] if is_te else [0, 0, 1])
    E = modes.fields["Ey" if is_te else "Ez"]
    assert np.abs(E.imag).max() == 0
    assert E.real.max(axis=1) == pytest.approx(np.abs(E).max(axis=1))
    flux = E * modes.weights @ modes.fields["Hz" if is_te else "Hy"].conj().T
    assert flux * (-1 if is_te else 1) == pytest.approx(np.eye(2), abs=1e-9)


def test_finite_differences_have_no_spurious_modes():
    semi = slab(operator=sf.sbp_operator("strand", order=4, points=12))
    modes = sf.waveguide_modes(semi, sf.Port((0, -INF), (0, INF), "+x", 2), 0.7)
    assert modes.effective_index == pytest.approx([slab_index(0.7, k) for k in (0, 1)], abs=1e-6)


@pytest.mark.parametrize("x", [-0.31, 0.0, 0.17])
def test_a_plane_through_unstructured_elements(x):
    """The mesh also follows two discs, which the material does not have."""
    shapes = [(sf.Box((-INF, -0.25), (INF, 0.25)), 9.0)]
    equations = sf.MaxwellTE(epsilon=sf.Shapes(2.0, shapes))
    discs = [sf.Sphere((0.1, y), 0.5) for y in (-0.5, 0.6)]
    mesh = sf.fitted_mesh((-1.5, -3), (1.5, 3), [equations, *discs], 1.2)
    semi = sf.Semidiscretization(mesh, equations, lobatto(8), boundary_conditions="absorbing")
    found = sf.waveguide_modes(semi, sf.Port((x, -INF), (x, INF), "+x"), 0.7).effective_index
    assert found == pytest.approx([slab_index(0.7, is_te=True)], abs=1e-8)


def test_a_dispersive_core_counts_in_both_indices():
    silicon = sf.Media("um", (1.4, 1.7))["silicon"]
    frequencies = np.linspace(0.6, 0.7, 21)
    (mode,) = sf.waveguide_modes(slab(core=silicon), ACROSS, frequencies)

    def index(f):
        return slab_index(f, core=silicon.index(1 / f).real ** 2)

    assert mode.effective_index == pytest.approx([index(f) for f in frequencies], abs=1e-8)
    assert mode.group_index == pytest.approx([group_index(index, f) for f in frequencies], abs=1e-5)


def test_a_surface_plasmon_is_slower_than_light_and_lossy():
    gold = sf.Media("um", 0.7)["gold"]
    mesh = sf.TreeMesh.from_edges([[-1, 1], [-0.4, -0.1, 0, 0.5, 1.5, 4]], periodic=(True, False))
    equations = sf.MaxwellTE(epsilon=[(sf.Box((-INF, -INF), (INF, 0)), gold)])
    semi = sf.Semidiscretization(
        mesh, equations, lobatto(10), boundary_conditions={"y_neg": "pec", "y_pos": "absorbing"}
    )
    epsilon = gold.index(0.7) ** 2
    found = sf.waveguide_modes(semi, ACROSS, 1 / 0.7).effective_index
    assert found == pytest.approx([np.sqrt(epsilon / (1 + epsilon))], abs=1e-7)


def test_half_a_slab_behind_a_mirror_has_the_even_or_the_odd_mode():
    mesh = sf.TreeMesh.from_edges([[-1, 1], [0, 0.25, 0.6, 1.3, 3, 5]], periodic=(True, False))
    equations = sf.MaxwellTM(epsilon=sf.Shapes(2.0, [(sf.Box((-INF, -1), (INF, 0.25)), 9.0)]))
    for k, wall in enumerate(("pmc", "pec")):
        sides = {"y_neg": wall, "y_pos": "absorbing"}
        semi = sf.Semidiscretization(mesh, equations, lobatto(10), boundary_conditions=sides)
        found = sf.waveguide_modes(semi, ACROSS, 0.7).effective_index
        assert found == pytest.approx([slab_index(0.7, k)], abs=1e-8)


def metal_guide(axis=2, wall="pec", epsilon=1.0, **options):
    upper, elements = np.roll((2, 1, 0.5), axis + 1), np.roll((2, 1, 1), axis + 1)
    mesh = sf.TreeMesh((0, 0, 0), upper, elements, **options)
    equations = sf.Maxwell3D(epsilon=epsilon)
    semi = sf.Semidiscretization(mesh, equations, lobatto(8), boundary_conditions=wall)
    return semi, (0, 0, 0), upper * (np.arange(3) != axis)


@pytest.mark.parametrize(("axis", "wall"), [(0, "pec"), (1, "pmc"), (2, "pec")])
def test_a_rectangular_metal_guide_has_its_modes_and_no_others(axis, wall):
    semi, *corners = metal_guide(axis, wall)
    modes = sf.waveguide_modes(semi, sf.Port(*corners, "+" + "xyz"[axis], 7), 0.8)
    orders = np.array([(1, 0), (2, 0), (0, 1), (1, 1), (1, 1), (2, 1), (2, 1)])
    exact = np.sqrt(1 - ((orders / (4, 2)) ** 2).sum(axis=1) / 0.8**2)
    assert modes.effective_index == pytest.approx(exact, abs=1e-6)
    assert modes.group_index == pytest.approx(1 / exact, abs=1e-5)
    assert overlaps(modes, axis) == pytest.approx(np.eye(7), abs=1e-8)
    along = np.abs(modes.fields["E" + "xyz"[axis]]).max(axis=1)
    assert along[[3, 5]] == pytest.approx(0, abs=1e-7)  # TE comes before TM.
    with pytest.raises(ValueError, match=r"asked for 9 modes, but at .* 0.8 only 8 propagate"):
        sf.waveguide_modes(semi, sf.Port(*corners, "+" + "xyz"[axis], 9), 0.8)


def test_periodic_sides_give_two_plane_waves():
    semi, *corners = metal_guide(epsilon=4.0, periodic=(True, True, False))
    modes = sf.waveguide_modes(semi, sf.Port(*corners, "+z", 2), 0.2)
    assert modes.effective_index == pytest.approx([2, 2])
    assert modes.polarization == pytest.approx(np.eye(2, 3), abs=1e-9)


def test_modes_keep_their_identity_and_sign_where_they_cross():
    """With ε larger along x, TE01 starts later than TE10 but overtakes it."""
    semi, *corners = metal_guide(epsilon=(1.5, 1, 1))
    f = np.linspace(0.5, 0.66, 9)
    modes = sf.waveguide_modes(semi, sf.Port(*corners, "+z", 2), f)
    exact = np.sqrt([1 - (0.25 / f) ** 2, 1.5 - (0.5 / f) ** 2]).T
    assert exact[0, 0] > exact[0, 1]
    assert exact[-1, 0] < exact[-1, 1]
    assert modes.effective_index == pytest.approx(exact, abs=1e-7)
    assert modes[0].fields["Ey"].real.min() > -1e-4
    assert modes[1].fields["Ex"].real.min() > -1e-4
    assert [len(ax.lines) for ax in sf.plot(modes).axes] == [2, 2]


def test_a_step_index_fibre():
    core, cladding, k = 2.0, 1.0, 2.0

    def mismatch(n):
        u, w = k * np.sqrt(core**2 - n**2), k * np.sqrt(n**2 - cladding**2)
        inner, outer = jvp(1, u) / (u * jv(1, u)), kvp(1, w) / (w * kv(1, w))
        product = (inner + outer) * (core**2 * inner + cladding**2 * outer)
        return product - (n * (1 / u**2 + 1 / w**2)) ** 2

    equations = sf.Maxwell3D(epsilon=[(sf.Cylinder((0, 0), 1), core**2)])
    mesh = sf.fitted_mesh((-4.5, -4.5, 0), (4.5, 4.5, 0.5), equations, 2.0)
    semi = sf.Semidiscretization(mesh, equations, lobatto(7), boundary_conditions="absorbing")
    port = sf.Port((-INF, -INF, 0.25), (INF, INF, 0.25), "+z", 2)
    modes = sf.waveguide_modes(semi, port, k / (2 * np.pi))
    assert modes.effective_index == pytest.approx(brentq(mismatch, 1.5, 1.9), abs=1e-6)
    assert overlaps(modes, 2) == pytest.approx(np.eye(2), abs=1e-8)
    assert modes.polarization[[0, 1], [0, 1]].min() > 0.98
    figure = sf.plot(modes[1], "Ey")
    assert figure.axes[0].get_title().startswith("mode 1, Ey, index 1.7")


def test_a_round_metal_guide():
    pipe = sf.Cylinder((0, 0), 1)
    mesh = sf.fitted_mesh((-1, -1, 0), (1, 1, 0.5), [], 1.0, exclude=sf.Outside(pipe))
    semi = sf.Semidiscretization(mesh, sf.Maxwell3D(), lobatto(7), boundary_conditions="pec")
    modes = sf.waveguide_modes(semi, sf.Port((-INF, -INF, 0), (INF, INF, 0), "+z", 2), 0.35)
    exact = np.sqrt(1 - (jnp_zeros(1, 1)[0] / (0.7 * np.pi)) ** 2)
    assert modes.effective_index == pytest.approx([exact] * 2, abs=1e-6)


def test_a_coaxial_line_has_a_tem_mode():
    metal = [sf.Outside(sf.Cylinder((0, 0), 1)), sf.Cylinder((0, 0), 0.4)]
    mesh = sf.fitted_mesh((-1, -1, 0), (1, 1, 0.5), [], 1.0, exclude=metal)
    semi = sf.Semidiscretization(mesh, sf.Maxwell3D(2.25), lobatto(5), boundary_conditions="pec")
    (mode,) = sf.waveguide_modes(semi, sf.Port((-INF, -INF, 0.2), (INF, INF, 0.2), "-z"), 0.05)
    assert mode.effective_index == pytest.approx(1.5)
    x, y, _ = mode.points.T
    exact = x / (x**2 + y**2) / np.sqrt(2 * np.pi * 1.5 * np.log(2.5))
    assert mode.fields["Ex"] == pytest.approx(exact, abs=5e-3)


def test_a_wires_modes_depend_on_neither_the_unit_nor_the_mesh_nor_a_substrate():
    def indices(unit=1.0, others=(), followed=()):
        wire = sf.Box((-INF, -0.25 * unit, -0.11 * unit), (INF, 0.25 * unit, 0.11 * unit))
        equations = sf.Maxwell3D(epsilon=sf.Shapes(2.1, [*others, (wire, 12.0)]))
        corner = np.array([0.5, 1.5, 1.2]) * unit
        mesh = sf.fitted_mesh(-corner, corner, [equations, *followed], unit)
        semi = sf.Semidiscretization(mesh, equations, lobatto(4), boundary_conditions="absorbing")
        port = sf.Port((0.03 * unit, -INF, -INF), (0.03 * unit, INF, INF), "+x")
        return sf.waveguide_modes(semi, port, 0.645 / unit).effective_index

    plain, substrate = indices(), (sf.Box((-INF, -INF, -INF), (INF, INF, -1)), 12.0)
    assert indices(1e-6) == pytest.approx(plain, abs=1e-8)
    assert indices(followed=[sf.Cylinder((0.1, 0.3), 0.35)]) == pytest.approx(plain, abs=1e-3)
    assert indices(others=[substrate]) == pytest.approx(plain, abs=1e-4)


def test_ports_that_cannot_work_say_why():
    semi = slab(operator=lobatto(4))
    for port, message in [
        (sf.Port((0, 2), (0, 5), "+x"), "cuts no guide"),
        (sf.Port((0, -0.2), (0, 0.2), "+x"), "cuts no guide"),
        (sf.Port((-0.7, -2), (-0.7, 2), "+x"), "lies in an absorbing layer; move it into"),
        (sf.Port((0, 5.6), (0, 6), "+x"), "lies in an absorbing layer"),
        (sf.Port((0, -3), (0, 3), "+x", 3), "asked for 3 modes, but .* only 2 propagate"),
        (sf.Port((3, -3), (3, 3), "+x"), "outside the domain"),
        (sf.Port((0, 0, 0), (0, 1, 1), "+x"), "must have 2 coordinate"),
    ]:
        with pytest.raises(ValueError, match=message):
            sf.waveguide_modes(semi, port, 0.7)
    with pytest.warns(sf.SetupWarning, match="cuts off mode 0"):
        sf.waveguide_modes(semi, sf.Port((0, -0.5), (0, 0.5), "+x"), 0.5)
    one = sf.TreeMesh((-1, -3), (1, 3))
    coarse = sf.Semidiscretization(
        one, semi.equations, lobatto(20), boundary_conditions="absorbing"
    )
    with pytest.warns(sf.SetupWarning, match="much of a mode lies in their parts beyond it"):
        sf.waveguide_modes(coarse, sf.Port((0, 1), (0, 3), "+x"), 0.7)
    with pytest.raises(ValueError, match="frequency must be a positive number"):
        sf.waveguide_modes(semi, ACROSS, 0)
    with pytest.raises(ValueError, match="direction \\+y must have lower equal to upper in y"):
        sf.Port((0, -1), (0, 1), "+y")
    guide, *corners = metal_guide()
    with pytest.raises(ValueError, match="all are cut off"):
        sf.waveguide_modes(guide, sf.Port(*corners, "+z"), 0.2)
    sound = sf.Semidiscretization(sf.TreeMesh((0, 0), (1, 1), 1, True), sf.Acoustics(), lobatto(2))
    with pytest.raises(TypeError, match="needs Maxwell's equations, got Acoustics"):
        sf.waveguide_modes(sound, ACROSS, 1)


@pytest.mark.parametrize(("metal", "gap"), [(-16, 0.02), (-16, 0.002), (-2, 0.005)])
def test_the_plasmon_of_a_thin_gap_is_found_at_any_index(metal, gap):
    k = 2 * np.pi / 0.65
    walls = sf.Shapes(1, [(sf.Box((-np.inf, -gap / 2), (np.inf, gap / 2)), 0)])
    edges = np.array([gap / 2, 0.015, 0.04, 0.1, 0.3])
    semi = sf.Semidiscretization(
        sf.TreeMesh.from_edges([[-0.1, 0, 0.1], [*-edges[::-1], *edges]]),
        sf.MaxwellTE(poles=[sf.Drude(k * np.sqrt(1 - metal), 0, walls)]),
        sf.sbp_operator("lobatto", degree=7),
        boundary_conditions="pec",
    )

    def mismatch(n):
        inside, outside = np.sqrt(n**2 - 1), np.sqrt(n**2 - metal)
        return np.tanh(k * inside * gap / 2) + outside / (metal * inside)

    modes = sf.waveguide_modes(semi, sf.Port((0, -np.inf), (0, np.inf), "+x"), 1 / 0.65)
    assert modes[0].effective_index == pytest.approx(brentq(mismatch, 1.01, 100), rel=1e-6)
