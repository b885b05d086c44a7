"""`waveguide_modes`: the modes that a port's cross-section guides."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbpfdec.callbacks.monitors.mode_amplitudes import port_band, positive
from sbpfdec.core import overrides
from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.equations.materials.measured.medium import check_media
from sbpfdec.equations.ports.eigenproblem import group_index
from sbpfdec.equations.ports.port import Port, checked_port
from sbpfdec.schemes.semidiscretization import Semidiscretization


@dataclass(frozen=True, repr=False, eq=False)
class WaveguideModes:
    """A port's modes. `modes[k]` is one of them, with the same attributes less the mode's axis.

    If `frequency` was a list, every array of results has a first axis for it.

    Attributes:
        effective_index: [mode], β/ω. It is complex if the guide absorbs.
        group_index: [mode], dβ/dω.
        polarization: [mode, direction], the shares of x, y and z in the transverse ∫ |E|².
        fields: "Ex" to "Hz" as [mode, point], for a flux of 1 along the port's direction.
        points, weights: the section's nodes as [point, coordinate], and their quadrature weights.
        cell_shape: the nodes come cell by cell, each cell a grid of this shape.
        refractive_index: [point], that of the materials.
        numbers: which of the port's modes these are.
    """

    port: Port
    frequency: float | Floats
    effective_index: NDArray[Any]
    group_index: Floats
    polarization: Floats
    fields: dict[str, Complexes]
    points: Floats
    weights: Floats
    cell_shape: tuple[int, ...]
    refractive_index: Floats
    numbers: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, mode: int) -> "WaveguideModes":
        if np.ndim(self.effective_index) == np.ndim(self.frequency):
            raise TypeError("this is one mode already")
        if mode not in range(-len(self), len(self)):
            raise IndexError(f"mode must be below {len(self)}, the port's modes, got {mode!r}")
        chosen: dict[str, Any] = {
            "effective_index": self.effective_index[..., mode][()],
            "group_index": self.group_index[..., mode][()],
            "polarization": self.polarization[..., mode, :],
            "fields": {name: values[..., mode, :] for name, values in self.fields.items()},
            "numbers": (self.numbers[mode],),
        }
        return replace(self, **chosen)

    def __iter__(self) -> Iterator["WaveguideModes"]:
        return (self[mode] for mode in range(len(self)))

    def __repr__(self) -> str:
        frequencies = np.ravel(self.frequency)
        middle, shape = len(frequencies) // 2, (len(frequencies), len(self))
        lines = [
            f"WaveguideModes at the frequency {frequencies[middle]:.6g}"
            + f", the middle one of {len(frequencies)}" * (len(frequencies) > 1),
            "  mode  effective index  group index  polarization",
        ]
        for number, index, group, shares in zip(
            self.numbers,
            np.reshape(self.effective_index, shape)[middle],
            np.reshape(self.group_index, shape)[middle],
            np.reshape(self.polarization, (*shape, 3))[middle],
            strict=True,
        ):
            along = f"{shares.max():.0%} E{'xyz'[shares.argmax()]}"
            lines.append(f"  {number:4}  {index:15.7g}  {group:11.6g}  {along}")
        return "\n".join(lines)


def waveguide_modes(semi: Semidiscretization, port: Port, frequency: ArrayLike) -> WaveguideModes:
    """The first `port.modes` modes of the guide that the port cuts, by falling effective index.

    Args:
        frequency: f = ω/2π. For a list, the modes have their order and signs from the middle of
            the band, and are followed from there.
    """
    frequencies = positive(frequency, "frequency")
    band = port_band(semi, checked_port("port", port), frequencies)
    overrides.current().on_solve(semi, [port])
    check_media(semi.equations, frequencies, "waveguide_modes")
    section, (beta, fields) = band.section, band.at(frequencies)
    index = beta / (2 * math.pi * frequencies[:, None])
    group = np.array(
        [group_index(section, *pair) for pair in zip(frequencies, fields, strict=True)]
    )
    shares = section.weights @ np.abs(fields[:, :, 0]) ** 2 * (np.arange(3) != port.axis)
    equations, which = section.equations, slice(None) if np.ndim(frequency) else 0
    epsilon = section.filling.permittivity(2 * math.pi * band.centre)
    electric = equations.electric_axes[0]
    return WaveguideModes(
        port,
        frequencies[which],
        (index if index.imag.any() else index.real)[which],
        group[which],
        (shares / shares.sum(axis=-1, keepdims=True))[which],
        {
            letter + "xyz"[k]: fields[which, :, kind, :, k]
            for kind, letter in enumerate("EH")
            for k in (equations.electric_axes, equations.magnetic_axes)[kind]
        },
        section.points,
        section.weights,
        section.cell_shape,
        np.sqrt(epsilon[:, electric, electric] + 0j).real,
        tuple(range(port.modes)),
    )
