import contextlib
import gzip
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.errors import SpecError
from nfsim.files.tables import read_table, table_in

PLAIN = "tau,gain,cue\n0.5,-1250.75,left\n2,0.001,far right\n3.25,4,left\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
COLUMNS = {"tau": [0.5, 2, 3.25], "gain": [-1250.75, 0.001, 4], "cue": ["left", "far right", "left"]}


def columns(content, **options):
    table = table_in(content if isinstance(content, bytes) else content.encode(), "t.csv", **options)
    return {name: values.tolist() for name, values in table.columns.items()}


FORMS = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace("far right", '"far right"').replace(",", "   "),
    "padded": PLAIN.replace(",", " , "),
    "decimal commas": "sep=;\n" + GERMAN.replace("1250", "1.250"),
    "decimal commas in quotes": re.sub(r"([^;\n]+)", r'"\1"', GERMAN).replace(";", ","),
    "titles": "Trials, session 3\nSubject,12\n\n" + PLAIN,
    "a title as wide as the table": "Trials of Ann, left eye, May\n" + PLAIN,
    "padded titles": "Trials;;\n;;\n" + GERMAN + ";;\n",
    "empty rows": PLAIN.replace("\n", "\n,,\n\n"),
    "margins": "".join(f",{line},,\n" for line in PLAIN.splitlines()),
    "comments": "# made by hand\n" + PLAIN + "# 9,9,left\n",
    "numpy's header": "# " + PLAIN,
    "pandas": pd.DataFrame(COLUMNS).to_csv(),
    "markdown": re.sub(r"(?m)^(.+)$", r"|\1|", PLAIN.replace(",", " | ")).replace(
        "\n", "\n|---|---|---|\n", 1
    ),
    "a cell over two lines": PLAIN.replace("far right", '"far\nright"'),
    "typeset": PLAIN.replace("-", "−"),
    "utf-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "mark": PLAIN.encode("utf-8-sig"),
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(form):
    assert columns(FORMS[form]) == COLUMNS


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("tau\n0,5\n1\n", {"tau": [0.5, 1]}),
        ("Trials of May\ntau\n0.5\n1\n", {"tau": [0.5, 1]}),
        ("time constant\n0.5\n1\n", {"time constant": [0.5, 1]}),
        ("trial,u'\n#1,2\n#2,3\n", {"trial": ["#1", "#2"], "u'": [2, 3]}),
        ("I,side\nsin(t),left\nt,right\n", {"I": ["sin(t)", "t"], "side": ["left", "right"]}),
        ("I,side\nsin(t),left\n0,right\n", {"I": ["sin(t)", "0"], "side": ["left", "right"]}),
        ("#1,u\n0.5,2.5\n", {"#1": [0.5], "u": [2.5]}),
        ("a,b\n", {"a": [], "b": []}),
    ],
)
def test_no_row_and_no_name_is_lost(content, expected):
    assert columns(content) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("1,2\n3,4\n", "header"),
        ("left,0.5,2\nright,1.5,3\n", "header"),
        ("a,b\n1,left\0\n2,right\n", "line 2: a zero byte"),
        ("a,a\n1,2\n", "line 1: 2 columns have the name 'a'"),
        ("a,b\n1,2\n3\n4,5\n", "line 3: the row has 1 cells"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: the row has 3 cells"),
        ("a,b\n0,5,1,5\n2,5,3,5\n", "line 2: the row has 4 cells"),
        ("a,,b\n1,2,3\n", "line 2: '2' stands in a column without a name"),
        ("a;b\n1,250;2\n", "may be 1250 or 1.25"),
        ('a,b\n1,"x\n2,y\n', "line 2: a quotation mark is not closed"),
    ],
)
def test_what_is_in_doubt_is_refused(tmp_path, content, message):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(SpecError, match=rf"t\.csv.*{re.escape(message)}"):
        read_table(tmp_path / "t.csv")


def test_a_column_as_numbers_names_the_cell_that_is_none():
    table = table_in(b"t,u,v,hit\ns,1,NA,true\n\n1,2,3,FALSE\n", "t.csv")
    assert table.numbers("hit").tolist() == [1, 0]
    np.testing.assert_array_equal(table.numbers("v", allow_missing=True), [np.nan, 3])
    for column, message in (("t", "line 2: 's'"), ("v", "line 2: 'v' has no value"), ("U", "mean 'u'")):
        with pytest.raises(SpecError, match=message):
            table.numbers(column)


def test_a_workbook_a_compressed_file_and_a_data_frame(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["A cover"])
    sheet = book.create_sheet("trials")
    for row in (["Trials"], [], list(COLUMNS), *zip(*COLUMNS.values(), strict=True)):
        sheet.append(row)
    book.create_sheet("sums").append(["=1+1"])
    book.save(tmp_path / "t.xlsx")
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(PLAIN.encode()))
    frame = pd.DataFrame(COLUMNS)
    for source in (tmp_path / "t.xlsx", tmp_path / "t.csv.gz", frame, frame.set_index("tau"), COLUMNS):
        assert {name: values.tolist() for name, values in read_table(source).columns.items()} == COLUMNS
    # A cell that holds a number has no decimal sign to mistake.
    assert read_table(tmp_path / "t.xlsx", decimal="comma").numbers("gain").tolist() == COLUMNS["gain"]
    for sheet, message in (("sums", "has no value"), ("trial", "did you mean 'trials'")):
        with pytest.raises(SpecError, match=message):
            read_table(tmp_path / "t.xlsx", sheet=sheet)


numbers = st.floats(-1e6, 1e6).map(lambda number: round(number, 3)) | st.floats(-1e300, 1e300)


@settings(max_examples=40)
@given(st.lists(st.tuples(numbers, numbers), min_size=1), st.sampled_from(",;\t "), st.sampled_from(".,"))
def test_a_table_is_read_rightly_or_refused(rows, delimiter, decimal):
    text = f"a{delimiter}b\n" + "".join(f"{a!r}{delimiter}{b!r}\n".replace(".", decimal) for a, b in rows)
    try:
        found = columns(text)
    except SpecError as error:
        assert delimiter == decimal or "may be" in str(error)
    else:
        assert list(zip(found["a"], found["b"], strict=True)) == rows


@settings(max_examples=100)
@given(st.text("01.,;\t \n\"'-e#ab|"))
def test_any_text_gives_columns_of_one_length_or_an_error(text):
    with contextlib.suppress(SpecError):
        assert len(set(map(len, columns(text).values()))) == 1
