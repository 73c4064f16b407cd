"""Ranalli and Rocci's simulation study, and their analysis of the General Social Survey."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ordmix
from benchmarks.common import DOCS, main, publish, seeds, simulate
from ordmix import OrdinalMixtureModel
from ordmix.datasets import SCENARIOS, load_gss, scenario
from ordmix.metrics import adjusted_rand_index, posterior_loss

SIZES = (1000, 5000)
ESTIMATORS = {"penalty=0": {"penalty": 0}, "default": {}, "full": {"likelihood": "full"}}
# The paper's appendix: mean ARI for Q=2 and Q=5, then mean loss for Q=2 and Q=5.
PRINTED = {
    ("noise-separated", 1000): (0.9970, 0.7518, 0.0190, 0.2230),
    ("noise-separated", 5000): (0.9985, 0.9300, 0.0174, 0.1326),
    ("noise-overlapping", 1000): (0.8722, 0.3696, 0.1517, 0.3968),
    ("noise-overlapping", 5000): (0.8823, 0.7276, 0.1407, 0.2483),
    ("weak-separated", 1000): (0.9950, 0.8970, 0.0269, 0.1152),
    ("weak-separated", 5000): (0.9954, 0.9908, 0.0275, 0.0381),
    ("weak-overlapping", 1000): (0.8817, 0.4382, 0.1497, 0.3662),
    ("weak-overlapping", 5000): (0.9050, 0.5390, 0.1359, 0.3176),
}
PRINTED_CBIC = [[24717, 22848, 22890], [23151, 22881, 22891], [22937, 22896, 22972]]
PRINTED_CBIC_WITH_NOISE = [
    [44407, 44133, 44151],
    [44719, 44182, 44166],
    [44423, 44162, 44186],
    [44809, 44219, 44313],
]
PRINTED_CORRELATIONS = [0.9997, -0.4763, -0.1740]
PRINTED_CORRELATIONS_WITH_NOISE = [0.9986, -0.4800, -0.2157, -0.0580]


def study_sample(seed: int, name: str, n: int, estimator: str) -> list[dict[str, Any]]:
    truth = scenario(name)
    frame, labels = truth.sample(n, seed)
    true_posterior = truth.posterior(frame, "ep")
    true_ari = adjusted_rand_index(labels, true_posterior.idxmax(axis=1))
    rows = []
    for q in (2, 5):
        results = OrdinalMixtureModel(frame, 2, q).fit(
            n_starts=10, n_jobs=1, **ESTIMATORS[estimator]
        )
        posterior = results.posterior()
        rows.append(
            {
                "scenario": name,
                "N": n,
                "Q": q,
                "estimator": estimator,
                "true": true_ari,
                "ARI": adjusted_rand_index(labels, posterior.idxmax(axis=1)),
                "loss": posterior_loss(true_posterior, posterior),
                "label loss": posterior_loss(np.eye(2)[labels - 1], posterior),
                "converged": results.converged,
            }
        )
    return rows


def _means(found: pd.DataFrame, measure: str, first_printed: int) -> pd.DataFrame:
    keys = ["scenario", "N", "Q"]
    table = found.pivot_table(measure, keys, "estimator", sort=False).reset_index()
    table["paper"] = [
        PRINTED[name.removesuffix("-omega"), n][first_printed + (q == 5)]
        for name, n, q in table[keys].to_numpy()
    ]
    return table


def _box_plots(found: pd.DataFrame, measure: str) -> None:
    figure = Figure(figsize=(14, 6.5), layout="constrained")
    axes = figure.subplots(len(SIZES), len(SCENARIOS), sharex=True)
    for ax, (n, name) in zip(axes.flat, product(SIZES, SCENARIOS), strict=True):
        groups = found[(found["scenario"] == name) & (found["N"] == n)].groupby(["Q", "estimator"])
        keys = list(product((2, 5), ESTIMATORS))
        ax.boxplot([groups.get_group(key)[measure] for key in keys], flierprops={"markersize": 2})
        ax.set_xticks(
            range(1, 7), [f"Q={q}, {estimator}" for q, estimator in keys], rotation=60, ha="right"
        )
        ax.set_title(f"{name}, N={n}", fontsize=10)
    figure.supylabel(measure)
    figure.savefig(DOCS / "figures" / f"study-{measure.lower()}.png", dpi=80)


def study() -> None:
    found = simulate(study_sample, product(seeds(250), SCENARIOS, SIZES, ESTIMATORS))
    ari = _means(found, "ARI", 0)
    ari.insert(
        3,
        "true parameters",
        found.groupby(["scenario", "N", "Q"], sort=False)["true"].mean().to_numpy(),
    )
    publish("study-ari", ari)
    loss = _means(found, "loss", 2)
    loss.insert(6, "default, against the labels", _means(found, "label loss", 2)["default"])
    publish("study-loss", loss)
    groups = found.groupby(["scenario", "N", "Q", "estimator"], sort=False)
    levels = [0.025, 0.25, 0.5, 0.75, 0.975]
    spread = groups["converged"].agg(samples="size", unconverged=lambda flags: int((~flags).sum()))
    for measure in ("ARI", "loss"):
        spread[f"{measure} s.d."] = groups[measure].std()
        spread[f"{measure} quantiles"] = groups[measure].agg(
            lambda values: " ".join(f"{x:.3f}" for x in values.quantile(levels))
        )
        _box_plots(found, measure)
    publish("study-quantiles", spread.reset_index())


def _grid_table(
    table: pd.DataFrame, printed: list[list[int]]
) -> tuple[pd.DataFrame, ordmix.Selection]:
    model, dims = OrdinalMixtureModel.from_table(table), range(1, len(printed) + 1)
    selection = ordmix.select(model, [1, 2, 3], dims, n_starts=50)
    plain = ordmix.select(model, [1, 2, 3], dims, n_starts=50, penalty=0).table
    found = selection.table
    shown = found[
        ["n_clusters", "n_dims", "df_model", "pairwise_llf", "effective_df", "cbic"]
    ].set_axis(["G", "Q", "d", "pl", "trace", "C-BIC"], axis=1)
    shown["flag"] = found["note"]
    shown["C-BIC, penalty=0"], shown["flag, penalty=0"] = plain["cbic"], plain["note"]
    shown["paper"] = [
        ", ".join(str(row[0]) for row in printed) if g == 1 else str(printed[q - 1][g - 1])
        for g, q in zip(shown["G"], shown["Q"], strict=True)
    ]
    return shown, selection


def gss() -> None:
    table = load_gss()
    people = table.loc[table.index.repeat(table["count"])].drop(columns="count")
    people["noise"] = np.digitize(
        np.random.default_rng(0).standard_normal(len(people)), [-0.43, 0.43]
    )
    cases = [
        ("gss", table, PRINTED_CBIC, PRINTED_CORRELATIONS),
        (
            "gss-noise",
            people.value_counts().reset_index(),
            PRINTED_CBIC_WITH_NOISE,
            PRINTED_CORRELATIONS_WITH_NOISE,
        ),
    ]
    for name, data, cbic, correlations in cases:
        shown, selection = _grid_table(data, cbic)
        publish(f"{name}-grid", shown, 1)
        results = selection[2, 1]
        found = results.correlations().assign(
            relevance=results.relevance, **{"paper's dim1": correlations}
        )
        publish(f"{name}-correlations", found.reset_index())
        publish(f"{name}-shares", results.estimates("shares").reset_index())
        if name == "gss":
            results.plot_posterior().savefig(DOCS / "figures" / "gss-posterior.png", dpi=90)
    publish(
        "gss-as-printed",
        _grid_table(load_gss(as_printed=True), PRINTED_CBIC)[0][["G", "Q", "C-BIC", "paper"]],
        1,
    )


if __name__ == "__main__":
    main({"study": study, "gss": gss}, __doc__)
