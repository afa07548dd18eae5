"""The public mouse recordings, as a user would import them."""

import numpy as np
from scipy.io import loadmat

import fusdash
from fusdash.model import Grid, Space

_RATES_HZ = {"exp1": 4, "exp2": 3.7202}


def mouse_series(public_data, name):
    files = [public_data / "mouse-visual" / f"{name}_{part}.mat" for part in ("fUS_time_series", "ep")]
    return fusdash.load(files, rate=_RATES_HZ[name])


def mouse_stack(public_data):
    """Its low-rank factors, with noise and a mean put back."""
    folder, rate_hz = public_data / "mouse-stack", 4.7619
    factors = [factor.astype("f4") for factor in loadmat(folder / "cpd_save2.mat")["cpd_save"].ravel()]
    stack = np.einsum("dr,lr,tr->tdl", *factors, optimize=True)
    stack = 20 + stack / stack.std() + np.random.default_rng(0).standard_normal(stack.shape, "f4")
    return fusdash.Recording(
        data=stack,
        rate_hz=rate_hz,
        name="mouse-stack",
        events=fusdash.Events.from_indicator(loadmat(folder / "stim.mat")["stim"].ravel(), rate_hz),
        space=Space.from_grid(Grid((0.0314, 0.0695))),
    )
