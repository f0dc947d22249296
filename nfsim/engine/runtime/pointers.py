"""Raw pointers in compiled code, and the mode that checks their bounds.

Compiled code never sees an array object. That keeps reference counts and bounds arithmetic out of the time
loop, and makes compilation several times faster, but nothing checks an index.

With NFSIM_CHECK_BOUNDS=1 in the environment, a pointer also carries the two ends of its array. Any access
beyond them names the function and aborts the process. Runs are then several times slower.
"""

import ctypes
import os
from typing import Any

import numpy as np
from llvmlite import ir

from nfsim.engine.runtime.deferred import deferred_module, intrinsic

cgutils, types = deferred_module("numba.core.cgutils"), deferred_module("numba.core.types")
numba_types = deferred_module("nfsim.engine.runtime.numba_types")

CHECK_BOUNDS = os.environ.get("NFSIM_CHECK_BOUNDS") == "1"
#: The 8-byte words that a pointer takes.
POINTER_WORDS = 3 if CHECK_BOUNDS else 1

_WORD = ir.IntType(64)
_BYTES = ir.IntType(8).as_pointer()


def address_of(array: np.ndarray) -> int:
    # Three times as fast as `array.ctypes.data`, and it refuses an array that is not contiguous.
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0  # type: ignore[arg-type]


def pointer_words(array: np.ndarray | None) -> tuple[int, ...]:
    """A pointer to the array's first element, as it lies in memory."""
    if array is None:
        return (0,) * POINTER_WORDS
    first = address_of(array)
    return (first, first, first + array.nbytes) if CHECK_BOUNDS else (first,)


def element_address(context: Any, builder: Any, kind: Any, pointer: Any, index: Any, count: Any = 1) -> Any:
    """For an intrinsic: the LLVM pointer to `pointer[index]`, from which `count` elements will be used."""
    if not isinstance(kind, numba_types.CheckedPointer):
        return builder.gep(pointer, [index])
    element = context.get_value_type(kind.dtype)
    size = _WORD(context.get_abi_sizeof(element))
    address, first, end = (builder.extract_value(pointer, i) for i in range(3))
    start = builder.add(address, builder.mul(index, size))
    stop = builder.add(start, builder.mul(_WORD(count) if isinstance(count, int) else count, size))
    outside = builder.or_(builder.icmp_signed("<", start, first), builder.icmp_signed(">", stop, end))
    with builder.if_then(outside, likely=False):
        text = f"out of bounds: element %lld of %lld, in {context.fndesc.qualname}\n"
        elements = (builder.sdiv(builder.sub(place, first), size) for place in (start, end))
        cgutils.printf(builder, text, *elements)
        for name, arguments in (("fflush", [_BYTES(None)]), ("abort", [])):
            function = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
            builder.call(cgutils.get_or_insert_function(builder.module, function, name), arguments)
    return builder.inttoptr(start, element.as_pointer())


@intrinsic
def ahead(typing: Any, pointer: Any, count: Any) -> Any:
    """The pointer, `count` elements further on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not isinstance(pointer, numba_types.CheckedPointer):
            return builder.gep(args[0], [args[1]])
        size = _WORD(context.get_abi_sizeof(context.get_value_type(pointer.dtype)))
        address = builder.add(builder.extract_value(args[0], 0), builder.mul(args[1], size))
        return builder.insert_value(args[0], address, 0)

    return pointer(pointer, types.int64), generate


@intrinsic
def unchecked(typing: Any, pointer: Any, count: Any) -> Any:
    """The plain C pointer, for a library that will use `count` elements from there."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return element_address(context, builder, pointer, args[0], _WORD(0), args[1])

    return types.CPointer(pointer.dtype)(pointer, types.int64), generate
