"""How often analyze says "continuum" of one population, and finds the types of several."""

from itertools import product
from typing import Any

import ordmix
from benchmarks.common import main, publish, seeds, simulate
from benchmarks.populations import styled
from ordmix.datasets import scenario
from ordmix.metrics import adjusted_rand_index

POPULATIONS: dict[str, dict[str, float]] = {
    "plain": {"sigma": 0.0},
    "extreme responding": {"sigma": 0.4},
    "5% straight-liners": {"sigma": 0.0, "straight": 0.05},
    "factors with skewness 0.75": {"sigma": 0.0, "skew": 0.75},
}
TYPES = ("styled", "noise-separated", "noise-overlapping", "weak-separated", "weak-overlapping")


def continuum_sample(name: str, n: int, seed: int) -> list[dict[str, Any]]:
    found = ordmix.analyze(styled(seed, n, clusters=1, **POPULATIONS[name])[0], n_jobs=1)
    return [
        {"population": name, "N": n, "continuum": found.verdict == "continuum", **found.evidence}
    ]


def continuum() -> None:
    found = simulate(continuum_sample, product(POPULATIONS, (500, 10_000), seeds(50)))
    figures = {
        "samples": ("continuum", "size"),
        '"continuum"': ("continuum", "sum"),
        "largest margin": ("margin", "max"),
        "largest gain": ("gain", "max"),
        "median clarity": ("clarity", "median"),
    }
    publish(
        "verdict-continuum",
        found.groupby(["population", "N"], sort=False).agg(**figures).reset_index(),
    )


def types_sample(name: str, seed: int) -> list[dict[str, Any]]:
    if name == "styled":
        frame, labels, _ = styled(seed)
        right = ordmix.OrdinalMixtureModel(
            frame, 2, covariance="equal", n_factors=2, response_style=True
        )
    else:
        frame, labels = scenario(name).sample(1000, seed)
        right = ordmix.OrdinalMixtureModel(frame, 2, 2)
    found = ordmix.analyze(frame, n_jobs=1)
    scores = [
        adjusted_rand_index(labels, fit.predict())
        for fit in (found.best, right.fit(n_starts=8, n_jobs=1))
    ]
    hit = found.verdict == "types" and found.best.n_clusters == 2
    return [
        {
            "data": name,
            "hit": hit,
            "ari": scores[0],
            "right": scores[1],
            "G": found.types.n_clusters,
            **found.evidence,
        }
    ]


def types() -> None:
    found = simulate(types_sample, product(TYPES, seeds(50)))
    figures = {
        "samples": ("hit", "size"),
        '"types", G = 2': ("hit", "sum"),
        "mean ARI": ("ari", "mean"),
        "of the right model": ("right", "mean"),
        "least gain": ("gain", "min"),
        "least clarity": ("clarity", "min"),
    }
    publish("verdict-types", found.groupby("data", sort=False).agg(**figures).reset_index())


if __name__ == "__main__":
    main({"continuum": continuum, "types": types}, __doc__)
