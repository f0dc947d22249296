"""What compiled code needs that cannot be written in Python: a few of LLVM's own operations."""

from typing import Any

from llvmlite import ir

from nfsim.engine.runtime.deferred import deferred_module, intrinsic
from nfsim.engine.runtime.pointers import CHECK_BOUNDS, element_address

cgutils, types = deferred_module("numba.core.cgutils"), deferred_module("numba.core.types")
numba_types = deferred_module("nfsim.engine.runtime.numba_types")

_DOUBLE, _WORD = ir.DoubleType(), ir.IntType(64)
_BYTES = ir.IntType(8).as_pointer()


@intrinsic
def call(typing: Any, function: Any, record: Any) -> Any:
    """Calls the C function at an address on a record, or on a record's address."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        as_pointer = builder.inttoptr if isinstance(record, types.Integer) else builder.bitcast
        kind = ir.FunctionType(ir.VoidType(), [_BYTES])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [as_pointer(args[1], _BYTES)])

    return types.void(types.int64, record), generate


@intrinsic
def floor(typing: Any, value: Any) -> Any:
    """As a float, so that its loop vectorises and NaN stays NaN."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic("llvm.floor", [_DOUBLE]), args)

    return types.float64(types.float64), generate


@intrinsic
def hypot(typing: Any, a: Any, b: Any) -> Any:
    """The C library's, as NumPy's is. On Windows numba calls an older one, whose last digit can differ."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE, _DOUBLE])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "hypot"), args)

    return types.float64(types.float64, types.float64), generate


@intrinsic
def power_of_two(typing: Any, exponent: Any) -> Any:
    """For a whole exponent in [-1022, 1023]: adding 2^52 + 1023 leaves its biased form in the low bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        low = builder.bitcast(builder.fadd(args[0], _DOUBLE(2.0**52 + 1023)), _WORD)
        return builder.bitcast(builder.shl(low, _WORD(52)), _DOUBLE)

    return types.float64(types.float64), generate


@intrinsic
def bits_of(typing: Any, value: Any) -> Any:
    """The float's bits, as an integer."""
    return types.int64(types.float64), lambda context, builder, signature, args: builder.bitcast(
        args[0], _WORD
    )


@intrinsic
def float_of(typing: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda context, builder, signature, args: builder.bitcast(
        args[0], _DOUBLE
    )


@intrinsic
def trailing_zeros(typing: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return bits(bits), generate


@intrinsic
def atomic_load(typing: Any, pointer: Any, index: Any) -> Any:
    """`pointer[index]`. What the thread that stored it wrote before that can then be read too."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(element_address(context, builder, pointer, *args), "acquire", 8)

    return types.int64(pointer, types.int64), generate


@intrinsic
def atomic_store(typing: Any, pointer: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store_atomic(args[2], element_address(context, builder, pointer, *args[:2]), "release", 8)

    return types.void(pointer, types.int64, types.int64), generate


# Eight numbers as one value, for the few loops that the compiler does not vectorise well by itself. These
# are LLVM's own vectors, so they compile to whatever width the processor has.

LANES = 8


def _repeated(builder: Any, value: Any, count: int) -> Any:
    index = ir.IntType(32)
    first = builder.insert_element(ir.Constant(ir.VectorType(_DOUBLE, count), ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, count), None))


def _vector_at(context: Any, builder: Any, kind: Any, pointer: Any, index: Any, count: int = LANES) -> Any:
    address = element_address(context, builder, kind, pointer, index, count)
    return builder.bitcast(address, ir.VectorType(_DOUBLE, count).as_pointer())


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """The number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeated(builder, args[0], LANES)

    return numba_types.lanes(types.float64), generate


@intrinsic
def load(typing: Any, pointer: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_vector_at(context, builder, pointer, *args), align=8)

    return numba_types.lanes(pointer, types.int64), generate


@intrinsic
def store(typing: Any, pointer: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _vector_at(context, builder, pointer, *args[:2]), align=8)

    return types.void(pointer, types.int64, numba_types.lanes), generate


@intrinsic
def prefetch(typing: Any, pointer: Any, index: Any) -> Any:
    """Asks for the cache line of `pointer[index]`. It is only a hint, and may lie beyond the array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if CHECK_BOUNDS:
            return
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, flag, flag, flag])
        place = builder.bitcast(builder.gep(args[0], [args[1]]), _BYTES)
        for_reading, into_every_cache, as_data = flag(0), flag(3), flag(1)
        function = builder.module.declare_intrinsic("llvm.prefetch", [_BYTES], kind)
        builder.call(function, [place, for_reading, into_every_cache, as_data])

    return types.void(pointer, types.int64), generate


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, of as many lanes each."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type] * 3)
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{a.count}f64"), args
        )

    return a(a, a, a), generate


@intrinsic
def load_shifted(typing: Any, pointer: Any, index: Any) -> Any:
    """What `load` gives at `index` and at the next three, from one load of `LANES` + 4 numbers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = builder.load(_vector_at(context, builder, pointer, args[0], args[1], LANES + 4), align=8)
        picks = [ir.VectorType(ir.IntType(32), LANES)(list(range(k, k + LANES))) for k in range(4)]
        shifted = [builder.shuffle_vector(wide, wide, pick) for pick in picks]
        return context.make_tuple(builder, signature.return_type, shifted)

    return types.UniTuple(numba_types.lanes, 4)(pointer, types.int64), generate


@intrinsic
def four_zeros(typing: Any) -> Any:
    return numba_types.four(), lambda context, builder, signature, args: ir.VectorType(_DOUBLE, 4)(None)


@intrinsic
def load_four(typing: Any, pointer: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_vector_at(context, builder, pointer, args[0], args[1], 4), align=8)

    return numba_types.four(pointer, types.int64), generate


@intrinsic
def sum_of_four(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, c, d = (builder.extract_element(args[0], _WORD(k)) for k in range(4))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(numba_types.four), generate


#: The points that `which_above` and `compare_many` take at once.
COMPARED = 32


def _compare(
    context: Any, builder: Any, kind: Any, field: Any, factor: Any, level: Any
) -> tuple[list[Any], Any]:
    """The answers, four to a vector, and as bits. Wider vectors of answers are slow without AVX-512."""
    factors, levels = (_repeated(builder, number, 4) for number in (factor, level))
    answers, bits = [], _WORD(0)
    for first in range(0, COMPARED, 4):
        values = builder.load(_vector_at(context, builder, kind, field, _WORD(first), 4), align=8)
        answers.append(builder.fcmp_ordered(">=", builder.fmul(values, factors), levels))
        own = builder.zext(builder.bitcast(answers[-1], ir.IntType(4)), _WORD)
        bits = builder.or_(bits, builder.shl(own, _WORD(first)))
    return answers, bits


@intrinsic
def which_above(typing: Any, field: Any, factor: Any, level: Any) -> Any:
    """Whether `factor * field >= level` at `COMPARED` points, as bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _compare(context, builder, field, *args)[1]

    return types.int64(field, types.float64, types.float64), generate


@intrinsic
def compare_many(typing: Any, field: Any, factor: Any, level: Any, target: Any) -> Any:
    """The same, and it stores each answer as 1 or 0."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        answers, bits = _compare(context, builder, field, *args[:3])
        ones, zeros = (_repeated(builder, _DOUBLE(number), 4) for number in (1.0, 0.0))
        for k, four in enumerate(answers):
            place = _vector_at(context, builder, target, args[3], _WORD(4 * k), 4)
            builder.store(builder.select(four, ones, zeros), place, align=8)
        return bits

    return types.int64(field, types.float64, types.float64, target), generate
