"""`CurvedMesh`: a conforming mesh of curved elements, of any orientation and valence."""

import functools
import hashlib
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core import overrides
from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.core.checks import fits_in_memory
from sbpfdec.core.warnings import warn
from sbpfdec.meshes.curved import topology
from sbpfdec.meshes.curved.boxes import merge_close, straighten
from sbpfdec.meshes.curved.elements import Elements, determinants, face_points
from sbpfdec.meshes.curved.location import Locator
from sbpfdec.meshes.curved.quality import survey
from sbpfdec.meshes.mesh import Mesh

_ROUNDING = 32 * 2.0**-52
# Below this ratio of an element's Jacobians, the least of them is zero but for rounding.
_DEGENERATE = 1e-9
_TOLERABLE_COST = 5


class CurvedMesh(Mesh):
    """What `StructuredMesh`, `read_mesh` and `fitted_mesh` make.

    Args:
        elements: in any order and handedness.
        sides: the names that `elements.face_sides` counts. Faces on the boundary that have none
            form the side `"boundary"`.
        periods: for each periodic direction, the translation between its sides. A translation
            of zero closes a ring.
        regions: named sets of `elements.origins`.
        name: what messages call the element of an origin.
        noise: the coordinates' error, relative to the largest of them.
        slowness: for each origin, the refractive index, by which it may be smaller at no cost.
        follows: the shapes whose surfaces cut no element.
        refinements: how often to halve the elements; by default, as a convergence study asks.

    Attributes:
        worst_element: the element that limits the time step.
        step_cost: how many times longer a step three quarters of the elements would allow.
    """

    def __init__(
        self,
        elements: Elements,
        sides: Sequence[str] = (),
        *,
        periods: Mapping[int, Floats] | None = None,
        regions: Mapping[str, Ints] | None = None,
        name: Callable[[int], str] | None = None,
        noise: float = _ROUNDING,
        slowness: Floats | None = None,
        follows: Collection[object] = (),
        refinements: int | None = None,
    ) -> None:
        self.follows = frozenset(follows)
        d = self.dimension = elements.dimension
        self.periods = np.zeros((d, d))
        for direction, period in (periods or {}).items():
            self.periods[direction] = period
        self.periodic = tuple(bool(period.any()) for period in self.periods)
        joined = tuple(direction in (periods or {}) for direction in range(d))
        self._noise = noise * float(np.abs(elements.corners).max())

        def describe(element: int) -> str:
            origin = int(elements.origins[element])
            label = name(origin) if name else f"element {element}"
            return f"{label} at {format_point(elements.centres()[element], self._noise)}"

        levels = overrides.current().refinements if refinements is None else refinements
        size = (elements.bulges.nbytes * 4 + 400 * d * len(elements)) * 2.0 ** (d * levels)
        fits_in_memory(f"a mesh of {len(elements) * 2 ** (d * levels):,} elements", size)
        for _ in range(levels):
            elements = elements.halved()
        elements, is_box = straighten(_right_handed(elements), self._noise)
        order = topology.morton_order(elements.centres())
        elements, self.is_box = elements.take(order), is_box[order]

        connections = topology.connect(elements, self.periods, joined, describe)
        is_folded = topology.is_mirrored(connections.orientations).any(axis=(1, 2))
        if not is_folded.any() and (connections.orientations != np.arange(1, d + 1)).any():
            elements = elements.turned(topology.aligning_turns(connections, self.is_box))
            connections = topology.connect(elements, self.periods, joined, describe)
        self.neighbours, orientations, self.face_periods = connections
        self.orientations = orientations if (orientations != np.arange(1, d + 1)).any() else None
        self._elements, self.n_elements = elements, len(elements)

        found = survey(elements, np.flatnonzero(self.is_box), self._noise)
        self._check_untangled(found.validity, describe)
        self.element_lower, self.element_upper, self.element_widths = found[:3]
        if self.is_box.any():
            for widths in self.element_widths.T:
                widths[self.is_box] = merge_close(widths[self.is_box], self._noise / 4)
        self.lower = tuple(found.lower.min(axis=0).tolist())
        self.upper = tuple(found.upper.max(axis=0).tolist())
        self._name_sides(sides)
        self.regions = {
            key: np.flatnonzero(np.isin(elements.origins, members))
            for key, members in (regions or {}).items()
        }
        self._rate(found.spacing, 1.0 if slowness is None else slowness[elements.origins])
        for value in (*vars(self).values(), *self.regions.values()):
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def _check_untangled(self, validity: Floats, describe: Callable[[int], str]) -> None:
        if len(bad := np.flatnonzero(~(validity > _DEGENERATE))):
            others = f" (and in {len(bad) - 1} more)" if len(bad) > 1 else ""
            raise ValueError(
                "the mesh is tangled: the Jacobian must keep its sign within an element, but it "
                f"vanishes or changes sign in {describe(bad[validity[bad].argmin()])}{others}. "
                "Look for crossed edges, or a corner of 0° or of 180° and more"
            )
        if self.orientations is not None:
            folds = topology.is_mirrored(self.orientations)
            if folds.any():
                worst = int(folds.sum(axis=(1, 2)).argmax())
                raise ValueError(
                    f"the mesh is tangled: {describe(worst)} is folded over its neighbour, "
                    f"{describe(self.neighbours[worst][folds[worst]][0])}"
                )

    def _name_sides(self, names: Sequence[str]) -> None:
        """Keep the names of the faces that have no neighbour."""
        names = [*names] if "boundary" in names else [*names, "boundary"]
        given, is_outer = self._elements.face_sides, self.neighbours < 0
        numbers = np.where(given < 0, names.index("boundary"), given)
        used = np.unique(numbers[is_outer])
        self.sides = tuple(names[number] for number in used)
        self.face_sides = np.where(is_outer, np.searchsorted(used, numbers), -1)

    def _rate(self, spacing: Floats, slowness: Floats | float) -> None:
        steps = spacing * slowness
        self.worst_element = int(steps.argmin())
        # Small elements of air beside equally small ones of a slow medium are no fault of the mesh.
        costs = [np.quantile(x, 0.25, method="higher") / x.min() for x in (steps, spacing)]
        self.step_cost = float(min(costs))
        if self.step_cost > _TOLERABLE_COST:
            warn(
                f"the mesh's worst element, {self._worst()}, makes the time step about "
                f"{self.step_cost:.0f} times shorter than three quarters of the elements would "
                "allow. Look there for a thin gap, a sharp corner or a tiny feature"
            )

    def _worst(self) -> str:
        centre = self._elements.positions(
            np.array(self.worst_element), [np.array(0.5)] * self.dimension
        )
        return f"number {self.worst_element} at {format_point(centre, self._noise)}"

    @property
    def origins(self) -> Ints:
        """[element]: the number of the constructor's element that it is, or is a part of."""
        return self._elements.origins

    def face_centres(self, faces: Bools) -> Floats:
        """[face, coordinate] for the faces chosen from [element, axis, end]."""
        return face_points(self._elements, np.flatnonzero(faces), (0.5,))[:, 0]

    def map_points(self, elements: Ints, reference: Sequence[Floats]) -> tuple[Floats, ...]:
        axes = [np.asarray(xi, float) for xi in reference]
        return tuple(np.moveaxis(self._elements.positions(np.asarray(elements), axes), -1, 0))

    def map_jacobians(self, elements: Ints, reference: Sequence[Floats]) -> Floats:
        elements = np.asarray(elements)
        result = self._elements.jacobians(elements, [np.asarray(xi, float) for xi in reference])
        if (is_box := self.is_box[elements]).any():
            exact = super().map_jacobians(elements, reference)
            np.copyto(result, exact, where=is_box[..., None, None])
        return result

    @functools.cached_property
    def _locator(self) -> Locator:
        # A point on a curved wall is found although the polynomial misses the wall slightly.
        tolerance = max(4 * self._noise, 1e-9 * float(self.element_widths.min()))
        return Locator(
            self._elements, self.element_lower, self.element_upper, self.is_box, tolerance
        )

    def locate(
        self, points: ArrayLike, name: str = "points", *, strict: bool = True
    ) -> tuple[Ints, Ints, Floats]:
        x = self.point_array(name, points)
        index, element, reference = self._locator.find(x)
        lost = np.flatnonzero(np.bincount(index, minlength=len(x)) == 0)
        if len(lost) and strict:
            raise ValueError(
                f"{name} must lie in the mesh (within {self.summary()['domain']}), "
                f"but {tuple(x[lost[0]].tolist())} is in none of its elements"
            )
        if not any(self.periodic):
            return index, element, reference
        on_face = reference[:, :, None] == (0, 1)
        on_seam = (on_face & self.face_periods[element].any(axis=-1)).any(axis=(1, 2))
        if not len(seam := np.unique(index[on_seam])):
            return index, element, reference
        steps = np.array(list(itertools.product(*[(0, -1, 1)[: 1 + 2 * p] for p in self.periodic])))
        images = x[seam, None] + steps[1:] @ self.periods
        image, *more = self._locator.find(images.reshape(-1, self.dimension))
        index = np.append(index, seam[image // (len(steps) - 1)])
        element, reference = np.append(element, more[0]), np.vstack([reference, more[1]])
        order = np.lexsort((*reference.T, element, index))
        return index[order], element[order], reference[order]

    def row_keys(self) -> Ints:
        is_plain = ~self.face_periods.any(axis=-1)
        if self.orientations is not None:
            is_plain &= (self.orientations == np.arange(1, self.dimension + 1)).all(axis=-1)
        is_plain &= self.is_box[self.neighbours] == self.is_box[:, None, None]
        parts, cells = topology.grid_positions(np.where(is_plain, self.neighbours, -1))
        return np.vstack([cells.T[::-1], parts])

    @functools.cached_property
    def _fingerprint(self) -> str:
        """A hash of the topology, the names and the geometry, the last to seven digits."""
        x = self._elements.on_grid(np.arange(self.n_elements), np.array([0.2, 0.7]))
        extent = np.subtract(self.upper, self.lower)
        # The odd factor keeps round coordinates away from where rounding would decide.
        rounded = np.rint((x - self.lower) / extent * (np.pi * 1e7))
        digest = hashlib.sha256()
        for array in (rounded, self.neighbours, self.face_sides, *self.regions.values()):
            digest.update(array.astype("<i8").tobytes())
        return digest.hexdigest()[:16]

    def description(self) -> dict[str, object]:
        extent = max(np.subtract(self.upper, self.lower))
        digits = 9 - int(np.floor(np.log10(extent)))
        return {
            "elements": self.n_elements,
            "lower": [round(x, digits) + 0.0 for x in self.lower],
            "upper": [round(x, digits) + 0.0 for x in self.upper],
            "periodic": list(self.periodic),
            "sides": list(self.sides),
            "regions": list(self.regions),
            "fingerprint": self._fingerprint,
        }

    def summary(self) -> dict[str, str]:
        summary = super().summary()
        summary["boxes"] = str(self.is_box.sum())
        summary["sides"] = " ".join(self.sides) or "none"
        if self.regions:
            summary["regions"] = " ".join(self.regions)
        summary["worst element"] = f"{self._worst()} (step cost {self.step_cost:.1f})"
        return summary


def _right_handed(elements: Elements) -> Elements:
    d, everything = elements.dimension, np.arange(len(elements))
    turns = np.tile(np.arange(1, d + 1), (len(elements), 1))
    turns[determinants(elements.jacobians(everything, [np.array(0.5)] * d)) < 0, 0] = -1
    return elements.turned(turns)


def format_point(point: Floats, noise: float = 0.0) -> str:
    """A point for messages."""
    return f"({', '.join(f'{x if abs(x) > noise else 0:.4g}' for x in point)})"
