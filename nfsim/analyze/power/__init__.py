"""analyze power: the power spectrum of a noisy model at rest, by linear theory.

of_track.py   a track's, over frequency
of_field.py   a field's, over wavenumber: from the theory, or from the frames of a run
state.py      the stable steady state, and the warnings that both share
"""

from pathlib import Path
from typing import TYPE_CHECKING

from nfsim.analyze.shared import Analysis, Findings, Interval, register
from nfsim.analyze.shared.options import Identifier, Values
from nfsim.errors import ComputationError, UsageError

if TYPE_CHECKING:
    from nfsim.analyze.shared.work import Work
    from nfsim.store import Result

MOST_FREQUENCIES = 100_000


class Power(Analysis):
    """List the power spectrum of small fluctuations about the stable steady state nearest `initial`."""

    EXAMPLE = "nfsim analyze power eeg --of eeg --frequencies 0:45:181 --plot"
    TABLE_OF_RUNS = "power"

    of: Identifier[str | None] = Identifier(
        "NAME",
        "A track, for its spectrum over frequency; or a field, for that over wavenumber.",
        default=None,
    )
    frequencies: Values[tuple[float, ...] | None] = Values(
        "LO:HI:COUNT", "In cycles per unit time, or A,B,C. Default: those of the leading modes.", default=None
    )
    window: Interval[tuple[float, float] | None] = Interval(
        "For a field in a run's file: the times of the frames to use. Default: the second half.", default=None
    )

    def checked_frequencies(self) -> tuple[float, ...] | None:
        frequencies = self.frequencies
        if frequencies is not None and not all(0 <= f < float("inf") for f in frequencies):
            raise UsageError("--frequencies takes finite numbers from 0 up, since the density is one-sided")
        if frequencies is not None and len(frequencies) > MOST_FREQUENCIES:
            raise UsageError(f"--frequencies takes at most {MOST_FREQUENCIES:,} values")
        return frequencies

    def subject(self) -> tuple[str, bool]:
        """The name under --of, or else the only one that there is; and whether it is a field."""
        from nfsim.model import build
        from nfsim.text import suggest

        model = build(self.spec)
        names = list(dict.fromkeys([*model.tracks, *model.variables]))
        if self.of is None:
            likely = list(self.spec.track or self.spec.equations)
            if len(likely) > 1:
                raise UsageError(f"name a track or a field with --of; there are: {', '.join(names)}")
            return likely[0], likely[0] not in model.tracks
        if self.of not in names:
            hint = suggest(self.of, names) or f"; there are: {', '.join(names)}"
            raise UsageError(f"--of takes a track or a variable, not {self.of!r}{hint}")
        return self.of, self.of not in model.tracks

    def find(self) -> Findings:
        from numpy.linalg import LinAlgError

        from nfsim.analyze.power.of_field import field_power
        from nfsim.analyze.power.of_track import track_power
        from nfsim.analyze.shared.units import in_natural_units

        if "window" in self.given:
            raise UsageError("--window is for a field in a run's file")
        self.checked_frequencies()
        try:
            return in_natural_units(field_power if self.subject()[1] else track_power, self)
        except LinAlgError:
            raise ComputationError(
                "the power is infinite at the frequency of a mode that does not decay: damp that mode, or "
                "give --frequencies that miss it"
            ) from None

    def of_runs(self, source: str | Path, work: "Work") -> "Result":
        """For a track, the file stands for its spec: a run's own spectrum is the measure `power`."""
        from nfsim.analyze.power.of_field import frames_power

        if not self.subject()[1]:
            return self.of_spec(work)
        if not work.allotment.is_plain:
            raise UsageError(
                f"the frames in {source} are read here and in one go: "
                "leave out --time-limit, --shard, --scheduler and --cluster"
            )
        return frames_power(self, source, work.output, work.force)


power = register(Power)
