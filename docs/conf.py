"""Sphinx's settings for the site, which `tools/docs` builds from the pages in this folder."""

import fastbp

project = "fastbp"
release = fastbp.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# A name under "See Also" that leads nowhere is a warning, and so fails the build.
nitpicky = True

# Headings get the anchors that a git host gives them, so that one link serves both.
myst_heading_anchors = 3
# An indented block is a formula, and a pair of backticks in a docstring is code.
highlight_language = "none"
default_role = "literal"

# The docstrings describe each argument in words, which the long unions of types would bury.
autodoc_typehints = "none"
add_module_names = False
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"fastbp {release}"
html_show_copyright = False
html_copy_source = False


def keep_first_clause(app, what, name, obj, options, lines):
    """Give a property an empty type, or Napoleon takes any words before a colon for its type."""
    if what == "property" and lines:
        lines[0] = f": {lines[0]}"


def setup(app):
    app.connect("autodoc-process-docstring", keep_first_clause, priority=400)
