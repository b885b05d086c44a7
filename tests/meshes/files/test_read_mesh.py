import numpy as np
import pytest

from sbpfdec.core import overrides
from sbpfdec.meshes.files.cells import Cell
from sbpfdec.meshes.files.read import read_mesh
from sbpfdec.meshes.shapes.region import Region, element_layers

# Gmsh's own quadrilaterals and tetrahedra are poor, and are rightly said to be.
pytestmark = pytest.mark.filterwarnings("ignore:the mesh's worst element")

FORMATS = [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)]

# Two squares, the second clockwise, with gaps in the numbering and a node that is not used.
SQUARES = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
2
1 1 "left wall"
2 1 "glass"
$EndPhysicalNames
$Nodes
7
10 0 0 0
20 1 0 0
30 2 0 0
99 5 5 5
40 0 1 0
50 1 1 0
60 2e0 1 0
$EndNodes
$Elements
3
5 1 2 1 1 10 40
17 3 2 1 1 10 20 50 40
23 3 2 0 2 20 50 60 30
$EndElements
"""

ABAQUS = """*Heading
 two squares
*Node
1, 0., 0.
2, 1., 0.
** a comment among the data
3, 2., 0.
*NODE
11, 0., 1.
12, 1., 1.
13, 2., 1.
*Element, type=CPE4R
5, 2, 3, 13, 12
*Element, type=CPS4, elset="my glass"
9, 1, 2,
   12, 11
*Nset, nset=floor, generate
1, 3
*Elset, elset=last
5,
*Surface, type=ELEMENT, name=outlet
LAST, S2
"""


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8", **options):
        path = tmp_path / ("a mesh.inp" if text.startswith("*") else "a mesh.msh")
        path.write_bytes(text.encode(encoding))
        return read_mesh(path, **options)

    return from_text


@pytest.fixture
def gmsh():
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


def save(gmsh, path, version=4.1, binary=0):
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write(str(path))
    return path


def coated_ball(gmsh, d, order, recombine=False):
    occ, model = gmsh.model.occ, gmsh.model
    make = occ.addSphere if d == 3 else lambda x, y, z, r: occ.addDisk(x, y, z, r, r)
    pieces = occ.fragment([(d, make(0, 0, 0, 1))], [(d, make(0, 0, 0, 0.5))])[1]
    occ.synchronize()
    everything = [tag for _, tag in pieces[0]]
    model.addPhysicalGroup(d, everything, name="all of it")
    model.addPhysicalGroup(d, [pieces[1][0][1]], name="core")
    wall = [tag for _, tag in model.getBoundary(pieces[0], oriented=False)]
    model.addPhysicalGroup(d - 1, wall, name="outer wall")
    model.mesh.setSize(model.getEntities(0), 1)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.35 if d == 2 else 0.3)
    gmsh.option.setNumber("Mesh.RecombineAll", recombine)
    gmsh.option.setNumber("Mesh.RecombinationAlgorithm", 0)
    model.mesh.generate(d)
    model.mesh.setOrder(order)


def test_nodes_are_in_gmshs_order(gmsh):
    for family, gmsh_name in [
        ("line", "Line"),
        ("triangle", "Triangle"),
        ("quad", "Quadrangle"),
        ("tetra", "Tetrahedron"),
        ("hexahedron", "Hexahedron"),
        ("wedge", "Prism"),
    ]:
        for order in (1, 2) if family == "wedge" else (1, 3, 4, 5, 6, 9):
            kind = gmsh.model.mesh.getElementType(gmsh_name, order)
            _, d, _, count, nodes, _ = gmsh.model.mesh.getElementProperties(kind)
            nodes = nodes.reshape(-1, d) - nodes[:d]
            np.testing.assert_allclose(
                Cell(f"{family}{count}").nodes, nodes / nodes.max(axis=0), atol=1e-14
            )


@pytest.mark.parametrize(("version", "binary"), FORMATS)
@pytest.mark.parametrize("recombine", [False, True])
def test_a_disc_of_high_order(gmsh, tmp_path, volumes, check_faces, version, binary, recombine):
    coated_ball(gmsh, 2, 6, recombine)
    mesh = read_mesh(save(gmsh, tmp_path / "disc.msh", version, binary), scale=2)
    check_faces(mesh, 1e-10)
    assert mesh.sides == ("outer wall",)
    top, cut = element_layers([Region("all of it"), Region("core")], mesh)
    assert not cut.any()
    np.testing.assert_allclose(np.bincount(top, volumes(mesh)), [0, 3 * np.pi, np.pi], rtol=1e-8)


@pytest.mark.parametrize(
    ("d", "order", "suffix", "error"),
    [(3, 2, "msh", 5e-3), (3, 4, "msh", 1e-4), (3, 2, "inp", 5e-3), (2, 2, "inp", 1e-3)],
)
def test_simplices_are_split(gmsh, tmp_path, volumes, check_faces, d, order, suffix, error):
    coated_ball(gmsh, d, order, recombine=d == 2)
    mesh = read_mesh(save(gmsh, tmp_path / f"ball.{suffix}"))
    check_faces(mesh, 1e-10)
    assert [side.replace("_", " ") for side in mesh.sides] == ["outer wall"]
    exact = np.pi * (4 / 3 if d == 3 else 1) / 2**d
    assert volumes(mesh, 5)[mesh.regions["core"]].sum() == pytest.approx(exact, rel=error)


@pytest.mark.parametrize(
    ("suffix", "order", "incomplete", "quads"),
    [("msh", 2, 0, 1), ("msh", 2, 1, 1), ("inp", 2, 1, 1), ("msh", 3, 0, 1), ("msh", 2, 0, 0)],
)
def test_hexahedra_and_prisms(gmsh, tmp_path, volumes, suffix, order, incomplete, quads):
    geo = gmsh.model.geo
    line = geo.extrude([(0, geo.addPoint(1, 0, 0))], 1, 0, 0, [2])[1]
    face = geo.extrude([line], 0, 0, 1, [1], recombine=quads)[1]
    geo.revolve([face], 0, 0, 0, 0, 0, 1, 1.0, [4], recombine=True)
    geo.synchronize()
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)
    mesh = read_mesh(save(gmsh, tmp_path / f"bend.{suffix}"))
    assert len(mesh) == (8 if quads else 96)
    assert volumes(mesh, 4).sum() == pytest.approx(1.5, rel=1e-4)


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_an_oblique_periodic_cell(gmsh, tmp_path, check_faces, version, binary):
    geo, periods = gmsh.model.geo, np.array([[1, 0], [0.5, 0.8]])
    for corner in np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) @ periods:
        geo.addPoint(*corner, 0, 0.4)
    lines = [geo.addLine(*ends) for ends in [(1, 2), (2, 3), (4, 3), (1, 4)]]
    geo.addPlaneSurface([geo.addCurveLoop([1, 2, -3, -4])])
    geo.synchronize()
    for pair, period in zip([lines[1::2], lines[2::-2]], periods, strict=True):
        affine = np.eye(4)
        affine[:2, 3] = period
        gmsh.model.mesh.setPeriodic(1, pair[:1], pair[1:], affine.ravel())
    gmsh.model.mesh.generate(2)
    mesh = read_mesh(save(gmsh, tmp_path / "cell.msh", version, binary))
    assert mesh.sides == ()
    np.testing.assert_allclose(mesh.periods, periods)
    check_faces(mesh, 1e-10)


def test_groups_need_no_name_and_need_not_cover_the_mesh(gmsh, tmp_path):
    gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(1, [1], 7)
    gmsh.option.setNumber("Mesh.SaveAll", 1)
    gmsh.model.mesh.generate(2)
    assert read_mesh(save(gmsh, tmp_path / "square.msh")).sides == ("7", "boundary")


def test_a_truncated_file_is_refused_wherever_it_ends(gmsh, tmp_path):
    coated_ball(gmsh, 2, 1)
    for version, binary in FORMATS:
        data = save(gmsh, tmp_path / "whole.msh", version, binary).read_bytes()
        for length in range(5, len(data) - 2, 211):
            (tmp_path / "cut.msh").write_bytes(data[:length])
            with pytest.raises(ValueError, match=r"cut.msh: .*(line \d+|no \$)"):
                read_mesh(tmp_path / "cut.msh")


@pytest.mark.parametrize("text", [SQUARES, ABAQUS])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ordinary_files_give_the_same_mesh(read, text, encoding):
    mesh = read(text.replace("\n", "\r\n"), encoding)
    assert mesh.description() == read(text).description()
    assert mesh.has_only_boxes
    assert (mesh.lower, mesh.upper) == ((0, 0), (2, 1))


def test_names_reach_their_faces_and_elements(read):
    mesh = read(SQUARES)
    assert mesh.face_centres(mesh.on_sides(["left wall"])).tolist() == [[0, 0.5]]
    assert mesh.element_lower[Region("glass").elements(mesh)].tolist() == [[0, 0]]
    with pytest.raises(ValueError, match=r"unknown region 'glas' \(did you mean 'glass'"):
        Region("glas").elements(mesh)
    with overrides.applied(overrides.Overrides(refinements=1)):
        mesh = read(ABAQUS)
    assert mesh.sides == ("floor", "outlet", "boundary")
    assert mesh.face_centres(mesh.on_sides(["outlet"])).tolist() == [[2, 0.25], [2, 0.75]]
    assert mesh.on_sides(["floor"]).sum() == 4
    assert mesh.element_upper[mesh.regions["my glass"]].max(axis=0).tolist() == [1, 1]


def test_periodic_pairs_of_nodes_suffice(read):
    mesh = read(SQUARES + "$Periodic\n1\n1 2 1\n2\n30 10\n60 40\n$EndPeriodic\n")
    assert mesh.periodic == (True, False)
    assert mesh.neighbours[:, 0].tolist() == [[1, 1], [0, 0]]


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (SQUARES, "20 50 60 30", "20 50 30 60", r"tangled.* element 23 \(line 23\)"),
        (SQUARES, "60 2e0 1", "60 1.2 0.2", "tangled.* element 23"),
        (SQUARES, "20 50 60 30", "20 50 60 31", "element 23 .* does not exist"),
        (SQUARES, "20 50 60 30", "20 50 60 300", r"Elements section .* line 23"),
        (SQUARES, "50 1 1 0", "50 1 1 1", "plane of constant z"),
        (SQUARES, "50 1 1 0", "50 1 one 0", r"Nodes section .* line 16"),
        (SQUARES, "3\n5 1", "2\n5 1", "line 20 announces 2 elements"),
        (SQUARES, "3\n5 1", "0\n5 1", "empty"),
        (SQUARES, "2.2 0 8", "4 0 8", "version 2.2 or 4.1"),
        (SQUARES, "$MeshFormat", "Point(1)", "line 1 must start"),
        (SQUARES, "$EndElements\n", "", "truncated: it ends at line 23"),
        (SQUARES.replace("99 5 5 5", "99 1 .5 0"), "20 50 60", "20 99 60", "not conforming.*17"),
        (SQUARES.replace("99 5 5 5", "99 1 1 0"), "20 50 60", "20 99 60", "not conforming.*23"),
        (ABAQUS, "   12, 11", "   12", "line 15 must have 4 nodes"),
        (ABAQUS, "13, 12\n", "14, 12\n", "line 13 refers to node 14"),
        (ABAQUS, "CPE4R", "SPRING2", "SPRING2 at line 12"),
        (ABAQUS, "LAST, S2", "LOST, S2", "line 22: 'LOST'"),
        (ABAQUS, ABAQUS[ABAQUS.index("*Element") :], "", "empty"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_files(read, text, old, new, message):
    with pytest.raises(ValueError, match="a mesh.*" + message):
        read(text.replace(old, new))
