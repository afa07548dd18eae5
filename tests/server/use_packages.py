"""Run inside the image by build_image.sh, to show that trimming its packages broke none of them."""

import io
from importlib import import_module

import numcodecs
from matplotlib.figure import Figure

from fusdash.methods.registry import METHOD_MODULES, TRANSFORM_MODULES, find_operation

for name in (*METHOD_MODULES, *TRANSFORM_MODULES):
    find_operation(name)
LOADED_LATE = (
    "clarabel h5py nibabel openpyxl pywt roifile scipy.io scipy.signal scipy.stats skimage.filters "
    "skimage.measure skimage.morphology sklearn.cluster sklearn.decomposition sklearn.neighbors tifffile zarr"
)
for name in LOADED_LATE.split():
    import_module(name)

for codec in (numcodecs.Blosc(), numcodecs.Zstd(), numcodecs.LZ4()):
    assert bytes(codec.decode(codec.encode(b"frames" * 100))) == b"frames" * 100

figure = Figure(layout="constrained")
figure.subplots().set_title("A title")
for format in ("pdf", "svg", "png"):
    figure.savefig(io.BytesIO(), format=format)
