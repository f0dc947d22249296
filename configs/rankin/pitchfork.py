"""The paper's Eqs. 19 and 23 over the plane (nu2, T): the activity at the pitchfork and its coefficient b."""

import sys
from pathlib import Path

import numpy as np
import yaml
from scipy.optimize import brentq
from scipy.special import expit


def pitchfork(mu, T, nu1, nu2, nu3, sv, **others):
    """The activity in per cent and b. Where T <= zeta_0 / mu there is no pitchfork, and both are NaN."""
    zeta0 = nu1 - nu2 - nu3
    zeta1, zeta2 = (nu1 * np.exp(-((n * sv) ** 2) / 2) - nu3 for n in (1, 2))
    if zeta0 / mu >= T:
        return np.nan, np.nan
    # Eq. 19 as one equation for the sigmoid's argument z.
    z = brentq(lambda z: (zeta0 - z * expit(-z) * zeta1) * expit(z) / mu - T, -50, 50)
    s = expit(z)
    s1 = s * (1 - s)
    s2, s3 = s1 * (1 - 2 * s), s1 * (1 - 6 * s1)
    slope = mu / (s1 * zeta1)
    feedback = zeta0 / (1 - zeta0 / zeta1) + zeta2 / (2 * (1 - zeta2 / zeta1))
    return 100 * s, (slope * zeta1) ** 3 * (s3 / 2 + slope * s2**2 / mu * feedback)


if __name__ == "__main__":
    params = yaml.safe_load(Path(__file__).with_name("directions.yaml").read_bytes())["params"]
    rows = [
        (nu2, threshold, *pitchfork(**params | {"nu2": nu2, "T": threshold}))
        for nu2 in range(10, 101)
        for threshold in np.arange(-400, 0) / 8
    ]
    np.savetxt(sys.argv[1], rows, "%.8g", ",", header="nu2,T,activity,b", comments="")
