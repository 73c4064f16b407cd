"""The summary of a fit."""

from itertools import zip_longest

import numpy as np
import pandas as pd

from ordmix._model.results import NOISE_RELEVANCE, OrdinalMixtureResults
from ordmix._output.analyses import membership_table
from ordmix._output.render import Digest, Table, count, number


def _overview(results: OrdinalMixtureResults) -> Table:
    fit, settings = results._fit, results._fit.settings
    single, n_items = results.n_clusters == 1, len(fit.shape.sizes)
    n_missing = fit.survey.facts.n_missing
    left = {
        "Respondents": count(results.nobs),
        "Items": n_items,
        "Missing answers": f"{count(n_missing)} ({n_missing / (results.nobs * n_items):.1%})"
        if n_missing
        else 0,
        "Clusters (G)": results.n_clusters,
        "Dimensions (Q)": "none" if single else results.n_dims,
        "Covariances": "one" if single else "equal" if fit.shape.equal else "varying",
        "Parameters": results.df_model,
        "Likelihood": settings.likelihood + (" (EM)" if settings.method == "em" else ""),
        "Penalty": f"{settings.penalty:g}",
        "Errors": f"Godambe, {settings.information}",
    }
    if fit.survey.facts.design:
        left["Design"] = fit.survey.facts.design
    right = {
        "Pairwise log-likelihood": number(results.pairwise_llf),
        "Penalised objective": number(results.objective),
        "Effective parameters": number(results.effective_df, 2),
        "C-BIC": number(results.cbic, 1),
        "Full log-likelihood": number(results.llf),
        **({"AIC": number(results.aic, 1), "BIC": number(results.bic, 1)} if settings.full else {}),
        **({} if single else {"Entropy": number(results.entropy)}),
        "Converged": "yes" if results.converged else "NO",
        "Identified": "yes" if results.identified else "NO",
        "Starts at the best value": f"{fit.optimum.hits} of {fit.optimum.n_starts}",
        "Seed": settings.seed,
    }
    rows = [
        [*one, *other]
        for one, other in zip_longest(left.items(), right.items(), fillvalue=("", ""))
    ]
    return Table("Ordinal mixture model", None, rows, 4)


def _with_errors(table: pd.DataFrame) -> list[str]:
    return [
        f"{number(estimate)} ({number(se)})"
        for estimate, se in zip(table["estimate"], table["se"], strict=True)
    ]


def _dimensions(results: OrdinalMixtureResults) -> Table:
    relevance = results.estimates("relevance")
    table = pd.DataFrame({"relevance": _with_errors(relevance)}, relevance.index)
    loadings = np.reshape(_with_errors(results.estimates("loadings")), (len(table), -1))
    for k, column in enumerate(loadings.T, 1):
        table[f"dim{k}"] = column
    table["noise"] = np.where(relevance["estimate"] < NOISE_RELEVANCE, "yes", "no")
    return Table.of("Relevance and varimax loadings (standard errors)", table)


def _profiles(results: OrdinalMixtureResults) -> Table:
    profiles, n_clusters = results.estimates("profiles"), results.n_clusters
    cells = np.reshape(_with_errors(profiles), (n_clusters, -1)).T
    index = profiles.index[: len(cells)].droplevel("cluster")
    table = pd.DataFrame(cells, index, [f"cluster {g + 1}" for g in range(n_clusters)])
    return Table.of("Answer profiles, categories in the order used (standard errors)", table)


def fit_summary(results: OrdinalMixtureResults, alpha: float) -> Digest:
    tables, level = [_overview(results)], f"{100 * (1 - alpha):g}%"
    if results.n_clusters == 1:
        correlations = results.estimates("latent_correlations", alpha=alpha).droplevel("cluster")
        tables += [
            Table.of(f"Polychoric correlations, with {level} intervals", correlations),
            _profiles(results),
        ]
        return Digest(tables, results.notes)
    classification = results.classification().rename(
        columns=lambda g: g if g == "n" else f"cluster {g}"
    )
    tables += [
        Table.of(f"Shares, with {level} intervals", results.estimates("shares", alpha=alpha)),
        _dimensions(results),
        _profiles(results),
        Table.of("Classification: mean posterior by assigned cluster", classification, {"n": 0}),
    ]
    if results._membership:
        tables.append(membership_table(results._membership, alpha))
    return Digest(tables, results.notes)
