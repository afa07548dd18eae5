"""From a recording to its compressed tensor, by way of the cache."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fusdash.methods.base import Context
from fusdash.methods.clutter import design_filter
from fusdash.methods.cpd.pacing import Pacer, compression_cost, filter_cost
from fusdash.methods.cpd.parameters import HIGHEST_RANK, TensorParameters
from fusdash.methods.cpd.spectra import BLOCK_BYTES, SpectraFiles
from fusdash.methods.cpd.store import load_arrays, require_disk, save_arrays, work_folder
from fusdash.model import ClutterRecord, InputError, Recording, frame_blocks
from fusdash.model.codec import decode, encode
from fusdash.numerics.decomposition import mlsvd
from fusdash.numerics.decomposition.mlsvd import Blocks, Standardised, Tucker
from fusdash.numerics.decomposition.slices import as_images, as_slices, at_frame_times
from fusdash.numerics.decomposition.smoothing import Smoothing
from fusdash.numerics.doppler.spectra import Reduction, filter_gain, smooth_basis
from fusdash.numerics.parallel import Mapper, spread
from fusdash.numerics.preprocessing.bursts import find_bursts
from fusdash.numerics.spatial.images import decibels, swings_about_zero
from fusdash.numerics.spatial.masks import brain_mask

# The tensor's axes, in the order of a decomposition's factors.
AXES = {"compound": ("spatial", "spectral", "temporal"), "pdi": ("lateral", "depth", "temporal")}
_FEWEST_SAMPLES = 8
_FEWEST_FRAMES = 4
# Each pixel starts with an energy of 1, of which single precision resolves no less than this.
_ROUNDING_ENERGY = 1e-10
_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
# Frequencies are weighted by the clutter filter's gain to this power.
_EDGE_POWER = 4
# In robust standard deviations. Milder outliers cannot swamp the tensor, and may be a source worth finding.
_BURST_THRESHOLD = 20.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Compression:
    """All that a decomposition needs of a recording."""

    tucker: Tucker  # its second axis is frequency itself, not the smooth terms; its third has the kept images
    energy: float  # the whole tensor's squared norm
    pixel_norm: np.ndarray  # in the images' shape: what each pixel was divided by; 0 where it was left out
    vessels: np.ndarray
    has_gaps: bool
    kept: np.ndarray  # (time,): the images without a burst of movement
    smoothing: Smoothing
    # Of compound frames only.
    clutter: ClutterRecord | None = None
    gain: np.ndarray | None = None  # (frequency,) of the clutter filter
    velocity: np.ndarray | None = None  # (kept time, frame) of the tissue
    # Of a stack only: the map and the unit time course of the bursts that were left out.
    bursts: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def has_spectra(self) -> bool:
        """Whether the axes are space, frequency and time, and not lateral position, depth and time."""
        return self.clutter is not None

    @property
    def replaced(self) -> list[int]:
        return np.flatnonzero(~self.kept).tolist()

    @property
    def noise_weight(self) -> float:
        """About the weight of a component of noise."""
        independent = mlsvd.noise_weight(self.tucker, self.energy, float(np.mean(self.pixel_norm > 0)))
        if not self.smoothing.is_active:
            return independent
        # Smoothing gathers the noise in the leading directions, so the remainder says little about it.
        return max(independent, float(np.median(np.linalg.svdvals(self.tucker.core[:, 0]))))

    def save(self, path: Path) -> None:
        arrays: dict[str, np.ndarray] = {}
        record = encode(
            {**vars(self), "tucker": vars(self.tucker), "smoothing": vars(self.smoothing)}, arrays
        )
        save_arrays(path, {"record": json.dumps(record), **arrays})

    @classmethod
    def load(cls, path: Path) -> Compression | None:
        if (arrays := load_arrays(path)) is None:
            return None
        values = decode(json.loads(arrays["record"].item()), arrays)
        return cls(
            **values | {"tucker": Tucker(**values["tucker"]), "smoothing": Smoothing(**values["smoothing"])}
        )


def compress(
    recording: Recording, parameters: TensorParameters, context: Context, pacer: Pacer
) -> Compression:
    """The cached compression, or else a new one. It serves every rank and seed."""
    _check_size(recording)
    context.progress("Reading the recording", 0.0)
    with work_folder(recording, parameters, context) as folder:
        path = folder / "compression.npz"
        if (compression := Compression.load(path)) is None:
            if recording.kind == "pdi":
                compression = _compress_stack(recording, parameters, folder, pacer)
            else:
                compression = _compress_frames(recording, parameters, folder, context, pacer)
            compression.save(path)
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


def _compress_stack(
    recording: Recording, parameters: TensorParameters, folder: Path, pacer: Pacer
) -> Compression:
    shape, size = recording.space.shape, math.prod(recording.data.shape)
    pacer.expect(compression_cost(size))
    report = _reporter(pacer, size, mlsvd.PASSES + parameters.global_signal_regression)
    bursts = np.zeros(recording.sample_count, bool)
    if parameters.replace_bursts:
        bursts = find_bursts(recording.data, recording.rate_hz, _BURST_THRESHOLD)
    kept = ~bursts
    kept[list(recording.bad_frames)] &= not parameters.replace_bursts
    if kept.sum() < 2:
        raise InputError("Nearly all frames are bursts. Turn off 'Replace bursts of movement'.")
    frames = at_frame_times(recording.data, recording.space.offsets_s * recording.rate_hz, kept)

    def blocks() -> Iterator[np.ndarray]:
        return report(as_slices(block, shape) for block in _rows(frame_blocks(frames, BLOCK_BYTES), kept))

    tensor, is_signed = mlsvd.standardise(blocks, pixels_are_columns=False), swings_about_zero(frames)
    anatomy = as_images(tensor.norm / np.sqrt(kept.sum()) if is_signed else tensor.mean, shape)
    inside = as_slices(brain_mask(anatomy), shape) if parameters.brain_mask else True
    tensor = _masked(tensor, inside, np.ones(shape[-2]), parameters)
    with spread() as each:
        tucker, energy = _mlsvd(tensor, tensor, each, folder)
    pixel_norm = as_images(tensor.norm, shape)
    return Compression(
        tucker=tucker,
        energy=energy,
        pixel_norm=pixel_norm,
        vessels=anatomy.astype(np.float32) if is_signed else decibels(anatomy),
        has_gaps=tensor.has_gaps,
        kept=kept,
        smoothing=Smoothing((tensor.mean.shape[1],)),
        bursts=_burst_term(recording, bursts, as_images(tensor.mean, shape), pixel_norm),
    )


def _burst_term(
    recording: Recording, bursts: np.ndarray, mean: np.ndarray, norm: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The map of the bursts in the tensor's units, and their time course: each frame's mean departure."""
    image, course = np.zeros(mean.shape), np.zeros(len(bursts))
    for index in np.flatnonzero(bursts):
        departure = (recording.data[index : index + 1][0] - mean) / np.where(norm > 0, norm, np.inf)
        departure[~np.isfinite(departure)] = 0
        course[index] = departure.mean()
        image += course[index] * departure
    length = np.linalg.norm(course)
    return (image / length, course / length) if length else None


def _compress_frames(
    recording: Recording, parameters: TensorParameters, folder: Path, context: Context, pacer: Pacer
) -> Compression:
    design, shape = design_filter(recording, parameters), recording.image_shape
    basis = smooth_basis(design.ensembles.size, parameters.spectral_terms)
    spectra = SpectraFiles(
        folder, design.ensembles, Reduction(design.filter, basis, parameters.normalise_singular_values)
    )
    gain = filter_gain(design.filter, design.quiet)
    smoothing = Smoothing(
        shape,
        parameters.smooth_pixels / _FWHM_PER_SIGMA,
        parameters.smooth_spectra * len(basis) / _FWHM_PER_SIGMA,
        parameters.smooth_s * recording.sample_rate_hz / _FWHM_PER_SIGMA,
        weights=gain**_EDGE_POWER if parameters.damp_filter_edge else None,
        terms=basis.shape[1],
    )
    copies = recording.sample_count * smoothing.is_active
    require_disk(folder, (spectra.ensembles_left() + copies) * spectra.record_bytes)
    size = recording.sample_count * basis.shape[1] * math.prod(shape)
    filtering = filter_cost(recording, spectra.ensembles_left())
    pacer.expect(filtering + compression_cost(size))
    spectra.complete(context.map, pacer.stage("Filtering clutter", filtering))
    report = _reporter(pacer, size, mlsvd.PASSES + parameters.global_signal_regression + smoothing.is_active)

    tissue: list[list[np.ndarray]] = []
    total, count = np.zeros((2, math.prod(shape)))
    for _, records in spectra.blocks():
        tissue.append([records[name].copy() for name in ("rank", "motion", "velocity")])
        power = records["power"][~design.replaced(records["rank"])]
        total, count = total + np.nansum(power, axis=0, dtype=float), count + np.isfinite(power).sum(axis=0)
    ranks, motion, velocity = map(np.concatenate, zip(*tissue, strict=True))
    kept, power = ~design.replaced(ranks), (total / np.maximum(count, 1)).reshape(shape)

    def blocks() -> Iterator[np.ndarray]:
        return report(_rows(((start, records["terms"]) for start, records in spectra.blocks()), kept))

    inside = (brain_mask(power) if parameters.brain_mask else power > 0).ravel()
    tensor = _masked(
        mlsvd.standardise(blocks, pixels_are_columns=True), inside, basis.sum(axis=0), parameters
    )
    # Threads of this machine only: sending the blocks elsewhere would cost more than the work on them.
    with spread() as each:
        if smoothing.is_active:
            with mlsvd.spooled(smoothing.blocks(tensor(), basis, each), folder) as smoothed:
                tucker, energy = _mlsvd(lambda: report(smoothed()), tensor, each, folder)
        else:
            tucker, energy = _mlsvd(tensor, tensor, each, folder)
    spectra.delete()
    return Compression(
        tucker=Tucker(tucker.core, (tucker.bases[0], basis @ tucker.bases[1], tucker.bases[2])),
        energy=energy,
        pixel_norm=tensor.norm.reshape(shape),
        vessels=decibels(power),
        has_gaps=tensor.has_gaps,
        kept=kept,
        smoothing=smoothing,
        clutter=design.record(ranks.astype(int), motion.astype(float)),
        gain=gain,
        velocity=velocity[kept],
    )


def _rows(blocks: Iterable[tuple[int, np.ndarray]], kept: np.ndarray) -> Iterator[np.ndarray]:
    for start, block in blocks:
        if (own := kept[start : start + len(block)]).any():
            yield block if own.all() else block[own]


def _reporter(pacer: Pacer, size: int, passes: int) -> Callable[[Iterable[Any]], Iterator[np.ndarray]]:
    """Begins the stage. Blocks that go through the function returned count toward it."""
    report, read = pacer.stage("Compressing", compression_cost(size)), 0

    def reported(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        nonlocal read
        for block in blocks:
            report(min(read / (size * passes), 1))
            read += block.size
            yield block

    return reported


def _masked(
    tensor: Standardised, inside: np.ndarray | bool, row_weights: np.ndarray, parameters: TensorParameters
) -> Standardised:
    tensor = replace(tensor, norm=tensor.norm * inside)
    if not tensor.norm.any():
        remedy = "Turn the brain mask off" if parameters.brain_mask else "Check that this is the right array"
        raise InputError(f"No pixel changes over time, so there is nothing to decompose. {remedy}.")
    return mlsvd.regress_global_signal(tensor, row_weights) if parameters.global_signal_regression else tensor


def _mlsvd(blocks: Blocks, tensor: Standardised, each: Mapper, scratch: Path) -> tuple[Tucker, float]:
    tucker, energy = mlsvd.mlsvd(blocks, tensor.mean.shape[1], HIGHEST_RANK, each, scratch)
    if energy < _ROUNDING_ENERGY * np.count_nonzero(tensor.norm):
        raise InputError(
            "Every pixel follows the global signal, so nothing is left. Turn its regression off."
        )
    return tucker, energy
