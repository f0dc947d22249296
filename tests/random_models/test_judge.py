"""A few of the random models, and the judge's own ability to fail. `make test-random` runs 500."""

from dataclasses import replace

import numpy as np
import pytest

from .cases import draw
from .judge import Expected, Outcome, compare, judge, reference, run

SEEDS = [0, 8, 12, 16, 20, 24]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_model_is_right(seed):
    verdict = judge(draw(seed))
    assert verdict.outcome in (Outcome.RIGHT, Outcome.WARNED_BUT_RIGHT), verdict


@pytest.mark.parametrize(
    ("seed", "code"),
    [(36, "unresolved-field"), (219, "fast-track"), (467, "pinned-front"), (472, "unresolved-field")],
)
def test_an_error_that_a_measure_magnifies_is_warned_of(seed, code):
    verdict = judge(draw(seed))
    assert verdict.outcome is Outcome.WARNED
    assert code in verdict.codes


def test_a_model_with_another_gain_is_called_wrong():
    case = draw(SEEDS[0])
    expected = reference(case)
    other = replace(case, params=draw(SEEDS[0]).params)
    other.params.gain *= 1.1
    assert compare(run(other)[1], expected, []).outcome is Outcome.WRONG


@pytest.mark.parametrize(
    ("value", "right", "codes", "outcome"),
    [
        (1.009, 1, [], Outcome.RIGHT),
        (1.011, 1, [], Outcome.WRONG),
        (1.011, 1, ["some-warning"], Outcome.WARNED),
        (1.009, 1, ["some-warning"], Outcome.WARNED_BUT_RIGHT),
        (np.nan, 1, [], Outcome.REFUSED),
        (1, np.nan, [], Outcome.WRONG),
    ],
)
def test_each_outcome(value, right, codes, outcome):
    measure = ("final", "level")
    assert compare({measure: value}, {measure: (Expected(right, 0.1), 0.0)}, codes).outcome is outcome
