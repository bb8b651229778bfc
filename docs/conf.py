"""Builds the manual: sphinx-build -W docs build/manual"""

from importlib.metadata import version as installed_version

project, copyright = "skoutliers", "the skoutliers developers"
release = installed_version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say it in words
napoleon_use_ivar, napoleon_use_rtype = True, False
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
