"""The labels of an array's rows and columns. They never reorder it, but can show that its order is wrong."""

import re
from collections.abc import Iterable, Sequence

from nfsim.errors import SpecError
from nfsim.files.numerals import is_numeral
from nfsim.text import clipped

#: The label of each entry along one dimension. It is empty where there are none, or they just count.
Labels = tuple[str, ...]


def counts(cells: Sequence[str]) -> bool:
    """Whether they are 0, 1, 2, ... or 1, 2, 3, ..., as labels are written: with no decimal sign."""
    return any(all(cell == str(n) for n, cell in enumerate(cells, start)) for start in (0, 1))


def telling(cells: Sequence[str]) -> Labels:
    """The cells as labels, unless they say no more than the positions do."""
    return () if counts(cells) else tuple(cells)


def of_index(index: Iterable[object]) -> Labels:
    """The labels in an index of pandas or xarray, or in a netCDF file's coordinate."""
    texts = (label.decode(errors="replace") if isinstance(label, bytes) else str(label) for label in index)
    return telling([text.removesuffix(".0") for text in texts])


def _key(label: str) -> str:
    """What survives of a label in any program: R writes `left MT` as `left.MT`, and `17` as `X17`."""
    return label if is_numeral(label) else re.sub(r"[\W_]+|^x(?=\d)", "", label.casefold())


def misplaced(first: Labels, second: Labels) -> tuple[str, int, int] | None:
    """A label that stands in different places in the two, and those places. Most labels must be shared."""
    if first == second:
        return None
    one, other = ([_key(label) for label in labels] for labels in (first, second))
    places = {key: place for place, key in enumerate(other)}
    shared = [place for place, key in enumerate(one) if key in places]
    if 2 * len(shared) <= max(len(one), len(other)):
        return None
    for place in shared:
        if other[place : place + 1] != [one[place]]:
            return first[place], place, places[one[place]]
    return None


def check_numbering(labels: Labels, remedy: str) -> None:
    """Refuses 0, 1, 2, ... or 1, 2, 3, ... out of order, as sorting a DataFrame by its values leaves them."""
    if not counts(labels) and counts(sorted(labels, key=lambda label: (len(label), label))):
        raise SpecError(
            f"the entries are numbered {clipped(', '.join(labels[:20]), 24)}, out of order, but an index "
            f"counts them as they stand; sort them, or {remedy} if that is meant"
        )


def check_rows_and_columns(beside: Labels, above: Labels, remedy: str) -> None:
    """Refuses rows and columns that have the same labels in different orders, or but for a last one."""
    if min(len(above), len(beside)) > 1 and not is_numeral(above[0]):
        for what, longer, shorter in (("row", beside, above), ("column", above, beside)):
            if longer[:-1] == shorter:
                cause = f"the last {what}, {clipped(longer[-1])!r}, has no counterpart, and may hold sums"
                raise SpecError(f"{cause}; delete it, or {remedy} to read the matrix as it stands")
    if sorted(map(_key, above)) == sorted(map(_key, beside)) and misplaced(beside, above):
        raise SpecError(
            "the columns have the labels of the rows in another order, so one index would mean two nodes; "
            f"sort them alike, or {remedy} if they are not the same nodes"
        )
