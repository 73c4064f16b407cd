"""Sentences on what a cluster is like across all the items, which its strongest answers would hide.

They say whether it answers high or low throughout, and where its answers spread more or less than
the other clusters'. There are G clusters, and ``g`` is the one described. Only the P *latent* items
count: the ordinal and continuous ones. A *profile* is a cluster's probability of each answer.
"""

from collections import Counter

import numpy as np

from ordmix._analyses.clusters.policies import DESCRIPTIONS
from ordmix._analyses.clusters.tables import answer_moments
from ordmix._analyses.common.labels import wordings
from ordmix._analyses.common.phrases import quoted
from ordmix._arrays import Bools, Floats
from ordmix._data.survey.codebook import Codebook, Item
from ordmix._fitting.estimation.cuts import level_weights, to_priorities
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.segmentation import Segmentation
from ordmix._model.parameters.rule import Rule


def shares_of_others(fit: Fit, g: int) -> Floats:
    """Return each cluster's share of those who are not in cluster g, (G,)."""
    shares = fit.mixture.shares
    others = shares / (1 - shares[g])
    others[g] = 0.0
    return others


def _standardised_means(fit: Fit, g: int) -> Floats:
    """Return the cluster's mean answers less everybody's, in standard deviations, (P,).

    On an item of yes or no, a positive value is towards yes.
    """
    shares = fit.mixture.shares
    items = fit.survey.codebook.latent
    means, separations = answer_moments(fit)
    centred = (means - (means @ shares)[:, None])[: len(items)]
    between_variances = centred**2 @ shares + 1e-300
    # An item's separation is its variance between the clusters over its total variance.
    inverse_deviations = np.sqrt(separations[: len(items)] / between_variances)
    signs = [-1 if item.is_yes_or_no and item.yes_code == 0 else 1 for item in items]
    return signs * centred[:, g] * inverse_deviations


def _leaning_sentence(fit: Fit, standardised_means: Floats) -> str:
    """Return that a cluster leans one way on nearly all the items, or "" if it does not."""
    items = fit.survey.codebook.latent
    for sign in (1, -1):
        leans = sign * standardised_means > DESCRIPTIONS.least_lean
        if leans.mean() < DESCRIPTIONS.least_leaning_share:
            continue
        leaning = [items[i] for i in np.flatnonzero(leans)]
        return f"{_direction_words(leaning, sign > 0)} {len(leaning)} of {len(items)} questions."
    return ""


def _direction_words(items: list[Item], is_higher: bool) -> str:
    """Return how a sentence opens on a lean to one end of these items, in the scale's own words."""
    if all(item.is_yes_or_no for item in items):
        return f"{'More' if is_higher else 'Less'} likely than average to say yes to"
    end = -1 if is_higher else 0
    end_labels = Counter(item.labels[end] for item in items if item.kind == "ordinal")
    worded = [label for label, _ in end_labels.most_common() if isinstance(label, str)]
    if not worded:
        return f"{'Higher' if is_higher else 'Lower'} than average on"
    commonest = worded[0]
    others = " or the like" if end_labels[commonest] < len(items) else ""
    return f"Nearer to {quoted(commonest)}{others} than average on"


def _answer_spreads(fit: Fit) -> Floats:
    """Return the standard deviations of the answers, as scale points or measurements, (G, P)."""
    spreads = fit.mixture.spreads()
    profiles = fit.mixture.profiles()
    for i, item in enumerate(fit.survey.codebook.of_kind("ordinal")):
        probabilities = profiles[:, i, : len(item.labels)]
        points = item.scale_points
        variances = probabilities @ points**2 - (probabilities @ points) ** 2
        spreads[:, i] = np.sqrt(np.maximum(variances, 1e-12))
    return spreads


def _spreads_differ(fit: Fit, g: int, sign: int) -> Bools:
    """Return the items on which a cluster's answers spread more than the others', or with -1 less.

    Its standard deviation is compared with the others' pooled one. Two such ratios must agree: that
    of the latent values, which have no floor or ceiling, and that of the answers, which a reader
    sees. An item with two answers has no spread apart from its mean.
    """
    others = shares_of_others(fit, g)

    def ratios(spreads: Floats) -> Floats:
        return (spreads[g] / np.sqrt(others @ spreads**2)) ** sign

    latent_differs = ratios(fit.mixture.spreads()) > DESCRIPTIONS.latent_spread_ratio
    answers_differ = ratios(_answer_spreads(fit)) > DESCRIPTIONS.answer_spread_ratio
    return latent_differs & answers_differ & (fit.shape.sizes > 2)


def _spread_sentences(fit: Fit, g: int) -> list[str]:
    """Return where the cluster's answers spread more, and where less. Many items are counted."""
    items = fit.survey.codebook.latent
    words = wordings(fit.survey.codebook)
    sentences = []
    for sign, how in ((1, "more spread out"), (-1, "more alike")):
        differing = np.flatnonzero(_spreads_differ(fit, g, sign))
        names = [quoted(words[items[i].name].text) for i in differing]
        if len(names) > DESCRIPTIONS.most_named:
            names = [f"{len(names)} of {len(items)} questions"]
        if names:
            sentences.append(f"Their answers are {how} than the others' on {', '.join(names)}.")
    return sentences


def _answers_as_others_do(fit: Fit, g: int) -> bool:
    """Return whether, on every item, its profile is near the others' in total variation."""
    profiles = fit.mixture.profiles()
    of_others = np.tensordot(shares_of_others(fit, g), profiles, 1)
    distances = np.abs(profiles[g] - of_others).sum(axis=1) / 2
    return bool(distances.max() < DESCRIPTIONS.alike_within)


def describe_cluster(fit: Fit, g: int) -> list[str]:
    """Return any sentence on the general level of a cluster's answers, and any on their spread."""
    means = _standardised_means(fit, g)
    of_spread = _spread_sentences(fit, g)
    of_level = ""
    # A cluster that holds most of the sample is the average, whatever it is like.
    is_minority = fit.mixture.shares[g] < DESCRIPTIONS.majority_share
    if len(means) >= DESCRIPTIONS.fewest_items and is_minority:
        if np.abs(means).max() >= DESCRIPTIONS.average_within:
            of_level = _leaning_sentence(fit, means)
        elif _answers_as_others_do(fit, g) and not of_spread:
            of_level = "Close to the average on every question."
    return [of_level, *of_spread] if of_level else of_spread


def described_items(fit: Fit) -> Bools:
    """Return the latent items that `describe_cluster` counts or names for some cluster."""
    is_described = np.zeros(len(fit.shape.sizes), bool)
    for g in range(fit.shape.n_clusters):
        is_described |= _spreads_differ(fit, g, 1) | _spreads_differ(fit, g, -1)
        means = _standardised_means(fit, g)
        if _leaning_sentence(fit, means):
            is_described |= np.abs(means) > DESCRIPTIONS.least_lean
    return is_described


def describe_segment(segments: Segmentation, g: int) -> list[str]:
    """Return the sentences on a segment, which is a part of a continuum that a rule has cut."""
    if segments.rule.by == "priorities":
        codebook = segments.survey.codebook
        return [contrast_sentence(segments.rule, codebook, segments.mixture.shares, g)]
    return describe_cluster(segments, g)


def contrast_sentence(rule: Rule, codebook: Codebook, shares: Floats, g: int) -> str:
    """Return the questions on which segment g is furthest above, and below, the whole sample.

    Its mean answers are compared as standard scores. If the rule cuts by *priorities*, which are
    the answers less the person's own mean answer, then those are compared in their place.
    """
    scoring = rule.scoring
    n_ordinal, n_categories = scoring.points.shape
    ordinal_means = np.vecdot(rule.profiles[:, :n_ordinal, :n_categories], scoring.points)
    continuous_means = rule.moments[..., 0]
    scores = (np.hstack([ordinal_means, continuous_means]) - scoring.means) / scoring.spreads
    if rule.by == "priorities":
        # The divisor is the items' mean unit, which brings these back to standard deviations.
        scores = scores @ to_priorities(scoring) / level_weights(scoring).sum()
    differences = scores[g] - shares @ scores

    words = wordings(codebook)
    clauses = []
    for sign, word in ((1, "more"), (-1, "less")):
        furthest = np.argsort(-sign * differences)[: DESCRIPTIONS.most_named]
        named = [i for i in furthest if sign * differences[i] > DESCRIPTIONS.least_lean]
        if named:
            questions = ", ".join(quoted(words[codebook.names[i]].text) for i in named)
            clauses.append(f"{word} to {questions}")
    return f"They give {'; and '.join(clauses)}." if clauses else "Near the average throughout."
