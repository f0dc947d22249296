"""The tables of waves, with stability and profiles. `python benchmarks/waves.py`.

Each is timed from cold caches, against one run of the same spec, which gives one speed less accurately and
says nothing of the other waves.
"""

import time

from harness import best

from nfsim.analyze.shared.analysis import analyse
from nfsim.runner import load, simulate
from nfsim.store import rows

#: A bundled spec, and the exact speed of its stable wave.
CASES = [("pulse", 1.030045435866), ("spread-front", 1.986815641), ("ring", 0.5307324799118)]


def main() -> None:
    print("| spec | waves | table, s | of one run's time | speed's error | the run's |")
    print("|---" * 6 + "|")
    for name, exact in CASES:
        spec = load(name, {})
        began = time.process_time()
        waves = rows(analyse("speeds", spec, {}))
        seconds = time.process_time() - began
        run_seconds, run = best(lambda spec=spec: simulate(spec), 2)
        error = min(abs(wave["speed"] - exact) for wave in waves if wave["stable"])
        cells = [
            name,
            len(waves),
            f"{seconds:.2f}",
            f"{seconds / run_seconds:.3g}",
            f"{error:.0e}",
            f"{abs(run.measures['speed'] - exact):.0e}",
        ]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
