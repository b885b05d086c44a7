"""Shapes that do not lie where their user is likely to think."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from sbpfdec.core.arrays import Floats
from sbpfdec.core.warnings import warn
from sbpfdec.equations.boundaries.layer import Layer
from sbpfdec.equations.materials.material import Material
from sbpfdec.meshes.mesh import SIDES, Mesh
from sbpfdec.meshes.shapes.images import periodic_images
from sbpfdec.meshes.shapes.primitives import Box, Shape
from sbpfdec.meshes.shapes.region import Region, distinct_layers
from sbpfdec.schemes.fdec.model import Model

_SLACK = 1e-9  # relative to the domain
_PLACES = np.linspace(0.03, 0.97, 7)  # at which the part of a box in the domain is sampled


def warn_of_shapes_outside(model: Model) -> None:
    """A shape whose mirror image in a wall is there too was left out by symmetry."""
    mesh, mirrors = model.layout.mesh, list(_walls(model))
    for material in given_materials(model):
        shapes = [shape for shape in material.shapes if not isinstance(shape, Region)]
        shows = [any(_meets(one, mesh) for one in _images(shape, mesh)) for shape in shapes]
        inside = [_corners(s, mesh) for s, is_in in zip(shapes, shows, strict=True) if is_in]
        for shape in (shape for shape, is_in in zip(shapes, shows, strict=True) if not is_in):
            reflections = _reflections(_corners(shape, mesh), mirrors)
            if not any(np.allclose(one, other) for one in reflections for other in inside):
                warn(
                    f"{material.name}: {shape!r} lies outside the domain, which is the box from "
                    f"{mesh.lower} to {mesh.upper}, and so has no effect"
                )
                return


def warn_of_clipped_boxes(model: Model) -> None:
    """A box that overshoots a periodic side is clipped, unless the user has chosen."""
    mesh = model.layout.mesh
    for material in given_materials(model) if mesh.periods.any() else ():
        for k, box in enumerate(material.shapes):
            if isinstance(box, Box) and box.wrap is None and _wrapping_differs(material, k, mesh):
                warn(
                    f"{material.name}: {box!r} reaches past a periodic side, and is cut off there. "
                    "Give wrap=True to continue it at the opposite side, or wrap=False to keep it "
                    "cut off"
                )
                return


def _wrapping_differs(material: Material, k: int, mesh: Mesh) -> bool:
    box = material.shapes[k]
    assert isinstance(box, Box)
    wrapped = dataclasses.replace(box, wrap=True)
    images = _images(wrapped, mesh)[1:]
    if not images or any(isinstance(shape, Region) for shape in material.shapes):
        return False
    kinds = distinct_layers(material.layers)
    for image in images:
        lower, upper = np.clip(_corners(image, mesh), mesh.lower, mesh.upper)
        grid = np.array(list(itertools.product(_PLACES, repeat=mesh.dimension)))
        points = lower + grid * (upper - lower)
        x = list(points[np.unique(mesh.locate(points, strict=False)[0])].T)
        top = np.zeros(len(x[0]), np.int64)
        for number, shape in enumerate(material.shapes, start=1):
            top[np.any([one.contains(x) for one in _images(shape, mesh)], axis=0)] = number
        if ((top <= k) & (kinds[top] != kinds[k + 1])).any():
            return True
    return False


def given_materials(model: Model) -> list[Material]:
    """As the user wrote them, without periodic images."""
    owners = [model.problem.equation, *model.problem.terms]
    return [m for one in owners for m in getattr(one, "materials", dict)().values() if m.shapes]


def _images(shape: Shape, mesh: Mesh) -> list[Shape]:
    return periodic_images(shape, mesh.periods, mesh.lower, mesh.upper)


def _corners(shape: Shape, mesh: Mesh) -> Floats:
    return np.array(shape.bounds(mesh.dimension))[..., 0]


def _meets(shape: Shape, mesh: Mesh) -> bool:
    corners, domain = _corners(shape, mesh), np.array([mesh.lower, mesh.upper])
    if ((corners[0] >= domain[0]) & (corners[1] <= domain[1])).all():
        return True
    slack = _SLACK * np.diff(domain, axis=0) * [[1], [-1]]
    return bool(shape.clip(*(domain + slack)[..., None])[0][0] > 0)


def _walls(model: Model) -> Iterator[tuple[int, float]]:
    """The axis and the position of each side that may be a mirror plane."""
    mesh = model.layout.mesh
    for axis, end in np.ndindex(mesh.dimension, 2):
        condition = model.problem.conditions.get(SIDES[axis][end], "absorbing")
        if condition != "absorbing" and not isinstance(condition, Layer):
            yield axis, (mesh.lower, mesh.upper)[end][axis]


def _reflections(corners: Floats, mirrors: Sequence[tuple[int, float]]) -> list[Floats]:
    found = [corners]
    for axis, position in mirrors:
        for one in list(found):
            found.append(one.copy())
            found[-1][:, axis] = 2 * position - one[::-1, axis]
    return found[1:]
