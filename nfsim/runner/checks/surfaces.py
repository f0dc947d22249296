"""The checks of a surface: whether its mesh resolves the kernels, the inputs and the fields."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model import Node, Surface, show, walk
from nfsim.model.operators import Laplacian
from nfsim.runner.checks.extremes import extremes_between_vertices
from nfsim.runner.checks.fields import (
    TOLERATED,
    UNIFORM,
    SampledFields,
    finer_mesh,
    has_white_noise,
    median,
    rows_between,
    totals,
    typical_fields,
)
from nfsim.runner.checks.pinning import pinned_on_surfaces
from nfsim.runner.checks.profiles import profiles_between_vertices
from nfsim.runner.checks.surface_kernels import surface_kernel_warnings, unresolved_delays
from nfsim.warning import ResultWarning

if TYPE_CHECKING:
    from nfsim.runner.integration import Integration, Outcome

#: The relative error in (k h)², for triangles of the side h. The first is from the Laplacian's symbol on
#: equilateral ones, and the second is as on a line.
_OF_THE_LAPLACIAN, _OF_A_STEP = 1 / 16, 1 / 12
#: (k h)² over the mean square of a side's rise, as a share of the field's range. For a plane wave that is 12,
#: and for a front shaped as tanh it is 23.
_PER_SQUARED_RISE = 12


def check_surfaces(integration: "Integration", outcome: "Outcome") -> list[ResultWarning]:
    model = outcome.model
    if not model.grid.surfaces():
        return []
    samples = integration.simulation.samples()
    fields = typical_fields(outcome, samples)
    measured = fields.measured
    is_rough = has_white_noise(model)
    # A ratio of nothing to nothing is NaN, which passes no threshold.
    with np.errstate(all="ignore"):
        warnings = list(surface_kernel_warnings(model))
        if not warnings:
            start = min((track.start for track in measured), default=outcome.time)
            rows = rows_between(samples.times, min(start, outcome.time / 2), outcome.time)
            warnings += islice(unresolved_delays(SampledFields(model, samples, rows, measured)), 1)
        warnings += profiles_between_vertices(model)
        warnings += pinned_on_surfaces(fields, jumps_only=is_rough)
        if not is_rough:
            for surface in model.grid.surfaces():
                extremes = extremes_between_vertices(fields, outcome.measurements, surface)
                warnings += islice(chain(_unresolved_field(fields, surface), extremes), 1)
    return warnings


def _unresolved_field(fields: SampledFields, surface: Surface) -> Iterator[ResultWarning]:
    """For the first term whose error, of second order, matters."""
    for term in walk(fields.model.rates.values()):
        if "var" not in term.ops or surface.name not in term.axes:
            continue
        is_laplacian = term.operator is Laplacian and surface.name in term.ref
        if is_laplacian or term.op == "H":
            factor = _OF_THE_LAPLACIAN if is_laplacian else _OF_A_STEP
            if factor * _squared_phase_step(fields, term.args[0], surface) > TOLERATED:
                text = (
                    f"{show(term, 60)} reads a field that changes within a few triangles of {surface.name}, "
                    f"so speeds, widths and rates may be off by 1% or more. {finer_mesh(surface)}"
                )
                yield ResultWarning("unresolved-field", text)
                return


def _squared_phase_step(fields: SampledFields, field: Node, surface: Surface) -> float:
    """(k h)² where the field changes most, or 0 if it is uniform."""
    values = fields.lines(field, surface.name)
    ranges, (one, other) = np.ptp(values, axis=-1, keepdims=True), surface.mesh.sides.T
    if not ranges.max() > UNIFORM * np.abs(values).max():
        return 0.0
    rises = np.abs(values[..., one] - values[..., other])
    with np.errstate(all="ignore"):
        shares = np.where(ranges > 0, rises / ranges, 0.0)
        return _PER_SQUARED_RISE * median(totals(rises * shares**2) / totals(rises))
