"""Bounds checks, which SBPFDEC_CHECK_BOUNDS=1 turns on.

The kernels then pass every address to one function, which looks it up among the arrays that the
running stages own. A stray access goes to a harmless place instead, and is reported afterwards.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbpfdec.operators.kernels.machine import tables as at
from sbpfdec.operators.kernels.machine.tables import LANES, WORD

IS_CHECKED = os.environ.get("SBPFDEC_CHECK_BOUNDS", "0") not in ("", "0")
SYMBOL = "sbpfdec_checked_address"

_COUNT, _RANGES, _HAS_FAILED, _STRAY, _HARMLESS = range(5)
_state = np.zeros(_HARMLESS + LANES, np.int64)
_lock = threading.Lock()


@functools.cache
def install() -> Any:
    """Compile the function that checked kernels call, with an address and a mask of words."""
    import llvmlite.binding
    import numba
    from numba.core import cgutils
    from numba.extending import intrinsic

    @intrinsic  # type: ignore[untyped-decorator]
    def words(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return builder.inttoptr(values[0], cgutils.intp_t.as_pointer())

        return numba.types.CPointer(numba.int64)(address), generate

    state_address = _state.ctypes.data

    def checked(address: int, mask: int) -> int:
        state, first, last = words(state_address), 0, LANES - 1
        while first < last and not mask >> first & 1:
            first += 1
        while first < last and not mask >> last & 1:
            last -= 1
        ranges, start, stop = words(state[_RANGES]), address + first * WORD, address + last * WORD
        for row in range(0, 3 * state[_COUNT], 3):
            if ranges[row] <= start and stop < ranges[row + 1]:
                if not state[_HAS_FAILED]:
                    ranges[row + 2] = start
                return address
        if not state[_HAS_FAILED]:
            state[_HAS_FAILED], state[_STRAY] = 1, stop
        for lane in range(LANES):
            state[_HARMLESS + lane] = 0
        return state_address + _HARMLESS * WORD

    function = numba.cfunc(numba.int64(numba.int64, numba.int64))(checked)
    llvmlite.binding.add_symbol(SYMBOL, function.address)
    return function


@contextlib.contextmanager
def checking(arrays: Iterable[tuple[str, NDArray[Any]]]) -> Iterator[None]:
    """Raise IndexError if the kernels that run in this context leave the named `arrays`."""
    names = {(a.ctypes.data, a.ctypes.data + a.nbytes): name for name, a in arrays}
    # Each row is a start, an end, and the last address that was used in between.
    ranges = np.array([(start, end, 0) for start, end in names], np.int64)
    with _lock:
        _state[:_HARMLESS] = len(ranges), ranges.ctypes.data, 0, 0
        yield
        has_failed, stray = _state[[_HAS_FAILED, _STRAY]].tolist()
    if has_failed:
        start, end = min(names, key=lambda ends: max(ends[0] - stray, stray - ends[1]))
        numbers = [
            (last - first) // (at.INSTRUCTION_WORDS * WORD)
            for first, stop, last in ranges.tolist()
            if last and names[first, stop] == "instructions"
        ]
        raise IndexError(
            f"a kernel reached byte {stray - start} of {names[start, end]}, which has "
            f"{end - start} bytes; the last instruction of each program so far was {numbers}"
        )
