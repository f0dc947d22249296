"""The arguments and options that several commands share, and their reading."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nfsim.cli.output import print_notes
from nfsim.cli.wildcards import only_match
from nfsim.errors import UsageError

if TYPE_CHECKING:
    from nfsim.spec import Spec

#: Endings that promise another format than HDF5, each with the way to get it.
_OTHER_FORMATS = (
    dict.fromkeys((".csv", ".tsv", ".xls", ".xlsx"), "for a table, add --csv and send it to a file with >")
    | {".json": "for JSON, add --json and send it to a file with >"}
    | dict.fromkeys((".png", ".pdf", ".svg", ".gif", ".mp4"), "for a picture, use --plot or `nfsim plot`")
)


def complete_spec(incomplete: str) -> list[str]:
    """Bundled names, and the files and folders that could be meant."""
    import glob

    from nfsim.spec import bundled

    paths = glob.glob(glob.escape(incomplete) + "*")
    files = [path for path in paths if path.endswith((".yaml", ".yml", ".h5"))]
    folders = [f"{path}/" for path in paths if Path(path).is_dir()]
    return sorted([*(name for name in bundled() if name.startswith(incomplete)), *files, *folders])


def note_other_format(output: Path | None) -> Path | None:
    """Says, before any work is done, that a name such as m.csv will not get what it promises."""
    if output and (advice := _OTHER_FORMATS.get(Path(output).suffix.lower())):
        print_notes([f"{output} will be an HDF5 file, as every result is; {advice}."])
    return output


SpecArgument = Annotated[
    str,
    typer.Argument(
        metavar="SPEC",
        help="A YAML file, the name of a bundled config, or a result file.",
        autocompletion=complete_spec,
        callback=only_match,
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter or any dotted path. Repeatable."),
]
OutputOption = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="The HDF5 file to write. Default: one in runs/.",
        callback=note_other_format,
    ),
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace a file that holds something else.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
CsvOption = Annotated[bool, typer.Option("--csv", help="Print the table's rows as CSV.")]
StrictOption = Annotated[
    bool, typer.Option("--strict", help="End with status 1 if there is a warning. The file is still written.")
]
WorkersOption = Annotated[
    int | None, typer.Option(metavar="N", help="Processes on this machine. Default: all usable cores.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Compute on a running Dask scheduler.")
]
ClusterOption = Annotated[
    Path | None, typer.Option(metavar="FILE.yaml", help="Compute in batch jobs, through dask-jobqueue.")
]
ShardOption = Annotated[
    str | None, typer.Option(metavar="I/N", help="Compute the I-th of N shares, I from 1.")
]
TimeLimitOption = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="End within this time, and leave the rest pending.")
]
PlotOption = Annotated[bool, typer.Option("--plot", help="Also draw the result, as a PNG beside it.")]


def read_settings(settings: Sequence[str] | None) -> dict[str, Any]:
    """The texts of --set as a mapping from name to value."""
    from nfsim.spec import parse_setting

    return dict(parse_setting(setting) for setting in settings or ())


def load_spec(source: str, settings: Sequence[str] | None = None) -> "Spec":
    """The spec that SPEC and --set name."""
    from nfsim.runner import load

    return load(source, read_settings(settings))


def time_left(time_limit: float | None, began: float) -> float | None:
    """Of --time-limit, for a command that began at this `time.monotonic`."""
    if time_limit is None or not time_limit > 0:
        return time_limit
    # Twice, because Python's own start and end, which cannot be timed here, take about as long again.
    return max(time_limit - 2 * (time.monotonic() - began), 1e-9)


def check_format(as_json: bool, as_csv: bool) -> None:
    """Refuse --json together with --csv."""
    if as_json and as_csv:
        raise UsageError("--json and --csv both print to standard output: choose one")
