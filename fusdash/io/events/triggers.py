"""Turning a sampled trigger line, with its noise and glitches, into clean codes."""

from __future__ import annotations

import numpy as np

_FEWEST_SAMPLES = 16
_MOST_LEVELS = 8
_CLEAR = 2.5  # levels lie this many times further apart than the noise jumps between samples
_VALLEY = 0.2  # of the smaller level's samples, at most, lie in the middle third between two levels
_FINEST = 12  # a gap spans at least this many steps of the converter, which tells it from one between codes
_HYSTERESIS = 0.1  # of the gap, on either side of the threshold
_LONG_RUN = 5  # samples; beside runs this long, one of a single sample is a glitch


def is_trigger(values: np.ndarray) -> bool:
    return bool(_thresholds(values[np.isfinite(values)]))


def digitised(values: np.ndarray, source: str, notes: list[str]) -> np.ndarray | None:
    """For a noisy line, 0 at rest and 1, 2 and so on at its higher levels. None for any other signal."""
    known = np.isfinite(values)
    thresholds = _thresholds(values[known])
    if not thresholds:
        return None
    levels = np.digitize(values, thresholds)
    margin = _HYSTERESIS * 2 * (thresholds[0] - np.median(values[known & (levels == 0)]))
    # Within the margin, and in a gap, the line keeps its last clear state.
    clear = np.where(np.abs(values - thresholds[0]) > margin, np.arange(len(values)), 0)
    on = (values > thresholds[0])[np.maximum.accumulate(clear)]
    codes = on.astype(float)
    for start, stop in runs(on) if len(thresholds) > 1 else ():
        codes[start:stop] = max(1, round(float(np.median(levels[start:stop]))))
    steps = " and ".join(f"{threshold:.3g}" for threshold in thresholds)
    conditions = f" Its {len(thresholds)} higher levels are conditions." if len(thresholds) > 1 else ""
    notes.append(f"{source} is a noisy trigger line, and was read with a threshold of {steps}.{conditions}")
    return codes


def runs(on: np.ndarray) -> np.ndarray:
    """The first sample of each run of true values and the one after its last, as (run, 2)."""
    return np.flatnonzero(np.diff(on, prepend=False, append=False)).reshape(-1, 2)


def glitches(codes: np.ndarray) -> np.ndarray:
    """The single samples that differ from both neighbours, where runs of their code are long."""
    starts = np.flatnonzero(np.diff(codes, prepend=np.nan))
    lengths = np.diff(starts, append=len(codes))
    single = starts[1:-1][(lengths[1:-1] == 1) & (codes[starts[:-2]] == codes[starts[2:]])]
    values = codes[starts]
    # Weighted by their length, so that many glitches do not make short runs look usual.
    long = [
        code
        for code in np.unique(codes[single])
        if lengths[(values == code) & (lengths >= _LONG_RUN)].sum() > lengths[values == code].sum() / 2
    ]
    found = single[np.isin(codes[single], long)]
    return found[np.diff(found, prepend=-2) > 1]


def _thresholds(values: np.ndarray) -> list[float]:
    """The values that part the levels of a noisy line, or none."""
    distinct = np.unique(values)
    if len(values) < _FEWEST_SAMPLES or len(distinct) <= 2:
        return []
    with np.errstate(over="ignore", invalid="ignore"):
        jumps = np.abs(np.diff(values))
        least_gap = max(5 * np.median(jumps), _FINEST * np.diff(distinct).min())
        thresholds, gaps = _parted(np.sort(values), least_gap)
    # A level below the resting one, which few samples have, is an undershoot.
    while len(thresholds) > 1 and np.mean(values < thresholds[0]) < 0.1:
        thresholds, gaps = thresholds[1:], gaps[1:]
    # One that is never held for two samples is a spike.
    while len(thresholds) > 1 and not (np.minimum(values[1:], values[:-1]) > thresholds[-1]).any():
        thresholds, gaps = thresholds[:-1], gaps[:-1]
    if not 0 < len(thresholds) < _MOST_LEVELS:
        return []
    levels = np.digitize(values, thresholds)
    noise = (jumps > 0) & (levels[1:] == levels[:-1])
    flickers = np.count_nonzero(noise[1:] & noise[:-1])
    could_be_codes = not (distinct % 1).any() and np.count_nonzero(noise & (levels[1:] > 0)) < 3
    if flickers < (max(3, 0.02 * len(values)) if could_be_codes else 3):
        return []
    return thresholds if min(gaps) > _CLEAR * np.quantile(jumps[noise], 0.9) else []


def _parted(ordered: np.ndarray, least_gap: float) -> tuple[list[float], list[float]]:
    """Otsu's threshold, again on either side, wherever it falls into a valley; and the gap at each."""
    if len(ordered) < 4 or not ordered[-1] - ordered[0] > least_gap:
        return [], []
    below = np.arange(1, len(ordered))
    spread = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (below * (len(ordered) - below))
    lower, upper = np.split(ordered, [np.argmax(spread) + 1])
    low, high = lower[len(lower) // 2], upper[len(upper) // 2]
    middle, gap = (lower[-1] + upper[0]) / 2, high - low
    middle = (low + high) / 2 if lower[-1] <= (low + high) / 2 <= upper[0] else middle
    between = np.ptp(np.searchsorted(ordered, [middle - gap / 6, middle + gap / 6]))
    if not gap > least_gap or between > _VALLEY * min(len(lower), len(upper)):
        return [], []
    left, right = (_parted(part, max(least_gap, gap / 8)) for part in (lower, upper))
    return [*left[0], float(middle), *right[0]], [*left[1], float(gap), *right[1]]
