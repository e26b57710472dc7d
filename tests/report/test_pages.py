"""The pages, in a real browser."""

import json
import shutil
import sys
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from lenses import fitted_double
from made_results import ARRIVAL, HOSTILE, RIVAL, made_quad

import jaxdelay
from jaxdelay import InputError
from jaxdelay._inference.gradients import response
from jaxdelay._inference.reconstruction import reconstruct
from jaxdelay._report import nights
from jaxdelay._report.survey import failed_page, survey_page, write_survey_report

DAY = 86_400_000
UNIX_MJD = 40_587


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if not program:
        pytest.skip("install Chromium to test the report")
    driver = pytest.importorskip("playwright.sync_api", reason="the report's tests need Playwright")
    with driver.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@contextmanager
def opened(browser, path):
    """Fails afterwards if the page logged an error, asked a network, or ran a user's text."""
    page, faults = browser.new_page(timezone_id="UTC"), []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("request", lambda sent: sent.url.startswith("file:") or faults.append(sent.url))
    page.goto(path.as_uri())
    yield page
    assert not faults and page.evaluate("window.hacked") is None
    page.close()


def drawn(page, image):
    """The MJD and the height of an image's points, once the next frame is drawn."""
    page.evaluate("new Promise(requestAnimationFrame)")
    find = "name => document.getElementById('curves').data.find(trace => trace.meta === name)"
    trace = page.evaluate(find, f"image {image}")
    return np.array(trace["x"]) / DAY + UNIX_MJD, np.array(trace["y"])


def observed(lens, image):
    return lens.datasets[0].time[image, :150] + lens.origins[0].epoch


def test_the_slider_moves_one_curve_and_microlensing_can_be_left_in(browser, tmp_path, monkeypatch):
    lens, result = fitted_double()
    monkeypatch.setattr(response, "arrival_responses", lambda *_: 1 / 0)
    jaxdelay.write_report(lens, result, tmp_path / "lens.html")
    assert (tmp_path / "lens.html").stat().st_size < 7e6
    with opened(browser, tmp_path / "lens.html") as page:
        assert page.inner_text(".headline") == "The delay is reliable."
        assert "not available" in page.inner_text("#nights")
        time, without = drawn(page, 1)
        np.testing.assert_allclose(time, observed(lens, 1) - result.delays[0].delay, atol=0.01)
        picture = page.inner_html("#curves .scatterlayer >> nth=0")
        page.get_by_label("Shift image B").fill("40")
        np.testing.assert_allclose(drawn(page, 1)[0], observed(lens, 1) - 40, atol=0.01)
        np.testing.assert_allclose(drawn(page, 0)[0], observed(lens, 0), atol=0.01)
        assert page.inner_html("#curves .scatterlayer >> nth=0") != picture
        page.uncheck("#without-microlensing")
        lensing = reconstruct(lens, result)[0].microlensing[1, :150]
        np.testing.assert_allclose(drawn(page, 1)[1] - without, lensing, atol=1e-4)
        assert np.abs(lensing).max() > 1e-3


def test_a_quad_shows_its_rival_and_checks_and_keeps_names_as_text(browser, tmp_path):
    lens, result = made_quad(HOSTILE, label=HOSTILE[1])
    origin = replace(lens.origins[0], name=HOSTILE[1], notes=HOSTILE, telescopes=HOSTILE[:2])
    lens = replace(lens, origins=(origin,))
    jaxdelay.write_report(lens, result, tmp_path / "quad.html", name=HOSTILE[0])
    with opened(browser, tmp_path / "quad.html") as page:
        assert page.inner_text("h1") == HOSTILE[0] and not page.locator("img").count()
        assert {*HOSTILE[1:]} <= {*page.locator("#curves .legendtext").all_text_contents()}
        assert HOSTILE[1] in page.locator("#checks .ytick").all_text_contents()
        forest = page.eval_on_selector("#checks .chart", "chart => chart.data[0]")
        assert forest["x"][0] == 15 and forest["marker"]["symbol"][1] == "triangle-right-open"
        assert "1.25 ± 0.11" in page.inner_text(".statistics")
        assert page.locator(".corner .point").count() == 3 * len(result.samples)
        assert page.locator("[data-alignment]").count() == 2
        triangle = page.locator("#posterior figure").nth(2).locator(".point").nth(1)
        triangle.scroll_into_view_if_needed()
        box = triangle.bounding_box()
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, delay=50)
        page.wait_for_selector("[data-alignment='1'][aria-pressed=true]")
        for image, delay in enumerate([*ARRIVAL[:3], RIVAL]):
            np.testing.assert_allclose(
                drawn(page, image)[0], observed(lens, image) - delay, atol=0.01
            )


def test_a_survey_sorts_filters_and_shares_one_script(browser, tmp_path):
    lens, result = made_quad()
    entries = [
        survey_page(lens, result, "../a b"),
        survey_page(lens, replace(result, method="unknown"), "undrawable"),
        failed_page(HOSTILE[0], HOSTILE[1]),
    ]
    carried = json.loads(json.dumps(entries, allow_nan=False))
    index = write_survey_report(tmp_path / "pages", carried)
    (light,) = (tmp_path / "pages/lenses").glob("*.html")
    assert light.stat().st_size < 500_000
    with opened(browser, index) as page:
        for sign in (1, -1):
            page.get_by_role("button", name="Delay (d)").click()
            *cells, last = page.locator("tbody td:nth-child(3)").all_text_contents()
            delays = [sign * float(cell.split()[0]) for cell in cells]
            assert len(delays) == 12 and delays == sorted(delays) and not last
        page.select_option("#state", "error")
        assert page.locator("tbody tr:visible td").first.inner_text() == HOSTILE[0]
        page.select_option("#state", "no")
        page.fill("#search", "a b")
        assert page.locator("tbody tr:visible").count() == 3
        page.locator("tbody tr:visible a").first.click()
        page.wait_for_selector("#curves .point")
        assert page.inner_text("h1") == "../a b"


def test_the_strongest_night_is_the_one_of_greatest_influence(monkeypatch):
    lens, result = made_quad()
    pulls = np.zeros(lens.datasets[0].time.shape)
    pulls[[0, 2], 7], pulls[1, 90] = (0.3, -0.4), 0.45
    monkeypatch.setattr(response, "arrival_responses", lambda *_: [[0 * pulls, *[pulls] * 3]])
    first, second = nights.nights_content(lens, result)[0]["rows"][:2]
    assert (first["days"], first["image"], first["share"]) == ("0.5", "C", "55%")
    assert f"MJD {observed(lens, 1)[90]:.1f}" in second["night"]


def test_what_cannot_be_written_is_refused_and_changes_nothing(tmp_path, monkeypatch):
    lens, result = made_quad()
    (tmp_path / "index.html").write_text("my own page")
    with pytest.raises(InputError, match="not a jaxdelay report"):
        write_survey_report(tmp_path, [])
    with pytest.raises(InputError, match="end it in .html"):
        jaxdelay.write_report(lens, result, tmp_path / "lens.pdf")
    with pytest.raises(InputError, match="results of this lens"):
        jaxdelay.write_report(lens.select(["A", "B"]), result, tmp_path / "lens.html")
    monkeypatch.setitem(sys.modules, "plotly", None)
    with pytest.raises(InputError, match="'report' extra"):
        jaxdelay.write_report(lens, result, tmp_path / "lens.html")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["my own page"]
