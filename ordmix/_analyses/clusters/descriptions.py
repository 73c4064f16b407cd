"""Sentences on what a cluster is like across all the items, which its strongest answers would hide.

They say whether it leans to one answer throughout, and where its answers spread more or less than
the other clusters'. There are G clusters, and ``g`` is the one described. Only the P *latent* items
count: the ordinal and continuous ones. A *profile* is a cluster's probability of each answer.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ordmix._analyses.clusters.policies import DESCRIPTIONS
from ordmix._analyses.clusters.tables import answer_moments
from ordmix._analyses.common.labels import wordings
from ordmix._analyses.common.phrases import numeric_direction, quoted, running_list, towards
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


def standardised_means(fit: Fit, g: int) -> Floats:
    """Return the cluster's mean answers less everybody's, in standard deviations, (P,).

    A positive value is towards the item's highest code.
    """
    shares = fit.mixture.shares
    items = fit.survey.codebook.latent
    means, separations = answer_moments(fit)
    centred = (means - (means @ shares)[:, None])[: len(items)]
    between_variances = centred**2 @ shares + 1e-300
    # An item's separation is its variance between the clusters over its total variance.
    inverse_deviations = np.sqrt(separations[: len(items)] / between_variances)
    # The mean of a yes/no item is the share who say yes, whichever code that has.
    signs = [-1 if len(item.labels) == 2 and item.yes_code == 0 else 1 for item in items]
    return signs * centred[:, g] * inverse_deviations


def _lean_words(item: Item, is_upwards: bool, items: Sequence[Item]) -> str:
    """Return how a sentence opens on a lean to an item's highest or lowest code.

    An item lacks the answers that nobody chose, so the end is named from the longest scale among
    the ``items`` that has all its answers.
    """
    if item.is_yes_or_no:
        is_to_yes = is_upwards == (item.yes_code == 1)
        return f"{'More' if is_to_yes else 'Less'} likely than average to say yes to"
    if direction := numeric_direction(item):
        is_higher = is_upwards == (direction > 0)
        return f"{'Higher' if is_higher else 'Lower'} than average on"
    scales = (other.labels for other in items if set(item.labels) <= set(other.labels))
    scale = max(scales, key=len)
    runs_alike = scale.index(item.labels[0]) < scale.index(item.labels[-1])
    end = scale[-1] if is_upwards == runs_alike else scale[0]
    return f"Nearer to {quoted(end)} than average on"


def leaning_sentence(items: Sequence[Item], means: Floats) -> str:
    """Return that a cluster with these `standardised_means` leans one way throughout, or ""."""
    leans = Counter(
        _lean_words(item, mean > 0, items)
        for item, mean in zip(items, means, strict=True)
        if abs(mean) > DESCRIPTIONS.least_lean
    )
    for words, n_leaning in leans.items():
        if n_leaning / len(items) >= DESCRIPTIONS.least_leaning_share:
            n_alike = sum(
                words in (_lean_words(item, True, items), _lean_words(item, False, items))
                for item in items
            )
            which = "" if n_alike == len(items) else " with such answers"
            # The count is of all that lean so, however slightly, as a reader would check it.
            pairs = zip(items, means, strict=True)
            n_so = sum(_lean_words(item, mean > 0, items) == words for item, mean in pairs)
            return f"{words} {n_so} of {n_alike} questions{which}."
    return ""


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
    means = standardised_means(fit, g)
    of_spread = _spread_sentences(fit, g)
    of_level = ""
    # A cluster that holds most of the sample is the average, whatever it is like.
    is_minority = fit.mixture.shares[g] < DESCRIPTIONS.majority_share
    if len(means) >= DESCRIPTIONS.fewest_items and is_minority:
        if np.abs(means).max() >= DESCRIPTIONS.average_within:
            of_level = leaning_sentence(fit.survey.codebook.latent, means)
        elif _answers_as_others_do(fit, g) and not of_spread:
            of_level = "Close to the average on every question."
    return [of_level, *of_spread] if of_level else of_spread


def described_items(fit: Fit) -> Bools:
    """Return the latent items that `describe_cluster` counts or names for some cluster."""
    is_described = np.zeros(len(fit.shape.sizes), bool)
    for g in range(fit.shape.n_clusters):
        is_described |= _spreads_differ(fit, g, 1) | _spreads_differ(fit, g, -1)
        means = standardised_means(fit, g)
        if leaning_sentence(fit.survey.codebook.latent, means):
            is_described |= np.abs(means) > DESCRIPTIONS.least_lean
    return is_described


def describe_segment(segments: Segmentation, g: int) -> list[str]:
    """Return the sentences on a segment, which is a part of a continuum that a rule has cut."""
    if segments.rule.by == "priorities":
        codebook = segments.survey.codebook
        return [contrast_sentence(segments.rule, codebook, segments.mixture.shares, g)]
    return describe_cluster(segments, g)


def contrast_sentence(rule: Rule, codebook: Codebook, shares: Floats, g: int) -> str:
    """Return the questions on which segment g lies furthest from the whole sample.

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
    return furthest_leans(codebook, differences, of_priorities=rule.by == "priorities")


def furthest_leans(codebook: Codebook, differences: Floats, *, of_priorities: bool) -> str:
    """Return the questions with the largest ``differences`` (P,), under the answer they lean to.

    The differences are from the whole sample, in standard deviations, and positive towards an
    item's highest code.
    """
    words = wordings(codebook)
    sizes = np.abs(differences).round(10)
    questions_by_end: dict[str, list[str]] = {}
    for i in np.argsort(-sizes, kind="stable"):
        if sizes[i] <= DESCRIPTIONS.least_lean:
            break
        item = codebook.items[i]
        questions = questions_by_end.setdefault(towards(item, differences[i] > 0), [])
        questions.append(quoted(words[item.name].text))
    if not questions_by_end:
        return f"Near the average throughout, within {sizes.max():.2f} standard deviations."
    clauses = [
        f"{end} {running_list(questions[: DESCRIPTIONS.most_named])}"
        for end, questions in questions_by_end.items()
    ]
    leans = "; and ".join(clauses[: DESCRIPTIONS.most_named])
    subject = "Relative to their other answers, they" if of_priorities else "They"
    return f"{subject} lean {leans} (by up to {sizes.max():.2f} standard deviations)."
