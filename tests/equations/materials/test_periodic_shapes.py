import pytest
from numpy.testing import assert_allclose

import sbpfdec as sf

pytestmark = pytest.mark.filterwarnings("error")


def triangle(c):
    return sf.Polygon([(c - 0.2, c - 0.1), (c + 0.3, c - 0.2), (c, c + 0.3)])


def graded(c):
    return lambda x: 3 + 4 * (x[0] - c)


class Drum(sf.Equation):
    """Makes its material only when it is asked for its fields."""

    def __init__(self, shape):
        self.shape = shape

    def fields(self, grid):
        self._mass = sf.Material("mass", [(self.shape, 5)])
        return {"v": sf.Field("Hcurl"), "p": sf.Field("H1", weight=grid.material(self._mass))}

    def rhs(self, u, grid):
        return {"v": sf.grad(u.p), "p": sf.weak_div(u.v) / grid.material(self._mass)}


CRYSTALS = {
    "tm_rod": (2, lambda c: sf.MaxwellTM([(sf.Cylinder((c, c), 0.2), 8.9)])),
    "te_polygon": (2, lambda c: sf.MaxwellTE([(triangle(c), 5)])),
    "graded": (2, lambda c: sf.MaxwellTM([(sf.Sphere((c, c), 0.3), graded(c))])),
    "pole": (2, lambda c: sf.MaxwellTM(poles=sf.Drude(9, 0, [(sf.Sphere((c, c), 0.3), 1)]))),
    "sound": (2, lambda c: sf.Acoustics([(triangle(c), 3)], [(sf.Sphere((c, c), 0.3), 2)])),
    "interval": (1, lambda c: sf.Maxwell1D([(sf.Box(c - 0.1, c + 0.3, wrap=True), 4)])),
    "ball": (3, lambda c: sf.Maxwell3D([(sf.Sphere((c, c, c), 0.3), 4)])),
    "users": (2, lambda c: Drum(sf.Sphere((c, c), 0.3))),
}


def cell(dimension, equations, initial=None):
    mesh = sf.TreeMesh([0] * dimension, [1] * dimension, elements=2, periodic=True)
    return sf.Semidiscretization(mesh, equations, sf.sbp_operator("lobatto", degree=3), initial)


@pytest.mark.parametrize("case", CRYSTALS)
def test_moving_a_shape_to_the_corner_leaves_the_crystal_as_it_is(case):
    dimension, equations = CRYSTALS[case]
    centred, cornered = (sf.eigenmodes(cell(dimension, equations(c)), 3).omega for c in (0.5, 0))
    assert_allclose(cornered, centred, rtol=1e-7)


def test_initial_fields_see_the_images_too():
    def energy(c):
        equations = sf.MaxwellTE([(sf.Box((c - 0.5, -9), (c, 9), wrap=True), 4)])
        semi = cell(2, equations)
        return semi.energy(semi.project(lambda x, t: {"Ey": 1.0}))

    assert [energy(0), energy(0.5)] == pytest.approx([(4 + 1) / 4] * 2)


def mean_epsilon(*boxes):
    semi = cell(2, sf.MaxwellTM([(box, 3) for box in boxes]))
    return 2 * semi.energy(semi.project(lambda x, t: {"Ez": 1.0}))


def test_a_box_is_clipped_with_a_warning_unless_the_user_chooses():
    corners = (-0.25, 0), (0.25, 1)
    with pytest.warns(sf.SetupWarning, match=r"Box.* reaches past a periodic side.*wrap=True"):
        assert mean_epsilon(sf.Box(*corners)) == pytest.approx(1.5)
    assert mean_epsilon(sf.Box(*corners, wrap=False)) == pytest.approx(1.5)
    assert mean_epsilon(sf.Box(*corners, wrap=True)) == pytest.approx(2)


def test_no_warning_where_wrapping_would_change_nothing():
    assert mean_epsilon(sf.Box((-5, 0.25), (5, 0.5))) == pytest.approx(1.5)
    both_halves = sf.Box((-0.25, 0), (0.25, 1)), sf.Box((0.75, 0), (1.25, 1))
    assert mean_epsilon(*both_halves) == pytest.approx(2)
