"""`load`, `run`, `read` and `plot` of the Python interface. Each imports what it needs when it is called."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from nfsim.errors import UsageError
from nfsim.progress import progress_bar
from nfsim.warning import issue

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from nfsim.plot.layout import FigureLayout
    from nfsim.spec import Spec
    from nfsim.store import Result

SpecSource: TypeAlias = "str | Path | Mapping[str, Any] | Spec"
PlotSource: TypeAlias = "str | Path | xarray.Dataset | dict[str, Any]"


def load(spec: SpecSource, /, **params: Any) -> "Spec":
    """Read and check a spec: a path, a bundled name, a dict, a result file, or one loaded before.

    Keywords set parameters as --set does, and dotted paths too: `load("ring", **{"time.dt": 0.05})`.
    Raises `SpecError`, with the file, line and key.
    """
    from nfsim import runner
    from nfsim.model import build

    loaded = runner.load(spec, params)
    build(loaded)
    if loaded.plot:
        from nfsim.calculator import check_plot_section

        check_plot_section(loaded)
    return loaded


def run(
    spec: SpecSource,
    *,
    output: str | Path | None = None,
    verify: bool = False,
    resume: bool = False,
    repeat: int | None = None,
    force: bool = False,
    progress: bool = True,
    **params: Any,
) -> "xarray.Dataset":
    """Integrate a spec, and return its frames, measures and parameters. Only `output` writes a file.

    Other keywords set parameters, as in `run("ring", tau=3)`. Set one that is named like an option by `load`.
    The options are the command's. After `verify`, each measure has the attribute `error`.
    A run that blows up raises `ComputationError`; its `output` keeps what came before.
    Where a number may be wrong, an `NfsimWarning` says why.
    """
    from nfsim.store import to_dataset

    options = {"verify": verify, "resume": resume, "repeat": repeat, "force": force}
    loaded = load(spec, **params)
    _check_not_parameters(loaded, {**options, "output": output, "progress": progress})
    result = run_result(loaded, output, progress, options)
    issue(result.warnings)
    return to_dataset(result)


def _check_not_parameters(spec: "Spec", options: Mapping[str, Any]) -> None:
    """A number that is given for an option may be meant for the parameter of the same name."""
    for name, value in options.items():
        if name not in spec.params or isinstance(value, bool) or not isinstance(value, Real):
            continue
        text = f"{name} is an option of `run`; to set the parameter, use run(load(spec, {name}={value}))"
        suits_the_option = isinstance(value, Integral) and (name == "repeat" or value in (0, 1))
        if name == "output" or not suits_the_option:
            raise UsageError(text)
        warnings.warn(text, stacklevel=3)


def run_result(
    spec: "Spec", output: str | Path | None, progress: bool, options: Mapping[str, Any]
) -> "Result":
    """`run` for a loaded spec, without xarray. `options` are keywords of `runner.run`."""
    from nfsim import runner

    with progress_bar("compiling", shown=progress) as report:
        return runner.run(spec, output, progress=lambda stage, t, end: report(t, end, stage), **options)


def read(path: str | Path, group: str | None = None) -> "xarray.Dataset":
    """A result file, or one of its groups. Unlike `xarray.open_dataset`, it refuses links to other files."""
    from nfsim import store

    result = store.read(path)
    if group is not None:
        store.check_group(result, group, path)
    elif result.kind == "run" and not result.parameters:
        result = _with_parameters(result, path)
    return store.to_dataset(result, group)


def _with_parameters(result: "Result", path: str | Path) -> "Result":
    """A run of the first release holds its parameters only in its spec. It opens even if that does not."""
    from nfsim import runner
    from nfsim.model.constants import Constants
    from nfsim.runner.run_result import parameter_arrays

    try:
        params = Constants(runner.load(path)).params
    except UsageError:
        return result
    return replace(result, arrays={**parameter_arrays(params), **result.arrays})


def plot(
    *sources: PlotSource,
    output: str | Path | Sequence[str | Path] | None = None,
    force: bool = False,
    **options: Any,
) -> "Figure":
    """Draw results (files or Datasets) as lettered panels, or one figure file or dict, and return the figure.

    `output` names one or more files to write: PNG, PDF, SVG, or GIF and MP4 for a movie of a run.
    The other keywords are the options of docs/plots.md, laid over those under `plot:` in the spec.
    """
    from nfsim.plot.figure import compose
    from nfsim.plot.saving import MOVIES, check_picture, save

    paths = [Path(path) for path in ([output] if isinstance(output, str | os.PathLike) else output or ())]
    claims = [check_picture(path, force) for path in paths]
    layout = _layout(sources, options)
    figure = compose(layout)
    for claim in claims:
        if claim.path.suffix.lower() in MOVIES:
            from nfsim.plot.runs.movie import write_movie

            with progress_bar("drawing") as report:
                write_movie(layout, claim, report)
        else:
            save(figure, claim)
    return figure


def _layout(sources: Sequence[PlotSource], options: Mapping[str, Any]) -> "FigureLayout":
    """The panels to draw: those of one figure file or dict, or else one for each result."""
    from nfsim.calculator import calculator
    from nfsim.plot.figure_file import figure_from, read_figure
    from nfsim.plot.layout import read_source, side_by_side
    from nfsim.store import from_dataset

    if len(sources) == 1 and isinstance(sources[0], dict):
        return figure_from(sources[0], options, calculator)
    results = []
    for source in sources:
        if not isinstance(source, str | os.PathLike):
            if isinstance(source, dict) or not hasattr(source, "data_vars"):
                raise UsageError(f"plot takes files and Datasets, not a {type(source).__name__}")
            results.append(("", from_dataset(source)))
        elif Path(source).suffix.lower() not in (".yaml", ".yml"):
            results.append((str(source), read_source(Path(source))))
        elif len(sources) == 1:
            return read_figure(Path(source), options, calculator)
        else:
            raise UsageError(f"{source}: a figure file is drawn alone")
    if not results:
        raise UsageError("plot needs a result to draw")
    return side_by_side(results, options, calculator)
