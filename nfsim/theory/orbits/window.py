"""Keeping a locked pattern within its window on a line, as it falls behind the stimulus along a branch.

The window moves with the stimulus. If it stayed so, the pattern's wake would leave it, and move the fold: by
0.02 under the flashed bar. Beginning the period some flashes later puts both further forward in the window.
"""

import math
from dataclasses import replace

from nfsim.theory.orbits.orbit import Orbit
from nfsim.theory.orbits.setting import Setting
from nfsim.theory.orbits.translation import offset_between

#: The pattern may lie this share of the window behind the place at which the spec's run begins.
_FURTHEST_BEHIND = 0.125


def kept_in_window(orbit: Orbit, home: Setting) -> Setting:
    """The setting that suits this orbit: its own, or `home` with a later beginning."""
    forcing, model = orbit.conditions.forcing, orbit.model
    if (
        not (forcing.period and forcing.axis and home.forcing.period)
        or model.grid.line(forcing.axis).periodic
    ):
        return orbit.setting
    length = model.grid.line(forcing.axis).length
    if home.model.grid.line(forcing.axis).follow is None or abs(forcing.step) > 2 * _FURTHEST_BEHIND * length:
        return orbit.setting
    now = round((orbit.setting.forcing.begins - home.forcing.begins) / home.forcing.period)
    offset = offset_between(
        model, home.flow.initial(orbit.params).values[-1], orbit.path.values[-1], forcing.axis
    )
    steps_behind = now + orbit.cycles - offset / forcing.step
    wanted = max(math.ceil(steps_behind - _FURTHEST_BEHIND * length / abs(forcing.step)), 0)
    if wanted == now:
        return orbit.setting
    return replace(
        home, forcing=replace(home.forcing, begins=home.forcing.begins + wanted * home.forcing.period)
    )


def in_setting(orbit: Orbit, setting: Setting) -> Orbit:
    """The same orbit in a setting that differs from its own only in when the period begins."""
    if setting is orbit.setting:
        return orbit
    forcing = setting.at(orbit.params).forcing
    assert forcing.axis
    distance = forcing.speed * (forcing.begins - orbit.conditions.forcing.begins)
    return replace(orbit.translated({forcing.axis: distance}), setting=setting)
