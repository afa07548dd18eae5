"""The parameters that a decomposition and a rank sweep share."""

from __future__ import annotations

from typing import Any, Literal

from fusdash.methods.base import setting
from fusdash.methods.clutter import PUBLISHED_CLUTTER, ClutterParameters

HIGHEST_RANK = 50
PUBLISHED: dict[str, Any] = {
    **PUBLISHED_CLUTTER,
    "normalise_singular_values": True,
    "spectral_terms": 0,
    "smooth_pixels": 0.0,
    "smooth_spectra": 0.0,
    "smooth_s": 0.0,
    "damp_filter_edge": False,
    "focus_maps": False,
    "compression_margin": 0,
    "iterations": 10,
    "restarts": 100,
    "shrinkage": 0.0,
    "merge_twins": False,
    "cluster_count": "eigengap",
}


class TensorParameters(ClutterParameters):
    """All that shapes the tensor, and so its compression. These fields key the cache."""

    brain_mask: bool = setting(
        False, "Brain mask", "Leave out pixels outside the brain, found from the data."
    )
    global_signal_regression: bool = setting(
        False, "Global signal regression", "Remove from every pixel what follows the mean of all pixels."
    )
    normalise_singular_values: bool = setting(
        False,
        "Normalise singular values",
        "Give every filtered ensemble the same energy. This reduces leftover tissue motion, but copies "
        "strong sources faintly into all other pixels.",
        only_for="compound",
    )
    spectral_terms: int = setting(
        32,
        "Spectral detail",
        "Doppler spectra are smoothed to this many cosine terms. 0 keeps every frequency, and needs "
        "temporary disk space of half the recording's size.",
        advanced=True,
        only_for="compound",
        ge=0,
        le=1000,
    )
    smooth_pixels: float = setting(
        3.5,
        "Smoothing in space",
        "The width at half height of the smoothing under which components are sought. Each map then gets "
        "back as much detail as its noise allows.",
        unit="pixels",
        advanced=True,
        only_for="compound",
        ge=0,
        le=20,
    )
    smooth_spectra: float = setting(
        0.3,
        "Smoothing in frequency",
        "Likewise for the Doppler spectra, as a share of the compound frame rate.",
        advanced=True,
        only_for="compound",
        ge=0,
        le=1,
    )
    smooth_s: float = setting(
        1.75,
        "Smoothing in time",
        "Likewise for the time courses.",
        unit="s",
        advanced=True,
        only_for="compound",
        ge=0,
        le=20,
    )
    damp_filter_edge: bool = setting(
        True,
        "Damp the filter's edge",
        "Give less weight to frequencies that the clutter filter partly removes, where tissue is left.",
        advanced=True,
        only_for="compound",
    )


class FitParameters(TensorParameters):
    compression_margin: int = setting(
        10,
        "Compression margin",
        f"Each axis is compressed to the rank plus this many dimensions, and to {HIGHEST_RANK} at most.",
        advanced=True,
        ge=0,
        le=HIGHEST_RANK,
    )
    iterations: int = setting(
        200,
        "Iterations",
        "The most for one restart; it stops once it settles.",
        advanced=True,
        ge=1,
        le=10_000,
    )
    shrinkage: float = setting(
        0.25,
        "Shrinkage",
        "A penalty on the components' weights, which keeps spare components from splitting a source. "
        "0 fits by plain least squares.",
        unit="× noise level",
        advanced=True,
        ge=0,
        le=10,
    )
    merge_twins: bool = setting(
        True,
        "Merge duplicates",
        "Drop rare components that only mix the frequent ones. For compound frames, also join components of "
        "one restart that share a time course.",
        advanced=True,
    )
    focus_maps: bool = setting(
        True,
        "Focus the maps",
        "Rotate components that share a Doppler spectrum, so that their maps overlap least.",
        advanced=True,
        only_for="compound",
    )
    cluster_count: Literal["all", "eigengap"] = setting(
        "all",
        "Clusters kept",
        "All that occur in 5% of the restarts, or only as many as the largest eigenvalue gap suggests.",
        advanced=True,
    )
