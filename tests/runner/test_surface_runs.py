"""Runs on surfaces: known answers, warnings, error estimates, and results that need no mesh file."""

import numpy as np
import pytest

import nfsim
from nfsim.errors import SpecError
from nfsim.model.surfaces.mesh import icosphere
from nfsim.runner import load, simulate

pytestmark = pytest.mark.filterwarnings("ignore::nfsim.NfsimWarning")

#: The root of degree 0 of the classic's characteristic equation, by Gauss's rule in the polar angle.
HOPF = 6.718034e-7 + 0.949454024j
#: z decays as exp(-2 t).
DIFFUSION = {
    "params": {"D": 1},
    "domain": {"s": {"sphere": 1, "points": 162}},
    "equations": {"u'": "D * laplacian(u)"},
    "initial": {"u": "s_z"},
    "time": {"end": 0.5},
    "track": {"top": "peak(u)"},
    "measure": {"rate": "growth(top)"},
}


def write_obj(path, subdivisions, order=slice(None)):
    mesh = icosphere(subdivisions)
    numbers = np.argsort(np.arange(len(mesh.vertices))[order]) + 1
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in mesh.vertices[order].tolist()]
    path.write_text("\n".join(lines + [f"f {a} {b} {c}" for a, b, c in numbers[mesh.triangles]]))
    return str(path)


def eigenvalue_error(settings):
    found = simulate(load("classics/sphere", settings)).measures
    return abs(found["rate"] + 1j * found["omega"] - HOPF)


@pytest.mark.slow
def test_the_classic_converges_on_the_sphere_and_on_a_file_of_it(tmp_path):
    on_sphere = [eigenvalue_error({"domain.s.points": points}) for points in (162, 642)]
    on_file = [eigenvalue_error({"domain.s.mesh": write_obj(tmp_path / "s.obj", n)}) for n in (2, 3)]
    for coarse, fine in (on_sphere, on_file):
        assert fine < 1e-3 and coarse / fine > 4


@pytest.mark.parametrize(
    ("points", "codes"), [(162, ["unresolved-field"]), pytest.param(10242, [], marks=pytest.mark.slow)]
)
def test_a_field_that_the_mesh_does_not_resolve_is_warned_of(points, codes):
    """The harmonic of degree 2 decays at the rate 6."""
    outcome = simulate(load(DIFFUSION, {"domain.s.points": points, "initial.u": "3 * s_z^2 - 1"}))
    error = abs(outcome.measures["rate"] / -6 - 1)
    assert [warning.code for warning in outcome.warnings] == codes
    assert error > 0.01 if codes else error < 0.002


@pytest.mark.slow
def test_verify_refines_a_sphere_and_says_what_it_leaves_out_of_a_mesh(tmp_path):
    def verified(**settings):
        return nfsim.run(load(DIFFUSION, {"initial.u": "3 * s_z^2 - 1"} | settings), verify=True)

    run = verified()
    assert 1 < run.rate.attrs["error"] / abs(float(run.rate) + 6) < 2
    notes = str(verified(**{"domain.s.mesh": write_obj(tmp_path / "s.obj", 2)}).attrs["notes"])
    assert "domain.s.subdivide=1" in notes and "the same flat faces" in notes
    assert "by their numbers" in str(verified(**{"initial.u": "s == 0"}).attrs["notes"])


@pytest.mark.slow
def test_a_result_reruns_starts_sweeps_and_plots_without_its_mesh_file(tmp_path):
    file, stored = tmp_path / "s.obj", tmp_path / "run.h5"
    first = nfsim.run(load(DIFFUSION, {"domain.s.mesh": write_obj(file, 2)}), output=stored)
    file.unlink()
    assert np.array_equal(nfsim.run(stored).u, first.u)
    later = nfsim.run(load(stored, {"start": stored}))
    assert float(later.top[-1]) == pytest.approx(np.exp(-2), rel=0.01)
    swept = nfsim.sweep(stored, grid={"D": [1, 2]}, workers=2, output=tmp_path / "sweep.h5")
    assert swept.rate.values == pytest.approx([-2, -4], rel=0.01)
    assert nfsim.plot(stored).axes[0].images
    with pytest.raises(SpecError, match="as many vertices, but other triangles"):
        nfsim.run(load(stored, {"start": stored, "domain.s.mesh": write_obj(file, 2, slice(None, None, -1))}))
