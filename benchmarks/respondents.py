"""Response styles, the warning of the penalty's bias, and follow-up analyses under strain."""

import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from benchmarks import populations
from benchmarks.calibration import FAINT, true_profiles
from benchmarks.common import main, matching, publish, seeds, simulate
from benchmarks.compare import make_split
from ordmix import OrdinalMixtureModel
from ordmix.datasets import SCENARIOS, scenario
from ordmix.exceptions import BiasWarning
from ordmix.metrics import adjusted_rand_index

HABITS = {
    "neither": (0.0, 0.0),
    "extreme responding": (0.4, 0.0),
    "5% straight-liners": (0.0, 0.05),
    "both": (0.4, 0.05),
}
_STYLED = {"covariance": "equal", "n_factors": 2}


def _covered(table: pd.DataFrame, truth: Any) -> np.ndarray:
    truth = np.ravel(truth)
    return 100.0 * ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()


def styles_sample(name: str, seed: int) -> list[dict[str, Any]]:
    frame, clusters, honest = populations.styled(seed, 1500, *HABITS[name])
    row: dict[str, Any] = {"habit": name}
    for column, style in {"with the style": True, "without": None}.items():
        found = (
            OrdinalMixtureModel(frame, 2, **_STYLED, response_style=style).fit(n_jobs=1).predict()
        )
        row[column] = adjusted_rand_index(clusters[honest], found[honest])
    return [row]


def styles() -> None:
    found = simulate(styles_sample, product(HABITS, seeds(30)))
    publish("styles", found.groupby("habit", sort=False).mean().reset_index())


def _honest_profiles(sigma: float) -> np.ndarray:
    nodes, weights = np.polynomial.hermite_e.hermegauss(41)
    cuts = populations.CUTS * np.exp(sigma * nodes)[:, None] - populations.MEANS[..., None, None]
    below = (
        weights
        @ ndtr(cuts / np.hypot(populations.LOADING, populations.UNIQUE_SPREAD))
        / weights.sum()
    )
    return np.diff(below, prepend=0, append=1)


def style_coverage_sample(seed: int) -> list[dict[str, Any]]:
    frame = populations.styled(seed, 1500, *HABITS["both"])[0]
    results = OrdinalMixtureModel(frame, 2, **_STYLED, response_style=True).fit(
        n_starts=5, n_jobs=1
    )
    profiles = _covered(results.estimates("profiles"), _honest_profiles(0.4))
    sigma = _covered(results.estimates("response_style")[:1], 0.4)[0]
    return [
        {
            "sigma": sigma,
            "shares": _covered(results.estimates("shares"), populations.SHARES).mean(),
            "profiles": profiles.mean(),
        }
    ]


def coverage() -> None:
    found = simulate(style_coverage_sample, product(seeds(200)))
    publish("style-coverage", found.mean().to_frame().T.assign(samples=len(found)), 1)


def bfi() -> None:
    train, _, test, *_ = make_split("bfi", 0)
    models = {
        "G=2, Q=5, free covariance": {"n_clusters": 2, "n_dims": 5},
        "G=1, 8 factors": {"n_clusters": 1, "n_factors": 8},
        "G=1, 8 factors, response style": {"n_clusters": 1, "n_factors": 8, "response_style": True},
    }
    fits = {
        name: OrdinalMixtureModel(train, **options).fit(likelihood="full", n_starts=10)
        for name, options in models.items()
    }
    rows = [(name, fit.df_model, fit.loglikeobs(test).mean()) for name, fit in fits.items()]
    publish(
        "bfi-style", pd.DataFrame(rows, columns=["model", "parameters", "held-out log-likelihood"])
    )


def bias_sample(name: str, seed: int) -> list[dict[str, Any]]:
    truth, n, n_dims = (FAINT, 3000, 1) if name == "faint" else (scenario(name), 1000, 2)
    with warnings.catch_warnings(record=True, action="always") as raised:
        results = OrdinalMixtureModel(truth.sample(n, seed)[0], 2, n_dims).fit(n_jobs=1)
    row = {"data": name, "warned": 100.0 * any(found.category is BiasWarning for found in raised)}
    if name == "faint":
        places = matching(results, truth)
        covered = _covered(results.estimates("profiles"), true_profiles(truth)[np.argsort(places)])
        row["covered"] = covered.reshape(2, -1)[places].ravel()
    return [row]


def bias() -> None:
    found = simulate(
        bias_sample, [*product(["faint"], seeds(300)), *product(SCENARIOS, seeds(100))]
    )
    covered = np.array(found["covered"].dropna().tolist())
    missed = found[: len(covered)][covered[:, covered.mean(axis=0).argmin()] == 0]
    rates = pd.concat(
        [missed.assign(data="faint, where the worst interval misses"), found]
    ).groupby("data", sort=False)["warned"]
    publish("bias-warning", rates.agg(**{"samples": "size", "warned (%)": "mean"}).reset_index(), 1)


def strain_sample(seed: int) -> list[dict[str, Any]]:
    frame, labels = scenario("noise-overlapping").sample(2000, seed)
    rng = np.random.default_rng([seed, 1])
    income = pd.Series((labels == 1) + rng.normal(size=2000)).mask(
        rng.random(2000) < np.where(labels == 1, 0.7, 0.1)
    )
    means = OrdinalMixtureModel(frame, 2, 2).fit(n_starts=4, n_jobs=1).outcomes(income).estimates()
    units = np.arange(2000) % 30
    designed = OrdinalMixtureModel(frame, 2, 2, psu=units, strata=units // 2).fit(
        n_starts=4, n_jobs=1
    )
    outside = pd.DataFrame({"kind": rng.choice(list("abcdef"), 2000), "age": rng.normal(size=2000)})
    outcomes = designed.outcomes(outside).tests["pvalue"]
    terms = designed.membership("kind + age", outside).tests["pvalue"]
    found = {
        "BCH interval covers: the cluster of which 10% skip": _covered(means, [0, 1])[0],
        "BCH interval covers: the cluster of which 70% skip": _covered(means, [0, 1])[1],
        "15 df, 5% test rejects: six-category outcome": 100 * (outcomes["kind"] < 0.05),
        "15 df, 5% test rejects: numeric outcome": 100 * (outcomes["age"] < 0.05),
        "15 df, 5% test rejects: six-category covariate": 100 * (terms["kind"] < 0.05),
        "15 df, 5% test rejects: numeric covariate": 100 * (terms["age"] < 0.05),
    }
    return [{"check": check, "percent": value} for check, value in found.items()]


def strain() -> None:
    found = simulate(strain_sample, product(seeds(1600))).groupby("check", sort=False)["percent"]
    publish("strain", found.agg(samples="size", percent="mean").reset_index(), 1)


if __name__ == "__main__":
    main(
        {"styles": styles, "coverage": coverage, "bfi": bfi, "bias": bias, "strain": strain},
        __doc__,
    )
