"""How often each test rejects when real surveys are split at random, so that nothing differs."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import main, publish, seconds, seeds, simulate
from benchmarks.stated import SCALES, three_scales
from benchmarks.surveys import SURVEYS, wrong_models
from ordmix import OrdinalMixtureModel

LEVEL = 0.05
# The share of the respondents who are in the second group, or give the second answer.
SPLITS = {"a coin": 0.5, "1% rare": 0.01}


def _rate(pvalues: Any) -> float:
    """Return the percentage of the tests that reject. One that cannot be made rejects nothing."""
    return 100.0 * float(np.mean(np.less(pvalues, LEVEL)))


def _banner_rate(banner: pd.DataFrame) -> float:
    """Return the percentage of the pairs of clusters that a letter sets apart on one answer."""
    letters = banner.iloc[-1, 1:].tolist()[1::2]
    n_pairs = len(letters) * (len(letters) - 1) / 2
    return 100.0 * len("".join(letters)) / n_pairs


def split_sample(name: str, split: str, seed: int) -> list[dict[str, Any]]:
    scale, classes = wrong_models(name)
    n_rows = len(scale.posterior())
    rng = np.random.default_rng([seed, list(SURVEYS).index(name)])
    is_second = rng.permutation(n_rows) < round(SPLITS[split] * n_rows)
    other = pd.DataFrame({"split": np.where(is_second, "second", "first")})

    means, shares = scale.groups(other["split"]), classes.groups(other["split"])
    outcomes, membership = classes.outcomes(other), classes.membership("split", other)
    rates = {
        "groups: means": _rate(means.tests["pvalue"]["all"]),
        "groups: shares": _rate(shares.tests["pvalue"]["all"]),
        "invariance of a scale: each shift": _rate(means.invariance()["shift_pvalue"]),
        "invariance of a scale: any item": _rate(means.invariance()["adjusted"].min()),
        "invariance of classes: each shift": _rate(shares.invariance()["shift_pvalue"]),
        "invariance of classes: any item": _rate(shares.invariance()["adjusted"].min()),
        "outcomes": _rate(outcomes.tests["pvalue"]),
        "banner: each pair": _banner_rate(outcomes.banner()),
        "membership": _rate(membership.tests["pvalue"]),
        "direct effects: each item": _rate(membership.direct_tests()["pvalue"]),
    }
    if split == "a coin":  # a group of ten has too few people for a model of its own
        for step, pvalue in means.steps()["delta_pvalue"].dropna().items():
            rates[f"steps: {step}"] = _rate(pvalue)
    return [{"survey": name, "split": split, "test": x, "rate": rates[x]} for x in rates]


def level() -> None:
    rows = simulate(split_sample, product(SURVEYS, SPLITS, seeds(200)))
    by_survey = rows.groupby(["test", "split", "survey"], sort=False)["rate"].mean()
    table = by_survey.groupby(["test", "split"], sort=False).agg(["mean", "min", "max"])
    cells = table.apply(lambda x: f"{x['mean']:.1f} ({x['min']:.1f} to {x['max']:.1f})", axis=1)
    publish("splits", cells.unstack(sort=False).fillna("").reset_index())


def many_groups() -> None:
    def time_of(n_groups: int) -> float:
        frame, _ = three_scales(0, 200 * n_groups)
        results = OrdinalMixtureModel(frame, 1, factors=SCALES).fit(n_jobs=1)
        return seconds(lambda: results.groups(frame.index % n_groups).steps(), 3)

    time_of(2)  # loads the kernels
    ratio = time_of(40) / time_of(4)
    publish("steps-time", pd.DataFrame({"40 groups of 200, over 4 groups of 200": [ratio]}), 1)


if __name__ == "__main__":
    main({"level": level, "many-groups": many_groups}, __doc__)
