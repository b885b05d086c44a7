"""The time loop: steps from one callback to the next."""

import contextlib
import math
import time
from collections.abc import Collection, Sequence

import numpy as np

from sbpfdec.callbacks.callback import Callback
from sbpfdec.callbacks.output.save_restart import SaveRestartCallback
from sbpfdec.callbacks.run import Checkpoint, Run
from sbpfdec.core.arrays import Floats
from sbpfdec.schemes.semidiscretization import Semidiscretization
from sbpfdec.solvers.interruption import Interruption
from sbpfdec.solvers.sampling import Sampling
from sbpfdec.solvers.schedule import CallbackSchedule
from sbpfdec.solvers.solution import Solution
from sbpfdec.timeintegrators.clock import StepClock, time_tolerance
from sbpfdec.timeintegrators.integrator import StepInterrupted, TimeIntegrator
from sbpfdec.timeintegrators.passivity import EnergyCheck, has_layers
from sbpfdec.timeintegrators.stability import BlowUpCheck, InstabilityError
from sbpfdec.timeintegrators.step_control import Moment, StepControl

# Where checkpoints keep the loop's own numbers, among the callbacks' states.
STEP_CONTROL, _ENERGY_CHECK = "step_control", "energy_check"


class TimeLoop:
    """One call of `solve`."""

    def __init__(
        self,
        semi: Semidiscretization,
        span: tuple[float, float],
        method: TimeIntegrator,
        control: StepControl,
        callbacks: Sequence[Callback],
        start: Checkpoint,
        interruption: Interruption,
    ) -> None:
        progress, self._saved = start.progress, start.callbacks
        self._method, self._control, self._interruption = method, control, interruption
        self._clock, self._end = StepClock(progress, method.needs_even_steps), span[1]
        self._schedule = CallbackSchedule(callbacks, progress, span[1])
        self.run = Run(self, tspan=span, integrator=method, restart_path=start.path)
        self.run.update(t=progress.t, steps=progress.steps, dt=progress.dt)
        self.run.update(resumed=start.path is not None)
        self._energy: EnergyCheck | None = None
        self._needs_energy = has_layers(semi) or any(one.needs_peak_energy for one in callbacks)
        self._is_new_state = start.path is None
        self._bind(semi, start.u)

    def solve(self) -> Solution:
        run, schedule = self.run, self._schedule
        with run.cleanup as stack:
            stack.callback(self._release)
            known = schedule.prepare(run, self._saved)
            self._check.check_validity(run.t, run.steps)
            stack.enter_context(self._interruption)
            schedule.start(run, self._saved)
            self._notify({id(one) for one in schedule.callbacks}, skip=known)
            run.update(is_first=False)
            while not run.is_last and not self._interruption.is_pending():
                try:
                    with contextlib.suppress(StepInterrupted):
                        self._advance()
                except InstabilityError as error:
                    error.args = (f"{error}{self._last_checkpoint()}",)
                    raise
            if not run.is_last:
                self._save_and_stop()
            elif self._interruption.is_pending():
                self._interruption.deliver(is_finished=True)
        callbacks = tuple(one for one in schedule.callbacks if not one.is_internal)
        stopped = run.t < self._end
        return Solution(
            self._u, run.t, run.steps, run.dt, stopped, run.semi, self._method, callbacks
        )

    def checkpoint(self) -> Checkpoint:
        saved = self._schedule.checkpoint_state()
        if type(self._control) is not StepControl:
            saved[STEP_CONTROL] = self._control.checkpoint_state()
        if self._energy:
            saved[_ENERGY_CHECK] = self._energy.checkpoint_state()
        return Checkpoint(self._u, self._clock.progress, repr(self._method), saved)

    def set_state(self, u: Floats) -> None:
        run, scheme = self.run, self.run.semi.scheme
        state = scheme.checked_state(u, "run.u")
        if not math.isfinite(largest := scheme.largest(state)):
            raise ValueError(f"run.u must be finite, got a state with {largest} in it")
        self._u[:] = state
        self._is_new_state = True
        self._renew_check()
        self._check.check_validity(run.t, run.steps)
        if self._energy:
            self._energy.restart_from(self._u, run.t)

    def replace(self, semi: Semidiscretization, u: Floats) -> None:
        run = self.run
        if not isinstance(semi, Semidiscretization) or semi.fields != run.semi.fields:
            raise TypeError(f"semi must be a Semidiscretization with the same fields, got {semi!r}")
        state = semi.scheme.checked_state(u)
        if state is not u or not u.flags.writeable:
            u = semi.scheme.storage.zeros()
            u[:] = state
        self._bind(semi, u)
        self._check.check_validity(run.t, run.steps)
        self._schedule.announce_mesh(run)

    def _bind(self, semi: Semidiscretization, u: Floats) -> None:
        """Make everything that depends on the mesh."""
        run, view = self.run, u.view()
        view.flags.writeable = False
        run.update(semi=semi, u=view)
        self._u = u
        self._make_stepper()
        if self._needs_energy:
            saved = self._energy.checkpoint_state() if self._energy else None
            self._energy = EnergyCheck(semi, saved or self._saved.get(_ENERGY_CHECK, {}))
            if saved or _ENERGY_CHECK not in self._saved:
                self._energy.restart_from(u, run.t)
            run.update(peak_energy=self._energy.peak)

    def _make_stepper(self) -> None:
        method, semi = self._method, self.run.semi
        make = method.make_trial_stepper if self._control.estimates_errors else method.make_stepper
        self._stepper = make(semi, self._u)
        self._stepper.interrupted = self._interruption.is_pending
        self._sampling: Sampling | None = None  # made when the callbacks are ready
        self._renew_check()

    def _renew_check(self) -> None:
        is_controlled = type(self._control) is not StepControl
        self._check = BlowUpCheck(self._stepper, self._method, self._clock.dt, is_controlled)

    def _advance(self) -> None:
        """Step until a callback or a check is due, or it is time to look for signals."""
        run, clock, stepper, control = self.run, self._clock, self._stepper, self._control
        now = Moment(run.semi, self._method, self._u, run.t, run.steps)
        clock.set_step(control.choose(now, clock.dt))
        stop = self._schedule.next_stop()
        steps, size = clock.plan(stop)
        until_energy = (
            self._energy.steps_until_due(run.steps, stepper.cost) if self._energy else steps + 1
        )
        sampling = self._sampling = self._sampling or Sampling(stepper, self._schedule.callbacks)
        until_due = self._schedule.steps_until_due(run.steps, sampling.served)
        until_seen = min(steps, until_due, until_energy, control.most_steps(run.steps))
        steps = min(
            until_seen, stepper.steps_per_batch(size), self._check.most_steps, sampling.most_steps()
        )
        is_seen = self._check.is_due(steps, size) or steps == until_seen

        started, evaluations = time.perf_counter(), stepper.evaluations
        sampling.expect(run.steps, steps)
        is_accepted = self._step(times := clock.times(steps), size, is_seen)
        run.update(
            evaluations=run.evaluations + stepper.evaluations - evaluations,
            stepping_seconds=run.stepping_seconds + time.perf_counter() - started,
        )
        if not is_accepted:
            return
        clock.advance(steps, stop)
        run.update(t=clock.t, steps=clock.steps, dt=clock.dt)
        if is_seen:
            self._check.check(run.t, run.steps, clock.dt)
        if self._energy and (steps == until_energy or run.t >= self._end):
            self._energy.check(self._u, run.t, run.steps * stepper.cost)
            run.update(peak_energy=self._energy.peak)
        sampling.deliver(run, times)
        self._notify(self._schedule.due(run, at_stop=run.t == stop) - sampling.served)

    def _step(self, times: Floats, size: float, is_seen: bool) -> bool:
        """Take the steps; False if the error control rejects them."""
        stepper = self._stepper
        if self._is_new_state:
            stepper.prepare_state(size)
            self._is_new_state = False
        if not self._control.estimates_errors:
            (stepper.advance if is_seen else stepper.advance_staggered)(times, size)
            return True
        trial = stepper.try_step(times[0], size)
        if is_accepted := self._control.accepts(self.run.semi, trial, times[0], size):
            self._u[:] = trial.end
        return is_accepted

    def _notify(self, due: Collection[int], skip: Collection[int] = ()) -> None:
        """Show the state to the callbacks that are due, and to all of them if it is the last."""
        run, callbacks = self.run, self._schedule.callbacks
        waiting = {id(one): one for one in callbacks if id(one) not in skip}
        run.update(is_last=run.t >= self._end)
        if run.is_first:
            self._apply_requests(stops=False)  # those made in `start`
        while turn := next((key for key in waiting if run.is_last or key in due), None):
            answer = waiting.pop(turn)(run)
            self._apply_requests(answer is True or answer is np.True_)
        for callback in callbacks:
            callback.after_batch(run)

    def _apply_requests(self, stops: bool) -> None:
        """Stop if any rank has asked to, and take the shortest step that any has assigned."""
        run = self.run
        stops, dt = stops or run.stop_requested, run.requested_dt or math.inf
        if run.world.size > 1:
            goes_on, dt = run.world.min(np.array([not stops, dt], np.float64)).tolist()
            stops = not goes_on
        if stops:
            run.update(is_last=True)
        if math.isinf(dt):
            return
        if dt <= 4 * time_tolerance(0.0, *run.tspan):
            raise ValueError(f"run.dt must be large enough to change the time {run.t}, got {dt}")
        run.update(dt=dt, requested_dt=None)
        previous, self._control = self._control, StepControl()
        is_changed = self._clock.set_step(dt)
        if previous.estimates_errors:
            self._make_stepper()
        elif is_changed:
            self._renew_check()

    def _save_and_stop(self) -> None:
        run, callbacks = self.run, list(self._schedule.callbacks)
        self._stepper.synchronize()
        self._check.check(run.t, run.steps, run.dt)
        has_writer = any(isinstance(one, SaveRestartCallback) for one in callbacks)
        if self._interruption.asks_for_checkpoint and not has_writer:
            callbacks.append(writer := SaveRestartCallback())
            writer.prepare_run(run)
            writer.start(run)
        for callback in callbacks:
            callback.on_interrupt(run)
        self._interruption.deliver()

    def _last_checkpoint(self) -> str:
        for callback in self._schedule.callbacks:
            if isinstance(callback, SaveRestartCallback) and callback.path:
                return f". The last checkpoint is {callback.path}"
        return ""

    def _release(self) -> None:
        """Free the work arrays now; the run and this loop refer to each other."""
        del self._stepper, self._sampling, self._check, self._energy
