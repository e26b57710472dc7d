"""Results in words: for a terminal, a notebook and a paper."""

from dataclasses import replace
from xml.etree import ElementTree

import pytest
from lenses import WINDOW, fitted_double
from made_results import HOSTILE, made_quad
from rich.console import Console

import jaxdelay
from jaxdelay import _wording as wording
from jaxdelay._cli.terminal import print_results
from jaxdelay._inference.delay import Mode
from jaxdelay._inference.magnification import Magnification
from jaxdelay._plots.densities import close_range
from jaxdelay._report.content import page_content
from jaxdelay._report.curves import alignments
from jaxdelay._report.paper import latex_table, methods_paragraph


def printed(result):
    console = Console(width=200)
    with console.capture() as capture:
        print_results(console, [result])
    return capture.get().strip()


def test_an_unsettled_lens_says_so_before_any_number():
    result = made_quad(doubtful=(0, 1, 2, 3))[1]
    pairs = (replace(result.delays[0], prior_decided=True), *result.delays[1:])
    text = printed(replace(result, delays=pairs))
    assert text.startswith("These data do not settle any delay.")
    assert "Candidates for A-D: 38.60 ± 0.50 d (70%), -60.00 ± 0.50 d (30%)" in text
    assert "Prior: a median of 40 d" in text and "chose the mode of A-B:" in text
    assert text.count("observe another season") == text.count("warning") == 1


def test_a_warning_is_said_once_with_each_pairs_number():
    text = printed(made_quad()[1])
    assert text.startswith("3 of the 6 delays are reliable; those of image D are not, but 1 check")
    assert "A-D, B-D, C-D: warning: the log evidence is 0.3 / 1.3 / 2.3, below 3" in text
    assert "failed: Seasons. Season 2 differs.\n    What to do: drop it" in text


def test_systematic_errors_stand_apart():
    result = made_quad()[1].with_systematics({"A": 0.3, "B": 0.4})
    row = next(line for line in printed(result).splitlines() if "B lags A" in line)
    assert row.split()[2:7] == ["11.30", "±", "0.50", "±", "0.50"]
    assert r"A--C & $-0.40 \pm 0.50$ & $\pm 0.30$ & $-1.40$ to $0.60$ \\" in latex_table(result)


def test_a_notebook_shows_a_table_whose_names_stay_text():
    table = ElementTree.fromstring(made_quad(HOSTILE)[1]._repr_html_())
    rows = [[cell.text for cell in row] for row in table.find("tbody")]
    assert len(rows) == 6 and rows[0][:2] == [f"{HOSTILE[0]}-{HOSTILE[1]}", "11.30 ± 0.50"]


def test_names_stay_text_in_latex():
    table = latex_table(made_quad(["[A_1", r"\input{x}", "5% & $#", "D"])[1])
    assert r"{[}A\_1--\textbackslash{}input\{x\} &" in table
    assert r"5\% \& \$\#--D$^\dagger$ &" in table


def test_the_latex_table_has_a_supernovas_ratios():
    ratios = tuple(Magnification("A", x, 0.5, 0.1, True, 0.25, 0.02, True) for x in "BCD")
    lines = latex_table(replace(made_quad()[1], magnifications=ratios)).splitlines()
    assert lines[2].endswith(r"Magnification ratio & Flux ratio \\")
    assert lines[4].endswith(r"$0.50 \pm 0.10$ & $0.250 \pm 0.020$ \\")
    assert lines[7].startswith("B--C") and lines[7].endswith(r"--- & --- \\")


@pytest.mark.parametrize(
    ("bands", "words"),
    [
        (["R"], "and D in the band R."),
        (["V", "R"], "and D in the bands V and R."),
        (["R", "R"], "in 2 data sets, in the band R."),
        (["R", None], "in 2 data sets, some in the band R."),
        ([None, None], "in 2 data sets."),
    ],
)
def test_the_methods_name_the_bands(bands, words):
    lens, result = made_quad()
    origins = tuple(replace(lens.origins[0], band=band) for band in bands)
    lens = replace(lens, datasets=lens.datasets * len(bands), origins=origins)
    assert words in methods_paragraph(lens, result)


def test_the_methods_follow_the_settings():
    lens, result = made_quad()
    assert "dispersion spectrum" in methods_paragraph(lens, result)

    def described(**settings):
        records = (replace(result.datasets[0], settings=settings),)
        return methods_paragraph(
            lens, replace(result, method="gp", datasets=records, inflation=1.4)
        )

    bare = described(steps=[], outliers=[], correlation=[[1, 0], [0, 1]], red_noise=[0, 0])
    full = described(
        floor=[[0.1]],
        steps=[3.0, 9.0],
        outliers=[[0, 1, 2.0]],
        correlation=[[1, 0.3], [0.3, 1]],
        red_noise=[0, 0.01],
        shares_source_with=[0, 1],
        yearly_error=0.5,
        leaks=[{"first": "B", "second": "C"}],
        covariate_slopes=[{"covariate": "airmass"}],
    )
    for words in (
        "fitted floor",
        "2 steps",
        "1 outlying point",
        "correlated",
        "last for days",
        "shared a source",
        "repeats each year",
        "leaks between images B and C",
        "dependence on airmass",
    ):
        assert words in full and words not in bare
    kernel = {"kernel class": "tinygp.Sum", "one": {"kernel class": "tinygp.Exp", "scale": 50.0}}
    chosen = described(source=kernel, microlensing_model="none")
    assert "kernel Sum(Exp)" in chosen and "microlensing was not modelled" in chosen
    assert "random walk" not in chosen
    assert wording.setting_in_words(kernel) == "Sum(one=Exp(scale=50))"
    for words in (
        "600 measurements",
        "factor of 1.40",
        "median of 40 d",
        "settle A-D, B-D and C-D",
    ):
        assert words in bare


def test_a_small_systematic_error_survives_beside_a_wide_error():
    result = made_quad()[1]
    result = replace(result, delays=tuple(replace(pair, sigma=239.0) for pair in result.delays))
    assert r"$11 \pm 239$ & $\pm 0.5$" in latex_table(result.with_systematics({"A": 0.5}))


def test_the_methods_explain_an_unsettled_delays_error_and_interval():
    lens, result = made_quad(doubtful=(0, 1, 2, 3))
    pairs = tuple(replace(pair, sigma=207.0, interval95=(-438, 432)) for pair in result.delays)
    wide = replace(result, delays=pairs, window=replace(result.window, chosen=True))
    assert "one standard error" not in methods_paragraph(lens, wide)
    for words in ("keep their prior and count in the intervals", "spans its rival modes"):
        assert words in methods_paragraph(lens, wide) and words in printed(wide)
        assert words not in methods_paragraph(lens, result)


def test_a_delay_between_the_modes_is_not_called_the_best_candidate():
    lens, result = made_quad(doubtful=(0, 1, 2, 3))
    between = replace(result, delays=(replace(result.delays[0], delay=4.0), *result.delays[1:]))
    assert alignments(result, 7)[0].label == "Best candidate"
    assert [each.label[:11] for each in alignments(between, 2)] == ["As reported", "A-B at 11.3"]
    assert "For A-B, however, no mode dominates" in methods_paragraph(lens, between)
    assert "however" not in methods_paragraph(lens, result)


def test_a_rival_is_named_by_its_delay_behind_the_first_image():
    result = made_quad()[1]
    *others, last = result.delays
    heavier = replace(last, modes=(last.modes[0], replace(last.modes[1], weight=0.32)))
    found = alignments(replace(result, delays=(*others, heavier)), 7)
    assert [each.label for each in found] == ["As reported", "A-D at -60.0 d (30%)"]


def test_a_close_view_leaves_out_wide_tails():
    modes = (Mode(-8.0, 5.0, 0.45), Mode(32.0, 5.0, 0.4), Mode(70.0, 45.0, 0.02))
    pair = replace(made_quad()[1].delays[2], modes=modes, interval95=(-796, 560))
    assert close_range(pair) == pytest.approx((-33, 57), abs=1)


def test_many_pairs_are_named_by_their_images():
    text = printed(made_quad("ABCDEF", doubtful=(3, 5))[1])
    assert text.startswith("6 of the 15 delays are reliable; those of images D and F are not")
    assert "pairs with D or F: warning: the log evidence is 0.3 to 4.5, below 3" in text
    assert text.count("Candidates") == 1


def test_the_first_candidate_has_the_tables_value():
    result = made_quad()[1]
    pair = replace(result.delays[2], delay=38.63)
    assert wording.candidates_in_words(pair).startswith("38.63 ± 0.50 d (70%), -60.00")


def test_a_blends_delay_is_explained_wherever_it_is_given():
    lens = replace(fitted_double("ds1")[0], images=("A1+A2", "B"))
    result = jaxdelay.estimate(lens, "ds1", **WINDOW)
    words = "A1+A2 is the sum of images A1 and A2, so its delay is the mean of theirs by flux"
    assert result.delays[0].reliable and words in result.delays[0].warnings[0]
    assert words in printed(result) and words in methods_paragraph(lens, result)
    assert words in page_content(lens, [result], None, light=True)["cautions"][0]
    assert "A1+A2 is a blend" in latex_table(result)
