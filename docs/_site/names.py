"""Links short or private names, in types and in docstrings, to other projects' manuals."""

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

_PUBLIC_NAMES = {
    "Array": "jax.Array",
    "grad": "jax.grad",
    "jit": "jax.jit",
    "vmap": "jax.vmap",
    "Table": "astropy.table.Table",
    "ndarray": "numpy.ndarray",
}


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _use_public_names)
    app.connect("autodoc-process-signature", _without_factories)


def _without_factories(*arguments: object) -> tuple:
    """Sphinx cannot parse a dataclass's `<factory>`, and would link nothing in that signature."""
    *_, signature, returned = arguments
    return signature and str(signature).replace("<factory>", "..."), returned


def _use_public_names(_: Sphinx, page: nodes.document) -> None:
    for reference in page.findall(pending_xref):
        short = reference["reftarget"].rpartition(".")[2]
        if reference["refdomain"] == "py" and short in _PUBLIC_NAMES:
            reference["reftarget"] = _PUBLIC_NAMES[short]
            for text in list(reference.findall(nodes.Text)):
                text.parent.replace(text, nodes.Text(short))
