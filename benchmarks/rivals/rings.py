"""Other ways to run Parks & Kilpatrick's rings. Without flashes, each starts on the travelling bump."""

from collections.abc import Callable

import numpy as np

THRESHOLD, DELAY, SPEED, AMPLITUDE = 0.1, 10.0, 0.5307324799118, 3.119307046738
#: Of the numba loop. The delay, a flash and the period are in steps.
POINTS, DT, LAG, FLASH_STEPS, PERIOD_STEPS = 128, 0.1, 100, 10, 90
#: The rows of its history before t = 0: the delay, and room for interpolation.
EARLY_ROWS = LAG + FLASH_STEPS
#: The cosine of each flash's place.
QUARTER_TURNS = (1.0, 0.0, -1.0, 0.0)


def ring(points: int) -> np.ndarray:
    return np.linspace(-np.pi, np.pi, points, endpoint=False)


def fitted_speed(angles: np.ndarray, interval: float) -> float:
    late = np.unwrap(angles[len(angles) // 2 :])
    times = interval * (np.arange(len(late)) - (len(late) - 1) / 2)
    return float(times @ late / (times @ times))


def as_published(end: float) -> float:
    """The paper's description: 1000 points, Euler steps of 0.001, a pointwise step, and FFTs."""
    x, dt = ring(1000), 1e-3
    gains = np.fft.rfft(np.cos(x + np.pi)) * (x[1] - x[0])
    slots = round(DELAY / dt)
    then = AMPLITUDE * np.cos(x - SPEED * dt * np.arange(-slots, 0)[:, None]) >= THRESHOLD
    fired = np.stack([then, then], axis=1)
    u, angles = AMPLITUDE * np.cos([x, x]), []
    for n in range(round(end / dt)):
        if n % 100 == 0:
            angles.append(np.arctan2(u[0] @ np.sin(x), u[0] @ np.cos(x)))
        firing = u >= THRESHOLD
        heard = np.add(firing, fired[n % slots, ::-1], dtype=float)
        fired[n % slots] = firing
        u += dt * (np.fft.irfft(gains * np.fft.rfft(heard)) - u)
    return fitted_speed(np.array(angles), 100 * dt)


def early_moments(dt: float, count: int) -> np.ndarray:
    """The firing rate's cosine and sine moments at the last `count` steps before 0, for both rings."""
    angles = SPEED * dt * np.arange(-count, 0)
    size = 2 * np.sqrt(1 - (THRESHOLD / AMPLITUDE) ** 2)
    return np.tile(size * np.stack([np.cos(angles), np.sin(angles)], axis=1), 2)


def numba_loop() -> Callable[[np.ndarray, np.ndarray, float], None]:
    """RK4 for this model alone, with our grid, step and averaging of H. Its history is four numbers a step.

    It knows that each ring has one bump, and follows its two edges. So a stage is one pass over a ring.
    The loop takes the first profile, the moments with their past filled in, and the height of the flashes.
    """
    import numba

    n, spacing, cos, sin = POINTS, 2 * np.pi / POINTS, np.cos(ring(POINTS)), np.sin(ring(POINTS))
    cos_sums, sin_sums = (spacing * (np.cumsum(wave) - wave) for wave in (cos, sin))
    inlined = numba.njit(fastmath=True, error_model="numpy", inline="always")

    @inlined
    def edge(u: np.ndarray, i: int, side: float) -> tuple[int, float, float]:
        """The point after the bump's rise (`side` 1) or fall (-1), and the integrals of cos and sin to it."""
        for _ in range(n):
            if side * (u[i] - THRESHOLD) < 0:
                i = (i + 1) & (n - 1)
            elif side * (u[(i - 1) & (n - 1)] - THRESHOLD) > 0:
                i = (i - 1) & (n - 1)
            else:
                break
        before = (i - 1) & (n - 1)
        beyond = spacing * ((THRESHOLD - u[before]) / (u[i] - u[before]) - 0.5)
        cell = i if beyond > 0 else before
        return i, cos_sums[i] + beyond * cos[cell], sin_sums[i] + beyond * sin[cell]

    @inlined
    def halfway(moments: np.ndarray, row: int, column: int, has_kinks: bool) -> float:
        """By a cubic through four steps' ends. Flashes leave kinks at whole times, which it keeps off."""
        m, place = moments, row % FLASH_STEPS
        if has_kinks and place == 0:
            return (
                5 * m[row, column] + 15 * m[row + 1, column] - 5 * m[row + 2, column] + m[row + 3, column]
            ) / 16
        if has_kinks and place == FLASH_STEPS - 1:
            return (
                m[row - 2, column] - 5 * m[row - 1, column] + 15 * m[row, column] + 5 * m[row + 1, column]
            ) / 16
        return (9 * (m[row, column] + m[row + 1, column]) - m[row - 1, column] - m[row + 2, column]) / 16

    @numba.njit(fastmath=True, error_model="numpy")
    def integrate(start: np.ndarray, moments: np.ndarray, height: float) -> None:
        memory = np.empty((6, n))
        edges, drive = np.empty(4, np.int64), np.empty((3, 4))
        for layer in range(2):
            memory[layer], memory[2 + layer] = start, start
            edges[2 * layer], edges[2 * layer + 1] = n // 4, 3 * n // 4
        for row in range(EARLY_ROWS, len(moments)):
            flash, since = divmod(row - EARLY_ROWS, PERIOD_STEPS)
            for column in range(4):  # what each ring is given at the step's start, middle and end
                given = 0.0
                if height and since < FLASH_STEPS:
                    given = height * QUARTER_TURNS[(flash - column % 2) % 4]
                drive[0, column] = given + moments[row - LAG, column ^ 2]
                drive[1, column] = given + halfway(moments, row - LAG, column ^ 2, height != 0)
                drive[2, column] = given + moments[row - LAG + 1, column ^ 2]
            for stage in range(4):
                for layer in range(2):
                    u, state, total = memory[layer], memory[2 + layer], memory[4 + layer]
                    edges[2 * layer], cos_rise, sin_rise = edge(u, edges[2 * layer], 1.0)
                    edges[2 * layer + 1], cos_fall, sin_fall = edge(u, edges[2 * layer + 1], -1.0)
                    a, b = cos_fall - cos_rise, sin_fall - sin_rise
                    if stage == 0:
                        moments[row, 2 * layer], moments[row, 2 * layer + 1] = a, b
                    a, b = a + drive[(stage + 1) // 2, 2 * layer], b + drive[(stage + 1) // 2, 2 * layer + 1]
                    if stage == 0:
                        for i in range(n):
                            slope = a * cos[i] + b * sin[i] - u[i]
                            state[i], total[i], u[i] = u[i], slope, u[i] + DT / 2 * slope
                    elif stage < 3:
                        for i in range(n):
                            slope = a * cos[i] + b * sin[i] - u[i]
                            total[i], u[i] = total[i] + 2 * slope, state[i] + stage * DT / 2 * slope
                    else:
                        for i in range(n):
                            u[i] = state[i] + DT / 6 * (total[i] + a * cos[i] + b * sin[i] - u[i])

    return integrate


def _angles(
    loop: Callable[..., None], amplitude: float, past: np.ndarray, height: float, end: float
) -> np.ndarray:
    """The bump's position at every step."""
    moments = np.empty((EARLY_ROWS + round(end / DT) + 1, 4))
    moments[:EARLY_ROWS] = past
    loop(amplitude * np.cos(ring(POINTS)), moments, height)
    return np.arctan2(moments[EARLY_ROWS:, 1], moments[EARLY_ROWS:, 0])


def free_ring(loop: Callable[..., None], end: float) -> float:
    return fitted_speed(_angles(loop, AMPLITUDE, early_moments(DT, EARLY_ROWS), 0.0, end), DT)


def wagon_wheel(loop: Callable[..., None], end: float) -> np.ndarray:
    """The position at every step, from the resting bump, under flashes of height 15."""
    amplitude = 4 * np.cos(np.arcsin(THRESHOLD / 2) / 2)
    z, spacing = amplitude * np.cos(ring(POINTS)) - THRESHOLD, 2 * np.pi / POINTS
    middles = [(z + np.roll(z, side)) / 2 for side in (-1, 1)]
    rate = sum(np.clip(np.maximum(z, middle) / np.abs(z - middle), 0, 1) for middle in middles) / 2
    moment = spacing * rate @ np.cos(ring(POINTS))
    return _angles(loop, amplitude, np.array([moment, 0, moment, 0]), 15.0, end)


def jax_scan(end: float) -> Callable[[], float]:
    """The same method at 256 points, with the whole loop under `jit` and `scan`."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    x, dt, lag = ring(256), 0.1, 100
    waves = np.stack([np.cos(x), np.sin(x)])

    def moments_of(u: jax.Array) -> jax.Array:
        z = u - THRESHOLD
        middles = [(z + jnp.roll(z, side, axis=1)) / 2 for side in (-1, 1)]
        rate = sum(jnp.clip(jnp.maximum(z, m) / (jnp.abs(z - m) + 1e-300), 0, 1) for m in middles)
        return (rate[:, None, :] * waves).sum(axis=2) * np.pi / len(x)

    def slope(u: jax.Array, own: jax.Array, heard: jax.Array) -> jax.Array:
        drive = own + heard[::-1]
        return drive[:, :1] * waves[0] + drive[:, 1:] * waves[1] - u

    def step(carried: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
        u, past = carried
        now, between = moments_of(u), (9 * (past[1] + past[2]) - past[0] - past[3]) / 16
        slopes = [slope(u, now, past[1])]
        for reach, heard in ((dt / 2, between), (dt / 2, between), (dt, past[2])):
            stage = u + reach * slopes[-1]
            slopes.append(slope(stage, moments_of(stage), heard))
        u = u + dt / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3])
        return (u, jnp.concatenate([past[1:], now[None]])), now[0]

    scan = jax.jit(lambda start: jax.lax.scan(step, start, length=round(end / dt))[1])

    def speed() -> float:
        found = np.asarray(scan((AMPLITUDE * np.cos([x, x]), early_moments(dt, lag + 1).reshape(-1, 2, 2))))
        return fitted_speed(np.arctan2(found[:, 1], found[:, 0]), dt)

    return speed
