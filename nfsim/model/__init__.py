"""What the equations mean. The engine simulates a `Model`, and the theory solves the same one.

- Reading: `scope.py` turns each expression into the graph of `nodes.py`, and `equations.py` sorts them into
  rates, impulses, noise and tracks. Then `model.py` adds the numbers: `constants.py`, `grid.py`, `inputs.py`.
- Spaces: `space.py` says what an axis is. Lines are in `grid.py`, and spheres and meshes in `surfaces/`.
- Units: `rescaling.py` gives the same equations in others, in which the analyses work.
  `shifting.py` measures a variable from another origin.
- The language: `pointwise.py` has the functions, `operators/` the linear operators, `language.py` the rest.
- Kernels: `kernel.py` in the continuum, `stencil.py` on the grid, and `lags.py` in time.
  `two_point/` has those that are no convolution, which become `edges.py`.
- Inputs over time: `motion.py` reads their speed, and `periodicity.py` their period.
- Values: `interpreter.py` walks the graph, for a `formula.py` of position or to `evaluate.py` fields.
  `missing.py` carries a NaN through the conditions of tracks and measures.
- States: `packing.py` makes one a vector, `history.py` a function of time, and `segment.py` both.
"""

from nfsim.model.evaluate import Evaluator, evaluate, right_side
from nfsim.model.grid import Axis, Grid
from nfsim.model.history import GivenHistory, History, initial_history
from nfsim.model.interpreter import compute
from nfsim.model.kernel import Kernel
from nfsim.model.language import MEASURES
from nfsim.model.model import Model, build
from nfsim.model.nodes import Node, is_steady, make, number, rewrite, substitute, walk
from nfsim.model.packing import Packing, State
from nfsim.model.pointwise import derivative
from nfsim.model.printing import show
from nfsim.model.segment import Flow, Segment
from nfsim.model.space import Nodes, Space
from nfsim.model.stencil import apply_multiplier, multiplier, stencil
from nfsim.model.surfaces.surface import Surface

__all__ = [
    "MEASURES",
    "Axis",
    "Evaluator",
    "Flow",
    "GivenHistory",
    "Grid",
    "History",
    "Kernel",
    "Model",
    "Node",
    "Nodes",
    "Packing",
    "Segment",
    "Space",
    "State",
    "Surface",
    "apply_multiplier",
    "build",
    "compute",
    "derivative",
    "evaluate",
    "initial_history",
    "is_steady",
    "make",
    "multiplier",
    "number",
    "rewrite",
    "right_side",
    "show",
    "stencil",
    "substitute",
    "walk",
]
