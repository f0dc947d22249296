"""The arguments and options that several commands share, and their reading."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nfsim.errors import UsageError

if TYPE_CHECKING:
    from nfsim.spec import Spec


def complete_spec(incomplete: str) -> list[str]:
    """Bundled names, and the files and folders that could be meant."""
    import glob

    from nfsim.spec import bundled

    paths = glob.glob(glob.escape(incomplete) + "*")
    files = [path for path in paths if path.endswith((".yaml", ".yml", ".h5"))]
    folders = [f"{path}/" for path in paths if Path(path).is_dir()]
    return sorted([*(name for name in bundled() if name.startswith(incomplete)), *files, *folders])


SpecArgument = Annotated[
    str,
    typer.Argument(
        metavar="SPEC",
        help="A YAML file, the name of a bundled config, or a result file.",
        autocompletion=complete_spec,
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter or any dotted path. Repeatable."),
]
OutputOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="The file to write. Default: one in runs/."),
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace a file that holds something else.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
CsvOption = Annotated[bool, typer.Option("--csv", help="Print the table's rows as CSV.")]
StrictOption = Annotated[
    bool, typer.Option("--strict", help="End with status 1 if there is a warning. The file is still written.")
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


def check_format(as_json: bool, as_csv: bool) -> None:
    """Refuse --json together with --csv."""
    if as_json and as_csv:
        raise UsageError("--json and --csv both print to standard output: choose one")
