from xml.etree import ElementTree

import numpy as np
import plotly.graph_objects as go
import pytest

from fusdash.export.arrays import part_table
from fusdash.export.printing import Panel, render_panels
from fusdash.figures.clicks import cell_traces
from fusdash.figures.comparison import Comparison
from fusdash.figures.paging import page_of
from fusdash.figures.parts import component_noun, lead_component, plot_figure, shown_part
from fusdash.figures.theme import short_names
from fusdash.figures.view import View
from fusdash.model import Component, InputError
from tests.figures.crowded import long_names, regions_result
from tests.figures.samples import decoded, sample_result

RESULT, NAMES = regions_result(30), long_names(30)
INDEX = {part.title: index for index, part in enumerate(RESULT.parts)}


def shown(title, **view):
    return shown_part(RESULT, INDEX[title], View(**view))


def printed(title, **view):
    drawing = ElementTree.fromstring(render_panels([Panel(shown(title, **view))], "svg", dpi=40))
    return ["".join(element.itertext()) for element in drawing.iterfind(".//{*}text")]


@pytest.mark.parametrize("title", INDEX)
def test_every_figure_is_valid(title):
    go.Figure(plot_figure(shown(title)))


@pytest.mark.parametrize("title", ["HRFs", "Fit", "Averages"])
def test_pages_reach_every_region(title):
    part = RESULT.parts[INDEX[title]]
    pages = [page_of(part, View(first=first)) for first in range(0, 30, len(page_of(part).shown))]
    assert {line.region for page in pages for line in page.part.lines} - {None} == set(NAMES)
    assert pages[-1].caption.endswith("to 30 of 30")


def test_long_names_stay_different_and_keep_whole_numbers():
    cut = short_names(long_names(200), 22)
    assert (len(set(cut)), max(map(len, cut))) == (200, 22)
    assert cut[110].endswith("…111, left")


def test_a_line_to_disregard_is_faint():
    opacities = {
        trace["name"]: trace["opacity"] for trace in plot_figure(shown("HRFs"))["data"] if "name" in trace
    }
    assert opacities[NAMES[1]] < 0.5 < opacities[NAMES[0]]


def test_a_source_is_printed_under_its_title_with_the_regressor_beneath():
    assert {"Task source 1", "Running speed (cm/s)"} <= set(printed("Source"))
    assert not {"task_1", "Running speed (cm/s)"} & set(printed("Source", regressor=""))


def test_the_cluster_order_moves_names_with_their_values():
    trace = plot_figure(shown("Connectivity", clustered=True))["data"][0]
    order, part = list(map(int, trace["x"])), shown("Connectivity").part
    np.testing.assert_allclose(decoded(trace["z"]), part.values[np.ix_(order, order)], atol=1e-6)
    names = [text for text in printed("Connectivity", clustered=True, y_range=(2.5, -0.5)) if "…" in text]
    assert [name[-7] for name in names[-3:]] == ["1", "3", "5"]
    first, second = cell_traces(RESULT, part, 2, 5).lines
    assert np.mean(first.y * second.y) == pytest.approx(part.values[2, 5])


def test_tables_name_regions_and_categories():
    matrix, group = (part_table(shown(title).part, RESULT.origin) for title in ("Connectivity", "Group"))
    assert list(matrix.iloc[1]) == [NAMES[0], NAMES[1], shown("Connectivity").part.values[0, 1]]
    assert list(matrix.columns) == ["row", "column", "Pearson r"]
    assert tuple(group.query("line == 'Mean'")["category"]) == NAMES


def test_compared_hrfs_have_a_plot_for_each_region_and_a_colour_for_each_result():
    figure = plot_figure(Comparison([RESULT, regions_result(6)], ["a", "b"]).shared_hrfs())
    lines = [trace for trace in figure["data"] if "name" in trace]
    assert len({trace["xaxis"] for trace in lines}) == 6
    assert len({(trace["name"], trace["line"]["color"]) for trace in lines}) == 2


def test_a_result_without_a_lead_opens_on_what_its_headline_names():
    components = [Component(f"c{i}", f"Component {i}") for i in (1, 2, 12)]
    result = sample_result(components=components, headline="Of 3, component 12 fits best, then Component 1.")
    assert lead_component(result).name == "c12"
    assert component_noun(sample_result(components=[Component("left", "left")])) == "condition"


def test_a_result_draws_itself_in_a_notebook():
    figure = sample_result().plot("Part 2", panel="HRFs")
    assert figure._repr_png_().startswith(b"\x89PNG")
    np.testing.assert_array_equal(
        figure.subfigs[0].axes[0].lines[0].get_ydata(), sample_result().parts[10].lines[0].y
    )
    with pytest.raises(InputError, match="part_1, part_2"):
        sample_result().plot("part_3")
