"""From a recording to its compressed tensor, by way of the cache."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from fusdash.methods.base import Context
from fusdash.methods.cpd.pacing import Pacer, compression_cost, filter_cost
from fusdash.methods.cpd.parameters import HIGHEST_RANK, TensorParameters
from fusdash.methods.cpd.spectra import BLOCK_BYTES, Reduction, SpectraFiles, smooth_basis
from fusdash.methods.cpd.store import load_arrays, save_arrays, work_folder
from fusdash.model import InputError, Recording, frame_blocks
from fusdash.numerics.decomposition.mlsvd import (
    PASSES,
    Blocks,
    Tucker,
    mlsvd,
    regress_global_signal,
    standardise,
)
from fusdash.numerics.doppler.clutter import design_filter
from fusdash.numerics.parallel import spread
from fusdash.numerics.spatial.images import decibels, is_signed, pixel_moments, vessel_image
from fusdash.numerics.spatial.masks import brain_mask

# The tensor's axes, in the order of a decomposition's factors.
AXES = {"compound": ("spatial", "spectral", "temporal"), "pdi": ("lateral", "depth", "temporal")}
_FEWEST_SAMPLES = 8
_FEWEST_FRAMES = 4
# Each pixel starts with an energy of 1, of which single precision resolves no less than this.
_ROUNDING_ENERGY = 1e-10


@dataclass(frozen=True, eq=False, kw_only=True)
class Compression:
    """All that a decomposition needs of a recording."""

    tucker: Tucker  # its second axis is frequency itself, not the smooth terms
    energy: float  # the whole tensor's squared norm
    noise_weight: float  # about that of the strongest component in noise alone
    pixel_norm: np.ndarray  # (depth, lateral): what each pixel was divided by; 0 where it was left out
    vessels: np.ndarray  # (depth, lateral)
    has_gaps: bool
    clutter: str  # the filter in words; empty for a power Doppler stack
    clutter_doubt: str

    @property
    def has_spectra(self) -> bool:
        """Whether the axes are space, frequency and time, and not lateral position, depth and time."""
        return bool(self.clutter)

    def save(self, path: Path) -> None:
        arrays = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "tucker"}
        bases = {f"basis_{axis}": basis for axis, basis in enumerate(self.tucker.bases)}
        save_arrays(path, {"core": self.tucker.core, **bases, **arrays})

    @classmethod
    def load(cls, path: Path) -> Compression | None:
        if (arrays := load_arrays(path)) is None:
            return None
        tucker = Tucker(arrays.pop("core"), tuple(arrays.pop(f"basis_{axis}") for axis in range(3)))
        values: dict[str, Any] = {
            name: array if array.ndim else array.item() for name, array in arrays.items()
        }
        return cls(tucker=tucker, **values)


def compress(
    recording: Recording, parameters: TensorParameters, context: Context, pacer: Pacer
) -> Compression:
    """The cached compression, or else a new one. It serves every rank and seed."""
    _check_size(recording)
    context.progress("Reading the recording", 0.0)
    with work_folder(recording, parameters, context) as folder:
        path = folder / "compression.npz"
        if (compression := Compression.load(path)) is not None:
            return compression
        if recording.kind == "pdi":
            compression = _compress_stack(recording, parameters, pacer)
            compression.save(path)
            return compression
        basis = smooth_basis(recording.ensemble or 1, parameters.spectral_terms)
        spectra = SpectraFiles(folder, recording, basis.shape[1])
        spectra.require_disk()
        clutter = design_filter(recording, parameters.clutter_settings())
        size = recording.sample_count * basis.shape[1] * math.prod(recording.image_shape)
        filtering, compressing = filter_cost(recording, spectra.ensembles_left()), compression_cost(size)
        pacer.expect(filtering + compressing)
        reduction = Reduction(clutter, basis, parameters.normalise_singular_values)
        spectra.complete(reduction, context.map, pacer.stage("Filtering clutter", filtering))
        compression = _compress_spectra(spectra, recording, parameters, reduction, pacer)
        compression.save(path)
        spectra.delete()
        return compression


def _check_size(recording: Recording) -> None:
    if recording.sample_count < _FEWEST_SAMPLES:
        remedy = "a smaller ensemble" if recording.kind == "compound" else "check its axes"
        raise InputError(
            f"A CPD needs at least {_FEWEST_SAMPLES} Doppler images, but this recording has "
            f"{recording.sample_count}. Use a longer recording, or {remedy}."
        )
    if recording.kind == "compound" and (recording.ensemble or 0) < _FEWEST_FRAMES:
        raise InputError(
            f"Ensembles of {recording.ensemble} frames give no Doppler spectrum. "
            f"Use at least {_FEWEST_FRAMES}."
        )


def _compress_stack(recording: Recording, parameters: TensorParameters, pacer: Pacer) -> Compression:
    pacer.expect(compression_cost(math.prod(recording.data.shape)))
    inside = np.ones(recording.image_shape, bool)
    if parameters.brain_mask:
        mean, deviation = pixel_moments(recording.data)
        inside = brain_mask(deviation if is_signed(mean, deviation) else mean)
    source = _Source(
        blocks=lambda: (block for _, block in frame_blocks(recording.data, BLOCK_BYTES)),
        row_basis=np.eye(recording.image_shape[0]),
        inside=inside,
        vessels=vessel_image(recording.data).values,
    )
    return _compress(source, recording, parameters, pacer)


def _compress_spectra(
    spectra: SpectraFiles,
    recording: Recording,
    parameters: TensorParameters,
    reduction: Reduction,
    pacer: Pacer,
) -> Compression:
    total, count = np.zeros((2, math.prod(recording.image_shape)))
    for block in spectra.blocks():
        total += np.nansum(block[:, -1], axis=0, dtype=float)
        count += np.isfinite(block[:, -1]).sum(axis=0)
    power = (total / np.maximum(count, 1)).reshape(recording.image_shape)
    source = _Source(
        blocks=lambda: (block[:, :-1] for block in spectra.blocks()),
        row_basis=reduction.basis,
        inside=(brain_mask(power) if parameters.brain_mask else power > 0).ravel(),
        vessels=decibels(power),
        clutter=reduction.clutter.description,
        clutter_doubt=reduction.clutter.doubt,
    )
    return _compress(source, recording, parameters, pacer)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Source:
    blocks: Blocks
    row_basis: np.ndarray  # (second axis, row of a block)
    inside: np.ndarray  # the pixels to use, shaped as they lie in a slice
    vessels: np.ndarray
    clutter: str = ""
    clutter_doubt: str = ""


def _compress(
    source: _Source, recording: Recording, parameters: TensorParameters, pacer: Pacer
) -> Compression:
    compound = recording.kind == "compound"
    size = recording.sample_count * source.inside.size * (source.row_basis.shape[1] if compound else 1)
    report, read = pacer.stage("Compressing", compression_cost(size)), 0

    def reported_blocks() -> Iterator[np.ndarray]:
        nonlocal read
        for block in source.blocks():
            report(read / (size * (PASSES + parameters.global_signal_regression)))
            read += block.size
            yield block

    tensor = standardise(reported_blocks, pixels_are_columns=compound)
    tensor = replace(tensor, norm=tensor.norm * source.inside)
    if not tensor.norm.any():
        remedy = "Turn the brain mask off" if parameters.brain_mask else "Check that this is the right array"
        raise InputError(f"No pixel changes over time, so there is nothing to decompose. {remedy}.")
    # Threads of this machine only: sending the blocks elsewhere would cost more than the work on them.
    with spread() as each:
        if parameters.global_signal_regression:
            tensor = regress_global_signal(tensor, source.row_basis.sum(axis=0))
        tucker, energy = mlsvd(tensor, tensor.mean.shape[1], HIGHEST_RANK, each)
        columns, rows, times = tucker.bases
        rows = source.row_basis @ rows
    if energy < _ROUNDING_ENERGY * np.count_nonzero(tensor.norm):
        raise InputError(
            "Every pixel follows the global signal, so nothing is left. Turn its regression off."
        )
    return Compression(
        tucker=Tucker(tucker.core, (columns, rows, times)),
        energy=energy,
        noise_weight=_noise_weight(tucker, energy, float(np.mean(tensor.norm > 0))),
        pixel_norm=tensor.norm.reshape(recording.image_shape),
        vessels=source.vessels,
        has_gaps=tensor.has_gaps,
        clutter=source.clutter,
        clutter_doubt=source.clutter_doubt,
    )


def _noise_weight(tucker: Tucker, energy: float, share_used: float) -> float:
    """The spectral norm of independent noise as strong as what the leading directions leave unexplained."""
    lengths = np.array([len(basis) for basis in tucker.bases])
    # At most half of each axis, so that a small tensor still has a remainder to judge by.
    leading = np.minimum(tucker.core.shape, -(-lengths // 2))
    remainder = energy - np.sum(tucker.core[tuple(map(slice, leading))] ** 2)
    entries = share_used * lengths.prod()
    fitted = leading.prod() + leading @ (lengths - leading)
    variance = max(remainder, 1e-6 * energy) / max(entries - fitted, entries / 4)
    return float(np.sqrt(variance) * np.sqrt(lengths).sum())
