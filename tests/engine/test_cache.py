"""The cache of compiled code."""

import os
import subprocess
import sys
import threading
import time
from importlib import metadata

import filelock
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.engine.runtime import cache, compiling, object_code
from nfsim.engine.runtime import fingerprint as fingerprints
from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.records import Record
from nfsim.version import installed_version

needs_object_files = pytest.mark.skipif(sys.platform == "darwin", reason="numba's own cache serves there")


class Job(Record):
    value: float


def square(job: Job) -> None:
    job.value *= job.value


def squared(value):
    """By a routine that this process has not yet loaded."""
    job = Job(value=value)
    Routine(square)(job)
    return job.value


@pytest.fixture
def compilations(monkeypatch, tmp_path):
    """Starts from an empty cache, and lists what is compiled."""
    compiled, compile_now = [], compiling._compile

    def counting(function, *arguments, **keywords):
        result = compile_now(function, *arguments, **keywords)
        compiled.extend([] if result.cache_hits else [function])
        return result

    monkeypatch.setenv("NFSIM_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "_compile", counting)
    return compiled


@needs_object_files
def test_a_damaged_entry_is_never_loaded_and_is_replaced(compilations, tmp_path):
    assert (squared(3), squared(4), len(compilations)) == (9, 16, 1)
    (file,) = tmp_path.rglob("*.code")
    whole = file.read_bytes()

    @settings(max_examples=40, derandomize=True, deadline=None)
    @given(place=st.integers(0, len(whole) - 1), bit=st.integers(0, 7))
    def refused(place, bit):
        for damaged in (whole[:place], whole[:place] + bytes([whole[place] ^ 1 << bit]) + whole[place + 1 :]):
            file.write_bytes(damaged)
            assert cache.read_entry(file.stem) is None

    refused()
    assert (squared(5), squared(6), len(compilations)) == (25, 36, 2)


@needs_object_files
def test_an_entry_with_a_symbol_that_is_nowhere_is_compiled_again(compilations, tmp_path):
    squared(3)
    (file,) = tmp_path.rglob("*.code")
    entry = cache.read_entry(file.stem)
    cache.write_entry(file.stem, entry.replace(b'"symbols": {}', b'"symbols": {"nowhere_at_all": null}'))
    assert (squared(4), len(compilations)) == (16, 2)


def test_numbas_own_cache_serves_where_object_files_cannot(compilations, monkeypatch, tmp_path):
    monkeypatch.setattr(object_code, "can_extract", lambda: False)
    assert (squared(3), squared(4), len(compilations)) == (9, 16, 1)
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[:100])
    assert (squared(5), squared(6), len(compilations)) == (25, 36, 2)


def test_it_runs_where_no_cache_can_be_written(compilations, monkeypatch, tmp_path):
    (tmp_path / "file").write_bytes(b"")
    monkeypatch.setenv("NFSIM_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert squared(3) == 9


@needs_object_files
def test_a_read_only_cache_is_read(compilations, monkeypatch):
    squared(3)
    monkeypatch.setattr(cache, "writable_folder", lambda: pytest.fail("it tried to write"))
    assert (squared(4), len(compilations)) == (16, 1)


def test_the_lock_is_waited_for_but_not_for_ever(compilations, monkeypatch):
    monkeypatch.setattr(cache, "LOCK_SECONDS", 0.1)
    waited = []

    def enter():
        began = time.monotonic()
        with cache.one_at_a_time("key"):
            waited.append(time.monotonic() - began)

    with filelock.FileLock(cache.writable_folder() / "key.lock"):
        thread = threading.Thread(target=enter, daemon=True)
        thread.start()
        thread.join(20)
        assert waited and waited[0] >= 0.09


MODULE = """
import enum
import math
import numpy as np
from nfsim.engine.runtime.compiling import inline, summing
from nfsim.engine.runtime.records import Floats, Record
SERIES, TABLE, UNUSED = (1.0, 0.0), np.array([3.0]), 7
class Phase(enum.IntEnum):
    START = 8
class Inner(Record):
    first: float
    second: int
class Job(Record):
    inner: Inner
    values: Floats
def scaling(factor):
    return inline(lambda z: factor * z)
scaled = scaling(5)
@inline
def deepest(job, shift=4):
    return math.sin(SERIES[1]) + TABLE[0] + shift + job.middle
@inline
def middle(job):
    return scaled(deepest(job))
def routine(job: Job):
    job.values[0] = middle(job) * 2 + Phase.START
"""


def key_of(source):
    scope = {"__name__": "example"}
    exec(source, scope)
    return fingerprints.fingerprint(scope["routine"], scope["Job"].c_type)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("* 2", "* 2.0"),
        ("* 2", "+ 2"),
        ("1.0, 0.0", "1.0, -0.0"),
        ("[3.0]", "[3.5]"),
        ("math.sin", "math.cos"),
        ("import math", "import numpy as math"),
        ("START = 8", "START = 9"),
        ("shift=4", "shift=5"),
        ("scaling(5)", "scaling(6)"),
        ("@inline\ndef deepest", "@summing\ndef deepest"),
        ("second: int", "second: float"),
        ("    first: float\n", ""),
    ],
)
def test_the_key_changes_with_all_that_a_routine_uses(old, new):
    assert key_of(MODULE.replace(old, new)) != key_of(MODULE)


def test_the_key_ignores_the_rest_of_a_file():
    assert key_of("\n\n# A remark.\n" + MODULE.replace("), 7", "), 8")) == key_of(MODULE)


def test_a_value_that_is_not_understood_ties_the_key_to_all_the_source(monkeypatch):
    source = MODULE.replace("np.array([3.0])", "object()")
    before = key_of(source), key_of(MODULE)
    monkeypatch.setattr(fingerprints, "_all_sources", lambda: "edited")
    assert key_of(source) != before[0] and key_of(MODULE) == before[1]


def test_the_folder_changes_with_a_library_the_processor_or_a_setting(monkeypatch):
    seen = [cache.toolchain()]
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    assert cache.toolchain() == seen[0]
    for change in (
        lambda: monkeypatch.setattr(cache, "installed_version", lambda name: "0"),
        lambda: monkeypatch.setattr(cache.llvm, "get_host_cpu_name", lambda: "another"),
        lambda: monkeypatch.setattr(cache, "_processor_features", lambda: "-avx"),
        lambda: monkeypatch.setenv("NUMBA_CPU_NAME", "another"),
    ):
        change()
        assert cache.toolchain() not in seen
        seen.append(cache.toolchain())


@pytest.mark.parametrize("library", ["numba", "llvmlite", "rocket-fft", "numpy", "scipy", "h5py", "pyyaml"])
def test_versions_are_those_of_the_metadata(library):
    assert installed_version(library) == metadata.version(library)


SCRIPT = """
import sys
from nfsim.engine.runtime.compiling import generated
from nfsim.engine.plan.codegen import write_module
from nfsim.engine.routines.loops import PointwiseLoop
from nfsim.engine.runtime.records import floats
job = PointwiseLoop(part=0, target=floats(1), numbers=floats(1) + 0.7, fields=None, shape=None)
routine = generated(write_module([sys.argv[1]]), "loops")
routine(job)
print(job.target[0].hex(), type(routine._compiled).__name__)
"""


def start(folder, line):
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT, line],
        env=os.environ | {"NFSIM_CACHE_DIR": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


@pytest.mark.slow
@needs_object_files
def test_racing_cold_starts_compile_once_and_agree_to_the_bit(tmp_path):
    line = "target[0] = math.atan2(math.erf(numbers[0]), math.gamma(numbers[0])) + exp(numbers[0])"
    racers = [start(tmp_path, line) for _ in range(3)]
    values, kinds = zip(*(racer.communicate()[0].split() for racer in racers), strict=True)
    assert sorted(kinds) == ["CFunc", "Loaded", "Loaded"] and len(set(values)) == 1
    assert float.fromhex(values[0]) == pytest.approx(np.arctan2(0.677801193837, 1.298055332648) + np.exp(0.7))


@pytest.mark.slow
def test_loaded_code_reports_an_exception_as_compiled_code_does(tmp_path):
    for _ in range(2):
        said = start(tmp_path, "raise ValueError('no good')").communicate()[1]
        assert "compiled code failed: ValueError('no good')" in said
