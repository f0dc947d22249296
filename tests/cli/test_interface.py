"""What users' scripts and files rely on. Names may be added to these lists, but none may go."""

import inspect
import json
import shutil
from pathlib import Path

import pytest
import typer
import xarray

import nfsim
from nfsim.cli.app import make_app
from nfsim.plot.options import FORMS
from nfsim.spec import json_schema
from nfsim.store import flatten

WRITES = "--output -o --force --json"
ANALYSIS = f"{WRITES} --set --grid --workers --verify --csv --plot --strict"
ANALYSIS += " --scheduler --cluster --shard --time-limit"
SEARCH = "--kind --resolution --starts"
SWITCHES = "--stability --no-stability --profiles --no-profiles"
WAVE = f"{SEARCH} --range --bumps --gap --speed --width --offset"
FLAGS = {
    "run": f"{WRITES} --set --verify --resume --repeat --plot --csv --strict",
    "sweep": f"{WRITES} --set --grid --table --repeats --workers --scheduler --cluster --shard"
    " --time-limit --plot --csv --strict",
    "fit": f"{WRITES} --set --to --free --repeats --starts --workers --scheduler --cluster"
    " --shard --time-limit --plot --csv --strict",
    "plot": f"{WRITES} --set --view --variable --tracks --times --window --at --x --y --z --by --where "
    "--mark --xlim --ylim --zlim --xlog --ylog --label --title --columns --size --dpi",
    "check": f"{WRITES} --set --plot --strict",
    "show": "--spec --group --tracks --variable --json --csv",
    "new": f"{WRITES} --set",
    "schema": "",
    "analyze speeds": f"{ANALYSIS} {SEARCH} --range --bumps --gap --tolerance {SWITCHES}",
    "analyze spectrum": f"{ANALYSIS} {WAVE} --radius --orbit --period --cycles --locked --count "
    "--floor --growth --frequency",
    "analyze response": f"{ANALYSIS} {WAVE} --input --simulate --path --position --repeats",
    "analyze entrainment": f"{ANALYSIS} {SEARCH} {SWITCHES} --solve --simulate --scan --tolerance "
    "--no-simulate --turns --period --cycles --precision --weak",
    "analyze orbits": f"{ANALYSIS} --nearest --turns --speed --period --cycles",
    "analyze selection": f"{ANALYSIS} {WAVE} --input --solve --duration --scan --precision --patience",
    "analyze power": f"{ANALYSIS} --of --frequencies --window",
    "analyze lyapunov": f"{ANALYSIS} --count --transient",
    "analyze dispersion": f"{ANALYSIS} --wavenumbers --direction --floor --window --orbit --period --cycles",
    "analyze bifurcations": f"{ANALYSIS} --vary --of --then --only --starts --step --depth --branches "
    "--radius --nearest --window --wavenumbers --range --bumps --gap --speed --kind "
    "--turns --period --cycles",
}
SPEC_KEYS = """description extends params variables define equations initial seed save track measure plot
domain.*.range domain.*.points domain.*.boundary domain.*.follow start.file start.row
domain.*.sphere domain.*.mesh domain.*.distances domain.*.subdivide
data.*.file data.*.columns data.*.decimal data.*.variable data.*.coordinates
kernels.*.weight kernels.*.delay kernels.*.along kernels.*.normalize kernels.*.periodize kernels.*.quadrature
kernels.*.over.*.range kernels.*.over.*.density kernels.*.over.*.values kernels.*.over.*.weights
inputs.*.profile inputs.*.noise.correlation
inputs.*.flash.duration inputs.*.flash.period inputs.*.flash.start inputs.*.flash.count inputs.*.flash.times
inputs.*.impulse.period inputs.*.impulse.start inputs.*.impulse.count inputs.*.impulse.times
time.end time.dt time.tolerance time.save_every time.stop_when
sweep.grid.*.from sweep.grid.*.to sweep.grid.*.count sweep.grid.*.log sweep.repeats sweep.table
common_noise fit.to fit.free fit.repeats fit.starts
analyze.speeds analyze.spectrum analyze.response
analyze.entrainment analyze.dispersion analyze.bifurcations"""
PLOT_OPTIONS = """view variable tracks inputs times window at frame transpose levels x y z error by where
group mark reduce spread circular bins density curve label color line marker weight alpha cmap
zlim zlog zlabel colorbar
labels title xlabel ylabel xlim ylim xlog ylog hlines vlines text legend size dpi fps frames"""
ARGUMENTS = {
    "load": "spec",
    "run": "spec output verify resume repeat force progress params",
    "sweep": "spec grid table repeats output workers scheduler cluster shard time_limit force progress",
    "fit": "spec to free repeats starts output workers scheduler cluster time_limit force progress",
    "read": "path group",
    "plot": "output force",
}
#: For each file KIND[-VARIANT] in format1/, which no later version may rewrite: the start of its first row.
FIRST_ROWS = {
    "run": {"speed": 0.138045, "stimulus_speed": 0.174533},
    "sweep": {"params.tau": 0.5, "last": 0.00155960, "point_status": "done"},
    "check": {},
    "speeds": {"kind": "pulse", "speed": 0.530732, "width": 3.07746, "offset": 0, "stable": True},
    "spectrum": {"growth": -0.318132, "frequency": 1.33724},
    "response": {"speed": 1.03005, "shift": 0.0975714},
    "entrainment": {"params.c": 0.3, "params.I0": 0.104403, "boundary": "existence"},
    "dispersion": {"state": 0, "values.V": 2.56766, "wavenumber": 0, "instability": "wave"},
    "bifurcations": {"type": "hopf", "params.tau": 1.57080, "branch": 0, "frequency": 1.0},
    "orbits": {"period": 6.28319, "stable": True, "multiplier": 0.00186744},
    "power": {"f": 0, "power": 2.0},
    "fit": {"parameter": "tau", "value": 1.0, "lower": 0.5, "upper": 1.5},
    "sweep-table": {"params.tau": 1, "row": 0, "who": "a", "last": 0.208333},
    "run-embedded": {"last": 4.53896},
    "sweep-saved": {"params.a": 1, "repeat": 0, "last": 2.13791},
    "speeds-regimes": {"speed": 0.138045, "regime": "aliased"},
    "spectrum-wave": {"growth": 0, "translation": True},
}
ANALYSES = sorted(name.removeprefix("analyze ") for name in FLAGS if name.startswith("analyze "))
FILES = Path(__file__).parent / "format1"


def test_commands_and_flags():
    root = typer.main.get_command(make_app()).commands
    commands = {name: command for name, command in root.items() if name != "analyze"}
    commands |= {f"analyze {name}": command for name, command in root["analyze"].commands.items()}
    assert commands.keys() == FLAGS.keys()
    for name, command in commands.items():
        flags = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
        assert set(FLAGS[name].split()) == {flag for flag in flags if flag.startswith("-")}, name


def keys(schema, prefix=""):
    for key, inner in schema.get("properties", {}).items():
        yield prefix + key
        yield from keys(inner, f"{prefix}{key}.")
    for inner in schema.get("anyOf", ()):
        yield from keys(inner, prefix)
    if inner := schema.get("additionalProperties"):
        yield from keys(inner, f"{prefix}*.")


def test_spec_keys_and_plot_options():
    assert set(SPEC_KEYS.split()) <= set(keys(json_schema()))
    assert set(PLOT_OPTIONS.split()) <= FORMS.keys()


@pytest.mark.parametrize(
    ("arguments", "keys"),
    [
        ("run delay", "output measures errors steps seconds"),
        ("sweep delay --grid tau=1 --workers 1", "output points computed reused failed pending"),
        ("analyze spectrum delay --count 1", "output rows points computed reused failed pending"),
        ("check delay", "output params equations methods dt frames memory file_size notes"),
        ("new", "configs"),
        ("new delay", "output"),
    ],
)
def test_json_keys(cli, arguments, keys):
    assert {"warnings", *keys.split()} <= cli(*arguments.split(), "--json").json.keys()


def test_python_names():
    errors = ["ComputationError", "NfsimError", "NfsimWarning", "SpecError", "UsageError"]
    functions = ["fit", "load", "plot", "read", "run", "sweep"]
    assert sorted(nfsim.__all__) == sorted([*errors, *functions, "Spec", "__version__", "analyze"])
    assert nfsim.analyze.__all__ == ANALYSES
    assert all(callable(getattr(nfsim, name)) for name in (*errors, *functions, "Spec"))
    for name, arguments in ARGUMENTS.items():
        assert set(arguments.split()) <= inspect.signature(getattr(nfsim, name)).parameters.keys()


@pytest.mark.parametrize("name", ANALYSES)
def test_python_takes_and_names_each_option_of_an_analysis(name):
    own = {flag for flag in FLAGS[f"analyze {name}"].split() if not flag.startswith("--no-")}
    own -= set(ANALYSIS.split())
    for option in (flag.removeprefix("--") for flag in own):
        assert option in inspect.signature(getattr(nfsim.analyze, name)).parameters
        assert f"`{option}" in getattr(nfsim.analyze, name).__doc__


@pytest.mark.parametrize("name", [name for name in ANALYSES if name in FIRST_ROWS])
def test_an_analysis_in_python_still_gives_the_columns_that_its_command_stored(name):
    stored = nfsim.read(FILES / f"{name}.h5")
    options = json.loads(stored.attrs["options"])
    again = getattr(nfsim.analyze, name)(FILES / f"{name}.h5", workers=1, progress=False, **options)
    assert (again.attrs["options"], again.attrs["identity"]) == (
        stored.attrs["options"],
        stored.attrs["identity"],
    )
    for column, values in stored.items():
        assert again[column].values.tolist() == pytest.approx(values.values.tolist(), abs=1e-6, nan_ok=True)


def test_a_stored_run_repeats_from_its_embedded_data_and_start():
    stored = nfsim.read(FILES / "run-embedded.h5")
    xarray.testing.assert_allclose(nfsim.run(FILES / "run-embedded.h5"), stored, rtol=1e-6)
    with pytest.raises(nfsim.UsageError, match="a Dataset is no spec"):
        nfsim.analyze.speeds(stored)


@pytest.mark.parametrize("name", FIRST_ROWS)
def test_a_file_of_format_1_opens_shows_and_plots(cli, name):
    path, kind = FILES / f"{name}.h5", name.partition("-")[0]
    with xarray.open_dataset(path) as dataset:
        assert (dataset.attrs["kind"], dataset.attrs["format_version"]) == (kind, 1)
    shown = cli("show", path, "--json").json
    assert {"kind", "status", "spec", "notes", "rows", "errors", "arrays", "groups"} <= shown.keys()
    first = flatten(shown["rows"][0]) if shown["rows"] else {}
    for key, value in FIRST_ROWS[name].items():
        assert first[key] == (pytest.approx(value, rel=1e-5) if isinstance(value, float) else value)
    assert f"{kind} (complete)" in cli("show", path).out
    assert nfsim.load(path).equations
    assert cli("plot", path, "-o", "a.png", "--dpi", "30", "--json").json["output"] == "a.png"
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_a_sweep_prints_the_rows_that_show_does(cli):
    printed = cli("sweep", "delay", "--grid", "tau=0.5,1", "--workers", "1", "-o", "s.h5", "--csv").out
    assert len(printed.splitlines()) == 3
    assert printed == cli("show", "s.h5", "--csv").out


def test_an_interrupted_run_of_format_1_opens_and_goes_on(cli):
    """A change to what a checkpoint holds needs a new `__version__`, so that old ones are refused."""
    path = FILES / "run-partial.h5"
    stored = nfsim.read(path)
    assert "run (partial)" in cli("show", path).out and stored.t.values.tolist() == [0, 1]
    shutil.copy(path, "a.h5")
    resumed = cli("run", "a.h5", "--resume", "--json")
    if stored.attrs["nfsim_version"] == nfsim.__version__:
        assert "resumed from t = 1.5" in resumed.err
        assert resumed.json["measures"]["last"] == pytest.approx(float(nfsim.run(path).last), rel=1e-10)
    else:
        assert resumed.status == 2 and "without --resume" in resumed.err


@pytest.mark.parametrize(
    ("arguments", "path", "options"),
    [
        (
            "bifurcations delay --vary tau=1:2 --step 1e-1 --starts 1 --workers 1",
            "runs/delay-bifurcations-6261bd.h5",
            '{"starts": 1, "step": 0.1, "vary": "tau=1:2"}',
        ),
        (
            "speeds pulse --range 1:2 --resolution 1 --no-stability --grid theta=0.2 --workers 1",
            "runs/pulse-speeds-5452e6.h5",
            '{"grid": ["theta=0.2"], "range": "1:2", "resolution": "1", "stability": false}',
        ),
    ],
)
def test_an_analysis_keeps_the_name_of_its_file_and_its_stored_options(cli, arguments, path, options):
    assert cli("analyze", *arguments.split(), "--json").json["output"] == str(Path(path))
    assert nfsim.read(path).attrs["options"] == options
