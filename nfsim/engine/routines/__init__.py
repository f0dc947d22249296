"""The compiled form of each term of a model, and their assembly into programs.

Each operation has one *lowering*: a function that takes a task of the plan, and returns the instructions that
compute it. `lowerings.py` lists them, and `assembly.py` gives them their memory. The routines are written
apart from the NumPy forms of `model/`, on purpose: the tests hold each to the other.

`piecewise_fit.py` is no term of a model: it fits the tracks for the measures.
"""
