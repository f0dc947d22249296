"""The checks of a finished run. Each says where a printed number may be wrong, why, and what to change.

They are always on, in sweeps too, so together they must cost under a tenth of the run. They change no number,
and what they say depends neither on what is saved nor on where a run was interrupted.
"""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from nfsim.runner.checks.grid import check_grid
from nfsim.runner.checks.measures import doubtful_readings, harmonics, late_passages, late_stops, transients
from nfsim.runner.checks.positions import patterns_without_centroid, position_hops
from nfsim.runner.checks.spec import check_spec
from nfsim.runner.checks.steps import check_steps
from nfsim.runner.checks.surfaces import check_surfaces
from nfsim.runner.checks.tables import tables_read_beyond_their_ends
from nfsim.runner.checks.underflow import check_lost_distance, check_underflow
from nfsim.warning import ResultWarning

if TYPE_CHECKING:
    from nfsim.runner.integration import Integration, Outcome

Check = Callable[["Integration", "Outcome"], Iterable[ResultWarning]]

CHECKS: list[Check] = [
    # of the spec
    tables_read_beyond_their_ends,
    check_spec,
    # of the grid
    check_grid,
    check_surfaces,
    # of the steps
    check_underflow,
    check_lost_distance,
    check_steps,
    # of the measures
    position_hops,
    patterns_without_centroid,
    transients,
    harmonics,
    doubtful_readings,
    late_stops,
    late_passages,
]


def check_run(integration: "Integration", outcome: "Outcome") -> tuple[ResultWarning, ...]:
    return tuple(warning for check in CHECKS for warning in check(integration, outcome))
