"""Where a mode's energy lies."""

import numpy as np

from sbpfdec.core.arrays import Bools, Complexes
from sbpfdec.equations.equation import Wave
from sbpfdec.operators.derham.collocation import along_axis
from sbpfdec.operators.kernels.evaluation import PointValues
from sbpfdec.operators.sbp.interpolation import interpolation_matrix
from sbpfdec.schemes.semidiscretization import Semidiscretization

_REFINEMENT = 8  # points for each node, when the peak is looked for between the nodes


def layer_slots(semi: Semidiscretization) -> Bools:
    """[slot]: whether the element's centre lies in an absorbing layer."""
    mesh, (lower, upper) = semi.mesh, semi.interior
    centres = (mesh.element_lower + mesh.element_upper)[semi.scheme.layout.elements] / 2
    return np.asarray(((centres < lower) | (centres > upper)).any(axis=1))


def mode_volume(semi: Semidiscretization, amplitude: Complexes) -> float:
    """The energy of one field outside the layers, over the peak of its density."""
    system, wave = semi.scheme.require_system("volumes"), getattr(semi.equations, "wave", None)
    layout, model, names = system.layout, system.model, list(system.model.own)
    if isinstance(wave, Wave):
        names = [wave.strong if wave.traces and wave.traces[0] == "E" else wave.weak]
    fields = [model.shown[name].values for name in names]
    fields += [one * model.fields[name].weight for name, one in zip(names, fields, strict=True)]
    read = PointValues(system.storage, [node for field in fields for node in field.nodes])
    everything = slice(0, layout.count)
    values = read(amplitude.real.copy(), everything) + 1j * read(amplitude.imag.copy(), everything)
    values[:, layer_slots(semi)] = 0

    def density(values: Complexes) -> np.ndarray:
        plain, weighted = np.split(values, 2)
        return np.asarray((plain.conj() * weighted).real.sum(axis=0))

    nodal = density(values)
    total = float((nodal * layout.quadrature(everything)).sum())
    peaks = nodal.reshape(layout.count, -1).max(axis=1)
    largest = 0.0
    for slot in np.argsort(-peaks)[: 2**layout.dimension]:
        fine = values[:, slot]
        centre = np.unravel_index(nodal[slot].argmax(), nodal[slot].shape)
        for axis, (operator, k) in enumerate(zip(layout.operators, centre, strict=True)):
            around = operator.nodes[max(k - 1, 0) : k + 2]
            places = np.linspace(around[0], around[-1], 4 * _REFINEMENT + 1)
            fine = along_axis(interpolation_matrix(operator, places), fine, axis)
        largest = max(largest, float(density(fine).max()), float(peaks[slot]))
    return total / largest
