"""A power spectrum over frequency or over wavenumber, or as a heat map over both."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfsim.plot import columns, style
from nfsim.plot.options import PlotOptions
from nfsim.plot.runs.spectra import use_log_scale
from nfsim.plot.selection import varied
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    axes, subject = style.main_axes(panel), options.name(str(result.attrs.get("subject", "")))
    labels = {"power": f"power of {subject}", "wavenumber": "wavenumber (radians per unit length)"}
    options = replace(options, labels={**labels, **options.labels})
    present = [name for name in ("wavenumber", "f") if name in result.arrays]
    over = [name for name in present if name not in options.at and np.ptp(result.arrays[name].values)]
    params = [name for name in varied(result) if name.removeprefix("params.") not in options.at]
    if len(over) == 2 and not (options.x or options.y or options.by):
        held = {name: result.arrays[name].values[0] for name in params}
        chosen = replace(options, x=over[0], y=(over[1],), z="power", zlog=True, at={**held, **options.at})
        columns.draw_on(result, axes, chosen)
        if held:
            axes.set_title(", ".join(f"{options.name(key)} = {style.number(z)}" for key, z in held.items()))
        return
    x = options.x or [*over, *params, *present][0]
    by = tuple(name for name in (*over, *params) if x not in (name, name.removeprefix("params.")))
    is_measured = "frames" in result.attrs
    if is_measured and "error" in result.arrays:
        options = replace(options, error=options.error or "error", labels={"error": "s.e.", **options.labels})
    mark = options.mark or ("points" if is_measured else "line")
    columns.draw_on(
        result, axes, replace(options, x=x, y=options.y or ("power",), by=options.by or by, mark=mark)
    )
    if not options.y and x != "wavenumber":
        axes.margins(x=0)
        use_log_scale(axes)
