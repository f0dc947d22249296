"""The cache of compiled code, in fresh processes."""

import os
import subprocess
import sys
from pathlib import Path

from nfsim.engine.runtime import cache
from nfsim.model import cells

SCRIPT = """
from nfsim.engine.runtime.compiling import generated
from nfsim.engine.plan.codegen import write_module
from nfsim.engine.routines.loops import PointwiseLoop
from nfsim.engine.runtime.records import floats
job = PointwiseLoop(part=0, target=floats(1), numbers=None, fields=None, shape=None)
routine = generated(write_module(["target[0] = exp(0.0) + 6.0"]), "loops")
routine(job)
print(job.target[0], routine._compiled.cache_hits)
"""


def start(folder):
    environment = os.environ | {"NFSIM_CACHE_DIR": str(folder)}
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, text=True
    )


def test_racing_cold_starts_compile_once_and_a_torn_file_is_replaced(tmp_path):
    racers = [start(tmp_path) for _ in range(3)]
    assert sorted(racer.communicate()[0] for racer in racers) == ["7.0 0\n", "7.0 1\n", "7.0 1\n"]
    (code,) = tmp_path.rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:100])
    assert [start(tmp_path).communicate()[0] for _ in range(2)] == ["7.0 0\n", "7.0 1\n"]


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").write_text("")
    assert start(tmp_path / "file" / "cache").communicate()[0] == "7.0 0\n"


IMPORTED = """
import importlib, pkgutil, sys
import nfsim.engine
for module in pkgutil.walk_packages(nfsim.engine.__path__, "nfsim.engine."):
    importlib.import_module(module.name)
print(*(module.__file__ for name, module in sys.modules.items() if name.split(".")[0] == "nfsim"), sep="\\n")
"""


def test_the_digest_covers_every_file_that_the_engine_imports():
    imported = subprocess.run([sys.executable, "-c", IMPORTED], capture_output=True, text=True, check=True)
    files = set(map(Path, imported.stdout.splitlines()))
    assert Path(cells.__file__) in files and files <= set(cache.sources())


def test_the_digest_changes_with_a_source_or_a_library(monkeypatch, tmp_path):
    digest, source = cache._digest.__wrapped__, tmp_path / "cells.py"
    monkeypatch.setattr(cache, "sources", lambda: [source])
    digests = set()
    for text, version in [("WRAP = 0", "1"), ("WRAP = 1", "1"), ("WRAP = 1", "2")]:
        source.write_text(text)
        monkeypatch.setattr(cache.importlib.metadata, "version", lambda name, version=version: version)
        digests.add(digest())
    assert len(digests) == 3
