from dataclasses import replace

import numpy as np

from fusdash import Events, Recording
from fusdash.model import Space

ACTIVE = np.s_[1:4, 3:7, 4:9]
EVENTS = Events(np.arange(10, 110, 20) + 0.3, 5)


def planted_volume(offsets_s=(), **changes):
    """Eight planes at 1 Hz. ACTIVE rises by 20% during the events, as each plane sees them."""
    data = np.random.default_rng(0).normal(10, 0.1, (120, 8, 12, 16)).astype(np.float32)
    for plane in range(8)[ACTIVE[0]]:
        times_s = np.arange(120) + (offsets_s[plane] if offsets_s else 0)
        since_s = times_s[:, None] - EVENTS.onsets_s
        data[:, plane, *ACTIVE[1:]] += 2 * ((since_s >= 0) & (since_s < 5)).any(axis=1)[:, None, None]
    recording = Recording(data=data, rate_hz=1.0, events=EVENTS, space=Space(plane_offsets_s=offsets_s))
    return replace(recording, **changes)
