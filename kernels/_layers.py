"""Layers of small networks, as intrinsics.

Written as wide vectors, their sums stay in registers, which Numba's own loops do not manage. The
order of the sums is fixed, so a result does not depend on the processor's vector width. All arrays
are contiguous, and hold float32 or, for indices, int32.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_LANES = 64  # as many sums as leave registers for the terms
_INT, _MASK = ir.IntType(32), ir.IntType(_LANES)


class _Vectors:
    """Emits operations on `lanes` floats at once."""

    def __init__(self, builder: Any, lanes: int) -> None:
        self._builder, self._lanes = builder, lanes
        self.kind = ir.VectorType(ir.FloatType(), lanes)
        self._zeros = ir.Constant(self.kind, None)

    def _pointer(self, array: Any, start: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(array.data, [start]), self.kind.as_pointer())

    def load(self, array: Any, start: Any) -> Any:
        return self._builder.load(self._pointer(array, start), align=4)

    def store(self, values: Any, array: Any, start: Any, rectified: bool) -> None:
        if rectified:
            values = self._builder.select(self.positive(values), values, self._zeros)
        self._builder.store(values, self._pointer(array, start), align=4)

    def positive(self, values: Any) -> Any:
        return self._builder.fcmp_ordered(">", values, self._zeros)

    def add_multiple(self, sums: Any, factor: Any, values: Any) -> Any:
        builder = self._builder
        multiply_add = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(self.kind, [self.kind] * 3),
            f"llvm.fmuladd.v{self._lanes}f32",
        )
        first_lane = ir.Constant(ir.VectorType(_INT, self._lanes), None)
        factors = builder.insert_element(self._zeros, factor, _INT(0))
        factors = builder.shuffle_vector(factors, self._zeros, first_lane)
        return builder.call(multiply_add, [factors, values, sums])


def _arrays(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    pairs = zip(signature.args, arguments, strict=True)
    return [context.make_array(kind)(context, builder, argument) for kind, argument in pairs]


def sparse_layer(inputs: range, width: int, *, rectified: bool) -> Callable[..., None]:
    """`layer(weights, index, value, base, out)`: out = base + Σ value[k] * weights[index[k]].

    The sum is over the `k` in `inputs`. `out` may be `base`.
    """

    def generate(context: Any, builder: Any, *call: Any) -> None:
        weights, index, value, base, out = _arrays(context, builder, *call)
        vectors = _Vectors(builder, min(width, _LANES))
        for column in map(_INT, range(0, width, _LANES)):
            sums = vectors.load(base, column)
            for k in map(_INT, inputs):
                row, factor = (builder.load(builder.gep(each.data, [k])) for each in (index, value))
                start = builder.add(builder.mul(row, _INT(width)), column)
                sums = vectors.add_multiple(sums, factor, vectors.load(weights, start))
            vectors.store(sums, out, column, rectified)

    def typed(_: Any, weights: Any, index: Any, value: Any, base: Any, out: Any) -> Any:
        return types.void(weights, index, value, base, out), generate

    layer: Callable[..., None] = intrinsic(typed)
    return layer


def dense_layer(inputs: int, width: int, *, rectified: bool) -> Callable[..., None]:
    """`layer(weights, value, out)`: out = weights[-1] + Σ value[k] * weights[k].

    `value` is a multiple of 64 rectified units. Most are 0, so only the others are visited.
    """

    def generate(context: Any, builder: Any, *call: Any) -> None:
        weights, value, out = _arrays(context, builder, *call)
        units, vectors = _Vectors(builder, _LANES), _Vectors(builder, width)
        sums = cgutils.alloca_once_value(builder, vectors.load(weights, _INT(inputs * width)))
        for first in map(_INT, range(0, inputs, _LANES)):
            active = builder.bitcast(units.positive(units.load(value, first)), _MASK)
            pending = cgutils.alloca_once_value(builder, active)
            test, body, done = (builder.append_basic_block() for _ in range(3))
            builder.branch(test)
            builder.position_at_end(test)
            bits = builder.load(pending)
            builder.cbranch(builder.icmp_unsigned("!=", bits, _MASK(0)), body, done)
            builder.position_at_end(body)
            k = builder.add(builder.trunc(builder.cttz(bits, cgutils.true_bit), _INT), first)
            factor = builder.load(builder.gep(value.data, [k]))
            row = vectors.load(weights, builder.mul(k, _INT(width)))
            builder.store(vectors.add_multiple(builder.load(sums), factor, row), sums)
            builder.store(builder.and_(bits, builder.sub(bits, _MASK(1))), pending)
            builder.branch(test)
            builder.position_at_end(done)
        vectors.store(builder.load(sums), out, _INT(0), rectified)

    def typed(_: Any, weights: Any, value: Any, out: Any) -> Any:
        return types.void(weights, value, out), generate

    layer: Callable[..., None] = intrinsic(typed)
    return layer
