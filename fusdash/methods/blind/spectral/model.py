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

from fusdash.methods.blind.gammas import GAIN, PEAK, Gammas
from fusdash.methods.blind.series import close_loop, loop_length
from fusdash.methods.blind.spectral.bands import Bands
from fusdash.methods.blind.spectral.newton import Minima, minimise
from fusdash.methods.blind.spectral.whittle import whittle_score

# Prior standard deviations of a log spectrum: its level, and its change from one knot to the next.
_LEVEL_SPREAD, _SLOPE_SPREAD, _TASK_SLOPE_SPREAD = 6.0, 2.0, 1.0
# A task and a background term could swap any frequency between them, unless one spectrum is held smooth.
_FIRM_SLOPE_SPREAD = 0.5
# A flat artifact's spectrum is level over the haemodynamic band, except at the pace of drifts and steps.
_FLAT_SLOPE_SPREAD, _DRIFT_CYCLES = 0.25, 0.02
# A task source is expected to hold its power below this many cycles for each typical HRF latency.
_TASK_CORNER = 0.12
_HELD_SPREAD, _PATTERN_SPREAD = 0.03, 0.1
# Spectra say next to nothing about a delay common to all regions, and what they seem to say is mostly misfit.
# So a source's mean log peak is held this close to the prior's.
_PINNED_SPREAD = 0.05
# Starts are fitted together until their arrays outgrow the processor's cache.
_BATCH_ENTRIES = 200_000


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
    flat_artifacts: bool = False  # their spectra are level over the haemodynamic band
    background: bool = False  # one of the task terms stands for background activity
    patterns: np.ndarray | None = None  # (term, region): gains that the first task terms keep near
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
        if self.patterns is not None:
            theta[:, : len(self.patterns), :, GAIN] = np.log(self.patterns)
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
        entries = 3 * len(spectra) * ((self.sources + 1) * self.regions) ** 2
        batch, found = max(1, _BATCH_ENTRIES // entries), []
        for first in range(0, len(starts), batch):
            if done:
                done(first / len(starts))
            found.append(minimise(partial(self.objective, spectra), starts[first : first + batch], steps))
        return Minima.joined(found)

    def marginal_cost(self, minima: Minima) -> float:
        """The best fit's cost with a charge for its freedom, by which models of different size compare."""
        best = minima.costs.argmin()
        freedom = np.linalg.slogdet(minima.curvatures[best])[1] - np.linalg.slogdet(self._prior[1])[1]
        return float(minima.costs[best] + freedom / 2)

    def power(self, terms: Terms, frequencies_hz: np.ndarray) -> np.ndarray:
        """(frequency, task + artifact + region)."""
        return np.exp(self.bands.knot_weights(frequencies_hz) @ terms.log_power.T)

    def slow_variances(self, point: np.ndarray) -> np.ndarray:
        """The variance (task, region) that each task term gives each region at haemodynamic frequencies."""
        terms, frequencies_hz = self.terms(point), self.bands.frequencies_hz
        power = self.power(terms, frequencies_hz).T[: self.tasks, None]
        slow = self.bands.counts * self.gammas.is_slow(frequencies_hz)
        return (np.abs(self.gammas.sampled(terms.theta) @ self._fourier) ** 2 * power) @ slow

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
        gram, excess = (np.ascontiguousarray(np.moveaxis(part, 1, -1)) for part in (gram, excess))
        gradient, information = whittle_score(gram, excess, slopes, self.bands.counts, self._knot_weights)
        free = self._free_slots
        centre, stiffness = self._prior
        pull = (points - centre) @ stiffness
        cost = misfit @ self.bands.counts + 0.5 * np.sum(pull * (points - centre), axis=1)
        return cost, gradient[:, free] + pull, information[:, free[:, None], free] + stiffness

    def _columns(self, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        """A square root (start, band, region, column) of the model, and its slopes for `whittle_score`."""
        amplitude = np.exp(0.5 * terms.log_power @ self._knot_weights.T)
        starts, count, bands = amplitude.shape
        slopes = np.zeros((starts, self.sources, self.regions, 3, bands), complex)
        slopes[:, : self.tasks] = (self.gammas.derivatives(terms.theta) @ self._fourier.view(float)).view(
            complex
        )
        slopes[:, self.tasks :, :, GAIN] = 1.0
        columns = np.zeros((starts, bands, self.regions, count), complex)
        columns[..., : self.tasks] = slopes[:, : self.tasks, :, GAIN].swapaxes(1, 3)
        columns[..., self.tasks : self.sources] = terms.weights.swapaxes(1, 2)[:, None]
        columns[..., self.sources :] = np.eye(self.regions)
        slopes *= (amplitude[:, : self.sources, None] / amplitude[:, None, self.sources :])[:, :, :, None]
        return columns * amplitude.swapaxes(1, 2)[:, :, None], slopes

    @cached_property
    def _free_slots(self) -> np.ndarray:
        """Where the parameters lie among those of `whittle_score`: an artifact uses one slot in three."""
        hrfs, filters = 3 * self.tasks * self.regions, 3 * self.sources * self.regions
        powers = (self.sources + self.regions) * len(self.bands.knots_hz)
        return np.r_[:hrfs, hrfs:filters:3, filters : filters + powers]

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
        theta = np.tile(self.gammas.centre, (hrf_count, 1)) if self.held_theta is None else self.held_theta
        hrf_stiffness = np.kron(np.eye(self.tasks), self._hrf_stiffness())
        if self.patterns is not None:
            gains = np.arange(GAIN, 3 * self.patterns.size, 3)
            theta.flat[gains] = np.log(self.patterns).ravel()
            hrf_stiffness[gains, gains] += (self.patterns.ravel() / _PATTERN_SPREAD) ** 2
        centre = Terms(theta, np.zeros((self.artifacts, self.regions)), log_power).flat()
        steps = np.diff(np.eye(len(knots_hz)), axis=0)
        level = np.full((len(knots_hz),) * 2, (len(knots_hz) * _LEVEL_SPREAD) ** -2)
        slope_spreads = np.full((len(log_power), len(steps)), _SLOPE_SPREAD)
        if self.background and self.patterns is None:
            slope_spreads[0] = _FIRM_SLOPE_SPREAD
        else:
            slope_spreads[: self.tasks] = _TASK_SLOPE_SPREAD
        if self.flat_artifacts:
            lower_hz = knots_hz[:-1]
            flat = self.gammas.is_slow(lower_hz) & (lower_hz * self.gammas.typical_peak_s > _DRIFT_CYCLES)
            slope_spreads[self.tasks : self.sources, flat] = _FLAT_SLOPE_SPREAD
        stiffness = block_diag(
            hrf_stiffness,
            np.eye(self.artifacts * self.regions),
            *(level + steps.T / spreads**2 @ steps for spreads in slope_spreads),
        )
        return centre, stiffness

    def _hrf_stiffness(self) -> np.ndarray:
        """The inverse covariance of one source's HRF parameters."""
        if self.held_theta is not None:
            return np.eye(3 * self.regions) / _HELD_SPREAD**2
        mean_peak = np.tile(np.eye(3)[PEAK], self.regions) / self.regions
        own = np.diag(np.tile(self.gammas.spread**-2, self.regions))
        return own + np.outer(mean_peak, mean_peak) / _PINNED_SPREAD**2
