"""Records arithmetic on symbols as a flat list of operations."""

from __future__ import annotations

import enum
from collections.abc import Callable
from typing import Any

import numpy as np


class UntraceableError(Exception):
    pass


# tape.cpp has the same list. `total` is the addition that sums f, which native FP16 does in FP32.
Op = enum.IntEnum(
    "Op",
    "add subtract multiply divide power arctan2 total negative absolute sign sqrt exp log log10 "
    "sin cos tan arcsin arccos arctan sinh cosh tanh",
    start=0,
)


class Recorder:
    """Equal constants and repeated operations are recorded once."""

    def __init__(self, n: int, max_operations: int) -> None:
        self.max_operations = max_operations
        self.variables = [Symbol(self) for _ in range(n)]
        self.constants: dict[float, Symbol] = {}
        self.operations: dict[tuple[int, int, int], tuple[Op, Symbol, Symbol, Symbol]] = {}

    def symbol(self, value: Any) -> Symbol:
        if isinstance(value, Symbol):
            return value
        return self.constants.setdefault(float(value), Symbol(self))

    def apply(self, op: Op, left: Any, right: Any) -> Any:
        if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
            return np.frompyfunc(lambda a, b: self.apply(op, a, b), 2, 1)(left, right)
        if (simpler := _simplify(op, left, right)) is not None:
            return simpler
        a, b = self.symbol(left), self.symbol(right)
        if len(self.operations) >= self.max_operations:
            raise UntraceableError(f"over {self.max_operations} operations")
        return self.operations.setdefault((op, id(a), id(b)), (op, a, b, Symbol(self)))[3]

    def compile(self, outputs: list[Any]) -> dict[str, Any]:
        """Numbers the variables, then the constants, then the operations that the outputs need."""
        wanted = [self.symbol(output) for output in outputs]
        needed = {id(symbol) for symbol in wanted}
        kept = []
        for operation in reversed(self.operations.values()):
            if id(operation[3]) in needed:
                needed.update((id(operation[1]), id(operation[2])))
                kept.append(operation)
        kept.reverse()
        order = [*self.variables, *self.constants.values(), *(operation[3] for operation in kept)]
        slot = {id(symbol): index for index, symbol in enumerate(order)}
        return {
            "constants": np.array(list(self.constants), dtype=np.float64),
            "operations": np.array([(op, slot[id(a)], slot[id(b)]) for op, a, b, _ in kept], dtype=np.int32),
            "outputs": np.array([slot[id(symbol)] for symbol in wanted], dtype=np.int32),
        }


def _simplify(op: Op, left: Any, right: Any) -> Any:
    def equals(value: Any, number: float) -> bool:
        return not isinstance(value, Symbol) and value == number

    if op == Op.multiply and (equals(left, 0) or equals(right, 0)):
        return 0.0
    if (op == Op.add and equals(left, 0)) or (op == Op.multiply and equals(left, 1)):
        return right
    if equals(right, 0) and op in (Op.add, Op.subtract):
        return left
    if equals(right, 1) and op in (Op.multiply, Op.divide, Op.power):
        return left
    return left * left if op == Op.power and equals(right, 2) else None


def _binary(op: Op, swapped: bool = False) -> Callable[[Symbol, Any], Any]:
    return lambda a, b: a.recorder.apply(op, b, a) if swapped else a.recorder.apply(op, a, b)


def _branch(*_: Any) -> bool:
    raise UntraceableError("it branches on x")


class Symbol:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder

    def call(self, op: Op) -> Any:
        return self.recorder.apply(op, self, self)

    __add__, __radd__ = _binary(Op.add), _binary(Op.add, True)
    __sub__, __rsub__ = _binary(Op.subtract), _binary(Op.subtract, True)
    __mul__, __rmul__ = _binary(Op.multiply), _binary(Op.multiply, True)
    __truediv__, __rtruediv__ = _binary(Op.divide), _binary(Op.divide, True)
    __pow__, __rpow__ = _binary(Op.power), _binary(Op.power, True)
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __bool__ = _branch

    def __pos__(self) -> Symbol:
        return self

    def __neg__(self) -> Any:
        return self.call(Op.negative)

    def __abs__(self) -> Any:
        return self.call(Op.absolute)


class SymbolicNumpy:
    """Stands in for the numpy module in code that is being traced."""

    @staticmethod
    def zeros(shape: Any) -> Any:
        return np.full(shape, 0.0, dtype=object)

    def __getattr__(self, name: str) -> Any:
        function = getattr(np, name)
        if name not in Op.__members__:
            return function

        def traced(*arguments: Any) -> Any:
            symbols = [each for each in arguments if isinstance(each, Symbol)]
            if not symbols:
                return function(*arguments)
            return symbols[0].recorder.apply(Op[name], arguments[0], arguments[-1])

        return traced
