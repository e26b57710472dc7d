"""The site builds and reads with no network."""

import logging

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
    logging.getLogger("sphinx.sphinx.ext.intersphinx").addFilter(_only_inform_if_unreachable)


def _typeset(translator: HTML5Translator, node: nodes.Element) -> None:
    """As MathML, which needs no script."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def _only_inform_if_unreachable(record: logging.LogRecord) -> bool:
    """Another project's names are then plain text, which is no fault of this manual."""
    if "failed to reach any of the inventories" in str(record.msg):
        record.levelno = logging.INFO
    return True
