"""The documents' code runs, their links lead somewhere, and imports point one way."""

import ast
import re
from pathlib import Path

import pytest

import ordmix
from vignettes.build import run_page

ROOT = Path(__file__).resolve().parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")])
STAGES = [
    "_kernels",
    "_data",
    "_parameters",
    "_estimation",
    "_inference",
    "_model",
    "_files",
    "_output",
    "_cli",
]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text(encoding="utf-8")],
    ids=lambda page: page.name,
)
def test_the_code_of_a_page_runs(page, tmp_path):
    text, fresh = page.read_text(encoding="utf-8"), run_page(page, tmp_path)
    assert "Warning:" not in fresh or "Warning:" in text
    if page.parent.name == "vignettes":
        # Digits, and with them a close contest between starts, depend on the processor.
        outline = re.compile(r"```\w+|figures/[\w.-]+")
        assert outline.findall(fresh) == outline.findall(text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text(encoding="utf-8")
    assert not re.findall(r"<!-- table: (.*) -->\n<!-- end", text)
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", text)
    ):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            assert anchor.replace("-", " ") in re.findall(
                "#+ (.*)", path.read_text(encoding="utf-8").lower()
            )


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    owners = [
        ordmix.OrdinalMixtureModel,
        ordmix.OrdinalMixtureResults,
        ordmix.Selection,
        ordmix.LatentMixture,
    ]
    names = {name for owner in [ordmix, *owners] for name in dir(owner) if not name.startswith("_")}
    names |= {*ordmix.datasets.__all__, *ordmix.metrics.__all__, *ordmix.exceptions.__all__}
    assert not {name for name in names if not re.search(rf"[`.]{name}\b", reference)}


@pytest.mark.parametrize("stage", STAGES)
def test_imports_point_only_to_earlier_stages(stage):
    later = STAGES[STAGES.index(stage) + 1 :]
    for path in (ROOT / "ordmix" / stage).glob("*.py"):
        imports = [
            node.module
            for node in ast.parse(path.read_text(encoding="utf-8")).body
            if isinstance(node, ast.ImportFrom)
        ]
        assert not [
            module for module in imports if module.removeprefix("ordmix.").split(".")[0] in later
        ], path
