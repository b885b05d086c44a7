"""Terms cost only where they act, and specialising them changes no result."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sbpfdec as sf
from sbpfdec.operators.kernels import classes, threads
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.memory.sparse_rows import SparseRows
from sbpfdec.operators.kernels.program import Program
from sbpfdec.operators.kernels.schedule import Operation, Schedule, Stage
from sbpfdec.schemes.fdec import system

LOBATTO, YEE = sf.sbp_operator("lobatto", degree=4), sf.sbp_operator("strand", order=2, points=5)
ORDER_4 = sf.sbp_operator("strand", order=4, points=9)
DISC = sf.Cylinder((4.5, 4.5), 0.3)


def open_box(dimension, elements, operator, mass="collocated", layer=sf.PML(1), **materials):  # noqa: B008
    mesh = sf.TreeMesh((0,) * dimension, (elements,) * dimension, elements)
    equation = (sf.MaxwellTE if dimension == 2 else sf.Maxwell3D)(**materials)
    source = sf.PointSource((1.3,) * dimension, "Jx", sf.GaussianPulse(1.0, 0.5))
    return sf.Semidiscretization(
        mesh, equation, operator, boundary_conditions=layer, sources=source, mass=mass
    )


def rich_box(operator, mass):
    metal, guide = sf.Box((6, 2), (7, 3)), sf.Box((-1, 5), (20, 6))
    pole = sf.Lorentz([(metal, 2.0)], omega=3, gamma=0.1)
    return open_box(2, 9, operator, mass, epsilon=[(DISC, 4), (guide, 2)], poles=[pole])


def cube(operator, mass):
    return open_box(3, 4, operator, mass, epsilon=[(sf.Box((-1, 1.5, 2), (9, 2.5, 3)), 4)])


CASES = [
    (rich_box, LOBATTO, "collocated"),
    (rich_box, ORDER_4, "narrow"),
    (rich_box, YEE, "narrow"),
    (cube, YEE, "narrow"),
    (cube, sf.sbp_operator("lobatto", degree=2), "collocated"),
]


@pytest.mark.parametrize("most_classes", [2, 32])
@pytest.mark.parametrize(("build", "operator", "mass"), CASES)
def test_the_classes_agree_with_the_sparse_matrix(build, operator, mass, most_classes, monkeypatch):
    monkeypatch.setattr(classes, "_MOST_CLASSES", most_classes)
    semi = build(operator, mass)
    u = np.random.default_rng(0).normal(size=semi.scheme.storage.size)
    u = semi.scheme.checked_state(u).copy()
    found, forced = np.empty((2, len(u)))
    semi.rhs(found, u, 0.0)
    semi.rhs(forced, 0 * u, 0.0)
    assert len(semi.scheme.system.whole.code.routines) > 3
    assert_allclose(found - forced, semi.sparse_matrix() @ u, atol=1e-12 * np.abs(found).max())


@pytest.mark.parametrize(("build", "operator", "mass"), CASES[::3])
def test_a_run_is_as_with_every_field_held_everywhere(build, operator, mass, monkeypatch):
    def run():
        solution = sf.solve(semi := build(operator, mass), (0, 4), dt=0.02)
        points = np.random.default_rng(0).uniform(0, 4, (50, semi.mesh.dimension))
        values = np.array([*semi.evaluate(solution.u, points).values()])
        return len(solution.u), values, semi.energy(solution.u)

    size, values, energy = run()
    monkeypatch.setattr(system, "supports", lambda *_: {})
    whole_size, expected, expected_energy = run()
    assert size < 0.75 * whole_size
    assert_allclose(values, expected, atol=1e-12 * np.abs(expected).max())
    assert energy == pytest.approx(expected_energy, rel=1e-11)


@pytest.mark.parametrize(("operator", "mass"), [(LOBATTO, "collocated"), (ORDER_4, "narrow")])
def test_plain_elements_run_the_instructions_of_an_empty_box(operator, mass):
    def plain(semi):
        routines = semi.scheme.system.whole.code.routines
        largest = max(routines, key=lambda routine: len(routine.blocks))
        return [(type(one), one.cost) for one in largest.instructions]

    assert plain(rich_box(operator, mass)) == plain(open_box(2, 9, operator, mass, "pmc"))


def test_a_layer_holds_fields_only_for_the_directions_that_it_stretches():
    plain, layered = (open_box(2, 18, LOBATTO, layer=one).scheme for one in ("pmc", sf.PML(1)))
    edges, nodes = 20, 25
    # Two edge components for each direction in its layers, and one nodal one in the corners.
    least = 2 * 2 * edges * 36 + nodes * 4
    slack = 8 * (2 * 2 * 2 * edges + nodes)  # a block that is shared at each end of a class
    assert least <= layered.storage.size - plain.storage.size <= least + slack


def test_a_component_that_is_held_in_part_reads_as_zero_elsewhere():
    scheme = open_box(2, 9, LOBATTO).scheme
    storage, index = scheme.storage, scheme.components.index("pml_strong_x_x")
    u, held = storage.zeros(), storage.holds(index)
    storage.write(u, index, slice(None), np.ones(()))
    assert 0 < held.sum() < len(held)
    assert (held == storage.read(u, index).T).all()
    entries = storage.entries(index)
    assert np.array_equal(u[storage.positions(index, entries)], held[entries // 20])
    assert u.sum() == 20 * held.sum() < len(entries)


@pytest.mark.parametrize(("build", "operator", "mass"), CASES[::2])
def test_a_program_in_place_reads_the_old_values(build, operator, mass):
    traced = build(operator, mass).scheme.system
    u, expected = traced.noise(), traced.storage.zeros()
    Schedule([Stage(traced.program(forced=False), u, expected, 0.1, u)]).run()
    Schedule([Stage(traced.program(forced=False, in_place=True), u, u, 0.1, u)]).run()
    assert_allclose(u, expected, atol=1e-14 * np.abs(expected).max())


def test_a_sum_may_have_more_terms_than_an_instruction():
    traced = open_box(2, 4, LOBATTO, layer="pmc").scheme.system
    field = traced.storage.unknowns[2]
    squares = [ex.Pointwise("LL", "multiply", (field, ex.scaled(field, k))) for k in range(1, 61)]
    u, du = traced.noise(), traced.storage.zeros()
    Operation(traced.program({2: ex.total("LL", squares)}, forced=False))(du, u)
    assert_allclose(traced.storage.part(du, 2), 1830 * traced.storage.part(u, 2) ** 2, rtol=1e-13)


def test_a_program_of_samples_is_a_sparse_product():
    traced = open_box(2, 4, LOBATTO).scheme.system
    u, samples = traced.noise(), np.zeros(7)
    # Places repeat, and the last row is empty.
    random = np.random.default_rng(0)
    places = random.integers(6, size=500), random.choice(random.integers(len(u), size=40), 500)
    matrix = sp.coo_array((random.normal(size=500), places), (7, len(u)))
    half = SparseRows.of(7, *places, matrix.data / 2)
    whole = half.plus(0.5, half.plus(1.0, half))
    Schedule([Stage(Program(traced.layout, samples=whole), u, samples)]).run()
    assert_allclose(samples, matrix @ u, atol=1e-13)
    assert_allclose(whole @ u, matrix @ u, atol=1e-13)


def test_threads_get_equal_costs():
    costs = np.array([0, 0, *[100] * 6, 300, 300.0])
    assert threads.cut(costs, range(2, 10), 2).tolist() == [2, 8, 10]
