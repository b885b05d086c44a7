"""The base of all callbacks: a function and a schedule."""

from collections.abc import Callable

from sbpfdec.callbacks.run import Run, Saved
from sbpfdec.core import checks
from sbpfdec.core.arrays import Floats, Ints
from sbpfdec.operators.sampling.sample_matrix import SampleMap


class Callback:
    """Calls `function(run)` on the first state, on the last, and on schedule in between.

    The function ends the run by returning True, or with `run.stop()`. A subclass overrides
    `__call__` instead, and perhaps `start` and `finish`.

    Args:
        interval: every so many steps; 0 leaves just the first and the last state. Such a
            schedule does not change the steps. By default, every step.
        dt: every so much simulated time, counted from the start. Steps are shortened to land on
            those times.
    """

    _default_interval = 1
    call_order = 0  # Callbacks run in the user's order, except that higher numbers come later.
    is_internal = False  # True keeps it out of the solution's callbacks, and of checkpoints
    needs_peak_energy = False  # whether `run.peak_energy` must be kept up to date
    interval: int | None = 1
    dt: float | None = None
    _function: Callable[[Run], object] | None = None

    def __init__(
        self,
        function: Callable[[Run], object] | None = None,
        *,
        interval: int | None = None,
        dt: float | None = None,
    ) -> None:
        if not callable(function) and (function is not None or type(self) is Callback):
            raise TypeError(f"function must be a function of the run, got {function!r}")
        if function is not None:
            checks.takes("function", function, "run")
        if interval is not None and dt is not None:
            raise ValueError(f"give interval or dt, not both: got {interval=!r} and {dt=!r}")
        self._function = function
        self.dt = None if dt is None else checks.positive("dt", dt)
        self.interval = None
        if dt is None:
            steps = self._default_interval if interval is None else interval
            self.interval = checks.integer("interval", steps, 0)

    def __repr__(self) -> str:
        schedule = f"interval={self.interval}" if self.dt is None else f"dt={self.dt:g}"
        return f"{type(self).__name__}({schedule})"

    def start(self, run: Run) -> None:
        """Called once, before any callback sees the first state."""

    def __call__(self, run: Run) -> object:
        if self._function is None:
            raise TypeError(f"{type(self).__name__} must define __call__(self, run)")
        return self._function(run)

    def finish(self, run: Run) -> None:
        """Called once at the end, also of a run that failed or was interrupted."""

    def prepare_run(self, run: Run) -> None:
        """Check the arguments against the run, before any callback starts and touches a file."""

    def after_batch(self, run: Run) -> None:
        """Called whenever the kernels return to Python, whatever the schedule."""

    def sample_map(self) -> SampleMap | None:
        """The values that the callback samples, if on schedule it needs nothing else. Where it
        can, the time loop then collects them in the kernels, and calls `record_samples` instead of
        the callback. The first and the last state are still shown to it."""
        return None

    def record_samples(self, run: Run, steps: Ints, times: Floats, values: Floats) -> None:
        """Take `values[k]`, which the `sample_map` gave after `steps[k]`."""

    def on_mesh_change(self, run: Run) -> None:
        """Called when another callback has replaced `run.semi` and `run.u`."""

    def on_interrupt(self, run: Run) -> None:
        """Called on a sound state when a signal or the wall time is about to end the run."""

    def checkpoint_state(self) -> Saved:
        """What a checkpoint must hold for this callback: numbers, strings or arrays of them, by
        name. Under MPI every rank is asked, and the first rank's answer is stored."""
        return {}

    def restore_state(self, saved: Saved) -> None:
        """Called when a run resumes, with what `checkpoint_state` gave, as NumPy values.

        It comes before `start`, and once more after a `start` of your own, which may reset them.
        """


def overrides(callback: Callback, base: type, *methods: str) -> bool:
    """Whether the callback's class replaces any of these methods of `base`."""
    return any(getattr(type(callback), name) is not getattr(base, name) for name in methods)
