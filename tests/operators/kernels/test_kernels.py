"""The compiled kernels against the sparse matrices, which share no code with them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sbpfdec.core.world import SERIAL
from sbpfdec.meshes import TreeMesh
from sbpfdec.operators import Coefficient, Form, curl, div, grad, weak_curl, weak_div, weak_grad
from sbpfdec.operators.derham.forms import component_kinds
from sbpfdec.operators.kernels.assembly import Assembly, local_matrix
from sbpfdec.operators.kernels.memory import layout as _layout
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.program import Program, averaging, compiled
from sbpfdec.operators.kernels.schedule import Operation
from sbpfdec.operators.sbp.lobatto import lobatto
from sbpfdec.operators.sbp.strand import strand

QUARTER = ((0, 0), (0.5, 0.5))
CASES = {
    "2d": (lambda: TreeMesh((0, 0), (1, 2), (5, 9), periodic=True), strand(4, 9), ()),
    "2d one element": (lambda: TreeMesh((0, 0), (1, 2), periodic=True), strand(6, 19), ()),
    "1d": (lambda: TreeMesh(0, 1, 43), strand(6, 13), ("x_neg",)),
    "3d": (
        lambda: TreeMesh((0, 0, 0), (1, 2, 3), (3, 2, 3), periodic=(True, False, False)),
        (lobatto(2), strand(2, 4), lobatto(4)),
        ("y_pos", "z_neg"),
    ),
    "unequal": (
        lambda: TreeMesh.from_edges([[0, 0.1, 0.5, 1], [0, 1, 1.2, 2, 4]]),
        (lobatto(3), strand(4, 10)),
        ("x_neg", "y_pos"),
    ),
    "hole": (lambda: TreeMesh((0, 0), (1, 1), 4, exclude=[QUARTER]), lobatto(1), ("excluded",)),
    "hanging": (lambda: TreeMesh((0, 0), (1, 1), 4, refine=[QUARTER]), strand(4, 8), ("x_neg",)),
    "hanging periodic": (
        lambda: TreeMesh((0, 0), (1, 1), 2, True, refine=[QUARTER, ((0, 0), (0.2, 0.2))]),
        (lobatto(3), lobatto(2)),
        (),
    ),
}
MAPS = [
    ("H1", grad),
    ("Hdiv", div),
    ("Hcurl", curl),
    ("Hcurl", weak_div),
    ("L2", weak_grad),
    ("Hdiv", weak_curl),
]


def storage_of(layout, space, essential=(), weight=1.0):
    kinds = component_kinds(space, layout.dimension)
    return Storage(
        layout, [Component(k, True, frozenset(essential), np.asarray(weight)) for k in kinds]
    )


@pytest.fixture(params=[1, 8])
def lanes(request, monkeypatch):
    monkeypatch.setattr(_layout.Layout, "_choose_lanes", lambda _: request.param)


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_kernels_equal_the_sparse_matrices(case, varying, lanes):
    mesh, operator, essential = CASES[case]
    options = ("strong", "narrow") if varying else ("weak", "collocated")
    layout = _layout.Layout(mesh(), operator, *options, SERIAL)
    random = np.random.default_rng(1)
    material, weight = 1.0, 1.0
    if varying:
        material = Coefficient(random.uniform(1, 2, (layout.count, *layout.shape(layout.nodal))))
        weight = random.uniform(1, 2, (layout.count, *[1] * layout.dimension))
    for space, derivative in MAPS:
        if layout.dimension == 1 and derivative in (curl, weak_curl):
            continue
        source = storage_of(layout, space, essential)
        field = Form(layout, space, source.unknowns, conforming=True)
        result = derivative(material * field if "weak" in derivative.__name__ else field)
        target = storage_of(layout, result.space, essential, weight)
        outputs = dict(enumerate(result.nodes))
        before, after = Assembly(source), Assembly(target)
        u = before.expand @ random.normal(size=len(before.free))
        expected = after.restrict(list(outputs)) @ (local_matrix(source, target, outputs) @ u)
        found = np.full(target.size, np.nan)
        program = Program(layout, compiled(source, target, outputs), averaging(target, outputs))
        Operation(program)(found, u)
        assert np.abs(expected).max() > 0.1
        assert_allclose(found, after.expand @ expected, atol=1e-12 * np.abs(expected).max())
