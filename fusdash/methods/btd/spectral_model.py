"""The block-term model in the frequency domain, fitted by Whittle's likelihood.

Each source adds a term of rank one to the cross-spectra: its power times the outer product of its filters.
Unlike the paper's model, each region also has noise of its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import block_diag

from fusdash.methods.btd.bands import Bands
from fusdash.methods.btd.gammas import GAIN, Gammas
from fusdash.methods.btd.newton import Minima, minimise
from fusdash.methods.btd.series import close_loop, loop_length

# Prior standard deviations of a log spectrum: its level, and its change from one knot to the next.
_LEVEL_SPREAD, _NOISE_SLOPE_SPREAD, _TASK_SLOPE_SPREAD = 6.0, 2.0, 1.0
# A task source is expected to hold its power below this many cycles for each typical HRF latency.
_TASK_CORNER = 0.12
_HELD_SPREAD = 0.03
# Starts are fitted together until their arrays outgrow the processor's cache.
_BATCH_ENTRIES = 150_000


@dataclass(frozen=True, eq=False)
class Terms:
    """One point of the model, or many along leading axes."""

    theta: np.ndarray  # (task, region, 3), as in `Gammas`
    weights: np.ndarray  # (artifact, region)
    log_power: np.ndarray  # (task + artifact + region, knot); the last are the regions' own noise

    def flat(self) -> np.ndarray:
        batch = self.log_power.shape[:-2]
        return np.concatenate(
            [part.reshape(*batch, part.size // math.prod(batch)) for part in vars(self).values()], axis=-1
        )


@dataclass(frozen=True, eq=False)
class SpectralModel:
    gammas: Gammas
    bands: Bands
    regions: int
    tasks: int
    artifacts: int
    held_theta: np.ndarray | None = None  # (task, region, 3): HRFs to keep as they are

    @property
    def sources(self) -> int:
        return self.tasks + self.artifacts

    def terms(self, points: np.ndarray) -> Terms:
        batch, regions = points.shape[:-1], self.regions
        ends = np.cumsum([3 * self.tasks * regions, self.artifacts * regions])
        theta, weights, log_power = np.split(points, ends, axis=-1)
        return Terms(
            theta.reshape(*batch, self.tasks, regions, 3),
            weights.reshape(*batch, self.artifacts, regions),
            log_power.reshape(*batch, self.sources + regions, -1),
        )

    def random_starts(self, spectra: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """HRFs from the prior, and spectra that share out the data's power at random."""
        theta = self.gammas.centre + 0.7 * self.gammas.spread * rng.standard_normal(
            (count, self.tasks, self.regions, 3)
        )
        weights = rng.standard_normal((count, self.artifacts, self.regions)) * 0.7
        weights[::2, :1] = 1.0
        log_own = np.log(np.einsum("fmm->fm", spectra).real)
        own = np.array([np.interp(self.bands.knots_hz, self.bands.frequencies_hz, row) for row in log_own.T])
        shared = np.tile(own.mean(axis=0), (self.sources, 1)) - np.log(2 * max(self.sources, 1))
        levels = rng.normal(0, 0.7, (count, self.sources + self.regions, 1))
        return Terms(theta, weights, np.vstack([shared, own - 1.5]) + levels).flat()

    def fit(
        self,
        spectra: np.ndarray,
        starts: np.ndarray,
        steps: int = 60,
        done: Callable[[float], None] | None = None,
    ) -> Minima:
        """Minimise the negative log posterior, given cross-spectra (band, region, region)."""
        entries = len(spectra) * (len(self._filter_columns[0]) + self.regions) ** 2
        batch, found = max(1, _BATCH_ENTRIES // entries), []
        for first in range(0, len(starts), batch):
            if done:
                done(first / len(starts))
            found.append(minimise(partial(self.objective, spectra), starts[first : first + batch], steps))
        return Minima(*map(np.concatenate, zip(*(vars(minima).values() for minima in found), strict=True)))

    def marginal_cost(self, minima: Minima) -> float:
        """The best fit's cost with a charge for its freedom, by which models of different size compare."""
        best = minima.costs.argmin()
        freedom = np.linalg.slogdet(minima.curvatures[best])[1] - np.linalg.slogdet(self._prior[1])[1]
        return float(minima.costs[best] + freedom / 2)

    def power(self, terms: Terms, frequencies_hz: np.ndarray) -> np.ndarray:
        """(frequency, task + artifact + region)."""
        return np.exp(self.bands.knot_weights(frequencies_hz) @ terms.log_power.T)

    def precision(self, terms: Terms, length: int) -> np.ndarray:
        """The inverse cross-spectra (bin, region, region) for an FFT of `length`; 0 outside the bands."""
        frequencies_hz = np.fft.rfftfreq(length, 1 / self.gammas.rate_hz)
        shared, own = np.split(self.power(terms, frequencies_hz), [self.sources], axis=1)
        filters = self.filters(terms, length)
        spectra = (filters * shared[:, None]) @ filters.conj().swapaxes(1, 2)
        covered = (frequencies_hz > 0) & (frequencies_hz < self.bands.top_hz)
        return np.linalg.inv(spectra + own[..., None] * np.eye(self.regions)) * covered[:, None, None]

    def filters(self, terms: Terms, length: int) -> np.ndarray:
        """Transfer functions (bin, region, task + artifact)."""
        tasks = np.fft.rfft(self.gammas.sampled(terms.theta), length).T
        return np.concatenate([tasks, np.tile(terms.weights.T, (len(tasks), 1, 1))], axis=2)

    def wiener(self, terms: Terms, values: np.ndarray) -> np.ndarray:
        """The expected sources (time, task + artifact), given `values` (time, region)."""
        length = loop_length(len(values), len(self.gammas.lags_s))
        solved = self.precision(terms, length) @ np.fft.rfft(close_loop(values, length), axis=0)[..., None]
        matched = (self.filters(terms, length).conj() * solved).sum(axis=1)
        power = self.power(terms, np.fft.rfftfreq(length, 1 / self.gammas.rate_hz))[:, : self.sources]
        return np.fft.irfft(power * matched, length, axis=0)[: len(values)]

    def objective(self, spectra: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cost, gradient and Fisher information at `points` (start, parameter)."""
        columns, slopes = self._columns(self.terms(points))
        adjoint = columns.conj().swapaxes(-1, -2)
        model = columns @ adjoint
        precision = np.linalg.inv(model)
        misfit = np.linalg.slogdet(model)[1] + np.einsum("bfmn,fnm->bf", precision, spectra).real
        solved = precision @ columns
        gram = adjoint @ solved
        excess = gram - solved.conj().swapaxes(-1, -2) @ (spectra @ solved)
        gradient, information = self._score(gram, excess, slopes)
        centre, stiffness = self._prior
        pull = (points - centre) @ stiffness
        cost = misfit @ self.bands.counts + 0.5 * np.sum(pull * (points - centre), axis=1)
        return cost, gradient + pull, information + stiffness

    def _columns(self, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        """A square root (start, band, region, column) of the model, with a column for each row of `log_power`.

        Also the slopes (start, band, filter parameter): how much of its region's noise column each filter
        parameter adds to its source's column.
        """
        starts, bands = len(terms.theta), len(self.bands.counts)
        amplitude = np.exp(0.5 * self._knot_weights @ terms.log_power.swapaxes(1, 2))
        transfer = np.moveaxis(self.gammas.derivatives(terms.theta) @ self._fourier, -1, 1)
        columns = np.zeros((starts, bands, self.regions, amplitude.shape[-1]), complex)
        columns[..., : self.tasks] = transfer[..., GAIN].swapaxes(-1, -2)
        columns[..., self.tasks : self.sources] = terms.weights.swapaxes(-1, -2)[:, None]
        columns[..., self.sources :] = np.eye(self.regions)
        source, noise = self._filter_columns
        slopes = np.ones((starts, bands, len(source)), complex)
        slopes[..., : terms.theta[0].size] = transfer.reshape(starts, bands, terms.theta[0].size)
        return columns * amplitude[:, :, None], slopes * (amplitude[..., source] / amplitude[..., noise])

    def _score(
        self, gram: np.ndarray, excess: np.ndarray, slopes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Gradient and Fisher information. Every derivative of the model is a product of two columns."""
        source, noise = self._filter_columns
        counts, starts, knots = self.bands.counts, len(gram), self._knot_weights
        weighted = knots * counts[:, None]
        by_filter = 2 * counts @ (slopes * excess[..., source, noise]).real
        by_power = np.einsum("bfcc->bcf", excess).real @ weighted
        from_source, from_noise = slopes[..., None] * gram[:, :, source], gram[:, :, noise].conj()
        crossed = from_source[..., noise]
        pairs = crossed * crossed.swapaxes(-1, -2)
        pairs += from_source[..., source] * from_noise[..., noise] * slopes.conj()[:, :, None]
        filters = 2 * np.tensordot(pairs.real, counts, (1, 0))
        size = by_power[0].size
        mixed = 2 * np.tensordot((from_source * from_noise).real, weighted, (1, 0)).reshape(
            starts, len(source), size
        )
        powers = np.tensordot(np.abs(gram) ** 2, weighted[:, :, None] * knots[:, None], (1, 0))
        powers = powers.transpose(0, 1, 3, 2, 4).reshape(starts, size, size)
        information = np.block([[filters, mixed], [mixed.swapaxes(1, 2), powers]])
        return np.hstack([by_filter, by_power.reshape(starts, -1)]), information

    @cached_property
    def _filter_columns(self) -> tuple[np.ndarray, np.ndarray]:
        """For each HRF parameter and artifact weight: its source's column, and its region's noise column."""
        source, region = np.indices((self.sources, self.regions)).reshape(2, -1)
        repeats = np.where(source < self.tasks, 3, 1)
        return source.repeat(repeats), self.sources + region.repeat(repeats)

    @cached_property
    def _knot_weights(self) -> np.ndarray:
        return self.bands.knot_weights(self.bands.frequencies_hz)

    @cached_property
    def _fourier(self) -> np.ndarray:
        return np.exp(-2j * np.pi * np.outer(self.gammas.lags_s, self.bands.frequencies_hz))

    @cached_property
    def _prior(self) -> tuple[np.ndarray, np.ndarray]:
        """Mean and inverse covariance of a Gaussian over all parameters."""
        knots_hz, hrf_count = self.bands.knots_hz, self.tasks * self.regions
        log_power = np.zeros((self.sources + self.regions, len(knots_hz)))
        log_power[: self.tasks] = -np.log1p((knots_hz * self.gammas.typical_peak_s / _TASK_CORNER) ** 2)
        theta, spread = np.tile(self.gammas.centre, (hrf_count, 1)), self.gammas.spread
        if self.held_theta is not None:
            theta, spread = self.held_theta.reshape(-1, 3), np.full(3, _HELD_SPREAD)
        centre = Terms(theta, np.zeros((self.artifacts, self.regions)), log_power).flat()
        steps = np.diff(np.eye(len(knots_hz)), axis=0)
        level = np.full((len(knots_hz),) * 2, (len(knots_hz) * _LEVEL_SPREAD) ** -2)
        slope_spreads = [_TASK_SLOPE_SPREAD] * self.tasks + [_NOISE_SLOPE_SPREAD] * (
            len(log_power) - self.tasks
        )
        stiffness = block_diag(
            np.diag(np.tile(spread**-2, hrf_count)),
            np.eye(self.artifacts * self.regions),
            *(level + steps.T @ steps / spread**2 for spread in slope_spreads),
        )
        return centre, stiffness
