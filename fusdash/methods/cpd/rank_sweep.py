"""Decomposes at several ranks and suggests one (after Bakker 2025, section 2.4)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from fusdash.methods.base import IMAGE_KINDS, Context, Method, NextStep, Parameters, setting
from fusdash.methods.citations import BAKKER_2025
from fusdash.methods.clutter import replacement_sentences
from fusdash.methods.cpd.compression import compress
from fusdash.methods.cpd.decomposition import Decomposition, Request, decompose
from fusdash.methods.cpd.pacing import Pacer, fit_cost
from fusdash.methods.cpd.parameters import HIGHEST_RANK, PUBLISHED, FitParameters
from fusdash.methods.cpd.wording import describe_fit, describe_tensor, tensor_warnings
from fusdash.model import Findings, Recording, Result
from fusdash.model.parts import Curves, Line, Matrix, Part, Table
from fusdash.numerics.decomposition.stable import FREQUENT

_BIN_EDGES = np.linspace(0, 1, 11)
# Time courses that correlate this much are one source seen twice.
_ALIKE = 0.9
_NEARLY_BEST = 0.9


class _Ranks(Parameters):
    lowest_rank: int = setting(2, "Lowest rank", "The first rank to try.", ge=1, le=HIGHEST_RANK)
    highest_rank: int = setting(20, "Highest rank", "No higher rank is tried.", ge=1, le=HIGHEST_RANK)
    rank_step: int = setting(3, "Rank step", "The distance between ranks.", ge=1, le=HIGHEST_RANK)
    restarts: int = setting(40, "Restarts", "Fits from random starts, at each rank.", ge=2, le=1000)


class SweepParameters(FitParameters, _Ranks):
    @model_validator(mode="after")
    def _ranks_rise(self) -> Self:
        if self.highest_rank < self.lowest_rank:
            raise ValueError("The highest rank is below the lowest. Swap them")
        return self


@dataclass(frozen=True, eq=False)
class RankScore:
    rank: int
    occurrence: np.ndarray  # (component,)
    above_noise: np.ndarray  # (component,)
    correlations: np.ndarray  # (component, component): |r| between time courses
    fit: float

    @classmethod
    def of(cls, rank: int, decomposition: Decomposition) -> RankScore:
        components = [component for component in decomposition.components if not component.is_bursts]
        courses = np.array([component.courses[0] for component in components], dtype=float)
        return cls(
            rank,
            np.array([component.occurrence for component in components]),
            np.array([component.is_strong for component in components]),
            np.minimum(np.abs(courses @ courses.T) / courses.shape[1], 1),
            float(np.median(decomposition.fit)),
        )

    @property
    def reliable(self) -> list[int]:
        """Components above the noise in at least half the restarts, no two with the same time course."""
        kept: list[int] = []
        for index in np.flatnonzero(self.above_noise & (self.occurrence >= FREQUENT)):
            if not (self.correlations[index, kept] >= _ALIKE).any():
                kept.append(int(index))
        return kept

    @property
    def pair_correlations(self) -> np.ndarray:
        return self.correlations[np.triu_indices(len(self.correlations), 1)]


def _suggest_rank(scores: list[RankScore]) -> tuple[RankScore, str]:
    """The rank to use, and why."""
    yields = np.array([score.occurrence[score.reliable].sum() for score in scores])
    if yields.any():
        best = scores[int(np.argmax(yields >= _NEARLY_BEST * yields.max()))]
        found = f"{len(best.reliable)} reliable component{'' if len(best.reliable) == 1 else 's'}"
        return best, f"it gives {found}, and no other rank tried gives clearly more"
    # The thesis's rule: the highest occurrence, among ranks whose components differ enough.
    diverse = [
        score
        for score in scores
        if np.sum(score.pair_correlations >= _ALIKE) <= score.pair_correlations.size / 2
    ]
    best = max(diverse or scores, key=lambda score: score.occurrence.max())
    return best, "it has the most frequent component, but no rank gives a reliable one"


def _analyse(recording: Recording, parameters: SweepParameters, context: Context) -> Findings:
    ranks = range(parameters.lowest_rank, parameters.highest_rank + 1, parameters.rank_step)
    costs = [fit_cost(rank, parameters.restarts, parameters.iterations) for rank in ranks]
    pacer = Pacer(context.progress, sum(costs))
    compression = compress(recording, parameters, context, pacer)
    scores = []
    for rank, cost in zip(ranks, costs, strict=True):
        report = pacer.stage(f"Decomposing at rank {rank}", cost)
        request = Request(rank, parameters.restarts)
        scores.append(RankScore.of(rank, decompose(compression, request, parameters, context, report)))
    best, reason = _suggest_rank(scores)
    table = pd.DataFrame(
        {
            "rank": list(ranks),
            "highest_occurrence": [score.occurrence.max() for score in scores],
            "clusters": [len(score.occurrence) for score in scores],
            "reliable_components": [len(score.reliable) for score in scores],
            "fit": [score.fit for score in scores],
        }
    )
    histograms = np.array([np.histogram(score.pair_correlations, _BIN_EDGES)[0] for score in scores])
    warnings = tensor_warnings(recording, compression)
    if best.rank == ranks[-1] < HIGHEST_RANK:
        warnings.append("The suggested rank is the highest tried. A higher one may find more.")
    return Findings(
        headline=f"Rank {best.rank} is suggested: {reason}.",
        description=(
            f"{describe_tensor(recording, compression, parameters)} After a truncated MLSVD, ranks "
            f"{', '.join(map(str, ranks))} were compared. "
            f"{describe_fit(recording, parameters, parameters.restarts)}"
        ),
        parts=_parts(table, histograms, best.rank),
        arrays={
            "rank": np.array(ranks),
            "correlation_histogram": histograms,
            "correlation_bin_edges": _BIN_EDGES,
            "vessels": compression.vessels,
        },
        tables={"ranks": table},
        summary={
            "suggested_rank": best.rank,
            "reliable_components": len(best.reliable),
            "replaced_images": len(compression.replaced),
        },
        notes=replacement_sentences(compression.replaced, recording.sample_count),
        warnings=warnings,
    )


def _parts(table: pd.DataFrame, histograms: np.ndarray, suggested: int) -> list[Part]:
    ranks = table["rank"].to_numpy()

    def against_rank(title: str, y_label: str, lines: dict[str, pd.Series], note: str) -> Part:
        return Curves(
            title=title,
            x=ranks,
            lines=tuple(
                Line(name, y.to_numpy(float), style="line" if len(y) > 1 else "points")
                for name, y in lines.items()
            ),
            x_label="Rank",
            y_label=y_label,
            marks={"Suggested": suggested},
            note=note,
        )

    counts = {"Stable": table["clusters"], "Reliable": table["reliable_components"]}
    return [
        against_rank(
            "Occurrence",
            "Restarts (%)",
            {"Most frequent component": 100 * table["highest_occurrence"]},
            "A rank that suits the data gives the same components from most starts.",
        ),
        against_rank(
            "Number of components",
            "Components",
            counts,
            "Stable components recur in 5% of the restarts. Reliable ones recur in half, stand above the "
            "noise and differ in their time courses.",
        ),
        against_rank(
            "Fit",
            "Variance explained (%)",
            {"Median restart": 100 * table["fit"]},
            "Most of the variance is speckle, so the share is small. Look for where it stops rising steeply.",
        ),
        Matrix(
            title="Histogram of correlations between components",
            values=100 * histograms / np.maximum(histograms.sum(axis=1, keepdims=True), 1),
            x=(_BIN_EDGES[:-1] + _BIN_EDGES[1:]) / 2,
            y=ranks,
            x_label="|r| between two time courses",
            y_label="Rank",
            label="Pairs (%)",
            scale="sequential",
            note="One histogram a row. Where most pairs lie near 1, the components repeat one source.",
        ),
        Table(title="Ranks", frame=table.rename(columns=lambda name: name.replace("_", " ").capitalize())),
    ]


def _next_steps(result: Result, labels: Mapping[str, str]) -> list[NextStep]:
    rank = result.summary["suggested_rank"]
    # With the sweep's own settings, the decomposition finds its compression in the cache.
    shared = {name: value for name, value in result.parameters.items() if name in FitParameters.model_fields}
    return [NextStep(f"Decompose at rank {rank}", "cpd", {**shared, "rank": rank}, builds_on_result=False)]


METHOD = Method(
    name="cpd-rank",
    title="CPD rank sweep",
    question="Which rank should a CPD of this recording have?",
    parameters=SweepParameters,
    kinds=IMAGE_KINDS,
    presets={"published": {**PUBLISHED, "lowest_rank": 5, "highest_rank": 40, "rank_step": 5}},
    analyse=_analyse,
    citations=(BAKKER_2025,),
    reads_compound=True,
    next_steps=_next_steps,
)
