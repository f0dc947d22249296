"""What it costs that steps pass over a jump, which a delay that varies reads.

With noise or a lag table, no step can be cut where t - tau crosses a jump in the history. The rate then jumps
by some J inside a step of length h, which errs by up to h J / 2. This measures h J for each variable, as the
change of its rate over every such step, and `runner/checks/steps.py` warns of it.
"""

import numpy as np

from nfsim.engine.routines.varying_read import LEAST, MOST, TIME_READ
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.records import Floats, Integers, Pointers, Record, Saved, floats, pointers
from nfsim.engine.stepping.breaking_points import first_after
from nfsim.engine.stepping.monitor import StepMonitor
from nfsim.engine.stepping.system import System


class PassedJumps(Record):
    system: System
    #: Each read's `status`.
    reads: Pointers
    read_count: int
    #: The times at which what is delayed jumps, ascending.
    times: Floats = None
    count: int = 0
    #: Where each variable begins in the state, and the last one's end.
    bounds: Integers
    variables: int
    #: For each variable, the greatest |h J|^2. A field's size is the Euclidean norm over its points.
    squares: Saved[Floats]


def new_passed_jumps(monitor: StepMonitor, reads: list[np.ndarray]) -> PassedJumps:
    return PassedJumps(
        system=monitor.system,
        reads=pointers(reads),
        read_count=len(reads),
        bounds=monitor.bounds,
        variables=monitor.variables,
        squares=floats(monitor.variables),
    )


@Routine
def measure_passed_jumps(job: PassedJumps) -> None:
    """After a step."""
    system, passed = job.system, 0
    margin = 4.0 * system.stops.gap
    for k in range(job.read_count):
        earliest, latest = job.reads[k][LEAST + TIME_READ], job.reads[k][MOST + TIME_READ]
        passed += first_after(job.times, job.count, latest + margin)
        passed -= first_after(job.times, job.count, earliest - margin)
    if passed == 0:
        return
    for variable in range(job.variables):
        square = 0.0
        for i in range(job.bounds[variable], job.bounds[variable + 1]):
            square += (system.clock.length * (system.dy[i] - system.f0[i])) ** 2
        job.squares[variable] = max(job.squares[variable], square)
