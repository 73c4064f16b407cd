"""The summaries of a selection and of a likelihood-ratio test."""

from collections.abc import Mapping, Sequence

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
        remarks = [word for word in ("best", "tie") if model[word]]
        remarks += [model["covariance"]] if mixed else []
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
