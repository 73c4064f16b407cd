"""ordmix beside lavaan and semTools on random models. It needs R, with those two and jsonlite."""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import main, publish, seeds, simulate
from benchmarks.random_models import Draw, draw
from ordmix import OrdinalMixtureModel, OrdinalMixtureResults
from ordmix._messages import code_of
from ordmix.exceptions import DataError, IdentificationError

STORED = Path(__file__).parent.parent / "tests" / "fixtures" / "lavaan" / "random.json"
STORED_SEEDS = range(1000, 1040)
# The most that two programs may differ and still agree, by lavaan's estimator. WLSMV is not ours,
# and gives the fit measures of PML too, so its figures can agree only roughly.
ESTIMATORS = ("MLR", "PML", "WLSMV")
TOLERANCES = {
    "df": (0, 0, 0),
    "chi-squared, relative": (0.01, np.inf, np.inf),
    "scaled chi-squared, relative": (0.03, 0.25, 0.25),
    "CFI": (0.01, 0.03, 0.03),
    "RMSEA": (0.01, 0.02, 0.02),
    "loadings, in standard errors": (0.1, 0.1, 1.5),
    "errors, relative": (0.1, 0.1, 0.25),
    "HTMT2": (0.002, np.inf, np.inf),
    "AVE": (0.03, 0.03, 0.03),
    "steps: df": (0, 0, 0),
    "steps: chi-squared, relative": (0.01, np.inf, np.inf),
}
_BATCH = 10


def lavaan_results(draws: list[Draw]) -> list[dict[str, Any]]:
    names = [str(k) for k in range(len(draws))]
    with tempfile.TemporaryDirectory() as folder:
        for name, each in zip(names, draws, strict=True):
            facts = {"text": each.text, "items": each.items, "ordinal": each.ordinal}
            facts |= {"weighted": "weights" in each.troubles, "plain": each.plain}
            facts["by_pairs"] = each.estimator == "PML"
            Path(folder, f"{name}.json").write_text(json.dumps(facts))
            each.data[[*each.items, "w", "g"]].to_csv(Path(folder, f"{name}.csv"), index=False)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, folder, *names], check=True)
        return [json.loads(Path(folder, f"{name}.out").read_text()) for name in names]


def fit(drawn: Draw) -> OrdinalMixtureResults:
    model = OrdinalMixtureModel(
        drawn.data,
        1,
        factors=drawn.text,
        continuous=None if drawn.ordinal else drawn.items,
        weights="w" if "weights" in drawn.troubles else None,
    )
    return model.fit(penalty=0, n_jobs=1)


def _relative(ours: Any, theirs: Any) -> float:
    return float(np.max(np.abs(np.divide(ours, np.array(theirs, float)) - 1)))


def _index_gaps(drawn: Draw, ours: pd.Series, theirs: dict[str, Any]) -> dict[str, float]:
    """Under weights, or for ordinal items, our chi-squared is the scaled one."""
    is_scaled = drawn.ordinal or "weights" in drawn.troubles
    kind = ".robust" if is_scaled or "gaps" in drawn.troubles else ""
    theirs = pd.Series(theirs, dtype=float).to_dict()
    scaled = ours.get("chi2_scaled", np.nan)
    return {
        "df": abs(ours["df"] - theirs["df"]),
        "chi-squared, relative": np.nan if is_scaled else _relative(ours["chi2"], theirs["chisq"]),
        "scaled chi-squared, relative": _relative(
            scaled if scaled > 0 else ours["chi2"], theirs["chisq.scaled"]
        ),
        "CFI": abs(ours["cfi"] - theirs["cfi" + kind]),
        "RMSEA": abs(ours["rmsea"] - theirs["rmsea" + kind]),
    }


def _loading_gaps(ours: pd.DataFrame, rows: list[list[Any]]) -> dict[str, float]:
    """A scale may point the other way, since ours follows most of its items."""
    theirs = pd.DataFrame(rows, columns=["scale", "item", "estimate", "se"]).query("se > 0.001")
    ours = ours.loc[list(zip(theirs["item"], theirs["scale"], strict=True))].set_axis(theirs.index)
    signs = np.sign(
        (ours["estimate"] * theirs["estimate"]).groupby(theirs["scale"]).transform("sum")
    )
    distances = (signs * ours["estimate"] - theirs["estimate"]).abs() / theirs["se"]
    return {
        "loadings, in standard errors": distances.max(),
        "errors, relative": _relative(ours["se"], theirs["se"]),
    }


def gaps(drawn: Draw, results: OrdinalMixtureResults, peer: dict[str, Any]) -> dict[str, float]:
    """Return how far each of our figures is from the ``peer``'s; NaN if either has none."""
    found = _index_gaps(drawn, results.fit_indices, peer["measures"])
    found |= _loading_gaps(results.estimates("factor_loadings"), peer["loadings"])
    if "htmt2" in peer:
        found["HTMT2"] = abs(results.dimensions().htmt2.iloc[0, 1] - peer["htmt2"])
    if "ave" in peer and drawn.ordinal:  # semTools weighs continuous items by their variances
        found["AVE"] = np.abs(results.dimensions().reliability["ave"] - peer["ave"]).max()
    if peer.get("steps"):
        steps = results.groups(drawn.data["g"]).steps(strict=True)
        df, chi2 = np.array(peer["steps"], float).T
        found["steps: df"] = np.abs(steps["df"] - df).max()
        found["steps: chi-squared, relative"] = _relative(steps["chi2"], chi2)
    return found


def beyond_tolerance(drawn: Draw, found: dict[str, float]) -> list[str]:
    k = ESTIMATORS.index(drawn.estimator)
    return [name for name, gap in found.items() if gap > TOLERANCES[name][k]]


def by_other_estimator(drawn: Draw) -> set[str]:
    """Return the figures that lavaan takes from WLSMV, so that they need not be ours."""
    of_fit = {"scaled chi-squared, relative", "CFI", "RMSEA"}
    of_loadings = {"loadings, in standard errors", "errors, relative"}
    return {"MLR": set(), "PML": of_fit, "WLSMV": of_fit | of_loadings}[drawn.estimator]


def has_doubt(results: OrdinalMixtureResults) -> bool:
    return any(code_of(note) not in ("spike", "bifactor") for note in results.notes)


def _compared(seed: int, drawn: Draw, peer: dict[str, Any]) -> dict[str, Any]:
    row = {"seed": seed, "estimator": drawn.estimator}
    try:
        results = fit(drawn)
    except (DataError, IdentificationError):
        return row | {"outcome": "ordmix refuses"}
    if "failure" in peer:
        return row | {"outcome": f"lavaan fails{', and ordmix has a note' * has_doubt(results)}"}
    found = gaps(drawn, results, peer)
    differing = beyond_tolerance(drawn, found)
    if differing:
        print(
            seed,
            drawn.estimator,
            drawn.features,
            drawn.troubles,
            {x: round(found[x], 3) for x in differing},
        )
    by_wlsmv = by_other_estimator(drawn).issuperset(differing)
    outcome = "agree" if not differing else "differ from WLSMV only" if by_wlsmv else "differ"
    return row | found | {"outcome": outcome}


def batch(batch_seeds: range) -> list[dict[str, Any]]:
    draws = [draw(seed) for seed in batch_seeds]
    return list(map(_compared, batch_seeds, draws, lavaan_results(draws)))


def agreement() -> None:
    every = seeds(500)
    rows = simulate(batch, [(every[k : k + _BATCH],) for k in every[::_BATCH]])
    publish("notation", pd.crosstab(rows["estimator"], rows["outcome"]).reset_index())
    table = {}
    for name in TOLERANCES:
        for estimator, limit in zip(ESTIMATORS, TOLERANCES[name], strict=True):
            found = rows.loc[rows["estimator"] == estimator, name].dropna()
            if len(found):
                table[name, estimator] = (
                    f"{(found <= limit).sum()} of {len(found)} within {limit:g}"
                )
    shown = pd.Series(table).unstack(sort=False).fillna("")
    publish("notation-figures", shown.rename_axis("figure").reset_index())


def store() -> None:
    """Write lavaan's results for the draws that the tests repeat."""
    found = lavaan_results([draw(seed, "biopsies") for seed in STORED_SEEDS])
    lines = (f'"{seed}": {json.dumps(x)}' for seed, x in zip(STORED_SEEDS, found, strict=True))
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main({"agreement": agreement, "store": store}, __doc__)
