"""The callbacks of a run: when each is due, and what checkpoints keep of them."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from sbpfdec.callbacks.callback import Callback, overrides
from sbpfdec.callbacks.run import Run, Saved
from sbpfdec.timeintegrators.clock import Progress, Timer

_TEXT = " (text)"  # ends the name of an array that is stored as UTF-8


class CallbackSchedule:
    """Callbacks are told apart by `id`: a user's dataclass compares by value and has no hash."""

    def __init__(self, callbacks: Sequence[Callback], progress: Progress, end: float) -> None:
        self.callbacks, self._end = callbacks, end
        self._timers = {
            id(one): Timer(progress.start, one.dt, progress.t, end - progress.start)
            for one in callbacks
            if one.dt
        }
        self._prepared: list[Callback] = []
        self._keyed: dict[str, Callback] = {}
        counts: Counter[str] = Counter()
        for callback in callbacks:
            counts[name := type(callback).__name__] += 1
            self._keyed[f"{name}_{counts[name]}"] = callback

    def prepare(self, run: Run, saved: Mapping[str, Saved]) -> set[int]:
        """Returns the callbacks that the checkpoint knows, which have seen its state already."""
        for key, callback in self._keyed.items():
            if overrides(callback, Callback, "checkpoint_state") and not overrides(
                callback, Callback, "restore_state"
            ):
                raise TypeError(
                    f"{type(callback).__name__} defines checkpoint_state, so it must define "
                    "restore_state(self, saved) too"
                )
            callback.prepare_run(run)
            self._prepared.append(callback)
            if saved.get(key):
                callback.restore_state(_copied(saved[key]))
        return {id(callback) for key, callback in self._keyed.items() if key in saved}

    def start(self, run: Run, saved: Mapping[str, Saved]) -> None:
        for key, callback in self._keyed.items():
            callback.start(run)
            run.cleanup.callback(callback.finish, run)
            # A user's `start` tends to reset what has just been restored.
            if saved.get(key) and _is_users(callback, "start", "restore_state"):
                callback.restore_state(_copied(saved[key]))

    def announce_mesh(self, run: Run) -> None:
        for callback in self._prepared:
            callback.on_mesh_change(run)

    def next_stop(self) -> float:
        """The next time that a step must land on."""
        ahead = (timer.next for timer in self._timers.values() if not timer.is_at(self._end))
        return min(self._end, min(ahead, default=math.inf))

    def steps_until_due(self, steps: int, ignored: Collection[int] = ()) -> int:
        intervals = (one.interval for one in self.callbacks if id(one) not in ignored)
        return min((n - steps % n for n in intervals if n), default=2**62)

    def due(self, run: Run, at_stop: bool) -> set[int]:
        timed = {key for key, timer in self._timers.items() if at_stop and timer.is_due(run.t)}
        return timed | {
            id(one)
            for one in self.callbacks
            if id(one) not in self._timers and one.interval and run.steps % one.interval == 0
        }

    def checkpoint_state(self) -> dict[str, Saved]:
        kept = {key: one for key, one in self._keyed.items() if not one.is_internal}
        return {key: _checked(one, one.checkpoint_state()) for key, one in kept.items()}


def _is_users(callback: Callback, *methods: str) -> bool:
    modules = (getattr(type(callback), method).__module__ for method in methods)
    return not any(module.startswith("sbpfdec.") for module in modules)


def _copied(saved: Saved) -> Saved:
    """Single numbers and strings come back as such."""
    return {
        name.removesuffix(_TEXT): np.array(
            np.char.decode(v, "utf-8") if name.endswith(_TEXT) else v
        )[()]
        for name, v in saved.items()
    }


def _checked(callback: Callback, state: object) -> Saved:
    method = f"{type(callback).__name__}.checkpoint_state"
    if not isinstance(state, Mapping):
        raise TypeError(f"{method} must return a mapping from names to arrays, got {state!r}")
    arrays = {}
    for name, values in state.items():
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+-]*", name):
            raise ValueError(f"{method} must use names of letters, digits and _.+-, got {name!r}")
        try:
            arrays[name] = np.asarray(values)
        except ValueError:
            arrays[name] = np.asarray(None)
        if arrays[name].dtype.kind not in "biufcSU":
            raise TypeError(
                f"{method} must give numbers, strings or arrays of them, but {name!r} is {values!r}"
            )
        if arrays[name].dtype.kind == "U":
            arrays[name + _TEXT] = np.char.encode(arrays.pop(name), "utf-8")
    return arrays
