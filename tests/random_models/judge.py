"""Runs a case in nfsim with default settings, and holds its measures to a reference."""

import json
import tempfile
import warnings
from dataclasses import dataclass, field, replace
from enum import Enum
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

import nfsim

from . import measures, solver, specs
from .cases import Units, stable_step

TOLERANCE = 0.01
#: A reference counts if a coarser one, of a slightly different model, agrees with it this well.
CONVERGED = 0.005
#: The relative change in that model's gain and initial state, which chaos or a threshold would magnify.
NUDGE = 1e-5


class Outcome(Enum):
    RIGHT = "right"
    WARNED = "warned of, and off"
    WARNED_BUT_RIGHT = "warned of, but right"
    WARNED_UNJUDGED = "warned of, unjudged"
    REFUSED = "refused"
    UNJUDGED = "unjudged"
    WRONG = "WRONG"


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    reason: str = ""
    #: Of the warnings.
    codes: list[str] = field(default_factory=list)


class Expected(NamedTuple):
    """A measure's value, NaN if it has none, and the size to which its error is relative."""

    value: float
    size: float

    def error(self, other):
        if np.isnan(self.value) or np.isnan(other):
            return 0.0 if np.isnan(self.value) and np.isnan(other) else np.inf
        return abs(other - self.value) / max(abs(self.value), self.size, 1e-300)


def run(case, **time):
    """The result, and its measures without their units."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are read from the result.
        spec = specs.spec_of(case, Path(folder, "recording.csv"))
        spec["time"] |= time
        result = nfsim.run(spec, progress=False)
    return result, {
        one: specs.without_units(case, one, float(result["_".join(one)])) for one in case.measures
    }


def _nudged(case):
    p = vars(case.params)
    return replace(
        case, params=SimpleNamespace(**p | {name: p[name] * (1 + NUDGE) for name in ("gain", "height")})
    )


def _expected(case, t, tracks, values):
    return {
        (function, track): Expected(
            values[function, track], measures.least_size(function, t, tracks[track], track in specs.POSITIONS)
        )
        for function, track in case.measures
        if not (function == "peak_time" and measures.has_flat_top(t, tracks[track]))
    }


def _by_scipy(case, fine):
    cells, tolerance = (640, 1e-6) if fine else (320, 1e-5)
    if not case.structure.axes:
        tolerance /= 1000
    t, tracks = solver.Solution(case.structure, case.params, cells, tolerance).tracks()
    values = {
        (function, track): measures.measure(function, t, tracks[track], specs.crossing_level(case, track))
        for function, track in case.measures
    }
    return _expected(case, t, tracks, values)


def _by_itself(case, fine):
    """nfsim in plain units, shifted, mirrored and much refined."""
    points, dt = (601, 0.01) if fine else (401, 0.015)
    if case.structure.space == "sheet":
        points = 128 if fine else 96
    dt = min(dt, stable_step(case.structure, case.params, points), case.params.duration / 4)
    twin = replace(case, units=Units(middle=1.7, side=-1), points=points, dt=dt)
    result, values = run(twin)
    tracks = {name: result[name].values - specs.track_origin(twin, name) for name in case.structure.tracks}
    return _expected(case, result.t.values, tracks, values)


def reference(case):
    """For each measure that can be judged: what is expected, and the relative error that this may have."""
    if case.structure.space == "oscillator":
        root = solver.oscillator_root(case.structure, case.params)
        parts = zip(case.measures, (root.real, root.imag), strict=True)
        return {one: (Expected(part, measures.SMALL * abs(root)), 0.0) for one, part in parts}
    solve = _by_scipy if solver.can_solve(case.structure) else _by_itself
    try:
        with np.errstate(all="ignore"):
            fine, coarse = solve(case, fine=True), solve(_nudged(case), fine=False)
    except (solver.NoSolution, nfsim.ComputationError):
        return {}
    doubts = {one: fine[one].error(coarse[one].value) for one in fine if one in coarse}
    return {one: (fine[one], doubt) for one, doubt in doubts.items() if doubt < CONVERGED}


def judge(case):
    try:
        result, found = run(case)
    except (nfsim.SpecError, nfsim.ComputationError) as error:
        return Verdict(Outcome.REFUSED, str(error))
    codes = [warning["code"] for warning in json.loads(result.attrs.get("warnings", "[]"))]
    # These two say that a measure may not be the one that was meant, which excuses no error in it.
    codes = [code for code in codes if code not in ("transient", "harmonic")]
    return compare(found, reference(case), codes)


def compare(found, expected, codes):
    """A measure that is NaN has been refused: nfsim gives the reason in a note."""
    off, missing = [], []
    for one, (right, doubt) in expected.items():
        error = right.error(found[one])
        if error > TOLERANCE + doubt:
            text = f"{one[0]}({one[1]}) is {found[one]:.5g}, not {right.value:.5g} ({error:.1%})"
            (missing if np.isnan(found[one]) else off).append(text)
    is_judged = 2 * len(expected) >= len(found)
    if off:
        return Verdict(Outcome.WARNED if codes else Outcome.WRONG, "; ".join(off), codes)
    if missing:
        return Verdict(Outcome.REFUSED, "; ".join(missing), codes)
    if codes:
        return Verdict(Outcome.WARNED_BUT_RIGHT if is_judged else Outcome.WARNED_UNJUDGED, "", codes)
    return Verdict(Outcome.RIGHT if is_judged else Outcome.UNJUDGED)
