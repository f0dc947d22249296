"""How Python talks to compiled code. All use of numba and LLVM is here, and nothing here knows a model.

Compiled code is a set of *routines* (`compiling.py`), each a C function of one *record* (`records.py`): a
structure of numbers and raw pointers (`pointers.py`). A *program* (`programs.py`) is a list of routines with
their records, which compiled code runs without returning to Python, on several threads if the field is
large (`threads.py`). `cache.py` keeps the machine code on disk. `intrinsics.py` and `fft.py` give routines
the few things that cannot be written in Python, and `failures.py` raises what goes wrong in them.
"""
