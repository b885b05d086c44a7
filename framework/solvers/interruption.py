"""Defers signals and the wall-time limit until the run is at a state that can be saved."""

import math
import signal
import threading
import time
from types import FrameType
from typing import Any, NoReturn, Self

from sbpfdec.core.world import World

_DEFAULTS: dict[int, Any] = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
}
# MPI launchers pass SIGUSR1 on to the ranks, and leave them time to act on it. Windows has none.
if _CHECKPOINT_SIGNAL := getattr(signal, "SIGUSR1", 0):
    _DEFAULTS[_CHECKPOINT_SIGNAL] = signal.SIG_DFL
# Reasons to stop besides the signals. They are smaller, so that a signal on any rank prevails.
_NONE, _DEADLINE, _WALL_TIME = -2, 0, -1
EXIT_OUT_OF_TIME = 75  # EX_TEMPFAIL: try again later


class Interruption:
    """Within `with`, notes Ctrl-C, SIGTERM and SIGUSR1 instead of acting on them. A second signal
    acts at once, and a handler that the program installed itself stays in place.

    Args:
        wall_time: the seconds from now after which `solve` returns.
        deadline: the `time.monotonic()` at which the whole program ends.
    """

    def __init__(self, world: World, wall_time: float | None, deadline: float | None) -> None:
        self._world, self._reason = world, _NONE
        self._limits = {
            _WALL_TIME: time.monotonic() + (wall_time or math.inf),
            _DEADLINE: math.inf if deadline is None else deadline,
        }
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number, default in _DEFAULTS.items():
                if signal.getsignal(number) == default:
                    self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    @property
    def asks_for_checkpoint(self) -> bool:
        """Whether a checkpoint is due even if no callback of the run writes any."""
        return self._reason in (_WALL_TIME, _DEADLINE, _CHECKPOINT_SIGNAL)

    def is_pending(self) -> bool:
        """Whether any rank has had a signal or run out of time. All ranks call this together."""
        now, reason = time.monotonic(), self._reason
        for limit, end in self._limits.items():
            reason = max(reason, limit) if now >= end else reason
        if self._world.size > 1:
            reason = self._world.max(reason)
        if reason > _NONE:
            self._reason = reason
        return reason > _NONE

    def deliver(self, is_finished: bool = False) -> None:
        """End the program, unless `solve` just has to return."""
        if self._reason > 0:
            self._act_on(self._reason)
        if self._reason == _DEADLINE and not is_finished:
            raise SystemExit(EXIT_OUT_OF_TIME)

    def _act_on(self, number: int) -> NoReturn:
        if number == signal.SIGINT:
            raise KeyboardInterrupt
        raise SystemExit(128 + number)

    def _note(self, number: int, _: FrameType | None) -> None:
        # A launcher may pass one signal on more than once.
        is_second = self._reason > 0 and self._world.size == 1 and number != _CHECKPOINT_SIGNAL
        self._reason = number
        if is_second:
            self._act_on(number)
