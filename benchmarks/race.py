"""Against the peers and the last release, in one run. It needs an idle machine.

A peer that is not installed is left out. Those in R are poLCA, poLCAParallel, lavaan and LMest.
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ordmix
from benchmarks import scales
from benchmarks.common import main, publish, seconds
from benchmarks.peers import fit_in_r, fit_stepmix, has_r
from benchmarks.tasks import TASKS, bfi, panel
from ordmix import OrdinalMixtureModel
from ordmix._model.likelihood.boxes import ROUGH, Boxes
from ordmix._parallel import one_blas_thread

LAST_RELEASE = "3a6f49d"
_ROOT = Path(__file__).resolve().parent.parent
# Each task's peer, and its number of classes.
_PEERS = {
    "analyze": ("poLCA", 6),
    "the paper's model, G=1": ("lavaan", 1),
    "the paper's model, G=3": ("StepMix", 3),
    "the same by the full likelihood": ("poLCA", 3),
    "3 diagonal clusters": ("poLCA", 3),
    "3 latent classes": ("poLCAParallel", 3),
    "6 latent classes": ("poLCAParallel", 6),
    "transitions": ("LMest", 3),
}
_FIRST_DATA = """
import ordmix
frame = ordmix.datasets.scenario("noise-overlapping").sample(1000, 0)[0]
"""
_FIRST_RUNS = {
    "a pairwise fit": "ordmix.OrdinalMixtureModel(frame).fit()",
    "select, with a report": "ordmix.select(frame).report('report.html')",
    "analyze, with a report": "ordmix.analyze(frame).report('report.html')",
}


@cache
def _peer_seconds(peer: str, size: int) -> float:
    if peer == "StepMix":
        return seconds(lambda: fit_stepmix(bfi(), size))
    frame = panel()[1].join(panel()[0]) if peer == "LMest" else bfi()
    return fit_in_r(peer, frame, size)["seconds"] if has_r(peer) else np.nan


def _measured(package: Path | str) -> dict[str, Any]:
    """By the ordmix in this folder."""
    paths = {"PYTHONPATH": os.pathsep.join([str(package), str(_ROOT)])}
    command = [sys.executable, "-P", "-m", "benchmarks.tasks", *TASKS]
    return json.loads(subprocess.check_output(command, env=os.environ | paths))


def peers() -> None:
    with tempfile.TemporaryDirectory() as folder:
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
        subprocess.run([*install, folder, f"git+{_ROOT.as_uri()}@{LAST_RELEASE}"], check=True)
        before, now = _measured(folder), _measured(_ROOT)
    rows = []
    for name, (own, values) in now.items():
        peer, size = _PEERS.get(name, ("", 0))
        theirs, best = _peer_seconds(peer, size) if peer else np.nan, max(values + before[name][1])
        hits = f"{sum(value > best - 0.01 for value in values)} of {len(values)}"
        peer += f", {size} classes" * (size > 1)
        rows.append((name, own, before[name][0] / own, peer, theirs / own, hits))
    gain = "times faster than the last release"
    columns = ["task", "seconds", gain, "peer", "times faster than the peer"]
    table = pd.DataFrame(rows, columns=[*columns, "seeds at the best value"])
    print(table[["task", gain]].round(2).to_string(index=False))
    publish("race", table.drop(columns=gain), 2)


def real_scales() -> None:
    frames = {"bfi": bfi()} | {
        x: scales.load(x) for x in scales.TUNED_ON | scales.KEPT_ASIDE | scales.STRUCTURED
    }
    if studies := os.environ.get("ORDMIX_STUDIES"):  # its items correlate at over 0.9
        frames["courses"] = pd.read_csv(Path(studies, "courses.csv.gz")).loc[:, "Q1":"Q28"]
    ordmix.analyze(frames["bfi"])
    times = pd.Series(
        {name: seconds(partial(ordmix.analyze, x, items=list(x))) for name, x in frames.items()}
    )
    slowest = (times / times["bfi"]).nlargest(5).rename_axis("the slowest scales")
    publish("race-scales", slowest.reset_index(name="time over bfi's"), 1)


def _operations(n_items: int, n_factors: int | None) -> float:
    """Additions and multiplications in one pass over a box with its gradient, by a count."""
    algebra = (
        n_items**2 + 12 * n_items
        if n_factors is None
        else 3 * n_factors**2 + 14 * n_factors + n_factors**3 / n_items
    )
    return n_items * (250 + algebra)


def _box_seconds(n_factors: int | None, settling: float) -> float:
    # With one component no box is skipped, so the count of operations holds.
    fit = OrdinalMixtureModel(bfi(), 1, n_factors=n_factors).fit()._fit
    answers, mixture = fit.survey.kept_rows.patterns.answers, fit.mixture
    answers = answers.take(np.tile(np.arange(len(answers.codes)), 7))
    priors, weights = np.zeros((1, len(answers.codes))), np.ones(len(answers.codes))
    boxes = Boxes(answers, mixture, 1, settling)
    return seconds(partial(boxes.run, mixture, priors, weights, "sum"), 31) / priors.size


def kernel() -> None:
    rows = []
    for precision, settling in (("double", ROUGH), ("single", 10 * ROUGH)):
        matrix = np.ones((1500, 1500), precision)
        with one_blas_thread:
            limit = 2e-9 * 1500**3 / seconds(partial(np.matmul, matrix, matrix), 5)
        for n_factors in (2, 8, None):
            each = _box_seconds(n_factors, settling)
            rate = 1e-9 * _operations(25, n_factors) / each
            name = "free" if n_factors is None else f"{n_factors} factors"
            rows.append((name, precision, 1e6 * each, rate, limit, rate / limit))
    columns = ["covariance", "precision", "microseconds a box", "GFLOPS", "BLAS's GFLOPS"]
    publish("race-kernel", pd.DataFrame(rows, columns=[*columns, "share of that"]), 2)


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
    publish("race-compilation", table.reset_index(names="a new process, imports included"), 1)


if __name__ == "__main__":
    main({part.__name__: part for part in (peers, real_scales, kernel, compilation)}, __doc__)
