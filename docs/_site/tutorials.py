"""Brings in the notebooks. Links follow the repository's layout, so that they work there too."""

import tempfile
from functools import partialmethod
from pathlib import Path

from docutils import nodes
from nbclient import NotebookClient
from sphinx.application import Sphinx
from sphinx.util import logging
from traitlets.config import Config

_log = logging.getLogger(__name__)


def setup(app: Sphinx) -> None:
    _keep_kernels_private(app)
    app.connect("config-inited", _copy_notebooks)
    app.connect("source-read", _follow_the_copies)
    app.connect("doctree-resolved", _expect_a_figure)


def _keep_kernels_private(app: Sphinx) -> None:
    """They listen on files in a private folder, and open no port. MyST-NB has no such option."""
    folder = tempfile.TemporaryDirectory()
    private = Config(KernelManager={"transport": "ipc", "ip": f"{folder.name}/kernel"})
    NotebookClient.__init__ = partialmethod(NotebookClient.__init__, config=private)
    app.connect("build-finished", lambda *_: folder.cleanup())


def _copy_notebooks(app: Sphinx, _: object) -> None:
    """Sphinx reads only its own folder. An unchanged copy stays, and is not run again."""
    folder = Path(app.srcdir, "notebooks")
    folder.mkdir(exist_ok=True)
    for original in Path(app.srcdir).parent.glob("notebooks/*.ipynb"):
        copy = folder / original.name
        if not copy.exists() or copy.read_bytes() != original.read_bytes():
            copy.write_bytes(original.read_bytes())


def _follow_the_copies(_: Sphinx, name: str, source: list[str]) -> None:
    source[0] = source[0].replace("](../notebooks/", "](notebooks/").replace("](../docs/", "](../")


def _expect_a_figure(app: Sphinx, page: nodes.document, name: str) -> None:
    was_run = name.startswith("notebooks/") and app.config.nb_execution_mode != "off"
    if was_run and not any(page.findall(nodes.image)):
        _log.warning("%s drew no figure", name)
