"""The regions that `refine` and `exclude` name, and what they do to the tree."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbpfdec.core import arguments
from sbpfdec.core.arrays import Bools, Ints
from sbpfdec.core.checks import integer
from sbpfdec.meshes.shapes import primitives
from sbpfdec.meshes.tree.axis import Axis
from sbpfdec.meshes.tree.forest import MAX_LEVEL, Forest, check_size

# A box may miss a face by this fraction of the element's width and still lie on it.
_SLACK = 1e-9


@dataclass(frozen=True, init=False)
class Grading:
    """An entry of `TreeMesh`'s `refine`: split the elements that touch `point`, `levels` times.

    This resolves a singularity, such as a re-entrant corner, with a few elements per level.
    """

    point: tuple[float, ...]
    levels: int

    def __init__(self, point: float | Sequence[float], levels: int) -> None:
        object.__setattr__(self, "point", arguments.point("point", point))
        object.__setattr__(self, "levels", integer("levels", levels, 0))
        if self.levels > MAX_LEVEL:
            raise ValueError(
                f"levels must be at most {MAX_LEVEL}, the greatest depth of a mesh, got {levels!r}"
            )


class Box(NamedTuple):
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    def __str__(self) -> str:
        return f"the box from {self.lower} to {self.upper}"

    def within(self, other: "Box") -> "Box":
        return Box(
            tuple(map(max, self.lower, other.lower)), tuple(map(min, self.upper, other.upper))
        )

    def volume(self) -> float:
        return math.prod(max(b - a, 0.0) for a, b in zip(self.lower, self.upper, strict=True))


def domain(axes: Sequence[Axis]) -> Box:
    return Box(tuple(axis.lower for axis in axes), tuple(axis.upper for axis in axes))


def parse_refine(value: object, dimension: int) -> list[Box | Grading]:
    regions: list[Box | Grading] = []
    for i, entry in enumerate(_as_list("refine", value, dimension)):
        if isinstance(entry, Mapping) and set(entry) == {"point", "levels"}:
            entry = Grading(**entry)
        if not isinstance(entry, Grading):
            regions.append(_box(f"refine[{i}]", entry, dimension, " or a Grading(point, levels)"))
        elif len(entry.point) == dimension:
            regions.append(entry)
        else:
            raise ValueError(f"refine[{i}] must have a {dimension}D point, got {entry!r}")
    return regions


def parse_exclude(value: object, dimension: int) -> list[Box]:
    boxes = _as_list("exclude", value, dimension)
    return [_box(f"exclude[{i}]", entry, dimension) for i, entry in enumerate(boxes)]


def _as_list(name: str, value: object, dimension: int) -> list[object]:
    """The entries of `value`, which may also be a single one."""
    if value is None:
        return []
    if isinstance(value, Grading | Mapping | primitives.Box):
        return [value]
    items = arguments.entries(value)
    if items is None:
        raise TypeError(f"{name} must be a list of boxes (lower, upper), got {value!r}")
    if len(items) == 2:
        first = arguments.entries(items[0]) or [items[0]]
        is_corner = all(isinstance(x, numbers.Real) for x in first)
        if is_corner and (dimension > 1 or len(first) == 1):
            return [items]
    return items


def _box(name: str, entry: object, dimension: int, alternative: str = "") -> Box:
    if isinstance(entry, primitives.Box):
        entry = (entry.lower, entry.upper)
    if isinstance(entry, Mapping) and set(entry) == {"lower", "upper"}:
        entry = (entry["lower"], entry["upper"])
    pair = arguments.entries(entry)
    if pair is None or len(pair) != 2:
        raise TypeError(f"{name} must be a box (lower, upper){alternative}, got {entry!r}")
    lower, upper = (arguments.point(f"a corner of {name}", c, allow_infinite=True) for c in pair)
    if len(lower) != dimension:
        raise ValueError(f"{name} must be a box (lower, upper) of {dimension}D points, got {pair}")
    return Box(*arguments.corners(lower, upper, f"in {name}, "))


def describe(region: Box | Grading, axes: Sequence[Axis]) -> object:
    """A region as plain data that the parsers read back."""
    if isinstance(region, Grading):
        return {"point": list(region.point), "levels": region.levels}
    return [list(corner) for corner in region.within(domain(axes))]  # JSON has no infinity.


def apply_refine(forest: Forest, regions: Sequence[Box | Grading]) -> None:
    """Split for each region in turn, then restore the 2:1 balance."""
    _check_growth(forest, [region for region in regions if isinstance(region, Box)])
    for i, region in enumerate(regions):
        if isinstance(region, Box):
            forest.split(_overlapping(forest, f"refine[{i}]", region)[0])
            continue
        for _ in range(region.levels):
            leaves = np.unique(forest.touching(np.array([region.point]))[1])
            if not len(leaves):
                raise ValueError(
                    f"refine[{i}] must grade toward a point of the domain "
                    f"({domain(forest.axes)}), got {region!r}"
                )
            forest.split(leaves)
    forest.balance()


def _check_growth(forest: Forest, boxes: Sequence[Box]) -> None:
    """Refuse nested boxes that multiply beyond the memory, before any of them is applied."""
    if not boxes:
        return
    largest = math.prod(axis.root_widths.max() for axis in forest.axes)
    whole = domain(forest.axes)
    common, level, fewest = whole, forest.base_level, 0.0
    for box in boxes:
        if not common.within(box).volume():
            common, level = whole, forest.base_level
        common, level = common.within(box), min(level + 1, MAX_LEVEL)
        fewest = max(fewest, common.volume() / largest * 2.0 ** (forest.dimension * level))
    check_size(fewest, forest.dimension)


def apply_exclude(forest: Forest, boxes: Sequence[Box]) -> None:
    """Turn the leaves inside the boxes into holes, leaving no face that is partly hole."""
    for i, box in enumerate(boxes):
        leaves, inside = _overlapping(forest, f"exclude[{i}]", box)
        if not inside.all():
            lower, upper, _ = forest.geometry(leaves[~inside][:1])
            raise ValueError(
                f"exclude[{i}] must lie on element faces, but {box} cuts the element from "
                f"{tuple(lower[0].tolist())} to {tuple(upper[0].tolist())}; change elements or "
                "refinement_level, or place the faces with TreeMesh.from_edges"
            )
        forest.is_hole[leaves] = True
    if not len(forest.leaves()):
        raise ValueError(
            f"exclude must leave at least one element, but {[tuple(box) for box in boxes]} "
            "removes everything"
        )
    while len(mixed := _facing_part_holes(forest)):
        forest.split(mixed)
        forest.balance()


def _facing_part_holes(forest: Forest) -> Ints:
    leaves = forest.leaves()
    mixed = np.zeros(len(leaves), np.bool_)
    if forest.depth > forest.base_level:
        for axis, side in np.ndindex(forest.dimension, 2):
            nodes = forest.across(leaves, axis, side)
            coarse = np.flatnonzero((nodes >= 0) & (forest.first_child[nodes] >= 0))
            first = forest.first_child[nodes[coarse], None]
            holes = forest.is_hole[first + forest.offsets_facing(axis, side)]
            mixed[coarse] |= holes.any(axis=1) & ~holes.all(axis=1)
    return leaves[mixed]


def _overlapping(forest: Forest, name: str, box: Box) -> tuple[Ints, Bools]:
    """The leaves that share volume with `box`, and which of them lie wholly inside it."""
    # The base cells in reach, then their descendants: the cost follows the box, not the mesh.
    ranges = []
    for axis, count, *ends in zip(forest.axes, forest.base_shape, *box, strict=True):
        first, last = axis.cell(forest.base_level, np.array(ends))
        ranges.append(np.arange(max(first, 0), min(last + 1, count)))
    nodes = np.ravel_multi_index(np.ix_(*ranges), forest.base_shape).ravel()
    rounding = [axis.tolerance for axis in forest.axes]
    leaves, inside = [], []
    while len(nodes):
        lower, upper, widths = forest.geometry(nodes)
        slack = np.maximum(_SLACK * widths, rounding)
        is_leaf = forest.first_child[nodes] < 0
        reach = np.minimum(upper - box.lower, box.upper - lower)
        hit = is_leaf & (reach > slack).all(axis=1)
        covered = ((lower + slack >= box.lower) & (upper - slack <= box.upper)).all(axis=1)
        leaves.append(nodes[hit])
        inside.append(np.compress(hit, covered))
        parents = nodes[~is_leaf & (reach > 0).all(axis=1)]
        nodes = (forest.first_child[parents, None] + np.arange(1 << forest.dimension)).ravel()
    if not sum(map(len, leaves)):
        raise ValueError(f"{name} must overlap the domain ({domain(forest.axes)}), got {box}")
    return np.concatenate(leaves), np.concatenate(inside)
