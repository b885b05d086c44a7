"""Point probes."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sbpfdec.callbacks.analysis.recorder import Recorder
from sbpfdec.callbacks.callback import overrides
from sbpfdec.callbacks.monitors.placement import warn_if_in_layers
from sbpfdec.callbacks.output.folders import Directory
from sbpfdec.callbacks.run import Run, Saved
from sbpfdec.core.arguments import real_array
from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.sampling.probing import Probe
from sbpfdec.operators.sampling.sample_matrix import SampleMap
from sbpfdec.operators.sampling.samples import at_points
from sbpfdec.schemes.snapshot import chosen_fields, field_names


class TimeSeriesCallback(Recorder):
    """Records fields at fixed points, interpolated at the scheme's order.

    The column "Bz_2" holds Bz at `points[2]`. Where elements meet, it is their mean. Of a
    complex field it is the real part, and "Bz_imag_2" the imaginary one.

    Args:
        points: an (n, dimension) array, or one point.
        fields: one name or several; by default all.
        interval, dt: the schedule; by default every step.
        output_directory: where time_series.csv goes; None writes no file.
    """

    _file_name = "time_series.csv"

    def __init__(
        self,
        points: ArrayLike,
        fields: str | Sequence[str] | None = None,
        interval: int | None = None,
        dt: float | None = None,
        output_directory: Directory | None = "out",
    ) -> None:
        super().__init__(interval, dt, output_directory)
        self.points = real_array("points", points)
        if not self.points.size:
            raise ValueError(f"points must hold at least one point, got {points!r}")
        self._fields = field_names("fields", fields)

    def prepare_run(self, run: Run) -> None:
        super().prepare_run(run)
        self.on_mesh_change(run)
        self._recorded = -1
        self.points = self.points.reshape(-1, run.semi.mesh.dimension)
        fields = chosen_fields(self._fields, run.semi.fields)
        fields = [*fields, *(f"{name}_imag" for name in fields if run.semi.scheme.is_complex)]
        self._names = [f"{name}_{k}" for k in range(len(self.points)) for name in fields]
        warn_if_in_layers(run.semi, "TimeSeriesCallback", self.points, whole=False)

    def on_mesh_change(self, run: Run) -> None:
        scheme = run.semi.scheme
        names = chosen_fields(self._fields, run.semi.fields)
        nodes = scheme.with_imaginary([scheme.observables[name] for name in names])
        self._samples, self._index = at_points(scheme.layout, "points", self.points)
        self._map = SampleMap(scheme.storage, [(nodes, self._samples)])
        is_linear = self._map.matrix is not None
        self._probe = None if is_linear else Probe(scheme.storage, nodes, self.points)

    def finish(self, run: Run) -> None:
        super().finish(run)
        del self._probe, self._map, self._samples

    def __call__(self, run: Run) -> None:
        if run.steps != self._recorded:
            super().__call__(run)

    def sample_map(self) -> SampleMap | None:
        return None if overrides(self, TimeSeriesCallback, "__call__", "_measure") else self._map

    def record_samples(self, run: Run, steps: Ints, times: Floats, values: Floats) -> None:
        columns = dict(zip(self._names, self._means(run, values).tolist(), strict=True))
        self._extend({"step": steps.tolist(), "t": times.tolist()} | columns)
        self._recorded = int(steps[-1])

    def _means(self, run: Run, values: Floats) -> Floats:
        """[column, time], from what the sample map gives at each time."""
        own, fields = self._samples.own, len(self._names) // len(self.points)
        shares = values.reshape(len(values), fields, len(own)) * self._samples.weights[own]
        sums = np.zeros((len(self.points), fields, len(values)))
        np.add.at(sums, self._index[own], shares.T)
        return run.world.sum(sums).reshape(-1, len(values))

    def _measure(self, run: Run) -> Mapping[str, float]:
        if (matrix := self._map.matrix) is not None:
            values = self._means(run, (matrix @ run.u)[None])
        else:
            assert self._probe
            values = self._probe(run.u, run.t).T
        return dict(zip(self._names, values.ravel().tolist(), strict=True))

    def checkpoint_state(self) -> Saved:
        return {**super().checkpoint_state(), "points": self.points}

    def restore_state(self, saved: Saved) -> None:
        super().restore_state(saved)
        before, now = saved["points"], self.points
        if before.shape != now.shape or not np.allclose(before, now, rtol=1e-12, atol=0):
            raise ValueError(
                f"points must be those of the checkpoint's time series, {before.tolist()}, got "
                f"{now.tolist()}; list a second TimeSeriesCallback after it for further points"
            )
        self._check_columns(["step", "t", *self._names])
