"""Explanations of clear clusters that have nothing to do with opinions.

A cluster is an *artefact* if it consists of people who round their answers, rests on one item,
ignores which questions are reversed (acquiescence), or keeps to favourite answers. Clusters can
also arise from a wrong order of the answer categories. These checks are ordmix's own heuristics.

A *candidate* is a model that the search has fitted, and g is one of its clusters. Its search state
holds the data that it was fitted to, as distinct answer *patterns* with weights. A latent class
model has a state of its own, in which every item is nominal. So ``ordered`` is the state in which
the ordinal items are still ordinal. Items come in the order ordinal, continuous, nominal. There are
P of them, with at most C categories.
"""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import scipy  # which imports its parts only when they are used

from ordmix._analyses.verdict.candidates import Candidate, SearchState, clarities
from ordmix._analyses.verdict.policies import ARTEFACTS, VERDICT
from ordmix._analyses.verdict.screening import Artefact
from ordmix._analyses.verdict.stepwise import SearchSpace, search_continuum
from ordmix._arrays import Bools, Floats, Ints
from ordmix._data.survey.codebook import Item
from ordmix._data.survey.patterns import NO_ANSWER, answer_totals
from ordmix._messages import Advice, Message
from ordmix._model.likelihood.full import cluster_loglikes, mix
from ordmix._model.parameters.mixture import Mixture
from ordmix._options import listing, plural


def find_artefact(candidate: Candidate, ordered: SearchState) -> Artefact | None:
    """Return the first artefact that explains one of the candidate's clusters, if there is one.

    Any cluster may consist of rounders. The other checks are made only on clusters with at most
    half of the respondents, since the majority sets the norm.
    """
    for g in range(candidate.shape.n_clusters):
        if artefact := _rounders(candidate, g):
            return artefact

    items = candidate.search_state.survey.codebook.items
    likert = _items_on_commonest_scale(candidate, ordered)
    minorities = np.flatnonzero(candidate.mixture.shares <= 0.5).tolist()
    for g in reversed(minorities):
        if artefact := _single_item_cluster(candidate, g):
            # The items will be removed from the ordered survey, which may number them differently.
            places = (ordered.survey.codebook.names.index(items[i].name) for i in artefact.items)
            return artefact._replace(items=tuple(places))
        if _is_acquiescent(candidate, g, ordered):
            return _cluster_with_habit(candidate, g, "answer plain and reversed questions alike")
        if len(likert) >= ARTEFACTS.fewest_items:
            labels = items[likert[0]].labels
            favourites = _favourite_answers(candidate, g, likert, len(labels))
            if len(favourites):
                answers = listing(labels[code] for code in favourites)
                habit = f"keep to the answers {answers}, whatever the question"
                return _cluster_with_habit(candidate, g, habit)
    return None


def _items_on_commonest_scale(candidate: Candidate, ordered: SearchState) -> list[int]:
    """Return the ordinal items with the commonest number of categories, if that is over two."""
    names = candidate.search_state.survey.codebook.names
    items = ordered.survey.codebook.of_kind("ordinal")
    n_categories = np.bincount([2, *(len(item.labels) for item in items)]).argmax()
    if n_categories <= 2:
        return []
    return [names.index(item.name) for item in items if len(item.labels) == n_categories]


def _answer_probabilities(candidate: Candidate, g: int) -> Floats:
    """Return the observed answer probabilities inside cluster g and outside it, (2, P, C).

    Respondents count by their posteriors. Half a respondent is added to each category, so that log
    ratios are finite.
    """
    patterns = candidate.search_state.patterns
    membership = candidate.posteriors[:, g]
    totals = np.array(
        [
            answer_totals(patterns.codes, patterns.weights * part, patterns.sizes)
            for part in (membership, 1 - membership)
        ]
    )
    is_category = np.arange(totals.shape[-1]) < patterns.sizes[:, None]
    totals += np.where(is_category, 0.5, 0.0) + 1e-12
    return totals / totals.sum(axis=-1, keepdims=True)


def _single_item_cluster(candidate: Candidate, g: int) -> Artefact | None:
    """Return the item, with any near-copies, without which cluster g cannot be recognised.

    The suspect is the item on which the cluster differs most from the rest, by the symmetric
    Kullback-Leibler divergence sum_c (p_c - q_c) log(p_c / q_c). Every continuous item is a suspect
    too, since its three coded ranges can hide a spike or a tail.
    """
    survey = candidate.search_state.survey
    mixture = candidate.mixture
    names = survey.codebook.names
    inside, outside = _answer_probabilities(candidate, g)
    divergences = ((inside - outside) * np.log(inside / outside)).sum(axis=1)
    overall = inside * mixture.shares[g] + outside * (1 - mixture.shares[g])
    continuous = range(mixture.n_ordinal, len(mixture.sizes))

    for i in sorted({int(divergences.argmax()), *continuous}):
        is_dropped = np.arange(len(names)) == i
        if i not in continuous:
            is_dropped |= _near_copies(candidate.search_state, i, overall[i].max())
        if len(names) - is_dropped.sum() < 2:
            continue
        if _clarity_without(candidate, g, is_dropped) < ARTEFACTS.vanished_clarity:
            dropped = np.flatnonzero(is_dropped).tolist()
            note = Message(
                "single_item_cluster",
                "A cluster of {respondents} differed only on {columns}. {fate}",
                fate="That was therefore left out of the fit. Look at its answers on their own.",
                respondents=plural(round(mixture.shares[g] * survey.tables.nobs), "respondent"),
                columns=listing(names[k] for k in dropped),
            )
            return Artefact(note, items=tuple(dropped))
    return None


def _near_copies(state: SearchState, i: int, chance: float) -> Bools:
    """Return which items, yes/no ones apart, nearly always have the same answer as item i.

    Agreement is measured as (observed - chance) / (1 - chance), in the manner of Cohen's kappa.
    """
    patterns = state.patterns
    observed = patterns.weights @ (patterns.codes == patterns.codes[:, [i]]) / state.nobs
    needed = 1 - (1 - ARTEFACTS.copy_agreement) * (1 - chance)
    return (observed > needed) & (patterns.sizes > 2)


def _clarity_without(candidate: Candidate, g: int, is_dropped: Bools) -> float:
    """Return how surely cluster g is recognised, from 0 to 1, if these items count as missing."""
    patterns = candidate.search_state.patterns
    answers = patterns.answers._replace(codes=np.where(is_dropped, NO_ANSWER, patterns.codes))
    _, posteriors = mix(candidate.mixture.shares, cluster_loglikes(candidate.mixture, answers, 1))
    return float(clarities(posteriors, patterns.weights)[g])


def _favourite_answers(candidate: Candidate, g: int, items: list[int], n_categories: int) -> Ints:
    """Return the codes of the answers that cluster g favours by habit, which may be none.

    The cluster's *contrast* with the rest is log(p_ic / q_ic) for answer c to item i, centred in
    each item. A difference of opinion makes it rise or fall with c. A habit is the part that does
    neither, and that is the same on all these ``items``. It must explain enough of the contrast's
    sum of squares, under the weights p_ic + q_ic.
    """
    inside, outside = _answer_probabilities(candidate, g)[:, items, :n_categories]
    weights = inside + outside
    contrast = np.log(inside / outside)
    contrast -= (weights * contrast).sum(axis=1, keepdims=True) / 2  # an item's weights add up to 2

    residuals = np.empty_like(contrast)
    for i in range(len(items)):
        residuals[i] = _monotone_residuals(contrast[i], weights[i])
    habit = (weights * residuals).sum(axis=0) / weights.sum(axis=0)
    explained = weights.sum(axis=0) @ habit**2
    total = (weights * contrast**2).sum()

    is_favoured = (inside - outside).mean(axis=0) > 0
    # A habit treats both ends of a scale alike, which real types under a wrong order do not.
    is_symmetric = (is_favoured == is_favoured[::-1]).all()
    if explained > ARTEFACTS.habit_share * total and is_symmetric:
        return np.flatnonzero(is_favoured)
    return np.zeros(0, np.int64)


def _monotone_residuals(values: Floats, weights: Floats) -> Floats:
    """Return the residuals of the better isotonic regression, the rising or the falling one."""
    rising = values - scipy.optimize.isotonic_regression(values, weights=weights, increasing=True).x
    falling = (
        values - scipy.optimize.isotonic_regression(values, weights=weights, increasing=False).x
    )
    return rising if weights @ rising**2 < weights @ falling**2 else falling


def _is_acquiescent(candidate: Candidate, g: int, ordered: SearchState) -> bool:
    """Return whether cluster g differs from the rest in one direction on plain and reversed items.

    A real difference on a trait moves those two kinds of item in opposite directions. Items are
    called plain or reversed by their loadings on the first principal component of the respondents
    outside the cluster.
    """
    n_ordinal = ordered.patterns.n_ordinal
    if ordered is not candidate.search_state or n_ordinal < ARTEFACTS.fewest_items:
        return False
    # The sample's normal scores are in the optimiser's order and direction, and not the user's.
    places, is_turned = ordered.patterns.arrangement.inverse()
    scores = ordered.sample.scores[:, places[:n_ordinal]] * np.where(is_turned[:n_ordinal], -1, 1)
    inside = ordered.sample.weights * candidate.posteriors[:, g]
    outside = ordered.sample.weights * (1 - candidate.posteriors[:, g])

    eigenvalues, eigenvectors = np.linalg.eigh(np.cov(scores.T, aweights=outside, ddof=0))
    loadings = eigenvectors[:, -1] * np.sqrt(eigenvalues[-1])
    is_plain = loadings > ARTEFACTS.keyed_loading
    is_reversed = loadings < -ARTEFACTS.keyed_loading
    counts = [is_plain.sum(), is_reversed.sum()]
    if min(counts) < 2 or (is_plain | is_reversed).mean() < ARTEFACTS.keyed_share:
        return False

    # The two kinds must go together within a cluster, or else clusters alone made the loadings.
    sums = (scores @ is_plain, scores @ is_reversed)
    cluster_weights = ordered.sample.weights * candidate.posteriors.T[[0, g]]
    if all(_hardly_correlate(*sums, weights) for weights in cluster_weights):
        return False

    shifts = inside @ scores / inside.sum() - outside @ scores / outside.sum()
    mean_shifts = np.array([shifts[is_plain].mean(), shifts[is_reversed].mean()])
    is_uniform = mean_shifts**2 @ counts > ARTEFACTS.uniform_share * shifts @ shifts
    in_one_direction = abs(mean_shifts.sum()) > 0.5 * abs(mean_shifts).sum()
    return bool(is_uniform and in_one_direction)


def _hardly_correlate(first: Floats, second: Floats, weights: Floats) -> bool:
    covariance = np.cov(first, second, aweights=weights, ddof=0)
    bound = ARTEFACTS.keyed_loading**2 * covariance[0, 0] * covariance[1, 1]
    return bool(covariance[0, 1] ** 2 < bound)


def _respondents_with_habit(candidate: Candidate, has_habit: Bools, habit: str) -> Artefact:
    """Return the artefact that sets aside the respondents who have a habit of answering.

    ``has_habit`` marks answer patterns of the whole survey, not only of the searched sample.
    ``habit`` completes the sentence "These respondents ...".
    """
    survey = candidate.search_state.survey
    rows = survey.rows("analyze()")
    is_set_aside = has_habit[rows.places]
    count = float(rows.design.frequencies @ is_set_aside)
    note = Message(
        "response_habit",
        "{respondents} ({share:.0%}) {habit}. That is a way of answering, not an opinion. {fate}",
        fate="They were left out of the fit, but are still classified. Check these rows.",
        respondents=plural(round(count), "respondent"),
        share=count / survey.tables.nobs,
        habit=habit,
    )
    return Artefact(note, is_set_aside)


def _cluster_with_habit(candidate: Candidate, g: int, habit: str) -> Artefact:
    """Return the artefact that sets aside everyone whose most probable cluster is g."""
    state = candidate.search_state
    answers = state.survey.rows("analyze()").patterns.answers
    logs = cluster_loglikes(candidate.mixture, answers, state.workers.n_jobs)
    _, posteriors = mix(candidate.mixture.shares, logs)
    return _respondents_with_habit(candidate, posteriors.argmax(axis=1) == g, habit)


def _round_categories(items: Sequence[Item]) -> dict[int, Bools]:
    """Return which categories are round numbers, for each item that has a long numbered scale.

    They are the scale's ends, and its multiples of 5 or, on a short range, its middle. The result
    is empty if too few items have such a scale.
    """
    numbers = {
        i: np.array(item.labels, float)
        for i, item in enumerate(items)
        if len(item.labels) >= ARTEFACTS.long_scale
        and not any(isinstance(label, str) for label in item.labels)
    }
    if len(numbers) < ARTEFACTS.fewest_long_scales:
        return {}
    low = min(scale.min() for scale in numbers.values())
    high = max(scale.max() for scale in numbers.values())
    if high - low >= ARTEFACTS.fives_range:
        inner = np.arange(5 * np.ceil(low / 5), high, 5).tolist()
    else:
        inner = [(low + high) / 2]
    return {i: np.isin(scale, [low, *inner, high]) for i, scale in numbers.items()}


def _keeps_to_round_answers(
    candidate: Candidate, g: int, round_categories: dict[int, Bools]
) -> bool:
    """Return whether cluster g gives round answers nearly always, and far more than the rest do.

    It must also jump between them. A cluster that stays at one end of the scale has an opinion.
    """
    inside, outside = _answer_probabilities(candidate, g)
    totals = []
    jumps = []
    for i, is_round in round_categories.items():
        own = inside[i, : len(is_round)][is_round]
        others = outside[i, : len(is_round)][is_round]
        totals.append((own.sum(), others.sum()))
        jumps.append(own.sum() - own.max(initial=0.0))
    round_inside, round_outside = np.mean(totals, axis=0)
    return bool(
        round_inside >= ARTEFACTS.round_share
        and 1 - round_outside >= ARTEFACTS.exact_ratio * (1 - round_inside)
        and np.mean(jumps) >= ARTEFACTS.least_jumps
    )


def _rounders(candidate: Candidate, g: int) -> Artefact | None:
    """Return the artefact that sets aside all who round their answers, if cluster g does so.

    They are picked by their answers and not by their cluster, since rounders at other levels of
    the trait form other clusters. If most people round, it is the others who are set aside.
    """
    survey = candidate.search_state.survey
    items = survey.codebook.items
    round_categories = _round_categories(items)
    if not round_categories or not _keeps_to_round_answers(candidate, g, round_categories):
        return None

    codes = survey.rows("analyze()").patterns.codes
    is_exact = []
    labels: set[Any] = set()
    for i, is_round in round_categories.items():
        # NO_ANSWER is -1, and so picks the appended False.
        is_exact.append(np.append(~is_round, False)[codes[:, i]])
        labels.update(compress(items[i].labels, is_round))
    n_answered = (codes[:, list(round_categories)] != NO_ANSWER).sum(axis=1)
    is_rounder = np.sum(is_exact, axis=0) < (1 - ARTEFACTS.round_share) * n_answered
    patterns = survey.rows("analyze()").patterns
    if np.average(is_rounder, weights=patterns.weights) > 0.5:  # the majority sets the norm
        habit = f"do not keep to the round answers {listing(sorted(labels))}, as most people do"
        return _respondents_with_habit(candidate, ~is_rounder, habit)
    habit = f"keep to the answers {listing(sorted(labels))}, as people do who round"
    return _respondents_with_habit(candidate, is_rounder, habit)


class WrongOrder(NamedTuple):
    """The finding that latent classes are only a continuum whose categories are out of order."""

    artefact: Artefact
    continuum: Candidate  # the one-cluster model, fitted with the categories reordered


def _category_positions(classes: Mixture) -> Floats:
    """Return each answer's position on the line that best separates the classes, (P, C).

    This is the first axis of a correspondence analysis of classes by answers. It is the leading
    singular vector of the standardised residuals sqrt(share_g) (p_gic - p_ic) / sqrt(p_ic). An
    answer lies at the mean position of the people who give it.
    """
    shares = classes.shares
    profiles = classes.profiles()
    margins = np.tensordot(shares, profiles, 1) + 1e-12
    deviations = ((profiles - margins) / np.sqrt(margins)).reshape(len(shares), -1)
    class_axes, _, _ = np.linalg.svd(np.sqrt(shares)[:, None] * deviations, full_matrices=False)
    return np.tensordot(class_axes[:, 0] * np.sqrt(shares), profiles, 1) / margins


def find_wrong_order(
    candidate: Candidate, continuum: Candidate, choices: SearchSpace
) -> WrongOrder | None:
    """Return a continuum in another order of the categories, if it fits as well as the candidate.

    This applies only to a latent class model, which ignores the order. Each ordinal item's
    categories are sorted as the classes suggest, and the one-cluster model is fitted again. It
    wins unless the classes beat it by the margin in BIC that types need.
    """
    ordered = continuum.search_state
    if candidate.search_state is ordered:
        return None
    names = candidate.search_state.survey.codebook.names
    positions = _category_positions(candidate.mixture)
    orders = {
        i: positions[names.index(item.name), : len(item.labels)].argsort()
        for i, item in enumerate(ordered.survey.codebook.of_kind("ordinal"))
    }
    rival = search_continuum(ordered.with_survey(ordered.survey.reordered(orders)), choices)
    if rival.bic > candidate.bic + VERDICT.least_margin:
        return None
    note = Message(
        "wrong_order",
        "The order of the answer categories does not hold, for all respondents: in another order "
        "they make one continuum.",
        Advice("The segments follow the order given, so correct it with {levels}."),
    )
    return WrongOrder(Artefact(note), rival)
