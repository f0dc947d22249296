"""The phase reduction of a travelling wave: one equation for its position under a weak input.

Let u' = F(u) + g(x, t, u) have the wave U(x - c t) when g = 0. To first order in g the wave keeps its shape,
and its position p obeys

    p' = c + R(p, t),    R(p, t) = ∫ adjoint(y) · g(y + p, t, U(y)) dy.

The theories of step and of smooth rates each supply c, U and the adjoint. All else is here, once.

1. The wave
    curves.py        functions of y, and linear functionals on them
    wave.py          `PhaseWave`: what a theory of waves must supply
    operators.py     convolutions and delays on a wave's fields, and their transposes

2. The input
    perturbation.py  g, read from the model's equations, as terms with the functional that weighs each
    features.py      where g is not smooth, or is narrow
    force.py         R(p, t)
    drive.py         an input over time: its force, its impulses, and the times at which it switches

3. What follows
    path.py          the lasting shift, and the solution p(t)
    diffusion.py     the diffusion coefficient under noise
    locking.py       the speeds to which a periodic or steadily moving stimulus can hold the wave
    strength.py      whether the input is weak

docs/phase-reduction.md is the manual.
"""
