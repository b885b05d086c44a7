"""Defers Ctrl-C and SIGTERM until the run is at a state that can be saved."""

import signal
import threading
from types import FrameType
from typing import Any, NoReturn, Self

from sbpfdec.core.world import World

_DEFAULTS = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


class Interruption:
    """Within `with`, notes those signals instead of acting on them. A second one acts at once,
    and a handler that the program installed itself stays in place."""

    def __init__(self, world: World) -> None:
        self._world, self._received = world, 0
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

    def is_pending(self) -> bool:
        """Whether any rank has had a signal. All ranks call this together."""
        if self._world.size > 1:
            agreed = self._world.max(self._received)
            self._received = self._received or agreed
            return agreed > 0
        return self._received > 0

    def deliver(self) -> NoReturn:
        if self._received == signal.SIGINT:
            raise KeyboardInterrupt
        raise SystemExit(128 + self._received)

    def _note(self, number: int, _: FrameType | None) -> None:
        # A launcher may pass one signal on more than once.
        repeated, self._received = self._received and self._world.size == 1, number
        if repeated:
            self.deliver()
