"""Find the elements that hold given points."""

import numpy as np

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.meshes.curved import polynomials
from sbpfdec.meshes.curved.elements import Elements, adjugates

_FAN = 4
_BATCH = 2**15
_ITERATIONS = 30
# How far Newton's iterates may leave the reference element. Polynomials grow fast out there.
_REACH = 0.05


class Locator:
    """A hierarchy of bounding boxes over elements that are ordered along a curve.

    Args:
        tolerance: the distance within which a point counts as on a face.
    """

    def __init__(
        self, elements: Elements, lower: Floats, upper: Floats, is_box: Bools, tolerance: float
    ) -> None:
        self._elements, self._is_box, self._tolerance = elements, is_box, tolerance
        self._lower, self._widths = lower, upper - lower
        # The boxes of curved elements come from samples, between which a face may bulge further.
        is_curved = elements.bulge_rows[:, None] >= 0
        margin = tolerance + 0.03 * is_curved * self._widths.max(axis=1, keepdims=True)
        # Stored as (lower, −upper), both the union and the test need a single operation.
        boxes = np.vstack([(lower - margin).T, -(upper + margin).T])
        self._levels: list[Floats] = []
        while not self._levels or boxes.shape[1] > 1:
            boxes = np.pad(boxes, ((0, 0), (0, -boxes.shape[1] % _FAN)), constant_values=np.inf)
            self._levels.insert(0, boxes.reshape(len(boxes), -1, _FAN))
            boxes = self._levels[0].min(axis=2)

    def find(self, points: Floats) -> tuple[Ints, Ints, Floats]:
        """(point index, element, reference position) for every element that holds a point."""
        parts = []
        for start in range(0, max(len(points), 1), _BATCH):
            batch = points[start : start + _BATCH]
            index, element = self._candidates(batch)
            xi = (batch[index] - self._lower[element]) / self._widths[element]
            slack = self._tolerance / self._widths[element]
            if len(curved := np.flatnonzero(~self._is_box[element])):
                xi[curved], slack[curved] = self._invert(element[curved], batch[index[curved]])
            inside = ((xi >= -slack) & (xi <= 1 + slack)).all(axis=1)
            xi = np.where(xi <= slack, 0.0, np.where(xi >= 1 - slack, 1.0, xi))
            parts.append((start + index[inside], element[inside], xi[inside]))
        index, element, xi = (np.concatenate(part) for part in zip(*parts, strict=True))
        return index, element, xi

    def _candidates(self, points: Floats) -> tuple[Ints, Ints]:
        signed = np.vstack([points.T, -points.T])
        index, node = np.arange(len(points)), np.zeros(len(points), np.int64)
        for level in self._levels:
            holds = np.ones((len(index), _FAN), dtype=bool)
            for bound, x in zip(level, signed, strict=True):
                holds &= bound.take(node, axis=0) <= x[index, None]
            pair, child = np.nonzero(holds)
            index, node = index[pair], _FAN * node[pair] + child
        return index, node

    def _invert(self, which: Ints, targets: Floats) -> tuple[Floats, Floats]:
        """The reference positions (NaN if there is none nearby), and their uncertainty."""
        elements, d = self._elements, targets.shape[1]
        # Starting from the nearest of a few samples keeps Newton's method safe on bent elements.
        axis = np.array([0.1, 0.37, 0.63, 0.9])
        starts = np.stack(np.meshgrid(*[axis] * d, indexing="ij"), axis=-1).reshape(-1, d)
        distinct, inverse = np.unique(which, return_inverse=True)
        samples = elements.on_grid(distinct, axis).reshape(len(distinct), -1, d)
        # Distances are taken in the element's own frame, since it may be long and thin.
        frames = adjugates(elements.jacobians(distinct, [np.array(0.5)] * d))
        samples = np.einsum("eki,epi->kep", frames, samples)
        local = np.einsum("nki,ni->kn", frames[inverse], targets)
        squares = sum((samples[k][inverse] - local[k, :, None]) ** 2 for k in range(d))
        xi = starts[np.argmin(squares, axis=1)]

        table = np.ascontiguousarray(elements.nodes(distinct))
        result, slack = np.full_like(xi, np.nan), np.zeros_like(xi)
        active = np.arange(len(which))
        for _ in range(_ITERATIONS):
            linear = polynomials.linearize(table, inverse[active], xi)
            residual, jacobian = targets[active] - linear[..., 0], linear[..., 1:]
            inverses = adjugates(jacobian)
            volume = np.einsum("ni,ni->n", inverses[:, 0], jacobian[..., 0])
            inverses /= np.where(volume == 0, 1, volume)[:, None, None]
            step = np.einsum("nki,ni->nk", inverses, residual)
            done = np.abs(residual).max(axis=1) <= self._tolerance
            result[active[done]] = (xi + step)[done]
            slack[active[done]] = self._tolerance * np.linalg.norm(inverses[done], axis=2)
            moved = (xi + step.clip(-0.3, 0.3)).clip(-_REACH, 1 + _REACH)
            # An iterate that the bounds hold back has its point outside the element.
            going = ~done & (np.abs(moved - xi).max(axis=1) > 0.01 * np.abs(step).max(axis=1))
            active, xi = active[going], moved[going]
            if not len(active):
                break
        return result, slack
