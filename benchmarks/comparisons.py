"""Groups and waves: bias, coverage, tests of invariance, and time."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import panels
from benchmarks.common import main, publish, seconds, seeds, simulate
from benchmarks.peers import in_fresh_process, peak_megabytes
from ordmix import OrdinalMixtureModel


def fitted(answers: pd.DataFrame, continuum: bool) -> Any:
    if continuum:
        return OrdinalMixtureModel(answers, 1, n_factors=2).fit(n_jobs=1)
    return OrdinalMixtureModel(answers, 3, covariance="diagonal").fit(n_starts=5, n_jobs=1)


def order_of(results: Any) -> np.ndarray:
    """For each true cluster or dimension, the place of the fitted one."""
    if results.n_clusters == 1:
        return (panels.LOADINGS.T @ results.dimensions().loadings.to_numpy()).argmax(axis=1)
    return np.argsort(-results.distribution.means.sum(axis=1))


def _rows(
    name: str, table: pd.DataFrame, places: np.ndarray, truth: np.ndarray
) -> list[dict[str, Any]]:
    found, truth = table.iloc[places.ravel()], truth.ravel()
    covered = (found["lower"] <= truth) & (truth <= found["upper"])
    cells = zip(found["estimate"] - truth, covered, strict=True)
    return [{"of": name, "cell": k, "error": e, "covered": c} for k, (e, c) in enumerate(cells)]


def one_sample(seed: int, continuum: bool) -> list[dict[str, Any]]:
    (answers, groups), (waves, keys) = (
        panels.grouped(seed, continuum),
        panels.panel(seed, continuum),
    )
    pooled, stacked, rows = fitted(answers, continuum), fitted(waves, continuum), []
    for joint in (False, True):
        found = pooled.groups(groups, joint=joint)
        order = order_of(found.measurement)
        places = order + len(order) * np.arange(2)[:, None]
        name, truth = (
            ("groups' means", panels.MEANS)
            if continuum
            else ("groups' shares", panels.GROUP_SHARES)
        )
        own = _rows(name, found.estimates(), places, truth)
        found = stacked.transitions(keys["person"], keys["wave"], joint=joint)
        order = order_of(found.measurement)
        if continuum:
            own += _rows(
                "change in the means",
                found.estimates("changes"),
                order,
                np.diff(panels.MEANS, axis=0),
            )
            own += _rows("stability", found.estimates("stability"), order, panels.STABILITY)
        else:
            places = 3 * order[:, None] + order + 9 * np.arange(2)[:, None, None]
            own += _rows("moves", found.estimates(), places, np.array([panels.MOVES] * 2))
            own += _rows("first shares", found.estimates("shares"), order, panels.FIRST)
        rows += [row | {"by": "jointly" if joint else "two steps"} for row in own]
    return rows


def coverage() -> None:
    found = simulate(one_sample, ((seed, kind) for kind in (False, True) for seed in seeds(300)))
    cells = found.groupby(["of", "by", "cell"], sort=False).agg(
        bias=("error", "mean"), spread=("error", "std"), covered=("covered", "mean")
    )
    table = (
        cells.assign(bias=cells["bias"].abs())
        .groupby(level=[0, 1], sort=False)
        .agg(
            **{
                "largest bias": ("bias", "max"),
                "typical error": ("spread", "mean"),
                "coverage": ("covered", "mean"),
                "lowest": ("covered", "min"),
                "highest": ("covered", "max"),
            }
        )
    )
    publish("comparisons-coverage", table.sort_index(level=0, sort_remaining=False).reset_index())


def one_test(seed: int, continuum: bool, shift: float) -> list[dict[str, Any]]:
    answers, groups = panels.grouped(seed, continuum, shift=shift)
    table = fitted(answers, continuum).groups(groups).invariance()
    flagged = table.index[table["adjusted"] < 0.05].tolist()
    return [
        {
            "population": "a continuum" if continuum else "types",
            "shift of one item": shift,
            "any item significant": bool(flagged),
            "that item alone": flagged == ["q1"],
            "its mean size": table["size"]["q1"],
        }
    ]


def invariance() -> None:
    cases = (
        (seed, kind, shift)
        for kind in (False, True)
        for shift in (0.0, 0.4, 1.0)
        for seed in seeds(300)
    )
    table = (
        simulate(one_test, cases).groupby(["population", "shift of one item"], sort=False).mean()
    )
    publish("comparisons-invariance", table.reset_index())


def _classes(answers: pd.DataFrame) -> Any:
    return OrdinalMixtureModel(answers, 3, nominal=True).fit(penalty=0)


def _follow(answers: pd.DataFrame, keys: pd.DataFrame) -> Any:
    return _classes(answers).transitions(keys["person"], keys["wave"], True, joint=True)


def _type(answers: pd.DataFrame, groups: pd.Series) -> Any:
    return _classes(answers).groups(groups, 2, joint=True)


def _whole(task: str, n: int, size: int) -> tuple[float, float]:
    """From the answers to the estimates with their errors."""

    def run(answers: pd.DataFrame, keys: Any, *_: Any) -> Any:
        if task == "groups":
            return _classes(answers).groups(keys).estimates()
        return (_follow if task == "waves" else _type)(answers, keys).estimates()

    make = partial(panels.panel, 0, False) if task == "waves" else partial(panels.schools, 0)
    run(*make(100, size))
    return seconds(partial(run, *make(n, size))), peak_megabytes()


def scale() -> None:
    cases = {
        "10,000 people in 5 waves": ("waves", 10_000, 5),
        "100,000 people in 5 waves": ("waves", 100_000, 5),
        "10,000 people in 50 waves": ("waves", 10_000, 50),
        "2 types of 5,000 groups of 20": ("types", 5000, 20),
        "5,000 groups of 20, in two steps": ("groups", 5000, 20),
    }
    rows = [(name, *in_fresh_process(_whole, *case)) for name, case in cases.items()]
    publish("comparisons-scale", pd.DataFrame(rows, columns=["task", "seconds", "peak MB"]), 1)


if __name__ == "__main__":
    main({"coverage": coverage, "invariance": invariance, "scale": scale}, __doc__)
