"""The stimulus, as a table of events."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from fusdash.model.errors import InputError

DEFAULT_CONDITION = "stimulus"
# Onsets written with a few decimals must still land on the frame they were taken from.
_FRAME_TOLERANCE = 0.01


@dataclass(frozen=True, init=False)
class Events:
    """The stimulus, as events sorted by onset. One duration, label or weight stands for all events.

    Parameters
    ----------
    onsets_s : array_like
        Seconds from the first frame.
    durations_s : array_like
        Seconds. An event without duration is an impulse.
    labels : str or sequence of str, optional
        Each event's condition.
    weights : array_like, optional
        Each scales the response that is expected of its event.

    Attributes
    ----------
    conditions : tuple of str
        The distinct labels, sorted.

    Examples
    --------
    >>> events = fusdash.Events([10, 40, 70], 4, ["left", "right", "left"])
    """

    onsets_s: tuple[float, ...]
    durations_s: tuple[float, ...]
    labels: tuple[str, ...]
    weights: tuple[float, ...] = ()
    # Whether they were given as frames, and so follow a corrected rate. None where that is unknown.
    from_frames: bool | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        """Only pydantic calls this, when it reads the catalog. Format 1 stored no weights."""
        object.__setattr__(self, "weights", self.weights or (1.0,) * len(self))

    def __init__(
        self,
        onsets_s: ArrayLike = (),
        durations_s: ArrayLike = 0.0,
        labels: str | Sequence[str] | None = None,
        weights: ArrayLike = (),
        from_frames: bool | None = None,
    ) -> None:
        try:
            onsets, durations = (
                np.asarray(times, dtype=float).squeeze() for times in (onsets_s, durations_s)
            )
        except (TypeError, ValueError):
            raise InputError("An onset or a duration is not a number. Give both in seconds.") from None
        if max(onsets.ndim, durations.ndim) > 1:
            raise InputError("The onsets or durations form a table. Give each as one list.")
        onsets, durations = onsets.ravel(), durations.ravel()
        if durations.size == 1:
            durations = np.repeat(durations, onsets.size)
        labels = DEFAULT_CONDITION if labels is None else labels
        names = [labels] * onsets.size if isinstance(labels, str) else [str(label) for label in labels]
        if not onsets.size == durations.size == len(names):
            raise InputError(
                f"There are {onsets.size} onsets, {durations.size} durations and {len(names)} labels. "
                "Give one of each for every event."
            )
        if not (np.isfinite(onsets).all() and np.isfinite(durations).all() and (durations >= 0).all()):
            raise InputError("An event has a missing onset or a negative duration. Give both in seconds.")
        try:
            scales = np.broadcast_to(np.asarray(weights if np.size(weights) else 1, float), onsets.shape)
        except (TypeError, ValueError):
            scales = np.array([np.nan])
        if not np.isfinite(scales).all():
            raise InputError("An event lacks a weight. Give one number for every event, or none.")
        order = np.argsort(onsets, kind="stable")
        object.__setattr__(self, "onsets_s", tuple(onsets[order].tolist()))
        object.__setattr__(self, "durations_s", tuple(durations[order].tolist()))
        object.__setattr__(self, "labels", tuple(names[i] for i in order))
        object.__setattr__(self, "weights", tuple(scales[order].tolist()))
        object.__setattr__(self, "from_frames", from_frames)

    @classmethod
    def from_indicator(cls, on: ArrayLike, rate_hz: float, names: Sequence[str] | None = None) -> Events:
        """One event for each run of non-zero frames in `on`, (time,) or (time, condition)."""
        columns = np.asarray(on) != 0
        columns = columns.reshape(len(columns), -1).T
        if names is None:
            numbered = [f"condition_{i + 1}" for i in range(len(columns))]
            names = [DEFAULT_CONDITION] if len(columns) == 1 else numbered
        onsets: list[float] = []
        durations: list[float] = []
        labels: list[str] = []
        for name, column in zip(names, columns, strict=True):
            edges = np.flatnonzero(np.diff(column, prepend=False, append=False))
            onsets.extend(edges[::2] / rate_hz)
            durations.extend((edges[1::2] - edges[::2]) / rate_hz)
            labels.extend([name] * (len(edges) // 2))
        return cls(onsets, durations, labels, from_frames=True)

    def __len__(self) -> int:
        return len(self.onsets_s)

    @property
    def conditions(self) -> tuple[str, ...]:
        """The distinct labels, sorted."""
        return tuple(
            sorted(set(self.labels), key=lambda label: (label.rstrip("0123456789"), len(label), label))
        )

    def select(self, condition: str | None) -> Events:
        """The events of one condition; all of them for None."""
        if condition is None:
            return self
        if condition not in self.labels:
            known = ", ".join(self.conditions) or "none"
            raise InputError(f"There is no condition '{condition}'. Choose one of these: {known}.")
        keep = [i for i, label in enumerate(self.labels) if label == condition]
        return self.take(keep)

    def take(self, indices: Sequence[int]) -> Events:
        """The events at these positions."""
        onsets, durations, weights = np.array([self.onsets_s, self.durations_s, self.weights])[
            :, list(indices)
        ]
        return Events(onsets, durations, [self.labels[i] for i in indices], weights, self.from_frames)

    @property
    def is_weighted(self) -> bool:
        return any(weight != 1 for weight in self.weights)

    def shifted(self, seconds: float) -> Events:
        """The same events, later by `seconds`."""
        return Events(
            np.add(self.onsets_s, seconds), self.durations_s, self.labels, self.weights, self.from_frames
        )

    def boxcar(self, frame_count: int, rate_hz: float, *, weighted: bool = False) -> np.ndarray:
        """1 (or the weight) in an event's frames, else 0. An event between two frames marks the nearer."""
        on = np.zeros(frame_count)
        for onset, duration, weight in zip(self.onsets_s, self.durations_s, self.weights, strict=True):
            first = int(np.ceil(onset * rate_hz - _FRAME_TOLERANCE))
            stop = int(np.ceil((onset + duration) * rate_hz - _FRAME_TOLERANCE))
            if stop <= first:
                first = round(onset * rate_hz)
                stop = first + 1
            on[max(first, 0) : max(stop, 0)] = weight if weighted else 1.0
        return on
