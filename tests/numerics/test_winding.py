import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nfsim.numerics.winding import PathSamples, follow_phase

PATH = 1j * np.linspace(-1, 1, 4)
BESIDE_THE_PATH = st.builds(
    lambda side, power, height: complex(side * 10.0**power, height),
    st.sampled_from([-1, 1]),
    st.floats(-9, 0),
    st.floats(-1, 1),
)


@given(st.lists(BESIDE_THE_PATH, min_size=1, max_size=5))
def test_a_triple_zero_turns_the_phase_by_three_times_the_angle_that_each_interval_subtends(zeros):
    zeros = np.array(zeros)

    def cubes(which, s):
        return (s - zeros[which]) ** 3, 3 / (s - zeros[which])

    first = PathSamples(PATH, *cubes(np.arange(len(zeros))[:, None], PATH))
    pieces = follow_phase(cubes, first, lambda start, length: np.abs(length) < 1e-14)
    turns = np.zeros((len(zeros), 3))
    np.add.at(turns, (pieces.function, pieces.interval), pieces.turn)
    angles = np.angle((PATH[1:] - zeros[:, None]) / (PATH[:-1] - zeros[:, None]))
    assert turns == pytest.approx(3 * angles, abs=1e-9)
