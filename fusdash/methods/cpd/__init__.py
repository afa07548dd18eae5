"""Stable components of a recording by canonical polyadic decomposition (Bakker 2025).

The way through: `spectra` (compound frames only) lead to a `compression`, which `store` keeps;
`decomposition` finds its stable components; `report` presents them.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fusdash.methods.base import IMAGE_KINDS, Context, Method, NextStep, Parameters, setting
from fusdash.methods.citations import BAKKER_2025
from fusdash.methods.cpd.compression import compress
from fusdash.methods.cpd.decomposition import Decomposition, Request, decompose
from fusdash.methods.cpd.earlier import central_factors, component_indices, earlier_decomposition
from fusdash.methods.cpd.pacing import Pacer, fit_cost
from fusdash.methods.cpd.parameters import HIGHEST_RANK, PUBLISHED, FitParameters
from fusdash.methods.cpd.report import build_findings
from fusdash.methods.cpd.wording import (
    describe_fit,
    describe_tensor,
    mixing_warnings,
    rotation_notes,
    tensor_warnings,
)
from fusdash.model import Findings, InputError, Recording, Result
from fusdash.numerics.decomposition.stable import LEAST_OCCURRENCE

_FEWEST_TELLING_RESTARTS = 20
_LEAST_KEPT_R = 0.7


class _Size(Parameters):
    rank: int = setting(
        10, "Rank", "Components in one fit. A rank sweep suggests a value.", ge=1, le=HIGHEST_RANK
    )
    restarts: int = setting(
        100, "Restarts", "Fits from random starts. Components that recur among them are kept.", ge=1, le=1000
    )


# Fields are listed last base first, which puts the rank at the top of the form.
class CpdParameters(FitParameters, _Size):
    start_components: tuple[str, ...] = setting(
        (),
        "Start from components",
        "Components of an earlier CPD with which every restart begins. The others start at random.",
        advanced=True,
        choices="components",
    )


def _analyse(recording: Recording, parameters: CpdParameters, context: Context) -> Findings:
    request = Request(parameters.rank, parameters.restarts, _start(recording, parameters, context))
    cost = fit_cost(request.rank, request.restarts, parameters.iterations)
    pacer = Pacer(context.progress, cost)
    compression = compress(recording, parameters, context, pacer)
    decomposition = decompose(compression, request, parameters, context, pacer.stage("Decomposing", cost))
    sentences = [
        describe_tensor(recording, compression, parameters),
        f"A truncated MLSVD compressed it to {' × '.join(map(str, decomposition.core_shape))}, "
        f"for a CPD of rank {request.rank}.",
        describe_fit(recording, parameters, request.restarts),
    ]
    if request.start:
        sentences.append(f"Every fit began with {len(request.start[0])} components of an earlier CPD.")
    findings = build_findings(recording, compression, decomposition, " ".join(sentences))
    findings.warnings += tensor_warnings(recording, compression) + _warnings(decomposition, parameters)
    findings.warnings += _start_warnings(decomposition, request)
    findings.warnings += mixing_warnings(decomposition.components, compression.has_spectra, parameters)
    findings.notes += rotation_notes(decomposition.components, compression.has_spectra, parameters)
    return findings


def _start(
    recording: Recording, parameters: CpdParameters, context: Context
) -> tuple[np.ndarray, ...] | None:
    if not parameters.start_components:
        return None
    previous = earlier_decomposition(context.previous, recording)
    chosen = component_indices(previous, parameters.start_components)
    if len(chosen) > parameters.rank:
        raise InputError(
            f"{len(chosen)} components cannot start a CPD of rank {parameters.rank}. Raise the rank, or "
            "choose fewer."
        )
    return tuple(factor[chosen] for factor in central_factors(previous))


def _warnings(decomposition: Decomposition, parameters: CpdParameters) -> list[str]:
    warnings = []
    if parameters.restarts < _FEWEST_TELLING_RESTARTS:
        warnings.append(
            f"With fewer than {_FEWEST_TELLING_RESTARTS} restarts, occurrence says little about stability."
        )
    if max(one.occurrence for one in decomposition.components if not one.is_bursts) < LEAST_OCCURRENCE:
        warnings.append(
            f"No component recurs in {LEAST_OCCURRENCE:.0%} of the restarts; the most frequent is shown. "
            "Lower the rank."
        )
    return warnings


def _start_warnings(decomposition: Decomposition, request: Request) -> list[str]:
    if not request.start:
        return []
    warnings = ["Every restart began with the chosen components, so their occurrence is no evidence."]
    courses = np.array([component.central[2] for component in decomposition.components])
    if lost := np.sum(np.abs(request.start[2] @ courses.T).max(axis=1) < _LEAST_KEPT_R):
        warnings.append(
            f"The fit moved away from {lost} of the chosen components, toward stronger sources. Raise the "
            "rank, so that those get components of their own."
        )
    return warnings


def _next_steps(result: Result, labels: Mapping[str, str]) -> list[NextStep]:
    def labelled(field: str, label: str) -> dict[str, tuple[str, ...]]:
        names = tuple(c.name for c in result.components if labels.get(c.name) == label)
        return {field: names} if names else {}

    return [
        NextStep("Remove the components labelled artifact", "denoise", labelled("components", "artifact")),
        NextStep(
            "Start again from the components labelled task", "cpd", labelled("start_components", "task")
        ),
    ]


METHOD = Method(
    name="cpd",
    title="Tensor decomposition (CPD)",
    question="Which networks and artifacts are there, and what are their maps, spectra and time courses?",
    parameters=CpdParameters,
    kinds=IMAGE_KINDS,
    presets={"published": PUBLISHED},
    analyse=_analyse,
    citations=(BAKKER_2025,),
    reads_compound=True,
    next_steps=_next_steps,
)
