"""What a sweep's point costs, what a sweep costs beyond its points, and how it scales.

`--points` prints only the first. `--million` sweeps a million points instead.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rivals import ensembles, rings

from nfsim import runner
from nfsim.engine.noise import Noise
from nfsim.experiments.sweep import sweep
from nfsim.model import build
from nfsim.resources import usable_cores
from nfsim.runner.integration import random_seed
from nfsim.spec import override
from nfsim.sweeps import PointResult, Study, run_study, series
from nfsim.sweeps.executor import Executor, in_process
from nfsim.sweeps.pool import ProcessPool
from nfsim.warning import NfsimWarning

FEW_POINTS = 4
TINY = """
params: {a: 1, b: 1}
equations: {u': b - a * u}
time: {end: 1, dt: 0.5}
measure: {last: final(u)}
"""


def cpu_seconds(action: Callable[[], Any]) -> float:
    began = time.process_time()
    action()
    return time.process_time() - began


def against_loop(
    name: str,
    options: Callable[[int], dict[str, Any]],
    by_hand: Callable[[int], Any],
    count: int,
    difference: float,
) -> None:
    """Prints a row. `options` are those of a sweep of so many points, and `by_hand` computes as many."""
    spec = runner.load(name, {})

    def ours(points: int) -> None:
        sweep(spec, workers=1, progress=False, **options(points))

    sides = [partial(ours, FEW_POINTS), partial(ours, FEW_POINTS + count), partial(by_hand, count)]
    rounds = [[cpu_seconds(side) for side in sides] for _ in range(3)]
    few, many, theirs = map(min, zip(*rounds, strict=True))
    times = f"{1e3 * (many - few) / count:.2f} | {1e3 * theirs / count:.2f}"
    print(f"| `{name}` | {times} | {(many - few) / theirs:.1f} | {difference:.0e} |", flush=True)


def points() -> None:
    """Each point has its checks and its line in the journal. The difference is of one measure."""
    warnings.simplefilter("ignore", NfsimWarning)
    print("| sweep | ms a point | a loop written for it | ratio | difference |\n|---|---|---|---|---|")

    spec, ring_loop = runner.load("wagon-wheel", {}), rings.numba_loop()

    def wheel() -> float:
        return rings.fitted_speed(rings.wagon_wheel(ring_loop, 1080), rings.DT)

    against_loop(
        "wagon-wheel",
        lambda count: {"grid": {"height": f"14:15:{count}"}},
        lambda count: [wheel() for _ in range(count)],
        30,
        abs(wheel() - runner.simulate(spec).measures["speed"]),
    )

    spec, bump, steps = runner.load("wandering-bump", {}), ensembles.wandering_bump(), ensembles.BUMP_STEPS
    noise = Noise(model := build(spec), random_seed(model, 0), steps)
    draws = np.concatenate([noise.block(index) for index in range(math.ceil(steps / noise.rows))])
    against_loop(
        "wandering-bump",
        lambda count: {"repeats": count},
        lambda count: [
            bump(np.random.default_rng(seed).standard_normal((steps, 2))) for seed in range(count)
        ],
        300,
        abs(bump(draws) - runner.simulate(spec).measures["D"]),
    )

    spec, reduced = runner.load("parks/reduced", {}), ensembles.reduced()
    against_loop(
        "parks/reduced",
        lambda count: {"grid": {"tau": f"5:15:{count}"}},
        lambda count: [reduced(tau) for tau in np.linspace(5, 15, count)],
        100,
        abs(reduced(10.0) - runner.simulate(spec).measures["speed"]),
    )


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
    parser.add_argument("--points", action="store_true", help="only the points against loops by hand")
    options = parser.parse_args()
    print(f"{usable_cores()} cores")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (tiny := folder / "tiny.yaml").write_text(TINY)
        if options.million:
            scaling(tiny, folder)
            return
        points()
        if not options.points:
            overhead(tiny, folder)
            speedup(folder)


if __name__ == "__main__":
    main()
