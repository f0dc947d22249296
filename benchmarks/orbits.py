"""The orbit of `wagon-wheel`, and its branch down to the fold, against the integration of the demo's run."""

import time
import tracemalloc

from nfsim.analyze.orbits import Orbits
from nfsim.analyze.shared.orbit_search import find_orbits
from nfsim.analyze.shared.orbit_setting import orbit_setting
from nfsim.engine import Simulation
from nfsim.spec import load
from nfsim.theory.continuation import Span
from nfsim.theory.continuation.arclength import Point, ScaledProblem, tangent, unit
from nfsim.theory.continuation.branch import trace, with_spectrum
from nfsim.theory.orbits.problem import start_at


def least_seconds(work, repeats):
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        seconds.append(time.process_time() - began)
    return min(seconds), result


def main():
    setting = orbit_setting(Orbits().at(load("wagon-wheel", {})))

    def integration():
        simulation = Simulation(setting.model)
        began = time.process_time()
        while not simulation.done:
            simulation.advance()
        return time.process_time() - began

    def orbit():
        """With the run that gives its guess."""
        _, solution = find_orbits(setting, {}, run_only=True).entries[0]
        return solution, abs(solution.multipliers.leading)

    def branch():
        start = start_at(solution, {"height": 15.0})
        system = ScaledProblem(start.problem, (Span("height", 0, 15),), {})
        z = system.join(start.x, {"height": 15.0})
        first = with_spectrum(system, Point(z, tangent(system, z, -unit(len(z)))))
        followed = trace(system, first, [], 0.05, lambda part: any(one.kind == "fold" for one in part.events))
        fold = followed.events[-1]
        return followed.system_of(fold).split(fold.z)[1]["height"]

    run = min(integration() for _ in range(20))
    orbit_seconds, (solution, multiplier) = least_seconds(orbit, 5)
    branch_seconds, fold = least_seconds(branch, 2)
    tracemalloc.start()
    orbit()
    segments = tracemalloc.get_traced_memory()[1] / solution.x.nbytes
    print(f"The demo's 120 periods integrate in {run * 1e3:.1f} ms.")
    print("| work | result | times the integration |\n|---|---|---|")
    print(f"| the orbit, with its multipliers | {multiplier:.4f} | {orbit_seconds / run:.0f} |")
    print(f"| its branch, down to the fold | {fold:.4f} | {branch_seconds / run:.0f} |")
    print(f"The orbit takes the memory of {segments:.0f} segments.")


if __name__ == "__main__":
    main()
