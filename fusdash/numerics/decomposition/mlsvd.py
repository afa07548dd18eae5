"""Standardises and compresses a tensor that is read a block of time at a time (Bakker 2025, section 2.3).

    X[t, j, i] = sum over a, b, c of core[a, b, c] U[i, a] V[j, b] W[t, c]

Blocks are (time, row, column). Rows are spectral terms and columns pixels, or rows depth and columns
lateral position.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from fusdash.numerics.parallel import Mapper

Blocks = Callable[[], Iterator[np.ndarray]]
_POWER_ITERATIONS = 5
# Up to this length, the time axis is held in memory and its directions are found exactly.
_LONGEST_EXACT = 2000
# How often `standardise` and `mlsvd` together read the tensor, without global signal regression.
PASSES = 2 + _POWER_ITERATIONS + 2


@dataclass(frozen=True, eq=False)
class Tucker:
    """A tensor as a small core, and an orthonormal basis for each of its axes: column, row and time."""

    core: np.ndarray
    bases: tuple[np.ndarray, ...]  # each (axis length, core length), strongest direction first

    def truncated(self, size: int) -> Tucker:
        return Tucker(self.core[:size, :size, :size], tuple(basis[:, :size] for basis in self.bases))


@dataclass(frozen=True, eq=False)
class Standardised:
    """The tensor with zero mean over time and unit norm in every pixel. Missing samples are 0."""

    raw: Blocks
    mean: np.ndarray  # (row, column)
    norm: np.ndarray  # broadcasts against a slice; 0 for a pixel that is left out
    has_gaps: bool
    global_signal: np.ndarray | None = None  # (time,), of unit norm
    global_weights: np.ndarray | None = None  # (row, column)

    def __call__(self) -> Iterator[np.ndarray]:
        gain, start = 1 / np.where(self.norm > 0, self.norm, np.inf).astype(self.mean.dtype), 0
        for raw in self.raw():
            block = np.subtract(raw, self.mean, order="C")
            if self.has_gaps:
                block[~np.isfinite(block)] = 0
            block *= gain
            block = block.astype(np.float32, copy=False)
            if self.global_signal is not None and self.global_weights is not None:
                block -= self.global_signal[start : start + len(block), None, None] * self.global_weights
            start += len(block)
            yield block


def standardise(raw: Blocks, pixels_are_columns: bool) -> Standardised:
    """Finds the means and norms. A pixel is a column of every slice, or else one entry of it."""
    total, count, has_gaps = np.zeros(()), np.zeros(()), False
    for block in raw():
        with np.errstate(invalid="ignore"):
            sums, present = block.sum(axis=0, dtype=float), len(block)
        if not np.isfinite(sums).all():
            finite, has_gaps = np.isfinite(block), True
            sums, present = block.sum(axis=0, dtype=float, where=finite), finite.sum(axis=0)
        total, count = total + sums, count + present
    mean = (total / np.maximum(count, 1)).astype(np.result_type(block.dtype, np.float32))
    squares = np.zeros(mean.shape)
    for block in raw():
        centred = block - mean
        if has_gaps:
            centred[~np.isfinite(centred)] = 0
        squares += np.einsum("trc,trc->rc", centred, centred, dtype=float)
    # What rounding leaves of a constant pixel must not be blown up to unit norm.
    rounding = count * (4 * np.finfo(mean.dtype).eps * mean.astype(float)) ** 2
    if pixels_are_columns:
        squares, rounding = squares.sum(axis=0), rounding.sum(axis=0)
    return Standardised(raw, mean, np.sqrt(squares) * (squares > rounding), has_gaps)


def regress_global_signal(tensor: Standardised, row_weights: np.ndarray) -> Standardised:
    """Removes from every series what follows the sum of a slice, its rows weighted by `row_weights`."""
    parts, weights = [], np.zeros(tensor.mean.shape)
    for block in tensor():
        parts.append((block.sum(axis=2) @ row_weights).astype(np.float32))
        weights += np.tensordot(parts[-1], block, 1)
    signal = np.concatenate(parts)
    norm = float(np.linalg.norm(signal))
    if norm == 0:
        return tensor
    return replace(tensor, global_signal=signal / norm, global_weights=(weights / norm).astype(np.float32))


@contextmanager
def spooled(blocks: Iterable[np.ndarray], scratch: Path | None) -> Iterator[Blocks]:
    """Keeps single-precision `blocks` in a temporary file, to be read again and again."""
    with tempfile.TemporaryFile(dir=scratch) as file:
        shapes = []
        for block in blocks:
            file.write(np.ascontiguousarray(block, np.float32).data)
            shapes.append(block.shape)

        def read() -> Iterator[np.ndarray]:
            file.seek(0)
            for shape in shapes:
                block = np.empty(shape, np.float32)
                file.readinto(block.data)
                yield block

        yield read


def mlsvd(
    blocks: Blocks, column_count: int, size: int, each: Mapper = map, scratch: Path | None = None
) -> tuple[Tucker, float]:
    """The sequentially truncated MLSVD with at most `size` on each axis, and the tensor's squared norm."""
    columns = _column_basis(blocks, column_count, size, each)
    energy, row_gram = 0.0, np.zeros(())
    for block_energy, block_gram in each(partial(_energy_and_row_gram, columns), blocks()):
        energy, row_gram = energy + block_energy, row_gram + block_gram
    rows = _leading_eigenvectors(row_gram, size).astype(np.float32)
    with spooled(each(lambda block: rows.T @ _times(block, columns), blocks()), scratch) as small:
        times, core, start = _time_basis(small, rows.shape[1] * columns.shape[1], size), np.zeros(()), 0
        for block in small():
            core = core + np.tensordot(times[start : start + len(block)].T, block, 1).T
            start += len(block)
    bases = tuple(basis.astype(float) for basis in (columns, rows, times))
    return Tucker(np.ascontiguousarray(core, dtype=float), bases), energy


def _time_basis(small: Blocks, width: int, size: int) -> np.ndarray:
    """Leading directions (time, size) of a tensor whose slices have `width` entries."""

    def unfolded() -> Iterator[np.ndarray]:
        return (block.reshape(len(block), 1, width) for block in small())

    if sum(map(len, small())) <= min(width, _LONGEST_EXACT):
        whole = np.concatenate(list(unfolded()))[:, 0]
        return _leading_eigenvectors(whole @ whole.T, size)
    patterns = _column_basis(unfolded, width, 2 * size, map)
    scores = np.concatenate([block[:, 0] @ patterns for block in unfolded()])
    return np.linalg.qr(scores @ _leading_eigenvectors(scores.T @ scores, size))[0]


def _energy_and_row_gram(columns: np.ndarray, block: np.ndarray) -> tuple[float, np.ndarray]:
    projected = _times(block, columns)
    energy = np.einsum("trc,trc->tr", block, block).sum(dtype=float)
    return float(energy), (projected @ projected.mT).sum(axis=0, dtype=float)


def _times(block: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """`block @ basis` as one matrix product."""
    return (block.reshape(-1, block.shape[2]) @ basis).reshape(*block.shape[:2], -1)


def _leading_eigenvectors(gram: np.ndarray, count: int) -> np.ndarray:
    # All are computed, since LAPACK's search for a few can fail where eigenvalues are equal.
    return np.linalg.eigh(gram)[1][:, ::-1][:, :count]


def _column_basis(blocks: Blocks, column_count: int, size: int, each: Mapper) -> np.ndarray:
    """Leading directions (column, size) by randomised subspace iteration, one pass over the data a step."""
    # The start is fixed, so that one compression serves every seed.
    start = np.random.default_rng(0).standard_normal((column_count, min(size, column_count)))
    basis = np.linalg.qr(start)[0].astype(np.float32)
    for _ in range(_POWER_ITERATIONS):
        image = np.zeros(basis.shape)
        for share in each(partial(_power_step, basis), blocks()):
            image += share
        # Noise lifts all eigenvalues alike. Shifting them back down lets weak sources emerge in fewer steps.
        image -= np.linalg.eigvalsh(basis.T @ image)[0] / 2 * basis
        basis = np.linalg.svd(image, full_matrices=False)[0].astype(np.float32)
    return basis


def _power_step(basis: np.ndarray, block: np.ndarray) -> np.ndarray:
    fibres = block.reshape(-1, len(basis))
    return fibres.T @ (fibres @ basis)


def noise_weight(tucker: Tucker, energy: float, share_used: float) -> float:
    """The spectral norm of independent noise as strong as what the leading directions leave unexplained."""
    lengths = np.array([len(basis) for basis in tucker.bases])
    # At most half of each axis, so that a small tensor still has a remainder to judge by.
    leading = np.minimum(tucker.core.shape, -(-lengths // 2))
    remainder = energy - np.sum(tucker.core[tuple(map(slice, leading))] ** 2)
    entries = share_used * lengths.prod()
    fitted = leading.prod() + leading @ (lengths - leading)
    variance = max(remainder, 1e-6 * energy) / max(entries - fitted, entries / 4)
    return float(np.sqrt(variance) * np.sqrt(lengths).sum())
