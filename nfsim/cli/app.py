"""The table of commands, and how the program ends."""

import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from nfsim.cli.hangup import drop_unprintable_output, survive_lost_messages, termination_as_interrupt
from nfsim.cli.output import allow_any_character, reader_has_gone, say
from nfsim.cli.plain_values import bypass_validators
from nfsim.errors import NfsimError, UsageError
from nfsim.garbage import collect_less
from nfsim.version import __version__

#: The address space that LLVM takes, with some to spare.
_LARGEST_LIBRARY_BYTES = 250e6

#: Each is a module of this folder with a function `command` and a string `EXAMPLE`, or with a Typer
#: called `app`. All are imported for --help, so each imports what is heavy inside its function.
COMMANDS: tuple[str, ...] = (
    "run",
    "sweep",
    "fit",
    "analyze",
    "plot",
    "check",
    "show",
    "new",
    "schema",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"nfsim {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
    debug: Annotated[
        bool, typer.Option("--debug", help="Show the traceback of an error. Goes with any command.")
    ] = False,
) -> None:
    """Simulate and analyse neural field equations with delays, from one YAML file."""


def make_app(commands: Sequence[str] = COMMANDS) -> typer.Typer:
    """The program, with all its commands or with some."""
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        # Plain help shows brackets as they are typed, and spares importing Rich's Markdown.
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
        epilog="Example: nfsim run wagon-wheel --plot",
    )
    app.callback()(_root)
    for name in commands:
        module = import_module(f"nfsim.cli.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name, epilog=f"Example: {module.EXAMPLE}")(module.command)
    return app


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status: 0 done, 1 failed, 2 bad usage, 130 interrupted."""
    if argv is None:  # the process is ours
        collect_less()
        survive_lost_messages()
    arguments = list(sys.argv[1:] if argv is None else argv)
    allow_any_character()
    try:
        with termination_as_interrupt():
            status = _dispatch([argument for argument in arguments if argument != "--debug"])
            sys.stdout.flush()
    except KeyboardInterrupt as interrupt:
        say(str(interrupt) or "interrupted", "yellow")
        return 130
    except Exception as error:
        if reader_has_gone(error):
            # It has what it wants.
            return 1
        if "--debug" in arguments:
            import traceback

            traceback.print_exc()
        say(_explain(error), "red")
        return 2 if isinstance(error, UsageError) else 1
    finally:
        drop_unprintable_output()
    return status


def _dispatch(arguments: list[str]) -> int:
    """Run the command, and return the exit status that Typer would have ended the process with."""
    asked = [name for name in arguments[:1] if name in COMMANDS]
    program = typer.main.get_command(make_app(asked or COMMANDS))
    if asked:
        bypass_validators(program)
    try:
        program.main(arguments, prog_name="nfsim")
    except SystemExit as end:
        # Typer turns an interrupt into an exit, and would drop the message that tells what was kept.
        cause: BaseException | None = end
        while cause and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__context__
        if cause:
            raise cause from None
        return int(end.code or 0)
    return 0


def _explain(error: Exception) -> str:
    """The message that stands for an error, in place of its traceback."""
    if isinstance(error, NfsimError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory: use fewer points, or save less."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, ImportError | OSError):
        from nfsim.resources import address_space_left

        if address_space_left() < _LARGEST_LIBRARY_BYTES:
            return f"A library could not be loaded, and `ulimit -v` leaves little room: raise it. ({error})"
    return f"A fault in nfsim itself ({type(error).__name__}: {error}). --debug shows where."
