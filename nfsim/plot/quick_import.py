"""A quicker import of matplotlib, for the command line alone: in a notebook its help may be wanted."""

from contextlib import ExitStack
from importlib import import_module


def import_matplotlib_without_help() -> None:
    """For each of its hundred classes, matplotlib would list the properties in docstrings and a signature."""
    artist = import_module("matplotlib.artist")
    writers_of_help = ((artist, "kwdoc"), (artist.Artist, "_update_set_signature_and_docstring"))
    with ExitStack() as restore:
        for owner, name in writers_of_help:
            if name in vars(owner):
                restore.callback(setattr, owner, name, vars(owner)[name])
                setattr(owner, name, staticmethod(lambda *_: ""))
        import_module("matplotlib.figure")
