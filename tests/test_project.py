"""The documents' code runs, their links lead somewhere, and imports point one way."""

import ast
import os
import re
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import ordmix
from vignettes.build import run_page

ROOT = Path(__file__).resolve().parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")])
STAGES = [
    "_kernels",
    "_answers",
    "_reading",
    "_judging",
    "_coding",
    "_intake",
    "_parameters",
    "_likelihood",
    "_priors",
    "_estimation",
    "_inference",
    "_analysis",
    "_output",
    "_views",
    "_storage",
    "_model",
    "_cli",
]
NUMBER = re.compile(r"-?\d(?:,?\d)*(?:\.\d+)?")


def squeezed(text):
    """Without the padding and the rules, whose lengths follow the numbers'."""
    return re.sub(r"[=-]{3,}", "", re.sub(r"\s+", " ", text))


def as_number(text):
    return float(text.replace(",", ""))


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text(encoding="utf-8")],
    ids=lambda page: page.name,
)
def test_the_code_of_a_page_runs(page, tmp_path):
    text, fresh = page.read_text(encoding="utf-8"), run_page(page, tmp_path)
    warned = [re.findall(r"\w+Warning: .{,30}", NUMBER.sub("", x)) for x in (fresh, text)]
    assert warned[0] == warned[1]
    if page.parent.name == "vignettes":
        assert NUMBER.sub("", squeezed(fresh)).split(" ") == NUMBER.sub("", squeezed(text)).split(
            " "
        )
        pairs = zip(NUMBER.findall(fresh), NUMBER.findall(text), strict=True)
        for found, printed in pairs:  # the last digit depends on the processor
            digit = 10.0 ** -len(printed.partition(".")[2])
            assert as_number(found) == pytest.approx(as_number(printed), abs=1.5 * digit, rel=1e-4)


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
        ordmix.Analysis,
        ordmix.LatentMixture,
    ]
    names = {name for owner in [ordmix, *owners] for name in dir(owner) if not name.startswith("_")}
    names |= {*ordmix.datasets.__all__, *ordmix.metrics.__all__, *ordmix.exceptions.__all__}
    assert not {name for name in names if not re.search(rf"[`.]{name}\b", reference)}


def imports_of(path):
    """Those inside functions too, but not those for annotations alone."""
    waiting, found = [ast.parse(path.read_text(encoding="utf-8"))], set()
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.ImportFrom) and node.module.startswith("ordmix."):
            found |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        elif not (isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")):
            waiting += ast.iter_child_nodes(node)
    return found


def test_imports_run_one_way():
    graph = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): imports_of(path)
        for path in (ROOT / "ordmix").rglob("*.py")
    }
    TopologicalSorter(graph).prepare()  # raises if there is a circle
    assert {path.parent.name for path in ROOT.glob("ordmix/*/__init__.py")} == set(STAGES)
    for module, imported in graph.items():
        if (stage := module.split(".")[1]) in STAGES:
            allowed = STAGES[: STAGES.index(stage) + 1]
            used = {name.split(".")[1] for name in imported} & set(STAGES)
            assert used <= set(allowed), module
            assert stage != "_output" or used <= {"_answers", "_reading", "_output"}, module
            assert stage != "_judging" or "_reading" not in used, module


def test_a_change_to_an_inlined_kernel_is_compiled(tmp_path):
    shutil.copytree(
        ROOT / "ordmix", tmp_path / "ordmix", ignore=shutil.ignore_patterns("__pycache__")
    )
    script = """
import numpy as np
from ordmix._model.parameters.quantiles import Quantiles, Shape
one = np.ones((1, 1))
quantiles = Quantiles(Shape(1, 0, True, np.array([2])))
print(round(quantiles.place(np.zeros((1, 2)), one[0], 0 * one, one)[0, 1], 3) + 0)
"""

    def median():
        found = subprocess.run(
            [sys.executable, "-c", script],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            check=True,
            env=os.environ
            | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        )
        return float(found.stdout), found.stderr.count("compiling")

    assert [median(), median()] == [(0, 1), (0, 0)]
    kernel = tmp_path / "ordmix" / "_kernels" / "normal.py"
    kernel.write_text(kernel.read_text().replace("erfc(-x * ", "erfc((1.0 - x) * "))
    assert median() == (1, 1)
