import numpy as np
import pytest

import nfsim
from nfsim import store


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_stable_is_solid_and_unstable_dashed(fold_table):
    axes = nfsim.plot(fold_table, x="a", y="u", by="b").axes[0]
    drawn = [line for line in axes.lines if len(line.get_ydata())]
    assert [line.get_linestyle() for line in drawn] == ["--", "-", "--", "-"]
    for line in drawn:
        assert (line.get_ydata() * (1 if line.get_linestyle() == "-" else -1)).min() > -1e-12
    assert legend(axes) == ["$b$ = 0", "$b$ = 1", "stable", "unstable"]


def test_stable_points_are_filled(fold_table):
    axes = nfsim.plot(fold_table, x="a", y="u", mark="points").axes[0]
    fills = {
        line.get_markerfacecolor() != "none": line.get_ydata() for line in axes.lines if len(line.get_ydata())
    }
    assert fills[True].min() > 0 > fills[False].max()


@pytest.mark.parametrize(("spread", "width"), [(None, 2 / 3**0.5), ("deviation", 2)])
def test_repeats_give_a_mean_and_its_error_or_the_deviation(grid_table, spread, width):
    axes = nfsim.plot(grid_table, x="c", y="m", where={"period": 4}, spread=spread).axes[0]
    c, m = axes.lines[-1].get_data()
    np.testing.assert_allclose(m, 4 * c, atol=1e-12)
    np.testing.assert_allclose([np.ptp(bar[:, 1]) for bar in axes.collections[0].get_segments()], width)


def test_a_parameter_follows_the_swept_ones_it_depends_on(grid_table):
    axes = nfsim.plot(grid_table, x="c", y="step / 2", mark="line").axes[0]
    assert legend(axes) == ["period = 2", "period = 4", "period = 8"]
    c, half = lines(axes)["period = 8"].T
    np.testing.assert_allclose(half, 4 * c)


def test_a_heat_map_averages_repeats(grid_table):
    axes = nfsim.plot(grid_table, z="m").axes[0]
    np.testing.assert_allclose(axes.collections[0].get_array(), np.outer([2, 4, 8], grid_table.c), atol=1e-12)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$c$", "period")


def test_a_map_of_words_has_a_legend():
    rows = [{"a": a, "b": b, "regime": "tracking" if a > b else "reversed"} for a in (0, 1) for b in (0, 1)]
    axes = nfsim.plot(store.to_dataset(store.table("table", "", rows)), x="a", y="b", z="regime").axes[0]
    assert legend(axes) == ["reversed", "tracking"]
    assert axes.collections[0].get_array().tolist() == [[0, 1], [0, 0]]


def test_a_histogram_counts_what_is_kept(grid_table):
    axes = nfsim.plot(
        grid_table, x="m", mark="histogram", bins=4, where={"c": "0:0.25", "period": [2, 4]}
    ).axes[0]
    assert len(axes.patches) == 4
    assert sum(bar.get_height() for bar in axes.patches) == 3 * 2 * 3


def test_where_is_exact_and_at_takes_the_nearest(grid_table):
    with pytest.raises(nfsim.UsageError, match="the nearest is 4"):
        nfsim.plot(grid_table, x="c", y="m", where={"period": 5})
    assert nfsim.plot(grid_table, x="c", y="m", at={"period": 5}).axes[0].lines[-1].get_ydata()[-1] == 4


def test_options_in_the_spec_go_to_their_kind_and_give_way(scalar_run, fold_table):
    spec = "plot: {title: Runs, labels: {u: $U$, E: energy}, speeds: {title: Speeds}}"
    run = scalar_run.assign_attrs(spec=spec)
    assert nfsim.plot(run).axes[0].get_title() == "Runs"
    top, bottom = nfsim.plot(run, title="Mine", labels={"E": "$H$"}).axes
    assert (top.get_title(), top.get_ylabel(), bottom.get_ylabel()) == ("Mine", "$U$, $v$", "$H$")
    axes = nfsim.plot(fold_table.assign_attrs(spec=spec, kind="speeds"), x="a", y="u").axes[0]
    assert (axes.get_title(), axes.get_ylabel()) == ("Speeds", "$U$")


def test_several_results_are_lettered_and_lined_up(fold_table, grid_table):
    figure = nfsim.plot(fold_table, grid_table, columns=1, dpi=40)
    assert [part.get_suptitle() for part in figure.subfigs] == ["A", "B"]
    assert figure.axes[0].bbox.x0 == pytest.approx(figure.axes[1].bbox.x0)


@pytest.fixture
def draw(tmp_path, ring_run, grid_table):
    for name, dataset in (("ring", ring_run), ("grid", grid_table)):
        store.write(store.from_dataset(dataset), tmp_path / f"{name}.h5")
    (tmp_path / "theory.csv").write_text("# c,m\n0,0\n1,3\n")

    def call(text):
        (tmp_path / "a.figure.yaml").write_text(text)
        return nfsim.plot(tmp_path / "a.figure.yaml", dpi=40)

    return call


def test_a_figure_file_lays_layers_over_each_other(draw):
    figure = draw("""
columns: 2
letters: lower
labels: {m: $\\mu$}
panels:
  - x: c
    y: m
    ylim: 0:9
    layers:
      - {file: grid.h5, where: {period: 8}, label: runs}
      - {file: theory.csv, mark: line, label: theory}
      - {curve: 2 * x^2, label: formula}
  - null
  - span: 2
    file: ring.h5
    layers:
      - {view: spacetime, window: 10:50}
      - {curve: -c * x / 10, label: guess}
""")
    first, second = figure.axes
    assert [part.get_suptitle() for part in figure.subfigs] == ["a", "", "b"]
    assert legend(first) == ["runs", "theory", "formula", "mean ± s.e. (n = 3)"]
    assert len({line.get_color() for line in first.lines if line.get_label() in legend(first)[:3]}) == 3
    assert (first.get_ylabel(), first.get_ylim()) == (r"$\mu$", (0, 9))
    assert lines(first)["formula"][-1] == pytest.approx([1, 2])
    assert second.get_xlim() == (10, 50)
    x, y = lines(second)["guess"].T
    np.testing.assert_allclose(y, -x / 20)
    assert figure.subfigs[2].bbox.width == pytest.approx(figure.bbox.width, rel=0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "panels:\n- file: ring.h5\n  veiw: tracks",
            r":3: panels\.1\.veiw: unknown key 'veiw'; did you mean 'view'",
        ),
        ("panels:\n- ring.h5\n- gone.h5", r":3: panels\.2: gone\.h5: no such file"),
        (
            "panels:\n- layers:\n  - {file: grid.h5, x: c, y: mm}",
            r":3: panels\.1\.layers\.1: unknown column 'mm'",
        ),
        ("panels:\n- {x: c}", "needs a `file`"),
        ("panels:\n- layers: [ring.h5, ring.h5]", "cannot lie over"),
        ("panels:\n- {file: grid.h5, x: c, y: \"__import__('os')\"}", "cannot plot"),
        ("panels: [ring.h5]\npanels: []", "given twice"),
        ("panels: [ring.h5]\nwidths: [1, 2]", "needs 1 positive"),
        ("equations: {u': -u}", "looks like a spec"),
        ("panels: &a [*a]", "nested too deeply"),
        ("panels: [{title: $x_{1}$}]", "single quotes"),
        ("panels:\n\t- a.h5", "indent with spaces"),
        ("panels:\u00a0[{titel: a}]", "did you mean 'title'"),
    ],
)
def test_a_fault_in_a_figure_file_is_placed(draw, text, message):
    with pytest.raises(nfsim.UsageError, match=message):
        draw(text)


def test_a_figure_may_be_a_dict():
    figure = nfsim.plot({"panels": [{"curve": "x^2", "xlim": [0, 3]}]})
    assert figure.axes[0].lines[0].get_xydata()[-1].tolist() == [3, 9]
    with pytest.raises(nfsim.UsageError, match=r"panels\.1\.curv: .*did you mean 'curve'"):
        nfsim.plot({"panels": [{"curv": "x"}]})
