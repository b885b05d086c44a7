"""Values at arbitrary points."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sbpfdec.core.world import SERIAL
from sbpfdec.meshes import TreeMesh
from sbpfdec.operators import DeRhamComplex, Form
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.sampling import probing
from sbpfdec.operators.sbp.lobatto import lobatto
from sbpfdec.operators.sbp.strand import strand


def nodal_field(mesh, operator, function):
    layout = Layout(mesh, operator, "weak", "collocated", SERIAL)
    storage = Storage(layout, [Component(layout.nodal, shared=False)])
    u = storage.zeros()
    storage.write(u, 0, slice(None), function(layout.coordinates(slice(None))))
    return storage, Form(layout, "H1", storage.unknowns), u


@pytest.mark.parametrize("count", [0, 3, 700])
@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize(("dimension", "elements"), [(1, 300), (2, 1), (2, 13), (3, 3)])
def test_polynomials_are_reproduced(dimension, elements, bounded, count, monkeypatch):
    if bounded:
        for name, value in (("_BATCH", 2000), ("_MOST_KEPT", 0), ("_LARGEST_GAP", 0)):
            monkeypatch.setattr(probing, name, value)

    def function(x):
        return sum((axis + 1) * one**2 for axis, one in enumerate(x))

    mesh = TreeMesh([0] * dimension, [1] * dimension, elements)
    storage, p, u = nodal_field(mesh, [strand(6, 17), lobatto(4), lobatto(5)][:dimension], function)
    points = np.random.default_rng(0).uniform(size=(count, dimension))
    points[:2] = np.round(points[:2] * elements) / elements
    probe = probing.Probe(storage, [*p.nodes, *(p * p).nodes], points)
    for scale in (1, 2):
        exact = scale * function(points.T)
        assert_allclose(probe(scale * u), [exact, exact**2], atol=1e-12)


def test_a_point_on_a_jump_gets_the_mean():
    mesh = TreeMesh((0, 0), (2, 2), 2, periodic=(True, False))
    storage, p, u = nodal_field(mesh, lobatto(2), lambda x: np.floor(x[0]) + 10 * np.floor(x[1]))
    points = [(0.5, 0.5), (1, 0.5), (0.5, 1), (1, 1), (0, 2)]
    assert_allclose(probing.Probe(storage, p.nodes, points)(u), [[0, 0.5, 5, 5.5, 10.5]])


def test_values_converge_at_the_interior_order():
    points, errors = np.linspace(0, 1, 997), []
    for elements in (4, 8):
        spaces = DeRhamComplex(TreeMesh(0, 1, elements), strand(6, 12))
        u = spaces.project("H1", lambda x: np.sin(5 * x[0]))
        errors.append(np.abs(spaces.evaluate("H1", u, points) - np.sin(5 * points)).max())
    assert np.log2(errors[0] / errors[1]) > 5.7
