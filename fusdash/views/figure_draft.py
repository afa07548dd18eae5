"""A figure that a user puts together from panels of any results. The browser keeps it, as plain JSON."""

from __future__ import annotations

from typing import Any, Literal

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fusdash.export.arrays import part_table
from fusdash.export.printing import PAGE_MM, PageStyle, Panel, letters_of
from fusdash.figures.view import UNCHANGED, View
from fusdash.model import InputError
from fusdash.model.errors import require_readable_format
from fusdash.views.panels import open_source

FORMAT_VERSION = 1
MOST_PANELS = 26
_REMEDIES = {
    "width_mm": "The width must be a number from 40 to 300 mm.",
    "font_pt": "The font size must be a number from 4 to 16 pt.",
}


class DraftPanel(BaseModel):
    model_config = ConfigDict(frozen=True)

    source: str
    view: View = UNCHANGED
    title: str | None = None
    x_label: str | None = None
    y_label: str | None = None
    wide: bool | None = None

    def open(self) -> Panel:
        return Panel(open_source(self.source, self.view), self.title, self.x_label, self.y_label, self.wide)


class Draft(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format_version: int = FORMAT_VERSION
    panels: tuple[DraftPanel, ...] = ()
    width_mm: float = Field(PAGE_MM, ge=40, le=300)
    font_pt: float = Field(7.0, ge=4, le=16)
    columns: int = Field(2, ge=1, le=4)
    letters: Literal["a", "A", ""] = "a"

    @classmethod
    def of(cls, values: Any) -> Draft:
        try:
            draft = cls.model_validate(values or {})
        except ValidationError as error:
            name = str(next(iter(error.errors()[0]["loc"]), ""))
            raise InputError(_REMEDIES.get(name, "This figure cannot be read. Choose Start again.")) from None
        require_readable_format(draft.format_version, FORMAT_VERSION, "This figure")
        return draft

    @property
    def style(self) -> PageStyle:
        return PageStyle(self.width_mm, self.font_pt, self.columns, self.letters)

    def open(self) -> list[Panel]:
        if not 0 < len(self.panels) <= MOST_PANELS:
            raise InputError(f"A figure holds 1 to {MOST_PANELS} panels. Add or remove some.")
        return [panel.open() for panel in self.panels]

    def table(self) -> pd.DataFrame:
        """The values of all panels, one under another, each row with its panel's letter and title."""
        panels, frames = self.open(), []
        letters = letters_of(max(len(panels), 2), PageStyle(letters=self.letters or "a"))
        for letter, panel in zip(letters, panels, strict=False):
            values = part_table(panel.shown.part, panel.shown.origin)
            about = {"panel": letter, "panel_title": (panel.title or "").strip() or panel.shown.part.title}
            frames.append(
                pd.DataFrame(about, values.index).join(
                    values.rename(columns={name: f"{name} 2" for name in about})
                )
            )
        return pd.concat(frames, ignore_index=True)
