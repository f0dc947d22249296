"""A model's programs, joined to the time loop. A `Simulation` and a `CompiledFlow` each drive one."""

import math
from collections.abc import Sequence

import numpy as np

from nfsim.engine.failure import BLOWN_UP, undefined_term
from nfsim.engine.noise import BridgedNoise, Noise
from nfsim.engine.plan.edge_delays import first_tabled_steps
from nfsim.engine.plan.ordering import plan
from nfsim.engine.plan.schedule import Schedule
from nfsim.engine.routines.assembly import Assembly
from nfsim.engine.routines.history_buffer import resize
from nfsim.engine.routines.lowerings import lower
from nfsim.engine.runtime.programs import link
from nfsim.engine.runtime.records import Record, floats, pointers, saved_records
from nfsim.engine.stepping.adaptive import ADAPTIVE, AdaptiveSteps
from nfsim.engine.stepping.crossings import after_the_error_test, new_crossings
from nfsim.engine.stepping.heun import heun
from nfsim.engine.stepping.history import Histories
from nfsim.engine.stepping.impulses import new_impulses
from nfsim.engine.stepping.loop import DelayChecks, LoopStatus, TimeLoop, Watch, advance
from nfsim.engine.stepping.monitor import examination, new_monitor
from nfsim.engine.stepping.noise_supply import NoiseSupply, supply_from
from nfsim.engine.stepping.past import fill_past
from nfsim.engine.stepping.rounding import update_rounding
from nfsim.engine.stepping.runge_kutta import RUNGE_KUTTA
from nfsim.engine.stepping.saving import Saving, new_output
from nfsim.engine.stepping.step_control import StepControl
from nfsim.engine.stepping.stiffness import Stiffness
from nfsim.engine.stepping.system import Scheme, SchemeDefinition, System, new_system
from nfsim.engine.stepping.variable_history import dense_output_copies
from nfsim.engine.stepping.varying_delays import begin_watch, delay_failure, watch_delays
from nfsim.model import History, Model, State

#: The first adaptive step, as a share of the longest.
_FIRST_STEP = 1e-2
_NO_LIMIT = 1 << 62
#: Steps that stall within so many of the schedule's gaps may have done so only because the run is long.
_QUICK_START = 1e3


class Integrator:
    """Call `begin`, and then `advance` until it is `done`, emptying the outputs of `loop.saving` between.

    Frames hold the variables and tracks named in `saved`, and the offset of each followed window. `noise`
    replaces what `seed` would draw. If `monitored`, fixed steps leave evidence in `loop.monitor`.
    """

    def __init__(
        self,
        model: Model,
        schedule: Schedule,
        saved: Sequence[str] = (),
        seed: Sequence[int] = (0,),
        noise: BridgedNoise | None = None,
        monitored: bool = False,
    ) -> None:
        self._supply = NoiseSupply()
        self._noise: Noise | BridgedNoise | None = noise
        if noise is None and model.noise_terms and schedule.counts is not None:
            self._noise = Noise(model, seed, int(schedule.counts.sum()))
        self._definition = self._choose_scheme(schedule)
        self.schedule = schedule
        tasks = plan(model.structure, model.grid.names, schedule.adaptive)
        self.assembly = assembly = Assembly(model, tasks, schedule, self._definition.history_degree, lower)
        tracks = {name: assembly.memory(slot) for name, slot in assembly.plan.tracks.items()}
        terms = tracks | {name: assembly.memory(slot) for name, slot in assembly.plan.saved_terms.items()}
        #: The memory that each frame copies.
        self.saved = {
            name: terms[name] if name not in assembly.spans else assembly.y[assembly.spans[name]]
            for name in saved
        }
        if saved:
            self.saved |= {f"{axis.name}_shift": assembly.shifts[axis.name] for axis in model.grid.followed}

        system = new_system(assembly)
        control = StepControl(adaptive=schedule.adaptive, tolerance=model.time.tolerance)
        followed = [tracks[axis.follow] for axis in model.grid.lines() if axis.follow]
        monitor = new_monitor(model, system, monitored and not schedule.adaptive, self._noise is not None)
        self._crossings = new_crossings(system, control, assembly)
        self.loop = TimeLoop(
            system=system,
            scheme=self._build_scheme(system, control),
            control=control,
            histories=Histories(
                clock=assembly.clock,
                degree=self._definition.history_degree,
            ),
            impulses=new_impulses(assembly, schedule),
            saving=self._saving(list(tracks.values())),
            delay_checks=DelayChecks(at_stop=link([]), before_step=link([]), after_step=link([])),
            monitor=monitor,
            examine=examination(monitor),
            watch=Watch(
                stop_when=assembly.memory(assembly.plan.stop_when) if assembly.plan.stop_when else floats(1),
                followed=pointers(followed),
                bounds=floats(2 * len(followed)),
                count=len(followed),
            ),
        )
        self._records: dict[str, Record] | None = None
        self._connect_programs()
        self._connect_stops()
        advance.compile()

    def _choose_scheme(self, schedule: Schedule) -> SchemeDefinition:
        if schedule.adaptive:
            return ADAPTIVE
        return heun(self._supply) if self._noise else RUNGE_KUTTA

    def _build_scheme(self, system: System, control: StepControl) -> Scheme:
        self._known_stiffness: Stiffness | None = None
        scheme = self._definition.build(system, control, self.assembly)
        if self._crossings.count:
            scheme.assess = after_the_error_test(scheme.assess, self._crossings)
        return scheme

    def _saving(self, tracks: list[np.ndarray]) -> Saving:
        schedule = self.schedule
        save_every = self.model.time.save_every if self.saved else math.inf
        frames_a_step = math.ceil(schedule.dt * 1.001 / save_every) + 4
        frames = (schedule.end - schedule.start) / save_every + 2 + frames_a_step
        return Saving(
            frames=new_output(list(self.saved.values()), frames_a_step, frames),
            save_every=save_every,
            steps=new_output(tracks, 1, self._expected_rows()),
            states=new_output([self.assembly.y], 1, 1),
            samples=new_output([], 1, 1),
        )

    def _expected_rows(self) -> int:
        """One for each step and two for each stop. Adaptive steps are a guess."""
        counts = self.schedule.counts
        return 2 * len(self.schedule.stops) + (2000 if counts is None else int(counts.sum()))

    def keep_states(self, a_stretch: int = 1, a_step: int = 1) -> None:
        """Makes room for the loop's output of states. The arguments are those of `Saving`."""
        saving = self.loop.saving
        saving.states = new_output([self.assembly.y], a_stretch, a_stretch * self._expected_rows())
        saving.states_a_stretch, saving.states_a_step = a_stretch, a_step

    def _connect_programs(self) -> None:
        assembly, loop = self.assembly, self.loop
        delays = [delay for line in assembly.delay_lines.values() for delay in line.delays]
        loop.system.rates, loop.saving.tracking = assembly.rates, assembly.tracking
        loop.system.rates_of_state = assembly.rates_of_state
        loop.histories.dense_output_copies = dense_output_copies(loop.system, assembly)
        self._crossings.program = assembly.switching
        loop.histories.updates = assembly.history_updates
        loop.histories.has_buffers, loop.histories.shortest_delay = (
            bool(assembly.history_buffers()),
            min(delays, default=math.inf),
        )
        #: None unless a delay varies.
        self.delay_watch = watch_delays(loop, assembly) if assembly.varying_reads() else None

    def _connect_stops(self) -> None:
        schedule, stops = self.schedule, self.loop.system.stops
        stops.times, stops.counts, stops.last = schedule.stops, schedule.counts, len(schedule.stops) - 1
        stops.longest_step, stops.gap = schedule.dt, schedule.gap
        histories, edges = self.loop.histories, schedule.edge_delays
        histories.shortest_edge, histories.has_tables = edges.shortest, bool(schedule.edge_step)
        if schedule.edge_step and schedule.counts is not None:
            histories.first_tabled = first_tabled_steps(
                edges, schedule.stops, schedule.counts, schedule.edge_step
            )

    def reschedule(self, model: Model, schedule: Schedule) -> None:
        """Takes another span of time, and perhaps other numbers in the same equations. `begin` comes next."""
        assembly, loop = self.assembly, self.loop
        other_lags = bool(schedule.spread) and not math.isclose(schedule.dt, assembly.dt, rel_tol=1e-12)
        other_lags |= schedule.edge_step != assembly.edge_step
        laid_out = assembly.steps
        other_lags |= (schedule.horizon, schedule.constant_past) != (laid_out.horizon, laid_out.constant_past)
        if model is not assembly.model or schedule.delays != assembly.delays or other_lags:
            had_delays = bool(assembly.delay_lines)
            assembly.set_numbers(model, schedule)
            loop.control.tolerance = model.time.tolerance
            if self._noise or had_delays != bool(assembly.delay_lines):
                loop.scheme = self._build_scheme(loop.system, loop.control)
            self._connect_programs()
            self._records = None
        elif schedule is self.schedule:
            return
        self.schedule = schedule
        self._connect_stops()
        if assembly.impulses:
            loop.impulses, self._records = new_impulses(assembly, schedule), None

    def reseed(self, seed: Sequence[int]) -> None:
        """Takes other random numbers, before any are drawn."""
        if isinstance(self._noise, Noise):
            self._noise.seed = list(seed)

    def records(self) -> dict[str, Record]:
        """Every record of the loop and its programs that has `Saved` fields, by a name for checkpoints."""
        if self._records is None:
            self._records = saved_records(self.loop)
        return self._records

    def reset(self) -> None:
        """Forgets all that an integration has left."""
        for record in self.records().values():
            record.reset()
        self.assembly.clock.history_error = 0.0

    def begin(self, past: History) -> None:
        """From this history, whose state at the schedule's start is the initial one."""
        schedule, system, control = self.schedule, self.loop.system, self.loop.control
        state = self.model.packing.pack(past(schedule.start))
        if self.delay_watch:
            begin_watch(self.delay_watch, self.assembly, schedule, past)
        fill_past(self.assembly, schedule, past)
        system.t, system.y0[:], control.wanted = schedule.start, state, schedule.dt * _FIRST_STEP
        system.clock.usual_step = control.wanted

    def advance(self, turns: int) -> None:
        """Runs the loop for at most that many turns. It may return sooner, and still not be done."""
        loop, clock = self.loop, self.assembly.clock
        loop.turns, loop.step_limit = turns, _NO_LIMIT
        if self._noise:
            loop.step_limit = supply_from(self._supply, self._noise, clock.steps_taken)
        if clock.needs_rounding:
            update_rounding(self.assembly, loop.system, self._stiffness())
        if clock.history_full:
            clock.history_full = False
            for buffer in self.assembly.history_buffers():
                resize(buffer, buffer.capacity * 3 // 2)
        self.assembly.pool.call(advance, loop)
        if clock.needs_scheme:
            clock.needs_scheme = False
            self._stiffness().look()
            self._records = None

    def _stiffness(self) -> Stiffness:
        if self._known_stiffness is None:
            self._known_stiffness = Stiffness(self.model, self._adaptive_steps(), self.loop.histories)
        return self._known_stiffness

    def _adaptive_steps(self) -> AdaptiveSteps:
        (steps,) = self.loop.scheme.attempt.targets
        assert isinstance(steps, AdaptiveSteps)
        return steps

    def set_up_implicit_scheme(self) -> None:
        """For a checkpoint that holds it. Otherwise that waits until it is needed."""
        self._stiffness().set_up()
        self._records = None

    @property
    def model(self) -> Model:
        return self.assembly.model

    @property
    def status(self) -> LoopStatus:
        return LoopStatus(self.loop.status)

    @property
    def done(self) -> bool:
        return self.status not in (LoopStatus.PAUSED, LoopStatus.OFF_CENTRE)

    def underflowed(self) -> list[str]:
        """The variables that adaptive steps have followed down to where floats lose their digits."""
        if not self.schedule.adaptive:
            return []
        return [
            name
            for name, fell in zip(self.model.variables, self._adaptive_steps().norm.underflowed, strict=True)
            if fell
        ]

    def rests(self) -> State:
        """Each variable that adaptive steps have followed to within rounding of rest, and its value there."""
        if not self.schedule.adaptive:
            return {}
        norm = self._adaptive_steps().norm
        resting = self.model.packing.unpack(norm.resting)
        return {
            name: resting[name] for name, did in zip(self.model.variables, norm.rested, strict=True) if did
        }

    def failure(self) -> str | None:
        """Why the integration broke off, if it did, with the time and the variable most to blame."""
        if self.delay_watch and self.status is LoopStatus.BAD_DELAY:
            return delay_failure(self.delay_watch, self.assembly)
        if self.status not in (LoopStatus.BLEW_UP, LoopStatus.STALLED):
            return None
        system, spans = self.loop.system, self.assembly.spans

        def blame(name: str) -> tuple[bool, bool, bool, float]:
            y0, f0, y = (np.abs(values[spans[name]]).max() for values in (system.y0, system.f0, system.y))
            return not np.isfinite(y0), not np.isfinite(f0), not np.isfinite(y), f0

        name = max(spans, key=blame)
        term = undefined_term(self.assembly, system, self.status is LoopStatus.STALLED)
        cause = f": {term}" if term else ""
        if not np.isfinite(system.f0).all() and np.abs(system.y0).max() < BLOWN_UP:
            return f"at t = {system.t:.6g} the rate of {name} is not a finite number{cause}"
        if term:
            cause = f"; in the next step, {term}"
        if self.status is LoopStatus.STALLED:
            size = np.abs(system.y0[spans[name]]).max()
            if not term and system.t < _QUICK_START * self.schedule.gap:
                cause = "; a run this long cannot resolve so short a time, so try an earlier `time.end`"
            return (
                f"{name} blew up, or outran every step, at t = {system.t:.6g}, where it is {size:.3g}{cause}"
            )
        return f"{name} blew up at t = {system.t:.6g}{cause}; if it should not, try a smaller `dt`"
