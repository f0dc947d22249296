"""Numbers in netCDF and HDF5 that stand for no value."""

import h5netcdf
import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file

from nfsim.errors import SpecError
from nfsim.spec.data.netcdf import read_array
from nfsim.spec.sections import DataSpec

#: NC_FILL_* of netcdf.h.
FILLS = {
    "i1": -127,
    "i2": -32767,
    "i4": -2147483647,
    "f4": 9.9692099683868690e36,
    "f8": 9.9692099683868690e36,
}
NEWER = {"u1": 255, "u2": 65535, "u4": 4294967295, "i8": -9223372036854775806, "u8": 18446744073709551614}


def read(path, values, dtype, classic=False, prefilled=None, **attributes):
    values = np.array(values, dtype)
    if classic:
        with netcdf_file(path, "w") as file:
            file.createDimension("x", len(values))
            file.createVariable("x", "d", ("x",))[:] = range(len(values))
            variable = file.createVariable("w", values.dtype, ("x",))
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)
    else:
        with h5netcdf.File(path, "w") as file:
            file.dimensions = {"x": len(values)}
            file.create_variable("x", ("x",), data=np.arange(len(values), dtype=float))
            file.create_variable("w", ("x",), data=values, fillvalue=prefilled)
        with h5py.File(path, "r+") as file:
            # netCDF's own library fills an array without declaring it.
            file["w"].attrs.pop("_FillValue", None)
            file["w"].attrs.update(attributes)
    return read_array(path, DataSpec(str(path)), 1000).values.tolist()


@pytest.mark.parametrize(("dtype", "fill"), (FILLS | NEWER).items())
def test_the_default_fill_of_each_type_is_missing(tmp_path, dtype, fill):
    for classic in {False, dtype in FILLS}:
        assert read(tmp_path / "a.nc", [1, 2, 3], dtype, classic) == [1, 2, 3]
        with pytest.raises(SpecError, match=r"1 missing .* index \(1,\).* nothing was written"):
            read(tmp_path / "b.nc", [1, fill, 3], dtype, classic, prefilled=np.dtype(dtype).type(fill))


def test_it_is_data_where_the_file_says_so(tmp_path):
    path = tmp_path / "a.nc"
    assert read(path, [0, 255], "u1") == [0, 255]
    assert read(path, [0, -32767], "i2", _FillValue=np.int16(-1)) == [0, -32767]
    assert read(path, [0, 65535], "u2", valid_range=np.uint16([0, 65535])) == [0, 65535]
    assert read(path, [0, -127], "i1", True, _Unsigned="true", valid_range=np.int8([0, -2])) == [0, 129]


@pytest.mark.parametrize("classic", [False, True])
@pytest.mark.parametrize(
    ("dtype", "good", "bad", "attributes"),
    [
        ("f4", 0.1, 0.11, {"valid_range": np.array([0, 0.1])}),
        ("f8", 0, -999, {"valid_min": 0.0}),
        ("i4", 7, 8, {"valid_max": np.int32(7)}),
        ("i2", 100, 101, {"valid_range": np.int16([0, 100]), "scale_factor": 0.5}),
        ("i2", 100, 101, {"valid_range": np.array([0.0, 50.0]), "scale_factor": 0.5}),
        ("i2", 100, 101, {"valid_min": -50.0, "scale_factor": -0.5}),
    ],
)
def test_values_outside_the_valid_range_are_missing(tmp_path, classic, dtype, good, bad, attributes):
    expected = [0, good * attributes.get("scale_factor", 1)]
    assert read(tmp_path / "a.nc", [0, good], dtype, classic, **attributes) == pytest.approx(expected)
    with pytest.raises(SpecError, match="outside its declared valid range"):
        read(tmp_path / "b.nc", [0, bad], dtype, classic, **attributes)


@pytest.mark.parametrize("classic", [False, True])
@pytest.mark.parametrize(("dtype", "mark"), [("f4", np.float64(-999.9)), ("f8", np.float32(-999.9))])
def test_a_mark_in_another_precision_still_marks(tmp_path, classic, dtype, mark):
    with pytest.raises(SpecError, match="1 missing"):
        read(tmp_path / "a.nc", [1, -999.9, 3], dtype, classic, missing_value=mark)
