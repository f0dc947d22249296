"""Options that follow from what a result says of its columns: that they are frequencies, or on a ring."""

from dataclasses import replace

from nfsim.analyses import ANALYSES
from nfsim.plot.options import PlotOptions
from nfsim.plot.style import symbol
from nfsim.store import Result

_UNITS = {"angular frequency": "radians per unit time", "frequency": "cycles per unit time"}
#: The columns of the analyses' tables.
_OF_ANALYSES = {"frequency": "angular frequency", "f": "frequency (cycles per unit time)"}


def with_meanings(result: Result, options: PlotOptions) -> PlotOptions:
    """The user's own `labels` and `circular` win."""
    labels = dict(_OF_ANALYSES) if result.kind in ANALYSES else {}
    if result.kind != "power":
        labels.pop("f", None)
    rings, coordinates = {}, {frequencies_of(result, name) for name in spectra_in(result)}
    for name, array in result.arrays.items():
        if unit := _UNITS.get(array.attrs.get("quantity", "")):
            is_coordinate = name in coordinates
            labels[name] = f"{'frequency' if is_coordinate else symbol(name)} ({unit})"
        if "ring" in array.attrs:
            lo, hi = array.attrs["ring"]
            rings[name] = float(lo), float(hi)
    return replace(options, labels={**labels, **options.labels}, circular={**rings, **options.circular})


def frequencies_of(result: Result, name: str) -> str:
    """The coordinate of a series. Where it differs between a sweep's points, its dimension is an index."""
    dim = result.arrays[name].dims[-1]
    return dim if dim in result.arrays else dim.removesuffix("_index")


def spectra_in(result: Result) -> list[str]:
    """The measures of a run or a sweep that lie over frequencies."""
    frequencies = [name for name, one in result.arrays.items() if one.attrs.get("quantity") == "frequency"]
    series = [name for name, one in result.arrays.items() if one.attrs.get("role") == "series"]
    return [name for name in series if frequencies_of(result, name) in frequencies]
