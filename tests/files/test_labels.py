"""Labels and headings that show an array to be in the wrong order, transposed or shifted."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import nfsim
from nfsim.errors import SpecError
from nfsim.files.labels import misplaced
from nfsim.files.matrices import matrix_in
from nfsim.files.tables import table_in
from nfsim.model.indexing import heading_notes

NAMES = ["V1", "left MT", "FEF"]
W = pd.DataFrame([[0, -1.2, 0.4], [0.9, 0, -0.7], [-0.3, 1.1, 0]], NAMES, NAMES)
L = pd.DataFrame([[0, 1.37, 2.91], [0.83, 0, 1.79], [2.23, 0.59, 0]], NAMES, NAMES)
TAU = pd.Series([2.5, 0.5, 1.5], NAMES, name="tau")
NETWORK = {
    "domain": {"node": {"count": 3}},
    "kernels": {"net": {"weight": "W(node_to, node_from)", "delay": "L(node_to, node_from)"}},
    "equations": {"u'": "conv(net, u) - u / tau(node)"},
    "time": {"end": 1},
}


@pytest.fixture
def load(tmp_path):
    def load(changes=(), **arrays):
        """Text goes through a file. A pair is text and the options to read it with."""
        data = {"W": W, "L": L, "tau": TAU}
        for name, array in arrays.items():
            data[name], options = array if isinstance(array, tuple) else (array, {})
            if isinstance(data[name], str):
                (tmp_path / name).write_text(data[name])
                data[name] = {"array": str(tmp_path / name), **options}
        return nfsim.load(NETWORK | {"data": data} | dict(changes))

    return load


def alphabetical(frame):
    return frame.sort_index().sort_index(axis=1)


@pytest.mark.parametrize(
    "arrays",
    [
        {"L": alphabetical(L)},
        {"L": xr.DataArray(alphabetical(L))},
        {"W": W.to_csv(), "L": alphabetical(L).to_csv()},
        {"L": (alphabetical(L).to_csv(), {"labels": "both"})},
        {
            "L": alphabetical(L)
            .rename(columns=lambda name: name.upper().replace(" ", "."))
            .to_csv(index=False)
        },
        {"tau": TAU.sort_index().to_csv()},
        {"tau": (TAU.sort_index().to_csv(), {"variable": "tau"})},
        {"tau": ("side,region,tau\nL,FEF,1.5\nL,V1,2.5\nL,left MT,0.5\n", {"variable": "tau"})},
        {"tau": "side,region,tau\nL,FEF,1.5\nL,V1,2.5\nL,left MT,0.5\n"},
    ],
    ids=range(9),
)
def test_arrays_on_one_axis_must_list_it_alike(load, arrays):
    with pytest.raises(SpecError, match=r"'FEF' is node 0 in the \w+ of \w+, but node 2 in the rows of W"):
        load(**arrays)


def test_arrays_that_agree_or_cannot_be_compared_are_read(load):
    for lengths in (L.to_csv(), L.rename(str.lower), L.set_axis(["FEF", "a", "b"]), L.to_numpy()):
        assert load(L=lengths).data["L"].values.tolist() == L.to_numpy().tolist()


def test_a_zip_s_centres_name_its_regions(load, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "brain.zip", "w") as archive:
        archive.writestr("weights.txt", W.to_csv(sep=" ", header=False, index=False))
        archive.writestr("centres.txt", "FEF 1.5 2 3\nV1 4 5.5 6\nleft_MT 7 8 9.5\n")
    with pytest.raises(SpecError, match="'V1' is node 0 in the rows of L, but node 1 in the rows of W"):
        load(W={"array": str(path), "variable": "weights"})


@pytest.mark.slow
def test_a_netcdf_file_s_coordinates_are_its_labels(load, tmp_path):
    path = tmp_path / "tau.nc"
    xr.DataArray([1.5, 2.5, 0.5], {"region": [2, 0, 1]}, name="tau").to_netcdf(path, engine="scipy")
    with pytest.raises(SpecError, match="numbered 2, 0, 1, out of order"):
        load(tau={"array": str(path)})
    xr.DataArray([1.5, 2.5, 0.5], {"region": sorted(NAMES)}, name="tau").to_netcdf(path, engine="h5netcdf")
    with pytest.raises(SpecError, match="'FEF' is node 0 in the rows of tau"):
        load(tau={"array": str(path)})


BY_VALUE = TAU.reset_index(drop=True).sort_values()


@pytest.mark.parametrize(
    "tau",
    [
        BY_VALUE,
        BY_VALUE.to_csv(),
        (BY_VALUE.to_csv(), {"variable": "tau"}),
        (BY_VALUE.to_csv(index_label="node_id"), {"variable": "tau"}),
    ],
    ids=range(4),
)
def test_numbered_rows_must_be_in_order(load, tau):
    with pytest.raises(SpecError, match="numbered 1, 2, 0, out of order"):
        load(tau=tau)


def test_unless_the_spec_says_that_they_are_labels(load):
    for options in ({"labels": "both"}, {"labels": "rows", "variable": "tau"}):
        assert load(tau=(BY_VALUE.to_csv(), options)).data["tau"].values.ravel().tolist() == [0.5, 1.5, 2.5]


@pytest.mark.parametrize("key", ["initial", "start"])
def test_a_state_must_list_the_nodes_in_order(load, key):
    load({key: {"u": TAU}})
    with pytest.raises(SpecError, match="'FEF' is node 0 in this array"):
        load({key: {"u": xr.DataArray(TAU.sort_index(), dims="node")}})
    with pytest.raises(SpecError, match="out of order"):
        load({key: {"u": xr.DataArray([1, 2, 3], {"node": [2.0, 1.0, 0.0]})}})


SENDERS = W.T.rename_axis(index="source", columns="target")


@pytest.mark.parametrize(
    "weights",
    [SENDERS, SENDERS.to_csv(), W.T.to_csv(index_label="from\\to"), xr.DataArray(SENDERS)],
    ids=range(4),
)
def test_rows_that_are_headed_as_senders_are_not_read_as_receivers(load, weights):
    with pytest.raises(SpecError, match=r"write W\(node_from, node_to\)"):
        load(W=weights)
    for weight in ("W(node_from, node_to)", "W(node_from, node_to) - W(node_to, node_from)"):
        load({"kernels": {"net": {"weight": weight}}}, W=weights)


def test_a_corner_that_only_has_such_a_word_in_it_names_no_end(load):
    for corner in ("weights from DTI", "pre treatment", "to\\from"):
        assert load(W=W.to_csv(index_label=corner)).data["W"].values.tolist() == W.to_numpy().tolist()


def test_a_zero_above_whole_numbers_may_be_a_heading(load):
    onsets = {"inputs": {"I": {"profile": 1, "impulse": {"times": "on"}}}}
    text = pd.Series([4, 7, 9]).to_csv(index=False)
    with pytest.raises(SpecError, match="may be a value, or the heading"):
        load(onsets, on=pd.Series([0, 4, 7]).to_csv(index=False))
    (note,) = heading_notes(load(onsets, on=text))
    assert "is read as an onset" in note
    with pytest.raises(SpecError, match="is a heading, say 'labels: columns'"):
        load(tau=text)
    assert load(onsets, on=(text, {"labels": "columns"})).data["on"].values.ravel().tolist() == [4, 7, 9]
    assert load(tau="0\n4\n7\n").data["tau"].values.ravel().tolist() == [0, 4, 7]


def test_a_column_with_decimal_commas_is_no_vector_until_the_spec_says_so(load):
    with pytest.raises(SpecError, match="decimal: comma"):
        load(tau="2,5\n0,5\n1,5\n")


def test_a_missing_value_does_not_shift_a_lone_column():
    content = pd.Series([0.5, np.nan, 2.5], name="tau").to_csv(index=False).encode()
    with pytest.raises(SpecError, match="the value is missing"):
        matrix_in(content)
    np.testing.assert_equal(table_in(content, "t").columns["tau"], [0.5, np.nan, 2.5])


@pytest.mark.parametrize(
    "text",
    [
        W.iloc[::-1].rename(columns=str.lower).to_csv(),
        pd.DataFrame(W.to_numpy(), [17, 46, 4], [17, 4, 46]).to_csv(),
        pd.DataFrame(W.to_numpy(), [17, 46, 4], ["X17", "X4", "X46"]).to_csv(),
    ],
    ids=["case", "numbers", "R"],
)
def test_rows_and_columns_in_different_orders(text):
    with pytest.raises(SpecError, match="in another order"):
        matrix_in(text.encode())


@settings(max_examples=30)
@given(st.permutations(["-1", "1", "a", "b 2", "b 10"]))
def test_every_other_order_is_found(order):
    labels = ("-1", "1", "a", "b 2", "b 10")
    found = misplaced(labels, tuple(order))
    if tuple(order) == labels:
        assert found is None
    else:
        label, here, there = found
        assert labels[here] == order[there] == label and here != there
