"""What the analyses say of a search for multi-bumps."""

from nfsim.theory.step_waves.bump_search import can_only_rest, widest_gap
from nfsim.theory.step_waves.search import Search
from nfsim.theory.step_waves.system import StepSystem


def bump_notes(system: StepSystem, search: Search, *, held: bool) -> list[str]:
    """What was sought and what was not. `held` patterns are pinned or carried by an input."""
    if search.bumps == 1 or "pulse" not in search.kinds:
        return []
    gaps = f"{widest_gap(system, 0.0, search.gap) * system.units.length:.3g}"
    if search.gap is None and not can_only_rest(system):
        gaps += " at rest, and more in a wake"
    left_out = "wider gaps, bumps beside a front, and gaps in an endless active state"
    if held:
        left_out = f"patterns that can slide where the input is flat, {left_out}"
    return [
        f"Patterns of up to {search.bumps} bumps a layer, even or not, with gaps up to {gaps} (--gap), were "
        f"sought from scattered starts, which can miss some: raise --starts ({search.starts}) until the "
        f"table stops growing. Not sought were {left_out}."
    ]
