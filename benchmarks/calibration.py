"""How often 95% intervals cover the truth, and how often each criterion picks the true model."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtr
from statsmodels.multivariate.factor_rotation import rotate_factors

import ordmix
from benchmarks.common import ONE_CLUSTER, main, matching, publish, seeds, simulate
from ordmix import LatentMixture, OrdinalMixtureModel
from ordmix.datasets import scenario

SIZES = (1000, 5000)
FAINT = LatentMixture(
    [0.65, 0.35],
    np.outer([-1, 1.6], [1, 1, 0.8, 0.6, 0, 0]),
    [0.3 + 0.7 * np.eye(6)] * 2,
    [[0], [-1, 0, 1], [0.3], [-1, 0, 1, 2], [-0.5, 0.5], [0]],
)
ESTIMATORS: dict[str, dict[str, Any]] = {
    "default": {},
    'information="opg"': {"information": "opg"},
    "penalty=0": {"penalty": 0},
    'likelihood="full"': {"likelihood": "full"},
}


def true_profiles(truth: LatentMixture) -> np.ndarray:
    """A row for each cluster, with the categories of all items side by side."""
    spreads = np.sqrt(np.diagonal(truth.covariances, axis1=1, axis2=2))
    below = (
        ndtr((np.asarray(cuts) - truth.means[:, [i]]) / spreads[:, [i]])
        for i, cuts in enumerate(truth.thresholds)
    )
    return np.hstack([np.diff(item, prepend=0, append=1) for item in below])


def true_tables(truth: LatentMixture) -> dict[str, np.ndarray]:
    """For a noise scenario, whose first two items span the discriminative dimensions."""
    centred = truth.means - truth.shares @ truth.means
    total = np.tensordot(
        truth.shares, truth.covariances + centred[:, :, None] * centred[:, None], 1
    )
    rho = total[0, 1] / np.sqrt(total[0, 0] * total[1, 1])
    block = np.array([[1, 0], [rho, np.sqrt(1 - rho**2)], [0, 0], [0, 0], [0, 0]])
    return {
        "shares": truth.shares,
        "thresholds": np.array(truth.thresholds),
        "profiles": true_profiles(truth),
        "loadings": rotate_factors(block, "varimax")[0],
    }


def covers(table: pd.DataFrame, true: np.ndarray) -> np.ndarray:
    """Whether each interval of the table holds its true value, in the shape of ``true``."""
    lower, upper = (table[end].to_numpy().reshape(true.shape) for end in ("lower", "upper"))
    return (lower <= true) & (true <= upper)


def coverage_sample(seed: int, name: str, n: int) -> list[dict[str, Any]]:
    truth = scenario(name)
    results = OrdinalMixtureModel(truth.sample(n, seed)[0], 2, 2).fit(n_jobs=1)
    if any(len(levels) < 5 for levels in results.model.levels.values()):
        return [
            {"scenario": name, "N": n, "table": "samples that lack a category", "covered": np.nan}
        ]
    rows = []
    for what, true in true_tables(truth).items():
        table = results.estimates(what)
        estimate, se = (table[part].to_numpy().reshape(true.shape) for part in ("estimate", "se"))
        if what == "loadings":  # the order and the signs of dimensions are conventions
            true = true[:, linear_sum_assignment(np.abs(estimate.T @ true), maximize=True)[1]]
            true = true * np.sign((estimate * true).sum(axis=0))
        elif what != "thresholds":
            true = true[np.argsort(matching(results, truth))]
        covered = covers(table, true)
        parts = {what: covered[se != 0]}
        if what == "loadings":
            parts |= {"loadings of items 1, 2": covered[:2], "loadings of noise items": covered[2:]}
        rows += [
            {"scenario": name, "N": n, "table": part, "covered": 100 * hits.mean()}
            for part, hits in parts.items()
        ]
    return rows


def coverage() -> None:
    found = simulate(
        coverage_sample, product(seeds(500), ("noise-overlapping", "noise-separated"), SIZES)
    )
    keys, used = ["scenario", "N"], found.dropna()
    table = used.pivot_table("covered", keys, "table", sort=False)
    table.insert(0, "samples", used[used["table"] == "shares"].groupby(keys).size())
    publish("coverage", table.reset_index(), 1)


def faint_sample(seed: int, estimator: str) -> list[dict[str, Any]]:
    model = OrdinalMixtureModel(FAINT.sample(3000, seed)[0], 2, 1)
    results, rows = model.fit(n_jobs=1, **ESTIMATORS[estimator]), []
    places = matching(results, FAINT)
    for what, true in {"shares": FAINT.shares, "profiles": true_profiles(FAINT)}.items():
        # Back in the truth's order, so that an entry is the same one in every sample.
        covered = covers(results.estimates(what), true[np.argsort(places)])[places]
        rows += [
            {"estimator": estimator, "table": what, "entry": entry, "covered": 100 * hit}
            for entry, hit in enumerate(covered.flat)
        ]
    return rows


def faint() -> None:
    found = simulate(faint_sample, product(seeds(500), ESTIMATORS))
    entries = found.groupby(["estimator", "table", "entry"], sort=False)["covered"].mean()
    tables = entries.groupby(["estimator", "table"], sort=False)
    table = tables.mean().unstack(sort=False)
    table["worst entry of the profiles"] = tables.min().xs("profiles", level="table")
    publish("faint", table.reset_index(), 1)


def selection_sample(seed: int, name: str, n: int) -> list[dict[str, Any]]:
    truth, size = (ONE_CLUSTER, (1, 1)) if name == "one cluster" else (scenario(name), (2, 2))
    frame, rows = truth.sample(n, seed)[0], []
    for criterion in ("cbic", "bic", "cv"):
        best = ordmix.select(
            frame, [1, 2, 3], [1, 2], criterion=criterion, n_starts=5, n_jobs=1
        ).best
        right = {"G": best.n_clusters == size[0], "G and Q": (best.n_clusters, best.n_dims) == size}
        rows.append({"truth": name, "N": n, "criterion": criterion, **right})
    return rows


def selection() -> None:
    found = simulate(
        selection_sample, product(seeds(50), ("one cluster", "noise-overlapping"), SIZES)
    )
    groups = found.groupby(["truth", "N", "criterion"], sort=False)
    table = pd.concat([groups.size().rename("samples"), groups.sum().add_prefix("right ")], axis=1)
    publish("selection", table.reset_index())


if __name__ == "__main__":
    main({part.__name__: part for part in (coverage, faint, selection)}, __doc__)
