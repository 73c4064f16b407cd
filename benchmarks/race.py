"""Against poLCA and its faster peers, and how it scales. It needs an idle machine, and R."""

import os
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ordmix
from benchmarks.common import main, publish, seconds
from benchmarks.peers import fit_in_r, in_fresh_process, load_bfi, peak_megabytes
from benchmarks.populations import questionnaire, styled
from ordmix import OrdinalMixtureModel
from ordmix._model.likelihood.boxes import Boxes
from ordmix._parallel import one_blas_thread

FITS: dict[str, dict[str, Any]] = {
    "G=3, diagonal": {"n_clusters": 3, "covariance": "diagonal"},
    "G=3, all nominal": {"n_clusters": 3, "nominal": True},
    "G=3, Q=2, free covariance": {"n_clusters": 3, "n_dims": 2},
    "G=2, 5 factors, response style": {"n_clusters": 2, "n_factors": 5, "response_style": True},
}


def _fit(frame: pd.DataFrame, options: dict[str, Any], n_starts: int = 10) -> Any:
    results = OrdinalMixtureModel(frame, **options).fit(likelihood="full", n_starts=n_starts)
    return results.bse, results.posterior()


def _analyze(frame: pd.DataFrame) -> Any:
    found = ordmix.analyze(frame)
    return found.continuum, found.types, found.segments, found.best.bse, found.best.posterior()


def polca() -> None:
    bfi, small = load_bfi(), styled(0, 1000)[0].iloc[:, :10]
    _analyze(small), _fit(bfi[:300], FITS["G=3, Q=2, free covariance"], 1)
    three, six = (fit_in_r("poLCA", bfi, size)["seconds"] for size in (3, 6))
    ladder = sum(fit_in_r("poLCA", small, size)["seconds"] for size in range(1, 6))
    tasks: list[tuple[str, Callable[[], Any], str, float]] = [
        (name, partial(_fit, bfi, options), "3 classes", three) for name, options in FITS.items()
    ]
    tasks.append(("analyze", partial(_analyze, bfi), "6 classes", six))
    tasks.append(
        ("analyze, 10 items and 1,000 rows", partial(_analyze, small), "1 to 5 classes", ladder)
    )
    rows = [
        (name, own := seconds(task, 3), peer, theirs, theirs / own)
        for name, task, peer, theirs in tasks
    ]
    columns = ["task", "ordmix (s)", "poLCA's task", "poLCA (s)", "times faster"]
    publish("race-polca", pd.DataFrame(rows, columns=columns), 2)


def _classes(
    frame: pd.DataFrame, n_classes: int, n_starts: int | None, seed: int
) -> tuple[float, float]:
    start = time.perf_counter()
    model = OrdinalMixtureModel(frame, n_classes, nominal=True)
    results = model.fit(penalty=0, n_starts=n_starts, seed=seed)
    _ = results.bse, results.posterior()
    return results.llf, time.perf_counter() - start


def classes() -> None:
    bfi, rows = load_bfi(), []
    for size in (3, 6):
        for peer, seed in product(("poLCAParallel", "glca"), range(1, 11)):
            theirs = fit_in_r(peer, bfi, size, str(seed))
            rows.append((size, f"{peer}, 10 starts", theirs["llf"][0], theirs["seconds"]))
        _classes(bfi, size, 2, 0)  # the peers' times leave out their loading too
        for (name, n_starts), seed in product(
            (("10 starts", 10), ("default starts", None)), range(10)
        ):
            rows.append((size, f"ordmix, {name}", *_classes(bfi, size, n_starts, seed)))
    runs = pd.DataFrame(rows, columns=["classes", "program", "llf", "seconds"])
    runs["short"] = runs.groupby("classes")["llf"].transform("max") - runs["llf"]
    columns = {
        "seconds": ("seconds", "median"),
        "seeds at the best value": ("short", lambda short: int((short < 0.01).sum())),
        "mean shortfall": ("short", "mean"),
    }
    table = runs.groupby(["classes", "program"], sort=False).agg(**columns)
    fastest = table["seconds"].xs("poLCAParallel, 10 starts", level="program")
    table.insert(1, "times faster than poLCAParallel", table["seconds"].rdiv(fastest, level=0))
    publish("race-classes", table.reset_index(), 2)


def _point_estimates(n_rows: int, n_items: int) -> float:
    model = partial(
        OrdinalMixtureModel, questionnaire(n_rows, n_items, 5), 3, covariance="equal", n_factors=5
    )
    return seconds(lambda: model().fit(n_starts=5))


def _large() -> tuple[float, float]:
    frame = questionnaire(10_000, 150, 10)
    return seconds(partial(_fit, frame, {"n_clusters": 3, "n_factors": 10}, 5)), peak_megabytes()


def scale() -> None:
    _point_estimates(300, 20), _analyze(styled(0, 300)[0])
    pairs = {
        "G=3, 5 factors, 25 items: 5,000 and 50,000 rows": [
            _point_estimates(n, 25) for n in (5000, 50_000)
        ],
        "G=3, 5 factors, 2,000 rows: 50 and 500 items": [
            _point_estimates(2000, p) for p in (50, 500)
        ],
        "analyze, 12 items: 5,000 and 200,000 rows": [
            seconds(partial(_analyze, styled(0, n)[0])) for n in (5000, 200_000)
        ],
    }
    rows = [(name, small, large, large / small) for name, (small, large) in pairs.items()]
    publish(
        "race-scale", pd.DataFrame(rows, columns=["task", "smaller (s)", "larger (s)", "ratio"]), 1
    )
    row = (
        "150 items, 10,000 rows, G=3, 10 factors, 5 starts, errors, posteriors",
        *in_fresh_process(_large),
    )
    publish("race-memory", pd.DataFrame([row], columns=["task", "seconds", "peak MB"]), 0)


def _operations(n_items: int, n_factors: int | None) -> float:
    """Additions and multiplications in one pass over a box with its gradient, by a count."""
    algebra = (
        n_items**2 + 12 * n_items
        if n_factors is None
        else 3 * n_factors**2 + 14 * n_factors + n_factors**3 / n_items
    )
    return n_items * (250 + algebra)


def kernel() -> None:
    matrix, bfi, rows = np.ones((1500, 1500)), load_bfi(), []
    with one_blas_thread:
        limit = 2 * 1500**3 / seconds(lambda: matrix @ matrix, 5)
    for n_factors in (2, 8, None):
        fit = OrdinalMixtureModel(bfi, 1, n_factors=n_factors, response_style="extreme").fit()._fit
        answers, mixture = fit.survey.kept_rows.patterns.answers, fit.mixture
        priors = np.zeros((mixture.n_components, len(answers.codes)))
        weights = np.ones(len(answers.codes))
        each = (
            seconds(
                partial(Boxes(answers, mixture, 1, 1e-3).run, mixture, priors, weights, "sum"), 31
            )
            / priors.size
        )
        rate = _operations(25, n_factors) / each
        rows.append(
            (
                "free" if n_factors is None else f"{n_factors} factors",
                1e6 * each,
                rate / 1e9,
                limit / 1e9,
                rate / limit,
            )
        )
    columns = ["covariance", "microseconds a box", "GFLOPS", "BLAS's GFLOPS", "share of that"]
    publish("race-kernel", pd.DataFrame(rows, columns=columns), 2)


def inspection() -> None:
    frame = pd.concat(
        [questionnaire(50_000, 100, 5, seed).add_prefix(f"b{seed}") for seed in range(10)],
        axis=1,
    )
    rows = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, write in (
            ("wide.csv", partial(frame.to_csv, index=False)),
            ("wide.parquet", frame.to_parquet),
        ):
            write(path := Path(folder, name))
            read, whole = (
                seconds(partial(call, path), 3 if "parquet" in name else 1)
                for call in (ordmix.read, ordmix.inspect)
            )
            rows.append((os.path.splitext(name)[1], read, whole, whole / read))
    publish(
        "race-inspect",
        pd.DataFrame(
            rows, columns=["1,000 columns by 50,000 rows", "read (s)", "inspect (s)", "ratio"]
        ),
        2,
    )


if __name__ == "__main__":
    main(
        {
            "classes": classes,
            "polca": polca,
            "scale": scale,
            "kernel": kernel,
            "inspect": inspection,
        },
        __doc__,
    )
