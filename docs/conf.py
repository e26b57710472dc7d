"""`sphinx-build docs site` runs the tutorials, and makes the manual a site."""

import sys
from pathlib import Path

import jaxdelay

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "jaxdelay"
author = "The jaxdelay developers"
release = version = jaxdelay.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.intersphinx",
    "sphinx.ext.napoleon",
    "names",
    "offline",
    "tutorials",
]
exclude_patterns = ["_site", "_build"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 1200
nb_merge_streams = True

# Docstrings put names and code in single backticks.
default_role = "py:obj"
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_custom_sections = [("Attributes", "params_style")]
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

intersphinx_timeout = 10
intersphinx_mapping = {
    "astropy": ("https://docs.astropy.org/en/stable/", None),
    "jax": ("https://docs.jax.dev/en/latest/", None),
    "matplotlib": ("https://matplotlib.org/stable/", None),
    "numpy": ("https://numpy.org/doc/stable/", None),
    "python": ("https://docs.python.org/3/", None),
}

html_theme = "sphinx_book_theme"
html_theme_options = {"navbar_persistent": []}
html_title = "jaxdelay"
html_math_renderer = "mathml"
html_show_copyright = False
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_sourcelink_suffix = ""
