"""The LLVM instructions for one operation on vectors of doubles."""

import math
from typing import Any

from llvmlite import ir

from sbpfdec.operators.kernels.codegen.symbols import COMPARISONS, FROM_C_LIBRARY

INT, INT32, DOUBLE = ir.IntType(64), ir.IntType(32), ir.DoubleType()

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_INTRINSICS = {"sqrt": "sqrt", "absolute": "fabs", "floor": "floor", "copysign": "copysign"}
_SIGNS = dict(zip(COMPARISONS, ("<", "<=", ">", ">=", "==", "!="), strict=True))
_ONE_BITS, _SQRT_HALF_BITS, _TWO_52_BITS = 0x3FF << 52, 0x3FE6A09E667F3BCD, 0x433 << 52


def lowered(builder: Any, operation: str, values: list[Any]) -> Any:
    if operation in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[operation])(*values)
    if operation in _INTRINSICS:
        return _call(builder, f"llvm.{_INTRINSICS[operation]}.v{values[0].type.count}f64", values)
    if operation in _SIGNS:
        compare = builder.fcmp_unordered if operation == "not_equal" else builder.fcmp_ordered
        return compare(_SIGNS[operation], *values)
    if operation in FROM_C_LIBRARY:
        return _lane_by_lane(builder, FROM_C_LIBRARY[operation], values)
    if operation in ("maximum", "minimum"):
        sign = ">" if operation == "maximum" else "<"
        return builder.select(builder.fcmp_ordered(sign, *values), *values)
    return {
        "negative": builder.fneg,
        "where": builder.select,
        "logical_and": builder.and_,
        "logical_or": builder.or_,
        "logical_not": builder.not_,
        "log": lambda x: _logarithm(builder, x),
    }[operation](*values)


def multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, f"llvm.fmuladd.v{a.type.count}f64", [a, b, c])


def _call(builder: Any, name: str, values: list[Any]) -> Any:
    signature = ir.FunctionType(values[0].type, [value.type for value in values])
    function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return builder.call(function, values)


def _lane_by_lane(builder: Any, name: str, values: list[Any]) -> Any:
    result = values[0]
    for lane in map(INT32, range(result.type.count)):
        scalars = [builder.extract_element(value, lane) for value in values]
        result = builder.insert_element(result, _call(builder, name, scalars), lane)
    return result


def _logarithm(builder: Any, x: Any) -> Any:
    """The C library's takes one lane at a time, and would dominate entropy-conservative fluxes.

    With x = m·2ᵏ and m within a factor √2 of 1, log m = 2 artanh((m − 1)/(m + 1)), as a series.
    """
    reals, integers = x.type, ir.VectorType(INT, x.type.count)

    def real(value: float) -> Any:
        return ir.Constant(reals, [value] * reals.count)

    def bits(value: int) -> Any:
        return ir.Constant(integers, [value] * reals.count)

    is_tiny = builder.fcmp_ordered("<", x, real(2.0**-1022))
    normal = builder.bitcast(builder.select(is_tiny, builder.fmul(x, real(2.0**54)), x), integers)
    shifted = builder.add(normal, bits(_ONE_BITS - _SQRT_HALF_BITS))
    exponent = builder.or_(builder.lshr(shifted, bits(52)), bits(_TWO_52_BITS))
    bias = builder.select(is_tiny, real(2.0**52 + 1023 + 54), real(2.0**52 + 1023))
    k = builder.fsub(builder.bitcast(exponent, reals), bias)
    fraction = builder.add(builder.and_(shifted, bits(2**52 - 1)), bits(_SQRT_HALF_BITS))
    m = builder.bitcast(fraction, reals)
    s = builder.fdiv(builder.fsub(m, real(1.0)), builder.fadd(m, real(1.0)))
    # Pairs of terms first, which halves the chain of steps that wait for each other.
    square = builder.fmul(s, s)
    fourth, series = builder.fmul(square, square), real(2 / 21)
    for power in range(17, 0, -4):
        pair = multiply_add(builder, real(2 / (power + 2)), square, real(2 / power))
        series = multiply_add(builder, series, fourth, pair)
    result = multiply_add(builder, k, real(math.log(2)), builder.fmul(s, series))
    result = builder.select(builder.fcmp_ordered("<", x, real(math.inf)), result, x)
    result = builder.select(builder.fcmp_ordered("==", x, real(0.0)), real(-math.inf), result)
    return builder.select(builder.fcmp_ordered("<", x, real(0.0)), real(math.nan), result)
