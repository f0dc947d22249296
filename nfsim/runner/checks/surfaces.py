"""Kernels and fields that the mesh of a surface does not resolve."""

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model import Model, Node, Surface, show, walk
from nfsim.model.operators import Connectivity, Laplacian
from nfsim.model.two_point.kernel import DIFFERENCE, TwoPointKernel, names_in
from nfsim.model.two_point.pairs import most_pairs, pairs_into
from nfsim.model.two_point.reach import reach
from nfsim.numerics.quadrature import gauss
from nfsim.runner.checks.fields import (
    TOLERATED,
    UNIFORM,
    SampledFields,
    has_white_noise,
    measured_tracks,
    median,
    totals,
    typical_rows,
)
from nfsim.warning import ResultWarning

if TYPE_CHECKING:
    from nfsim.runner.integration import Integration, Outcome

#: The relative error in (k h)², for triangles of the side h. The first is from the Laplacian's symbol on
#: equilateral ones, and the second is as on a line.
_OF_THE_LAPLACIAN, _OF_A_STEP = 1 / 16, 1 / 12
#: (k h)² over the mean square of a side's rise, as a share of the field's range. For a plane wave that is 12,
#: and for a front shaped as tanh it is 23.
_PER_SQUARED_RISE = 12
#: A kernel is tried at up to so many receivers, and at fewer if they may have over so many senders in all.
_TRIED_RECEIVERS, _TRIED_PAIRS = 32, 200_000
#: A cell is taken as a disc, in so many rings and directions.
_RINGS, _DIRECTIONS = 3, 4


def check_surfaces(integration: "Integration", outcome: "Outcome") -> list[ResultWarning]:
    model = outcome.model
    if not model.grid.surfaces():
        return []
    warnings = list(unresolved_kernels(model))
    if not has_white_noise(model):
        samples = integration.simulation.samples()
        measured = measured_tracks(model, outcome.measures, outcome.time)
        fields = SampledFields(model, samples, typical_rows(samples.times, measured), measured)
        for surface in model.grid.surfaces():
            warnings += _unresolved_field(fields, surface)
    return warnings


def _remedy(surface: Surface) -> str:
    if surface.why_not_refined:
        return "Use a finer mesh"
    key = "subdivide" if surface.radius is None else "points"
    return f"Raise domain.{surface.name}.{key}; `nfsim run --verify` measures the error"


def unresolved_kernels(model: Model) -> Iterator[ResultWarning]:
    operators = {one.node.ref: one for one in model.operators() if isinstance(one, Connectivity)}
    for name, operator in operators.items():
        kernel = operator.grid_map.kernel
        for surface in kernel.grid.surfaces(names_in(kernel.weight_formula.node).intersection(kernel.along)):
            is_missed = not operator.convolutions and not operator.grid_map.table.count
            if (error := 1.0 if is_missed else _sampling_error(kernel, surface)) > TOLERATED:
                size = f"about {100 * error:.1g}%" if error < 0.095 else "10% or more"
                text = (
                    f"the kernel {name} changes within a few triangles of {surface.name}, so its sum over "
                    f"the vertices misses its integral by {size}. {_remedy(surface)}"
                )
                yield ResultWarning("unresolved-kernel", text)


@lru_cache(maxsize=16)
def _sampling_error(kernel: TwoPointKernel, surface: Surface) -> float:
    """Of a typical receiver's sum of weights, as a share of the sum of their sizes.

    It is the change when each sender's weight is averaged over a disc of its area. That leaves the integral
    as it is, and takes out the waves that the vertices cannot tell from a constant.
    """
    reaches = {axis.name: reach(kernel, axis) for axis in kernel.grid.among(kernel.along)}
    count = np.clip(_TRIED_PAIRS // most_pairs(kernel, reaches), 4, _TRIED_RECEIVERS)
    pairs = pairs_into(
        kernel, np.unique(np.random.default_rng(0).integers(kernel.points, size=count)), reaches
    )
    at = {**pairs.at, **{name + DIFFERENCE: offsets for name, offsets in pairs.at.items()}}
    means = {over.name: float(np.dot(*over.rule(1))) for over in kernel.over}

    def masses(distances: np.ndarray) -> np.ndarray:
        moved = {**at, **means, surface.name: distances}
        return pairs.volumes * kernel.between(kernel.weight_formula.node, pairs.targets, pairs.sources, moved)

    index, distances = kernel.grid.index(surface.name), at[surface.name]
    senders = kernel.index_along(index, pairs.sources)
    # The cell of a weight that is singular at 0 has been integrated over already.
    is_integrated = (senders == kernel.index_along(index, pairs.targets)) & (distances > 0)
    radii = np.where(is_integrated, 0.0, np.sqrt(surface.weights[senders] / np.pi))
    directions = np.exp(1j * np.pi * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS)
    sampled, averaged = masses(distances), np.zeros(len(pairs))
    for ring, share in zip(*gauss(_RINGS), strict=True):
        for direction in directions:
            averaged += masses(np.abs(distances + radii * ring * direction)) * 2 * ring * share / _DIRECTIONS
    changes = np.bincount(pairs.targets, np.nan_to_num(averaged - sampled))
    sizes = np.bincount(pairs.targets, np.fmax(np.abs(sampled), np.abs(averaged)))
    return float(np.linalg.norm(changes) / np.linalg.norm(sizes)) if sizes.any() else 0.0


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
                    f"so speeds, widths and rates may be off by 1% or more. {_remedy(surface)}"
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
