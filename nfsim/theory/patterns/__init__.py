"""Steady states on the model's grid, their eigenvalues, and their branches.

linearisation.py  a state as one vector, its rate of change, and the derivative of that
symmetry.py       the symmetries of a state, and the subspaces that they keep
motions.py        moving a pattern by less than a cell, and turning it
family.py         a model over a range of parameters: its symmetries and free translations
starts.py         finding steady states to begin from
eigen.py          the rightmost eigenvalues in a subspace, with collocation.py for delays
blocks.py         the same for a network whose activity flows mainly one way
problem.py        patterns for continuation, with expansion.py for their normal forms
flat.py           uniform states on the grid, and the patterns that branch off them
refinement.py     the same states on a grid of half the spacing
"""
