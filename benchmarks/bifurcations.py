"""Time and memory of two bifurcation tables, each from the command in a process of its own.

python benchmarks/bifurcations.py [barber] [sheet]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

#: A spot on a sheet, held by an input that has no symmetry, so that all 16,384 unknowns take part.
SHEET = """
params: {A: 0.5}
domain:
  x: {range: [-8, 8], points: 128}
  y: {range: [-8, 8], points: 128}
kernels:
  w: 2 * (1 - hypot(x, y) / 1.5) * exp(-hypot(x, y)) / pi
equations:
  u': -u + conv(w, sigmoid(12 * (u - 0.45))) + A * exp(-(x - 0.3 * y^2 - 0.13)^2 - (y - 0.21 * x)^2 / 1.7)
time: {end: 1}
"""
BARBER_POINTS = [0.1386061, 0.1726189, 0.1785948, 0.1879582, 0.8208976, 1.0569468, 3.7731141]


def table(*arguments: str) -> tuple[list[dict], float, float, float]:
    """The rows, the seconds of CPU and of the clock, and the peak memory in GB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", "import sys, nfsim.cli; sys.exit(nfsim.cli.main())"]
        command += ["analyze", "bifurcations", *arguments, "--json", "-o", f"{folder}/table.h5"]
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            output = process.stdout.read()
            usage = os.wait4(process.pid, 0)[2]
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        return json.loads(output)["rows"], usage.ru_utime + usage.ru_stime, time.perf_counter() - began, peak


def dense_seconds(size: int) -> float:
    """The CPU time of one dense eigenvalue problem, which a dense method solves at every point."""
    matrix, began = np.random.default_rng(0).normal(size=(size, size)), time.process_time()
    np.linalg.eigvals(matrix)
    return time.process_time() - began


def barber() -> None:
    rows, cpu, clock, peak = table("barber-pole", "--vary", "k=0:10")
    found = sorted(row["params"]["k"] for row in rows)
    error = np.abs(np.subtract(found, BARBER_POINTS)).max() if len(found) == len(BARBER_POINTS) else np.inf
    print(
        f"barber pole: {len(rows)} points, off by {error:.0e}; {cpu:.1f} s CPU, {clock:.1f} s, {peak:.2f} GB"
    )
    print(f"  as long as {cpu / dense_seconds(37 * 37):.1f} dense spectra of its Jacobian")


def sheet() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spot.yaml").write_text(SHEET)
        rows, cpu, clock, peak = table(f"{folder}/spot.yaml", "--vary", "A=0:0.6", "--starts", "1")
    points = ", ".join(f"{row['type']} at {row['params']['A']:.6f}" for row in rows)
    print(f"128 x 128: {points}; {cpu:.1f} s CPU, {clock:.1f} s, {peak:.2f} GB")
    print(f"  {peak / (128**4 * 8 / 1e9):.2f} of one dense Jacobian's memory")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("barber", "sheet"):
        {"barber": barber, "sheet": sheet}[name]()
