"""Surfaces that a curved mesh does not follow."""

from sbpfdec.core.warnings import warn
from sbpfdec.meshes.shapes.region import element_layers
from sbpfdec.schemes.doubts.shapes import given_materials
from sbpfdec.schemes.fdec.model import Model


def warn_of_cut_curved_elements(model: Model) -> None:
    """Boxes take means over their nodes' cells, but curved elements only sample a material."""
    mesh = model.layout.mesh
    if mesh.has_only_boxes:
        return
    for material in (one.on_mesh(mesh) for one in given_materials(model)):
        cut = element_layers(material.shapes, mesh, material.layers)[1] & ~mesh.is_box
        if cut.any():
            warn(
                f"{material.name}: a shape's surface cuts {cut.sum()} curved elements, where it "
                "becomes a staircase, with an error of first order. Give every shape to "
                "fitted_mesh, or name a Region of the mesh file"
            )
            return
