import numpy as np
import pytest
from matplotlib.figure import Figure

from nfsim import store
from nfsim.errors import UsageError
from nfsim.plot import kinds
from nfsim.plot.options import PlotOptions
from nfsim.sweeps import PointResult, Study, run_study, series
from nfsim.sweeps.executor import in_process


@pytest.fixture
def picture(tmp_path):
    def total(point):
        value = sum(point.settings.values()) + point.repeat
        return PointResult(failure="too large") if value > 100 else PointResult([value, -value])

    def draw(axes, repeats=None, **options):
        run_study(Study("id", axes, ("y", "z"), repeats), total, tmp_path / "s.h5", lambda _: in_process)
        panel = Figure().subfigures()
        kinds.draw(store.read(tmp_path / "s.h5"), panel, PlotOptions(**options))
        return panel.axes

    return draw


def test_each_measure_gets_a_curve_of_means_with_a_band(picture):
    first, second = picture({"a": (1.0, 2.0, 4.0)}, repeats=3)
    assert first.lines[0].get_xydata().tolist() == [[1, 2], [2, 3], [4, 5]]
    assert second.lines[0].get_ydata().tolist() == [-2, -3, -5]
    band = first.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((2 - 3**-0.5, 5 + 3**-0.5))


def test_repeats_alone_give_a_histogram_and_the_mean(picture):
    (axes,) = picture({}, repeats=41, variable=("y",))
    assert sum(bar.get_height() for bar in axes.patches) == 41
    assert axes.lines[0].get_xdata()[0] == 20


def test_a_short_second_axis_gives_curves_along_the_long_one(picture):
    axes, _ = picture({"a": (10.0, 20.0), "b": series(0, 7, 8)})
    assert [line.get_ydata().tolist() for line in axes.lines] == [list(range(a, a + 8)) for a in (10, 20)]


def test_a_heat_map_is_the_right_way_round_and_names_its_slice(picture):
    axes, _ = picture({"a": series(0, 50, 6), "c": (0.5, 1.5), "b": series(0, 6, 7)})
    values = axes.collections[0].get_array().reshape(7, 6)
    np.testing.assert_array_equal(values, np.add.outer(np.arange(7), 10 * np.arange(6)) + 0.5)
    assert "0.5" in axes.get_title()


def test_a_geometric_series_gets_a_logarithmic_axis(picture):
    axes, _ = picture({"a": series(1, 50, 6), "b": series(0.01, 1, 7, log=True)})
    assert (axes.get_xscale(), axes.get_yscale()) == ("linear", "log")


def test_failed_points_are_crossed(picture):
    axes, _ = picture({"a": (1.0, 2.0, 200.0)})
    assert [line.get_xdata().tolist() for line in axes.lines if line.get_label() == "failed"] == [[200]]


def test_a_sweep_with_nothing_done_says_so(picture):
    with pytest.raises(UsageError, match="no point"):
        picture({"a": (200.0,)})
