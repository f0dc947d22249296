"""The eigenvalues of a wave, from its Evans function, or of a steady state."""

from functools import partial

import numpy as np

from nfsim.analyze.entrainment_table import locked_waves
from nfsim.analyze.frame import Findings, tabulate
from nfsim.analyze.options import Options, finite, interval, positive, switch, whole
from nfsim.analyze.wave_notes import PINNED, describe, otherwise, stability_columns
from nfsim.analyze.wave_options import SEARCH, TARGET, search_of, target_of
from nfsim.errors import ComputationError, UsageError
from nfsim.model import build as build_model
from nfsim.progress import Report
from nfsim.spec import Spec
from nfsim.store import Result
from nfsim.store.tables import Row
from nfsim.theory.autonomous import changing_inputs, dropped_notes
from nfsim.theory.step_waves.choice import nearest, nearest_wave
from nfsim.theory.step_waves.echoes import TooCostly
from nfsim.theory.step_waves.evans import Evans
from nfsim.theory.step_waves.pacing import passing_inputs, resting_system
from nfsim.theory.step_waves.stability import spectrum, zeros_within

OPTIONS = (*TARGET, *SEARCH, "locked", "count", "floor", "growth", "frequency")
COUNT = 10


def build(spec: Spec, options: Options, progress: Report | None) -> Result:
    if "speed" in options or switch(options, "locked", False):
        compute = partial(find, options=options)
    elif stray := [name for name in (*TARGET, *SEARCH, "floor", "growth", "frequency") if name in options]:
        raise UsageError(f"--{stray[0]} is for the spectrum of a wave: name one with --speed")
    else:
        from nfsim.analyze import steady_spectrum

        compute = partial(steady_spectrum.find, options=options)
    return tabulate("spectrum", spec, options, compute, names=("growth", "frequency"), progress=progress)


def find(spec: Spec, options: Options) -> Findings:
    if ("growth" in options) != ("frequency" in options):
        raise UsageError("a rectangle needs both --growth LO:HI and --frequency MAX")
    count, floor = whole(spec, options.get("count", COUNT), "count"), finite(spec, options, "floor")
    evans, notes = _chosen(spec, options)
    wave, free = describe(evans.wave), evans.stimulus is None
    boxed = "growth" in options
    found = spectrum(evans, 1 if boxed else count, -np.inf if floor is None else floor, unstable=not boxed)
    if np.isinf(found.left):
        raise ComputationError(f"the spectrum of {wave} is not determined: {found.obstacle}")
    verdict = {True: "stable", False: "unstable", None: "of undetermined stability"}[found.stable]
    if boxed:
        left, right = interval(spec, options["growth"], "growth")
        top = positive(spec, options, "frequency", 1)
        values = [*zeros_within(evans, left, right, top), *[0j] * (free and left <= 0 <= right)]
        shown = sorted(values, key=lambda s: -s.real)
        where, box = f"from {left:g} to {right:g}, up to the frequency {top:g},", (left, right, top)
    else:
        values = sorted([*found.eigenvalues, *[0j] * (free and found.left < 0)], key=lambda s: -s.real)
        shown = values[: max(count, sum(s.real >= 0 for s in values))]
        left = found.left if len(shown) == len(values) else values[len(shown)].real
        where, box = f"right of {left:.4g}", _frame(evans, shown, left)
    notes.append(f"These are all the eigenvalues {where} of {wave}, which is {verdict}.")
    notes += [f"The search ended there: {found.obstacle}."] if found.obstacle and not boxed else []
    notes.append(f"The essential spectrum lies left of {-evans.system.slowest:.4g}.")
    rows = [{"growth": s.real, "frequency": s.imag, "translation": free and s == 0} for s in shown]
    tables: dict[str, list[Row]] = {"wave": [evans.wave.columns() | stability_columns(found)]}
    if "grid" not in options:
        tables["evans"] = _samples(evans, *box)
    return Findings(rows, notes, tables=tables, attrs={"left": left, "essential": -evans.system.slowest})


def _chosen(spec: Spec, options: Options) -> tuple[Evans, list[str]]:
    model = build_model(spec)
    if switch(options, "locked", False):
        stimulus, waves, _ = locked_waves(model, options)
        if not waves:
            raise ComputationError("no wave is locked to the stimulus at these parameters")
        wave = nearest(stimulus.system, waves, target_of(spec, options, stimulus.speed), stimulus)
        return Evans(stimulus.system, wave, stimulus), dropped_notes(passing_inputs(model))
    with otherwise("Without --speed, `nfsim analyze spectrum SPEC` treats a steady state of a smooth model"):
        system, pin = resting_system(model)
    wave = nearest_wave(system, target_of(spec, options), search_of(spec, options), pin)
    return Evans(system, wave, pin), [*dropped_notes(changing_inputs(model)), *([PINNED] if pin else [])]


def _frame(evans: Evans, shown: list[complex], left: float) -> tuple[float, float, float]:
    """A rectangle about the eigenvalues, in which there is no other."""
    values = np.array([*shown, max(left, 0)], complex)
    right = values.real.max() + 0.3 * max(values.real.max() - left, abs(left))
    top = 1.15 * values.imag.max() or (right - left) / 2
    # A delay's ripples would only alias on a taller grid.
    rippled = evans.system.delay and left * evans.system.delay < 30
    return left, right, min(top, 100 / evans.system.delay) if rippled else top


def _samples(evans: Evans, left: float, right: float, top: float) -> list[Row]:
    """The Evans function on a grid in the upper half plane, for its zero contours."""
    s = (np.linspace(left, right, 81) + 1j * np.linspace(0, top, 161)[:, None]).ravel()
    try:
        function = evans.transform(left, float(np.abs(s).max()))(s)[0]
    except TooCostly:
        return []
    return [
        {"growth": a.real, "frequency": a.imag, "real": e.real, "imag": e.imag}
        for a, e in zip(s, function, strict=True)
    ]
