"""Warnings of what a spec says, where that is probably not what its author meant."""

from nfsim.model import Model
from nfsim.warning import ResultWarning


def spec_warnings(model: Model) -> tuple[ResultWarning, ...]:
    """Those that need no run."""
    return ()
