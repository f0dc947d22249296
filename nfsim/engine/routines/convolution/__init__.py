"""Convolutions. `choice.py` picks a method from the kernel's numbers, and `lowering.py` puts it to work.

A *spectral* method multiplies coefficients in a `basis.py`: of a few Fourier `modes.py`, of the whole
`fourier.py` transform, or of the `points.py` themselves. A *direct* one goes from field to field: by a
`recursive.py` filter or by `matrices.py`. Delays that are spread over a range need a `lag_table.py`,
whose multipliers come from `lag_weights.py`, and whose history comes from `lag_past.py`.
"""
