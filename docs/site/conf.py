"""Sphinx's settings. The sources are the repository's own Markdown files and notebooks."""

import sys
from importlib.metadata import version as installed
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "bayes_splinedcs"
release = installed("bayes-splinedcs")
extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "navigation",
    "generated",
    "signatures",
]

root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/generated/*", "notebooks/*.ipynb"]
include_patterns += ["benchmarks/*.md"]
exclude_patterns = [".*", "build", "dist"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # `make notebooks` runs them

smartquotes_action = "qe"  # quotes and ellipses, but no dashes: two hyphens begin a flag

default_role = "code"
autodoc_typehints = "none"  # many are the code's own aliases, and the docstrings say it in words
maximum_signature_line_length = 80
add_module_names = False
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["static"]
html_css_files = ["tables.css"]
html_show_copyright = html_show_sourcelink = False
html_theme_options = {"navbar_align": "left", "header_links_before_dropdown": 7}
html_sidebars = {"README": []}
