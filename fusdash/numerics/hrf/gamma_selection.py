"""Which terms a gamma HRF needs: forward selection by the error on held-out trials."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import nnls

from fusdash.numerics.hrf.gamma_fit import (
    COLUMNS,
    DEPTH,
    MEAN,
    SPREAD,
    STRETCH,
    SUSTAINED,
    GammaFit,
    GammaModel,
    Term,
)
from fusdash.numerics.hrf.gamma_grid import best_gammas_jointly, gamma_grid
from fusdash.numerics.stats.linear import project_out

_NO_UNDERSHOOT = (0.0, 3.0, 0.35)
_TRANSIENTS = frozenset({"onset", "offset"})
STANDARD_ERRORS = 1.5  # by which a term must lower the held-out error
_LEAST_GAIN = 0.005  # of the response's energy. Timing errors of a fraction of a frame explain less.


class GammaSelector:
    """Finds the terms of a `model` for any series, and where each fit starts."""

    def __init__(self, model: GammaModel) -> None:
        self._model, lags_s = model, model.lags_s()
        self._grid = gamma_grid(lags_s[-1] / 30, 0.7 * lags_s[-1])
        self._grid_responses = model.responses_to(self._grid.binned(lags_s))

    def fit(self, series: np.ndarray, required: Sequence[Term], optional: Sequence[Term]) -> GammaFit:
        """Fit `series` (time,), free of the nuisance and of unit length.

        A transient trades with the HRF's delay. So terms are first sought with one shape for all conditions.
        """
        model = self._model
        plain = model.fit(series, self._plain_start(series), frozenset(), False, 1.0)
        required, optional = (
            [term for term in terms if (model.adapts if term in _TRANSIENTS else model.repeated).any()]
            for terms in (required, optional)
        )
        if not required and not optional:
            return plain
        sign, several = self._direction(plain), bool(model.adapts.sum() > 1)

        def with_one_shape(terms: frozenset[Term], base: GammaFit) -> GammaFit:
            if terms - base.terms == {"undershoot"}:
                start = self._undershoot_start(series, base)
            else:
                start = self._shared_start(series, base, terms, sign)
            return model.fit(series, start, terms, several, sign)

        def with_own_shapes(terms: frozenset[Term], base: GammaFit) -> GammaFit:
            shared = common if terms == common.terms else with_one_shape(terms, simplest)
            return model.fit(series, shared.parameters, terms, False, sign)

        simplest = with_one_shape(frozenset(), plain) if several else plain
        for term in required:
            simplest = with_one_shape(simplest.terms | {term}, simplest)
        common = _select(simplest, optional, with_one_shape)
        if not several or not common.terms:
            return common if common.terms else plain
        separate = with_own_shapes(simplest.terms, plain) if required else plain
        if with_own_shapes(common.terms, plain).errors.sum() < common.errors.sum():
            return _select(separate, sorted(common.terms), with_own_shapes)
        return common if common.terms == separate.terms or _beats(common, separate) else separate

    def _direction(self, fit: GammaFit) -> float:
        """The sign of the strongest response among the conditions that can adapt."""
        responses = self._model.responses(fit.parameters, fit.terms)[:, SUSTAINED]
        energies = (project_out(self._model.nuisance, responses.T) ** 2).sum(axis=0)
        return 1.0 if fit.parameters[(energies * self._model.adapts).argmax(), SUSTAINED] >= 0 else -1.0

    def _plain_start(self, series: np.ndarray) -> np.ndarray:
        candidates = [parts[SUSTAINED] for parts in self._grid_responses]
        sizes = [np.linalg.norm(each) for each in candidates]
        balanced = [
            each if is_condition else each * (max(sizes) / size)
            for each, size, is_condition in zip(candidates, sizes, self._model.is_condition, strict=True)
        ]
        chosen = best_gammas_jointly(balanced, series, self._grid.mean_s)
        responses = np.column_stack([each[:, k] for each, k in zip(candidates, chosen, strict=True)])
        start = np.zeros((len(chosen), 8))
        start[:, SUSTAINED], start[:, DEPTH:] = np.linalg.lstsq(responses, series)[0], _NO_UNDERSHOOT
        start[:, MEAN], start[:, SPREAD] = self._grid_point(chosen)
        return start

    def _shared_start(
        self, series: np.ndarray, base: GammaFit, terms: frozenset[Term], sign: float
    ) -> np.ndarray:
        """`base`, with the grid's best shape and areas for the conditions that can adapt."""
        start = base.parameters.copy()
        start[self._model.adapts, :MEAN] = 0
        rest = series - self._model.prediction(start, base.terms)
        parts = [SUSTAINED, *(COLUMNS[term][0] for term in sorted(terms - {"undershoot"}))]
        sources = np.flatnonzero(self._model.adapts)
        responses = np.array([self._grid_responses[source][part].T for part in parts for source in sources])
        # The sustained part may have either sign, so it also enters turned over.
        both = sign * np.concatenate([responses, -responses[: len(sources)]]).swapaxes(0, 1)
        grams, scores = both @ both.swapaxes(1, 2), both @ rest
        ridges = 1e-9 * np.trace(grams, axis1=1, axis2=2)[:, None, None] * np.eye(both.shape[1]) + 1e-300
        roots = np.linalg.cholesky(grams + ridges)
        areas = [
            nnls(root.T, np.linalg.solve(root, score))[0] for root, score in zip(roots, scores, strict=True)
        ]
        best = int((np.array(areas) * scores).sum(axis=1).argmax())
        found = sign * areas[best].reshape(-1, len(sources))
        found[0] -= found[-1]
        start[np.ix_(sources, np.array(parts))] = found[:-1].T
        start[sources, MEAN], start[sources, SPREAD] = self._grid_point(best)
        return start

    def _undershoot_start(self, series: np.ndarray, base: GammaFit) -> np.ndarray:
        """`base`, with a shallow undershoot at the delay that suits best."""

        terms: frozenset[Term] = frozenset([*base.terms, "undershoot"])

        def gain(start: np.ndarray) -> float:
            response = self._model.prediction(start, terms)
            return (response @ series) ** 2 / (response @ response + 1e-300)

        starts = np.repeat(base.parameters[None], 5, axis=0)
        starts[:, self._model.repeated, DEPTH] = 0.15
        starts[:, :, STRETCH] = np.geomspace(2, 8, len(starts))[:, None]
        return max(starts, key=gain)

    def _grid_point(self, index: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        return self._grid.mean_s[index], (self._grid.deviation_s / self._grid.mean_s)[index]


def _select(
    fit: GammaFit, allowed: Sequence[Term], refit: Callable[[frozenset[Term], GammaFit], GammaFit]
) -> GammaFit:
    """Forward selection: add the term that predicts best, for as long as it clearly helps."""
    while candidates := [refit(fit.terms | {term}, fit) for term in allowed if term not in fit.terms]:
        best = min(candidates, key=lambda each: each.errors.sum())
        if not _beats(best, fit):
            break
        fit = best
    return fit


def _beats(fit: GammaFit, simpler: GammaFit) -> bool:
    """Whether `fit` predicts clearly better. Once one transient is in, any gain admits the other."""
    gains = simpler.errors - fit.errors
    margin = STANDARD_ERRORS * gains.std(ddof=1) * np.sqrt(len(gains))
    if simpler.terms & _TRANSIENTS and fit.terms - simpler.terms <= _TRANSIENTS:
        margin = 0.0
    return bool(gains.sum() > max(margin, _LEAST_GAIN * fit.explained))
