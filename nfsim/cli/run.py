"""`nfsim run`: one simulation, its measures and its file."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nfsim.cli.destinations import output_path, plot_beside
from nfsim.cli.options import (
    CsvOption,
    ForceOption,
    JsonOption,
    OutputOption,
    PlotOption,
    SetOption,
    SpecArgument,
    StrictOption,
    check_format,
    load_spec,
    read_settings,
)
from nfsim.cli.output import print_csv, print_json, print_measures, print_notes, print_warnings, say

if TYPE_CHECKING:
    from nfsim.store import Result

EXAMPLE = "nfsim run wagon-wheel --set period=3 --verify --plot"


def command(
    source: SpecArgument,
    settings: SetOption = None,
    output: OutputOption = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Run again, refined, to estimate each measure's error.")
    ] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from a checkpoint, or to a later time.end.")
    ] = False,
    repeat: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Use the random stream of a sweep's repeat N.")
    ] = None,
    plot: PlotOption = False,
    force: ForceOption = False,
    strict: StrictOption = False,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Integrate a spec, print its measures, and store the result."""
    check_format(as_json, as_csv)
    spec = load_spec(source, settings)

    from nfsim import api, store

    changes: dict[str, Any] = {"set": read_settings(settings), "repeat": repeat or None}
    if resume and output is None and not any(changes.values()) and store.is_hdf5(source):
        output = Path(source)
    path = output_path(output, spec.name, "", changes)
    if output is None and store.is_hdf5(source) and path.resolve() == Path(source).resolve():
        # A fit in runs/ would otherwise stand in the way of its own run.
        path = path if store.read(source).kind == "run" else output_path(None, spec.name, "run")
    if resume and output is None and "file" not in spec.attached and "time.end" in changes["set"]:
        # The run to be lengthened has the name that this one would have without its end.
        others = {key: value for key, value in changes["set"].items() if key != "time.end"}
        shorter = output_path(None, spec.name, "", {**changes, "set": others})
        spec = replace(spec, attached={**spec.attached, "file": shorter})
    spec = api.load(spec)
    if plot:
        from nfsim.plot.saving import check_picture

        check_picture(path.with_suffix(".png"), force)
    options = {"verify": verify, "resume": resume, "repeat": repeat, "force": force}
    result = api.run_result(spec, path, True, options)
    _report(result, path, as_json, as_csv)
    if plot:
        plot_beside(path, result, force=force)
    if strict and result.warnings:
        raise typer.Exit(1)


def _report(result: "Result", path: Path, as_json: bool, as_csv: bool) -> None:
    from nfsim.store import all_measures, errors, series_coordinates

    attrs = result.attrs
    seconds = {"compile": attrs["compile_seconds"], "integrate": attrs["integrate_seconds"]}
    if as_json:
        facts = {"output": path, "measures": all_measures(result), "errors": errors(result)}
        if coordinates := series_coordinates(result):
            facts["coordinates"] = coordinates
        print_json({**facts, "steps": attrs["steps"], "seconds": seconds}, result.warnings)
    elif as_csv:
        print_csv([{**all_measures(result), "errors": errors(result)}])
    else:
        print_measures(result)
    print_notes(result.notes)
    print_warnings(result.warnings)
    if not as_json:
        took = f"{seconds['integrate']:.2g} s, after {seconds['compile']:.1f} s to compile or load"
        say(f"Wrote {path} ({attrs['steps']:,} steps to t = {attrs['time_reached']:g} in {took})")
