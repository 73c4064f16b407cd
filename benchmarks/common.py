"""The options, the parallel loop and the publishing that all benchmarks share."""

import argparse
import re
import shutil
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from tqdm import tqdm

import ordmix

DOCS = Path(__file__).parent.parent / "docs"
ONE_CLUSTER = ordmix.LatentMixture([1], [[1.5] * 5], [0.9 * np.eye(5) + 0.6], [[0, 1, 2, 3]] * 5)
_CACHE = Path(__file__).parent.parent / ".benchmark-cache"
_options = argparse.Namespace(samples=None, resume=False)


def main(parts: Mapping[str, Callable[[], None]], description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--samples", type=int, help="in place of each part's own number")
    parser.add_argument("--resume", action="store_true", help="keep the samples of the last run")
    parser.parse_args(namespace=_options)
    if unknown := set(_options.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}")
    if not _options.resume:
        shutil.rmtree(_CACHE, ignore_errors=True)
    warnings.simplefilter("ignore")
    for name in _options.parts or parts:
        parts[name]()


def seeds(default: int) -> range:
    return range(_options.samples or default)


def _run(
    function: Callable[..., list[dict[str, Any]]], case: tuple[Any, ...]
) -> list[dict[str, Any]]:
    path = _CACHE / function.__name__ / joblib.hash(case)
    if not path.exists():
        with warnings.catch_warnings(action="ignore"):  # the tables count flagged fits instead
            rows = function(*case)
        path.parent.mkdir(parents=True, exist_ok=True)
        joblib.dump(rows, path.with_suffix(".part"))
        path.with_suffix(".part").replace(path)
    return joblib.load(path)


def simulate(
    function: Callable[..., list[dict[str, Any]]],
    cases: Iterable[tuple[Any, ...]],
    prefer: str = "processes",
) -> pd.DataFrame:
    """The rows that ``function(*case)`` gives for all cases, with a worker on each core."""
    cases = list(cases)
    finished = joblib.Parallel(-1, prefer=prefer, return_as="generator")(
        joblib.delayed(_run)(function, case) for case in cases
    )
    return pd.DataFrame(
        row for rows in tqdm(finished, function.__name__, len(cases), mininterval=5) for row in rows
    )


def matching(results: ordmix.OrdinalMixtureResults, truth: ordmix.LatentMixture) -> np.ndarray:
    """For each true cluster, the place of the fitted one with the nearest means."""
    distances = ((truth.means[:, None] - results.distribution.means) ** 2).sum(axis=2)
    return linear_sum_assignment(distances)[1]


def seconds(function: Callable[[], Any], repeats: int = 1) -> float:
    """The median time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def publish(name: str, table: pd.DataFrame, digits: int = 3) -> None:
    """Print a table, and put it between its markers in docs/, if it has any."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:,.{digits}f}"
        return str(value)

    rows = [table.columns, ["---"] * table.shape[1], *table.astype(object).to_numpy()]
    text = "".join(f"| {' | '.join(map(cell, row))} |\n" for row in rows)
    print(f"\n{name}\n{text}", flush=True)
    put_in_docs(name, text)


def put_in_docs(name: str, text: str) -> None:
    """A marker such as ``<!-- table: name; rows: median -->`` takes only the rows that match."""
    block = re.compile(rf"(<!-- table: {name}(?:; rows: (.*))? -->\n)(?:\|.*\n)*")
    heading, rule, *rows = text.splitlines(keepends=True)

    def filled(old: re.Match[str]) -> str:
        marker, wanted = old.groups()
        return "".join(
            [marker, heading, rule, *(row for row in rows if re.search(wanted or "", row))]
        )

    for page in DOCS.glob("*.md"):
        updated, found = block.subn(filled, page.read_text(encoding="utf-8"))
        if found:
            page.write_text(updated, encoding="utf-8")
