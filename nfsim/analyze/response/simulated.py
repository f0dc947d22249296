"""The shift or the diffusion of a wave, as measured in runs that begin on it."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from nfsim.analyze.shared import Findings
from nfsim.analyze.shared.options import Options
from nfsim.errors import ComputationError
from nfsim.model import Model, build, show
from nfsim.runner import simulate
from nfsim.spec import Spec, override
from nfsim.spec.units import AS_WRITTEN
from nfsim.theory.autonomous import changing_inputs
from nfsim.theory.phase.path import FreePath
from nfsim.theory.phase.wave import PhaseWave
from nfsim.theory.step_waves.terms import without_inputs
from nfsim.warning import ResultWarning, one_for_each_code

#: The track that is added to the spec, to follow the wave's first right edge.
_EDGE = "nfsim_edge"
#: The shift has settled if the run's last tenth changes it by less than this share of itself plus a cell.
_SETTLED = 1e-3
#: An end of the axis that is within this share of a cell of a grid point lies on it, but for rounding.
_ON_GRID = 1e-6
#: Kernel lengths between the wave and the end of a line, so that the boundary does not move it.
_MARGIN = 12
#: The share of a run in which an edge is taken to forget its own jitter.
_JITTER_TIME = 0.1


@dataclass(frozen=True, eq=False)
class RunsOnWave:
    """Runs of the model from the wave, with its past on the `free` path, and the inputs `silenced` at 0."""

    model: Model
    wave: PhaseWave
    free: FreePath
    silenced: Collection[str]
    #: The shifts from the free path for which a line must have room.
    reach: np.ndarray = field(default_factory=lambda: np.zeros(1))

    def shifts(
        self, name: str, times: np.ndarray, *, first_pulse_only: bool, lasting: bool
    ) -> tuple[Findings, np.ndarray]:
        """How far apart the edge is in two runs, with and without the input: at the end, and at these times.

        The second run takes out the grid's own error in the speed. A `lasting` shift should have settled.
        """
        spec, kind = self._spec, self.model.inputs[name].kind
        if (
            first_pulse_only
            and kind != "steady"
            and spec.tree["inputs"][name][kind].get("period") is not None
        ):
            spec = override(spec, {f"inputs.{name}.{kind}.count": 1})
        times = np.append(times, self.model.time.end * np.array([0.9, 1]))
        forced, of_forced = self._edges(spec, times)
        free, of_free = self._edges(override(spec, {f"inputs.{name}.profile": 0}), times)
        warnings = one_for_each_code([("with the input", of_forced), ("without it", of_free)], "runs")
        *shifts, earlier, shift = forced - free
        notes = []
        if not np.isfinite(shift):
            which = "with" if np.isfinite(free[-1]) else "without"
            notes.append(f"In the run {which} the input the wave {self._fate}.")
        elif lasting and abs(shift - earlier) > _SETTLED * (abs(shift) + self.wave.axis.spacing):
            notes.append(
                "The simulated shift changed by over 0.1% in the last tenth of the run; raise time.end."
            )
        return Findings([{"simulated_shift": float(shift)}], notes, warnings=warnings), np.array(shifts)

    def diffusion(self, repeats: int, options: Options) -> Findings:
        """The covariance of the distances that the edge travels in a whole run and in its middle part.

        That is D times the middle part's duration. Unlike a variance, it is free of the edge's own jitter.
        `options` keep each run, and move the progress bar.
        """
        times = self.model.time.end * np.array([0, _JITTER_TIME, 1 - _JITTER_TIME, 1])
        distances, found = np.empty((repeats, 2)), []
        for repeat in range(repeats):
            edges, warnings = options.kept(
                f"repeat {repeat}", partial(self._edges, self._spec, times, repeat)
            )
            distances[repeat] = edges[3] - edges[0], edges[2] - edges[1]
            found.append((f"repeat {repeat}", [ResultWarning(*pair) for pair in warnings]))
            if options.report:
                options.report(repeat + 1, repeats)
        notes, diffusion, error = [], math.nan, math.nan
        if lost := int(np.sum(~np.isfinite(distances).all(axis=1))):
            notes.append(f"In {lost} of {repeats} runs the wave {self._fate}.")
        else:
            products = (distances - distances.mean(axis=0)).prod(axis=1) * repeats / (repeats - 1)
            products /= times[2] - times[1]
            diffusion, error = float(products.mean()), float(products.std(ddof=1) / math.sqrt(repeats))
        row = {"simulated_diffusion": diffusion, "diffusion_error": error}
        return Findings([row], notes, warnings=one_for_each_code(found, "runs"))

    @property
    def _fate(self) -> str:
        return "died" if self.wave.period else "died, or left the domain"

    def _edges(
        self, spec: Spec, times: np.ndarray, repeat: int | None = None
    ) -> tuple[np.ndarray, tuple[ResultWarning, ...]]:
        """Where the edge is at these times of one run, and that run's warnings."""
        units, axes = self.model.units, self.model.variables
        x = build(spec).grid.axes[0].coordinates / units.length

        def past(t: float) -> dict[str, np.ndarray]:
            y = x - self.free(t / units.time)
            state = {name: units.written_value(name, self.wave.profile(name)(y)) for name in axes}
            return {name: values if axes[name] else values.mean() for name, values in state.items()}

        outcome = simulate(spec, repeat=repeat, past=past)
        if outcome.failure:
            raise ComputationError(outcome.failure)
        edges = np.interp(times * units.time, outcome.steps["t"], outcome.steps[_EDGE])
        return edges / units.length, outcome.warnings

    @cached_property
    def _spec(self) -> Spec:
        """The spec without the other inputs, with a track of the edge, and a domain that holds the wave."""
        model = self.model
        spec = replace(model.spec, units=AS_WRITTEN)
        settings: dict[str, Any] = {f"track.{_EDGE}": f"front({self._level()})"}
        settings |= {
            key: None for key in ("start", "initial", "measure", "sweep", "save") if key in spec.tree
        }
        if spec.time.stop_when:
            settings["time.stop_when"] = None
        for name in self.silenced:
            settings[f"inputs.{name}.profile"] = 0
            if (kind := model.inputs[name].kind) != "steady":
                settings[f"inputs.{name}.{kind}"] = None
        if not self.wave.period:
            settings |= self._line_about_wave()
        return override(spec, settings)

    def _level(self) -> str:
        """An expression that falls through 0 at the edge, or where a wave without one is half way down."""
        if (level := self.wave.edge_level()) is not None:
            return show(without_inputs(level, changing_inputs(self.model)), 100_000)
        name = next(name for name, axes in self.model.variables.items() if axes)
        values = self.model.units.written_value(name, self.wave.rough_profile(name))
        middle = float(values.min() + values.max()) / 2
        return f"{middle!r} - {name}" if values[-1] > middle > values[0] else f"{name} - ({middle!r})"

    def _line_about_wave(self) -> dict[str, Any]:
        """Settings for an axis of the spec's spacing: about the wave's start if it follows, else its path."""
        model, wave, axis = self.model, self.wave, self.wave.axis
        left, right = wave.edges.min(initial=0), wave.edges.max(initial=0)
        if axis.follow:
            start = float(self.free(0.0)[0])
            lo, hi = start + min(-axis.length / 2, left), start + max(axis.length / 2, right)
        else:
            path, margin = self.free(np.array([0, model.time.end])), _MARGIN * wave.kernel_length
            lo = path.min() + min(axis.lo, left - margin) + self.reach.min()
            hi = path.max() + right + 2 * margin + self.reach.max()
        first = math.floor((lo - axis.lo) / axis.spacing + _ON_GRID)
        last = math.ceil((hi - axis.lo) / axis.spacing - _ON_GRID)
        return {
            f"domain.{axis.name}.range": [
                (axis.lo + n * axis.spacing) * model.units.length for n in (first, last)
            ],
            f"domain.{axis.name}.points": last - first + 1,
        }
