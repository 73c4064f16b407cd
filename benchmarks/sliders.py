"""How often sliders on one skewed trait are taken for types."""

from typing import Any

import numpy as np
import pandas as pd

import ordmix
from benchmarks.common import main, publish, seeds, simulate

SHAPES = ("a long lower tail", "a pile at the top")


def skewed_sliders(seed: int, shape: str = SHAPES[0]) -> pd.DataFrame:
    """Return 450 people's answers to twelve sliders, which are monotone in three normal facets."""
    rng = np.random.default_rng(seed)
    trait = rng.normal(size=(450, 1))
    facets = np.repeat(rng.normal(size=(450, 3)), 4, axis=1)
    latent = trait + 0.35 * facets + 0.45 * rng.normal(size=(450, 12))
    if shape == SHAPES[0]:
        positions = 104 - np.exp(2.95 + 0.75 * latent)
    else:
        positions = 110 / (1 + np.exp(-1.1 - latent))
    return pd.DataFrame(np.clip(positions, 0, 100).round()).add_prefix("s")


def verdict_sample(shape: str, seed: int) -> list[dict[str, Any]]:
    found = ordmix.analyze(skewed_sliders(100 + seed, shape), n_jobs=1)
    return [{"the answers have": shape, "samples": 1, "called types": found.verdict == "types"}]


def verdicts() -> None:
    found = simulate(verdict_sample, [(shape, seed) for shape in SHAPES for seed in seeds(50)])
    publish("sliders", found.groupby("the answers have").sum().reset_index())


if __name__ == "__main__":
    main({"verdicts": verdicts}, __doc__)
