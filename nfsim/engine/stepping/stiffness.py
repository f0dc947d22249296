"""Chooses the scheme of a stiff stretch. Adaptive steps ask for this between two steps, now and then.

The implicit scheme is set up, and compiled, only for a run in which it may pay. Costs are counted in
evaluations of the right side, and never timed, so that a run takes the same steps on any machine.
"""

import math
from functools import cached_property

import numpy as np

from nfsim.engine.runtime.programs import Instruction, link
from nfsim.engine.stepping.adaptive import AdaptiveSteps
from nfsim.engine.stepping.growing_modes import step_that_follows_growth
from nfsim.engine.stepping.history import Histories
from nfsim.engine.stepping.jacobian import BandBlock, Jacobian, blocks_of, new_jacobian
from nfsim.engine.stepping.scheme_choice import STALE
from nfsim.model import Model

#: An evaluation takes about as long as so many complex products, and so many more for each unknown.
_PRODUCTS_A_CALL, _PRODUCTS_AN_UNKNOWN = 30, 3
#: Of a usual step, with the two that measure their convergence.
_ITERATIONS = 5
#: The most numbers in the band of the Jacobian. The two factors take six times its memory.
_MOST_ENTRIES = 20_000_000
#: A trial of the implicit scheme that ends within so many steps has failed, and the next waits twice as long.
_SHORT_TRIAL, _FIRST_WAIT = 40, 20.0
#: The implicit scheme's Jacobian is searched for growing modes after this many steps.
_STEPS_BETWEEN_LOOKS = 10


class Stiffness:
    def __init__(self, model: Model, steps: AdaptiveSteps, histories: Histories) -> None:
        self.steps, self._model, self._histories = steps, model, histories
        self._jacobian: Jacobian | None = None

    @cached_property
    def _blocks(self) -> list[BandBlock] | None:
        blocks, n = blocks_of(self._model), self.steps.system.size
        if blocks is None or n * (2 * max(block.half_width for block in blocks) + 1) > _MOST_ENTRIES:
            return None
        return blocks

    def look(self) -> None:
        """Answers the steps, which have asked."""
        steps, trial, now = self.steps, self.steps.trial, self.steps.system.clock.steps_taken
        if trial.is_over:
            steps.system.clock.needs_rounding = bool(steps.norm.rounding.any())
            is_short = now - trial.began < _SHORT_TRIAL
            trial.wait = max(2 * trial.wait, _FIRST_WAIT) if is_short else 0.0
            trial.is_over, trial.next_look = False, now + int(trial.wait)
        elif steps.control.implicit:
            assert self._jacobian is not None and self._blocks
            trial.longest_step = step_that_follows_growth(
                self._jacobian, self._blocks, steps.fastest_rate, steps.system.stops.longest_step
            )
            trial.next_look = now + _STEPS_BETWEEN_LOOKS
            steps.control.wanted = min(steps.control.wanted, trial.longest_step)
        elif self._may_pay():
            self.set_up()
            steps.control.implicit, steps.stiff, steps.evidence, steps.rate_age = True, False, 0, STALE
            steps.system.clock.needs_rounding = bool(steps.norm.rounding.any())
            trial.began, trial.next_look, trial.debt, trial.longest_step = now, now + 1, 0.0, math.inf
        else:
            trial.next_look = now + 10 * STALE

    def _may_pay(self) -> bool:
        """Whether it would, if it could take the longest steps. This sets the trial's costs."""
        if not self._blocks:
            return False
        trial, n = self.steps.trial, self.steps.system.size
        b = max(block.half_width for block in self._blocks)
        evaluation = _PRODUCTS_A_CALL + _PRODUCTS_AN_UNKNOWN * n
        factoring, solving = n * b * min(2 * b, n / 3) + 3 * n * b, n * min(3 * b + 1, n) + 6 * n
        trial.step_cost = 3 + sum(block.evaluations for block in self._blocks) + 2 * factoring / evaluation
        trial.iteration_cost = 3 + 2 * solving / evaluation
        return trial.step_cost + _ITERATIONS * trial.iteration_cost < trial.explicit_cost

    def set_up(self) -> None:
        """Gives the steps an implicit scheme that remembers nothing."""
        from nfsim.engine.stepping.radau import new_radau, radau_step

        if self._blocks:
            self._jacobian = new_jacobian(self._blocks)
            scheme = new_radau(self.steps, self._histories, self._jacobian)
            self.steps.implicit_step = link([Instruction(radau_step, scheme)])

    def felt_rounding(self, errors: np.ndarray) -> np.ndarray:
        """Each rate's rounding error, less what a fast decay undoes within an implicit step."""
        if not self.steps.control.implicit or self._jacobian is None:
            return errors
        b, starts = self._jacobian.half_width, self.steps.norm.starts
        decay = np.empty(self.steps.system.size)
        decay[self._jacobian.order] = np.abs(self._jacobian.entries[b :: 2 * b + 1])
        length = self.steps.trial.rounded_step = self.steps.system.clock.usual_step
        return errors / (1 + length * np.minimum.reduceat(decay, starts[:-1]))
