"""One lens's report, as a single file."""

from collections.abc import Sequence
from pathlib import Path

from jaxdelay._data.lens import Lens
from jaxdelay._errors import InputError
from jaxdelay._inference.methods import fitted_lens
from jaxdelay._inference.result import Result, leading_result
from jaxdelay._io.output import check_output, write_text
from jaxdelay._plots.shown import results_of
from jaxdelay._report.content import page_content
from jaxdelay._report.render import check_libraries, page_script, render


def check_report_path(path: str | Path) -> None:
    """Refuse, before the fit, a report that could not be written after it."""
    check_output(path)
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} does not name a web page; end it in .html")
    check_libraries()


def write_report(
    lens: Lens, results: Result | Sequence[Result], path: str | Path, *, name: str | None = None
) -> None:
    """Write a page to explore a lens's delays: one HTML file that works offline.

    It needs the `report` extra. Nothing is fitted again.

    Args:
        results: of this lens. The page is about gp's, else nwe-ml's, else the first, and
            compares the others with it.
        path: ends in `.html`.
        name: the page's title, by default the name of the data.
    """
    check_report_path(path)
    check_output(path, [source for origin in lens.origins for source in origin.checksums])
    every = results_of(lens, results)
    content = page_content(fitted_lens(lens, leading_result(every)), every, name, light=False)
    write_text(path, render("lens.html", page=content, script=page_script(), in_survey=False))
