"""Kernels that are no convolution: their weight and delay depend on both ends of a connection.

- `kernel.py`: the kernel's formulas, and their values at pairs of points.
- `simplify.py`: the formulas with their numbers put in, and x_to - x_from recognised as the offset.
- `factors.py`: the convolutions that a kernel holds, if it is a sum of such between factors.
- `table.py`: any kernel as `Edges`. `reach.py` says how far its weight extends, `pairs.py` lists the pairs
  within that, and `cells.py` integrates over their cells. `own_cell.py` does so for a singular weight on a
  surface.
- `maps.py`: what either form does to a field, and which of the two a kernel gets.
- `sampling_error.py`: how far the grid's sum is from the integral, for the warnings.
"""
