"""Arrays and Datasets within a spec that is a dict, or among settings."""

from collections.abc import Callable, Mapping
from typing import Any

from nfsim.errors import Place
from nfsim.spec.language import DATA
from nfsim.spec.sections import FROM_PYTHON, Samples


def is_array(value: Any) -> bool:
    """Whether it is an array of NumPy, xarray, pandas or SciPy, with at least one dimension."""
    return not isinstance(value, Mapping) and len(getattr(value, "shape", ())) > 0


def with_entries(
    given: Mapping[str, Any], section: str, replace: Callable[[str, Any], Any]
) -> dict[str, Any]:
    """A spec or its settings, with `replace(name, value)` for each value under a name in this section.

    The section may be a mapping or a Dataset, and its entries may have dotted keys.
    """
    changed = dict(given)
    for key, value in given.items():
        head, _, name = str(key).partition(".")
        if head == section and not name and isinstance(value, Mapping):
            changed[key] = {inner: replace(str(inner), entry) for inner, entry in value.items()}
        elif head == section and name and "." not in name:
            changed[key] = replace(name, value)
    return changed


def take_data(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Samples]]:
    """A spec or its settings with a mark in place of each array under `data`, and those arrays by name."""
    taken: dict[str, Samples] = {}

    def take(name: str, entry: Any) -> Any:
        if isinstance(entry, list | tuple):
            return {"array": entry}
        parts = entry if isinstance(entry, Mapping) else {None: entry}
        for key in (None, "array", "file"):
            if is_array(parts.get(key)):
                from nfsim.spec.data.from_python import samples_of

                taken[name] = samples_of(parts[key], key, Place(key=f"data.{name}"))
                # How to read a file that it replaces no longer applies, and any other key is an error.
                others = {other: part for other, part in parts.items() if other != key}
                mark = {"array" if taken[name].is_array else "file": FROM_PYTHON}
                return dict.fromkeys(DATA.fields) | others | mark
        return entry

    whole = {}
    for key, value in given.items():
        path, _, last = str(key).rpartition(".")
        if path.startswith("data.") and last in ("array", "file") and is_array(value):
            key, value = path, {last: value}
        whole[key] = value
    return with_entries(whole, "data", take), taken
