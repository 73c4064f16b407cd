"""The summaries of a selection among models, and of a likelihood-ratio test.

A model has G clusters, Q discriminative dimensions, K factors and d parameters.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from ordmix._report.render import TextSummary, TextTable, count, number, pvalue_text

CRITERIA = {
    "cbic": "C-BIC",
    "aic": "AIC",
    "bic": "BIC",
    "sabic": "SABIC",
    "caic": "CAIC",
    "icl": "ICL",
    "cv": "held-out log-likelihood",
}
# The header and the decimals of each figure that a selection may show.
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


def _figures(model: Mapping[Hashable, Any], shown: Sequence[str], least_pvalue: float) -> list[str]:
    """Return the shown figures of one model as text."""
    figures = []
    for name in shown:
        _, digits = _SELECTION_COLUMNS[name]
        as_text = pvalue_text if name.endswith("pvalue") else number
        text = as_text(model[name], digits)
        is_at_floor = name == "bootstrap_pvalue" and model[name] <= least_pvalue
        figures.append(f"at most {text}" if is_at_floor else text)
    return figures


def selection_summary(
    table: pd.DataFrame, criterion: str, nobs: float, notes: list[str], least_pvalue: float
) -> TextSummary:
    """Return a selection's ``table`` for printing, a row for each model, and its notes.

    Columns without a value are left out. A model's structure and style are named only if the models
    differ in them. Its note is "remark: reason", and the reason joins the notes below the table.
    ``least_pvalue`` is the smallest that the bootstrap's draws can give.
    """
    shown = [name for name in _SELECTION_COLUMNS if name in table and table[name].notna().any()]
    has_dims = "n_dims" in table
    structures_differ = table.loc[table["n_clusters"] > 1, "covariance"].nunique() > 1
    styles_differ = table["response_style"].nunique() > 1
    notes = list(notes)
    rows = []
    for model in table.to_dict("records"):
        sizes = [model["n_clusters"]]
        if has_dims:
            sizes.append(model["n_dims"] if model["n_clusters"] > 1 else "any")
        remarks = [word for word in ("best", "tie") if model[word]]
        if structures_differ:
            remarks.append(model["covariance"])
        if styles_differ and model["response_style"]:
            remarks.append("response style")
        remark, _, reason = model["note"].partition(": ")
        if remark:
            remarks.append(remark)
        if reason and reason not in notes:
            notes.append(reason)
        rows.append([*sizes, *_figures(model, shown, least_pvalue), ", ".join(remarks)])

    direction = "highest" if criterion == "cv" else "lowest"
    title = f"Model selection by the {direction} {CRITERIA[criterion]}, N = {count(nobs)}"
    size_headers = ["G", "Q"] if has_dims else ["G"]
    figure_headers = [header for name, (header, _) in _SELECTION_COLUMNS.items() if name in shown]
    headers = [*size_headers, *figure_headers, ""]
    return TextSummary([TextTable(title, headers, rows, n_labels=len(size_headers))], notes)


def named_summary(
    table: pd.DataFrame, criterion: str, nobs: float, notes: list[str]
) -> TextSummary:
    """Return the user's named models side by side, with the fit indices of those that have any."""
    digits = {"d": 0, "chi2": 1, "df": 0, "pvalue": 4, "CFI": 3, "TLI": 3, "RMSEA": 3, "SRMR": 3}
    has_mlr = "chi2_scaled" in table
    columns = {"df_model": "d", "chi2_scaled" if has_mlr else "chi2": "chi2", "df": "df"}
    columns["pvalue_scaled" if has_mlr else "pvalue"] = "pvalue"
    columns |= {name: name.upper() for name in ("cfi", "tli", "rmsea", "srmr")}
    for name in dict.fromkeys(["aic", "bic", criterion]):
        heading, decimals = _SELECTION_COLUMNS[name]
        columns[name] = heading
        digits[heading] = decimals
    shown = table[[name for name in columns if name in table]].rename(columns=columns)
    remarks = zip(table["best"], table["tie"], table["note"], strict=True)
    shown[""] = [", ".join(filter(None, ["best" * x, "tie" * y, note])) for x, y, note in remarks]
    title = f"The models side by side, with the best by {CRITERIA[criterion]}, N = {count(nobs)}"
    if has_mlr:
        title += "; the chi-squared is MLR's"
    return TextSummary([TextTable.of(title, shown, digits, source=table)], notes)


def lrt_summary(
    title: str,
    hypotheses: tuple[str, str],
    statistic: float,
    facts: Mapping[str, object],
    pvalue: str,
    notes: Sequence[str],
) -> TextSummary:
    """Return a test as one list of facts. ``hypotheses`` name the smaller and the larger model."""
    null, alternative = hypotheses
    rows = [
        ("Null model", null),
        ("Alternative", alternative),
        ("Statistic", number(statistic)),
        ("p-value", pvalue),
        *facts.items(),
    ]
    return TextSummary([TextTable(title, None, rows)], notes)
