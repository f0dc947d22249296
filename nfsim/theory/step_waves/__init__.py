"""Exact waves of models whose firing rate is a step H, on one axis: profiles, stability, response, locking.

The simplest case, u' = -u + conv(w, H(u - θ)), shows the method. A pulse of speed c that is active between
the edges e_2 < e_1 has, by Amari's construction, the profile

    U(x) = ∫ w(z) Y(x - z) dz,    where -c Y' = -Y + [e_2 < x < e_1].

The threshold conditions U(e_1) = U(e_2) = θ give its speed and width. Its eigenvalues are the zeros of the
Evans function

    E(λ) = det(I - M(λ)),    M_ij(λ) = ∫₀^∞ w(e_i - e_j + c T) exp(-(1 + λ) T) dT / |U'(e_j)|.

In general Y is a vector, with Y' = A[h] Y + b[h], where the *firing state* h says which steps are on. Each
step's argument Z is a sum of convolutions of Y, with delays, and takes the place of U - θ.

1. From a model to a linear system that its steps switch
    terms.py                  the right sides as sums of terms, or the reason why they are not
    assembly.py               those terms as the matrices A, b and the readout of Z
    read_system.py            both in turn, with the checks of the class of models
    stimulus_frame.py         the same for a model with a stimulus, in the frame that moves with it
    system.py                 the result, `StepSystem`, and its scales
    connection.py             one kernel with its delay

2. The profile, given a speed and edges
    wave.py                   a `Wave`: its speed and edges
    profile.py                Y and Z
    resting_field.py          Z of a multi-bump at rest, with no quadrature
    stimulus.py               what a stimulus adds to Z
    sampled_fields.py         the model's variables on a set of places

3. The waves: Z = 0 at every edge
    threshold_conditions.py   these conditions as n equations in n unknowns, and their symmetries
    starting_guesses.py       starting guesses, from a scan or scattered
    roots.py                  Newton's method
    self_consistency.py       whether Z has the assumed sign everywhere
    plateaus.py               where a wave can rest with its edges on flat parts of an input
    bump_conditions.py        the conditions for several bumps in a layer
    bump_search.py            the search for those
    search.py                 all of that, for every shape of wave: `find_waves`
    nearest_wave.py           the wave nearest to a given speed

4. Stability and response
    impulse_response.py       m(T), the effect of a kick on Z at the edges after the time T
    evans.py                  its Laplace transform M, and E
    resting_spectrum.py       the same zeros from a matrix, at rest and with no delays
    stability.py              the rightmost zeros of E: `spectrum`
    adjoint.py                the shift of a wave under a unit kick, from which theory/phase/ goes on

5. As a parameter varies
    branches.py               the conditions as a problem for continuation
    bump_branches.py          multi-bumps, whose branches join into snakes
    locking.py                where a locked wave begins to exist, or to be stable

Its tools, which know no model, are in nfsim/numerics/
    matrix_exponential.py     exp(A t) as a sum of scalar exponentials
    piecewise_exponential.py  the form that Y takes
    panel_cutting.py          Gauss panels for integrals of such functions
    adaptive_panels.py        panels on which a user's function is smooth

Nothing is discretised on the model's grid. docs/waves.md has the class of models, and what is not sought.
"""
