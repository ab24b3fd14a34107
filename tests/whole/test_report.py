"""The report in a browser, and the check on its figures."""

import base64
import io

import pytest
from matplotlib.image import imread

from brainloom.report.figures import panels
from brainloom.report.section import Section
from tests.browser import opened, require_sound
from tests.support import brainloom


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    brainloom("demo", out, "--analysis", "connectivity", "--set", "simulation.bold.subjects=2")
    return out / "report.html"


def test_it_fits_laptop_and_phone_without_errors_or_requests(report, program):
    require_sound(program("chromium"), report)
    assert "in the right direction" in report.read_text().split("Against the known truth")[1][:500]


def test_a_page_that_asks_for_a_file_or_is_too_wide_is_noticed(report, program):
    spoilt = report.with_name("spoilt.html")
    extra = '<img src="other.png"><div style="width: 900px">wide</div></main>'
    spoilt.write_text(report.read_text().replace("</main>", extra))
    page = opened(program("chromium"), spoilt, 375)
    assert page["console"] and page["overflow"] > 0 and not all(page["images"])


def test_an_axis_without_a_label_is_noticed():
    figure, (axes,) = panels()
    axes.set(xlabel="Time (s)")
    with pytest.warns(UserWarning, match="An axis has no label"):
        Section("Title").figure(figure, "A caption.")


def test_a_label_past_the_figures_edge_is_not_cut_off():
    figure, (axes,) = panels()
    axes.set(xlabel="A label far wider than its figure. " * 4, ylabel="Value")
    section = Section("Title")
    section.figure(figure, "A caption.")
    pixels = imread(io.BytesIO(base64.b64decode(section.blocks[-1]["png"])))
    assert pixels[:, [0, -1]].min() == pixels[[0, -1]].min() == 1 > pixels.min()


def test_a_large_scatter_is_rasterised(rng):
    figure, (axes,) = panels(1, 1)
    axes.scatter(*rng.random((2, 20_000)))
    axes.plot(*rng.random((2, 20_000)), "k.")
    axes.set(xlabel="Across", ylabel="Up")
    section = Section("Points")
    section.figure(figure, "Many points.")
    assert section.blocks[0]["svg"].count("<use") < 100
