"""nfsim against other ways to the same answer. `python benchmarks/engine.py [ROW...]`.

Our time is all of `simulate`: building the model, its history and its measures, but not compiling it.
A kernel's tables are kept between repeats, as in a sweep, except in the row `rings`.
"""

import os
import time
from functools import partial
from typing import Any

import numpy as np
from harness import Row, Timed, best, report
from rivals import fields, rings

PULSE_SPEED = 1.030045435866
SHEET_MODE = 0.0521101 + 1.2301127j
FREE = {"inputs.I": 0, "time.end": 20000}
UNDELAYED_SHEET = {"v": "inf", "kernels.w.weight": "exp(-hypot(x, y))", "initial.u": "randn()"}
#: Sampling the weight makes a table of the same size, and sooner.
DELAYED_SHEET = {"kernels.w.quadrature": "sampled"}
STEP_RATE = {
    "equations.u'": "-u + conv(w, H(u + 0.2))",
    "initial.u": "cos(2 * pi * x / L) * cos(4 * pi * y / L)",
}
SMALL_FIELD = {
    "domain": {"x": {"range": [0, 10], "points": 41}},
    "kernels": {"w": {"weight": "exp(-x^2) - 3 * exp(-x^2 / 9)", "delay": "abs(x)", "quadrature": "sampled"}},
    "equations": {"u'": "-u + conv(w, tanh(u))"},
    "initial": {"u": "0.5 * cos(2 * pi * x / 10) + 0.2"},
    "time": {"end": 100, "dt": 0.1, "save_every": 100},
}


def simulated(source: Any, changes: dict[str, Any], repeats: int = 3, **options: Any) -> tuple[float, Any]:
    from nfsim.runner import load, simulate

    spec, clock = load(source, changes), options.pop("clock", time.process_time)
    return best(lambda: simulate(spec, **options), repeats, clock)


def our_ring(changes: dict[str, Any]) -> Timed:
    seconds, run = simulated("ring", FREE | changes, 5)
    return Timed(seconds / run.time, abs(run.measures["speed"] - rings.SPEED))


def published_ring() -> Timed:
    seconds, speed = best(lambda: rings.as_published(100), 1)
    return Timed(seconds / 100, abs(speed - rings.SPEED))


def numba_ring() -> Timed:
    seconds, speed = best(partial(rings.free_ring, rings.numba_loop(), 20000), 5)
    return Timed(seconds / 20000, abs(speed - rings.SPEED))


def wheel_error(positions: np.ndarray) -> float:
    """The largest in the position at every step of the first ten flashes, against steps of an eighth."""
    run = simulated("wagon-wheel", {"time.end": 90, "time.dt": 0.1 / 8}, 1)[1]
    exact = np.interp(0.1 * np.arange(900), run.steps["t"], run.steps["p"])
    return float(np.abs(np.angle(np.exp(1j * (positions[:900] - exact)))).max())


def our_wheel() -> Timed:
    seconds, run = simulated("wagon-wheel", {"time.end": 9000}, 9)
    error = wheel_error(np.interp(0.1 * np.arange(900), run.steps["t"], run.steps["p"]))
    return Timed(seconds, error, f"{seconds / run.step_count * 1e6:.2f} µs a step,")


def numba_wheel() -> Timed:
    seconds, positions = best(partial(rings.wagon_wheel, rings.numba_loop(), 9000), 9)
    return Timed(seconds, wheel_error(positions), f"against {seconds / len(positions) * 1e6:.2f}.")


def jax_ring() -> Timed:
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    seconds, speed = best(rings.jax_scan(20000))
    return Timed(seconds / 20000, abs(speed - rings.SPEED))


def a_step(name: str, changes: dict[str, Any], speed: float) -> Timed:
    seconds, run = simulated(name, changes, 25)
    return Timed(
        seconds / run.step_count,
        abs(run.measures["speed"] - speed),
        f"{seconds / run.step_count * 1e6:.2f} µs.",
    )


def our_pulse() -> Timed:
    changes = {"domain.x.range": [-20, 20], "domain.x.points": 1001, "time.dt": 0.05, "time.end": 80}
    seconds, run = simulated("pulse", changes | {"measure.speed": "slope(p, 60)"}, 5)
    return Timed(seconds, abs(run.measures["speed"] - PULSE_SPEED))


def euler_pulse() -> Timed:
    seconds, speed = best(lambda: fields.euler_pulse(80), 1)
    return Timed(seconds, abs(speed - PULSE_SPEED))


def small_field_error(state: np.ndarray) -> float:
    from nfsim.runner import load, simulate

    return float(
        np.abs(simulate(load(SMALL_FIELD, {"time.dt": 0.002}), saved=["u"]).frames["u"][-1] - state).max()
    )


def our_small_field() -> Timed:
    seconds, run = simulated(SMALL_FIELD, {}, 5, saved=["u"])
    return Timed(seconds, small_field_error(run.frames["u"][-1]))


def jitcdde_field() -> Timed:
    integrate, building = fields.jitcdde_field(100, 1e-5)
    seconds, state = best(integrate)
    return Timed(seconds, small_field_error(state), f"Its build takes {building:.0f} s more.")


def mode_error(amplitudes: np.ndarray, dt: float) -> float:
    """Of the eigenvalue, from a two-term recurrence over the second half of the run."""
    stride = round(1 / dt)
    a = amplitudes[len(amplitudes) // 2 :]
    terms = np.linalg.lstsq(
        np.stack([a[stride:-stride], a[: -2 * stride]], axis=1), a[2 * stride :], rcond=None
    )[0]
    return float(np.abs(np.log(np.roots([1, *-terms]) + 0j) / (stride * dt) - SHEET_MODE).min())


def our_sheet(dt: float) -> Timed:
    seconds, run = simulated("sheet", {"time.end": 0.4, "domain.x.points": 160, "time.dt": dt}, 1)  # compiles
    seconds, run = simulated("sheet", {"time.dt": dt}, 1)
    return Timed(seconds, mode_error(run.steps["a"], dt))


def ring_sheet() -> Timed:
    seconds, amplitudes = best(lambda: fields.delay_rings(40, 0.02, 256), 1)
    return Timed(seconds, mode_error(amplitudes, 0.02))


def sheet_step(speed: float) -> Timed:
    seconds, run = simulated("sheet", {"v": speed}, 2)
    error = mode_error(run.steps["a"], 0.1) if speed == 1 else np.nan
    return Timed(seconds / run.step_count, error, f"{seconds / run.step_count * 1e3:.1f} ms.")


def barber_error(t1: float, t2: float) -> float:
    """The larger relative error of the two times."""
    exact = simulated("barber-pole", {"time.tolerance": 1e-11}, 1)[1].measures
    return max(abs(t1 / exact["t1"] - 1), abs(t2 / exact["t2"] - 1))


def our_barber() -> Timed:
    seconds, run = simulated("barber-pole", {"time.tolerance": 8e-7}, 5)
    return Timed(seconds, barber_error(run.measures["t1"], run.measures["t2"]))


def scipy_barber() -> Timed:
    seconds, times = best(fields.barber_trial, 2)
    return Timed(seconds, barber_error(*times))


def slow_axons(slowest: float) -> Timed:
    """At the speed 0.01 the longest delay is 18 times the run. The row is for the memory."""
    seconds, _ = simulated("spread-front", {"v_low": slowest}, 2)
    return Timed(seconds, np.nan)


def big_sheet(threads: int, changes: dict[str, Any]) -> Timed:
    """Its "error" is the largest difference from the run on one thread."""
    changes = changes | {
        "domain.x.points": 512,
        "domain.y.points": 512,
        "time.end": 10,
        "time.save_every": 10,
    }
    frames = []
    for count in (1, threads):
        os.environ["OMP_NUM_THREADS"] = str(count)
        seconds, run = simulated("sheet", changes, 3, saved=["u"], clock=time.perf_counter)
        frames.append(run.frames["u"])
    return Timed(seconds, float(np.ptp(frames, axis=0).max()))


def _on_two_threads(kind: str, changes: dict[str, Any]) -> Row:
    ours, theirs = (partial(big_sheet, threads, changes) for threads in (2, 1))
    return Row(f"512 x 512 sheet{kind}, two threads", "one thread", ours, theirs)


_free_step = partial(a_step, "ring", FREE, rings.SPEED)
_flashed_step = partial(a_step, "wagon-wheel", {"time.end": 20000}, -np.pi / 6)
_driven_step = partial(a_step, "ring", {"I0": 1, "time.end": 20000}, 0.5)
_fine_ring = partial(our_ring, {"domain.x.points": 256, "time.dt": 0.0625})

ROWS = {
    "published": Row("free ring", "the paper's method", partial(our_ring, {}), published_ring),
    "numba": Row("free ring", "a numba loop for it alone", partial(our_ring, {}), numba_ring, slower=True),
    "wheel": Row("wagon wheel", "a numba loop for it alone", our_wheel, numba_wheel, slower=True),
    "flashes": Row("wagon wheel, a step", "the free ring", _flashed_step, _free_step, slower=True),
    "moving": Row("ring with a moving input, a step", "the free ring", _driven_step, _free_step, slower=True),
    "pulse": Row("pulse", "the authors' Euler and FFT", our_pulse, euler_pulse),
    "jitcdde": Row("distance delays on 41 points", "jitcdde", our_small_field, jitcdde_field),
    "jax": Row("two rings of 256 points", "JAX", _fine_ring, jax_ring),
    "rings": Row("sheet", "delay rings in NumPy", partial(our_sheet, 0.3125), ring_sheet),
    "lags": Row(
        "sheet, a step",
        "itself with no delay",
        partial(sheet_step, 1),
        partial(sheet_step, np.inf),
        slower=True,
    ),
    "barber": Row("barber-pole trial", "solve_ivp, RK45", our_barber, scipy_barber),
    "slow-axons": Row(
        "spread-front with speeds down to 0.01",
        "down to 2.5",
        partial(slow_axons, 0.01),
        partial(slow_axons, 2.5),
        slower=True,
    ),
    "threads": _on_two_threads("", UNDELAYED_SHEET),
    "lag-threads": _on_two_threads(" with delays", DELAYED_SHEET),
    "step-threads": _on_two_threads(" with delays and H", DELAYED_SHEET | STEP_RATE),
}

if __name__ == "__main__":
    report(ROWS)
