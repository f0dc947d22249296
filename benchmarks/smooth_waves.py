"""The tables of smooth-rate waves, with stability and profiles. `python benchmarks/smooth_waves.py`.

Each is timed in a process of its own, against one run of the same spec, which gives one speed less accurately
and says nothing of the other waves. The run comes first, and compiles the model.
"""

import time
from functools import partial

from harness import Timed, apart, best

from nfsim.analyze.shared.analysis import analyse
from nfsim.runner import load, simulate
from nfsim.store import rows

#: A bundled spec, and the speed of one of its stable waves.
CASES = [("smooth-pulse", 1.102747709734), ("smooth-ring", 0.5307324799118)]


def run(name: str, exact: float) -> Timed:
    seconds, outcome = best(lambda: simulate(load(name, {})), 2)
    return Timed(seconds, abs(outcome.measures["speed"] - exact))


def table(name: str, exact: float) -> Timed:
    began = time.process_time()
    waves = rows(analyse("speeds", load(name, {}), {}))
    seconds = time.process_time() - began
    return Timed(
        seconds, min(abs(wave["speed"] - exact) for wave in waves if wave["stable"]), str(len(waves))
    )


def main() -> None:
    print("| spec | waves | table, s | MB | of one run's time | speed's error | the run's |")
    print("|---" * 7 + "|")
    for name, exact in CASES:
        (theirs, _), (ours, memory) = (apart(partial(side, name, exact)) for side in (run, table))
        cells = [
            name,
            ours.remark,
            f"{ours.seconds:.2f}",
            f"{memory:.0f}",
            f"{ours.seconds / theirs.seconds:.3g}",
            f"{ours.error:.0e}",
            f"{theirs.error:.0e}",
        ]
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
