"""Raw memory access and explicit vectors for Numba, whose own vectoriser gives up on short loops.

A pack is a fixed number of vectors that live in registers. Masks are integers with one bit per
lane, or None for all lanes. Shorter packs and masks repeat, and floats fill every lane.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from sbpfdec.operators.kernels.machine import bounds
from sbpfdec.operators.kernels.machine.jit import HAS_AVX512
from sbpfdec.operators.kernels.machine.tables import LANES, VECTOR, WORD

Intrinsic = Callable[..., Any]

_INT, _INT32, _BYTE, _DOUBLE = ir.IntType(64), ir.IntType(32), ir.IntType(8), ir.DoubleType()
_VECTOR, _MASK = ir.VectorType(_DOUBLE, LANES), ir.VectorType(ir.IntType(1), LANES)
_ZERO = ir.Constant(_VECTOR, None)
_SUFFIX = f"v{LANES}f64"


class _Pack(types.Type):  # type: ignore[misc]
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Pack({count})")


@register_model(_Pack)
class _PackModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, pack: _Pack) -> None:
        super().__init__(manager, pack, ir.ArrayType(_VECTOR, pack.count))


def _intrinsic(typer: Intrinsic) -> Intrinsic:
    # Only `count` is needed at compile time; other literals would each get code of their own.
    literal = "count" in inspect.signature(typer).parameters
    return cast(Intrinsic, intrinsic(prefer_literal=literal)(typer))


def _emit(result: Any, arguments: tuple[Any, ...], build: Intrinsic) -> tuple[Any, Intrinsic]:
    """The signature and code generator for `build(builder, *values)`; a list result is packed."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        built = build(builder, *values)
        if result is types.void:
            return context.get_dummy_value()
        return cgutils.pack_array(builder, built) if isinstance(built, list) else built

    return result(*arguments), generate


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _pointer(builder: Any, address: Any, offset: Any, kind: Any, mask: Any = None) -> Any:
    """Every access to memory goes through here, and so through the bounds checks."""
    if bounds.IS_CHECKED and kind != _BYTE:
        words = _INT(2 ** getattr(kind, "count", 1) - 1)
        if mask is not None:
            words = builder.zext(builder.bitcast(mask, ir.IntType(LANES)), _INT)
        address = _call(builder, bounds.SYMBOL, _INT, builder.add(address, offset), words)
        offset = _INT(0)
    start = builder.inttoptr(address, _BYTE.as_pointer())
    return builder.bitcast(builder.gep(start, [offset]), kind.as_pointer())


def _word(builder: Any, address: Any, index: Any, kind: Any) -> Any:
    return _pointer(builder, address, builder.mul(index, _INT(WORD)), kind)


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_ZERO, value, _INT32(0))
    return builder.shuffle_vector(first, _ZERO, ir.Constant(ir.VectorType(_INT32, LANES), None))


def _items(builder: Any, value: Any, count: int | None = None) -> list[Any]:
    if value.type == _DOUBLE:
        return [_splat(builder, value)] * (count or 1)
    return [
        builder.extract_value(value, i % value.type.count) for i in range(count or value.type.count)
    ]


def _masks(builder: Any, masks: Any, count: int) -> list[Any]:
    if not isinstance(masks.type, ir.ArrayType):
        return [None] * count
    bits = [builder.trunc(mask, ir.IntType(LANES)) for mask in _items(builder, masks, count)]
    return [builder.bitcast(lanes, _MASK) for lanes in bits]


@_intrinsic
def integer(_: Any, address: Any, index: Any) -> Any:
    return _emit(types.int64, (address, index), lambda b, a, i: b.load(_word(b, a, i, _INT)))


@_intrinsic
def integers(_: Any, address: Any, index: Any, count: Any) -> Any:
    def build(builder: Any, start: Any, first: Any, _: Any) -> list[Any]:
        indices = [builder.add(first, _INT(i)) for i in range(count.literal_value)]
        return [builder.load(_word(builder, start, i, _INT)) for i in indices]

    return _emit(types.UniTuple(types.int64, count.literal_value), (address, index, count), build)


@_intrinsic
def real(_: Any, address: Any, index: Any) -> Any:
    return _emit(types.float64, (address, index), lambda b, a, i: b.load(_word(b, a, i, _DOUBLE)))


@_intrinsic
def set_real(_: Any, address: Any, index: Any, value: Any) -> Any:
    arguments = (address, index, value)
    return _emit(types.void, arguments, lambda b, a, i, v: b.store(v, _word(b, a, i, _DOUBLE)))


@_intrinsic
def set_integer(_: Any, address: Any, index: Any, value: Any) -> Any:
    arguments = (address, index, value)
    return _emit(types.void, arguments, lambda b, a, i, v: b.store(v, _word(b, a, i, _INT)))


@_intrinsic
def prefetch(_: Any, address: Any, length: Any) -> Any:
    """Start to load `length` bytes, two cache lines at a time. Any address will do."""

    def build(builder: Any, start: Any, size: Any) -> None:
        hints = _INT32(0), _INT32(2), _INT32(1)  # to read, into the second level, as data
        with cgutils.for_range_slice(builder, _INT(0), size, _INT(2 * VECTOR)) as (done, _):
            for line in (done, builder.add(done, _INT(VECTOR))):
                pointer = _pointer(builder, start, line, _BYTE)
                _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, *hints)

    return _emit(types.void, (address, length), build)


@_intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function of int64 values at `address`."""

    def build(builder: Any, function: Any, values: Any) -> Any:
        signature = ir.FunctionType(_INT, [_INT] * len(arguments))
        pointer = builder.inttoptr(function, signature.as_pointer())
        return builder.call(pointer, cgutils.unpack_tuple(builder, values))

    return _emit(types.int64, (address, arguments), build)


@_intrinsic
def outer_sum(_: Any, rows: Any, columns: Any) -> Any:
    return _emit(
        types.UniTuple(types.int64, len(rows) * len(columns)),
        (rows, columns),
        lambda b, r, c: [b.add(i, j) for i in _items(b, r) for j in _items(b, c)],
    )


@_intrinsic
def zeros(_: Any, offsets: Any) -> Any:
    return _emit(_Pack(len(offsets)), (offsets,), lambda *_: [_ZERO] * len(offsets))


@_intrinsic
def load(_: Any, address: Any, offsets: Any, masks: Any) -> Any:
    def one(builder: Any, pointer: Any, mask: Any) -> Any:
        if mask is None:
            return builder.load(pointer, align=WORD)
        name = f"llvm.masked.load.{_SUFFIX}.p0"
        return _call(builder, name, _VECTOR, pointer, _INT32(WORD), mask, _ZERO)

    def build(builder: Any, start: Any, shifts: Any, lanes: Any) -> list[Any]:
        pairs = zip(_items(builder, shifts), _masks(builder, lanes, len(offsets)), strict=True)
        return [one(builder, _pointer(builder, start, at, _VECTOR, m), m) for at, m in pairs]

    return _emit(_Pack(len(offsets)), (address, offsets, masks), build)


@_intrinsic
def store(_: Any, address: Any, offsets: Any, masks: Any, pack: Any) -> Any:
    def build(builder: Any, start: Any, shifts: Any, lanes: Any, values: Any) -> None:
        places = zip(_items(builder, shifts), _masks(builder, lanes, pack.count), strict=True)
        for value, (at, mask) in zip(_items(builder, values), places, strict=True):
            pointer = _pointer(builder, start, at, _VECTOR, mask)
            if mask is None:
                builder.store(value, pointer, align=WORD)
            elif HAS_AVX512:
                name = f"llvm.masked.store.{_SUFFIX}.p0"
                _call(builder, name, ir.VoidType(), value, pointer, _INT32(WORD), mask)
            else:
                _store_lanes(builder, value, pointer, builder.bitcast(mask, ir.IntType(LANES)))

    return _emit(types.void, (address, offsets, masks, pack), build)


def _store_lanes(builder: Any, value: Any, pointer: Any, bits: Any) -> None:
    """Branches are cheaper than the masked stores of AVX2, which AMD's processors microcode."""
    with builder.if_else(builder.icmp_signed("==", bits, bits.type(-1))) as (whole, part):
        with whole:
            builder.store(value, pointer, align=WORD)
        with part:
            start = builder.bitcast(pointer, _DOUBLE.as_pointer())
            for lane in range(LANES):
                is_set = builder.trunc(builder.lshr(bits, bits.type(lane)), ir.IntType(1))
                with builder.if_then(is_set):
                    entry = builder.extract_element(value, _INT32(lane))
                    builder.store(entry, builder.gep(start, [_INT32(lane)]))


def _ends(builder: Any, start: Any, gap: Any, count: int) -> list[Any]:
    kind = ir.VectorType(_DOUBLE, count)
    return [_pointer(builder, start, offset, kind) for offset in (_INT(0), gap)]


def _shuffled(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    order = ir.Constant(ir.VectorType(_INT32, len(lanes)), list(lanes))
    return builder.shuffle_vector(first, second, order)


@_intrinsic
def load_ends(_: Any, address: Any, gap: Any, count: Any) -> Any:
    """A vector whose halves are `count` doubles at `address` and as many `gap` bytes on. The two
    may overlap, so they cover any run of `count` to twice as many doubles without a mask."""
    width, half = count.literal_value, LANES // 2

    def build(builder: Any, start: Any, distance: Any, _: Any) -> list[Any]:
        parts = [builder.load(end, align=WORD) for end in _ends(builder, start, distance, width)]
        lanes = [lane // half * width + lane % width for lane in range(LANES)]
        return [_shuffled(builder, parts[0], parts[1], lanes)]

    return _emit(_Pack(1), (address, gap, count), build)


@_intrinsic
def store_ends(_: Any, address: Any, gap: Any, count: Any, pack: Any) -> Any:
    width = count.literal_value

    def build(builder: Any, start: Any, distance: Any, _: Any, values: Any) -> None:
        (vector,) = _items(builder, values)
        for first, end in zip((0, LANES // 2), _ends(builder, start, distance, width), strict=True):
            part = _shuffled(builder, vector, vector, range(first, first + width))
            builder.store(part, end, align=WORD)

    return _emit(types.void, (address, gap, count, pack), build)


@_intrinsic
def trailing_zeros(_: Any, bits: Any) -> Any:
    return _emit(types.int64, (bits,), lambda b, value: b.cttz(value, ir.IntType(1)(0)))


@_intrinsic
def broadcast(_: Any, address: Any, offsets: Any) -> Any:
    """One vector for each offset, filled with the double found there."""
    return _emit(
        _Pack(len(offsets)),
        (address, offsets),
        lambda b, a, o: [_splat(b, b.load(_pointer(b, a, at, _DOUBLE))) for at in _items(b, o)],
    )


def _fma(builder: Any, *values: Any) -> Any:
    return _call(builder, f"llvm.fmuladd.{_SUFFIX}", _VECTOR, *values)


def _larger_magnitude(builder: Any, largest: Any, value: Any) -> Any:
    magnitude = _call(builder, f"llvm.fabs.{_SUFFIX}", _VECTOR, value)
    # LLVM's own maximum is not available on x86 in older versions.
    wins = builder.fcmp_ordered(">", magnitude, largest)
    wins = builder.or_(wins, builder.fcmp_unordered("uno", value, value))
    return builder.select(wins, magnitude, largest)


def _lanewise(operation: Intrinsic, *operands: Any) -> Any:
    count = max(getattr(operand, "count", 1) for operand in operands)

    def build(builder: Any, *values: Any) -> list[Any]:
        columns = [_items(builder, value, count) for value in values]
        return [operation(builder, *vectors) for vectors in zip(*columns, strict=True)]

    return _emit(_Pack(count), operands, build)


@_intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    return _lanewise(ir.IRBuilder.fadd, a, b)


@_intrinsic
def subtract(_: Any, a: Any, b: Any) -> Any:
    return _lanewise(ir.IRBuilder.fsub, a, b)


@_intrinsic
def multiply(_: Any, a: Any, b: Any) -> Any:
    return _lanewise(ir.IRBuilder.fmul, a, b)


@_intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    return _lanewise(_fma, a, b, c)


@_intrinsic
def larger_magnitude(_: Any, largest: Any, value: Any) -> Any:
    """max(largest, |value|), which is NaN if either is."""
    return _lanewise(_larger_magnitude, largest, value)


@_intrinsic
def outer_product(_: Any, rows: Any, columns: Any) -> Any:
    return _emit(
        _Pack(rows.count * columns.count),
        (rows, columns),
        lambda b, r, c: [b.fmul(i, j) for i in _items(b, r) for j in _items(b, c)],
    )


@_intrinsic
def add_outer_product(_: Any, total: Any, rows: Any, columns: Any) -> Any:
    def build(builder: Any, sums: Any, left: Any, right: Any) -> list[Any]:
        pairs = [(r, c) for r in _items(builder, left) for c in _items(builder, right)]
        return [_fma(builder, *p, s) for p, s in zip(pairs, _items(builder, sums), strict=True)]

    return _emit(total, (total, rows, columns), build)


@_intrinsic
def joined(_: Any, a: Any, b: Any) -> Any:
    return _emit(_Pack(a.count + b.count), (a, b), lambda i, x, y: _items(i, x) + _items(i, y))


@_intrinsic
def any_nonzero(_: Any, pack: Any) -> Any:
    def build(builder: Any, values: Any) -> Any:
        (vector,) = _items(builder, values)
        bits = builder.bitcast(builder.fcmp_unordered("!=", vector, _ZERO), ir.IntType(LANES))
        return builder.zext(bits, _INT)

    return _emit(types.int64, (pack,), build)
