"""The power Doppler images of a recording, which most methods work on."""

from __future__ import annotations

from dataclasses import replace

from fusdash.methods.base import Progress
from fusdash.model import Recording


def as_power_doppler(recording: Recording, progress: Progress | None = None) -> Recording:
    """A compound recording as its power Doppler stack, by the default clutter filter; any other unchanged."""
    if recording.kind != "compound":
        return recording
    from fusdash.numerics.doppler.clutter import default_power_doppler

    images = recording.power_doppler
    return replace(
        recording,
        data=default_power_doppler(recording, progress) if images is None else images,
        rate_hz=recording.sample_rate_hz,
        ensemble=None,
        ensemble_period_s=None,
        power_doppler=None,
        steps=(
            *recording.steps,
            f"Power Doppler images were made from ensembles of {recording.ensemble} compound frames, "
            "after an SVD clutter filter whose threshold was chosen from the data.",
        ),
    )
