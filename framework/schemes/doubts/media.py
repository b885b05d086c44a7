"""What a model's media do to waves of a given frequency, for the checks of a set-up."""

import math
from collections.abc import Iterator

import numpy as np

from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.equations.materials.material import Material
from sbpfdec.equations.sources.waveforms import ContinuousWave, GaussianPulse
from sbpfdec.equations.waves.dispersion import Dispersion, response
from sbpfdec.operators.derham.coefficients import entry
from sbpfdec.schemes.fdec.model import Model


def dispersions(model: Model) -> Iterator[Dispersion]:
    """The terms for conduction and poles that have any."""
    return (term for term in model.terms if isinstance(term, Dispersion) and term.materials())


def source_bands(model: Model, deviations: float) -> list[tuple[float, float]]:
    """The range of ω of each source whose spectrum is known, to so many standard deviations."""
    bands: list[tuple[float, float]] = []
    for waveform in (source.waveform for source in model.problem.sources):
        if isinstance(waveform, GaussianPulse | ContinuousWave):
            reach = deviations / waveform.width if isinstance(waveform, GaussianPulse) else 0.0
            centre = 2 * math.pi * waveform.frequency
            bands.append((max(centre - reach, 0.0), centre + reach))
    return bands


def at_nodes(model: Model, material: Material) -> Floats:
    """[slot, node, ...] for a scalar material, of size 1 along the axes where it is constant."""
    return with_axes(model, entry(model.grid.material(material), 0, 0))


def with_axes(model: Model, values: Floats) -> Floats:
    return values if values.ndim else values.reshape((1,) * (model.layout.dimension + 1))


def instantaneous(model: Model, term: Dispersion) -> Floats:
    """At the nodes, the ε to which the term adds."""
    field = model.fields[term.field]
    weight = with_axes(model, entry(field.weight, 0, 0))
    return weight if field.space == "H1" else 1 / weight


def relative_permittivity(model: Model, term: Dispersion, omega: float) -> Complexes:
    """At the nodes, ε(ω) over its value without the term."""
    added = at_nodes(model, term.conductivity) * (1j / omega)
    for pole in term.poles:
        added = added + at_nodes(model, pole.material) * response(pole, omega)
    return np.asarray(1 + added / instantaneous(model, term))


def per_element(model: Model, values: Floats, largest: bool = True) -> Floats:
    """[slot]: the largest, or the least, of nodal values."""
    rows = values.reshape(len(values), -1)
    return np.broadcast_to(rows.max(axis=1) if largest else rows.min(axis=1), model.layout.count)
