"""Runs on surfaces: known answers, warnings, error estimates, and results that need no mesh file."""

import numpy as np
import pytest

import nfsim
from nfsim.errors import SpecError
from nfsim.model import build
from nfsim.model.surfaces.mesh import icosphere
from nfsim.runner import load, simulate
from nfsim.runner.checks.profiles import profiles_between_vertices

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


def codes_of(outcome):
    return [warning.code for warning in outcome.warnings if warning.code != "transient"]


SPOT = DIFFUSION | {
    "params": {"D": 0, "w": 1},
    "initial": {"u": "exp(2 * (0.6 * s_x + 0.8 * s_z - 1) / w^2)"},
    "measure": {"height": "final(top)"},
}


@pytest.mark.parametrize(("width", "codes"), [(2, []), (0.05, ["unresolved-input"])])
def test_a_narrow_profile_is_warned_of(width, codes):
    model = build(load(SPOT, {"w": width}))
    assert [warning.code for warning in profiles_between_vertices(model)] == codes


@pytest.mark.slow
@pytest.mark.parametrize(("width", "codes"), [(3, []), (0.6, ["unresolved-field"])])
def test_a_peak_between_the_vertices_is_warned_of(width, codes):
    outcome = simulate(load(SPOT, {"w": width, "equations.u": "0 * u"}))
    error = 1 - outcome.measures["height"]
    assert codes_of(outcome) == codes and (error > 0.01 if codes else error < 0.002)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "codes"), [("H(u - 0.3)", []), ("u > 0.3", ["pinned-front"])])
def test_a_bump_that_sticks_to_the_vertices_is_warned_of(rate, codes):
    """A cap of the angle a has u = π sin²a cos a - 0.6 π (1 - cos a) at its edge, and so the area 2.98292."""
    spec = {
        "domain": {"s": {"sphere": 1, "points": 642}},
        "kernels": {"w": "cos(s) - 0.3"},
        "equations": {"u'": f"-u + conv(w, {rate})"},
        "initial": {"u": "0.6 * s_x + 0.8 * s_z"},
        "time": {"end": 20, "dt": 0.2},
        "track": {"active": "integral(H(u - 0.3))"},
        "measure": {"area": "final(active)"},
    }
    outcome = simulate(load(spec))
    assert codes_of(outcome) == codes
    assert codes or outcome.measures["area"] == pytest.approx(2.98292, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("speed", "codes"), [(1, []), (0.1, ["unresolved-kernel"])])
def test_a_delay_that_the_mesh_does_not_resolve_is_warned_of(speed, codes):
    """sin(t) is multiplied by 2 π ∫ exp(-k s) sin s ds, with k = 1 + i / v."""
    spec = {
        "params": {"v": speed},
        "domain": {"s": {"sphere": 1, "points": 162}},
        "kernels": {"w": {"weight": "exp(-s)", "delay": "s / v"}},
        "equations": {"u'": "conv(w, z)", "z'": "cos(t)"},
        "initial": {"z": "sin(t)"},
        "time": {"end": 13, "dt": 0.1},
        "track": {"m": "mean(u)"},
        "measure": {"size": "(highest(m) - lowest(m)) / 2"},
    }
    outcome, k = simulate(load(spec)), 1 + 1j / speed
    error = abs(outcome.measures["size"] / abs(2 * np.pi * (1 + np.exp(-k * np.pi)) / (1 + k**2)) - 1)
    assert codes_of(outcome) == codes and (error > 0.01 if codes else error < 0.002)


@pytest.mark.slow
def test_an_analysis_warns_of_a_kernel_on_a_mesh_that_it_cannot_refine():
    spec = {
        "domain": {"s": {"sphere": 1, "points": 42}},
        "kernels": {"w": "exp(-(s / 0.1)^2)"},
        "equations": {"u'": "-(1 + (s == 3)) * u + conv(w, tanh(u))"},
        "time": {"end": 1},
    }
    with pytest.warns(nfsim.NfsimWarning, match="misses its integral by 100% or more"):
        assert "was not measured" in str(nfsim.analyze.spectrum(spec).attrs["notes"])


@pytest.mark.slow
def test_a_start_from_another_subdivision(tmp_path):
    stored = tmp_path / "run.h5"
    first = nfsim.run(DIFFUSION, output=stored).u.values[-1]
    for points in (12, 2562):
        settings = {"start": stored, "domain.s.points": points, "time.end": 0.01}
        start = nfsim.run(load(DIFFUSION, settings)).u.values[0]
        assert np.array_equal(start[:162], first[:points])
        heights = icosphere(4).vertices[:points, 2]
        assert start == pytest.approx(np.exp(-1) * heights, abs=0.01)
    later = nfsim.run(load(DIFFUSION, {"start": stored}), verify=True)
    assert 1 < later.rate.attrs["error"] / abs(float(later.rate) + 2) < 3


def test_a_theory_of_lines_names_the_surface_in_its_refusal():
    with pytest.raises(
        SpecError, match="travelling waves need a domain of lines and rings, but s is a surface"
    ):
        nfsim.analyze.speeds("classics/sphere")
