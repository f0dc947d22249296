import contextlib
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.errors import SpecError
from nfsim.files.matrices import matrix_in

W = [[0, -1.2, 0.4], [0.9, 0, -0.7], [-0.3, 1250.5, 0]]
PLAIN = "0,-1.2,0.4\n0.9,0,-0.7\n-0.3,1250.5,0\n"
NAMES = ["V1", "left MT", "46"]
NAMED = pd.DataFrame(W, NAMES, NAMES)


def read(text, **options):
    return matrix_in(text.encode(), **options).values.tolist()


FORMS = {
    "plain": PLAIN,
    "spaces": PLAIN.replace(",", "   "),
    "trailing tabs": PLAIN.replace(",", "\t").replace("\n", "\t\n"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": PLAIN.replace(",", " ").replace(".", ","),
    "titles": "Weights of subject 12\n# mm\n\n" + PLAIN,
    "a title with one number": "Subject 12\n" + PLAIN.replace(",", " "),
    "margin": "Weights\n" + "".join(f",,{line}\n" for line in PLAIN.split()),
    "names": NAMED.to_csv(),
    "names and a corner": NAMED.to_csv(index_label="region"),
    "names without a corner": NAMED.to_csv(index_label=False),
    "names above": NAMED.to_csv(index=False),
    "names beside": NAMED.to_csv(header=False),
    "names on the right": PLAIN.replace("\n", ",left\n"),
    "names under a title": "Weights\n\n" + NAMED.to_csv(),
    "R": '"V1" "V2" "V3"\n'
    + "".join(f'"{n}" {r}\n' for n, r in enumerate(PLAIN.replace(",", " ").splitlines(), 1)),
    "pandas": pd.DataFrame(W).to_csv(),
    "pandas with a corner": pd.DataFrame(W).to_csv(index_label="node"),
    "pandas printed": pd.DataFrame(W).to_string(),
    "numbered areas": pd.DataFrame(W, [17, 4, 46], [17, 4, 46]).to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_matrices_as_people_save_them(form):
    assert read(FORMS[form]) == W


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (pd.DataFrame(W).to_csv(index=False), "columns"),
        (pd.DataFrame(W).to_csv(header=False), "rows"),
        (pd.DataFrame(W).to_csv(index_label="0"), "both"),
        (pd.DataFrame(W, columns=[132, 7, 26]).to_csv(index=False), "columns"),
        (pd.DataFrame(W, [17, 4, 46], [17, 4, 46]).to_csv(index_label="0"), "both"),
        (pd.DataFrame(W, NAMES).to_csv(index_label="region"), "both"),
        (pd.DataFrame(W, columns=NAMES).to_csv(index_label="region"), "both"),
    ],
    ids=range(7),
)
def test_numbers_that_may_be_labels_are_refused_with_the_option_that_reads_them(text, labels):
    with pytest.raises(SpecError, match=f"'labels: {labels}' to leave them out"):
        read(text)
    assert read(text, labels=labels) == W


def test_values_that_look_like_labels_are_read_when_the_spec_says_so():
    assert read("0 1 2\n1 0 1\n2 1 0", labels="none") == [[0, 1, 2], [1, 0, 1], [2, 1, 0]]
    assert read("0 1\n1 0") == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n-3\n2",
        "0.5 -3 2",
        "tau\n0.5\n-3\n2",
        "area 4\t0.5\narea 6\t-3\narea 17\t2",
        "area 4, 0.5\narea 6, -3\narea 17, 2",
        "V1,0.5\nV2,-3\nleft MT,2",
        "region;tau\nV1;0,5\nV2;-3\nMT;2",
        pd.Series([0.5, -3, 2]).to_csv(),
        pd.Series([0.5, -3, 2], name="tau").to_csv(),
    ],
)
def test_vectors(text):
    assert np.ravel(read(text)).tolist() == [0.5, -3, 2]


def test_one_number_and_a_column_with_decimal_commas():
    assert read("7") == [[7]]
    assert read("0,5\n2\n", decimal="comma") == [[0.5], [2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "1,2\n", "the row has 2 values, but line 1 has 3"),
        (PLAIN.replace("0.9", "NaN"), "'NaN' is not a finite number"),
        ("NaN" + PLAIN[1:], "'NaN' is not a finite number"),
        (PLAIN[1:], "value 1 of the row is empty"),
        ("O" + PLAIN[1:], "'O' is not a finite number"),
        ("NA,NA,NA\n" + PLAIN, "'NA'"),
        (PLAIN + "Total,1,2\n", "'Total'"),
        (PLAIN.replace("0.4", "1e999"), "'1e999'"),
        (NAMED.iloc[::-1].to_csv(), "in another order"),
        ("b,a,region\n1.5,2,a\n3,4,b\n", "in another order"),
        (NAMED.to_csv() + "Total,0.6,1249.3,-0.3\n", "the last row, 'Total'"),
        (pd.Series([0.5, -3, 2]).to_csv(index=False), "labels: columns"),
        ("0,5\n2\n", "decimal: comma"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 1\n1 2 0.5\n", "Matrix Market"),
        ("a,b\n", "no numbers"),
    ],
    ids=range(15),
)
def test_a_damaged_matrix_is_refused(text, message):
    with pytest.raises(SpecError, match=re.escape(message)):
        read(text)


@settings(max_examples=50)
@given(
    st.integers(1, 5),
    st.integers(0, 99),
    st.booleans(),
    st.booleans(),
    st.booleans(),
    st.sampled_from(",;\t"),
)
def test_whatever_pandas_writes_is_read_rightly_or_refused(size, seed, named, header, index, delimiter):
    values = np.random.default_rng(seed).normal(size=(size + 1, size + 1))
    names = [f"area {n}" for n in range(size + 1)] if named else None
    text = pd.DataFrame(values, names, names).to_csv(header=header, index=index, sep=delimiter)
    try:
        assert read(text) == values.tolist()
    except SpecError as error:
        assert header != index and not named and "labels" in str(error)


@settings(max_examples=100)
@given(st.text("012.,;\t \n\"'-e#x|"), st.sampled_from([None, "none", "rows", "columns", "both"]))
def test_any_text_gives_finite_numbers_or_an_error(text, labels):
    with contextlib.suppress(SpecError):
        values = matrix_in(text.encode(), labels).values
        assert values.ndim == 2 and values.size and np.isfinite(values).all()
