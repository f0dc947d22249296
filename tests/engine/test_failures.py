"""No failure in compiled code may pass as a number."""

import subprocess
import sys

import pytest

from nfsim.engine.runtime.compiling import Routine
from nfsim.engine.runtime.programs import Instruction, link, run
from nfsim.engine.runtime.records import Program, Record
from nfsim.errors import ComputationError


class Job(Record):
    trouble: int
    inner: Program = None


@Routine
def troubled(job: Job) -> None:
    if job.trouble == 1:
        raise MemoryError
    if job.trouble == 2:
        raise ValueError("no such axis")
    if job.trouble == 3:
        run(job.inner)


def test_a_failure_is_raised_however_deep_it_lies():
    with pytest.raises(MemoryError):
        troubled(Job(trouble=3, inner=link([Instruction(troubled, Job(trouble=1))])))
    with pytest.raises(ComputationError, match="no such axis"):
        troubled(Job(trouble=2))
    troubled(Job(trouble=0))


STARVED_FFT = """
import resource
from nfsim.engine import Simulation
from nfsim.model import build
from nfsim.spec import load

spec = {
    "domain": {"x": {"range": [0, 100], "points": 200003, "boundary": "periodic"}},
    "kernels": {"w": {"weight": "H(1 - abs(x)) * (2 + cos(x^3))"}},
    "equations": {"u'": "conv(w, u)"},
    "initial": {"u": 1},
    "time": {"end": 1, "dt": 0.5},
}
simulation = Simulation(build(load(spec)), saved=[])
taken = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (taken + 1_000_000, resource.RLIM_INFINITY))
try:
    simulation.advance()
except MemoryError as error:
    print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs POSIX's ulimit -v")
def test_an_fft_that_finds_no_memory_ends_the_run(monkeypatch):
    monkeypatch.setenv("MALLOC_MMAP_THRESHOLD_", "65536")  # so that no freed memory is left to reuse
    done = subprocess.run([sys.executable, "-c", STARVED_FFT], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("out of memory in compiled code\n", "")
