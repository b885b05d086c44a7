"""Kernels that look at each element alone."""

import functools
import math
from typing import Any

import numpy as np

from sbpfdec.operators.kernels.codegen import symbols
from sbpfdec.operators.kernels.codegen.code import Code, Integer
from sbpfdec.operators.kernels.codegen.symbols import Symbols
from sbpfdec.schemes.sat.kernels.block import Block, Rows, Variant, product, unit
from sbpfdec.schemes.sat.model import Model

_RIPPLE = 0.2  # In Löhner's estimate, wiggles below this share of the values count for little.


def source(code: Code, variant: Variant, model: Model) -> None:
    """target += gain · s(source, x, time)."""
    size = model.law.size
    with code.items() as item:
        block = Block(code, item, variant)
        with code.loop(block.size) as node:
            u, x = block.load("source", node, size), block.by_node("x", variant.dimension)[node]
            change = code.real("gain") * model.source(u, x, code.real("time"))
            block.store("target", node, block.load("target", node, size) + change)


def validity(code: Code, variant: Variant, model: Model) -> None:
    """Raises the flag if a value is not finite, or one that must be positive is not."""
    with code.items() as item:
        block = Block(code, item, variant)

        def at_node(node: Integer, found: Symbols) -> list[Any]:
            u = block.load("source", node, model.law.size)
            is_valid = np.abs(u).sum() < math.inf
            for value in model.law.positive_values(u):
                is_valid &= value > 0
            return [np.where(is_valid, found[0], 1)]

        block.raise_flag(code.fold(block.size, [0], at_node)[0] > 0)


def speeds(code: Code, variant: Variant, model: Model) -> None:
    """For each element: the rate that `cfl` divides, as Trixi.jl defines it, and bounds on the
    rates of its waves and of its diffusion."""
    law, dimension = model.law, variant.dimension
    axes, factors = symbols.array(np.eye(dimension)), code.reals("axis_factors")
    is_constant = not symbols.depend_on(
        [law.law.wave_speed(law.unknowns, n) for n in axes], law.unknowns
    )
    with code.items() as item:
        block = Block(code, item, variant)

        def weighted(values: Any, column: int) -> Any:
            scales = [
                block.scale(k) ** (1 + column // 2) * factors[3 * k + column] for k in block.axes
            ]
            return symbols.array(values) * scales

        def at_node(node: Integer, largest: Symbols) -> Any:
            u, (normals, inverse) = block.load("source", node, law.size), block.metric(node)
            along_axes = [law.law.wave_speed(u, normal) for normal in axes]
            cfl = np.abs(normals @ along_axes) * inverse
            if is_constant and variant.is_curved:  # Trixi.jl then sums before it takes the maximum.
                cfl = axes[0] * (weighted(cfl, 0).sum() / factors[0])
            pairs = [unit(normal) for normal in normals]
            waves = [law.law.wave_speed(u, normal) * area * inverse for normal, area in pairs]
            diffusivity = law.law.largest_diffusivity(u) if law.gradients else 0
            diffusion = [diffusivity * (area * inverse) ** 2 for _, area in pairs]
            return np.maximum(largest, symbols.array([*cfl, *waves, *diffusion]))

        largest = code.fold(block.size, [0] * (3 * dimension), at_node).reshape(3, -1)
        rates = [weighted(row, column).sum() for column, row in enumerate(largest)]
        for name, rate in zip(("cfl", "waves", "diffusion"), rates, strict=True):
            block.own(name, 1)[0] = [np.where(block.is_active(), rate, 0)]


def shock_indicator(code: Code, variant: Variant, model: Model, variable: str | None) -> None:
    """indicator = the share of finite volumes, from the energy in the two highest modes."""
    with code.items() as item:
        block = Block(code, item, variant)
        values = Rows.scratch(code, "size", 1)
        with code.loop(block.size) as node:
            u = block.load("source", node, model.law.size)
            values[node] = [model.smoothness_variable(u, variable)]
        for axis in block.axes:
            nodal, values = values, Rows.scratch(code, "size", 1)
            with code.loop(block.size) as node:
                values[node] = product(code, f"modes_{axis}", node, nodal)

        def add_energy(mode: Integer, sums: Symbols) -> Any:
            masks = code.reals("mode_masks") + mode * 3
            return sums + values[mode] ** 2 * symbols.array([masks[i] for i in range(3)])

        sums = code.fold(block.size, [0] * 3, add_energy)
        shares = np.where(sums[:2] != 0, (sums[:2] - sums[1:]) / sums[:2], 0)
        excess = np.maximum(*shares) / code.real("threshold") - 1
        smallest, largest = symbols.array([code.real("alpha_min"), code.real("alpha_max")])
        alpha = 1 / (1 + np.exp(-math.log(9999) * excess))
        alpha = np.where(alpha < smallest, 0, np.where(alpha > 1 - smallest, 1, alpha))
        alpha = np.minimum(alpha, largest)
        block.own("indicator", 1)[0] = [np.where(block.is_active(), alpha, 0)]


def refinement_indicator(code: Code, variant: Variant, model: Model, kind: str, field: str) -> None:
    """indicator = the field's largest value, or Löhner's estimate at the inner nodes."""
    with code.items() as item:
        block = Block(code, item, variant)
        values = Rows.scratch(code, "size", 1)

        def largest_value(node: Integer, largest: Symbols) -> Any:
            values[node] = value = [
                model.smoothness_variable(block.load("source", node, model.law.size), field)
            ]
            return np.maximum(largest, value)

        def largest_estimate(number: Integer, largest: Symbols) -> Any:
            triple = code.integers("triples") + number * 3
            before, middle, after = (values[triple[i]] for i in range(3))
            ripple = _RIPPLE * (abs(before) + 2 * abs(middle) + abs(after))
            slopes = abs(after - middle) + abs(middle - before) + ripple
            return np.maximum(
                largest, np.where(slopes > 0, abs(before - 2 * middle + after) / slopes, 0)
            )

        largest = code.fold(block.size, [-math.inf], largest_value)
        if kind == "loehner":
            largest = code.fold(code.integer("triple_count"), [0], largest_estimate)
        block.own("indicator", 1)[0] = largest


def limiter(code: Code, variant: Variant, model: Model) -> None:
    """Zhang and Shu's scaling toward the element's mean, for each positive quantity in turn."""
    law = model.law
    with code.items() as item:
        block = Block(code, item, variant)

        def lower(node: Integer, lowest: Symbols, index: int) -> Any:
            value = law.positive_values(block.load("target", node, law.size))[index]
            return np.minimum(lowest, value)

        def add(node: Integer, sums: Symbols) -> Any:
            weight = code.reals("quadrature")[node] / block.metric(node)[1]
            return sums + weight * np.append(block.load("target", node, law.size), 1)

        for index in range(len(law.positive)):
            threshold = code.real("threshold")
            (lowest,) = code.fold(block.size, [math.inf], functools.partial(lower, index=index))
            is_low = (lowest < threshold) & block.is_active()
            with code.when(is_low):
                sums = code.fold(block.size, [0] * (law.size + 1), add)
                mean = sums[:-1] / sums[-1]
                middle = law.positive_values(mean)[index]
                theta = np.where(middle > threshold, (middle - threshold) / (middle - lowest), 0)
                code.computed([theta, *mean])
                with code.loop(block.size) as node:
                    u = block.load("target", node, law.size)
                    limited = np.where(is_low, mean + theta * (u - mean), u)
                    limited[law.fixed] = u[law.fixed]
                    block.store("target", node, limited)
