"""The one path by which dashboard, command line and Python run a method."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from numbers import Integral
from pathlib import Path
from typing import Any

from fusdash._version import VERSION
from fusdash.methods.areas import name_areas
from fusdash.methods.base import Context, Method, Operation, Progress, ignore_progress
from fusdash.methods.planted import draw_truth
from fusdash.methods.power_doppler import as_power_doppler
from fusdash.methods.region_choice import with_chosen_regions
from fusdash.methods.registry import find_method, find_transform
from fusdash.methods.validation import obstacle, resolve_parameters
from fusdash.model import InputError, Recording, Result
from fusdash.model.findings import Origin
from fusdash.numerics.spatial.images import vessel_image


def run(
    method: str,
    recording: Recording,
    /,
    *,
    seed: int = 0,
    preset: str | None = None,
    progress: Progress | None = None,
    cache_dir: str | os.PathLike[str] | None = None,
    previous: Result | None = None,
    other_runs: Sequence[Recording] = (),
    **parameters: Any,
) -> Result:
    """Run a method on a recording.

    Parameters
    ----------
    method : str
        Its name, such as "btd", "glm" or "connectivity".
    recording : Recording
        From `load`, or built from an array.
    seed : int
        The same seed gives the same numbers, here, on the command line and in the dashboard.
    preset : str, optional
        "published" takes the settings of the method's paper.
    progress : callable, optional
        Is called with the stage in words and the share done, from 0 to 1.
    cache_dir : path, optional
        Keeps costly stages for later runs.
    previous : Result, optional
        An earlier result to build on: a CPD to start from, or HRFs for a GLM.
    other_runs : sequence of Recording
        Further runs of the same animal and regions, which share their HRFs in "btd" and "iva".
    **parameters
        The method's own, as its page lists them.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If a parameter or the recording does not suit the method.

    Examples
    --------
    >>> result = fusdash.run("btd", recording, task_sources=1, restarts=10)
    >>> latencies = result.tables["hrf_metrics"]
    """
    context = Context(
        seed=seed,
        progress=progress or ignore_progress,
        cache_dir=None if cache_dir is None else Path(cache_dir),
        previous=previous,
        other_runs=(other_runs,) if isinstance(other_runs, Recording) else tuple(other_runs),
    )
    return run_method(method, recording, parameters, preset, context)


def transform(
    name: str,
    recording: Recording,
    /,
    *,
    progress: Progress | None = None,
    previous: Result | None = None,
    **parameters: Any,
) -> Recording:
    """Make a new recording from a recording, which is not changed.

    Parameters
    ----------
    name : str
        "clean", "denoise" or "power-doppler".
    recording : Recording
    progress : callable, optional
        Is called with the stage in words and the share done, from 0 to 1.
    previous : Result, optional
        For "denoise", the decomposition whose components are removed.
    **parameters
        The step's own, as its page lists them.

    Returns
    -------
    Recording
        Its `steps` say what was done.

    Examples
    --------
    >>> smooth = fusdash.transform("clean", recording, low_pass_hz=0.3)
    """
    context = Context(progress=progress or ignore_progress, previous=previous)
    return run_transform(name, recording, parameters, context)


def run_method(
    name: str, recording: Recording, values: Mapping[str, Any], preset: str | None, context: Context
) -> Result:
    method = find_method(name)
    parameters = resolve_parameters(method, values, preset)
    _check_input(method, recording, context)

    def prepared(one: Recording) -> Recording:
        images = one if method.reads_compound else as_power_doppler(one, context.progress)
        return with_chosen_regions(images, method, parameters)

    analysed = prepared(recording)
    other_runs = tuple(_like(analysed, prepared(other)) for other in context.other_runs)
    findings = method.analyse(analysed, parameters, replace(context, other_runs=other_runs))
    findings.warnings = [*findings.warnings, *analysed.notes]
    if replaced := len(analysed.bad_frames) * (not method.reads_compound):
        findings.summary["replaced_images"] = replaced
        findings.notes.append(
            f"{replaced} of {analysed.sample_count} frames had been replaced by interpolation."
        )
    if recording.truth is not None:
        draw_truth(findings, recording)
    name_areas(findings, analysed)
    # A method that reads compound frames has made the images already, and hands back their mean.
    background = findings.arrays.get("vessels")
    if background is None and recording.kind != "regions":
        background = vessel_image(as_power_doppler(analysed).data).values
    return Result(
        **vars(findings),
        method=name,
        parameters=parameters.model_dump(mode="json"),
        preset=None if preset == "default" else preset,
        seed=int(context.seed),
        versions=dict(_versions()),
        citations=method.citations,
        origin=replace(
            Origin.of(recording, background),
            rois=analysed.rois,
            region_colors={name: recording.region_colors[name] for name in analysed.regions},
            steps=analysed.steps,
            notes=analysed.notes,
        ),
    )


def run_transform(name: str, recording: Recording, values: Mapping[str, Any], context: Context) -> Recording:
    step = find_transform(name)
    parameters = resolve_parameters(step, values)
    _check_input(step, recording, context)
    return step.apply(recording, parameters, context)


def _like(first: Recording, other: Recording) -> Recording:
    """A further run, if it can share a model with the `first`."""
    if other.regions != first.regions:
        raise InputError(
            f"'{other.name}' has the regions {', '.join(other.regions) or 'none'}, but '{first.name}' has "
            f"{', '.join(first.regions)}. Give all runs the same regions, in the same order."
        )
    if not math.isclose(other.sample_rate_hz, first.sample_rate_hz, rel_tol=1e-3):
        raise InputError(
            f"'{other.name}' has {other.sample_rate_hz:.5g} frames a second, but '{first.name}' has "
            f"{first.sample_rate_hz:.5g}. Join only runs of one rate."
        )
    return other


def _check_input(operation: Operation, recording: Recording, context: Context) -> None:
    for given in (recording, *context.other_runs):
        if not isinstance(given, Recording):
            raise InputError(
                f"{operation.name} was given a {type(given).__name__}, not a recording. "
                "Read files with fusdash.load, or put an array in a fusdash.Recording."
            )
    if context.other_runs and not (isinstance(operation, Method) and operation.joins_runs):
        raise InputError(f"{operation.title} takes one run at a time. To combine runs, make a study.")
    if not isinstance(context.previous, Result | None):
        raise InputError("previous is not a result. Read a saved one with fusdash.Result.open.")
    if not isinstance(context.seed, Integral) or context.seed < 0:
        raise InputError(f"The seed is {context.seed!r}. Give a whole number from 0 up.")
    if reason := obstacle(operation, recording, flags=True):
        raise InputError(reason)


@cache
def _versions() -> dict[str, str]:
    return {"fusdash": VERSION, **{name: version(name) for name in ("numpy", "scipy", "scikit-learn")}}
