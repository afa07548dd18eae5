"""Gamma HRFs fitted by least squares, with or without adaptation and undershoot.

    y = sum over sources s of (a_s u_s + b_s onsets_s + c_s offsets_s) * h_s
    h = gamma(mean, spread) - depth * gamma(stretch * mean, late spread)

y is (time,). u is the stimulus, and onsets and offsets are impulses at its edges (Fox et al. 2005). A spread
is a gamma's standard deviation over its mean. Responses to blocks are nearly linear in area, mean and spread,
unlike in height, shape and rate. The parameters are (source, 8), in the order of the equations.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from fusdash.model.events import Events
from fusdash.numerics.hrf.design import Input, lag_design, transients
from fusdash.numerics.hrf.gamma import Gamma
from fusdash.numerics.stats.linear import project_out
from fusdash.numerics.stats.trials import held_out_errors, leave_out_shifts

Term = Literal["onset", "offset", "undershoot"]
SUSTAINED, ONSET, OFFSET, MEAN, SPREAD, DEPTH, STRETCH, LATE_SPREAD = range(8)
COLUMNS: dict[Term, list[int]] = {
    "onset": [ONSET],
    "offset": [OFFSET],
    "undershoot": [DEPTH, STRETCH, LATE_SPREAD],
}
_STEP = 1e-6  # of finite differences


@dataclass(frozen=True, eq=False)
class GammaFit:
    terms: frozenset[Term]
    shared: bool  # all conditions have one shape
    sign: float  # of the transients
    parameters: np.ndarray  # (source, 8)
    shifts: np.ndarray  # (block, source, 8): how they move when a block is left out
    errors: np.ndarray  # (block,): each block's squared error, as predicted from the others
    explained: float  # the response's energy


def hrf_shapes(lags_s: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """h (n, lag) for `parameters` (n, 8)."""
    mean_s, spread, depth, stretch, late_spread = parameters[:, MEAN:].T
    shapes = Gamma.from_moments(mean_s=mean_s, deviation_s=spread * mean_s).binned(lags_s)
    if depth.any():
        late_s = stretch * mean_s
        shapes -= Gamma.from_moments(mean_s=late_s, deviation_s=late_spread * late_s, area=depth).binned(
            lags_s
        )
    return shapes.T


class GammaModel:
    """The fits of any series to these `inputs`, beside an orthonormal `nuisance` (time, n).

    `blocks` are left out in turn. Only `repeated` (source,) inputs get further terms, since no held-out
    trial could speak for the others. An undershoot may last twice as long as `lags_s`.
    """

    def __init__(
        self,
        inputs: Sequence[Input],
        times_s: np.ndarray,
        lags_s: np.ndarray,
        nuisance: np.ndarray,
        blocks: Sequence[slice],
        repeated: np.ndarray,
    ) -> None:
        self._lags_s, self.nuisance, self._blocks = lags_s, nuisance, blocks
        self._long_lags_s = np.linspace(0, 2 * lags_s[-1], 2 * len(lags_s) - 1)
        self.is_condition = np.array([isinstance(each, Events) for each in inputs])
        self.repeated = repeated
        self.adapts = repeated & [isinstance(each, Events) and any(each.durations_s) for each in inputs]
        self._designs = []  # for each source and part of its input, (time, lag)
        for each, adapts in zip(inputs, self.adapts, strict=True):
            parts = [each, *transients(each)] if isinstance(each, Events) and adapts else [each]
            self._designs.append([_compact(lag_design(part, times_s, self._long_lags_s)) for part in parts])

    def lags_s(self, terms: frozenset[Term] = frozenset()) -> np.ndarray:
        return self._long_lags_s if "undershoot" in terms else self._lags_s

    def bounds(self, sign: float) -> tuple[np.ndarray, np.ndarray]:
        """A transient of the other sign would only mimic a delay. A spread of 1 would peak at time 0."""
        least, most = sorted((0, sign * np.inf))
        return (
            np.array([-np.inf, least, least, self._lags_s[2], 0.1, 0, 1.5, 0.2]),
            np.array([np.inf, most, most, self._lags_s[-1], 0.97, 1, 10, 0.6]),
        )

    def responses(self, parameters: np.ndarray, terms: frozenset[Term]) -> np.ndarray:
        """(source, part, time): the responses to the sustained input, the onsets and the offsets."""
        responses = np.zeros((len(parameters), 3, len(self.nuisance)))
        for source, shape in enumerate(hrf_shapes(self.lags_s(terms), parameters)):
            for part, design in enumerate(self._designs[source]):
                if area := parameters[source, part]:
                    responses[source, part] = _apply(design, area * shape)
        return responses

    def prediction(self, parameters: np.ndarray, terms: frozenset[Term]) -> np.ndarray:
        """The whole response (time,), free of the nuisance."""
        return project_out(self.nuisance, self.responses(parameters, terms).sum(axis=(0, 1)))

    def responses_to(self, curves: np.ndarray) -> list[list[np.ndarray]]:
        """For each source and part, the responses (time, n) to `curves` (lag, n), free of the nuisance."""
        return [
            [project_out(self.nuisance, _apply(each, curves)) for each in parts] for parts in self._designs
        ]

    def _slots(self, terms: frozenset[Term], shared: bool) -> np.ndarray:
        """Each parameter's place (source, 8) among the optimiser's variables; -1 where it is fixed."""
        free = np.zeros((len(self._designs), 8), bool)
        free[:, [SUSTAINED, MEAN, SPREAD]] = True
        for term in terms:
            free[np.ix_(self.repeated if term == "undershoot" else self.adapts, np.array(COLUMNS[term]))] = (
                True
            )
        slots = np.arange(free.size).reshape(free.shape)
        if shared:
            slots[self.adapts, MEAN:] = slots[self.adapts.argmax(), MEAN:]
        slots[free], slots[~free] = np.unique(slots[free], return_inverse=True)[1], -1
        return slots

    def fit(
        self, series: np.ndarray, start: np.ndarray, terms: frozenset[Term], shared: bool, sign: float
    ) -> GammaFit:
        """Least squares from `start`, for `series` (time,) free of the nuisance and of unit length."""
        slots = self._slots(terms, shared)
        free = slots >= 0
        low, high, first = np.zeros((3, slots.max() + 1))
        for packed, values in zip((low, high, first), (*self.bounds(sign), start), strict=True):
            packed[slots[free]] = np.broadcast_to(values, slots.shape)[free]

        def unpack(variables: np.ndarray) -> np.ndarray:
            return np.where(free, variables[slots], start)

        found = least_squares(
            lambda variables: self.prediction(unpack(variables), terms) - series,
            np.clip(first, low, high),
            jac=lambda variables: self._jacobian(unpack(variables), terms, slots),
            bounds=(low, high),
            x_scale="jac",
            ftol=1e-5 if terms else 1e-7,
            max_nfev=40 if terms else 80,
        )
        shifts = leave_out_shifts(found.jac, -found.fun, self._blocks)
        # A variable at its bound stays there when a block is left out.
        room = np.minimum(found.x - low, high - found.x) * np.linalg.norm(found.jac, axis=0)
        errors = held_out_errors(found.jac[:, room > 1e-4], -found.fun, self._blocks)
        return GammaFit(
            terms,
            shared,
            sign,
            unpack(found.x),
            shifts[:, slots] * free,
            np.array([errors[block] @ errors[block] for block in self._blocks]),
            float(((found.fun + series) ** 2).sum()),
        )

    def _jacobian(self, parameters: np.ndarray, terms: frozenset[Term], slots: np.ndarray) -> np.ndarray:
        """The response's derivatives (time, variable)."""
        jacobian, shapes = np.zeros((len(self.nuisance), slots.max() + 1)), {}
        for source, designs in enumerate(self._designs):
            of_shape = np.flatnonzero(slots[source, MEAN:] >= 0) + MEAN
            if (key := slots[source, MEAN]) not in shapes:
                nudges = _STEP * np.vstack([np.zeros(8), np.eye(8)[of_shape]])
                shapes[key] = curves = hrf_shapes(self.lags_s(terms), parameters[source] + nudges).T
                curves[:, 1:] = (curves[:, 1:] - curves[:, :1]) / _STEP
            for part in np.flatnonzero(slots[source, :MEAN] >= 0):
                columns = _apply(designs[part], shapes[key])
                jacobian[:, slots[source, part]] = columns[:, 0]
                jacobian[:, slots[source, of_shape]] += parameters[source, part] * columns[:, 1:]
        return project_out(self.nuisance, jacobian)


def _compact(design: np.ndarray) -> np.ndarray | sparse.csr_array:
    return sparse.csr_array(design) if np.count_nonzero(design) < design.size / 4 else design


def _apply(design: np.ndarray | sparse.csr_array, curves: np.ndarray) -> np.ndarray:
    """The responses (time, ...) to `curves` (lag, ...), which are zero beyond their own lags."""
    padded = np.zeros((design.shape[1], *curves.shape[1:]))
    padded[: len(curves)] = curves
    return design @ padded
