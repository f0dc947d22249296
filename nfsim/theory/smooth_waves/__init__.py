"""Travelling waves of models with smooth rates, on a ring or the endless line.

In the frame ξ = x - c t a wave is a steady state: c U' + F(U) = 0. It is solved on a mesh of its own, so what
is found belongs to the continuum, and not to the model's grid.

system.py       the class of models, and the refusal of any other
layers.py       the firing rates in the equations, and where each is steepest
mesh.py         elements with a polynomial on each, and the derivative
operators.py    convolutions, delays and the other linear operators, as matrices on a mesh
comoving.py     the equations on a mesh: their residual, their Jacobian, and T(s) for perturbations
wave.py         a wave, its columns and its profile
refinement.py   fits the mesh to a wave
solving.py      Newton's method, with refinement
starts.py       first guesses: from samples, from uniform states, and from the limit of a step rate
partners.py     the wave on the other side of a fold
search.py       all of those, merged: `find_waves`
missing.py      whether they account for what a run shows
essential.py    the edge of the essential spectrum
stability.py    the eigenvalues to the right of it, with determinant.py for models with delays
adjoint.py      the shift of a wave under a unit kick, from which theory/phase/ goes on

Under a stimulus that moves steadily:

stimulus_frame.py   the equations in its frame, and Newton's method there
locked_starts.py    the locked waves at one value of the parameters
locking.py          the values at which they begin to exist, or to be stable
branches.py     a wave as a problem for continuation, with branch_spectrum.py for its eigenvalues there
cohesion.py     whether a widening pulse still holds together
"""
