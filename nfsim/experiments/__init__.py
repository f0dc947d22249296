"""Many runs of one spec, as users ask for them.

- `sweep.py` runs it over a grid or a trial table. `sweep_study.py` makes the points, and `trial_table.py`
  the rows.
- `fitting/` seeks the parameters that match a table of observations.
- `table_columns.py` tells, for both, which columns of a table set something.
"""
