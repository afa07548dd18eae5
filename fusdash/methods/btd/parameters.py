"""What a user may set."""

from __future__ import annotations

from typing import Literal

from fusdash.methods.base import RegionParameters, setting
from fusdash.numerics.hrf.gamma import PriorName


class BtdParameters(RegionParameters):
    task_sources: int | None = setting(
        1,
        "Task sources",
        "How many separate inputs drive the regions through HRFs. Leave it empty to find the number from "
        "the data.",
        starts_empty=True,
        ge=1,
        le=12,
    )
    artifact_sources: int = setting(
        1, "Artifact sources", "How many disturbances, such as motion, reach the regions at once.", ge=0, le=8
    )
    restarts: int = setting(20, "Restarts", "Fits from random starting points.", ge=1, le=500)
    prior: PriorName = setting(
        "rodent",
        "Kind of HRF",
        "'rodent' expects peaks 0.5 to 2.5 s after onset; 'slow' expects 3 to 7 s, as in primates and fMRI.",
    )
    anchor: bool = setting(
        False,
        "Anchor to the stimulus",
        "Take the delay common to all regions from the stimulus. The timing is then no longer blind.",
    )
    algorithm: Literal["likelihood", "tensor"] = setting(
        "likelihood",
        "Algorithm",
        "'tensor' is the paper's decomposition. 'likelihood' goes on from it to fit a probabilistic model.",
        advanced=True,
    )
    source_shape: Literal["auto", "graded", "on_off"] = setting(
        "auto",
        "Source shape",
        "For 'likelihood': 'auto' takes on/off or graded sources, whichever are more probable.",
        advanced=True,
    )
    hrf_length_s: float | None = setting(
        None, "HRF length", "If empty, 8 s, or 24 s for slow HRFs.", unit="s", advanced=True, ge=2, le=60
    )
    window_s: float | None = setting(
        None,
        "Window",
        "For 'tensor': the stretch of each region in one correlation matrix (the paper's L'). "
        "If empty, the shortest that the paper's rule allows.",
        unit="s",
        advanced=True,
        gt=0,
        le=600,
    )
    iterations: int = setting(
        40,
        "Iterations",
        "For 'tensor': quasi-Newton steps in each restart. Many more lower the cost little, and let all "
        "peaks slide later.",
        advanced=True,
        ge=1,
        le=5000,
    )
    singular_cut: float = setting(
        0.5,
        "Pseudo-inverse cut",
        "For 'tensor': singular values below this share of the largest are dropped. More is smoother.",
        advanced=True,
        gt=0,
        lt=1,
    )
    median_filter_s: float = setting(
        0.0,
        "Median filter",
        "For 'tensor': the width of a median filter on the task sources. 0 is none.",
        unit="s",
        advanced=True,
        ge=0,
        le=60,
    )
