"""The de Rham complex of a cross-section, for a field u that goes as exp(iβz) along a guide.

In 3D the part of u across the guide lies in H(curl), and the part along it is iβψ with ψ in H1.
Gradients then have no curl, exactly, so there are no spurious modes. In 2D, u points along z and
holds point values.
"""

import itertools
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbpfdec.core.arrays import Bools, Floats, Ints
from sbpfdec.equations.ports.cells import Cells
from sbpfdec.equations.ports.port import Port
from sbpfdec.operators.sbp.sbp_operator import SBPOperator

if TYPE_CHECKING:
    from sbpfdec.operators.kernels.assembly import Sparse

Pair: TypeAlias = tuple["Sparse", "Sparse"]
_GENERIC = np.array([1.0, 0.618034])  # a direction to which no edge is normal, but by accident


class Spaces(NamedTuple):
    """A pair (P, Q) gives the vectors (P + iβ Q) x at the nodes, as [node, component] flattened."""

    values: Pair
    curls: Pair


def grid_of(*lines: Floats) -> Floats:
    """[point, axis], with the last axis varying fastest."""
    return np.array(list(itertools.product(*lines)))


def labels(x: Floats, periods: Floats, tolerance: float) -> Ints:
    """One number for each distinct point of [..., coordinate]; periodic images are the same."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    points = x.reshape(-1, x.shape[-1])
    points = points - points.min(axis=0)
    points = np.where((periods > 0) & (points > periods - tolerance), 0.0, points)
    pairs = KDTree(points).query_pairs(tolerance, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(points),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1], np.int64).reshape(
        x.shape[:-1]
    )


def spaces_on(
    cells: Cells, operator: SBPOperator, port: Port, fixed: Bools, periods: Floats, tolerance: float
) -> Spaces:
    """`fixed` is [cell, axis, end]: whether the tangential part of u vanishes on that face."""
    from scipy.sparse import hstack

    nodes, m = operator.nodes, len(port.across)
    xi = grid_of(*[nodes] * m)
    x, jacobians = cells.map(xi)
    # [cell, node, axis, component]: the gradients of the reference coordinates.
    gradients = np.linalg.inv(jacobians) @ np.eye(3)[port.across]
    normal, one = port.sign * np.eye(3)[port.axis], np.eye(len(nodes))
    slope, spread = operator.derivative, operator.vandermonde

    def unknowns(places: Floats, points: Floats) -> tuple[Ints, Bools]:
        on_face = places[:, :, None] == np.array([0.0, 1.0])
        return labels(points, periods, tolerance), (fixed[:, None] & on_face).any(axis=(2, 3))

    def times(matrix: NDArray[Any], vectors: Floats) -> Floats:
        """[cell, node, component, unknown]."""
        return np.asarray(np.broadcast_to(vectors, (*x.shape[:2], 3))[..., None] * matrix[:, None])

    at_nodes = unknowns(xi, x)
    if m == 1:
        up = np.eye(3)[2]
        parts = [times(one, up), times(slope, np.cross(gradients[:, :, 0], up))]
        value, curl, turned = (
            _assembled(a, *at_nodes) for a in (*parts, times(one, np.cross(normal, up)))
        )
        return Spaces((value, 0 * value), (curl, turned))

    middles = (nodes[1:] + nodes[:-1]) / 2
    places = np.vstack([grid_of(middles, nodes), grid_of(nodes, middles)])
    points, tangents = cells.map(places)
    along = np.repeat([0, 1], len(places) // 2)
    signs = np.sign((_GENERIC @ tangents)[:, np.arange(len(places)), along])[:, None, None]
    first, second = gradients[:, :, 0], gradients[:, :, 1]
    edge = [times(np.kron(spread, one), first), times(np.kron(one, spread), second)]
    edge_values = np.concatenate(edge, axis=-1) * signs
    circulation = np.hstack([-np.kron(spread, slope), np.kron(slope, spread)])
    edge_curls = times(circulation, np.cross(first, second)) * signs
    gradient = times(np.kron(slope, one), first) + times(np.kron(one, slope), second)
    on_edges = unknowns(places, points)
    value, curl, turned = (
        _assembled(local, *on_edges)
        for local in (edge_values, edge_curls, np.cross(normal, edge_values, axisb=2, axisc=2))
    )
    lengthwise = _assembled(times(np.kron(one, one), normal), *at_nodes)
    turned_gradient = _assembled(np.cross(normal, gradient, axisb=2, axisc=2), *at_nodes)

    def joined(left: "Sparse", right: "Sparse") -> "Sparse":
        result: Sparse = hstack([left, right], format="csr")
        result.eliminate_zeros()
        return result

    return Spaces(
        (joined(value, 0 * lengthwise), joined(0 * value, lengthwise)),
        (joined(curl, 0 * lengthwise), joined(turned, -turned_gradient)),
    )


def _assembled(local: Floats, numbers: Ints, is_fixed: Bools) -> "Sparse":
    """From [cell, node, component, unknown of the cell] to a matrix over the free unknowns."""
    from sbpfdec.operators.kernels.assembly import from_entries

    is_free = np.bincount(numbers.ravel(), is_fixed.ravel()) == 0
    cell, node, component, unknown = np.nonzero(local * is_free[numbers][:, None, None])
    rows = (cell * local.shape[1] + node) * 3 + component
    columns = (np.cumsum(is_free) - 1)[numbers[cell, unknown]]
    shape = (3 * local.shape[0] * local.shape[1], int(is_free.sum()))
    return from_entries(rows, columns, local[cell, node, component, unknown], shape)
