"""Results as xarray Datasets."""

from typing import TYPE_CHECKING

from nfsim.store.encoding import decode_attributes, encode_attributes, root_attributes, split_root_attributes
from nfsim.store.result import Array, Result
from nfsim.store.tables import trial_columns

if TYPE_CHECKING:
    import xarray


def to_dataset(result: Result, group: str | None = None) -> "xarray.Dataset":
    """The root, or one group, as `xarray.open_dataset` would give it from the result's file.

    But the columns of a trial table are coordinates, so that a measure can be grouped by them.
    """
    import xarray

    arrays = result.arrays if group is None else result.groups[group]
    variables = {name: (a.dims, a.values, encode_attributes(a.attrs)) for name, a in arrays.items()}
    dataset = xarray.Dataset(variables, attrs=root_attributes(result))
    if group is None:
        dataset = dataset.set_coords([*result.parameters, *trial_columns(result)])
        # A Dataset has no groups, and a picture of it needs them.
        dataset.encoding["groups"] = result.groups
        # By these, `start` can tell whether the groups still belong to it.
        dataset.encoding["arrays"] = result.arrays
    return dataset


def from_dataset(dataset: "xarray.Dataset") -> Result:
    """A Dataset that nfsim did not make counts as a plain table."""
    if not {"kind", "spec"} <= dataset.attrs.keys():
        dataset = dataset.assign_attrs(kind="table", spec="")
    arrays = {
        str(name): Array(tuple(map(str, variable.dims)), variable.values, decode_attributes(variable.attrs))
        for name, variable in dataset.variables.items()
    }
    groups = dataset.encoding.get("groups", {})
    return Result(arrays=arrays, groups=groups, **split_root_attributes(dataset.attrs))
