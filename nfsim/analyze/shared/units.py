"""An analysis in the model's natural units, with what it finds given back in the spec's own.

Inside, `options.spec` carries the units, so that `build` makes the rescaled model, and an option that has a
`dimension` is read in them. Rows are converted here, by the names of their columns. A number in a note or a
message is converted where that is written, as in `growth * model.units.rate`.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from nfsim.analyze.shared.analysis import Findings
from nfsim.analyze.shared.options import Options
from nfsim.errors import SpecError
from nfsim.model import Model, build
from nfsim.spec import Spec
from nfsim.spec.units import Dimension, Units
from nfsim.store.tables import Row
from nfsim.theory.autonomous import steps_in_space
from nfsim.theory.continuation import Profile, Span
from nfsim.theory.scales import natural_units
from nfsim.warning import ResultWarning

SomeOptions = TypeVar("SomeOptions", bound=Options)

#: The columns and attributes that have a dimension. A layer's number, as in `width_2`, makes no difference.
#: `period` is a ring's length, but for an orbit a time.
DIMENSIONS: Mapping[str, Dimension] = {
    "growth": "rate",
    "frequency": "rate",
    "left": "rate",
    "essential": "rate",
    "speed": "speed",
    "range": "speed",
    "width": "length",
    "offset": "length",
    "centre": "length",
    "centre_min": "length",
    "centre_max": "length",
    "edge": "length",
    "edges": "length",
    "shift": "length",
    "simulated_shift": "length",
    "t": "time",
    "diffusion": "diffusivity",
    "simulated_diffusion": "diffusivity",
    "diffusion_error": "diffusivity",
    "period": "length",
    "radius": "length",
    "wavenumber": "wavenumber",
    "wavevector": "wavenumber",
}
#: The columns that hold a number for each variable, in its own unit.
_BY_VARIABLE = frozenset({"values", "rms", "peak", "highest", "lowest"})
#: Scales and forms are read at this share of a parameter's range. At a round value a term may vanish.
GENERIC_FRACTION = 0.3183
#: An origin must hold at this share too.
_OTHER_FRACTION = 0.7071


def with_natural_units(spec: Spec, spans: Sequence[Span] = ()) -> Spec:
    """The spec, with units that suit it as the parameters of `spans` vary."""
    model = build(spec)
    if spans:
        model = model.at({span.name: span.value(GENERIC_FRACTION) for span in spans})
    if _is_smooth(model):
        units = natural_units(model, [model.at({span.name: span.value(_OTHER_FRACTION)}) for span in spans])
    else:  # The theory of step rates reads a threshold as it is written.
        units = natural_units(model, with_origins=False)
    return spec if units.are_as_written and not units.unremoved_offsets else replace(spec, units=units)


def _is_smooth(model: Model) -> bool:
    """Whether the model is one for the theory of steady states, and not for that of step rates."""
    try:
        return not steps_in_space(model)
    except SpecError:  # It has no linearisation, which an analysis that needs one will say.
        return False


def in_natural_units(
    find: Callable[[SomeOptions], Findings], options: SomeOptions, spans: Sequence[Span] = ()
) -> Findings:
    """`find(options)`, computed in units that suit the model as the parameters of `spans` vary."""
    spec = with_natural_units(options.spec, spans)
    found = find(options.at(spec, options.report))
    found = replace(found, warnings=[*found.warnings, *_offset_warnings(spec.units)])
    return found if spec.units.are_as_written else _as_written(found, spec)


def _offset_warnings(units: Units) -> list[ResultWarning]:
    return [
        ResultWarning(
            "large-offset",
            f"{name} varies little about {offset:.7g}, but is not read only as a difference from one fixed "
            "value, so states that lie close together may be taken for one, and special points missed. "
            "Write the equations for that difference, as a variable of its own.",
        )
        for name, offset in units.unremoved_offsets.items()
    ]


def _as_written(found: Findings, spec: Spec) -> Findings:
    units = spec.units
    # A track is in the spec's units already, and may have any name.
    tracks = spec.track.keys() if found.attrs.get("of") in ("uniform", "steady", "orbits") else set()
    tracks = tracks - {"growth", "frequency", "speed", "wavenumber", "wavevector", *_BY_VARIABLE}

    dimensions = DIMENSIONS
    if found.attrs.get("of") == "orbits":
        dimensions, tracks = {**DIMENSIONS, "period": "time"}, tracks - {"period", "shift"}

    def table(rows: Sequence[Row]) -> list[Row]:
        return [_row(row, units, tracks, dimensions, first=next(iter(spec.equations))) for row in rows]

    return replace(
        found,
        rows=table(found.rows),
        tables={
            name: rows if name.startswith("adjoint") else table(rows) for name, rows in found.tables.items()
        },
        profiles=[one and _profile(one, units) for one in found.profiles],
        branch_profiles=[one and _profile(one, units) for one in found.branch_profiles],
        attrs=_row(found.attrs, units, (), dimensions),
    )


def _row(
    row: Row, units: Units, tracks: Collection[str], dimensions: Mapping[str, Dimension], first: str = ""
) -> Row:
    """A `peak` that is one number is that of the `first` variable."""
    converted = dict(row)
    for column in row.keys() - tracks:
        if column == "rms":  # It is taken about the spec's own 0 already.
            converted[column] = {name: value * units.size(name) for name, value in row[column].items()}
        elif column == "peak" and not isinstance(row[column], Mapping):
            converted[column] = units.written_value(first, row[column])
        elif column in _BY_VARIABLE:
            converted[column] = {name: units.written_value(name, one) for name, one in row[column].items()}
        elif column == "errors":
            converted[column] = _row(row[column], units, (), dimensions)
        elif dimension := dimensions.get(column.rstrip("_0123456789")):
            converted[column] = _times(row[column], units.of(dimension))
    return converted


def _times(value: Any, unit: float) -> Any:
    """Numbers are multiplied, also within a list or a mapping. A truth value or a word stays."""
    if isinstance(value, Mapping):
        return {key: _times(item, unit) for key, item in value.items()}
    if isinstance(value, list):
        return [_times(item, unit) for item in value]
    return value * unit if isinstance(value, float) else value


def _profile(profile: Profile, units: Units) -> Profile:
    positions, state = profile
    return (
        {axis: places * (units.time if axis == "t" else units.length) for axis, places in positions.items()},
        {name: units.written_value(name, values) for name, values in state.items()},
    )
