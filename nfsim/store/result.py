"""A result in memory, shaped as its file is."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nfsim.warning import ResultWarning


@dataclass(frozen=True, eq=False)
class Array:
    """Values with named dimensions, as a variable of netCDF or xarray.

    An array whose only dimension bears its own name is that dimension's coordinate.
    """

    dims: tuple[str, ...]
    values: np.ndarray
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Result:
    """All that one file holds: arrays at its root, named groups of further arrays, and attributes."""

    #: `run`, `sweep`, `fit`, `check`, `table`, or the name of an analysis.
    kind: str
    #: The resolved YAML.
    spec: str
    arrays: Mapping[str, Array]
    groups: Mapping[str, Mapping[str, Array]] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    #: `complete`, `partial` or `failed`.
    status: str = "complete"
    warnings: tuple[ResultWarning, ...] = ()

    @property
    def parameters(self) -> list[str]:
        """The arrays that hold a run's parameters. To xarray they are coordinates with no dimension."""
        return [name for name, array in self.arrays.items() if array.attrs.get("role") == "parameter"]
