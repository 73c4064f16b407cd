"""The standard errors of the paper's model on real data, against the bootstrap's."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.batteries import KEPT_ASIDE, TUNED, battery
from benchmarks.common import main, publish, simulate
from benchmarks.optima import models
from ordmix import OrdinalMixtureModel
from ordmix._fitting.inference.fit import Fit

TABLES = ("shares", "profiles")
N_DRAWS = 400
LOWEST, HIGHEST = 0.8, 1.25


def compared(name: str, n_clusters: int, n_dims: int) -> list[dict[str, Any]]:
    """Return a row for each share and profile of a default fit, with its errors."""
    results = OrdinalMixtureModel(battery(name), n_clusters, n_dims).fit(n_jobs=1)
    fit = results._fit
    if fit.inference.rank.lost.size or fit.degeneracy.serious or not results.converged:
        return []  # it warns of that
    by_scores = Fit(fit.survey, fit.shape, replace(fit.settings, information="opg"), fit.optimum, 1)
    bootstrap = results.bootstrap(N_DRAWS, n_jobs=1)
    errors = {
        "outer product": [by_scores.errors(what) for what in TABLES],
        "observed": [fit.errors(what) for what in TABLES],
        "bootstrap": [bootstrap.estimates(what)["se"] for what in TABLES],
    }
    rows = pd.DataFrame({kind: np.concatenate(parts) for kind, parts in errors.items()})
    rows["model"] = f"{name}, G={n_clusters}, Q={n_dims}"
    rows["batteries"] = "tuned" if name in TUNED else "kept aside"
    rows["note on the errors"] = "yes" if results._fitted.error_check.failed else "no"
    return rows.to_dict("records")


def _rates(rows: pd.DataFrame) -> pd.Series:
    rates = {"fits": rows["model"].nunique(), "estimates": len(rows)}
    for kind in ("outer product", "observed"):
        rates[kind] = f"{(rows[kind] / rows['bootstrap']).between(LOWEST, HIGHEST).mean():.1%}"
    return pd.Series(rates, dtype=object)


def errors() -> None:
    sizes = dict.fromkeys(model[:3] for model in models(TUNED | KEPT_ASIDE))
    rows = simulate(compared, sizes)
    groups = rows.groupby(["batteries", "note on the errors"])
    publish("paper-errors", groups.apply(_rates, include_groups=False).reset_index())


if __name__ == "__main__":
    main({"errors": errors}, __doc__)
