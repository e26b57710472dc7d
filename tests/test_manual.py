"""The manual's examples run. The tutorials run when the site is built."""

import re
from pathlib import Path

import jax
import pytest

import jaxdelay

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, page.name, "exec"), names)
    assert jax.config.jax_enable_x64


def test_the_api_pages_show_everything_public():
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/api/*.md"))
    modules = jaxdelay, jaxdelay.simulate, jaxdelay.experiments, jaxdelay.numpyro
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    assert not public - set(re.findall(r"^::: (\S+)", text, re.MULTILINE))
