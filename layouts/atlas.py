"""A recording's Atlas tab: placing it, and picking regions as ROIs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

import numpy as np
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
from fusdash.model import Space
from fusdash.model.atlas import Atlas
from fusdash.views.alignment import ASSUMED_PIXEL_MM, Edge

IDS = AlignmentIds("atlas")
HEMISPHERES = {"left": "Left", "right": "Right", "each": "Each side", "both": "Both as one"}
_ADVICE = (
    "Point at an area to see its name. With Landmarks, click a point of an outline and then the point of the "
    "vessels where it belongs. One pair shifts the atlas, and more also turn and scale it."
)


class AtlasTab(StrEnum):
    ATLAS = "atlas-name"
    EDGE = "atlas-edge"
    SHOWN_EDGE = "atlas-shown-edge"
    REVERSE = "atlas-reverse"
    LATTICE = "atlas-lattice"
    OUTLINES = "atlas-outlines"
    SAVE = "atlas-save"
    STATUS = "atlas-status"
    NOTE = "atlas-note"
    REMOVE = "atlas-remove"
    IMPORT = "atlas-import"
    SFORM = "atlas-sform"
    PLANE_MM = "atlas-plane-mm"
    EXPORT = "atlas-export"
    DOWNLOAD = "atlas-download"
    SEARCH = "atlas-search"
    REGIONS = "atlas-regions"
    HEMISPHERE = "atlas-hemisphere"
    ADD = "atlas-add"
    ADD_ALL = "atlas-add-all"


def placement_sliders(space: Space, atlas: Atlas) -> dict[str, Slider]:
    low, high = atlas.bounds_mm
    position = {
        "shift_1": Slider("Forwards, AP (mm)", low[1], high[1], 0.05),
        "shift_0": Slider("To the right, ML (mm)", low[0], high[0], 0.05),
        "shift_2": Slider("Down, DV (mm)", -high[2], -low[2], 0.05, -1),
    }
    return position | {n: s for n, s in TURNS_AND_SIZES.items() if n != "spacing" or space.is_volume}


def atlas_tab(
    space: Space,
    atlas: Atlas,
    names: Sequence[str],
    numbers: Mapping[str, float],
    axes: tuple[Edge | None, bool],
    editable: bool,
) -> Component:
    choice = w.field("Atlas", w.select(AtlasTab.ATLAS, {name: name for name in names}, atlas.name))
    outlines = dcc.Checklist([{"value": "on", "label": "Outlines"}], ["on"], id=AtlasTab.OUTLINES)
    image = image_card(
        IDS, space, _ADVICE, choice, w.link_button("Add an atlas", w.href("/atlases")), outlines
    )
    is_placed = bool(space.placement and space.placement.atlas == atlas.name)
    cards = [_position_card(space, atlas, numbers, axes, editable), _regions_card(is_placed, editable)]
    return alignment_page(image, cards[::-1] if is_placed else cards)


def region_options(atlas: Atlas, counts: np.ndarray, search: str) -> list[dict[str, Any]]:
    """The structures in view as an indented tree. A search keeps what it finds, with all above and below."""
    words = search.casefold().split()
    in_view = np.flatnonzero(counts.any(axis=1)).tolist()
    texts = {label: f"{atlas.structure(label).name} ({atlas.structure(label).acronym})" for label in in_view}
    found = {label for label in in_view if all(word in texts[label].casefold() for word in words)}
    kept = {above for label in in_view if found & {*atlas.lineages[label]} for above in atlas.lineages[label]}
    return [
        {
            "value": label,
            "label": f"{'  ' * (len(atlas.lineages[label]) - 1)}{texts[label]} · {counts[label].sum():,}",
        }
        for label in sorted(kept, key=atlas.lineages.__getitem__)
    ]


def _position_card(
    space: Space, atlas: Atlas, numbers: Mapping[str, float], axes: tuple[Edge | None, bool], editable: bool
) -> Component:
    edges: Any = [{"value": edge, "label": edge.capitalize()} for edge in ("left", "right", "front", "back")]
    order: Any = [{"value": "on", "label": "Planes run from back to front (sagittal: from right to left)"}]
    files = [
        w.hint("Transf (.mat), Iconeus .bps, a NIfTI file with an sform, or a position saved here."),
        html.Div(
            w.field(
                "Distance from the scan's first plane (mm)",
                w.text_input(AtlasTab.PLANE_MM),
                "For Transf only.",
            ),
            hidden=space.is_volume,
        ),
        w.small_upload("Import a position", AtlasTab.IMPORT),
        w.button("Use the recording's sform", AtlasTab.SFORM, hidden=space.nifti is None),
        w.button("Download the saved position", AtlasTab.EXPORT, hidden=space.placement is None),
        w.button(
            "Take it off the atlas", AtlasTab.REMOVE, "danger", hidden=not (space.placement and editable)
        ),
    ]
    unknown_size = (
        f"The pixel size is not known, so {ASSUMED_PIXEL_MM} mm is assumed. Correct it under Recording."
    )
    return w.card(
        "Position",
        w.notice(unknown_size, "warning") if space.affine is None else None,
        html.Div(id=AtlasTab.NOTE),
        html.Fieldset(
            w.row(
                html.Span("The left edge of the image is the animal's", className="field-label"),
                dcc.RadioItems(edges, axes[0], id=AtlasTab.EDGE, className="segmented"),
            )
        ),
        html.Div(dcc.Checklist(order, ["on"] * axes[1], id=AtlasTab.REVERSE), hidden=not space.is_volume),
        w.hint(
            f"The middle of the {'volume' if space.is_volume else 'image'}, counted from {atlas.origin_name}:"
        ),
        pose_controls(IDS, placement_sliders(space, atlas), numbers),
        w.row(
            w.button("Save position", AtlasTab.SAVE, "primary", disabled=not editable),
            html.Span(id=AtlasTab.STATUS, className="hint"),
        ),
        dcc.Store(id=AtlasTab.SHOWN_EDGE, data=axes[0]),
        dcc.Store(
            id=AtlasTab.LATTICE,
            data=[space.placement.affine, space.placement.lattice] if space.placement else None,
        ),
        dcc.Download(id=AtlasTab.DOWNLOAD),
        actions=[w.menu("File", files), help_link("atlas", "Place a recording")],
    )


def _regions_card(is_placed: bool, editable: bool) -> Component:
    sides: Any = [{"value": value, "label": label} for value, label in HEMISPHERES.items()]
    search = w.text_input(AtlasTab.SEARCH, "", "Search by name or acronym", debounce=0.2)
    controls = [
        html.Label([html.Span("Search the regions", className="visually-hidden"), search]),
        html.Div(dcc.Checklist([], [], id=AtlasTab.REGIONS), className="region-tree"),
        w.hint("Tick regions, or click them on the image. Numbers count voxels."),
        w.row(
            dcc.RadioItems(sides, "each", id=AtlasTab.HEMISPHERE, className="segmented"),
        ),
        w.row(
            w.button("Add as ROIs", AtlasTab.ADD, "primary", disabled=not editable),
            w.button("Add all areas", AtlasTab.ADD_ALL, disabled=not editable),
        ),
    ]
    return w.card(
        "Regions",
        None if is_placed else w.hint("Save the position, then pick regions here as ROIs."),
        html.Div(controls, className="stack", hidden=not is_placed, style={"gap": 8}),
        actions=[help_link("atlas", "Regions as ROIs")],
    )
