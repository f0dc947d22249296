"""Circular spots at rest in the plane, for a step firing rate and kernels that depend on distance alone.

The simplest case, u' = -u + conv(w, H(u - θ)), shows the method. A spot of radius R has the profile

    U(r) = ∫ w(|x - y|) dy over the disc |y| < R,    and U(R) = θ.

A ripple cos(mφ) of its edge, the azimuthal *mode* m, grows at the rate λ for which

    G(λ) R I_m(λ) / |U'(R)| = 1,    I_m(λ) = ∮ w(d) exp(-λ delay(d)) cos(ma) da,    d = 2R sin(a / 2).

G(λ) = 1 / (1 + λ) is the transfer function from the rate to u. Adaptation and other linear dynamics change G
alone. With two steps there are two radii, and the condition is a determinant.

    radial.py       kernels and inputs as functions of distance, and integrals over circles and discs
    system.py       `SpotSystem`: the pathways from the rates to the steps' arguments, and the profiles
    read_system.py  that system from a model, or the term that is in the way
    search.py       the radii: `find_spots`
    stability.py    the eigenvalues of each mode: `spot_spectrum`
    fields.py       a spot's variables on the sheet, for a run to start from
    branches.py     the threshold conditions as a problem for continuation

Nothing is discretised on the model's grid. docs/spots.md has the class of models, and what is not sought.
"""
