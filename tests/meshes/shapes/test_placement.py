import numpy as np
import pytest

from sbpfdec.meshes.curved.structured import StructuredMesh
from sbpfdec.meshes.shapes.images import periodic_images
from sbpfdec.meshes.shapes.primitives import Box, Cylinder, Polygon, Sphere
from sbpfdec.meshes.shapes.region import Region, element_layers


@pytest.mark.parametrize(
    "shape",
    [
        Box((0, 0, -np.inf), (1, 2, 1)),
        Sphere((0, 1, 0), 1),
        Cylinder((0, 1), 1, "y"),
        Cylinder((0, 1, 0), 1, "x", 2),
        Polygon([(0, 0), (2, 0), (0, 1)]),
    ],
)
def test_a_translated_shape_holds_the_translated_points(shape):
    x, shift = np.random.default_rng(0).normal(size=(3, 50)), np.array([0.3, -1, 2])
    moved = shape.translated(shift).signed_distance(x + shift[:, None])
    np.testing.assert_allclose(moved, shape.signed_distance(x), atol=1e-14)


def test_images_are_those_that_reach_the_cell():
    cell = np.eye(2), (0, 0), (1, 1)
    centres = {image.center for image in periodic_images(Sphere((0, 0), 0.2), *cell)}
    assert centres == {(0, 0), (1, 0), (0, 1), (1, 1)}
    assert len(periodic_images(Box((0.8, 0.2), (1.2, 0.4)), *cell)) == 1
    strip = Box((0.75, -np.inf), (1.25, np.inf), wrap=True)
    assert periodic_images(strip, *cell)[1:] == [Box((-0.25, -np.inf), (0.25, np.inf), True)]


def test_only_a_surface_that_shows_inside_an_element_cuts_it():
    mesh = StructuredMesh(
        lambda r: ((2 + r[0]) * np.cos(np.pi * r[1]), (2 + r[0]) * np.sin(np.pi * r[1])),
        (2, 8),
        (False, True),
    )
    is_inner = np.hypot(*mesh.map_points(np.arange(16), [0.5, 0.5])) < 2
    fitted, speck = Sphere((0, 0), 2), Sphere((1.3, 0.4), 0.01)
    top, cut = element_layers([speck, fitted], mesh)
    assert (top == 2 * is_inner).all()
    assert not cut.any()
    assert element_layers([fitted, speck], mesh)[1].sum() == 1
    assert (element_layers([Sphere((0, 0), 1.8)], mesh)[1] == is_inner).all()
    with pytest.raises(ValueError, match="needs a mesh with named regions"):
        element_layers([Region("core")], mesh)
