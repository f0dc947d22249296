"""The types of a record's fields, as plain data: they are part of a routine's key in the cache."""

from typing import Literal, NamedTuple


class PointerTo(NamedTuple):
    element: "CType"


class Member(NamedTuple):
    name: str
    kind: "CType"
    #: In bytes.
    offset: int


class Structure(NamedTuple):
    """As a member of another, it is held by its address."""

    name: str
    members: tuple[Member, ...]


CType = Literal["float64", "int64", "int32"] | PointerTo | Structure
