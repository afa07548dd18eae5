"""A decomposition as components, parts and arrays."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fusdash.methods.clutter import ensemble_parts, replacement_sentences
from fusdash.methods.cpd.compression import AXES, Compression
from fusdash.methods.cpd.decomposition import Decomposition, StableComponent
from fusdash.methods.cpd.stimulus import BEST_LAG, BEST_R, StimulusMatch, match_stimulus
from fusdash.model import Component, Findings, Recording
from fusdash.model.parts import CORRELATION, Line, Map, Part, Spectrum, TimeCourse
from fusdash.numerics.decomposition.slices import at_frame_times
from fusdash.numerics.decomposition.spectrum_shape import course_spectra, spectrum_shape
from fusdash.numerics.doppler.physiology import explained_share, lies_at_edge, phase_regressors
from fusdash.numerics.doppler.spectra import doppler_frequencies
from fusdash.numerics.stats.correlation import correlation_maps

_THRESHOLD_SD = 2.5
_REPEATING_R = 0.5
_SHAPE_NAMES = ("Asymmetry ratio", "Relative height", "Half bandwidth (Hz)")


def build_findings(
    recording: Recording, compression: Compression, decomposition: Decomposition, description: str
) -> Findings:
    stable, doppler = decomposition.components, compression.has_spectra
    frequency_hz, spectra = zip(*(_spectra(recording, component) for component in stable), strict=True)
    courses = np.array([component.courses[0] for component in stable])
    matches = match_stimulus(recording, courses, compression.kept)
    causes = _causes(recording, compression, stable)
    # A stack's maps are one depth profile times one lateral profile, too coarse to show vessels.
    pixel_r = None if doppler else _pixel_correlations(recording, compression.kept, courses)
    sources, components, parts = _above_noise(stable, matches), [], []
    for index, component in enumerate(stable):
        match = matches[index] if matches else None
        entry = _entry(index + 1, component, causes[index], match, not sources[index])
        parts += [
            _map(entry.name, component, compression.pixel_norm > 0),
            _spectrum(entry.name, frequency_hz[index], spectra[index], doppler),
            _time_course(entry.name, component, recording),
            *(match.parts(entry.name) if match else []),
        ]
        if pixel_r is None:
            shape = spectrum_shape(frequency_hz[index], spectra[index][0])
            entry.metrics.update(zip(_SHAPE_NAMES, shape, strict=True))
        else:
            entry.metrics["Peak frequency (Hz)"] = float(frequency_hz[index][spectra[index][0].argmax()])
            parts += [] if component.is_bursts else [_pixel_map(entry.name, pixel_r[index])]
        components.append(entry)
    if compression.clutter:
        parts += ensemble_parts(compression.clutter, compression.replaced, recording.times_s, diagnostic=True)
    rows = [
        {"component": entry.name, **entry.metrics, "above_noise": not entry.minor, "cause": cause}
        for entry, cause in zip(components, causes, strict=True)
    ]
    tables = {"components": pd.DataFrame(rows)}
    if matches:
        tables["component_hrfs"] = pd.concat(
            [match.table(entry.name) for entry, match in zip(components, matches, strict=True)],
            ignore_index=True,
        )
    lead = max(components, key=lambda entry: (not entry.minor, abs(entry.metrics.get(BEST_R, 0))))
    return Findings(
        headline=_headline(components, lead, len(decomposition.fit)),
        description=description,
        components=components,
        lead=lead.name,
        parts=parts,
        arrays={
            "spatial": np.array([component.images[0] for component in stable]),
            "spectral": np.array([rows[0] for rows in spectra]),
            "temporal": courses,
            "frequency_hz": frequency_hz[0],
            **_cluster_arrays(stable, AXES[recording.kind]),
            "pixel_norm": compression.pixel_norm,
            "vessels": compression.vessels,
            "replaced": ~compression.kept,
        },
        tables=tables,
        summary={
            "components": len(stable),
            "components_above_noise": sum(not entry.minor for entry in components),
            "best_fit": float(decomposition.fit.max()),
            "median_fit": float(np.median(decomposition.fit)),
            "share_settled": float(decomposition.settled),
            "core_shape": list(decomposition.core_shape),
            "spectrum_of": "Doppler signal" if doppler else "time course",
            "replaced_images": len(compression.replaced),
        },
        notes=replacement_sentences(compression.replaced, recording.sample_count),
    )


def _pixel_correlations(recording: Recording, kept: np.ndarray, courses: np.ndarray) -> np.ndarray:
    frames = at_frame_times(recording.data, recording.space.offsets_s * recording.rate_hz, kept)
    return correlation_maps(frames, courses.astype(float))


def _above_noise(stable: list[StableComponent], matches: list[StimulusMatch]) -> np.ndarray:
    """The strong components, and weaker ones that follow the stimulus without repeating one of those."""
    above = np.array([component.is_strong or component.is_bursts for component in stable])
    courses = np.array([component.central[2] for component in stable])
    for index in np.argsort([match.p for match in matches]):
        repeats = np.abs(courses[above] @ courses[index]).max(initial=0) >= _REPEATING_R
        above[index] |= matches[index].is_significant and not repeats
    return above


def _causes(recording: Recording, compression: Compression, stable: list[StableComponent]) -> list[str]:
    """What each component comes from, where that is known not to be the brain's activity; else empty."""
    if compression.velocity is None or compression.gain is None:
        return ["bursts of movement" * component.is_bursts for component in stable]
    phases = phase_regressors(compression.velocity, recording.rate_hz)
    causes = []
    for component in stable:
        breathing, pulse = (explained_share(component.raw_course, regressors) for regressors in phases)
        if breathing or pulse:
            causes.append("breathing" if breathing > pulse else "pulse")
        else:
            causes.append(
                "filter edge" * lies_at_edge(_spectra(recording, component)[1][0], compression.gain)
            )
    return causes


def _cluster_arrays(stable: list[StableComponent], axes: tuple[str, ...]) -> dict[str, np.ndarray]:
    central = zip(*(component.central for component in stable), strict=True)
    return {
        "occurrence": np.array([component.occurrence for component in stable]),
        "strength": np.array([component.strength for component in stable]),
        **{f"central_{axis}": np.array(rows, np.float32) for axis, rows in zip(axes, central, strict=True)},
        "central_projection": np.array([component.projection for component in stable]),
    }


def _entry(
    number: int, component: StableComponent, cause: str, match: StimulusMatch | None, minor: bool
) -> Component:
    remarks = "".join(f" ({remark})" for remark in (cause, "noise level" * minor) if remark)
    metrics = {"Occurrence (%)": 100 * component.occurrence, "Strength (× noise)": component.strength}
    return Component(
        f"component_{number}",
        f"Component {number}{remarks}",
        metrics | (match.metrics if match else {}),
        minor,
    )


def _spectra(recording: Recording, component: StableComponent) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and spectra (1 + member, frequency) with the mean component's first."""
    if component.spectra is None:
        return course_spectra(component.courses, recording.sample_rate_hz)
    return doppler_frequencies(component.spectra.shape[1], recording.rate_hz), component.spectra


def _headline(entries: list[Component], lead: Component, restarts: int) -> str:
    if not (strong := sum(not entry.minor for entry in entries)):
        return f"No component stands above the noise, among the {len(entries)} kept from {restarts} restarts."
    headline = f"Of {len(entries)} stable components, {strong} stand{'s' * (strong == 1)} above the noise."
    if BEST_R not in lead.metrics:
        return headline
    return (
        f"{headline} {lead.title} is most like the stimulus (r = {lead.metrics[BEST_R]:.2f} at a lag of "
        f"{lead.metrics[BEST_LAG]:.3g} s), and occurs in "
        f"{lead.metrics['Occurrence (%)']:.0f}% of the restarts."
    )


def _lines(rows: np.ndarray) -> tuple[Line, ...]:
    return (Line("Mean", rows[0]), Line("Restarts", rows[1:], "members"))[: len(rows)]


def _map(name: str, component: StableComponent, used: np.ndarray) -> Part:
    return Map(
        title="Spatial map",
        component=name,
        values=np.where(used, component.images[0], np.nan),
        members=np.where(used, component.images[1:], np.nan) if len(component.images) > 1 else None,
        label="Weight (SD)",
        threshold=_THRESHOLD_SD if np.abs(component.images[0]).max() > _THRESHOLD_SD else 1.0,
        note="The mean over restarts, in standard deviations of the map. This is not a significance test.",
    )


def _spectrum(name: str, frequency_hz: np.ndarray, spectra: np.ndarray, doppler: bool) -> Part:
    return Spectrum(
        title="Doppler spectrum" if doppler else "Spectrum of the time course",
        component=name,
        x=frequency_hz,
        lines=_lines(spectra),
        x_label="Doppler frequency (Hz)" if doppler else "Frequency (Hz)",
        y_label="Magnitude (a.u.)",
        note=(
            "The two sides are flow toward and away from the probe. The clutter filter makes the dip at 0 Hz."
            if doppler
            else "A power Doppler stack has no Doppler axis: this shows how fast the time course varies."
        ),
    )


def _time_course(name: str, component: StableComponent, recording: Recording) -> Part:
    return TimeCourse(
        title="Time course",
        component=name,
        x=recording.times_s,
        lines=_lines(component.courses),
        y_label="Amplitude (SD)",
    )


def _pixel_map(name: str, r: np.ndarray) -> Part:
    return Map(
        title="Pixels that follow the time course",
        component=name,
        values=r,
        label=CORRELATION,
        threshold=0.3,
        note="Shows the vessels behind the spatial map. Not a test: the time course comes from these pixels.",
    )
