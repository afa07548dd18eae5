"""Missing and packed values as netCDF and xarray mark them, in HDF5 and in Zarr."""

from fusdash.io.contents import Contents
from fusdash.io.storage.derived_arrays import ScaledArray


def apply_cf_attributes(contents: Contents) -> None:
    """Apply `_FillValue`, `missing_value`, `scale_factor` and `add_offset` of the CF conventions."""
    for name, array in contents.arrays.items():
        slope, intercept = (contents.number(f"{name}.{key}") for key in ("scale_factor", "add_offset"))
        marks = [f"{name}.{key}" for key in ("_FillValue", "missing_value")]
        missing = [
            value
            for mark in marks
            if mark in contents.arrays
            for value in contents.arrays[mark].values().ravel()
        ]
        contents.used.update(marks)
        if array.dtype.kind in "iuf" and (slope or intercept or any(value == value for value in missing)):
            contents.arrays[name] = ScaledArray(array, slope or 1.0, intercept or 0.0, missing)
