"""Sphinx's settings for the manual. scripts/docs builds it."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "DINGO"
copyright = "The DINGO contributors"
extensions = ["myst_parser", "formulas", "generated"]

# Only what a repository's own Markdown viewer shows too.
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
smartquotes = False  # It would turn --nproc into a dash.

html_theme = "furo"
html_title = "DINGO"
html_math_renderer = "mathml"
html_show_copyright = False
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
