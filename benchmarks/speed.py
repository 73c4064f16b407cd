"""Time and memory, as ratios to a peer in the same run. Run it on a quiet machine."""

import contextlib
import io
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.common import main, publish, seconds
from benchmarks.peers import (
    fit_in_r,
    fit_stepmix,
    has_r,
    in_fresh_process,
    load_bfi,
    peak_megabytes,
)
from ordmix import OrdinalMixtureModel
from ordmix._cli.main import main as command_line
from ordmix.datasets import scenario
from tests.helpers import random_mixture, scipy_boxes

_FIRST_DATA = """
import ordmix
frame = ordmix.datasets.scenario("noise-overlapping").sample(1000, 0)[0]
"""
_FIRST_RUNS = {
    "a pairwise fit": "ordmix.OrdinalMixtureModel(frame).fit()",
    "select, with a report": "ordmix.select(frame).report('report.html')",
    "analyze, with a report": "ordmix.analyze(frame).report('report.html')",
}


def analyse(frame: pd.DataFrame, n_clusters: int, n_dims: int, **options: Any) -> Any:
    """A fit with its errors and posteriors."""
    results = OrdinalMixtureModel(frame, n_clusters, n_dims).fit(**options)
    return results.bse, results.posterior()


def _race(name: str, rows: list[tuple[str, float, str, float]]) -> None:
    table = pd.DataFrame(rows, columns=["task", "ordmix (s)", "peer", "peer (s)"])
    table["times faster"] = (table["peer (s)"] / table["ordmix (s)"]).map("{:,.1f}".format)
    publish(name, table)


def small() -> None:
    frame = scenario("noise-overlapping").sample(1000, 0)[0]
    results, peer = OrdinalMixtureModel(frame, 2, 2).fit(), seconds(lambda: fit_stepmix(frame, 2))
    ours = {
        "G=2, Q=2, 10 starts, errors, posteriors": seconds(
            lambda: analyse(frame, 2, 2, n_starts=10), 9
        ),
        "200 bootstrap resamples, with intervals": seconds(
            lambda: results.bootstrap(200).estimates("profiles"), 3
        ),
    }
    _race("speed-small", [(task, time, "StepMix, 2 classes", peer) for task, time in ours.items()])


def bfi() -> None:
    frame, rows = load_bfi(), []
    analyse(frame.iloc[:200, :4], 1, 1)
    if has_r("lavaan"):
        ours = seconds(lambda: OrdinalMixtureModel(frame, 1).fit(), 7)
        rows.append(
            ("G=1, point estimates", ours, "lavaan, PML", fit_in_r("lavaan", frame)["seconds"])
        )
    peer = "StepMix, 3 classes", seconds(lambda: fit_stepmix(frame, 3))
    rows.append(
        (
            "G=3, Q=2, 10 starts, errors, posteriors",
            seconds(lambda: analyse(frame, 3, 2, n_starts=10), 3),
            *peer,
        )
    )
    _race("speed-bfi", rows)


def boxes() -> None:
    frame = load_bfi()
    one, two = (OrdinalMixtureModel(frame, 1).fit(n_jobs=n_jobs) for n_jobs in (1, 2))
    many = one.distribution.sample(20_000, 0)[0]
    times = pd.DataFrame(
        [[seconds(lambda fit=fit: fit.loglikeobs(many)) for fit in (one, two)] for _ in range(7)]
    )
    alone, threaded = times.median()
    scipy = seconds(lambda: scipy_boxes(one.distribution, many[:40])) * len(many) / 40
    _race(
        "speed-boxes",
        [
            ("20,000 boxes, one core", alone, "SciPy, scaled up from 40", scipy),
            ("20,000 boxes, two cores", threaded, "ordmix, one core", alone),
        ],
    )


def _scaled(n_items: int, n_rows: int, n_clusters: int, everything: bool) -> tuple[float, float]:
    frame = random_mixture(0, n_clusters, [5] * n_items, 2).sample(n_rows, 0)[0]
    analyse(frame.iloc[:500, :4], 1, 1)
    if everything:
        return seconds(lambda: analyse(frame, n_clusters, 2)), peak_megabytes()
    return seconds(lambda: OrdinalMixtureModel(frame, n_clusters, 2).fit(), 5), peak_megabytes()


def _command(*arguments: str) -> tuple[float, float]:
    with contextlib.redirect_stdout(io.StringIO()):
        taken = seconds(lambda: command_line(arguments) and sys.exit("the command failed"))
    return taken, peak_megabytes()


def _scaling(name: str, cases: list[tuple[int, int, int, int, bool]]) -> None:
    rows = []
    for n_items, fewer, more, n_clusters, everything in cases:
        (before, _), (after, megabytes) = (
            in_fresh_process(_scaled, n_items, n, n_clusters, everything) for n in (fewer, more)
        )
        task = f"P={n_items}, G={n_clusters}, Q=2, " + (
            "errors and posteriors" if everything else "point estimates"
        )
        rows.append(
            (task, f"{fewer:,}", before, f"{more:,}", after, after / before, f"{megabytes:,.0f}")
        )
    publish(
        name,
        pd.DataFrame(
            rows, columns=["task", "N", "seconds", "larger N", "seconds", "ratio", "peak MB"]
        ),
        2,
    )


def rows() -> None:
    _scaling("speed-rows", [(10, 10_000, 1_000_000, 2, False), (25, 10_000, 100_000, 3, True)])


def items() -> None:
    _scaling("speed-items", [(100, 1_000, 10_000, 3, True)])


def files() -> None:
    with tempfile.TemporaryDirectory() as folder:
        data, output = Path(folder, "survey.csv"), Path(folder, "clusters.csv")
        random_mixture(0, 2, [5] * 10, 2).sample(1_000_000, 0)[0].to_csv(data, index=False)
        taken, megabytes = in_fresh_process(_command, "fit", str(data), "--output", str(output))
        peer = seconds(lambda: pd.read_csv(output).to_csv(output))
    row = ["`ordmix fit --output`, a million rows of 10 items", taken, peer, f"{megabytes:,.0f}"]
    publish(
        "speed-files",
        pd.DataFrame(
            [row],
            columns=["task", "seconds", "pandas, to read and write the output (s)", "peak MB"],
        ),
        1,
    )


def compilation() -> None:
    found = {}
    for step, code in _FIRST_RUNS.items():
        with tempfile.TemporaryDirectory() as cache:
            run = partial(
                subprocess.run,
                [sys.executable, "-c", _FIRST_DATA + code],
                check=True,
                cwd=cache,
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
            )
            found[step] = seconds(run), seconds(run)
    table = pd.DataFrame(found, ["first run (s)", "later run (s)"]).T
    publish("speed-compilation", table.reset_index(names="a new process, imports included"), 1)


if __name__ == "__main__":
    main(
        {part.__name__: part for part in (small, bfi, boxes, rows, items, files, compilation)},
        __doc__,
    )
