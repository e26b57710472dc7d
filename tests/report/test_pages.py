"""The pages, in a real browser."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from browsing import centre, drawn, opened
from lenses import fitted_double
from made_results import ARRIVAL, HOSTILE, RIVAL, made_quad

import jaxdelay
from jaxdelay import InputError
from jaxdelay._inference.delay import Mode
from jaxdelay._inference.gradients import response
from jaxdelay._inference.reconstruction import reconstruct
from jaxdelay._inference.result import CheckEntry
from jaxdelay._report import nights
from jaxdelay._report.charts import scale
from jaxdelay._report.survey import (
    check_report_folder,
    failed_page,
    survey_page,
    write_survey_report,
)


def hover_text(page, point):
    page.mouse.move(0, 0)
    page.mouse.move(*centre(point), steps=2)
    return " ".join(page.locator("#curves .hovertext tspan.line").all_text_contents())


def heights(points):
    """In pixels, as drawn."""
    return np.array(points.evaluate_all("all => all.map(point => point.getCTM().f)"))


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
        residuals = page.locator("#curves .subplot.xy3 .point")
        before = heights(residuals)
        page.uncheck("#without-microlensing")
        assert np.abs(heights(residuals) - before).max() > 2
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
        page.mouse.click(*centre(triangle), delay=50)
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
        page.fill("#search", "a b ")
        listed = page.locator("tbody tr:visible").all_inner_texts()
        assert page.locator("tbody tr:visible").count() == 3
        page.locator("tbody tr:visible a").first.click()
        page.wait_for_selector("#curves .point")
        assert page.inner_text("h1") == "../a b"
        page.go_back()
        assert page.locator("tbody tr:visible").all_inner_texts() == listed
        page.reload()
        assert page.locator("tbody tr:visible").all_inner_texts() == listed


def test_an_index_names_a_blind_method_and_replaces_an_earlier_survey(browser, tmp_path):
    lens, result = made_quad(doubtful=())
    warning = "a warning that is far too long for one line, " * 5
    blind = replace(
        result,
        covariance=None,
        delays=tuple(replace(pair, warnings=(warning,)) for pair in result.delays),
    )
    write_survey_report(tmp_path, [survey_page(lens, result, "earlier")])
    (tmp_path / "lenses/2-mine.html").write_text("my own page")
    index = write_survey_report(tmp_path, [survey_page(lens, blind, "later")])
    assert {path.name for path in tmp_path.glob("*/*.html")} == {"1-later.html", "2-mine.html"}
    with opened(browser, index) as page:
        assert "method ds1" in page.inner_text("header")
        assert "Blind to microlensing" in page.inner_text("header")
        assert not page.locator(".badge.good").count()
        assert page.eval_on_selector(".remarks", "cell => cell.scrollWidth <= cell.clientWidth")


def test_points_say_what_was_corrected_and_keep_their_time_in_any_zone(browser, tmp_path):
    lens, result = fitted_double()
    (data,), (record,) = lens.datasets, result.datasets
    record = replace(record, settings=record.settings | {"steps": [55_400.0]})
    record.settings["error_scale"] = [[3.0], [3.0]]
    page_of = survey_page(lens, replace(result, datasets=(record,)), "lens")
    write_survey_report(tmp_path, [page_of])
    seen = []
    for zone in ("UTC", "America/Los_Angeles"):
        with opened(browser, tmp_path / "lenses/1-lens.html", zone) as page:
            seen.append(page.eval_on_selector("#curves", "chart => chart.layout.xaxis.range"))
            seen.append(page.locator("#curves .xtick text").last.get_attribute("transform"))
            text = hover_text(page, page.locator("#curves .subplot.xy .point").nth(75))
            steps = page.locator("#curves .subplot.xy .js-line[style*='dasharray']").count()
    assert seen[:2] == seen[2:] and steps == 2
    value = float(text.partition("read as ")[2].split()[0])
    assert np.abs(data.value - value).min() < 1e-5 and "± 0.01 drawn as" in text
    assert "zero-point steps" in text and "error rescaled" in text


def test_triangles_telescopes_and_checks_do_what_they_show(browser, tmp_path):
    lens, result = made_quad()
    (data,), (origin,) = lens.datasets, lens.origins
    second = np.broadcast_to(np.arange(data.time.shape[1]) >= 100, data.time.shape)
    data = replace(data, telescope=second.astype(np.int32), telescopes=2)
    lens = replace(lens, datasets=(data,), origins=(replace(origin, telescopes=("WFI", "VST")),))
    # More rivals than a survey's page fits, each nearer to the mode of A-C than the result is.
    rivals = [Mode(x, 0.5, 0.05, (0, 11.3, -0.1, x)) for x in (-70, -50, -30, -10)]
    ab, ac, ad, *others = result.delays
    ac = replace(ac, modes=(Mode(-0.1, 0.5, 1.0),))
    ad = replace(ad, modes=(ad.modes[0], *rivals))
    entries = (
        CheckEntry("far below", "A", "B", -1e3 / 3, 300.0, False),
        CheckEntry("far above", "A", "B", 1e3 / 3, 300.0, False),
        CheckEntry("seasons 9-10", "A", "B", dates="2012-08-01 to 2014-04-20", reason="it failed"),
    )
    checks = (replace(result.checks[0], entries=entries),)
    result = replace(result, delays=(ab, ac, ad, *others), checks=checks)
    write_survey_report(tmp_path, [survey_page(lens, result, "lens")])
    with opened(browser, tmp_path / "lenses/1-lens.html") as page:
        figures = page.locator("#posterior figure")
        for pair, triangle, delay in (2, -1, -10), (2, -3, -50), (1, 0, ARRIVAL[3]):
            page.mouse.click(*centre(figures.nth(pair).locator(".point").nth(triangle)), delay=50)
            assert float(page.get_by_label("Delay of image D").input_value()) == delay
            assert page.locator("#by-hand").is_visible() == (delay == -10)
        points = page.locator("#curves .subplot.xy .point")
        for left in (400, 600):
            page.locator("#curves .traces", has_text="VST").locator(".legendtoggle").click()
            page.wait_for_function(
                "n => document.querySelectorAll('#curves .xy .point').length == n", arg=left
            )
            page.wait_for_timeout(350 * (left == 400))
        assert points.count() == 600
        forest = page.locator("#checks .chart")
        assert [point.is_visible() for point in forest.locator(".point").all()] == [True, True]
        notes = forest.locator(".annotation-text").all_text_contents()
        assert notes == ["-333 ± 300", "333 ± 300", "it failed"]
        assert "2012-08-01 to 2014-04-20" in forest.locator(".ytick").last.text_content()
        assert "Image D was not checked" in page.inner_text("#checks")
        assert "Image D was not checked" in page.inner_text("#paragraph")


def test_of_many_pairs_those_of_one_image_are_shown_first(browser, tmp_path):
    lens, result = made_quad("ABCDEF", doubtful=(0,))
    write_survey_report(tmp_path, [survey_page(lens, result, "lens")])
    with opened(browser, tmp_path / "lenses/1-lens.html") as page:
        assert page.locator(".delays tbody tr").count() == 15
        shown = page.locator("#posterior figure:visible b").all_text_contents()
        assert shown == ["A-B", "B-C", "B-D", "B-E", "B-F"]
        page.get_by_text("The other 10 pairs").click()
        page.wait_for_selector("#posterior details figure:last-child .point")


def test_narrow_axes_have_two_ticks():
    for span, ticks in [((305, 378), [320, 360]), ((32.61, 33.42), [32.8, 33.2])]:
        assert scale(span, is_narrow=True)["tickvals"] == ticks


def test_a_folder_that_cannot_be_written_is_refused_before_the_fits(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(type(tmp_path), "write_bytes", refuse)
    for folder in tmp_path, tmp_path / "new":
        with pytest.raises(InputError, match="cannot write .*Permission denied"):
            check_report_folder(folder)


def test_the_strongest_night_is_the_one_of_greatest_influence(monkeypatch):
    lens, result = made_quad()
    pulls = np.zeros(lens.datasets[0].time.shape)
    pulls[[0, 2], 7], pulls[1, 90] = (0.3, -0.4), 0.45
    monkeypatch.setattr(response, "arrival_responses", lambda *_: [[0 * pulls, *[pulls] * 3]])
    first, second = nights.nights_content(lens, result)[0]["rows"][:2]
    assert (first["days"], first["image"], first["share"]) == ("0.5", "C", "55%")
    assert f"MJD {observed(lens, 1)[90]:.1f}" in second["night"]


def test_a_night_holds_all_its_bands(monkeypatch):
    lens, result = made_quad()
    origins = tuple(replace(lens.origins[0], name=f"file ({x})", band=x) for x in "gr")
    lens = replace(lens, datasets=lens.datasets * 2, origins=origins)
    g, r = np.zeros((2, *lens.datasets[0].time.shape))
    g[0, 7], r[2, 7], g[1, 90] = 0.3, -0.4, 0.45
    responses = [[0 * pulls, *[pulls] * 3] for pulls in (g, r)]
    monkeypatch.setattr(response, "arrival_responses", lambda *_: responses)
    first, second = nights.nights_content(lens, result)[0]["rows"][:2]
    assert (first["days"], first["share"], second["share"]) == ("0.5", "55%", "45%")
    assert (first["image"], first["dataset"]) == ("C", "r")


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
