"""A fit's labelled tables of estimates, loadings and mean answers.

There are G clusters. They differ along Q *discriminative dimensions* of the items' latent values,
and the other dimensions are *noise* (sections 3 and 6 of Ranalli and Rocci's paper). An item's
*relevance* is the share of its latent variance that the discriminative dimensions explain. A
*profile* is a cluster's probability of each answer.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from ordmix._analyses.clusters.policies import DESCRIPTIONS
from ordmix._analyses.common.labels import (
    beside_clusters,
    cluster_index,
    dimension_names,
    item_index,
    table_index,
)
from ordmix._arrays import Floats
from ordmix._data.survey.codebook import Item
from ordmix._fitting.inference.estimates import Estimates
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.loadings import ROTATIONS, principal_blocks, rotate
from ordmix._fitting.inference.solutions import Solution
from ordmix._options import check_choice
from ordmix._parallel import one_blas_thread

PAPERS_RELEVANCE = 0.5  # below it, more of an item lies in the noise dimensions than outside


def refuse_growth(fit: Fit, what: str) -> None:
    if fit.shape.growth:
        raise ValueError(f"A growth model has no {what}. See its trajectories() and scores().")


def estimates(fit: Fit, what: str, alpha: float = 0.05) -> pd.DataFrame:
    """Return the table ``what``, with standard errors and intervals at the level 1 - alpha.

    An estimate that the data do not determine is NaN.
    """
    check_choice("what", what, list(fit.tables))
    kind = fit.tables[what]
    df = fit.survey.facts.df
    values = Estimates(table_index(what, fit), fit.values(what), fit.errors(what), df)
    if kind.mixed:  # its entries need intervals of several kinds
        table = kind.mixed(values, fit.mixture, fit.nobs, alpha)
    else:
        table = values.table(alpha, kind.interval, tested=bool(kind.standardised))
    if kind.standardised:
        jacobian = fit.parameterisation.jacobian(fit.params, kind.standardised)
        table["standardised"] = kind.standardised(fit.structure)
        table["standardised_se"] = fit.inference.uncertainty.errors(jacobian)
        table.loc[table["se"] == 0, "pvalue"] = np.nan  # a fixed coefficient has no test
    if not fit.is_counted(what) and fit.inference.flat.lost.size:
        is_undetermined = fit.inference.flat.exposed(fit.jacobian(what))
        table[is_undetermined] = np.nan
    return table


def without_predictors(table: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """Return the table without the rows of predictors, whose distribution is not modelled."""
    is_kept = np.ones(len(table), bool)
    for level in {"item", "item1", "item2"}.intersection(table.index.names):
        is_kept &= ~table.index.get_level_values(level).isin(fit.survey.codebook.exogenous.names)
    return table if is_kept.all() else table[is_kept]


def optima(solutions: Sequence[Solution]) -> pd.DataFrame:
    """Return each local optimum's value, starts that hit it, shares, and likeness to the best."""
    rows = [
        {"objective": solution.objective, "hits": solution.hits}
        | {f"share[{g}]": share for g, share in enumerate(solution.shares, 1)}
        | {"agreement": solution.agreement}
        for solution in solutions
    ]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="optimum"))


def loadings(fit: Fit, rotation: str | None, *, as_correlations: bool = False) -> pd.DataFrame:
    """Return the items' loadings on the discriminative and on the noise dimensions.

    Each of the two blocks is rotated on its own. ``as_correlations`` gives the structure matrix,
    which is the loadings times the dimensions' correlations.
    """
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
    """Return the relevance below which an item is noise.

    It is the paper's limit, or where no item reaches that, a share of the highest relevance.
    """
    if not fit.shape.n_dims:
        return PAPERS_RELEVANCE
    highest = float(relevance(fit).max())
    if highest >= PAPERS_RELEVANCE:
        return PAPERS_RELEVANCE
    return DESCRIPTIONS.faint_relevance * highest


def noise_variables(fit: Fit) -> list[Hashable]:
    values = without_predictors(relevance(fit).to_frame(), fit)["relevance"]
    return [name for name, value in values.items() if value < noise_limit(fit)]


class AnswerMoments(NamedTuple):
    """The answers as the model implies them, in scale points or in an item's own unit."""

    means: Floats  # (items, G); NaN for a nominal item
    separations: Floats  # (items,) the share of its variance that lies between the clusters


def answer_moments(fit: Fit) -> AnswerMoments:
    """Return each item's mean answer in each cluster, and how well it separates the clusters.

    With shares p_g, means m_g and variances v_g, the separation is eta squared:

        B / (B + sum_g p_g v_g),    where B = sum_g p_g (m_g - m)^2 and m = sum_g p_g m_g

    For a nominal item, both variances are summed over the indicators of its categories.
    """
    mixture = fit.mixture
    items = fit.survey.codebook.items
    shares = mixture.shares
    profiles = mixture.profiles()
    latent_variances = mixture.within.variances()
    means = np.full((len(items), len(shares)), np.nan)
    separations = np.empty(len(items))
    for i, item in enumerate(items):
        probabilities = profiles[:, i, : len(item.labels)]
        if item.kind == "nominal":
            centres = probabilities
            within = (probabilities * (1 - probabilities)).sum(axis=1)
        elif item.kind == "continuous":
            means[i] = mixture.means[:, i]
            centres = means[i, :, None]
            within = latent_variances[:, i]
        else:
            means[i] = probabilities @ item.scale_points
            centres = means[i, :, None]
            within = probabilities @ item.scale_points**2 - means[i] ** 2
        between = shares @ ((centres - shares @ centres) ** 2).sum(axis=1)
        separations[i] = between / (between + shares @ within)
    return AnswerMoments(means, separations)


def _is_shown_as_share(item: Item, all_binary: bool) -> bool:
    """Return whether the item is described by the share who say yes, in place of a mean."""
    if len(item.labels) != 2:
        return False
    if item.kind == "nominal" or isinstance(item.labels[0], str):
        return True
    # Two numbers among longer scales may be two points of one. The mean of 0 and 1 is that share.
    return all_binary and item.labels != (0, 1)


def describe(fit: Fit) -> pd.DataFrame:
    """Return the mean answers by cluster and overall, the items that separate them most first.

    The overall mean weighs the clusters' by their shares. A note says where a row holds a share in
    place of a mean, or has no mean.
    """
    items = fit.survey.codebook.items
    profiles = fit.mixture.profiles()
    means, separations = answer_moments(fit)
    all_binary = all(len(item.labels) == 2 for item in items)
    notes = [""] * len(items)
    for i, item in enumerate(items):
        if _is_shown_as_share(item, all_binary):
            means[i] = profiles[:, i, item.yes_code]
            notes[i] = f"the share of {item.labels[item.yes_code]}"
        elif item.kind == "nominal":
            commonest = " | ".join(str(item.labels[c]) for c in profiles[:, i].argmax(axis=1))
            notes[i] = f"nominal, so no mean; commonest by cluster: {commonest}"

    table = pd.DataFrame(index=item_index(items))
    if np.isfinite(means).any():
        table[cluster_index(fit).tolist()] = means
        table[beside_clusters(fit, "overall")] = means @ fit.mixture.shares
    table[beside_clusters(fit, "separation")] = separations
    if any(notes):
        table[beside_clusters(fit, "note")] = notes
    if any(item.question for item in items):
        table[beside_clusters(fit, "question")] = [item.question for item in items]
    return without_predictors(table.iloc[np.argsort(-separations, kind="stable")], fit)
