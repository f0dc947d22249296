"""Bisection of many brackets at once, for changes that have no slope to follow."""

from collections.abc import Callable

import numpy as np


def bisect(
    has_changed: Callable[[np.ndarray], np.ndarray], before: np.ndarray, after: np.ndarray, halvings: int
) -> tuple[np.ndarray, np.ndarray]:
    """Narrows each bracket to 2^-halvings of its length.

    `has_changed` takes one point in each bracket, and says of each whether it lies beyond the change. It must
    be false at `before` and true at `after`, and so it is at the two ends that are returned.
    """
    if not len(before):
        return before, after
    for _ in range(halvings):
        middle = (before + after) / 2
        changed = has_changed(middle)
        before, after = np.where(changed, before, middle), np.where(changed, middle, after)
    return before, after
