"""The clutter filter: its parameters, its design for a recording, and what to beware of."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fusdash.methods.base import Parameters, setting
from fusdash.model import ClutterRecord, InputError, Recording
from fusdash.model.parts import Curves, Line, TimeCourse
from fusdash.numerics.doppler.clutter import ClutterFilter, adaptive_filter, high_pass, highest_quiet_rank
from fusdash.numerics.doppler.ensembles import Ensembles
from fusdash.numerics.doppler.tissue import TemporalSvd, blood_ceiling, count_similar, levels_db
from fusdash.numerics.spatial.images import decibels

PUBLISHED_CLUTTER: dict[str, Any] = {
    "clutter": "fixed",
    "tissue_fraction": 0.3,
    "noise_fraction": 0.01,
    "replace_bursts": False,
}
# In simulations a clean cut leaves 4 to 9 dB between the strongest kept value and the median one.
_LEFTOVER_DB = 12.0
# Powers are summed in single precision, which ends at 1e38; this leaves room for bright and dim pixels.
_WIDEST_POWER = 1e32
# In shorter ensembles tissue can fill the median value too, and then leaves no sign.
_FEWEST_TELLING_FRAMES = 20
_DEFAULT_CUTOFF_SHARE = 0.1
_MOST_REPLACED_SHARE = 0.2
_STILLEST_SHARE, _MOST_MOVING_SHARE = 0.02, 0.75
# At 15 MHz this is 0.5 mm/s, the speed of blood in capillaries. Pulse and breathing give 1 to 4 Hz.
_FASTEST_QUIET_HZ = 10.0


class ClutterParameters(Parameters):
    clutter: Literal["auto", "similarity", "fixed", "highpass"] = setting(
        "auto",
        "Clutter filter",
        "How tissue is removed. auto finds the tissue from the singular values, and similarity from the "
        "spatial singular vectors. fixed removes set fractions of the singular values. highpass removes low "
        "Doppler frequencies.",
        only_for="compound",
    )
    replace_bursts: bool = setting(
        True,
        "Replace bursts of movement",
        "Images taken while the animal moved are replaced by interpolation between their neighbours.",
    )
    tissue_fraction: float = setting(
        0.3,
        "Tissue fraction",
        "For the fixed filter: the share of largest singular values to remove.",
        advanced=True,
        only_for="compound",
        ge=0,
        lt=1,
    )
    noise_fraction: float = setting(
        0.01,
        "Noise fraction",
        "For the fixed filter: the share of smallest singular values to remove.",
        advanced=True,
        only_for="compound",
        ge=0,
        lt=1,
    )
    cutoff_hz: float | None = setting(
        None,
        "High-pass cut-off",
        "For the highpass filter. If empty, it is a tenth of the compound frame rate.",
        unit="Hz",
        advanced=True,
        only_for="compound",
        gt=0,
    )


@dataclass(frozen=True, eq=False)
class ClutterDesign:
    """The filter for one recording."""

    ensembles: Ensembles
    filter: ClutterFilter
    quiet: list[TemporalSvd]  # a sample of the ensembles without a burst
    highest_rank: int  # an ensemble with more tissue holds a burst of movement
    replaces: bool
    description: str  # completes "after ..."
    doubt: str  # why tissue may be left in quiet ensembles; else empty
    rate_hz: float

    def replaced(self, ranks: np.ndarray) -> np.ndarray:
        """Whether ensembles with these tissue ranks are to be replaced."""
        return (ranks > self.highest_rank) & self.replaces

    def record(self, ranks: np.ndarray, motion: np.ndarray) -> ClutterRecord:
        """Of a pass over all ensembles. `motion` is in cycles a frame."""
        moving, motion_hz = ranks > self.highest_rank, motion * self.rate_hz
        warnings = [self.doubt] if self.doubt else []
        warnings += _unrest_warnings(ranks, motion_hz[~moving])
        warnings += replacement_warnings(self.replaced(ranks))
        if moving.any() and not self.replaces:
            warnings.append(
                f"The tissue moved strongly in {moving.sum()} of {len(moving)} ensembles, and their images "
                "are unreliable. Turn on 'Replace bursts of movement'."
            )
        return ClutterRecord(self.description, self.filter.tissue, ranks, motion_hz, tuple(warnings))


def ensembles_of(recording: Recording, chosen: ClutterParameters) -> Ensembles:
    """A cut into the blood's singular vectors needs all pixels. Tissue alone is found from fewer."""
    return Ensembles(recording.data, recording.ensemble or 1, exact=chosen.clutter in ("fixed", "similarity"))


def design_filter(recording: Recording, chosen: ClutterParameters) -> ClutterDesign:
    ensembles = ensembles_of(recording, chosen)
    if not ensembles.sample:
        raise InputError(
            "In every ensemble, every pixel is zero or missing a sample. Check that this is the right array."
        )
    ceiling = blood_ceiling(list(ensembles.sample.values()))
    ranks = {index: svd.tissue_rank(ceiling) for index, svd in ensembles.sample.items()}
    highest = highest_quiet_rank(list(ranks.values()))
    quiet = {index: svd for index, svd in ensembles.sample.items() if ranks[index] <= highest}
    if chosen.clutter == "highpass":
        clutter, description = _high_pass(ensembles.size, recording.rate_hz, chosen.cutoff_hz)
    else:
        clutter, description = _svd_filter(ensembles, quiet, ceiling, chosen)
    clutter = replace(clutter, ceiling=ceiling)
    passed = [clutter.passed_values(svd) for svd in list(quiet.values())[:: -(-len(quiet) // 5)]]
    passed = [values for values in passed if values[0] > 0]
    if passed:
        energy = np.median([np.sum(values**2) for values in passed])
        _require_single_precision(energy / (ensembles.size * ensembles.pixel_count))
    doubt = _doubt(clutter, passed, ensembles)
    highest = max(highest, clutter.tissue)
    return ClutterDesign(
        ensembles,
        clutter,
        list(quiet.values()),
        highest,
        chosen.replace_bursts,
        description,
        doubt,
        recording.rate_hz,
    )


def _svd_filter(
    ensembles: Ensembles, quiet: dict[int, TemporalSvd], ceiling: float, chosen: ClutterParameters
) -> tuple[ClutterFilter, str]:
    size = ensembles.size
    if chosen.clutter == "auto":
        clutter = adaptive_filter(list(quiet.values()), ceiling)
        dropped = f"{clutter.tissue} of {size} dimensions as tissue, a number chosen from the data"
    elif chosen.clutter == "similarity":
        counts = [count_similar(ensembles.read(index).samples, svd) for index, svd in quiet.items()]
        clutter = ClutterFilter(int(np.quantile(counts, 0.9, method="higher")))
        dropped = (
            f"the largest {clutter.tissue} of {size} singular values, a number chosen by spatial similarity"
        )
    else:
        clutter = ClutterFilter(round(chosen.tissue_fraction * size), round(chosen.noise_fraction * size))
        dropped = f"the largest {clutter.tissue} and smallest {clutter.noise} of {size} singular values"
    if clutter.tissue + clutter.noise >= size or clutter.tissue >= ensembles.pixel_count:
        raise InputError(
            f"The clutter filter would drop {dropped}, which leaves nothing. Choose smaller fractions."
        )
    return clutter, f"an SVD clutter filter that dropped {dropped}"


def _high_pass(size: int, rate_hz: float, cutoff_hz: float | None) -> tuple[ClutterFilter, str]:
    cutoff_hz = cutoff_hz or _DEFAULT_CUTOFF_SHARE * rate_hz
    tissue = max(1, round(2 * size * cutoff_hz / rate_hz))
    if tissue >= size:
        raise InputError(
            f"A cut-off of {cutoff_hz:g} Hz leaves nothing: at this frame rate the data end at "
            f"{rate_hz / 2:g} Hz. Choose a lower cut-off."
        )
    return high_pass(size, tissue), f"a high-pass clutter filter at {cutoff_hz:g} Hz"


def _require_single_precision(power: float) -> None:
    if not 1 / _WIDEST_POWER < power < _WIDEST_POWER:
        raise InputError(
            f"The blood signal has a power near {power:.0e}, too far from 1 for single precision. "
            f"Multiply the frames by 1e{-round(math.log10(power) / 2)}, and load them again."
        )


def _doubt(clutter: ClutterFilter, passed: list[np.ndarray], ensembles: Ensembles) -> str:
    """Why tissue may be left, judged by the singular values that `passed` the filter in some ensembles."""
    size, pixels = ensembles.size, ensembles.pixel_count
    if clutter.slow is None and pixels < size:
        return (
            f"With fewer pixels ({pixels}) than frames in an ensemble ({size}), an SVD separates tissue from "
            "blood poorly. Use a larger image, or the highpass filter."
        )
    if clutter.tissue == 0:
        return (
            "The clutter filter dropped no tissue. That is right only for frames that are filtered already. "
            "Otherwise use longer ensembles, or a fixed or highpass filter."
        )
    if size < _FEWEST_TELLING_FRAMES:
        return f"Tissue may be left, since {size} frames are few for a clutter filter. Use longer ensembles."
    excess_db = np.median([-np.median(levels_db(values)) for values in passed]) if passed else 0
    if excess_db > _LEFTOVER_DB:
        return (
            f"Tissue may have passed the clutter filter: the strongest pattern left stands "
            f"{excess_db:.0f} dB above the median one. Compare with a larger tissue fraction or cut-off."
        )
    return ""


def _unrest_warnings(ranks: np.ndarray, quiet_motion_hz: np.ndarray) -> list[str]:
    """Where the ensembles that the filter takes for quiet move too."""
    if not (ranks := ranks[ranks > 0]).size:
        return []
    moving = np.mean(ranks > highest_quiet_rank(ranks, _STILLEST_SHARE))
    if moving <= _MOST_MOVING_SHARE and np.median(quiet_motion_hz) <= _FASTEST_QUIET_HZ:
        return []
    return [
        "The tissue moves in most ensembles, so milder movement was taken for rest. Slow blood is lost with "
        "the tissue, and the images may follow the movement. See 'Tissue motion', and use a calmer period if "
        "there is one."
    ]


def replacement_sentences(replaced: Sequence[int], count: int) -> list[str]:
    """For a methods paragraph; none if no image was replaced."""
    return [
        f"Images with bursts of movement were replaced by linear interpolation ({len(replaced)} of {count})."
    ] * bool(len(replaced))


def replacement_warnings(replaced: np.ndarray) -> list[str]:
    if replaced.mean() <= _MOST_REPLACED_SHARE:
        return []
    return [
        f"Many images were replaced because the animal moved: {replaced.sum()} of {len(replaced)} "
        f"({replaced.mean():.0%}). Responses during those periods are lost. See the Quality page."
    ]


def leftover_warnings(recording: Recording) -> list[str]:
    leftover = recording.data.shape[0] % (recording.ensemble or 1)
    return [f"The last {leftover} frames do not fill an ensemble, and were left out."] * bool(leftover)


def ensemble_parts(
    record: ClutterRecord, replaced: Sequence[int], times_s: np.ndarray, diagnostic: bool = False
) -> list[Curves]:
    """Each ensemble's tissue rank and motion over time."""
    marked = np.array(replaced, int)

    def course(title: str, y_label: str, values: np.ndarray, note: str, *more: Line) -> Curves:
        lines = [Line(title, values.astype(float)), *more]
        if marked.size:
            lines.append(Line("Replaced", values[marked].astype(float), style="points", x=times_s[marked]))
        return TimeCourse(
            title=title, x=times_s, lines=tuple(lines), y_label=y_label, note=note, diagnostic=diagnostic
        )

    return [
        course(
            "Tissue rank",
            "Dimensions",
            record.tissue_rank,
            "How many singular values tissue fills in each ensemble. It rises when the animal moves.",
            Line("Dropped by the filter", np.full(len(times_s), float(record.cut)), "baseline"),
        ),
        course(
            "Tissue motion",
            "Frequency (Hz)",
            record.motion_hz,
            "The root mean square Doppler frequency of the tissue, which is proportional to its speed.",
        ),
    ]


def singular_value_part(singular_values: np.ndarray, clutter: ClutterFilter) -> Curves:
    """One ensemble's singular values, with the filter's cuts."""
    count = len(singular_values)
    marks = {"Tissue cut": clutter.tissue + 0.5} if clutter.slow is None else {}
    return Curves(
        title="Singular values of one ensemble",
        x=np.arange(1, count + 1),
        lines=(Line("Singular values", decibels(singular_values**2), style="points"),),
        x_label="Singular value number",
        y_label="Level (dB)",
        marks=marks | ({"Noise cut": count - clutter.noise + 0.5} if clutter.noise else {}),
        note="Tissue makes the steep start of the curve; blood and noise make the flat part.",
    )
