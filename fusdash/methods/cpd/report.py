"""A decomposition as components, parts and arrays."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fusdash.methods.cpd.compression import AXES, Compression
from fusdash.methods.cpd.decomposition import Decomposition, StableComponent
from fusdash.methods.cpd.measures import POOLED, LaggedStimulus, course_spectra, spectrum_shape
from fusdash.methods.cpd.spectra import doppler_frequencies
from fusdash.model import Component, Findings, Recording
from fusdash.model.parts import CORRELATION, Curves, Line, Map, Part, Spectrum, TimeCourse
from fusdash.numerics.decomposition.indeterminacy import ABOVE_NOISE
from fusdash.numerics.stats.correlation import correlation_maps

_THRESHOLD_SD = 2.5
_BEST_R, _BEST_LAG = "r with stimulus", "Best lag (s)"


def build_findings(
    recording: Recording, compression: Compression, decomposition: Decomposition, description: str
) -> Findings:
    stable, stimulus = decomposition.components, LaggedStimulus.of(recording)
    frequency_hz, spectra = zip(*(_spectra(recording, component) for component in stable), strict=True)
    courses = np.array([component.course for component in stable])
    # A stack's maps are one depth profile times one lateral profile, too coarse to show vessels.
    pixel_r = correlation_maps(recording.data, courses.astype(float)) if recording.kind == "pdi" else None
    components, parts = [], []
    for index, component in enumerate(stable):
        entry = _entry(index + 1, component)
        parts += [
            _map(entry.name, component, compression.pixel_norm > 0),
            _spectrum(entry.name, frequency_hz[index], spectra[index], doppler=pixel_r is None),
            _time_course(entry.name, component, recording),
        ]
        if stimulus:
            r = stimulus.correlations(component.course)
            entry.metrics[_BEST_R], entry.metrics[_BEST_LAG] = stimulus.best(r[POOLED])
            parts.append(_lag_curves(entry, stimulus.lags_s, r))
        if pixel_r is None:
            entry.metrics.update(spectrum_shape(frequency_hz[index], spectra[index][0]))
        else:
            entry.metrics["Peak frequency (Hz)"] = float(frequency_hz[index][spectra[index][0].argmax()])
            parts.append(_pixel_map(entry.name, pixel_r[index]))
        components.append(entry)
    return Findings(
        headline=_headline(components, stable, len(decomposition.fit)),
        description=description,
        components=components,
        parts=parts,
        arrays={
            "spatial": np.array([component.image for component in stable]),
            "spectral": np.array([rows[0] for rows in spectra]),
            "temporal": courses,
            "frequency_hz": frequency_hz[0],
            **_cluster_arrays(stable, AXES[recording.kind]),
            "pixel_norm": compression.pixel_norm,
            "vessels": compression.vessels,
        },
        tables={"components": pd.DataFrame([{"component": c.name, **c.metrics} for c in components])},
        summary={
            "components": len(stable),
            "components_above_noise": sum(component.strength >= ABOVE_NOISE for component in stable),
            "best_fit": float(decomposition.fit.max()),
            "median_fit": float(np.median(decomposition.fit)),
            "share_settled": float(decomposition.settled),
            "core_shape": list(decomposition.core_shape),
            "spectrum_of": "Doppler signal" if pixel_r is None else "time course",
        },
    )


def _cluster_arrays(stable: list[StableComponent], axes: tuple[str, ...]) -> dict[str, np.ndarray]:
    central = zip(*(component.central for component in stable), strict=True)
    return {
        "occurrence": np.array([component.occurrence for component in stable]),
        "strength": np.array([component.strength for component in stable]),
        **{f"central_{axis}": np.array(rows, np.float32) for axis, rows in zip(axes, central, strict=True)},
        "central_projection": np.array([component.projection for component in stable]),
    }


def _entry(number: int, component: StableComponent) -> Component:
    remark = "" if component.strength >= ABOVE_NOISE else " (noise level)"
    metrics = {"Occurrence (%)": 100 * component.occurrence, "Strength (× noise)": component.strength}
    return Component(f"component_{number}", f"Component {number}{remark}", metrics)


def _spectra(recording: Recording, component: StableComponent) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and spectra (1 + member, frequency) with the mean component's first."""
    if component.spectrum is None or component.member_spectra is None:
        return course_spectra(
            np.vstack([component.course, component.member_courses]), recording.sample_rate_hz
        )
    return doppler_frequencies(recording), np.vstack([component.spectrum, component.member_spectra])


def _headline(entries: list[Component], stable: list[StableComponent], restarts: int) -> str:
    strong = [entry for entry, own in zip(entries, stable, strict=True) if own.strength >= ABOVE_NOISE]
    if not strong:
        return f"No component stands above the noise, among the {len(stable)} kept from {restarts} restarts."
    verb = "stands" if len(strong) == 1 else "stand"
    headline = f"Of the stable components, {len(strong)} of {len(stable)} {verb} above the noise."
    best = max(strong, key=lambda entry: abs(entry.metrics.get(_BEST_R, 0)))
    if _BEST_R not in best.metrics:
        return headline
    return (
        f"{headline} {best.title} is most like the stimulus (r = {best.metrics[_BEST_R]:.2f} at a lag of "
        f"{best.metrics[_BEST_LAG]:.3g} s), and occurs in "
        f"{best.metrics['Occurrence (%)']:.0f}% of the restarts."
    )


def _map(name: str, component: StableComponent, used: np.ndarray) -> Part:
    return Map(
        title="Spatial map",
        component=name,
        values=np.where(used, component.image, np.nan),
        members=np.where(used, component.member_images, np.nan),
        label="Weight (SD)",
        threshold=_THRESHOLD_SD if np.abs(component.image).max() > _THRESHOLD_SD else 1.0,
        note="The mean over restarts, in standard deviations of the map. This is not a significance test.",
    )


def _spectrum(name: str, frequency_hz: np.ndarray, spectra: np.ndarray, doppler: bool) -> Part:
    return Spectrum(
        title="Doppler spectrum" if doppler else "Spectrum of the time course",
        component=name,
        x=frequency_hz,
        lines=(Line("Mean", spectra[0]), Line("Restarts", spectra[1:], "members")),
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
        lines=(Line("Mean", component.course), Line("Restarts", component.member_courses, "members")),
        y_label="Amplitude (SD)",
    )


def _lag_curves(entry: Component, lags_s: np.ndarray, r: dict[str, np.ndarray]) -> Part:
    return Curves(
        title="Correlation with the delayed stimulus",
        component=entry.name,
        x=lags_s,
        lines=tuple(Line(name, values) for name, values in r.items()),
        x_label="Lag (s)",
        y_label=CORRELATION,
        marks={"Best lag": entry.metrics[_BEST_LAG]},
        note="The stimulus played no part in the decomposition. The best lag is sought from 0 to 8 s.",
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
