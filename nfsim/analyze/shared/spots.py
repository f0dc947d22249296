"""What the analyses of spots share: the search, a spot's row, and the refusal of a model."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from nfsim.analyze.shared.option_groups import WaveSearch
from nfsim.analyze.shared.options import Options
from nfsim.errors import SpecError, UsageError
from nfsim.model import Model
from nfsim.theory.autonomous import changing_inputs, dropped_notes, steps_in_space
from nfsim.theory.spots.read_system import spot_system
from nfsim.theory.spots.search import find_spots
from nfsim.theory.spots.stability import SpotSpectrum
from nfsim.theory.spots.system import Radii, SpotSystem
from nfsim.theory.step_waves.terms import OutsideClass

#: An input's centre is computed, and is right to these decimals of the model's length.
_CENTRE_DECIMALS = 7


class SpotSearch(NamedTuple):
    system: SpotSystem
    spots: list[Radii]
    #: What was left out of the model, and what was sought.
    notes: list[str]


@contextmanager
def advice_on_refusal(model: Model) -> Iterator[None]:
    """Adds what would work to the refusal of a model on a sheet."""
    try:
        yield
    except OutsideClass as error:
        needs = "On a sheet the exact theory finds spots, which need radial kernels and a step H as the rate"
        advice = "Measure a run instead: `nfsim run SPEC -o run.h5`, then `nfsim analyze speeds run.h5`"
        if _is_smooth(model):
            advice += (
                ". `nfsim analyze spectrum SPEC` and `bifurcations --of steady` treat a smooth model's "
                "patterns at rest"
            )
        raise SpecError(f"{error.cause}. {needs}. {advice}", error.place) from None


def _is_smooth(model: Model) -> bool:
    try:
        return not steps_in_space(model)
    except SpecError:  # It has no linearisation at all.
        return False


def refuse_options_of_one_axis(options: Options) -> None:
    for name in ("kind", "bumps", "gap"):
        if name in options.given:
            raise UsageError(f"--{name} is for waves on one axis; on a sheet, single spots are sought")


def search_spots(model: Model, options: WaveSearch) -> SpotSearch:
    refuse_options_of_one_axis(options)
    search = options.search()
    with advice_on_refusal(model):
        system = spot_system(model)
    lo, hi = (radius * model.units.length for radius in system.radius_range)
    notes = [
        *dropped_notes(changing_inputs(model)),
        f"Scanned radii from {lo:.1g} to {hi:.3g} on an endless plane, at resolution {search.resolution:g}, "
        "for round spots at rest. Rings and spots that travel were not sought.",
    ]
    if system.inputs:
        x, y = (round(place, _CENTRE_DECIMALS) * model.units.length + 0.0 for place in system.centre)
        notes.append(f"Only spots that share the input's centre, ({x:.6g}, {y:.6g}), were sought.")
    if search.window and not search.window[0] <= 0 <= search.window[1]:
        return SpotSearch(system, [], [*notes, "--range leaves out the speed 0."])
    return SpotSearch(system, find_spots(system, search.resolution), notes)


def stability_columns(found: SpotSpectrum) -> dict[str, Any]:
    value, mode = found.leading or (complex(np.nan, np.nan), np.nan)
    return {"stable": found.stable, "growth": value.real, "frequency": value.imag, "mode": mode}
