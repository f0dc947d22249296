"""A seed to a model: its structure, its numbers, and the units that it is written in."""

import math
import random
from dataclasses import dataclass
from types import SimpleNamespace

from .terms import DRIVES, PARTNERS, PASTS, RATES, TRANSPORTS

#: Seeds in a row that share their equations, since each new structure must be compiled.
SEEDS_PER_STRUCTURE = 4
MEASURES = ("final", "value", "average", "variance", "highest", "lowest", "slope", "peak_time", "first_time")


@dataclass(frozen=True)
class Structure:
    #: "oscillator", "scalar", "ring", "line" or "sheet". The first is linear, and has a known growth.
    space: str
    boundary: str
    second_order: bool
    rate: str
    past: str
    spread: str
    drive: str
    transport: str
    partner: str
    tracks: tuple[str, ...]

    @property
    def axes(self):
        return {"ring": "x", "line": "x", "sheet": "xy"}.get(self.space, "")

    @property
    def half_length(self):
        return 5 if self.space == "sheet" else 10


@dataclass(frozen=True)
class Units:
    T: float = 1.0
    L: float = 1.0
    A: float = 1.0
    B: float = 1.0
    #: The middle of the domain, in units of L, and -1 for a mirror image.
    middle: float = 0.0
    side: int = 1


@dataclass(frozen=True)
class Case:
    structure: Structure
    params: SimpleNamespace
    units: Units
    #: Pairs of a function and a track.
    measures: tuple[tuple[str, str], ...]
    points: int
    #: None for adaptive steps.
    dt: float | None


def draw(seed):
    structure = _structure(random.Random(f"structure {seed // SEEDS_PER_STRUCTURE}"))
    rng = random.Random(f"numbers {seed}")
    params = _params(structure, rng)
    units = Units(*(10.0 ** rng.randint(-6, 6) for _ in range(4)), middle=rng.choice([0, 0, 10, -37.3]))
    if structure.space == "oscillator":
        measures = [("growth", "level"), ("frequency", "level")]
    else:
        measures = [(name, track) for track in structure.tracks for name in rng.sample(MEASURES, 2)]
    points = _points(structure, rng)
    return Case(structure, params, units, tuple(measures), points, _step(structure, params, points, rng))


def _structure(rng):
    space = rng.choices(["oscillator", "scalar", "ring", "line", "sheet"], [1, 7, 5, 5, 1])[0]
    past = rng.choice(["now", *PASTS])
    boundary, spread, transport, tracks = "periodic", "local", "none", ["level", "partner"]
    if space in ("ring", "line", "sheet"):
        spread = rng.choice(["exponential", "lopsided", "hat", "box", "axonal"])
        transport = rng.choice(["none", "none", *TRANSPORTS])
        tracks = rng.sample(["total", "peak", "probe", "activity", "centroid", "partner"], 2)
    if space == "line":
        boundary = rng.choice(["extend", "extend", "open"])
        tracks.append("front")
    if space == "sheet":
        boundary, spread = rng.choice(["periodic", "extend"]), "radial"
    if spread in ("axonal", "radial"):
        past = "now"
    # With a second derivative in time, a drift makes short waves grow without bound.
    second_order = transport in ("none", "integral", "laplacian") and rng.random() < 0.3
    rate, drive, partner = (rng.choice(list(table)) for table in (RATES, DRIVES, PARTNERS))
    return Structure(
        space, boundary, second_order, rate, past, spread, drive, transport, partner, tuple(tracks)
    )


def _params(structure, rng):
    def between(lo, hi):
        """Evenly in the logarithm, to three digits."""
        return float(f"{math.exp(rng.uniform(math.log(lo), math.log(hi))):.3g}")

    longest = {"oscillator": 60, "scalar": 15 if structure.past == "short" else 80, "sheet": 5}
    end = between(4, longest.get(structure.space, 10))
    if structure.space == "oscillator":
        end += 30
    period = between(end / 8, end / 2)
    duration = between(period / 100, period / 3)
    # A step that inhibits itself at once would hold u on the threshold.
    may_inhibit = not structure.axes and structure.past in ("constant", "distributed")
    return SimpleNamespace(
        end=end,
        gain=between(0.8, 2) * (rng.choice([1, -1]) if may_inhibit else 1),
        steep=between(4, 60),
        theta=between(0.15, 0.4),
        tau=between(0.5, 2),
        brief=between(0.02, 0.08),
        velocity=between(2, 10),
        damping=between(0.3, 1.2),
        b=between(0.05, 0.6),
        eps=between(0.05, 1),
        D=between(0.02, 0.1),
        drift=between(0.02, 0.2) * rng.choice([1, -1]),
        push=between(0.3, 1.5),
        strength=between(0.2, 1) / min(duration, 1),
        start=between(period / 10, period / 2),
        period=period,
        duration=duration,
        place=round(rng.uniform(-2, 2), 2) if structure.axes else 0.0,
        width=between(0.7, 2),
        height=between(0.6, 1.4),
        mark=between(0.3, 0.9),
    )


def _points(structure, rng):
    if structure.space == "sheet":
        return rng.choice([24, 32, 48])
    if structure.spread == "axonal":
        return rng.choice([64, 101, 128, 200])
    return rng.choice([64, 101, 128, 200, 256, 401, 512])


def _step(structure, params, points, rng):
    needs_one = structure.spread == "axonal" or structure.past == "distributed"
    if not needs_one and rng.random() < 0.6:
        return None
    return min(rng.choice([0.01, 0.02, 0.05, 0.05, 0.1, 0.2, 0.5]), stable_step(structure, params, points))


def stable_step(structure, params, points):
    """What a user who knows the limit of explicit diffusion would keep under."""
    if structure.transport in ("none", "integral"):
        return math.inf
    spacing = 2 * structure.half_length / points
    return float(f"{0.25 * spacing**2 / params.D / len(structure.axes):.2g}")
