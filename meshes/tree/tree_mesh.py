"""`TreeMesh`: the leaves of a balanced tree of Cartesian elements."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import arguments, overrides
from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.core.checks import flag, integer
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.meshes.tree import adaptation, regions
from sbpfdec.meshes.tree.axis import Axis, uniform_edges
from sbpfdec.meshes.tree.forest import MAX_LEVEL, Forest, check_size
from sbpfdec.meshes.tree.neighbours import connect
from sbpfdec.meshes.tree.regions import Grading

Point: TypeAlias = float | Sequence[float] | Floats
Region: TypeAlias = Sequence[Point] | Grading | Mapping[str, object]


class _Recipe(NamedTuple):
    """What a mesh was made from, besides its axes."""

    from_edges: bool
    level: int
    refine: Sequence[regions.Box | Grading]
    exclude: Sequence[regions.Box]
    adapted: bool = False


class TreeMesh(Mesh):
    """A mesh of intervals, rectangles or cuboids between the corners `lower` and `upper`.

    Args:
        elements: the number of roots, one value or one per direction.
        periodic: one value or one per direction.
        refinement_level: how many times every root is halved in each direction.
        refine: boxes `(lower, upper)`, each of which splits the elements it overlaps once more,
            and `Grading`s. Neighbours are then split until no face joins more than two levels.
            The tree is at most 30 levels deep. In 3D, only conservation laws take hanging faces.
        exclude: boxes `(lower, upper)` on element faces, whose elements are removed. The faces
            this opens form the side `"excluded"`.

    Attributes:
        dimension, lower, upper, periodic, n_elements: the domain and its number of elements.
        element_lower, element_upper, element_widths: read-only arrays of shape
            (n_elements, dimension), ordered along a Morton curve.
    """

    def __init__(
        self,
        lower: Point,
        upper: Point,
        elements: int | Sequence[int] = 1,
        periodic: bool | Sequence[bool] = False,
        refinement_level: int = 0,
        refine: Sequence[Region] | Region = (),
        exclude: Sequence[Region] | Region = (),
    ) -> None:
        start, end = arguments.corners(
            arguments.point("lower", lower), arguments.point("upper", upper)
        )
        roots = arguments.per_direction(
            "elements", elements, len(start), partial(integer, minimum=1)
        )
        level = _checked_level(refinement_level, roots)
        if not all(math.isfinite(2 * max(roots) * x) for x in start + end):
            raise ValueError(f"lower and upper must be far from overflow, got {start} and {end}")
        edges = list(map(uniform_edges, start, end, roots))
        self._build(edges, periodic, level, refine, exclude)

    @classmethod
    def from_edges(
        cls,
        edges: Sequence[ArrayLike] | ArrayLike,
        periodic: bool | Sequence[bool] = False,
        refinement_level: int = 0,
        refine: Sequence[Region] | Region = (),
        exclude: Sequence[Region] | Region = (),
    ) -> Self:
        """A mesh with roots of unequal width: `edges` is one increasing sequence per direction."""
        arrays = arguments.edge_arrays(edges)
        level = _checked_level(refinement_level, [len(array) - 1 for array in arrays])
        mesh = cls.__new__(cls)
        mesh._build(arrays, periodic, level, refine, exclude, from_edges=True)  # noqa: SLF001
        return mesh

    def _build(
        self,
        edges: list[Floats],
        periodic: object,
        level: int,
        refine: object,
        exclude: object,
        from_edges: bool = False,
    ) -> None:
        dimension = len(edges)
        flags = arguments.per_direction("periodic", periodic, dimension, flag)
        splits = regions.parse_refine(refine, dimension)
        holes = regions.parse_exclude(exclude, dimension)
        axes = list(map(Axis, edges, flags))
        for axis in axes:
            _check_resolvable(axis, axis.root_widths.min() / 2**level)
        forest = Forest(axes, level)
        regions.apply_refine(forest, splits)
        if holes:
            regions.apply_exclude(forest, holes)
        self._fill(_Recipe(from_edges, level, splits, holes), forest, forest.leaves())

    def _fill(self, recipe: _Recipe, forest: Forest, leaves: Ints) -> None:
        axes = forest.axes
        self._recipe, self._forest, self._leaves = recipe, forest, leaves
        self.dimension: int = len(axes)
        self.periodic: tuple[bool, ...] = tuple(axis.periodic for axis in axes)
        self.lower: tuple[float, ...] = tuple(axis.lower for axis in axes)
        self.upper: tuple[float, ...] = tuple(axis.upper for axis in axes)
        self.n_elements: int = len(leaves)
        self.element_lower, self.element_upper, self.element_widths = forest.geometry(leaves)
        for axis, widths in zip(axes, self.element_widths.T, strict=True):
            _check_resolvable(axis, widths.min())
        self._edges: tuple[Floats, ...] = tuple(axis.edges for axis in axes)
        self.levels: Ints = forest.levels[leaves]
        self.cells: Ints = forest.cells.take(leaves, axis=0)
        self.neighbours, self.hanging, self.sides, self.face_sides = connect(forest, leaves)
        for value in (*vars(self).values(), *self._edges):
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def adapted(self, targets: Ints) -> tuple[Self, Ints]:
        """The mesh in which each element has moved one level toward its entry of `targets`, as far
        as the balance of faces allows. It is this very mesh if none can.

        Also gives, for each new element, the old one that it is, lies in, or begins with.
        """
        if np.shape(targets) != (self.n_elements,):
            raise ValueError(
                f"targets must hold a level for each of the {self.n_elements} elements, "
                f"got shape {np.shape(targets)}"
            )
        changes = adaptation.level_changes(self, self.levels, self.cells, np.asarray(targets))
        if not changes.any():
            return self, np.arange(self.n_elements)
        levels, cells, origins = adaptation.changed_cells(self.levels, self.cells, changes)
        forest, leaves = Forest.holding(self._forest.axes, levels, cells)
        return self._of_forest(self._recipe, forest, leaves), origins

    def with_elements(self, element_lower: Floats, element_upper: Floats) -> Self:
        """The adapted form of this mesh that has these elements, as a file lists them."""
        axes, widths = self._forest.axes, element_upper - element_lower
        centres = element_lower + widths / 2
        if (
            widths.shape[1:] == (self.dimension,)
            and (widths > 0).all()
            and math.isclose(widths.prod(axis=1).sum(), self.element_widths.prod(axis=1).sum())
            and len(np.unique(self.locate(centres, strict=False)[0])) == len(centres)
        ):
            roots = axes[0].root_widths[axes[0].cell(0, centres[:, 0])]
            levels = np.rint(np.log2(roots / widths[:, 0])).astype(np.int64).clip(0, MAX_LEVEL)
            finest = [axis.cell(MAX_LEVEL, x) for axis, x in zip(axes, centres.T, strict=True)]
            cells = np.column_stack(finest) >> (MAX_LEVEL - levels[:, None])
            forest, leaves = Forest.holding(axes, levels, cells)
            corners = np.subtract(forest.geometry(leaves)[:2], (element_lower, element_upper))
            if np.array_equal(forest.leaves(), leaves) and (abs(corners) <= self.tolerances).all():
                mesh = self._of_forest(self._recipe, forest, leaves)
                if adaptation.is_balanced(mesh, levels):
                    return mesh
        raise ValueError(f"the elements must be those of an adapted form of {self!r}, but are not")

    @classmethod
    def _of_forest(cls, recipe: _Recipe, forest: Forest, leaves: Ints) -> Self:
        mesh = cls.__new__(cls)
        cls._fill(mesh, recipe._replace(adapted=True), forest, leaves)
        return mesh

    def summary(self) -> dict[str, str]:
        coarsest, finest = self.levels.min(), self.levels.max()
        summary = super().summary()
        summary["roots"] = " x ".join(str(len(edges) - 1) for edges in self._edges)
        summary["periodic"] = summary.pop("periodic")
        if finest:
            summary["levels"] = f"{coarsest} to {finest}" if coarsest < finest else str(finest)
        if len(self.hanging):
            summary["hanging faces"] = str(len(self.hanging))
        if self._recipe.exclude:
            summary["excluded boxes"] = str(len(self._recipe.exclude))
        return summary

    def locate(
        self, points: ArrayLike, name: str = "points", *, strict: bool = True
    ) -> tuple[Ints, Ints, Floats]:
        x = self.point_array(name, points)
        index, nodes = self._forest.touching(x)
        element_of = np.full(len(self._forest.levels), -1, np.int64)
        element_of[self._leaves] = np.arange(self.n_elements)
        element = element_of[nodes]
        pairs = np.sort((index * self.n_elements + element)[element >= 0], kind="stable")
        index, element = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], self.n_elements)
        lost = np.flatnonzero(np.bincount(index, minlength=len(x)) == 0)
        if len(lost) and strict:
            in_hole = len(self._forest.touching(x[lost[:1]])[0]) > 0
            where = "in an excluded box" if in_hole else "outside the domain"
            raise ValueError(
                f"{name} must lie in the mesh ({regions.domain(self._forest.axes)}), "
                f"but {tuple(x[lost[0]].tolist())} is {where}"
            )
        return self._references(x, index, element)

    def _references(self, x: Floats, index: Ints, element: Ints) -> tuple[Ints, Ints, Floats]:
        reference = np.empty((len(index), self.dimension))
        for k, axis in enumerate(self._forest.axes):
            position = x[index, k]
            lower, upper = self.element_lower[element, k], self.element_upper[element, k]
            along = (position - lower) / (upper - lower)
            # Snapping to the faces gives a point exactly the nodal values there.
            along[position <= lower + axis.tolerance] = 0.0
            along[position >= upper - axis.tolerance] = 1.0
            reference[:, k] = along
            if axis.periodic:
                on_seam = position - axis.tolerance < axis.lower
                on_seam |= position + axis.tolerance > axis.upper
                first, last = on_seam & (lower == axis.lower), on_seam & (upper == axis.upper)
                reference[last, k] = 1.0
                reference[first, k] = 0.0
                if (first & last).any():
                    counts = 1 + (first & last)
                    index, element = index.repeat(counts), element.repeat(counts)
                    reference = reference.repeat(counts, axis=0)
                    reference[np.cumsum(counts)[first & last] - 1, k] = 1.0
        return index, element, reference

    def row_keys(self) -> Ints:
        return np.vstack([self.cells.T[::-1], self.levels])

    def description(self) -> dict[str, object]:
        """The arguments of the constructor, or of `from_edges`, as plain data. An adapted mesh
        has those of the mesh that it came from, and the key "adapted"."""
        axes, recipe = self._forest.axes, self._recipe
        roots: dict[str, object]
        if recipe.from_edges:
            roots = {"edges": [edges.tolist() for edges in self._edges]}
        else:
            counts = [axis.roots for axis in axes]
            roots = {"lower": list(self.lower), "upper": list(self.upper), "elements": counts}
        return roots | {
            "periodic": list(self.periodic),
            "refinement_level": recipe.level,
            "refine": [regions.describe(region, axes) for region in recipe.refine],
            "exclude": [regions.describe(box, axes) for box in recipe.exclude],
            **({"adapted": True} if recipe.adapted else {}),
        }


def _checked_level(refinement_level: object, roots: Sequence[int]) -> int:
    level = integer("refinement_level", refinement_level, 0) + overrides.current().refinements
    if level > MAX_LEVEL:
        raise ValueError(
            f"refinement_level must be at most {MAX_LEVEL}, the greatest depth of a mesh, "
            f"got {refinement_level!r}"
        )
    check_size(math.prod(count * 2.0**level for count in roots), len(roots))
    return level


def _check_resolvable(axis: Axis, width: float) -> None:
    if not width > 4 * axis.tolerance:
        raise ValueError(
            f"elements must be wider than {4 * axis.tolerance:.2g} for floating point to resolve "
            f"them between {axis.lower} and {axis.upper}, got a width of {width:.2g}; refine less, "
            "or move the domain toward the origin"
        )
