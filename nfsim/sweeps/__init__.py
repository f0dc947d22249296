"""Any function over a grid of points, computed once: a sweep that is stopped goes on where it was.

1. `grid.py` makes the values of the grid, `trials.py` holds a table's rows, and `study.py` numbers
   the points.
2. `running.py` hands the points that are missing to an executor (`executor.py`). That is this process, a
   pool of processes (`pool.py`, `worker.py`), or a Dask cluster (`dask_cluster.py`, `dask_batch.py`), which
   `jobqueue.py` can make of batch jobs, as a cluster file says (`cluster_file.py`).
   `allotment.py` reads the options that say where to compute, which share, and until when.
3. Each process appends its finished points to a journal (`journal.py`). `ledger.py` reads all the journals.
4. `archive.py` rebuilds the HDF5 file from the ledger, as `result_file.py` and `saved_arrays.py` lay it out.

`on_demand.py` lends the executors to a fit or an analysis, which chooses its points as it goes, and
`known_points.py` lends it the journals. `stages.py` keeps what is finished within one long point.
"""

from nfsim.sweeps.grid import (
    grid_points,
    parse_grid,
    parse_shard,
    series,
    split_grid,
    whole_count,
)
from nfsim.sweeps.running import SweepSummary, run_study
from nfsim.sweeps.study import PointResult, Study, SweepPoint

__all__ = [
    "PointResult",
    "Study",
    "SweepPoint",
    "SweepSummary",
    "grid_points",
    "parse_grid",
    "parse_shard",
    "run_study",
    "series",
    "split_grid",
    "whole_count",
]
