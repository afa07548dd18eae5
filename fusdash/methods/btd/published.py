"""BTD as Erol et al. (2022) describe it."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter
from scipy.signal import fftconvolve

from fusdash.methods.base import Context
from fusdash.methods.blind.estimate import ArtifactSource, BlindEstimate, TaskSource
from fusdash.methods.blind.fitting import Run
from fusdash.methods.blind.search_report import with_restarts
from fusdash.methods.btd.parameters import BtdParameters
from fusdash.model.wording import counted
from fusdash.numerics.deconvolution.hrfs import HrfModel
from fusdash.numerics.deconvolution.peaks import peak_events
from fusdash.numerics.deconvolution.series import standardise
from fusdash.numerics.deconvolution.tensor import decompose_tensor, least_window, truncated_inverse

_SELECTION = (
    "Restarts above Otsu's threshold on cost, or with an implausibly late peak, were dropped (cluster 0). "
    "The rest were clustered by peak latency, and the HRFs of the tightest cluster were averaged."
)


def published_estimate(
    run: Run, hrfs: HrfModel, tasks: int, parameters: BtdParameters, context: Context
) -> BlindEstimate:
    values, artifacts, restarts = run.values, parameters.artifact_sources, parameters.restarts
    wanted = (
        round(parameters.window_s * hrfs.rate_hz)
        if parameters.window_s
        else least_window(hrfs, tasks + artifacts)
    )
    window = max(2, min(wanted, len(values) // 2))
    fits = decompose_tensor(
        values,
        hrfs,
        tasks=tasks,
        artifacts=artifacts,
        window=window,
        restarts=restarts,
        iterations=parameters.iterations,
        rng=np.random.default_rng(context.seed),
        progress=lambda index: context.progress(
            f"Restart {index + 1} of {restarts}", 0.95 * index / restarts
        ),
    )
    courses = np.array(
        [truncated_inverse(taps, values, window, parameters.singular_cut) for taps in fits.filters]
    )
    if (width := round(parameters.median_filter_s * hrfs.rate_hz)) > 1:
        courses[:tasks] = median_filter(courses[:tasks], (1, width | 1))
    courses = standardise(courses.T).T
    # The decomposition leaves each source's scale open, so the task sources are scaled to fit the data.
    responses = fftconvolve(courses[:tasks, None], fits.filters[:tasks], axes=2)[..., : len(values)].swapaxes(
        1, 2
    )
    scales = np.abs(np.linalg.lstsq(responses.reshape(tasks, -1).T, values.ravel())[0])
    fit, curves = np.tensordot(scales, responses, 1), hrfs.curves(fits.thetas[fits.kept]).mean(axis=0)
    shortened = f"The window was cut from {wanted} to {window} samples, half of this short recording."
    estimate = BlindEstimate(
        tasks=tuple(
            TaskSource(
                course=course,
                events=peak_events(course, hrfs.rate_hz, hrfs.typical_peak_s),
                hrfs=scale * curve,
            )
            for course, scale, curve in zip(courses[:tasks], scales, curves, strict=True)
        ),
        artifacts=tuple(
            ArtifactSource(course=course, weights=course @ (values - fit) / len(values))
            for course in courses[tasks:]
        ),
        lags_s=hrfs.curve_lags_s,
        fit=fit,
        delay_rule="The delay common to all regions rests on the random starts and the choice among them: "
        "the cost barely depends on it.",
        description=(
            f"Following Erol et al. (2022), the standardised series of {values.shape[1]} regions were "
            f"modelled as {counted(tasks, 'task source')} through gamma haemodynamic response functions "
            f"(HRFs) of {hrfs.length_s:g} s, plus {counted(artifacts, 'artifact source')}. The tensor of "
            f"lagged correlations ({window} samples for each region, {hrfs.tap_count - 1} lags) was "
            f"decomposed by least squares from {counted(restarts, 'random start')}, each with "
            f"{parameters.iterations} quasi-Newton steps. {_SELECTION} Sources came from a pseudo-inverse "
            f"cut at {parameters.singular_cut:g} of the largest singular value."
        ),
        warnings=(shortened,) if window < wanted else (),
        summary={"source_shape": "graded"},
    )
    table = pd.DataFrame({"cost": fits.costs, "cluster": fits.clusters, "kept": fits.kept})
    return with_restarts(estimate, table, fits.thetas, run.series.names, "Relative squared error", _SELECTION)
