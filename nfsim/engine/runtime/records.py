"""Records: C structures that Python fills in, and compiled code reads and writes.

    class Decay(Record):
        values: Floats
        count: int
        #: A checkpoint keeps this field.
        total: Saved[float] = 0.0

A field is an `int`, a `float`, a `bool`, another record, a `Subroutine`, or a pointer: `Floats`, `Integers`,
`Indices`, `Pointers`, `Program` or `Programs`. In Python a pointer is an array, or None. Each value's type is
checked when it is set. Lengths cannot be, so build a record in the module of the routine that reads it.
"""

import ctypes
import struct
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    NoReturn,
    TypeVar,
    dataclass_transform,
    get_args,
    get_origin,
)

import numpy as np

from nfsim.engine.runtime.c_types import CType, Member, PointerTo, Structure
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.pointers import POINTER_WORDS, address_of, pointer_words


class AddressArray(np.ndarray):
    """An array of addresses, which keeps alive what they point to."""

    targets: Any


class LinkedProgram(AddressArray):
    """What `programs.link` returns."""


class _FloatPointers(AddressArray):
    pass


class _ProgramPointers(AddressArray):
    pass


#: From a value to the words that a structure holds for it, or to None if it is not of the field's type.
_Words = Callable[[Any], tuple[Any, ...] | None]


@dataclass(frozen=True)
class _FieldType:
    description: str
    c_type: CType
    #: As `struct` packs it.
    code: str
    words: _Words
    leads_to_records: bool = False
    #: The class of a number, which needs no check. None for a field that points to its value.
    plain: type | None = None


def _array_of(element: type) -> _Words:
    dtype: np.dtype = np.dtype(element)

    def words(value: Any) -> tuple[int, ...] | None:
        fits = value is None or (
            type(value) is np.ndarray and value.dtype == dtype and value.flags.c_contiguous
        )
        return pointer_words(value) if fits else None

    return words


def _addresses_in(holder: type[AddressArray]) -> _Words:
    return lambda value: pointer_words(value) if value is None or isinstance(value, holder) else None


def _instance_of(kind: type[Any]) -> _Words:
    return lambda value: (value.address,) if isinstance(value, kind) else None


def _number(description: str, c_type: CType, code: str, plain: type, *others: type) -> _FieldType:
    classes = (plain, *others)
    return _FieldType(
        description, c_type, code, lambda v: (v,) if isinstance(v, classes) else None, plain=plain
    )


def _pointer(description: str, element: CType, words: _Words, leads_to_records: bool = False) -> _FieldType:
    return _FieldType(description, PointerTo(element), "P" * POINTER_WORDS, words, leads_to_records)


_FLOATS = _pointer("a contiguous array of float64", "float64", _array_of(np.float64))
_PROGRAM = _pointer("a linked program", "int64", _addresses_in(LinkedProgram), True)
_NUMBERS = {
    int: _number("a whole number", "int64", "q", int, np.integer),
    bool: _number("True or False", "int64", "q", bool),
    float: _number("a number", "float64", "d", float, int, np.integer),
}

Floats = Annotated[Any, _FLOATS]
Integers = Annotated[Any, _pointer("a contiguous array of int64", "int64", _array_of(np.int64))]
#: For long lists of points, which then take half the memory.
Indices = Annotated[Any, _pointer("a contiguous array of int32", "int32", _array_of(np.int32))]
Pointers = Annotated[Any, _pointer("made by `pointers`", _FLOATS.c_type, _addresses_in(_FloatPointers))]
Program = Annotated[Any, _PROGRAM]
Programs = Annotated[
    Any, _pointer("made by `programs`", _PROGRAM.c_type, _addresses_in(_ProgramPointers), True)
]
#: A routine that another reaches through `call`, and so does not compile into itself.
Subroutine = Annotated[Any, _FieldType("a routine", "int64", "P", _instance_of(Routine))]

_T = TypeVar("_T")
#: Marks a field that carries over from one step to the next. A checkpoint keeps it, and `reset` clears it.
Saved = Annotated[_T, "saved"]


@dataclass_transform(kw_only_default=True)
class Record:
    """A C structure, declared by annotations. It keeps alive what it points to."""

    c_type: ClassVar[Structure]
    saved_fields: ClassVar[tuple[str, ...]]
    #: The fields through which other records can be reached.
    _linking_fields: ClassVar[tuple[str, ...]]
    _types: ClassVar[dict[str, _FieldType]]
    _offsets: ClassVar[dict[str, int]]
    _defaults: ClassVar[dict[str, Any]]
    _layout: ClassVar[struct.Struct]
    _storage: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        cls._types, cls._offsets, cls._defaults = {}, {}, {}
        words = 0
        for name, annotation in cls.__annotations__.items():
            cls._types[name], cls._offsets[name] = _field_type(annotation), 8 * words
            words += len(cls._types[name].code)
            if name in cls.__dict__:
                cls._defaults[name] = cls.__dict__[name]
                delattr(cls, name)
            if cls._types[name].plain:
                setattr(cls, name, _number_reader(cls._types[name], cls._offsets[name]))
        cls.saved_fields = tuple(
            name for name, kind in cls.__annotations__.items() if "saved" in get_args(kind)
        )
        cls._linking_fields = tuple(name for name, kind in cls._types.items() if kind.leads_to_records)
        cls._layout = struct.Struct("".join(kind.code for kind in cls._types.values()))
        cls._storage = ctypes.c_int64 * words
        members = tuple(Member(name, kind.c_type, cls._offsets[name]) for name, kind in cls._types.items())
        cls.c_type = Structure(f"{cls.__module__}.{cls.__name__}", members)

    def __init__(self, **values: Any) -> None:
        values = self._defaults | values
        if values.keys() != self._types.keys():
            raise TypeError(
                f"{type(self).__name__}: missing or unknown: {values.keys() ^ self._types.keys()}"
            )
        words: list[Any] = []
        held = self.__dict__
        for name, kind in self._types.items():
            value = values[name]
            if type(value) is kind.plain:  # most are, and a sweep makes records for every point
                words.append(value)
                continue
            words += kind.words(value) or self._refuse(name, value)
            if not kind.plain:
                held[name] = value
        held["_bytes"] = storage = self._storage()
        held["address"] = ctypes.addressof(storage)
        self._layout.pack_into(storage, 0, *words)

    def __setattr__(self, name: str, value: Any) -> None:
        kind = self._types[name]
        words = (value,) if type(value) is kind.plain else kind.words(value) or self._refuse(name, value)
        struct.pack_into(kind.code, self._bytes, self._offsets[name], *words)
        if not kind.plain:
            self.__dict__[name] = value

    def _refuse(self, name: str, value: Any) -> NoReturn:
        given = f"an array of {value.dtype}" if isinstance(value, np.ndarray) else type(value).__name__
        wanted = self._types[name].description
        raise TypeError(f"{type(self).__name__}.{name} must be {wanted}, but is {given}")

    if TYPE_CHECKING:  # A field may be read from a record whose class is not known.

        def __getattr__(self, name: str) -> Any: ...

    def own_bytes(self) -> memoryview:
        """The structure itself, without what it points to."""
        return memoryview(self._bytes).cast("B")

    def reset(self) -> None:
        """Puts each saved number back to its default, and each saved array to zeros."""
        for name in self.saved_fields:
            if self._types[name].plain:
                struct.pack_into(
                    self._types[name].code, self._bytes, self._offsets[name], self._defaults[name]
                )
            elif (array := getattr(self, name)) is not None:
                array.fill(0)


def _number_reader(kind: _FieldType, offset: int) -> property:
    """It gives the number as compiled code has left it."""
    unpack = struct.Struct(kind.code).unpack_from
    if kind.plain is bool:
        return property(lambda record: unpack(record._bytes, offset)[0] != 0)
    return property(lambda record: unpack(record._bytes, offset)[0])


def _field_type(annotation: Any) -> _FieldType:
    if get_origin(annotation) is Annotated:
        plain, first_mark, *_ = get_args(annotation)
        return first_mark if isinstance(first_mark, _FieldType) else _field_type(plain)
    if annotation in _NUMBERS:
        return _NUMBERS[annotation]
    description = f"a {annotation.__name__}"
    return _FieldType(description, annotation.c_type, "P", _instance_of(annotation), True)


def saved_records(root: Record) -> dict[str, Record]:
    """The records with `Saved` fields that can be reached from this one, through any records and programs.

    Each is named by its class and its rank among those of that class, as in `HistoryBuffer0`.
    """
    found: dict[str, Record] = {}
    seen: set[int] = set()
    counts: Counter[str] = Counter()

    def visit(value: Any) -> None:
        if isinstance(value, AddressArray):
            for target in value.targets:
                visit(target)
        elif isinstance(value, Record) and value.address not in seen:
            seen.add(value.address)
            if value.saved_fields:
                name = type(value).__name__
                found[f"{name}{counts[name]}"] = value
                counts[name] += 1
            for field in value._linking_fields:
                visit(getattr(value, field))

    visit(root)
    return found


def floats(size: int) -> np.ndarray:
    """Zeros. A long run of them starts on a cache line, where vector loads are fastest."""
    if size < 32:
        return np.zeros(size)
    spare = np.zeros(size + 7)
    skip = -address_of(spare) % 64 // 8
    return spare[skip : skip + size]


def packed(values: Any) -> np.ndarray:
    """A flat copy, aligned likewise."""
    result = floats(np.size(values))
    result[:] = np.ravel(values)
    return result


def integers(values: Any) -> np.ndarray:
    return np.array(values, dtype=np.int64)


def shared(values: Any, dtype: type) -> np.ndarray:
    """The array itself if a record can point to it, and else a copy. For long ones that are only read."""
    return np.require(values, dtype, ["C_CONTIGUOUS", "WRITEABLE"])


def pointers(arrays: Sequence[np.ndarray]) -> AddressArray:
    """The value of a field of `Pointers`."""
    return _table(arrays, _FLOATS, _FloatPointers)


def programs(linked: Sequence[LinkedProgram]) -> AddressArray:
    """The value of a field of `Programs`."""
    return _table(linked, _PROGRAM, _ProgramPointers)


def _table(targets: Sequence[np.ndarray], kind: _FieldType, holder: type[AddressArray]) -> AddressArray:
    words = [None if target is None else kind.words(target) for target in targets]
    if None in words:
        raise TypeError(f"each must be {kind.description}")
    table = np.array(words, np.int64).view(holder)
    table.targets = targets
    return table
