"""What continuation needs to know about a family of solutions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from nfsim.errors import ComputationError
from nfsim.numerics.krylov import LinearMap
from nfsim.numerics.tolerances import NEUTRAL
from nfsim.warning import ResultWarning

#: The values of the one or two parameters that vary.
Params = Mapping[str, float]
#: Eigenvalues by sector (a wavevector, a parity, or any one label), by falling real part. A sector lists
#: both members of a conjugate pair, every unstable eigenvalue, and no zero that a symmetry forces.
Spectrum = Mapping[Hashable, np.ndarray]
#: The positions along each axis, and each variable's values there.
Profile = tuple[Mapping[str, np.ndarray], Mapping[str, np.ndarray]]
#: The kinds of special point. At a `corner`, an eigenvalue jumps over the axis at a kink of the model.
EventKind = Literal["fold", "branch", "hopf", "doubling", "torus", "corner"]

#: Up to this many unknowns a determinant is a fair test function. With more it over- or underflows.
_MOST_FOR_DETERMINANT = 16
_ROUGH = 1e-4


@dataclass(frozen=True, eq=False)
class Eigenmode:
    """One eigenvalue, with Im >= 0, and whatever its problem needs to find it again nearby."""

    sector: Hashable
    value: complex
    vector: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Start:
    """A solution to set out from. At a branch point, `direction` is the way that x leaves it."""

    problem: "Problem"
    x: np.ndarray
    direction: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Remeshing:
    """The same equations on another mesh, whose unknowns may differ in number."""

    problem: "Problem"
    #: The new unknowns, from the old ones at these parameters.
    transfer: Callable[[np.ndarray, Params], np.ndarray]
    #: The solution moves by less than this, in the problem's `scale`, or the old mesh is kept.
    radius: float = 0.02


class Tolerances(NamedTuple):
    """The limits of a problem whose derivatives are themselves differences. With all 0, rounding alone is."""

    #: Newton's method need not go below this error, in the problem's `scale`.
    accuracy: float = 0.0
    #: No difference may have a shorter step.
    step: float = 0.0
    #: The error of a derivative or an eigenvalue, as a share of 1.
    scatter: float = 0.0

    @property
    def is_rough(self) -> bool:
        """Whether the scatter is that of a grid's imprint, far above that of differences."""
        return self.scatter > _ROUGH

    @property
    def eigenvalue_error(self) -> float:
        """Without a grid's imprint, eigenvalues come from central differences, and scatter less."""
        return self.scatter if self.is_rough else self.scatter / 10


class OtherKind(ComputationError):
    """What leaves a branch point is no solution of this problem, as a moving pattern is no steady one."""


class Problem(ABC):
    """n equations F(x, params) = 0 in n unknowns. Only `residual` and `spectrum` must be supplied.

    Any method may raise `NfsimError` where it cannot be evaluated. The step is then shortened, and if that
    does not help the message becomes the reason why the branch ends.
    """

    #: What the notes call these solutions.
    noun = "solutions"
    #: A large change in each unknown: arclength is measured in x / scale.
    scale: np.ndarray | float = 1.0
    tolerances = Tolerances()

    def noun_for(self, solutions: list[np.ndarray]) -> str:
        """What the notes call a branch of these solutions."""
        return self.noun

    @abstractmethod
    def residual(self, x: np.ndarray, params: Params) -> np.ndarray:
        """F(x, params), shaped like x."""

    @abstractmethod
    def spectrum(self, x: np.ndarray, params: Params, sector: Hashable = None) -> Spectrum | None:
        """The eigenvalues, or None where they cannot be determined. Given a sector, that one will do."""

    def jacobian(self, x: np.ndarray, params: Params) -> LinearMap:
        """dF/dx as a matrix, or as a function that applies it. By default from central differences."""
        steps = 1e-5 * np.broadcast_to(self.scale, x.shape)
        differences = [self.residual(x + e, params) - self.residual(x - e, params) for e in np.diag(steps)]
        return np.column_stack(differences) / (2 * steps)

    def fault(self, x: np.ndarray, params: Params) -> str | None:
        """Why this root of F is not a solution of the model, if it is not. The branch ends there."""
        return None

    def why_rough(self, x: np.ndarray, params: Params) -> str | None:
        """What keeps the equations from being smooth here, if that is known. Asked when steps are short."""
        return None

    def remeshed(self, x: np.ndarray, params: Params) -> Remeshing | None:
        """A mesh that suits this solution better, if the present one will soon not do.

        It is asked for after each step. `signature` must then not depend on the mesh.
        """
        return None

    def vanishing(self, x: np.ndarray, params: Params) -> Mapping[str, np.ndarray]:
        """What sets this solution apart from simpler ones, in which its branch may end.

        Each vector passes through 0 there, as an amplitude does, and is as long on any mesh. Its key
        completes the sentence "Branch 3 ...".
        """
        return {}

    def signature(self, x: np.ndarray) -> np.ndarray:
        """A few numbers of order 1 that are equal for solutions that count as one, such as mirror images."""
        return x / self.scale

    def signature_at(self, x: np.ndarray, params: Params) -> np.ndarray:
        """Override this in place of `signature` where x alone does not give it."""
        return self.signature(x)

    def crossing_kind(self, value: complex) -> EventKind:
        """The kind of special point at which an eigenvalue has this imaginary value."""
        return "hopf" if value.imag else "branch"

    def columns(self, x: np.ndarray, params: Params) -> dict[str, Any]:
        """What a table says of this solution."""
        return {}

    def profile(self, x: np.ndarray, params: Params) -> Profile | None:
        """The state for a run to start from."""
        return None

    def sector_columns(self, sector: Hashable) -> dict[str, Any]:
        """What a table says of the sector of a solution's leading or critical eigenvalue, if it has one."""
        return {}

    def doubts(self, x: np.ndarray, params: Params) -> list[ResultWarning]:
        """Why the numbers of a special point at this solution may not be those of the model as it is run."""
        return []

    def breaks_symmetry(self, mode: Eigenmode) -> bool:
        """Whether this mode is known to lack a symmetry of the solutions. If so, it is not a fold's."""
        return False

    def track(self, x: np.ndarray, params: Params, mode: Eigenmode) -> Eigenmode:
        """The eigenvalue that `mode`, of a nearby solution, has become."""
        values = (self.spectrum(x, params, mode.sector) or {}).get(mode.sector, np.empty(0))
        if not len(values):
            raise ComputationError("the critical eigenvalue was lost")
        nearest = values[np.argmin(abs(values - mode.value))]
        return Eigenmode(mode.sector, complex(nearest.real, abs(nearest.imag)))

    def test_function(
        self, x: np.ndarray, params: Params, kind: EventKind, mode: Eigenmode
    ) -> tuple[float, Eigenmode]:
        """The test function, which is smooth and vanishes at special points of this kind; and the mode at x.

        `mode` is the critical eigenvalue of a special point nearby. By default the test function is its real
        part, or at a fold of a small system det(dF/dx).
        """
        if kind == "fold":
            matrix = self.jacobian(x, params)
            if isinstance(matrix, np.ndarray) and len(x) <= _MOST_FOR_DETERMINANT:
                return float(np.linalg.det(matrix * self.scale)), mode
        mode = self.track(x, params, mode)
        return mode.value.real, mode

    def classify(
        self, x: np.ndarray, params: Params, kind: EventKind, modes: list[Eigenmode]
    ) -> dict[str, Any]:
        """More columns for a special point at which `modes` are critical, such as `criticality`."""
        return {}

    def sequels(self, x: np.ndarray, params: Params) -> list[Start]:
        """Solutions of other problems that go on where a branch ends at x, as one with another bump may.

        They are roughly solutions. One with a `direction` is corrected normal to that, the parameter free.
        """
        return []

    def switch(self, x: np.ndarray, params: Params, modes: list[Eigenmode]) -> list[Start]:
        """The ways out of a branch point. By default both ways along the null vector of dF/dx."""
        matrix = self.jacobian(x, params)
        if not isinstance(matrix, np.ndarray):
            return []
        _, sizes, rows = np.linalg.svd(matrix * self.scale)
        if len(x) > 1 and sizes[-1] > 1e-4 * max(sizes[0], 1e-2):
            return []  # dF/dx is regular: the critical mode lies outside this problem's unknowns.
        return [Start(self, x, sign * rows[-1] * self.scale) for sign in (1, -1)]


def unstable_count(values: np.ndarray) -> int:
    return int(np.count_nonzero(values.real > NEUTRAL))
