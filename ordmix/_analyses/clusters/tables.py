"""A fit's labelled tables of estimates, loadings and mean answers."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from ordmix._analyses.common.labels import (
    beside_clusters,
    cluster_index,
    dimension_names,
    item_index,
    table_index,
)
from ordmix._arrays import Floats
from ordmix._fitting.inference.estimates import Estimates
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.loadings import ROTATIONS, principal_blocks, rotate
from ordmix._fitting.inference.solutions import Solution
from ordmix._options import check_choice
from ordmix._parallel import one_blas_thread

PAPERS_RELEVANCE, _FAINT = 0.5, 0.2


def refuse_growth(fit: Fit, what: str) -> None:
    if fit.shape.growth:
        raise ValueError(f"A growth model has no {what}. See its trajectories() and scores().")


def estimates(fit: Fit, what: str, alpha: float = 0.05) -> pd.DataFrame:
    check_choice("what", what, list(fit.tables))
    kind, df = fit.tables[what], fit.survey.facts.df
    values = Estimates(table_index(what, fit), fit.values(what), fit.errors(what), df)
    table = (
        kind.mixed(values, fit.mixture, fit.nobs, alpha)
        if kind.mixed
        else values.table(alpha, kind.interval)
    )
    if not fit.is_counted(what) and fit.inference.flat.lost.size:
        table[fit.inference.flat.exposed(fit.jacobian(what))] = np.nan
    return table


def optima(solutions: Sequence[Solution]) -> pd.DataFrame:
    rows = [
        {"objective": solution.objective, "hits": solution.hits}
        | {f"share[{g}]": share for g, share in enumerate(solution.shares, 1)}
        | {"agreement": solution.agreement}
        for solution in solutions
    ]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="optimum"))


def loadings(fit: Fit, rotation: str | None, *, as_correlations: bool = False) -> pd.DataFrame:
    refuse_growth(fit, "loadings")
    check_choice("rotation", rotation, ROTATIONS)
    with one_blas_thread:
        blocks = [rotate(block, rotation) for block in principal_blocks(fit.structure)]
    values = np.hstack([block.loadings for block in blocks])
    if as_correlations and values.size:
        values = values @ linalg.block_diag(*(block.factor_correlations for block in blocks))
    columns = dimension_names(fit.shape.n_dims, len(values) - fit.shape.n_dims)
    return pd.DataFrame(values, item_index(fit.survey.codebook.latent), columns)


def relevance(fit: Fit) -> pd.Series:
    refuse_growth(fit, "noise items")
    values = np.clip(fit.values("relevance"), 0, 1)
    return pd.Series(values, item_index(fit.survey.codebook.latent), name="relevance")


def noise_limit(fit: Fit) -> float:
    """The paper's; or where no item reaches that, a fifth of the highest relevance."""
    highest = float(relevance(fit).max()) if fit.shape.n_dims else PAPERS_RELEVANCE
    return PAPERS_RELEVANCE if highest >= PAPERS_RELEVANCE else _FAINT * highest


def noise_variables(fit: Fit) -> list[Hashable]:
    return [name for name, value in relevance(fit).items() if value < noise_limit(fit)]


def answer_moments(fit: Fit) -> tuple[Floats, Floats]:
    """Each item's mean answer by cluster (items, G), NaN if nominal; and how it separates them.

    That is the share of its variance that lies between the clusters. A nominal item's variance
    is that of its categories' indicators, summed.
    """
    mixture, items = fit.mixture, fit.survey.codebook.items
    shares, profiles, variances = mixture.shares, mixture.profiles(), mixture.within.variances()
    means, separations = np.full((len(items), len(shares)), np.nan), np.empty(len(items))
    for i, item in enumerate(items):
        probabilities = profiles[:, i, : len(item.labels)]
        if item.kind == "nominal":
            centres, within = probabilities, (probabilities * (1 - probabilities)).sum(axis=1)
        elif item.kind == "continuous":
            means[i] = mixture.means[:, i]
            centres, within = means[i, :, None], variances[:, i]
        else:
            means[i] = probabilities @ item.scale_points
            centres, within = (
                means[i, :, None],
                probabilities @ item.scale_points**2 - means[i] ** 2,
            )
        between = shares @ ((centres - shares @ centres) ** 2).sum(axis=1)
        separations[i] = between / (between + shares @ within)
    return means, separations


def describe(fit: Fit) -> pd.DataFrame:
    items = fit.survey.codebook.items
    shares = fit.mixture.shares
    means, separations = answer_moments(fit)
    table = pd.DataFrame(index=item_index(items))
    profiles, notes = fit.mixture.profiles(), [""] * len(items)
    all_binary = all(len(item.labels) == 2 for item in items)
    for i, item in enumerate(items):
        # Two numbers among longer scales may be two points of one, and 0 and 1 need no help.
        coded = all_binary and item.labels != (0, 1)
        worded = item.kind == "nominal" or isinstance(item.labels[0], str)
        if len(item.labels) == 2 and (coded or worded):
            means[i] = profiles[:, i, item.yes_code]
            notes[i] = f"the share of {item.labels[item.yes_code]}"
        elif item.kind == "nominal":
            commonest = " | ".join(str(item.labels[c]) for c in profiles[:, i].argmax(axis=1))
            notes[i] = f"nominal, so no mean; commonest by cluster: {commonest}"
    if np.isfinite(means).any():
        table[cluster_index(fit).tolist()] = means
        table[beside_clusters(fit, "overall")] = means @ shares
    table[beside_clusters(fit, "separation")] = separations
    if any(notes):
        table[beside_clusters(fit, "note")] = notes
    if any(item.question for item in items):
        table[beside_clusters(fit, "question")] = [item.question for item in items]
    return table.iloc[np.argsort(-separations, kind="stable")]
