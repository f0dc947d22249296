"""Pictures into files. Each is signed, so that nfsim replaces its own and no one else's."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from nfsim.errors import UsageError
from nfsim.plot.figure import house_style
from nfsim.store import Claim, check_destination

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIGNATURE = "Drawn by nfsim"
#: With no dates, the same result gives the same bytes.
STILLS: dict[str, dict[str, str | None]] = {
    ".png": {"Software": SIGNATURE},
    ".pdf": {"Creator": SIGNATURE, "CreationDate": None},
    ".svg": {"Creator": SIGNATURE, "Date": None},
}
MOVIES = (".gif", ".mp4")


def check_picture(path: Path, force: bool) -> Claim:
    """Refuse a path of no known format or, unless forced, one with a file that nfsim did not draw."""
    claim, occupied = Claim(path, force), check_destination(path)
    if path.suffix.lower() not in (*STILLS, *MOVIES):
        raise UsageError(f"cannot tell the format of {path}: end its name in {', '.join([*STILLS, *MOVIES])}")
    if occupied and not force and not is_signed(path):
        raise UsageError(
            f"{path} was not drawn by nfsim: name another file with -o, or replace it with --force"
        )
    return claim


def is_signed(path: Path) -> bool:
    """The formats keep their metadata near the start or, before a PDF's table of objects, near the end."""
    with open(path, "rb") as file:
        start = file.read(1 << 16)
        file.seek(max(0, os.path.getsize(path) - (1 << 22)))
        return SIGNATURE.encode() in start + file.read()


def save(figure: "Figure", claim: Claim) -> None:
    """Write a figure, in the format that the output's suffix names."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    suffix = claim.path.suffix.lower()

    def fill(draft: Path) -> None:
        if suffix == ".png" and isinstance(figure.canvas, FigureCanvasAgg) and _saves_as_drawn():
            # `savefig` would draw everything twice, the first time only to lay it out.
            figure.canvas.print_png(draft, metadata=STILLS[suffix])
        else:
            figure.savefig(draft, format=suffix[1:], metadata=STILLS[suffix], dpi="figure")

    with house_style():
        claim.publish_file(fill, is_signed)


def _saves_as_drawn() -> bool:
    """Whether the user's matplotlibrc asks `savefig` for nothing special, such as transparency."""
    from matplotlib import rcParams, rcParamsDefault

    return all(rcParams[key] == rcParamsDefault[key] for key in rcParams if key.startswith("savefig."))
