"""A quicker import of matplotlib, for the command line alone: in a notebook its help may be wanted."""

from importlib import import_module


def import_matplotlib_without_help() -> None:
    """For each of its hundred classes, matplotlib would write a table of properties into the docstrings."""
    artist = import_module("matplotlib.artist")
    if table_of_properties := getattr(artist, "kwdoc", None):
        vars(artist)["kwdoc"] = lambda artist: ""
        try:
            import_module("matplotlib.figure")
        finally:
            vars(artist)["kwdoc"] = table_of_properties
