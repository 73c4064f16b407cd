"""The site: the README, these pages, the vignettes and the docstrings. `make docs` builds it."""

import shutil
from pathlib import Path
from typing import Any

import ordmix

_CONTENTS = {
    "Your job": "start app segments scales classes groups waves growth paper",
    "Your data": "input files",
    "Worked examples": "../vignettes/*",
    "Look it up": "glossary translation limits reference",
    "Methods": "model methods",
    "Measurements": "validation comparison replication speed",
    "The project": "contributing ../datasets/README",
}
_MADE_BY_USERS = ("OrdinalMixtureModel", "LatentMixture", "OrdinalMixture")

project, release = "ordmix", ordmix.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "vignettes/*.md", "datasets/README.md"]
myst_heading_anchors = 3
default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_rtype = False
html_theme, html_title = "furo", "ordmix"
html_copy_source = html_show_copyright = False


def _toctree(caption: str, pages: str) -> str:
    options = f":hidden:\n:glob:\n:caption: {caption}\n" if caption else ":hidden:\n:glob:\n"
    lines = "".join(f"/docs/{page}\n".replace("/docs/..", "") for page in pages.split())
    return f"\n```{{toctree}}\n{options}\n{lines}```\n"


def _add_contents(_: Any, page: str, source: list[str]) -> None:
    """They are added here, so that the pages stay plain Markdown."""
    if page == root_doc:
        source[0] += "".join(_toctree(*part) for part in _CONTENTS.items())
    elif page == "docs/reference":
        source[0] += _toctree("", "api/*")


def _hide_constructor(_: Any, what: str, name: str, *__: Any) -> tuple[str, None] | None:
    return ("", None) if what == "class" and not name.endswith(_MADE_BY_USERS) else None


def _add_index(app: Any, error: Exception | None) -> None:
    if not error:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", _add_contents)
    app.connect("autodoc-process-signature", _hide_constructor)
    app.connect("build-finished", _add_index)
