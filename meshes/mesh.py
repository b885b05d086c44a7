"""`Mesh`: what the rest of the package knows of any mesh."""

import abc
import functools
import html
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core.arguments import real_array
from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.core.checks import integer

# Entries of the neighbour map where there is no conforming neighbour.
BOUNDARY = -1
COARSER = -2
FINER = -3

SIDES = (("x_neg", "x_pos"), ("y_neg", "y_pos"), ("z_neg", "z_pos"))

_ROUNDING = 32 * 2.0**-52


class Mesh(abc.ABC):
    """Intervals, quadrilaterals or hexahedra, each the image of the reference element [0, 1]^d.

    A subclass sets the attributes below, and defines `locate` and `description`. The defaults
    suit axis-aligned boxes. With other elements it also sets `is_box` and `orientations`, and
    defines `map_points` and `map_jacobians`. Elements that are near in space should be near in
    order, because each MPI rank takes one range of them.

    Attributes:
        dimension, n_elements: the number of directions, and of elements.
        lower, upper: the corners of the domain's bounding box.
        periodic: for each direction, whether its two sides are joined.
        element_lower, element_upper: [element, direction], the corners of its bounding box.
        element_widths: [element, axis], its mean length along each of its own axes.
        neighbours: [element, axis, end], the element across the lower (0) or upper (1) face, or
            BOUNDARY, COARSER or FINER.
        sides: the names of the parts of the boundary that take a condition.
        face_sides: [element, axis, end], the face's index in `sides`, or −1 inside the domain.
    """

    dimension: int
    n_elements: int
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    periodic: tuple[bool, ...]
    element_lower: Floats
    element_upper: Floats
    element_widths: Floats
    neighbours: Ints
    sides: tuple[str, ...]
    face_sides: Ints

    @abc.abstractmethod
    def locate(
        self, points: ArrayLike, name: str = "points", *, strict: bool = True
    ) -> tuple[Ints, Ints, Floats]:
        """Every element whose closure holds each point, and where in [0, 1]^d it lies there.

        Returns (point index, element, reference position), sorted by point and then element. A
        point on a face has exactly 0 or 1 there, and on a periodic side it is found at both
        ends. A point in no element is an error that calls it `name`, or without `strict` is
        left out.
        """

    @abc.abstractmethod
    def description(self) -> dict[str, object]:
        """The mesh in JSON's types, for files. It has the key "periodic"."""

    @functools.cached_property
    def is_box(self) -> Bools:
        """[element]: whether it is its bounding box, with its axes along x, y and z."""
        return np.ones(self.n_elements, dtype=bool)

    @functools.cached_property
    def orientations(self) -> Ints | None:
        """[element, axis, end, k]: ±(m + 1) if the element's axis k, continued through that
        face, runs along (+) or against (−) the neighbour's axis m. None if it is always k + 1."""
        return None

    @functools.cached_property
    def hanging(self) -> Ints:
        """A row for each 2:1 face: the coarse element, the face's axis and end, and then the
        fine elements, with the first direction along the face varying fastest."""
        return np.empty((0, 3 + 2 ** max(self.dimension - 1, 1)), np.int64)

    @functools.cached_property
    def regions(self) -> Mapping[str, Ints]:
        """Named sets of elements."""
        return {}

    @functools.cached_property
    def periods(self) -> Floats:
        """[direction, coordinate]: the translation that joins each periodic pair of sides, or 0."""
        return np.diag(np.subtract(self.upper, self.lower) * self.periodic)

    @functools.cached_property
    def face_periods(self) -> Ints:
        """[element, axis, end, direction]: how many `periods` the face lies beyond the same face
        of its neighbour. It is 0 except on periodic sides."""
        result = np.zeros((*self.neighbours.shape, self.dimension), np.int64)
        for axis in np.flatnonzero(self.periodic):
            gaps = (self.element_lower - self.lower, self.upper - self.element_upper)
            for end, gap in enumerate(gaps):
                result[gap[:, axis] <= self.tolerances[axis], axis, end, axis] = 2 * end - 1
        return result

    @functools.cached_property
    def tolerances(self) -> Floats:
        """[direction]: the distance below which coordinates are the same."""
        return np.asarray(_ROUNDING * np.maximum(np.abs(self.lower), np.abs(self.upper)))

    @functools.cached_property
    def has_only_boxes(self) -> bool:
        """Whether the fast paths for axis-aligned boxes apply to the whole mesh."""
        return bool(self.is_box.all()) and self.orientations is None

    def map_points(self, elements: Ints, reference: Sequence[Floats]) -> tuple[Floats, ...]:
        """The coordinates of reference positions. `elements` and the array for each axis
        broadcast against each other, and the results broadcast to their common shape."""
        return tuple(
            (1 - xi) * self.element_lower[elements, k] + xi * self.element_upper[elements, k]
            for k, xi in enumerate(reference)
        )

    def map_jacobians(self, elements: Ints, reference: Sequence[Floats]) -> Floats:
        """[..., i, k]: ∂x_i/∂ξ_k at the places of `map_points`. Its determinant is positive."""
        return np.asarray(self.element_widths[elements][..., None] * np.eye(self.dimension))

    def on_sides(self, sides: Collection[str]) -> Bools:
        """[element, axis, end]: whether the face lies on one of `sides`."""
        # The spare last entry answers for the faces inside the domain.
        return np.asarray(np.array([*(s in sides for s in self.sides), False])[self.face_sides])

    def partition(self, ranks: int, costs: Floats | None = None) -> Ints:
        """The offsets of `ranks` ranges of elements with about equal total `costs`."""
        ranks = integer("ranks", ranks, 1)
        if ranks > self.n_elements:
            raise ValueError(
                f"more ranks ({ranks}) than elements ({self.n_elements}): every rank needs at "
                "least one element, so use fewer ranks or a finer mesh"
            )
        numbers = np.arange(ranks + 1, dtype=np.int64)
        if costs is None:
            return numbers * self.n_elements // ranks
        middles = np.cumsum(costs) - costs / 2
        # Counted without the one element that every rank must get.
        spare = np.searchsorted(middles, costs.sum() * numbers / ranks) - numbers
        spare[0], spare[-1] = 0, self.n_elements - ranks
        return np.asarray(numbers + np.maximum.accumulate(spare.clip(0, spare[-1])))

    def row_keys(self) -> Ints:
        """[key, element]: sorted by these, last key first, the elements come row after row."""
        return np.arange(self.n_elements)[None]

    def point_array(self, name: str, points: ArrayLike) -> Floats:
        """`points`, checked, with shape (n, dimension)."""
        x = real_array(name, points)
        if x.ndim < 2 and (self.dimension == 1 or x.size in (0, self.dimension)):
            x = x.reshape(-1, self.dimension)
        if x.ndim != 2 or x.shape[1] != self.dimension:
            raise ValueError(f"{name} must have shape (n, {self.dimension}), got shape {x.shape}")
        return x

    def summary(self) -> dict[str, str]:
        """What summaries show, by label."""
        extents = (f"[{a:g}, {b:g}]" for a, b in zip(self.lower, self.upper, strict=True))
        return {
            "domain": " x ".join(extents),
            "elements": str(self.n_elements),
            "periodic": " ".join("xyz"[k] for k, p in enumerate(self.periodic) if p) or "no",
        }

    def __len__(self) -> int:
        return self.n_elements

    def __repr__(self) -> str:
        rows = ", ".join(f"{name}: {text}" for name, text in self.summary().items())
        return f"{type(self).__name__}({rows})"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>"
            for name, text in self.summary().items()
        )
        return f"<table><caption>{type(self).__name__}</caption>{rows}</table>"
