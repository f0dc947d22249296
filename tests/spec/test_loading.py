import pickle
import re
import subprocess
import sys

import jsonschema
import numpy as np
import pytest
import yaml

from nfsim.errors import SpecError
from nfsim.spec import bundled, dump, from_text, json_schema, load, parse
from nfsim.spec.sections import Definition, Equation, InputSpec, PulseSpec, SeriesSpec
from nfsim.text import suggest

CLEAN = """\
description: A ring.
params: {θ: 0.1, on: 064, no: 1e-3}
domain:
  x: {range: [-pi, pi], points: 64}
define:
  f(u): H(u - θ)
kernels:
  w: 2 * cos(x)
inputs:
  I: {profile: cos(x), flash: {period: 3, duration: 1}}
equations:
  u': -u + conv(w, f(u)) + I
initial:
  u: cos(x)
time: {end: 10, dt: 0.1}
"""


@pytest.fixture
def write(tmp_path):
    def write(text, name="m.yaml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


def test_sections(write):
    spec = load(write(CLEAN + "sweep:\n  grid:\n    on: {from: 1, to: 2, count: 3}\n    time.dt: [0.1]\n"))
    assert spec.name == "m"
    assert {name: e.tree.value for name, e in spec.params.items()} == {"θ": 0.1, "on": 64, "no": 0.001}
    assert spec.define == {"f": Definition(("u",), parse("H(u - θ)"))}
    assert spec.inputs == {"I": InputSpec("flash", parse("cos(x)"), PulseSpec(parse("1"), parse("3")))}
    assert spec.equations == {"u": Equation(1, parse("-u + conv(w, f(u)) + I"))}
    assert spec.sweep.grid == {"on": SeriesSpec(*map(parse, "123")), "time.dt": (parse("0.1"),)}
    assert str(spec.equations["u"].right.place).endswith("m.yaml:12: equations.u'")
    assert str(spec.place("kernels.w.delay")).endswith("m.yaml:8: kernels.w.delay")


@pytest.mark.parametrize("name", bundled())
def test_bundled_specs_survive_dump_and_pickle_and_fit_the_schema(name):
    spec = load(name)
    for copy in (from_text(dump(spec), name, spec.data), pickle.loads(pickle.dumps(spec))):
        assert (copy.tree, copy.outline, copy.equations) == (spec.tree, spec.outline, spec.equations)
    jsonschema.Draft7Validator(json_schema()).validate(yaml.safe_load(bundled()[name].read_bytes()))


@pytest.mark.parametrize(
    "change", [{"tme": 1}, {"time": {"dt": 1}}, {"domain": {"x": {"range": [0]}}}, {"seed": -1}]
)
def test_schema_and_reader_refuse_the_same(change):
    spec = {"equations": {"u'": 1}, "time": {"end": 1}}
    jsonschema.validate(spec, json_schema())
    assert not jsonschema.Draft7Validator(json_schema()).is_valid(spec | change)
    with pytest.raises(SpecError):
        load(spec | change)


VARIANTS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "no-break": CLEAN.replace(" ", "\u00a0"),
    "pdf": CLEAN.replace("-", "−").replace("*", "×").replace("'", "′"),
    "quotes": CLEAN.replace("'", "’").replace("2 * cos(x)", "“2 * cos(x)”"),
    "tabs": CLEAN.replace("  ", "\t").replace(": ", ":\t"),
    "leibniz": CLEAN.replace("u':", "du/dt:"),
    "partial": CLEAN.replace("u':", "∂u/∂t:"),
    "case": CLEAN.replace("equations", "Equations").replace("points", "POINTS"),
    "fenced": f"```yaml\n{CLEAN}```\n",
    "markers": f"---\n{CLEAN}...\n",
    "alias": CLEAN.replace("profile: cos(x)", "profile: &c cos(x)").replace("u: cos(x)", "u: *c"),
    "merge": CLEAN.replace("{end: 10, dt: 0.1}", "{<<: {end: 5, dt: 0.1}, end: 10}"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_files_as_people_save_them(write, variant):
    assert dump(load(write(VARIANTS[variant]))) == dump(from_text(CLEAN, "m"))


@pytest.mark.parametrize("left", ["θ * u'", "θ du/dt", "θ ∂u/∂t"])
def test_a_time_constant_on_the_left_is_shown_on_the_right(write, left):
    with pytest.raises(SpecError) as error:
        load(write(CLEAN.replace("u':", f"{left}:")))
    assert str(error.value).splitlines()[-1] == "  u': (-u + conv(w, f(u)) + I) / θ"


def test_windows_code_page(write):
    assert load(write(CLEAN.replace("θ", "µ").replace("-", "–").encode("cp1252"))).params["μ"].text == "0.1"


@pytest.mark.parametrize(
    ("right", "wrong", "line"),
    [
        ("u': -u", "u': - u", 12),
        ("u': -u", "u' = -u", 11),
        ("u': -u", "u: -u", 12),
        ("u': -u", "u(x, t): -u", 12),
        ("2 * cos", "2cos", 8),
        ("θ: 0.1", "θ: 0,1", 2),
        ("θ: 0.1", "θ:0.1", 2),
        ("dt: 0.1}", "dt: 0.1", 15),
        ("10, dt", "10 dt", 15),
        ("  w: 2", "\tw: 2", 8),
        ("initial:", "initial", 13),
        ("[-pi, pi]", "-pi:pi", 4),
    ],
)
def test_the_message_shows_the_line_as_it_should_be(write, right, wrong, line):
    with pytest.raises(SpecError) as error:
        load(write(CLEAN.replace(right, wrong)))
    assert error.value.place.line == line
    assert str(error.value).splitlines()[-1] == next(text for text in CLEAN.splitlines() if right in text)


def aliases(width, depth):
    levels = [f"  a{i + 1}: &a{i + 1} [{f'*a{i},' * width}]" for i in range(depth)]
    return "\n".join(["plot:\n  a0: &a0 [1]", *levels])


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("track: {p: max(u, 1), q: 1}", 'track: {p: "max(u, 1)", q: 1}'),
        ("sweep: {grid: {on: [0,5, 1,5]}}", "[0.5, 1.5]"),
        ("trak: {}", "m.yaml:16: trak: unknown key 'trak'; did you mean 'track'?"),
        ("dt: 1", "did you mean 'time.dt'?"),
        ("time: {end: 1}", "given twice, first on line 15"),
        ("track:", "track: no value"),
        ("track: {w: 1}", "'w' is already the name of a kernel (m.yaml:8)"),
        ("track: {t: 1}", "reserved"),
        ("track: {a-b: 1}", "is not a name"),
        ("seed: 1.5", "whole number"),
        ("save: [u, u]", "listed twice"),
        ("seed: !!python/object/apply:os.getpid []", "tags"),
        ("sweep: {grid: {onn: [1]}}", "did you mean 'on'?"),
        ("sweep: {grid: {on: {from: 1, to: 2}}}", "'count' is missing"),
        ("---\nseed: 1", "one spec"),
        ("seed: \x1b[2J", "U+001B"),
        ('seed: "\\e[2J"', "U+001B"),
        ("plot: &a {b: *a}", "no anchor"),
        ("plot: " + "[" * 100_000, "limit of 20"),
        ("plot: {a: [" + "1, " * 100_001 + "]}", "limit of 100000"),
        (aliases(width=9, depth=12), "aliases"),
        (aliases(width=1, depth=2000), "limit of 20"),
        ("plot: {a: &a " + "x" * 10_000 + ", b: [" + "*a," * 200 + "]}", "aliases"),
        ("#" * 1_000_000, "limit of 1 MB"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_refusals(write, more, message):
    with pytest.raises(SpecError, match=re.escape(message)):
        load(write(CLEAN + more + "\n"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": {"end": 1, "dt": 1, "tolerance": 1}}, "not both"),
        ({"inputs": {"I": {"profile": 1, "noise": "white"}}}, "not both"),
        ({"inputs": {"I": {"impulse": {}}}}, "needs a 'profile'"),
        ({"kernels": {"w": {"over": {"s": {"values": [1, 2], "weights": [1]}}}}}, "2 values but 1 weights"),
        ({"domain": {a: {"range": [0, 1], "points": 2} for a in "pqrswxyzo"}}, "at most 8"),
        ({"equations": {"u'": 1, "u''": 1}}, "given twice"),
        ({"equations": {}}, "no equations"),
        ({"define": {"f(a, a)": 1}}, "same name"),
        ({"params": {"a": float("nan")}}, "NaN"),
        ({"params": {"a": 10**5000}}, "too large"),
        ({"params": {"a": print}}, "not a Python"),
    ],
    ids=range(11),
)
def test_refusals_of_a_dict(change, message):
    with pytest.raises(SpecError, match=message):
        load({"equations": {"u'": 1}, "time": {"end": 1}} | change)


def test_a_dict_may_hold_numpy_values_but_not_itself():
    spec = {"equations": {"u'": np.float64(0.1)}, "time": {"end": np.int32(2)}}
    loaded = load(spec | {"inputs": {"I": {"profile": 1, "impulse": {"times": np.arange(3) / 7}}}})
    assert [time.tree.value for time in loaded.inputs["I"].pulses.times] == [0, 1 / 7, 2 / 7]
    spec["plot"] = spec
    with pytest.raises(SpecError, match="deeper"):
        load(spec)


def test_extends_merges_key_by_key(write):
    write(CLEAN, "base/ring.yaml")
    child = """\
extends: base/ring.yaml
params: {on: 2, no: null}
define: {f(v): tanh(v)}
kernels: {w: {delay: 3}}
inputs: {I: {impulse: {times: [1]}}}
equations: {u'': -u}
time: {tolerance: 1e-8}
"""
    spec = load(write(child))
    assert {name: e.text for name, e in spec.params.items()} == {"θ": "0.1", "on": "2"}
    assert spec.define == {"f": Definition(("v",), parse("tanh(v)"))}
    assert (spec.kernels["w"].weight.text, spec.kernels["w"].delay.text) == ("2 * cos(x)", "3")
    assert (spec.inputs["I"].kind, spec.inputs["I"].profile.text) == ("impulse", "cos(x)")
    assert spec.equations["u"].order == 2
    assert (spec.time.end.text, spec.time.dt) == ("10", None)
    assert str(spec.kernels["w"].weight.place).endswith("ring.yaml:8: kernels.w.weight")
    assert "extends" not in dump(spec)
    with pytest.raises(SpecError, match="no such key to remove; did you mean 'I'"):
        load(write("extends: base/ring.yaml\ninputs: {i: null}"))


def test_start_replaces_the_inherited_initial_and_lies_beside_its_spec(write, tmp_path):
    write(CLEAN, "ring.yaml")
    write("extends: ../ring.yaml\nstart: {file: run.h5, row: 2}", "sub/a.yaml")
    spec = load(write("extends: sub/a"))
    assert (spec.initial, spec.start.file) == ({}, tmp_path / "sub/run.h5")
    assert load(write("extends: ring\nstart: r.h5\ninitial: {u: u + 1}")).initial == {"u": parse("u + 1")}


def test_a_copy_may_extend_the_bundled_spec_of_its_name(write):
    assert load(write("extends: ring\nseed: 4", "ring.yaml")).equations == load("ring").equations


def test_extends_is_bounded(write, tmp_path):
    write("extends: m.yaml", "other.yaml")
    with pytest.raises(SpecError, match=r"m\.yaml -> other\.yaml -> m\.yaml"):
        load(write("extends: other.yaml"))
    for n in range(40):
        write(f"extends: {n + 1}.yaml", f"{n}.yaml")
    with pytest.raises(SpecError, match="limit of 32"):
        load(tmp_path / "0.yaml")
    write(CLEAN + "#" * 600_000, "large.yaml")
    with pytest.raises(SpecError, match="limit of 1 MB"):
        load(write("extends: large.yaml\n" + "#" * 600_000))


def test_a_spec_cannot_extend_a_pipe(write, named_pipe):
    with pytest.raises(SpecError, match="no file"):
        load(write(f"extends: {named_pipe.name}"))


@pytest.mark.parametrize("more", ["extends: {}", "data: {{d: {}}}"])
def test_a_stored_spec_opens_no_file(write, more):
    with pytest.raises(SpecError, match="stored"):
        from_text(CLEAN + more.format(write("0 1\n1 2\n", "there.txt")), "result")


def test_missing_specs(write, tmp_path):
    with pytest.raises(SpecError, match="did you mean 'wagon-wheel'"):
        load("wagonwheel")
    with pytest.raises(SpecError, match="a folder"):
        load(tmp_path)
    with pytest.raises(SpecError, match="empty"):
        load(write("# nothing\n"))
    assert not any(name.endswith(".figure") for name in bundled())


def test_suggest():
    assert suggest("thetta", ["tau", "theta"]) == "; did you mean 'theta'?"
    assert suggest("td", ["end", "dt"]) == "; did you mean 'dt'?"
    assert suggest("zebra", ["tau"]) == ""


def test_loading_imports_nothing_slow():
    code = "import sys, nfsim.spec as s; s.load('ring'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "scipy", "h5py", "rich", "numba"} & set(modules.split())
