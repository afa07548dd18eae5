import io
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from PIL import Image

from fusdash.export.printing import packed, render_panels
from fusdash.figures.view import Shown
from fusdash.model import Events, InputError
from fusdash.model.parts import EventTrain, Line, Map, Table, TimeCourse
from tests.figures.samples import AWKWARD, SHAPE, sample_result

RESULT = sample_result()
PARTS = {part.title: part for part in reversed(RESULT.parts)}


def render(parts, origin, format, **options):
    return render_panels(packed([Shown(part, origin) for part in parts]), format, **options)


def texts(parts):
    drawing = ElementTree.fromstring(render(parts, RESULT.origin, "svg", dpi=50))
    return ["".join(element.itertext()) for element in drawing.iterfind(".//{*}text")]


def test_every_kind_of_part_is_a_lettered_panel_with_editable_text():
    parts = list(PARTS.values())
    found = texts(parts)
    titles = [
        f"{letter}\N{EN SPACE}{panel.shown.part.title}"
        for letter, panel in zip(
            "abcdefghij", packed([Shown(part, RESULT.origin) for part in parts]), strict=True
        )
    ]
    assert {*titles, "Depth (mm)", "Weight (SD)", "Time (s)", "Frequency (Hz)", "left", "active"} <= set(
        found
    )
    assert found.count(AWKWARD) == 2, "a name is printed as typed, in the HRFs' legend and in the table"


def test_tick_labels_are_plain_text_and_tiny_values_keep_their_power_of_ten():
    tiny = replace(PARTS["Map"], values=1e-10 * PARTS["Map"].values, threshold=None)
    found = texts([tiny])
    assert "\N{MINUS SIGN}5" in found
    assert "×10\N{MINUS SIGN}10" in ["".join(text.split()) for text in found]


def test_a_png_is_a_column_wide_at_600_dpi():
    image = Image.open(io.BytesIO(render([PARTS["HRFs"]], RESULT.origin, "png")))
    assert image.info["dpi"] == pytest.approx((600, 600), abs=1)
    assert image.width / 600 * 25.4 == pytest.approx(89, abs=0.5)


def test_a_pdf_embeds_its_fonts_as_journals_ask():
    content = render([PARTS["Map"]], RESULT.origin, "pdf")
    assert content.startswith(b"%PDF")
    assert b"/FontFile2" in content
    assert b"/Type3" not in content


def test_a_shallow_left_blob_is_printed_at_the_top_left():
    values = np.full(SHAPE, np.nan)
    values[:6, :8] = 0
    part = Map(title="", label="", values=values, scale="classes", classes=("SC",))
    pixels = np.asarray(
        Image.open(io.BytesIO(render([part], RESULT.origin, "png", dpi=80))).convert("RGB"), int
    )
    rows, columns = np.nonzero(pixels[..., 0] - pixels[..., 2] > 100)
    assert np.median(rows) < 0.35 * pixels.shape[0]
    assert np.median(columns) < 0.35 * pixels.shape[1]


def test_parts_with_nothing_in_them_are_drawn():
    empty = [
        replace(PARTS["Map"], values=np.full(SHAPE, np.nan)),
        EventTrain(title="None found", events=Events()),
        Table(title="No rows", frame=PARTS["Peaks"].frame.head(0)),
        TimeCourse(title="Gaps", x=np.arange(3.0), lines=(Line("a", np.full(3, np.nan)),), y_label=""),
    ]
    assert "b\N{EN SPACE}No rows" in texts(empty)


def test_threads_get_the_same_figure_and_leave_matplotlib_as_it_was():
    before = matplotlib.rcParams["font.size"]
    with ThreadPoolExecutor(3) as pool:
        images = set(pool.map(lambda _: render([PARTS["Events"]], RESULT.origin, "png", dpi=40), range(3)))
    assert len(images) == 1
    assert matplotlib.rcParams["font.size"] == before


def test_an_unknown_format_is_explained():
    with pytest.raises(InputError, match="svg, pdf, png"):
        render([PARTS["Map"]], RESULT.origin, "gif")


def test_panels_over_time_line_up():
    course = next(part for part in RESULT.parts if isinstance(part, TimeCourse))
    train = next(part for part in RESULT.parts if isinstance(part, EventTrain))
    drawing = ElementTree.fromstring(render([course, train], RESULT.origin, "svg", dpi=50))
    first, second = [float(e.get("x")) for e in drawing.iterfind(".//{*}text") if e.text == "Time (s)"]
    assert first == pytest.approx(second, abs=0.01)
