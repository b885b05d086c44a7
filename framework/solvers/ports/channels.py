"""The source and the monitor with which `s_parameters` drives and reads a port."""

from collections.abc import Sequence

from sbpfdec.callbacks.monitors.mode_amplitudes import ModeCallback, measuring_slab, port_band
from sbpfdec.callbacks.run import Run
from sbpfdec.core.arrays import Floats
from sbpfdec.equations.equation import Equation
from sbpfdec.equations.ports.band import Band
from sbpfdec.equations.ports.mode_source import Launch, source_slab
from sbpfdec.equations.ports.port import Port
from sbpfdec.equations.ports.section import Slab
from sbpfdec.equations.sources.placement import Concentrated, Placement
from sbpfdec.equations.sources.source import Source
from sbpfdec.equations.sources.waveforms import GaussianPulse
from sbpfdec.schemes.semidiscretization import Semidiscretization


class Terminal:
    """A port with its modes, which are found once for all the runs."""

    def __init__(self, semi: Semidiscretization, port: Port, frequencies: Floats) -> None:
        self.port, self.frequencies = port, frequencies
        self.band = port_band(semi, port, frequencies)
        self.band.at(frequencies)
        self.slab = measuring_slab(self.band.section, self.band.section.points[:0])

    def source(self, mode: int, pulse: GaussianPulse, tolerance: float) -> Source:
        """It lies behind the slab in which the amplitudes are measured."""
        behind = source_slab(self.band.section, self.slab.back)
        limits = float(self.frequencies.min()), float(self.frequencies.max())
        launch = Launch(self.band, mode, behind, pulse, limits, tolerance)
        return _PortSource(self.port, mode, pulse, launch)


class _PortSource(Source):
    def __init__(self, port: Port, mode: int, pulse: GaussianPulse, launch: Launch) -> None:
        super().__init__(pulse)
        self.port, self.mode, self._launch = port, mode, launch

    def description(self) -> dict[str, object]:
        return super().description() | {"port": repr(self.port)}

    def distribution(self, place: Placement, equations: Equation) -> Sequence[Concentrated]:
        return self._launch.distributions(place.layout, 1.0)


class PortMonitor(ModeCallback):
    def __init__(self, terminal: Terminal, pulse: GaussianPulse) -> None:
        super().__init__(terminal.frequencies, terminal.port, name="port")
        self._terminal, self._pulse = terminal, pulse

    def prepare_run(self, run: Run) -> None:
        super().prepare_run(run)
        # The pulse's abrupt start is too weak to need a sample in every step.
        self._band = self._pulse.frequency + self._pulse.bandwidth

    def _placed(self, semi: Semidiscretization) -> tuple[Band, Slab]:
        return self._terminal.band, self._terminal.slab
