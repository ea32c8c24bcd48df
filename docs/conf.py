"""How Sphinx builds the site. Formulas become MathML here, so the pages fetch nothing."""

import re

from docutils import nodes
from latex2mathml.converter import convert

import acim

project, release, copyright = "acim", acim.__version__, "The acim developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_typehints, autodoc_member_order, default_role = "none", "bysource", "code"
html_theme, html_title, html_math_renderer = "furo", "acim", "mathml"
html_show_sourcelink = html_copy_source = False
smartquotes_action = "D"  # Dashes only: a quoted argument must stay as it is typed.
html_static_path = html_css_files = ["site.css"]


def _mathml(node, display):
    """Browsers would space a bar or a slash as they do a plus sign."""
    mathml = convert(node.astext(), display=display)
    return re.sub(r"<mo([^>]*>&#x000(?:7C|2F);)", r'<mo lspace="0" rspace="0"\1', mathml)


def _inline(writer, node):
    writer.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _block(writer, node):
    writer.body.append(f'<p style="overflow-x: auto">{_mathml(node, "block")}</p>')
    raise nodes.SkipNode


def _without_private_arguments(app, what, name, value, options, signature, annotation):
    """Users get a result from a verb, and never build one."""
    return ("", None) if what == "class" and name.split(".")[-1] in ("Density", "Attractor", "Certificate") else None


def setup(app):
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    app.connect("autodoc-process-signature", _without_private_arguments)
