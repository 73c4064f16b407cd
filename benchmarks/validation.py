"""Against a known truth: classification, the bootstrap, the test, covariates and residuals."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit, logsumexp, ndtr, ndtri, softmax
from scipy.stats import norm

import ordmix
from benchmarks.common import ONE_CLUSTER, main, matching, publish, seeds, simulate
from benchmarks.integrals import scipy_boxes
from ordmix import LatentMixture, OrdinalMixtureModel
from ordmix.datasets import SCENARIOS, scenario
from ordmix.metrics import adjusted_rand_index

OVERLAPPING = ("noise-overlapping", "weak-overlapping")


def accuracy_sample(seed: int, name: str) -> list[dict[str, Any]]:
    frame, labels = scenario(name).sample(1000, seed)
    predicted = OrdinalMixtureModel(frame, 2, 2).fit().predict()
    return [{"scenario": name, "ARI": adjusted_rand_index(labels, predicted)}]


def accuracy() -> None:
    found = simulate(accuracy_sample, product(seeds(30), SCENARIOS)).groupby("scenario", sort=False)
    publish(
        "accuracy",
        found["ARI"]
        .agg(**{"samples": "size", "mean ARI": "mean", "standard error": "sem"})
        .reset_index(),
        4,
    )


def bootstrap_sample(seed: int, name: str) -> list[dict[str, Any]]:
    model = OrdinalMixtureModel(scenario(name).sample(5000, seed)[0], 2, 2)
    fits = {kind: model.fit(information=kind) for kind in ("opg", "observed")}
    resamples, rows = fits["opg"].bootstrap(500), []
    errors = {what: resamples.estimates(what)["se"] for what in ("shares", "profiles")}
    for kind, results in fits.items():
        shares, profiles = (se / results.estimates(what)["se"] for what, se in errors.items())
        common = results.estimates("profiles")["estimate"] >= 0.02
        parts = {
            "shares": shares,
            "profiles of 0.02 or more": profiles[common],
            "profiles below 0.02": profiles[~common],
        }
        case = {"scenario": name, "information": kind, "failed": resamples.n_failed}
        rows += [
            case | {"table": what, "ratio": ratio}
            for what, ratios in parts.items()
            for ratio in ratios
        ]
    return rows


def bootstrap() -> None:
    found = simulate(bootstrap_sample, product(seeds(5), OVERLAPPING)).groupby(
        ["scenario", "information", "table"], sort=False
    )
    table = found["ratio"].agg(entries="size", median="median", lowest="min", highest="max")
    table["within 15%"] = found["ratio"].agg(
        lambda ratios: f"{np.mean(np.abs(ratios - 1) <= 0.15):.0%}"
    )
    publish("bootstrap", table.assign(**{"most failures": found["failed"].max()}).reset_index(), 2)


def lrt_sample(seed: int, name: str) -> list[dict[str, Any]]:
    frame = (ONE_CLUSTER if name == "one cluster" else scenario(name)).sample(1000, seed)[0]
    smaller, larger = (OrdinalMixtureModel(frame, g, 1).fit(n_starts=5) for g in (1, 2))
    # With 19 draws, the test at the 5% level is exact.
    return [
        {
            "truth": name,
            "rejected": ordmix.lrt(smaller, larger, n_draws=19, seed=seed).pvalue <= 0.05,
        }
    ]


def lrt() -> None:
    cases = [*product(seeds(1000), ["one cluster"]), *product(seeds(200), ["noise-overlapping"])]
    found = simulate(lrt_sample, cases).groupby("truth", sort=False)["rejected"]
    publish("lrt", found.agg(samples="size", rate="mean").reset_index())


def effects_sample(seed: int) -> list[dict[str, Any]]:
    """Cluster 1 has the log odds -1 + age, and an income higher by 1."""
    truth, rng, n = scenario("noise-overlapping"), np.random.default_rng(seed), 2000
    age = rng.standard_normal(n)
    first = rng.random(n) < expit(age - 1)
    within = [
        LatentMixture([1], truth.means[[g]], truth.covariances[[g]], truth.thresholds).sample(
            n, rng
        )[0]
        for g in (0, 1)
    ]
    frame = within[0].where(pd.Series(first), within[1], axis=0)
    outside = pd.DataFrame({"age": age, "income": first + rng.standard_normal(n)})
    results = OrdinalMixtureModel(frame, 2, 2).fit(n_starts=10)
    place = matching(results, truth)[0] + 1
    assigned = results.predict() == place
    gradient = results.membership("age", outside).estimates().loc[(2, "age")]
    mean = results.outcomes(outside[["income"]]).estimates().loc[("income", "mean", place)]
    naive_slope = sm.Logit(assigned, sm.add_constant(age)).fit(disp=False)
    incomes = outside["income"][assigned]
    found = {
        ("log odds for age", "two-step"): (
            gradient["estimate"] * (1 if place == 2 else -1),
            gradient["se"],
        ),
        ("log odds for age", "on the assigned cluster"): (
            naive_slope.params.iloc[1],
            naive_slope.bse.iloc[1],
        ),
        ("mean income of cluster 1", "BCH"): (mean["estimate"], mean["se"]),
        ("mean income of cluster 1", "on the assigned cluster"): (incomes.mean(), incomes.sem()),
    }
    return [
        {
            "effect": effect,
            "method": method,
            "estimate": value,
            "covered": abs(value - 1) < ndtri(0.975) * se,
        }
        for (effect, method), (value, se) in found.items()
    ]


def effects() -> None:
    found = simulate(effects_sample, product(seeds(500))).groupby(["effect", "method"], sort=False)
    table = found.agg(
        samples=("estimate", "size"), mean=("estimate", "mean"), coverage=("covered", "mean")
    )
    publish("effects", table.reset_index())


def residuals_sample(seed: int) -> list[dict[str, Any]]:
    """In a fifth of the rows, item 5 becomes a V-shaped function of item 4."""
    frame = scenario("noise-overlapping").sample(1000, seed)[0]
    sound = OrdinalMixtureModel(frame, 2, 2).fit(n_starts=10).residuals()
    frame.loc[:199, "x5"] = (frame.loc[:199, "x4"] - 2).abs() + 1
    bent = OrdinalMixtureModel(frame, 2, 2).fit(n_starts=10).residuals()
    return [
        {
            "bent pair ranked first": bent.index[0] == ("x4", "x5"),
            "sound pairs with p < 0.05": (sound["pvalue"] < 0.05).mean(),
        }
    ]


def residuals() -> None:
    found = simulate(residuals_sample, product(seeds(100)))
    publish("residuals", found.mean().to_frame().T.assign(samples=len(found)))


def one_factor_posteriors(
    truth: LatentMixture, rho: float, frame: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Exact, for equal correlations: given the common factor, the items are independent."""
    factor, step = np.linspace(-9, 9, 1801, retstep=True)
    edges, joint = np.r_[-np.inf, truth.thresholds[0], np.inf], []
    for share, means in zip(truth.shares, truth.means, strict=True):
        z = (edges[:, None, None] - means[:, None] - np.sqrt(rho) * factor) / np.sqrt(1 - rho)
        answers = np.log(
            np.where(z[:-1] > 0, -np.diff(ndtr(-z), axis=0), np.diff(ndtr(z), axis=0)) + 1e-300
        )
        given = answers[frame.to_numpy() - 1, np.arange(frame.shape[1])].sum(axis=1)
        joint.append(logsumexp(given + norm.logpdf(factor), axis=1) + np.log(step * share))
    return softmax(joint, axis=0).T, logsumexp(joint, axis=0)


def ep() -> None:
    rows = []
    for name in SCENARIOS:
        truth = scenario(name)
        frame = truth.sample(100, 0)[0]
        joint = scipy_boxes(truth, frame, maxpts=100_000, abseps=1e-12) * truth.shares
        rows.append(
            (
                name,
                truth,
                frame,
                joint / joint.sum(axis=1, keepdims=True),
                np.log(joint.sum(axis=1)),
            )
        )
    for (kind, cuts), rho, p in product(
        {"five-point": [-1.2, -0.4, 0.4, 1.2], "binary": [0.0]}.items(), (0.5, 0.9, 0.99), (10, 25)
    ):
        means = np.outer([-0.5, 0.6], np.linspace(0.5, 1.5, p))
        truth = LatentMixture([0.5, 0.5], means, [rho + (1 - rho) * np.eye(p)] * 2, [cuts] * p)
        frame = truth.sample(500, 0)[0]
        rows.append(
            (
                f"{p} {kind} items correlated at {rho}",
                truth,
                frame,
                *one_factor_posteriors(truth, rho, frame),
            )
        )
    table = []
    for name, truth, frame, exact, loglikes in rows:
        errors = {
            "EP posterior": truth.posterior(frame, "ep") - exact,
            "EP log-likelihood": truth.logpmf(frame) - loglikes,
        }
        if name in SCENARIOS:
            errors["IPF posterior"] = truth.posterior(frame, "ipf") - exact
        worst = {what: f"{np.abs(error.to_numpy()).max():.1e}" for what, error in errors.items()}
        table.append({"mixture": name, **worst})
    publish("ep", pd.DataFrame(table))


if __name__ == "__main__":
    main(
        {part.__name__: part for part in (accuracy, bootstrap, lrt, effects, residuals, ep)},
        __doc__,
    )
