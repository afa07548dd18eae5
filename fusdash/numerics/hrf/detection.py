"""Whether a series responds to a source at all. The test is the same under every model of the HRF.

    y = R b + N c + e,    null hypothesis: b = 0

R (time, 4) holds the three leading plausible responses to the source, and one to its onsets. N (time, n)
holds the nuisance and any plausible response to the other sources. The F test is by generalised least
squares, with the series' own noise spectrum.

A fitted HRF cannot serve here: it bends to the noise, and then agrees with it.
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from fusdash.numerics.hrf.experiment import Experiment, Source
from fusdash.numerics.stats.gls import Gls
from fusdash.numerics.stats.linear import orthonormal_basis, project_out
from fusdash.numerics.stats.trials import held_out_errors

Response = Literal["clear", "unclear", "untested"]
# One series shows its spectrum only roughly. On real noise, this nominal level lets about 1% through.
LEVEL = 0.003
_SHAPES = 3
_LEAST_AGREEMENT = 2.0  # in standard errors


class ResponseTest:
    """The test for one source, which needs three separate trials or more."""

    def __init__(self, experiment: Experiment, source: Source) -> None:
        others = [name for name in experiment.events.conditions if source not in (None, name)]
        transients = [experiment.onset_responses(name)[:, :2] for name in others]
        background = orthonormal_basis(np.hstack([experiment.background(source), *transients]))
        responses = np.hstack(
            [experiment.plausible_responses(source)[:, :_SHAPES], experiment.onset_responses(source)[:, :1]]
        )
        self._design, self._background = np.hstack([responses, background]), background
        self._responses = project_out(background, responses)
        continuous = source in experiment.inputs
        events = experiment.events.take([]) if continuous else experiment.seen_events(source)
        self._blocks = experiment.blocks(events, experiment.hrf_length_s / 2, continuous=continuous)

    @property
    def term_count(self) -> int:
        return self._design.shape[1]

    def judge(self, series: np.ndarray) -> Response:
        """Clear if `series` (time,) passes the F test, and its trials predict each other: one burst fails."""
        contrast = np.eye(self._responses.shape[1], self._design.shape[1])
        test = Gls(self._design, contrast, "spectrum", series[:, None], joint=True)
        if not test.fit(series[:, None]).log_p.item() < np.log(LEVEL):
            return "unclear"
        series = project_out(self._background, series)
        residual = series - self._responses @ np.linalg.lstsq(self._responses, series)[0]
        predicted = series - held_out_errors(self._responses, residual, self._blocks)
        agreement = np.array([series[block] @ predicted[block] for block in self._blocks])
        margin = _LEAST_AGREEMENT * agreement.std(ddof=1) / np.sqrt(len(agreement))
        return "clear" if agreement.mean() > margin else "unclear"
