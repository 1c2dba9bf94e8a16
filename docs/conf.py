"""The site: `make docs` builds it from the Markdown pages, the docstrings and the examples."""

import sys
from pathlib import Path

from fusion_encoder import __version__

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project, release = "fusion-encoder", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
extensions += ["formulas", "pages"]  # our own, in _site
exclude_patterns = ["_site"]
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
html_math_renderer = "mathml"
smartquotes = False  # "auto" is code

autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"
autosummary_generate = False
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True

html_theme, html_title = "furo", project
html_static_path, html_css_files = ["_site/site.css"], ["site.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
