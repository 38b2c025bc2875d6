import shutil
from pathlib import Path

from docutils import nodes

from bayesmon import __version__

# Sphinx reads only what is under docs/. The notebooks are shown with their stored outputs; `make notebooks` runs them.
HERE = Path(__file__).parent
shutil.copytree(HERE.parent / "notebooks", HERE / "notebooks", ignore=shutil.ignore_patterns(".*"), dirs_exist_ok=True)
nb_execution_mode = "off"

project = "bayesmon"
release = __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "jupyter_execute"]
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# Several attributes may share a description, which only the style of parameters can show.
napoleon_custom_sections = [("Attributes", "params_style")]
html_theme = "pydata_sphinx_theme"
html_static_path = ["_static"]
html_css_files = ["gallery.css"]
html_show_copyright = False
templates_path = ["_templates"]
html_theme_options = {"navbar_center": []}
html_sidebars = {"**": ["manual-nav"]}


def describe_pictures(app, doctree):
    """A picture that a notebook printed has no alt text, so it is given the heading that it stands under."""
    for image in doctree.findall(nodes.image):
        section = image.parent
        while section is not None and not isinstance(section, nodes.section):
            section = section.parent
        if section is not None and not image.get("alt"):
            image["alt"] = f"Picture for: {section[0].astext()}"


def setup(app):
    app.connect("doctree-read", describe_pictures)
