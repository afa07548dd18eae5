"""Gamma HRFs for known events, by Levenberg-Marquardt on the spectra.

An HRF is three numbers: its area, the log of its peak time, and the log of its gamma shape less one. Beside
them each source has two delays, one for all its starts and one for all its stops. Fitting these with the HRFs
follows the narrow valley in which later events and earlier HRFs explain the data almost equally well.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft

from fusdash.methods.iva.noise import Series
from fusdash.methods.iva.pursuit import Pulse

_TYPICAL_SHARPNESS, _SHARPNESS_SPREAD = 3.5, 0.6
_AREA_SPREAD = 10.0

Delays = Literal["fixed", "together", "free"]


def typical_hrfs(series: Series, areas: np.ndarray) -> np.ndarray:
    """HRFs (region, source, 3) with these `areas` (region, source) and the shape that the prior expects."""
    shape = np.log([series.gammas.typical_peak_s, _TYPICAL_SHARPNESS])
    return np.concatenate([areas[..., None], np.broadcast_to(shape, (*areas.shape, 2))], axis=-1)


def prior_cost(series: Series, hrfs: np.ndarray) -> float:
    centre, precision = _hrf_prior(series)
    return float((precision * (hrfs - centre) ** 2).sum())


def transfer_functions(series: Series, hrfs: np.ndarray) -> np.ndarray:
    """(bin, region, source), on the series' Fourier grid."""
    filters = hrfs[..., :1] * series.gammas.unit_filters(hrfs)
    return np.moveaxis(fft.rfft(filters, series.size), -1, 0)


@dataclass(frozen=True, eq=False)
class HrfFit:
    hrfs: np.ndarray  # (region, source, 3)
    delays: np.ndarray  # (source, 2): of starts and of stops, in samples
    information: np.ndarray  # the inverse covariance of the flattened HRFs, followed by any free delays


class HrfProblem:
    """The weighted least-squares fit of HRFs to a `target` spectrum (bin, region), for given events."""

    def __init__(self, series: Series, target: np.ndarray, precision: np.ndarray, edges: np.ndarray) -> None:
        self.series = series
        # Above this band no HRF that the prior allows passes enough to matter.
        band = slice(1, max(8, round(1.75 * series.size / series.gammas.latency_frames)))
        self.band, self.target, self.edges = band, target[band].T, edges[..., band]
        self.precision = np.ascontiguousarray(precision[band].transpose(1, 2, 0))
        self.turn = -2j * np.pi * np.arange(len(target))[band] / series.size

    def solve(self, hrfs: np.ndarray, delays: Delays, steps: int, signed: bool = False) -> HrfFit:
        """At most `steps` steps from `hrfs`. Unless `signed`, no area falls below zero."""
        regions, sources = hrfs.shape[:2]
        tie = _tying_matrix(regions, sources, delays)
        extra = tie.shape[1] - hrfs.size
        centre, strength = (np.tile(part, regions * sources) for part in _hrf_prior(self.series))
        typical_samples = max(1.0, self.series.gammas.latency_frames)
        centre, strength = np.pad(centre, (0, extra)), np.pad(strength, (0, extra))
        strength[hrfs.size :] = (4 * typical_samples) ** -2
        largest = np.r_[np.tile([np.inf, 0.5, 0.7], regions * sources), np.full(extra, typical_samples)]
        is_area = np.isinf(largest) & (not signed)

        def evaluate(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            cost, slopes, weighted = self._misfit((tie @ x).reshape(regions, sources, 5), delays != "fixed")
            return cost + strength @ (x - centre) ** 2, slopes, weighted

        used = tie if delays != "fixed" else np.eye(hrfs.size)
        x, damping = np.pad(hrfs.ravel(), (0, extra)), 1e-4
        cost, slopes, weighted = evaluate(x)
        for _ in range(steps):
            curvature, downhill = self._normal_equations(slopes, weighted)
            information = used.T @ curvature @ used + np.diag(strength)
            downhill = used.T @ downhill - strength * (x - centre)
            held = is_area & (x <= 0) & (downhill < 0)
            for _ in range(4):
                damped = information + np.diag(np.diag(information) * (damping + 1e9 * held))
                step = np.linalg.solve(damped, downhill)
                trial = x + step / max(1.0, np.abs(step / largest).max())
                trial[is_area] = np.maximum(trial[is_area], 0)
                outcome = evaluate(trial)
                if outcome[0] < cost:
                    break
                damping = max(20 * damping, 1e-2)
            gain, damping = cost - outcome[0], damping / 10
            if gain > 0:
                x, (cost, slopes, weighted) = trial, outcome
            if gain < 0.3:
                break
        full = (tie @ x).reshape(regions, sources, 5)
        return HrfFit(full[..., :3], full[0, :, 3:], information)

    def _misfit(self, parameters: np.ndarray, with_delays: bool) -> tuple[float, np.ndarray, np.ndarray]:
        """The cost, the prediction's slopes (region, parameter, bin), and the weighted residual."""
        curves = self.series.gammas.unit_derivatives(parameters)
        slopes = fft.rfft(curves, self.series.size)[..., self.band]
        edges = self.edges * np.exp(parameters[0, :, 3:, None] * self.turn) if with_delays else self.edges
        areas = parameters[..., :1, None]
        by_delay = [areas * slopes[:, :, :1] * (edges * self.turn)] if with_delays else []
        slopes = slopes * edges.sum(axis=1)[:, None]
        residual = self.target - (areas[..., 0] * slopes[:, :, 0]).sum(axis=1)
        slopes[:, :, 1:] *= areas
        weighted = (self.precision * residual).sum(axis=1) * (2 / self.series.size)
        slopes = np.concatenate([slopes, *by_delay], axis=2).reshape(len(slopes), -1, slopes.shape[-1])
        return float(np.vdot(residual, weighted).real), slopes, weighted

    def _normal_equations(self, slopes: np.ndarray, weighted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Viewed as pairs of reals, the real part of a complex inner product is a plain one.
        real = np.ascontiguousarray(slopes).view(float)
        rows = [
            own @ (np.repeat(weights, 2, axis=1)[:, None] * real).reshape(-1, real.shape[-1]).T
            for own, weights in zip(real, self.precision, strict=True)
        ]
        downhill = real @ np.ascontiguousarray(weighted).view(float)[..., None]
        return np.concatenate(rows) * (2 / self.series.size), downhill.ravel()


def edge_spectra(pulses: list[Pulse], size: int, source_count: int) -> np.ndarray:
    """(source, 2, bin): the spectra of all steps up and of all steps down, which sum to each train's."""
    impulses = np.zeros((source_count, 2, size))
    for start, stop, source, height in pulses:
        impulses[source, 0, start] += height
        impulses[source, 1, stop] -= height
    edges = fft.rfft(impulses)
    edges[..., 0] = 0
    edges[..., 1:] /= 1 - np.exp(-2j * np.pi * np.arange(1, size // 2 + 1) / size)
    return edges


def _hrf_prior(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """The centre and precision of an HRF's three numbers."""
    earliest, latest = series.gammas.prior.peak_range_s
    spread = np.array([_AREA_SPREAD, np.log(latest / earliest) / 2.5, _SHARPNESS_SPREAD])
    return typical_hrfs(series, np.zeros(())), spread**-2


def _tying_matrix(regions: int, sources: int, delays: Delays) -> np.ndarray:
    """Maps the free numbers to five for each region and source: its HRF, and its source's two delays."""
    per_source = {"fixed": np.zeros((2, 0)), "together": np.ones((2, 1)), "free": np.eye(2)}[delays]
    own = np.kron(np.eye(regions * sources), np.eye(5, 3))
    shared = np.kron(np.eye(sources), np.vstack([np.zeros((3, per_source.shape[1])), per_source]))
    return np.hstack([own, np.tile(shared, (regions, 1))])
