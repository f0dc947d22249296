"""What a sweep costs beyond its points, and how it scales. `--million` sweeps a million points instead."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from nfsim import runner
from nfsim.experiments.sweep import sweep
from nfsim.resources import usable_cores
from nfsim.spec import override
from nfsim.sweeps import PointResult, Study, run_study, series
from nfsim.sweeps.executor import Executor, in_process
from nfsim.sweeps.pool import ProcessPool

TINY = """
params: {a: 1, b: 1}
equations: {u': b - a * u}
time: {end: 1, dt: 0.5}
measure: {last: final(u)}
"""


def machinery(executor: Executor, folder: Path, count: int = 50_000) -> float:
    """Seconds a point with a function that does nothing: start-up, messages, journal and file."""
    study = Study("empty", {"a": series(0, 1, count)}, ("y",))
    began = time.perf_counter()
    run_study(
        study, lambda _: PointResult([0.0]), Path(tempfile.mkdtemp(dir=folder), "s.h5"), lambda _: executor
    )
    return (time.perf_counter() - began) / count


def command(folder: Path, *arguments: object) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds with the workers', and the peak megabytes of the largest process."""
    output = Path(tempfile.mkdtemp(dir=folder), "s.h5")
    began = time.perf_counter()
    line = [sys.executable, "-m", "nfsim", "sweep", *map(str, arguments), "-o", str(output)]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: {' '.join(line)}")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, megabytes


def overhead(tiny: Path, folder: Path, count: int = 2000) -> None:
    print(f"empty points, in process   {1e3 * machinery(in_process, folder):.3f} ms a point")
    print(f"empty points, two workers  {1e3 * machinery(ProcessPool(2), folder):.3f} ms a point")
    spec, values = runner.load(tiny, {}), series(1, 2, count)
    sweep(spec, grid={"a": [1]})
    began = time.process_time()
    for a in values:
        runner.simulate(override(spec, {"a": a}))
    middle = time.process_time()
    sweep(spec, grid={"a": f"1:2:{count}"}, workers=1, progress=False)
    loop, swept = (middle - began) / count, (time.process_time() - middle) / count
    print(f"two-step runs              {1e3 * swept:.3f} ms a point, {swept / loop:.2f} times a bare loop")


def speedup(folder: Path, seconds: float = 22) -> None:
    spec = runner.load("wandering-bump", {})
    runner.simulate(spec)
    began = time.process_time()
    for repeat in range(5):
        runner.simulate(spec, repeat=repeat)
    repeats = round(seconds / ((time.process_time() - began) / 5))
    one, two = (command(folder, "wandering-bump", "--repeats", repeats, "--workers", n)[0] for n in (1, 2))
    print(f"{repeats} bumps: one worker {one:.1f} s, two {two:.1f} s, {one / two:.2f} times as fast")
    with ThreadPoolExecutor(2) as pool:  # two cores that share their units do less than twice the work of one
        halves = [
            pool.submit(command, folder, "wandering-bump", "--repeats", repeats // 2, "--workers", 1)
            for _ in range(2)
        ]
    apart = max(half.result()[0] for half in halves)
    print(f"the machine's limit, from two separate sweeps of half the size at once: {one / apart:.2f} times")


def scaling(tiny: Path, folder: Path) -> None:
    for count in (100_000, 1_000_000):
        seconds = machinery(ProcessPool(2), folder, count)
        print(f"{count:,} empty points on two workers: {1e3 * seconds:.3f} ms a point")
    for rows in (100, 1000):
        grids = ["--grid", f"a=1:2:{rows}", "--grid", "b=1:2:1000"]
        wall, cpu, megabytes = command(folder, tiny, *grids, "--workers", 2)
        print(
            f"{1000 * rows:,} two-step runs on two workers: {wall:.0f} s, {cpu / rows:.3f} ms CPU a point, "
            f"at most {megabytes:.0f} MB in each of three processes"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--million", action="store_true", help="only the million points: 15 minutes")
    million = parser.parse_args().million
    print(f"{usable_cores()} cores")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (tiny := folder / "tiny.yaml").write_text(TINY)
        if million:
            scaling(tiny, folder)
        else:
            overhead(tiny, folder)
            speedup(folder)


if __name__ == "__main__":
    main()
