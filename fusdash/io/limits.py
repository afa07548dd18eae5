"""What a file may claim. Each limit is checked on the header, before anything is allocated."""

import math

from fusdash.model import InputError

FILE_BYTES = 2**40
ARRAY_BYTES = 2**40
# Deflate packs at most 1032 to 1, but HDF5 and Zarr can declare arrays that they never store.
UNSTORED_BYTES = 2**30
PACKING_RATIO = 2000
TABLE_BYTES = 2**28
TABLE_CELLS = 10**7
METADATA_BYTES = 2**26
IN_MEMORY_VALUES = 2**26
AXES = 8
PIXELS = 2**24
VOXELS = 2**26
PLANES = 10**4
FRAMES = 10**8
REGIONS = 10**4
ROIS = 2000
REGRESSORS = 2000
EVENTS = 10**5
NESTING = 32
ENTRIES = 2 * 10**5
FILES = 10**4


def require_within(found: int, limit: int, what: str, remedy: str = "Save a smaller part of it.") -> None:
    """Refuse a count past its limit. `what` completes "Too many ...", such as "pixels in an image"."""
    if found > limit:
        raise InputError(f"Too many {what}: {found:,}, and the limit is {limit:,}. {remedy}")


def require_sane_array(name: str, shape: tuple[int, ...], item_bytes: int) -> None:
    if any(length < 0 for length in shape):
        raise InputError(f"'{name}' claims the shape {shape}, so it is damaged. Save or copy it again.")
    require_within(len(shape), AXES, f"axes in '{name}'")
    require_within(math.prod(shape) * item_bytes, ARRAY_BYTES, f"unpacked bytes in '{name}'")


def require_backed(name: str, unpacked_bytes: int, stored_bytes: int) -> None:
    """Refuse an array that is far larger than the file it comes from."""
    limit = max(UNSTORED_BYTES, PACKING_RATIO * stored_bytes)
    remedy = f"Only {stored_bytes:,} bytes are stored, so it is empty or damaged. Save it again."
    require_within(unpacked_bytes, limit, f"unpacked bytes in '{name}'", remedy)
