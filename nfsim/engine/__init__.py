"""A model as compiled code, stepped in time.

There are two ways in. A `Simulation` is one run from t = 0, with frames, tracks and checkpoints. A
`CompiledFlow` maps a state with its history to a later one, again and again. Both drive an `integrator.py`,
which `rewinding.py` lets the repeats of a run share. `checkpoint.py` takes its state, and `lengthening.py`
carries that over to a later end. It is built in four rooms:

- `plan/` decides what is computed in which order, and where the steps land;
- `routines/` has the compiled form of each term, and assembles them into programs;
- `stepping/` has the time loop, the schemes, step control and saving;
- `runtime/` is how Python talks to compiled code.
"""

from nfsim.engine.cost import CostEstimate, estimate_cost
from nfsim.engine.flow import CompiledFlow
from nfsim.engine.simulation import Chunk, Refinement, Simulation

__all__ = ["Chunk", "CompiledFlow", "CostEstimate", "Refinement", "Simulation", "estimate_cost"]
