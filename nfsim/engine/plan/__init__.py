"""What a run will do, decided before anything is compiled. Nothing here uses numba.

From the equations alone: `rewriting.py` rearranges them, `ordering.py` puts their terms in order, and
`codegen.py` writes the pointwise loops. None of these sees a number, so no number causes a recompilation.

From the numbers: `switch_times.py` finds when the inputs switch, `hidden_peaks.py` and `passages.py` find the
brief ones (all three with `time_search.py`), and `schedule.py` says where steps must land.
`edge_delays.py` adds what a network's many delays ask of them.
"""
