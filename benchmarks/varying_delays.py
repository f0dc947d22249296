"""A delay that depends on the state, against a constant one in the same equation."""

import time

from nfsim.engine import Simulation
from nfsim.model import build
from nfsim.spec import load

RING = {"x": {"range": [0, 1], "points": 256, "boundary": "periodic"}}
FLASHES = {"flash": {"period": 5, "duration": 2}, "profile": 0.1}


def cost(delay, domain, stimulus):
    """The processor's seconds, and the steps."""
    spec = {
        "domain": domain,
        "inputs": {"I": stimulus},
        "equations": {"u'": f"-u - 3 * tanh(delay(u, {delay}, 3)) + I"},
        "initial": {"u": 0.1},
        "time": {"end": 100 if domain else 2000, "dt": 0.01},
    }
    model, best = build(load(spec, {})), float("inf")
    for _ in range(5):
        simulation = Simulation(model)
        began = time.process_time()
        while not simulation.done:
            simulation.advance()
        best = min(best, time.process_time() - began)
    return best, simulation.steps


def main():
    print("| model | times a constant delay's time | times its steps |\n|---|---|---|")
    for name, domain, state in (("a scalar", {}, "u"), ("a field of 256 points", RING, "mean(u)")):
        for driven, stimulus in (("", {"profile": 0.1}), (", flashed", FLASHES)):
            varying, constant = (cost(tau, domain, stimulus) for tau in (f"1.5 + 0.2 * {state}", 1.5))
            print(f"| {name}{driven} | {varying[0] / constant[0]:.2f} | {varying[1] / constant[1]:.2f} |")


if __name__ == "__main__":
    main()
