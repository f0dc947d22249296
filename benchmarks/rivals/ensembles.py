"""Loops written by hand for one point of a sweep. Each knows its model, and has no checks and no journal."""

import math
from collections.abc import Callable

import numpy as np

BUMP_STEPS = 2500


def wandering_bump() -> Callable[[np.ndarray], float]:
    """From two normal numbers a step to the measure D, by Heun's scheme on the spec's 128 points."""
    import numba

    n, dt, theta, eps = 128, 0.02, 0.5, 0.01
    x = np.linspace(-np.pi, np.pi, n, endpoint=False)
    cos, sin = np.cos(x), np.sin(x)

    @numba.njit(fastmath=True, error_model="numpy", inline="always")
    def share(here: float, there: float) -> float:
        """Of the half cell towards `there`, the part that is above the threshold."""
        middle = 0.5 * (here + there)
        return min(1.0, max(0.0, (max(here, middle) - theta) / (abs(here - middle) + 1e-300)))

    @numba.njit(fastmath=True, error_model="numpy", inline="always")
    def moments(u: np.ndarray) -> tuple[float, float]:
        """The firing rate's integrals against cos and sin. `u` has a spare point at each end."""
        u[0], u[n + 1] = u[n], u[1]
        c = s = 0.0
        for i in range(n):
            rate = share(u[i + 1], u[i]) + share(u[i + 1], u[i + 2])
            c += rate * cos[i]
            s += rate * sin[i]
        return c * np.pi / n, s * np.pi / n

    @numba.njit(fastmath=True, error_model="numpy")
    def integrate(draws: np.ndarray) -> float:
        u, guess = np.empty(n + 2), np.empty(n + 2)
        u[1:-1] = (math.sqrt(1 + theta) + math.sqrt(1 - theta)) * cos
        size, position = -math.sqrt(eps * np.pi * dt), 0.0
        c, s = moments(u)
        for step in range(len(draws)):
            a, b = size * draws[step, 0], size * draws[step, 1]
            for i in range(n):
                guess[i + 1] = (1 - dt) * u[i + 1] + (dt * c + a) * cos[i] + (dt * s + b) * sin[i]
            c, s = moments(guess)
            for i in range(n):
                u[i + 1] = (
                    u[i + 1] + (1 - dt) * guess[i + 1] + (dt * c + a) * cos[i] + (dt * s + b) * sin[i]
                ) / 2
            c, s = moments(u)
            if step % 50 == 49:  # often enough to count the turns
                position += (math.atan2(s, c) - position + np.pi) % (2 * np.pi) - np.pi
        return position**2 / (dt * len(draws))

    return integrate


def reduced() -> Callable[[float], float]:
    """From `tau` to the speed of `parks/reduced`, by RK4 with a history of Hermite's cubics.

    Steps land on each flash and on three generations of its breaking points. `tau` is at least a step.
    """
    import numba

    theta, period, flashes, longest_step, inside = 0.1, 5.0, 240, 0.2, 1e-9

    @numba.njit(fastmath=True, error_model="numpy", inline="always")
    def delayed(steps: np.ndarray, index: int, t: float) -> tuple[float, int]:
        """The position at t and the step that holds it, which is not before the step `index`."""
        if t < 0:
            return t, index
        while steps[index, 0] + steps[index, 1] < t:
            index += 1
        start, h, p0, f0, p1, f1 = steps[index]
        s = (t - start) / h
        return p0 + s * s * (3 - 2 * s) * (p1 - p0) + h * s * (1 - s) * ((1 - s) * f0 - s * f1), index

    @numba.njit(fastmath=True, error_model="numpy", inline="always")
    def rate(difference: float) -> float:
        return -math.tan(difference / 2)  # which is -sin / (1 + cos)

    @numba.njit(fastmath=True, error_model="numpy")
    def integrate(tau: float) -> float:
        stops = np.append(np.sort(np.arange(4) * tau % period), period)
        steps = np.empty((flashes * int(period / longest_step + 5), 6))
        count, index, p, moment, end = 0, 0, 0.0, 0.0, flashes * period
        for flash in range(flashes):
            t = flash * period
            then, index = delayed(steps, index, t - tau - inside)
            width = math.asin(theta / max(1 + math.cos(p - then), theta))
            p -= math.sin(p - t) * math.sin(width / 2) / theta
            for k in range(4):
                parts = math.ceil((stops[k + 1] - stops[k] - inside) / longest_step)
                if parts <= 0:
                    continue
                t, h = flash * period + stops[k], (stops[k + 1] - stops[k]) / parts
                then, index = delayed(steps, index, t - tau + inside)
                k1 = rate(p - then)
                for _ in range(parts):
                    halfway, index = delayed(steps, index, t + h / 2 - tau)
                    then, index = delayed(steps, index, t + h - tau - inside)
                    k2 = rate(p + h / 2 * k1 - halfway)
                    k3 = rate(p + h / 2 * k2 - halfway)
                    after = p + h / 6 * (k1 + 2 * (k2 + k3) + rate(p + h * k3 - then))
                    slope = rate(after - then)
                    steps[count] = t, h, p, k1, after, slope
                    if 2 * flash >= flashes:  # Simpson's rule, for the least-squares slope
                        middle, s = (p + after) / 2 + h / 8 * (k1 - slope), t - 0.75 * end
                        moment += h / 6 * (s * p + 4 * (s + h / 2) * middle + (s + h) * after)
                    count, t, p, k1 = count + 1, t + h, after, slope
        return 12 * moment / (end / 2) ** 3

    return integrate
