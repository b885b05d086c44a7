"""The sweeps over elements: the divergence of a flux, and the gradient for viscous terms.

Each block works out the fluxes through all its own faces, unless the same thread has just done so
from the other side. So one pass gives the whole rate, and no two threads write to the same place.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sbpfdec.operators.kernels.codegen import symbols
from sbpfdec.operators.kernels.codegen.code import Code, Index, Integer
from sbpfdec.operators.kernels.codegen.symbols import Symbol, Symbols
from sbpfdec.schemes.sat.faces import RING
from sbpfdec.schemes.sat.kernels.block import Block, Rows, Variant, fetch_trace, product, unit
from sbpfdec.schemes.sat.model import Coupling, Model


def inviscid(code: Code, variant: Variant, model: Model) -> None:
    """target = gain · (−div f) + source_weight · source + other_weight · other.

    Raises the flag if a quantity that must be positive is not.
    """
    coupling, size = model.inviscid, model.law.size
    with code.items() as item:
        block = Block(code, item, variant)
        faces, terms = _FaceTerms(block, coupling), Rows.scratch(code, "terms", size)
        differencing = _Differencing(block, model, terms) if model.volume_flux else None

        def at_node(node: Integer, lowest: Symbols) -> list[Any]:
            u = block.load("source", node, size)
            if differencing:
                differencing.prepare(node, u)
            else:
                _store_fluxes(block, node, terms, functools.partial(model.law.law.flux, u))
            return [functools.reduce(np.minimum, model.law.positive_values(u), lowest[0])]

        block.raise_flag(code.fold(block.size, [1], at_node)[0] <= 0)
        if differencing:
            differencing.add_all()
        faces.store(terms)
        with code.loop(block.size) as node:
            result = _change(block, node, terms)
            for name in ("source", "other"):
                result += code.real(f"{name}_weight") * block.load(name, node, size)
            block.store("target", node, result)


def viscous(code: Code, variant: Variant, model: Model) -> None:
    """target += gain · div g, for the viscous fluxes g in the source."""
    coupling = model.viscous
    with code.items() as item:
        block = Block(code, item, variant)
        faces, terms = _FaceTerms(block, coupling), Rows.scratch(code, "terms", coupling.outputs)
        with code.loop(block.size) as node:
            fluxes = block.load("source", node, coupling.inputs)
            _store_fluxes(block, node, terms, functools.partial(model.viscous_along, fluxes))
        faces.store(terms)
        with code.loop(block.size) as node:
            change = _change(block, node, terms)
            block.store("target", node, block.load("target", node, coupling.outputs) + change)


def gradient(code: Code, variant: Variant, model: Model) -> None:
    """target = the viscous flux along each axis in turn, from the gradient with central fluxes."""
    coupling, law = model.gradient, model.law.law
    with code.items() as item:
        block = Block(code, item, variant)
        faces, terms = _FaceTerms(block, coupling), Rows.scratch(code, "terms", coupling.outputs)
        with code.loop(block.size) as node:
            terms[node] = law.gradient_variables(block.load("source", node, coupling.inputs))
        faces.store(terms)
        with code.loop(block.size) as node:
            # The metric comes after the derivatives, which makes this the divergence's adjoint.
            rows = [
                product(code, "sum", node * len(block.axes) + axis, terms) for axis in block.axes
            ]
            normals, inverse = block.metric(node)
            scaled = [row * (-inverse * block.scale(axis)) for axis, row in enumerate(rows)]
            u, slopes = block.load("source", node, coupling.inputs), np.transpose(scaled) @ normals
            fluxes = [law.viscous_flux(u, slopes, normal) for normal in np.eye(len(block.axes))]
            block.store("target", node, np.concatenate(fluxes))


def _store_fluxes(block: Block, node: Integer, terms: Rows, flux: Callable[[Any], Any]) -> None:
    normals, _ = block.metric(node)
    for axis in block.axes:
        terms[block.size * axis + node] = flux(normals[axis]) * block.scale(axis)


class _FaceTerms:
    """Fetches the neighbours' traces at once, so that they have arrived when `store` needs them.

    What the upper faces of boxes work out for their neighbours stays in a ring for a while.
    """

    def __init__(self, block: Block, coupling: Coupling) -> None:
        self._block, self._coupling, code = block, coupling, block.code
        self._starts, self._count = code.integers("face_starts"), 2 * len(block.axes)
        self._traces = Rows.scratch(code, "face_size", coupling.inputs)
        with code.loop(self._count) as face, code.when(self._is_known(face) - 1):
            first, number = self._starts[face], block.item * self._count + face
            fetch_trace(code, number, self._starts[face + 1] - first, self._traces + first)

    def store(self, terms: Rows) -> None:
        block, coupling, code = self._block, self._coupling, self._block.code
        target = terms + code.integer("face_offset")
        for axis in block.axes:
            lower, upper, stop = (self._starts[2 * axis + i] for i in range(3))
            factors = [block.scale(axis)] * 2 if coupling.is_flux else [-1, 1]
            has_ring = not block.variant.is_curved
            ring = Rows.scratch(code, "ring_size", coupling.outputs * has_ring)
            is_known = self._is_known(2 * axis)
            with code.when(is_known - 1), code.loop(upper, lower) as place:
                target[place] = self._values(axis, 0, place)[0] * factors[0]
            if has_ring:
                with code.when(is_known), code.loop(upper - lower) as node:
                    row = (self._earlier(2 * axis) & (RING - 1)) * (upper - lower) + node
                    target[lower + node] = ring[row] * factors[0]
            with code.loop(stop, upper) as place:
                own, theirs = self._values(axis, 1, place)
                code.computed([*own, *theirs])
                target[place] = own * factors[1]
                if has_ring:
                    ring[(block.item & (RING - 1)) * (stop - upper) + place - upper] = theirs

    def _values(self, axis: int, end: int, place: Integer) -> tuple[Any, Any]:
        """What a node of a face receives, and what the neighbour's does."""
        block, coupling = self._block, self._coupling
        node, outer = block.code.integers("face_nodes")[place], self._traces[place]
        inner = block.load("source", node, coupling.inputs)
        normal, area = unit(block.metric(node)[0][axis])
        # Both elements name the two states in the same order, and so get the same bits.
        pair = coupling.between(*((inner, outer) if end else (outer, inner)), normal)
        own = pair[1 - end] * (area if coupling.is_flux else 1)
        is_given = block.own("given", self._count)[0][2 * axis + end] > 0
        return np.where(is_given, outer[: coupling.outputs], own), pair[end]

    def _earlier(self, face: Index) -> Integer:
        return self._block.code.integers("earlier")[self._block.item * self._count + face]

    def _is_known(self, face: Index) -> Integer:
        return self._earlier(face) >= self._block.code.first_item


def _change(block: Block, node: Integer, terms: Rows) -> Any:
    """The gain times the rate."""
    code, count = block.code, len(block.axes)
    total = product(code, "sum", node * count, terms, rows=count)
    return total * (code.real("gain") * block.metric(node)[1])


class _Differencing:
    """Flux differencing, blended with finite volumes on the subcells if shocks are captured."""

    def __init__(self, block: Block, model: Model, rates: Rows) -> None:
        self._block, self._model, self._rates = block, model, rates
        self._left, self._right = symbols.inputs(model.law.size), symbols.inputs(model.law.size)
        dimension, is_curved = len(block.axes), block.variant.is_curved
        self._normal = symbols.inputs(dimension)
        normals = [self._normal] if is_curved else symbols.array(np.eye(dimension))
        pairs = [model.pair("volume_flux", self._left, self._right, n) for n in normals]
        self._fluxes = [[*one, *other] for one, other in pairs]
        # What a flux computes from one state alone, such as a logarithm, is done once per node.
        roots = [value for flux in self._fluxes for value in flux]
        self._parts = _one_sided(roots, self._left, self._right, self._normal)
        renaming = dict(zip(self._right, self._left, strict=True))
        self._renamed = [symbols.substituted(parts, renaming) for parts in self._parts]
        self._kept = list(dict.fromkeys([*self._renamed[0], *self._renamed[1]]))
        self._table = Rows.scratch(block.code, "size", len(self._kept))

    def prepare(self, node: Integer, u: Symbols) -> None:
        self._table[node] = symbols.substituted(self._kept, dict(zip(self._left, u, strict=True)))
        self._rates[node] = [0] * len(u)

    def add_all(self) -> None:
        block = self._block
        alpha = block.own("alpha", 1)[0][0] if self._model.shocks else 0
        for axis in block.axes:
            self._add("volume", axis, (1 - alpha) * block.scale(axis), self._volume_flux)
        if self._model.shocks:
            with block.code.when(symbols.symbol(alpha > 0)):
                for axis in block.axes:
                    self._add("subcell", axis, alpha * block.scale(axis), self._subcell_flux)

    def _add(self, name: str, axis: int, factor: Any, flux: Callable[..., Any]) -> None:
        code = self._block.code
        starts = code.integers(f"{name}_starts") + axis
        code.computed([factor])
        with code.loop(starts[1], starts[0]) as pair:
            table, weights = (
                code.integers(f"{name}_nodes") + pair * 2,
                code.reals(f"{name}_weights") + pair * 2,
            )
            nodes = table[0], table[1]
            fluxes = flux(axis, *nodes)
            code.computed(np.concatenate(fluxes))
            for i, (node, values) in enumerate(zip(nodes, fluxes, strict=True)):
                self._rates[node] = self._rates[node] + weights[i] * factor * values

    def _volume_flux(self, axis: int, *nodes: Index) -> Any:
        block = self._block
        known: dict[Symbol, Symbol] = {}
        for node, parts, renamed in zip(nodes, self._parts, self._renamed, strict=True):
            loaded = dict(zip(self._kept, self._table[node], strict=True))
            known |= {part: loaded[name] for part, name in zip(parts, renamed, strict=True)}
        if block.variant.is_curved:
            mean = (block.metric(nodes[0])[0][axis] + block.metric(nodes[1])[0][axis]) / 2
            known |= dict(zip(self._normal, mean, strict=True))
        formulas = self._fluxes[0 if block.variant.is_curved else axis]
        return list(symbols.array(symbols.substituted(formulas, known)).reshape(2, -1))

    def _subcell_flux(self, axis: int, *nodes: Index) -> Any:
        block, coupling, dimension = self._block, self._model.inviscid, len(self._block.axes)
        normals = block.metric(nodes[0])[0]
        if block.variant.is_curved:
            normals = symbols.array(
                block.by_node("subcell_normals", dimension**2)[nodes[0]].reshape(dimension, -1)
            )
        normal, area = unit(normals[axis])
        left, right = (block.load("source", node, coupling.inputs) for node in nodes)
        # A smooth element may lie in the same block, and must not depend on its company.
        is_used = block.own("alpha", 1)[0][0] > 0
        return [np.where(is_used, one * area, 0) for one in coupling.between(left, right, normal)]


def _one_sided(
    roots: Sequence[Symbol], left: Symbols, right: Symbols, normal: Symbols
) -> list[list[Symbol]]:
    """The largest parts of `roots` that depend on the left state alone, and on the right."""
    leaves = {leaf: 1 << i for i, group in enumerate((left, right, normal)) for leaf in group}
    sides = symbols.folded(roots, leaves, lambda _, below: functools.reduce(int.__or__, below, 0))
    found: list[list[Symbol]] = [[], []]
    seen, stack = set(), list(roots)
    while stack:
        node = stack.pop()
        if node not in seen and node.value is None:
            seen.add(node)
            if sides[node] in (1, 2) and not node.is_condition:
                found[sides[node] - 1].append(node)
            else:
                stack += node.arguments
    return found
