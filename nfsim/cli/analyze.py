"""`nfsim analyze`."""

from functools import cached_property
from typing import Any

import typer
from typer.core import TyperGroup


class _Analyses(TyperGroup):
    """A group whose commands are made when first asked for, so that no other command imports an analysis."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        del self.commands

    @cached_property
    def commands(self) -> dict[str, Any]:  # type: ignore[override]
        from nfsim.cli.analysis_commands import analysis_commands

        return analysis_commands()


app = typer.Typer(
    cls=_Analyses,
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Compute a model's waves, stability, entrainment and bifurcations.",
    epilog="Example: nfsim analyze speeds ring",
)
