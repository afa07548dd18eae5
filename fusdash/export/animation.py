"""A movie as an animated GIF, which any browser or slide program plays."""

from __future__ import annotations

import io
from dataclasses import replace

import numpy as np

from fusdash.export.printing import PageStyle, Panel, compose
from fusdash.figures.scenes import scene_of
from fusdash.figures.shading import shown_values
from fusdash.figures.theme import literal
from fusdash.figures.view import Shown
from fusdash.model import InputError
from fusdash.model.parts import Movie

_DPI = 150
_SHORTEST_FRAME_MS, _LONGEST_FRAME_MS = 50, 500


def movie_gif(shown: Shown) -> bytes:
    """Every frame as the view shows it, with its time, and at real speed as far as that can be watched."""
    from PIL import Image

    movie = shown.part
    if not isinstance(movie, Movie):
        raise InputError("That figure is not a movie. Reload its page.")
    scene, figure = scene_of(shown), compose([Panel(shown, title=movie.title)], PageStyle(110))
    (cell,) = figure.subfigs
    overlay, pictures = cell.axes[0].images[-1], []
    for values, time_s in zip(movie.values, movie.times_s, strict=True):
        overlay.set_data(shown_values(replace(scene.part, values=scene.sheet.image(values)), scene.shading))
        cell.texts[0].set_text(literal(f"{movie.title}: {time_s:.2f} s"))
        buffer = io.BytesIO()
        figure.savefig(buffer, format="tiff", dpi=_DPI)
        figure.set_layout_engine("none")
        pictures.append(Image.open(buffer).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE))
    step_ms = 1000 * np.ptp(movie.times_s) / max(len(pictures) - 1, 1)
    duration = int(np.clip(step_ms, _SHORTEST_FRAME_MS, _LONGEST_FRAME_MS))
    file = io.BytesIO()
    pictures[0].save(file, "GIF", save_all=True, append_images=pictures[1:], duration=duration, loop=0)
    return file.getvalue()
