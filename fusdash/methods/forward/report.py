"""The findings of the forward method."""

from __future__ import annotations

import numpy as np

from fusdash.methods.first_level.setup import Setup
from fusdash.methods.first_level.voxels import Voxels
from fusdash.methods.forward.classes import ACTIVE, Classes
from fusdash.methods.forward.deconvolution import PixelHrfs
from fusdash.methods.forward.parameters import ForwardParameters
from fusdash.methods.region_tables import hrf_tables
from fusdash.model import Findings
from fusdash.model.frames import frame_blocks
from fusdash.model.parts import Curves, Hrfs, Line, Map, Part, TimeCourse
from fusdash.numerics.hrf.experiment import Experiment
from fusdash.numerics.hrf.gamma import measure_lobes

_SHOWN_POINTS = 1500  # of each class
_BLIND_WARNING = (
    "Without a stimulus, 'active' means more slow activity than in the quietest pixels. It may be evoked, "
    "spontaneous or motion. Latency and width cannot be told from those of the input, and mostly reflect the "
    "chosen kind of HRF."
)


def report(
    voxels: Voxels, setup: Setup, found: PixelHrfs, classes: Classes, parameters: ForwardParameters
) -> Findings:
    experiment, image = setup.experiment, voxels.masker.images
    lags, labels, unit = experiment.lags_s, classes.labels, f"{voxels.unit}/s"
    active = labels == ACTIVE
    measures = np.full((3, len(voxels)), np.nan)
    # The early area tells a rise from a fall more surely than the largest value, which may be noise.
    signs = np.where(found.hrfs[: 2 * len(lags) // 3].sum(axis=0) < 0, -1, 1)
    measures[:, active] = measure_lobes(lags, found.hrfs[:, active], signs[active])
    groups = _groups(classes, measures[2])
    medians = np.column_stack([np.median(found.hrfs[:, members], axis=1) for members in groups.values()])
    latency, width, amplitude = image(measures.astype(np.float32))
    arrays = {
        "hrf": image(found.hrfs.astype(np.float32)),
        "lag_s": lags,
        "active": image(active, fill=False),
        "membership": image(classes.membership.astype(np.float32)),
        "embedding": image(classes.embedding.T.astype(np.float32)),
        "q": image(classes.q),
        "peak_latency_s": latency,
        "fwhm_s": width,
        "amplitude": amplitude,
        "vessels": voxels.vessels,
    }
    parts = [*_maps(arrays, image(labels.astype(float)), classes.names, unit), _embedding_part(classes)]
    parts.insert(1, _hrf_part(found.hrfs, groups, lags, unit))
    warnings = []
    if found.strength is not None:
        arrays["strength"] = image(found.strength.astype(np.float32))
        warnings += _warnings(experiment, parameters, measures[0, active])
    if found.inputs is not None:
        arrays["input"] = found.inputs
        warnings.append(_BLIND_WARNING)
        if active.any():
            parts.insert(2, _input_part(found.inputs, arrays["active"], experiment.times_s))
    if (doubtful := (active & (classes.q > parameters.fdr)).sum()) > 0.1 * active.sum():
        warnings.append(
            f"{doubtful} of the {active.sum()} active pixels only resemble their class, and do not pass a "
            "test of their own. Turn on 'Check each pixel' to leave them out."
        )
    counts = {name: int((labels == i).sum()) for i, name in enumerate(classes.names)}
    return Findings(
        headline=_headline(counts, measures[:, active], voxels.noun),
        description=_description(setup, parameters, voxels.unit, blind=found.inputs is not None),
        parts=parts,
        arrays=arrays,
        tables=hrf_tables({parameters.condition or "all": medians}, tuple(groups), lags),
        summary={
            "model": "forward" if found.inputs is None else "map",
            "classes": list(classes.names),
            "pixels": counts,
            "overruled_pixels": classes.overruled,
            "hrf_length_s": experiment.hrf_length_s,
            "amplitude_unit": unit,
        },
        warnings=[*warnings, *setup.warnings, *voxels.warnings],
    )


def _groups(classes: Classes, amplitudes: np.ndarray) -> dict[str, np.ndarray]:
    """The members of each class that has any. Active pixels that fall are kept from cancelling the others."""
    groups = {name: classes.labels == i for i, name in enumerate(classes.names)}
    if (amplitudes > 0).any():
        groups |= {"active": amplitudes > 0, "active, falling": amplitudes < 0}
    return {name: members for name, members in groups.items() if members.any()}


def _maps(arrays: dict[str, np.ndarray], labels: np.ndarray, names: tuple[str, ...], unit: str) -> list[Part]:
    shared = {"pixel_hrfs": "hrf", "pixel_hrf_step_s": arrays["lag_s"][1].item()}
    note = "Click a pixel to see its HRF."
    maps: list[Part] = [
        Map(
            title="Classes", values=labels, label="Class", scale="classes", classes=names, note=note, **shared
        )
    ]
    if arrays["active"].any():
        for title, key, label in (
            ("Peak latency", "peak_latency_s", "Latency (s)"),
            ("Width", "fwhm_s", "Width at half height (s)"),
        ):
            maps.append(
                Map(title=title, values=arrays[key], label=label, scale="sequential", note=note, **shared)
            )
        maps.append(
            Map(title="Amplitude", values=arrays["amplitude"], label=f"Peak ({unit})", note=note, **shared)
        )
    membership = arrays["membership"][ACTIVE]
    maps.append(
        Map(
            title="Membership of the active class",
            values=membership,
            label="Membership",
            scale="sequential",
            threshold=0.1,
            diagnostic=True,
            **shared,
        )
    )
    return maps


def _hrf_part(hrfs: np.ndarray, groups: dict[str, np.ndarray], lags_s: np.ndarray, unit: str) -> Part:
    lines = []
    for name, members in groups.items():
        low, median, high = np.quantile(hrfs[:, members], (0.25, 0.5, 0.75), axis=1)
        lines.append(Line(name, median, region=name, low=low, high=high, faint=name == "passive"))
    note = "The median of each class. Shaded bands span the 25th to the 75th percentile of its pixels."
    return Hrfs(title="Class HRFs", x=lags_s, lines=tuple(lines), y_label=f"Response ({unit})", note=note)


def _embedding_part(classes: Classes) -> Part:
    lines = []
    for i, name in enumerate(classes.names):
        points = classes.embedding[classes.labels == i]
        if len(points):
            points = points[:: -(-len(points) // _SHOWN_POINTS)]
            lines.append(Line(name, points[:, 1], style="points", region=name, x=points[:, 0]))
    return Curves(
        title="Embedding",
        x=np.asarray(lines[0].x),
        lines=tuple(lines),
        x_label="Laplacian eigenmap 1",
        y_label="Laplacian eigenmap 2",
        note="Pixels with similar HRFs lie close together. If classes touch, there is no sharp border "
        "between them.",
    )


def _input_part(inputs: np.ndarray, active: np.ndarray, times_s: np.ndarray) -> Part:
    means = [block[:, active].mean(axis=1) for _, block in frame_blocks(inputs)]
    line = Line("Mean input", np.concatenate(means))
    return TimeCourse(
        title="Estimated input of the active pixels", x=times_s, lines=(line,), y_label="Input (a.u.)"
    )


def _headline(counts: dict[str, int], measures: np.ndarray, noun: str) -> str:
    motion = f" {counts['motion'] or 'None'} look like motion." if "motion" in counts else ""
    if not counts["active"]:
        return f"No class of {noun}s responds more than noise would, so none is called active.{motion}"
    latency, width, _ = np.nanmedian(measures, axis=1)
    total = sum(counts.values())
    return (
        f"{counts['active']} of {total} {noun}s ({counts['active'] / total:.1%}) are active. Their HRFs "
        f"typically peak at {latency:.1f} s and are {width:.1f} s wide.{motion}"
    )


def _warnings(experiment: Experiment, parameters: ForwardParameters, latencies_s: np.ndarray) -> list[str]:
    warnings = []
    onsets = experiment.events.select(parameters.condition).onsets_s
    if len(onsets) < 3:
        warnings.append("There are fewer than three trials, so a pixel's HRF may be mostly noise.")
    elif not parameters.regularise and np.std(np.diff(onsets)) < 0.03 * np.mean(np.diff(onsets)):
        warnings.append(
            "The stimulus is nearly periodic, so ForWaRD spreads each HRF over all periods and amplitudes "
            "come out too small. Turn the smoothness prior on."
        )
    if len(latencies_s) and np.nanmedian(latencies_s) < 0.5 / experiment.rate_hz:
        warnings.append(
            "Most HRFs peak within half a frame of the onset. They are too fast for this frame rate, or the "
            "onsets are late, or this is motion."
        )
    return warnings


def _description(setup: Setup, parameters: ForwardParameters, unit: str, blind: bool) -> str:
    how = (
        "by MAP blind deconvolution, which alternates a smooth HRF with a non-negative input"
        if blind
        else f"by ForWaRD from the stimulus ({parameters.condition or 'all conditions pooled'}), with "
        f"{parameters.shrinkage.capitalize()} shrinkage towards "
        f"{'a smooth least-squares estimate' if parameters.regularise else 'zero'} and the wavelets "
        f"{parameters.threshold_wavelet} and {parameters.wiener_wavelet} ({parameters.levels} levels)"
    )
    test = "slow power above the background" if blind else "any plausible response under coloured noise"
    scale = "Pixels were taken in percent of their means. " if unit == "%" else ""
    checked = (
        " A pixel's own test overruled its cluster where it was clear." if parameters.check_pixels else ""
    )
    return (
        f"{scale}Each pixel's HRF was estimated over {setup.experiment.hrf_length_s:g} s {how}. "
        f"{setup.describe()} Pixels were embedded by Laplacian eigenmaps ({parameters.neighbours} "
        f"{parameters.metric} neighbours) and clustered by fuzzy c-means. A cluster was called active if "
        f"enough of its pixels passed an F test for {test}, at a false discovery rate of "
        f"{parameters.fdr:g}.{checked}"
    )
