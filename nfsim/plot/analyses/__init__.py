"""Pictures of the analyses. One that has no module here, under its own name, is drawn by `default.py`."""

from importlib.util import find_spec


def picture_of(analysis: str) -> str:
    """The module of this folder that draws an analysis's results."""
    return analysis if find_spec(f"{__name__}.{analysis}") else "default"
