"""A spec after reading: every key known, every expression parsed, no name looked up yet."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from textwrap import shorten
from typing import TYPE_CHECKING, Any, Literal

from nfsim.errors import Place
from nfsim.spec.messages import place_of
from nfsim.spec.tree import Expression
from nfsim.spec.units import AS_WRITTEN, Units

if TYPE_CHECKING:
    import numpy as np

#: What a spec holds in place of a file's name, where Python gave the values themselves.
FROM_PYTHON = "(from Python)"


@dataclass(frozen=True)
class AxisSpec:
    """An entry of `domain` that is a line or a ring."""

    range: tuple[Expression, Expression]
    points: Expression
    boundary: Literal["periodic", "open", "extend"] = "periodic"
    follow: str | None = None


@dataclass(frozen=True)
class NodesSpec:
    """An entry of `domain` that is a number of separate nodes."""

    count: Expression


@dataclass(frozen=True)
class SphereSpec:
    """An entry of `domain` that is a sphere. `sphere` is its radius."""

    sphere: Expression
    points: Expression


@dataclass(frozen=True)
class MeshSpec:
    """An entry of `domain` that is a mesh. What its files hold is in `Spec.data`: see `surface_table`."""

    mesh: str
    distances: str | None = None
    subdivide: Expression | None = None


SpaceSpec = AxisSpec | NodesSpec | SphereSpec | MeshSpec


#: For each of a mesh's tables, the key that names its file.
MESH_FILES = {"vertices": "mesh", "triangles": "mesh", "distances": "distances"}


def surface_table(surface: str, part: str) -> str:
    """The name in `Spec.data` of a surface's "vertices", "triangles" or "distances".

    A model's spec also has "x", "y" and "z".
    """
    return f"{surface}.{part}"


@dataclass(frozen=True)
class Definition:
    """An entry of `define`, such as `f(u): H(u - theta)`."""

    arguments: tuple[str, ...]
    body: Expression


@dataclass(frozen=True, eq=False)
class Samples:
    """Measured values on a rectangular grid: one ascending coordinate for each argument."""

    coordinates: tuple["np.ndarray", ...]
    values: "np.ndarray"
    #: What the file calls the coordinates, if it names them.
    names: tuple[str, ...] = ()
    #: An `array` is read by whole indices, which are its coordinates. Any other is a table, and interpolated.
    is_array: bool = False
    #: For each dimension of an array, the labels of its entries, or (). A result does not keep them.
    labels: tuple[tuple[str, ...], ...] = ()
    #: What a matrix's corner, or a DataFrame's index, calls the rows, such as "source".
    row_heading: str = ""
    #: Whether the first value, a 0 in a lone column, may be the heading that pandas gives such a column.
    may_have_heading: bool = False

    @staticmethod
    def of_array(values: "np.ndarray") -> "Samples":
        """The array of these numbers, in double precision."""
        import numpy as np

        indices = tuple(np.arange(length, dtype=float) for length in values.shape)
        return Samples(indices, np.ascontiguousarray(values, float), is_array=True)

    @cached_property
    def digest(self) -> str:
        """A hash of the numbers, whatever file they came from."""
        digest = hashlib.sha256(repr(self.values.shape).encode())
        for array in (*self.coordinates, self.values):
            digest.update(array.astype("<f8", order="C", copy=False).data)
        return digest.hexdigest()


@dataclass(frozen=True)
class DataSpec:
    """An entry of `data`: a table's `file` or an `array`, and what to take from a file."""

    file: str | None = None
    #: A file, or the numbers as they are typed: a tuple for each dimension.
    array: str | tuple[Any, ...] | None = None
    columns: tuple[str, str] | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None
    labels: Literal["none", "rows", "columns", "both"] | None = None
    variable: str | None = None
    coordinates: tuple[str, ...] | None = None


@dataclass(frozen=True)
class OverSpec:
    """Either `range` (with `density`, uniform if None) or `values` (with `weights`, equal if None)."""

    range: tuple[Expression, Expression] | None = None
    density: Expression | None = None
    values: tuple[Expression, ...] | None = None
    weights: tuple[Expression, ...] | None = None


@dataclass(frozen=True)
class KernelSpec:
    """An entry of `kernels`."""

    weight: Expression | None = None
    delay: Expression | None = None
    over: Mapping[str, OverSpec] = field(default_factory=dict)
    along: tuple[str, ...] | None = None
    normalize: bool = False
    periodize: bool = False
    quadrature: Literal["exact", "sampled"] = "exact"


@dataclass(frozen=True)
class PulseSpec:
    """When pulses begin. Flashes have a `duration`; impulses have none."""

    duration: Expression | None = None
    period: Expression | None = None
    start: Expression | None = None
    count: Expression | None = None
    times: tuple[Expression, ...] | None = None


@dataclass(frozen=True)
class InputSpec:
    """Noise has no profile, and is white where `correlation` is None."""

    kind: Literal["steady", "flash", "impulse", "noise"]
    profile: Expression | None = None
    pulses: PulseSpec | None = None
    correlation: Expression | None = None


@dataclass(frozen=True)
class Equation:
    """The derivative of this `order` of a variable equals `right`."""

    order: int
    right: Expression


@dataclass(frozen=True)
class StartSpec:
    """The result file to begin from, and the row of its table."""

    file: Path
    row: Expression | None = None


@dataclass(frozen=True)
class TimeSpec:
    """The section `time`."""

    end: Expression
    dt: Expression | None = None
    tolerance: Expression | None = None
    save_every: Expression | None = None
    stop_when: Expression | None = None


@dataclass(frozen=True)
class SeriesSpec:
    """`count` values from `first` to `last`, in equal steps or, with `log`, equal ratios."""

    first: Expression
    last: Expression
    count: Expression
    log: bool = False


@dataclass(frozen=True)
class SweepSpec:
    """The section `sweep`. The grid's keys are parameters or dotted paths."""

    grid: Mapping[str, SeriesSpec | tuple[Expression, ...]] = field(default_factory=dict)
    repeats: Expression | None = None
    table: str | None = None


@dataclass(frozen=True)
class FitSpec:
    """The section `fit`."""

    to: str | None = None
    free: Mapping[str, tuple[Expression, Expression]] = field(default_factory=dict)
    repeats: Expression | None = None
    starts: Expression | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Spec:
    """A whole spec. From `equations` to `plot`, each field is the section of that name in docs/spec.md."""

    name: str
    #: The resolved mapping, with `extends` merged and settings applied.
    tree: Mapping[str, Any]
    #: Where each dotted key was written.
    places: Mapping[str, Place]
    #: Equal for two specs only if nothing differs but the values of `params`, `seed` and `time`'s numbers.
    outline: str
    equations: Mapping[str, Equation]
    time: TimeSpec
    description: str = ""
    params: Mapping[str, Expression] = field(default_factory=dict)
    domain: Mapping[str, SpaceSpec] = field(default_factory=dict)
    variables: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    define: Mapping[str, Definition] = field(default_factory=dict)
    data: Mapping[str, Samples] = field(default_factory=dict)
    kernels: Mapping[str, KernelSpec] = field(default_factory=dict)
    inputs: Mapping[str, InputSpec] = field(default_factory=dict)
    initial: Mapping[str, Expression] = field(default_factory=dict)
    start: StartSpec | None = None
    seed: int = 0
    common_noise: bool = False
    save: tuple[str, ...] | None = None
    track: Mapping[str, Expression] = field(default_factory=dict)
    measure: Mapping[str, Expression] = field(default_factory=dict)
    sweep: SweepSpec = SweepSpec()
    fit: FitSpec = FitSpec()
    analyze: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    plot: Mapping[str, Any] = field(default_factory=dict)
    #: What the runner read from result files, such as an embedded start. `override` passes it on.
    attached: Mapping[str, Any] = field(default_factory=dict)
    #: Those in which `build` makes the model. Only analyses set them, and `override` passes them on.
    units: Units = AS_WRITTEN

    def __repr__(self) -> str:
        params = [f"{name}={value.text}" for name, value in self.params.items()]
        parts = {"variables": self.equations, "axes": self.domain, "params": params, "measures": self.measure}
        lists = [
            f"{label} {shorten(', '.join(names), 60, placeholder=' ...')}"
            for label, names in parts.items()
            if names
        ]
        return f"<Spec {self.name!r}: {'; '.join(lists)}>"

    @property
    def lines(self) -> dict[str, AxisSpec]:
        """The axes of `domain` that are lines or rings."""
        return {name: axis for name, axis in self.domain.items() if isinstance(axis, AxisSpec)}

    @property
    def surfaces(self) -> dict[str, SphereSpec | MeshSpec]:
        """The axes of `domain` that are surfaces."""
        return {name: axis for name, axis in self.domain.items() if isinstance(axis, SphereSpec | MeshSpec)}

    def place(self, key: str) -> Place:
        """Where a dotted key, or else its nearest parent, was written."""
        return place_of(key, self.places)
