"""Growth classes and repeated errors: coverage, false classes, stability, and a race with lcmm."""

import json
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from benchmarks.common import main, publish, seconds, seeds, simulate
from ordmix import OrdinalMixtureModel

TIMES, CUTS = np.array([0, 1, 2, 4, 6]), np.array([-0.8, 0.2, 1.0, 1.9])
SHARES, CURVES = np.array([0.65, 0.35]), np.array([[0.0, 0.0], [-0.3, 0.5]])
SPREADS = np.array([0.6, 0.07])  # of the random intercept and slope


def as_long(outcomes: np.ndarray, times: np.ndarray) -> pd.DataFrame:
    people = np.arange(len(outcomes)).repeat(len(times))
    return pd.DataFrame(
        {"id": people, "time": np.tile(times, len(outcomes)), "y": outcomes.ravel()}
    )


def courses(
    seed: int, n: int, kind: str = "ordinal", random: bool = True, times: np.ndarray = TIMES
) -> pd.DataFrame:
    """One class stays level, and one rises. A fifth of waves are missed, most after high ones."""
    rng = np.random.default_rng(seed)
    rising = rng.random(n) < SHARES[1]
    own = CURVES[1 * rising] + random * SPREADS * rng.standard_normal((n, 2))
    latent = own[:, :1] + own[:, 1:] * times + 0.7 * rng.standard_normal((n, len(times)))
    cuts = {"ordinal": CUTS, "yes/no": CUTS[1:2]}.get(kind)
    outcomes = latent if cuts is None else 1.0 * np.digitize(latent, cuts)
    for t in range(len(times)):
        high = (
            outcomes[:, t - 1] > (1.5 if kind == "ordinal" else 0.5) if t else rng.random(n) < 0.5
        )
        outcomes[rng.random(n) < np.where(high, 0.3, 0.14), t] = np.nan
    return as_long(outcomes, times).assign(rising=1 * rising.repeat(len(times)))


def true_trajectories(kind: str, random: bool) -> np.ndarray:
    means = CURVES[:, :1] + CURVES[:, 1:] * TIMES
    spreads = np.sqrt(0.49 + random * (SPREADS[0] ** 2 + (SPREADS[1] * TIMES) ** 2))
    cuts = {"ordinal": CUTS, "yes/no": CUTS[1:2]}.get(kind)
    return means if cuts is None else sum(ndtr((means - cut) / spreads) for cut in cuts)


def coverage_sample(seed: int, kind: str, random: bool) -> list[dict[str, Any]]:
    model = OrdinalMixtureModel.from_panel(
        courses(seed, 1000, kind, random), "y", "id", "time", random=random
    )
    results, truth = model.fit(n_starts=4, n_jobs=1), true_trajectories(kind, random).ravel()
    share, table = results.estimates("shares").iloc[1], results.trajectories()
    return [
        {
            "outcome": kind,
            "random effects": "yes" if random else "no",
            "bias of the share": share.estimate - SHARES[1],
            "share covered": 100.0 * (share.lower < SHARES[1] < share.upper),
            "trajectories covered": 100 * ((table.lower < truth) & (table.upper > truth)).mean(),
            "called levels": 100.0 * bool(results._fitted.mere_levels),
            "errors": table.estimate.to_numpy() - truth,
        }
    ]


def coverage() -> None:
    cases = (("ordinal", True), ("ordinal", False), ("yes/no", False), ("continuous", True))
    rows = simulate(coverage_sample, ((seed, *case) for case in cases for seed in seeds(250)))
    groups = rows.groupby(["outcome", "random effects"], sort=False)
    table = groups.mean(numeric_only=True)
    table.insert(
        2,
        "largest bias of a trajectory",
        groups.errors.apply(lambda x: np.abs(np.mean([*x], axis=0)).max()),
    )
    publish("growth-coverage", table.reset_index())


def stacked(seed: int, population: str) -> pd.DataFrame:
    """People differ in level: by a skewed trait or measure, or as two real kinds."""
    rng, n = np.random.default_rng(seed), 1000
    level = {
        "a skewed level": rng.gamma(2, 0.7, n),
        "a skewed outcome": rng.standard_normal(n),
        "symptoms with a floor": rng.gamma(1.5, 0.9, n) - 1.5,
        "two real levels": 3 * (rng.random(n) < 0.35) + 0.6 * rng.standard_normal(n),
    }[population]
    latent = (
        level[:, None] + rng.normal(0.1, 0.08, (n, 1)) * TIMES + 0.6 * rng.standard_normal((n, 5))
    )
    outcomes = {
        "a skewed outcome": np.exp(0.35 * latent),
        "symptoms with a floor": np.digitize(latent, CUTS + 1),
    }
    return as_long(outcomes.get(population, latent), TIMES)


def levels_sample(seed: int, population: str) -> list[dict[str, Any]]:
    frame = stacked(100 + seed, population)  # the bound was set on lower seeds
    one, two = (
        OrdinalMixtureModel.from_panel(frame, "y", "id", "time", g).fit(n_starts=6, n_jobs=1)
        for g in (1, 2)
    )
    found = two.bic < one.bic
    return [
        {
            "population": population,
            "BIC prefers two classes": found,
            "of these, warned": found and bool(two._fitted.mere_levels),
        }
    ]


def levels() -> None:
    populations = ("a skewed level", "a skewed outcome", "symptoms with a floor", "two real levels")
    rows = simulate(levels_sample, product(seeds(25), populations))
    publish("growth-levels", rows.groupby("population", sort=False).sum().reset_index())


def repeating(
    seed: int, n: int, repeated: float, clusters: bool, n_waves: int = 2
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Six items with people and waves. A trait has stability 0.5; of two clusters, 75% stay."""
    rng = np.random.default_rng(seed)
    traits = [rng.choice([-0.7, 0.7], n) if clusters else rng.standard_normal(n)]
    for _ in range(n_waves - 1):
        stays = np.where(rng.random(n) < 0.75, 1, -1) * traits[-1]
        traits.append(
            stays if clusters else 0.5 * traits[-1] + np.sqrt(0.75) * rng.standard_normal(n)
        )
    errors = np.sqrt(repeated) * rng.standard_normal((n, 6)) + np.sqrt(
        1 - repeated
    ) * rng.standard_normal((n_waves, n, 6))
    latent = (0.6 * np.array(traits)[..., None] + 0.8 * errors).reshape(-1, 6)
    frame = pd.DataFrame(np.digitize(latent, [-1.2, -0.4, 0.4, 1.2]) + 1, columns=[*"abcdef"])
    return frame, np.tile(np.arange(n), n_waves), np.arange(n_waves).repeat(n)


def stability_sample(seed: int, repeated: float, n_waves: int) -> list[dict[str, Any]]:
    frame, *keys = repeating(seed, 1000, repeated, False, n_waves)
    results = OrdinalMixtureModel(frame, 1, n_factors=1).fit(n_jobs=1)
    own = results.transitions(*keys).estimates("stability").iloc[0]
    ignored = results.transitions(*keys, repeated_errors=False).matrix(1).iloc[0, 0]
    frame, *keys = repeating(seed, 1000, repeated, True, n_waves)
    moves = (
        OrdinalMixtureModel(frame, covariance="diagonal")
        .fit(n_starts=2, n_jobs=1)
        .transitions(*keys)
    )
    return [
        {
            "errors correlate": repeated,
            "waves": n_waves,
            "stability": own.estimate,
            "covered": 100.0 * (own.lower < 0.5 < own.upper),
            "without repeated errors": ignored,
            "clusters: staying": np.diag(moves.matrix()).mean(),
            "test rejects": 100.0 * (moves.repetition()["pvalue"].iloc[-1] < 0.05),
            "note": 100.0 * any("inflates staying" in note for note in moves.notes),
        }
    ]


def stability() -> None:
    rows = simulate(stability_sample, product(seeds(100), (0.0, 0.4), (2, 3)))
    publish("growth-stability", rows.groupby(["errors correlate", "waves"]).mean().reset_index(), 2)


_LCMM = """
suppressMessages(library(lcmm)); set.seed(1); panel <- read.csv(commandArgs(TRUE)[1])
seconds <- system.time({
  one <- hlme(y ~ time, random = ~ time, subject = "id", data = panel)
  two <- gridsearch(hlme(y ~ time, mixture = ~ time, random = ~ time, subject = "id", ng = 2,
                         data = panel), rep = 20, maxiter = 30, minit = one)
})[["elapsed"]]
cat("\\n", seconds, two$loglik)
"""
_LARGE = """
import json, resource, time, numpy as np, ordmix
from benchmarks.growth import courses
frame, start = courses(0, 100_000, "%s", times=0.7 * np.arange(10)), time.time()
ordmix.OrdinalMixtureModel.from_panel(frame, "y", "id", "time").fit().trajectories()
print(json.dumps([time.time() - start, resource.getrusage(0).ru_maxrss / 2**20]))
"""


def race() -> None:
    frame = courses(0, 1000, "continuous").dropna()

    def run() -> Any:
        model = OrdinalMixtureModel.from_panel(frame, "y", "id", "time", residuals="equal")
        results = model.fit(n_starts=20, penalty=0, n_jobs=1)
        return results.bse, results.llf

    llf, ours = run()[1], seconds(run, 3)
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder) / "panel.csv", index=False)
        (script := Path(folder) / "race.R").write_text(_LCMM, encoding="utf-8")
        said = subprocess.check_output(["Rscript", script, path], text=True)
    theirs, their_llf = map(float, said.split()[-2:])
    rows = {
        "times faster than hlme": theirs / ours,
        "our log-likelihood less theirs": llf - their_llf,
    }
    for kind in ("ordinal", "continuous"):
        large = json.loads(
            subprocess.check_output([sys.executable, "-W", "ignore", "-c", _LARGE % kind])
        )
        rows[f"100,000 people in 10 {kind} waves: time over hlme's for 1,000"] = large[0] / theirs
        rows[f"their memory, {kind}, GB"] = large[1]
    publish("growth-race", pd.DataFrame(rows.items(), columns=["figure", "value"]), 2)


if __name__ == "__main__":
    main({"coverage": coverage, "levels": levels, "stability": stability, "race": race}, __doc__)
