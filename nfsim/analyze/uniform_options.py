"""The options that say which uniform states are sought, and which waves on them."""

import numpy as np

from nfsim.analyze.options import Options, interval, values
from nfsim.errors import UsageError
from nfsim.model import Model
from nfsim.spec import Spec
from nfsim.theory.uniform.states import WINDOW
from nfsim.theory.uniform.wavevectors import Wavevectors

MOST_WAVENUMBERS = 100_000


def state_window(spec: Spec, options: Options) -> tuple[float, float]:
    return interval(spec, options["window"], "window") if "window" in options else WINDOW


def chosen_waves(model: Model, options: Options) -> tuple[Wavevectors, np.ndarray] | None:
    """The wavevectors that the options ask for, and their signed lengths."""
    if "wavenumbers" not in options:
        if "direction" in options:
            raise UsageError("--direction needs --wavenumbers")
        return None
    if not len(model.grid):
        raise UsageError("--wavenumbers needs a model with an axis in `domain`")
    numbers = np.array(values(model.spec, options["wavenumbers"], "wavenumbers"))
    if not np.isfinite(numbers).all() or len(numbers) > MOST_WAVENUMBERS:
        raise UsageError(f"--wavenumbers takes finite numbers, and at most {MOST_WAVENUMBERS:,}")
    direction = np.eye(len(model.grid))[0]
    if "direction" in options:
        direction = np.array(values(model.spec, options["direction"], "direction"))
        if len(direction) != len(model.grid) or not 0 < np.linalg.norm(direction) < np.inf:
            raise UsageError(
                f"--direction takes a number for each of {', '.join(model.grid.names)}, not all 0"
            )
    return Wavevectors.given(np.outer(numbers, direction / np.linalg.norm(direction))), numbers
