"""The threshold conditions as equations in a few unknowns, and Newton's method on many starts at once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nfsim.theory.step_waves.channel import FINE, Accuracy
from nfsim.theory.step_waves.profile import Profiles
from nfsim.theory.step_waves.stimulus import Stimulus
from nfsim.theory.step_waves.system import StepSystem
from nfsim.theory.step_waves.wave import Shape, Wave, shortest

_ROWS_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class Family:
    """Waves of one shape, as vectors.

    The first unknown is the speed, the first right edge being at 0; under a stimulus, which sets the speed,
    it is that edge. Then each layer has its offset (but the first) and, if it is a pulse, its log width (on a
    ring, the log of width / gap), so that no step of Newton's makes a width impossible.
    """

    system: StepSystem
    shape: Shape
    stimulus: Stimulus | None = None
    #: If given, the layers lie at these offsets with one width, and the first one's conditions suffice.
    tied: tuple[float, ...] | None = None
    #: For a family that is its own mirror image: 'rest' holds the speed at 0, 'moving' divides that root out.
    symmetric: str = ""

    @cached_property
    def roles(self) -> tuple[str, ...]:
        roles = [] if self.symmetric == "rest" else ["place" if self.stimulus else "speed"]
        for index, step in enumerate(self.shape.layers[: 1 if self.tied else None]):
            roles += ["offset"] * bool(index) + ["width"] * (self.shape.counts[step] == 2)
        return tuple(roles)

    @property
    def self_mirrored(self) -> bool:
        """Whether the mirror image of each member is a member, with the opposite speed."""
        layers = self.tied or (self.shape.layers[1:] and (np.nan,))
        placed = all(offset in (0, self.system.period / 2) for offset in layers)
        return placed and self.system.even and self.shape.kind == "pulse" and not self.stimulus

    def width(self, logs: np.ndarray) -> np.ndarray:
        period = self.system.period
        return period / (1 + np.exp(-logs)) if period else self.system.length * np.exp(logs)

    def log_width(self, width: np.ndarray | float) -> np.ndarray:
        period = self.system.period
        return np.log(width / (period - width if period else self.system.length))

    def unpack(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Speeds and edges, a row for each of x."""
        columns, zero = iter(x.T), np.zeros(len(x))
        first = zero if self.symmetric == "rest" else next(columns)
        edges, half = [], zero
        for index, step in enumerate(self.shape.layers):
            pulse = self.shape.counts[step] == 2
            centre = zero + self.tied[index] if self.tied else next(columns) if index else zero
            if not (self.tied and index):
                half = self.width(next(columns)) / 2 if pulse else zero
            edges += [centre + half, centre - half] if pulse else [centre]
        placed = np.column_stack(edges) - edges[0][:, None]
        return (zero + self.stimulus.speed, placed + first[:, None]) if self.stimulus else (first, placed)

    def pack(self, wave: Wave) -> np.ndarray:
        x = [] if self.symmetric == "rest" else [wave.edges[0] if self.stimulus else wave.speed]
        for index, step in enumerate(self.shape.layers[: 1 if self.tied else None]):
            x += [wave.centres[index] - wave.centres[0]] * bool(index)
            x += [self.log_width(wave.widths[step])] if self.shape.counts[step] == 2 else []
        return np.array(x)

    def waves(self, x: np.ndarray) -> list[Wave]:
        speeds, edges = self.unpack(x)
        return [Wave(self.shape, float(c), e, self.system.period) for c, e in zip(speeds, edges, strict=True)]

    def untied(self) -> "Family":
        return replace(self, tied=None, symmetric="")

    def arguments(self, x: np.ndarray, accuracy: Accuracy, edges: slice = slice(None)) -> np.ndarray:
        """Each step's argument at its edges, as a share of its size."""
        speeds, places = self.unpack(x)
        owners = self.shape.owners[edges]
        values = np.concatenate(
            [
                Profiles(self.system, self.shape, speeds[part], places[part]).at_edges(accuracy, edges=edges)
                for part in (slice(n, n + _ROWS_AT_ONCE) for n in range(0, len(x), _ROWS_AT_ONCE))
            ]
        )
        if self.stimulus:
            values += self.stimulus.drive(owners, places[:, edges], accuracy.order)
        return values / self.system.sizes[owners]

    def residual(self, x: np.ndarray, accuracy: Accuracy = FINE) -> np.ndarray:
        """A front's argument; a pulse's mean argument, and their difference without its trivial roots."""
        system, layers = self.system, self.shape.layers[: 1 if self.tied else None]
        counts = [self.shape.counts[step] for step in layers]
        values = iter(self.arguments(x, accuracy, slice(sum(counts))).T)
        widths = iter(self.width(x[:, [role == "width" for role in self.roles]]).T)
        residual = []
        for count in counts:
            right = next(values)
            if count == 1:
                residual.append(right)
                continue
            left, width = next(values), next(widths)
            residual.append((right + left) / 2)
            narrow = width * (1 - width / system.period) if system.period else width
            divisor = narrow / (narrow + system.length)
            if self.symmetric == "moving":
                divisor = divisor * x[:, 0] / np.hypot(x[:, 0], system.length * system.fastest)
            if self.symmetric != "rest":
                residual.append((right - left) / divisor)
        return np.column_stack(residual)

    def strides(self, x: np.ndarray) -> np.ndarray:
        """For each unknown, a change over which the residual is far from linear."""
        system, strides = self.system, np.ones_like(x)
        for index, role in enumerate(self.roles):
            if role == "speed":
                # A variable far faster than the rest merely follows them, and sets no speed.
                rate = min(system.fastest, 300 * system.slowest)
                strides[:, index] = 0.5 * np.abs(x[:, 0]) + 0.02 * system.length * rate
                if system.period and system.delay:
                    strides[:, index] = strides[:, index].clip(max=0.5 * system.length / system.delay)
            elif role != "width":
                strides[:, index] = 0.5 * (system.length + (0 if system.period else np.abs(x[:, index])))
        return strides

    def solve(
        self, starts: np.ndarray, accuracy: Accuracy, tolerance: float, patience: int = 4
    ) -> np.ndarray:
        """The roots that Newton's method reaches from these starts, each once.

        No step exceeds a stride. A start is given up when `patience` steps in a row have not improved on its
        best residual, and has converged when its step is below `tolerance` strides. So a root that is not
        isolated, or lies at no finite width, is not returned.
        """
        x = starts
        best, waited, roots = np.full(len(x), np.inf), np.zeros(len(x)), [starts[:0]]
        for _ in range(12 * patience):
            if not len(x):
                break
            strides = self.strides(x)
            norm, step, singular = self._newton(x, strides, accuracy)
            length = np.abs(step).max(axis=1)
            x = x + strides * step / np.maximum(length, 1)[:, None]
            waited, best = np.where(norm < 0.9 * best, 0, waited + 1), np.minimum(best, norm)
            regular = singular > 3e-9
            # Beside a fold, rounding keeps the step from becoming small.
            done = regular & ((length < tolerance) | ((norm < 1e-14) & (length < 1e-6)))
            roots.append(x[done])
            logs = x[:, [role == "width" for role in self.roles]]
            going = ~done & regular & (waited < patience) & np.all((logs > -18) & (logs < 12), axis=1)
            x, best, waited = x[going], best[going], waited[going]
        return self.distinct(np.concatenate(roots), max(10 * tolerance, 1e-6))

    def descend(self, starts: np.ndarray, accuracy: Accuracy) -> np.ndarray:
        """The starts that go on lowering the residual under four short, damped Newton steps.

        This enters basins too narrow for `solve`, whose full steps leap over them.
        """
        x, size = starts, starts.shape[1]
        shares = np.array([0, 1, 0.3, 0.1, 0.02])[:, None]
        for _ in range(4 if len(x) else 0):
            strides = self.strides(x)
            _, step, _ = self._newton(x, strides, accuracy)
            step = strides * step / np.maximum(4 * np.abs(step).max(axis=1), 1)[:, None]
            trials = x[:, None] + shares * step[:, None]
            with np.errstate(all="ignore"):
                values = self.residual(trials.reshape(-1, size), accuracy).reshape(trials.shape)
            norms = np.nan_to_num(np.linalg.norm(values, axis=2), nan=np.inf)
            x = trials[np.arange(len(x)), norms.argmin(axis=1)][norms.min(axis=1) < 0.9 * norms[:, 0]]
            if not len(x := self.distinct(x, 0.01)):
                break
        return x

    def _newton(self, x: np.ndarray, strides: np.ndarray, accuracy: Accuracy) -> tuple[np.ndarray, ...]:
        """The residual's norm, Newton's step in strides, and the Jacobian's least singular value."""
        size = x.shape[1]
        probes = x[:, None] + 1e-6 * strides[:, None] * np.eye(size + 1, size, -1)
        with np.errstate(all="ignore"):
            values = self.residual(probes.reshape(-1, size), accuracy).reshape(probes.shape)
        values = np.nan_to_num(values, posinf=0, neginf=0)
        u, singular, v = np.linalg.svd((values[:, 1:] - values[:, :1]).transpose(0, 2, 1) / 1e-6)
        step = -np.einsum("bki,bk->bi", v, np.einsum("bjk,bj->bk", u, values[:, 0]) / (singular + 1e-14))
        return np.linalg.norm(values[:, 0], axis=1), step, singular[:, -1]

    def distinct(self, x: np.ndarray, tolerance: float) -> np.ndarray:
        period, strides = self.system.period, self.strides(x)
        turning = [bool(period) and role in ("offset", "place") for role in self.roles]
        kept: list[int] = []
        for index in range(len(x)):
            apart = x[kept] - x[index]
            apart[:, turning] = shortest(apart[:, turning], period)
            if not np.all(np.abs(apart) < tolerance * strides[index], axis=1).any():
                kept.append(index)
        return x[kept]
