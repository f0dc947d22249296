"""What the analyses cannot do on an axis of nodes, and what they do there only roughly."""

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Model
from nfsim.spec import Spec
from nfsim.spec.sections import NodesSpec
from nfsim.theory.patterns.blocks import balanced_blocks
from nfsim.warning import ResultWarning

#: Through so many like stages in a row, the 1e-8 of a difference moves a multiplier by about 1e-2.
_LONG_CHAIN = 4
#: The stages are counted in a full matrix of the pairs, for up to so many nodes.
_MOST_NODES = 2000


def require_lines(spec: Spec, sought: str) -> None:
    """Refuse nodes and surfaces, for an analysis that needs straight axes. `sought` is what it looks for."""
    for name, axis in spec.domain.items():
        if isinstance(axis, NodesSpec):
            cause = (
                f"{sought} need a domain of lines and rings, but {name} is an axis of nodes. On a network, "
                "`analyze spectrum` gives the stability of a steady state, `analyze bifurcations` its "
                "changes, and `analyze orbits` the oscillations, with those that travel from node to node"
            )
            if spec.lines:
                cause += "; for a speed along a line, measure the `slope` of a position in a run"
            raise SpecError(cause, spec.place(f"domain.{name}"))
        if name in spec.surfaces:
            cause = (
                f"{sought} need a domain of lines and rings, but {name} is a surface. There, `analyze "
                "spectrum` gives the growth of a steady state's modes, `analyze bifurcations` its changes, "
                "and `analyze orbits` the oscillations"
            )
            raise SpecError(cause, spec.place(f"domain.{name}"))


def one_way_warnings(model: Model) -> list[ResultWarning]:
    """For multipliers, which come from differences of runs, and so cannot be found block by block."""
    for name in model.node_axes:
        tables = [
            edges
            for operator in model.operators()
            for edges in operator.edge_tables
            if edges.axes == (name,) and edges.points <= _MOST_NODES
        ]
        if tables and _flows_one_way(np.sum([abs(edges.matrix()).toarray() for edges in tables], axis=0)):
            text = (
                f"Activity flows mainly one way along {name}. If those nodes are alike, the multipliers are "
                "scattered about their true values, by about 0.01 for 6 nodes in a row and by more for "
                "a longer chain, and `stable` may be wrong. Where nothing feeds back, the multipliers are "
                "those of the separate stages: analyse the first two or three."
            )
            return [ResultWarning("one-way-network", text)]
    return []


def _flows_one_way(couplings: np.ndarray) -> bool:
    """Whether there is a long chain of stages with no feedback, or with far less than goes forward."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    blocks, graph = balanced_blocks(couplings), csr_array(couplings.T)
    # Each stage of a chain reaches fewer nodes than the one before it.
    reached = {len(breadth_first_order(graph, one.members[0], return_predecessors=False)) for one in blocks}
    return len(reached) >= _LONG_CHAIN or any((block.scales != 1).any() for block in blocks)
