"""The two ways of driving a device's ports: at one frequency after another, and with pulses."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sbpfdec.callbacks import Callback, DecayCallback
from sbpfdec.callbacks.monitors.mode_amplitudes import ModeProjection, flux_group
from sbpfdec.callbacks.monitors.monitor import Group
from sbpfdec.callbacks.run import Run
from sbpfdec.core import memory
from sbpfdec.core.arrays import Complexes, Floats
from sbpfdec.equations.ports.port import Port
from sbpfdec.equations.sources.source import Source
from sbpfdec.equations.sources.waveforms import GaussianPulse
from sbpfdec.operators.sampling.sampled_values import SampledValues
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.solvers.harmonic.cost import estimate
from sbpfdec.solvers.harmonic.sweep import Sweep
from sbpfdec.solvers.ports.channels import PortMonitor, Terminal
from sbpfdec.solvers.ports.rational import adaptive_sweep
from sbpfdec.solvers.ports.status import Status
from sbpfdec.solvers.time_loop import solve

_EDGE = 2.5  # standard deviations of a pulse's spectrum, from its centre to the band's ends
# The least standard deviation, over the frequency. A short pulse is soon over; but a closed guide
# has cutoffs, near which waves stand still, and which the pulse must keep away from.
_OPEN_SPREAD, _CLOSED_SPREAD = 0.1, 0.03
_SECONDS_PER_VALUE = 3e-9  # of a right-hand side, for each value of the state
_USUAL_SOLVES = 16


class Experiment:
    """Its results are the columns `inputs` of S, at the increasing `frequencies`.

    Attributes:
        intrusions: [channel], the largest wave that has come in there while another was driven.
    """

    def __init__(
        self,
        semi: Semidiscretization,
        ports: Sequence[Port],
        frequencies: Floats,
        inputs: list[int],
        tolerance: float,
    ) -> None:
        self._semi, self._frequencies, self._inputs = semi, frequencies, inputs
        self._terminals = [Terminal(semi, port, frequencies) for port in ports]
        centre, half = (frequencies[-1] + frequencies[0]) / 2, np.ptp(frequencies) / 2
        is_open = all(one.band.section.rim.any() for one in self._terminals)
        spread = max(half / _EDGE, centre * (_OPEN_SPREAD if is_open else _CLOSED_SPREAD))
        # The pulse starts where it is still far below the tolerance.
        width, lead = 1 / (2 * math.pi * float(spread)), math.sqrt(-2 * math.log(tolerance / 300))
        self._pulse = GaussianPulse(float(centre), width, delay=lead * width)
        self._tolerance = tolerance
        channels = [(one, mode) for one in self._terminals for mode in range(one.port.modes)]
        self.intrusions = np.zeros(len(channels))
        self._sources = [
            channels[k][0].source(channels[k][1], self._pulse, tolerance) for k in inputs
        ]

    def pulses_are_cheaper(self) -> bool:
        semi, mesh = self._semi, self._semi.mesh
        factorisation = estimate(semi)
        if semi.scheme.world.size > 1 or factorisation.bytes > memory.available()[0] / 2:
            return True
        modes = [one.band.at(self._frequencies[-1:]).beta for one in self._terminals]
        index = max(float(beta.real.max()) for beta in modes) / (
            2 * math.pi * self._frequencies[-1]
        )
        duration = self._pulse.end_time + 3 * max(index, 1) * math.dist(mesh.lower, mesh.upper)
        step = mesh.element_widths.min() * min(one.weights.min() for one in semi.operators)
        work = len(self._sources) * 3 * duration / step * semi.scheme.storage.size
        solves = min(len(self._frequencies), _USUAL_SOLVES)
        return bool(work * _SECONDS_PER_VALUE < solves * factorisation.seconds)

    def by_factorisation(self, status: Status) -> Complexes:
        semi, count, solved = self._driven(self._sources), len(self._frequencies), list[float]()
        sweep, delays = Sweep(semi), self._delays()
        groups = [flux_group(semi, one.port, one.slab) for one in self._terminals]
        readers = [SampledValues(semi.scheme.storage, *group) for group in groups]

        def columns(frequency: float) -> Complexes:
            done = len(solved) / min(count, max(_USUAL_SOLVES, len(solved) + 2))
            status.show(f"solve {len(solved) + 1}, for {count} frequencies", done)
            solved.append(frequency)
            f, waves = np.array([frequency]), []
            ports = [ModeProjection(one.band, one.slab, f) for one in self._terminals]
            for state in sweep.states(frequency, [[source] for source in self._sources]):
                parts = state.real.copy(), state.imag.copy()
                values = [_read(*pair, parts) for pair in zip(readers, groups, strict=True)]
                pairs = list(zip(ports, values, strict=True))
                waves.append([np.hstack([p.amplitudes(v, s) for p, v in pairs]) for s in (1, -1)])
            number = np.searchsorted(self._frequencies, frequency)
            return np.asarray(self._columns(np.array(waves))[0] / delays[number])

        return adaptive_sweep(columns, self._frequencies, self._tolerance) * delays

    def _delays(self) -> Complexes:
        """The phases of a straight path from port to port. Without them, S varies more slowly."""
        betas = np.hstack([one.band.at(self._frequencies).beta.real for one in self._terminals])
        centres = [np.mean(one.band.section.corners, axis=0) for one in self._terminals]
        places = np.repeat(centres, [one.port.modes for one in self._terminals], axis=0)
        distances = np.linalg.norm(places[:, None] - places[self._inputs], axis=-1)
        return np.asarray(
            np.exp(0.5j * (betas[..., None] + betas[:, None, self._inputs]) * distances)
        )

    def by_pulses(self, end: float, stepping: Mapping[str, Any], status: Status) -> Complexes:
        # The band's ends have the least of the pulse, and so need the fields to decay furthest.
        spectrum = np.abs(self._pulse.spectrum([self._frequencies[0], self._pulse.frequency]))
        left = float(self._tolerance * spectrum[0] / spectrum[1]) ** 2
        results = []
        for number, source in enumerate(self._sources):
            decay, monitors = (
                DecayCallback(left),
                [PortMonitor(one, self._pulse) for one in self._terminals],
            )

            def report(run: Run, number: int = number, decay: DecayCallback = decay) -> None:
                fallen = min(1.0, math.log(max(decay.remaining, left)) / math.log(left))
                share = (min(1.0, run.t / self._pulse.end_time) + fallen) / 2
                text = f"input {number + 1} of {len(self._sources)}, t = {run.t:<7.4g}"
                status.show(
                    f"{text} energy {decay.remaining:.0e}", (number + share) / len(self._sources)
                )

            watcher = Callback(report, interval=decay.interval)
            solve(
                self._driven([source]), (0, end), callbacks=[decay, watcher, *monitors], **stepping
            )
            forward, backward = ([m.forward for m in monitors], [m.backward for m in monitors])
            results.append([np.hstack(forward), np.hstack(backward)])
        return self._columns(np.array(results))

    def _driven(self, sources: Sequence[Source]) -> Semidiscretization:
        semi = self._semi
        return Semidiscretization(
            semi.mesh,
            semi.equations,
            semi.operators,
            boundary_conditions=semi.boundary_conditions,
            sources=sources,
            terms=semi.terms,
            form=semi.form,
            mass=semi.mass,
            comm=semi.scheme.world,
        )

    def _columns(self, waves: Complexes) -> Complexes:
        """From [input, forward or backward, frequency, channel]."""
        incoming, outgoing = np.moveaxis(waves, 0, -1)
        for run, own in enumerate(self._inputs):
            others = np.abs(incoming[..., run] / incoming[:, own, run, None]).max(axis=0)
            others[own] = 0
            self.intrusions = np.maximum(self.intrusions, others)
        return np.asarray(outgoing @ np.linalg.inv(incoming[:, self._inputs]))


def _read(reader: SampledValues, group: Group, parts: Sequence[Floats]) -> Complexes:
    """[1, expression, sample], from a state's real and imaginary part."""
    rows = np.empty((2, reader.size))
    for row, part in zip(rows, parts, strict=True):
        reader.fill(row, part, 0.0)
    return np.asarray(rows[0] + 1j * rows[1]).reshape(1, len(group.nodes), -1)
