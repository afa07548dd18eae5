"""On/off sources and their HRFs, sampled in turn.

Whatever they leave unexplained is described by the spectral model, so that fluctuations which regions share
count as noise here instead of pulling the events toward them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.methods.blind.series import close_loop, loop_length
from fusdash.methods.blind.spectral.model import Terms
from fusdash.methods.blind.spectral.newton import Minima
from fusdash.methods.blind.spectral.problem import Problem, gaussian_draws
from fusdash.methods.btd.responses import ResponseFit
from fusdash.methods.btd.switching import Evidence, Sweep, code_length, spell_costs, switch_times

# By how many steps onsets and ends all move together.
_SHIFTS = ((1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1))
# Nats charged for each source's learnt distributions of event and rest lengths.
_LEARNING_COST = 6.0
_SWEEPS = 2


@dataclass(frozen=True, eq=False)
class Round:
    cost: float  # the negative log evidence, comparable with the spectral model's cost
    courses: np.ndarray  # (time, task): the mean over the round's sweeps
    hrfs: Minima


class Chain:
    """The sampler's state: sources `on` (time, task), their HRFs `theta`, and the `noise` model's point."""

    def __init__(
        self, problem: Problem, on: np.ndarray, theta: np.ndarray, noise: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.problem, self.model, self.rng = problem, problem.model(problem.tasks), rng
        self.on, self.theta, self.noise = on.astype(float), theta, noise
        self.rounds: list[Round] = []
        self._length = loop_length(len(on), len(problem.gammas.lags_s))
        self._fit_hrfs(self._weigh())

    def advance(self, shift: bool = True) -> None:
        """One round: the switches, then the HRFs and the common delay, then the noise."""
        gammas, weighed = self.problem.gammas, self._weigh()
        if self.rounds:
            last = self.rounds[-1].hrfs
            self.theta = gaussian_draws(last.points[0], last.curvatures[0], 1, self.rng).reshape(
                self.theta.shape
            )
        courses, entropy = self._sweep(weighed)
        fit = self._fit_hrfs(weighed)
        if shift:
            for task in range(self.problem.tasks):
                fit = self._shift(weighed, fit, task)
        noise_cost = self._fit_noise()
        prior = 0.5 * np.sum(((self.theta - gammas.centre) / gammas.spread) ** 2)
        coding = sum(code_length(on, spell_costs(on, gammas.latency_frames)) for on in self.on.T)
        cost = noise_cost + prior + coding - entropy + _LEARNING_COST * self.problem.tasks
        self.rounds.append(Round(cost, courses, fit))

    def residual(self) -> np.ndarray:
        return self.problem.residual(self.on, self.theta)

    def leftover_nats(self) -> float:
        """How much the residual still gains from terms that pass through HRFs."""
        spectra, terms = self.model.bands.cross_spectra(self.residual()), self.model.terms(self.noise)
        plain = self.problem.model(0)
        start = Terms(terms.theta[:0], terms.weights, terms.log_power[self.problem.tasks :]).flat()
        without = plain.fit(spectra, np.vstack([start, plain.random_starts(spectra, 1, self.rng)]), steps=20)
        return float(without.costs.min() - self.model.fit(spectra, self.noise[None], steps=3).costs[0])

    def _fit_noise(self) -> float:
        spectra, starts = self.model.bands.cross_spectra(self.residual()), self.noise[None]
        if not self.rounds:
            # The point given was fitted with the sources still in the data.
            starts = np.vstack([starts, self.model.random_starts(spectra, 1, self.rng)])
        noise = self.model.fit(spectra, starts, steps=5 if self.rounds else 15)
        self.noise = noise.points[noise.costs.argmin()]
        return noise.costs.min()

    def _filters(self) -> np.ndarray:
        return np.fft.rfft(self.model.gammas.sampled(self.theta), self._length)

    def _response(self) -> np.ndarray:
        spectra = np.fft.rfft(self.on.T, self._length)
        return np.fft.irfft((self._filters() * spectra[:, None]).sum(axis=0), self._length).T

    def _weigh(self) -> ResponseFit:
        """The data, continued past their end as the present fit expects, with the present noise."""
        precision = self.model.precision(self.model.terms(self.noise), self._length)
        bins = np.flatnonzero(precision[:, 0, 0])[-1] + 1
        data = np.fft.rfft(self._response() + close_loop(self.residual(), self._length), axis=0)
        return ResponseFit(self.model.gammas, self._length, data[:bins], precision[:bins])

    def _fit_hrfs(self, weighed: ResponseFit) -> Minima:
        fit = weighed.fit(self.on, self.theta)
        self.theta = fit.points.reshape(self.theta.shape)
        return fit

    def _sweep(self, weighed: ResponseFit) -> tuple[np.ndarray, float]:
        """Redraw the switches. Returns the sources' mean over the sweeps, and the entropy of their timing."""
        bins, count = len(weighed.data), len(self.on)
        filters = self._filters()[..., :bins].T
        matched = filters.conj().swapaxes(1, 2) @ weighed.precision
        target, gram = (matched @ weighed.data[..., None])[..., 0], matched @ filters
        total, entropy = np.zeros_like(self.on), 0.0
        for _ in range(_SWEEPS):
            for task, on in enumerate(self.on.T):
                spectra = np.fft.rfft(self.on, self._length, axis=0)[:bins]
                pull = np.fft.irfft(target[:, task] - (gram[:, task] * spectra).sum(axis=1), self._length)
                evidence = Evidence(pull[:count], np.fft.irfft(gram[:, task, task], self._length))
                sweep = Sweep(on, evidence, spell_costs(on, self.problem.gammas.latency_frames), self.rng)
                on[:] = sweep.run()
                entropy += sweep.entropy
            total += self.on
        return total / _SWEEPS, entropy / _SWEEPS

    def _shift(self, weighed: ResponseFit, fit: Minima, task: int) -> Minima:
        """Move all of a source's switches against its HRFs, which no move of one event can do."""
        gammas = self.problem.gammas
        step = round(max(1, gammas.latency_frames / 2) ** self.rng.random() ** 2)
        for shift in step * self.rng.permutation(_SHIFTS)[:4]:
            edges = switch_times(self.on[:, task]).reshape(-1, 2)
            moved = (edges + shift).clip(0, len(self.on)).ravel()
            if not edges.size or (np.diff(moved) <= 0).any():
                continue
            on, theta = self.on.copy(), self.theta.copy()
            on[:, task] = np.searchsorted(moved, np.arange(len(on)), side="right") % 2
            theta[task] = gammas.delayed(theta[task], -shift.mean() / gammas.rate_hz)
            trial = weighed.fit(on, theta)
            if _marginal_cost(fit) - _marginal_cost(trial) > self.rng.logistic():
                self.on, self.theta, fit = on, trial.points.reshape(theta.shape), trial
        return fit


def _marginal_cost(fit: Minima) -> float:
    return fit.costs[0] + 0.5 * np.linalg.slogdet(fit.curvatures[0])[1]
