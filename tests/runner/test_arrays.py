"""Arrays in a run: read by whole indices, given from Python, and kept with the result."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr

import nfsim
from nfsim.errors import SpecError

W = np.array([[0, -1.2, 0.4], [0.9, 0, -0.7], [-0.3, 1.1, 0]])
PAST = np.array([0.5, -0.3, 0.1])
NODES = {
    "domain": {"node": {"count": 3}},
    "data": {"W": {"array": W.tolist()}, "past": {"array": PAST.tolist()}},
    "equations": {"u'": "W(node, 1) - u"},
    "initial": {"u": "past(node)"},
    "time": {"end": 1, "dt": 0.01},
    "measure": {"last": "final(first)"},
    "track": {"first": "at(u, 0)"},
}
NETWORK = {"kernels.net.weight": "W(node_to, node_from)", "equations.u": "conv(net, u)"}


def relaxed(past, t=1):
    return W[:, 1] + (past - W[:, 1]) * np.exp(-t)


def final(spec, **settings):
    return nfsim.run(nfsim.load(spec, **settings), progress=False).u[-1].values


@pytest.mark.parametrize("past", [PAST, PAST[:, None], PAST[None]], ids=["n", "n x 1", "1 x n"])
def test_a_stored_run_repeats_without_its_files(tmp_path, past):
    np.save(file := tmp_path / "past.npy", past)
    nfsim.run(nfsim.load(NODES, **{"data.past.array": file}), output=tmp_path / "run.h5")
    file.unlink()
    np.testing.assert_allclose(final(tmp_path / "run.h5"), relaxed(PAST), atol=1e-9)
    with pytest.raises(SpecError, match="node has 4 points"):
        nfsim.load(tmp_path / "run.h5", **{"domain.node.count": 4})


def test_one_node():
    settings = {"domain.node.count": 1, "data.W": [[5, 2]], "data.past": [[3]]}
    assert final(NODES, **settings) == pytest.approx([2 + np.exp(-1)], abs=1e-9)


def test_each_pulse_has_its_entry():
    flash = {"flash": {"period": 0.25, "duration": 0.125}, "profile": "W(node, n_on)"}
    settings = {"inputs.I": flash, "equations.u": "I", "time.end": 0.7}
    np.testing.assert_allclose(final(NODES, **settings), PAST + 0.125 * W.sum(axis=1), atol=1e-12)
    with pytest.raises(SpecError, match="W is read at 3"):
        nfsim.load(NODES, **settings | {"time.end": 1})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"equations.u": "past(node / 2)"}, "past is read at 0.5"),
        ({"equations.u": "past(node + 1)"}, "past is read at 3.* from 0 to 2"),
        ({"initial.u": "past(node - 1)"}, "past is read at -1"),
        ({"equations.u": "past(0 / 0)"}, "past is read at nan"),
        ({"params.k": "W(0, 3)", "equations.u": "k"}, "its index 2 of 2"),
        ({"equations.u": "past(floor(t))"}, "cannot be an index"),
        ({"equations.u": "past(H(u))"}, "cannot be an index"),
        ({"equations.u": "W(node)"}, "takes 2 indices"),
        ({"equations.u": "past(node, 0)"}, "takes one index"),
        ({"equations.u": "past"}, "give it indices"),
        ({"data.past": [1, 2, 3, 4]}, "a vector of length 4, but node has 3 points"),
        (NETWORK | {"data.W": np.ones((3, 4))}, "needs a square matrix"),
        (NETWORK | {"data.W": np.ones((4, 4))}, "4 x 4 matrix, but node has 3"),
        (NETWORK | {"data.L": np.ones((2, 2)), "kernels.net.delay": "L(node_to, node_from)"}, "L is a 2 x 2"),
        ({"data.W": np.where(W, W, np.nan)}, "3 missing or infinite values"),
        ({"data.W": np.ma.masked_equal(W, 0)}, "masked"),
        ({"data.W": pd.DataFrame(W, list("abc"), list("cba"))}, "another order"),
        ({"data.past": xr.DataArray(PAST, {"area": [1, 2, 3]})}, "labels or positions"),
        (NETWORK | {"data.W": xr.DataArray(W, dims=("node_from", "node_to"))}, "in the order"),
        ({"initial.u": np.ones(4)}, r"the shape \(4,\), but \(node\) has \(3,\)"),
        ({"initial.v": np.ones(3)}, "no variable"),
        ({"start": np.array([1, np.nan, 0])}, "finite"),
    ],
    ids=range(22),
)
def test_refusals(settings, message):
    with pytest.raises(SpecError, match=message):
        nfsim.load(NODES, **settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"data.W": W},
        {"data.W.array": scipy.sparse.csr_array(W)},
        {"data": {"W": pd.DataFrame(W, list("abc"), list("abc"))}},
        {"data": xr.Dataset({"W": (("to", "of"), W)}, {"to": [0, 1, 2]})},
    ],
    ids=["array", "sparse", "DataFrame", "Dataset"],
)
def test_data_from_python(settings):
    other = NODES | {"data": {"W": np.zeros((3, 3)), "past": PAST}}
    for spec in (nfsim.load(other, **settings), nfsim.load(nfsim.load(other), **settings)):
        assert spec.data["W"].is_array and spec.data["W"].values.tolist() == W.tolist()
        assert spec.data["past"].values.tolist() == PAST.tolist()


def test_a_data_array_with_positions_is_a_table_and_a_large_array_is_no_text():
    table = xr.DataArray([4.0, 0.0], {"x": [2.0, 0.0]})
    large = np.ones((400, 400))
    spec = nfsim.load(NODES, **{"data.past": table, "data.B": large, "track.b": "B(399, 0)"})
    large[:] = 2
    assert spec.data["B"].values.max() == 1
    np.testing.assert_allclose(final(spec), relaxed(np.array([0, 2, 4])), atol=1e-9)


@pytest.mark.parametrize(
    "given",
    [
        {"initial": {"u": -PAST}},
        {"initial": xr.Dataset({"u": ("node", -PAST)})},
        {"initial": {}, "start": -PAST},
        {"initial": {"u": "-u"}, "start": {"u": PAST}},
    ],
    ids=range(4),
)
def test_a_state_from_python_is_kept_with_the_result(tmp_path, given):
    spec = NODES | {"data": {"W": W}} | given
    nfsim.run(spec, output=tmp_path / "run.h5")
    np.testing.assert_allclose(final(tmp_path / "run.h5"), relaxed(-PAST), atol=1e-9)
    np.testing.assert_allclose(final(tmp_path / "run.h5", **{"initial.u": PAST}), relaxed(PAST), atol=1e-9)


def test_a_run_goes_on_from_its_dataset_or_from_what_is_made_of_it():
    run = nfsim.run(NODES)
    np.testing.assert_allclose(final(NODES, start=run), relaxed(PAST, 2), atol=1e-9)
    np.testing.assert_allclose(final(NODES, start=run.sel(t=0.5)), relaxed(PAST, 1.5), atol=1e-9)
    np.testing.assert_allclose(final(NODES, start=run.assign(u=run.u * 0)), relaxed(0), atol=1e-9)
    run.u.values[-1] = 0
    np.testing.assert_allclose(final(NODES, start=run), relaxed(0), atol=1e-9)


@pytest.mark.slow
def test_a_sweep_takes_the_arrays_along():
    spec = NODES | {"data": {"W": W}, "initial": {"u": PAST}}
    last = nfsim.sweep(spec, grid={"time.end": [1, 2]}, workers=1, progress=False).last
    np.testing.assert_allclose(last, [relaxed(PAST, t)[0] for t in (1, 2)], atol=1e-9)


@pytest.mark.slow
def test_a_history_and_a_profile_on_other_points():
    times, x = np.linspace(4, 5, 11), np.linspace(-1, 3, 41)
    history = xr.DataArray(np.outer(x, times - 4), {"x": x, "t": times})
    line = {"x": {"range": [0, 2], "points": 8, "boundary": "open"}}
    spec = {"domain": line, "equations": {"u'": "delay(u, 1)", "v'": "0"}, "time": {"end": 1, "dt": 0.1}}
    run = nfsim.run(spec | {"initial": {"u": history}})
    np.testing.assert_allclose(run.u[-1], 1.5 * run.x, atol=1e-9)
    assert not run.v.any()
    with pytest.raises(SpecError, match="cover the grid"):
        nfsim.load(spec, initial={"u": history.sel(x=slice(0.5, 3))})


@pytest.mark.slow
def test_a_run_with_a_delay_and_a_wave_go_on_from_their_datasets(tmp_path):
    for name, first in (("delay", nfsim.run), ("ring", nfsim.analyze.speeds)):
        dataset, file = first(name, output=tmp_path / f"{name}.h5"), tmp_path / f"{name}.h5"
        row = {"row": 0} if name == "ring" else {}
        one, other = (
            nfsim.run(nfsim.load(name, start={"file": start, **row}, **{"time.end": 2}))
            for start in (dataset, file)
        )
        xr.testing.assert_equal(one, other)
