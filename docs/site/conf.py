"""Sphinx's settings for the manual. scripts/docs builds it."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "DINGO"
copyright = "The DINGO contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "formulas", "generated"]

# Only what a repository's own Markdown viewer shows too.
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
smartquotes = False  # It would turn --nproc into a dash.

default_role = "literal"  # Docstrings put code between single backticks, as Markdown does.
autodoc_default_options = {
    "members": True,
    "undoc-members": True,
    "member-order": "bysource",
    "exclude-members": "set_fit_request, set_score_request",  # scikit-learn adds these.
}
autodoc_typehints = "signature"
maximum_signature_line_length = 90
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "DINGO"
html_math_renderer = "mathml"
html_show_copyright = False
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
