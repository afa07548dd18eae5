"""How a user has set a figure. The page, the saved file and the composed figure all draw from this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fusdash.figures.sheets import Layout
from fusdash.model import InputError, Regressor, Roi
from fusdash.model.findings import Origin
from fusdash.model.parts import Part, TimeCourse

_LABELS = {"low": "Colours from", "high": "Colours to"}


class View(BaseModel):
    """None leaves the choice to the part."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None  # on a logarithmic axis, in powers of ten
    # Images
    threshold: float | None = None
    low: float | None = None
    high: float | None = None
    colors: str | None = None  # a name in theme.COLOR_MAPS
    scale_bar: bool = True
    outlines: Literal["none", "rois", "atlas"] = "none"
    layout: Layout | None = None
    plane: int | None = None
    row: int | None = None
    column: int | None = None
    frame: int | None = None
    clustered: bool = False
    # Lines
    hidden: tuple[str, ...] = ()  # names in the legend
    first: int = Field(default=0, ge=0)  # of the regions that are shown at a time
    count: int | None = Field(default=None, ge=1, le=50)
    regressor: str | None = None  # "" for none

    @classmethod
    def of(cls, values: Any) -> View:
        """From what a page or an address holds."""
        try:
            return cls.model_validate(values or {})
        except ValidationError as error:
            name = next(iter(error.errors()[0]["loc"]), "")
            if name in _LABELS:
                raise InputError(f"'{_LABELS[str(name)]}' takes a number. Type one, or empty it.") from None
            raise InputError("The settings of this figure cannot be read. Reload its page.") from None


UNCHANGED = View()


@dataclass(frozen=True, eq=False)
class Shown:
    """A part with all that it takes to draw it."""

    part: Part
    origin: Origin
    view: View = UNCHANGED
    rois: Sequence[Roi] | None = None  # to outline, in place of those that the view asks for
    signals: Sequence[Regressor] = ()  # to draw under a time course, beside the one that the view names

    @property
    def regressors(self) -> list[Regressor]:
        """Those to draw under a time course."""
        named = [one for one in self.origin.regressors if one.name == self.view.regressor]
        return [*self.signals, *named] if isinstance(self.part, TimeCourse) else []
