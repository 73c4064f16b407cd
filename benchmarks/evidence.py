"""When the summary of a default fit says that a response style explains its clusters."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import main, publish, seeds, simulate
from ordmix import OrdinalMixtureModel
from ordmix.datasets import scenario
from ordmix.metrics import adjusted_rand_index

PAPERS = ("noise-separated", "noise-overlapping", "weak-separated", "weak-overlapping")
STYLES = ("one population, log-normal style", "one population, a quarter extreme")
N_RESPONDENTS = 1000


def styled_population(name: str, seed: int) -> pd.DataFrame:
    """Return five items on one factor, whose respondents differ only in their use of the ends."""
    rng = np.random.default_rng(seed)
    latent = 0.6 * rng.standard_normal((N_RESPONDENTS, 1))
    latent = latent + 0.8 * rng.standard_normal((N_RESPONDENTS, 5))
    if name == STYLES[0]:
        stretch = np.exp(0.4 * rng.standard_normal((N_RESPONDENTS, 1)))
    else:  # which is not the model's style
        stretch = np.where(rng.random((N_RESPONDENTS, 1)) < 0.25, 0.4, 1.0)
    return pd.DataFrame(np.digitize(latent / stretch, [-1.3, -0.45, 0.45, 1.3]))


def one_sample(name: str, seed: int) -> list[dict[str, Any]]:
    if name in STYLES:
        frame, labels = styled_population(name, seed), None
    else:
        frame, labels = scenario(name).sample(N_RESPONDENTS, seed)
    results = OrdinalMixtureModel(frame, 2, 2).fit(n_jobs=1)
    row = {
        "population": name,
        "style named": "explains the answers better" in " ".join(str(results.summary()).split()),
        "beats one cluster": results.evidence["over_one_cluster"] > 0,
        "errors doubted": results._fitted.error_check.failed,
        "ARI": np.nan if labels is None else adjusted_rand_index(labels, results.predict()),
    }
    return [row]


def evidence() -> None:
    found = simulate(one_sample, product(STYLES + PAPERS, seeds(100)))
    publish("evidence", found.groupby("population", sort=False).mean().reset_index())


if __name__ == "__main__":
    main({"evidence": evidence}, __doc__)
