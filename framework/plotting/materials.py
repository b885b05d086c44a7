"""The materials at a picture's pixels, and the lines between them."""

import ast
import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from contourpy import contour_generator
from scipy.ndimage import gaussian_filter

from sbpfdec.callbacks.output import setup
from sbpfdec.callbacks.output.frames import StoredSnapshot
from sbpfdec.core import checks
from sbpfdec.core.arrays import Coordinates, Floats, Ints
from sbpfdec.equations.materials.material import Material
from sbpfdec.meshes.shapes.images import periodic_images
from sbpfdec.meshes.shapes.outside import Outside
from sbpfdec.meshes.shapes.primitives import Box, Cylinder, Polygon, Shape, Sphere
from sbpfdec.meshes.shapes.prism import Prism
from sbpfdec.meshes.shapes.region import Region
from sbpfdec.plotting.edges import uprights
from sbpfdec.plotting.raster import Raster
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.schemes.snapshot import Snapshot, StateSnapshot

_MOST_STEPS = 8  # A function with more values than this varies smoothly.
_SMOOTHING = 0.6  # pixels; enough to hide the steps, and to keep a film of one pixel
_SHAPES = {one.__name__: one for one in (Box, Cylinder, Outside, Polygon, Prism, Region, Sphere)}


class Filling(NamedTuple):
    """One material parameter: a background value, and then a value in each shape."""

    shapes: Sequence[Shape]
    values: Sequence[Floats | Callable[[Coordinates], Floats]]


class Painted(NamedTuple):
    """A filling at the pixels."""

    values: Floats  # of a tensor, the mean of its diagonal; NaN outside the mesh
    pieces: Ints  # equal where no interface lies between
    texts: list[str | None]  # each piece's value, or None if it varies


def fillings(semi: Semidiscretization, names: Sequence[str] | None = None) -> dict[str, Filling]:
    """The materials with these `names`; by default those that are not uniform."""
    materials = setup.materials(semi)
    if names:
        return {n: _filling(materials[checks.choice("material", n, materials)]) for n in names}
    return {name: _filling(one) for name, one in materials.items() if one.constant is None}


def materials_of(snapshot: Snapshot) -> dict[str, Filling]:
    if isinstance(snapshot, StoredSnapshot):
        stored = snapshot.frame.setup
        # Files of version 1 have the materials only among the equation's parameters.
        found = _stored(stored.get("materials", stored["parameters"]))
        return {str(k): one for k, one in enumerate(found)}
    return fillings(snapshot.semi) if isinstance(snapshot, StateSnapshot) else {}


def paint(filling: Filling, raster: Raster) -> Painted:
    top, numbers = _topmost(filling.shapes, raster), dict[object, int]()
    values, pieces = np.full(raster.pixels, np.nan), np.zeros(raster.pixels, np.int64)
    for k in np.unique(top[raster.inside]):
        here, value = raster.inside & (top == k), filling.values[k]
        if not callable(value):
            values[here] = np.trace(value) / len(value) if value.ndim else value
            pieces[here] = numbers.setdefault(_text(value), len(numbers))
            continue
        grid = np.meshgrid(*raster.centres, indexing="ij", copy=False)
        values[here] = value(tuple(x.reshape(raster.pixels)[here] for x in grid))
        steps, which = np.unique(values[here], return_inverse=True)
        if len(steps) <= _MOST_STEPS:
            keys = [numbers.setdefault(_text(step), len(numbers)) for step in steps]
            pieces[here] = np.take(keys, which)
        else:
            pieces[here] = numbers.setdefault(k, len(numbers))
    return Painted(values, pieces, [key if isinstance(key, str) else None for key in numbers])


def common_pieces(painted: Sequence[Painted], raster: Raster) -> Ints:
    """[pixel, ...]: numbers from 0 that are equal where all the materials' pieces are."""
    result = np.zeros(raster.pixels, np.int64)
    for one in painted:
        pairs = (result * len(one.texts) + one.pieces)[raster.inside]
        result[raster.inside] = np.unique(pairs, return_inverse=True)[1]
    return result


def interfaces(pieces: Ints, raster: Raster) -> Floats:
    """The path of the lines between different `pieces`."""
    inside, x = raster.inside, [raster.centres[axis] for axis in raster.view.shown]
    if pieces.ndim == 1:
        changes = (np.diff(pieces) != 0) & inside[1:] & inside[:-1]
        return uprights((x[0][1:] + x[0][:-1])[changes] / 2)
    paths: list[Any] = [np.empty((0, 2))]
    weights = np.maximum(gaussian_filter(1.0 * inside, _SMOOTHING), 1e-9)
    for piece in range(1, pieces.max() + 1):
        share = gaussian_filter(1.0 * (pieces == piece), _SMOOTHING) / weights
        generator = contour_generator(x[0], x[1], np.ma.array(share, mask=~inside).T)
        for line in generator.lines(0.5):
            paths += [line, np.full((1, 2), np.nan)]
    return np.concatenate(paths)


def _filling(material: Material) -> Filling:
    def reader(k: int) -> Callable[[Coordinates], Floats]:
        def read(x: Coordinates) -> Floats:
            sampled = material.layer(k, x)
            if not sampled.is_tensor:
                return sampled.values
            return np.asarray(np.trace(sampled.values, axis1=-2, axis2=-1) / 3)

        return read

    layers = enumerate(material.layers)
    return Filling(material.shapes, [reader(k) if callable(v) else v for k, v in layers])


def _stored(parameters: object) -> Iterator[Filling]:
    """The materials in a file's description of the equation, as far as it tells their shapes."""
    if isinstance(parameters, Mapping) and parameters.keys() == {"background", "shapes"}:
        shapes, values = [], [parameters["background"]]
        for text, value in parameters["shapes"]:
            # A user's own shape cannot be rebuilt, and is left out.
            with contextlib.suppress(KeyError, SyntaxError, TypeError, ValueError):
                shapes.append(_rebuilt(ast.parse(text, mode="eval").body))
                values.append(value)
        # A function is known by its name only, so any number of its own stands in for it.
        numbers = [-1 - values.index(v) if isinstance(v, Mapping) else v for v in values]
        yield Filling(shapes, [np.array(number, float) for number in numbers])
    elif isinstance(parameters, Mapping | list):
        for part in parameters.values() if isinstance(parameters, Mapping) else parameters:
            yield from _stored(part)


class _Infinity(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Constant(math.inf) if node.id == "inf" else node


def _rebuilt(node: ast.expr) -> Any:
    """The value of a shape's repr. Its arguments are read as literals, and nothing is executed."""
    match node:
        case ast.Call(func=ast.Name(id=name), keywords=keywords):
            return _SHAPES[name](**{str(one.arg): _rebuilt(one.value) for one in keywords})
    return ast.literal_eval(_Infinity().visit(node))


def _topmost(shapes: Sequence[Shape], raster: Raster) -> Ints:
    """[pixel, ...]: the last shape that covers it, counted from 1, or 0."""
    geometry, seen = raster.geometry, raster.view
    top = np.zeros([len(x) for x in raster.centres], np.int64)
    pixel = float(np.max((seen.upper - seen.lower) / top.shape))
    periods = np.zeros((top.ndim, top.ndim)) if geometry.periods is None else geometry.periods
    domain = geometry.lower.min(axis=0), geometry.upper.max(axis=0)
    for k, shape in enumerate(shapes, start=1):
        if isinstance(shape, Region):
            top[np.isin(raster.owners, geometry.regions[shape.name]).reshape(top.shape)] = k
            continue
        for image in periodic_images(shape, periods, *domain):
            lower, upper = (corner[:, 0] for corner in image.bounds(top.ndim))
            # A film that is thinner than a pixel is widened, so that it shows.
            margin = pixel / 2 * ((upper - lower)[seen.shown].min() < pixel)
            ends = zip(raster.centres, lower - pixel, upper + pixel, strict=True)
            window = tuple(slice(*np.searchsorted(x, [a, b])) for x, a, b in ends)
            if top[window].size:
                points = np.ix_(*(x[part] for x, part in zip(raster.centres, window, strict=True)))
                top[window][image.signed_distance(points) <= margin] = k
    return top.reshape(raster.pixels)


def _text(value: Floats) -> str:
    if value.ndim == 2 and np.array_equal(value, np.diag(value.diagonal())):
        value = value.diagonal()
    return f"({', '.join(map(_text, value))})" if value.ndim else f"{value:.6g}"
