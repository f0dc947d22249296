"""Options that several analyses have. An analysis takes a group by naming it among its base classes."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

from nfsim.analyze.shared.options import Choice, Flag, Interval, Options, Scalar, Values, Whole
from nfsim.analyze.shared.state_window import VariableRanges
from nfsim.errors import UsageError

if TYPE_CHECKING:
    import numpy as np

    from nfsim.model import Model
    from nfsim.spec import Spec
    from nfsim.theory.step_waves.nearest_wave import Target
    from nfsim.theory.step_waves.search import Search
    from nfsim.theory.uniform.wavevectors import Wavevectors

MOST_WAVENUMBERS = 100_000
MOST_BUMPS = 12
MOST_TURNS = 100
MOST_CYCLES = 64


class SpeedRange(Interval[tuple[float, float] | None]):
    """The speeds among which waves are sought."""

    def __init__(self, help: str) -> None:
        super().__init__(help, default=None, dimension="speed")

    def read(self, value: Any, spec: Spec) -> tuple[float, float]:
        lo, hi = super().read(value, spec)
        fastest = 1e12 * spec.units.speed
        if max(abs(lo), abs(hi)) > fastest:
            limit = f"{fastest:g}".replace("+", "")
            raise UsageError(f"{self.flag} must lie within -{limit}:{limit}")
        return lo, hi


class WaveKind(Choice[str | None]):
    """Pulses or fronts. None stands for both."""

    refusal = "{flag} is {words}"

    def __init__(self, help: str) -> None:
        super().__init__(("pulse", "front"), help, default=None)


class SpotRadius(Scalar[float | None]):
    """Which spot is meant."""

    def __init__(self, help: str) -> None:
        super().__init__("R", help, default=None, positive=True, dimension="length")

    @staticmethod
    def check(options: Options) -> None:
        if "radius" in options.given and len(options.spec.domain) != 2:
            raise UsageError("--radius names a spot, which needs a domain with two axes")


class WaveScan(Options):
    """How finely waves are sought, where a stimulus sets their speed."""

    kind: WaveKind = WaveKind("Seek this kind alone.")
    resolution: Scalar[float] = Scalar("FACTOR", "Make the scan finer or coarser.", default=1, positive=True)
    starts: Whole[int | None] = Whole(
        "N", "Scattered starts for unequal layers; 0 skips those.", default=None, least=0, most=100_000
    )

    def speed_window(self) -> tuple[float, float] | None:
        """None leaves the speeds to the model's scales, or to the stimulus."""
        return None

    def search(self, default_starts: int | None = None) -> Search:
        """The search that these options ask for. `default_starts` takes the place of the theory's own."""
        from nfsim.theory.step_waves.search import KINDS, STARTS, Search

        kinds = (self.kind,) if self.kind else KINDS
        window = self.speed_window()
        if not 0.1 <= self.resolution <= 100:
            raise UsageError(f"--resolution takes a factor from 0.1 to 100, not {self.resolution:g}")
        if default_starts is None:
            default_starts = STARTS
        return Search(window, kinds, self.resolution, default_starts if self.starts is None else self.starts)


class BumpCount(Whole[int | None]):
    """The most active intervals in a layer, which only a step rate on one axis has."""

    def read(self, value: Any, spec: Spec) -> int:
        from nfsim.model import build
        from nfsim.theory.smooth_waves.system import has_smooth_rates

        count = super().read(value, spec)
        if len(spec.domain) != 1 or has_smooth_rates(build(spec)):
            raise UsageError(
                f"{self.flag} needs a step rate on one axis. Otherwise write the pattern as `initial`"
            )
        return count


class MultiBumps(Options):
    """Patterns of a step rate with several active intervals in a layer."""

    bumps: BumpCount = BumpCount(
        "N", "Step-rate patterns of up to N bumps a layer, with their edges.", default=None, most=MOST_BUMPS
    )
    gap: Scalar[float | None] = Scalar(
        "G",
        "The widest gap between those bumps. Default: from the model's scales.",
        default=None,
        positive=True,
        dimension="length",
    )

    def most_bumps(self) -> int:
        if self.gap is not None and (self.bumps or 1) == 1:
            raise UsageError("--gap bounds the gaps between bumps, and needs --bumps 2 or more")
        return self.bumps or 1


class WaveSearch(WaveScan, MultiBumps):
    """Where and how finely waves are sought."""

    range: SpeedRange = SpeedRange("The speeds to search. Default: from the model's scales.")

    def speed_window(self) -> tuple[float, float] | None:
        return self.range

    def search(self, default_starts: int | None = None) -> Search:
        search = replace(super().search(default_starts), bumps=self.most_bumps(), gap=self.gap)
        if search.bumps > 1 and self.starts == 0:
            raise UsageError(
                "patterns of several bumps are sought from scattered starts, so --starts cannot be 0"
            )
        return search


class WaveChoice(WaveSearch):
    """Which one of the waves is meant."""

    speed: Scalar[float | None] = Scalar(
        "C", "Take the wave nearest this speed.", default=None, dimension="speed"
    )
    width: Scalar[float | None] = Scalar("W", "And nearest this width.", default=None, dimension="length")
    offset: Scalar[float | None] = Scalar(
        "D", "And nearest this offset between layers.", default=None, dimension="length"
    )

    def target(self, stimulus_speed: float | None = None) -> Target:
        """What the wave should be nearest to. A locked wave has the stimulus's speed, and needs no other."""
        from nfsim.theory.step_waves.nearest_wave import Target

        speed = self.speed if stimulus_speed is None else stimulus_speed
        if speed is None:
            raise UsageError(f"name a wave with --speed; `nfsim analyze speeds {self.spec.name}` lists them")
        return Target(speed, self.width, self.offset, self.most_bumps())


class WaveListing(Options):
    """What a table of waves holds beside their speeds and shapes."""

    WAVE_COLUMNS: ClassVar = ("kind", "speed", "width", "offset", "peak", "stable", "growth", "frequency")
    SPOT_COLUMNS: ClassVar = ("kind", "speed", "radius", "stable", "growth", "frequency", "mode")

    stability: Flag = Flag("Find each wave's leading eigenvalue.", default=True)
    profiles: Flag = Flag("Store each wave's profile.", default=True)


class UniformStates(Options):
    """Which uniform states are sought, and which plane waves on them."""

    window: VariableRanges = VariableRanges(
        "Where to seek uniform states, or one variable of them. Repeatable. Default: from the model's scales."
    )
    wavenumbers: Values[tuple[float, ...] | None] = Values(
        "LO:HI:COUNT",
        "The modes of a uniform state. Or A,B,C. Default: the domain's own.",
        default=None,
        dimension="wavenumber",
    )

    def unit_direction(self, model: Model) -> np.ndarray:
        """The way in which the wavevectors point: along the first axis."""
        import numpy as np

        return np.eye(len(model.grid))[0]

    def wavevectors(self, model: Model) -> Wavevectors | None:
        """Those of `wavenumbers`, or None if the domain's own are meant."""
        import numpy as np

        from nfsim.theory.uniform.wavevectors import Wavevectors

        if "wavenumbers" not in self.given:
            return None
        if not len(model.grid):
            raise UsageError("--wavenumbers needs a model with an axis in `domain`")
        wavenumbers = np.array(self.wavenumbers)
        if not np.isfinite(wavenumbers).all() or len(wavenumbers) > MOST_WAVENUMBERS:
            raise UsageError(f"--wavenumbers takes finite numbers, and at most {MOST_WAVENUMBERS:,}")
        return Wavevectors.given(np.outer(wavenumbers, self.unit_direction(model)))


class Turns(Values[tuple[int, ...] | None]):
    """Whole numbers of turns round a ring."""

    def __init__(self, help: str) -> None:
        super().__init__("M,...", help, default=None)

    def read(self, value: Any, spec: Spec) -> tuple[int, ...]:
        numbers = super().read(value, spec)
        if not all(abs(one) <= MOST_TURNS and one % 1 == 0 for one in numbers):
            raise UsageError(
                f"{self.flag} takes whole numbers from -{MOST_TURNS} to {MOST_TURNS}, not {value!r}"
            )
        return tuple(dict.fromkeys(int(one) for one in numbers))


class StimulusPeriod(Options):
    """After what time a state under a periodic stimulus is to repeat."""

    period: Scalar[float | None] = Scalar(
        "T",
        "The stimulus's period. Default: read from the inputs.",
        default=None,
        positive=True,
        dimension="time",
    )
    cycles: Whole[int] = Whole(
        "Q", "Seek states that repeat after Q of its periods.", default=1, most=MOST_CYCLES
    )

    def check_options_of_orbit(self, orbit: bool, also: Collection[str]) -> None:
        """For an analysis with the flag --orbit: refuses the options that do not go with it, or need it."""
        own = StimulusPeriod.declared()
        for name in self.given:
            if orbit and name not in (*own, *also, "orbit", "grid", "workers", "verify"):
                raise UsageError(f"--{name} does not apply to the multipliers of --orbit")
            if not orbit and name in own:
                raise UsageError(f"--{name} is for the multipliers of an orbit: add --orbit")
