import csv
import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim import store
from nfsim.errors import UsageError

NUMBERS = st.floats(allow_nan=False)
ROWS = st.fixed_dictionaries(
    {
        "params": st.fixed_dictionaries({"tau": NUMBERS, "time.dt": NUMBERS}),
        "kind": st.sampled_from(["pulse", "front", None]),
        "stable": st.none() | st.booleans(),
        "branch": st.none() | st.integers(-99, 99),
        "growth": st.none() | NUMBERS,
        "edges": st.none() | st.lists(NUMBERS, min_size=1, max_size=4),
    }
)


@settings(max_examples=25)
@given(st.lists(ROWS, max_size=4))
def test_rows_come_back_with_their_types(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "rows.h5"
    store.write(store.table("speeds", "", rows), path)
    assert json.dumps(store.rows(store.read(path)), sort_keys=True) == json.dumps(rows, sort_keys=True)


@given(st.lists(NUMBERS, min_size=1, max_size=4))
def test_csv_keeps_every_digit(values):
    text = store.csv_text([{"params": {"c": value}} for value in values])
    assert [float(row["params.c"]) for row in csv.DictReader(io.StringIO(text))] == values


@given(st.text() | st.sampled_from(["=1+1", " @SUM(A1)", "\t-2", "+a", "a\n=b", '",=c']))
def test_no_text_becomes_a_formula(text):
    lines = list(csv.reader(io.StringIO(store.csv_text([{"a": text, "b": -1.5}]))))
    assert len(lines) == 2
    assert lines[1][1] == "-1.5"
    assert not lines[1][0].lstrip().startswith(("=", "+", "-", "@"))


def test_an_empty_table_keeps_its_header():
    empty = store.table("speeds", "", [], names=["kind", "speed"])
    assert store.csv_text(store.rows(empty), store.column_names(empty)) == "kind,speed\n"


def test_csv_is_read_back(tmp_path):
    rows = [
        {"params": {"c": 0.1}, "stable": True, "kind": "a, b"},
        {"params": {"c": 2.0}, "stable": None, "kind": "c"},
    ]
    (tmp_path / "a.csv").write_text(store.csv_text(rows))
    assert store.rows(store.read_csv(tmp_path / "a.csv")) == rows


@pytest.mark.parametrize(
    "content",
    [
        b"c;speed\r\n0.5;-1.25\r\n2;#N/A\r\n;\r\n",
        b"c, speed,\n0.5, -1.25,\n  \n2, NA,\n",
        b"Speeds, measured in May\n\nc;speed\n0,5;-1,25\n\n2;\n",
        "c\tspeed\n0.5\t−1.25\n2\t\n".encode("utf-16"),
    ],
)
def test_a_spreadsheets_csv_is_read(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    assert store.rows(store.read_csv(tmp_path / "a.csv")) == [
        {"c": 0.5, "speed": -1.25},
        {"c": 2, "speed": None},
    ]


def test_an_empty_row_and_a_grid_of_numbers_and_text_are_read_back(tmp_path):
    rows = [{"params": {"I": text}, "u": 1.0 if text else None} for text in ("0", "1", None, "sin(t)")]
    (tmp_path / "a.csv").write_text(store.csv_text(rows))
    assert store.rows(store.read_csv(tmp_path / "a.csv")) == rows


@pytest.mark.parametrize("cell", ["m/s", "1.2.3", "2 ms"])
def test_a_word_among_numbers_is_named(tmp_path, cell):
    (tmp_path / "a.csv").write_text(f"c,speed\n1,2\n3,{cell}\n4,5\n")
    with pytest.raises(UsageError, match=r"line 3: .* in the column 'speed' is not a number"):
        store.read_csv(tmp_path / "a.csv")


@pytest.mark.parametrize("text", ["", "1,2\n3,4\n", "a,a\n1,2\n", "a,b\n1\n", "a;b\n1,500;2,500\n"])
def test_a_doubtful_csv_is_refused(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(UsageError, match=r"a\.csv"):
        store.read_csv(tmp_path / "a.csv")


def test_a_list_is_one_cell_of_csv():
    rows = store.rows(store.table("speeds", "", [{"edges": [-0.1, 1 / 3], "n": 1}, {"n": 0}]))
    first, second = csv.DictReader(io.StringIO(store.csv_text(rows)))
    assert json.loads(first["edges"]) == [-0.1, 1 / 3]
    assert second == {"edges": "", "n": "0"}


@pytest.mark.parametrize("heading", ["# c", "#c", "#", "# of trials"])
def test_a_heading_keeps_its_hash(tmp_path, heading):
    (tmp_path / "a.csv").write_text(f"{heading};speed;note\n1.250;2;slow, at first\n")
    assert store.rows(store.read_csv(tmp_path / "a.csv")) == [
        {heading: 1.25, "speed": 2, "note": "slow, at first"}
    ]
