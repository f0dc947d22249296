"""The boundary of locking from runs, for any model and stimulus."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from nfsim.analyze.frame import Findings
from nfsim.analyze.options import Options, grid_of, positive, workers_of
from nfsim.analyze.regimes import slowest_motion
from nfsim.errors import ComputationError, SpecError
from nfsim.progress import Report
from nfsim.runner import simulate
from nfsim.spec import Spec, dump, override
from nfsim.sweeps import grid_points, map_points
from nfsim.theory.continuation import Span

TOLERANCE = 2e-3
#: The width of the last bracket, as a share of the range.
PRECISION = 1e-3

Point = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class _Trial:
    spec: Spec
    name: str
    tolerance: float

    def __call__(self, point: Point) -> dict[str, Any]:
        outcome = simulate(override(self.spec, point))
        speed, stimulus = (outcome.measures[name] for name in ("speed", "stimulus_speed"))
        # A stimulus at rest has locked what moves less than a cell.
        still = slowest_motion(outcome.model)
        locked = bool(abs(speed - stimulus) <= (self.tolerance * abs(stimulus) or still))
        return {
            "params": {self.name: point[self.name]},
            "speed": speed,
            "stimulus_speed": stimulus,
            "stable": None if outcome.failure else locked,
            "failure": outcome.failure,
        }

    def bisect(self, width: float, task: tuple[Point, float, float, bool]) -> dict[str, Any]:
        point, lo, hi, above = task
        while hi - lo > width:
            trial = self({**point, self.name: (lo + hi) / 2})
            if trial["failure"]:
                return trial
            lo, hi = (lo, (lo + hi) / 2) if trial["stable"] == above else ((lo + hi) / 2, hi)
        value = round((lo + hi) / 2, 1 - math.floor(math.log10((hi - lo) / 2)))
        side = "above" if above else "below"
        return {"params": {self.name: value}, "boundary": "simulated", "locked": side, "error": (hi - lo) / 2}


def simulated_boundaries(
    spec: Spec, options: Options, solved: Span, count: int, progress: Report | None
) -> Callable[[Spec], Findings]:
    """Runs all scans in parallel, then all bisections. Returns the findings by a grid point's spec."""
    if missing := [name for name in ("speed", "stimulus_speed") if name not in spec.measure]:
        cause = f"--simulate compares the measures speed and stimulus_speed, and there is no {missing[0]}"
        raise SpecError(cause, spec.place("measure"))
    trial = _Trial(spec, solved.name, positive(spec, options, "tolerance", TOLERANCE))
    width = max(positive(spec, options, "precision", PRECISION), 1e-12) * (solved.hi - solved.lo)
    workers = workers_of(spec, options)
    points = grid_points(grid_of(spec, options.get("grid")))
    values = np.linspace(solved.lo, solved.hi, count).tolist()
    tasks = [{**point, solved.name: value} for point in points for value in values]
    runs = map_points(trial, tasks, workers=workers, progress=progress)
    if all(run["failure"] for run in runs):
        raise ComputationError(f"every run failed: {runs[0]['failure']}")
    scans = [runs[n : n + count] for n in range(0, len(runs), count)]
    brackets = [
        (index, (points[index], a["params"][solved.name], b["params"][solved.name], b["stable"]))
        for index, scan in enumerate(scans)
        for a, b in pairwise(scan)
        if {a["stable"], b["stable"]} == {True, False}
    ]
    ends = map_points(
        partial(trial.bisect, width), [task for _, task in brackets], workers=workers, progress=progress
    )
    findings = {}
    for index, (point, scan) in enumerate(zip(points, scans, strict=True)):
        own = [end for (owner, _), end in zip(brackets, ends, strict=True) if owner == index]
        failed = [run for run in (*scan, *own) if run.get("failure")]
        notes = [
            scan_note(solved, count),
            f"A run counts as locked if its speed is within {100 * trial.tolerance:g}% of the "
            "stimulus's (--tolerance). Short runs can misplace a boundary by more than `error`.",
            *(
                f"The run at {solved.name} = {run['params'][solved.name]:g} failed: {run['failure']}"
                for run in failed
            ),
        ]
        if not own and not failed:
            notes.append(f"{'Every' if scan[0]['stable'] else 'No'} run locked.")
        rows = [end for end in own if "boundary" in end]
        table = [{key: value for key, value in run.items() if key != "failure"} for run in scan]
        findings[dump(override(spec, point))] = Findings(
            rows, notes, tables={"scan": table}, complete=not failed
        )
    return lambda moved: findings[dump(moved)]


def scan_note(solved: Span, count: int) -> str:
    return (
        f"Tried {count} values of {solved.name} from {solved.lo:g} to {solved.hi:g} (--scan), and "
        "bisected between those that differ; a range that lies between two of them can be missed."
    )
