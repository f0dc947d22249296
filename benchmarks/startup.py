"""How long a short command takes, as a multiple of importing NumPy."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import best

NFSIM = str(Path(sys.executable).with_name("nfsim"))


def main(folder: str) -> None:
    count = itertools.count(2)

    def seconds(*command: str, status: int = 0, repeats: int = 5, cache: str = "cache") -> float:
        def once() -> None:
            n = str(next(count))
            environment = os.environ | {"NFSIM_CACHE_DIR": cache.replace("#", n)}
            environment.pop("PYTHONDONTWRITEBYTECODE", None)
            words = [word.replace("#", n) for word in command]
            done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)
            assert done.returncode == status, done.stderr

        return best(once, repeats, time.perf_counter)[0]

    run = (NFSIM, "run", "wagon-wheel", "-o", "#.h5")
    unit = seconds(sys.executable, "-c", "import numpy")
    seconds(*run, repeats=1)
    print(f"The unit is {unit:.2f} s.\n\n| command | units |\n|---|---|")
    for name, measure in (
        ("`--help`", lambda: seconds(NFSIM, "--help")),
        ("a spec error", lambda: seconds(*run, "--set", "inputs.I.profile=thetta", status=2)),
        ("a cached model", lambda: seconds(*run)),
        ("the same with `--plot`", lambda: seconds(*run, "--plot")),
        (
            "a new model",
            lambda: seconds(*run, "--set", "track.p=centroid(f(u1))" + " + 0 * t" * next(count), repeats=1),
        ),
        ("an empty cache", lambda: seconds(*run, repeats=2, cache="empty#")),
    ):
        print(f"| {name} | {measure() / unit:.1f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
