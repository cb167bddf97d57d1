"""Vector code written as if in NumPy: each value holds one number for each of several runs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partialmethod
from typing import Any

from llvmlite import ir

WIDTH = 8
DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)
FLOATS, WORDS = ir.VectorType(DOUBLE, WIDTH), ir.VectorType(INTEGER, WIDTH)


class Value:
    """Floats, unsigned words or truth values. A Python number beside one is spread over the lanes."""

    def __init__(self, lanes: Lanes, raw: Any) -> None:
        self.lanes, self.raw = lanes, raw

    def _apply(self, operation: str, other: Any, swap: bool = False) -> Value:
        operands = (self.raw, self.lanes.lift(other, self.raw.type))[:: -1 if swap else 1]
        if self.raw.type != FLOATS:
            return Value(self.lanes, getattr(self.lanes.builder, operation)(*operands))
        return Value(self.lanes, getattr(self.lanes.builder, f"f{operation}")(*operands, flags=("contract",)))

    def _compare(self, relation: str, other: Any) -> Value:
        builder = self.lanes.builder
        compare = builder.fcmp_unordered if relation == "!=" else builder.fcmp_ordered
        return Value(self.lanes, compare(relation, self.raw, self.lanes.lift(other)))

    __add__ = __radd__ = partialmethod(_apply, "add")
    __mul__ = __rmul__ = partialmethod(_apply, "mul")
    __sub__, __rsub__ = partialmethod(_apply, "sub"), partialmethod(_apply, "sub", swap=True)
    __truediv__, __rtruediv__ = partialmethod(_apply, "div"), partialmethod(_apply, "div", swap=True)
    __and__, __or__, __xor__ = (
        partialmethod(_apply, "and_"),
        partialmethod(_apply, "or_"),
        partialmethod(_apply, "xor"),
    )
    __lshift__, __rshift__ = partialmethod(_apply, "shl"), partialmethod(_apply, "lshr")
    __lt__, __le__ = partialmethod(_compare, "<"), partialmethod(_compare, "<=")
    __gt__, __ge__ = partialmethod(_compare, ">"), partialmethod(_compare, ">=")
    __eq__, __ne__ = partialmethod(_compare, "=="), partialmethod(_compare, "!=")  # type: ignore[assignment]

    def __invert__(self) -> Value:
        return self ^ 1

    def view(self, kind: Any) -> Value:
        """The same bits as another type."""
        return Value(self.lanes, self.lanes.builder.bitcast(self.raw, kind))


class Variable:
    """A value that loops may change."""

    def __init__(self, lanes: Lanes, value: Any) -> None:
        self.lanes, raw = lanes, lanes.lift(value)
        self.kind, self.slot = raw.type, lanes.slot(raw.type)
        lanes.builder.store(raw, self.slot)

    def __call__(self) -> Any:
        return Value(self.lanes, self.lanes.builder.load(self.slot))

    def set(self, value: Any, where: Any = None) -> None:
        value = value if where is None else self.lanes.where(where, value, self())
        self.lanes.builder.store(self.lanes.lift(value, self.kind), self.slot)


class Lanes:
    """One function, `kernel`, under construction."""

    def __init__(self, arguments: list[Any]) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), arguments), "kernel")
        self.arguments = function.args
        self._entry = ir.IRBuilder(function.append_basic_block())
        self.builder = ir.IRBuilder(function.append_basic_block())

    def finish(self) -> str:
        self._entry.branch(self.builder.function.blocks[1])
        self.builder.ret_void()
        return str(self.module)

    def slot(self, kind: Any) -> Any:
        return self._entry.alloca(kind)

    def lift(self, value: Any, kind: Any = FLOATS) -> Any:
        if isinstance(value, Value):
            return value.raw
        return ir.Constant(
            kind, [ir.Constant(kind.element, float(value) if kind == FLOATS else value)] * WIDTH
        )

    def float64(self, number: float) -> Any:
        return Value(self, self.lift(number))

    def where(self, mask: Value, yes: Any, no: Any) -> Any:
        kind = next((v.raw.type for v in (yes, no) if isinstance(v, Value)), FLOATS)
        return Value(self, self.builder.select(mask.raw, self.lift(yes, kind), self.lift(no, kind)))

    def maximum(self, a: Any, b: Any) -> Any:
        """Where either is NaN, the second."""
        return self.where(a > b, a, b)

    def minimum(self, a: Any, b: Any) -> Any:
        return self.where(a < b, a, b)

    def _intrinsic(self, name: str, *operands: Any) -> Any:
        full = f"llvm.{name}.v{WIDTH}f64"
        if full not in self.module.globals:
            ir.Function(self.module, ir.FunctionType(FLOATS, [FLOATS] * len(operands)), full)
        return Value(self, self.builder.call(self.module.globals[full], [*map(self.lift, operands)]))

    exp, log = partialmethod(_intrinsic, "exp"), partialmethod(_intrinsic, "log")
    sin, cos = partialmethod(_intrinsic, "sin"), partialmethod(_intrinsic, "cos")
    sqrt, power = partialmethod(_intrinsic, "sqrt"), partialmethod(_intrinsic, "pow")
    floor, ceil = partialmethod(_intrinsic, "floor"), partialmethod(_intrinsic, "ceil")
    fabs, tanh = partialmethod(_intrinsic, "fabs"), partialmethod(_intrinsic, "tanh")

    def any(self, mask: Value) -> Any:
        bits = ir.IntType(WIDTH)
        return self.builder.icmp_unsigned("!=", self.builder.bitcast(mask.raw, bits), bits(0))

    def spread(self, scalar: Any) -> Any:
        zero, empty = ir.IntType(32)(0), ir.Constant(FLOATS, None)
        first = self.builder.insert_element(empty, scalar, zero)
        return Value(
            self,
            self.builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(zero.type, WIDTH), None)),
        )

    def _address(self, array: Any, index: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(array, [index]), FLOATS.as_pointer())

    def load(self, array: Any, index: Any) -> Any:
        return Value(self, self.builder.load(self._address(array, index), align=8))

    def store(self, value: Any, array: Any, index: Any) -> None:
        self.builder.store(self.lift(value), self._address(array, index), align=8)

    @contextmanager
    def loop(self) -> Iterator[Callable[[Any], None]]:
        """Repeat the body. It is given a function that leaves the loop unless its argument is true."""
        builder = self.builder
        top, end = builder.append_basic_block(), builder.append_basic_block()

        def only_while(condition: Any) -> None:
            builder.cbranch(condition, rest := builder.append_basic_block(), end)
            builder.position_at_end(rest)

        builder.branch(top)
        builder.position_at_end(top)
        yield only_while
        builder.branch(top)
        builder.position_at_end(end)

    @contextmanager
    def count(self, stop: Any, step: int = 1) -> Iterator[Any]:
        builder, slot = self.builder, self.slot(INTEGER)
        builder.store(INTEGER(0), slot)
        with self.loop() as only_while:
            only_while(builder.icmp_signed("<", index := builder.load(slot), stop))
            yield index
            builder.store(builder.add(index, INTEGER(step)), slot)
