"""`nfsim analyze`. Each analysis is a module here, with a function `command` and a string `EXAMPLE`."""

from importlib import import_module

import typer

from nfsim.analyses import ANALYSES

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Compute a model's waves, stability, entrainment and bifurcations.",
    epilog="Example: nfsim analyze speeds ring",
)
for _name in ANALYSES:
    _module = import_module(f"{__name__}.{_name}")
    app.command(_name, epilog=f"Example: {_module.EXAMPLE}")(_module.command)
