"""What a reader sees: on small screens, on paper, and after using the controls."""

import itertools
import shutil
from dataclasses import replace

import numpy as np
import pytest
from browsing import centre, drawn, opened
from lenses import fitted_double
from made_results import ARRIVAL, made_quad

from jaxdelay._inference.delay import Mode
from jaxdelay._inference.result import Check, CheckEntry
from jaxdelay._report.survey import survey_page, write_survey_report

PASSED = Check("clocks", "Clocks", True, "they agree", p_value=1.0)


def page_of(folder, lens, result):
    write_survey_report(folder, [survey_page(lens, result, "lens")])
    return folder / "lenses/1-lens.html"


def boxes(elements):
    """Left, top, right and bottom, in pixels."""
    found = elements.evaluate_all("all => all.map(x => x.getBoundingClientRect().toJSON())")
    return np.array([[box[side] for side in ("left", "top", "right", "bottom")] for box in found])


def ranges(page):
    """Of each time axis, once the next frame is drawn."""
    page.evaluate("new Promise(requestAnimationFrame)")
    layout = page.eval_on_selector("#curves", "chart => chart.layout")
    return [axis["range"] for name, axis in layout.items() if name.startswith("xaxis")]


def zoom_in(page):
    x, y = centre(page.locator("#curves .nsewdrag").first)
    page.mouse.move(x - 100, y - 30)
    page.mouse.down()
    page.mouse.move(x + 100, y + 30, steps=2)
    page.mouse.up()
    # A click any sooner would count as the second of two.
    page.wait_for_timeout(350)
    return x, y


@pytest.fixture(scope="module")
def quad(tmp_path_factory):
    """With a rival whose joint mode misses it, an outlier in B, and checks of every pair."""
    lens, result = made_quad()
    ab, ac, ad, *others = result.delays
    ad = replace(ad, modes=(ad.modes[0], Mode(-8.0, 13.0, 0.3, (*ARRIVAL[:3], -6.61))))
    (record,), (failed,) = result.datasets, result.checks
    record = replace(record, settings=record.settings | {"outliers": [[1, 5, 1.0]]})
    entries = tuple(
        CheckEntry(label, x.first, x.second, x.delay + miss, 2.0, False, "2012-08-01 to 2014-04-20")
        for label, miss in (("without telescope Mercator at La Palma", 0), ("far", 900))
        for x in result.delays
    )
    checks = PASSED, replace(failed, entries=entries)
    result = replace(result, delays=(ab, ac, ad, *others), datasets=(record,), checks=checks)
    return page_of(tmp_path_factory.mktemp("quad"), lens, result)


def test_a_supernovas_reliable_delays_come_first_and_wide_ones_are_no_candidates(browser, tmp_path):
    lens, result = made_quad(["S1", "S2", "S3", "S4", "SX"], doubtful=())
    wide = {"reliable": False, "warnings": ("it is too wide",), "advice": ("add a band", "wait")}
    pairs = tuple(x if x.second == "SX" else replace(x, **wide) for x in result.delays)
    record = replace(
        result.datasets[0], settings={"source": "quasar", "microlensing_model": "none"}
    )
    result = replace(result, delays=pairs, checks=(), source="supernova", datasets=(record,))
    with opened(browser, page_of(tmp_path, lens, result)) as page:
        page.set_viewport_size({"width": 1366, "height": 650})
        first = page.locator(".delays tbody tr").first
        assert first.inner_text().startswith("S1-SX") and boxes(first)[0, 3] < 650
        verdicts = " ".join(page.locator("#delays .verdict").all_inner_texts())
        assert "as a supernova" in verdicts and "too wide" in verdicts
        assert not any(words in verdicts for words in ("S1-S2", "Candidates", "--source"))


def test_a_double_click_shows_every_point_or_an_arrow_for_it(browser, tmp_path):
    lens, result = fitted_double()
    entry = survey_page(lens, result, "lens")
    fitted = entry["page"]["curves"]["alignments"][0]["datasets"][0]
    # With its microlensing B lies far off, and A has one wild, faint point.
    low, high = fitted["limits"][0]
    fitted["images"]["1"]["lensing"], fitted["limits"][1] = [0.5] * 150, (low - 0.1, high + 0.5)
    fitted["images"]["0"]["value"][70] += 5
    write_survey_report(tmp_path, [entry])
    with opened(browser, tmp_path / "lenses/1-lens.html") as page:
        page.uncheck("#without-microlensing")
        whole, place = ranges(page), zoom_in(page)
        close = ranges(page)
        page.get_by_label("Delay of image B").fill("-200")
        assert ranges(page) == close != whole
        page.mouse.dblclick(*place, delay=20)
        assert ranges(page) != close
        ((left, top, right, bottom),) = boxes(page.locator("#curves .nsewdrag").first)
        x, y = boxes(page.locator("#curves .subplot.xy .point")).reshape(-1, 2, 2).mean(axis=1).T
        traces = page.eval_on_selector("#curves", "chart => chart.data")
        named = {trace.get("meta"): trace for trace in traces}
        rings = sum(
            len(t["x"]) for t in traces if (t["legendgroup"], t.get("yaxis")) == ("outliers", "y")
        )
        assert np.sum((left < x) & (x < right) & (top < y) & (y < bottom)) == 300 + rings
        assert named["beyond main 0"]["marker"]["symbol"] == ["arrow-down"]
        assert len(named["beyond residual 1"]["x"]) > 100


def test_the_boxes_agree_with_the_chart_after_going_back(browser, quad):
    with opened(browser, quad) as page:
        unshifted = drawn(page, 1)[0] + ARRIVAL[1]
        page.get_by_label("Delay of image B").fill("70")
        page.get_by_text("All lenses").click()
        page.go_back()
        shown = [page.get_by_label(f"{x} image B").input_value() for x in ("Delay of", "Shift")]
        for days in shown:
            np.testing.assert_allclose(unshifted - drawn(page, 1)[0], float(days), atol=0.01)


def test_a_rivals_button_sets_the_delay_that_it_names_and_the_print_says_so(browser, quad):
    with opened(browser, quad) as page:
        page.get_by_role("button", name="A-D at -8.0 d").click()
        delays = [page.get_by_label(f"Delay of image {x}").input_value() for x in "ABCD"]
        assert delays == ["0", "11.3", "-0.4", "-8"]
        page.emulate_media(media="print")
        assert "Alignment: A-D at -8.0 d" in page.inner_text("#light-curves")


def test_a_hidden_image_takes_its_rings_along(browser, quad):
    with opened(browser, quad) as page:
        points = page.locator("#curves .subplot.xy .point")
        before = points.count()
        page.locator("#curves .legendtoggle").nth(1).click()
        page.wait_for_function(
            "n => document.querySelectorAll('#curves .xy .point').length < n", arg=before
        )
        assert points.count() == before - 151


def test_the_verdict_links_to_the_check_that_failed(browser, quad):
    with opened(browser, quad) as page:
        page.get_by_role("link", name="Failed").click()
        assert page.inner_text(".check:target h3") == "failed Seasons"
        assert "p = 1" not in page.inner_text("#checks")


@pytest.mark.parametrize("width", [700, 360])
def test_a_forests_titles_fit_and_its_arrows_have_their_values(browser, quad, width):
    with opened(browser, quad) as page:
        page.set_viewport_size({"width": width, "height": 800})
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
        forest = page.locator("#check-2 .chart")
        assert forest.locator(".annotation-text").first.text_content() == "911.3 ± 2.0"
        assert forest.locator(".annotation-text").count() == 6
        texts = boxes(forest.locator("text"))
        assert len(texts) > 24 and texts[:, 0].min() >= 0 and texts[:, 2].max() <= width
        for one, other in itertools.combinations(texts, 2):
            assert (one[2:] <= other[:2]).any() or (other[2:] <= one[:2]).any()


def test_a_page_without_its_script_says_what_is_missing(browser, quad, tmp_path):
    with opened(browser, quad) as page:
        assert "jaxdelay.js" not in page.inner_text("body")
    shutil.copy(quad, tmp_path / "alone.html")
    with browser.new_page() as page:
        page.goto((tmp_path / "alone.html").as_uri())
        assert "jaxdelay.js is not beside this page" in page.inner_text("body")
        assert page.locator(".delays").is_visible() and not page.locator(".controls").is_visible()


@pytest.mark.parametrize("epoch", [55_000.0, 0.0], ids=["dates", "days"])
def test_three_bands_show_their_microlensing_and_zoom_together(browser, tmp_path, epoch):
    lens, result = fitted_double()
    origins = tuple(replace(lens.origins[0], name=x, band=x, epoch=epoch) for x in "gri")
    lens = replace(lens, datasets=lens.datasets * 3, origins=origins)
    path = page_of(tmp_path, lens, replace(result, datasets=result.datasets * 3))
    with opened(browser, path) as page:
        for panel in ("xy2", "x2y5", "x3y8"):
            assert page.locator(f"#curves .subplot.{panel} .js-line").count() == 2
        whole = ranges(page)
        zoom_in(page)
        first, *others = ranges(page)
        assert others == [first, first] and first != whole[0]


def test_the_index_marks_the_pair_that_failed_and_fits_a_small_screen(browser, tmp_path):
    lens, result = made_quad(doubtful=())
    failed = replace(result.checks[0], culprit="telescope " + "X" * 30, pair=("C", "D"))
    unsettled = replace(made_quad(doubtful=range(4))[1], checks=(PASSED,), source="supernova")
    entries = [
        survey_page(lens, replace(result, checks=(PASSED, failed)), "a_long_name_" * 5),
        survey_page(lens, unsettled, "unsettled"),
    ]
    with opened(browser, write_survey_report(tmp_path, entries)) as page:
        assert "1 failed a check" in page.inner_text("header")
        assert not page.locator(".badge.good").count()
        assert page.locator("tr", has_text="supernova").count() == 6
        page.select_option("#state", "failed")
        red = page.locator("tbody tr:visible", has=page.locator(".bad")).locator("td:nth-child(2)")
        assert red.all_inner_texts() == ["C-D"]
        page.select_option("#state", "")
        for media, width in ("screen", 1024), ("print", 720):
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 800})
            assert boxes(page.locator(".remarks"))[:, 2].max() <= width
            assert "Remarks" in page.inner_text("thead")
