"""Every key of the spec language, with its shape and its line of help."""

from pathlib import Path
from typing import Any

from nfsim.analyses import ANALYSES
from nfsim.errors import Place, SpecError
from nfsim.spec import names
from nfsim.spec.mappings import Either, Options, Record, Table
from nfsim.spec.sections import (
    AxisSpec,
    DataSpec,
    InputSpec,
    KernelSpec,
    OverSpec,
    PulseSpec,
    SeriesSpec,
    StartSpec,
    SweepSpec,
    TimeSpec,
)
from nfsim.spec.shapes import Choice, Count, Flag, Formula, Items, Text, Word
from nfsim.spec.tree import Expression

FORMULA = Formula()
RANGE = Items(FORMULA, pair=True)
NUMBERS = Items(FORMULA, fewest=1)
NAMES = Items(Word())


def _axis(**given: Any) -> AxisSpec:
    axis = AxisSpec(**given)
    if axis.follow and axis.boundary != "extend":
        raise SpecError("'follow' needs 'boundary: extend'")
    return axis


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
    return InputSpec("impulse", profile, given["impulse"]) if given else InputSpec("steady", profile)


def _series(**given: Any) -> SeriesSpec:
    return SeriesSpec(given.pop("from"), given.pop("to"), **given)


def _any_key(key: str, place: Place) -> str:
    return Options().entry(key, place)[0]


AXIS = Record(
    _axis,
    {
        "range": (RANGE, "The two ends of the axis, such as [-pi, pi]."),
        "points": (FORMULA, "The number of grid points."),
        "boundary": (Choice("periodic", "open", "extend"), "What lies beyond the ends. Default: periodic."),
        "follow": (Word(), "A track that the window of an extend axis keeps near its middle."),
    },
    required=("range", "points"),
    synonyms={"n": "points", "size": "points", "dx": "points", "bc": "boundary", "length": "range"},
)
DATA = Record(
    DataSpec,
    {
        "file": (Text(), "A text, netCDF or HDF5 file, relative to this spec."),
        "columns": (
            Items(Text(), pair=True),
            "Text: the argument's and the value's column.",
        ),
        "decimal": (Choice("point", "comma"), "Text: the decimal sign, where the file leaves it in doubt."),
        "variable": (Text(), "netCDF or HDF5: the array to read, where there are several."),
        "coordinates": (
            Items(Text(), fewest=1),
            "netCDF or HDF5: each argument's coordinate.",
        ),
    },
    required=("file",),
    shorthand="file",
)
OVER = Record(
    _over,
    {
        "range": (RANGE, "The interval that the variable covers. It may end at inf."),
        "density": (FORMULA, "Its density over the range, up to a factor. Default: uniform."),
        "values": (NUMBERS, "The values that the variable takes."),
        "weights": (NUMBERS, "The share of each value. Default: equal."),
    },
    rivals=(("range", "values"), ("range", "weights"), ("density", "values"), ("density", "weights")),
)
KERNEL = Record(
    KernelSpec,
    {
        "weight": (FORMULA, "The strength at an offset; an axis's name means target minus source."),
        "delay": (FORMULA, "The time that a signal takes over that offset."),
        "over": (Table(OVER), "Variables of the weight or the delay to average over."),
        "along": (NAMES, "The axes to convolve along. Default: all."),
        "normalize": (Flag(), "Scale the weight to an integral of 1."),
        "periodize": (Flag(), "Sum the weight's periodic images."),
        "quadrature": (Choice("exact", "sampled"), "Integrate the weight, or take it at the grid points."),
    },
    shorthand="weight",
)
_PULSES = {
    "period": (FORMULA, "The time from one pulse to the next."),
    "start": (FORMULA, "When the first pulse begins. Default: 0."),
    "count": (FORMULA, "The number of pulses. Default: no end, or one if there is no period."),
    "times": (Items(FORMULA), "When each pulse begins, in place of period, start and count."),
}
_SCHEDULES = (("period", "times"), ("start", "times"), ("count", "times"))
FLASH = Record(
    PulseSpec,
    {"duration": (FORMULA, "How long each flash lasts.")} | _PULSES,
    required=("duration",),
    rivals=_SCHEDULES,
)
NOISE = Record(
    lambda correlation: correlation,
    {"correlation": (FORMULA, "The covariance of two points, as a function of their offset.")},
    required=("correlation",),
)
INPUT = Record(
    _input,
    {
        "profile": (FORMULA, "The stimulus, from the axes, t and t_on."),
        "flash": (FLASH, "Switch the profile on for a while, once or repeatedly."),
        "impulse": (Record(PulseSpec, _PULSES, rivals=_SCHEDULES), "Deliver the profile as deltas in time."),
        "noise": (Either(NOISE, Choice("white")), "Noise that is white in time: white, or a correlation."),
    },
    shorthand="profile",
    rivals=(("flash", "impulse"), ("profile", "noise"), ("flash", "noise"), ("impulse", "noise")),
)
START = Record(
    lambda file, row=None: StartSpec(Path(file), row),
    {
        "file": (Text(), "A result of nfsim, relative to this spec."),
        "row": (FORMULA, "The row of an analysis's table to begin from."),
    },
    required=("file",),
    shorthand="file",
)
TIME = Record(
    TimeSpec,
    {
        "end": (FORMULA, "The time at which the run ends."),
        "dt": (FORMULA, "The length of a fixed step. Without it, steps adapt."),
        "tolerance": (FORMULA, "The error allowed in an adaptive step. Default: 1e-6."),
        "save_every": (FORMULA, "The time between stored frames. Default: end / 500."),
        "stop_when": (FORMULA, "A condition on tracks that ends the run early."),
    },
    required=("end",),
    rivals=(("dt", "tolerance"),),
    synonyms=dict.fromkeys(("t", "tmax", "t_max", "t_end", "stop", "duration"), "end")
    | {"step": "dt", "tol": "tolerance", "rtol": "tolerance", "atol": "tolerance"},
)
SERIES = Record(
    _series,
    {
        "from": (FORMULA, "The first value."),
        "to": (FORMULA, "The last value."),
        "count": (FORMULA, "The number of values, with both ends."),
        "log": (Flag(), "Space the values by a constant ratio."),
    },
    required=("from", "to", "count"),
    synonyms={"start": "from", "stop": "to", "end": "to", "num": "count", "n": "count", "points": "count"},
)
GRID = Table(Either(SERIES, NUMBERS), _any_key)
SWEEP = Record(
    SweepSpec,
    {
        "grid": (GRID, "The values to take, for each parameter or dotted path."),
        "repeats": (FORMULA, "The runs at each point, each with a random stream of its own."),
    },
)
OPTIONS = Table(Options(), _any_key)
ANALYZE = Record(dict, {name: (OPTIONS, f"Options of nfsim analyze {name}.") for name in ANALYSES})

SPEC = Record(
    dict,
    {
        "description": (Text(), "Free text, which results keep."),
        "extends": (Text(), "The spec that this one changes: a path relative to it, or a bundled name."),
        "params": (Table(FORMULA), "Named numbers, or expressions of each other."),
        "domain": (Table(AXIS, names.axis), "The axes of space, up to three."),
        "variables": (Table(NAMES), "The axes of each variable or noise that does not have them all."),
        "define": (Table(FORMULA, names.signature), "Shorthands, such as f(u): H(u - theta)."),
        "data": (Table(DATA), "Files of measured values, each of which becomes a function."),
        "kernels": (Table(KERNEL), "The weights and delays that conv() applies."),
        "inputs": (Table(INPUT), "Stimuli and noise."),
        "equations": (Table(FORMULA, names.derivative), "One line for each variable, such as u': -u."),
        "initial": (Table(FORMULA, names.primed), "Each variable up to t = 0. Default: 0."),
        "start": (START, "A stored run, wave or steady state to begin from."),
        "time": (TIME, "How long to run and how to step, such as {end: 100}."),
        "seed": (Count(), "The seed of all random numbers. Default: 0."),
        "save": (NAMES, "The variables and tracks to store."),
        "track": (Table(FORMULA), "Scalars to follow through time."),
        "measure": (Table(FORMULA), "Numbers to take from each run."),
        "sweep": (SWEEP, "The grid and the repeats of nfsim sweep."),
        "analyze": (ANALYZE, "Stored options of each analysis."),
        "plot": (OPTIONS, "Stored options of nfsim plot."),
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
