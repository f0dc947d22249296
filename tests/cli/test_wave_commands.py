import numpy as np
import pytest
from pytest import approx

import nfsim

WIDE = 1.030045435866


def test_speeds_prints_the_promised_columns_and_what_it_searched(cli):
    ending = cli("analyze", "speeds", "pulse", "--range", "1:2", "--json")
    wave = {"kind": "pulse", "speed": approx(WIDE), "width": approx(9.342632848279), "offset": 0}
    wave["peak"] = approx(0.5443425, abs=1e-7)
    assert ending.json["rows"] == [wave | {"stable": True, "growth": None, "frequency": None}]
    assert "speeds from 1 to 2" in ending.err and "dropped: box, tap" in ending.err


def test_stability_can_be_skipped(cli):
    rows = cli("analyze", "speeds", "pulse", "--range", "0:2", "--no-stability", "--json").json["rows"]
    assert [row["stable"] for row in rows] == [None, None]


def test_a_model_outside_the_class_gets_status_2(cli):
    ending = cli("analyze", "speeds", "delayed-waves", "--set", "define.S(V)=max(V, 0)")
    assert ending.status == 2 and "has a kink" in ending.err and "nfsim run" in ending.err


def test_no_wave_is_an_empty_table_but_no_spectrum(cli):
    assert cli("analyze", "speeds", "pulse", "--set", "theta=0.9", "--json", "--plot").json["rows"] == []
    assert cli("analyze", "spectrum", "pulse", "--set", "theta=0.9", "--speed", 1).status == 1


def drawn(cli, *arguments):
    assert cli("analyze", *arguments, "-o", "out.h5", "--workers", 1).status == 0
    return nfsim.plot("out.h5").axes[0]


def points(axes):
    return np.concatenate([line.get_xydata() for line in axes.lines])


def test_profiles_are_drawn_through_the_threshold_at_their_edge(cli):
    axes = drawn(cli, "speeds", "pulse")
    curves = [line for line in axes.lines if len(line.get_xdata()) > 100]
    assert [line.get_linestyle() for line in curves] == ["-", "--"]
    assert [np.interp(0, *line.get_data()) for line in curves] == approx([0.2, 0.2])


def test_a_grid_is_drawn_as_speeds_over_the_parameter(cli):
    axes = drawn(cli, "speeds", "pulse", "--grid", "tau_q=15,20", "--range", "0:2", "--no-profiles")
    assert approx([20, WIDE]) in points(axes).tolist()


def test_a_spectrum_is_drawn_over_two_sets_of_contours(cli):
    axes = drawn(cli, "spectrum", "pulse", "--speed", 0.2)
    assert approx([0.8754180103, 0]) in points(axes).tolist()
    for contours in axes.collections:
        vertices = np.concatenate([path.vertices for path in contours.get_paths()])
        assert np.hypot(*(vertices - [0.8754, 0]).T).min() < 0.02
    assert len(axes.collections) == 2


def test_a_response_is_drawn_as_the_adjoint(cli):
    axes = drawn(cli, "response", "pulse", "--speed", 1, "--input", "tap")
    x, adjoint = axes.lines[0].get_data()
    assert np.interp(1, x, adjoint) == approx(np.exp(-1 / WIDE) / 0.06558245037996, rel=1e-3)


@pytest.mark.slow
def test_a_tongue_is_drawn_through_its_boundaries(cli):
    axes = drawn(cli, "entrainment", "ring", "--grid", "c=0.5,0.6", "--solve", "I0=0:2", "--scan", 3)
    for boundary in ([0.5, 0.0198], [0.5, 0.567], [0.6, 0.0453], [0.6, 1.537]):
        assert approx(boundary, abs=5e-4) in points(axes).tolist()


def test_a_lasting_input_is_drawn_as_the_path(cli):
    settings = ("--set", "eps=0.01", "--set", "s=1.1")
    axes = drawn(cli, "response", "pulse", "--speed", 1, "--input", "box", *settings)
    t, shift = axes.lines[0].get_data()
    assert (shift[-1] - shift[-2]) / (t[-1] - t[-2]) == approx(1.1 - WIDE, rel=1e-5)


def test_a_weak_tongue_is_drawn_through_its_boundaries(cli):
    axes = drawn(cli, "entrainment", "pulse", "--weak", "--grid", "eps=0.005,0.01", "--solve", "s=1:1.3")
    for boundary in ([0.005, 1.1086], [0.01, 1.1871]):
        assert approx(boundary, abs=1e-4) in points(axes).tolist()
