"""All methods and transforms by name. Modules load on first use, so a job imports only its own."""

from importlib import import_module

from fusdash.methods.base import Method, Transform
from fusdash.model import InputError

# Name: the module in this package that defines METHOD, in the order that users see.
METHOD_MODULES = {
    "btd": "btd",
    "iva": "iva",
    "cpd": "cpd",
    "cpd-rank": "cpd.rank_sweep",
    "ica": "ica",
    "average": "average",
    "hrf": "hrf",
    "volterra": "volterra",
    "forward": "forward",
    "glm": "glm",
    "correlation": "correlation",
    "connectivity": "connectivity",
    "pdi": "pdi",
}
# Likewise for TRANSFORM.
TRANSFORM_MODULES = {"clean": "clean", "denoise": "cpd.denoise", "power-doppler": "power_doppler"}


def find_method(name: str) -> Method:
    if name in TRANSFORM_MODULES:
        raise InputError(f"{name} makes a recording, not a result. Call fusdash.transform for it.")
    if name not in METHOD_MODULES:
        raise InputError(f"There is no method '{name}'. Choose one of these: {', '.join(METHOD_MODULES)}.")
    return import_module(f"fusdash.methods.{METHOD_MODULES[name]}").METHOD


def find_transform(name: str) -> Transform:
    if name not in TRANSFORM_MODULES:
        raise InputError(f"There is no step '{name}'. Choose one of these: {', '.join(TRANSFORM_MODULES)}.")
    return import_module(f"fusdash.methods.{TRANSFORM_MODULES[name]}").TRANSFORM


def find_operation(name: str) -> Method | Transform:
    return find_transform(name) if name in TRANSFORM_MODULES else find_method(name)
