"""Tongues and bifurcation diagrams, drawn from made-up tables."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.path import Path

import nfsim
from nfsim.plot.analyses.point_labels import PointLabels
from nfsim.plot.analyses.tongues import locked_ranges, outlines
from nfsim.store import table, to_dataset


def tongue(*ranges_by_height, lost=(), failed=()):
    """Periods 0 to 12 were scanned. The boundaries `lost` were not located, and the runs `failed` failed."""
    rows, scan = [], []
    for height, ranges in enumerate(ranges_by_height):
        for period in np.arange(13.0):
            locks = None if period in failed else any(lo <= period <= hi for lo, hi in ranges)
            scan.append({"params": {"height": height, "period": period}, "stable": locks})
        for ends in ranges:
            for end, side in zip(ends, ("above", "below"), strict=True):
                if 0 < end < 12 and end not in lost:
                    params = {"height": height, "period": end}
                    rows.append({"params": params, "boundary": "simulated", "locked": side})
    attrs = {"solve": "period", "grid": ["params.height"], "range": [0.0, 12.0]}
    groups = {"scan": table("table", "", scan).arrays}
    return to_dataset(table("entrainment", "", rows, groups=groups, attrs=attrs, names=["boundary"]))


def shaded(result, points, **options):
    patches = nfsim.plot(result, **options).axes[0].patches
    pieces = [Path(piece) for patch in patches for piece in patch.get_path().to_polygons()]
    return [any(piece.contains_point(point) for piece in pieces) for point in points]


#: The ranges at the heights 0 and 1, points that lock, and points that do not.
CHANGES = {
    "born": ([(0, 3.5)], [(0, 4.5), (6.5, 8.5)], [(0.2, 2), (0.5, 2), (0.9, 7.5)], [(0.2, 7.5), (0.9, 5.5)]),
    "first": ([], [(4.5, 6.5)], [(0.9, 5.5)], [(0.3, 5.5)]),
    "split": ([(1.5, 9.5)], [(1.5, 4.5), (6.5, 9.5)], [(0.2, 5.5), (0.8, 3), (0.8, 8)], [(0.9, 5.5)]),
    "leaves": ([(8.5, 10.5)], [(9.5, 12)], [(0.5, 10), (0.9, 11.5)], [(0.1, 11.5)]),
    "leans": ([(1.5, 2.5)], [(4.5, 5.5)], [(0.5, 3.5)], [(0.5, 2), (0.5, 5)]),
    "relay": ([(0, 1.5), (5.5, 7.5)], [(5.5, 7.5), (10.5, 12)], [(0.5, 6.5)], [(0.5, 3.5), (0.5, 9)]),
    "all": ([], [(0, 12)], [(0.7, 0.5), (0.7, 11.5)], [(0.3, 6)]),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_tongue_is_shaded_where_its_boundaries_change_in_number(change):
    before, after, inside, outside = CHANGES[change]
    expected = [True] * len(inside) + [False] * len(outside)
    assert shaded(tongue(before, after), inside + outside) == expected
    backwards = [(period, 1 - height) for height, period in inside + outside]
    assert shaded(tongue(after, before), backwards, transpose=True) == expected


def test_a_boundary_that_a_failed_run_lost_does_not_turn_the_tongue_inside_out():
    ranges = [(0, 3.4), (6.6, 8.4)]
    result = tongue(ranges, ranges, lost=(3.4, 8.4), failed=(11,))
    assert shaded(result, [(0.5, 2), (0.5, 5), (0.5, 7.5), (0.5, 10)]) == [True, False, True, False]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.booleans(), min_size=26, max_size=26))
def test_what_locks_at_both_neighbours_is_shaded_all_the_way_between(locks):
    scans = dict(enumerate(locks[:13])), dict(enumerate(locks[13:]))
    left, right = (locked_ranges(place, scan, {}, [0, 12]) for place, scan in enumerate(scans))
    pieces = [Path([corner[:2] for corner in one]) for one in outlines(left, right, 0.5, [0, 12])]
    for value in range(1, 12):
        covered = [any(piece.contains_point((x, value)) for piece in pieces) for x in (0.01, 0.4, 0.6, 0.99)]
        assert (covered[0], covered[-1]) == (scans[0][value], scans[1][value])
        if scans[0][value] and scans[1][value]:
            assert all(covered)


def diagram(branches):
    """Parabolas, stable above their folds, each with a branch point and a Hopf point right beside that."""
    types = {20: "fold", 21: "branch", 22: "hopf"}
    rows = [
        {"params": {"a": u**2}, "values": {"u": u + n / 3}, "stable": bool(u >= 0), "branch": n}
        | {"type": types.get(index, "")}
        for n in range(branches)
        for index, u in enumerate(np.linspace(-1, 1, 41) ** 3)
    ]
    groups, attrs = {"branches": table("table", "", rows).arrays}, {"vary": "a", "of": "uniform"}
    return to_dataset(table("bifurcations", "", rows[20:21], groups=groups, attrs=attrs))


@pytest.mark.parametrize("branches", [2, 11])
def test_each_branch_has_its_own_colour_in_both_line_styles(branches):
    lines = nfsim.plot(diagram(branches)).axes[0].lines
    looks = {(line.get_color(), line.get_linestyle()) for line in lines if len(line.get_xdata()) > 15}
    assert len({color for color, _ in looks}) == branches
    assert sorted(style for _, style in looks) == ["-"] * branches + ["--"] * branches


@pytest.mark.parametrize(("branches", "options"), [(2, {}), (11, {}), (11, {"ylim": [0.5, 1.5]})])
def test_no_letters_overlap(branches, options):
    figure = nfsim.plot(diagram(branches), **options)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    boxes = [text.get_window_extent(canvas.get_renderer()) for text in PointLabels.of(figure.axes[0]).placed]
    assert len(boxes) >= 6
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
