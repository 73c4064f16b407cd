"""What is doubtful about a fit, in words."""

from typing import NamedTuple

import numpy as np

from ordmix._inference.bias import PenaltyEffect
from ordmix._inference.degeneracy import SMALL_SHARE
from ordmix._inference.fit import Fit
from ordmix._inference.sincerity import sincere_lines
from ordmix._options import listing
from ordmix._views.labels import cluster_index, table_index
from ordmix.exceptions import (
    BiasWarning,
    ConvergenceWarning,
    DegenerateFitWarning,
    IdentificationWarning,
)

_FALLBACKS = {"slow": "would take minutes", "indefinite": "is not positive definite"}
_NARROWED = 1.25
NOTABLE_EP_ERROR = 1.0  # in log-likelihood


class Note(NamedTuple):
    text: str
    warning: type[Warning] | None = None  # set when it is serious


def used_em(fit: Fit) -> bool:
    return fit.settings.method == "em" and fit.optimum.starts[0].likelihood == "pairwise"


def search_notes(fit: Fit) -> list[Note]:
    """What is known as soon as the search ends."""
    optimum, settings, degeneracy, notes = (
        fit.optimum,
        fit.settings,
        fit.degeneracy,
        _skip_notes(fit),
    )
    if not optimum.best.converged:
        remedy = (
            "Raise maxiter"
            if optimum.best.iterations >= settings.maxiter
            else "Try more starts or a smaller model"
        )
        text = (
            f"The fit did not converge in {optimum.best.iterations:,} iterations, so do not "
            f"report it. {remedy}."
        )
        notes.append(Note(text, ConvergenceWarning))
    for g, share in enumerate(fit.mixture.shares):
        if g in degeneracy.tiny or share < SMALL_SHARE:
            text = (
                f"Cluster {cluster_index(fit)[g]} is tiny: {share:.2%} of the sample, about "
                f"{share * fit.survey.tables.nobs:,.0f} respondents. It may hold only outliers; "
                "try fewer clusters."
            )
            notes.append(Note(text, DegenerateFitWarning))
    if degeneracy.runaway:
        remedy = "a larger penalty" if settings.penalty else "the default penalty"
        text = (
            "This is a runaway fit: along one dimension, cluster "
            f"{cluster_index(fit)[degeneracy.runaway[0]]} has next to none of the variance. Its "
            f"latent parameters, errors and C-BIC are degenerate. Use {remedy}, or fewer clusters "
            "or dimensions."
        )
        notes.append(Note(text, DegenerateFitWarning))
    elif degeneracy.impossible and fit.shape.n_clusters > 1:
        text = (
            "A cluster is nearly singular, so answers that were given have next to no probability "
            'in it. The pairs have misjudged the joint distribution; refit with likelihood="full".'
        )
        notes.append(Note(text, DegenerateFitWarning))
    elif degeneracy.singular and fit.shape.n_factors is None:
        text = (
            "The latent correlation matrix is singular: some item is determined by the others. The "
            "fit is on a boundary, where standard errors are not reliable."
        )
        notes.append(Note(text))
    if settings.method == "em" and not used_em(fit):
        notes.append(Note("The paper's EM needs a pairwise fit, so the direct optimiser was used."))
    if fit.survey.tables.nobs < fit.n_params:
        notes.append(
            Note("There are fewer respondents than parameters, so errors and criteria are rough.")
        )
    if fit.shape.n_clusters > 1 and optimum.hits < 2:
        notes.append(
            Note(
                "The best value was found only once, so a better one may exist. Raise n_starts, "
                "and see whether it changes."
            )
        )
    return notes


def rank_notes(fit: Fit) -> list[Note]:
    if not fit.rank.lost.size:
        return []
    if fit.settings.full and fit.nobs < fit.n_params:
        text = (
            f"The fit's {fit.n_params:,} parameters outnumber its respondents, so it cannot be "
            "shown to be identified, and errors that cannot be estimated are NaN. Fewer items or "
            "categories would mend that."
        )
    else:
        smaller = ', such as covariance="diagonal"' * (fit.settings.full and not fit.shape.diagonal)
        text = (
            f"The fit is not identified: its information has rank {fit.rank.rank} for "
            f"{len(fit.params)} parameters. Estimates and errors that the data do not determine "
            f"are left blank, and C-BIC's trace is scaled up. Try a smaller model{smaller}."
        )
    return [Note(text, IdentificationWarning)]


def covariance_notes(fit: Fit) -> list[Note]:
    if np.isnan(fit.uncertainty.covariance[0, 0]):
        text = "The information is not positive definite, so there are no standard errors."
        advice = ' Use information="opg".' if fit.settings.information == "observed" else ""
        return [Note(text + advice, IdentificationWarning)]
    texts = []
    if fallback := fit.uncertainty.fallback:
        texts.append(
            f"The observed information {_FALLBACKS[fallback]}, so the errors use the scores' outer "
            "product. That takes the model as right, and they may be too small. "
            + (
                'information="observed" waits for it.'
                if fallback == "slow"
                else "Check them with bootstrap()."
            )
        )
    if fit.trace.by_outer_product:
        texts.append(
            "Without the penalty the observed information is not positive definite, so C-BIC's "
            "trace uses the outer product."
        )
    return [Note(text) for text in texts]


def likelihood_notes(fit: Fit) -> list[Note]:
    if fit.ep_error >= NOTABLE_EP_ERROR:
        text = (
            "The likelihood is approximate, and with items so closely related its logarithm may "
            f"be off by about {fit.ep_error:,.0f}. Do not rely on a difference in BIC of under "
            f"{2 * fit.ep_error:,.0f}."
        )
        return [Note(text)]
    if not fit.below_one_cluster:
        return []
    text = (
        f"The full log-likelihood, {fit.joint.llf:,.1f}, is below that of one cluster (G=1), "
        f"{fit.one_cluster_llf:,.1f}: the pairs have misjudged the joint distribution. Refit with "
        'likelihood="full".'
    )
    return [Note(text)]


def bias_notes(shift: float) -> list[Note]:
    if not shift:
        return []
    text = (
        "The pairs say little about these clusters, so the penalty may have biased the fit: the "
        f"full likelihood would move an answer probability by about {shift:.1f} standard errors. "
        'Refit with likelihood="full".'
    )
    return [Note(text, BiasWarning)]


def penalty_notes(fit: Fit, effect: PenaltyEffect) -> list[Note]:
    book, texts = fit.survey.codebook, []
    if names := listing(book.names[i] for i in effect.heywood):
        texts.append(
            f"The factors would explain all the variance of {names}, or more: a Heywood case. Its "
            "loadings lie on their boundary, where standard errors do not hold. Try fewer "
            "factors, or look for an item that nearly repeats it."
        )
    if effect.move:
        label = table_index(effect.table, fit)[effect.place]
        what = (
            f"the share of cluster {label}"
            if effect.table == "shares"
            else "the profile of cluster {} ({!r}: {})".format(*label)
        )
        error, narrowing = fit.errors(effect.table)[effect.place], ""
        if effect.unpenalised_error > _NARROWED * error:
            narrowing = (
                f"It also narrows that error, from {effect.unpenalised_error:.2g} to {error:.2g}. "
            )
        texts.append(
            f"The penalty moves {what} from {effect.unpenalised:.3g} to "
            f"{fit.values(effect.table)[effect.place]:.3g}, by {effect.move:.1f} standard errors. "
            + narrowing
            + "The data determine it poorly; compare a fit with penalty=0."
        )
    return [Note(text) for text in texts]


def _skip_notes(fit: Fit) -> list[Note]:
    skipped, filters = fit.survey.facts.skipped, fit.survey.facts.filters
    if not (skipped and fit.shape.classic):
        return []
    asked = listing(dict.fromkeys(filters), 3)
    text = f"Who has no answer to {listing(skipped, 4)} depends on the answers to {asked}. "
    if fit.settings.full:
        return [Note(text + "The full likelihood allows for that.")]
    return [Note(text + 'That biases a pairwise fit. Use likelihood="full".', BiasWarning)]


def style_notes(fit: Fit, asked: str | None) -> list[Note]:
    """What was asked for but cannot be shown by these items, and what has no meaning for them."""
    shape, texts = fit.shape, []
    if asked in ("both", "extreme") and not shape.n_nodes:
        texts.append("No ordinal item has three or more categories, so there is no stretch to fit.")
    if sincere_lines(fit.mixture, fit.mixture.habits.straight).any():
        texts.append(
            "Many respondents give the lowest or the highest answer throughout, on items that all "
            "point the same way. They were fitted as straight-liners, outside the clusters. If "
            'they mean it, use response_style="extreme".'
        )
    if asked in ("both", "straight") and not len(shape.lines):
        texts.append("No battery has straight lines to fit.")
    if len(shape.nominal_sizes) and len(shape.sizes):
        texts.append(
            "Nominal items have no mean, loadings, relevance or thresholds: see their profiles."
        )
    if not len(shape.sizes) and fit.table_fit is None:
        texts.append("The table of all answers has too many cells for a test of its fit.")
    elif not len(shape.sizes) and fit.survey.facts.n_missing:
        texts.append("The fit of the whole table is that of the complete rows, and has no p-value.")
    return [Note(text) for text in texts]
