"""Teaches numba the types of compiled code: records, pointers that carry their bounds, and vectors.

Importing this imports numba, so it is left until something must be compiled.
"""

import operator
from functools import cache
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
    signature,
)
from numba.extending import models, register_model

from nfsim.engine.runtime.c_types import CType, PointerTo, Structure
from nfsim.engine.runtime.intrinsics import LANES
from nfsim.engine.runtime.pointers import CHECK_BOUNDS, element_address


@cache
def numba_type(kind: CType) -> types.Type:
    if isinstance(kind, Structure):
        return _RecordType(kind)
    if isinstance(kind, PointerTo):
        element = numba_type(kind.element)
        return CheckedPointer(element) if CHECK_BOUNDS else types.CPointer(element)
    return getattr(types, kind)


class _RecordType(types.Type):
    def __init__(self, structure: Structure) -> None:
        self.members = {member.name: numba_type(member.kind) for member in structure.members}
        self.offsets = {member.name: member.offset for member in structure.members}
        self._declaration = repr(structure)
        super().__init__(structure.name)

    @property
    def key(self) -> str:
        return self._declaration


register_model(_RecordType)(models.OpaqueModel)


@infer_getattr
class _Members(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> types.Type | None:
        return record.members.get(name)


def _member(context: Any, builder: Any, record: _RecordType, base: Any, name: str) -> Any:
    place = builder.gep(base, [ir.Constant(ir.IntType(64), record.offsets[name])])
    return builder.bitcast(place, context.get_value_type(record.members[name]).as_pointer())


@lower_getattr_generic(_RecordType)
def _load(context: Any, builder: Any, record: _RecordType, base: Any, name: str) -> Any:
    return builder.load(_member(context, builder, record, base, name))


@lower_setattr_generic(_RecordType)
def _store(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    record, given = signature.args
    value = context.cast(builder, args[1], given, record.members[name])
    builder.store(value, _member(context, builder, record, args[0], name))


class CheckedPointer(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"checked {dtype}*")


@register_model(CheckedPointer)
class _CheckedPointerModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [(name, types.int64) for name in ("address", "first", "end")])


def _teach_numba_to_index_checked_pointers() -> None:
    @infer_global(operator.getitem)
    class Read(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            if isinstance(args[0], CheckedPointer):
                return signature(args[0].dtype, args[0], types.int64)
            return None

    @infer_global(operator.setitem)
    class Write(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            if isinstance(args[0], CheckedPointer):
                return signature(types.void, args[0], types.int64, args[0].dtype)
            return None

    @lower_builtin(operator.getitem, CheckedPointer, types.Integer)
    def read(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(element_address(context, builder, signature.args[0], *args))

    @lower_builtin(operator.setitem, CheckedPointer, types.Integer, types.Any)
    def write(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], element_address(context, builder, signature.args[0], *args[:2]))


if CHECK_BOUNDS:
    _teach_numba_to_index_checked_pointers()


class LanesType(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"{count} lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.count))


lanes, four = LanesType(LANES), LanesType(4)
