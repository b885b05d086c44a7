import numpy as np
import pytest

from sbpfdec.meshes.curved.polynomials import grid


@pytest.fixture(scope="session")
def volumes():
    def by_gauss_quadrature(mesh, points=14):
        d = mesh.dimension
        x, w = np.polynomial.legendre.leggauss(points)
        elements = np.arange(len(mesh)).reshape(-1, *[1] * d)
        jacobians = np.linalg.det(mesh.map_jacobians(elements, grid([(x + 1) / 2] * d)))
        assert (jacobians > 0).all()
        weights = np.prod(np.meshgrid(*[w / 2] * d), axis=0)
        return (jacobians * weights).reshape(len(mesh), -1).sum(axis=1)

    return by_gauss_quadrature


@pytest.fixture(scope="session")
def check_faces():
    def neighbours_agree(mesh, tolerance=1e-13):
        """A point of each face, carried over by `orientations`, is the same point."""
        d = mesh.dimension
        assert ((mesh.neighbours < 0) == (mesh.face_sides >= 0)).all()
        element, axis, end = np.nonzero(mesh.neighbours >= 0)
        rows = np.arange(len(element))
        xi = np.random.default_rng(0).random((len(element), d))
        xi[rows, axis] = end
        beyond = xi.copy()
        beyond[rows, axis] = 1 - end
        turns = np.tile(np.arange(1, d + 1), (len(element), 1))
        if mesh.orientations is not None:
            turns = mesh.orientations[element, axis, end]
        other = np.empty_like(xi)
        other[rows[:, None], abs(turns) - 1] = np.where(turns > 0, beyond, 1 - beyond)
        here = np.transpose(mesh.map_points(element, xi.T))
        there = np.transpose(mesh.map_points(mesh.neighbours[element, axis, end], other.T))
        shifts = mesh.face_periods[element, axis, end] @ mesh.periods
        np.testing.assert_allclose(here, there + shifts, rtol=0, atol=tolerance)

    return neighbours_agree
