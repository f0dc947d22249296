"""An error names the true cause, and proposes no repair that changes the model."""

import shutil
from pathlib import Path

import pytest

RING = "domain: {x: {range: [-5, 5], points: 16}}\nequations:\n  u': conv(w, u)\n"


def error(cli, text):
    Path("m.yaml").write_text(text + "\ntime: {end: 1, dt: 0.1}\n")
    ended = cli("check", "m.yaml")
    assert ended.status == 2
    return ended.err


@pytest.mark.parametrize(
    ("lines", "kind"),
    [
        ("u': 1\nevents: {spike: u > 1}", "resets"),
        ("u': 1\nreset: {u: 0}", "resets"),
        ("u': 1\n  reset: u > 1", "resets"),
        ("u': i * u", "complex"),
        ("u': 1j * u", "complex"),
        ("u': (1 + 2.5i) * u", "complex"),
        ("u': conj(u)", "complex"),
        ("u': u\nvariables: {u: complex}", "complex"),
        ("u': delay(u', 1)", "neutral"),
        ("u': u'(t - 1)", "neutral"),
        ("u' - delay(u', 1): u", "neutral"),
        ("u': v\n  0: v^3 - u", "algebraic"),
        ("u': v\n  0 * v': v - u", "algebraic"),
        ("u': v\n  v: tanh(u + v)", "algebraic"),
        ("u': v\ndefine: {v: tanh(u + v)}", "algebraic"),
        ("u': v\nconstraints: {v: u}", "algebraic"),
    ],
)
def test_other_kinds_of_equation_are_called_unsupported(cli, lines, kind):
    said = error(cli, f"equations:\n  {lines}")
    assert kind in said and "not supported" in said and "did you mean" not in said


@pytest.mark.parametrize(
    ("kernel", "part"),
    [
        ("{weight: a * exp(-x^2), delay: abs(x) / v}", "weight"),
        ("{weight: exp(-x^2 / v) * cos(a * x)}", "weight"),
        ("{weight: exp(-x^2), delay: abs(x) / v + a}", "delay"),
    ],
)
def test_an_infinite_parameter_is_blamed_and_a_harmless_one_is_not(cli, kernel, part):
    said = error(cli, f"params: {{v: inf, s: 0, a: 1 / s}}\n{RING}kernels:\n  w: {kernel}")
    assert f"params.a: a = 1 / s is infinite, so the {part} of the kernel w" in said
    assert cli("check", "m.yaml", "--set", "s=1").status == 0


@pytest.mark.parametrize(
    ("table", "advice"),
    [("0,1,2,3,4\n5,4,3,2,1\n", "transposed"), ("1 2 3\n4 5 6\n7 8 9\n", "A matrix")],
)
def test_no_columns_are_proposed_for_rows_or_a_matrix(cli, table, advice):
    Path("w.csv").write_text(table)
    said = error(cli, "data: {w: w.csv}\nequations:\n  u': w(t)")
    assert advice in said and "[1, 2]" not in said


@pytest.mark.parametrize("command", ["run", "check", "sweep --grid tau=1", "analyze spectrum"])
def test_a_result_named_as_a_table_is_said_to_be_hdf5(cli, command):
    ended = cli(*command.split(), "delay", "-o", "m.CSV")
    assert "m.CSV will be an HDF5 file" in ended.err and "--csv" in ended.err and Path("m.CSV").exists()


def test_a_result_that_has_such_a_name_goes_on(cli):
    shutil.copy(Path(__file__).parent / "format1/sweep.h5", "s.csv")
    assert cli("sweep", "s.csv", "-o", "s.csv", "--json").json["computed"] == 0
