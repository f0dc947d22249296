"""Numerical methods that know no model.

Equations      newton.py, bisection.py, brent.py, least_squares.py
Complex zeros  zeros.py in a rectangle and half_plane.py beyond a line, which count them by winding.py;
               matrix_roots.py for the determinant of a large matrix
Large systems  krylov.py to solve them, arnoldi.py and ritz.py for their eigenvalues, separable.py to factor
Integrals      quadrature.py, adaptive_panels.py, panel_cutting.py
Functions      piecewise.py between samples, chebyshev.py, piecewise_exponential.py, matrix_exponential.py

tolerances.py names the tolerances that several modules share.
"""
