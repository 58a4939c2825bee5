"""The documentation site: `make docs`. Its source is the repository's root, so links work on GitHub and here alike."""

import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

from wireless_sched_env import __version__

CONTENTS = {
    "Start": ["docs/tutorial", "docs/first-agent", "docs/your-learner", "docs/own-model", "docs/glossary"],
    "Results": ["docs/reporting", "baselines/leaderboard/README"],
    "Reference": [
        "docs/ids", "docs/environments", "docs/scenarios", "docs/late-and-power", "docs/phases", "docs/families",
        "docs/traces", "docs/baselines", "docs/training", "docs/evaluation", "docs/benchmark", "docs/sweeps",
        "docs/performance", "docs/site/reference",
    ],
    "Theory": ["docs/paper", "docs/theory"],
    "For contributors": ["docs/architecture", "docs/contributing"],
}  # fmt: skip
# The packages call these on each other's objects. They are no part of the public surface.
INTERNAL = {
    "marginal", "law", "of_rows", "format_version", "links_from_fields", "one_link", "terms", "link_deadlines",
    "proven_stable", "parameters", "compiled", "check_scenario", "reads_laws", "of", "keywords", "systems",
}  # fmt: skip

project, release, root_doc = "wireless-sched-env", __version__, "README"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
include_patterns = ["README.md", "docs", "docs/**", "baselines", "baselines/leaderboard", "baselines/leaderboard/**"]
default_role = "literal"

myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # The notebook holds its outputs, and the tests run it.
autodoc_member_order, autodoc_typehints, napoleon_use_ivar = "bysource", "none", True
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".gp, .go"

html_theme, html_title, html_math_renderer = "furo", project, "mathml"
html_static_path, html_css_files = ["static"], ["site.css"]
html_copy_source = html_show_copyright = False


def add_contents(app, name, source):
    if name == root_doc:
        for caption, pages in CONTENTS.items():
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])
    elif name == "baselines/leaderboard/README":
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", ":glob:", "suites/*", "scenarios/*", "```", ""])


def write_formula(writer, node):
    """As MathML, which browsers draw with no script and no network."""
    block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if block else "inline")
    writer.body.append(f'<div class="formula">{formula}</div>' if block else formula)
    raise nodes.SkipNode


def add_index(app, error):
    if not error:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("autodoc-skip-member", lambda app, what, name, *_: name in INTERNAL or None)
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
