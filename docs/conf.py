"""The settings with which Sphinx builds the manual as a site."""

from brownzyme import __version__

project = "Brownzyme"
release = __version__
root_doc = "contents"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinxcontrib.katex"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
html_theme = "furo"
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["site.css"]
# Browsers draw MathML with their own fonts, so the equations need no network.
katex_options = 'output: "mathml"'
