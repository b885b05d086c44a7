"""Compiled kernels, and their calls on one thread or several."""

import ctypes
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sbpfdec.operators.kernels import threads as pool
from sbpfdec.operators.kernels.codegen import library
from sbpfdec.operators.kernels.codegen.code import CONSTANTS, Code
from sbpfdec.operators.kernels.codegen.tracing import trace
from sbpfdec.operators.kernels.machine.tables import LANES, WORD
from sbpfdec.operators.kernels.ownership import aligned_zeros

_SIGNATURE = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)
_DTYPES = {"integers": np.dtype(np.int64), "reals": np.dtype(np.float64)}
_PAGE = 512  # doubles between two threads' scratch, so that no prefetch crosses over


class Kernel:
    """The machine code for some finished `Code`.

    Attributes:
        address: that of the C function.
        arguments: the position and the kind of each, by name.
    """

    def __init__(self, code: Code) -> None:
        self.address = library.address_of(code.finished())
        self.function = _SIGNATURE(self.address)
        self.arguments = {name: (i, kind) for i, (name, kind) in enumerate(code.arguments.items())}
        self.constants = np.array(code.constants, dtype=np.float64)
        self.scratch_needs = code.scratch_needs
        self.payoff = pool.Payoff()


class Call:
    """A kernel with its arguments, for `items` items. Values that it has no use for are ignored.

    Args:
        threads: tells how many threads may share the items now.
    """

    def __init__(
        self,
        kernel: Kernel,
        items: int,
        values: Mapping[str, Any],
        threads: Callable[[], int] = lambda: 1,
    ) -> None:
        self._kernel, self._items, self._threads = kernel, items, threads
        self.table = np.zeros(len(kernel.arguments), np.int64)
        self._reals, self._address = self.table.view(np.float64), self.table.ctypes.data
        given = {CONSTANTS: kernel.constants, **values}
        self._arrays = [given[name] for name in kernel.arguments if name in given]  # kept alive
        self._later = kernel.arguments.keys() - given.keys()
        self._set({name: given[name] for name in kernel.arguments if name in given})
        needed = sum(int(given[name]) * doubles for name, doubles in kernel.scratch_needs)
        self._scratch_size = (needed // _PAGE + 2) * _PAGE
        self._reserve(1)

    def __call__(self, **values: Any) -> None:
        """Run, with the arguments that were left open."""
        if not self._later <= values.keys():
            raise TypeError(f"the kernel needs {sorted(self._later - values.keys())}")
        self._set(values)
        if not self._items:
            return
        available, payoff = self._threads(), self._kernel.payoff
        if available == 1:
            self._kernel.function(self._address, 0, self._items, self._scratch_address)
            return
        threads = min(available, self._items) if payoff.wants_threads() else 1
        run = self._serial if threads == 1 else self._threaded(threads)
        started = time.perf_counter()
        run()
        payoff.record(threads, self._items, time.perf_counter() - started)

    def _serial(self) -> None:
        self._kernel.function(self._address, 0, self._items, self._scratch_address)

    def _threaded(self, threads: int) -> Callable[[], None]:
        from sbpfdec.operators.kernels.codegen.parallel import compiled_spread

        if len(self._scratch) < threads * self._scratch_size:
            self._reserve(threads)
        spread, scratch = compiled_spread(), (self._scratch_address, self._scratch_size * WORD)

        def run() -> None:
            with pool.POOL:
                spread(self._kernel.address, self._address, self._items, *scratch, threads)

        return run

    def _set(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            position, kind = self._kernel.arguments.get(name, (0, None))
            if kind == "real":
                self._reals[position] = value
            elif kind == "integer":
                self.table[position] = value
            elif kind is not None:
                if value.dtype != _DTYPES[kind] or not value.flags.c_contiguous:
                    raise TypeError(f"{name} must be a contiguous array of {_DTYPES[kind]}")
                self.table[position] = value.ctypes.data

    def _reserve(self, threads: int) -> None:
        self._scratch = aligned_zeros(threads * self._scratch_size)
        self._scratch_address = self._scratch.ctypes.data


def pointwise_kernel(function: Callable[..., object], inputs: int) -> Kernel:
    """`function` of so many numbers, with one or several results, on arrays.

    The kernel's arguments are `input_0`, ... and `output_0`, ...; an item is `LANES` entries.
    """
    code = Code(LANES)
    with code.items() as item:
        start = item * LANES
        values = [(code.reals(f"input_{i}") + start).load(1)[0] for i in range(inputs)]
        results = trace(function, *values)
        code.computed(results)  # An output may be one of the inputs.
        for i, result in enumerate(results):
            (code.reals(f"output_{i}") + start).store([result])
    return Kernel(code)
