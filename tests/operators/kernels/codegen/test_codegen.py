import math
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import gamma

from sbpfdec.operators.kernels.codegen import symbols
from sbpfdec.operators.kernels.codegen.kernel import Call, pointwise_kernel
from sbpfdec.operators.kernels.codegen.tracing import trace, with_parameters

X, Y = np.random.default_rng(0).uniform(-0.9, 0.9, (2, 64))


def compiled(function, *arrays, threads=1):
    kernel = pointwise_kernel(function, len(arrays))
    outputs = {name: np.zeros(len(arrays[0])) for name in kernel.arguments if "output" in name}
    given = {f"input_{i}": array for i, array in enumerate(arrays)}
    call = Call(kernel, len(arrays[0]) // 8, given | outputs, lambda: threads)
    call()
    call()  # The first call measures the serial pace.
    return np.array(list(outputs.values()))


def numpy_style(x, y):
    unary = "sin cos tan sinh cosh tanh exp expm1 log1p cbrt arcsin arccos arctan arcsinh arctanh"
    unary += " abs sign floor ceil square reciprocal negative"
    binary = "maximum minimum hypot arctan2 copysign remainder heaviside"
    return [
        *(getattr(np, name)(x) for name in unary.split()),
        *(getattr(np, name)(x, y) for name in binary.split()),
        *((1 + x) ** power for power in (0, 2, 3, -1, 0.5, -1.5, 1.4, y)),
        *(np.log2(1 + x), np.log10(1 + x), np.clip(x, -0.2, 0.3), 2**x, np.zeros_like(x)),
        np.where((x > 0) & ~(y >= 0.1) | (x == y), x, 3 - y),
        (x < y) * 2.0 + (x != 0),
    ]


def test_numpys_functions_give_numpys_values():
    np.testing.assert_allclose(compiled(numpy_style, X, Y), numpy_style(X, Y), rtol=1e-14)


def test_the_logarithm_is_accurate_everywhere():
    rng = np.random.default_rng(1)
    special = [0.0, -0.0, -1.0, math.inf, -math.inf, math.nan, 5e-324, 1.0]
    x = np.concatenate([special, 10 ** rng.uniform(-320, 308, 4000), rng.uniform(0.5, 2, 4000)])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(np.log, x)[0], np.log(x), rtol=5e-16)


def branching(x, y):
    total = 0
    for power in range(3):
        total += x**power
    if x > 0 and y > 0:
        return total, max(x, y, 0.5) * y
    if abs(x) < 0.3 or not y < -0.5:
        return min(x, y) / 3, 1
    return (x if x < y else 2 * y), x * y


def vectors(x, y):
    v = np.array([x, y, 1 + x * y])
    w = np.cross(v, [1, 2, 3]) * x
    matrix = np.outer(v, w) + y * np.eye(3)
    w += v
    return np.linalg.norm(v), v @ w, np.trace(matrix), (matrix.T @ v).sum(), np.sqrt(w * w)[0]


@pytest.mark.parametrize("function", [branching, vectors])
def test_plain_python_gives_what_it_gives_on_numbers(function):
    expected = np.transpose([function(x, y) for x, y in zip(X, Y, strict=True)])
    np.testing.assert_allclose(compiled(function, X, Y), expected, rtol=1e-13, atol=1e-15)
    x, y = symbols.inputs(2)
    values = symbols.evaluated(trace(function, x, y), {x: X, y: Y})
    np.testing.assert_allclose(values, expected, rtol=1e-13, atol=1e-15)


def test_threads_give_the_same_bits():
    assert np.array_equal(compiled(branching, X, Y, threads=3), compiled(branching, X, Y))


class Scaled:
    def __init__(self, factor, shifts):
        self.factor, self.shifts = factor, shifts

    def value(self, x):
        return math.sqrt(4) * self.factor * x + self.shifts @ np.array([x, 1]) / (self.factor + 1)


def test_parameters_do_not_change_the_code():
    owners = [Scaled(1.0, (0, 1)), Scaled(0.0, (2.5, 2.5)), Scaled(0.3, np.array([1.0, -1.0]))]
    assert len({pointwise_kernel(with_parameters(one).value, 1).address for one in owners}) == 1
    for one in owners:
        expected = 2 * one.factor * X + (one.shifts[0] * X + one.shifts[1]) / (one.factor + 1)
        np.testing.assert_allclose(compiled(with_parameters(one).value, X)[0], expected, atol=1e-15)


def test_any_function_takes_a_parameter():
    factor = with_parameters(Scaled(3.0, (0, 0))).factor
    found = compiled(lambda x: x ** int(factor) * gamma(factor) + np.isfinite(factor), X)
    np.testing.assert_allclose(found[0], 2 * X**3 + 1, atol=1e-15)
    with pytest.raises(TypeError, match="gamma cannot be compiled"):
        compiled(gamma, X)


def uses_math(x):
    y = 2 * x
    return math.sqrt(y)


def never_ends(x):
    while x > 1:
        x = x / 2
    return x


@pytest.mark.parametrize(
    ("function", "offset", "message"),
    [(uses_math, 2, "np.sqrt for math.sqrt"), (never_ends, 1, "fixed number of turns")],
)
def test_a_mistake_is_reported_at_its_line(function, offset, message):
    with pytest.raises((TypeError, ValueError), match=message) as caught:
        pointwise_kernel(function, 1)
    line = function.__code__.co_firstlineno + offset
    assert f"{function.__name__} (test_codegen.py, line {line})" in caught.value.__notes__[0]


SCRIPT = """
import numpy as np
from sbpfdec.operators.kernels.codegen.kernel import Call, pointwise_kernel
x = np.full(8, 3.0)
Call(pointwise_kernel(lambda x: {}, 1), 1, dict(input_0=x, output_0=x))()
print(x[0])
"""


def test_the_cache_is_reused_but_never_stale_or_damaged(tmp_path):
    def run(expression):
        command = [sys.executable, "-c", SCRIPT.format(expression)]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        output = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
        return float(output), {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.kernel")}

    value, files = run("2.5 * x")
    assert (value, len(files)) == (7.5, 1)
    assert run("4.0 * x") == (12, files)
    (path,) = files
    path.write_bytes(path.read_bytes()[:-100])
    assert run("2.5 * x")[0] == 7.5
    value, files = run("2.5 + x")
    assert (value, len(files)) == (5.5, 2)
