"""Settings for the manual. It builds with no network."""

import sys

import paired
import paired.plot


def setup(_app: object) -> None:
    """Autodoc looks for attributes' docstrings in a class's own module, so tell it the real one."""
    for name in paired.__all__:
        getattr(paired, name)
    for module in [each for name, each in sys.modules.items() if name.startswith("paired.")]:
        for defined in vars(module).get("__test__", {}).values():
            defined.__module__ = module.__name__


project = "paired"
author = "The paired developers"
copyright = author
release = paired.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
]
default_role = "py:obj"
exclude_patterns = ["_build"]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

plot_formats = [("png", 110)]
plot_html_show_formats = False
plot_html_show_source_link = False

html_theme = "pydata_sphinx_theme"
html_title = f"paired {release}"
html_theme_options = {"navigation_with_keys": False, "header_links_before_dropdown": 4}
