import numpy as np
import pytest
from PIL import Image

import nfsim
from nfsim.kernel_samples import kernel_table
from nfsim.model import build
from nfsim.store import Array, Result, to_dataset

T, X = np.linspace(0, 2, 5), np.linspace(0, 1, 8)


def run(count, with_line=False):
    """u = 100 node + 10 t + x."""
    node = Array(("node",), np.arange(count, dtype=float), {"role": "axis", "space": "nodes"})
    arrays = {
        "t": Array(("t",), T),
        "node": node,
        "u": Array(("t", "node"), 100 * node.values + 10 * T[:, None]),
    }
    if with_line:
        arrays["x"] = Array(("x",), X, {"role": "axis", "boundary": "open", "lo": 0, "hi": 1})
        arrays["u"] = Array(("t", "node", "x"), arrays["u"].values[..., None] + X)
    return to_dataset(Result("run", "", arrays))


def test_few_nodes_are_curves_and_many_are_rows():
    axes = nfsim.plot(run(3)).axes[0]
    assert [line.get_label() for line in axes.lines] == ["node 0", "node 1", "node 2"]
    np.testing.assert_array_equal(axes.lines[2].get_ydata(), 200 + 10 * T)
    assert len(nfsim.plot(run(9), mark="line").axes[0].lines) == 9
    for count, options in ((9, {}), (2, {"view": "spacetime"}), (1, {"view": "spacetime"})):
        axes = nfsim.plot(run(count), **options).axes[0]
        np.testing.assert_array_equal(axes.images[0].get_array(), run(count).u.T)
        assert axes.get_ylim() == (-0.5, count - 0.5)
        assert not (axes.get_yticks() % 1).any()


def test_nodes_that_each_carry_a_line():
    plots = nfsim.plot(run(3, with_line=True)).axes
    assert [axes.get_title() for axes in plots] == ["node = 0", "node = 1", "node = 2"]
    assert {axes.images[0].get_clim() for axes in plots} == {(0, 221)}
    np.testing.assert_allclose(plots[1].images[0].get_array(), 100 + 10 * T + X[:, None])
    axes = nfsim.plot(run(7, with_line=True), times=[1]).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$x$", "node")
    np.testing.assert_allclose(axes.images[0].get_array(), 100 * np.arange(7)[:, None] + 10 + X)
    axes = nfsim.plot(run(7, with_line=True), view="profiles", times=[1], at={"node": 5}).axes[0]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), 510 + X)


@pytest.mark.parametrize("with_line", [pytest.param(False, marks=pytest.mark.slow), True])
def test_each_frame_of_a_movie_shows_its_time_above_the_nodes(tmp_path, with_line):
    nfsim.plot(run(3, with_line), output=tmp_path / "a.gif", frames=2, dpi=50)
    with Image.open(tmp_path / "a.gif") as movie:
        first = np.array(movie.convert("L"))
        movie.seek(1)
        changed = np.array(movie.convert("L")) != first
    assert changed[:10].any() and changed[20:].any()


def kernels(domain, kernel, **data):
    spec = {"domain": domain, "data": data, "kernels": {"w": kernel}, "equations": {"u'": "conv(w, u)"}}
    return to_dataset(kernel_table(build(nfsim.load(spec | {"time": {"end": 1}}))))


def test_a_matrix_has_a_row_for_each_receiving_node():
    weights = np.array([[0, -1.2, 0.4], [0.9, 0, -0.7], [0, 1.1, 0]])
    kernel = {"weight": "2 * W(node_to, node_from)", "delay": "1 + node_to + node_from / 10"}
    weight, delay = nfsim.plot(kernels({"node": {"count": 3}}, kernel, W=weights)).axes
    np.testing.assert_allclose(weight.images[0].get_array().filled(0), 2 * weights)
    delays = np.where(weights, 1 + np.arange(3)[:, None] + np.arange(3) / 10, -1)
    np.testing.assert_allclose(delay.images[0].get_array().filled(-1), delays)
    assert (weight.get_ylabel(), weight.get_ylim()) == ("receiving node", (2.5, -0.5))


def test_a_matrix_on_a_line_is_the_kernel_itself_and_a_large_one_is_averaged():
    ring = {"x": {"range": ["-pi", "pi"], "points": 48}}
    x = np.linspace(-np.pi, np.pi, 48, endpoint=False)
    (axes,) = nfsim.plot(kernels(ring, {"weight": "2 + cos(x_to) * sin(x_from)"})).axes
    np.testing.assert_allclose(axes.images[0].get_array(), 2 + np.outer(np.cos(x), np.sin(x)), atol=1e-3)
    (axes,) = nfsim.plot(kernels({"node": {"count": 1001}}, {"weight": "node_to == node_from"})).axes
    np.testing.assert_array_equal(axes.images[0].get_array().filled(0), np.diag([0.5] * 500 + [1]))
    assert "2 × 2" in axes.get_title()
