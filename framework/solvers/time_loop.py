"""`solve`: steps from one callback to the next."""

import contextlib
import math
import os
import time
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sbpfdec.callbacks.callback import Callback
from sbpfdec.callbacks.output.checkpoint import load
from sbpfdec.callbacks.run import Checkpoint, Run, Saved
from sbpfdec.core import checks, overrides, registry
from sbpfdec.core.arrays import Floats
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.solvers.interruption import Interruption
from sbpfdec.solvers.solution import Solution
from sbpfdec.timeintegrators.clock import Progress, StepClock, Timer, time_tolerance
from sbpfdec.timeintegrators.explicit.runge_kutta import CarpenterKennedy2N54
from sbpfdec.timeintegrators.integrator import StepInterrupted, TimeIntegrator
from sbpfdec.timeintegrators.stability import BlowUpCheck


def solve(
    semi: Semidiscretization,
    tspan: Sequence[float],
    integrator: TimeIntegrator | str | None = None,
    *,
    dt: float | None = None,
    cfl: float | None = None,
    callbacks: Iterable[Callback | str] | Callback | str = (),
    restart: str | os.PathLike[str] | None = None,
    u0: Floats | None = None,
) -> Solution:
    """Advance the initial condition from `tspan[0]` to exactly `tspan[1]`.

    Args:
        integrator: an integrator or its name; by default `CarpenterKennedy2N54()`.
        dt: the step. With neither this nor `cfl`, a stable one is chosen.
        cfl: the step as a multiple of the smallest 1D quadrature weight of any element.
        callbacks: one or several. A name, such as "progress", stands for that callback with its
            defaults; the solution's `callbacks` has the instance.
        restart: a checkpoint, or a folder's latest, to go on from instead of the initial condition.
        u0: a state to start from, instead of the initial condition. It is not changed.

    Raises:
        InstabilityError: if the solution blows up.
    """
    if not isinstance(semi, Semidiscretization):
        raise TypeError(f"semi must be a Semidiscretization, got {semi!r}")
    span, method, observers = _span(tspan), _integrator(integrator), _callbacks(callbacks)
    if dt is not None and cfl is not None:
        raise ValueError(f"give dt or cfl, not both: got {dt=!r} and {cfl=!r}")
    settings = overrides.current()
    cfl = None if cfl is None else checks.positive("cfl", cfl) * settings.step_factor
    dt = None if dt is None else checks.positive("dt", dt) * settings.step_factor
    if (requested := settings.next_call()) is not None:
        restart, u0 = requested, None
    if restart is None:
        start = _fresh(semi, span, method, dt, cfl, u0)
    elif u0 is None:
        start = _resumed(semi, span, method, dt, cfl, restart)
    else:
        raise ValueError(f"give restart or u0, not both: got {restart=!r} and a state")
    for interval in (start.progress.dt, *(one.dt for one in observers if one.dt)):
        if interval <= 4 * time_tolerance(0.0, *span) and span[0] < span[1]:
            raise ValueError(f"dt must be large enough to change the time {span}, got {interval}")
    loop = _Loop(semi, span, method, observers, start, restart is not None)
    # A callback's own meshes and runs are not the script's.
    with overrides.applied(overrides.Overrides(folder=settings.folder)):
        solution = loop.solve()
    settings.on_solution(solution)
    return solution


def _span(tspan: object) -> tuple[float, float]:
    if not isinstance(tspan, list | tuple | np.ndarray) or np.shape(tspan) != (2,):
        raise TypeError(f"tspan must be a pair (start, end), got {tspan!r}")
    start, end = (checks.finite("tspan", value) for value in tspan)
    if end < start:
        raise ValueError(f"tspan must not end before it starts, got {tspan!r}")
    return start, end


def _integrator(given: object) -> TimeIntegrator:
    if given is None:
        return CarpenterKennedy2N54()
    method = registry.create("integrator", given, {}) if isinstance(given, str) else given
    if not isinstance(method, TimeIntegrator):
        raise TypeError(f"integrator must be an instance such as SSPRK33(), got {method!r}")
    return method


def _callbacks(given: Any) -> list[Callback]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    items: list[Any] = list(given) if is_many else [] if given is None else [given]
    items = [
        registry.create("callback", item, {}) if isinstance(item, str) else item for item in items
    ]
    for item in items:
        if not isinstance(item, Callback):
            raise TypeError(
                f"callbacks must be instances such as EnergyCallback() or Callback(function), "
                f"got {item!r}"
            )
    # Callbacks are told apart by identity: a user's dataclass compares by value and has no hash.
    return sorted({id(item): item for item in items}.values(), key=lambda item: item.call_order)


def _automatic_step(
    semi: Semidiscretization, span: tuple[float, float], method: TimeIntegrator, u: Floats
) -> float:
    radius = semi.scheme.spectral_radius(u, span[0])
    if not radius:
        raise ValueError(f"{semi.scheme.title} has no time scale here, so solve needs dt or cfl")
    return method.automatic_step(radius)


def _fresh(
    semi: Semidiscretization,
    span: tuple[float, float],
    method: TimeIntegrator,
    dt: float | None,
    cfl: float | None,
    u0: Floats | None,
) -> Checkpoint:
    u = semi.scheme.project(
        "initial_condition", semi.initial_condition if u0 is None else None, span[0]
    )
    if u0 is not None:
        u[:] = semi.scheme.checked_state(u0, "u0")
        if not math.isfinite(largest := semi.scheme.largest(u)):
            raise ValueError(f"u0 must be finite, got a state with {largest} in it")
    dt = semi.scheme.cfl_step(cfl, u, span[0]) if cfl else dt
    dt = dt or _automatic_step(semi, span, method, u)
    return Checkpoint(u, Progress(span[0], span[0], 0, dt, span[0], 0, dt), repr(method), {})


def _resumed(
    semi: Semidiscretization,
    span: tuple[float, float],
    method: TimeIntegrator,
    dt: float | None,
    cfl: float | None,
    path: str | os.PathLike[str],
) -> Checkpoint:
    saved = load(path, semi)
    progress, margin = saved.progress, time_tolerance(saved.progress.dt, *span)
    if not span[0] - margin <= progress.t <= span[1] + margin:
        raise ValueError(f"tspan must contain the checkpoint's time {progress.t}, got {span}")
    if cfl:
        dt = semi.scheme.cfl_step(cfl, saved.u, progress.t)
    elif dt is None:
        same = saved.integrator == repr(method)
        dt = progress.dt if same else _automatic_step(semi, span, method, saved.u)
    if dt != progress.dt:
        progress = progress._replace(dt=dt, anchor=progress.t, taken=0, size=dt)
    if abs(progress.t - span[1]) <= margin:
        progress = progress._replace(t=span[1])
    return saved._replace(progress=progress)


class _Loop:
    def __init__(
        self,
        semi: Semidiscretization,
        span: tuple[float, float],
        method: TimeIntegrator,
        callbacks: Sequence[Callback],
        start: Checkpoint,
        resumed: bool,
    ) -> None:
        progress, self._method, self._callbacks = start.progress, method, callbacks
        self._u, self._end, self._saved = start.u, span[1], start.callbacks
        self._stepper = method.make_stepper(semi, start.u)
        self._clock = StepClock(progress, method.needs_even_steps)
        self._check = BlowUpCheck(semi, method, progress.dt, start.u)
        self._timers = {
            id(one): Timer(progress.start, one.dt, progress.t, span[1] - progress.start)
            for one in callbacks
            if one.dt
        }
        view = start.u.view()
        view.flags.writeable = False
        t, steps, dt = progress.t, progress.steps, progress.dt
        self._run = Run(semi, span, method, view, t, steps, dt, resumed, self._checkpoint)
        self._run.restart_path = start.path

    def solve(self) -> Solution:
        run, known = self._run, set()
        with run.cleanup as stack:
            stack.callback(self._release)
            for key, callback in self._keyed().items():
                callback.prepare_run(run)
                if key in self._saved:
                    callback.restore_state(self._saved[key])
                    known.add(id(callback))
            interruption = stack.enter_context(Interruption(run.world))
            self._stepper.interrupted = interruption.is_pending
            for callback in self._callbacks:
                callback.start(run)
                stack.callback(callback.finish, run)
            # A callback that the checkpoint knows has had its turn at this state.
            self._notify({id(one) for one in self._callbacks}, skip=known)
            run.is_first = False
            while not (interrupted := interruption.is_pending()) and not run.is_last:
                with contextlib.suppress(StepInterrupted):
                    self._advance()
            if interrupted:
                self._stepper.synchronize()
                self._check.check(run.t, run.steps)
                for callback in self._callbacks:
                    callback.on_interrupt(run)
                interruption.deliver()
        stopped, callbacks = run.t < self._end, tuple(self._callbacks)
        return Solution(
            self._u, run.t, run.steps, run.dt, stopped, run.semi, self._method, callbacks
        )

    def _advance(self) -> None:
        """Step until a callback is due, or it is time to look for signals and blow-ups."""
        run, clock, stepper = self._run, self._clock, self._stepper
        ahead = (timer.next for timer in self._timers.values() if not timer.is_at(self._end))
        stop = min(self._end, min(ahead, default=math.inf))
        steps, size = clock.plan(stop)
        intervals = (one.interval for one in self._callbacks if one.interval)
        until_seen = min([steps, *(interval - run.steps % interval for interval in intervals)])
        steps = min(until_seen, stepper.steps_per_batch(size), self._check.most_steps)
        is_seen = self._check.is_due(steps, size) or steps == until_seen
        started = time.perf_counter()
        (stepper.advance if is_seen else stepper.advance_staggered)(clock.times(steps), size)
        run.stepping_seconds += time.perf_counter() - started
        clock.advance(steps, stop)
        run.t, run.steps, run.evaluations = clock.t, clock.steps, stepper.evaluations
        if is_seen:
            self._check.check(run.t, run.steps)
        self._notify({id(one) for one in self._callbacks if self._is_due(one, run.t == stop)})

    def _is_due(self, callback: Callback, at_stop: bool) -> bool:
        if id(callback) in self._timers:
            return at_stop and self._timers[id(callback)].is_due(self._run.t)
        return bool(callback.interval and self._run.steps % callback.interval == 0)

    def _notify(self, due: Collection[int], skip: Collection[int] = ()) -> None:
        """Show the state to the callbacks that are due, and to all of them if it is the last."""
        run, waiting = self._run, {id(one): one for one in self._callbacks if id(one) not in skip}
        run.is_last = run.t >= self._end
        while turn := next((key for key in waiting if run.is_last or key in due), None):
            answer = waiting.pop(turn)(run)
            if run.world.any(run.stop_requested or answer is True or answer is np.True_):
                run.is_last = True
        for callback in self._callbacks:
            callback.after_batch(run)

    def _keyed(self) -> dict[str, Callback]:
        seen: Counter[str] = Counter()
        result = {}
        for callback in self._callbacks:
            seen[name := type(callback).__name__] += 1
            result[f"{name}_{seen[name]}"] = callback
        return result

    def _checkpoint(self) -> Checkpoint:
        saved: Mapping[str, Saved] = {
            key: one.checkpoint_state() for key, one in self._keyed().items()
        }
        return Checkpoint(self._u, self._clock.progress, repr(self._method), saved)

    def _release(self) -> None:
        """Free the work arrays now; the run and this loop refer to each other."""
        del self._stepper, self._check
