"""What the equations mean: grid, variables, kernels and inputs, and a NumPy evaluator of them."""

from nfsim.model.evaluate import Evaluator, History, State, evaluate, right_side
from nfsim.model.grid import Axis, Grid
from nfsim.model.history import initial_history
from nfsim.model.interpreter import compute
from nfsim.model.kernel import Kernel
from nfsim.model.language import MEASURES
from nfsim.model.model import Model, build
from nfsim.model.nodes import Node, is_steady, make, number, rewrite, substitute, walk
from nfsim.model.pointwise import derivative
from nfsim.model.printing import show
from nfsim.model.stencil import apply_multiplier, multiplier, stencil

__all__ = [
    "MEASURES",
    "Axis",
    "Evaluator",
    "Grid",
    "History",
    "Kernel",
    "Model",
    "Node",
    "State",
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
