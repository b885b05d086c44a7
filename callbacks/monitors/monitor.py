"""The base of the monitors: Fourier transforms of sampled fields, their files and restarts."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbpfdec.callbacks.analysis.csv_text import csv_bytes
from sbpfdec.callbacks.callback import Callback, overrides
from sbpfdec.callbacks.monitors import decay
from sbpfdec.callbacks.monitors.transform import STENCIL, RunningTransform
from sbpfdec.callbacks.output.folders import (
    Directory,
    checked_directory,
    claim,
    on_root,
    whole_file,
)
from sbpfdec.callbacks.run import Run, Saved
from sbpfdec.core import checks
from sbpfdec.core.arguments import real_array
from sbpfdec.core.arrays import Complexes, Floats, Ints
from sbpfdec.core.warnings import warn
from sbpfdec.equations.boundaries.prescribed import Prescribed
from sbpfdec.equations.materials.measured.medium import check_media
from sbpfdec.equations.sources.waveforms import GaussianPulse
from sbpfdec.operators.kernels.expression import Node
from sbpfdec.operators.kernels.machine.tables import WORD
from sbpfdec.operators.sampling.sample_matrix import SampleMap
from sbpfdec.operators.sampling.sampled_values import SampledValues
from sbpfdec.operators.sampling.samples import Samples

FORMAT_VERSION = 1  # of the .npz files
# Samples in the integrand's shortest period. One avoids aliasing; uneven steps need the rest.
_OVERSAMPLING = 5
_STATIC = 0.3  # A field whose swing over a period is less than this share of it is static.
_BUFFERED_VALUES = 2**21
_FEWEST_BUFFERED, _MOST_BUFFERED = STENCIL + 4, 256


class Group(NamedTuple):
    nodes: Sequence[Node]
    samples: Samples


class Monitor(Callback):
    """Transforms groups of nodal expressions. A step involves no message between ranks."""

    needs_peak_energy = True
    is_harmonic = False  # whether `solve_harmonic` filled it; then every waveform counts as 1
    _spacing: float
    _map: SampleMap
    _transform: RunningTransform

    def __init__(
        self,
        frequencies: ArrayLike,
        t_start: float | None,
        interval: int | None,
        name: str,
        output_directory: Directory | None,
    ) -> None:
        self._interval = None if interval is None else checks.integer("interval", interval, 1)
        super().__init__(interval=self._interval)
        self.frequencies: Floats = np.atleast_1d(real_array("frequencies", frequencies))
        if self.frequencies.ndim != 1 or not self.frequencies.size:
            raise ValueError(f"frequencies must be one number or a list, got {frequencies!r}")
        self._start = -math.inf if t_start is None else checks.finite("t_start", t_start)
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+-]*", name):
            raise ValueError(
                f"name must be a file's name, of letters, digits and _.+-, got {name!r}"
            )
        self.name = name
        self.output_directory: Path | None = None
        if output_directory is not None:
            self.output_directory = checked_directory(output_directory)
        self._run: Run | None = None
        self._final: list[Complexes] | None = None

    def __repr__(self) -> str:
        low, high, count = self.frequencies.min(), self.frequencies.max(), len(self.frequencies)
        band = f"frequency {low:g}" if count == 1 else f"{count} frequencies, {low:g} to {high:g}"
        return f"{type(self).__name__}({self.name!r}, {band})"

    @property
    def has_results(self) -> bool:
        """Whether a run with this monitor has ended."""
        return self._final is not None

    def start(self, run: Run) -> None:
        self._choose_interval(run)
        self._run, self._final = run, None
        if self.output_directory is not None:
            claim(run, self.output_directory, f"{self.name}.csv", f"{self.name}.npz")
        if self._is_restored and run.t >= run.tspan[1]:
            self._conclude(run)

    def __call__(self, run: Run) -> None:
        # A last state that is off the schedule stays out of the sums, so that a run which goes
        # on from it gives the same bits as one that never stopped.
        self._follow_step(run)
        is_due = run.is_first or run.steps % (self.interval or 1) == 0
        if (
            is_due
            and run.steps != self._recorded
            and run.t >= self._start - STENCIL * self._spacing
        ):
            self._sample(run, self._transform.row(run.t, self._spacing))
        self.after_batch(run)

    def sample_map(self) -> SampleMap | None:
        return None if overrides(self, Monitor, "__call__", "_sample") else self._map

    def record_samples(self, run: Run, steps: Ints, times: Floats, values: Floats) -> None:
        for t, row in zip(times.tolist(), values, strict=True):
            if t >= self._start - STENCIL * self._spacing:
                self._transform.row(t, self._spacing)[:] = row
        self._recorded = int(steps[-1])

    def after_batch(self, run: Run) -> None:
        self._follow_step(run)
        # A callback that comes later may have made this state the last.
        if run.is_last and self._final is None:
            self._conclude(run)
            if problem := self._why_incomplete(run):
                warn(f"{self!r} {problem}")

    def on_mesh_change(self, run: Run) -> None:
        raise ValueError(
            f"{self!r} needs a fixed mesh, but the mesh has been adapted; record points with "
            "TimeSeriesCallback instead, and transform those"
        )

    def _why_incomplete(self, run: Run) -> str | None:
        if run.t <= self._start:
            return f"saw nothing: the run ended at t = {run.t:g}, and t_start is {self._start:g}"
        is_endless, problem = decay.unfinished_source(run)
        has_window = math.isfinite(self._start)
        if problem is None and not is_endless:
            is_driven = decay.is_still_driven(run, self._transform.period)
            if has_window and (is_driven or not run.semi.sources):
                return None  # a steady oscillation, over a time that the user has chosen
            sizes = np.array([self._transform.swing(), self._transform.largest()])
            swing, peak = run.world.max(sizes).tolist()
            problem = decay.undecayed_fields(run, swing, peak, self.frequencies)
            if is_driven:
                problem = "a source is still on (for a steady oscillation, give t_start)"
        return problem and (
            f"holds an incomplete spectrum: the run ended at t = {run.t:g}, but {problem}. "
            "Run until the fields have decayed"
        )

    def finish(self, run: Run) -> None:
        self._run = None
        del self._transform, self._values, self._sampled, self._map, self._world

    def _groups(self, run: Run) -> Sequence[Group]:
        raise TypeError(f"{type(self).__name__} must define _groups")

    def file_contents(self) -> tuple[Mapping[str, Floats], Mapping[str, NDArray[Any]]]:
        """The columns of the CSV file, if any, and the arrays of the NumPy file."""
        raise TypeError(f"{type(self).__name__} must define file_contents")

    def harmonic_groups(self, run: Run) -> Sequence[Group]:
        """What `solve_harmonic` must evaluate for this monitor."""
        self._final, self.is_harmonic = None, True
        groups = self._groups(run)
        self._shapes = [(len(group.nodes), len(group.samples)) for group in groups]
        if self.output_directory is not None:
            claim(run, self.output_directory, f"{self.name}.csv", f"{self.name}.npz")
        return groups

    def fill(self, transforms: list[Complexes]) -> None:
        """Take the results of `solve_harmonic`: [frequency, expression, sample] for each group."""
        self._final = transforms
        self._write()

    def blank_columns(self) -> Mapping[str, Floats]:
        """The columns for fields of zero, once the monitor is prepared."""
        final, count = self._final, len(self.frequencies)
        self._final = [np.zeros((count, *shape), complex) for shape in self._shapes]
        try:
            return self.file_contents()[0]
        finally:
            self._final = final

    def _signature(self) -> dict[str, NDArray[Any]]:
        """What a checkpoint must agree on, by the name of the argument."""
        return {"frequencies": self.frequencies, "t_start": np.array([self._start])}

    def _transforms(self) -> list[Complexes]:
        """For each group, [frequency, expression, sample]. During a run all ranks must ask."""
        if self._final is not None:
            return self._final
        run, latest = self._run, None
        if run is None:
            raise ValueError(
                f"{self!r} has no results until a solve with it in callbacks has ended"
            )
        if self._transform.times and run.t > self._transform.times[-1]:
            latest = np.empty(len(self._places))
            self._sample(run, latest)
        own = self._transform.result(run.t, latest, self._spacing)
        if run.is_last and self._transform.times:
            self._add_static_tail(own, run, latest)
        whole = own
        if run.world.size > 1:
            whole = self._gathered(own.real) + 1j * self._gathered(own.imag)
        scheme = run.semi.scheme
        ends = (1 + scheme.is_complex) * np.cumsum([math.prod(shape) for shape in self._shapes])
        parts = (scheme.combined(part.T).T for part in np.split(whole, ends[:-1], axis=1))
        return [
            part.reshape(len(whole), *shape)
            for part, shape in zip(parts, self._shapes, strict=True)
        ]

    def prepare_run(self, run: Run) -> None:
        self.is_harmonic = False
        groups, self._world = self._groups(run), run.world
        check_media(run.semi.equations, self.frequencies, repr(self))
        self._shapes = [(len(group.nodes), len(group.samples)) for group in groups]
        groups = [Group(run.semi.scheme.with_imaginary(nodes), at) for nodes, at in groups]
        places, self._size = [], 0
        for group in groups:
            count, length = len(group.nodes), len(group.samples)
            places.append(np.add.outer(self._size + length * np.arange(count), group.samples.own))
            self._size += count * length
        self._places = np.concatenate([part.ravel() for part in places])
        capacity = min(max(_BUFFERED_VALUES // self._size, _FEWEST_BUFFERED), _MOST_BUFFERED)
        checks.fits_in_memory(
            f"{self!r} of {self._size:,} values",
            (capacity + 6 * len(self.frequencies)) * self._size * WORD,
        )
        self._sampled, self._recorded = groups, -1
        self._map = SampleMap(run.semi.scheme.storage, groups)
        self._values: list[SampledValues] = []
        self._transform = RunningTransform(
            self.frequencies, len(self._places), self._start, capacity
        )
        self._band, self._is_restored = _band(run), False
        self._check_sampling_rate(run)

    def _add_static_tail(self, sums: Complexes, run: Run, latest: Floats | None) -> None:
        """The rest of the integral, if the sources have ended and left a field that hardly changes.
        Cutting it off would leak into every frequency."""
        transform = self._transform
        last = transform.rows[len(transform.times) - 1] if latest is None else latest
        sizes = np.array([transform.swing(), np.abs(last).max(initial=0.0)])
        swing, level = run.world.max(sizes).tolist()
        if not (run.semi.sources and swing < _STATIC * level and run.t > self._start):
            return
        if any(decay.unfinished_source(run)) or decay.is_still_driven(run, transform.period):
            return
        omega = 2 * np.pi * self.frequencies
        # Over less than a period the field cannot be told from a slow wave.
        is_resolved = np.abs(self.frequencies) * (run.t - run.tspan[0]) > 1
        factors = is_resolved * 1j * np.exp(1j * omega * run.t) / np.where(is_resolved, omega, 1)
        sums += np.outer(factors, last)

    def _check_sampling_rate(self, run: Run) -> None:
        highest, step = np.abs(self.frequencies).max(), run.dt * (self._interval or 1)
        if 2 * highest * step >= 1:
            raise ValueError(
                f"frequencies must be below {0.5 / step:.6g}, half the rate at which {self!r} sees "
                f"the fields, got {highest:g}; choose a smaller dt or interval"
            )

    def _choose_interval(self, run: Run) -> None:
        rate = _OVERSAMPLING * (self._band + np.abs(self.frequencies).max())
        self.interval = self._interval or max(1, int(1 / (rate * run.dt)))
        self._spacing, self._step = self.interval * run.dt, run.dt

    def _follow_step(self, run: Run) -> None:
        if run.dt != self._step:
            self._check_sampling_rate(run)
            self._choose_interval(run)

    def _sample(self, run: Run, row: Floats) -> None:
        if self._map.matrix is not None:
            row[:] = self._map.matrix @ run.u
            return
        storage = run.semi.scheme.storage
        self._values = self._values or [SampledValues(storage, *group) for group in self._sampled]
        for values in self._values:
            values.fill(row[: values.size], run.u, run.t)
            row = row[values.size :]

    def _gathered(self, own: Floats) -> Floats:
        whole = np.zeros((len(own), self._size))
        whole[:, self._places] = own
        return self._world.sum(whole)

    def _conclude(self, run: Run) -> None:
        self._final = self._transforms()
        on_root(run.world, self._write)

    def on_interrupt(self, run: Run) -> None:
        self._conclude(run)

    def _write(self) -> None:
        if self.output_directory is None:
            return
        columns, arrays = self.file_contents()
        with whole_file(self.output_directory / f"{self.name}.npz") as file:
            common = {"format_version": np.array(FORMAT_VERSION), "frequencies": self.frequencies}
            np.savez(file, allow_pickle=False, **common, **arrays)
        if columns:
            rows = zip(*(column.tolist() for column in columns.values()), strict=True)
            with whole_file(self.output_directory / f"{self.name}.csv") as file:
                file.write(csv_bytes([columns, *rows]))

    def checkpoint_state(self) -> Saved:
        transform = self._transform
        return self._signature() | {
            "sums": self._gathered(np.vstack([transform.sums.real.T, transform.sums.imag.T])),
            "rows": self._gathered(transform.rows[: len(transform.times)]),
            "times": np.array(transform.times, np.float64),
            "progress": np.array([transform.done, self._band], np.float64),
            "peak": np.array([self._world.max(transform.peak)]),
        }

    def restore_state(self, saved: Saved) -> None:
        for name, now in self._signature().items():
            if not np.array_equal(saved[name], now):
                raise ValueError(
                    f"the {name} of {self!r} must be those of the monitor in its place in the "
                    "checkpoint; list the monitors in the same order, and new ones after them"
                )
        transform, self._is_restored = self._transform, True
        real, imaginary = np.vsplit(saved["sums"][:, self._places], 2)
        transform.sums[:] = (real + 1j * imaginary).T
        transform.times = saved["times"].tolist()
        transform.rows[: len(transform.times)] = saved["rows"][:, self._places]
        done, self._band = saved["progress"].tolist()
        transform.done = int(done)
        # Older checkpoints have no peak, and so give no reason to doubt the spectrum.
        transform.peak = float(saved["peak"][0]) if "peak" in saved else math.inf


def _band(run: Run) -> float:
    """The highest frequency in the fields, or infinity if it is not known.

    A linear system that starts at rest contains only the frequencies of its sources.
    """
    semi = run.semi
    highest: list[float] = []
    has_data = any(isinstance(one, Prescribed) for one in semi.boundary_conditions.values())
    if has_data or not semi.scheme.is_linear or run.world.any(run.u.any()):
        return math.inf
    for pulse in (source.waveform for source in semi.sources):
        if not isinstance(pulse, GaussianPulse) or not pulse.lies_after(run.t):
            return math.inf
        highest.append(pulse.frequency + 4 * pulse.bandwidth / (2 * math.pi))
    return max(highest, default=math.inf)
