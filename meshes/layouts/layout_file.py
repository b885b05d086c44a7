"""`read_layout`: the layers of one cell of a GDSII or OASIS file, as shapes."""

import math
import numbers
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from sbpfdec.core import checks
from sbpfdec.core.arguments import entries, point
from sbpfdec.core.arrays import Floats
from sbpfdec.core.text import MissingFileError
from sbpfdec.core.units import METRES, length_unit
from sbpfdec.meshes.layouts.curves import Vertex, outline, recovered
from sbpfdec.meshes.shapes.primitives import Box, Shape
from sbpfdec.meshes.shapes.prism import Prism

LayerName: TypeAlias = int | str | tuple[int, int]
_Material = TypeVar("_Material")

_GDS_HEADER, _OASIS_HEADER = b"\x00\x06\x00\x02", b"%SEMI-OASIS"
_DEFAULT_TOLERANCE = 2e-9  # metres
_SUBDIVISIONS = 16  # of the file's grid, for the points that merging polygons creates


class ChipLayout:
    """One cell of a layout, with its references and paths resolved. `read_layout` makes it.

    Attributes:
        cell: the cell's name.
        layers: the (layer, datatype) pairs that hold anything.
        lower, upper: the corners of the box around all of it.
        tolerance: how far a recovered curve may lie from the file's polygon.
    """

    def __init__(
        self, path: Path, library: Any, cell: Any, metres: float, tolerance: float | None
    ) -> None:
        self.cell: str = cell.name
        self._path, self._metres = path, metres
        self._grid: float = float(f"{library.precision / metres:.12g}")
        least = max(_DEFAULT_TOLERANCE / metres, 2 * self._grid)
        self.tolerance = least if tolerance is None else tolerance
        self._polygons: dict[tuple[int, int], list[Any]] = {}
        for polygon in cell.get_polygons():
            self._polygons.setdefault((polygon.layer, polygon.datatype), []).append(polygon)
        if not self._polygons:
            raise ValueError(f"{path}: the cell {self.cell!r} holds no polygons or paths")
        self.layers = sorted(self._polygons)
        self.lower, self.upper = map(tuple, self._rounded(np.array(cell.bounding_box())).tolist())

    def __repr__(self) -> str:
        return (
            f"ChipLayout(cell {self.cell!r} of {self._path.name}, from {self.lower} to "
            f"{self.upper}, layers {self._listed(self.layers)})"
        )

    def shapes(self, layer: LayerName, z: Sequence[float] | None = None) -> list[Shape]:
        """The connected pieces of a layer, such as 1 or "1/0": flat, or between two heights."""
        heights = () if z is None else point("z", z, allow_infinite=True)
        if z is not None and (len(heights) != 2 or not heights[0] < heights[1]):
            raise ValueError(f"z of layer {layer!r} must be a pair bottom < top, got {z!r}")
        shapes = []
        for loops in self._merged(self._polygons[self._key(layer)]):
            curves = [recovered(loop, self.tolerance, self._grid) for loop in loops]
            shapes.append(_shape(curves, heights))
        return sorted(shapes, key=lambda shape: shape.bounds(2)[0].tolist())

    def stack(
        self, layers: Mapping[LayerName, _Material | tuple[_Material, float, float]]
    ) -> list[tuple[Shape, _Material]]:
        """(shape, material) pairs, as `epsilon` and `Shapes` take them; later layers lie on top.

        Args:
            layers: for each layer its material in 2D, and (material, bottom, top) in 3D.
        """
        if not isinstance(layers, Mapping):
            raise TypeError(f"layers must be a mapping such as {{1: 12.0}}, got {layers!r}")
        pairs: list[tuple[Shape, Any]] = []
        for layer, given in layers.items():
            items = entries(given) if isinstance(given, list | tuple) else [given]
            if items is None or len(items) not in (1, 3):
                raise ValueError(
                    f"layer {layer!r} must have a material, or (material, bottom, top), "
                    f"got {given!r}"
                )
            material, *heights = items
            unit = getattr(material, "unit", None)
            if unit in METRES and not math.isclose(METRES[unit], self._metres):
                raise ValueError(
                    f"the material of layer {layer!r} has lengths in {unit}, but the layout has "
                    f"them in units of {self._metres:g} m; give read_layout unit={unit!r}"
                )
            z = point("z", heights, allow_infinite=True) if heights else None
            pairs += [(shape, material) for shape in self.shapes(layer, z)]
        return pairs

    def _key(self, layer: object) -> tuple[int, int]:
        wanted: object = layer
        if isinstance(layer, str) and re.fullmatch(r"\s*\d+\s*(/\s*\d+\s*)?", layer):
            wanted = [int(part) for part in layer.split("/")]
        parts = [wanted] if isinstance(wanted, numbers.Integral) else entries(wanted)
        if not parts or len(parts) > 2:
            raise TypeError(f"a layer must be a number, or a pair like '1/0', got {layer!r}")
        found = [key for key in self.layers if list(key[: len(parts)]) == parts]
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(
                f"{self._path}: layer {layer} has several datatypes in the cell {self.cell!r}; "
                f"choose one of {self._listed(found)}"
            )
        raise ValueError(
            f"{self._path}: the cell {self.cell!r} has no layer {layer!r}; "
            f"its layers are {self._listed(self.layers)}"
        )

    @staticmethod
    def _listed(layers: Sequence[tuple[int, int]]) -> str:
        return ", ".join(f"{layer}/{datatype}" for layer, datatype in layers)

    def _rounded(self, points: Floats) -> Floats:
        """So that a vertex at 0.25 is the number that the user types as 0.25."""
        return np.asarray(points.round(6 - math.floor(math.log10(self._grid))) + 0.0)

    def _merged(self, polygons: list[Any]) -> Iterator[list[Floats]]:
        """Each connected piece, as its outer loop and then its holes."""
        gdstk, precision = _gdstk(), self._grid / _SUBDIVISIONS
        # Growing and shrinking closes the cracks that rounding leaves between turned cells.
        for distance in (self._grid, -self._grid):
            polygons = gdstk.offset(polygons, distance, "miter", 1000, precision, use_union=True)
        for polygon in polygons:
            # That moves points by its own precision, which must not tilt an edge along an axis.
            drawn = np.round(polygon.points * 2 / self._grid) * self._grid / 2
            points = np.where(
                np.abs(polygon.points - drawn) < 2.5 * precision, drawn, polygon.points
            )
            loops = list(_simple_loops(self._rounded(points)))
            areas = [_signed_area(loop) for loop in loops]
            sign = np.sign(sum(areas))
            outers, holes = (
                [one for one, a in zip(loops, areas, strict=True) if a * s > self._grid**2]
                for s in (sign, -sign)
            )
            for outer in outers:
                covers = gdstk.Polygon(outer).contain_all
                yield [outer, *(h for h in holes if len(outers) == 1 or covers(*h.tolist()))]


def read_layout(
    path: str | os.PathLike[str],
    cell: str | None = None,
    *,
    unit: str | None = None,
    tolerance: float | None = None,
) -> ChipLayout:
    """Read a GDSII or OASIS file. It needs the extra `layout`, which installs gdstk.

    Args:
        cell: the cell's name; by default the only one that no other refers to.
        unit: the unit of length of the shapes, such as "um". By default it is a GDSII file's
            own, and "um" for OASIS.
        tolerance: how far a line or an arc may lie from the short edges that it replaces, in that
            unit. By default 2 nm, or two steps of the file's grid. 0 keeps every edge.
    """
    file, gdstk = checks.path("path", path), _gdstk()
    metres = 0.0 if unit is None else METRES[length_unit("unit", unit)]
    tolerance = None if tolerance is None else checks.non_negative("tolerance", tolerance)
    try:
        with file.open("rb") as stream:
            header = stream.read(len(_OASIS_HEADER))
    except FileNotFoundError:
        raise MissingFileError(f"{file}: no such file") from None
    except OSError as error:
        raise ValueError(f"{file}: cannot be read: {error.strerror}") from None
    if not header.startswith((_GDS_HEADER, _OASIS_HEADER)):
        raise ValueError(f"{file}: this is neither a GDSII nor an OASIS file")
    if header == _OASIS_HEADER:
        _check_oasis_end(file)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Missing reference")  # It is refused below, by name.
            read = gdstk.read_oas if header == _OASIS_HEADER else gdstk.read_gds
            library = read(str(file), unit=metres)
    except (OSError, RuntimeError) as error:
        raise ValueError(f"{file}: the file is damaged or cut short ({error})") from None
    chosen = _cell(file, library, cell)
    for one in (chosen, *chosen.dependencies(True)):
        for reference in one.references:
            if isinstance(reference.cell, str):
                raise ValueError(
                    f"{file}: the cell {one.name!r} refers to {reference.cell!r}, which the file "
                    f"lacks; its cells are {', '.join(c.name for c in library.cells)}"
                )
    return ChipLayout(file, library, chosen, metres or library.unit, tolerance)


def _check_oasis_end(file: Path) -> None:
    """The format closes with an END record, number 2, of exactly 256 bytes."""
    with file.open("rb") as stream:
        stream.seek(max(0, file.stat().st_size - 256))
        if stream.read(1) != b"\x02":
            raise ValueError(f"{file}: the file is damaged or cut short (it has no END record)")


def _gdstk() -> Any:
    try:
        import gdstk
    except ImportError:
        raise ImportError(
            "reading GDSII and OASIS files needs gdstk: pip install 'sbpfdec[layout]'"
        ) from None
    return gdstk


def _cell(file: Path, library: Any, name: str | None) -> Any:
    cells = {cell.name: cell for cell in library.cells}
    if name is not None:
        try:
            return cells[checks.choice("cell", name, cells)]
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None
    # KLayout keeps its own notes in a cell called $$$CONTEXT_INFO$$$, which refers to the others.
    drawn = [cell for cell in cells.values() if not cell.name.startswith("$$$")]
    used = {other.name for cell in drawn for other in cell.dependencies(False)}
    tops = [cell for cell in drawn if cell.name not in used]
    if len(tops) != 1:
        names = ", ".join(cell.name for cell in tops)
        problem = f"has several top cells; give cell as one of {names}" if tops else "has no cell"
        raise ValueError(f"{file}: the file {problem}")
    return tops[0]


def _simple_loops(points: Floats) -> Iterator[Floats]:
    """A polygon reaches its holes through cuts of no width, so it passes some points twice."""
    trail: dict[tuple[float, float], None] = {}
    for x, y in [*points.tolist(), points[0].tolist()]:
        if (x, y) in trail:
            loop = [trail.popitem()[0]]
            while loop[-1] != (x, y):
                loop.append(trail.popitem()[0])
            if len(loop) > 2:
                yield np.array(loop[::-1])
        trail[x, y] = None


def _signed_area(loop: Floats) -> float:
    x, y = (loop - loop[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def _shape(loops: Sequence[list[Vertex]], heights: Sequence[float]) -> Shape:
    """A rectangle along the axes is a `Box`, for which a mesh needs no curved elements."""
    corners, bulges = np.array(loops[0])[:, :2], np.array(loops[0])[:, 2]
    is_square = (np.roll(corners, -1, axis=0) == corners).any(axis=1).all() and not bulges.any()
    if len(loops) == 1 and len(corners) == 4 and is_square:
        return Box([*corners.min(axis=0), *heights[:1]], [*corners.max(axis=0), *heights[1:]])
    bottom, top = heights or (-math.inf, math.inf)
    return Prism(outline(loops[0]), bottom, top, [outline(hole) for hole in loops[1:]])
