"""States that are the same everywhere, and the plane waves exp(i k x + s t) that grow or decay on them.

states.py             the uniform states of a model
wavevectors.py        the k that fit a domain, grouped by symmetry
transfer.py           a kernel's transfer function W(k, s), by the rules of kernel_quadrature.py
kernel_symmetry.py    whether a kernel is even or radial
characteristic.py     the linearisation A(k, s), and det(s - A)
bounds.py, roots.py   where the roots s of that determinant can lie, and what they are
band.py               the fastest-growing k on a line
problem.py            uniform states for continuation, with expansion.py for their normal forms
"""
