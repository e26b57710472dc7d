"""The flags that write reports, run checks and add systematic errors."""

import json

import pytest
from lenses import campaign, write_csv
from made_results import made_quad
from rich.console import Console

import jaxdelay
from jaxdelay._cli.estimate import _export
from jaxdelay._report import survey

QUICK = "--method", "ds1", "--min-delay", -90, "--max-delay", 90


@pytest.fixture
def curves(tmp_path):
    return write_csv(tmp_path / "curves.csv", campaign()).name


def test_a_report_brings_its_checks_and_systematic_errors(command, curves, tmp_path):
    flags = "--report", "lens.html", "--systematic", "B=0.5", "--out", "out.json"
    status, output, _ = command("estimate", curves, *QUICK, *flags)
    assert not status and "need --method gp" in output
    assert "0.5 d for B" in (tmp_path / "lens.html").read_text(encoding="utf-8")
    assert jaxdelay.load_results(tmp_path / "out.json")[0].systematics == {"B": 0.5}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--report", "lens.pdf"), "end it in .html"),
        (("--systematic", "0.5"), "IMAGE=DAYS"),
        (("--systematic", "C=0.5"), "use A, B"),
        (("--systematic", "A=-1"), "give 0 to"),
        (("--systematic", "A=1", "--systematic", "A=2"), "twice"),
    ],
)
def test_bad_flags_are_refused_before_the_fit(command, curves, monkeypatch, flags, words):
    monkeypatch.setattr("jaxdelay._cli.estimate._fit", lambda *_: pytest.fail("it was fitted"))
    status, _, errors = command("estimate", curves, *flags)
    assert status == 2 and words in errors


def test_a_mask_for_lenstronomy_is_announced(tmp_path, capsys):
    _export(Console(), made_quad()[1], tmp_path / "delays.json")
    assert "Masked as not reliable: D." in capsys.readouterr().out
    assert json.loads((tmp_path / "delays.json").read_text())["images"] == list("ABCD")


def test_a_batch_resumes_with_its_pages(command, curves, tmp_path, monkeypatch):
    (tmp_path / "empty.csv").write_text("nothing\n")
    arguments = "batch", curves, "empty.csv", *QUICK, "--out", "table.csv", "--report", "pages"

    def refuse(*_):
        raise jaxdelay.InputError("the disc is full")

    with monkeypatch.context() as patch:
        patch.setattr(survey, "write_survey_report", refuse)
        assert command(*arguments)[0] == 2
    monkeypatch.setattr("jaxdelay._workflows.survey.fit_chunk", refuse)
    assert not command(*arguments)[0]
    index = (tmp_path / "pages/index.html").read_text(encoding="utf-8")
    (page,) = (tmp_path / "pages/lenses").glob("*.html")
    assert page.name in index and "curves" in page.name and "empty" in index
