"""Where a command writes when it is not told."""

import hashlib
import json
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nfsim.cli.output import say

if TYPE_CHECKING:
    from nfsim.store import Result


def output_path(given: Path | None, name: str, analysis: str = "", changes: Any = None) -> Path:
    """`given`, or else runs/<name>[-<analysis>][-<digest>].h5.

    `changes` holds whatever options alter the result (--set among them), in any form that JSON takes.
    Entries of a mapping that are None, False or empty count as not given.
    """
    if given is not None:
        return given
    if isinstance(changes, Mapping):
        changes = {
            k: v for k, v in changes.items() if v is not None and v is not False and v not in ([], {}, ())
        }
    digest = hashlib.sha256(json.dumps(changes, sort_keys=True, default=str).encode()).hexdigest()[:6]
    stem = re.sub(r"[^\w.+=-]+", "-", name).strip(".-")[:100] or "spec"
    parts = [stem]
    if analysis:
        parts.append(analysis)
    if changes:
        parts.append(digest)
    file_name = "-".join(parts) + ".h5"
    if sys.platform == "win32":
        from nfsim.store.windows_names import why_windows_forbids

        if why_windows_forbids(file_name):  # a device's name, such as aux
            file_name = f"_{file_name}"
    return Path("runs", file_name)


def plot_beside(output: Path, result: "Result | None" = None, *, force: bool = False) -> Path:
    """Draw a result file as a PNG of the same name, for --plot. `result` spares reading the file again."""
    from nfsim import store
    from nfsim.calculator import calculator
    from nfsim.plot.figure import compose
    from nfsim.plot.layout import side_by_side
    from nfsim.plot.quick_import import import_matplotlib_without_help
    from nfsim.plot.saving import check_picture, save

    picture = output.with_suffix(".png")
    claim = check_picture(picture, force)
    import_matplotlib_without_help()
    save(compose(side_by_side([(str(output), result or store.read(output))], {}, calculator)), claim)
    say(f"Wrote {picture}")
    return picture
