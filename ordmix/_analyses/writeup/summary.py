"""The summary of a fit."""

from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.gists import described_items, gists
from ordmix._analyses.clusters.latent_tables import latent_tables, with_errors
from ordmix._analyses.clusters.notes import used_em
from ordmix._analyses.clusters.tables import (
    PAPERS_RELEVANCE,
    describe,
    estimates,
    noise_limit,
    noise_variables,
)
from ordmix._analyses.common.hypotheses import constraint_texts
from ordmix._analyses.common.labels import (
    beside_clusters,
    captioned,
    cluster_index,
    cluster_titles,
    stems,
)
from ordmix._analyses.dimensions.scale_wording import fit_table, parameter_table, scale_tables
from ordmix._analyses.membership.effects import Coefficients
from ordmix._analyses.scales.indices import obstacle
from ordmix._analyses.writeup.courses import course, trajectory_table
from ordmix._analyses.writeup.mean_differences import mean_sentences, means_differ
from ordmix._analyses.writeup.opening import opening
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.residuals import TableFit
from ordmix._model.growth import CURVES
from ordmix._model.parameters.rule import Rule
from ordmix._options import listing
from ordmix._report.render import Digest, Table, count, number

_SPARSE = 2  # respondents to a cell


def _overview(fit: Fit) -> Table:
    settings, shape, facts = fit.settings, fit.shape, fit.survey.facts
    single, n_items = shape.n_clusters == 1, len(fit.survey.codebook.items)
    covariances = "one" if single else "equal" if shape.equal else "varying"
    left: dict[str, Any] = {
        "Respondents": count(fit.nobs),
        "Items": n_items,
        "Missing answers": (
            f"{count(facts.n_missing)} ({facts.n_missing / (fit.nobs * n_items):.1%})"
        )
        if facts.n_missing
        else 0,
        "Clusters (G)": shape.n_clusters,
        "Dimensions (Q)": shape.n_dims or "none",
        "Covariances": ("varying " if shape.own_variances else "") + "diagonal"
        if shape.diagonal
        else covariances,
        **(
            {"Factors (K)": shape.n_factors}
            if shape.n_factors is not None and not (shape.diagonal or shape.pattern)
            else {}
        ),
        **({"Scales": len(shape.pattern.names)} if shape.pattern else {}),
        "Parameters": fit.n_params,
        "Likelihood": settings.likelihood + (" (EM)" if used_em(fit) else ""),
        "Penalty": f"{settings.penalty:g}",
        "Errors": f"Godambe, {fit.inference.uncertainty.information}",
    }
    if shape.growth and shape.pattern:
        names = {
            "Respondents": "People",
            "Items": "Waves",
            "Dimensions (Q)": "Curve",
            "Scales": "Random effects",
        }
        left = {names.get(name, name): value for name, value in left.items()}
        left |= {"Curve": CURVES[len(shape.pattern.names) - 1], "Random effects": shape.n_factors}
    if facts.design:
        left["Design"] = f"{facts.design}; {facts.df:,.0f} df"
    criteria = ("aic", "bic", "sabic", "caic", "icl") if settings.full else ()
    figures = {
        "Pairwise log-likelihood": (fit.pairwise_llf if shape.has_pairs else np.nan, 3),
        "Penalised objective": (fit.optimum.best.objective, 3),
        "Effective parameters": (fit.inference.trace.value, 2),
        "C-BIC": (fit.inference.cbic, 1),
        "Full log-likelihood": (fit.inference.llf, 3),
        **{name.upper(): (fit.inference.criterion(name), 1) for name in criteria},
        "Entropy": (fit.inference.entropy, 3),
    }
    right = {
        name: number(*figure) for name, figure in figures.items() if not np.isnan(figure[0])
    } | {
        "Converged": "yes" if fit.optimum.best.converged else "NO",
        "Identified": "NO" if fit.inference.rank.lost.size else "yes",
        "Starts at the best value": f"{fit.optimum.hits} of {fit.optimum.n_starts}",
        "Seed": str(settings.seed),
    }
    rows = [
        [*one, *other]
        for one, other in zip_longest(left.items(), right.items(), fillvalue=("", ""))
    ]
    return Table("Growth mixture model" if shape.growth else "Ordinal mixture model", None, rows, 4)


def _titled(fit: Fit) -> dict[Any, str]:
    return dict(zip(cluster_index(fit), cluster_titles(fit), strict=True))


def described(fit: Fit, most: int | None = None) -> Table:
    table = describe(fit).drop(columns=beside_clusters(fit, "question"), errors="ignore").head(most)
    table = table.rename(columns=_titled(fit))
    title = "Mean answers, the items that separate the clusters most first"
    return Table.of(title, captioned(table, fit), 2)


def _noise_rows(fit: Fit) -> list[list[str]]:
    """Return the items of low relevance. They are noise only if no sentence has them differ."""
    if not fit.shape.n_dims or fit.shape.pattern or fit.shape.rule:
        return []
    limit, items = noise_limit(fit), fit.survey.codebook.latent
    rule = f"a relevance below {limit:.2g}"
    if limit < PAPERS_RELEVANCE:
        rule += f"; none reaches the paper's {PAPERS_RELEVANCE}"
    differs = described_items(fit) | means_differ(fit)[: len(items)]
    differing = {item.name for item, apart in zip(items, differs, strict=True) if apart}
    below = noise_variables(fit)
    rows = []
    if minor := [name for name in below if name in differing]:
        rows.append(["minor", f"{listing(minor, 8)} (they differ too, but have {rule})"])
    if noise := [name for name in below if name not in differing]:
        rows.append(["noise", f"{listing(noise, 8)} ({rule})"])
    return rows


def _in_words(fit: Fit) -> list[Table]:
    """Return what sets each cluster apart, its mean answers first."""
    rows = []
    for g, title in enumerate(cluster_titles(fit)):
        sentences = ([] if fit.shape.rule else mean_sentences(fit, g)) + gists(fit, g)
        rows += [["" if k else title, text] for k, text in enumerate(sentences)]
    rows += _noise_rows(fit)
    return [Table("How the clusters differ", None, rows, 2)] if rows else []


def _table_fit(fit: Fit, test: TableFit) -> Table:
    caveats = {
        "its complete rows": fit.survey.facts.n_missing,
        "sparse, so the p-values are rough": _SPARSE * (test.df + fit.n_params) > fit.nobs
        and test.g2_pvalue >= 0,
        "a full fit would come closer": not fit.settings.full and len(fit.shape.sizes) > 2,
    }
    shown = "; ".join(caveat for caveat, holds in caveats.items() if holds)
    title = f"Fit of the whole table ({shown})" if shown else "Fit of the whole table"
    return Table.of(title, pd.DataFrame([test._asdict()], ["all answers"]), {"g2": 2, "x2": 2})


def _by_column(fit: Fit, what: str) -> pd.DataFrame:
    """Loadings with their errors, a row for each item."""
    table, items = estimates(fit, what), estimates(fit, "relevance").index
    cells = np.reshape(with_errors(table), (len(items), -1))
    return pd.DataFrame(cells, items, table.index.get_level_values(1)[: cells.shape[1]].tolist())


def _profiles(fit: Fit) -> Table:
    profiles, n_clusters = estimates(fit, "profiles"), fit.shape.n_clusters
    cells = np.reshape(with_errors(profiles), (n_clusters, -1)).T
    index = profiles.index[: len(cells)].droplevel("cluster")
    table = pd.DataFrame(cells, index, cluster_titles(fit))
    return Table.of(
        "Answer profiles, categories in the order used (standard errors)",
        captioned(table, fit),
        source=profiles,
    )


def _segment_summary(fitted: Fitted, rule: Rule, alpha: float) -> Digest:
    fit, facts = fitted.fit, fitted.fit.survey.facts
    rows = [["Respondents", count(fit.nobs)], ["Items", count(len(fitted.codebook.items))]]
    rows += [["Segments", f"{fit.shape.n_clusters}, by {rule.by}"]]
    rows += [["Design", f"{facts.design}; {facts.df:,.0f} df"]] if facts.design else []
    shares = Table.of(
        f"Shares, with {100 * (1 - alpha):g}% intervals", estimates(fit, "shares", alpha)
    )
    tables = [Table("Segments of a continuum", None, rows, 2), shares, described(fit)]
    tables += [*_in_words(fit), _profiles(fit)]
    if fitted.regression:
        tables += Coefficients(fit, fitted.regression).tables(alpha)
    return Digest(tables, fitted.all_notes())


def fit_summary(fitted: Fitted, alpha: float) -> Digest:
    """Return the opening sentences, and then the tables and notes."""
    details = fit_details(fitted, alpha)
    return details if fitted.fit.shape.rule else details.opened_by(opening(fitted))


def fit_details(fitted: Fitted, alpha: float = 0.05) -> Digest:
    if fitted.fit.shape.rule:
        return _segment_summary(fitted, fitted.fit.shape.rule, alpha)
    fit, level = fitted.checked, f"{100 * (1 - alpha):g}%"
    tables, shape = [_overview(fit)], fit.shape
    if openings := stems(fitted.codebook):
        tables.append(Table("The questions begin with", None, [[stem] for stem in openings]))
    if shape.constraints:
        tables.append(Table("Constraints", None, [[text] for text in constraint_texts(fit)]))
    if shape.n_clusters > 1:
        tables.append(Table.of(f"Shares, with {level} intervals", estimates(fit, "shares", alpha)))
        tables += [] if shape.growth else [described(fit), *_in_words(fit)]
    if shape.styled:
        tables.append(
            Table.of(
                f"Response style, with {level} intervals",
                estimates(fit, "response_style", alpha),
                4,
            )
        )
    if shape.n_dims and not shape.pattern:
        table = _by_column(fit, "loadings")
        table.insert(0, "relevance", with_errors(estimates(fit, "relevance")))
        parts = {"relevance": estimates(fit, "relevance")}
        parts |= dict(list(estimates(fit, "loadings").groupby(level=1, sort=False)))
        source = pd.concat(
            {k: x.reset_index(level=x.index.names[1:], drop=True) for k, x in parts.items()},
            names=["of"],
        )
        title = "Relevance and varimax loadings (standard errors)"
        tables.append(Table.of(title, captioned(table, fit), source=source))
    if shape.n_factors and not shape.pattern:
        table = captioned(_by_column(fit, "factor_loadings"), fit)
        title = "Varimax loadings on the shared factors (standard errors)"
        tables.append(Table.of(title, table, source=estimates(fit, "factor_loadings")))
    if shape.growth:
        rows = [[title, course(fitted, g)] for g, title in enumerate(cluster_titles(fit))]
        tables += [Table("The courses", None, rows, 2), trajectory_table(fit, alpha)]
        tables += [parameter_table(fitted, alpha), *([] if obstacle(fit) else [fit_table(fitted)])]
    elif shape.pattern:
        tables += [*scale_tables(fitted, alpha), parameter_table(fitted, alpha)]
        tables += [_profiles(fit)] if shape.n_clusters > 1 else []
    else:
        tables += [*latent_tables(fit, alpha), _profiles(fit)]
    if fit.inference.table_fit:
        tables.append(_table_fit(fit, fit.inference.table_fit))
    if shape.n_clusters > 1:
        classification = fitted.classification().rename(columns=_titled(fit))
        tables.append(
            Table.of(
                "Classification: mean posterior by assigned cluster",
                classification,
                {beside_clusters(fit, "n"): 0},
            )
        )
    if fitted.regression:
        tables += Coefficients(fit, fitted.regression).tables(alpha)
    return Digest(tables, fitted.all_notes())
