"""The options that a spec keeps under `plot:`, and so every result made from it."""

from collections.abc import Mapping
from typing import Any

from nfsim.errors import UsageError
from nfsim.plot.document import read_document
from nfsim.plot.kinds import DRAWERS
from nfsim.plot.options import FORMS, unknown
from nfsim.store import Result

#: These go to every kind of result. The other bare options are a run's.
SHARED = ("labels", "dpi")


def merge(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later options replace earlier ones, but `labels` and `where` add up."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            adds = (
                key in ("labels", "where")
                and isinstance(value, Mapping)
                and isinstance(merged.get(key), Mapping)
            )
            merged[key] = {**merged[key], **value} if adds else value
    return merged


def for_kind(section: Mapping[str, Any], kind: str) -> dict[str, Any]:
    for key, value in section.items():
        if key not in FORMS and key not in DRAWERS:
            raise unknown("plot option", key, [*FORMS, *DRAWERS])
        if key in DRAWERS and not isinstance(value, Mapping):
            raise UsageError(f"plot: {key} takes a mapping of options")
    bare = {key: value for key, value in section.items() if key in (FORMS if kind == "run" else SHARED)}
    return merge(bare, section.get(kind, {}))


def stored_options(result: Result) -> dict[str, Any]:
    tree = read_document(result.spec, "the stored spec")[0] if "plot" in result.spec else None
    section = tree.get("plot") if isinstance(tree, dict) else None
    return for_kind(section, result.kind) if isinstance(section, dict) else {}
