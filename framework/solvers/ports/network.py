"""`SParameters`: a scattering matrix over frequency, its checks and its files."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sbpfdec.callbacks.output.folders import on_root, whole_file
from sbpfdec.core import checks
from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.core.overrides import redirected
from sbpfdec.core.units import METRES, SPEED_OF_LIGHT, length_unit
from sbpfdec.core.world import world
from sbpfdec.equations.ports.port import Port

_PAIRS_IN_A_LINE = 4


@dataclass(frozen=True, repr=False, eq=False)
class SParameters:
    """What `s_parameters` finds. A channel is one mode of one port, in the order of the ports.

    Attributes:
        s: [frequency, out, in], between channels, for fields that go as exp(−iωt). |s|² is a
            ratio of powers, and the phases are those at the ports' planes.
        inputs: the channels that were driven. The other columns of `s` are NaN.
        method: "harmonic" or "pulses".
        unit: the unit of length, if the set-up has measured media.
    """

    frequencies: Floats
    s: Complexes
    ports: tuple[Port, ...]
    inputs: tuple[int, ...]
    method: str
    unit: str | None = None

    @property
    def channels(self) -> list[tuple[int, int]]:
        """The port and the mode of each, counted from 0."""
        return [(k, mode) for k, port in enumerate(self.ports) for mode in range(port.modes)]

    @property
    def reciprocity_error(self) -> float:
        """The largest |S − Sᵀ|, which would be 0 without numerical errors; NaN for one input."""
        known = self.s[:, self.inputs][:, :, self.inputs]
        return float(np.abs(known - known.swapaxes(1, 2)).max()) if known[0].size > 1 else math.nan

    @property
    def passivity_error(self) -> float:
        """By how much the largest singular value exceeds 1, or else 0."""
        return max(0.0, float(np.linalg.svd(self.s[..., self.inputs], compute_uv=False).max()) - 1)

    def __repr__(self) -> str:
        f, count = self.frequencies, len(self.channels)
        band = f"{len(f)} frequencies from {f.min():.6g} to {f.max():.6g}"
        reciprocity = f"{self.reciprocity_error:.1e} from reciprocal, " * (len(self.inputs) > 1)
        return (
            f"SParameters({count} × {count} at {band if len(f) > 1 else f'{f[0]:.6g}'}, "
            f"method {self.method!r}, {reciprocity}{self.passivity_error:.1e} from passive)"
        )

    def write_touchstone(self, path: str | os.PathLike[str], unit: str | None = None) -> Path:
        """Write a Touchstone 1 file, in hertz and for exp(+jωt): it holds the conjugate of `s`.

        Args:
            path: it ends in .s2p for two channels, and so on. A missing ending is added.
            unit: the unit of length, such as "um" or "mm". By default that of the media.
        """
        count, file = len(self.channels), redirected(checks.path("path", path))
        if not re.fullmatch(r"\.s\d+p", file.suffix.lower()):
            file = file.with_name(f"{file.name}.s{count}p")
        if file.suffix.lower() != f".s{count}p":
            raise ValueError(f"path must end in .s{count}p for {count} channels, got {file.name!r}")
        if len(self.inputs) < count:
            raise ValueError(
                f"a Touchstone file needs the whole matrix, but only the inputs "
                f"{list(self.inputs)} were driven; leave out inputs"
            )
        if unit is None and self.unit is None:
            raise ValueError("a Touchstone file is in hertz, so give the unit of length, as 'um'")
        name = length_unit("unit", unit or self.unit)
        if self.unit not in (None, name):
            raise ValueError(f"unit must be {self.unit!r}, that of the media, got {unit!r}")
        text = self._touchstone(SPEED_OF_LIGHT / METRES[name])

        def write() -> None:
            file.parent.mkdir(parents=True, exist_ok=True)
            with whole_file(file) as stream:
                stream.write(text.encode("ascii"))

        on_root(world(), write)
        return file

    def _touchstone(self, hertz: float) -> str:
        lines = [
            "! S-parameters from sbpfdec, for exp(+j omega t).",
            "! The waves are normalised to power, so the 50 ohms below are only nominal.",
            *(
                f"! Channel {number}: mode {mode} of {self.ports[k]!r}"
                for number, (k, mode) in enumerate(self.channels, start=1)
            ),
            "# HZ S RI R 50",
        ]
        for index in np.unique(self.frequencies, return_index=True)[1]:
            matrix, lead = self.s[index].conj(), f"{self.frequencies[index] * hertz:.14e}"
            # The format has a two-port by columns on one line, and any other by rows.
            for row in matrix.T.reshape(1, -1) if len(matrix) == 2 else matrix:
                for start in range(0, len(row), _PAIRS_IN_A_LINE):
                    pairs = (
                        f"{z.real: .12e} {z.imag: .12e}" for z in row[start:][:_PAIRS_IN_A_LINE]
                    )
                    lines.append(f"{lead:20} {' '.join(pairs)}")
                    lead = ""
        return "\n".join(lines) + "\n"
