"""Correlation between series, its test under autocorrelation, and the lags between them.

For independent series with cosine spectra a[k] and b[k] of unit norm, r = sum_k a[k] b[k] has the variance

    var(r) = sum_k E a[k]^2 * E b[k]^2 * (1 - mean h) / (1 - h[k])^2

(Bartlett 1935, in the frequency domain). h[k] is the leverage at frequency k of whatever was regressed out:
the fit hides power there, which the last factor restores as a jackknife would. The test is that of
n = 1 + 1 / var(r) independent samples.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.special import stdtr, stdtrit

from fusdash.model.frames import Frames
from fusdash.numerics.preprocessing.denoising import Denoiser
from fusdash.numerics.spatial.masker import Masker

_SMOOTHED_FREQUENCIES = 5
_LEAST_KEPT = 0.75  # of the variance without smoothing
_CHUNK_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class Connectivity:
    r: np.ndarray  # (region, region)
    effective_samples: np.ndarray  # (region, region)

    @property
    def p(self) -> np.ndarray:
        return correlation_p(self.r, self.effective_samples)

    @property
    def interval(self) -> np.ndarray:
        """The 95% interval (2, region, region) of r. It leaves out 0 exactly where p is below 0.05."""
        freedom = np.maximum(self.effective_samples - 2, 0.1)
        margin = np.arcsinh(stdtrit(freedom, 0.975) / np.sqrt(freedom))
        return np.tanh(fisher_z(self.r) + np.multiply.outer([-1, 1], margin))


def unit_norm(series: np.ndarray) -> np.ndarray:
    """Columns of length one; NaN where a column is zero."""
    norm = np.linalg.norm(series, axis=0)
    return series / np.where(norm > 0, norm, np.nan)


def connectivity(
    series: np.ndarray, removed: np.ndarray, good: np.ndarray, partial: bool = False, shrinkage: float = 0.0
) -> Connectivity:
    """Of `series` (time, region), which are orthogonal to the orthonormal `removed` (time, k).

    Both are zero outside the `good` frames (time,). `shrinkage` is the weight of the identity matrix.
    Raises LinAlgError if partial correlations are asked of series that depend on each other.
    """
    series = unit_norm(series)
    r = series.T @ series
    spectra = fft.dct(series, axis=0, norm="ortho")
    leverage = (fft.dct(removed, axis=0, norm="ortho") ** 2).sum(axis=1)
    r = (1 - shrinkage) * r + shrinkage * np.eye(len(r))
    if partial:
        if np.linalg.cond(r) > 1e10:
            raise np.linalg.LinAlgError
        precision = np.linalg.inv(r)
        scale = np.sqrt(np.diag(precision))
        r = 2 * np.eye(len(r)) - precision / np.outer(scale, scale)
        # Each column is a region's residual after all others. A pair is conditioned on all but two.
        residuals = spectra @ precision
        leverage += (1 - shrinkage) * (residuals * spectra).sum(axis=1) * (1 - 2 / len(r))
        spectra = unit_norm(residuals)
    spare = np.maximum(good.mean() - leverage[1:, None], 1e-3)
    power = spectra[1:] ** 2 * np.sqrt(spare.mean()) / spare
    smooth = ndimage.uniform_filter1d(power, _SMOOTHED_FREQUENCIES, axis=0)
    # Smoothing steadies the estimate, but would hide a narrow peak that two series share.
    variance = np.maximum(smooth.T @ smooth, _LEAST_KEPT * (power.T @ power))
    return Connectivity(np.clip(r, -1, 1), np.minimum(1 + 1 / variance, good.sum()))


def correlation_p(r: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The two-sided p of Pearson's r among so many independent samples."""
    freedom = np.maximum(samples - 2, 0.1)
    return 2 * stdtr(freedom, -np.abs(r) * np.sqrt(freedom / np.maximum(1 - r**2, 1e-30)))


def fisher_z(r: np.ndarray) -> np.ndarray:
    """Kept finite for series that are copies of each other."""
    return np.arctanh(np.clip(r, -1 + 1e-7, 1 - 1e-7))


def peak_lags(series: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each pair's cross-correlation is strongest within `reach` samples, and its value there.

    Both are (region, region), for `series` (time, region) of zero mean. A positive lag, in samples, means
    that the column's region follows the row's. It is NaN where the peak lies at the end of the range.
    """
    count, regions = series.shape
    step = 2 * reach
    blocks = -(-count // step)
    padded = np.pad(unit_norm(series).astype(np.float32), ((reach, blocks * step - count + reach), (0, 0)))
    # Overlap-save: each block of one series against the same block of another, widened by the reach.
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * step, axis=0)[::step]
    wide = np.ascontiguousarray(fft.rfft(windows).transpose(2, 0, 1))
    narrow = np.ascontiguousarray(fft.rfft(windows[..., reach:-reach], 2 * step).conj().transpose(2, 1, 0))
    lags, peaks = np.empty((2, regions, regions))
    chunk = max(1, _CHUNK_VALUES // (regions * step))
    for rows in (slice(start, start + chunk) for start in range(0, regions, chunk)):
        curves = fft.irfft(narrow[:, rows] @ wide, axis=0)[: step + 1]
        best = np.abs(curves).argmax(axis=0)
        before, peak, after = (
            np.take_along_axis(curves, np.clip(best + side, 0, step)[None], 0)[0] for side in (-1, 0, 1)
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            vertex = (before - after) / (2 * (before + after - 2 * peak))
        lags[rows], peaks[rows] = np.where((best > 0) & (best < step), best - reach + vertex, np.nan), peak
    return lags, peaks


def seed_maps(frames: Frames, seeds: np.ndarray, denoiser: Denoiser, plane_delays: np.ndarray) -> np.ndarray:
    """r (seed, [plane,] depth, lateral) of each voxel with `seeds` (time, seed), both denoised.

    A plane that was imaged `plane_delays` frames late is compared with the seeds at that time.
    """
    masker = Masker.whole(frames.shape[1:])
    delays, groups = np.unique(plane_delays, return_inverse=True)
    shifted = (ndimage.shift(seeds, (-delay, 0), mode="nearest") if delay else seeds for delay in delays)
    targets, group = [unit_norm(denoiser.apply(each)) for each in shifted], groups[masker.planes]
    r = np.empty((seeds.shape[1], len(masker)), np.float32)
    for voxels, block in masker.voxel_blocks(frames, 2**23):
        series = unit_norm(denoiser.apply(block))
        for index in np.unique(own := group[voxels]):
            r[:, voxels][:, own == index] = targets[index].T @ series[:, own == index]
    return masker.images(r)


def cluster_order(r: np.ndarray) -> np.ndarray:
    """An order of the regions in which correlated ones are neighbours, by average linkage."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    if len(r) < 3:
        return np.arange(len(r))
    return leaves_list(linkage(1 - r[np.triu_indices(len(r), 1)], "average", optimal_ordering=True))
