"""A field on its surface: what each pixel shows, snapshots, and movies."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import nfsim
from nfsim.errors import UsageError
from nfsim.model.surfaces.mesh import icosphere
from nfsim.plot.runs.projection import project
from nfsim.store import Array, Result, write

MESH = icosphere(2)


@settings(max_examples=8)
@given(azimuth=st.floats(-180, 180), elevation=st.floats(-80, 80))
def test_the_camera_sees_the_near_side_with_z_upwards(azimuth, elevation):
    a, e = np.radians([azimuth, elevation])
    view = project(MESH.vertices, MESH.triangles, azimuth, elevation, 41)
    nearness = view.of(MESH.vertices @ [np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)])
    assert nearness[20, 20] > 0.97 and np.nanmin(nearness) > -0.2
    assert np.isfinite(nearness).sum() == pytest.approx(np.pi * 20**2, rel=0.06)
    heights, rightwards = view.of(MESH.vertices[:, 2]), view.of(MESH.vertices @ [-np.sin(a), np.cos(a), 0])
    assert heights[30, 20] > heights[10, 20] and rightwards[20, 30] == pytest.approx(0.5, abs=0.05)


@pytest.fixture
def run(tmp_path):
    """The field is t x, at each of two nodes."""
    t, dims = np.arange(3.0), ("t", "node", "s")
    arrays = {
        name: Array((name,), np.arange(n, dtype=float)) for name, n in zip(dims, (3, 2, 162), strict=True)
    }
    arrays["u"] = Array(
        dims, np.multiply.outer(np.outer(t, [1, 1]), MESH.vertices[:, 0]), {"role": "variable"}
    )
    mesh = {
        "s.vertices": Array(("s", "xyz"), MESH.vertices),
        "s.triangles": Array(("f", "c"), MESH.triangles),
    }
    write(Result("run", "", arrays, {"surfaces": mesh}), tmp_path / "run.h5")
    return tmp_path / "run.h5"


def test_a_snapshot_shows_both_sides(run):
    axes = nfsim.plot(run, times=[2]).axes[0]
    front, back = np.array_split(axes.images[0].get_array(), 2, axis=1)
    assert (front.max(), back.min()) == pytest.approx((2, -2), rel=0.02)
    assert [text.get_text() for text in axes.texts] == ["from +x", "from −x"]
    with pytest.raises(UsageError, match="an azimuth and an elevation"):
        nfsim.plot(run, camera=[30])


@pytest.mark.slow
def test_a_movie_moves(run, tmp_path):
    nfsim.plot(run, output=tmp_path / "run.gif", camera=[20, 10], dpi=40)
    with Image.open(tmp_path / "run.gif") as movie:
        first = np.array(movie.convert("RGB"), float)
        movie.seek(2)
        assert np.mean(np.abs(np.array(movie.convert("RGB")) - first).max(axis=2) > 50) > 0.1
