"""Steady patterns on the grid that the engine simulates: their residual, symmetry and eigenvalues."""
