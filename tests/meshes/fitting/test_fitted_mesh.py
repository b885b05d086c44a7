import pickle
import subprocess
import sys

import numpy as np
import pytest

import sbpfdec as sf
from sbpfdec.core import overrides
from sbpfdec.meshes import Outside, Prism, fitted_mesh
from sbpfdec.meshes.shapes.region import element_layers

INF, PI = np.inf, np.pi
OVERLAPPING = [sf.Cylinder((0, 0.1), 0.5), sf.Polygon([(-0.6, -0.6), (0.7, -0.4), (0, 0)])]
# A quarter of a ring between the radii 0.4 and 0.8, with straight ends that leave the domain.
BEND = [
    (-3, 0.8),
    [(0, 0.8), (0.48, 0.64), (0.8, 0)],
    (0.8, -3),
    (0.4, -3),
    [(0.4, 0), (0.24, 0.32), (0, 0.4)],
    (-3, 0.4),
]


def cube(d, shapes, size=0.7, lower=-1, **options):
    return fitted_mesh(np.broadcast_to(lower, d), [1] * d, shapes, size, **options)


def ball(*centre, radius=0.5):
    return sf.Sphere(centre, radius)


# Each case: the dimension, the shapes, further arguments, and the volume where the last shows.
CASES = {
    "disc": (2, [ball(0.1, 0)], {}, PI / 4),
    "coated disc": (2, [ball(0, 0), ball(0, 0, radius=0.3)], {"frame": 0.2}, PI * 0.09),
    "quarter disc": (2, [ball(0, 0)], {"lower": 0}, PI / 16),
    "half buried": (2, [ball(0, 0), sf.Box((-INF, -INF), (INF, 0))], {}, 2),
    "bend": (2, [Prism(BEND)], {"frame": {"x_neg": 0.3, "y_neg": 0.3}}, 0.12 * PI + 0.8),
    "washer": (
        2,
        [Prism([[(0.8, 0), (-0.8, 0), (0.8, 0)]], holes=[[(0, 0), (0.4, 0), (0, 0.3)]])],
        {},
        0.64 * PI - 0.06,
    ),
    "ball": (3, [ball(0, 0.1, 0)], {"frame": 0.2}, PI / 6),
    "quarter of a coated ball": (
        3,
        [ball(0, 0, 0), ball(0, 0, 0, radius=0.4)],
        {"lower": (-1, 0, 0)},
        PI * 0.064 / 3,
    ),
    "dome": (3, [sf.Box((-INF,) * 3, (INF, INF, 0)), ball(0, 0, 0)], {}, PI / 6),
    "two balls": (
        3,
        [ball(-0.5, 0, 0.1, radius=0.3), ball(0.4, 0.2, 0, radius=0.4)],
        {},
        PI * 0.256 / 3,
    ),
    "pillar on a slab": (
        3,
        [sf.Box((-INF,) * 3, (INF, INF, -0.2)), sf.Cylinder((0, 0, 0.1), 0.5, height=0.6)],
        {},
        0.15 * PI,
    ),
    "rod along x": (
        3,
        [sf.Cylinder((0.1, 0), 0.5, "x")],
        {"periodic": (True, False, False)},
        PI / 2,
    ),
    "rod along y": (3, [sf.Cylinder((0, 0, 0), 0.5, "y", 1)], {}, PI / 4),
    "raised bend": (3, [Prism(BEND, 0, 0.25)], {}, 0.03 * PI + 0.2),
}


@pytest.mark.filterwarnings("ignore:the mesh's worst element")
@pytest.mark.parametrize("name", CASES)
def test_faces_follow_the_surfaces(name, volumes, check_faces):
    d, shapes, options, exact = CASES[name]
    mesh = cube(d, shapes, **options)
    check_faces(mesh)
    assert "excluded" not in mesh.sides
    mesh.follows = ()  # so that the surfaces are looked for
    top, cut = element_layers(shapes, mesh)
    assert not cut.any()
    sizes = volumes(mesh, 12 if d == 2 else 8)
    assert sizes.sum() == pytest.approx(np.subtract(mesh.upper, mesh.lower).prod(), rel=1e-9)
    assert sizes[top == len(shapes)].sum() == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("d", [2, 3])
def test_a_ball_at_the_corners_of_a_periodic_cell(d, volumes, check_faces):
    wall = sf.Box([0.3] + [-INF] * (d - 1), [0.65] + [INF] * (d - 1))
    mesh = cube(d, [wall], periodic=True, exclude=ball(*[1] * d, radius=0.25))
    check_faces(mesh)
    assert mesh.sides == ("excluded",)
    hole = PI / 16 if d == 2 else PI / 48
    assert volumes(mesh, 8).sum() == pytest.approx(2**d - hole, rel=1e-9)
    assert cube(d, [wall, ball(*[1] * d, radius=0.25)], periodic=True).sides == ()


@pytest.mark.parametrize("d", [2, 3])
def test_a_cavity_is_what_its_outside_leaves(d, volumes):
    mesh = cube(d, [], exclude=Outside(ball(*[0] * d, radius=1)))
    assert mesh.sides == ("excluded",)
    assert volumes(mesh, 8).sum() == pytest.approx(PI * (d + 1) / 3, rel=1e-8)
    radii = np.linalg.norm(mesh.face_centres(mesh.neighbours < 0), axis=1)
    np.testing.assert_allclose(radii, 1, atol=1e-8)


def test_a_spline_is_followed(volumes):
    angles = np.linspace(0, 2 * PI, 61)
    ellipse = Prism([np.column_stack([0.8 * np.cos(angles), 0.4 * np.sin(angles)])])
    mesh = cube(2, ellipse)
    inside = element_layers([ellipse], mesh)[0] == 1
    assert volumes(mesh)[inside].sum() == pytest.approx(0.32 * PI, rel=1e-6)


@pytest.mark.parametrize("centre", [(0.75, 0.4), (0, 0), (0.1, 0.05)])
def test_a_triangular_lattice(centre, volumes, check_faces):
    lattice, hole = [(1, 0), (0.5, 0.75**0.5)], sf.Cylinder(centre, 0.3)
    mesh = cube(2, [], 0.3, 0, periodic=True, lattice=lattice, exclude=hole)
    check_faces(mesh)
    np.testing.assert_allclose(mesh.periods, lattice)
    assert volumes(mesh).sum() == pytest.approx(0.75**0.5 - 0.09 * PI, rel=1e-9)
    slab = cube(3, [hole], 0.5, 0, periodic=(True, True, False), lattice=lattice)
    assert slab.sides == ("z_neg", "z_pos")


@pytest.mark.parametrize("d", [1, 2, 3])
def test_axis_aligned_surfaces_give_a_tree(d):
    film = sf.Box([0.113] + [-INF] * (d - 1), [0.118] + [INF] * (d - 1))
    notch = sf.Box([0.5] * d, [2] * d)
    mesh = cube(d, [film], 0.5, frame={"x_neg": 0.25}, exclude=[notch])
    assert isinstance(mesh, sf.TreeMesh)
    assert {-0.75, 0.113, 0.118} < set(mesh.element_lower[:, 0])
    assert mesh.element_widths.max() <= 0.5
    assert mesh.element_widths.prod(axis=1).sum() == pytest.approx(2**d - 0.5**d)


def test_the_refractive_index_divides_the_size():
    equation = sf.MaxwellTE(epsilon=[(sf.Box((0, -INF), (INF, INF)), 16)])
    mesh = cube(2, equation, 1)
    assert np.unique(mesh.element_lower[:, 0]).tolist() == [-1, 0, 0.25, 0.5, 0.75]
    rod = sf.Cylinder((0.1, 0), 0.6)
    for shapes in ([rod], [rod, OVERLAPPING[1]]):
        mesh = cube(2, sf.MaxwellTM(epsilon=[(shape, 9) for shape in shapes]), 0.6)
        inside = element_layers(shapes, mesh, [1, *[9] * len(shapes)])[0] > 0
        assert mesh.element_widths[inside].max() < 0.3 < mesh.element_widths.max() < 0.9


def test_half_a_rod_gets_half_the_elements():
    rod = sf.MaxwellTM(epsilon=[(ball(0, 0), 9)])
    assert len(cube(2, rod, 1.2)) == 2 * len(cube(2, rod, 1.2, lower=(-1, 0)))


def test_overlapping_shapes_of_one_material_are_united():
    equation = sf.MaxwellTE(epsilon=[(shape, 1.1) for shape in OVERLAPPING])
    material, mesh = equation.materials()["epsilon"], cube(2, equation, 0.4)
    assert element_layers(OVERLAPPING, mesh)[1].any()
    assert not element_layers(OVERLAPPING, mesh, material.layers)[1].any()


def test_the_frame_is_made_of_boxes():
    mesh = fitted_mesh((-1, -1), (2, 2), [Prism(BEND)], 0.4, frame=0.5)
    in_frame = ((mesh.element_lower < -0.5 - 1e-9) | (mesh.element_upper > 1.5 + 1e-9)).any(axis=1)
    assert mesh.is_box[in_frame].all()
    assert mesh.element_widths[in_frame].prod(axis=1).sum() == pytest.approx(5)
    with pytest.warns(sf.SetupWarning, match=r"Sphere.* in the frame"):
        mesh = cube(2, [ball(-0.7, 0)], frame=0.3)
    assert element_layers([ball(-0.7, 0)], mesh)[1].any()


def test_an_excluded_shape_in_the_frame_takes_whole_boxes():
    with pytest.warns(sf.SetupWarning, match="in the frame"):
        mesh = cube(2, [], 0.2, frame=0.3, exclude=ball(-0.7, 0, radius=0.45))
    assert mesh.is_box[mesh.element_lower[:, 0] < -0.71].all()


@pytest.mark.filterwarnings("ignore:the mesh's worst element")
def test_a_partly_hidden_disc_may_touch_a_surface():
    shapes = [ball(0, 0), sf.Box((-INF, -INF), (INF, -0.5)), sf.Box((0.2, 0.1), (0.8, 0.8))]
    equation = sf.MaxwellTM(list(zip(shapes, (2, 3, 4), strict=True)))
    assert not element_layers(shapes, cube(2, equation))[1].any()


def test_a_thin_gap_is_named():
    with pytest.warns(sf.SetupWarning, match=r"worst element, number \d+ at \(.*shorter"):
        mesh = cube(2, [ball(-0.4005, 0, radius=0.4), ball(0.4005, 0, radius=0.4)], 0.3)
    assert np.abs(mesh.map_points(mesh.worst_element, [0.5, 0.5])).max() < 0.15


@pytest.mark.parametrize(("scale", "shift"), [(1e-7, 0), (1e4, 0), (1, 1e3)])
def test_units_and_origin_do_not_matter(scale, shift, volumes):
    shapes = [
        ball(shift, shift, radius=0.5 * scale),
        ball(shift + 0.5 * scale, shift, radius=0.3 * scale),
    ]
    mesh = fitted_mesh([shift - scale] * 2, [shift + scale] * 2, shapes, 0.5 * scale)
    inside = element_layers(shapes, mesh)[0] == 2
    assert volumes(mesh)[inside].sum() == pytest.approx(0.09 * PI * scale**2, rel=1e-8)


def test_a_convergence_study_keeps_the_geometry(volumes):
    coarse = cube(2, OVERLAPPING)
    with overrides.applied(overrides.Overrides(refinements=1)):
        fine = cube(2, OVERLAPPING)
    assert len(fine) == 4 * len(coarse)
    inside = [element_layers(OVERLAPPING, mesh)[0] == 1 for mesh in (coarse, fine)]
    assert volumes(fine)[inside[1]].sum() == pytest.approx(volumes(coarse)[inside[0]].sum(), 1e-12)


def test_a_callers_gmsh_is_left_alone_and_changes_nothing():
    import gmsh

    alone = cube(2, OVERLAPPING)
    assert not gmsh.isInitialized()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.model.occ.addPoint(0, 0, 0)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.ElementOrder", 3)
        mesh = cube(2, OVERLAPPING)
        assert (gmsh.model.getCurrent(), gmsh.model.getEntities()) == ("mine", [(0, 1)])
        assert gmsh.option.getNumber("Mesh.ElementOrder") == 3
    finally:
        gmsh.finalize()
    assert (mesh.element_lower == alone.element_lower).all()
    assert pickle.loads(pickle.dumps(mesh)).description() == alone.description()


def test_another_process_makes_the_same_mesh():
    mesh = f"fitted_mesh((-1, -1), (1, 1), {OVERLAPPING}, 0.7)"
    code = f"from math import inf; from sbpfdec import *; print({mesh}.description())"
    found = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert found.strip() == str(cube(2, OVERLAPPING).description())


def test_only_irregular_shapes_need_gmsh(monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    assert len(cube(2, [ball(0, 0)])) > 12
    with pytest.raises(ImportError, match=r"pip install 'sbpfdec\[mesh\]'"):
        cube(2, OVERLAPPING)


@pytest.mark.parametrize(
    ("d", "shapes", "options", "message"),
    [
        (2, [], {"size": 0}, "size must be positive"),
        (2, [ball(0, 0)], {"size": 1e-7}, "GiB of memory"),
        (2, OVERLAPPING, {"size": 1e-7}, "GiB of memory"),
        (2, [ball(0, 0, 0)], {}, "shapes: Sphere.* is a 3D shape"),
        (2, [3], {}, "shapes must list shapes"),
        (2, [sf.Region("core")], {}, "shapes that have a surface"),
        (2, [], {"frame": 1}, "frame must leave room"),
        (2, [], {"frame": {"left": 0.1}}, "unknown side in frame 'left'"),
        (2, [], {"frame": {"x_neg": 0.1}, "periodic": True}, "periodic side 'x_neg'"),
        (2, [], {"exclude": ball(0, 0, radius=3)}, "removes everything"),
        (2, [], {"lattice": [(1, 0), (2, 0)]}, "independent vectors"),
        (3, [ball(0, 0, 0), ball(0.3, 0, 0)], {}, "must keep clear.*read_mesh"),
        (3, [ball(0, 0, 0.7)], {}, "must keep clear"),
        (3, [ball(0, 0, 0), sf.Cylinder((0, 0), 0.1)], {}, "only with balls and boxes"),
        (3, [sf.Cylinder((0, 0), 0.1, axis) for axis in "xz"], {}, "along one axis"),
    ],
)
def test_bad_input(d, shapes, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cube(d, shapes, **options)
