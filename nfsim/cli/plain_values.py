"""Lets the values that need no conversion bypass Typer's validators.

Recent versions of Typer import pydantic for any argument that is not a flag, even an absent one, and that
is a seventh of a short run. Texts and ordinary paths are passed on here. All else, and so every refusal, is
left to Typer. A version of Typer that does not call `get_runtime_param` is not affected.
"""

import os
from pathlib import Path
from typing import Any

#: The settings with which Typer asks more of a value than this module checks.
_DEMANDS = ("parser", "path_type", "exists", "writable", "resolve_path", "allow_dash")


def bypass_validators(command: Any, parent_context: Any = None) -> None:
    """In a command that Typer has built, and in its subcommands."""
    context = command.context_class(command, parent=parent_context, **command.context_settings)
    for parameter in command.get_params(context):  # which include --help
        if hasattr(parameter, "get_runtime_param") and hasattr(parameter, "type_descriptor"):
            parameter.get_runtime_param = _Conversion(parameter.get_runtime_param)
    for subcommand in getattr(command, "commands", {}).values():
        bypass_validators(subcommand, context)


class _Conversion:
    """Stands for `get_runtime_param`, and for what that returns."""

    def __init__(self, typers_own: Any) -> None:
        self._typers_own = typers_own

    def __call__(self) -> "_Conversion":
        return self

    def __getattr__(self, name: str) -> Any:
        return getattr(self._typers_own(), name)

    def coerce(self, value: Any, param: Any, ctx: Any) -> Any:
        if value is None:
            return () if param.multiple or param.nargs == -1 else None
        kind = getattr(param.type_descriptor, "annotation", None)
        settings = getattr(param.type_descriptor, "parameter_info", None)
        if not any(getattr(settings, demand, True) for demand in _DEMANDS):
            if kind is str and _is_text(value):
                return value
            if kind == list[str] and isinstance(value, list | tuple) and all(map(_is_text, value)):
                return list(value)
            if kind is Path and _is_text(value) and _is_ordinary_path(value, settings):
                return Path(value)
        return self._typers_own().coerce(value, param=param, ctx=ctx)


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and value.isprintable()


def _is_ordinary_path(text: str, settings: Any) -> bool:
    """A new name, or a file that can be read."""
    if not os.path.exists(Path(text)):
        return True
    return getattr(settings, "file_okay", False) and os.path.isfile(text) and os.access(text, os.R_OK)
