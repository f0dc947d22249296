"""What the structure of a two-point kernel saves: its time a step, against the same kernel as a table."""

from functools import partial
from typing import Any

from harness import Timed, apart, best

LINE = {"range": [-10, 10], "points": 1000, "boundary": "open"}
RINGS = {"n": {"count": 16}, "x": {"range": [-10, 10], "points": 128}}
#: The domain, the weight and the delay. The weight's `e` hides all structure unless it is 0.
KERNELS: dict[str, tuple[dict[str, Any], str, str]] = {
    "between factors": ({"x": LINE}, "cos(x_to) * exp(-abs(x) / (1 + e * x_to)) * sin(x_from)", "0"),
    "the same, delayed": (
        {"x": LINE},
        "cos(x_to) * exp(-abs(x) / (1 + e * x_to)) * sin(x_from)",
        "abs(x) / 4",
    ),
    "16 coupled rings": (
        RINGS,
        "sin(n_to + 2 * n_from) * exp(-abs(x) / (1 + e * x_to))",
        "sqrt(n_to + n_from / 16)",
    ),
    "low rank": ({"x": LINE}, "1 / (1200 + x_to * x_from + 1e6 * e * abs(x))", "0"),
}


def cost(name: str, hidden: float) -> Timed:
    from nfsim.engine import Simulation, estimate_cost
    from nfsim.model import build
    from nfsim.spec import load

    domain, weight, delay = KERNELS[name]
    spec = {
        "params": {"e": hidden},
        "domain": domain,
        "kernels": {"w": {"weight": weight, "delay": delay}},
        "equations": {"u'": "-u + conv(w, tanh(u)) + cos(t)"},
        "time": {"end": 1e4, "dt": 0.05},
    }
    simulation, steps = Simulation(build(load(spec))), 40

    def go() -> None:
        goal = simulation.steps + steps
        while simulation.steps < goal:
            simulation.advance(most_steps=goal - simulation.steps)

    return Timed(best(go, 5)[0] / steps, 0.0, estimate_cost(simulation.model).methods[0][1])


if __name__ == "__main__":
    print("| kernel | µs a step | times faster than its table | method | table |\n" + "|---" * 5 + "|")
    for kernel in KERNELS:
        fast, table = (apart(partial(cost, kernel, hidden))[0] for hidden in (0, 1e-6))
        times = f"{fast.seconds * 1e6:,.0f} | {table.seconds / fast.seconds:.0f}"
        print(f"| {kernel} | {times} | {fast.remark} | {table.remark} |", flush=True)
