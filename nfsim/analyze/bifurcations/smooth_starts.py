"""The waves of a smooth model from which `--of waves` sets out."""

import math
from collections.abc import Sequence

from nfsim.analyze.bifurcations import Bifurcations
from nfsim.analyze.bifurcations.initial_solutions import InitialSolutions
from nfsim.analyze.shared.smooth_waves import smooth_waves
from nfsim.model import Model
from nfsim.theory.continuation import Params, Start
from nfsim.theory.continuation.diagram import carried_into
from nfsim.theory.smooth_waves.branches import smooth_start
from nfsim.theory.smooth_waves.system import read_smooth_system
from nfsim.theory.step_waves.search import KINDS, Search

#: A wave that still rests this share of the range further on does so by a symmetry, and not by chance.
_NEARBY = 1e-3


def smooth_wave_starts(model: Model, levels: Sequence[Params], options: Bifurcations) -> InitialSolutions:
    """The waves at each level, and at the spec's own parameters, for which its `initial` was written."""
    span = options.spans()[0]
    search = Search(options.range, (options.kind,) if options.kind else KINDS)
    options.most_bumps()  # for its refusal
    dropped = []

    def starts_at(params: Params) -> list[Start]:
        system = read_smooth_system(model.at(params))
        found, value = smooth_waves(system, search), params[span.name]
        for speed, reason, _ in found.unresolved:
            speed *= system.units.speed
            where = f"At {span.name} = {value:.4g}"
            dropped.append(f"{where}, a wave of speed near {speed:.4g} was left: {reason}.")
        waves = sorted(found.waves, key=lambda wave: (abs(wave.speed), wave.speed < 0))
        if (wanted := options.speed) is not None:
            waves = sorted(waves, key=lambda wave: abs(wave.speed - wanted))[:1]
        else:
            waves = [wave for wave in waves if found.mirrors.get(wave) not in waves]
        inward = 1 if span.fraction(value) < 0.5 else -1
        nearby = {**params, span.name: value + inward * _NEARBY * (span.hi - span.lo)}
        return [smooth_start(model, wave, nearby) for wave in waves]

    starts, own = [starts_at(params) for params in levels], {}
    value = float(model.params[span.name])
    held = {name: one for name, one in levels[0].items() if name != span.name}
    if span.lo <= value <= span.hi:
        own[value] = starts_at({span.name: value, **held})
    elif not any(starts) and math.isfinite(value):
        for start in starts_at({span.name: value, **held}):
            end, carried = carried_into(span, start, value, held, options.step)
            own[end] = own.get(end, []) + carried
    return InitialSolutions(starts, "as by `analyze speeds`", own, dropped)
