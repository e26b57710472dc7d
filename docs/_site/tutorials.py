"""Runs each notebook while the site is built, and makes it a page. An error stops the build."""

import base64
import html
import logging
import re
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbclient import NotebookClient
from traitlets.config import Config

_NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
_log = logging.getLogger("mkdocs.tutorials")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in sorted(_NOTEBOOKS.glob("*.ipynb")):
        figures: dict[str, bytes] = {}
        page = "\n\n".join(_blocks(_executed(path), path.stem, figures))
        if not figures:
            _log.warning("%s drew no figure", path.name)
        page += f'\n\n<a href="{path.name}" download>Download this notebook</a>\n'
        made = {f"{path.stem}.md": page, path.name: path.read_bytes(), **figures}
        for name, content in made.items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Links are written as the repository is laid out, so that they also work on GitHub."""
    markdown = re.sub(r"\]\((?:\.\./(notebooks/))?(\w+)\.ipynb\)", r"](\1\2.md)", markdown)
    return markdown.replace("](../docs/", "](../")


def _executed(path: Path) -> nbformat.NotebookNode:
    notebook, start = nbformat.read(path, as_version=4), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        # The kernel listens on files in this private folder, where by default it opens ports.
        private = Config(KernelManager={"transport": "ipc", "ip": f"{folder}/kernel"})
        resources = {"metadata": {"path": folder}}
        NotebookClient(notebook, timeout=1200, resources=resources, config=private).execute()
    _log.info("Ran %s in %.0f s", path.name, time.perf_counter() - start)
    return notebook


def _blocks(notebook: nbformat.NotebookNode, name: str, figures: dict[str, bytes]) -> Iterator[str]:
    """The page's Markdown. Its images are added to `figures`."""
    for cell in notebook.cells:
        yield f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source
        for output in cell.get("outputs", []):
            data = output.get("data") or {"text/plain": output.text}
            if "image/png" in data:
                figure = f"{name}_{len(figures) + 1}.png"
                figures[figure] = base64.b64decode(data["image/png"])
                yield f"![The figure that the code above draws]({figure})"
            else:
                text = f"<pre><code>{html.escape(data['text/plain'])}</code></pre>"
                yield f'<div class="output">{data.get("text/html", text)}</div>'
