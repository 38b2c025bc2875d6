import shutil
from pathlib import Path

from docutils import nodes

from bayesmon import __version__, settings
from bayesmon.core.analysis import Analysis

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
napoleon_custom_sections = [(heading, "params_style") for heading in ("Attributes", *settings.HEADINGS[1:])]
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


def list_settings(app, what, name, documented, options, lines):
    """An analysis lists its settings in the groups of its help, with those that it inherits from any but `Analysis`."""
    if what != "class" or documented is Analysis or not issubclass(documented, Analysis):
        return
    described = settings.descriptions(documented)
    listed = []
    for heading, names in settings.grouped(documented).items():
        if own := [name for name in names if name not in settings.hints(Analysis)]:
            listed += [heading, "-" * len(heading)]
            for name in own:
                listed += [name, "    " + described[name].text.replace("*", r"\*")]
            listed.append("")
    lines[lines.index(settings.MAIN) : lines.index("Examples")] = listed


def setup(app):
    app.connect("autodoc-process-docstring", list_settings, priority=400)  # before napoleon
    app.connect("doctree-read", describe_pictures)
