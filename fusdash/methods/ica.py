"""Spatial independent component analysis, by which the papers find their regions (Erol et al. 2022)."""

from __future__ import annotations

import numpy as np

from fusdash.methods.base import IMAGE_KINDS, Context, Method, Parameters, setting
from fusdash.methods.citations import EROL_2022, TAO_2022
from fusdash.model import Component, Findings, InputError, Recording
from fusdash.model.parts import Line, Map, Part, Spectrum, TimeCourse
from fusdash.numerics.decomposition.ica import StandardisedStack, spatial_ica
from fusdash.numerics.decomposition.slices import at_frame_times
from fusdash.numerics.stats.correlation import pearson

_SHOWN_FROM = 2.5  # standard deviations of the map
_R_METRIC = "r with stimulus"


class IcaParameters(Parameters):
    components: int = setting(
        20, "Components", "More components split the brain into smaller areas.", ge=1, le=200
    )
    longest_lag_s: float = setting(
        6.0,
        "Longest lag",
        "Time courses are scored against the stimulus at lags up to this. It does not change them.",
        unit="s",
        advanced=True,
        ge=0,
        le=60,
    )


def _analyse(recording: Recording, parameters: IcaParameters, context: Context) -> Findings:
    context.progress("Standardising the pixels", 0.0)
    delays = recording.space.offsets_s * recording.rate_hz
    stack = StandardisedStack(at_frame_times(recording.data, delays, np.ones(recording.sample_count, bool)))
    if min(len(stack.masker), recording.sample_count) < 3:
        raise InputError(
            "ICA needs at least 3 frames and 3 pixels that vary. Check that this is the right array."
        )
    ica = spatial_ica(
        stack,
        parameters.components,
        context.seed,
        lambda share: context.progress("Finding components", 0.1 + 0.8 * share),
    )
    if ica is None:
        raise InputError("All pixels have the same time course, so there are no maps to find.")
    count, maps, temporal = len(ica.maps), ica.maps.astype(np.float32), ica.courses.astype(np.float32)
    holders = f"{count} components explain" if count > 1 else "One component explains"
    aligned = "Each plane was interpolated linearly to the time of its frame. " * bool(np.ptp(delays))
    findings = Findings(
        headline=f"{holders} {ica.shares.sum():.0%} of the variance.",
        description=(
            f"{aligned}Each pixel's time course was z-scored and each frame's mean removed. The stack was "
            f"reduced to {count} principal components, which FastICA rotated to independent spatial maps. "
            "Maps were scaled to unit variance and signed to have positive skewness."
        ),
        arrays={"spatial": stack.masker.images(maps, 0), "temporal": temporal},
        summary={"variance_explained": ica.shares.tolist()},
    )
    if count < parameters.components:
        findings.warnings.append(f"The data hold only {count} of the {parameters.components} components.")
    for i, (image, course) in enumerate(zip(stack.masker.images(maps), temporal, strict=True)):
        metrics = {"Variance (%)": 100 * ica.shares[i], "Skewness": float(ica.skewness[i])}
        metrics |= _stimulus_metrics(course, recording, parameters.longest_lag_s)
        findings.components.append(Component(f"component_{i + 1}", f"Component {i + 1}", metrics))
        findings.parts += _parts(f"component_{i + 1}", image, course, recording)
    best = max(findings.components, key=lambda component: abs(component.metrics.get(_R_METRIC, 0)))
    if _R_METRIC in best.metrics:
        findings.headline += f" {best.title} follows the stimulus best (r = {best.metrics[_R_METRIC]:.2f})."
        findings.lead = best.name
    return findings


def _stimulus_metrics(course: np.ndarray, recording: Recording, longest_lag_s: float) -> dict[str, float]:
    """The largest |r| over lags, of all conditions pooled and of each of a few."""
    if not np.ptp(recording.stimulus()):
        return {}
    step_s = max(1 / recording.sample_rate_hz, longest_lag_s / 40)
    lags_s = np.arange(0, longest_lag_s + step_s / 2, step_s)

    def best(condition: str | None) -> tuple[float, float]:
        found = [(pearson(course, recording.stimulus(condition, lag_s)), float(lag_s)) for lag_s in lags_s]
        return max(found, key=lambda pair: abs(pair[0]))

    metrics = dict(zip((_R_METRIC, "Best lag (s)"), best(None), strict=True))
    if 1 < len(recording.events.conditions) <= 4:
        metrics |= {f"r with '{name}'": best(name)[0] for name in recording.events.conditions}
    return metrics


def _parts(name: str, image: np.ndarray, course: np.ndarray, recording: Recording) -> list[Part]:
    from scipy.signal import welch

    frequencies, power = welch(course, recording.sample_rate_hz, nperseg=min(len(course), 256))
    return [
        Map(title="Spatial map", component=name, values=image, label="Weight (SD)", threshold=_SHOWN_FROM),
        TimeCourse(
            title="Time course",
            component=name,
            x=recording.times_s,
            lines=(Line("Estimate", course),),
            y_label="Pixel z-score per unit weight",
        ),
        Spectrum(
            title="Spectrum of the time course",
            component=name,
            x=frequencies[1:],
            lines=(Line("Estimate", power[1:]),),
            y_label="Power (a.u./Hz)",
            log_y=bool(power[1:].min() > 0),
        ),
    ]


METHOD = Method(
    name="ica",
    title="Spatial ICA",
    question="Which areas rise and fall together? Its maps can become ROIs.",
    parameters=IcaParameters,
    kinds=IMAGE_KINDS,
    analyse=_analyse,
    citations=(EROL_2022, TAO_2022),
)
