"""The tolerances that several files share. One that a single file uses is named in that file."""

#: A growth rate below this, per unit of the model's time, is rounding and not instability. Eigenvalues are
#: computed to about this accuracy: it is the tolerance asked of Arnoldi's method.
NEUTRAL = 1e-9

#: Is an eigenvalue real? One that was found as a simple root, or by a matrix routine, is so if its imaginary
#: part is below this share of the problem's scale. That is ten times the last step of Newton's method.
REAL_IF_SIMPLE = 1e-9

#: Rounding splits a double root by about sqrt(machine epsilon) = 1.5e-8 of its size. So roots closer than
#: this share of their scale cannot be told apart, and one this close to the real axis is real.
ROOT_RESOLUTION = 1e-7

#: Is a kernel's transform real? It is so if its imaginary part is below this share of its size, which is
#: what rounding leaves of the odd part of an even kernel after a sum over many nodes.
REAL_TRANSFORM = 1e-11
