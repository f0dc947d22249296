"""The waits that users meet, in this checkout and in an earlier commit: `against_commit.py COMMIT [ROW...]`.

Both sides run whole commands on one thread, in turn, with their compiled code cached, and the least CPU time
counts. A sweep's point is the difference between a long sweep and a short one, so start-up is left out.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]
FEW_POINTS = 4


@dataclass(frozen=True)
class Work:
    #: In a sweep, {points} stands for their number.
    command: str
    points: int = 0


WORK = {
    "run": Work("run wagon-wheel"),
    "plot": Work("run wagon-wheel --plot"),
    "wheel": Work("sweep wagon-wheel --workers 1 --grid height=5:15:{points}", 200),
    "bump": Work("sweep wandering-bump --workers 1 --repeats {points}", 1500),
    "reduced": Work("sweep parks/reduced --workers 1 --grid tau=5:15:{points}", 400),
    "waves": Work("analyze bifurcations ring --of waves --vary wbar=0.1:2 --speed 0.53"),
    "entrainment": Work("analyze entrainment ring --workers 1 --grid c=0.5 --solve I0=0:3"),
    "patterns": Work("analyze bifurcations barber-pole --vary k=0:10"),
    "dispersion": Work("analyze dispersion populations.yaml"),
}


def populations(count: int) -> str:
    """A loop of populations on a ring, each with its own time constant, exciting the next after a delay."""
    equations = "".join(
        f"  u{i}': (-u{i} + conv(w, tanh(u{i - 1 if i else count - 1})) - 0.5 * tanh(delay(u{i}, 1)))"
        f" / {1 + i / count}\n"
        for i in range(count)
    )
    return (
        "domain:\n  x: {range: [-10, 10], points: 64, boundary: periodic}\n"
        "kernels:\n  w: {weight: 0.8 * exp(-x^2)}\n"
        f"equations:\n{equations}time: {{end: 10, dt: 0.1}}\n"
    )


def cpu_seconds(source: Path, command: str, scratch: Path) -> float:
    environment = os.environ | {
        "PYTHONPATH": str(source),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    output = Path(tempfile.mkdtemp(dir=scratch), "result.h5")
    line = [sys.executable, "-m", "nfsim", *command.split(), "-o", str(output)]
    process = subprocess.Popen(
        line, cwd=scratch, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"In {source}, this failed: nfsim {command}")
    return usage.ru_utime + usage.ru_stime


def least_times(work: Work, sources: list[Path], scratch: Path, repeats: int) -> list[float]:
    """Seconds for each source: of the command, or of one point of a sweep."""

    def least(points: int) -> list[float]:
        command = work.command.format(points=points)
        rounds = [[cpu_seconds(source, command, scratch) for source in sources] for _ in range(repeats)]
        return [min(times) for times in zip(*rounds, strict=True)]

    if not work.points:
        return least(0)
    short, long = least(FEW_POINTS), least(FEW_POINTS + work.points)
    return [(more - fewer) / work.points for more, fewer in zip(long, short, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="HEAD", help="or a folder that holds its files")
    parser.add_argument("rows", nargs="*", help=f"of {', '.join(WORK)}; all by default")
    parser.add_argument("--repeats", type=int, default=3, help="the first may include compilation")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch, earlier = Path(folder), Path(options.commit).absolute()
        if not (earlier / "nfsim").is_dir():
            earlier = scratch / "earlier"
            files = subprocess.check_output(["git", "archive", options.commit], cwd=CHECKOUT)
            with tarfile.open(fileobj=io.BytesIO(files)) as archive:
                archive.extractall(earlier, filter="data")
        (scratch / "populations.yaml").write_text(populations(50), encoding="utf-8")
        print("| command | seconds then | now | times faster |\n|---|---|---|---|")
        for name in options.rows or WORK:
            then, now = least_times(WORK[name], [earlier, CHECKOUT], scratch, options.repeats)
            what = f"`{WORK[name].command.format(points='N')}`" + (", a point" if WORK[name].points else "")
            print(f"| {what} | {then:.3g} | {now:.3g} | {then / now:.2f} |", flush=True)


if __name__ == "__main__":
    main()
