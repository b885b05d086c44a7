"""Vector fields that a weak derivative advances on a curved mesh.

There the mass matrix of H(curl) or H(div) has no cheap inverse. Such a field is therefore stored
as h, with a value at every node, and is V⁺h. The mass matrix of h couples only the components at
one node, so it is inverted node by node, and the elements' results are linked. That amounts to
the inverse mass V⁺ M⁻¹ V⁺ᵀ, which is symmetric and positive, is exact in boxes, and misses the
eigenvalues by the square of the projection's error. The energy ½ hᵀM h is kept exactly.
"""

from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.operators.derham import products
from sbpfdec.operators.derham.coefficients import Weight
from sbpfdec.operators.derham.forms import DeferredForm, Form, component_kinds, with_mass
from sbpfdec.operators.kernels import expression as ex
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.memory.geometry import inverses
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.sbp.line import Factor


class Collocation:
    """The nodal storage of a field of `space`, whose mass matrix has this `weight`."""

    def __init__(self, layout: Layout, space: str, weight: Weight = 1.0) -> None:
        assert layout.geometry is not None
        self._layout, self._geometry, self._space = layout, layout.geometry, space
        self._kinds = component_kinds(space, layout.dimension)
        self._weight = weight
        # h is not divided by the widths, so that neighbours of different sizes agree on it.
        self.scales: list[Floats] = [np.ones(()) for _ in self._kinds]
        for i, kinds in enumerate(self._kinds):
            for axis in products.integrated_axes(kinds):
                self.scales[i] = self.scales[i] * layout.widths[axis]
        self._gram = products.on_box(
            layout, space, "load", products.as_matrix(weight, len(self._kinds))
        )

    def components(self, essential: frozenset[str] = frozenset()) -> list[Component]:
        return [
            Component(self._layout.nodal, True, essential, row[i], kinds, tuple(row))
            for i, (kinds, row) in enumerate(zip(self._kinds, self._mass(), strict=True))
        ]

    def field(self, stored: Sequence[Node]) -> Form:
        nodes = self._along_integrals(stored, "from_nodes")
        return Form(self._layout, self._space, nodes, conforming=True)

    def stored(self, index: int, values: Floats) -> Floats:
        """h for a component's degrees of freedom, as [element, node, ...]."""
        for axis in products.integrated_axes(self._kinds[index]):
            values = along_axis(self._layout.lines[axis].matrix(("to_nodes",)), values, axis)
        return values

    def rate(self, rate: Form) -> list[Node]:
        """Each element's own h' for a rate of the field."""
        curved = inverses(self._geometry.curved_part(self._gram))
        boxes = [[np.zeros(())] * len(self._kinds) for _ in self._kinds]
        for i, row in enumerate(boxes):
            row[i] = 1 / self._gram[i][i]
        # The scales cancel: only curved elements have entries off the diagonal, and theirs are 1.
        inverse = self._geometry.merged(curved, boxes)
        # A given field needs no mass matrix, and boundary data are too rough for V⁺ᵀ.
        layout, whole = self._layout, DeferredForm.total(rate)
        given = [one for one in whole.parts if not (one.is_load or ex.unknowns(one.nodes))]
        others = [one for one in whole.parts if not any(one is other for other in given)]
        load = (DeferredForm(layout, self._space, others, whole.extra) * self._weight).load
        solved = products.pointwise_product(
            layout, inverse, self._along_integrals(load, "to_nodes")
        )
        direct = self._along_integrals(DeferredForm(layout, self._space, given).nodes, "to_nodes")
        return [ex.total(layout.nodal, pair) for pair in zip(solved, direct, strict=True)]

    def with_mass(self, stored: Sequence[Node]) -> list[Node]:
        weighted = products.pointwise_product(self._layout, self._mass(), stored)
        return [with_mass(self._layout, node) for node in weighted]

    def _mass(self) -> products.Matrix:
        return [
            [one / (own * other) for one, other in zip(row, self.scales, strict=True)]
            for row, own in zip(self._gram, self.scales, strict=True)
        ]

    def _along_integrals(self, nodes: Sequence[Node], factor: Factor) -> list[Node]:
        result = list(nodes)
        for i, kinds in enumerate(self._kinds):
            for axis in products.integrated_axes(kinds):
                result[i] = ex.applied(self._layout, result[i], axis, (factor,))
        return result


def along_axis(matrix: Floats, values: Floats, axis: int) -> Floats:
    """A 1D matrix applied to [element, node, ...]."""
    return np.moveaxis(np.tensordot(matrix, values, (1, axis + 1)), 0, axis + 1)
