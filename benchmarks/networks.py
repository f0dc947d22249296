"""Networks with a delay on every edge. `python benchmarks/networks.py [ROW...]`.

First a connectome against other ways to run it; then, if no row is named, how time and memory grow with the
edges. Our time is all of `simulate`: building the model and its tables, and keeping every frame.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from harness import Row, Timed, apart, best, report
from rivals import connectome

#: In ms: the length of a timed run, and of its beginning, over which the error is taken.
END, COMPARED = 6000, 102
#: Nodes, and edges into each.
SPARSE = [(1000, 20), (2000, 20), (4000, 20), (4000, 80), (4000, 320)]


def timed(run: Callable[[], np.ndarray], repeats: int) -> Timed:
    """The error is the greatest in E, against the hand loop at a fiftieth of its step."""
    seconds, frames = best(run, repeats)
    exact = connectome.hand_loop(COMPARED, connectome.FRAME / 50)
    return Timed(seconds, np.abs(frames[: len(exact)] - exact).max())


def wilson_cowan() -> Any:
    from nfsim.runner import load

    weights, delays, past = connectome.network()
    arrays = {"W": weights, "D": delays, "E0": past[0], "I0": past[1]}
    return load(
        {
            "params": {"drive": connectome.DRIVE},
            "domain": {"node": {"count": len(weights)}},
            "data": {name: {"array": values} for name, values in arrays.items()},
            "kernels": {"net": {"weight": "W(node_to, node_from)", "delay": "D(node_to, node_from)"}},
            "equations": {
                "E'": "(-E + (1 - E) * sigmoid(1.5 * (16 * E - 12 * I + drive + conv(net, E) - 3))) / 2.5",
                "I'": "(-I + (1 - I) * sigmoid(1.5 * (15 * E - 3 * I - 3))) / 3.75",
            },
            "initial": {"E": "E0(node)", "I": "I0(node)"},
            "time": {"end": END, "dt": connectome.FRAME, "save_every": connectome.FRAME},
        }
    )


def ours() -> Timed:
    from nfsim.runner import simulate

    spec = wilson_cowan()
    return timed(lambda: simulate(spec, saved=["E", "I"]).frames["E"], 15)


def by_hand() -> Timed:
    return timed(partial(connectome.hand_loop, END), 15)


def by_neurolib() -> Timed:
    return timed(connectome.neurolib_run(END), 4)


ROWS = {
    "hand": Row("80 Wilson-Cowan nodes", "a numba loop for that model alone", ours, by_hand, slower=True),
    "neurolib": Row("the same", "neurolib: Euler, dt = 0.1 ms", ours, by_neurolib),
}


def simulation_of(axis: dict[str, Any], weight: str, delay: str, dt: float) -> Any:
    from nfsim.engine import Simulation
    from nfsim.model import build
    from nfsim.runner import load

    spec = {
        "domain": {"s": axis},
        "kernels": {"w": {"weight": weight, "delay": delay}},
        "equations": {"u'": "-u + conv(w, tanh(u))"},
        "initial": {"u": "random()"},
        "time": {"end": 1e4, "dt": dt},
    }
    return Simulation(build(load(spec)))


def take(simulation: Any, steps: int) -> None:
    goal = simulation.steps + steps
    while simulation.steps < goal:
        simulation.advance(most_steps=goal - simulation.steps)


def cost(simulation: Any, steps: int, figure: float) -> Timed:
    """Nanoseconds for an edge and a step, with another figure in place of an error, and the edges' number."""
    (edges,) = [operator.edges.count for operator in simulation.model.operators()]
    seconds, _ = best(partial(take, simulation, steps), 5)
    return Timed(1e9 * seconds / steps / edges, figure, f"{edges:,}")


def sparse(nodes: int, degree: int) -> Timed:
    """Sources are scattered over all the nodes. The figure is the MB that the simulation holds."""

    def simulation(nodes: int) -> Any:
        weight = f"(mod(7919 * s_to + 6007 * s_from, {nodes}) < {degree}) / {degree}"
        return simulation_of({"count": nodes}, weight, "4 * abs(sin(s_to + 0.37 * s_from))", 0.1)

    take(simulation(50), 5)
    tracemalloc.start()
    large = simulation(nodes)
    held = tracemalloc.get_traced_memory()[0] / 1e6
    tracemalloc.stop()
    return cost(large, 40, held)


def on_a_mesh() -> Timed:
    """A Gaussian cut at four deviations. The figure is the seconds until the fourth step is taken."""
    began = time.process_time()
    simulation = simulation_of({"sphere": 1, "points": 10242}, "exp(-s^2 / 0.08) * (s < 0.8)", "s / 0.2", 0.1)
    take(simulation, 4)
    return cost(simulation, 8, time.process_time() - began)


def report_growth() -> None:
    print("\n| nodes | edges | ns an edge and step | MB held |\n" + "|---" * 4 + "|")
    for nodes, degree in SPARSE:
        result, _ = apart(partial(sparse, nodes, degree))
        print(f"| {nodes:,} | {result.remark} | {result.seconds:.1f} | {result.error:.0f} |", flush=True)
    result, peak = apart(on_a_mesh)
    print(
        f"\nA sphere of 10,242 vertices has {result.remark} edges. It starts in {result.error:.0f} s, takes "
        f"{result.seconds:.1f} ns an edge and step, and {peak:,.0f} MB at its peak."
    )


if __name__ == "__main__":
    report(ROWS)
    if not sys.argv[1:]:
        report_growth()
