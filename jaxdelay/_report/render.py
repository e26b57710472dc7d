"""Content to HTML. Jinja escapes every value, and charts travel as JSON that is never run."""

from functools import cache
from importlib.resources import files
from typing import Any

from jaxdelay._errors import import_extra, printable


def check_libraries() -> None:
    for name in ("plotly", "jinja2"):
        import_extra(name, "report")


def asset(name: str) -> str:
    return files("jaxdelay._report").joinpath("assets", name).read_text("utf-8")


def page_script() -> str:
    """Plotly, and then the script that draws a lens's page with it."""
    plotly = import_extra("plotly.offline", "report").get_plotlyjs()
    return "\n".join([plotly, *map(asset, ("curves.js", "forest.js", "page.js"))])


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> Any:
    jinja2 = import_extra("jinja2", "report")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_shown,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _shown(value: Any) -> Any:
    """Markup that a template made is a subclass of `str`, and stays as it is."""
    return printable(value) if type(value) is str else value
