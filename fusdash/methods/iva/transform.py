"""The short-time Fourier transform that IVA's settings describe."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.signal import ShortTimeFFT

from fusdash.methods.iva.parameters import IvaParameters
from fusdash.numerics.deconvolution.iva import short_time_transform
from fusdash.numerics.hrf.gamma import PRIORS

# In HRF lengths. The first holds a whole response. The second leaves raw transfer functions less biased.
SEPARATING, MEASURING = 1.25, 4.0


@dataclass(frozen=True, eq=False)
class Transform:
    stft: ShortTimeFFT
    low_pass_hz: float

    @classmethod
    def of(cls, parameters: IvaParameters, rate_hz: float, count: int, window_in_hrfs: float) -> Transform:
        """For `count` samples. What the user left empty follows the prior."""
        prior = PRIORS[parameters.prior]
        stft = short_time_transform(parameters.window_s or window_in_hrfs * prior.length_s, rate_hz, count)
        return cls(stft, parameters.low_pass_hz or round(0.6 / float(np.mean(prior.peak_range_s)), 3))

    @property
    def passed(self) -> slice:
        """The bins up to the low-pass; at least the three that a gamma needs."""
        return slice(0, max(3, int(np.searchsorted(self.stft.f, 1.001 * self.low_pass_hz))))
