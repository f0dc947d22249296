import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import nfsim
from nfsim.plot import style
from nfsim.plot.runs.frames import thinned
from nfsim.plot.runs.overlay import wrapped
from nfsim.plot.runs.saved import SavedAxis


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def colour_at(figure, axes, x, y):
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())
    across, up = axes.transData.transform((x, y))
    return pixels[len(pixels) - 1 - int(up), int(across), :3].astype(int)


def test_an_overview_shows_the_stimulus_and_the_bump_going_opposite_ways(ring_run):
    field, paths = nfsim.plot(ring_run).axes
    start, end = field.get_xlim()
    assert end == 400
    assert (end - start) * 0.5 / (2 * np.pi) == pytest.approx(4, abs=0.1)
    t, x = lines(field)["flashes $I$"].T
    np.testing.assert_allclose(np.exp(1j * x), np.exp(1j * (t - 0.5) * np.pi / 18), atol=1e-9)
    slopes = {name: np.polyfit(*points.T, 1)[0] for name, points in lines(paths).items()}
    assert slopes == pytest.approx({"position $p$": -0.5, "flashes $I$": np.pi / 18})


@pytest.mark.parametrize("transpose", [False, True])
def test_the_field_is_drawn_where_it_was(ring_run, transpose):
    figure = nfsim.plot(
        ring_run, view="spacetime", window="0:6", tracks=[], inputs=[], transpose=transpose, dpi=50
    )
    order = -1 if transpose else 1
    crest, trough = (colour_at(figure, figure.axes[0], *(3, x)[::order]) for x in (-1.5, np.pi - 1.5))
    assert crest[0] > crest[2] + 50
    assert trough[2] > trough[0] + 50


@given(st.floats(-3, 3), st.floats(-50, 50))
def test_a_wrapped_path_keeps_its_places_and_never_jumps(speed, offset):
    t = np.linspace(0, 10, 101)
    t, x = wrapped(t, offset + speed * t, SavedAxis("x", np.linspace(1, 2.9, 20), 2.0, None))
    drawn = np.isfinite(x)
    np.testing.assert_allclose(
        np.exp(1j * np.pi * x[drawn]), np.exp(1j * np.pi * (offset + speed * t[drawn])), atol=1e-9
    )
    assert np.nanmax(np.abs(np.diff(x))) <= abs(speed) * 0.1 + 1e-9
    assert 0.69 < np.nanmin(x) <= np.nanmax(x) < 3.31


@given(st.integers(0, 50), st.integers(1, 5000), st.integers(1, 300))
def test_thinning_keeps_the_last_frame(start, count, most):
    kept = thinned(slice(start, start + count), most)
    assert len(kept) <= most
    assert kept[-1] == start + count - 1


def test_profiles_are_taken_at_times_that_may_be_expressions(ring_run):
    drawn = lines(nfsim.plot(ring_run, times=["4 * double", 10]).axes[0])
    assert list(drawn) == ["$t$ = 4", "$t$ = 10"]
    x, u = drawn["$t$ = 4"].T
    np.testing.assert_allclose(u, np.cos(x + 2))


@pytest.mark.parametrize(("frame", "peak"), [("fixed", 30), ("window", 0)])
def test_a_followed_window_is_put_in_its_place(followed_run, frame, peak):
    x, u = nfsim.plot(followed_run, times=[30], frame=frame).axes[0].lines[0].get_data()
    assert x[np.argmax(u)] == pytest.approx(peak)
    figure = nfsim.plot(followed_run, view="spacetime", frame=frame, tracks=[], dpi=50)
    assert colour_at(figure, figure.axes[0], 30, peak)[1] > 200
    assert colour_at(figure, figure.axes[0], 30, peak + 7)[1] < 20


def test_snapshots_of_a_sheet_share_a_scale_and_show_the_path(sheet_run):
    figure = nfsim.plot(sheet_run, view="snapshots", times=[0, 10], tracks=["a", "b"], dpi=80)
    first, last = figure.axes
    assert last.get_title() == "$t$ = 10"
    assert first.images[0].get_clim() == last.images[0].get_clim()
    assert last.lines[0].get_xydata()[-1] == pytest.approx([4, 1])
    assert colour_at(figure, last, 4.3, 1.2)[1] > 180 > 30 > colour_at(figure, last, 4, -2)[1]


def test_three_axes_are_sliced(block_run):
    axes = nfsim.plot(block_run, times=[1], at={"y": 3.2}).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_title()) == ("$x$", "$z$", "$t$ = 1, $y$ = 3")
    assert axes.images[0].get_array()[2, 5] == 1532


def test_scalars_of_unlike_size_get_plots_of_their_own(scalar_run):
    assert [axes.get_ylabel() for axes in nfsim.plot(scalar_run).axes] == ["$u$, $v$", "$E$"]
    assert nfsim.plot(scalar_run, variable="v", window="-5:").axes[0].get_xlim() == (15, 20)


def test_a_field_that_blew_up_is_still_drawn(ring_run):
    ring_run.u[-3:, :3] = [1.7e308, -np.inf, np.nan]
    ring_run.p[-1] = np.nan
    figure = nfsim.plot(ring_run.assign_attrs(status="failed"), dpi=40)
    figure.savefig(io.BytesIO())
    assert [text.get_text() for text in figure.subfigs[0].texts] == ["failed result"]


def test_one_frame_is_enough(ring_run):
    figure = nfsim.plot(ring_run.isel(t=[0]), view="spacetime", dpi=40)
    figure.savefig(io.BytesIO())
    assert figure.axes[0].images[0].get_array().shape == (65, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"view": "spacetim"}, "did you mean 'spacetime'"),
        ({"variable": "w"}, "unknown variable 'w'"),
        ({"times": [500]}, "saved from 0 to 400"),
        ({"window": "500:600"}, "no frame"),
        ({"window": "6:5"}, "empty"),
        ({"at": {"y": 0}}, "unknown axis"),
        ({"cmap": "virdis"}, "viridis"),
        ({"alpha": -1}, "above 0"),
        ({"titel": "a"}, "did you mean 'title'"),
        ({"size": [900, 900]}, "out of range"),
        ({"times": ["tau"]}, "neither a column nor a parameter"),
    ],
)
def test_a_bad_option_is_named(ring_run, options, message):
    with pytest.raises(nfsim.UsageError, match=message):
        nfsim.plot(ring_run, **options)


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from(["$", "\\", "_", "^", "{", "}", "\\tau", "\\input", "a", "\n", "\0", " "])).map(
        "".join
    )
)
def test_any_label_can_be_drawn(text):
    from nfsim.plot.figure import new_figure

    figure = new_figure((1, 1), 30)
    for safe in (style.label(text), style.symbol(text), f"{style.label(text)} = {style.symbol('u1')}"):
        figure.text(0, 0, safe)
    figure.canvas.draw()


def test_names_are_set_as_symbols():
    names = ["u1", "tau_q", "V'", "stimulus_speed", "lambda"]
    assert list(map(style.symbol, names)) == ["$u_1$", r"$\tau_q$", "$V'$", "stimulus speed", r"$\lambda$"]


@pytest.mark.parametrize("name", ["ring_run", "sheet_run", "followed_run"])
def test_a_gif_moves(request, tmp_path, name):
    nfsim.plot(request.getfixturevalue(name), output=tmp_path / "a.gif", frames=3, window="0:4", dpi=40)
    with Image.open(tmp_path / "a.gif") as movie:
        first = np.array(movie.convert("L"))
        movie.seek(2)
        assert movie.n_frames == 3
        assert (np.array(movie.convert("L")) != first).mean() > 0.005


def test_an_mp4_has_every_frame(sheet_run, tmp_path):
    ffmpeg = pytest.importorskip("imageio_ffmpeg")
    for _ in range(2):
        nfsim.plot(sheet_run, output=tmp_path / "a.mp4", dpi=41)
    assert ffmpeg.count_frames_and_secs(str(tmp_path / "a.mp4"))[0] == 11


@pytest.mark.parametrize("suffix", [".png", ".pdf", ".svg", ".gif"])
def test_nfsim_replaces_its_own_pictures_and_no_others(followed_run, tmp_path, suffix):
    path, options = tmp_path / f"a{suffix}", {"times": [1], "dpi": 30}
    path.write_bytes(b"a photograph")
    with pytest.raises(nfsim.UsageError, match="--force"):
        nfsim.plot(followed_run, output=path, **options)
    assert path.read_bytes() == b"a photograph"
    nfsim.plot(followed_run, output=path, force=True, **options)
    first = path.read_bytes()
    nfsim.plot(followed_run, output=path, **options)
    assert path.read_bytes() == first
