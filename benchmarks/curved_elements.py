"""The right-hand side on curved elements, over that on as many boxes."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

import sbpfdec as sf
from benchmarks.kernels import rhs
from benchmarks.report import Row
from benchmarks.timing import compare

# The elements in each direction, the degree, and the target.
_CASES = (((40, 40), 7, 2), ((64, 64), 4, 2), ((14, 14, 14), 4, 3))


def _warp(r: Any) -> list[Any]:
    bulge = 0.1 * np.prod(np.broadcast_arrays(*(np.cos(np.pi * one / 2) for one in r)), axis=0)
    return [one + bulge for one in r]


def run(options: Namespace) -> Iterator[Row]:
    for elements, degree, most in _CASES:
        d, operator = len(elements), sf.sbp_operator("lobatto", degree=degree)
        equations = sf.MaxwellTE() if d == 2 else sf.Maxwell3D()
        meshes = sf.StructuredMesh(_warp, elements), sf.TreeMesh([-1] * d, [1] * d, elements)
        curved, straight = (
            rhs(sf.Semidiscretization(mesh, equations, operator, boundary_conditions="pec"))
            for mesh in meshes
        )
        result = compare(curved, straight)
        name = f"curved / straight right-hand side, degree {degree}, {elements[0]}{'²³'[d - 2]}"
        yield Row(name, result.ratio, result.times("per node"), most=most)
