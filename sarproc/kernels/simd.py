"""Explicit vectors for Numba, so that no kernel depends on the auto-vectoriser.

`floats` holds 16 float32. `lanes` holds 16 complex numbers as 16 real parts and then 16 imaginary parts:
a float32 array of shape (..., 32) is an array of `lanes`. LLVM maps both to the processor's registers.
Arrays given to these functions are float32 and C-contiguous, and are indexed as if flat.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16  # This many float32 fill a cache line, and the widest register of today's processors.
VECTOR = 2 * LANES  # One `lanes` holds this many floats.

_DEINTERLEAVING = (*range(0, VECTOR, 2), *range(1, VECTOR, 2))  # The real parts of complex64 come first.

_FLOAT = ir.FloatType()
_INT = ir.IntType(32)
_FLAGS = ("contract",)  # A multiplication and an addition may be fused.


class _Vector(types.Type):
    def __init__(self, name: str, width: int) -> None:
        self.width = width
        super().__init__(name)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(_FLOAT, kind.width))


_octet = _Vector("octet", 8)
_floats = _Vector("floats", LANES)
_lanes = _Vector("lanes", VECTOR)


def _shuffle(builder: Any, a: Any, b: Any, picks: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(picks)), list(picks)))


def _halves(builder: Any, value: Any) -> tuple[Any, Any]:
    n = value.type.count
    return _shuffle(builder, value, value, range(n // 2)), _shuffle(builder, value, value, range(n // 2, n))


def _spread(context: Any, builder: Any, value: Any, kind: Any, width: int) -> Any:
    """Return a real scalar or vector, repeated to `width` floats."""
    if not isinstance(kind, _Vector):
        scalar = context.cast(builder, value, kind, types.float32)
        value = builder.insert_element(ir.Constant(ir.VectorType(_FLOAT, 1), None), scalar, _INT(0))
    return _shuffle(builder, value, value, [i % value.type.count for i in range(width)])


def _parts(context: Any, builder: Any, value: Any, kind: Any) -> tuple[Any, ...]:
    """Return the real and imaginary `floats` of `lanes`, or of a complex scalar in every lane."""
    if kind == _lanes:
        return _halves(builder, value)
    number = context.make_complex(builder, kind, value)
    return tuple(_spread(context, builder, p, kind.underlying_float, 16) for p in (number.real, number.imag))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Define `vector op other`, where the other is a vector or a scalar. `lanes` multiply as complex numbers."""

    @type_callable(operation)
    def typing(context: Any) -> Any:
        return lambda a, b: a if isinstance(a, _Vector) else None

    @lower_builtin(operation, _Vector, _Vector)
    @lower_builtin(operation, _Vector, types.Number)
    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = signature.args
        if instruction == "fmul" and (right == _lanes or isinstance(right, types.Complex)):
            a, b = _halves(builder, values[0])
            c, d = _parts(context, builder, values[1], right)
            ac, bd, ad, bc = (builder.fmul(x, y, flags=_FLAGS) for x, y in ((a, c), (b, d), (a, d), (b, c)))
            real_part = builder.fsub(ac, bd, flags=_FLAGS)
            imaginary_part = builder.fadd(ad, bc, flags=_FLAGS)
            return _shuffle(builder, real_part, imaginary_part, range(VECTOR))
        other = _spread(context, builder, values[1], right, left.width)
        return getattr(builder, instruction)(values[0], other, flags=_FLAGS)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, width: int) -> Any:
    if kind.dtype != types.float32 or kind.layout != "C":
        raise TypeError(f"vectors live in C-contiguous float32 arrays, not in {kind}")
    view = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for end in (offset, builder.add(offset, offset.type(width - 1))):
            cgutils.do_boundscheck(context, builder, end, view.nitems)
    return builder.bitcast(builder.gep(view.data, [offset]), ir.VectorType(_FLOAT, width).as_pointer())


def _access(vector: _Vector, stride: int) -> tuple[Any, Any]:
    """Define `load(array, index)` and `store(array, index, value)`, with indices counted in `stride` floats."""

    def address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        offset = builder.mul(values[1], values[1].type(stride))
        return _address(context, builder, signature.args[0], values[0], offset, vector.width)

    def reader(typing: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(address(context, builder, signature, values), align=4)

        return vector(array, types.intp), generate

    def writer(typing: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            builder.store(values[2], address(context, builder, signature, values), align=4)

        return types.void(array, types.intp, vector), generate

    return intrinsic(reader), intrinsic(writer)


load, store = _access(_lanes, VECTOR)
load_from, store_from = _access(_lanes, 1)  # Offsets count floats.
load_floats, store_floats = _access(_floats, 1)
load_octet = _access(_octet, 1)[0]


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Start loading the cache line of a float. An offset outside the array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])  # Read as data, into the nearest cache.

    return types.void(array, types.intp), generate


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Repeat a real scalar as `floats`."""
    return _floats(value), lambda context, builder, _, values: _spread(context, builder, values[0], value, LANES)


def _picking(picks: Sequence[int]) -> Callable[..., Any]:
    """Return the code for these elements of the arguments, laid end to end."""
    return lambda context, builder, signature, values: _shuffle(builder, values[0], values[-1], picks)


@intrinsic
def join(typing: Any, re: Any, im: Any) -> Any:
    return _lanes(_floats, _floats), _picking(range(VECTOR))


@intrinsic
def real(typing: Any, value: Any) -> Any:
    return _floats(_lanes), _picking(range(LANES))


@intrinsic
def imag(typing: Any, value: Any) -> Any:
    return _floats(_lanes), _picking(range(LANES, VECTOR))


@intrinsic
def interleave(typing: Any, value: Any) -> Any:
    """Put `lanes` in the memory order of complex64."""
    return _lanes(_lanes), _picking([i // 2 + LANES * (i % 2) for i in range(VECTOR)])


@intrinsic
def deinterleave(typing: Any, value: Any) -> Any:
    return _lanes(_lanes), _picking(_DEINTERLEAVING)


def _of_each_float(name: str) -> Any:
    """Wrap one of LLVM's functions for `floats`."""

    def apply(typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            shape = ir.FunctionType(values[0].type, [values[0].type])
            return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v16f32"), values)

        return _floats(_floats), generate

    return intrinsic(apply)


nearest = _of_each_float("rint")  # Rounds to the nearest whole number.
floor = _of_each_float("floor")
root = _of_each_float("sqrt")


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` where a < b, and `otherwise` elsewhere, as where either is NaN. Each may be a scalar."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right, *choices = (
            _spread(context, builder, *one, LANES) for one in zip(values, signature.args, strict=True)
        )
        return builder.select(builder.fcmp_ordered("<", left, right), *choices)

    return _floats(a, b, then, otherwise), generate


@intrinsic
def load_pairs(typing: Any, array: Any, offsets: Any, first: Any, shift: Any) -> Any:
    """Load the floats at `shift` + uint32 offsets[first:first + 16], and those that follow them, as `lanes`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        listed = builder.gep(context.make_array(offsets)(context, builder, values[1]).data, [values[2]])
        pair = ir.DoubleType()  # Takes two floats in one load.
        pairs = ir.Constant(ir.VectorType(pair, LANES), None)
        for lane in range(LANES):
            offset = builder.zext(builder.load(builder.gep(listed, [_INT(lane)])), cgutils.intp_t)
            address = _address(context, builder, array, values[0], builder.add(offset, values[3]), 2)
            pairs = builder.insert_element(
                pairs, builder.load(builder.bitcast(address, pair.as_pointer()), align=4), _INT(lane)
            )
        interleaved = builder.bitcast(pairs, ir.VectorType(_FLOAT, VECTOR))
        return _shuffle(builder, interleaved, interleaved, _DEINTERLEAVING)

    return _lanes(array, offsets, types.intp, types.intp), generate


def _folded(builder: Any, value: Any, count: int) -> Any:
    """Add a vector's halves until `count` floats are left."""
    while value.type.count > count:
        value = builder.fadd(*_halves(builder, value))
    return value


@intrinsic
def total(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(_folded(builder, values[0], 1), _INT(0))

    return types.float32(value), generate


@intrinsic
def store_pair_total(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Add up a vector of I/Q pairs, and store the one pair at this offset."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1], 2)
        builder.store(_folded(builder, values[2], 2), address, align=4)

    return types.void(array, types.intp, value), generate


@intrinsic
def transpose(typing: Any, source: Any, start: Any, step: Any, target: Any, to: Any, to_step: Any) -> Any:
    """Transpose 16 by 16 floats. Rows begin at `start + i * step` and at `to + i * to_step`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def row(kind: Any, array: Any, first: Any, stride: Any, i: int) -> Any:
            offset = builder.add(first, builder.mul(stride, stride.type(i)))
            return _address(context, builder, kind, array, offset, 16)

        rows = [builder.load(row(source, values[0], values[1], values[2], i), align=4) for i in range(16)]
        # Each step swaps one bit of the row's number with one of the column's. Every processor has one instruction
        # for each of these shuffles, or none is needed; for most others AVX2 takes several.
        for bit in (1, 2, 4, 8):
            kept = [16 + column - bit if column & bit else column for column in range(16)]
            given = [16 + column if column & bit else column + bit for column in range(16)]
            for i in range(16):
                if not i & bit:
                    rows[i], rows[i + bit] = (
                        _shuffle(builder, rows[i], rows[i + bit], picks) for picks in (kept, given)
                    )
        for i in range(16):
            builder.store(rows[i], row(target, values[3], values[4], values[5], i), align=4)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate
