"""Segments against k-means, and short forms against stepwise discriminant analysis, on real data.

It needs R with the packages that benchmarks/scales.py names, and flexclust and smacof.
"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import ordmix
from benchmarks import scales as real
from benchmarks.common import main, publish, seconds, seeds, simulate
from benchmarks.peers import r_data
from ordmix.metrics import adjusted_rand_index

_MOST_ROWS = 3000
MOTIVES = {
    "holiday motives": lambda: r_data("flexclust", "vacmot"),
    "motives of volunteers": lambda: r_data("flexclust", "volunteers").filter(regex="^[a-z]"),
    "motivation of programmers": lambda: real.load("motivation of programmers"),
    "Schwartz's values (PVQ-40)": lambda: r_data("smacof", "PVQ40"),
}
_TYPED = (*list(MOTIVES)[:2], "Big Five (bfi)", "self-transcendence", "trait anxiety")


def _load(name: str) -> pd.DataFrame:
    frame = (MOTIVES[name]() if name in MOTIVES else real.load(name)).dropna(how="all")
    return frame.sample(min(len(frame), _MOST_ROWS), random_state=0).reset_index(drop=True)


def _halves(frame: pd.DataFrame, seed: int) -> list[tuple[ordmix.Analysis, pd.DataFrame, Any]]:
    """Each half's analysis, all the rows without the answers that it never gave, and its rows."""
    order, halves = np.random.default_rng(seed).permutation(len(frame)), []
    for rows in order[::2], order[1::2]:
        half = frame.iloc[rows]
        seen = frame.where(frame.apply(lambda x, half=half: x.isin(half[x.name])))
        halves.append((ordmix.analyze(half, 2, items=list(frame), n_jobs=1), seen, rows))
    return halves


def _held_out(values: pd.DataFrame, labels: Any, rows: Any) -> float:
    """The share of the other rows' variance that the means of these rows' segments explain."""
    labels, known, others = pd.Series(labels), values.iloc[rows], values.drop(index=rows)
    means = known.groupby(labels).mean().reindex(labels[others.index]).fillna(known.mean())
    left = np.nansum((others.to_numpy() - means.to_numpy()) ** 2)
    return float(1 - left / np.nansum((others - known.mean()) ** 2))


def _compared(halves: Any, values: pd.DataFrame, size: int, by: str) -> dict[str, float]:
    found: dict[str, list[Any]] = {"ordmix": [], "k-means": []}
    for analysis, seen, rows in halves:
        found["ordmix"].append(analysis.resegment(size, by).segments.predict(seen))
        filled = values.fillna(values.iloc[rows].mean())
        peer = KMeans(size, n_init=10, random_state=0).fit(filled.iloc[rows])
        found["k-means"].append(peer.predict(filled))
    figures, levels = {}, halves[0][1].mean(axis=1).to_frame()
    for who, both in found.items():
        pairs = [(labels, rows) for labels, (*_, rows) in zip(both, halves, strict=True)]
        figures[f"halves agree: {who}"] = adjusted_rand_index(*both)
        figures[f"explained: {who}"] = np.mean([_held_out(values, *pair) for pair in pairs])
        if by == "priorities":
            figures[f"level: {who}"] = np.mean([_held_out(levels, *pair) for pair in pairs])
    return dict(sorted(figures.items(), key=lambda pair: pair[0].split(":")[0]))


def answers_sample(name: str, seed: int) -> list[dict[str, Any]]:
    halves = _halves(frame := _load(name), seed)
    values = (frame - frame.mean()) / frame.std()
    return [{"scale": name} | _compared(halves, values, size, "answers") for size in range(2, 7)]


def answers() -> None:
    found = simulate(answers_sample, product(real.KEPT_ASIDE, seeds(2)))
    table = found.groupby("scale", sort=False).mean()
    table.loc["mean"] = table.mean()
    publish("segments-answers", table.reset_index())


def priorities_sample(name: str, seed: int) -> list[dict[str, Any]]:
    halves = _halves(frame := _load(name), seed)
    return [
        {"battery": name}
        | _compared(halves, frame.sub(frame.mean(axis=1), axis=0), 5, "priorities")
    ]


def priorities() -> None:
    found = simulate(priorities_sample, product(MOTIVES, seeds(8)))
    publish("segments-priorities", found.groupby("battery", sort=False).mean().reset_index())


def stepwise_order(answers: np.ndarray, labels: np.ndarray, most: int) -> list[int]:
    """By Wilks's lambda, as the usual programs choose."""
    within = np.cov(answers - pd.DataFrame(answers).groupby(labels).transform("mean"), rowvar=False)
    total, chosen = np.cov(answers, rowvar=False), list[int]()

    def wilks(i: int) -> float:
        block = np.ix_([*chosen, i], [*chosen, i])
        return float(np.linalg.det(within[block]) / np.linalg.det(total[block]))

    while len(chosen) < most:
        chosen.append(min(set(range(len(total))) - set(chosen), key=wilks))
    return chosen


def form_sample(name: str, seed: int) -> list[dict[str, Any]]:
    frame, rows = _load(name), []
    for analysis, seen, own in _halves(frame, seed):
        kinds = {
            f"segments by {by}": analysis.resegment(5, by).segments
            for by in ("answers", "priorities")
        }
        kinds["3 diagonal clusters"] = ordmix.OrdinalMixtureModel(
            frame.iloc[own], 3, covariance="diagonal"
        ).fit(n_jobs=1)
        known, others = (
            x.fillna(frame.mean()).to_numpy() for x in (frame.iloc[own], seen.drop(index=own))
        )
        for kind, results in kinds.items():
            labels, truth = results.predict().to_numpy(), results.predict(seen.drop(index=own))
            order = stepwise_order(known, labels, 10)
            for length in 4, 7, 10:
                form, columns = results.short_form(length), order[:length]
                peer = LinearDiscriminantAnalysis().fit(known[:, columns], labels)
                ours = (form.predict(seen.drop(index=own)).fillna(0) == truth).mean()
                stated = form.table["agreement"][length]
                theirs = (peer.predict(others[:, columns]) == truth).mean()
                rows.append((name, kind, length, 100 * stated, 100 * ours, 100 * theirs))
    columns = ["battery", "clusters", "items", "stated", "held out", "stepwise discriminant"]
    return [dict(zip(columns, row, strict=True)) for row in rows]


def forms() -> None:
    found = simulate(form_sample, product(_TYPED, seeds(1)))
    keys, gaps = ["clusters", "items"], found.assign(gap=found["stated"] - found["held out"])
    table = found.groupby(keys, sort=False).mean(numeric_only=True)
    by_battery = gaps.groupby([*keys, "battery"], sort=False)["gap"].mean().abs()
    table["largest error of a battery's stated figure"] = by_battery.groupby(keys).max()
    publish("segments-forms", table.reset_index(), 1)
    wide = r_data("psychTools", "spi").filter(regex="^q_").iloc[:, :100]
    results = ordmix.OrdinalMixtureModel(wide, 5, covariance="diagonal").fit(n_starts=2)
    print(f"100 items and 4,000 rows take {seconds(results.short_form):.1f} seconds.")


if __name__ == "__main__":
    main({part.__name__: part for part in (answers, priorities, forms)}, __doc__)
