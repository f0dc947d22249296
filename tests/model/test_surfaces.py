"""The geometry of spheres and meshes, against closed forms."""

import sys

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsim.errors import ComputationError, SpecError, UsageError
from nfsim.model import Surface, build, evaluate
from nfsim.model.surfaces import geodesics
from nfsim.model.surfaces.mesh import TriangleMesh, icosphere
from nfsim.spec import load


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NFSIM_CACHE_DIR", str(tmp_path))
    return tmp_path


def model_of(points=162, radius=1, tracks=(), **more):
    spec = {"domain": {"s": {"sphere": radius, "points": points}}, "equations": {"u'": 0}, "time": {"end": 1}}
    return build(load(spec | {"track": {f"k{i}": track for i, track in enumerate(tracks)}} | more))


def values(*tracks, **more):
    model = model_of(tracks=tracks, **more)
    return np.array(evaluate(model, model.tracks.values()))


def sheet(n, seed=0, jitter=0.3):
    """The unit square in n x n points, of which the inner ones are moved at random."""
    points = np.stack(np.mgrid[:n, :n], axis=2).astype(float)
    points[1:-1, 1:-1] += np.random.default_rng(seed).uniform(-jitter, jitter, (n - 2, n - 2, 2))
    a = np.arange(n * n).reshape(n, n)[:-1, :-1].ravel()
    triangles = np.vstack([np.column_stack([a, a + n, a + n + 1]), np.column_stack([a, a + n + 1, a + 1])])
    return TriangleMesh(np.column_stack([points.reshape(-1, 2) / (n - 1), np.zeros(n * n)]), triangles)


def surface_of(mesh):
    return Surface("s", len(mesh.vertices), mesh)


def matrix_of(surface, reach):
    everyone = np.arange(surface.points)
    pairs, matrix = surface.pairs(everyone, reach), np.full((surface.points,) * 2, np.inf)
    matrix[np.repeat(everyone, pairs.counts), pairs.sources] = pairs.offsets
    return matrix


def test_integrals_over_a_sphere():
    found = values("integral(1)", "mean(s_x^2)", "mean(s_y^4)", "peak(s_z)", "at(s_z, 11)", radius=2)
    assert found == pytest.approx([16 * np.pi, 4 / 3, 16 / 5, 2, -2], rel=1e-12)


def test_a_users_own_name_hides_a_position():
    assert values("mean(s_x + s_z^2)", params={"s_x": 5}) == pytest.approx([5 + 1 / 3])


def test_a_wrong_count_names_the_nearest():
    with pytest.raises(SpecError, match="take 642 or 2562"):
        model_of(1000)


@pytest.mark.parametrize("track", ["mean(grad(u))", "mean(grad(u, s))", "centroid(u)", "front(u)", "back(u)"])
def test_what_needs_a_line_is_refused_by_name(track):
    with pytest.raises(SpecError, match=r"\(\) works along a line, but s is a surface"):
        model_of(tracks=[track])


def test_the_laplacians_eigenvalues_are_those_of_the_harmonics_at_second_order():
    exact = np.array([-l * (l + 1) / 4 for l in range(4) for _ in range(2 * l + 1)])
    errors = []
    for points in (162, 642):
        sphere = model_of(points, radius=2).grid["s"]
        roots = np.sqrt(sphere.weights)
        symmetric = roots[:, None] * sphere.laplacian.toarray() / roots
        found = scipy.linalg.eigvalsh(symmetric, subset_by_index=(points - 16, points - 1))[::-1]
        errors.append(np.abs(found - exact).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)
    # On equilateral triangles of the side h, -k² errs by k⁴ h² / 16.
    assert errors[1] == pytest.approx(3**2 * sphere.mesh.side_lengths.mean() ** 2 / 16, rel=0.3)


@settings(max_examples=10)
@given(seed=st.integers(0, 999))
def test_an_irregular_sheet_keeps_its_area_its_mass_and_its_planes(seed):
    surface = surface_of(sheet(7, seed))
    x, y, _ = surface.mesh.vertices.T
    inner = (x > 0) & (x < 1) & (y > 0) & (y < 1)
    assert surface.volume == pytest.approx(1) and (surface.weights > 0).all()
    assert surface.weights @ (surface.laplacian @ np.exp(x * y)) == pytest.approx(0, abs=1e-12)
    assert (surface.laplacian @ (2 * x - y))[inner] == pytest.approx(0, abs=1e-10)
    finer = surface.mesh.subdivided()
    assert surface.to_finer(2 * x - y, 0) == pytest.approx(finer.vertices @ [2, -1, 0])
    assert finer.triangle_areas.sum() == pytest.approx(1)


@settings(max_examples=20)
@given(seed=st.integers(0, 999), level=st.floats(0, 1))
def test_the_averaged_step_is_exact_for_a_straight_edge(tmp_path_factory, seed, level):
    mesh, file = sheet(6, seed), tmp_path_factory.mktemp("mesh") / "sheet.npz"
    np.savez(file, vertices=mesh.vertices, triangles=mesh.triangles)
    domain = {"s": {"mesh": str(file)}, "x": {"range": [0, 1], "points": 4, "boundary": "open"}}
    tracks = f"integral(H({level} - s_x - s_y), s)", f"integral(H({level} - s_x - s_y - x))"
    assert values(*tracks, domain=domain) == pytest.approx([level**2 / 2, level**3 / 6], abs=1e-9)


def test_the_area_of_a_cap_is_of_second_order():
    caps = [f"integral(H(s_x + s_z / 2 - {level} * sqrt(1.25)))" for level in (0.5, 0.6, 0.7)]
    exact = 2 * np.pi * (1 - np.array([0.5, 0.6, 0.7]))
    coarse, fine = (np.abs(values(*caps, points=points) - exact).mean() for points in (162, 2562))
    assert fine < 3e-3 and coarse / fine == pytest.approx(16, rel=0.15)


def test_great_circles():
    sphere = model_of(42, radius=3).grid["s"]
    chords = np.linalg.norm(sphere.mesh.vertices[:, None] - sphere.mesh.vertices, axis=2)
    distances = matrix_of(sphere, np.inf)
    assert 6 * np.sin(distances / 6) == pytest.approx(chords, abs=1e-13)
    assert np.array_equal(matrix_of(sphere, 4), np.where(distances <= 4, distances, np.inf))


@pytest.mark.parametrize("reach", [0.01, 0.23, 0.6, np.inf])
def test_geodesics_on_a_folded_sheet_are_those_of_the_flat_one(empty_cache, reach):
    """Its two halves are so close that each patch holds a piece of the other."""
    flat = sheet(13, jitter=0)
    x, y, _ = flat.vertices.T
    turned = np.where(x > 0.5, 3.0, 0.0)
    folded = np.column_stack([(x - 0.5) * np.cos(turned), y, (x - 0.5) * np.sin(turned)])
    straight = np.hypot(x[:, None] - x, y[:, None] - y)
    expected = np.where(straight <= reach, straight, np.inf)
    assert matrix_of(surface_of(TriangleMesh(folded, flat.triangles)), reach) == pytest.approx(
        expected, abs=1e-9
    )


def test_no_path_joins_two_hemispheres(empty_cache):
    one = icosphere(1)
    vertices = np.vstack([one.vertices, one.vertices + np.array([2.01, 0, 0])])
    distances = matrix_of(
        surface_of(TriangleMesh(vertices, np.vstack([one.triangles, one.triangles + 42]))), np.inf
    )
    assert np.isinf(distances[:42, 42:]).all() and np.isfinite(distances[:42, :42]).all()
    assert distances[42:, 42:] == pytest.approx(distances[:42, :42])


def test_distances_are_read_back_for_a_shorter_reach_and_computed_anew_if_damaged(empty_cache, monkeypatch):
    first = matrix_of(surface_of(sheet(6)), 0.8)
    (file,) = empty_cache.rglob("*.npz")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "pygeodesic.geodesic", None)
        assert np.array_equal(matrix_of(surface_of(sheet(6)), 0.5), np.where(first <= 0.5, first, np.inf))
        with pytest.raises(UsageError, match=r"neural-field-sim\[surfaces\]"):
            matrix_of(surface_of(sheet(6)), 1.2)
    whole = file.read_bytes()
    for damaged in (b"", whole[:2000], whole[:-500] + bytes([whole[-500] ^ 1]) + whole[-499:]):
        file.write_bytes(damaged)
        assert np.array_equal(matrix_of(surface_of(sheet(6)), 0.8), first)


def test_a_damaged_header_is_not_trusted(empty_cache):
    """Read as single precision, half of the distances' bytes would never be checked."""
    first = matrix_of(surface_of(sheet(7)), 2)
    (file,) = empty_cache.rglob("*.npz")
    file.write_bytes(file.read_bytes().replace(b"'<f8'", b"'<f4'"))
    assert np.array_equal(matrix_of(surface_of(sheet(7)), 2), first)


@pytest.mark.parametrize("size", [1e-22, 1e12])
def test_geodesics_in_any_unit(empty_cache, size):
    flat = sheet(5)
    straight = np.linalg.norm(flat.vertices[:, None] - flat.vertices, axis=2)
    found = matrix_of(surface_of(TriangleMesh(flat.vertices * size, flat.triangles)), np.inf)
    assert found / size == pytest.approx(straight, abs=1e-9)


@pytest.mark.parametrize("factor", [0.99, 1.01, np.inf, np.nan])
def test_a_wrong_distance_does_not_pass(empty_cache, factor):
    class Faulty:
        def geodesicDistances(self, *arguments):
            distances, sources = true.geodesicDistances(*arguments)
            distances[3] *= factor
            return distances, sources

    patch = geodesics._Patch(sheet(5, jitter=0), 0, 2.0)
    true, patch._algorithm = patch._algorithm, Faulty()
    with pytest.raises(ComputationError, match="distances from vertex 0"):
        patch.within(2.0, 0)


def test_no_geodesic_passes_a_pinch(empty_cache):
    corners = np.array([(0.0, 0, 0), (1, 0, 0), (1, 1, 0), (-1, 0, 0), (-1, -1, 0)])
    bow_tie = TriangleMesh(corners, np.array([(0, 1, 2), (0, 3, 4)]))
    assert bow_tie.pinched.tolist() == [True, False, False, False, False] and not sheet(4).pinched.any()
    assert matrix_of(surface_of(bow_tie), np.inf)[1] == pytest.approx([1, 0, 1, np.inf, np.inf])


def test_a_cache_that_cannot_be_written_only_costs_time(empty_cache):
    (empty_cache / "geodesics").write_text("a file in the folder's place")
    assert matrix_of(surface_of(sheet(3)), 2)[0, -1] == pytest.approx(np.sqrt(2))


def test_too_large_a_table_is_refused_before_it_is_built(empty_cache, monkeypatch):
    monkeypatch.setattr(geodesics, "usable_memory", lambda: 1e8)
    with pytest.raises(UsageError, match=r"about 6.6e\+06 pairs.*shorter reach"):
        surface_of(icosphere(4)).pairs(np.arange(1), np.inf)
