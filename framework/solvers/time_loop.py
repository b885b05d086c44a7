"""`solve`: checks its arguments, finds the first state and step, and runs the time loop."""

import math
import os
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sbpfdec.callbacks.callback import Callback
from sbpfdec.callbacks.output.checkpoint import load
from sbpfdec.callbacks.run import Checkpoint
from sbpfdec.core import checks, overrides, registry
from sbpfdec.core.arrays import Floats
from sbpfdec.core.world.environment import ranks_on_this_machine
from sbpfdec.schemes.preflight import require_same_run
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.solvers.driver import STEP_CONTROL, TimeLoop
from sbpfdec.solvers.interruption import Interruption
from sbpfdec.solvers.solution import Solution
from sbpfdec.solvers.step_count import warn_of_step_count
from sbpfdec.timeintegrators.clock import Progress, time_tolerance
from sbpfdec.timeintegrators.explicit.runge_kutta import CarpenterKennedy2N54
from sbpfdec.timeintegrators.integrator import TimeIntegrator
from sbpfdec.timeintegrators.stability import InstabilityError
from sbpfdec.timeintegrators.step_control import (
    ErrorControl,
    EveryStep,
    Moment,
    StepControl,
    automatic_control,
    restored_control,
)

_STATES_OF_AUTOMATIC_STEP, _STATES_OF_ERROR_CONTROL = 3, 11


def solve(
    semi: Semidiscretization,
    tspan: Sequence[float],
    integrator: TimeIntegrator | str | None = None,
    *,
    dt: float | None = None,
    cfl: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    callbacks: Iterable[Callback | str] | Callback | str = (),
    restart: str | os.PathLike[str] | None = None,
    u0: Floats | None = None,
    wall_time: float | None = None,
) -> Solution:
    """Advance the initial condition from `tspan[0]` to exactly `tspan[1]`.

    Args:
        integrator: an integrator or its name; by default `CarpenterKennedy2N54()`.
        dt: the step. Without this, `cfl` and tolerances, a stable one is chosen.
        cfl: the step as a multiple of the smallest 1D quadrature weight of any element. For a
            conservation law it means what it does in Trixi.jl, and is applied before every step.
        rtol, atol: choose each step so that its estimated error in every entry of the state is
            below atol + rtol · |entry|. If only one is given, the other is the same.
        callbacks: one or several. A name, such as "progress", stands for that callback with its
            defaults; the solution's `callbacks` has the instance.
        restart: a checkpoint, or a folder's latest, to go on from instead of the initial condition.
        u0: a state to start from, instead of the initial condition. It is not changed.
        wall_time: seconds after which the run writes a checkpoint and returns, `stopped`.

    Raises:
        InstabilityError: if the solution blows up.
    """
    if not isinstance(semi, Semidiscretization):
        raise TypeError(f"semi must be a Semidiscretization, got {semi!r}")
    span, method, observers = _span(tspan), _integrator(integrator), _callbacks(callbacks)
    settings = overrides.current()
    request = _step_request(method, dt, cfl, rtol, atol, settings.step_factor)
    seconds = None if wall_time is None else checks.positive("wall_time", wall_time)
    interruption = Interruption(semi.scheme.world, seconds, settings.deadline)
    if (requested := settings.next_call()) is not None:
        restart, u0 = requested, None
    steps = {"dt": dt, "cfl": cfl, "rtol": rtol, "atol": atol, "resumes": restart is not None}
    require_same_run(semi.scheme.world, observers, tspan=span, integrator=method, **steps)
    settings.on_solve(semi, [one for one in observers if not one.is_internal])
    _check_memory(semi, method, request)
    if restart is None:
        start = _fresh(semi, span[0], u0)
    elif u0 is None:
        start = _resumed(semi, span, restart)
    else:
        raise ValueError(f"give restart or u0, not both: got {restart=!r} and a state")

    semi, progress = start.semi or semi, start.progress
    if problem := semi.scheme.find_invalid(start.u):
        raise InstabilityError(f"{problem} in the initial state, at t = {progress.t:.6g}")
    now = Moment(semi, method, start.u, progress.t, progress.steps)
    control, step = _control(now, span[1] - progress.start, request, start)
    for interval in (step, *(one.dt for one in observers if one.dt)):
        if interval <= 4 * time_tolerance(0.0, *span) and span[0] < span[1]:
            raise ValueError(f"dt must be large enough to change the time {span}, got {interval}")
    if step != progress.dt:
        start = start._replace(
            progress=progress._replace(dt=step, anchor=progress.t, taken=0, size=step)
        )
    if not control.estimates_errors:
        given = "dt" if dt else "cfl" if cfl else None
        warn_of_step_count(now, span[1], step, given, observers)
    loop = TimeLoop(semi, span, method, control, observers, start, interruption)
    loop.run.update(given_state=u0 is not None)
    del now, start  # An adaptive mesh replaces the first state.
    # A callback's own meshes and runs are not the script's.
    with overrides.applied(overrides.Overrides(folder=settings.folder)):
        solution = loop.solve()
    settings.on_solution(solution)
    return solution


class _StepRequest(NamedTuple):
    """At most one of these is set."""

    dt: float | None = None
    cfl: float | None = None
    tolerances: tuple[float, float] | None = None


def _step_request(
    method: TimeIntegrator, dt: object, cfl: object, rtol: object, atol: object, factor: float
) -> _StepRequest:
    if dt is not None and cfl is not None:
        raise ValueError(f"give dt or cfl, not both: got {dt=!r} and {cfl=!r}")
    if rtol is None and atol is None:
        return _StepRequest(
            None if dt is None else checks.positive("dt", dt) * factor,
            None if cfl is None else checks.positive("cfl", cfl) * factor,
        )
    if dt is not None or cfl is not None:
        step = f"{dt=!r}" if cfl is None else f"{cfl=!r}"
        raise ValueError(f"give a step or tolerances, not both: got {step}, {rtol=!r}, {atol=!r}")
    if not method.has_error_estimate:
        raise ValueError(
            "rtol and atol need an integrator with an embedded error estimate, "
            f"CarpenterKennedy2N54() or SSPRK33(), got {method!r}"
        )
    absolute = checks.positive("rtol", rtol) if atol is None else checks.positive("atol", atol)
    relative = absolute if rtol is None else checks.non_negative("rtol", rtol)
    if 0 < relative < 1e-14:
        raise ValueError(f"rtol must be at least 1e-14, to stay above round-off, got {relative!r}")
    return _StepRequest(tolerances=(relative, absolute))


def _check_memory(semi: Semidiscretization, method: TimeIntegrator, request: _StepRequest) -> None:
    scheme, states, advice = semi.scheme, 1 + method.work_states, ""
    is_automatic = request == _StepRequest() and scheme.system is not None
    follows_error = not scheme.is_linear if scheme.system else bool(semi.sources)
    if request.tolerances or (
        request == _StepRequest() and follows_error and method.has_error_estimate
    ):
        states, advice = _STATES_OF_ERROR_CONTROL, " and error control (a given dt takes less)"
    elif is_automatic and states < _STATES_OF_AUTOMATIC_STEP:
        states, advice = _STATES_OF_AUTOMATIC_STEP, " and an automatic step (a given dt takes less)"
    what = f"a run of {semi.n_nodes:,} nodes with {method!r}{advice}"
    checks.fits_in_memory(what, states * 8 * scheme.storage.size, ranks_on_this_machine())


def _control(
    now: Moment, duration: float, request: _StepRequest, start: Checkpoint
) -> tuple[StepControl, float]:
    """How the steps are chosen, and the first one. A resumed run goes on as it was, unless the
    arguments say otherwise."""
    scheme, duration = now.semi.scheme, duration or 1.0
    if request.dt:
        return StepControl(), request.dt
    if request.cfl:
        step = scheme.cfl_step(request.cfl, now.u, now.t)
        if scheme.step_follows_state:
            return EveryStep(request.cfl, duration / 100), min(step, duration)
        return StepControl(), step
    if start.integrator == repr(now.method):
        saved = restored_control(start.callbacks.get(STEP_CONTROL, {}))
        tolerances = (saved.rtol, saved.atol) if isinstance(saved, ErrorControl) else None
        if request.tolerances in (None, tolerances):
            return saved, start.progress.dt
    if request.tolerances:
        step = min(now.stable_step() / 10, 1e-4 * duration)
        return ErrorControl(*request.tolerances, step), step
    return automatic_control(now, duration)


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


def _fresh(semi: Semidiscretization, t: float, u0: Floats | None) -> Checkpoint:
    u = semi.scheme.project("initial_condition", semi.initial_condition if u0 is None else None, t)
    if u0 is not None:
        u[:] = semi.scheme.checked_state(u0, "u0")
        if not math.isfinite(largest := semi.scheme.largest(u)):
            raise ValueError(f"u0 must be finite, got a state with {largest} in it")
    return Checkpoint(u, Progress(t, t, 0, 0.0, t, 0, 0.0), "", {})


def _resumed(
    semi: Semidiscretization, span: tuple[float, float], path: str | os.PathLike[str]
) -> Checkpoint:
    saved = load(path, semi)
    progress, margin = saved.progress, time_tolerance(saved.progress.dt, *span)
    if not span[0] - margin <= progress.t <= span[1] + margin:
        raise ValueError(f"tspan must contain the checkpoint's time {progress.t}, got {span}")
    if abs(progress.t - span[1]) <= margin:
        progress = progress._replace(t=span[1])
    return saved._replace(progress=progress)
