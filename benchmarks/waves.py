"""The tables of waves, with stability and profiles. `python benchmarks/waves.py`.

Each is timed from cold caches, against its budget and against one run of the same spec, which gives one speed
less accurately and says nothing of the other waves.
"""

import time

from harness import best

from nfsim.analyze.shared.analysis import analyse
from nfsim.runner import load, simulate
from nfsim.store import rows

#: A bundled spec, the exact speed of its stable wave, and the table's budget in seconds.
CASES = [("pulse", 1.030045435866, 5), ("spread-front", 1.986815641, 5), ("ring", 0.5307324799118, 20)]


def main() -> None:
    print("| spec | waves | table, s | of its budget | of one run's time | speed's error | the run's |")
    print("|---" * 7 + "|")
    for name, exact, budget in CASES:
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
            f"{seconds / budget:.2f}" + " **missed**" * (seconds > budget),
            f"{seconds / run_seconds:.3g}",
            f"{error:.0e}",
            f"{abs(run.measures['speed'] - exact):.0e}",
        ]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
