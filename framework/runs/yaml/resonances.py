"""The key `resonances` of a YAML run."""

import dataclasses
import math
from collections.abc import Sequence

from numpy.typing import ArrayLike

from sbpfdec.callbacks import Run, TimeSeriesCallback, resonances
from sbpfdec.callbacks.monitors.harmonic_inversion import Resonance
from sbpfdec.callbacks.output.folders import claim, on_root, whole_file
from sbpfdec.runs.yaml.builder import Builder
from sbpfdec.runs.yaml.model import Model
from sbpfdec.runs.yaml.signatures import NUMBERS
from sbpfdec.runs.yaml.syntax.nodes import Node

_SAMPLES_PER_PERIOD = 4
_TABLE = "resonances.csv"


class ResonanceProbe(TimeSeriesCallback):
    """Records one field at one point, and lists the resonances in it when the run ends."""

    _file_name = "resonance_signal.csv"

    def __init__(
        self,
        point: ArrayLike,
        field: str,
        band: Sequence[float],
        t_start: float,
        dt: float | None,
        folder: str,
    ) -> None:
        super().__init__([point], field, dt=dt, output_directory=folder)  # type: ignore[arg-type]
        self._band, self._start = band, t_start
        self.modes: list[Resonance] = []

    def start(self, run: Run) -> None:
        super().start(run)
        assert self.output_directory
        claim(run, self.output_directory, _TABLE)

    def after_batch(self, run: Run) -> None:
        super().after_batch(run)
        if run.is_last:
            self._conclude(run)

    def _conclude(self, run: Run) -> None:
        _, times, signal, *imaginary = self.history.values()
        signal = signal + 1j * imaginary[0] if imaginary else signal
        late = times >= self._start
        self.modes = resonances(times[late], signal[late], self._band)
        on_root(run.world, self._report)

    def _report(self) -> None:
        names = [field.name for field in dataclasses.fields(Resonance)]
        rows = [[float(value) for value in dataclasses.astuple(mode)] for mode in self.modes]
        print(f"resonances between f = {self._band[0]:g} and {self._band[1]:g}: {len(rows)}")
        if rows:
            print("".join(f"{name:>16}" for name in names))
        for row in rows:
            print("".join(f"{value:16.8g}" for value in row))
        assert self.output_directory
        with whole_file(self.output_directory / _TABLE) as file:
            lines = [",".join(names), *(",".join(map(repr, row)) for row in rows), ""]
            file.write("\n".join(lines).encode())


def resonance_probe(
    build: Builder,
    node: Node,
    model: Model,
    span: tuple[float, float],
    has_even_steps: bool,
    folder: str,
) -> ResonanceProbe:
    keys = node.mapping(["t_start"], ["point", "field", "band"])
    low, high = (item.number(build.constants) for item in keys["band"].sequence(2))
    if not 0 <= low < high:
        raise keys["band"].error(f"band must have 0 <= low < high, got [{low:g}, {high:g}]")
    if "t_start" in keys:
        start = keys["t_start"].number(build.constants)
    else:
        ends = (getattr(source.waveform, "end_time", math.inf) for source in model.sources)
        start = max(ends, default=span[0])
        if math.isinf(start):
            raise node.error("resonances needs t_start, the time at which the sources have ended")
    if start >= span[1]:
        raise keys.get("t_start", node).error(
            f"resonances listens from t = {start:g}, so the span must end later than {span[1]:g}"
        )
    # Timed callbacks shorten steps, and the samples must be evenly spaced.
    dt = None if has_even_steps else 1 / (_SAMPLES_PER_PERIOD * high)
    point, field = build.value(keys["point"], NUMBERS), keys["field"].name("field", build.fields)
    with build.locating_errors(node):
        probe = ResonanceProbe(point, field, (low, high), start, dt, folder)
    build.remember(probe, node)
    return probe
