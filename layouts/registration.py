"""A recording's Register tab: aligning it with a reference, and carrying things between the two."""

from __future__ import annotations

from collections.abc import Mapping
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.layouts import widgets as w
from fusdash.layouts.alignment import (
    TURNS_AND_SIZES,
    AlignmentIds,
    Slider,
    alignment_page,
    image_card,
    pose_controls,
)
from fusdash.layouts.help import help_link
from fusdash.model import Recording, Space
from fusdash.model.wording import counted
from fusdash.numerics.spatial.registration import POOR_MATCH, POOR_OVERLAP, Registration

IDS = AlignmentIds("register")
KINDS = {
    "rigid": "Rigid: shift and turn",
    "similarity": "Rigid, with one scale",
    "affine": "Affine: stretch too",
}
_ADVICE = (
    "This recording is green and the reference is magenta, so vessels that meet are white. With Landmarks, "
    "click a vessel of the reference and then the same vessel of this recording."
)


class RegisterTab(StrEnum):
    REFERENCE = "register-reference"
    BLEND = "register-blend"
    KIND = "register-kind"
    ALIGN = "register-align"
    MATCH = "register-match"
    ROIS = "register-rois"
    PLACEMENT = "register-placement"
    RESULT = "register-result"
    MAPS = "register-maps"
    DOWNLOAD = "register-download"


def registration_sliders(own: Space, other: Space) -> dict[str, Slider]:
    known = own if own.grid else other
    unit, step = ("mm", 0.02) if known.grid else ("pixels", 0.25)
    reach = max(known.shape[-2:]) * (max(known.grid.pixel_mm) if known.grid else 1) / 2
    sliders = {
        "shift_2": Slider(f"Sideways ({unit})", -reach, reach, step),
        "shift_1": Slider(f"Down ({unit})", -reach, reach, step),
        "shift_0": Slider(f"Across the planes ({unit})", -reach, reach, step),
        **TURNS_AND_SIZES,
    }
    unused = (
        () if own.is_volume else ("spacing",) if other.is_volume else ("spacing", "shift_0", "tilt", "swing")
    )
    return {name: slider for name, slider in sliders.items() if name not in unused}


def choice_page(references: Mapping[str, str]) -> Component:
    if not references:
        advice = "Import another session, an angiogram or a template. It can then be the reference."
        return w.card(
            None,
            w.empty_state(
                "There is nothing to register to", advice, w.link_button("Add a recording", w.href("/"))
            ),
        )
    advice = (
        "Choose another session, an angiogram or a template. Once the two are aligned, its ROIs and its "
        "atlas position can be copied to this recording, and maps can be carried either way."
    )
    return w.card(
        "Register to a reference",
        w.hint(advice),
        _reference_field(references, None),
        actions=[help_link("volumes", "Register two recordings")],
        className="narrow",
    )


def registration_tab(
    own: Space,
    reference: Recording,
    references: tuple[Mapping[str, str], str],
    numbers: Mapping[str, float],
    results: Mapping[str, str],
    editable: bool,
) -> Component:
    """`references` are the choices and the chosen one."""
    blends: Any = [
        {"value": v, "label": t} for v, t in (("both", "Both"), ("own", "This"), ("other", "Reference"))
    ]
    blend = dcc.RadioItems(blends, "both", id=RegisterTab.BLEND, className="segmented")
    align = w.card(
        "Alignment",
        w.row(
            w.field("Kind of transform", w.select(RegisterTab.KIND, KINDS, "rigid")),
            w.button("Align automatically", RegisterTab.ALIGN, "primary"),
            className="ends",
        ),
        html.Div(id=RegisterTab.MATCH),
        pose_controls(IDS, registration_sliders(own, reference.space), numbers),
        actions=[help_link("volumes", "Register two recordings")],
    )
    can_copy = {"rois": editable and reference.rois, "placement": editable and reference.space.placement}
    carry = w.card(
        "Carry over",
        w.row(
            w.button(
                f"Copy the reference's {counted(len(reference.rois), 'ROI')}",
                RegisterTab.ROIS,
                disabled=not can_copy["rois"],
            ),
            w.button("Copy its atlas position", RegisterTab.PLACEMENT, disabled=not can_copy["placement"]),
        ),
        w.row(
            w.field(
                "Result",
                w.select(
                    RegisterTab.RESULT, dict(results), next(iter(results), None), placeholder="No results yet"
                ),
            ),
            w.button("Download its maps on the other's grid", RegisterTab.MAPS, disabled=not results),
            className="ends",
        ),
        dcc.Download(id=RegisterTab.DOWNLOAD),
    )
    return alignment_page(image_card(IDS, own, _ADVICE, _reference_field(*references), blend), [align, carry])


def match_notice(found: Registration) -> Component:
    figures = (
        f"The vessels correlate with r = {found.match:.2f}, and {found.overlap:.0%} of the images overlap."
    )
    if found.is_poor:
        needed = f"A good one has r ≥ {POOR_MATCH} and {POOR_OVERLAP:.0%} overlap."
        return w.notice(f"Poor match. {figures} {needed} Align automatically, or set landmarks.", "warning")
    return w.notice(f"Good match. {figures}", "success")


def _reference_field(references: Mapping[str, str], chosen: str | None) -> Component:
    return w.field(
        "Reference",
        w.select(RegisterTab.REFERENCE, dict(references), chosen, placeholder="Choose a recording"),
    )
