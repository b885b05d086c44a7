"""The faces that elements cannot work out alone: mortars, and the sides of the domain."""

import functools
from typing import Any

import numpy as np

from sbpfdec.equations.conservation.boundaries import FluxBoundary
from sbpfdec.operators.kernels.codegen import symbols
from sbpfdec.operators.kernels.codegen.code import Code, Index
from sbpfdec.schemes.sat.kernels.block import Rows, Variant, fetch_trace, product
from sbpfdec.schemes.sat.model import Coupling, Model


def mortar(code: Code, variant: Variant, coupling: Coupling) -> None:
    """Fluxes at the fine faces' nodes; the coarse face takes their projection."""
    steps = variant.dimension - 1
    children, nodes = 1 << steps, code.integer("nodes")
    traces = Rows.scratch(code, "nodes", coupling.inputs, 1 + children)
    with code.items() as item:
        with code.loop(1 + children) as member:
            fetch_trace(code, item * (1 + children) + member, nodes, traces + member * nodes)
        split = traces
        for step in range(steps):
            split = _transformed(code, f"split_{step}", split, 2 << step)
        total = code.fold(
            nodes, [0] * (coupling.inputs + 1), lambda i, sums: sums + np.append(traces[i], 1)
        )
        mean = total[:-1] * (1 / total[-1])
        code.computed(mean)
        merged = Rows.scratch(code, "nodes", coupling.outputs, children)
        first = item * (1 + children) * nodes
        with code.loop(nodes * children) as node:
            coarse = split[node]
            if positive := coupling.positive(coarse):
                # Interpolation may overshoot at a shock, which the face's mean cannot.
                coarse = symbols.array(
                    np.where(functools.reduce(np.minimum, positive) > 0, coarse, mean)
                )
            normal = (Rows(code, code.reals("normals"), variant.dimension) + item)[0]
            merged[node], fine = coupling.between(coarse, traces[nodes + node], normal)
            _give(code, first + nodes + node, fine)
        for step in range(steps):
            merged = _transformed(code, f"merge_{step}", merged, children >> (step + 1))
        with code.loop(nodes) as node:
            _give(code, first + node, merged[node])


def side(
    code: Code, variant: Variant, model: Model, coupling: Coupling, condition: FluxBoundary
) -> None:
    dimension, nodes = variant.dimension, code.integer("nodes")
    inner = Rows.scratch(code, "nodes", coupling.inputs)
    with code.items() as item:
        fetch_trace(code, item, nodes, inner)
        with code.loop(nodes) as node:
            row = item * nodes + node
            geometry = Rows(code, code.reals("geometry"), 2 * dimension + 1)[row]
            data = Rows(code, code.reals("data"), model.law.size)[row]
            at = model.boundary_point(
                geometry[:dimension], geometry[dimension:-1], code.real("time"), data
            )
            values = coupling.boundary(condition, inner[node], at)
            _give(code, row, values * geometry[-1] if coupling.is_flux else values)


def _transformed(code: Code, matrix: str, values: Rows, factor: int) -> Rows:
    result = Rows.scratch(code, "nodes", values.count, factor)
    with code.loop(code.integer("nodes") * factor) as row:
        result[row] = product(code, matrix, row, values)
    return result


def _give(code: Code, row: Index, values: Any) -> None:
    place = code.reals("extra") + code.integer("start") + row * code.lanes
    place.store(values, code.integer("extra_stride"))
