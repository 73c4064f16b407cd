"""The summaries of a selection, a bootstrap, a test, covariates and outcomes."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ordmix._report.render import Digest, Table, count, number

CRITERIA = {
    "cbic": "C-BIC",
    "aic": "AIC",
    "bic": "BIC",
    "sabic": "SABIC",
    "caic": "CAIC",
    "icl": "ICL",
    "cv": "held-out log-likelihood",
}
_SELECTION_COLUMNS = {
    "n_factors": ("K", 0),
    "df_model": ("d", 0),
    "pairwise_llf": ("pairwise ll", 1),
    "effective_df": ("trace", 1),
    "cbic": ("C-BIC", 1),
    "llf": ("full ll", 1),
    **{name: (CRITERIA[name], 1) for name in ("aic", "bic", "sabic", "caic", "icl")},
    "cv": ("held-out ll", 4),
    "cv_se": ("se", 4),
    "cv_gap_se": ("se of gap", 4),
    "entropy": ("entropy", 3),
    "smallest": ("smallest", 3),
    "hits": ("hits", 0),
    "n_starts": ("starts", 0),
    "vlmr_pvalue": ("VLMR p", 4),
    "bootstrap_pvalue": ("bootstrap p", 3),
}
_TEST_DIGITS = {"nobs": 0, "df_denom": 0, "pvalue": 4, "adjusted": 4}


def selection_summary(
    table: pd.DataFrame, criterion: str, nobs: float, notes: list[str], least_pvalue: float
) -> Digest:
    rows, notes = [], list(notes)
    shown = {
        name: style
        for name, style in _SELECTION_COLUMNS.items()
        if name in table and table[name].notna().any()
    }
    mixed = table.loc[table["n_clusters"] > 1, "covariance"].nunique() > 1
    styles = table["response_style"].nunique() > 1
    for model in table.to_dict("records"):
        note, _, reason = model["note"].partition(": ")
        notes += [reason] if reason and reason not in notes else []
        remarks = (["best"] if model["best"] else []) + ([model["covariance"]] if mixed else [])
        remarks += (["response style"] if styles and model["response_style"] else []) + (
            [note] if note else []
        )
        values = [number(model[name], digits) for name, (_, digits) in shown.items()]
        if model.get("bootstrap_pvalue", 1.0) <= least_pvalue:
            values[-1] = f"at most {values[-1]}"
        n_dims = (
            [model.get("n_dims") if model["n_clusters"] > 1 else "any"] if "n_dims" in table else []
        )
        rows.append([model["n_clusters"], *n_dims, *values, ", ".join(remarks)])
    direction = "highest" if criterion == "cv" else "lowest"
    title = f"Model selection by the {direction} {CRITERIA[criterion]}, N = {count(nobs)}"
    sizes = ["G", "Q"][: 1 + ("n_dims" in table)]
    headers = [*sizes, *(header for header, _ in shown.values()), ""]
    return Digest([Table(title, headers, rows, len(sizes))], notes)


def bootstrap_summary(
    parametric: bool,
    facts: Mapping[str, Any],
    shares: pd.DataFrame,
    relevance: pd.DataFrame,
    notes: Sequence[str],
) -> Digest:
    kind = "Parametric" if parametric else "Non-parametric"
    tables = [
        Table(f"{kind} bootstrap", None, list(facts.items())),
        Table.of("Shares, with 95% percentile intervals and Jaccard stability", shares),
    ]
    if len(relevance):
        tables.append(Table.of("Relevance, with 95% percentile intervals", relevance))
    return Digest(tables, notes)


def lrt_summary(
    title: str,
    hypotheses: tuple[str, str],
    statistic: float,
    facts: Mapping[str, object],
    pvalue: str,
    notes: Sequence[str],
) -> Digest:
    rows = {"Null model": hypotheses[0], "Alternative": hypotheses[1]}
    rows |= {"Statistic": number(statistic), "p-value": pvalue}
    return Digest([Table(title, None, [*rows.items(), *facts.items()])], notes)


def membership_table(
    estimates: pd.DataFrame, nobs: float, reference: int | str, joint: bool, alpha: float = 0.05
) -> Table:
    names = {
        "estimate": "log odds",
        "odds_ratio": "odds ratio",
        "odds_lower": "lower",
        "odds_upper": "upper",
    }
    title = (
        f"Membership against cluster {reference}: {'one' if joint else 'two'}-step logit, "
        f"N = {count(nobs)}, {100 * (1 - alpha):g}% intervals"
    )
    return Table.of(title, estimates.drop(columns=["lower", "upper"]).rename(columns=names))


def term_tests_table(tests: pd.DataFrame) -> Table:
    return Table.of("Wald tests that a term has no effect on any cluster", tests, _TEST_DIGITS)


def outcome_tables(
    estimates: pd.DataFrame, tests: pd.DataFrame, contrasts: pd.DataFrame
) -> list[Table]:
    return [
        Table.of("Outcomes by cluster (BCH), with 95% intervals", estimates),
        Table.of("Wald tests of no difference between clusters", tests, _TEST_DIGITS),
        Table.of("Differences between clusters, with Holm's adjustment", contrasts, _TEST_DIGITS),
    ]
