"""`read_mesh`: a mesh from a file."""

import codecs
import itertools
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats
from sbpfdec.meshes.curved.curved_mesh import CurvedMesh, format_point
from sbpfdec.meshes.files.abaqus_file import read_abaqus
from sbpfdec.meshes.files.cells import Contents
from sbpfdec.meshes.files.conversion import Conversion
from sbpfdec.meshes.files.gmsh_file import GmshFile, decode

# Gmsh places the nodes of a straight line to about 12 digits.
_NOISE = 1e-11


def read_mesh(path: str | os.PathLike[str], scale: float = 1) -> CurvedMesh:
    """The mesh in a Gmsh file (.msh 2.2 or 4.1, text or binary) or an Abaqus file (.inp).

    Geometry of high order is kept. If there are triangles, tetrahedra or prisms, every cell is
    split into one quadrilateral or hexahedron per corner. Gmsh's periodic pairs are joined.

    Named groups of boundary faces become `mesh.sides`, the keys of `boundary_conditions`; faces
    in no group form the side `"boundary"`. Named groups of elements are for `Region`.

    Args:
        scale: multiplies every coordinate.

    Raises:
        ValueError: if the file is truncated, or the mesh is empty, tangled or not conforming.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a mesh file, got {path!r}")
    scale = checks.positive("scale", scale)
    data = Path(path).expanduser().read_bytes()
    try:
        return _build(_contents(data, Path(path).suffix.lower()), scale)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error.__cause__


def _contents(data: bytes, suffix: str) -> Contents:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    start = data.lstrip()[:1]
    if not start:
        raise ValueError("the file is empty")
    if start == b"$":
        return GmshFile(data).contents()
    if start == b"*" or suffix == ".inp":
        return read_abaqus(decode(data))
    raise ValueError(
        "line 1 must start a Gmsh file with $MeshFormat, or an Abaqus file with a keyword, "
        f"got {decode(data.lstrip()[:40].splitlines()[0])!r}"
    )


def _build(contents: Contents, scale: float) -> CurvedMesh:
    points = _points(contents) * scale
    d = points.shape[1]
    cells = Conversion(contents, points)
    mesh = CurvedMesh(
        cells.elements,
        cells.sides,
        periods=_lattice([scale * shift[:d] for shift in contents.translations], d),
        regions=cells.regions,
        name=contents.label,
        noise=_NOISE,
    )
    _check_conforming(mesh, contents.label)
    return mesh


def _points(contents: Contents) -> Floats:
    """The nodes, with as many coordinates as the cells have dimensions."""
    d = max((cell.dimension for cell, nodes in contents.blocks if len(nodes)), default=0)
    if not d:
        raise ValueError("the mesh is empty: it has no elements")
    is_sound = np.append(np.isfinite(contents.points).all(axis=1), False)
    used, start = np.zeros(len(contents.points), dtype=bool), 0
    for cell, nodes in contents.blocks:
        if len(bad := np.flatnonzero(~is_sound[nodes].all(axis=1))):
            raise ValueError(
                f"{contents.label(start + bad[0])} has a node that does not exist or is not finite"
            )
        used[nodes] |= cell.dimension == d
        start += len(nodes)
    extents = np.ptp(contents.points[used], axis=0)
    if (extents[d:] > 1e-9 * extents.max()).any():
        place = "on a line along x" if d == 1 else "in a plane of constant z"
        raise ValueError(
            f"a mesh of {d}D elements must lie {place}, but its extent is {format_point(extents)}. "
            f"If the {d + 1}D elements are missing: Gmsh saves only those in physical groups"
        )
    return contents.points[:, :d]


def _lattice(translations: Sequence[Floats], d: int) -> dict[int, Floats]:
    """Independent periods, each under the direction that it is closest to."""
    basis: list[Floats] = []
    for shift in sorted(translations, key=lambda shift: float(f"{shift @ shift:.8g}")):
        if np.linalg.matrix_rank(np.array([*basis, shift]), rtol=1e-8) > len(basis):
            basis.append(shift)
    directions = max(
        itertools.permutations(range(d), len(basis)),
        key=lambda ks: np.prod([abs(shift[k]) for shift, k in zip(basis, ks, strict=True)]),
    )
    return {k: shift * np.sign(shift[k]) + 0.0 for shift, k in zip(basis, directions, strict=True)}


def _check_conforming(mesh: CurvedMesh, label: Callable[[int], str]) -> None:
    """Refuse a face without a neighbour that has another element right behind it."""
    element, axis, end = np.nonzero(mesh.neighbours < 0)
    xi = np.full((len(element), mesh.dimension), 0.43)
    xi[np.arange(len(element)), axis] = np.where(end, 1.001, -0.001)
    beyond = np.transpose(mesh.map_points(element, list(xi.T)))
    # The two named sides of a slit, such as a thin metal sheet, are no fault.
    centres = mesh.face_centres(mesh.neighbours < 0)
    index, _, reference = mesh.locate(centres, strict=False)
    is_central = (np.abs(reference - 0.5) < 1e-6).sum(axis=1) == mesh.dimension - 1
    is_slit = np.bincount(index[is_central], minlength=len(element)) == 2
    is_slit &= ~mesh.on_sides(["boundary"])[element, axis, end]
    for steps in itertools.product(*[(0, -1, 1)[: 1 + 2 * p] for p in mesh.periodic]):
        faces = np.flatnonzero(~is_slit)
        index, other, _ = mesh.locate(beyond[faces] + np.array(steps) @ mesh.periods, strict=False)
        if len(index):
            face = faces[index[0]]
            raise ValueError(
                f"the mesh is not conforming: {label(mesh.origins[element[face]])} meets "
                f"{label(mesh.origins[other[0]])} at {format_point(centres[face], 1e-12)}"
                + " across a periodic side"
                * any(steps)
                + ", but they share no whole face. Look for a hanging node, an overlap, or "
                "nodes that lie in one place and were not merged"
            )
