"""The file of an `array` to its numbers."""

from pathlib import Path

import numpy as np

from nfsim.errors import SpecError


def read_matrix(path: Path) -> np.ndarray:
    """From a NumPy file, or text that holds numbers alone."""
    try:
        if path.suffix == ".npy":
            return np.load(path, allow_pickle=False)
        return np.loadtxt(path.read_text().replace(",", " ").splitlines(), ndmin=2)
    except ValueError as error:
        raise SpecError(str(error)) from None
