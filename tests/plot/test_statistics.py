"""What the bands of repeats are, and how spectra and spikes are drawn."""

import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest, circmean, circstd

import nfsim
from nfsim.model import build
from nfsim.plot.options import read_options
from nfsim.plot.summaries import statistic_for
from nfsim.runner.measures.meanings import meanings
from nfsim.runner.track_detail import envelope

pytestmark = pytest.mark.filterwarnings("ignore::nfsim.NfsimWarning")
TURN = {"circular": {"y": [0, 360]}}


def summary(values, **options):
    values = np.array(values, float)
    return statistic_for("y", values, read_options(options))(values)


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_the_error_and_the_deviation_leave_out_missing_values():
    assert summary([1, 3, np.nan, 5]) == pytest.approx((3, 2 / 3**0.5, 2 / 3**0.5))
    assert summary([1, 3, np.nan, 5], spread="deviation") == pytest.approx((3, 2, 2))
    with pytest.raises(nfsim.UsageError, match="unknown spread"):
        summary([1], spread="sd")


@settings(max_examples=20)
@given(st.integers(0, 30), st.integers(1, 30))
def test_a_share_has_wilsons_interval(misses, hits):
    share, below, above = summary([0] * misses + [1] * hits)
    interval = binomtest(hits, hits + misses).proportion_ci(method="wilson")
    assert (share - below, share + above) == pytest.approx(tuple(interval), abs=1e-7)


@settings(max_examples=20)
@given(st.floats(0, 360))
def test_a_circular_mean_turns_with_its_values(centre):
    values = (centre + np.random.default_rng(0).normal(0, 20, 50)) % 360
    mean, width, _ = summary(values, spread="deviation", **TURN)
    assert (mean - circmean(values, 360) + 180) % 360 == pytest.approx(180)
    assert width == pytest.approx(circstd(values, 360))


def test_the_error_of_a_circular_mean_is_the_scatter_of_such_means():
    found = np.array([summary(row, **TURN) for row in np.random.default_rng(0).normal(180, 45, (400, 40))])
    assert found[:, 1].mean() == pytest.approx(found[:, 0].std(), rel=0.1)


def test_even_angles_have_no_mean_and_whole_turns_are_a_distance():
    assert np.isnan(summary(np.arange(0, 360, 30), **TURN).middle)
    assert summary([1000, 1360], **TURN).middle == 1180
    assert summary([358, 359, 3], reduce="median", **TURN).middle == pytest.approx(-1)


RING = {
    "params": {"cue": 0},
    "domain": {"x": {"range": [0, "2 * pi"], "points": 16}},
    "inputs": {"xi": {"noise": {"correlation": "cos(x)"}}},
    "equations": {"u'": "-u + cos(x - cue) + 0.1 * xi"},
    "initial": {"u": "cos(x - cue) + 0.2 * randn()"},
    "time": {"end": 4, "dt": 0.05},
    "track": {"p": "centroid(u)", "h": "peak(u)"},
    "measure": {"place": "final(p)", "hit": "final(h) > 1", "S": "power(h, 0, 4, 0.5)"},
}


def test_which_measures_are_positions_or_frequencies():
    measures = {
        "moved": "place - value(p, 0)",
        "miss": "place - cue",
        "odd": "mod(hit, 2)",
        "w": "frequency(h)",
    }
    assert meanings(build(nfsim.load({**RING, "measure": RING["measure"] | measures}))) == {
        "place": {"ring": [0, 2 * np.pi]},
        "miss": {"ring": [-np.pi, np.pi]},
        "w": {"quantity": "angular frequency"},
        "f": {"quantity": "frequency"},
    }


def test_a_sweep_draws_a_cue_at_the_seam_where_it_is(tmp_path):
    sweep = nfsim.sweep(RING, grid={"cue": [0, 3]}, repeats=12, workers=1, output=tmp_path / "s.h5")
    assert np.ptp(sweep.place.values[0]) > 6
    place, hit, spectra = nfsim.plot(tmp_path / "s.h5").axes
    assert place.lines[0].get_ydata() == pytest.approx([0, 3], abs=0.1)
    assert "circular mean ± s.e. (n = 12)" in legend(place)
    assert "share, 95% Wilson interval (n = 12)" in legend(hit)
    assert (spectra.get_xlabel(), spectra.get_yscale()) == ("frequency (cycles per unit time)", "log")
    assert any(text.endswith("of 24 runs)") for text in legend(spectra))
    histogram = nfsim.plot(sweep, variable="place", at={"cue": 0}).axes[0]
    (text,) = [text for text in legend(histogram) if text.startswith("circular mean")]
    assert abs(float(text.split()[2])) < 0.1


def test_a_saved_position_has_a_circular_mean_and_a_curve_does_not_fall_at_the_seam():
    sweep = nfsim.sweep({**RING, "save": ["p"]}, grid={"cue": [0, 4, 6.28]}, repeats=8, workers=1)
    assert np.ptp(sweep.p.values[0]) > 6 and np.ptp(sweep.place.values[2]) > 6
    place, track = nfsim.plot(sweep, variable=["place", "p"]).axes
    assert place.lines[0].get_ydata() == pytest.approx([0, 4, 6.28], abs=0.1)
    assert track.lines[0].get_ydata() == pytest.approx(0, abs=0.15)


def test_a_run_lies_over_its_theory():
    run = nfsim.run(RING)
    theory = nfsim.analyze.power(RING, of="h", frequencies="0:2:9")
    (axes,) = nfsim.plot(run, theory).axes
    assert legend(axes) == ["theory", "run"] and axes.get_xlim() == (0, 2)
    assert axes.lines[1].get_ydata() == pytest.approx(run.S.values[:5])
    assert nfsim.plot(run).axes[-1].get_xlabel() == "frequency (cycles per unit time)"


def test_spikes_between_the_frames_are_drawn():
    spec = {
        "equations": {"u'": "1"},
        "time": {"end": 100, "dt": 0.002, "save_every": 10},
        "track": {"spike": "exp(-1000 * sin(pi * (u - 0.5))^2)"},
    }
    run = nfsim.run(spec)
    assert run.spike.shape == (11,) and run.spike.max() < 1e-9
    drawn = nfsim.plot(run, tracks="spike").axes[0].lines[0].get_ydata()
    assert np.count_nonzero(drawn > 0.999) == 100
    assert set(run.encoding["groups"]["track_detail"]) == {"spike", "spike.t"}


@settings(max_examples=20)
@given(st.integers(1, 500), st.integers(4, 50))
def test_an_envelope_keeps_the_ends_and_the_extremes(count, most):
    values = np.random.default_rng(count).normal(size=count)
    kept = envelope(values, most)
    assert {0, count - 1, values.argmin(), values.argmax()} <= set(kept) and len(kept) <= most + 4


def test_runs_on_one_side_of_the_seam_have_their_mean_among_them():
    assert summary([356, 357, 358], **TURN).middle == pytest.approx(357)
    assert summary([400, 410], **TURN).middle == pytest.approx(405)


def test_a_position_stays_one_in_other_units_and_about_a_cue():
    measures = {
        "degrees": "place * 180 / pi",
        "miss": "cue - place",
        "back": "-place",
        "inverse": "1 / place",
    }
    found = meanings(build(nfsim.load({**RING, "measure": RING["measure"] | measures})))
    assert found["degrees"]["ring"] == pytest.approx([0, 360])
    assert found["miss"]["ring"] == [-np.pi, np.pi] and found["back"]["ring"] == [-2 * np.pi, 0]
    assert "inverse" not in found


def test_decibels_are_drawn_whole():
    run = nfsim.run({**RING, "measure": {"dB": "40 + 10 * log10(power(h, 0, 4, 0.5))"}})
    assert run.dB.min() < 0 < run.dB.max()
    (axes,) = nfsim.plot(run, view="power").axes
    assert axes.get_yscale() == "linear" and len(axes.lines[0].get_ydata()) == run.dB.size


def test_a_sweep_keeps_and_draws_the_range_between_its_frames(tmp_path):
    spec = {
        "params": {"a": 1000},
        "equations": {"u'": "1"},
        "time": {"end": 20, "dt": 0.002, "save_every": 10},
        "track": {"spike": "exp(-a * sin(pi * (u - 0.5))^2)"},
        "save": ["spike"],
    }
    path = tmp_path / "s.h5"
    nfsim.sweep(spec, grid={"a": [0, 1000]}, workers=1, output=path)
    shutil.rmtree(f"{path}.journal", ignore_errors=True)
    sweep = nfsim.sweep(spec, grid={"a": [0, 1000, 2000]}, workers=1, output=path)
    assert sweep.spike[1:].max() < 1e-9 and "spike.highest" not in sweep
    highest = nfsim.read(path, "track_detail")["spike.highest"].values
    assert np.isnan(highest[0]).all() and highest[1:] == pytest.approx(1)
    for result in (path, sweep):
        (axes,) = nfsim.plot(result).axes
        assert "range between the frames" in legend(axes)
        tops = [band.get_paths()[0].vertices[:, 1].max() for band in axes.collections]
        assert tops == pytest.approx([1, 1])
