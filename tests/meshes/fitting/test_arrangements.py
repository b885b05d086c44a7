"""Seeded random arrangements of shapes, with areas from an independent sweep of lines."""

import itertools

import numpy as np
import pytest

import sbpfdec as sf
from sbpfdec.meshes import fitted_mesh

pytestmark = pytest.mark.filterwarnings("ignore:the mesh's worst element")

LENGTHS = np.array([2.0, 1.5])


def random_shape(rng, earlier):
    """On a coarse lattice half of the time, so that surfaces touch and coincide."""
    snap = (lambda x: np.round(x * 8) / 8) if rng.random() < 0.5 else (lambda x: x)
    centre, radius = snap(rng.random(2) * LENGTHS), snap(rng.uniform(0.08, 0.5))
    discs = [shape for shape in earlier if isinstance(shape, sf.Cylinder)]
    kind = rng.integers(7)
    if kind == 0 and discs:  # touching another, from outside or inside, or almost
        gap = rng.choice([0, 0, 1e-3, -1e-3, 1e-5])
        distance = discs[-1].radius + rng.choice([-1, 1]) * radius + gap
        angle = rng.uniform(0, 2 * np.pi)
        centre = discs[-1].center + distance * np.array([np.cos(angle), np.sin(angle)])
    if kind == 1 and discs:  # a coating
        centre, radius = discs[-1].center, discs[-1].radius * rng.choice([0.6, 0.98])
    if kind <= 3:
        return sf.Cylinder(tuple(centre), radius)
    if kind == 4:
        half = np.array([radius, rng.choice([0.005, 0.25, np.inf])])[:: rng.choice([1, -1])]
        return sf.Box(centre - half, centre + half, wrap=True)
    turn = np.exp(2j * np.pi * rng.random())
    if kind == 5:  # a slanted film
        z = np.array([-1 - 0.02j, 1 - 0.02j, 1 + 0.02j, -1 + 0.02j]) * 2 * radius * turn
    else:
        count = rng.integers(3, 7)
        z = np.exp(2j * np.pi * np.arange(count) / count) * rng.uniform(0.4, 1.5, count)
        z *= radius * turn
    return sf.Polygon(centre + np.column_stack([z.real, z.imag]))


def arrangement(seed):
    rng, shapes = np.random.default_rng(seed), []
    for _ in range(rng.integers(1, 6)):
        shapes.append(random_shape(rng, shapes))
    excluded = [random_shape(rng, shapes)] if rng.random() < 0.3 else []
    return shapes, excluded, rng.random(2) < 0.35, rng.uniform(0.25, 0.7)


def swept_areas(shapes, periodic):
    """The area in which each shape is on top: exact lengths along y, and quadrature along x."""
    circles, segments, copies = [], [], []
    for steps in itertools.product(*[(-1, 0, 1) if p else (0,) for p in periodic]):
        shift = steps * LENGTHS
        copies.append(shift)
        for shape in shapes:
            if isinstance(shape, sf.Cylinder):
                circles.append((complex(*(shape.center + shift)), shape.radius))
                continue
            if isinstance(shape, sf.Box):
                (x0, y0), (x1, y1) = np.clip([shape.lower, shape.upper], -9, 9)
            corners = getattr(shape, "vertices", None) or [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]
            z = (corners + shift) @ [1, 1j]
            segments += zip(z, np.roll(z, 1), strict=True)
    segments += [(y * 1j, 2 + y * 1j) for y in (0, LENGTHS[1])]

    # The lengths are smooth between the points where any two lines or circles meet.
    breaks = [
        *(a.real for a, _ in segments),
        *(c.real + s * r for c, r in circles for s in (-1, 1)),
    ]
    with np.errstate(all="ignore"):
        for (a, b), (c, d) in itertools.combinations(np.array(segments), 2):
            breaks.append((a + (b - a) * ((c - a) / (d - c)).imag / ((b - a) / (d - c)).imag).real)
        for (a, b), (c, r) in itertools.product(segments, circles):
            unit = (b - a) / abs(b - a)
            foot = np.complex128((c - a) / unit)
            reach = np.sqrt(max(r**2 - foot.imag**2, 0))
            breaks += [(a + unit * (foot.real + s * reach)).real for s in (-1, 1)]
        for (c, r), (d, q) in itertools.combinations(circles, 2):
            apart = np.abs(d - c)
            along = (apart**2 + r**2 - q**2) / (2 * apart)
            across = np.sqrt(max(r**2 - along**2, 0))
            breaks += [(c + (d - c) * ((along + s * across * 1j) / apart)).real for s in (-1, 1)]
    breaks = np.unique(np.nan_to_num([0, 2, *breaks]).clip(0, 2))
    s, w = np.polynomial.legendre.leggauss(24)
    widths = np.diff(breaks)[:, None]
    x = (breaks[:-1, None] + widths * (1 + np.sin(np.pi / 2 * s)) / 2).ravel()
    weights = (widths * w * np.pi / 4 * np.cos(np.pi / 2 * s)).ravel()

    levels = [
        c.imag + s * np.sqrt((r**2 - (x - c.real) ** 2).clip(0))
        for c, r in circles
        for s in (-1, 1)
    ]
    for a, b in segments:
        if a.real != b.real:
            levels.append(a.imag + (x - a.real) * (b - a).imag / (b - a).real)
    y = np.sort(np.clip(levels, 0, LENGTHS[1]), axis=0)
    rows, columns = np.nonzero(np.diff(y, axis=0))
    lower, upper = y[rows, columns], y[rows + 1, columns]
    top = on_top(shapes, copies, x[columns], 0.53 * lower + 0.47 * upper)
    return np.bincount(top, (upper - lower) * weights[columns], len(shapes) + 1), copies


def on_top(shapes, copies, x, y):
    top = np.zeros(len(x), int)
    for (k, shape), (dx, dy) in itertools.product(enumerate(shapes, start=1), copies):
        lower, upper = shape.bounds(2)
        near = np.flatnonzero(
            (x - dx >= lower[0])
            & (x - dx <= upper[0])
            & (y - dy >= lower[1])
            & (y - dy <= upper[1])
        )
        top[near[shape.contains((x[near] - dx, y[near] - dy))]] = k
    return top


@pytest.mark.parametrize(
    "seed", [*range(50), *(pytest.param(k, marks=pytest.mark.slow) for k in range(50, 200))]
)
def test_each_material_has_its_area(seed, volumes, check_faces):
    shapes, excluded, periodic, size = arrangement(seed)
    mesh = fitted_mesh((0, 0), LENGTHS, shapes, size, periodic=periodic, exclude=excluded)
    check_faces(mesh, 1e-11)
    exact, copies = swept_areas(shapes + excluded, periodic)
    centres = mesh.map_points(np.arange(len(mesh)), [0.5, 0.5])
    found = np.bincount(on_top(shapes, copies, *centres), volumes(mesh, 10), len(shapes) + 1)
    np.testing.assert_allclose(found, exact[: len(found)], rtol=1e-6, atol=1e-10)
    # Faces that failed to meet would count as the surface of an excluded shape.
    if not excluded:
        assert "excluded" not in mesh.sides
    elif not isinstance(mesh, sf.TreeMesh):
        x, y = mesh.face_centres(mesh.on_sides(["excluded"])).T
        gaps = [excluded[0].signed_distance((x - dx, y - dy)) for dx, dy in copies]
        assert (np.abs(gaps).min(axis=0) < 1e-3).all()
