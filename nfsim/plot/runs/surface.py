"""A field on its surface, seen from two opposite sides, or from one if the surface is flat."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nfsim.errors import UsageError
from nfsim.plot import style
from nfsim.plot.options import PlotOptions
from nfsim.plot.runs.projection import PixelMap, project
from nfsim.plot.runs.saved import SavedField, SavedMesh
from nfsim.plot.runs.snapshots import extremes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Along the longer side of one view, and between two views.
_PIXELS, _GAP = 500, 20
#: How much of a colour the deepest shadow takes. More would show folds better, and falsify the colour bar.
_SHADOW = 0.4
#: A surface is drawn from one side alone if its thickness is under this share of its width.
_FLAT = 0.02
#: A surface whose least extent is over this share of its greatest has no thin side to be seen from.
_ROUND = 0.9
#: Where the camera is on the x, the y and the z axis: its azimuth and its elevation in degrees.
_ON_THE_AXES = ((0.0, 0.0), (90.0, 0.0), (-90.0, 90.0))


@dataclass(frozen=True, eq=False)
class Views:
    """All the views as one picture."""

    projection: PixelMap
    #: For each view, where it is seen from, and the pixel under its middle.
    captions: list[tuple[str, float, float]]


def _cameras(mesh: SavedMesh, options: PlotOptions) -> list[tuple[float, float]]:
    """Those asked for, or else two across the surface's thinnest side: for a hemisphere, in and out."""
    if options.camera:
        if len(options.camera) not in (2, 4) or not np.isfinite(options.camera).all():
            raise UsageError(
                "plot option 'camera': give an azimuth and an elevation in degrees, or two pairs"
            )
        return list(zip(options.camera[::2], options.camera[1::2], strict=True))
    extents = np.ptp(mesh.vertices, axis=0)
    azimuth, elevation = _ON_THE_AXES[0 if extents.min() > _ROUND * extents.max() else extents.argmin()]
    if extents.min() < _FLAT * extents.max():
        return [(azimuth, elevation)]
    return [(azimuth, elevation), (azimuth, -elevation) if elevation else (azimuth + 180, elevation)]


def row_height(field: SavedField, options: PlotOptions) -> float:
    """In inches, for a row of snapshots."""
    assert field.mesh
    return 0.5 + 1.45 * len(_cameras(field.mesh, options))


def _caption(azimuth: float, elevation: float) -> str:
    if abs(elevation) == 90:
        return "from +z" if elevation > 0 else "from −z"
    if elevation == 0 and azimuth % 90 == 0:
        return "from " + ("+x", "+y", "−x", "−y")[int(azimuth % 360) // 90]
    return f"from {style.number(azimuth)}°, {style.number(elevation)}°"


def views_of(field: SavedField, options: PlotOptions, side_by_side: bool) -> Views:
    """The views beside each other, or else one above the other."""
    assert field.mesh
    cameras = _cameras(field.mesh, options)
    parts = [project(*field.mesh, *camera, _PIXELS) for camera in cameras]
    height, width = np.max([part.brightness.shape for part in parts], axis=0) + np.array([3 * _GAP, _GAP])
    rows, columns = (height, width * len(parts)) if side_by_side else (height * len(parts), width)
    corners, weights = np.zeros((rows, columns, 3), int), np.full((rows, columns, 3), np.nan)
    brightness, captions = np.full((rows, columns), np.nan), []
    for index, (part, camera) in enumerate(zip(parts, cameras, strict=True)):
        bottom, left = (0, index * width) if side_by_side else (rows - (index + 1) * height, 0)
        tall, wide = part.brightness.shape
        y, x = bottom + 3 * _GAP, left + (width - wide) // 2
        place = np.s_[y : y + tall, x : x + wide]
        corners[place], weights[place], brightness[place] = part.corners, part.weights, part.brightness
        captions.append((_caption(*camera), left + width / 2, y - _GAP / 3))
    return Views(PixelMap(corners, weights, brightness), captions)


def picture(
    axes: "Axes", views: Views, field: SavedField, frame: int, look: dict[str, Any], options: PlotOptions
) -> list[Any]:
    """Draw one frame with the `cmap` and `norm` in `look`. Returns its image, and the shadows over that."""
    table = views.projection.of(field.values[frame])
    image = axes.imshow(table, origin="lower", alpha=options.alpha, **look)
    shadows = np.zeros((*table.shape, 4))
    shadows[..., 3] = _SHADOW * np.nan_to_num(1 - views.projection.brightness)
    shade = axes.imshow(shadows, origin="lower")
    axes.set_axis_off()
    axes.set_title(field.caption(options, t=field.times[frame]))
    return [image, shade]


def caption_views(axes: "Axes", views: Views) -> None:
    for text, x, y in views.captions:
        axes.text(x, y, text, ha="center", va="top", fontsize=8, color=style.GREY)


def snapshots(row: Sequence["Axes"], field: SavedField, frames: Sequence[int], options: PlotOptions) -> None:
    """A picture of each frame on each of the axes in `row`, all on one scale of colours."""
    look, views = style.shading(extremes(field, frames), options), views_of(field, options, len(row) == 1)
    for axes, frame in zip(row, frames, strict=True):
        image, _ = picture(axes, views, field, frame, look, options)
        if options.levels:
            levels = sorted(set(options.levels))
            axes.contour(image.get_array(), levels, colors="black", linewidths=0.7, linestyles="-")
        if len(row) > 1:
            axes.set_gid(style.SNAPSHOT)
    caption_views(row[0], views)
    style.colorbar(image, row[-1], field.name, options)
