"""Applies `Edges`: a weight, and perhaps a delay, for each pair of points that are joined.

`lowering.py` picks the routine. `product.py` sums edges that have no delay, or share one. Edges with many
delays read a history buffer: one by one in `reads.py`, which serves any step, or several times faster through
`table.py`, with its `rows.py` and `taps.py`, while the steps are equal.
`low_rank.py` is for a matrix that is a product of two thin ones.
`layout.py` says where a field's points lie in memory.
"""
