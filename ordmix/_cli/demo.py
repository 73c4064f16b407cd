"""The demonstration: a simulated survey whose truth is known, then the paper's table."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

import ordmix
from ordmix._arrays import Ints

_TELLING = ["trust_press", "trust_courts", "follow_news", "discuss_politics"]
_NOISE = ["sleep_well", "enjoy_cooking", "like_travel"]
_SCALE = ["strongly disagree", "disagree", "neutral", "agree", "strongly agree"]


def simulated_survey(seed: int) -> tuple[pd.DataFrame, Ints]:
    """Return 2,000 respondents' answers, and their true clusters.

    Three clusters differ on two dimensions, trust and interest. Three items are pure noise.
    """
    centres = np.array([[1.1, 0.9], [-1.6, 0.7], [0.0, -1.9]])
    means = np.hstack([np.repeat(centres, 2, axis=1), np.zeros((3, len(_NOISE)))])
    pair = [[0.6, 0.2], [0.2, 0.6]]
    covariance = block_diag(pair, pair, 1.2 * np.eye(len(_NOISE)) + 0.3)
    truth = ordmix.LatentMixture(
        [0.45, 0.33, 0.22],
        means,
        [covariance] * 3,
        [[-1.6, -0.5, 0.5, 1.6]] * 7,
        names=_TELLING + _NOISE,
    )
    codes, clusters = truth.sample(2000, seed)
    return codes.map(lambda code: _SCALE[code - 1]), clusters


def demonstrate(seed: int) -> tuple[ordmix.Analysis, pd.DataFrame]:
    """Print both demonstrations, and return the first one's analysis and answers."""
    print(
        "1. A simulated survey: three clusters, two dimensions and three noise items\n", flush=True
    )
    answers, clusters = simulated_survey(seed)
    analysis = ordmix.analyze(answers)
    agreement = ordmix.metrics.adjusted_rand_index(clusters, analysis.best.predict())
    print(analysis.summary())
    print(f"\nClusters found:    {analysis.best.n_clusters} (true: 3)")
    print(f"Agreement (ARI):   {agreement:.3f}")
    print(f"Noise items found: {', '.join(map(str, analysis.best.noise_variables))}")
    print(f"True noise items:  {', '.join(_NOISE)}")

    print(
        (
            "\n2. The paper's fit: schooling, siblings and happiness in the 1977 General Social "
            "Survey\n"
        ),
        flush=True,
    )
    gss = ordmix.select(
        ordmix.OrdinalMixtureModel.from_table(ordmix.datasets.load_gss()), [1, 2, 3], [1, 2, 3]
    )
    print(gss.summary(), gss.best.summary(), sep="\n\n")
    return analysis, answers
