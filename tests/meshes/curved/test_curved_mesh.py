import itertools
import json
import pickle

import numpy as np
import pytest

from sbpfdec.core import overrides
from sbpfdec.core.warnings import SetupWarning
from sbpfdec.meshes.curved.curved_mesh import CurvedMesh
from sbpfdec.meshes.curved.elements import Elements
from sbpfdec.meshes.curved.polynomials import grid
from sbpfdec.meshes.curved.structured import StructuredMesh


def warp(r):
    bump = 0.1 * np.prod([np.sin(np.pi * x) for x in r], axis=0)
    return [x + bump for x in r]


def ring(r):
    return (1.5 + r[0] / 2) * np.cos(np.pi * r[1]), (1.5 + r[0] / 2) * np.sin(np.pi * r[1])


def oblique(r):
    return (r[0] + r[1] / 2) / 2, r[1] * np.sqrt(3) / 4


def shell(d, seed=0):
    """A box inside 2d elements, each with its axes shuffled and mirrored at random."""
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=d)))
    inner = np.arange(2**d).reshape([2] * d)
    faces = [inner.take(end, axis) for axis in range(d) for end in (0, 1)]
    vertices = np.array([inner, *(np.stack([face, face + 2**d]) for face in faces)])
    elements = Elements.straight(np.vstack([0.4 * corners, corners]), vertices)
    rng = np.random.default_rng(seed)
    turns = [(rng.permutation(d) + 1) * rng.choice([-1, 1], d) for _ in vertices]
    return CurvedMesh(elements.turned(np.array(turns)), regions={"core": np.array([0])})


def refined(make):
    with overrides.applied(overrides.Overrides(refinements=1)):
        return make()


MESHES = {
    "line": (lambda: StructuredMesh(lambda r: -warp(r)[0], [3], True), 2),
    "warped": (lambda: StructuredMesh(warp, (3, 4), (True, False)), 4),
    "warped 3D": (lambda: StructuredMesh(warp, (2, 1, 2), True), 8),
    "ring": (lambda: StructuredMesh(ring, (2, 5), (False, True)), 3 * np.pi),
    "ring of two": (lambda: StructuredMesh(ring, (1, 2), (False, True)), 3 * np.pi),
    "oblique": (lambda: StructuredMesh(oblique, 1, True), np.sqrt(3) / 2),
    "swapped": (lambda: StructuredMesh(lambda r: (r[1], 2 * r[0]), (2, 3), (True, False)), 8),
    "shell": (lambda: shell(2), 4),
    "shell 3D": (lambda: shell(3), 8),
    "refined shell": (lambda: refined(lambda: shell(3, 1)), 8),
}


@pytest.fixture(params=MESHES, scope="module")
def case(request):
    make, volume = MESHES[request.param]
    return make(), volume


def test_the_elements_fill_the_domain(case, volumes):
    mesh, volume = case
    assert volumes(mesh).sum() == pytest.approx(volume, rel=1e-10)


def test_neighbours_agree_on_their_faces(case, check_faces):
    check_faces(case[0])


def test_locate_inverts_the_map(case):
    mesh, rng = case[0], np.random.default_rng(0)
    elements, xi = rng.integers(len(mesh), size=3000), rng.random((3000, mesh.dimension))
    index, found, reference = mesh.locate(np.transpose(mesh.map_points(elements, xi.T)))
    assert index.tolist() == list(range(3000))
    assert (found == elements).all()
    np.testing.assert_allclose(reference, xi, atol=1e-12)


def test_a_point_on_a_face_is_found_on_both_sides(case):
    mesh = case[0]
    for element, axis, end in np.argwhere(mesh.neighbours >= 0)[:30]:
        xi = np.full(mesh.dimension, 0.3)
        xi[axis] = end
        _, found, reference = mesh.locate([mesh.map_points(element, xi)])
        assert found.tolist() == sorted([element, mesh.neighbours[element, axis, end]])
        assert np.isin(reference, (0, 1)).sum(axis=1).tolist() == [1, 1]


def test_any_broadcast_gives_the_same_points_and_slopes():
    mesh, rng = StructuredMesh(warp, (2, 2, 1)), np.random.default_rng(1)
    for shapes in (
        [(4, 1, 1, 1), (1, 2, 1, 1), (1, 1, 3, 1), (1, 1, 1, 5)],
        [(3,), (2, 1, 1), (), (4, 1)],
        [(4, 1, 1), (4, 3, 1), (1, 3, 2), (2,)],
    ):
        elements, xi = rng.integers(4, size=shapes[0]), [rng.random(s) for s in shapes[1:]]
        flat = [part.ravel() for part in np.broadcast_arrays(elements, *xi)]
        x = np.reshape(mesh.map_points(elements, xi), (3, -1))
        np.testing.assert_allclose(x, mesh.map_points(flat[0], flat[1:]), atol=1e-14)
        moved = np.reshape(mesh.map_points(elements, [xi[0], xi[1] + 1e-7, xi[2]]), (3, -1))
        slopes = mesh.map_jacobians(elements, xi)[..., 1].reshape(-1, 3)
        np.testing.assert_allclose(slopes.T, (moved - x) / 1e-7, atol=1e-6)


def test_boxes_are_exact_and_in_the_standard_orientation():
    mesh = MESHES["swapped"][0]()
    assert mesh.has_only_boxes
    assert len(np.unique(mesh.element_widths, axis=0)) == 1
    assert (mesh.lower, mesh.upper) == ((-1, -2), (1, 2))
    mesh = shell(3)
    (core,) = mesh.regions["core"]
    assert np.flatnonzero(mesh.is_box).tolist() == [core]
    assert (mesh.map_jacobians(core, [0.2, 0.3, 0.4]) == 0.8 * np.eye(3)).all()
    assert (mesh.orientations[core] == [1, 2, 3]).all()


def test_sides_are_named_by_the_reference_directions():
    mesh = MESHES["ring"][0]()
    assert mesh.sides == ("x_neg", "x_pos")
    assert mesh.orientations is None
    for side, radius in zip(mesh.sides, (1, 2), strict=True):
        np.testing.assert_allclose(np.hypot(*mesh.face_centres(mesh.on_sides([side])).T), radius)
    with pytest.raises(ValueError, match=r"probe must lie in the mesh.*\(0.0, 0.5\)"):
        mesh.locate([0, 0.5], "probe")
    assert len(mesh.locate([2 * np.cos(1), 2 * np.sin(1)])[0]) == 1


def test_rows_follow_the_last_axis():
    mesh = StructuredMesh(warp, (3, 4))
    rows = np.lexsort(mesh.row_keys()).reshape(3, 4)
    assert (mesh.neighbours[rows[:, :-1], 1, 1] == rows[:, 1:]).all()


def test_a_pickled_mesh_is_the_same_and_another_is_not():
    mesh = StructuredMesh(lambda r: warp(r), (3, 3))
    copy = pickle.loads(pickle.dumps(mesh))
    at = np.arange(9).reshape(-1, 1, 1), grid([np.array([0.1, 0.6])] * 2)
    np.testing.assert_array_equal(copy.map_points(*at), mesh.map_points(*at))
    assert json.loads(json.dumps(copy.description())) == mesh.description()
    other = StructuredMesh(
        lambda r: [x + 1e-4 * (x - y) for x, y in zip(warp(r), r, strict=True)], (3, 3)
    )
    assert other.description() != mesh.description()


def test_a_convergence_study_refines_it():
    assert len(refined(lambda: StructuredMesh(warp, (3, 2)))) == 24
    assert len(refined(lambda: shell(2)).regions["core"]) == 4


def test_a_thin_element_is_named():
    def squeezed(r):
        return np.interp(r[0], [-1, 0.75, 1], [0, 7, 7.01]), r[1]

    with pytest.warns(SetupWarning, match=r"number 7 at \(7.005, 0\).* 89 times shorter"):
        mesh = StructuredMesh(squeezed, (8, 1))
    assert "number 7" in mesh.summary()["worst element"]


def test_a_kink_inside_an_element_warns():
    with pytest.warns(SetupWarning, match=r"not smooth in element \(1, 0\)"):
        StructuredMesh(lambda r: (r[0], r[1] + 0.2 * abs(r[0])), (3, 1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lambda r: (r[0] ** 2, r[1]), (3, 1)), r"tangled.*element \(1, 0\)"),
        ((lambda r: (abs(r[0]), r[1]), (2, 1)), r"tangled.*folded over"),
        ((lambda r: ring((3 * r[0], r[1])), (2, 4)), r"tangled.*element \(0, "),
        ((lambda r: ring((r[0], r[1] / 2)), (1, 4), (False, True)), "translate"),
        ((lambda r: r[:1], (2, 2)), r"one array per direction \(2\), got 1"),
        ((lambda r: (r[0], r[1] * np.nan), (2, 2)), "mapping must be finite"),
        ((warp, 4), "one entry per direction"),
        ((warp, (4, 0)), "elements must be at least 1"),
        ((lambda x, y: (x, y), (2, 2)), r"mapping must take the arguments \(r\)"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        StructuredMesh(*arguments)
