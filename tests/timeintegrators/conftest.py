"""Small problems that between them have every feature that an integrator can meet."""

import functools

import numpy as np
import pytest

import sbpfdec as sf

STRAND = sf.sbp_operator("strand", order=4, points=8)
LOBATTO = sf.sbp_operator("lobatto", degree=3)
DISC = sf.Sphere((0.1, 0.2), 0.55)
CORNER = [((0, 0), (1, 1))]


class Rotating(sf.Equation):
    """Shallow water: lossless, but the velocity drives itself."""

    def fields(self, grid):
        return {"h": sf.Field("L2"), "v": sf.Field("Hdiv")}

    def rhs(self, u, grid):
        vx, vy = u.v
        return {"h": -sf.div(u.v), "v": -sf.weak_grad(u.h) + 2 * sf.vector(vy, -vx)}


class SineGordon(sf.Equation):
    def __init__(self, stiffness=1.0):
        self.stiffness = stiffness

    def fields(self, grid):
        return {"phi": sf.Field("H1"), "rate": sf.Field("H1")}

    def rhs(self, u, grid):
        force = sf.weak_div(sf.grad(u.phi)) - self.stiffness * np.sin(u.phi)
        return {"phi": u.rate, "rate": force}


class KleinGordon(SineGordon):
    """Its energy is not the fields' norm."""

    def rhs(self, u, grid):
        return {"phi": u.rate, "rate": sf.weak_div(sf.grad(u.phi)) - self.stiffness * u.phi}

    def energy(self, u, grid):
        slope = sf.grad(u.phi)
        potential = sf.inner(slope, slope) + self.stiffness * sf.inner(u.phi, u.phi)
        return (sf.inner(u.rate, u.rate) + potential) / 2


def square(elements=2, **options):
    return sf.TreeMesh((-1, -1), (1, 1), elements, **options)


def semi(mesh, equations, operator=LOBATTO, boundaries=None, **options):
    return sf.Semidiscretization(
        mesh, equations, operator, boundary_conditions=boundaries, **options
    )


def sources(*components):
    waves = [lambda t: np.sin(3 * t + 1), lambda t: np.cos(3 * t)]
    return [sf.PointSource((0.3, -0.2), *pair) for pair in zip(components, waves, strict=True)]


def cube(elements=2, **options):
    return sf.TreeMesh((-1, -1, -1), (1, 1.5, 2), elements, **options)


MIXED = {"x_neg": "pec", "x_pos": "pmc", "y_neg": "pmc", "y_pos": "pmc"}
EDGES = [[-1, -0.9, 0, 1], [-1, 0.5, 1]]
LINEAR = sf.sbp_operator("lobatto", degree=2)

PROBLEMS = {
    "uniform": lambda: semi(square(periodic=True), sf.MaxwellTE(), STRAND),
    "narrow": lambda: semi(square(), sf.MaxwellTM(2, 3), STRAND, "pec", mass="narrow"),
    "graded": lambda: semi(sf.TreeMesh.from_edges(EDGES), sf.MaxwellTE(), LOBATTO, MIXED),
    "hanging": lambda: semi(square(periodic=True, refine=CORNER), sf.MaxwellTE()),
    "hole": lambda: semi(square(exclude=CORNER), sf.MaxwellTM(), LOBATTO, "pec"),
    "materials": lambda: semi(
        square(periodic=True), sf.MaxwellTE([(DISC, 12)], lambda x: 2 + x[0] * x[1]), STRAND
    ),
    "1d": lambda: semi(sf.TreeMesh(-1, 1, 10), sf.Acoustics(), STRAND, "wall"),
    "3d": lambda: semi(cube(), sf.Maxwell3D(lambda x: 3 + x[0]), LINEAR, "pec"),
    "3d_acoustics": lambda: semi(cube(periodic=True), sf.Acoustics(), LINEAR),
    "plasma": lambda: semi(square(periodic=True), sf.MaxwellTE(poles=sf.Lorentz(2, 9))),
    "rotating": lambda: semi(square(periodic=True), Rotating()),
    "klein_gordon": lambda: semi(square(periodic=True), KleinGordon()),
    "loss": lambda: semi(square(periodic=True), sf.MaxwellTE(conductivity=[(DISC, 3)])),
    "metal": lambda: semi(square(periodic=True), sf.MaxwellTM(conductivity=[(DISC, 300)])),
    "absorbing": lambda: semi(square(), sf.MaxwellTE(), STRAND, "absorbing"),
    "pml": lambda: semi(square(3), sf.MaxwellTE(), LOBATTO, sf.PML(2 / 3)),
    "poles": lambda: semi(
        square(periodic=True),
        sf.MaxwellTM(poles=[sf.Drude(20, 1, [(DISC, 1)]), sf.Lorentz(2, 9, 0.5)]),
    ),
    "source": lambda: semi(square(), sf.MaxwellTE(), LOBATTO, "pec", sources=sources("Jx", "Mz")),
    "source_and_loss": lambda: semi(
        square(), sf.MaxwellTE(conductivity=1), LOBATTO, "pec", sources=sources("Jx", "Mz")
    ),
    "data": lambda: semi(square(), sf.MaxwellTE(), LOBATTO, sf.Prescribed("H", "cavity_mode")),
    "nonlinear": lambda: semi(sf.TreeMesh(-4, 4, 4, periodic=True), SineGordon()),
    "stiff_nonlinear": lambda: semi(sf.TreeMesh(-4, 4, 4, periodic=True), SineGordon(400)),
}


@pytest.fixture(scope="session")
def problem():
    """The semidiscretization of that name, and a state with every mode in it."""

    @functools.cache
    def build(name):
        result = PROBLEMS[name]()
        return result, result.scheme.system.noise()

    return build
