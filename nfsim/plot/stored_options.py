"""The options that a spec keeps under `plot:`, and so every result made from it."""

from collections.abc import Mapping
from typing import Any

from nfsim.errors import UsageError
from nfsim.plot.document import read_document
from nfsim.plot.kinds import DRAWERS
from nfsim.plot.options import FORMS, unknown
from nfsim.store import Result

#: These go to every kind of result. The other bare options are a run's.
FOR_EVERY_KIND = ("labels", "dpi")


def merge(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later options replace earlier ones, but `labels` and `where` add up."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            earlier = merged.get(key)
            if key in ("labels", "where") and isinstance(value, Mapping) and isinstance(earlier, Mapping):
                merged[key] = {**earlier, **value}
            else:
                merged[key] = value
    return merged


def for_kind(section: Mapping[str, Any], kind: str) -> dict[str, Any]:
    """The options in a `plot:` section for one kind of result: the bare ones, then those under its name."""
    for key, value in section.items():
        if key not in FORMS and key not in DRAWERS:
            raise unknown("plot option", key, [*FORMS, *DRAWERS])
        if key in DRAWERS and not isinstance(value, Mapping):
            raise UsageError(f"plot: {key} takes a mapping of options")
    bare = {key: value for key, value in section.items() if key in FORMS}
    if kind != "run":
        bare = {key: value for key, value in bare.items() if key in FOR_EVERY_KIND}
    return merge(bare, section.get(kind, {}))


def stored_options(result: Result) -> dict[str, Any]:
    """The options that a result's spec has for that kind of result."""
    tree = read_document(result.spec, "the stored spec")[0] if "plot" in result.spec else None
    section = tree.get("plot") if isinstance(tree, dict) else None
    return for_kind(section, result.kind) if isinstance(section, dict) else {}
