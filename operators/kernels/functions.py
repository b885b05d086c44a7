"""The pointwise functions of expressions, as generated code that the machine calls."""

import functools

import numpy as np

from sbpfdec.operators.kernels.codegen.code import CONSTANTS, Code
from sbpfdec.operators.kernels.codegen.kernel import Kernel
from sbpfdec.operators.kernels.codegen.tracing import trace
from sbpfdec.operators.kernels.machine.tables import LANES


@functools.cache
def function_kernel(name: str) -> Kernel:
    """NumPy's function of that name, or "time". Its arguments are in the machine's order."""
    code = Code(LANES)
    time = code.real("time")
    output, *inputs, _ = map(code.reals, ("output", "first", "second", CONSTANTS))
    with code.items() as item:
        results = [time]
        if name != "time":
            function = getattr(np, name)
            values = [(one + item * LANES).load(1)[0] for one in inputs[: function.nin]]
            results = trace(function, *values)
        (output + item * LANES).store(results)
    return Kernel(code)
