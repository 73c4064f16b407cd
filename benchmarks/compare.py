"""Accuracy, held-out log-likelihood, time and memory against other programs.

A Gaussian mixture of the codes is cut at the half-integers, so that it too gives answers a
probability.
"""

import time
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.common import main, publish, seeds, simulate
from benchmarks.peers import (
    fit_in_r,
    fit_stepmix,
    has_r,
    in_fresh_process,
    load_bfi,
    peak_megabytes,
)
from ordmix import LatentMixture, OrdinalMixtureModel
from ordmix.datasets import SCENARIOS, load_biopsy, scenario
from ordmix.metrics import adjusted_rand_index

METHODS = ("ordmix", "ordmix, full", "StepMix", "Gaussian mixture", "k-means", "mclust", "lavaan")


class Split(NamedTuple):
    train: pd.DataFrame  # coded from 1, with no gap in a scale
    labels: Any  # of the training rows; None if unknown
    test: pd.DataFrame
    n_clusters: int
    n_dims: int


def _split(frame: pd.DataFrame, labels: Any, n_train: int, n_clusters: int, n_dims: int) -> Split:
    """Held-out rows with an answer that the training rows lack are left out for every method."""
    codes = frame.apply(lambda item: pd.Categorical(item, sorted(set(item[:n_train]))).codes + 1)
    test = codes[n_train:]
    labels = None if labels is None else np.asarray(labels)[:n_train]
    return Split(
        codes[:n_train].astype(int),
        labels,
        test[(test > 0).all(axis=1)].astype(int),
        n_clusters,
        n_dims,
    )


def _latent_classes(seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Three classes with independent items, whose answer probabilities ignore the scale's order."""
    rng = np.random.default_rng(seed)
    profiles, labels = rng.dirichlet(np.ones(4), (3, 8)), rng.choice(3, 2000, p=[0.5, 0.3, 0.2])
    codes = (rng.random((2000, 8, 1)) > profiles[labels].cumsum(axis=-1)).sum(axis=-1) + 1
    return pd.DataFrame(codes).add_prefix("x"), labels


def make_split(name: str, seed: int) -> Split:
    if name == "latent classes":
        return _split(*_latent_classes(seed), 1000, 3, 2)
    if name == "biopsy":
        biopsy = load_biopsy().dropna().sample(frac=1, random_state=seed)
        return _split(biopsy.drop(columns="diagnosis"), biopsy["diagnosis"], 500, 2, 1)
    if name == "bfi":
        return _split(load_bfi().sample(frac=1, random_state=seed), None, 1800, 2, 5)
    return _split(*scenario(name).sample(2000, seed), 1000, 2, 2)


def _cut(data: Split, shares: Any, means: Any, covariances: Any) -> LatentMixture:
    return LatentMixture(
        shares,
        means,
        covariances,
        [np.arange(1.5, top) for top in data.train.max()],
        names=data.train.columns,
    )


def _in_r(method: str, data: Split) -> dict[str, Any]:
    found, n_items = fit_in_r(method, data.train, data.n_clusters), data.train.shape[1]
    if method == "mclust":
        mixture = _cut(data, found["shares"], found["means"], found["covariances"])
    else:
        thresholds = np.split(
            np.array(found["thresholds"]), np.cumsum(data.train.max().to_numpy() - 1)[:-1]
        )
        mixture = LatentMixture(
            [1],
            np.zeros((1, n_items)),
            [found["correlations"]],
            thresholds,
            names=data.train.columns,
        )
    return found | {"held out": mixture.logpmf(data.test).mean()}


def _fitter(method: str, data: Split) -> Callable[[], tuple[Any, Callable[[], float]]]:
    """Imports and warms up. The function it gives fits and classifies, and defers the scoring."""
    train, _, test, n_clusters, n_dims = data
    if method.startswith("ordmix"):
        options = {
            "n_starts": 10,
            "n_jobs": 1,
            "likelihood": "full" if "full" in method else "pairwise",
        }
        OrdinalMixtureModel(train.iloc[:, :3], 1).fit(**options).predict()
    else:
        import stepmix.stepmix  # noqa: F401
        from sklearn.cluster import KMeans
        from sklearn.mixture import GaussianMixture

    def fit() -> tuple[Any, Callable[[], float]]:
        if method == "StepMix":
            classes = fit_stepmix(train, n_clusters)
            return classes.predict(train.to_numpy() - 1), lambda: classes.score(test.to_numpy() - 1)
        if method == "k-means":
            return KMeans(n_clusters, n_init=10, random_state=0).fit_predict(train), lambda: np.nan
        if method == "Gaussian mixture":
            found = GaussianMixture(n_clusters, n_init=10, random_state=0).fit(train)
            return (
                found.predict(train),
                lambda: (
                    _cut(data, found.weights_, found.means_, found.covariances_).logpmf(test).mean()
                ),
            )
        results = OrdinalMixtureModel(train, n_clusters, n_dims).fit(**options)
        return results.predict(), lambda: results.loglikeobs(test).mean()

    return fit


def _in_python(method: str, data: Split) -> dict[str, Any]:
    fit, start = _fitter(method, data), time.perf_counter()
    predicted, score = fit()
    costs = {"seconds": time.perf_counter() - start, "megabytes": peak_megabytes()}
    return {"predicted": np.asarray(predicted), **costs, "held out": score()}


def race(name: str, seed: int, method: str, n_clusters: int | None = None) -> list[dict[str, Any]]:
    data = make_split(name, seed)
    data = data._replace(n_clusters=n_clusters or data.n_clusters)
    found = (
        _in_r(method, data)
        if method in ("mclust", "lavaan")
        else in_fresh_process(_in_python, method, data)
    )
    known = data.labels is not None and "predicted" in found
    return [
        {
            "data": name,
            "method": method,
            "G": 1 if method == "lavaan" else data.n_clusters,
            "ARI": adjusted_rand_index(data.labels, found["predicted"]) if known else np.nan,
            "held-out log-likelihood": found["held out"],
            "seconds": found["seconds"],
            "peak MB": found["megabytes"],
        }
    ]


def _publish(name: str, found: pd.DataFrame) -> None:
    table = found.groupby(["data", "method", "G"], sort=False).mean().reset_index()
    ours = table[table["method"] == "ordmix"].groupby("data")["seconds"].first()
    table.insert(
        6, "time / ordmix's", (table["seconds"] / table["data"].map(ours)).map("{:,.2f}".format)
    )
    publish(name, table.assign(**{"peak MB": table["peak MB"].map("{:,.0f}".format)}))


def _methods() -> list[str]:
    return [method for method in METHODS if method not in ("mclust", "lavaan") or has_r(method)]


def simulated() -> None:
    names = [*(name for name in SCENARIOS if not name.endswith("omega")), "latent classes"]
    _publish("compare-simulated", simulate(race, product(names, seeds(3), _methods()), "threads"))


def real() -> None:
    cases = [*product(["biopsy"], seeds(3), _methods()), *product(["bfi"], [0], _methods())]
    cases += [
        ("bfi", 0, "ordmix, full", 1),
        *(("bfi", 0, "StepMix", classes) for classes in range(3, 11)),
    ]
    _publish("compare-real", simulate(race, cases, "threads"))


if __name__ == "__main__":
    main({part.__name__: part for part in (simulated, real)}, __doc__)
