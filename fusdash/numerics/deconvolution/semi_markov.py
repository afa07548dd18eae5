"""Forward filtering and backward sampling of alternating events and rests (Yu 2010).

    onset(t) = sum over r of end(t - r) rest(r),    end(t) = sum over d of onset(t - d) event(t - d, d)

onset(t) and end(t) are the summed weights of all paths in which an event begins or ends at t.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dtbmv, dtbsv

from fusdash.numerics.deconvolution.dwell import Dwell


def draw_segments(
    event_weights: np.ndarray, rest: Dwell, overlaps: np.ndarray, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """Each event's draw, onset and length; the rests between events; and the log of all paths' weight.

    `event_weights` are (onset, length - 1). `overlaps` (rest - 1,) are costs in nats.
    """
    (count, longest), rest_weights = event_weights.shape, rest.probabilities * np.exp(-overlaps) + 1e-200
    reach = max(longest, len(rest_weights))
    # The states are an onset and an end at each time, interleaved. Row j holds the weights from state j on.
    band = np.zeros((2 * (count + longest), 2 * reach + 2))
    band[: 2 * count : 2, 3 : 2 * longest + 2 : 2] = -event_weights
    band[1::2, 1 : 2 * len(rest_weights) : 2] = -rest_weights
    first = np.zeros(len(band))
    first[: 2 * len(rest_weights) : 2] = rest.survival / rest.survival.sum()
    forward = np.concatenate([np.full(2 * reach, -np.inf), _log_forward(band, first)])
    forward[2 * (reach + count) :: 2] = -np.inf
    log_onsets, log_ends = forward[::2], forward[1::2]  # time t is at index t + reach

    # Row t holds the weights of the ends and onsets 1, 2, ... samples before t.
    windows, rests = np.lib.stride_tricks.sliding_window_view, len(rest_weights)
    ends_before = windows(log_ends[reach - rests :], rests)[:, ::-1]
    onsets_before = windows(log_onsets[reach - longest :], longest)[:, ::-1]
    lengths = np.arange(longest)
    log_rests, found, gaps = np.log(rest_weights), [], []
    with np.errstate(divide="ignore"):
        # The last rest outlasts the recording, and so may the last event.
        times = np.arange(count - rests + 1, count + longest)
        last = log_ends[times + reach] + np.log(rest.survival[np.maximum(count - times, 1) - 1])
        alive, ends, log_first = (
            np.arange(draws),
            times[choose(np.tile(last, (draws, 1)), rng)],
            np.log(first[::2]),
        )
        while len(alive):
            # Rows outside the recording do no harm: no path has an onset there.
            events = event_weights[(ends[:, None] - 1 - lengths) % count, lengths]
            length = 1 + choose(onsets_before[ends] + np.log(events), rng)
            onsets = ends - length
            found.append((alive, onsets, length))
            gap = choose(
                np.concatenate([log_first[onsets, None], ends_before[onsets] + log_rests], axis=1), rng
            )
            if not gap.all():
                alive, onsets, gap = alive[gap > 0], onsets[gap > 0], gap[gap > 0]
            ends = onsets - gap
            gaps.append(gap)
    draw, onset, length = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((onset, draw))
    return draw[order], onset[order], length[order], np.concatenate(gaps), float(np.logaddexp.reduce(last))


def _log_forward(band: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The log of x, where x_j = first_j - sum over i < j of x_i band[i, j - i].

    That is a banded triangular system. It is solved for as long as x stays in range, and then rescaled.
    """
    count, width = len(band), band.shape[1] - 1
    logs, inflow, done, level = np.empty(count), first.copy(), 0, 0.0
    with np.errstate(divide="ignore"):
        while done < count:
            stop = min(count, done + 1024)
            x = dtbsv(width, band[done:stop].T, inflow[done:stop], lower=1, diag=1)
            x = x[: np.append(x < 1e130, False).argmin()]
            stop = done + len(x)
            logs[done:stop] = np.log(x) + level
            back, ahead = max(done, stop - width), min(count, stop + width)
            recent = np.append(x[back - done :], np.zeros(ahead - stop))
            inflow[stop:ahead] -= dtbmv(width, band[back:ahead].T, recent, lower=1, diag=1)[stop - back :]
            scale = inflow[stop:ahead].max(initial=1e-300)
            inflow[stop:ahead] /= scale
            done, level = stop, level + np.log(scale)
    return logs


def choose(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One column of each row, drawn by its weight: the one whose exponential clock rings first."""
    return (log_weights - np.log(rng.standard_exponential(log_weights.shape))).argmax(axis=1)
