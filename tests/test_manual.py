"""The manual's examples run. The tutorials run when the site is built."""

import re
import shlex
from pathlib import Path

import jax
import pytest

import jaxdelay

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
LONG = {"compiled.md", "gradients.md", "refinement.md"}


def run_examples(page):
    names = {}
    for block in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, page.name, "exec"), names)
    return names


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.name in LONG))
        for page in PAGES[1:]
        if BLOCK.search(page.read_text("utf-8"))
    ],
)
def test_examples_run(page):
    run_examples(page)
    assert jax.config.jax_enable_x64


def test_the_readme_finds_its_delay_both_ways():
    names = run_examples(PAGES[0])
    fits, mcmc = names["fits"], names["mcmc"]
    assert fits.reliable.sum() >= 6
    assert (abs(fits.delay - 32.5) < 4 * fits.sigma).all()
    assert abs(mcmc.get_samples()["delay"].mean() - fits.delay[0, 0]) < fits.sigma[0, 0]
    # Rounding sends a chain elsewhere on another CPU, where it may meet the funnel once.
    assert mcmc.get_extra_fields()["diverging"].sum() <= 1


@pytest.mark.long
def test_the_commands_that_publish_a_delay_run(command):
    text = (ROOT / "docs/publishing.md").read_text("utf-8")
    Path("lens.csv").write_text(re.search(r"```\n(component.*?)```", text, re.DOTALL)[1])
    for line in re.findall(r"^jaxdelay (.*)", text, re.MULTILINE):
        assert not command(*shlex.split(line))[0]
    (result,) = jaxdelay.load_results("lens.json")
    (pair,) = result.delays
    assert pair.reliable and abs(pair.delay - 25) < 3 * pair.sigma


def test_the_api_pages_show_everything_public():
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/api/*.md"))
    modules = jaxdelay, jaxdelay.simulate, jaxdelay.experiments, jaxdelay.numpyro
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    assert not public - set(re.findall(r"^\.\. [\w:]+:: (\S+)", text, re.MULTILINE))
