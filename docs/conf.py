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
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"
# Only dashes are typeset, since a string such as "monotone" must survive being copied.
smartquotes_action = "D"

html_theme = "furo"
html_title = f"fastbp {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False


def keep_first_clause(app, what, name, obj, options, lines):
    """Give a property an empty type, or Napoleon takes any words before a colon for its type."""
    if what == "property" and lines:
        lines[0] = f": {lines[0]}"


def skip_tuple_field(app, what, name, obj, skip, options):
    """A named tuple's own docstring describes its fields, and theirs give only their positions."""
    return True if str(obj.__doc__).startswith("Alias for field number") else None


def setup(app):
    app.connect("autodoc-skip-member", skip_tuple_field)
    app.connect("autodoc-process-docstring", keep_first_clause, priority=400)
