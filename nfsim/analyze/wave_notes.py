"""What the analyses of waves say: of their search, of a wave, and of a model that they refuse."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nfsim.errors import SpecError
from nfsim.theory.step_waves.search import Search
from nfsim.theory.step_waves.stability import Spectrum
from nfsim.theory.step_waves.starts import default_window, width_range
from nfsim.theory.step_waves.structure import Forced
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.terms import OutsideClass
from nfsim.theory.step_waves.wave import Wave


@contextmanager
def otherwise(advice: str) -> Iterator[None]:
    """Adds what would work to the refusal of a model that is outside the class."""
    try:
        yield
    except Forced as error:
        advice = "`nfsim analyze entrainment SPEC` finds the waves that such a term pins or carries, "
        advice += "and `spectrum --locked` their eigenvalues"
        raise SpecError(f"{error.cause}. {advice}", error.place) from None
    except OutsideClass as error:
        needs = "The exact theory needs one axis, and equations that are linear once each step H is 0 or 1"
        raise SpecError(f"{error.cause}. {needs}. {advice}", error.place) from None


PINNED = (
    "A term that depends on place keeps waves from travelling steadily, so these are the ones that it holds "
    "on the axis. Others, stable ones too, may rest with their edges where it is flat: to find those, "
    "replace it by its value there."
)
MEASURE_INSTEAD = "Measure the speed instead: `nfsim run SPEC -o run.h5`, then `nfsim analyze speeds run.h5`"


def search_notes(system: StepSystem, search: Search, locked: bool = False) -> list[str]:
    lo, hi = search.window or default_window(system)
    narrowest, widest = width_range(system)
    kinds = [kind for kind in search.kinds if kind == "pulse" or not system.period]
    sought = {"pulse": f"pulses of one active interval a layer, {narrowest:.1g} to {widest:.3g} wide"}
    what = " and for ".join(sought.get(kind, "fronts that are active on their left") for kind in kinds)
    where = "every position" if locked else f"speeds from {lo:g} to {hi:g}"
    domain = "the ring" if system.period else "an endless line"
    notes = [f"Scanned {where} on {domain}, at resolution {search.resolution:g}, for {what}."]
    if not kinds:
        notes = ["A ring has no fronts."]
    if search.alike:
        notes.append("Only waves with equal layers were sought; --starts N seeks others.")
    elif system.steps > 1:
        rest = (
            f"were sought from {search.starts} scattered starts, which can miss some"
            if search.starts
            else "were not sought"
        )
        notes.append(f"The scan covers one active layer, and equal layers. Other waves {rest} (--starts).")
    if system.jumps_at_rest and not locked:
        notes.append("Stationary waves were not sought: a step's argument would jump at their edges.")
    return notes


def describe(wave: Wave) -> str:
    columns = wave.columns()
    sizes = [f"{key} {columns[key]:.7g}" for key in ("speed", "width") if math.isfinite(columns[key])]
    sizes += (
        [f"offset {wave.offset:.7g}"] if len(wave.shape.layers) > 1 and math.isfinite(wave.offset) else []
    )
    return f"the {columns['kind']} of {', '.join(sizes)}"


def stability_columns(found: Spectrum) -> dict[str, Any]:
    return {"stable": found.stable, "growth": found.leading.real, "frequency": found.leading.imag}


def stability_notes(found: Spectrum) -> list[str]:
    if found.stable is None:
        return [f"Stability is not determined where {found.obstacle or 'the leading eigenvalue is 0'}."]
    if not found.eigenvalues:
        return [
            f"Stable with no growth means no eigenvalue right of {found.left:.3g}, a translation's 0 aside."
        ]
    return []
