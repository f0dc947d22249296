"""A stored state as the history of a new run, on that run's grid."""

import numpy as np

from nfsim.errors import SpecError
from nfsim.model import Axis, History, Model, Packing, Segment, Space, State, Surface, walk
from nfsim.runner.resampling import SAME_PLACE, MeshResampling, Resampling, mesh_resampling, resampling
from nfsim.runner.start_state import Group
from nfsim.store import Array

#: A parameter is the same as the stored one if it agrees to this share, as it does when typed from a table.
_SAME_PARAMETER = 1e-5
#: The engine's interpolation reads up to this many steps beyond the longest delay.
_STEPS_BEYOND_DELAY = 4
#: The oldest stored time is uncertain by this share of itself, from rounding.
_TIME_ROUNDING = 1e-9
#: An error of the stored past below this share of its size is less than that of usual steps.
_NOTED_ERROR = 1e-6


class StoredHistory(History):
    """The state at any t <= 0: of order 6 in the stored steps, 6 in space on a line and 4 on a sheet.

    `notes` tell of whatever had to be supplied: values beyond the stored range, or before the stored times.
    """

    def __init__(self, group: Group, model: Model) -> None:
        self.model, self.group = model, group
        self.notes: list[str] = []
        if "t" not in group or not _ascending(group["t"]):
            raise self._refusal("the stored state has no times")
        self.times = np.asarray(group["t"].values, float)
        self.speed = float(group["t"].attrs.get("speed", 0.0))
        self.stored = {
            name: self._checked_variable(name) for name in model.variables if self._is_stored(name)
        }
        packing = Packing(tuple((name, array.values.shape[1:]) for name, array in self.stored.items()))
        fields = {name: np.asarray(array.values) for name, array in self.stored.items()}
        if any(len(values) != len(self.times) for values in fields.values()):
            raise self._refusal("the stored state has not one value for each of its times")
        #: The stored state, on its own grid.
        self.segment = Segment(self.times, packing.pack(fields, self.times.shape), packing)
        self.jumps = np.unique(self.segment.jumps)
        rows, before = self.segment.values, np.flatnonzero(np.diff(self.times) == 0)
        jumped = before[(rows[before] != rows[before + 1]).any(axis=1)]
        self.kinks = np.setdiff1d(self.jumps, self.times[jumped])
        orders = str(group["t"].attrs.get("orders", ""))
        if len(orders) == len(self.jumps) and orders.isdecimal():
            self.orders = np.array(list(map(int, orders)))
        used = {dim for array in self.stored.values() for dim in array.dims[1:]}
        #: The axis along which a single stored profile travels, at `speed`.
        self.moving = None
        if self.speed:
            self.moving = next((axis.name for axis in model.grid.lines(used)), None)
        self.resamplings = {axis.name: self._resampling(axis) for axis in model.grid.among(used)}
        self._note_changed_parameters()
        if (error := float(group["t"].attrs.get("error", 0.0))) > _NOTED_ERROR:
            self.notes.append(
                f"the stored run's own past was too long to keep at every step, and is off by "
                f"{error:.0e} of its size; to avoid that, make one run for the whole time"
            )

    def __call__(self, t: float) -> State:
        if t < self.times[0] and "ended" in self.group["t"].attrs:
            self._note_shortfall(t)
        stored, grid, state = self.segment(t), self.model.grid, {}
        for name, axes in self.model.variables.items():
            if name not in self.stored:
                state[name] = np.zeros(grid.shape(axes))
                continue
            values, dims = stored[name], self.stored[name].dims[1:]
            for dimension, dim in enumerate(dims):
                if resample := self.resamplings[dim]:
                    values = resample(values, dimension, self.speed * t if dim == self.moving else 0.0)
            values = values.transpose([dims.index(axis) for axis in axes if axis in dims])
            shape = [grid[axis].points if axis in dims else 1 for axis in axes]
            state[name] = np.broadcast_to(values.reshape(shape), grid.shape(axes))
        return state

    def _refusal(self, cause: str) -> SpecError:
        return SpecError(cause, self.model.spec.place("start.file"))

    def _is_stored(self, name: str) -> bool:
        """Whether the variable is stored. One that is not must have a value of its own under `initial`."""
        if name in self.group and self.group[name].dims[:1] == ("t",):
            return True
        initial = self.model.initial
        if name not in initial or self.model.variable(name) in walk(initial.values()):
            raise self._refusal(f"the stored state has no variable {name}; give its value under `initial`")
        return False

    def _checked_variable(self, name: str) -> Array:
        array = self.group[name]
        for dim in array.dims[1:]:
            if dim not in self.model.variables[name]:
                raise self._refusal(f"the stored {name} varies along {dim}, but this model's does not")
            if dim not in self.group or not _ascending(self.group[dim]):
                raise self._refusal(f"the stored state has no ascending positions along {dim}")
        if array.values.dtype.kind != "f" or not np.isfinite(array.values[-1]).all():
            raise self._refusal(f"the stored {name} is not a finite number everywhere")
        return array

    def _resampling(self, axis: Space) -> Resampling | MeshResampling | None:
        """From the stored positions to the axis's points, or None where they are the same."""
        nodes, attrs = np.asarray(self.group[axis.name].values, float), self.group[axis.name].attrs
        if isinstance(axis, Surface) and np.array_equal(nodes, np.arange(len(nodes))):
            return self._between_meshes(len(nodes), attrs.get("topology"), axis)
        if not isinstance(axis, Axis) or "space" in attrs:
            if isinstance(axis, Axis) or not np.array_equal(nodes, axis.coordinates):
                raise self._refusal(
                    f"the stored state has {len(nodes)} points on {axis.name}, and this model's {axis.name} "
                    f"is {axis.kind} with {axis.points}; only between lines is a state interpolated"
                )
            return None
        name, slack = axis.name, SAME_PLACE * axis.length
        was_ring = attrs.get("boundary") == "periodic"
        if was_ring and axis.periodic and abs(attrs["hi"] - attrs["lo"] - axis.length) > slack:
            raise self._refusal(
                f"the stored state has the period {attrs['hi'] - attrs['lo']:g} along {name}, and does not "
                f"fit a ring of {axis.length:g}"
            )
        if attrs.get("shift"):
            self.notes.append(f"{name} = 0 is where the stored run had {name} = {attrs['shift']:g}")
        if name != self.moving and np.array_equal(nodes, axis.coordinates):
            return None
        if "boundary" in attrs and not (was_ring and axis.periodic):
            if axis.hi < nodes[0] or axis.lo > nodes[-1]:
                raise self._refusal(
                    f"the stored run lies from {name} = {nodes[0]:g} to {nodes[-1]:g}, off this grid"
                )
            if axis.lo < attrs["lo"] - slack or axis.hi > attrs["hi"] + slack:
                self.notes.append(
                    f"beyond {name} = {nodes[0]:g} to {nodes[-1]:g}, the start has its end values"
                )
        return resampling(nodes, axis)

    def _between_meshes(self, points: int, topology: str | None, surface: Surface) -> MeshResampling | None:
        found = mesh_resampling(points, surface)
        if found and topology in (None, found.meshes[0].topology):
            return None if points == surface.points else found
        if points == surface.points:
            raise self._refusal(f"the stored {surface.name} has as many vertices, but other triangles")
        raise self._refusal(
            f"the stored state has {points} points on {surface.name}, and this model's surface has "
            f"{surface.points}; neither is a subdivision of the other by `subdivide` or a sphere's `points`"
        )

    def _note_changed_parameters(self) -> None:
        params = self.model.params
        for name, value in self.group["t"].attrs.get("params", {}).items():
            if not np.isclose(params.get(name, value), value, rtol=_SAME_PARAMETER, atol=0, equal_nan=True):
                self.notes.append(f"the start was computed at {name} = {value:.10g}, not {params[name]:g}")

    def _note_shortfall(self, t: float) -> None:
        note = (
            f"the stored history goes back {abs(self.times[0]):g}, less than this model's longest delay; "
            "its oldest state stands for all earlier times"
        )
        margin = 0.0
        if len(self.times) > 1:
            margin = _STEPS_BEYOND_DELAY * (self.model.time.dt or 0.0) - _TIME_ROUNDING * self.times[0]
        if t < self.times[0] - margin and note not in self.notes:
            self.notes.append(note)


def _ascending(array: Array) -> bool:
    values = array.values
    numbers = values.ndim == 1 and values.size > 0 and values.dtype.kind in "iuf"
    return bool(numbers and np.isfinite(values).all() and (np.diff(values) >= 0).all())
