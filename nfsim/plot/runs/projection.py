"""A mesh as a distant camera sees it: what each pixel shows, found once for all of a run's frames."""

from dataclasses import dataclass

import numpy as np

#: The pairs of a triangle and a pixel that are tried at once, which bounds the memory.
_BATCH = 1 << 20
#: A pixel on the side between two triangles must not fall outside both by rounding.
_SLACK = 1e-9
#: The light comes from above the camera's left shoulder: to the right, up, and towards the camera.
_LIGHT = np.array([-0.3, 0.4, 0.87])


@dataclass(frozen=True, eq=False)
class PixelMap:
    """Each array is by row (from the bottom) and column."""

    #: The vertices of the nearest triangle, and each one's weight there: NaN where the pixel shows none.
    corners: np.ndarray
    weights: np.ndarray
    #: From 0 where the surface is edge-on to the light, to 1 where it faces it.
    brightness: np.ndarray

    def of(self, values: np.ndarray) -> np.ndarray:
        """The picture of a field that has these values at the vertices."""
        return (np.asarray(values)[self.corners] * self.weights).sum(axis=2)


def project(
    vertices: np.ndarray, triangles: np.ndarray, azimuth: float, elevation: float, pixels: int
) -> PixelMap:
    """The view from this direction, in degrees, with z upwards, and so many pixels along its longer side."""
    seen = vertices @ _camera_axes(np.radians(azimuth), np.radians(elevation)).T
    seen -= seen.min(axis=0)
    seen *= (pixels - 1) / seen[:, :2].max()
    columns, rows = np.rint(seen[:, :2].max(axis=0)).astype(int) + 1
    depths, corners = np.full((rows, columns), -np.inf), np.zeros((rows, columns, 3), int)
    weights = np.full((rows, columns, 3), np.nan)
    flat = seen[triangles, :2]
    first, last = np.ceil(flat.min(axis=1)).astype(int), np.floor(flat.max(axis=1)).astype(int)
    sizes = last - first + 1
    counts = sizes.prod(axis=1)
    for batch in np.split(np.arange(len(triangles)), np.flatnonzero(np.diff(counts.cumsum() // _BATCH)) + 1):
        # Each triangle is tried at every pixel of the box around it.
        tried = np.repeat(batch, counts[batch])
        rank = np.arange(len(tried)) - np.searchsorted(tried, tried)
        pixel = first[tried] + np.column_stack(np.divmod(rank, sizes[tried, 1]))
        shares = _barycentric(flat[tried] - pixel[:, None])
        inside = (shares >= -_SLACK).all(axis=1)
        (x, y), shares, ends = pixel[inside].T, shares[inside], triangles[tried[inside]]
        nearness = (seen[ends, 2] * shares).sum(axis=1)
        np.maximum.at(depths, (y, x), nearness)
        front = nearness == depths[y, x]
        corners[y[front], x[front]], weights[y[front], x[front]] = ends[front], shares[front]
    normals = (_normals(seen, triangles)[corners] * weights[..., None]).sum(axis=2)
    return PixelMap(corners, weights, np.minimum(np.abs(normals @ _LIGHT), 1))


def _camera_axes(azimuth: float, elevation: float) -> np.ndarray:
    """Rows: to the right, up, and towards the camera. The azimuth turns from x to y."""
    towards = np.array([np.cos(azimuth), np.sin(azimuth), 0]) * np.cos(elevation) + [0, 0, np.sin(elevation)]
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    return np.array([right, np.cross(towards, right), towards])


def _barycentric(corners: np.ndarray) -> np.ndarray:
    """The coordinates of the origin in each of these plane triangles. They are NaN in one seen edge-on."""
    one, other = np.roll(corners, 1, axis=1), np.roll(corners, 2, axis=1)
    areas = one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]
    total = areas.sum(axis=1, keepdims=True)
    return areas / np.where(np.abs(total) > _SLACK, total, np.nan)


def _normals(seen: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """At each vertex, on the side of the camera, whichever way round the file lists a triangle's corners."""
    a, b, c = seen[triangles.T]
    of_triangles = np.cross(b - a, c - a)
    normals = np.zeros(seen.shape)
    np.add.at(normals, triangles, (of_triangles * np.sign(of_triangles[:, 2:]))[:, None])
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), _SLACK)
