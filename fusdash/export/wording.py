"""How a result came about, in words: for its page, its report and a paper's methods section."""

from __future__ import annotations

import re

from fusdash.figures.numbers import format_setting
from fusdash.figures.parts import sample_count
from fusdash.methods.registry import METHOD_MODULES, find_method
from fusdash.methods.settings import Setting, describe_settings
from fusdash.model import Result
from fusdash.model.findings import Origin
from fusdash.model.wording import counted, in_full

_OTHER_TITLES = {"study": "Group result"}
_LIBRARIES = {"numpy": "NumPy", "scipy": "SciPy"}


def method_title(name: str) -> str:
    return find_method(name).title if name in METHOD_MODULES else _OTHER_TITLES.get(name, name)


def methods_paragraph(result: Result) -> str:
    origin = result.origin
    cited = in_full([_author_and_year(citation) for citation in result.citations])
    libraries = [
        f"{_LIBRARIES.get(n, n)} {version}" for n, version in result.versions.items() if n != "fusdash"
    ]
    preset = (
        f" The settings were those of its '{result.preset}' preset, except as stated."
        if result.preset
        else ""
    )
    sentences = [
        "" if origin.kind == "study" else f"The data consisted of {_describe_data(origin)}.",
        *origin.steps,
        result.description,
        f"The method is based on {cited}." if cited else "",
        f"The analysis was performed with fusdash {result.versions.get('fusdash', '')} "
        f"({', '.join(libraries)}; random seed {result.seed}).{preset}",
    ]
    return " ".join(filter(None, sentences))


def settings_of(method: str) -> dict[str, Setting]:
    """By name. A group result's method has none."""
    parameters = describe_settings(find_method(method).parameters) if method in METHOD_MODULES else ()
    return {setting.name: setting for setting in parameters}


def parameter_facts(result: Result) -> dict[str, str]:
    """Each parameter's value, by its title and by the name that scripts use."""
    settings = settings_of(
        result.parameters.get("method", "") if result.origin.kind == "study" else result.method
    )
    facts = {
        "Method": method_title(result.method),
        "Preset": result.preset or "default",
        "Seed": str(result.seed),
    }
    for name, value in result.parameters.items():
        setting = settings.get(name)
        if setting is None:
            facts[name] = format_setting(value)
        elif setting.only_for in (None, result.origin.kind) or result.origin.kind == "study":
            unit = setting.unit if value is not None else ""
            facts[f"{setting.title} ({name})"] = f"{format_setting(value)} {unit}".strip()
    return facts


def input_facts(result: Result) -> dict[str, str]:
    origin, events = result.origin, result.origin.events
    if origin.kind == "study":
        return {"Study": origin.name, "Processing": " ".join(origin.steps) or "none"}
    return {
        "Recording": origin.name,
        "Data": _describe_data(origin),
        "Stimulus": f"{counted(len(events), 'event')} of {', '.join(events.conditions)}"
        if len(events)
        else "none",
        "Regions": ", ".join(origin.region_colors) or "none",
        "Regressors": ", ".join(regressor.name for regressor in origin.regressors) or "none",
        "Processing": " ".join(origin.steps) or "none",
        "Fingerprint (SHA-256)": origin.fingerprint,
    }


def _describe_data(origin: Origin) -> str:
    count, rate = sample_count(origin), f"{origin.sample_rate_hz:.4g} Hz"
    duration = f"{count / origin.sample_rate_hz:.0f} s"
    if origin.kind == "regions":
        regions = counted(len(origin.region_colors), "region")
        return f"time series of {regions} ({count} samples at {rate}, {duration})"
    is_volume = len(origin.shape) == 4
    size = " × ".join(map(str, origin.shape[1:])) + (" voxels" if is_volume else " pixels")
    if (steps := origin.space.voxel_mm) is not None:
        size += f" of {' × '.join(f'{step:.3g}' for step in steps[1 - is_volume :])} mm"
    if origin.kind == "compound":
        ensembles = f"{count} ensembles of {origin.ensemble} compound frames"
        return f"{ensembles} acquired at {origin.rate_hz:.4g} Hz ({duration}; {size})"
    return f"{count} {'volumes' if is_volume else 'images'} acquired at {rate} ({duration}; {size})"


def _author_and_year(citation: str) -> str:
    found = re.match(r"(.+?) [A-Z]{1,4}(,.*?)? \((\d{4})\)", citation)
    return f"{found[1]}{' et al.' if found[2] else ''} ({found[3]})" if found else citation
