"""Letters beside marked points. They are placed as the picture is drawn, once its limits and size are set."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform

from nfsim.plot import style

#: The distances, in points, at which a letter is tried. Further off, it would seem to be another point's.
_DISTANCES = (9, 12, 15)
_DIRECTIONS = np.exp(1j * np.pi / 8 * np.array([6, 2, 10, 14, 8, 0, 4, 12, 1, 3, 5, 7, 9, 11, 13, 15]))
#: Half the side, in points, of the square that a marker takes up.
_MARKER = 3.0


class PointLabels(Artist):
    """No letter overlaps another, a marker or the legend. One that finds no room is left out."""

    zorder = 4

    def __init__(self) -> None:
        super().__init__()
        self.points: list[tuple[str, float, float]] = []
        #: The letters as they were last drawn.
        self.placed: list[Text] = []
        self.set_in_layout(False)

    @classmethod
    def of(cls, axes: Axes) -> "PointLabels":
        """The one set of these axes, which all layers share."""
        for artist in axes.artists:
            if isinstance(artist, cls):
                return artist
        labels = cls()
        axes.add_artist(labels)
        return labels

    def draw(self, renderer: Any) -> None:
        axes: Any = self.axes
        point = renderer.points_to_pixels(1)
        places = axes.transData.transform(np.reshape([(x, y) for _, x, y in self.points], (-1, 2)))
        taken = [Bbox([place - _MARKER * point, place + _MARKER * point]) for place in places]
        others = [*axes.texts, axes.get_legend()]
        taken += [other.get_window_extent(renderer) for other in others if other]
        curves = [
            line.get_transform().transform_path(line.get_path())
            for line in axes.lines
            if line.get_linestyle() != "None"
        ]
        self.placed = []
        lettered: list[tuple[str, np.ndarray]] = []
        for (letter, _, _), place in zip(self.points, places, strict=True):
            # Markers of one kind that cover each other share a letter.
            covered = any(
                letter == other and np.hypot(*(place - at)) < _MARKER * point for other, at in lettered
            )
            if covered or not axes.bbox.padded(1).contains(*place):
                continue
            text = Text(text=letter, fontsize=8, ha="center", va="center", path_effects=style.halo(1.5))
            text.set(position=place, figure=axes.figure, transform=IdentityTransform())
            box = text.get_window_extent(renderer).padded(0.5 * point)
            shifts = point * np.outer(_DISTANCES, _DIRECTIONS).ravel()
            trials = [box.translated(shift.real, shift.imag) for shift in shifts]
            free = [
                trial
                for trial in trials
                if not trial.count_overlaps(taken) and axes.bbox.count_contains(trial.corners()) == 4
            ]
            if not free:
                continue
            clear = (one for one in free if not any(curve.intersects_bbox(one, False) for curve in curves))
            chosen = next(clear, free[0])
            text.set_position(place + chosen.p0 - box.p0)
            text.draw(renderer)
            taken.append(chosen)
            lettered.append((letter, place))
            self.placed.append(text)
