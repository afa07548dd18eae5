"""The time axis on which a file's events and regressors are placed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.model import Recording

ROUNDING_S = 1e-6


@dataclass(frozen=True, eq=False)
class Clock:
    count: int  # of the stored images
    rate_hz: float
    uneven_s: np.ndarray | None = None  # when each stored image began, from 0, where they were resampled
    start_s: float = 0.0  # the first image's time on the file's own clock
    rules_bids_events: bool = True  # as in `Timing`
    ensemble: int = 1
    trial_frames: int | None = None
    spare_frames: int = 0  # stored at the end, but left out for want of a time
    stalled_s: np.ndarray | None = None  # when each image truly began, where they are shown evenly spaced

    @classmethod
    def of(cls, recording: Recording) -> Clock:
        return cls(recording.sample_count, recording.sample_rate_hz, ensemble=recording.ensemble or 1)

    @property
    def duration_s(self) -> float:
        return self.count / self.rate_hz if self.uneven_s is None else self.uneven_s[-1] + 1 / self.rate_hz

    @property
    def period_s(self) -> float:
        return self.duration_s / self.count

    def time_of(self, frames: np.ndarray) -> np.ndarray:
        """The times of frames counted from 0, which may be fractional or lie beyond the ends."""
        if self.uneven_s is None:
            return frames / self.rate_hz
        return _mapped(
            frames, np.arange(self.count + 1), np.append(self.uneven_s, self.duration_s), self.period_s
        )

    def shown(self, times_s: np.ndarray) -> np.ndarray:
        """True times from the first frame as times of the recording, which has no stalls."""
        if self.stalled_s is None:
            return times_s
        return _mapped(times_s, self.stalled_s, np.arange(len(self.stalled_s)) / self.rate_hz, 1.0)

    def origin_s(
        self, starts: np.ndarray, ends: np.ndarray, what: str, by_bids: bool, notes: list[str]
    ) -> float:
        """The first frame's time on the clock of `what`, which is the frames' own or starts with them."""
        start = self.start_s
        if abs(start) < 1e-3 or not len(starts):
            return 0.0
        shared, own = (overlaps(starts - at, ends - at, self.duration_s).sum() for at in (start, 0))
        if by_bids and not self.rules_bids_events and own >= shared / 2:
            notes.append(
                f"The frame times start at {start:.10g} s, but the {what} were counted from the first stored "
                "frame, as BIDS says. If they are on the clock of the frame times, as ConfUSIus reads them, "
                "set the unit of onsets to s."
            )
            return 0.0
        if shared < own / 2:
            notes.append(
                f"The frame times start at {start:.10g} s and the {what} do not follow that clock, so their "
                "times were counted from the first frame."
            )
            return 0.0
        notes.append(
            f"The first frame's time, {start:.10g} s, is now 0 s; the {what} were shifted with it. If they "
            "already count from the first frame, set the unit of onsets to s0."
        )
        return start


def overlaps(starts: np.ndarray, ends: np.ndarray, duration_s: float) -> np.ndarray:
    """For each span of time, whether any of it falls between 0 and `duration_s`."""
    return (starts < duration_s - ROUNDING_S) & (ends >= -ROUNDING_S)


def _mapped(values: np.ndarray, known: np.ndarray, onto: np.ndarray, slope: float) -> np.ndarray:
    """Interpolated, and continued with `slope` beyond the ends."""
    return np.interp(values, known, onto) + (values - np.clip(values, known[0], known[-1])) * slope
