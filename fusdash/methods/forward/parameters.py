"""The parameters of the forward method."""

from __future__ import annotations

from typing import Literal

from fusdash.methods.base import setting
from fusdash.methods.confounds import ConfoundParameters
from fusdash.methods.first_level.parameters import TimingParameters
from fusdash.numerics.decomposition.embedding import Metric
from fusdash.numerics.hrf.forward import Shrinkage

Wavelet = Literal["haar", "db2", "db3", "db4", "db6", "sym4", "coif1"]


class ForwardParameters(ConfoundParameters, TimingParameters):
    condition: str | None = setting(
        None, "Condition", "If left empty, all conditions are pooled.", choices="conditions"
    )
    model: Literal["forward", "map"] | None = setting(
        None,
        "Deconvolution",
        "forward needs the stimulus. map is blind, and also estimates each pixel's input. If left empty, "
        "forward is used when there is a stimulus.",
    )
    shrinkage: Shrinkage = setting(
        "wiener",
        "Fourier shrinkage",
        "wiener adapts to the HRF's spectrum; tikhonov treats all frequencies alike.",
    )
    motion_class: bool = setting(
        False, "Motion class", "Set apart pixels with bursts, or that follow the stimulus without any delay."
    )
    fdr: float = setting(
        0.05,
        "False discovery rate",
        "Of the test that classes and pixels must pass.",
        advanced=True,
        gt=0,
        lt=1,
    )
    strength: float | None = setting(
        None,
        "Strength of shrinkage",
        "If left empty, it is chosen for each pixel.",
        advanced=True,
        ge=1e-6,
        le=1e6,
    )
    regularise: bool = setting(
        True,
        "Smoothness prior",
        "Shrink towards a smooth first estimate instead of zero. Strictly periodic stimuli need this.",
        advanced=True,
    )
    threshold_wavelet: Wavelet = setting("db2", "First wavelet", "For thresholding.", advanced=True)
    wiener_wavelet: Wavelet = setting("db3", "Second wavelet", "For Wiener shrinkage.", advanced=True)
    levels: int = setting(4, "Wavelet levels", "The depth of both transforms.", advanced=True, ge=1, le=6)
    neighbours: int = setting(10, "Neighbours", "Of each pixel in the graph.", advanced=True, ge=2, le=100)
    metric: Metric = setting(
        "euclidean",
        "Distance",
        "Between responses in units of their noise. cosine compares their shapes, euclidean their sizes too.",
        advanced=True,
    )
    clusters: int | None = setting(
        6,
        "Clusters",
        "Fuzzy clusters, merged into the classes. If left empty, there is one for each class.",
        advanced=True,
        ge=2,
        le=12,
    )
    check_pixels: bool = setting(
        True, "Check each pixel", "A pixel's own test overrules its cluster where it is clear.", advanced=True
    )


PUBLISHED = {
    "shrinkage": "wiener",
    "threshold_wavelet": "db2",
    "wiener_wavelet": "db3",
    "levels": 4,
    "metric": "cosine",
    "neighbours": 6,
    "clusters": None,
    "regularise": False,
    "check_pixels": False,
}
