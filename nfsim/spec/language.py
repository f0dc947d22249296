"""Every key of the spec language, with its type and its line of help. `SPEC`, near the end, is the root.

To add a key, add its line here, and its field to the dataclass in `sections.py` that its mapping makes.
"""

from itertools import combinations
from pathlib import Path
from typing import Any

from nfsim.analyses import ANALYSES
from nfsim.errors import SpecError
from nfsim.spec import names
from nfsim.spec.sections import (
    FROM_PYTHON,
    AxisSpec,
    DataSpec,
    FitSpec,
    InputSpec,
    KernelSpec,
    MeshSpec,
    NodesSpec,
    OverSpec,
    PulseSpec,
    SeriesSpec,
    SpaceSpec,
    SphereSpec,
    StartSpec,
    SweepSpec,
    TimeSpec,
)
from nfsim.spec.tree import Expression
from nfsim.spec.value_types import (
    ArrayType,
    ChoiceType,
    FlagType,
    FormulaType,
    Key,
    KnownKeys,
    KnownKeysOr,
    ListType,
    NameType,
    TextType,
    Unchecked,
    UserKeys,
    WholeNumberType,
)

FORMULA = FormulaType()
RANGE = ListType(FORMULA, pair=True)
NUMBERS = ListType(FORMULA, fewest=1)
NAMES = ListType(NameType())


#: The keys of each kind of axis. Two keys go together only if one kind has both.
_OF_MESHES = ("mesh", "distances", "subdivide")
_KINDS_OF_AXIS = (("range", "points", "boundary", "follow"), ("count",), ("sphere", "points"), _OF_MESHES)


def _keys_of_different_kinds() -> tuple[tuple[str, str], ...]:
    keys = dict.fromkeys(key for kind in _KINDS_OF_AXIS for key in kind)
    pairs = combinations(keys, 2)
    return tuple((b, a) for a, b in pairs if not any(a in kind and b in kind for kind in _KINDS_OF_AXIS))


def _axis(**given: Any) -> SpaceSpec:
    if "count" in given:
        return NodesSpec(**given)
    if "sphere" in given:
        AXIS.require(("points",), given)
        return SphereSpec(**given)
    if given.keys() & _OF_MESHES:
        AXIS.require(("mesh",), given)
        return MeshSpec(**given)
    AXIS.require(("range", "points"), given)
    axis = AxisSpec(**given)
    if axis.follow and axis.boundary != "extend":
        raise SpecError("'follow' needs 'boundary: extend'")
    return axis


def _data(**given: Any) -> DataSpec:
    if "array" not in given:
        DATA.require(("file",), given)
    numbers = given.get("array", given.get("file"))
    if (numbers == FROM_PYTHON or not isinstance(numbers, str)) and len(given) > 1:
        raise SpecError(f"{min(given.keys() - {'array', 'file'})!r} is for a file, but the numbers are given")
    return DataSpec(**given)


def _over(**given: Any) -> OverSpec:
    over = OverSpec(**given)
    if over.range is None and over.values is None:
        raise SpecError("give a 'range' with a 'density', or 'values' with 'weights'")
    if over.values and over.weights and len(over.values) != len(over.weights):
        raise SpecError(f"there are {len(over.values)} values but {len(over.weights)} weights")
    return over


def _input(profile: Expression | None = None, **given: Any) -> InputSpec:
    if "noise" in given:
        return InputSpec("noise", correlation=None if given["noise"] == "white" else given["noise"])
    if profile is None:
        raise SpecError("an input needs a 'profile' or 'noise'")
    if "flash" in given:
        return InputSpec("flash", profile, given["flash"])
    if "impulse" in given:
        return InputSpec("impulse", profile, given["impulse"])
    return InputSpec("steady", profile)


def _series(**given: Any) -> SeriesSpec:
    return SeriesSpec(given.pop("from"), given.pop("to"), **given)


AXIS = KnownKeys(
    _axis,
    {
        "range": Key(RANGE, "The two ends of the axis, such as [-pi, pi]."),
        "points": Key(FORMULA, "The number of grid points."),
        "boundary": Key(
            ChoiceType("periodic", "open", "extend"), "What lies beyond the ends. Default: periodic."
        ),
        "follow": Key(NameType(), "A track that the window of an extend axis keeps near its middle."),
        "count": Key(FORMULA, "For an axis of separate nodes, their number."),
        "sphere": Key(FORMULA, "For a sphere, its radius. Its points are 12, 42, 162, 642, 2562, ..."),
        "mesh": Key(TextType(), "For a surface, a file of triangles, relative to this spec."),
        "distances": Key(TextType(), "A file of the distances between its vertices. Default: geodesic."),
        "subdivide": Key(FORMULA, "How many times to cut each triangle into four. Default: 0."),
    },
    exclusive=_keys_of_different_kinds(),
    synonyms={"n": "points", "size": "points", "dx": "points", "bc": "boundary", "length": "range"},
)
DATA = KnownKeys(
    _data,
    {
        "file": Key(TextType(), "A table to interpolate in, relative to this spec."),
        "array": Key(ArrayType(), "A vector or a matrix, read by whole indices: a file, or the numbers."),
        "columns": Key(
            ListType(TextType(), pair=True),
            "Text: the argument's and the value's column.",
        ),
        "decimal": Key(
            ChoiceType("point", "comma"), "Text: the decimal sign, where the file leaves it in doubt."
        ),
        "sheet": Key(TextType(), "A workbook's sheet. Default: the first that holds a number."),
        "labels": Key(
            ChoiceType("none", "rows", "columns", "both"),
            "An array in text: what has labels, where the file leaves it in doubt.",
        ),
        "variable": Key(
            TextType(), "The array to read, where there are several; in text, an array's column."
        ),
        "coordinates": Key(
            ListType(TextType(), fewest=1),
            "A file of named arrays: each argument's coordinate.",
        ),
    },
    shorthand="file",
    exclusive=(("file", "array"), ("array", "coordinates"), ("array", "columns"), ("file", "labels")),
    synonyms={"matrix": "array", "vector": "array", "values": "array"},
)
OVER = KnownKeys(
    _over,
    {
        "range": Key(RANGE, "The interval that the variable covers. It may end at inf."),
        "density": Key(FORMULA, "Its density over the range, up to a factor. Default: uniform."),
        "values": Key(NUMBERS, "The values that the variable takes."),
        "weights": Key(NUMBERS, "The share of each value. Default: equal."),
    },
    exclusive=(("range", "values"), ("range", "weights"), ("density", "values"), ("density", "weights")),
)
KERNEL = KnownKeys(
    KernelSpec,
    {
        "weight": Key(FORMULA, "The strength at an offset; an axis's name means target minus source."),
        "delay": Key(FORMULA, "The time that a signal takes over that offset."),
        "over": Key(UserKeys(OVER), "Variables of the weight or the delay to average over."),
        "along": Key(NAMES, "The axes to convolve along. Default: all."),
        "normalize": Key(FlagType(), "Scale the weight to an integral of 1."),
        "periodize": Key(FlagType(), "Sum the weight's periodic images."),
        "quadrature": Key(
            ChoiceType("exact", "sampled"), "Integrate the weight, or take it at the grid points."
        ),
    },
    shorthand="weight",
)
_PULSES = {
    "period": Key(FORMULA, "The time from one pulse to the next."),
    "start": Key(FORMULA, "When the first pulse begins. Default: 0."),
    "count": Key(FORMULA, "The number of pulses. Default: no end, or one if there is no period."),
    "times": Key(ListType(FORMULA), "When each pulse begins: a list, or the name of a data array."),
}
_SCHEDULES = (("period", "times"), ("start", "times"), ("count", "times"))
FLASH = KnownKeys(
    PulseSpec,
    {"duration": Key(FORMULA, "How long each flash lasts.")} | _PULSES,
    required=("duration",),
    exclusive=_SCHEDULES,
)
NOISE = KnownKeys(
    lambda correlation: correlation,
    {"correlation": Key(FORMULA, "The covariance of two points, as a function of their offset.")},
    required=("correlation",),
)
INPUT = KnownKeys(
    _input,
    {
        "profile": Key(FORMULA, "The stimulus, from the axes, t, t_on and n_on."),
        "flash": Key(FLASH, "Switch the profile on for a while, once or repeatedly."),
        "impulse": Key(
            KnownKeys(PulseSpec, _PULSES, exclusive=_SCHEDULES), "Deliver the profile as deltas in time."
        ),
        "noise": Key(
            KnownKeysOr(NOISE, ChoiceType("white")), "Noise that is white in time: white, or a correlation."
        ),
    },
    shorthand="profile",
    exclusive=(("flash", "impulse"), ("profile", "noise"), ("flash", "noise"), ("impulse", "noise")),
)
START = KnownKeys(
    lambda file, row=None: StartSpec(Path(file), row),
    {
        "file": Key(TextType(), "A result of nfsim, relative to this spec."),
        "row": Key(FORMULA, "The row of an analysis's table to begin from."),
    },
    required=("file",),
    shorthand="file",
)
TIME = KnownKeys(
    TimeSpec,
    {
        "end": Key(FORMULA, "The time at which the run ends."),
        "dt": Key(FORMULA, "The length of a fixed step. Without it, steps adapt."),
        "tolerance": Key(FORMULA, "The error allowed in an adaptive step. Default: 1e-6."),
        "save_every": Key(FORMULA, "The time between stored frames. Default: end / 500."),
        "stop_when": Key(FORMULA, "A condition on tracks that ends the run early."),
    },
    required=("end",),
    exclusive=(("dt", "tolerance"),),
    synonyms=dict.fromkeys(("t", "tmax", "t_max", "t_end", "stop", "duration"), "end")
    | {"step": "dt", "tol": "tolerance", "rtol": "tolerance", "atol": "tolerance"},
)
SERIES = KnownKeys(
    _series,
    {
        "from": Key(FORMULA, "The first value."),
        "to": Key(FORMULA, "The last value."),
        "count": Key(FORMULA, "The number of values, with both ends."),
        "log": Key(FlagType(), "Space the values by a constant ratio."),
    },
    required=("from", "to", "count"),
    synonyms={"start": "from", "stop": "to", "end": "to", "num": "count", "n": "count", "points": "count"},
)
GRID = UserKeys(KnownKeysOr(SERIES, NUMBERS), names.any_key)
SWEEP = KnownKeys(
    SweepSpec,
    {
        "grid": Key(GRID, "The values to take, for each parameter or dotted path."),
        "repeats": Key(FORMULA, "The runs at each point, each with a random stream of its own."),
        "table": Key(TextType(), "A table with a row for each trial, relative to this spec."),
    },
)
FIT = KnownKeys(
    FitSpec,
    {
        "to": Key(TextType(), "The table of observations, relative to this spec."),
        "free": Key(UserKeys(RANGE), "The parameters to fit, each with its range."),
        "repeats": Key(FORMULA, "The noisy runs to average for each condition."),
        "starts": Key(FORMULA, "The number of places from which to search."),
    },
    synonyms={"table": "to", "data": "to", "params": "free"},
)
OPTIONS = UserKeys(Unchecked(), names.any_key)
ANALYZE = KnownKeys(dict, {name: Key(OPTIONS, f"Options of nfsim analyze {name}.") for name in ANALYSES})

SPEC = KnownKeys(
    dict,
    {
        "description": Key(TextType(), "Free text, which results keep."),
        "extends": Key(
            TextType(), "The spec that this one changes: a path relative to it, or a bundled name."
        ),
        "params": Key(UserKeys(FORMULA), "Named numbers, or expressions of each other."),
        "domain": Key(UserKeys(AXIS, names.axis), "The axes of space: lines, nodes or surfaces."),
        "variables": Key(UserKeys(NAMES), "The axes of each variable or noise that does not have them all."),
        "define": Key(UserKeys(FORMULA, names.signature), "Shorthands, such as f(u): H(u - theta)."),
        "data": Key(UserKeys(DATA), "Tables and arrays of numbers, each of which becomes a function."),
        "kernels": Key(UserKeys(KERNEL), "The weights and delays that conv() applies."),
        "inputs": Key(UserKeys(INPUT), "Stimuli and noise."),
        "equations": Key(UserKeys(FORMULA, names.derivative), "One line for each variable, such as u': -u."),
        "initial": Key(UserKeys(FORMULA, names.primed), "Each variable up to t = 0. Default: 0."),
        "start": Key(START, "A stored run, wave or steady state to begin from."),
        "time": Key(TIME, "How long to run and how to step, such as {end: 100}."),
        "seed": Key(WholeNumberType(), "The seed of all random numbers. Default: 0."),
        "common_noise": Key(FlagType(), "Let all parameter values draw the same random numbers."),
        "save": Key(NAMES, "The variables, tracks, definitions and inputs to store."),
        "track": Key(UserKeys(FORMULA), "Scalars to follow through time."),
        "measure": Key(UserKeys(FORMULA), "Numbers to take from each run."),
        "sweep": Key(SWEEP, "The grid, the table and the repeats of nfsim sweep."),
        "fit": Key(FIT, "Stored options of nfsim fit."),
        "analyze": Key(ANALYZE, "Stored options of each analysis."),
        "plot": Key(OPTIONS, "Stored options of nfsim plot."),
    },
    required=("equations", "time"),
    synonyms=dict.fromkeys(("parameters", "constants"), "params")
    | dict.fromkeys(("functions", "definitions"), "define")
    | dict.fromkeys(("history", "ic", "initial_conditions"), "initial")
    | dict.fromkeys(("space", "axes", "grid"), "domain")
    | dict.fromkeys(("stimulus", "stimuli", "noise"), "inputs")
    | dict.fromkeys(("name", "title"), "description")
    | {key: f"time.{key}" for key in TIME.fields},
)


def json_schema() -> dict[str, Any]:
    """A JSON Schema of the spec language, with which editors complete and check a file."""
    complete = {"required": list(SPEC.required), "properties": {"time": {"required": list(TIME.required)}}}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "nfsim spec",
        **SPEC.schema(),
        "if": {"required": ["extends"]},
        "else": complete,
    }
