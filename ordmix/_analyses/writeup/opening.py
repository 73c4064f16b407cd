"""The plain sentences that open a mixture's summary: what the clusters are, and their worth.

A *margin* is by how much the clusters' BIC is lower than that of one cluster, without or with a
*response style*: a habit of answering that can pass for clusters. ``assigned_totals`` is the
expected table of people by their assigned cluster (rows) and their true one (columns).
"""

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.evidence import Margins
from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import cluster_titles
from ordmix._analyses.common.phrases import running_list
from ordmix._analyses.writeup.mean_differences import leading_differences
from ordmix._analyses.writeup.policies import WORDING
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Advice, Message

_REFIT = Advice("Refit with {likelihood}.", likelihood="full")


def evidence_figures(fitted: Fitted) -> pd.Series:
    """Return the figures behind `worth` and `classified`."""
    totals = fitted.assigned_totals
    figures = fitted.margins._asdict() | {
        "classified_correctly": np.trace(totals) / totals.sum(),
        "entropy": fitted.fit.inference.entropy,
    }
    return pd.Series(figures, name="evidence", dtype=float)


def opening(fitted: Fitted) -> list[str]:
    """Return the clusters' shares, main differences, evidence and clarity; nothing for one."""
    fit = fitted.fit
    if fit.shape.n_clusters == 1:
        return []
    shares = running_list([f"{share:.0%}" for share in fit.mixture.shares])
    people = "people" if fit.shape.growth else "respondents"
    sentences = [f"The {fit.shape.n_clusters} clusters hold {shares} of the {people}."]
    if not fit.shape.growth:
        sentences.append(leading_differences(fit))
    return [*sentences, *worth(fitted), classified(fitted)]


def _compared(margin: float, rival: str) -> str:
    if abs(margin) < WORDING.tie_in_bic:
        return f"tie with {rival}"
    return f"{'beat' if margin > 0 else 'lose to'} {rival} by {abs(margin):,.0f}"


def worth(fitted: Fitted) -> list[str]:
    """Return how the clusters compare with one cluster, and what follows if they do worse."""
    fit = fitted.fit
    margins = fitted.margins
    if fit.degeneracy.impossible:
        template = "A cluster is nearly singular, so these estimates cannot be judged by BIC."
        return [Message("singular_cluster", template, _REFIT)]
    if np.isnan(margins.over_one_cluster):
        return []
    independent = fit.shape.diagonal and not fit.shape.growth
    single = "one cluster of independent items" if independent else "one cluster"
    comparisons = [_compared(margins.over_one_cluster, single)]
    if not np.isnan(margins.over_response_style):
        comparisons.append(_compared(margins.over_response_style, "one with a response style"))
    weighted = ", on the effective sample size," if fit.survey.facts.design else ""
    return [f"By BIC{weighted} they {', and '.join(comparisons)}.", *_consequence(fit, margins)]


def _consequence(fit: Fit, margins: Margins) -> list[str]:
    """Return a note if a response style does better than the clusters, or one cluster as well.

    A pairwise fit of three or more items does not maximise the full likelihood on which BIC rests,
    so its note advises a refit.
    """
    by_pairs = not fit.settings.full and len(fit.shape.sizes) > 2
    in_full = Advice(
        "These clusters were fitted to pairs, and with {likelihood} they may do better.",
        likelihood="full",
    )
    if margins.style_wins and not fit.shape.has_response_style:
        return [
            Message(
                "style_not_clusters",
                "So an extreme response style explains the answers better than these clusters: "
                "some people may just use the ends of a scale more than others do.",
                Advice("Allow for that with {response_style}.", response_style="extreme"),
                in_full if by_pairs else None,
            )
        ]
    if not (margins.style_wins or margins.over_one_cluster < WORDING.tie_in_bic):
        return []
    template = "So the answers do not show that these clusters exist."
    return [Message("clusters_unsupported", template, in_full if by_pairs else None)]


def classified(fitted: Fitted) -> str:
    """Return how many people the model expects to assign to their own cluster."""
    totals = fitted.assigned_totals
    correct = np.trace(totals) / totals.sum()
    share = "over 99%" if correct > 0.99 else f"about {correct:.0%}"
    recognised = np.diag(totals) / totals.sum(axis=0)
    worst = int(recognised.argmin())
    if recognised[worst] < WORDING.least_recognised:
        return (
            f"People are classified poorly: {share} are assigned to their own cluster, "
            f"but only {recognised[worst]:.0%} of those in {cluster_titles(fitted.fit)[worst]}."
        )
    if correct >= WORDING.clearly_classified:
        how = "clearly"
    elif correct >= WORDING.fairly_classified:
        how = "fairly well"
    else:
        how = "poorly"
    return f"People are classified {how}: {share} are assigned to their own cluster."
