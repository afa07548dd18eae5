"""Giving a study's recordings the same regions, and a common space for their maps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fusdash.methods.power_doppler import as_power_doppler
from fusdash.model import InputError, Recording, Roi, Space
from fusdash.model.space import Placement, as_affine
from fusdash.model.study import Analysis
from fusdash.numerics.spatial.images import vessel_image


@dataclass(frozen=True)
class AtlasRegions:
    identity: str  # differs whenever the atlas does
    rois_in: Callable[[Space], list[Roi]]  # of the chosen regions that are in view


@dataclass(frozen=True, eq=False)
class Reference:
    """The recording that all are registered to."""

    vessels: np.ndarray
    space: Space
    rois: tuple[Roi, ...]

    @classmethod
    def of(cls, recording: Recording) -> Reference:
        _require_images(recording, "be the reference")
        return cls(_vessels(recording), recording.space, recording.rois)


def align(
    recording: Recording,
    analysis: Analysis,
    reference: Reference | None,
    atlas: AtlasRegions | None,
    clean: Callable[[Recording], Recording],
) -> tuple[Recording, np.ndarray | None]:
    """The cleaned recording with the study's ROIs, and the affine from its voxels to the common space.

    That space is the reference's grid, or else the atlas that the recording is placed on.
    """
    if atlas is not None:
        _require_images(recording, "take ROIs from an atlas")
        if recording.space.placement is None:
            raise InputError("It is not placed on the atlas. Place it under Atlas, or give its transform.")
        recording = replace(recording, rois=tuple(atlas.rois_in(recording.space)))
    if reference is None:
        cleaned = clean(recording)
        placement = cleaned.space.placement
        return cleaned, None if placement is None else np.array(placement.affine)
    from fusdash.numerics.spatial.registration import register
    from fusdash.numerics.spatial.resampling import carry_rois

    _require_images(recording, "be registered")
    space = recording.space
    found = register(_vessels(recording), reference.vessels, space, reference.space, "similarity")
    if found.is_poor:
        raise InputError(
            f"Its vessels do not match those of the reference (match {found.match:.2f}, overlap "
            f"{found.overlap:.0%}). Check that both show the same plane, or choose another reference."
        )
    to_reference = np.linalg.inv(found.to_source)
    if analysis.regions_from == "reference":
        rois = carry_rois(reference.rois, to_reference, reference.space.shape, space.shape)
        recording = replace(recording, rois=tuple(rois))
    # Cleaning may crop. It carries a placement along, and so tells where the kept voxels lie.
    marked = replace(space, placement=space.placement or Placement("", as_affine(np.eye(4))))
    cleaned = clean(replace(recording, space=marked))
    assert marked.placement and cleaned.space.placement
    to_uncropped = np.linalg.solve(marked.placement.affine, cleaned.space.placement.affine)
    if space.placement is None:
        cleaned = replace(cleaned, space=replace(cleaned.space, placement=None))
    return cleaned, to_reference @ to_uncropped


def _vessels(recording: Recording) -> np.ndarray:
    return vessel_image(as_power_doppler(recording).data).values


def _require_images(recording: Recording, purpose: str) -> None:
    if recording.kind == "regions":
        raise InputError(f"'{recording.name}' has no images, so it cannot {purpose}. Match regions by name.")
