"""`SBPOperator`: a checked diagonal-norm summation-by-parts derivative on [0, 1]."""

import hashlib
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.core.checks import fits_in_memory, flag, integer, positive

_EPSILON = 2.0**-52
# The relative accuracy asked of the matrices: enough for coefficients printed with 12 digits.
_TOLERANCE = 1e-10
# Entries of D this far below the largest of their row are rounding errors, not stencil.
_DUST = 1e-15
# Up to this size a dense factorisation is quicker than importing a banded one.
_DENSE_LIMIT = 1024


class SBPOperator:
    """A first derivative `D` and a quadrature `W` with `WD + (WD)ᵀ = diag(-1, 0, ..., 0, 1)`.

    Args:
        nodes: increasing positions on any interval, both of its ends included.
        weights: the diagonal of `W`, positive and summing to the interval's length.
        derivative: the matrix `D`, exact for linear functions and zero for constants alone.
        require_sbp: False accepts a pair that breaks the identity.
        name: shown in summaries.
        narrow_coefficients: `{k: a_k}` of the compatible narrow second derivative on equispaced
            nodes, which `mass="narrow"` needs; an empty mapping if no correction is needed.

    Attributes:
        nodes, weights, derivative: read-only copies, rescaled to [0, 1].
        points: the number of nodes.
        degree: the highest polynomial degree that every row of `D` differentiates exactly.
        is_sbp: whether the identity holds.
    """

    def __init__(
        self,
        nodes: ArrayLike,
        weights: ArrayLike,
        derivative: ArrayLike,
        require_sbp: bool = True,
        *,
        name: str = "custom",
        narrow_coefficients: Mapping[int, float] | None = None,
    ) -> None:
        require_sbp = flag("require_sbp", require_sbp)
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, got {name!r}")
        x, w, d = _checked_arrays(nodes, weights, derivative)
        length = x[-1] - x[0]
        # Rounding the nodes perturbs their spacing, the more so on fine or far-off grids.
        tolerance = _TOLERANCE + 8 * _EPSILON * np.abs(x).max() / (x[1:] - x[:-1]).min()
        if abs(w.sum() - length) > tolerance * length:
            raise ValueError(
                f"weights must sum to the length of the interval, {length}, got {w.sum()}"
            )
        d *= length

        self.name: str = name
        self.points: int = len(x)
        self.nodes: Floats = (x - x[0]) / length
        self.weights: Floats = w / length
        self.derivative: Floats = d

        columns, band = _band(d)
        self.degree: int = _measured_degree(self.nodes, columns, band, tolerance)
        defect, row, column = _sbp_defect(self.weights, d, columns, band)
        self.is_sbp: bool = bool(defect <= tolerance)
        if require_sbp and not self.is_sbp:
            raise ValueError(
                "weights and derivative must satisfy the SBP identity WD + (WD)^T = "
                f"diag(-1, 0, ..., 0, 1), but entry [{row}, {column}] is off by {defect:.2g}; "
                "pass require_sbp=False to use them anyway"
            )

        # V takes interval integrals to point values: D = V Δ.
        self.vandermonde: Floats = _vandermonde(columns, band)
        _check_rank(self.vandermonde, self.nodes, band.shape[1])
        # Only the full polynomial derivative is sure to see the sawtooth.
        self.has_spurious_modes: bool = self.degree < self.points - 1
        if narrow_coefficients is None and not self.has_spurious_modes:
            narrow_coefficients = {}
        # The narrow mass of an element of width h is (Vᵀ W V + _narrow) / h.
        self.narrow_term: Floats | None = None
        if narrow_coefficients is not None:
            self.narrow_term = _narrow_term(self.nodes, narrow_coefficients, tolerance)
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __repr__(self) -> str:
        warning = "" if self.is_sbp else ", is_sbp=False"
        return f"SBPOperator({self.name!r}, points={self.points}, degree={self.degree}{warning})"

    def _fingerprint(self) -> str:
        """A digest of the matrices, in single precision so that their last bits do not count."""
        digest = hashlib.sha256()
        narrow = () if self.narrow_term is None else (self.narrow_term,)
        for array in (self.nodes, self.weights, self.vandermonde, *narrow):
            digest.update((array + 0.0).astype("<f4").tobytes())  # Adding zero turns -0.0 to 0.0.
        return digest.hexdigest()


def check_size(points: int) -> None:
    """Refuse an operator whose dense matrices would not fit in memory."""
    fits_in_memory(f"an operator of {points:,} points", 6 * 8.0 * points * points)


def _real_array(name: str, values: ArrayLike) -> Floats:
    if hasattr(values, "toarray"):  # A SciPy sparse matrix.
        values = values.toarray()
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of real numbers, got {values!r}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array[~np.isfinite(array)][0]}")
    return array


def _checked_arrays(
    nodes: ArrayLike, weights: ArrayLike, derivative: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    x = _real_array("nodes", nodes)
    w = _real_array("weights", weights)
    d = _real_array("derivative", derivative)
    if x.ndim != 1 or len(x) < 2:
        raise ValueError(f"nodes must be a sequence of at least 2 numbers, got shape {x.shape}")
    for name, array, shape in (("weights", w, x.shape), ("derivative", d, 2 * x.shape)):
        if array.shape != shape:
            raise ValueError(
                f"{name} must have shape {shape} for {len(x)} nodes, got shape {array.shape}"
            )
    if (x[1:] <= x[:-1]).any():
        i = np.argmax(x[1:] <= x[:-1])
        raise ValueError(f"nodes must increase strictly, but {x[i + 1]} follows {x[i]}")
    if w.min() <= 0:
        raise ValueError(f"weights must be positive, but weights[{w.argmin()}] is {w.min()}")
    return x, w, d


def _band(derivative: Floats) -> tuple[Ints, Floats]:
    """Each row's stencil, diagonal included, as columns and values of one common width.

    A shorter stencil is padded with its last column and the value zero.
    """
    rows = np.arange(len(derivative))
    size = np.abs(derivative)
    counts = size > _DUST * size.max(axis=1, keepdims=True)
    counts[rows, rows] = True
    first = counts.argmax(axis=1)[:, None]
    last = rows[-1] - counts[:, ::-1].argmax(axis=1)[:, None]
    padded = first + np.arange((last - first).max() + 1)
    columns = np.minimum(padded, last)
    return columns, np.where(padded <= last, derivative[rows[:, None], columns], 0.0)


def _measured_degree(nodes: Floats, columns: Ints, band: Floats, tolerance: float) -> int:
    # Each row is tried on the Chebyshev polynomials of its own stencil's interval. On those of
    # [0, 1], truncation errors would sink below round-off as the grid gets finer.
    start, end = nodes[columns[:, 0]], nodes[columns[:, -1]]
    radius = np.where(end > start, end - start, 1.0) / 2
    stencil = (nodes[columns] - start[:, None]) / radius[:, None] - 1
    centre = (nodes - start) / radius - 1
    allowed = tolerance * np.abs(band).sum(axis=1)
    _require_exact("constants (D 1 = 0)", band.sum(axis=1), allowed)
    linear = (band * (nodes[columns] - nodes[:, None])).sum(axis=1)
    _require_exact("linear functions (D x = 1)", linear - 1, allowed * radius)

    # T_k' = k U_(k-1), and both kinds share one recurrence.
    t_before, t = np.ones_like(stencil), stencil
    u_before, u = np.zeros_like(centre), np.ones_like(centre)
    highest = int((columns[:, -1] - columns[:, 0]).min())
    for k in range(2, highest + 1):
        t_before, t = t, 2 * stencil * t - t_before
        u_before, u = u, 2 * centre * u - u_before
        if (np.abs(np.vecdot(band, t) - k * u / radius) > k * allowed).any():
            return k - 1
    return highest


def _require_exact(what: str, error: Floats, allowed: Floats) -> None:
    wrong = np.abs(error) > allowed
    if wrong.any():
        row = wrong.argmax()
        raise ValueError(
            f"derivative must be exact for {what}, but row {row} is off by {error[row]:.2g}"
        )


def _sbp_defect(
    weights: Floats, derivative: Floats, columns: Ints, band: Floats
) -> tuple[float, int, int]:
    """The largest entry of `WD + (WD)ᵀ - B`, with its row and column."""
    # The defect is symmetric, so every entry of it shows in the band of its row or its column.
    rows = np.arange(len(weights))[:, None]
    defect = weights[rows] * derivative[rows, columns]
    defect += weights[columns] * derivative[columns, rows]
    defect[0, columns[0] == 0] += 1
    defect[-1, columns[-1] == len(weights) - 1] -= 1
    row, place = divmod(int(np.abs(defect).argmax()), band.shape[1])
    return abs(float(defect[row, place])), row, int(columns[row, place])


def _vandermonde(columns: Ints, band: Floats) -> Floats:
    """`V[k, i] = -Σ_(j ≤ i) D[k, j]`, written only inside the band."""
    points = len(band)
    rows = np.broadcast_to(np.arange(points)[:, None], band.shape)
    # Rows sum to zero, so each half of one can be summed from its small outer end.
    from_left = -band.cumsum(axis=1)
    from_right = np.zeros_like(band)
    from_right[:, :-1] = band[:, :0:-1].cumsum(axis=1)[:, ::-1]
    inside = columns < columns[:, -1:]
    matrix = np.zeros((points, points - 1))
    matrix[rows[inside], columns[inside]] = np.where(columns < rows, from_left, from_right)[inside]
    return matrix


def _check_rank(vandermonde: Floats, nodes: Floats, width: int) -> None:
    """`D = VΔ` has rank N exactly if the Gram matrix of V is positive definite."""
    scaled = vandermonde * (nodes[1:] - nodes[:-1])
    size = scaled.shape[1]
    margin = 1e-13 * np.vecdot(scaled, scaled).max()
    try:
        if size <= _DENSE_LIMIT or 8 * width > size:
            np.linalg.cholesky(scaled.T @ scaled - margin * np.eye(size))
        else:
            from scipy.linalg import cholesky_banded

            diagonals = np.zeros((width, size))
            for k in range(width):
                diagonals[k, : size - k] = np.einsum(
                    "ij,ij->j", scaled[:, k:], scaled[:, : size - k]
                )
            diagonals[0] -= margin
            cholesky_banded(diagonals, lower=True)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"derivative must have rank {size}, one less than the number of nodes, but its rank "
            "is lower: it takes a function that is not constant to zero"
        ) from None


def _narrow_term(nodes: Floats, coefficients: Mapping[int, float], tolerance: float) -> Floats:
    """`N Σ_k δᵀδ / a_k`, where δ takes differences of order k - 1 of the N interval values."""
    if not isinstance(coefficients, Mapping):
        raise TypeError(f"narrow_coefficients must be a mapping {{k: a_k}}, got {coefficients!r}")
    size = len(nodes) - 1
    unevenness = np.abs(size * (nodes[1:] - nodes[:-1]) - 1).max()
    if coefficients and unevenness > tolerance:
        raise ValueError(
            "narrow_coefficients need equispaced nodes, but a spacing differs from the mean by "
            f"{unevenness:.2g} of it"
        )
    term = np.zeros((size, size))
    for key, value in coefficients.items():
        k = integer("each key of narrow_coefficients", key, 2)
        factor = size / positive(f"narrow_coefficients[{key}]", value)
        if k <= size:
            stencil = np.array([(-1.0) ** j * math.comb(k - 1, j) for j in range(k)])
            windows = np.arange(size - k + 1)[:, None] + np.arange(k)
            block = factor * np.outer(stencil, stencil)
            np.add.at(term, (windows[:, :, None], windows[:, None, :]), block)
    return term
