"""Warnings for set-ups that are legal, but whose results are in doubt."""

from sbpfdec.schemes.doubts import curved, layers, materials, shapes
from sbpfdec.schemes.fdec.model import Model


def warn_of_doubts(model: Model) -> None:
    """All ranks call this."""
    shapes.warn_of_shapes_outside(model)
    shapes.warn_of_clipped_boxes(model)
    materials.warn_of_cut_metals(model)
    curved.warn_of_cut_curved_elements(model)
    materials.warn_of_absorbing_sides(model)
    materials.warn_of_short_waves(model)
    layers.warn_of_sources_in_layers(model)
    layers.warn_of_thin_layers(model)
