"""Kernels that are no convolution: their weight and delay depend on both ends of a connection.

- `kernel.py`: the kernel's formulas, and the names of the two ends.
- `pairs.py`: which points are joined, and the `Edges` between them.
"""
