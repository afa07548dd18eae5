"""The borders between the labels of an image."""

from __future__ import annotations

import numpy as np


def label_outlines(labels: np.ndarray) -> np.ndarray:
    """Points (n, 2) as (row, column) in pixels, with a row of NaN after each line, so one plot draws all.

    As in marching squares, lines join the midpoints between neighbouring pixels whose labels differ.
    Where more than two such midpoints surround a corner, they meet in it.
    """
    across, down = labels[:, 1:] != labels[:, :-1], labels[1:] != labels[:-1]
    crossed = np.stack([across[:-1], across[1:], down[:, :-1], down[:, 1:]], axis=-1)
    midpoints = np.array([(-0.5, 0), (0.5, 0), (0, -0.5), (0, 0.5)])
    counts = crossed.sum(axis=-1)
    passing = np.argwhere(crossed & (counts == 2)[..., None])
    meeting = np.argwhere(crossed & (counts > 2)[..., None])
    pairs = np.concatenate(
        [
            (passing[:, :2] + midpoints[passing[:, 2]]).reshape(-1, 2, 2),
            np.stack([meeting[:, :2], meeting[:, :2] + midpoints[meeting[:, 2]]], axis=1),
        ]
    )
    return np.concatenate([pairs + 0.5, np.full((len(pairs), 1, 2), np.nan)], axis=1).reshape(-1, 2)
