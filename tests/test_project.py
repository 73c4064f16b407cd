"""The documents' code runs, their links lead somewhere, and imports point one way."""

import ast
import contextlib
import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from operator import attrgetter
from pathlib import Path

import numpy as np
import pyreadstat
import pytest

import ordmix
import ordmix.estimator
from benchmarks import panels
from ordmix._cli.arguments import parse
from ordmix._kernels import jit
from ordmix._kernels.lookup import look_up
from vignettes.build import run_page

ROOT = Path(__file__).resolve().parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")])
MANUAL = "start segments scales classes groups waves growth paper input"
LAYERS = [
    "_kernels",
    "_data.answers",
    "_data.files",
    "_data.columns",
    "_data.survey",
    "_data.intake",
    "_model",
    "_fitting.estimation",
    "_fitting.inference",
    "_report",
    "_analyses.common",
    "_analyses.outcomes",
    "_analyses.membership",
    "_analyses.scales",
    "_analyses.verdict",
    "_analyses.growth",
    "_analyses.clusters",
    "_analyses.dimensions",
    "_analyses.segments",
    "_analyses.groups",
    "_analyses.selection",
    "_analyses.writeup",
    "_api",
    "_cli",
]
NUMBER = re.compile(r"-?\d(?:,?\d)*(?:\.\d+)?")
# A selection's hits and starts, which follow the processor's rounding where an optimum is flat.
SEARCH_COUNTS = re.compile(r"(?<=[01]\.\d{3}) +\d+ +\d+(?= +[a-z]|$)", re.MULTILINE)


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
    both = page.read_text(encoding="utf-8"), run_page(page, tmp_path)
    text, fresh = (SEARCH_COUNTS.sub("", x) for x in both)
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


@pytest.fixture(scope="module")
def manual_files(tmp_path_factory):
    """The two files that the manual's examples read."""
    folder, rng = tmp_path_factory.mktemp("manual"), np.random.default_rng(0)
    answers, groups = panels.grouped(0, True, 250)
    survey = answers.set_axis([f"q{k + 1}" for k in range(10)], axis=1).assign(
        country=groups.map({0: "north", 1: "south"}),
        age=rng.integers(18, 80, 500),
        sex=rng.choice(["f", "m"], 500),
        income=rng.normal(30, 5, 500),
        weight=rng.uniform(0.5, 2, 500),
    )
    pyreadstat.write_sav(survey, folder / "survey.sav")
    answers, keys = panels.panel(0, False, 200)
    panel = answers.set_axis([f"q{k + 1}" for k in range(8)], axis=1)
    panel = panel.assign(id=keys["person"], wave=keys["wave"], age=keys["person"] % 50 + 20)
    panel.assign(pain=panel["q1"]).to_csv(folder / "panel.csv", index=False)
    return folder


@pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")  # the data are made up
@pytest.mark.parametrize("name", MANUAL.split())
def test_a_page_of_the_manual_starts_with_an_example_and_its_code_runs(name, manual_files):
    text = (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")
    assert text.split("\n\n")[1].startswith("```py\n")
    with contextlib.chdir(manual_files):
        exec("".join(re.findall(r"```py\n(.*?)```", text, re.DOTALL)), {})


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
            headings = re.findall("#+ (.*)", path.read_text(encoding="utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]


PUBLIC = [
    value
    for module in (ordmix, ordmix.datasets, ordmix.estimator, ordmix.metrics)
    for name in module.__all__
    if callable(value := getattr(module, name))
]


def test_everything_public_is_in_the_reference_with_a_docstring():
    pages = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api/*.md"))
    listed = set(re.findall(r":: ordmix\S*\.(\w+)", pages))
    assert listed == {*ordmix.__all__, *ordmix.estimator.__all__} - {"__version__"}
    undocumented = [
        f"{owner.__name__}.{name}"
        for owner in filter(inspect.isclass, PUBLIC)
        for name in set(dir(owner)) - set(dir(tuple))  # a membership is one, for summary_col
        if not name.startswith("_") and not inspect.getdoc(getattr(owner, name))
    ]
    assert not undocumented


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_everything_public_has_an_example_that_runs(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "Examples\n" in public.__doc__
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(public, globs={}):
        assert not runner.run(example).failed


def test_all_that_was_released_is_still_there(capsys):
    for line in (ROOT / "tests/fixtures/released.txt").read_text().splitlines()[1:]:
        name, *arguments = line.split()
        if name == "ordmix":
            with pytest.raises(SystemExit):
                parse([arguments.pop(0), "--help"])
            assert set(arguments) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out)), line
        else:
            public = attrgetter(name)(ordmix)
            now = inspect.signature(public).parameters if arguments else ()
            assert [x for x in now if x in arguments] == arguments, line


def imports_of(path):
    """Those inside functions too, and those for annotations alone."""
    found = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("ordmix."):
            found |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return found


def test_imports_run_one_way():
    graph = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): imports_of(path)
        for path in (ROOT / "ordmix").rglob("*.py")
    }
    TopologicalSorter(graph).prepare()  # raises if there is a circle
    packages = {path.parent.name for path in ROOT.glob("ordmix/*/__init__.py")}
    assert packages == {layer.split(".")[0] for layer in LAYERS}

    def layers(modules):
        return {x for x in LAYERS for module in modules if f"{module}.".startswith(f"ordmix.{x}.")}

    for module, imported in graph.items():
        for layer in layers([module]):
            used = layers(imported)
            assert used <= set(LAYERS[: LAYERS.index(layer) + 1]), module
            assert layer != "_report" or used <= {"_data.answers", "_data.files", layer}, module
            assert layer != "_data.columns" or "_data.files" not in used, module


def test_the_table_from_the_paper_to_the_code_names_what_exists():
    text = (ROOT / "docs/contributing.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| \d.*? \| `(\S+\.py)` \| (.*) \|$", text, re.MULTILINE)
    assert len(rows) > 10
    for path, names in rows:
        source = (ROOT / "ordmix" / path).read_text(encoding="utf-8")
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b", source), (path, name)


def test_benchmarks_do_not_import_tests():
    for path in ROOT.glob("benchmarks/*.py"):
        assert not re.search(r"^\s*(from|import) tests\b", path.read_text(encoding="utf-8"), re.M)


def test_all_compiled_code_is_where_the_cache_looks_for_changes():
    watched = [ROOT / "ordmix" / folder for folder in ("_kernels", *jit._OTHER_FOLDERS)]
    compiled = [
        path
        for path in (ROOT / "ordmix").rglob("*.py")
        if re.search(r"^\s*@(jit|inner)\b", path.read_text(encoding="utf-8"), re.M)
    ]
    assert len(compiled) > 10
    assert [path for path in compiled if not set(watched) & set(path.parents)] == []


@pytest.mark.parametrize("arrives", [True, False])
def test_a_kernel_waits_for_another_process_only_while_that_runs(arrives, monkeypatch):
    answers = iter([True, True, False])
    stored = iter([None, "code" if arrives else None, None])
    monkeypatch.setattr(jit, "_compiled_elsewhere", {})
    monkeypatch.setattr(look_up._cache, "_load_overload", lambda *_: next(stored))
    jit.expect_from_elsewhere(look_up, lambda: next(answers))
    assert look_up._cache.load_overload(None, None) == ("code" if arrives else None)
    assert list(answers) == ([False] if arrives else [])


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
