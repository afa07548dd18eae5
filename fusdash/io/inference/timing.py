"""From what files state about time to one even frame rate."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fusdash.io.contents import Timing
from fusdash.io.faults import Question, listing
from fusdash.io.inference.reasoning import Reasoning

_PLAUSIBLE_HZ = {False: (1 / 30, 200.0), True: (10.0, 1e5)}  # by whether the frames are compound
_AGREEMENT = 0.01
_EVEN = 0.05  # of a step: rounded time stamps deviate this much
_PAUSE = 1.5  # a step this many times the usual one ends a block of compound frames
_NEAR_THE_TIMES = 0.1  # a given rate this close to the times' own becomes the rate to resample at


@dataclass(frozen=True, eq=False)
class Sampling:
    rate_hz: float
    count: int  # of the stored frames that are used
    start_s: float = 0.0
    times_s: np.ndarray | None = None  # of the stored frames, from 0, where they are uneven
    positions: np.ndarray | None = None  # where the even frames lie among the stored
    block: tuple[int, float] | None = None  # frames and period (s) of compound blocks with pauses between
    stalled_s: np.ndarray | None = None  # when each such block began, from 0, where that is uneven
    rules_bids_events: bool = True  # as in `Timing`


def choose_sampling(
    timings: Sequence[Timing], count: int, given_hz: float | None, compound: bool, log: Reasoning
) -> Sampling:
    """The sampling of `count` frames, by the user's rate or else the first usable, plausible statement."""
    faults = [(timing, _fault(timing, count)) for timing in timings]
    usable = [timing for timing, fault in faults if not fault]
    problems = [fault for _, fault in faults if fault]
    if given_hz is not None:
        log.note(*(f"{problem}, and were ignored." for problem in problems))
        return _with_given_rate(usable[0] if usable else None, count, given_hz, compound, log)
    plausible = [timing for timing in usable if timing.trusted or _is_plausible(_rate(timing), compound)]
    if not plausible:
        raise _rate_question(usable, problems, compound)
    chosen = plausible[0]
    log.note(*(f"{problem}, and were ignored." for problem in problems), chosen.caveat)
    sampling = _sampling(chosen, count, None, compound, log)
    for other in usable:
        if other is not chosen and not _agree(_rate(other), sampling.rate_hz):
            log.note(
                f"The rate is {sampling.rate_hz:.5g} Hz by {chosen.source}, but {_rate(other):.5g} Hz by "
                f"{other.source}. The first was used; give the rate if it is wrong."
            )
    log.infer("rate", sampling.rate_hz, f"from {chosen.source}")
    return sampling


def _agree(first_hz: float, second_hz: float, tolerance: float = _AGREEMENT) -> bool:
    return math.isclose(first_hz, second_hz, rel_tol=tolerance)


def _is_plausible(rate_hz: float, compound: bool) -> bool:
    lowest, highest = _PLAUSIBLE_HZ[compound]
    return lowest <= rate_hz <= highest


def _fault(timing: Timing, count: int) -> str:
    times, lead = timing.times_s, f"The frame times in {timing.source}"
    if times is None:
        return "" if 0 < (timing.rate_hz or 0) < math.inf else f"{lead} are not positive"
    if len(times) < 2 or len(times) not in (count, count - timing.may_lack_last):
        return f"{lead} number {len(times)} for {count} frames"
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(times)
    wrong = np.flatnonzero(~((steps > 0) & np.isfinite(steps)))
    if not wrong.size:
        return ""
    if missing := np.flatnonzero(~np.isfinite(times)).tolist():
        return f"{lead} have a gap at frame {missing[0] + 1}"
    return f"{lead} do not rise at frame {wrong[0] + 2}"


def _rate_question(usable: Sequence[Timing], problems: Sequence[str], compound: bool) -> Question:
    what = "compound frame rate" if compound else "frame rate"
    if not usable:
        cause = problems[0] if problems else f"The files state no {what}"
        return Question("rate", f"{cause}. Give the {what} in Hz.")
    rate = _rate(usable[0])
    if usable[0].in_hertz:  # no mix-up of units explains it: it is some other rate
        others = [f"{timing.source} ({_rate(timing):.6g} Hz)" for timing in usable]
        return Question("rate", f"No plausible {what} is stated, only {listing(others, 4)}. Give it in Hz.")
    meant = next((r for r in (rate * 1000, rate / 1000) if _is_plausible(r, compound)), None)
    unit = "milliseconds" if meant and meant > rate else "seconds, and not milliseconds"
    hint = f" If it is really in {unit}, the rate is {meant:.6g} Hz." if meant else ""
    return Question(
        "rate",
        f"By {usable[0].source} a frame lasts {1 / rate:.6g} s, which is implausible.{hint} "
        f"Give the {what} in Hz.",
        [f"{meant:.6g}"] if meant else [],
    )


def _with_given_rate(
    stated: Timing | None, count: int, rate_hz: float, compound: bool, log: Reasoning
) -> Sampling:
    if not _is_plausible(rate_hz, compound):
        kind = "compound frames" if compound else "fUS images"
        log.note(f"A rate of {rate_hz:g} Hz is unusual for {kind}. It counts frames per second.")
    if stated is None:
        return Sampling(rate_hz, count)
    if _agree(_rate(stated) * 1000, rate_hz, _NEAR_THE_TIMES):
        log.note(f"The times in {stated.source} were read as milliseconds, to fit the given rate.")
        times = None if stated.times_s is None else stated.times_s / 1000
        stated = dataclasses.replace(
            stated, times_s=times, rate_hz=_rate(stated) * 1000, start_s=stated.start_s / 1000
        )
    if not _agree(_rate(stated), rate_hz):
        log.note(f"The given rate of {rate_hz:g} Hz replaces the {_rate(stated):.5g} Hz of {stated.source}.")
    if not _agree(_rate(stated), rate_hz, _NEAR_THE_TIMES):
        # The first frame's time holds whatever the rate, unless the times seem not to be seconds at all.
        in_seconds = _is_plausible(_rate(stated), compound) and not stated.caveat
        start_s = stated.start_s if stated.times_s is None else float(stated.times_s[0]) * in_seconds
        return Sampling(rate_hz, count, start_s, rules_bids_events=stated.rules_bids_events)
    return _sampling(stated, count, rate_hz, compound, log)


def _slots(times: np.ndarray) -> int:
    """How many frame periods `times` span, counting those of dropped frames."""
    steps = np.diff(times)
    usual = np.quantile(steps, 0.5, method="lower")
    period = steps[np.abs(steps - usual) <= usual / 2].mean()
    # A late stamp makes one step long and the next short, which cancel; a dropped frame adds a period.
    with np.errstate(over="ignore"):
        return max(len(steps), int(min(np.rint(steps / period).sum(), 2**53)))


def _rate(timing: Timing) -> float:
    """The stated rate, or that of the times without the digits that only their rounding adds."""
    if timing.times_s is None:
        return float(timing.rate_hz or 0)
    times = timing.times_s - timing.times_s[0]
    rate = _slots(times) / times[-1]
    scatter = np.abs(times - np.rint(times * rate) / rate).max()
    tolerance = min(max(2 * scatter / times[-1], 1e-9), 1e-4)
    for digits in range(1, 7):
        for rounded in (float(f"{rate:.{digits}g}"), 1 / float(f"{1 / rate:.{digits}g}")):
            if _agree(rounded, rate, tolerance):
                return rounded
    return float(rate)


def _sampling(timing: Timing, count: int, given_hz: float | None, compound: bool, log: Reasoning) -> Sampling:
    sampling = _even_sampling(timing, count, given_hz, compound, log)
    return dataclasses.replace(sampling, rules_bids_events=timing.rules_bids_events)


def _even_sampling(
    timing: Timing, count: int, given_hz: float | None, compound: bool, log: Reasoning
) -> Sampling:
    rate = given_hz or _rate(timing)
    if timing.times_s is None:
        return Sampling(rate, count, timing.start_s)
    if len(timing.times_s) < count:
        log.note(f"There is one time fewer than frames in {timing.source}, so the last frame was left out.")
    start, times = float(timing.times_s[0]), timing.times_s - timing.times_s[0]
    period = times[-1] / (len(times) - 1)
    if np.abs(times - period * np.arange(len(times))).max() <= _EVEN * period:
        return Sampling(rate, len(times), start)
    if compound:
        return _blocks(times, start, given_hz, timing.block_frames, log)
    return Sampling(rate, len(times), start, times, _even_positions(times, rate, timing.source, log))


def _even_positions(times: np.ndarray, rate_hz: float, source: str, log: Reasoning) -> np.ndarray:
    steps, dropped = np.diff(times), _slots(times) + 1 - len(times)
    if dropped > len(times):
        raise Question(
            "times",
            f"Gaps of up to {steps.max():.4g} s fill most of the time in {source}. Split the recording, or "
            "give times as none and a rate to join the frames as they are.",
            ["none"],
        )
    even = np.arange(math.floor(times[-1] * rate_hz + _EVEN) + 1) / rate_hz
    positions = np.interp(even, times, np.arange(len(times)))
    gaps = f", with {dropped} dropped" if dropped else ""
    log.note(
        f"The frames come every {steps.min():.3g} to {steps.max():.3g} s{gaps}, and were resampled to an "
        f"even {rate_hz:.5g} Hz by linear interpolation."
    )
    return np.where(np.abs(positions - np.rint(positions)) < 1e-3, np.rint(positions), positions)


def _blocks(
    times: np.ndarray, start_s: float, given_hz: float | None, stated_frames: int, log: Reasoning
) -> Sampling:
    """Compound frames are never interpolated, since that would filter their Doppler signal."""
    steps = np.diff(times)
    paused = steps > _PAUSE * np.median(steps)
    rate = given_hz or float(f"{1 / steps[~paused].mean():.9g}")
    firsts = np.append(0, np.flatnonzero(paused) + 1)
    if len(firsts) == 1:
        return Sampling(rate, len(times), start_s)
    frames = int(np.gcd.reduce(firsts))
    if stated_frames and frames % stated_frames == 0:  # a lone stall says nothing about the other blocks
        frames = stated_frames
    if frames < 2:
        raise Question(
            "times",
            "The compound frames pause at irregular places, so they make no whole Doppler images. "
            "Give times as none and a rate to read them as they are.",
            ["none"],
        )
    starts = times[::frames]
    period = float(starts[-1] / (len(starts) - 1))
    if np.abs(starts - period * np.arange(len(starts))).max() <= _EVEN * period:
        return Sampling(rate, len(times), start_s, block=(frames, period))
    period = float(np.median(np.diff(starts)))
    error = np.abs(starts - period * np.arange(len(starts))).max()
    log.note(
        f"The blocks were taken to start every {period:.4g} s, though some are {error:.3g} s off, as when a "
        "scanner stalls. Events and regressors that were read with them were moved to stay with their frames."
    )
    return Sampling(rate, len(times), start_s, block=(frames, period), stalled_s=starts)
