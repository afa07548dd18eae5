"""Measurements that netCDF and xarray pack into integers, in HDF5 and in Zarr."""

from fusdash.io.contents import Contents
from fusdash.io.storage.derived_arrays import ScaledArray


def unpack_integers(contents: Contents) -> None:
    """Apply the attributes `scale_factor`, `add_offset` and `_FillValue` of the CF conventions."""
    for name, array in contents.arrays.items():
        slope, intercept, missing = (
            contents.number(f"{name}.{key}") for key in ("scale_factor", "add_offset", "_FillValue")
        )
        if array.dtype.kind in "iu" and (slope or intercept):
            contents.arrays[name] = ScaledArray(array, slope or 1.0, intercept or 0.0, missing)
