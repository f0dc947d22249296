"""A note informs. A warning says that a printed number may be wrong, why, and what to change."""

import json
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

#: A warning of many runs or points names this many of them.
_MOST_PLACES = 8


class ResultWarning(NamedTuple):
    """One warning, as a result keeps it."""

    #: Lower-case words joined by hyphens. It never changes, and docs/warnings.md lists each.
    code: str
    text: str


class NfsimWarning(UserWarning):
    """How Python issues a result's warning."""

    def __init__(self, code: str, text: str = "") -> None:
        super().__init__(code, text)
        self.code, self.text = code, text

    def __str__(self) -> str:
        return f"{self.text} [{self.code}]"


def warnings_text(found: Sequence[ResultWarning]) -> str:
    """As files keep them: a JSON list of objects with `code` and `text`, or "" if there are none."""
    return json.dumps([warning._asdict() for warning in found]) if found else ""


def warnings_in(text: str) -> tuple[ResultWarning, ...]:
    """The inverse of `warnings_text`."""
    return tuple(ResultWarning(one["code"], one["text"]) for one in json.loads(text or "[]"))


def issue(found: Iterable[ResultWarning]) -> None:
    """Issue each as an `NfsimWarning`. A public function calls this, and the line that called it is named."""
    for code, text in found:
        warnings.warn(NfsimWarning(code, text), stacklevel=3)


def one_for_each_code(
    places: Sequence[tuple[str, Iterable[ResultWarning]]], things: str
) -> tuple[ResultWarning, ...]:
    """The warnings of many runs or points: for each code, which had it, and what the first of them said.

    `places` has the name of each, such as "tau = 2", with its warnings. `things` is their plural noun.
    """
    where: dict[str, list[str]] = {}
    texts: dict[str, list[str]] = {}
    for place, found in places:
        own: dict[str, list[str]] = {}
        for code, text in found:
            own.setdefault(code, []).append(text)
        for code in own:
            where.setdefault(code, []).append(place)
            texts.setdefault(code, own[code])
    joined = []
    for code, names in where.items():
        listed = "; ".join(names[:_MOST_PLACES])
        if len(names) > _MOST_PLACES:
            listed += "; ..."
        first = ", the first" if len(names) > 1 else ""
        heading = f"{len(names)} of {len(places)} {things} ({listed}){first}"
        joined += [ResultWarning(code, f"{heading}: {text}") for text in texts[code]]
    return tuple(joined)
