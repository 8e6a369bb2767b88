"""Sphinx's settings. `make docs` builds the site into build/docs."""

import sys
from pathlib import Path

from channel_gym import __version__

sys.path.append(str(Path(__file__).parent / "_extensions"))

project = html_title = "channel-gym"
release = __version__
copyright = "The channel-gym authors"

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",  # copies MathJax into the site, so that formulas need no network
    "contents",
    "reference",
]

# Only Markdown that a code host shows too: $...$, fenced math, and links to headings.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_merge_streams = True
nb_output_stderr = "remove"

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_preserve_defaults = True
autodoc_type_aliases = {
    "ProblemLike": "ProblemLike",
    "NDArray": "NDArray",
    "ArrayLike": "ArrayLike",
}
napoleon_use_ivar = True
add_module_names = False
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
copybutton_exclude = ".linenos, .gp, .go"
