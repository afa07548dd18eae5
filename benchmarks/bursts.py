"""`clean` on stacks with bursts of motion and drift, beside interpolating the true bursts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

import fusdash
from fusdash.numerics.preprocessing.cleaning import interpolate_frames
from fusdash.simulate.anatomy import mouse_slice

KINDS = ("tissue", "gain", "gradual")
SEEDS = range(20, 30)


def bursty_stack(seed, kind="tissue", share=0.3, size=2.0, whole_image=0.0, rate_hz=2.0):
    """A stack, its response, the active area, and the frames in bursts of 1 to 10 s.

    A burst adds `size` times the median power with the tissue's pattern, at once or gradually, or scales the
    image. `whole_image` is the response of every pixel; the active area adds 10%.
    """
    rng = np.random.default_rng(seed)
    brain, count = mouse_slice((36, 48), rng), round(300 * rate_hz)
    events = fusdash.Events(np.arange(10, 285, 16) + rng.uniform(-2, 2, 18), 4)
    lags_s = np.arange(0, 8, 1 / rate_hz)
    response = np.convolve(events.boxcar(count, rate_hz), lags_s**3 * np.exp(-2.5 * lags_s))[:count]
    response /= response.max()
    area, blood = brain.area("V1", 1) > 0.5, brain.power + 0.002
    gains = 0.1 * area + whole_image * rng.uniform(0.5, 1.5, blood.shape)
    drift = 1 + 0.15 * np.linspace(-1, 1, count) + 0.05 * np.sin(np.linspace(0, 5, count))
    frames = blood * (1 + response[:, None, None] * gains) * drift[:, None, None]
    strength = np.zeros(count)
    while (strength > 0).mean() < share:
        period = strength[rng.integers(count) :][: round(rng.uniform(1, 10) * rate_hz)]
        shape = np.hanning(len(period) + 2)[1:-1] if kind == "gradual" else rng.lognormal(0, 0.3, len(period))
        period[:] = size * rng.lognormal(0, 0.5) * shape
    tissue = blood if kind == "gain" else np.median(blood) * rng.lognormal(0, 0.6, blood.shape)
    frames = (frames + strength[:, None, None] * tissue) * rng.lognormal(0, 0.1, frames.shape)
    recording = fusdash.Recording(data=frames.astype(np.float32), rate_hz=rate_hz, events=events)
    return recording, response, area, strength > 0


def scores(seed, **scene):
    """r of the active area with its response: without the step, with it, and knowing the bursts."""
    recording, response, area, bursts = bursty_stack(seed, **scene)
    known = recording.data.copy()
    interpolate_frames(known, np.flatnonzero(bursts))
    cleaned = (
        fusdash.transform("clean", recording, interpolate_outliers=False),
        fusdash.transform("clean", recording),
        fusdash.transform("clean", replace(recording, data=known), interpolate_outliers=False),
    )
    return [np.corrcoef(each.data[:, area].mean(axis=1), response)[0, 1] for each in cleaned]


def main():
    print("Bursts in 30% of frames: mean r without the step, with it, and knowing the bursts")
    scenes = [{"kind": kind, "size": size} for kind in KINDS for size in (0.5, 5.0)] + [
        {"kind": "tissue", "size": 5.0, "whole_image": 0.2},
        {"kind": "gain", "size": 0.5, "whole_image": 0.2},
        {"kind": "gain", "size": 0.5, "rate_hz": 1.0},
    ]
    for scene in scenes:
        plain, ours, known = np.mean([scores(seed, **scene) for seed in SEEDS], 0)
        print(f"  {scene}: {plain:.2f} {ours:.2f} {known:.2f} ({ours / known:.0%})")
    print("No bursts: frames replaced")
    for rate_hz in (1.0, 2.0, 5.0):
        for whole_image in (0.1, 0.3):
            stacks = (bursty_stack(s, share=0, whole_image=whole_image, rate_hz=rate_hz)[0] for s in SEEDS)
            replaced = np.mean(
                [len(fusdash.transform("clean", s).bad_frames) / s.sample_count for s in stacks]
            )
            print(f"  {rate_hz:g} Hz, response of the whole image {whole_image:.0%}: {replaced:.2%}")


if __name__ == "__main__":
    main()
