"""Known populations with regressions: a structural model, growth curves, and latent classes."""

import numpy as np
import pandas as pd

from ordmix._arrays import Floats

MEDIATION = """
    stress =~ s0 + s1 + s2 + s3
    mood =~ m0 + m1 + m2 + m3
    stress ~ a*treated + age
    mood ~ b*stress + treated + age
    pay ~ mood
    indirect := a*b
"""
MEDIATION_TRUTH = {
    ("stress", "treated"): 0.5,
    ("stress", "age"): 0.2,
    ("mood", "stress"): 0.6,
    ("mood", "treated"): -0.3,
    ("mood", "age"): 0.0,
    ("pay", "mood"): 2.0,
    ("indirect", ":= a*b"): 0.3,
}
GROWTH_TRUTH = {("intercept", "treated"): 0.2, ("slope", "treated"): -0.3, ("pain", "dose"): 0.4}
DESIGN = {"weights": "weight", "psu": "school", "strata": "region"}
_CUTS = [-0.8, 0.2, 1.0, 1.8]


def _design(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Return people in schools of ten, within four regions, with unequal weights."""
    school = np.arange(n) // 10
    return pd.DataFrame({"school": school, "region": school % 4, "weight": rng.uniform(0.5, 2, n)})


def _by_school(rng: np.random.Generator, people: pd.DataFrame) -> Floats:
    """Return a standard normal variable, a fifth of whose variance lies between the schools."""
    shared = rng.normal(size=len(people))[people["school"]]
    return np.sqrt(0.2) * shared + np.sqrt(0.8) * rng.normal(size=len(people))


def mediation(seed: int, n: int = 800) -> pd.DataFrame:
    """Return a sample of MEDIATION. Whole schools are treated, age is skewed, and 10% are gaps."""
    rng = np.random.default_rng(seed)
    data = _design(rng, n)
    data["treated"] = (rng.random(n) < 0.3)[data["school"]].astype(int)
    data["age"] = rng.exponential(size=n)
    stress = 0.5 * data["treated"] + 0.2 * data["age"] + _by_school(rng, data)
    mood = 0.6 * stress - 0.3 * data["treated"] + 0.8 * _by_school(rng, data)
    for stem, factor in (("s", stress), ("m", mood)):
        for k, loading in enumerate([1.0, 1.3, 0.8, 1.1]):
            answers = np.digitize(loading * factor + rng.normal(size=n), _CUTS) + 1.0
            data[f"{stem}{k}"] = np.where(rng.random(n) < 0.1, np.nan, answers)
    return data.assign(pay=30 + 2 * mood + 3 * rng.normal(size=n))


def trial(seed: int, n: int = 600, n_classes: int = 1) -> pd.DataFrame:
    """Return four waves of an ordinal pain score. Those with the most pain tend to drop out."""
    rng = np.random.default_rng(seed)
    people = _design(rng, n).assign(id=range(n), treated=rng.integers(2, size=n))
    people["class"] = rng.integers(n_classes, size=n)
    intercepts = 0.2 * people["treated"] + _by_school(rng, people)
    slopes = 0.2 - 0.3 * people["treated"] + 0.25 * rng.normal(size=n) + 1.2 * people["class"]
    stays = np.ones(n, bool)
    waves = []
    for month in range(4):
        dose = rng.poisson(0.5 + 0.25 * month**2, n)  # its trend is not the curve's
        latent = intercepts + slopes * month + 0.4 * dose + rng.normal(size=n)
        wave = people.assign(month=month, dose=dose, pain=np.digitize(latent, _CUTS))
        waves.append(wave[stays])
        stays = stays & (rng.random(n) > 0.04 * wave["pain"].to_numpy())
    return pd.concat(waves, ignore_index=True)


def two_classes(seed: int, n: int = 1000) -> pd.DataFrame:
    """Return six ordinal items of two classes, with gaps, and columns outside the fit.

    Membership of the smaller class has the log odds -0.6 + 0.7 income. The slope of pay on hours
    is 0.2 in the larger class and 0.8 in the smaller. The class's mean of mood is 0 or 0.5.
    """
    rng = np.random.default_rng(seed)
    data = _design(rng, n)
    data["income"] = _by_school(rng, data)
    second = rng.logistic(size=n) < -0.6 + 0.7 * data["income"]
    for k in range(6):
        answers = np.digitize(1.2 * second + rng.normal(size=n), _CUTS) + 1.0
        data[f"q{k}"] = np.where(rng.random(n) < 0.1, np.nan, answers)
    data["hours"] = _by_school(rng, data) + 0.3 * second
    data["pay"] = second + np.where(second, 0.8, 0.2) * data["hours"] + _by_school(rng, data)
    data["mood"] = 0.5 * second + rng.normal(size=n)
    return data.assign(second=second)
