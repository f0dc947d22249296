"""Pseudo-arclength continuation of any `Problem`: uniform states, steady patterns and waves alike.

problem.py    what a family of solutions must supply
arclength.py  the predictor and corrector, which follow any curve
events.py     folds, branch points and Hopf points within one step
scatter.py    which of those to believe, where derivatives scatter
branch.py     one branch, with its stability and special points
diagram.py    all the branches from some starts, and those that branch off them
locus.py      a special point followed in a second parameter
"""

from nfsim.theory.continuation.arclength import Ending, Span
from nfsim.theory.continuation.branch import Branch
from nfsim.theory.continuation.diagram import Diagram, trace_diagram
from nfsim.theory.continuation.events import Event
from nfsim.theory.continuation.locus import Locus, trace_loci
from nfsim.theory.continuation.problem import (
    Eigenmode,
    EventKind,
    Params,
    Problem,
    Profile,
    Remeshing,
    Spectrum,
    Start,
)

__all__ = [
    "Branch",
    "Diagram",
    "Eigenmode",
    "Ending",
    "Event",
    "EventKind",
    "Locus",
    "Params",
    "Problem",
    "Profile",
    "Remeshing",
    "Span",
    "Spectrum",
    "Start",
    "trace_diagram",
    "trace_loci",
]
