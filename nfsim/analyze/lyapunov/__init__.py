"""analyze lyapunov: the mean rates at which neighbouring runs part.

tangents.py    a run with its neighbours, kept orthogonal by QR
averages.py    the mean growth of each, with its error
jumps.py       whether a rate jumps, which decides the kind of steps
exponents.py   the choice of steps, the rows and the warnings
"""

from nfsim.analyze.shared import Analysis, Findings, Scalar, Whole, register


class Lyapunov(Analysis):
    """Compute the largest Lyapunov exponents of the spec's run, with their errors."""

    EXAMPLE = "nfsim analyze lyapunov wagon-wheel --count 3"
    COLUMNS = ("exponent", "error")

    count: Whole[int] = Whole("N", "How many exponents.", default=3, most=200)
    transient: Scalar[float | None] = Scalar(
        "T", "Leave out the run up to this time. Default: a fifth of time.end.", default=None, positive=True
    )

    def find(self) -> Findings:
        from nfsim.analyze.lyapunov.exponents import lyapunov_exponents

        return lyapunov_exponents(self)


lyapunov = register(Lyapunov)
