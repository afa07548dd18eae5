"""How a result came about, in words: for its page, its report and a paper's methods section."""

from __future__ import annotations

import re

from fusdash.figures.numbers import format_setting
from fusdash.figures.parts import sample_count
from fusdash.methods.registry import METHOD_MODULES, find_method
from fusdash.methods.settings import describe_settings
from fusdash.model import Result
from fusdash.model.findings import Origin
from fusdash.model.recording import KIND_NAMES
from fusdash.model.wording import counted


def method_title(name: str) -> str:
    return find_method(name).title if name in METHOD_MODULES else name


def methods_paragraph(result: Result) -> str:
    origin = result.origin
    cited = "; ".join(map(_author_and_year, result.citations))
    libraries = ", ".join(
        f"{name} {version}" for name, version in result.versions.items() if name != "fusdash"
    )
    sentences = [
        f"The data were {_describe_data(origin)}.",
        *origin.steps,
        result.description,
        f"The method builds on {cited}." if cited else "",
        f"The analysis ran in fusdash {result.versions.get('fusdash', '')} ({libraries}) with random seed "
        f"{result.seed}" + (f" and the {result.preset} preset." if result.preset else "."),
    ]
    return " ".join(filter(None, sentences))


def parameter_facts(result: Result) -> dict[str, str]:
    """Each parameter's value, by its title and name."""
    known = result.method in METHOD_MODULES
    settings = {s.name: s for s in describe_settings(find_method(result.method).parameters)} if known else {}
    facts = {"Method": result.method, "Preset": result.preset or "default", "Seed": str(result.seed)}
    for name, value in result.parameters.items():
        setting = settings.get(name)
        if setting is None:
            facts[name] = format_setting(value)
        elif setting.only_for in (None, result.origin.kind):
            unit = setting.unit if value is not None else ""
            facts[f"{setting.title} ({name})"] = f"{format_setting(value)} {unit}".strip()
    return facts


def input_facts(result: Result) -> dict[str, str]:
    origin, events = result.origin, result.origin.events
    return {
        "Recording": origin.name,
        "Data": _describe_data(origin),
        "Stimulus": f"{counted(len(events), 'event')} of {', '.join(events.conditions)}"
        if len(events)
        else "none",
        "Regions": ", ".join(origin.region_colors) or "none",
        "Processing": " ".join(origin.steps) or "none",
        "Fingerprint (SHA-256)": origin.fingerprint,
    }


def _describe_data(origin: Origin) -> str:
    count, rate = sample_count(origin), f"{origin.sample_rate_hz:.4g} Hz"
    duration = f"{count / origin.sample_rate_hz:.0f} s"
    if origin.kind == "regions":
        regions = counted(len(origin.region_colors), "region")
        return f"time series of {regions}, {count} samples at {rate} ({duration})"
    pixels = "{} × {} pixels".format(*origin.shape[1:])
    if origin.grid:
        pixels += " of {:.3g} × {:.3g} mm".format(*origin.grid.pixel_mm)
    if origin.kind == "compound":
        ensembles = f"{count} ensembles of {origin.ensemble} frames at {origin.rate_hz:.4g} Hz"
        return f"a {KIND_NAMES['compound']} of {ensembles} ({duration}), with {pixels}"
    return f"a stack of {count} images at {rate} ({duration}), with {pixels}"


def _author_and_year(citation: str) -> str:
    found = re.match(r"(.+?) [A-Z]{1,4}(,.*?)? \((\d{4})\)", citation)
    return f"{found[1]}{' et al.' if found[2] else ''} ({found[3]})" if found else citation
