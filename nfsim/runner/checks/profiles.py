"""Given functions of position that the grid's points misrepresent: inputs, `initial`, and sampled kernels."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from nfsim.model import Axis, Grid, Kernel, Model, Node, Surface, compute, show, walk
from nfsim.model.equations import Equations
from nfsim.model.language import OF_TIME_AND_PLACE
from nfsim.model.nodes import make, substitute
from nfsim.model.pointwise import STEPS, Values
from nfsim.model.surfaces.quadrature import cell_points
from nfsim.model.surfaces.step import step_on_grid
from nfsim.runner.checks.fields import TOLERATED, finer_mesh, kernels_in_space
from nfsim.spec.sections import surface_table
from nfsim.warning import ResultWarning

#: A profile is compared with itself at this many places in each cell.
_PARTS = 8
#: The ops of a function of position and time. Tables are left out: they often hold one value for each point.
_GIVEN = OF_TIME_AND_PLACE - {"data"}
#: The share of a profile's integral that the points may miss. A box of input whose edges fall between them
#: is judged as any other profile. One that is made with `H`, or is in `initial`, must only not be lost.
_MISSED, _LOST = 0.01, 0.5
#: On a surface a profile is read in about so many triangles at once, which bounds the memory.
_TRIANGLES_AT_ONCE = 20_000

#: The value of each `per_pulse` term in one pulse.
_Pulse = tuple[tuple[Node, float], ...]


def unresolved_profiles(model: Model) -> Iterator[ResultWarning]:
    for profile, is_initial, names in _profiles(model.structure):
        params = tuple((name, model.params[name]) for name in names)
        for axis in model.grid.lines(profile.axes):
            missed = max(
                _missed_share(profile, params, model.grid, axis, t, pulse)
                for t, pulse in _occasions(model, profile, is_initial)
            )
            if missed > _allowed(profile, is_initial):
                yield _warning(profile, is_initial, axis.name, missed, f"Raise domain.{axis.name}.points")
                break


def profiles_between_vertices(model: Model) -> Iterator[ResultWarning]:
    """The same for functions of the position on a surface."""
    for surface in model.grid.surfaces():
        vertex = make("axis", ref=surface.name, axes=[surface.name])
        coordinates = {
            make("data", vertex, ref=surface_table(surface.name, part)): make(
                "axis", ref=f"{surface.name}_{part}", axes=[surface.name]
            )
            for part in "xyz"
        }
        for profile, is_initial, names in _profiles(model.structure, tuple(coordinates.items())):
            if surface.name not in profile.axes or vertex in walk(profile):
                continue
            params = tuple((name, model.params[name]) for name in names)
            missed = max(
                _missed_on_surface(profile, params, model.grid, surface, t, pulse)
                for t, pulse in _occasions(model, profile, is_initial)
            )
            if missed > _allowed(profile, is_initial):
                yield _warning(profile, is_initial, surface.name, missed, finer_mesh(surface))


def _allowed(profile: Node, is_initial: bool) -> float:
    return _LOST if "H" in profile.ops or (is_initial and profile.ops & STEPS) else _MISSED


def _warning(profile: Node, is_initial: bool, axis: str, missed: float, refinement: str) -> ResultWarning:
    text = (
        f"{show(profile, 60)}{' in `initial`' if is_initial else ''} changes within a cell of {axis}, and "
        f"the grid's points miss {min(missed, 1):.0%} of its integral. {refinement}, or widen it"
    )
    if profile.ops & (STEPS - {"H"}):
        text += ", or write its edges with H, which is averaged over each cell"
    return ResultWarning("unresolved-input", text)


def _occasions(model: Model, profile: Node, is_initial: bool) -> list[tuple[float, _Pulse]]:
    """The times and the pulses at which a profile is tried."""
    times = [0.0] if is_initial or not profile.ops & {"time", "onset"} else [0.0, model.time.end / 2]
    return [(t, pulse) for t in times for pulse in _pulses(model, profile)]


def _pulses(model: Model, profile: Node) -> set[_Pulse]:
    """The first two pulses, the middle one and the last stand for all."""
    if "per_pulse" not in profile.ops:
        return {()}
    values = {node: model.per_pulse(node)[1] for node in walk(profile) if node.op == "per_pulse"}
    count = max(map(len, values.values()))
    return {
        tuple((node, float(each.take(number, mode="clip"))) for node, each in values.items())
        for number in (0, 1, count // 2, count - 1)
    }


@lru_cache(maxsize=64)
def _profiles(
    equations: Equations, coordinates: tuple[tuple[Node, Node], ...] = ()
) -> list[tuple[Node, bool, list[str]]]:
    """The largest terms that depend on position but not on the state.

    With each come whether it is in `initial`, and the names of its parameters. `coordinates` pairs each
    position on a surface, which is read from an array, with a coordinate that is to stand for it.
    """
    jumps = [jump for kick in equations.kicks.values() for jump in kick.values()]
    sections = {False: [*equations.rates.values(), *jumps], True: list(equations.initial.values())}
    if coordinates:
        sections = {
            key: [substitute(root, dict(coordinates)) for root in roots] for key, roots in sections.items()
        }
    return [
        (node, is_initial, [below.ref for below in walk(node) if below.op == "param"])
        for is_initial, roots in sections.items()
        for node in walk(roots, lambda node: not node.ops <= _GIVEN)
        if node.axes and node.ops <= _GIVEN
    ]


@lru_cache(maxsize=256)
def _missed_share(
    profile: Node, params: tuple[tuple[str, float], ...], grid: Grid, axis: Axis, t: float, pulse: _Pulse
) -> float:
    """How far the sum over the points is from the integral, along the line that holds most of it."""

    values = partial(_values, profile, params, t, pulse)
    axes = grid.among(profile.axes)
    places = {axis.name: np.linspace(axis.lo, axis.hi, axis.intervals * _PARTS + 1)}
    if len(axes) > 1:
        mesh = np.meshgrid(*(one.coordinates for one in axes), indexing="ij", sparse=True)
        whole = values({one.name: points for one, points in zip(axes, mesh, strict=True)})
        sizes = np.abs(whole - np.median(whole)).sum(axis=axes.index(axis), keepdims=True)
        fullest = np.unravel_index(sizes.argmax(), sizes.shape)
        places = {one.name: one.coordinates[i] for one, i in zip(axes, fullest, strict=True)} | places
    fine = values(places)
    if not np.isfinite(fine).all() or np.ptp(fine) <= TOLERATED * np.abs(fine).max():
        return 0.0
    fine = fine - np.sort(fine)[len(fine) // 2]  # the median, since their number is odd
    integral, summed = _trapezoid(fine) / _PARTS, _trapezoid(fine[::_PARTS])
    return abs(summed - integral) / max(_trapezoid(np.abs(fine)) / _PARTS, abs(summed))


@lru_cache(maxsize=256)
def _missed_on_surface(
    profile: Node,
    params: tuple[tuple[str, float], ...],
    grid: Grid,
    surface: Surface,
    t: float,
    pulse: _Pulse,
) -> float:
    """The same over a surface, at the place on the other axes that holds most of it."""
    names = [f"{surface.name}_{part}" for part in "xyz"]
    places = {
        axis.name: axis.coordinates.reshape(grid.broadcast_shape([axis.name]))
        for axis in grid.among(profile.axes)
    }
    for name, along in zip(names, surface.mesh_as_written.vertices.T, strict=True):
        places[name] = along.reshape(places[surface.name].shape)
    # As in a run, an H is averaged over the cells.
    averaged: dict[Node, np.ndarray] = {}

    def on_grid(term: Node) -> np.ndarray:
        stand_ins = {step: make("axis", ref=str(i), axes=step.axes) for i, step in enumerate(averaged)}
        known = {str(i): values for i, values in enumerate(averaged.values())}
        return _values(substitute(term, stand_ins), params, t, pulse, places | known)

    for step in (node for node in walk(profile) if node.op == "H" and surface.name in node.axes):
        averaged[step] = step_on_grid(on_grid(step.args[0]), step.args[0], grid)
    whole, dimension = on_grid(profile), grid.index(surface.name)
    sizes = np.abs(whole - np.median(whole)).sum(axis=dimension, keepdims=True)
    fullest = np.unravel_index(sizes.argmax(), sizes.shape)
    at_vertices = np.moveaxis(whole, dimension, -1)[fullest[:dimension] + fullest[dimension + 1 :]]
    elsewhere = {
        axis.name: axis.coordinates[fullest[grid.index(axis.name)]] for axis in grid.among(profile.axes)
    }

    level, count = np.median(at_vertices), len(surface.mesh.triangles)
    integral = size = highest = 0.0
    for triangles in np.array_split(np.arange(count), 1 + count // _TRIANGLES_AT_ONCE):
        cells = cell_points(surface, triangles, outward=2, across=1 if count > _TRIANGLES_AT_ONCE else 2)
        positions = dict(zip(names, np.moveaxis(cells.positions, -1, 0), strict=True))
        excess = _values(profile, params, t, pulse, elsewhere | positions) - level
        integral, size = integral + (excess * cells.areas).sum(), size + (np.abs(excess) * cells.areas).sum()
        highest = max(highest, np.abs(excess).max())
    if max(highest, np.ptp(at_vertices)) <= TOLERATED * abs(level):
        return 0.0
    summed = (at_vertices - level) @ surface.weights
    return float(abs(summed - integral) / max(size, abs(summed)))


def _values(
    profile: Node,
    params: tuple[tuple[str, float], ...],
    t: float,
    pulse: _Pulse,
    places: dict[str, np.ndarray],
) -> np.ndarray:
    def leaf(node: Node) -> Values:
        if node.op == "axis":
            return places[node.ref]
        if node.op == "per_pulse":
            return dict(pulse)[node]
        return 1.0 if node.op == "gate" else t

    return np.asarray(compute(profile, leaf, dict(params)))


def _trapezoid(values: np.ndarray) -> float:
    return float(values.sum() - (values[0] + values[-1]) / 2)


def missampled_kernels(model: Model) -> Iterator[ResultWarning]:
    for name, kernel in model.kernels.items():
        if (
            kernel.sampled
            and kernel in kernels_in_space(model)
            and (error := _mass_error(kernel)) > TOLERATED
        ):
            yield ResultWarning(
                "sampled-kernel",
                f"the sum of the kernel {name} over the grid misses its integral by about {error:.1%}. "
                "Remove `quadrature: sampled`, or raise the number of points",
            )


@lru_cache(maxsize=32)
def _mass_error(kernel: Kernel) -> float:
    """By Richardson's rule from half the spacing, as a share of the integral.

    A balanced kernel has none, so a tenth of the integral of |w| stands in where that is more.
    """
    halved = tuple(replace(axis, points=axis.points + axis.intervals) for axis in kernel.axes)
    masses = []
    for one in (kernel, replace(kernel, axes=halved)):
        offsets, volumes = one.samples()
        masses.append(one.mean_weight(list(offsets), 1) * volumes)
    coarse, fine = masses
    return float(4 / 3 * abs(coarse.sum() - fine.sum()) / max(abs(fine.sum()), np.abs(fine).sum() / 10))
