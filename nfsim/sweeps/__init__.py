"""Any function over a grid of points: the grid, the executors, and the journal of finished points."""

from nfsim.sweeps.campaign import Summary, run_study
from nfsim.sweeps.grid import (
    grid_points,
    parse_grid,
    parse_shard,
    series,
    split_grid,
    whole_count,
)
from nfsim.sweeps.pool import map_points
from nfsim.sweeps.study import Point, Record, Study

__all__ = [
    "Point",
    "Record",
    "Study",
    "Summary",
    "grid_points",
    "map_points",
    "parse_grid",
    "parse_shard",
    "run_study",
    "series",
    "split_grid",
    "whole_count",
]
