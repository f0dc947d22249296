"""One period of `wagon-wheel` through the flow, against the integration of that period within a run."""

import itertools
import time
import timeit

from nfsim.engine import CompiledFlow, Simulation
from nfsim.model import build
from nfsim.spec import load

PERIOD, PERIODS, CALLS = 9, 120, 50


def main():
    model = build(load("wagon-wheel", {}))

    def integration():
        simulation = Simulation(model)
        began = time.process_time()
        while not simulation.done:
            simulation.advance()
        return (time.process_time() - began) / PERIODS

    flow, t0 = CompiledFlow(model), 20 * PERIOD
    orbit = flow.advance(flow.initial(), 0, t0).on_even_nodes(0.1)
    later, nudges = itertools.count(t0, PERIOD), itertools.count(1, 1e-9)

    def period(start=t0, **params):
        return flow.advance(orbit, start, start + PERIOD, params)

    rows = {
        "a period": period,
        "from a vector to a vector, as in shooting": lambda: period().on_nodes_of(orbit).vector,
        "at a new time in each call": lambda: period(next(later)),
        "at a new `height` in each call": lambda: period(height=15 * next(nudges)),
        "at a new kernel in each call": lambda: period(wbar=next(nudges)),
    }
    unit = min(integration() for _ in range(20))
    print(f"A period integrates in {unit * 1e3:.2f} ms.")
    print("| call | times the integration |\n|---|---|")
    for name, call in rows.items():
        seconds = min(timeit.repeat(call, timer=time.process_time, number=CALLS, repeat=10)) / CALLS
        print(f"| {name} | {seconds / unit:.1f} |")


if __name__ == "__main__":
    main()
