"""A vector of ``LANES`` float32 values for numba, with the operations that the kernels need.

Everything here emits LLVM's generic vector instructions, which it lowers to AVX-512, AVX2, SSE or NEON alike. Lanes are
independent, so the width changes speed and not results. Operations named ``int_*`` read the same bits as int32 and
wrap around. A number in place of a vector is broadcast.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

_features = getattr(numba.config, "CPU_FEATURES", None)
LANES = 16 if "+avx512f" in (get_host_cpu_features() if _features is None else _features) else 8
INT_EXP2_BIAS = 127 - 3.6799299  # float32's own, less the logarithm of the factor that makes a polynomial monic

Vec = Any  # for annotations: the type exists only inside compiled code
Floats = NDArray[np.floating[Any]]  # always float32
Ints = NDArray[np.intp]

_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(_INT, LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_end_type: Any) -> None:
        super().__init__(manager, front_end_type, _FLOATS)


def round_up(count: int, vectors: int = 1) -> int:
    """The next multiple of so many vectors, in elements."""
    return count + -count % (vectors * LANES)


def aligned(count: int, *, zeroed: bool = True) -> Floats:
    """Zeros, or else whatever was there, that start on a cache line."""
    raw = (np.zeros if zeroed else np.empty)(count + 16, np.float32)
    skip = -raw.ctypes.data % 64 // 4
    return raw[skip : skip + count]


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(_INTS, lanes))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _vector:
        return value
    first = builder.insert_element(_FLOATS(None), context.cast(builder, value, kind, types.float32), _INT(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _operation(emit: Callable[..., Any], result: Any = _vector) -> Any:
    """Turn ``emit(builder, *vectors)``, with one to three vectors, into a function that compiled code can call."""

    def typed(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, *(_as_vector(context, builder, *pair) for pair in zip(values, kinds, strict=True)))

        return result(*kinds), generate

    typers = (lambda _, a: typed(a), lambda _, a, b: typed(a, b), lambda _, a, b, c: typed(a, b, c))
    return intrinsic(typers[emit.__code__.co_argcount - 2])


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    # Loops with explicit vectors are laid out by hand. Unrolling them further only costs registers and compile time.
    builder.function.attributes.add("optsize")
    if "alwaysinline" not in builder.function.attributes:  # merged into a large function, they reload their constants
        builder.function.attributes.add("noinline")
    view = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(LANES - 1))):
            cgutils.do_boundscheck(context, builder, end, view.nitems)
    return builder.bitcast(builder.gep(view.data, [index]), _FLOATS.as_pointer())


def _is_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *values), align=4)

    return (_vector(array, types.intp), generate) if _is_floats(array) else None


@intrinsic
def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, array, values[0], values[1])
        builder.store(_as_vector(context, builder, values[2], value), pointer, align=4)

    return (types.none(array, types.intp, value), generate) if _is_floats(array) else None


load = cast("Callable[[Floats, Any], Vec]", _load)
store = cast("Callable[[Floats, Any, Vec], None]", _store)


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32"), [a, b, c])


def _sqrt(builder: Any, a: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32"), [a])


def _on_bits(builder: Any, name: str, a: Any, b: Any) -> Any:
    b = _INTS([b] * LANES) if isinstance(b, int) else builder.bitcast(b, _INTS)
    return builder.bitcast(getattr(builder, name)(builder.bitcast(a, _INTS), b), _FLOATS)


def _constant(value: float) -> Any:
    return _FLOATS([float(np.float32(value))] * LANES)


def _polynomial(builder: Any, x: Any, coefficients: tuple[float, ...]) -> Any:
    value = _constant(coefficients[0])
    for coefficient in coefficients[1:]:
        value = _fma(builder, value, x, _constant(coefficient))
    return value


def _exp2(builder: Any, x: Any) -> Any:
    """2^x for x in -126..127, to a relative 4e-6, and exactly 1 at 0."""
    magic = _constant(1.5 * 2**23)  # adding it leaves round(x) in the low bits
    shifted = builder.fadd(x, magic)
    rest = builder.fsub(x, builder.fsub(shifted, magic))
    power = _polynomial(builder, rest, (0.009582853, 0.055906425, 0.24024099, 0.69312419, 1.0))
    return _on_bits(builder, "add", power, _on_bits(builder, "shl", shifted, 23))


def _to_float(builder: Any, a: Any) -> Any:
    return builder.sitofp(builder.bitcast(a, _INTS), _FLOATS)


def _log2(builder: Any, x: Any) -> Any:
    """log2(x) for normal positive x, to 1e-7: the exponent, plus the atanh series of a mantissa around 1."""
    exponent = _on_bits(builder, "ashr", _on_bits(builder, "sub", x, _constant(0.5**0.5)), 23)
    mantissa = _on_bits(builder, "sub", x, _on_bits(builder, "shl", exponent, 23))
    t = builder.fdiv(builder.fsub(mantissa, _constant(1)), builder.fadd(mantissa, _constant(1)))
    series = _polynomial(builder, builder.fmul(t, t), tuple(2 / np.log(2) / k for k in (7, 5, 3, 1)))
    return _fma(builder, series, t, _to_float(builder, exponent))


def _int_cumulate(builder: Any, a: Any) -> Any:
    """Inclusive prefix sums across the lanes. With eight, the first steps stay inside each half, as AVX2 likes."""
    zero, run = _constant(0), 4 if LANES == 8 else LANES
    for step in (1, 2, 4, 8)[: run.bit_length() - 1]:
        moved = _shuffle(
            builder, zero, a, [LANES + i - step if i % run >= step else i + run - step for i in range(LANES)]
        )
        a = _on_bits(builder, "add", a, moved)
    if run < LANES:
        a = _on_bits(builder, "add", a, _shuffle(builder, a, zero, [3 if i >= 4 else LANES + i for i in range(LANES)]))
    return a


def _int_exp2(builder: Any, x: Any, low: Any, high: Any) -> Any:
    """2^(x / 2^15 - INT_EXP2_BIAS) for a clamped integer x, to a relative 8e-5. Shifted, x is a float's own bits."""
    x, low, high = (builder.bitcast(value, _INTS) for value in (x, low, high))
    x = builder.select(builder.icmp_signed("<", x, high), x, high)
    bits = _on_bits(builder, "shl", builder.select(builder.icmp_signed(">", x, low), x, low), 8)
    mantissa = _on_bits(builder, "or_", _on_bits(builder, "and_", bits, 2**23 - 1), _constant(1))
    power = _polynomial(builder, mantissa, (1.0, -0.1026004, 6.12333916, 5.79479971))
    return builder.fmul(power, _on_bits(builder, "and_", bits, 255 << 23))


def _total(builder: Any, a: Any) -> Any:
    step = LANES // 2
    while step:
        a = builder.fadd(a, _shuffle(builder, a, a, [i ^ step for i in range(LANES)]))
        step //= 2
    return builder.extract_element(a, _INT(0))


splat = _operation(lambda builder, a: a)
fma = _operation(_fma)  # a * b + c
minimum = _operation(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _operation(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
# c where a > b, and 0 elsewhere
where_above = _operation(lambda builder, a, b, c: builder.select(builder.fcmp_ordered(">", a, b), c, _constant(0)))
sqrt = _operation(_sqrt)
exp2 = _operation(_exp2)
log2 = _operation(_log2)
total = _operation(_total, types.float32)
last_lane = _operation(lambda builder, a: _shuffle(builder, a, a, [LANES - 1] * LANES))
int_add = _operation(lambda builder, a, b: _on_bits(builder, "add", a, b))
int_subtract = _operation(lambda builder, a, b: _on_bits(builder, "sub", a, b))
int_and = _operation(lambda builder, a, b: _on_bits(builder, "and_", a, b))
int_cumulate = _operation(_int_cumulate)
int_exp2 = _operation(_int_exp2)
int_from_float = _operation(lambda builder, a: builder.bitcast(builder.fptosi(a, _INTS), _FLOATS))
int_to_float = _operation(_to_float)
# (previous, current) -> what stands four lanes earlier in the row that the two vectors are part of
four_back = _operation(lambda builder, a, b: _shuffle(builder, a, b, list(range(LANES - 4, 2 * LANES - 4))))


def _define(symbols: tuple[Any, ...], instruction: str) -> None:
    """Typed and emitted directly, since numba would compile an overload for each pair of types."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = (_as_vector(context, builder, *pair) for pair in zip(values, signature.args, strict=True))
        return getattr(builder, instruction)(*vectors)

    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda a, b: _vector if _vector in (a, b) else None)
        for kinds in ((_vector, _vector), (_vector, types.Number), (types.Number, _vector)):
            lower_builtin(symbol, *kinds)(generate)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")
