"""The summaries of a selection, a bootstrap, a test, covariates and outcomes."""

import numpy as np

from ordmix._model.bootstrap import Bootstrap
from ordmix._model.lrt import LikelihoodRatioTest
from ordmix._model.membership import Membership
from ordmix._model.outcomes import Outcomes
from ordmix._model.selection import CRITERIA, Selection
from ordmix._output.render import Digest, Table, count, number

_SELECTION_COLUMNS = {
    "df_model": ("d", 0),
    "pairwise_llf": ("pairwise ll", 1),
    "effective_df": ("trace", 1),
    "cbic": ("C-BIC", 1),
    "llf": ("full ll", 1),
    "aic": ("AIC", 1),
    "bic": ("BIC", 1),
    "cv": ("held-out ll", 4),
    "cv_se": ("se", 4),
    "cv_gap_se": ("se of gap", 4),
    "entropy": ("entropy", 3),
}


def selection_summary(selection: Selection) -> Digest:
    table, rows, notes = selection.table, [], selection.notes
    shown = {
        name: style
        for name, style in _SELECTION_COLUMNS.items()
        if name in table and table[name].notna().any()
    }
    mixed = table.loc[table["n_clusters"] > 1, "covariance"].nunique() > 1
    for model in table.to_dict("records"):
        note, _, reason = model["note"].partition(": ")
        notes += [reason] if reason and reason not in notes else []
        remarks = ["best"] * model["best"] + [model["covariance"]] * mixed + [note] * bool(note)
        values = [
            "" if np.isnan(model[name]) else number(model[name], digits)
            for name, (_, digits) in shown.items()
        ]
        rows.append(
            [
                model["n_clusters"],
                model["n_dims"] if model["n_clusters"] > 1 else "any",
                *values,
                ", ".join(remarks),
            ]
        )
    direction = "highest" if selection.criterion == "cv" else "lowest"
    title = (
        f"Model selection by the {direction} {CRITERIA[selection.criterion]}, N = "
        f"{count(selection.best.nobs)}"
    )
    return Digest(
        [Table(title, ["G", "Q", *(header for header, _ in shown.values()), ""], rows, 2)], notes
    )


def bootstrap_summary(bootstrap: Bootstrap) -> Digest:
    kind = "Parametric" if bootstrap._parametric else "Non-parametric"
    facts = [
        ["Resamples", bootstrap.n_draws],
        ["Failed", bootstrap.n_failed],
        ["Seed", bootstrap._seed],
    ]
    shares = bootstrap.estimates("shares").assign(stability=bootstrap.stability)
    tables = [
        Table(f"{kind} bootstrap", None, facts),
        Table.of("Shares, with 95% percentile intervals and Jaccard stability", shares),
        Table.of("Relevance, with 95% percentile intervals", bootstrap.estimates("relevance")),
    ]
    return Digest(tables, bootstrap.notes)


def lrt_summary(test: LikelihoodRatioTest) -> Digest:
    rows: list[list[object]] = [
        ["Null model", test._hypotheses[0]],
        ["Alternative", test._hypotheses[1]],
        ["Statistic", number(test.statistic)],
        ["95% point of the draws", number(np.quantile(test.draws, 0.95))],
        ["Draws", test.n_draws],
        ["p-value", number(test.pvalue, 4)],
        ["Seed", test._seed],
    ]
    return Digest([Table("Parametric bootstrap likelihood-ratio test", None, rows)], test.notes)


def membership_table(membership: Membership, alpha: float) -> Table:
    names = {
        "estimate": "log odds",
        "odds_ratio": "odds ratio",
        "odds_lower": "lower",
        "odds_upper": "upper",
    }
    table = membership.estimates(alpha=alpha).drop(columns=["lower", "upper"]).rename(columns=names)
    title = (
        f"Membership against cluster 1: two-step logit, N = {count(membership.nobs)}, "
        f"{100 * (1 - alpha):g}% intervals"
    )
    return Table.of(title, table)


def membership_summary(membership: Membership) -> Digest:
    return Digest([membership_table(membership, 0.05)], membership.notes)


def outcomes_summary(outcomes: Outcomes) -> Digest:
    tables = [
        Table.of("Outcomes by cluster (BCH), with 95% intervals", outcomes.estimates()),
        Table.of(
            "Wald tests of no difference between clusters", outcomes.tests, {"nobs": 0, "pvalue": 4}
        ),
    ]
    return Digest(tables, outcomes.notes)
