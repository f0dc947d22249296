"""Meshes and distances that are refused, each with its cause."""

import numpy as np
import pytest

from nfsim.errors import SpecError
from nfsim.model import build
from nfsim.spec import dump, from_text, load, override

VERTICES = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])
TRIANGLES = np.array([[0, 1, 2], [0, 2, 3]])
STRAIGHT = np.linalg.norm(VERTICES[:, None] - VERTICES, axis=2)


@pytest.fixture
def spec_of(tmp_path):
    def spec_of(vertices=VERTICES, triangles=TRIANGLES, distances=None, sweep=None, **axis):
        np.savez(tmp_path / "mesh.npz", vertices=vertices, triangles=triangles)
        if distances is not None:
            np.save(tmp_path / "distances.npy", distances)
            axis["distances"] = str(tmp_path / "distances.npy")
        domain = {"s": {"mesh": str(tmp_path / "mesh.npz"), **axis}}
        return load({"domain": domain, "equations": {"u'": 0}, "time": {"end": 1}, "sweep": sweep})

    return spec_of


@pytest.mark.parametrize(
    ("vertices", "triangles", "cause"),
    [
        ([], [[0, 1, 1]], "triangle 2 .* is degenerate"),
        ([[2, 0, 0]], [[0, 1, 4]], "triangle 2 .* is degenerate"),
        ([], [[2, 1, 0]], "triangle 2 .* repeats an earlier one"),
        ([], [[0, 1, 4]], "triangle 2 has the vertex 4"),
        ([[np.nan, 0, 1]], [[0, 1, 4]], "vertex 4 is not finite"),
        ([[5, 5, 5], [6, 5, 5]], [], "vertex 4 .*one of 2 such.* is in no triangle"),
        ([[0, 0, 1]], [[0, 2, 4]], "3 triangles share the side from vertex 0 to 2"),
        ([[1, 0, 0], [2, 0, 0]], [[4, 5, 2]], "vertex 4 .* merge duplicate vertices"),
    ],
)
def test_a_faulty_mesh(spec_of, vertices, triangles, cause):
    with pytest.raises(SpecError, match=f"domain.s.mesh: mesh.npz: .*{cause}"):
        spec_of(np.array([*VERTICES, *vertices]), np.array([*TRIANGLES, *triangles]))


@pytest.mark.parametrize(
    ("distances", "cause"),
    [
        (STRAIGHT[:2], "this is 2 x 4, but the mesh needs a matrix of 4 x 4"),
        (-STRAIGHT, "negative"),
        (STRAIGHT + 1, "from itself"),
        (STRAIGHT * (STRAIGHT < 1.2), "give a large distance"),
        (STRAIGHT + np.triu(STRAIGHT), "the same both ways"),
        ([[0, 4, 1.0]], "two vertices from 0 to 3"),
        ([[0, 1, 0.0]], "positive distance"),
        ([[0, 1, 1.0], [0, 1, 2.0]], "repeats the pair"),
    ],
)
def test_faulty_distances(spec_of, distances, cause):
    with pytest.raises(SpecError, match=f"domain.s.distances: .*{cause}"):
        spec_of(distances=distances)


@pytest.mark.parametrize("distances", [3 * STRAIGHT, [[0, 1, 3], [3, 0, 3], [1, 2, 3], [0, 2, 4.5]]])
def test_the_users_own_distances_are_used(spec_of, distances):
    pairs = build(spec_of(distances=distances)).grid["s"].pairs(np.array([0]), 4)
    assert (pairs.sources.tolist(), pairs.offsets.tolist()) == ([0, 1, 3], [0, 3, 3])


def test_keys_that_do_not_go_together(spec_of):
    with pytest.raises(SpecError, match="give 'mesh' or 'points', not both"):
        spec_of(points=4)
    with pytest.raises(SpecError, match="cannot be subdivided"):
        build(spec_of(distances=STRAIGHT, subdivide=1))
    with pytest.raises(SpecError, match="limit of 2,000,000 triangles"):
        build(spec_of(subdivide=10))


def test_the_file_is_read_again_only_if_it_is_set(spec_of, tmp_path):
    spec = spec_of()
    np.savez(tmp_path / "mesh.npz", vertices=2 * VERTICES, triangles=TRIANGLES)
    assert build(override(spec, {"domain.s.subdivide": 1})).grid["s"].volume == pytest.approx(1)
    assert build(override(spec, {"domain.s.mesh": tmp_path / "mesh.npz"})).grid["s"].volume == pytest.approx(
        4
    )
    assert build(override(spec, {"domain.s": "{sphere: 1, points: 12}"})).grid["s"].points == 12


def test_a_stored_spec_opens_no_mesh(spec_of):
    with pytest.raises(SpecError, match="not stored with the spec"):
        from_text(dump(spec_of()), "stored")
    with pytest.raises(SpecError, match="a file cannot be swept"):
        spec_of(sweep={"grid": {"domain.s.mesh": ["a", "b"]}})
