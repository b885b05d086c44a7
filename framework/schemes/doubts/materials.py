"""Media that the mesh or the boundary cannot do justice to."""

import math
from collections.abc import Sequence

import numpy as np

from sbpfdec.core.arrays import Bools, Floats
from sbpfdec.core.warnings import warn
from sbpfdec.equations.equation import Wave
from sbpfdec.equations.materials.material import Material
from sbpfdec.equations.sources.placement import Concentrated
from sbpfdec.equations.wave_pair import WavePair
from sbpfdec.equations.waves.dispersion import Dispersion, response
from sbpfdec.meshes.mesh import Mesh
from sbpfdec.meshes.shapes.region import element_layers
from sbpfdec.schemes.doubts.layers import warn_of_long_waves
from sbpfdec.schemes.doubts.media import (
    at_nodes,
    dispersions,
    instantaneous,
    per_element,
    relative_permittivity,
    source_bands,
    with_axes,
)
from sbpfdec.schemes.fdec.model import Model

_JUMP = 2.0  # a pole's strength that varies by this factor in an element has a surface there
_WHOLE_SPECTRUM = 4.0  # standard deviations of a pulse


def warn_at_frequencies(model: Model, omegas: Floats) -> None:
    """For a solve at these angular frequencies, whatever the sources' waveforms."""
    warn_of_cut_metals(model, omegas.tolist())
    warn_of_short_waves(model, float(omegas.max()))
    warn_of_long_waves(model, float(omegas.min()))


def warn_of_cut_metals(model: Model, omegas: Sequence[float] = ()) -> None:
    """Between a positive and a negative ε the means pass through zero, where the normal field
    has resonances that no real surface has. A field along the surface, as in TM, is safe."""
    for term in dispersions(model):
        if model.fields[term.field].space == "H1" or model.layout.dimension == 1:
            continue
        frequencies = np.array(omegas) if len(omegas) else _telling_frequencies(model, term)
        least = per_element(model, instantaneous(model, term), largest=False)
        strengths = np.array([_strength_if_cut(model, term, k) for k in range(len(term.poles))])
        cut = np.flatnonzero(strengths.any(axis=0)) if term.poles else np.zeros(0, np.int64)
        responses = np.array([response(pole, frequencies).real for pole in term.poles])
        is_negative = len(cut) > 0 and (least[cut] + responses.T @ strengths[:, cut] <= 0).any()
        if model.layout.world.any(is_negative):
            warn(
                "the surface of a medium whose permittivity can be negative, such as a metal, "
                "cuts through elements. The results can then be wrong by large factors, however "
                "fine the mesh. Put the surface on element faces, as fitted_mesh does"
            )
            return


def warn_of_absorbing_sides(model: Model) -> None:
    """The condition knows the impedance of the medium without its poles and conductivity."""
    sides = [side for side, one in model.problem.conditions.items() if one == "absorbing"]
    for term, side in ((term, side) for term in dispersions(model) for side in sides):
        on_side = model.grid.surface(side).array != 0
        for name, material in term.materials().items():
            if model.layout.world.any((at_nodes(model, material) * on_side).any()):
                kind = "conducting" if name == "conductivity" else "dispersive"
                warn(
                    f'the "absorbing" side {side} touches a {kind} medium. It is matched to the '
                    "medium without its conductivity and poles, and so reflects; use a PML or an "
                    "Absorber there"
                )
                return


def warn_of_short_waves(model: Model, omega: float | None = None) -> None:
    """At `omega`, or just above the sources' frequencies. Below the limit a wave gathers an
    error of about a tenth, or more, in each wavelength."""
    omega = omega or max((high for _, high in source_bands(model, 1.0)), default=0.0)
    if not omega or not isinstance(model.equation.wave, Wave):
        return
    layout, pair = model.layout, WavePair(model.equation, model.grid, "a source")
    for axis, operator in enumerate(layout.operators):
        if _is_uniform_along(model, axis):
            continue
        speeds = pair.speeds(axis)
        speed = next(speeds[i, i].array for i in range(len(speeds)) if speeds[i, i])
        index = 1 / with_axes(model, speed)
        for term in dispersions(model):
            # A wave that dies within a wavelength, as in a conductor, need not be resolved.
            root = np.sqrt(relative_permittivity(model, term, omega))
            index = index * np.where(root.imag < root.real / 2, root.real, 0.0)
        widths = layout.mesh.element_widths[layout.elements, axis]
        phase = omega * per_element(model, index) * widths / (operator.points - 1)
        largest, needed = layout.world.max(float(phase.max())), 3 + 3 / operator.degree
        if largest * needed > 2 * math.pi:
            warn(
                f"at the frequency {omega / (2 * math.pi):.4g} the mesh has only "
                f"{2 * math.pi / largest:.2g} nodes per wavelength where waves are shortest, and "
                f"{operator!r} needs well over {needed:.2g}; use smaller elements there, or more "
                "points in each"
            )
            return


def _telling_frequencies(model: Model, term: Dispersion) -> Floats:
    """Those of the sources; if they are not known, those at which each pole is most negative."""
    bands = source_bands(model, _WHOLE_SPECTRUM)
    worst = np.array(
        [
            math.sqrt(p.resonance * (p.resonance * (1 + 1e-9) + p.gamma)) or 1e-6 * p.scale**0.5
            for p in term.poles
        ]
    )
    if not bands or len(bands) < len(model.problem.sources):
        return worst
    return np.concatenate([np.clip(worst, max(low, 1e-6 * high), high) for low, high in bands])


def _strength_if_cut(model: Model, term: Dispersion, k: int) -> Floats:
    """[slot]: the strength of pole k in the elements that its surface cuts, and 0 elsewhere."""
    material, layout = term.poles[k].material, model.layout
    values = at_nodes(model, material)
    largest = per_element(model, values)
    is_cut: Bools = largest > _JUMP * per_element(model, values, largest=False)
    if not layout.mesh.has_only_boxes:  # Curved elements take no means, and can miss a thin film.
        is_cut = is_cut | _cut(material.on_mesh(layout.mesh), layout.mesh)[layout.elements]
    constants = [float(value) for value in material.layers if not callable(value)]
    return np.asarray(np.maximum(largest, max(constants, default=0.0)) * is_cut)


def _cut(material: Material, mesh: Mesh) -> Bools:
    return element_layers(material.shapes, mesh, values=material.layers)[1]


def _is_uniform_along(model: Model, axis: int) -> bool:
    """Whether nothing excites a variation along `axis`, as across a plane wave on flat layers."""
    mesh = model.layout.mesh
    if not mesh.has_only_boxes or "excluded" in mesh.sides:
        return False

    def spans(lower: Floats, upper: Floats) -> bool:
        margin = mesh.tolerances[axis]
        return bool(lower[axis] <= mesh.lower[axis] + margin) and bool(
            upper[axis] >= mesh.upper[axis] - margin
        )

    parts = [part for _, part in model.excitation.distributions if isinstance(part, Concentrated)]
    shapes = [shape for one in model.equation.materials().values() for shape in one.shapes]
    return all(
        part.outline[0] != "points" and spans(*np.sort(part.outline[1], axis=0)) for part in parts
    ) and (
        all(spans(*np.array(shape.bounds(mesh.dimension))[..., 0]) for shape in shapes)
        and (bool(parts) or bool((mesh.element_lower[:, axis] == mesh.lower[axis]).all()))
    )
