"""Joins, projections and probes on several MPI ranks, against the serial complex.

Run as a script, this file is what each rank executes.
"""

import numpy as np
from numpy.testing import assert_allclose

from sbpfdec.core.world import world
from sbpfdec.meshes import TreeMesh
from sbpfdec.operators import DeRhamComplex, Form, weak_curl, weak_div
from sbpfdec.operators.derham.forms import component_kinds
from sbpfdec.operators.derham.projection import Conformer, degrees_of_freedom
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.program import Program, averaging, compiled
from sbpfdec.operators.kernels.schedule import Operation
from sbpfdec.operators.sampling.probing import Probe
from sbpfdec.operators.sbp.lobatto import lobatto
from sbpfdec.operators.sbp.strand import strand


def compare(mesh, operator, space, derivative, name):
    layout = Layout(mesh, operator, "weak", "collocated", world())
    essential = frozenset(["y_neg"])

    def storage(space):
        kinds = component_kinds(space, mesh.dimension)
        return Storage(layout, [Component(one, essential=essential) for one in kinds])

    def function(x):
        return [np.sin(3 * x[0] + i * x[1] + x[-1] ** 2) for i in range(len(source.components))]

    source = storage(space)
    u = source.zeros()
    for i in range(len(source.components)):
        slots = slice(0, layout.count)
        values = degrees_of_freedom(layout, space, lambda x, k: [function(x)[k[0]]], i, slots)
        source.write(u, i, slots, values)
    Conformer(source, [(space, 0)] if space != "L2" else [])(u)
    result = derivative(Form(layout, space, source.unknowns, conforming=True))
    target, outputs = storage(result.space), dict(enumerate(result.nodes))
    du = target.zeros()
    Operation(Program(layout, compiled(source, target, outputs), averaging(target, outputs)))(du, u)

    serial = DeRhamComplex(mesh, operator, essential=essential)
    expected = getattr(serial, name) @ serial.project(space, function)
    values = Form(layout, result.space, target.unknowns).values.nodes
    for points in (serial.nodes, serial.nodes[:1]):  # Some ranks have no part in the second.
        found = Probe(target, values, points)(du)
        exact = np.atleast_2d(serial.evaluate(result.space, expected, points))
        assert_allclose(found, exact, atol=1e-12 * np.abs(exact).max(initial=1))


def test_three_ranks_agree_with_one(mpiexec):
    done = mpiexec(3, __file__)
    assert (done.returncode, done.stdout.strip()) == (0, "3 ranks agree"), done.stderr


if __name__ == "__main__":
    patch, hole = ((0, 0.25), (0.5, 0.5)), ((0.5, 0.5), (0.75, 0.75))
    tree = TreeMesh((0, 0), (1, 1), 8, (True, False), refine=[patch], exclude=[hole])
    compare(tree, strand(4, 8), "Hcurl", weak_div, "weak_div")
    compare(tree, lobatto(3), "Hdiv", weak_curl, "weak_curl")
    compare(tree, lobatto(3), "L2", weak_curl, "weak_scalar_curl")
    cube = TreeMesh((0, 0, 0), (1, 1, 2), (3, 2, 2), (False, False, True))
    compare(cube, lobatto(2), "Hdiv", weak_curl, "weak_curl")
    compare(cube, lobatto(2), "Hcurl", weak_div, "weak_div")
    world().barrier()
    if world().is_root:
        print(f"{world().size} ranks agree")
