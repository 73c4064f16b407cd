"""How often a default fit of the paper's model finds the best optimum of real data.

The part "best" makes a very long search, and keeps the best value of each model in
best_known.json. The part "defaults" compares default fits with those, and raises any that it beats.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.batteries import KEPT_ASIDE, TUNED, battery
from benchmarks.common import main, publish, seeds, simulate
from ordmix import OrdinalMixtureModel
from ordmix._fitting.estimation.further_starts import FurtherStarts
from ordmix._fitting.estimation.policies import OF_CLASSES
from ordmix._fitting.estimation.problems import FullProblem, make_problem
from ordmix._fitting.estimation.restarts import Runs, run_restarts
from ordmix._fitting.estimation.settings import read_settings
from ordmix._fitting.estimation.starts import Sample, starting_points
from ordmix._fitting.inference.solutions import close_rival
from ordmix._parallel import SERIAL
from ordmix.exceptions import IdentificationError

BEST_KNOWN = Path(__file__).with_name("best_known.json")
SIZES = ((2, 1), (2, 2), (3, 2))
LIKELIHOODS = ("pairwise", "full")
NEAR = 0.5
# Of the long search: the starts that are screened as a default fit's are, and those that are not.
_SCREENED = {"pairwise": 600, "full": 300}
_UNSCREENED = {"pairwise": 200, "full": 60}
_LONG_SEED = 1000


def models(names: Any, likelihoods: Any = LIKELIHOODS) -> Iterator[tuple[str, int, int, str]]:
    """Yield the battery, G, Q and likelihood of each model that is identified."""
    for likelihood, name, size in product(likelihoods, names, SIZES):
        try:
            model = OrdinalMixtureModel(battery(name), *size)
            model._spec.likelihood(model._shape, likelihood, model._survey)
        except IdentificationError:
            continue
        yield name, *size, likelihood


def _key(name: str, n_clusters: int, n_dims: int, likelihood: str) -> str:
    return f"{name}, G={n_clusters}, Q={n_dims}, {likelihood}"


def _unscreened(model: OrdinalMixtureModel, likelihood: str) -> float:
    """Return the best value of starts that all run to their end, so that none is misjudged.

    They run on a cheaper likelihood, and the best three are finished on the real one.
    """
    survey = model._survey
    settings, _ = read_settings({"likelihood": likelihood, "seed": 2000})
    patterns = survey.rows("This").patterns
    problem = make_problem(patterns, model._shape, settings, 1)
    margins = survey.tables.arranged_margins(patterns.arrangement)
    sample = Sample.of(patterns.observed(), margins, problem.shape)
    cheap = problem._replace(settings=replace(settings, maxiter=401, tol=1e-3))
    if isinstance(cheap, FullProblem):
        cheap = cheap._replace(reported=False, plain=True)
    policy = OF_CLASSES._replace(seeded_share=0.3, first_round_by_model=False)
    make_starts = FurtherStarts(cheap, sample, policy)
    partitioned = starting_points(sample, problem.shape, 10, settings.seed)
    first = partitioned.followed_by(make_starts(10, Runs()))
    n_starts = _UNSCREENED[likelihood]
    runs = run_restarts(cheap, first, make_starts, policy, model.nobs, SERIAL, n_starts)
    best_ends = sorted(runs.ends, key=lambda end: -end.value)[:3]
    return max(problem.optimise(end.point, 2000, 1e-7).value for end in best_ends)


def long_search(name: str, n_clusters: int, n_dims: int, likelihood: str) -> list[dict[str, Any]]:
    model = OrdinalMixtureModel(battery(name), n_clusters, n_dims)
    options = {"n_starts": _SCREENED[likelihood], "seed": _LONG_SEED, "n_jobs": 1}
    screened = model.fit(likelihood=likelihood, **options).objective
    objective = max(screened, _unscreened(model, likelihood))
    return [{"model": _key(name, n_clusters, n_dims, likelihood), "objective": objective}]


def best_known(fits: pd.DataFrame) -> pd.Series:
    """Return the best value of each fit's model, once these fits have been taken into account."""
    stored = json.loads(BEST_KNOWN.read_text()) if BEST_KNOWN.exists() else {}
    for model, objective in fits.groupby("model")["objective"].max().round(2).items():
        stored[model] = max(objective, stored.get(model, objective))
    BEST_KNOWN.write_text(json.dumps(stored, indent=0, sort_keys=True) + "\n")
    return fits["model"].map(stored)


def best() -> None:
    best_known(simulate(long_search, models(TUNED | KEPT_ASIDE)))


def default_fit(
    name: str, n_clusters: int, n_dims: int, likelihood: str, seed: int
) -> list[dict[str, Any]]:
    model = OrdinalMixtureModel(battery(name), n_clusters, n_dims)
    results = model.fit(likelihood=likelihood, seed=seed, n_jobs=1)
    row = {
        "batteries": "tuned" if name in TUNED else "kept aside",
        "likelihood": likelihood,
        "is default": likelihood == model._spec.likelihood(model._shape, None, model._survey),
        "model": _key(name, n_clusters, n_dims, likelihood),
        "objective": results.objective,
        "in doubt": not results._fit.optimum.is_established
        or close_rival(results._fit, results._fitted.solutions) is not None,
    }
    return [row]


def _rates(fits: pd.DataFrame) -> pd.Series:
    found = fits["gap"] <= NEAR
    rates = {
        "fits": len(fits),
        "within 0.5 of the best": f"{found.mean():.1%}",
        "misses": int((~found).sum()),
        "misses that say so": int(fits["in doubt"][~found].sum()),
        "others that are in doubt": f"{fits['in doubt'][found].mean():.0%}",
        "the worst gap": fits["gap"].max(),
    }
    return pd.Series(rates, dtype=object)


def defaults() -> None:
    cases = ((*model, seed) for model in models(TUNED | KEPT_ASIDE) for seed in seeds(3))
    fits = simulate(default_fit, cases)
    fits["gap"] = best_known(fits) - fits["objective"]
    fits = pd.concat([fits, fits[fits["is default"]].assign(likelihood="default")])
    table = fits.groupby(["batteries", "likelihood"]).apply(_rates, include_groups=False)
    publish("optima", table.reset_index(), 1)


if __name__ == "__main__":
    main({part.__name__: part for part in (best, defaults)}, __doc__)
