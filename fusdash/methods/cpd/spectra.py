"""The first stage for compound frames: each ensemble's Doppler spectra, smoothed and put on disk."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft

from fusdash.methods.base import Mapper
from fusdash.methods.cpd.store import require_disk
from fusdash.model import Recording
from fusdash.numerics.doppler.clutter import ClutterFilter
from fusdash.numerics.doppler.ensembles import map_ensembles, pixel_pieces, without_gaps

# An interrupted run loses one file at most.
_FILE_BYTES = 64 * 2**20
# What the compression reads at a time: small enough for the processor's cache.
BLOCK_BYTES = 8 * 2**20


def doppler_frequencies(recording: Recording) -> np.ndarray:
    """The rising frequencies (frequency,) of a spectrum, in Hz."""
    return fft.fftshift(fft.fftfreq(recording.ensemble or 1, 1 / recording.rate_hz))


def smooth_basis(frequency_count: int, terms: int) -> np.ndarray:
    """Orthonormal cosines (frequency, term); the identity where `terms` is 0 or would smooth nothing."""
    identity = np.eye(frequency_count)
    return fft.idct(identity[:, :terms], axis=0, norm="ortho") if 0 < terms < frequency_count else identity


def magnitude_spectra(ensemble: np.ndarray, clutter: ClutterFilter) -> Iterator[tuple[slice, np.ndarray]]:
    """Magnitudes (frequency, pixel) of a finite, filtered ensemble, a piece of its pixels at a time.

    Their squares sum over frequency to power Doppler.
    """
    kept = clutter.passband(ensemble)
    # Projection and Fourier transform fold into one matrix.
    transform = fft.fftshift(fft.fft(kept, axis=0, norm="forward"), axes=0) @ kept.conj().T
    transform = transform.astype(ensemble.dtype)
    for piece in pixel_pieces(ensemble):
        yield piece, np.abs(transform @ ensemble[:, piece]).astype(np.float32, copy=False)


@dataclass(frozen=True, eq=False)
class Reduction:
    """How an ensemble becomes a slice of the tensor."""

    clutter: ClutterFilter
    basis: np.ndarray  # (frequency, term)
    normalise: bool

    def __call__(self, index: int, ensemble: np.ndarray) -> np.ndarray:
        """(term + 1, pixel): the spectra's coefficients, then power Doppler. NaN marks missing pixels."""
        ensemble, missing = without_gaps(ensemble)
        reduced = np.empty((self.basis.shape[1] + 1, ensemble.shape[1]), np.float32)
        smoother = self.basis.T.astype(np.float32) if self.basis.shape[1] < len(self.basis) else None
        for piece, magnitudes in magnitude_spectra(ensemble, self.clutter):
            reduced[:-1, piece] = magnitudes if smoother is None else smoother @ magnitudes
            reduced[-1, piece] = np.einsum("fp,fp->p", magnitudes, magnitudes)
        # All that a still pixel holds is what the filter leaks into it, which standardising would blow up.
        reduced[:, _still_pixels(ensemble)] = 0
        # This is the norm of the kept singular values, up to a constant.
        norm = math.sqrt(reduced[-1].sum(dtype=float))
        if norm == 0:
            # A blank ensemble is a gap in the recording, not a fall of the blood signal to nothing.
            missing[:] = True
        elif self.normalise:
            reduced[:-1] /= norm
        reduced[:, missing] = np.nan
        return reduced


def _still_pixels(ensemble: np.ndarray) -> np.ndarray:
    suspects = np.flatnonzero(ensemble[0] == ensemble[-1])
    return suspects[(ensemble[:, suspects] == ensemble[0, suspects]).all(axis=0)]


class SpectraFiles:
    """Reduced ensembles in a folder, some to a file. Finished files let an interrupted run resume."""

    def __init__(self, folder: Path, recording: Recording, terms: int) -> None:
        self._folder, self._recording = folder, recording
        self._slice_shape = (terms + 1, math.prod(recording.image_shape))
        self._slice_bytes = 4 * math.prod(self._slice_shape)
        count, step = recording.sample_count, max(1, _FILE_BYTES // self._slice_bytes)
        self._spans = [range(start, min(start + step, count)) for start in range(0, count, step)]

    def _path(self, span: range) -> Path:
        return self._folder / f"spectra-{span.start}.f32"

    def _unfinished(self) -> list[range]:
        for index, span in enumerate(self._spans):
            path = self._path(span)
            if not path.exists() or path.stat().st_size != len(span) * self._slice_bytes:
                return self._spans[index:]
        return []

    def ensembles_left(self) -> int:
        return sum(map(len, self._unfinished()))

    def require_disk(self) -> None:
        require_disk(self._folder, self.ensembles_left() * self._slice_bytes)

    def complete(self, reduction: Reduction, mapper: Mapper, report: Callable[[float], None]) -> None:
        """Write the files that are lacking. `report` takes the share of that work which is done."""
        spans, left = self._unfinished(), self.ensembles_left()
        if not spans:
            return
        first = spans[0].start
        with map_ensembles(reduction, self._recording, mapper, first) as slices:
            for span in spans:
                with self._path(span).open("wb") as file:
                    for index in span:
                        file.write(np.ascontiguousarray(next(slices)).data)
                        report((index + 1 - first) / left)
                    # A file of full size counts as finished, even after a power cut.
                    file.flush()
                    os.fsync(file.fileno())

    def blocks(self) -> Iterator[np.ndarray]:
        """All reduced ensembles in order, as (time, term + 1, pixel)."""
        step = max(1, BLOCK_BYTES // self._slice_bytes)
        for span in self._spans:
            # No file stays open between blocks: Windows could not delete it once the run is cancelled.
            for first in range(0, len(span), step):
                count = min(step, len(span) - first) * math.prod(self._slice_shape)
                block = np.fromfile(self._path(span), np.float32, count, offset=first * self._slice_bytes)
                yield block.reshape(-1, *self._slice_shape)

    def delete(self) -> None:
        for path in self._folder.glob("spectra-*"):
            path.unlink()
