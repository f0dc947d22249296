"""What `spectrum` and `bifurcations` say of the error of the model's grid."""

from nfsim.theory.patterns.refinement import TwoGrids, is_sampled
from nfsim.warning import ResultWarning


def coarse_grid_warning(refinement: TwoGrids, effect: str) -> ResultWarning:
    """`effect` says what happens on the fine grid."""
    return ResultWarning(
        "coarse-pattern",
        f"The grid is too coarse for the state or its modes: with {refinement.settings}, {effect}. "
        "Raise `points` until --verify gives errors that are small enough.",
    )


def verification_notes(refinement: TwoGrids) -> list[str]:
    notes = [f"Each `error` is twice the change with {refinement.settings}."]
    if is_sampled(refinement.coarse):
        notes.append(
            "With `quadrature: sampled`, the errors are from the continuum, not from this grid's model."
        )
    return notes
