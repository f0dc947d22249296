"""How a step's time and a run's memory grow at ten times the points, for each method of convolution."""

import tracemalloc
from functools import partial
from typing import Any

from harness import Timed, apart, best

#: Kernel, boundary, and the smaller grid.
METHODS: dict[str, tuple[Any, str, list[int]]] = {
    "projection": ("cos(pi * x / 20)", "periodic", [1000]),
    "recursive filter": ("exp(-abs(x))", "extend", [1000]),
    "matrices": ("exp(-x^2 - y^2)", "periodic", [30, 30]),
    "FFT, on a line": ("exp(-abs(x)^1.5)", "extend", [1000]),
    "FFT, on a sheet": ("exp(-hypot(x, y))", "periodic", [160, 160]),
    "lag table": ({"weight": "exp(-abs(x))", "delay": "abs(x) / 4"}, "extend", [1000]),
}


def cost(name: str, factor: int) -> Timed:
    """Seconds a step, with the MB that the simulation holds in place of an error."""
    from nfsim.engine import Simulation, estimate_cost
    from nfsim.model import build
    from nfsim.spec import load

    kernel, boundary, shape = METHODS[name]
    sizes = {1: shape, 10: {1000: [10000], 30: [95, 95], 160: [512, 512]}[shape[0]]}[factor]

    def model(sizes: list[int]) -> Any:
        axes = {
            axis: {"range": [-20, 20], "points": n, "boundary": boundary}
            for axis, n in zip("xy", sizes, strict=False)
        }
        equations = {"u'": "-u + conv(w, tanh(u))"}
        time = {"end": 1e4, "dt": 0.05}
        return build(
            load(
                {
                    "domain": axes,
                    "kernels": {"w": kernel},
                    "equations": equations,
                    "initial": {"u": "cos(x) + 1"},
                    "time": time,
                }
            )
        )

    Simulation(model([n + 1 for n in shape])).advance(most_steps=1)
    tracemalloc.start()
    simulation = Simulation(model(sizes))
    held = tracemalloc.get_traced_memory()[0] / 1e6
    tracemalloc.stop()
    steps = 400 // factor

    def go() -> None:
        goal = simulation.steps + steps
        while simulation.steps < goal:
            simulation.advance(most_steps=goal - simulation.steps)

    return Timed(best(go, 15)[0] / steps, held, estimate_cost(simulation.model).methods[0][1])


if __name__ == "__main__":
    print(
        "| method | points | µs a step | at 10 times the points | MB | at 10 times | |\n" + "|---" * 7 + "|"
    )
    for method, (_, _, points) in METHODS.items():
        small, large = (apart(partial(cost, method, factor))[0] for factor in (1, 10))
        grid = " x ".join(map(str, points))
        times = f"{small.seconds * 1e6:,.0f} | {large.seconds / small.seconds:.1f} times"
        print(
            f"| {method} | {grid} | {times} | {small.error:.1f} | {large.error:.1f} | {large.remark} |",
            flush=True,
        )
