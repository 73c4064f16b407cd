"""The timed tasks. They use only public names, so that an earlier release can run them too.

As a script it prints the seconds and the optimum of the tasks that it is given, as JSON.
"""

import json
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ordmix
from benchmarks import panels
from benchmarks.peers import load_bfi
from ordmix import OrdinalMixtureModel

bfi = cache(load_bfi)
panel = cache(partial(panels.panel, 0, False, 2000, 3, 0))
_ENOUGH_SECONDS = 6.0
_MOST_RUNS = 9


def _fit(n_clusters: int, model: dict[str, Any], seed: int, **options: Any) -> float:
    results = OrdinalMixtureModel(bfi(), n_clusters, **model).fit(seed=seed, **options)
    _ = results.bse, results.posterior()
    return results.objective


def _analyze(seed: int, n_jobs: int | None = None, report: bool = False) -> float:
    found = ordmix.analyze(bfi(), n_jobs=n_jobs)
    found.best.predict()
    if report:
        with tempfile.TemporaryDirectory() as folder:
            found.report(Path(folder, "report.html"))
    return found.continuum.objective


def _follow(seed: int) -> float:
    waves, keys = panel()
    results = OrdinalMixtureModel(waves, 3, nominal=True).fit(penalty=0, seed=seed)
    return results.transitions(keys["person"], keys["wave"], constant=True, joint=True).llf


def _grid(seed: int) -> float:
    table = OrdinalMixtureModel.from_table(ordmix.datasets.load_gss())
    return ordmix.select(table, range(1, 5), range(1, 4), seed=seed).best.objective


def _factor_mixture(seed: int) -> float:
    results = OrdinalMixtureModel(bfi(), 3, n_factors=4).fit(seed=seed)
    results.summary()
    return results.objective


def _full_fit_alone(seed: int) -> float:
    model = OrdinalMixtureModel(bfi(), 3, 2)
    return model.fit(seed=seed, n_starts=10, likelihood="full").objective


def _courses(columns: slice, seed: int) -> float:
    frame = pd.read_csv(Path(os.environ["ORDMIX_STUDIES"], "courses.csv.gz")).iloc[:, columns]
    return ordmix.analyze(frame, items=list(frame)).continuum.objective


TASKS: dict[str, Callable[[int], float]] = {
    "analyze": _analyze,
    "analyze on one core": partial(_analyze, n_jobs=1),
    "analyze with a report": partial(_analyze, report=True),
    "the paper's model, G=1": lambda _: OrdinalMixtureModel(bfi(), 1).fit().pairwise_llf,
    "the paper's model, G=3": partial(_fit, 3, {"n_dims": 2}, n_starts=10),
    "the same by the full likelihood": partial(
        _fit, 3, {"n_dims": 2}, n_starts=10, likelihood="full"
    ),
    "that fit without its errors": _full_fit_alone,
    "3 diagonal clusters": partial(_fit, 3, {"covariance": "diagonal"}, n_starts=10),
    "3 latent classes": partial(_fit, 3, {"nominal": True}, penalty=0),
    "6 latent classes": partial(_fit, 6, {"nominal": True}, penalty=0),
    "transitions": _follow,
    "select, 4 x 3 sizes on 48 cells": _grid,
    "3 clusters with 4 factors, and summary": _factor_mixture,
}
if "ORDMIX_STUDIES" in os.environ:  # its ratings correlate at over 0.9
    TASKS["analyze, the 28 ratings of courses"] = partial(_courses, slice(5, None))
    TASKS["analyze, all its 33 columns"] = partial(_courses, slice(None))


def measure(name: str) -> tuple[float, list[float]]:
    """The median time over seeds, and each one's value.

    A first run compiles, and is not timed. The tasks on courses need nothing that analyze does not.
    """
    times, values = list[float](), list[float]()
    if not name.startswith("analyze, "):
        TASKS[name](0)
    while sum(times) < _ENOUGH_SECONDS and len(times) < _MOST_RUNS:
        start = time.perf_counter()
        values.append(TASKS[name](len(times)))
        times.append(time.perf_counter() - start)
    return float(np.median(times)), values


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps({name: measure(name) for name in sys.argv[1:]}))
