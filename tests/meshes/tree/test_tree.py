"""The mesh against brute-force geometry, which uses nothing but the elements' corners."""

import itertools
import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbpfdec import Box
from sbpfdec.meshes import Grading, TreeMesh
from sbpfdec.meshes.mesh import BOUNDARY, COARSER, FINER, SIDES

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)


@st.composite
def random_meshes(draw):
    """A mesh with refinement and holes, and the volume of its holes."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    dimension = draw(st.sampled_from([2, 2, 2, 1, 3]))
    edges = [
        rng.uniform(-3, 1) + np.cumsum(rng.choice([0.3, 0.7, 1.0], rng.integers(2, 5)))
        for _ in range(dimension)
    ]
    lower, upper = np.array([e[0] for e in edges]), np.array([e[-1] for e in edges])
    refine = []
    for _ in range(rng.integers(4 if dimension < 3 else 2)):
        if rng.random() < 0.5:
            a, b = rng.uniform(lower, upper, (2, dimension))
            refine.append((np.minimum(a, b), np.maximum(a, b)))
        else:
            point = [rng.choice([*e, rng.uniform(e[0], e[-1])]) for e in edges]
            refine.append(Grading(point, rng.integers(1, 5 if dimension < 3 else 3)))
    options = {
        "periodic": rng.random(dimension) < 0.5,
        "refinement_level": rng.integers(2),
        "refine": refine,
    }
    full = TreeMesh.from_edges(edges, **options)
    holes = rng.choice(len(full), rng.integers(min(len(full), 6)), replace=False)
    exclude = [(full.element_lower[e], full.element_upper[e]) for e in holes]
    mesh = TreeMesh.from_edges(edges, exclude=exclude, **options)
    return mesh, full.element_widths[holes].prod(axis=1).sum()


def across(mesh, element, axis, side):
    """The elements that share area with a face, from low to high; None on an open side."""
    lower, upper = mesh.element_lower, mesh.element_upper
    face = (lower, upper)[side][element, axis]
    if face == (mesh.lower, mesh.upper)[side][axis]:
        if not mesh.periodic[axis]:
            return None
        face = (mesh.upper, mesh.lower)[side][axis]
    shares = (lower < upper[element]) & (upper > lower[element])
    shares[:, axis] = (upper, lower)[side][:, axis] == face  # Faces must agree bit for bit.
    return sorted(np.flatnonzero(shares.all(axis=1)), key=lambda e: tuple(lower[e])[::-1])


@quick
@given(random_meshes())
def test_neighbour_maps_match_the_geometry(case):
    check_neighbours(case[0])


def check_neighbours(mesh):
    hanging, sides = [], set()
    for element, axis, side in np.ndindex(mesh.neighbours.shape):
        others = across(mesh, element, axis, side)
        if not others:
            expected, name = BOUNDARY, SIDES[axis][side] if others is None else "excluded"
            assert mesh.sides[mesh.face_sides[element, axis, side]] == name
            sides.add(name)
        else:
            jumps = (mesh.levels[others] - mesh.levels[element]).tolist()
            if jumps == [0] or (mesh.dimension == 1 and jumps in ([1], [-1])):
                expected = others[0]
                assert mesh.neighbours[expected, axis, 1 - side] == element
            elif jumps == [-1]:
                expected = COARSER
            else:
                assert jumps == [1] * 2 ** (mesh.dimension - 1)  # Balanced, and never half hole.
                expected = FINER
                hanging.append([element, axis, side, *others])
        assert mesh.neighbours[element, axis, side] == expected
    assert mesh.hanging.tolist() == hanging
    assert (mesh.neighbours == COARSER).sum() == 2 ** (mesh.dimension - 1) * len(hanging)
    assert sides <= set(mesh.sides)
    assert ("excluded" in sides) == ("excluded" in mesh.sides)


@quick
@given(random_meshes())
def test_elements_tile_the_domain_less_its_holes(case):
    mesh, hole_volume = case
    lower, upper = mesh.element_lower, mesh.element_upper
    volume = np.prod(np.subtract(mesh.upper, mesh.lower))
    assert mesh.element_widths.prod(axis=1).sum() == pytest.approx(volume - hole_volume, rel=1e-13)
    np.testing.assert_allclose(upper - lower, mesh.element_widths, rtol=0, atol=4e-15)
    overlaps = ((lower[:, None] < upper) & (upper[:, None] > lower)).all(axis=2)
    assert np.array_equal(overlaps, np.eye(len(mesh)))
    for k, edges in enumerate(mesh._edges):
        position = np.interp(mesh.cells[:, k] / 2.0**mesh.levels, np.arange(len(edges)), edges)
        np.testing.assert_allclose(lower[:, k], position, rtol=0, atol=4e-15)


@quick
@given(random_meshes())
def test_elements_follow_the_morton_curve(case):
    mesh, _ = case
    finest = (mesh.cells << (mesh.levels.max() - mesh.levels)[:, None]).tolist()
    keys = [[(c >> bit) & 1 for bit in range(20, -1, -1) for c in cell[::-1]] for cell in finest]
    assert keys == sorted(keys)


@quick
@given(random_meshes())
def test_locate_lists_every_element_at_a_point(case):
    mesh, _ = case
    rng = np.random.default_rng(0)
    homes = rng.integers(len(mesh), size=30)
    inside = rng.choice([0, 1, 0.5, 0.37], (30, mesh.dimension))
    points = mesh.element_lower[homes] + inside * mesh.element_widths[homes]
    points += rng.choice([-1, 0, 1], points.shape) * np.spacing(points)

    periods = np.subtract(mesh.upper, mesh.lower)
    shifts = [
        (0, -p, p) if wraps else (0,) for p, wraps in zip(periods, mesh.periodic, strict=True)
    ]
    expected = []
    for shift in itertools.product(*shifts):
        reference = (points[:, None] + shift - mesh.element_lower) / mesh.element_widths
        holds = (np.abs(reference - 0.5) < 0.5 + 1e-10).all(axis=2)
        expected += [(i, e, *reference[i, e].round(9)) for i, e in np.argwhere(holds)]
    found = np.column_stack(mesh.locate(points))
    np.testing.assert_allclose(found, sorted(expected), rtol=0, atol=1e-9)
    assert found[:, 2:].min() >= 0
    assert found[:, 2:].max() <= 1


@quick
@given(random_meshes())
def test_description_rebuilds_the_mesh(case):
    mesh, _ = case
    copy = TreeMesh.from_edges(**json.loads(json.dumps(mesh.description())))
    assert np.array_equal(copy.element_lower, mesh.element_lower)
    assert np.array_equal(copy.element_upper, mesh.element_upper)
    assert np.array_equal(copy.neighbours, mesh.neighbours)


def test_description_of_an_unbounded_box_is_strict_json():
    mesh = TreeMesh((0, 0), (1, 1), (2, 3), exclude=[((0.5, 2 / 3), (np.inf, np.inf))])
    copy = TreeMesh(**json.loads(json.dumps(mesh.description(), allow_nan=False)))
    assert len(copy) == len(mesh) == 5
    assert np.array_equal(copy.element_lower, mesh.element_lower)
    assert np.array_equal(copy.element_upper, mesh.element_upper)


def test_coordinates_are_exact_to_rounding_and_widths_identical():
    mesh = TreeMesh(-0.3, 1.1, elements=37, refinement_level=2)
    start, length = Fraction(-0.3), Fraction(1.1) - Fraction(-0.3)
    exact = [float(start + length * i / 148) for i in range(148)]
    np.testing.assert_allclose(mesh.element_lower[:, 0], exact, rtol=0, atol=np.spacing(1.1))
    assert (mesh.element_lower[0, 0], mesh.element_upper[-1, 0]) == (-0.3, 1.1)
    assert len(np.unique(mesh.element_widths)) == 1
    graded = TreeMesh.from_edges([*np.linspace(0, 1, 11), *np.linspace(1.3, 4, 10)])
    np.testing.assert_allclose(np.unique(graded.element_widths), [0.1, 0.3], rtol=1e-14)


def test_each_box_splits_what_it_overlaps_once_more():
    box = ((0, 0), (0.1 * 3, 0.1 * 3))  # A rounding error beyond the face splits nothing more.
    assert len(TreeMesh((0, 0), (1, 1), 10, refine=[box])) == 100 + 9 * 3
    twice = TreeMesh((0, 0), (1, 1), 10, refine=[box, box])
    assert np.bincount(twice.levels).tolist() == [100 - 9 - 6, 6 * 4, 9 * 16]


def test_balance_reaches_across_periodic_sides_only():
    refine = [((0, 0), (1, 1))] * 2
    for periodic, levels in ((False, [2, 1, 0, 0]), (True, [2, 1, 0, 1])):
        mesh = TreeMesh((0, 0), (4, 1), (4, 1), (periodic, False), refine=refine)
        _, elements, _ = mesh.locate([(x + 0.1, 0.1) for x in range(4)])
        assert mesh.levels[elements].tolist() == levels


def test_grading_reaches_the_greatest_depth_on_many_roots():
    mesh = TreeMesh((-1, -1), (1, 1), 200, refine=Grading((0, 0), 30), exclude=((0, -1), (2, 0)))
    assert len(mesh) == 3 * (100**2 + 3 * 30)
    _, elements, _ = mesh.locate([(0, 0)])
    assert mesh.element_widths[elements].tolist() == [[0.01 / 2**30] * 2] * 3


def test_an_element_facing_half_a_hole_is_split():
    mesh = TreeMesh((0, 0), (2, 1), (2, 1), refine=((1, 0), (2, 1)), exclude=((1, 0), (1.5, 0.5)))
    assert mesh.levels.tolist() == [1] * 7
    assert mesh.sides == ("x_neg", "x_pos", "y_neg", "y_pos", "excluded")


def test_3d_refinement_without_hanging_faces_is_accepted():
    mesh = TreeMesh((0, 0, 0), (1, 1, 1), 2, (True, False, True), refine=((0, 0, 0), (1, 1, 1)))
    assert (len(mesh), mesh.sides) == (64, ("y_neg", "y_pos"))


@pytest.mark.parametrize(
    "refine", [(0, 1), [(0, 1)], ((0,), (1,)), [((0,), (1,))], {"lower": 0, "upper": 1}]
)
def test_spellings_of_a_box_in_1d(refine):
    assert TreeMesh(0, 2, 2, refine=refine).element_lower[:, 0].tolist() == [0, 0.5, 1]


def test_two_boxes_in_1d_are_not_one():
    assert len(TreeMesh(0, 4, 4, exclude=[(0, 1), (2, 3)])) == 2


def test_partitions_are_even_and_compact():
    mesh = TreeMesh((0, 0), (1, 1), 8)
    assert sorted(np.diff(mesh.partition(5))) == [12, 13, 13, 13, 13]
    for start, stop in itertools.pairwise(mesh.partition(4)):
        assert np.ptp(mesh.cells[start:stop], axis=0).tolist() == [3, 3]


def test_arrays_are_read_only_and_the_input_is_left_alone():
    edges = np.array([0.0, 1.0, 3.0])
    mesh = TreeMesh.from_edges([edges, edges])
    edges[1] = 2
    assert mesh._edges[0][1] == 1
    for array in (mesh.element_lower, mesh.element_widths, mesh.neighbours, mesh._edges[0]):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_summaries():
    mesh = TreeMesh((0, -1), (2, 1), 2, (True, False), refine=((0, -1), (1, 0)))
    assert repr(mesh) == (
        "TreeMesh(domain: [0, 2] x [-1, 1], elements: 7, roots: 2 x 2, periodic: x, "
        "levels: 0 to 1, hanging faces: 3)"
    )
    assert "<th>elements</th><td>7</td>" in mesh._repr_html_()


@settings(quick, max_examples=25)
@given(random_meshes(), st.integers(0, 99))
def test_adapted_meshes_are_balanced_and_can_be_rebuilt(case, seed):
    first = mesh = case[0]
    rng = np.random.default_rng(seed)
    for share in (0.1 / mesh.dimension**2, 0.02, 0.0):
        targets = np.where(rng.random(len(mesh)) < share, mesh.levels + 3, 0)
        old, (mesh, origins) = mesh, mesh.adapted(targets)
        changes = mesh.levels - old.levels[origins]
        assert (changes[targets[origins] > old.levels[origins]] == 1).all()
        assert abs(changes).max() <= 1
        assert np.array_equal(
            mesh.element_lower[changes < 1], old.element_lower[origins][changes < 1]
        )
        assert (mesh.element_lower >= old.element_lower[origins]).all()
        assert (mesh.element_upper <= old.element_upper[origins])[changes >= 0].all()
        assert mesh.element_widths.prod(axis=1).sum() == pytest.approx(
            old.element_widths.prod(axis=1).sum()
        )
    check_neighbours(mesh)
    again = first.with_elements(mesh.element_lower, mesh.element_upper)
    for name in ("cells", "levels", "neighbours", "hanging", "face_sides", "element_upper"):
        assert np.array_equal(getattr(again, name), getattr(mesh, name))
    assert again.description() == first.description() | {"adapted": True}


def test_coarsening_goes_below_the_first_level_and_then_stops():
    mesh, sizes = TreeMesh((0, 0), (3, 1), (3, 1), refinement_level=2), []
    for _ in range(3):
        before, (mesh, _) = mesh, mesh.adapted(np.zeros(len(mesh), int))
        sizes.append(len(mesh))
    assert sizes == [12, 3, 3]
    assert mesh is before


def test_elements_of_another_mesh_are_refused():
    mesh = TreeMesh((0, 0), (1, 1), 2)
    fine = TreeMesh((0, 0), (1, 1), 4)
    unbalanced = np.array([[0, 0.5, 0.625, 0.75], [0.5, 0.625, 0.75, 1]])[..., None]
    others = [TreeMesh((0, 0), (1, 1), 3), TreeMesh((0, 0), (2, 1), 2), TreeMesh(0, 1, 2)]
    cases = [(mesh, one.element_lower, one.element_upper) for one in others]
    cases += [(mesh, fine.element_lower[::-1], fine.element_upper[::-1])]
    for original, lower, upper in [*cases, (TreeMesh(0, 1), *unbalanced)]:
        with pytest.raises(ValueError, match="adapted form of TreeMesh"):
            original.with_elements(lower, upper)


def test_a_box_shape_stands_for_its_corners():
    corners, hole = ((0, 0), (0.5, 0.5)), ((0.5, 0.5), (np.inf, 1))
    plain = TreeMesh((0, 0), (1, 1), 2, refine=[corners], exclude=[hole])
    shaped = TreeMesh((0, 0), (1, 1), 2, refine=Box(*corners), exclude=[Box(*hole)])
    assert shaped.n_elements == 6
    assert np.array_equal(shaped.element_lower, plain.element_lower)
