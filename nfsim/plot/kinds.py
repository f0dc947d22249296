"""Which module draws which kind of result."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from nfsim.analyses import ANALYSES
from nfsim.plot.analyses import picture_of
from nfsim.plot.meanings import with_meanings
from nfsim.plot.options import PlotOptions
from nfsim.store import Result

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

#: Each of these modules has `draw(result, panel, options)`, which draws on `style.main_axes(panel)`,
#: names its axes with `options.name`, and gives a `label` to what belongs in the legend. It may have
#: `size(result, options)`, in inches. A kind that is not here is drawn as columns.
DRAWERS = {"run": "runs.views", "sweep": "sweep", "fit": "fit", "check": "kernels"}
DRAWERS |= {name: f"analyses.{picture_of(name)}" for name in ANALYSES}


def _drawer(result: Result, options: PlotOptions) -> ModuleType:
    from nfsim.plot import series  # not at the top, since every run reads `DRAWERS` to check its `plot:`

    if series.is_asked_for(result, options):
        return series
    name = "columns" if _asks_for_columns(result, options) else DRAWERS.get(result.kind, "columns")
    return import_module(f"nfsim.plot.{name}")


def _asks_for_columns(result: Result, options: PlotOptions) -> bool:
    """Whether the options choose plain columns over the picture that this kind of result has."""
    if options.view == "columns" or (options.x and options.y):
        return True
    if options.mark == "histogram":
        # With no column named, a sweep's own drawer counts each of its measures.
        return result.kind != "sweep" or bool(options.x or options.y)
    # A sweep's and an analysis's own drawer may know better what to do with a lone x or y.
    return result.kind in ("run", "check") and bool(options.x or options.y or options.z or options.group)


def draw(result: Result, panel: "SubFigure", options: PlotOptions) -> None:
    """Draw a result on a panel, over whatever layers the panel has."""
    _drawer(result, options).draw(result, panel, with_meanings(result, options))


def size(result: Result, options: PlotOptions) -> tuple[float, float]:
    """The width and height, in inches, that suit this result as a panel."""
    module = _drawer(result, options)
    return module.size(result, options) if hasattr(module, "size") else (4.6, 3.4)
