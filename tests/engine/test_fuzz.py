"""Any numbers at all, through compiled code: a run ends, fails with a reason, or is refused.

Numbers never change the generated code, so each structure is compiled once. Compiled code has no bounds
checks, and so the cases run in a child process, where a crash or a hang is a failure that names its case.
"""

import faulthandler
import os
import signal
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import nfsim

#: Set NFSIM_FUZZ to a larger number for a longer search.
CASES = int(os.environ.get("NFSIM_FUZZ", 100))
CPU_SECONDS = 60
STRUCTURES = {
    "line": """
        params: {lo: -8, hi: 8, n: 33, s: 1, v: 4, theta: 0.25, a: 1, x0: 0, end: 1, dt: 0.1, every: 0.5}
        domain:
          x: {range: [lo, hi], points: n, boundary: extend}
        kernels:
          w: {weight: exp(-abs(x) / s) / 2, delay: abs(x) / v}
        equations:
          u': -u + a * conv(w, H(u - theta))
        initial:
          u: H(x0 - x)
        time: {end: end, dt: dt, save_every: every}
        track:
          p: front(u - theta)
          q: at(u, x0 + a * t)
        measure:
          speed: slope(p)
          when: first_time(q > theta)
    """,
    "window": """
        params: {lo: -4, hi: 4, n: 17, tau: 0.2, c: 5, x0: 0, end: 1, dt: 0.1}
        domain:
          x: {range: [lo, hi], points: n, boundary: extend, follow: p}
        kernels:
          w: {weight: exp(-abs(x)) / 2, delay: tau}
        equations:
          u': -u + conv(w, tanh(u))
        initial:
          u: H(x0 - x)
        time: {end: end, dt: dt}
        track:
          p: x0 + c * t
    """,
    "ring": """
        params: {L: 3, n: 16, tau: 0.3, a: 1, on: 0.1, period: 0.4, lasts: 0.2, end: 1, tol: 1e-4, t0: 0.2}
        domain:
          x: {range: [-L, L], points: n}
        kernels:
          w: cos(pi * x / L)
        inputs:
          I: {profile: cos(x - t_on), flash: {start: on, period: period, duration: lasts, count: 3}}
          J: {profile: a, impulse: {times: [on, t0]}}
        equations:
          u': -u + a * conv(w, delay(tanh(u), tau)) + I + J
        initial:
          u: a * cos(x - t)
        time: {end: end, tolerance: tol}
        track:
          p: centroid(u)
        measure:
          top: highest(p, t0, end)
          then: value(p, t0)
    """,
    "sheet": """
        params: {L: 3, n: 6, m: 5, s: 1, D: 0.1, eps: 0.1, theta: 0.2, x0: 0, end: 0.5, dt: 0.1}
        domain:
          x: {range: [-L, L], points: n}
          y: {range: [0, 2], points: m, boundary: open}
        kernels:
          w: exp(-(x^2 + y^2) / s)
        inputs:
          xi: {noise: white}
        equations:
          u': -u + D * laplacian(u) + conv(w, H(u - theta)) + eps * xi
        initial:
          u: s * random()
        time: {end: end, dt: dt}
        track:
          q: at(u, x0, theta)
        measure:
          spread: variance(q)
    """,
}
#: Sizes are small or absurd: those between are honest work that takes long.
NUMBERS = "0 -1 1 2 3 7 0.5 0.1 0.03 -0.3 1+1e-15 1e-17 1e-300 5e-324 1e18 -1e18 1e308 -1e308 inf -inf 0/0"


def search(name, folder):
    path = os.path.join(folder, "model.yaml")
    with open(path, "w") as file:
        file.write(STRUCTURES[name].rstrip())
    names = sorted(nfsim.load(path).params)
    nfsim.run(path, progress=False)
    ended = []

    @settings(max_examples=CASES, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
    @example({"end": "1e-17"})
    @example({"end": "1e-300"})
    @example({"end": "5e-324"})
    @given(st.dictionaries(st.sampled_from(names), st.sampled_from(NUMBERS.split()), min_size=1, max_size=3))
    def case(params):
        print(params, flush=True)
        if hasattr(signal, "setitimer"):
            signal.setitimer(signal.ITIMER_VIRTUAL, CPU_SECONDS)
        else:  # Windows has the clock alone, and the machine may be busy.
            faulthandler.dump_traceback_later(10 * CPU_SECONDS, exit=True)
        try:
            run = nfsim.run(nfsim.load(path, **params), progress=False)
        except nfsim.NfsimError:
            return
        assert run.attrs["status"] == "complete"
        assert abs(run.u.values).max() < float("inf")
        ended.append(params)

    case()
    assert len(ended) > CASES / 10


@pytest.mark.parametrize("name", STRUCTURES)
def test_any_numbers_run_or_are_refused(name, tmp_path):
    done = subprocess.run([sys.executable, __file__, name, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, f"{done.stdout.splitlines()[-1:]}\n{done.stderr}"


if __name__ == "__main__":
    faulthandler.enable()
    search(*sys.argv[1:])
