"""The checks of the grid: whether it is fine enough, and long enough."""

from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np

from nfsim.model import Model
from nfsim.runner.checks.extremes import extremes_between_points
from nfsim.runner.checks.fields import (
    SampledFields,
    affordable_rows,
    has_white_noise,
    is_conserved,
    kernels_in_space,
    typical_fields,
)
from nfsim.runner.checks.followed_window import seeded_media
from nfsim.runner.checks.open_ends import displaced_zeros
from nfsim.runner.checks.pinning import pinned_edges
from nfsim.runner.checks.probes import probes_between_points
from nfsim.runner.checks.profiles import missampled_kernels, unresolved_profiles
from nfsim.runner.checks.resolution import unresolved_fields
from nfsim.runner.checks.sensitivity import magnifications
from nfsim.runner.checks.stencil_drift import stencil_drift
from nfsim.runner.checks.two_point import connectivities, missampled_senders
from nfsim.runner.checks.walls import forgotten_media, walls
from nfsim.warning import ResultWarning

if TYPE_CHECKING:
    from nfsim.runner.integration import Integration, Outcome


def check_grid(integration: "Integration", outcome: "Outcome") -> list[ResultWarning]:
    model = outcome.model
    if not model.grid.lines():
        return []
    samples = integration.simulation.samples()
    typical = typical_fields(outcome, samples)
    measured = typical.measured
    is_lattice = _is_lattice(model)
    only_conserved = measured and all(is_conserved(model, track.name, outcome.steps) for track in measured)
    # A ratio of nothing to nothing is NaN, which passes no threshold.
    with np.errstate(all="ignore"):
        jumps_only = is_lattice or has_white_noise(model)
        magnified = magnifications(model, outcome.measures, outcome.steps)
        warnings = [*pinned_edges(typical, jumps_only, magnified), *missampled_kernels(model)]
        warnings += missampled_senders(model)
        if not is_lattice:
            warnings += unresolved_profiles(model)
        if not (is_lattice or only_conserved):
            warnings += [*unresolved_fields(typical), *displaced_zeros(typical)]
        if not (jumps_only or any(warning.code == "unresolved-field" for warning in warnings)):
            lesser_faults = chain(
                probes_between_points(typical, outcome.measurements),
                extremes_between_points(typical, outcome.measurements),
                stencil_drift(typical, outcome.steps),
            )
            warnings += islice(lesser_faults, 1)
        if model.grid.bounded:
            whole = SampledFields(
                model, samples, affordable_rows(samples.times, outcome.step_count), measured
            )
            warnings += list(seeded_media(whole)) or walls(whole, outcome.steps)
            warnings += forgotten_media(whole)
    return warnings


def _is_lattice(model: Model) -> bool:
    """Whether every kernel is a set of weights on the grid's own points that add up to 1.

    Such a spec asks for a network of nodes, as another code has it, and not for the continuum.
    """
    names = {kernel.name for kernel in kernels_in_space(model)}
    names |= {one.node.ref for one in connectivities(model) if one.two_point_kernel.lines}
    kernels = [model.spec.kernels[name] for name in names]
    return bool(kernels) and all(kernel.quadrature == "sampled" and kernel.normalize for kernel in kernels)
