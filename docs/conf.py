"""The settings of the site, which `launch/docs` builds. Nothing here uses the network."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_site"))

from distsvd import __version__

project = "distsvd"
author = "The distsvd developers"
copyright = f"2026, {author}"
release = __version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "site_pages",
]
exclude_patterns = ["_site"]

# Headings get the anchors that GitHub gives them, so one link serves the repository and the site.
myst_heading_anchors = 4
smartquotes = False  # it would turn the two hyphens of a flag into a dash

default_role = "code"  # docstrings put names between single backquotes
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
autosummary_generate = False
napoleon_google_docstring = False
# Otherwise Sphinx would take the words of a type, such as "shape", for names to link to.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"distsvd {release}"
html_static_path = ["_site/static"]
html_css_files = ["distsvd.css"]
html_copy_source = False
