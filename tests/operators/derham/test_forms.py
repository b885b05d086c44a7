"""Expressions in fields, against NumPy on their point values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sbpfdec.core.world import SERIAL
from sbpfdec.meshes import TreeMesh
from sbpfdec.operators import (
    Coefficient,
    Form,
    SBPOperator,
    Tensor,
    curl,
    div,
    grad,
    inner,
    integral,
    vector,
    weak_curl,
    weak_div,
)
from sbpfdec.operators.kernels.assembly import Assembly
from sbpfdec.operators.kernels.evaluation import PointValues, Reduction
from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.memory.joins import Component
from sbpfdec.operators.kernels.memory.layout import Layout
from sbpfdec.operators.kernels.memory.storage import Storage
from sbpfdec.operators.kernels.program import Program, averaging, compiled
from sbpfdec.operators.kernels.schedule import Operation
from sbpfdec.operators.sbp.line import line
from sbpfdec.operators.sbp.lobatto import lobatto
from sbpfdec.operators.sbp.strand import strand


class Fields:
    """A random `p` in H1, whose mass has the weight `density`, and a random `v` in Hcurl."""

    def __init__(self, mesh, mass="collocated"):
        self.layout = layout = Layout(mesh, (strand(4, 9), lobatto(3)), "weak", mass, SERIAL)
        self.random = np.random.default_rng(0)
        self.density = self.coefficient()
        components = [Component("LL", weight=self.density.array), *map(Component, ("HL", "LH"))]
        self.storage = Storage(layout, components)
        self.p = Form(layout, "H1", self.storage.unknowns[:1], conforming=True)
        self.v = Form(layout, "Hcurl", self.storage.unknowns[1:], conforming=True)
        expand = Assembly(self.storage).expand
        self.u = expand @ self.random.uniform(1, 2, expand.shape[1])

    def coefficient(self, shape=(9, 4)):
        return Coefficient(self.random.uniform(1, 2, (self.layout.count, *shape)))

    def values(self, form):
        return PointValues(self.storage, form.values.nodes)(self.u, slice(0, self.layout.count))

    def total(self, value, u=None):
        return Reduction(self.storage, value.summands, at.SUM)(self.u if u is None else u)

    def quadrature(self, values):
        return (self.layout.quadrature(slice(None)) * values).sum()


PATCHED = TreeMesh.from_edges([[0, 1, 3], [0, 1, 2, 4]], refine=[((0, 0), (1, 1))])


@pytest.fixture(scope="module", params=[TreeMesh((0, 0), (1, 2)), PATCHED], ids=["one", "patched"])
def fields(request):
    return Fields(request.param)


@pytest.mark.parametrize("name", sorted(set(at.FUNCTIONS) - {"time"}))
def test_functions_act_on_point_values(fields, name):
    function, other = getattr(np, name), fields.coefficient()
    found = function(*(fields.p, other)[: function.nin])
    expected = function(*(fields.values(fields.p), other.array)[: function.nin])
    assert_allclose(fields.values(found), expected, rtol=1e-14)


def test_arithmetic_acts_on_point_values(fields):
    def formula(p, vx, vy):
        return (1 - p**3) / (2 + vx * vx) - 3 / p + abs(vy) ** 0.5 - np.float64(2) * p + 2**p

    p, v = fields.values(fields.p), fields.values(fields.v)
    assert_allclose(fields.values(formula(fields.p, *fields.v)), formula(p, *v), atol=1e-12)
    assert_allclose(fields.values(vector(0, fields.v[0])), [0 * v[0], v[0]])
    largest = Reduction(fields.storage, (-fields.v).values.nodes, at.MAXIMUM)(fields.u)
    assert largest == pytest.approx(np.abs(v).max(), rel=1e-14)
    assert fields.total(integral(fields.p + 1)) == pytest.approx(fields.quadrature(p + 1), 1e-13)


@pytest.mark.parametrize("shape", [(1, 1), (9, 1), (1, 4), (9, 4)])
def test_weights_act_through_the_quadrature(fields, shape):
    a, b, c = (fields.coefficient(shape) for _ in range(3))
    vx, vy = fields.values(fields.v)
    scalar = fields.total(inner(fields.v, a * fields.v))
    assert scalar == pytest.approx(fields.quadrature(a.array * (vx**2 + vy**2)), 1e-12)
    tensor = fields.total(inner(fields.v, Tensor([[a, b], [b, c]]) * fields.v))
    density = a.array * vx**2 + 2 * b.array * vx * vy + c.array * vy**2
    assert tensor == pytest.approx(fields.quadrature(density), 1e-12)


@pytest.mark.parametrize("mass", ["collocated", "narrow"])
def test_joined_rates_conserve_the_weighted_energy(mass):
    fields = Fields(PATCHED, mass)
    storage, p, v, stiffness = fields.storage, fields.p, fields.v, fields.coefficient()
    rates = (*(weak_div(stiffness * v) / fields.density).nodes, *grad(p).nodes)
    compiler = compiled(storage, storage, dict(enumerate(rates)))
    du = storage.zeros()
    Operation(Program(fields.layout, compiler, averaging(storage, [0])))(du, fields.u)
    # A central difference of a quadratic form is its exact derivative.
    potential, kinetic = (
        fields.total(energy, fields.u + 0.01 * du) - fields.total(energy, fields.u - 0.01 * du)
        for energy in (inner(p, fields.density * p), inner(v, stiffness * v))
    )
    assert abs(kinetic) > 0.1
    assert potential == pytest.approx(-kinetic, rel=1e-11)


def test_what_needs_a_join_in_between_is_refused(fields):
    p, v, weak = fields.p, fields.v, weak_div(fields.v)
    for call in [
        lambda: grad(fields.density * p),
        lambda: grad(weak),
        lambda: curl(v + vector(p, p)),
        lambda: weak_curl(weak.values),
        lambda: np.sin(weak),
        lambda: weak**2,
        lambda: p / weak,
        lambda: inner(weak, weak),
    ]:
        with pytest.raises(ValueError, match="field of the state"):
            call()
    assert (weak * p / p + weak_div(grad(2 * p))).space == "H1"
    assert div(curl(p)).space == "L2"


@pytest.mark.parametrize("strong", [False, True])
@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_the_narrow_mass_is_narrow(order, strong):
    narrow = line(strand(order, 41), True, strong)
    mass = narrow.matrix(("mass",))
    assert (mass == mass.T).all()
    assert np.count_nonzero(mass[20]) == order - 1
    assert np.count_nonzero(narrow.matrix(("mass", "diff_t", "weights_inverse"))[20]) == order


def test_the_fingerprint_covers_the_narrow_term():
    arrays = (strand(2, 5).nodes, strand(2, 5).weights, strand(2, 5).derivative)
    operators = [SBPOperator(*arrays, narrow_coefficients=c) for c in (None, {2: 4}, {2: 5})]
    assert len({operator._fingerprint() for operator in operators}) == 3
