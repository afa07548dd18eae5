"""A parameter model, described for forms, command-line help and the reference tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel

from fusdash.model.typed_lists import as_typed

SettingKind = Literal["bool", "number", "text", "list"]
_KINDS: dict[str, SettingKind] = {"boolean": "bool", "integer": "number", "number": "number", "array": "list"}
_BOUND_WORDS = {
    "minimum": "from",
    "exclusiveMinimum": "above",
    "maximum": "to",
    "exclusiveMaximum": "to below",
}


@dataclass(frozen=True)
class Setting:
    name: str
    title: str
    help: str
    kind: SettingKind
    default: Any = None
    optional: bool = False  # may be None
    required: bool = False  # the user has yet to give it
    options: tuple[Any, ...] = ()
    bounds: str = ""
    unit: str = ""
    advanced: bool = False
    choices: str | None = None
    only_for: str | None = None
    starts_empty: bool = False

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    @property
    def meaning(self) -> str:
        allowed = ", ".join(map(as_typed, self.options)) or self.bounds
        return f"{self.label}. {self.help}" + (f" Values: {allowed}." if allowed else "")


def describe_settings(model: type[BaseModel]) -> list[Setting]:
    settings = []
    for name, schema in model.model_json_schema()["properties"].items():
        variants = schema.get("anyOf", [schema])
        main = next(variant for variant in variants if variant.get("type") != "null")
        settings.append(
            Setting(
                name=name,
                title=schema.get("title", name),
                help=schema.get("description", ""),
                kind=_KINDS.get(main.get("type"), "text"),
                default=schema.get("default"),
                optional=any(variant.get("type") == "null" for variant in variants),
                options=tuple(main.get("enum", ())),
                bounds=" ".join(f"{word} {main[key]:g}" for key, word in _BOUND_WORDS.items() if key in main),
                **{
                    key: schema[key]
                    for key in ("unit", "advanced", "choices", "only_for", "starts_empty")
                    if key in schema
                },
            )
        )
    return settings
