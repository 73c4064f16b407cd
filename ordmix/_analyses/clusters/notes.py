"""What is doubtful about a fit, in words.

Each function yields the notes of one check, and nothing if all is well. A `Message` has a code, a
template with its facts, any `Advice`, and if it is serious, the category of its warning.

A fit maximises the *full* likelihood of whole answer patterns, or the *pairwise* one of the two-way
tables, less a small *penalty* that keeps it off the boundary. C-BIC is the composite BIC, whose
*trace* tr(H^-1 V) is the effective number of parameters.
"""

from collections.abc import Iterator

import numpy as np

from ordmix._analyses.clusters.policies import CHECKS
from ordmix._analyses.common.labels import cluster_index, table_index
from ordmix._arrays import diagonal
from ordmix._fitting.inference.bias import PenaltyEffect
from ordmix._fitting.inference.degeneracy import SMALL_SHARE
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.linearity import ErrorCheck
from ordmix._fitting.inference.segmentation import Segmentation
from ordmix._fitting.inference.sincerity import sincere_lines
from ordmix._fitting.inference.solutions import Solution, close_rival
from ordmix._messages import Advice, Message
from ordmix._model.likelihood.importance import NOTABLE_ERROR
from ordmix._model.parameters.mixture import Scales
from ordmix._model.parameters.stated.table import ParameterTable
from ordmix._options import listing, plural
from ordmix.exceptions import (
    BiasWarning,
    ConvergenceWarning,
    DegenerateFitWarning,
    IdentificationWarning,
)

_FALLBACKS = {"slow": "would take minutes", "indefinite": "is not positive definite"}
_ONLY_NEARBY = " That is from the nearest optimum without it; the best may lie further away."
_MORE_STARTS = Advice("Raise {n_starts:bare}, and see whether it changes.")
_REFIT = Advice("Refit with {likelihood}.", likelihood="full")


def used_em(fit: Fit) -> bool:
    """Return whether the paper's EM really ran. It needs a pairwise likelihood."""
    return fit.settings.method == "em" and fit.optimum.starts[0].likelihood == "pairwise"


def optimum_notes(fit: Fit) -> Iterator[Message]:
    """Yield the faults that can be seen in the optimum itself, with no further computation."""
    yield from _skip_notes(fit)
    yield from _convergence_notes(fit)
    yield from _tiny_cluster_notes(fit)
    yield from _boundary_notes(fit)
    yield from _singular_factor_notes(fit)
    if fit.settings.method == "em" and not used_em(fit):
        yield Message(
            "no_em", "The paper's EM needs a pairwise fit, so the direct optimiser was used."
        )
    if fit.nobs < fit.n_params:
        yield Message(
            "few_respondents",
            "There are fewer respondents than parameters, so errors and criteria are rough.",
        )


def _convergence_notes(fit: Fit) -> Iterator[Message]:
    """Yield a warning if the optimiser stalled, or ran out of iterations."""
    optimum = fit.optimum
    if not optimum.best.converged:
        exhausted = optimum.best.iterations >= fit.settings.maxiter
        yield Message(
            "not_converged",
            "The fit did not converge in {iterations:,} iterations, so do not report it.",
            Advice("Raise {maxiter:bare}." if exhausted else "Try more starts or a smaller model."),
            warning=ConvergenceWarning,
            iterations=optimum.best.iterations,
        )


def _tiny_cluster_notes(fit: Fit) -> Iterator[Message]:
    """Yield a warning for each cluster with very few respondents, or a very small share."""
    for g, share in enumerate(fit.mixture.shares):
        if g in fit.degeneracy.tiny or share < SMALL_SHARE:
            yield Message(
                "tiny_cluster",
                "{noun} {cluster} {finding}: about {respondents}, or {share:.1%} of the sample. "
                "Its description may be mere chance; try fewer {noun_in_text}s.",
                warning=DegenerateFitWarning,
                cluster=cluster_index(fit)[g],
                share=share,
                noun=fit.labels.noun.capitalize(),
                noun_in_text=fit.labels.noun,
                finding="is tiny" if share < CHECKS.tiny_share else "rests on very few",
                respondents=plural(round(share * fit.nobs), "respondent"),
            )


def _boundary_notes(fit: Fit) -> Iterator[Message]:
    """Yield the most serious way in which a cluster's covariance matrix is nearly singular."""
    degeneracy = fit.degeneracy
    if degeneracy.runaway:
        penalty = (
            "a larger {penalty:bare}" if fit.settings.penalty else "the default {penalty:bare}"
        )
        yield Message(
            "runaway",
            "This is a runaway fit: along one dimension, cluster {cluster} has next to none of "
            "the variance. Its latent parameters, errors and C-BIC are degenerate.",
            Advice(f"Use {penalty}, or fewer clusters or dimensions."),
            warning=DegenerateFitWarning,
            cluster=cluster_index(fit)[degeneracy.runaway[0]],
        )
    elif degeneracy.impossible and fit.shape.n_clusters > 1:
        yield Message(
            "singular_cluster",
            "A cluster is nearly singular, so answers that were given have next to no probability "
            "in it. The pairs have misjudged the joint distribution.",
            _REFIT,
            warning=DegenerateFitWarning,
        )
    elif degeneracy.singular and fit.shape.n_factors is None:
        yield Message(
            "singular_correlations",
            "The latent correlation matrix is singular: some item is determined by the others. "
            "The fit is on a boundary, where standard errors are not reliable.",
        )


def _factors_are_singular(scales: Scales, pattern: ParameterTable) -> bool:
    """Return whether a confirmatory model's factor covariance is singular in some cluster.

    A factor's unit is arbitrary, so each is first measured by how far it moves its items, in their
    residual standard deviations. A variance above 1 is then scaled down to 1. So a small eigenvalue
    means a factor that moves no item, or one that follows from the other factors.
    """
    residual_deviations = np.sqrt(scales.residuals[0] + 1e-12)
    effects = np.linalg.norm(scales.reduced_loadings()[0] / residual_deviations[:, None], axis=0)
    # The factors that vary within a cluster.
    varying = pattern.random[pattern.random < pattern.n_modelled]
    covariances = (scales.covariances * effects * effects[:, None])[:, varying[:, None], varying]
    units = np.sqrt(np.maximum(diagonal(covariances), 1.0))
    eigenvalues = np.linalg.eigvalsh(covariances / units[..., None] / units[:, None])
    return bool(eigenvalues.min(initial=1.0) < CHECKS.singular_eigenvalue)


def _singular_factor_notes(fit: Fit) -> Iterator[Message]:
    """Yield a note if stated scales, or random effects of growth, have a singular covariance."""
    scales = fit.mixture.scales
    pattern = fit.shape.parameter_table
    if scales and pattern and _factors_are_singular(scales, pattern):
        yield Message(
            "singular_scales",
            "The {noun}s' covariance matrix is singular{where}: a {noun} has no variance, or "
            "follows from the others. The fit is on a boundary, where errors and tests are not "
            "reliable.",
            Advice("Try {random}.", random="intercept") if fit.shape.growth else None,
            noun="random effect" if fit.shape.growth else "scale",
            where=" within a cluster" if fit.shape.n_clusters > 1 else "",
            warning=DegenerateFitWarning if fit.shape.n_clusters == 1 else None,
        )


def search_notes(fit: Fit) -> Iterator[Message]:
    """Yield a note if too few of the random starts agree that this optimum is the best."""
    if fit.shape.n_clusters == 1 or fit.shape.constraints:
        return
    optimum = fit.optimum
    if optimum.hits < 2:
        yield Message(
            "single_optimum",
            "The best value was found only once, so a better one may exist.",
            _MORE_STARTS,
        )
    elif not optimum.is_established:
        yield Message(
            "single_optimum",
            "The best value is in doubt, so a better one may exist: there are many local optima, "
            "and few of the {n_starts} starts reached this one independently.",
            _MORE_STARTS,
            n_starts=optimum.n_starts,
        )


def rival_notes(fit: Fit, solutions: list[Solution]) -> Iterator[Message]:
    """Yield a note if another local optimum is nearly as good, and has other clusters."""
    rival = close_rival(fit, solutions)
    if rival:
        yield Message(
            "close_rival",
            "Another optimum is nearly as good, only {gap:,.1f} lower, and has other clusters: "
            "their shares are {shares}, and their adjusted Rand index with these is "
            "{agreement:z.2f}. The data do not choose between the two.",
            gap=solutions[0].objective - rival.objective,
            shares=", ".join(f"{share:.2f}" for share in rival.shares),
            agreement=rival.agreement,
        )


def error_check_notes(check: ErrorCheck) -> Iterator[Message]:
    """Yield a note if refits to resamples vary otherwise than the standard errors predict."""
    if not check.failed:
        return
    if np.isnan(check.ratio):
        finding = "most refits to resamples failed"
    else:
        direction = "small" if check.ratio > 1 else "large"
        finding = (
            f"refits to resamples show that {check.share_off:.0%} of those of the shares and "
            f"profiles are off by over a quarter, mostly too {direction}"
        )
    yield Message(
        "errors_untrusted",
        "Do not trust the standard errors: {finding}.",
        Advice("Use {bootstrap} for intervals."),
        warning=IdentificationWarning if check.share_off > CHECKS.most_errors_off else None,
        finding=finding,
    )


def overlap_notes(fit: Fit) -> Iterator[Message]:
    """Yield a note on the errors of a factor mixture whose clusters overlap.

    Its factors can do nearly what its clusters do, so the likelihood is far from quadratic.
    """
    shape = fit.shape
    has_own_factors = bool(shape.n_factors) and not (shape.parameter_table or shape.rule)
    if not (has_own_factors and shape.n_clusters > 1 and fit.maximises_its_likelihood):
        return
    if fit.inference.entropy < CHECKS.least_clear_entropy:
        yield Message(
            "errors_of_overlap",
            "These clusters overlap. On real surveys, the standard errors of such factor mixtures "
            "are often too small, at times by half.",
            Advice("Check them with {bootstrap}."),
        )


def segment_notes(fit: Segmentation) -> Iterator[Message]:
    """Yield how segments are to be read, and which items the cuts or the tables lack."""
    yield Message(
        "as_assigned",
        "The segments are cuts of a continuum, and the tables describe people as they were "
        "assigned. Errors take the cuts as given.",
    )
    names = fit.survey.codebook.names
    n_scored = len(fit.rule.scoring.means)  # the nominal items come after these
    if len(names) > n_scored:
        template = "The segments were cut without {columns}, whose answers have no order."
        yield Message("cut_without", template, columns=listing(names[n_scored:]))
    if fit.survey.facts.n_missing:
        is_unanswered = np.isnan(fit.errors("profiles"))
        items = table_index("profiles", fit)[is_unanswered].unique("item")
        if len(items):
            yield Message(
                "unanswered_in_segment",
                "In some segment nobody answered {columns}, so it is shown with everybody's "
                "answers, and no errors.",
                columns=listing(items),
            )


def _smaller_model(fit: Fit) -> Advice:
    """Return the advice to fit less, with an option that the call behind this fit takes."""
    shape = fit.shape
    if shape.parameter_table or shape.diagonal or not fit.settings.full:
        return Advice("Try a smaller model.")
    if shape.n_factors in (0, 1):
        return Advice("Try fewer clusters, or merge the answers that few people gave.")
    # Every call takes a number of factors, whereas `analyze` chooses the covariance itself.
    n_factors = 0 if shape.n_factors is None else shape.n_factors - 1
    return Advice("Try a smaller model, such as {n_factors}.", n_factors=n_factors)


def rank_notes(fit: Fit) -> Iterator[Message]:
    """Yield a warning if the information matrix is singular, so that the fit is not identified."""
    if not fit.inference.rank.lost.size:
        return
    if fit.settings.full and fit.nobs < fit.n_params:
        yield Message(
            "not_identified",
            "The fit's {n_params:,} parameters outnumber its respondents, so it cannot be shown "
            "to be identified, and errors that cannot be estimated are NaN. Fewer items or "
            "categories would mend that.",
            warning=IdentificationWarning,
            n_params=fit.n_params,
        )
    else:
        yield Message(
            "not_identified",
            "The fit is not identified: its information has rank {rank} for {n_params} "
            "parameters. Estimates and errors that the data do not determine are left blank, and "
            "C-BIC's trace is scaled up.",
            _smaller_model(fit),
            warning=IdentificationWarning,
            rank=fit.inference.rank.rank,
            n_params=len(fit.params),
        )


def covariance_notes(fit: Fit) -> Iterator[Message]:
    """Yield a note wherever the observed information could not serve as the sandwich's H."""
    if np.isnan(fit.inference.uncertainty.covariance[0, 0]):
        observed = fit.settings.information == "observed"
        yield Message(
            "indefinite_information",
            "The information is not positive definite, so there are no standard errors.",
            Advice("Use {information}.", information="opg") if observed else None,
            warning=IdentificationWarning,
        )
        return
    fallback = fit.inference.uncertainty.fallback
    if fallback:
        advice = (
            "{information} waits for it." if fallback == "slow" else "Check them with {bootstrap}."
        )
        yield Message(
            "outer_product",
            "The observed information {why}, so the errors use the scores' outer product. That "
            "takes the model as right, and they may be too small.",
            Advice(advice, information="observed"),
            why=_FALLBACKS[fallback],
        )
    if fit.settings.information == "observed" and fit.inference.trace.by_outer_product:
        yield Message(
            "trace_by_outer_product",
            "Without the penalty the observed information is not positive definite, so C-BIC's "
            "trace uses the outer product.",
        )


def likelihood_notes(fit: Fit) -> Iterator[Message]:
    """Yield a note if the full log-likelihood is imprecise, or below that of one cluster."""
    if fit.settings.full and fit.inference.llf_error >= NOTABLE_ERROR:
        yield Message(
            "approximate_likelihood",
            "The likelihood is approximate, and with items so closely related its logarithm may "
            "be off by about {error:,.0f}. Do not rely on a difference in BIC of under "
            "{least:,.0f}.",
            error=fit.inference.llf_error,
            least=2 * fit.inference.llf_error,
        )
    elif fit.inference.below_one_cluster:
        yield Message(
            "pairs_misjudge",
            "The full log-likelihood, {llf:,.1f}, is below that of one cluster (G=1), "
            "{one_cluster_llf:,.1f}: the pairs have misjudged the joint distribution.",
            _REFIT,
            llf=fit.inference.llf,
            one_cluster_llf=fit.inference.one_cluster_llf,
        )


def bias_notes(shift: float) -> Iterator[Message]:
    """Yield a warning if the penalty has biased a pairwise fit by ``shift`` standard errors."""
    if shift:
        yield Message(
            "penalty_bias",
            "The pairs say little about these clusters, so the penalty may have biased the fit: "
            "the full likelihood would move an answer probability by about {shift:.1f} standard "
            "errors.",
            _REFIT,
            warning=BiasWarning,
            shift=shift,
        )


def penalty_notes(fit: Fit, effect: PenaltyEffect) -> Iterator[Message]:
    """Yield what the penalty hides: unique variances that would vanish, and a large move."""
    names = listing(fit.survey.codebook.names[i] for i in effect.heywood)
    if names and fit.shape.growth:
        yield Message(
            "heywood",
            "The curves would explain all the variance of {columns}, or more: a Heywood case, in "
            "which standard errors do not hold.",
            Advice("Refit with {residuals}, or with another degree.", residuals="equal"),
            warning=DegenerateFitWarning,
            columns=names,
        )
    elif names:
        yield Message(
            "heywood",
            "The factors would explain all the variance of {columns}, or more: a Heywood case. "
            "Its loadings lie on their boundary, where standard errors do not hold. Try fewer "
            "factors, or look for an item that nearly repeats it.",
            columns=names,
        )
    if effect.move:
        yield _penalty_move_note(fit, effect)


def _penalty_move_note(fit: Fit, effect: PenaltyEffect) -> Message:
    """Return the note on the share or answer probability that the penalty moves furthest."""
    label = table_index(effect.table, fit)[effect.place]
    if effect.table == "shares":
        what = f"the share of cluster {label}"
    else:
        cluster, item, category = label
        what = f"the profile of cluster {cluster} ({item!r}: {category})"
    error = fit.errors(effect.table)[effect.place]
    narrowing = ""
    if effect.unpenalised_error > CHECKS.notable_narrowing * error:
        narrowing = (
            f" It also narrows that error, from {effect.unpenalised_error:.2g} to {error:.2g}."
        )
    return Message(
        "penalty_moves",
        "The penalty moves {what} from {before:.3g} to {after:.3g}, by {move:.1f} standard "
        "errors.{narrowing}{nearby}",
        Advice("The data determine it poorly; compare a fit with {penalty}.", penalty=0),
        what=what,
        before=effect.unpenalised,
        after=fit.values(effect.table)[effect.place],
        move=effect.move,
        narrowing=narrowing,
        nearby=_ONLY_NEARBY if effect.may_lie_further else "",
    )


def _skip_notes(fit: Fit) -> Iterator[Message]:
    """Yield a note if questions were skipped according to earlier answers, their filters.

    Such answers are missing at random. The full likelihood allows for that, but the pairwise one
    needs them to be missing completely at random. A model that has no pairwise likelihood is always
    fitted in full, so only one that ``has_pairs`` has a choice to explain.
    """
    facts = fit.survey.facts
    full = fit.settings.full
    if facts.skipped and fit.shape.has_pairs:
        yield Message(
            "skip_logic",
            "Who has no answer to {skipped} depends on the answers to {filters}. {effect}.",
            None if full else Advice("Use {likelihood}.", likelihood="full"),
            warning=None if full else BiasWarning,
            skipped=listing(facts.skipped, 4),
            filters=listing(dict.fromkeys(facts.filters), 3),
            effect="The full likelihood allows for that" if full else "That biases a pairwise fit",
        )


def style_notes(fit: Fit, asked: str | None) -> Iterator[Message]:
    """Yield the parts of the ``asked`` response style that these items cannot show, or may feign.

    The *stretch* is a person's leaning to the ends or the middle of a scale. A *straight line* is
    the same answer to a whole battery of questions.
    """
    shape = fit.shape
    if asked in ("both", "extreme") and not shape.n_nodes:
        yield Message(
            "no_stretch",
            "No ordinal item has three or more categories, so there is no stretch to fit.",
        )
    if sincere_lines(fit.mixture, fit.mixture.style.straight).any():
        yield Message(
            "sincere_lines",
            "Many respondents give the lowest or the highest answer throughout, on items that all "
            "point the same way. They were fitted as straight-liners, outside the clusters.",
            Advice("If they mean it, use {response_style}.", response_style="extreme"),
        )
    if asked in ("both", "straight") and not len(shape.lines):
        yield Message("no_straight_lines", "No battery has straight lines to fit.")


def nominal_notes(fit: Fit) -> Iterator[Message]:
    """Yield what cannot be shown for nominal items, or tested in a model that has no others."""
    has_latent_items = len(fit.shape.sizes) > 0
    if has_latent_items and len(fit.shape.nominal_sizes):
        yield Message(
            "nominal_items",
            "Nominal items have no mean, loadings, relevance or thresholds: see their profiles.",
        )
    if has_latent_items:
        return
    if fit.inference.table_fit is None:
        yield Message(
            "table_too_large", "The table of all answers has too many cells for a test of its fit."
        )
    elif fit.survey.facts.n_missing:
        yield Message(
            "table_of_complete_rows",
            "The fit of the whole table is that of the complete rows, and has no p-value.",
        )
