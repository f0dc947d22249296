"""How Python talks to compiled code. All use of numba and LLVM is here, and nothing here knows a model.

Compiled code is a set of *routines* (`compiling.py`), each a C function of one *record* (`records.py`): a
structure of numbers and raw pointers (`pointers.py`). A *program* (`programs.py`) is a list of routines with
their records, which compiled code runs without returning to Python, on several threads if the field is
large (`threads.py`). `intrinsics.py` and `fft.py` give routines the few things that cannot be written in
Python, and `failures.py` raises what goes wrong in them.

Numba takes longer to start than most runs take, so it is imported only to compile. Until then its objects
have stand-ins (`deferred.py`), and records' types are plain data (`c_types.py`, which `numba_types.py`
translates). A compiled routine is kept on disk (`cache.py`) under a digest of all that it uses
(`fingerprint.py`), as an object file that LLVM loads by itself (`object_code.py`).
"""
