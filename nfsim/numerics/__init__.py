"""Numerical methods that know no model: quadrature, interpolation, zeros, Newton and Krylov solvers."""
