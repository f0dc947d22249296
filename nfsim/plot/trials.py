"""What to draw of a sweep over a trial table: a measure against the column that varies most."""

from dataclasses import replace

import numpy as np

from nfsim.plot.options import PlotOptions
from nfsim.plot.selection import is_text, source
from nfsim.store import Result
from nfsim.store.tables import trial_columns

#: Another column with up to this many values gives a curve for each.
_MOST_CURVES = 5
#: Trials are averaged where each value of x has this many on the mean. Otherwise each is a point.
_FEWEST_TO_AVERAGE = 2


def options_for(result: Result, name: str, options: PlotOptions) -> PlotOptions:
    """The options with which `columns` draws the measure `name`."""
    data, dims = source(result, options), result.arrays["point_status"].dims
    grid = [dim for dim in dims if dim not in ("row", "repeat")]
    settings = [key for key, array in trial_columns(result).items() if array.attrs["role"] == "setting"]
    counts = {key: len(np.unique(data.select([key])[key])) for key in (*settings, *grid)}
    varied = sorted((key for key in counts if counts[key] > 1), key=lambda key: -counts[key])
    if options.mark == "histogram" or not (varied or options.x):
        return replace(options, x=name, mark="histogram")
    x = options.x or next((key for key in varied if key not in options.by), "row")
    others = [key for key in varied if key != data.key(x)]
    few = [key for key in others if key in settings and counts[key] <= _MOST_CURVES]
    by = options.by or (*(key for key in others if key in grid), *few[:1])
    found = data.select([x, *by, name])
    places = set(zip(*(found[key].tolist() for key in (x, *by)), strict=True))
    if len(found[name]) < _FEWEST_TO_AVERAGE * len(places):
        return replace(options, x=x, y=(name,), by=by, mark=options.mark or "points")
    mark = options.mark or ("points" if is_text(found[x]) else "line")
    marker = options.marker or ("circle" if len(places) <= 30 else None)
    return replace(options, x=x, y=(name,), by=by, mark=mark, marker=marker, reduce=options.reduce or "mean")
