"""Fits the model of blind deconvolution by Monte Carlo EM (Wei and Tanner 1990).

    y_m(t) = sum over sources k of (h_km * s_k)(t) + n_m(t)

y is (time, region). The h are gamma HRFs (`hrfs`), n is autoregressive noise (`noise`), and the sources s
(time, source) are grouped in independent trains. A train holds one graded source (`graded`), or the events of
on/off sources that take turns (`events`).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fusdash.numerics.deconvolution.events import EventDraws, EventPrior
from fusdash.numerics.deconvolution.graded import GradedDraws, GradedPrior
from fusdash.numerics.deconvolution.hrfs import AREA
from fusdash.numerics.deconvolution.noise import Noise, fit_noise
from fusdash.numerics.deconvolution.series import Series, lagged, refine

Train = EventDraws | GradedDraws
# An E step draws about so many samples of each train: a long series averages over its own events.
_DRAWN_SAMPLES = 1200


@dataclass(frozen=True, eq=False)
class Fit:
    series: Series
    trains: tuple[Train, ...]
    priors: tuple[EventPrior | GradedPrior, ...]
    theta: np.ndarray  # (source, region, 3)
    precision: np.ndarray  # of the flattened `theta`, given the sources
    noise: Noise
    log_evidence: float  # a lower bound, with the HRFs integrated out by Laplace's method

    @property
    def graded(self) -> bool:
        return isinstance(self.trains[0], GradedDraws)

    @property
    def courses(self) -> np.ndarray:
        """(time, source): the probability of being on, or the mean of a graded source."""
        return np.hstack([train.courses for train in self.trains])

    @property
    def drive(self) -> np.ndarray:
        """The sources' mean (time, source), with their amplitudes."""
        return np.hstack([train.drive.mean(axis=0) for train in self.trains])

    @property
    def amplitudes(self) -> np.ndarray:
        """The mean size (source,) of each source's events, which its course leaves out; 1 if it has none."""
        energy = (self.courses**2).sum(axis=0)
        size = (self.drive * self.courses).sum(axis=0)
        return np.divide(size, energy, out=np.ones(len(size)), where=(energy > 0) & (size > 0))

    def on_frames(self, values: np.ndarray, count: int) -> np.ndarray:
        """`values` (time, column) of this fit's grid, interpolated to the first `count` frames."""
        return refine(values, self.series.hrfs.step, count)


def iterate(fit: Fit, rng: np.random.Generator, count: int = 1, white: bool = False) -> Fit:
    """EM iterations. Each draws every train given the others, and then fits the parameters to the draws."""
    series = fit.series
    draws = 2 + _DRAWN_SAMPLES // len(series.values)
    for _ in range(count):
        # The HRFs take over the events' mean size, which plain EM would trade only slowly (Liu et al. 1998).
        noise, drive, theta, sizes = fit.noise, fit.drive, fit.theta.copy(), fit.amplitudes
        drive /= sizes
        theta[..., AREA] *= sizes[:, None]
        taps = series.hrfs.filters(theta)
        white_taps, trains, first = noise.whiten_response(taps), [], 0
        for train, prior in zip(fit.trains, fit.priors, strict=True):
            sources = slice(first, first := first + train.drive.shape[2])
            drive[:, sources] = 0
            data = noise.whiten(series.values - respond(drive, taps)) - noise.trend
            trains.append(prior.posterior_draws(white_taps[sources], data, noise.weights, draws, rng))
            drive[:, sources] = trains[-1].drive.mean(axis=0)
        fit = maximise(series, trains, theta, noise, 1, white)
    return fit


def maximise(
    series: Series,
    trains: Sequence[Train],
    theta: np.ndarray,
    noise: Noise,
    steps: int = 3,
    white: bool = False,
) -> Fit:
    """The M step: the HRFs from `theta` under `noise`, then the noise, then the sources' priors."""
    drive = np.concatenate([train.drive for train in trains], axis=2)
    theta, precision, log_evidence = fit_hrfs(series, drive, noise, theta, steps)
    noise = fit_noise(
        series, series.values - respond(drive, series.hrfs.filters(theta)), noise.weights, white
    )
    priors = tuple(train.fitted_prior(series.hrfs.latency, series.event_length) for train in trains)
    log_evidence += noise.log_evidence + sum(prior.log_evidence for prior in priors)
    log_evidence -= sum(train.divergence for train in trains)
    return Fit(series, tuple(trains), priors, theta, precision, noise, log_evidence)


def respond(sources: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The regions' response (..., time, region) to `sources` (..., time, source) through `taps`."""
    return np.tensordot(lagged(sources, taps.shape[2]), taps, ([-2, -1], [0, 2]))


def fit_hrfs(
    series: Series, drive: np.ndarray, noise: Noise, theta: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Gauss-Newton steps on `theta`. Returns it, its precision, and the log of its Occam factor."""
    hrfs, (draws, count, sources) = series.hrfs, drive.shape
    taps, roots = hrfs.tap_count + len(noise.whitener) - 1, np.sqrt(noise.weights)[:, None]
    design = np.multiply(lagged(drive, taps), roots[..., None], order="C").reshape(draws * count, -1)
    mean, trends = design.reshape(draws, count, -1).mean(axis=0), series.trends * roots
    # The trends are projected out of the design.
    trend = trends @ series.trend_coefficients(mean / np.where(roots > 0, roots, 1), noise.weights)
    gram = design.T @ design / draws - trend.T @ trend
    target = (mean - trend).T @ (noise.whiten(series.values) * roots)
    prior, centre = np.kron(np.eye(sources), hrfs.prior_precision), hrfs.typical(sources)

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        white = noise.whiten_response(hrfs.filters(point)).reshape(len(gram), -1)
        offset = (point - centre).ravel()
        return np.vdot(white, gram @ white / 2 - target) + offset @ prior @ offset / 2, target - gram @ white

    least, error = cost(theta)
    for _ in range(steps):
        jacobian = noise.whiten_filters(hrfs.jacobian(theta)).reshape(sources, -1, taps, error.shape[1])
        rows = jacobian.reshape(sources, jacobian.shape[1], -1)
        blocks = gram.reshape(sources, taps, sources, taps).swapaxes(1, 2)
        coupled = (blocks[:, :, None] @ jacobian).reshape(sources, theta.size, -1)
        precision = (rows @ coupled.swapaxes(1, 2)).reshape(theta.size, -1) + prior
        gradient = (rows @ error.reshape(sources, -1, 1)).ravel() - prior @ (theta - centre).ravel()
        step = np.linalg.solve(precision, gradient).reshape(theta.shape)
        step /= max(1, np.abs(step[..., 1:]).max())
        for share in (1, 0.3, 0.1):
            if (trial := cost(theta + share * step))[0] < least:
                theta, (least, error) = theta + share * step, trial
                break
    offset = (theta - centre).ravel()
    occam = sources * np.linalg.slogdet(hrfs.prior_precision)[1] - np.linalg.slogdet(precision)[1]
    return theta, precision, float(occam - offset @ prior @ offset) / 2
