"""Time stepping. It is compiled once for all models, which it knows only as programs.

`loop.py` is the time loop, and the place to begin. It works on a `system.py`, and leaves each job to a part:

- a *scheme* takes one step: `runge_kutta.py`, `heun.py`, `dormand_prince.py`, `chebyshev.py`, or
  `radau.py`, which is implicit and has a `jacobian.py` and `banded.py` for its linear systems;
- `step_control.py` chooses the step's length, and `adaptive.py` accepts it or not. Where the model is
  stiff, `scheme_choice.py` changes the scheme, `stiffness.py` sets up the implicit one, and
  `growing_modes.py` keeps its steps from damping an instability;
- `history.py` records each step for the delays, after `past.py` has recorded what came before the start,
  and `variable_history.py` does it more cheaply where only variables are delayed;
- `varying_delays.py` ends steps at the `breaking_points.py` of delays that vary, and where it may not,
  `passed_jumps.py` measures the cost;
- `noise_supply.py` holds the random numbers;
- `impulses.py` applies the jumps, and `saving.py` gathers the output.
"""
