"""The radii of spots: the roots of Z_i(R_i) = 0 whose profiles cross the threshold nowhere else."""

from itertools import combinations, pairwise

import numpy as np

from nfsim.numerics.adaptive_panels import subdivide
from nfsim.numerics.newton import Iterate, Step, Verdict, capped, newton
from nfsim.theory.spots.stability import edge_slopes
from nfsim.theory.spots.system import Radii, SpotSystem, active

#: Radii in the scan at --resolution 1: for one layer, and along each side for two.
_SCANNED, _SCANNED_IN_PAIRS = 400, 72
#: A value of Z below this share of the sizes of its terms has no sign: that is the quadrature's error.
_NO_SIGN = 1e-12
#: Roots whose radii agree to this share are one.
_SAME_RADIUS = 1e-7
#: Newton's method stops at this step in the logarithms of the radii, and so errs by about its square.
_LAST_STEP = 1e-9
#: Within this share of the radius from an edge, the slope there stands for the sign of Z.
_BESIDE_EDGE = 1e-4
#: The places at which a profile is computed at once.
_AT_ONCE = 128


def find_spots(system: SpotSystem, resolution: float = 1.0) -> list[Radii]:
    """Each spot with one disc or none in each layer, by rising radius."""
    roots = []
    for layer in range(system.steps):
        roots += _single_roots(system, layer, round(_SCANNED * resolution))
    for first, second in combinations(range(system.steps), 2):
        roots += _paired_roots(system, (first, second), round(_SCANNED_IN_PAIRS * np.sqrt(resolution)))
    distinct: list[Radii] = []
    for radii in sorted(roots, key=tuple):
        if not any(np.allclose(radii, other, rtol=_SAME_RADIUS, atol=0) for other in distinct):
            distinct.append(radii)
    return [radii for radii in distinct if not fault(system, radii)]


def nearest_spot(spots: list[Radii], radius: float) -> Radii:
    """By the radius of the first layer that is active."""
    return min(spots, key=lambda radii: abs(radii[active(radii)[0]] - radius))


def with_silent(system: SpotSystem, layers: tuple[int, ...], own: np.ndarray) -> Radii:
    """The radii of all layers, from those of the active ones along the last axis."""
    radii = np.zeros((*own.shape[:-1], system.steps))
    radii[..., layers] = own
    return radii


def _scanned_radii(system: SpotSystem, count: int) -> np.ndarray:
    """In equal ratios, and wherever a diameter meets a feature of a kernel, or an edge one of an input."""
    lo, hi = system.radius_range
    features = [kernel.bounds / 2 for kernel in system.kernels] + [one.bounds for one, _ in system.inputs]
    parts = max(1, count // 50)
    radii = np.concatenate([np.geomspace(lo, hi, count), *(subdivide(one, parts) for one in features)])
    return np.unique(radii[(lo <= radii) & (radii <= hi)])


def _single_roots(system: SpotSystem, layer: int, count: int) -> list[Radii]:
    """By Brent's method. The scan's extremes are refined first, which parts the two roots beside a fold."""
    from scipy.optimize import brentq, minimize_scalar

    def values(radii: np.ndarray) -> np.ndarray:
        return system.edge_values(with_silent(system, (layer,), radii[:, None]), (layer,))[:, 0]

    def value(radius: float, sign: float = 1.0) -> float:
        return sign * float(values(np.array([radius]))[0])

    radii = _scanned_radii(system, count)
    z = np.concatenate([values(part) for part in np.array_split(radii, len(radii) // _AT_ONCE + 1)])
    noise = _NO_SIGN * np.abs(z - system.background[layer]).max()
    known = dict(zip(radii.tolist(), z.tolist(), strict=True))
    for at in range(1, len(z) - 1):
        before, here, after = np.sign(z[at]) * z[at - 1 : at + 2]
        if here <= min(before, after) and max(before, after) - here > max(noise, 0.01 * here):
            ends = (radii[at - 1], radii[at + 1])
            options = {"xatol": _LAST_STEP * radii[at]}
            best = minimize_scalar(value, bounds=ends, args=(np.sign(z[at]),), options=options).x
            known[best] = value(best)
    signed = sorted((radius, one) for radius, one in known.items() if abs(one) > noise)
    roots = [
        brentq(value, lo, hi, xtol=1e-14 * lo)
        for (lo, at_lo), (hi, at_hi) in pairwise(signed)
        if at_lo * at_hi < 0
    ]
    return [with_silent(system, (layer,), np.array([root])) for root in roots]


def _paired_roots(system: SpotSystem, layers: tuple[int, int], count: int) -> list[Radii]:
    """By Newton's method in log R, from the corners of each cell in which both conditions change sign."""

    def values(logs: np.ndarray) -> np.ndarray:
        return system.edge_values(with_silent(system, layers, np.exp(logs)), layers)

    lo, hi = np.log(system.radius_range)
    line = np.linspace(lo, hi, count)
    grid = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)
    z = np.array([values(row) for row in grid])
    corners = np.array([z[:-1, :-1], z[1:, :-1], z[:-1, 1:], z[1:, 1:]])
    # The margin takes in cells that a condition only grazes, as it does near a fold.
    margin = np.ptp(corners, axis=0) / 4
    cells = ((corners.min(axis=0) < margin) & (corners.max(axis=0) > -margin)).all(axis=-1)
    spacing = line[1] - line[0]
    starts = np.concatenate([grid[:-1, :-1][cells] + spacing * share for share in (0.2, 0.8)])

    def solve(iterate: Iterate) -> Step:
        x, step = iterate.x, 1e-7
        residual = values(x)
        jacobian = np.stack([(values(x + step * e) - residual) / step for e in np.eye(2)], axis=-1)
        regular = np.linalg.det(jacobian) != 0
        change = np.full_like(x, np.nan)
        change[regular] = -np.linalg.solve(jacobian[regular], residual[regular, :, None])[..., 0]
        return Step(change)

    def damp(iterate: Iterate, step: Step) -> np.ndarray:
        return iterate.x + capped(step.change, spacing)

    def test(iterate: Iterate, step: Step, moved: np.ndarray) -> Verdict:
        strayed = np.abs(moved - starts[iterate.rows]).max(axis=1) > 3 * spacing
        outside = ((moved < lo) | (moved > hi)).any(axis=1)
        return Verdict((np.abs(step.change).max(axis=1) < _LAST_STEP) & ~outside, strayed | outside)

    roots = newton(starts, solve, test, damp=damp, most_iterations=25).roots()
    return list(with_silent(system, layers, np.exp(roots)))


def fault(system: SpotSystem, radii: Radii) -> str | None:
    """Why this root of the threshold conditions is no spot, if it is none."""
    if not np.all(edge_slopes(system, radii) < 0):
        return "the profile does not fall through the threshold at the edge"
    r = telling_distances(system, radii)
    # Most false roots show at the first few places.
    batches = len(r) // _AT_ONCE + 1
    if not all(_has_its_signs(system, radii, r[first::batches]) for first in range(batches)):
        return "the profile crosses the threshold elsewhere"
    return None


def _has_its_signs(system: SpotSystem, radii: Radii, r: np.ndarray) -> bool:
    """Whether each Z is positive within its disc and negative outside, at these distances."""
    z = system.arguments(r, radii)
    signed = np.where(r[:, None] < radii, z, -z)
    beside_edge = np.abs(r[:, None] - radii) < _BESIDE_EDGE * radii
    return bool(np.all(beside_edge | (signed > -_NO_SIGN * np.abs(z).max(axis=0))))


def telling_distances(system: SpotSystem, radii: Radii) -> np.ndarray:
    """Distances from the centre that resolve a profile: they follow the kernels' panels from each edge."""
    edges = radii[list(active(radii))]
    places = [np.linspace(0, 2 * edges.max(), 33)]
    for kernel in system.kernels:
        offsets = subdivide(np.union1d(0, kernel.bounds[kernel.bounds > system.radius_range[0]]), 10)
        places += [np.abs(edge + sign * offsets) for edge in edges for sign in (-1, 1)]
    places += [subdivide(source.bounds, 10) for source, _ in system.inputs]
    return np.unique(np.concatenate(places))
