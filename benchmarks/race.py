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
_GAIN = "times faster than the last release"
# What a user would write for three latent classes with their errors, from a file.
_SCRIPT = """
import pandas as pd
import ordmix
results = ordmix.OrdinalMixtureModel(pd.read_csv("bfi.csv"), 3, nominal=True).fit(penalty=0)
results.bse, results.posterior()
"""
_SCRIPT_IN_R = """
answers <- read.csv("bfi.csv")
items <- as.formula(paste0("cbind(", paste(names(answers), collapse = ","), ") ~ 1"))
fit <- poLCAParallel::poLCA(items, answers, 3, nrep = 10, verbose = FALSE)
"""
_FIRST_DATA = """
import ordmix
frame = ordmix.datasets.scenario("noise-overlapping").sample(1000, 0)[0]
"""
_FIRST_RUNS = {
    "a pairwise fit": "ordmix.OrdinalMixtureModel(frame).fit()",
    "select, with a report": "ordmix.select(frame).report('report.html')",
    "analyze, with a report": "ordmix.analyze(frame).report('report.html')",
    "the same on bfi": "ordmix.analyze(ordmix.read('bfi.csv')).report('report.html')",
}


@cache
def _peer_seconds(peer: str, size: int) -> float:
    if peer == "StepMix":
        return seconds(lambda: fit_stepmix(bfi(), size))
    frame = panel()[1].join(panel()[0]) if peer == "LMest" else bfi()
    return fit_in_r(peer, frame, size)["seconds"] if has_r(peer) else np.nan


@cache
def _last_release() -> tempfile.TemporaryDirectory[str]:
    """A folder in which it is installed, until this program ends."""
    folder = tempfile.TemporaryDirectory()
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
    subprocess.run([*install, folder.name, f"git+{_ROOT.as_uri()}@{LAST_RELEASE}"], check=True)
    return folder


def _script_seconds(code: str, package: Path | str, folder: str, **variables: str) -> float:
    """A whole new process, by the ordmix in ``package``."""
    environment = os.environ | {"PYTHONPATH": str(package)} | variables
    command = [sys.executable, "-P", "-c", code]
    return seconds(partial(subprocess.run, command, check=True, cwd=folder, env=environment))


def _measured(package: Path | str) -> dict[str, Any]:
    """By the ordmix in this folder."""
    paths = {"PYTHONPATH": os.pathsep.join([str(package), str(_ROOT)])}
    command = [sys.executable, "-P", "-m", "benchmarks.tasks", *TASKS]
    return json.loads(subprocess.check_output(command, env=os.environ | paths))


def peers() -> None:
    before = _measured(_last_release().name)
    now = _measured(_ROOT)
    rows = []
    for name, (own, values) in now.items():
        peer, size = _PEERS.get(name, ("", 0))
        theirs, best = _peer_seconds(peer, size) if peer else np.nan, max(values + before[name][1])
        hits = f"{sum(value > best - 0.01 for value in values)} of {len(values)}"
        peer += f", {size} classes" * (size > 1)
        relative = own / now["analyze"][0]
        rows.append((name, own, relative, before[name][0] / own, peer, theirs / own, hits))
    columns = [
        "task",
        "seconds",
        "time over analyze's",
        _GAIN,
        "peer",
        "times faster than the peer",
    ]
    table = pd.DataFrame(rows, columns=[*columns, "seeds at the best value"])
    print(table[["task", _GAIN]].round(2).to_string(index=False))
    publish("race", table.drop(columns=_GAIN), 2)


def real_scales() -> None:
    frames = {"bfi": bfi()} | {
        x: scales.load(x) for x in scales.TUNED_ON | scales.KEPT_ASIDE | scales.STRUCTURED
    }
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


def script() -> None:
    """The median of seven rounds. A first one, which may compile, is left out."""
    with tempfile.TemporaryDirectory() as folder:
        bfi().to_csv(Path(folder, "bfi.csv"), index=False)
        in_r = partial(subprocess.run, ["Rscript", "-e", _SCRIPT_IN_R], check=True, cwd=folder)
        runs = [
            partial(_script_seconds, _SCRIPT, _ROOT, folder),
            partial(_script_seconds, _SCRIPT, _last_release().name, folder),
            partial(_script_seconds, "import pandas", _ROOT, folder),
            partial(seconds, in_r) if has_r("poLCAParallel") else lambda: np.nan,
        ]
        rounds = [[run() for run in runs] for _ in range(8)]
    own, before, of_pandas, theirs = np.median(rounds[1:], axis=0)
    print(f"{_GAIN}: {before / own:.2f}")
    columns = ["ordmix (s)", "importing pandas alone (s)", "poLCAParallel (s)", "times faster"]
    publish(
        "race-script", pd.DataFrame([[own, of_pandas, theirs, theirs / own]], columns=columns), 2
    )


def _first_and_later(code: str, package: Path | str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        bfi().to_csv(Path(folder, "bfi.csv"), index=False)
        run = partial(_script_seconds, _FIRST_DATA + code, package, folder, NUMBA_CACHE_DIR=folder)
        return run(), run()


def compilation() -> None:
    found = {step: _first_and_later(code, _ROOT) for step, code in _FIRST_RUNS.items()}
    for step, code in _FIRST_RUNS.items():
        before, _ = _first_and_later(code, _last_release().name)
        print(f"{step}: the first run is {before / found[step][0]:.2f} {_GAIN}")
    table = pd.DataFrame(found, ["first run (s)", "later run (s)"]).T
    publish("race-compilation", table.reset_index(names="a new process, imports included"), 1)


if __name__ == "__main__":
    parts = (peers, script, real_scales, kernel, compilation)
    main({part.__name__: part for part in parts}, __doc__)
