"""The power spectrum of small fluctuations about a stable steady state.

Noise ξ exp(s t) drives the change q exp(s t) of the state, where T(s) q = B ξ and T(s) = s - A(s). A track
changes by c(s) q. With C the noise's covariance in space, the track's one-sided density is

    S(f) = 2 g C g*,    g = c T⁻¹ B at s = 2 pi i f.

One solve with the transpose of T gives g, however many points the noise has.

chain_rule.py     A, B and c, applied forwards and backwards, with the parts of transposes.py
resolvent.py      T⁻¹: one plane wave at a time for a uniform state, and else on the grid
covariance.py     C
fluctuations.py   S(f)
wavenumbers.py    the same for each plane wave of a field, and its integral over f
linearity.py      whether the fluctuations are small enough for all this
"""
