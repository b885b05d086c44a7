"""`Code`: writes one kernel, as loops around the symbols that users' functions give.

A kernel is the C function `kernel(arguments, start, stop, scratch)`. It handles the items from
`start` to `stop`, each a vector of `lanes` independent lanes. Sizes, tables and every number in
a user's function arrive through `arguments`, so the code depends on none of them.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from llvmlite import ir

from sbpfdec.operators.kernels.codegen import symbols
from sbpfdec.operators.kernels.codegen.lowering import DOUBLE, INT, INT32, lowered, multiply_add
from sbpfdec.operators.kernels.codegen.symbols import Symbol, Symbols

ENTRY_POINT = "kernel"
CONSTANTS = "constants"  # the argument that holds the numbers found in traced functions


class Integer:
    """An integer of the running kernel."""

    def __init__(self, builder: Any, value: Any) -> None:
        self._builder, self.value = builder, value

    def __add__(self, other: "Index") -> "Integer":
        return Integer(self._builder, self._builder.add(self.value, _raw(other)))

    def __sub__(self, other: "Index") -> "Integer":
        return Integer(self._builder, self._builder.sub(self.value, _raw(other)))

    def __mul__(self, other: "Index") -> "Integer":
        return Integer(self._builder, self._builder.mul(self.value, _raw(other)))

    def __and__(self, other: "Index") -> "Integer":
        return Integer(self._builder, self._builder.and_(self.value, _raw(other)))

    def __ge__(self, other: "Index") -> "Integer":
        """1 or 0."""
        holds = self._builder.icmp_signed(">=", self.value, _raw(other))
        return Integer(self._builder, self._builder.zext(holds, INT))

    __radd__, __rmul__ = __add__, __mul__


Index = Integer | int


def _raw(index: Index) -> Any:
    return index.value if isinstance(index, Integer) else INT(index)


class Integers:
    """A table of int64."""

    def __init__(self, builder: Any, pointer: Any) -> None:
        self._builder, self._pointer = builder, pointer

    def __add__(self, offset: Index) -> "Integers":
        return Integers(self._builder, self._builder.gep(self._pointer, [_raw(offset)]))

    def __getitem__(self, index: Index) -> Integer:
        entry = self._builder.gep(self._pointer, [_raw(index)])
        return Integer(self._builder, self._builder.load(entry))


class Reals:
    """An address of doubles. Offsets and strides count doubles."""

    def __init__(self, code: "Code", pointer: Any) -> None:
        self._code, self._builder, self.pointer = code, code.builder, pointer

    def __add__(self, offset: Index) -> "Reals":
        if isinstance(offset, int) and not offset:
            return self
        return Reals(self._code, self._builder.gep(self.pointer, [_raw(offset)]))

    def __getitem__(self, index: Index) -> Symbol:
        """One double, in every lane."""
        return self._code.leaf(self._code.filled(self._builder.load((self + index).pointer)))

    def load(self, count: int, stride: Index | None = None) -> Symbols:
        """`count` vectors, which by default lie side by side."""
        values = [self._builder.load(place, align=8) for place in self._vectors(count, stride)]
        return symbols.array([self._code.leaf(value) for value in values])

    def store(self, values: Iterable[Any], stride: Index | None = None) -> None:
        computed = self._code.computed(values)
        for value, place in zip(computed, self._vectors(len(computed), stride), strict=True):
            self._builder.store(value, place, align=8)

    def copy_one(self, source: "Reals") -> None:
        """Write the single double at `source` here."""
        self._builder.store(self._builder.load(source.pointer), self.pointer)

    def unless(self, flag: Integer, other: "Reals") -> "Reals":
        """This address if the flag is 0, and else the other."""
        is_set = self._builder.icmp_signed("!=", flag.value, INT(0))
        return Reals(self._code, self._builder.select(is_set, other.pointer, self.pointer))

    def _vectors(self, count: int, stride: Index | None) -> list[Any]:
        step, kind = self._code.lanes if stride is None else stride, self._code.vector.as_pointer()
        return [self._builder.bitcast((self + step * i).pointer, kind) for i in range(count)]


class Code:
    """A kernel in the making. Arguments come into being when they are first named.

    Attributes:
        arguments: the kind of each, in the order of the table.
        constants: the values that the argument `CONSTANTS` must hold.
        scratch_needs: pairs of an integer argument and the doubles needed for each unit of it.
    """

    def __init__(self, lanes: int) -> None:
        self.lanes, self.vector = lanes, ir.VectorType(DOUBLE, lanes)
        self.arguments: dict[str, str] = {}
        self.constants: list[float] = []
        self.scratch_needs: list[tuple[str, int]] = []
        signature = ir.FunctionType(INT, [INT.as_pointer(), INT, INT, DOUBLE.as_pointer()])
        self._function = ir.Function(ir.Module(), signature, ENTRY_POINT)
        self._function.attributes.add("nounwind")
        self._table, self._start, self._stop, self._free = self._function.args
        self._prologue = ir.IRBuilder(self._function.append_basic_block())
        self._body = self._function.append_basic_block()
        self.builder = ir.IRBuilder(self._body)
        self.first_item = Integer(self.builder, self._start)
        self._loaded: dict[str, Any] = {}
        self._slots: dict[Symbol, int] = {}
        self._values: dict[Symbol, Any] = {}

    def integer(self, name: str) -> Integer:
        return Integer(self.builder, self._argument(name, "integer"))

    def real(self, name: str) -> Symbol:
        return self.leaf(self.filled(self._argument(name, "real")))

    def integers(self, name: str) -> Integers:
        return Integers(self.builder, self._argument(name, "integers"))

    def reals(self, name: str) -> Reals:
        return Reals(self, self._argument(name, "reals"))

    def scratch(self, size: str, vectors: int) -> Reals:
        """Memory of this thread, with so many vectors for each unit of the argument `size`."""
        start, doubles = self._free, vectors * self.lanes
        self.scratch_needs.append((size, doubles))
        total = self._prologue.mul(self._argument(size, "integer"), INT(doubles))
        self._free = self._prologue.gep(start, [total])
        return Reals(self, start)

    @contextlib.contextmanager
    def items(self) -> Iterator[Integer]:
        """The loop over the items that this call handles."""
        with self.loop(Integer(self.builder, self._stop), self.first_item) as item:
            yield item

    @contextlib.contextmanager
    def loop(self, stop: Index, start: Index = 0) -> Iterator[Integer]:
        """The body must run at least once."""
        with self._repeated(start, stop, []) as (index, _):
            yield index

    def fold(
        self,
        stop: Index,
        initial: Iterable[Any],
        step: Callable[[Integer, Symbols], Iterable[Any]],
        start: Index = 0,
    ) -> Symbols:
        """A loop that carries values, from `initial` through `step(index, values)`."""
        with self._repeated(start, stop, self.computed(initial)) as (index, carried):
            carried[:] = self.computed(step(index, symbols.array(list(map(self.leaf, carried)))))
        return symbols.array(list(map(self.leaf, carried)))

    @contextlib.contextmanager
    def when(self, condition: Integer | Symbol) -> Iterator[None]:
        """Runs the body if an integer is not 0, or if a condition holds in any lane."""
        if isinstance(condition, Symbol):
            flag = self.builder.bitcast(self.computed([condition])[0], ir.IntType(self.lanes))
        else:
            flag = condition.value
        with (
            self.builder.if_then(self.builder.icmp_signed("!=", flag, flag.type(0))),
            self._scope(),
        ):
            yield

    def leaf(self, value: Any) -> Symbol:
        """The symbol for a vector that has been computed."""
        result = Symbol("input")
        self._values[result] = value
        return result

    def filled(self, scalar: Any) -> Any:
        empty = ir.Constant(self.vector, ir.Undefined)
        first = self.builder.insert_element(empty, scalar, INT32(0))
        mask = ir.Constant(ir.VectorType(INT32, self.lanes), None)
        return self.builder.shuffle_vector(first, empty, mask)

    def computed(self, values: Iterable[Any]) -> list[Any]:
        """Write the instructions for these symbols, here."""
        roots = [symbols.symbol(value) for value in values]
        for node in symbols.walk(roots, self._values):
            if node.value is not None:
                self._values[node] = self._uniform(node, node.value)
            elif node.arguments:
                self._values[node] = self._lowered(node)
            else:
                raise ValueError("a traced function must not keep values from an earlier call")
        return [self._values[root] for root in roots]

    def finished(self) -> str:
        """The kernel as LLVM assembly."""
        self._prologue.branch(self._body)
        self.builder.ret(INT(0))
        return str(self._function.module)

    def _lowered(self, node: Symbol) -> Any:
        """Products are fused with sums here, not by LLVM, so that equal expressions give equal
        bits wherever they stand."""
        builder, arguments = self.builder, [self._values[one] for one in node.arguments]
        if node.operation in ("add", "subtract"):
            for position, term in enumerate(node.arguments):
                if term.operation == "multiply" and term.value is None:
                    a, b = (self._values[factor] for factor in term.arguments)
                    c = arguments[1 - position]
                    if node.operation == "subtract":
                        a, c = (builder.fneg(a), c) if position else (a, builder.fneg(c))
                    return multiply_add(builder, a, b, c)
        return lowered(builder, node.operation, arguments)

    def _uniform(self, node: Symbol, value: float) -> Any:
        zero = ir.Constant(self.vector, None)
        if node.operation == "constant" and value == 0:
            return zero
        if self._slots.setdefault(node, len(self.constants)) == len(self.constants):
            self.constants.append(value)
        loaded = self._values[self.reals(CONSTANTS)[self._slots[node]]]
        return self.builder.fcmp_ordered("!=", loaded, zero) if node.is_condition else loaded

    def _argument(self, name: str, kind: str) -> Any:
        if name not in self._loaded:
            build = self._prologue
            word = build.load(build.gep(self._table, [INT(len(self.arguments))]))
            if kind == "real":
                word = build.bitcast(word, DOUBLE)
            elif kind != "integer":
                word = build.inttoptr(word, (INT if kind == "integers" else DOUBLE).as_pointer())
            self.arguments[name], self._loaded[name] = kind, word
        return self._loaded[name]

    @contextlib.contextmanager
    def _repeated(
        self, start: Index, stop: Index, initial: Sequence[Any]
    ) -> Iterator[tuple[Integer, list[Any]]]:
        builder, before, body = self.builder, self.builder.block, self.builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        first = [_raw(start), *initial]
        index, *others = phis = [builder.phi(value.type) for value in first]
        with self._scope():
            yield Integer(builder, index), others
        following = builder.add(index, INT(1))
        for phi, entering, again in zip(phis, first, [following, *others], strict=True):
            phi.add_incoming(entering, before)
            phi.add_incoming(again, builder.block)
        after = builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", following, _raw(stop)), body, after)
        builder.position_at_end(after)

    @contextlib.contextmanager
    def _scope(self) -> Iterator[None]:
        outside = dict(self._values)
        yield
        self._values = outside
