"""The analyses. Each takes a path, a bundled name, a dict or a loaded spec, and returns a Dataset.

Options are those of the command: `--range 0:2` is `range=(0, 2)` or `range="0:2"`, and `--no-stability` is
`stability=False`; `--vary k=0:1` is `vary="k=0:1"`, `vary={"k": (0, 1)}` or `vary=("k", 0, 1)`. All take
`grid` (a mapping from names to values, or text as for --grid), `workers`, `progress`, and `output` with
`force` to write the result to a file as well.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from collections.abc import Mapping
    from pathlib import Path
    from typing import TypeAlias

    import xarray

    from nfsim.spec import Spec

    Source: TypeAlias = str | Path | Mapping[str, Any] | Spec

__all__ = ["bifurcations", "dispersion", "entrainment", "response", "spectrum", "speeds"]


def _dataset(analysis: str, spec: Any, options: dict[str, Any]) -> "xarray.Dataset":
    from functools import partial

    from nfsim.analyze.frame import analyse
    from nfsim.analyze.regimes import classify, holds_runs
    from nfsim.progress import progress_bar
    from nfsim.store import to_dataset

    compute = classify if analysis == "speeds" and holds_runs(spec) else partial(analyse, analysis)
    output, force = options.pop("output", None), options.pop("force", False)
    with progress_bar(analysis, shown=options.pop("progress", True)) as report:
        return to_dataset(compute(spec, options, output=output, force=force, progress=report))


def speeds(spec: "Source", **options: Any) -> "xarray.Dataset":
    """The stationary and travelling waves of a step-rate model, or the regimes in a run's or a sweep's file.

    Options: `range`, `kind`, `resolution`, `starts`, `stability`, `profiles`; for regimes, `tolerance`.
    """
    return _dataset("speeds", spec, options)


def spectrum(spec: "Source", **options: Any) -> "xarray.Dataset":
    """The eigenvalues of the wave nearest `speed`, or else of the steady state nearest `initial`.

    Options: `count`, `floor`; for a wave, `speed`, `width`, `offset`, `locked`, `growth`, `frequency`,
    and the `range`, `kind`, `resolution` and `starts` of the search for it.
    """
    return _dataset("spectrum", spec, options)


def response(spec: "Source", **options: Any) -> "xarray.Dataset":
    """The lasting shift of the wave nearest `speed` under the impulse or flash `input`.

    Further options: `width`, `offset`, `simulate`, `range`, `kind`, `resolution`, `starts`.
    """
    return _dataset("response", spec, options)


def entrainment(spec: "Source", **options: Any) -> "xarray.Dataset":
    """At each point of `grid`, the values of `solve` at which locking to the stimulus begins or ends.

    Further options: `scan`, `simulate`, `tolerance`, `precision`, `kind`, `resolution`, `starts`,
    `stability`, `profiles`.
    """
    return _dataset("entrainment", spec, options)


def dispersion(spec: "Source", **options: Any) -> "xarray.Dataset":
    """The uniform states, and the leading eigenvalue of each at each of the `wavenumbers`.

    Further options: `direction`, `floor`, `window`.
    """
    return _dataset("dispersion", spec, options)


def bifurcations(spec: "Source", **options: Any) -> "xarray.Dataset":
    """The folds, branch points and Hopf points met as one parameter varies: `vary="k=0:10"`.

    Further options: `of`, `then`, `only`, `starts`, `step`, `depth`, `branches`, `window`, `wavenumbers`,
    `range`, `speed`, `kind`. The branches are a group of the file: give `output`, and use `nfsim.read`.
    """
    return _dataset("bifurcations", spec, options)
