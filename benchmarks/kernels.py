"""The cost of one right-hand side."""

import sys
from argparse import Namespace
from collections.abc import Iterator

import numpy as np

import sbpfdec as sf
from benchmarks.cases import order_6, periodic_box, random_state, standing_wave
from benchmarks.processes import ROOT
from benchmarks.report import Row
from benchmarks.timing import Measure, compare, repeated
from sbpfdec.operators.kernels.assembly import Assembly


def rhs(semi: sf.Semidiscretization) -> Measure:
    u, du = random_state(semi), semi.project(None)
    return repeated(lambda: semi.rhs(du, u, 0.0), per=semi.n_nodes)


def copy(semi: sf.Semidiscretization) -> Measure:
    u, other = random_state(semi), semi.project(None)
    return repeated(lambda: np.copyto(other, u), per=semi.n_nodes)


def csr_product(semi: sf.Semidiscretization) -> Measure:
    """The same operator as lean as it gets: shared nodes once, no zeros, 32-bit indices."""
    free = Assembly(semi.scheme.storage).free
    matrix = semi.sparse_matrix().tocsr()[free][:, free]
    matrix.sort_indices()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    u, du = random_state(semi), semi.project(None)
    semi.rhs(du, u, 0.0)
    vector = u[free]
    np.testing.assert_allclose(matrix @ vector, du[free], atol=1e-11 * np.abs(du).max())
    return repeated(lambda: matrix @ vector, per=semi.n_nodes)


def run(options: Namespace) -> Iterator[Row]:
    sys.path.append(str(ROOT / "examples/plugin"))
    from sbpfdec_example.maxwell_te import MaxwellTECopy

    semi = standing_wave(32)
    reference = rhs(semi)
    result = compare(csr_product(semi), reference)
    yield Row("CSR product / right-hand side, 32²", result.ratio, result.times("per node"), least=8)
    others = {
        "one element of 384 points": standing_wave(1, order_6(384)),
        "Lobatto degree 7, 50²": standing_wave(50, sf.sbp_operator("lobatto", degree=7)),
        "a plugin's copy of TE": standing_wave(32, equations=MaxwellTECopy()),
        "24² with a quarter refined": standing_wave(24, refine=[((-0.5, -0.5), (0.5, 0.5))]),
    }
    for name, other in others.items():
        result = compare(rhs(other), reference)
        yield Row(f"{name} / 32², per node", result.ratio, result.times(), most=1.5)
    for name, large, most in (("256²", standing_wave(256), 3), ("16³", periodic_box(16), 5)):
        result = compare(rhs(large), copy(large))
        details = result.times("per node")
        yield Row(f"right-hand side / `copyto`, {name}", result.ratio, details, most=most)
