"""Each cluster's card in a report: its size, a description, and the answers that set it apart.

There are G clusters, and ``g`` is the one described. It is compared with a *reference*: all the
other clusters, or one of them, given as weights (G,) that sum to 1. A *trait* is one item's answers
in the two, in words. Its *gap* is by how much the cluster's share who give them is the larger.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ordmix._analyses.clusters.descriptions import shares_of_others
from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.tables import answer_moments
from ordmix._analyses.common.labels import cluster_index, cluster_titles, wordings
from ordmix._analyses.common.phrases import excess_answers, quoted, running_list
from ordmix._analyses.dimensions.continuum import Continuum
from ordmix._analyses.writeup.courses import course
from ordmix._analyses.writeup.policies import WORDING
from ordmix._arrays import Floats, group_sums
from ordmix._fitting.inference.fit import Fit
from ordmix._model.likelihood.full import mix
from ordmix._options import plural
from ordmix._report.page import Card, Trait
from ordmix._report.render import measurement


class _Contrast(NamedTuple):
    gap: float
    trait: Trait


def _numbers_answering(fit: Fit, g: int) -> Floats:
    """Return the expected number of respondents in cluster g who answered each item."""
    rows = fit.survey.kept_rows
    if not rows or not fit.survey.facts.n_missing:
        return np.full(len(fit.survey.codebook.items), fit.nobs * fit.mixture.shares[g])
    _, posteriors = mix(fit.mixture.shares, fit.loglikes("ep", "This"))
    pattern_counts = group_sums(rows.places, rows.design.frequencies, len(posteriors))
    members = posteriors[:, g] * pattern_counts
    return np.array([members @ (codes >= 0) for codes in rows.patterns.codes.T])


def _contrasts(fit: Fit, g: int, reference: Floats, who: str) -> list[_Contrast]:
    """Return each item's trait and gap, for cluster g against the reference that ``who`` names.

    A measurement is told by its means. Its gap is their standardised difference, scaled to be at
    most 1.
    """
    codebook = fit.survey.codebook
    words = wordings(codebook)
    profiles = fit.mixture.profiles()
    means = answer_moments(fit).means
    deviations = np.sqrt(fit.mixture.total_variances())
    n_answering = _numbers_answering(fit, g)
    contrasts = []
    for i, item in enumerate(codebook.items):
        by_cluster = profiles[:, i, : len(item.labels)]
        gap, text, direction = excess_answers(item, by_cluster[g], reference @ by_cluster, who)
        if item.kind == "continuous":
            reference_mean = means[i] @ reference
            difference = means[i, g] - reference_mean
            text = f"mean {measurement(means[i, g])} ({who} {measurement(reference_mean)})"
            direction = int(np.sign(difference))
            gap_of_means = abs(difference) / deviations[i] / WORDING.deviations_for_full_gap
            gap = min(gap_of_means, 1.0)
        if n_answering[i] < WORDING.few_answers:
            text += f", from only about {plural(max(round(n_answering[i]), 1), 'answer')}"
        wording = words[item.name]
        contrasts.append(_Contrast(gap, Trait(wording.stem, wording.text, text, direction)))
    return contrasts


def _strongest_traits(fit: Fit, g: int) -> list[Trait]:
    """Return the traits with the largest gaps from all the other clusters, the largest first.

    Another cluster may share the first trait. Then the second says how those two differ most, so
    that their cards can be told apart.
    """
    contrasts = _contrasts(fit, g, shares_of_others(fit, g), "others")
    items = range(len(contrasts))
    first, *rest = sorted(items, key=lambda i: -contrasts[i].gap)
    further = {i: contrasts[i].trait for i in rest if contrasts[i].gap >= WORDING.least_trait_gap}

    only_cluster = np.eye(fit.shape.n_clusters)
    against_each = [
        _contrasts(fit, g, only_cluster[h], f"{title}:")
        for h, title in enumerate(cluster_titles(fit))
        if h != g
    ]
    against_nearest = min(against_each, key=lambda against_one: against_one[first].gap)
    widest = max(items, key=lambda i: against_nearest[i].gap)
    traits = [contrasts[first].trait]
    if against_nearest[first].gap < WORDING.shared_trait_ratio * against_nearest[widest].gap:
        traits.append(against_nearest[widest].trait)
        further.pop(widest, None)
    return [*traits, *further.values()][: WORDING.n_traits]


def marking_traits(fit: Fit, g: int) -> list[Trait]:
    """Return the traits for a cluster's own page: the strongest, and any other notable ones."""
    contrasts = _contrasts(fit, g, shares_of_others(fit, g), "others")
    first, *rest = sorted(contrasts, key=lambda contrast: -contrast.gap)
    notable = [contrast.trait for contrast in rest if contrast.gap >= WORDING.least_trait_gap]
    return [first.trait, *notable][: WORDING.n_marks]


def _in_the_middle(fit: Fit, g: int) -> str:
    """Return a sentence on a cluster that no dimension sets apart, though one question may."""
    contrasts = _contrasts(fit, g, shares_of_others(fit, g), "others")
    gap, trait = max(contrasts, key=lambda contrast: contrast.gap)
    if gap < WORDING.least_headline_gap:
        return "Near the average overall."
    return f"Near the average overall, but on {quoted(trait.question)} {trait.answer}."


def _against_twins(fit: Fit, g: int, twins: list[int]) -> str:
    """Return how cluster g differs most from the ``twins``, whose description is the same."""
    reference = np.zeros(fit.shape.n_clusters)
    reference[twins] = fit.mixture.shares[twins]
    contrasts = _contrasts(fit, g, reference / reference.sum(), "against")
    _, trait = max(contrasts, key=lambda contrast: contrast.gap)
    titles = cluster_titles(fit)
    others = running_list([titles[h] for h in twins])
    return f"Compared with {others}, on {quoted(trait.question)}: {trait.answer}."


def _card(fit: Fit, g: int, descriptions: list[str], traits: list[Trait]) -> Card:
    title = cluster_titles(fit)[g]
    if not fit.labels.clusters:  # a user's own names are shown as they were given
        title = title.capitalize()
    share = float(fit.mixture.shares[g])
    return Card(
        cluster_index(fit).tolist()[g], title, share, share * fit.nobs, descriptions, traits
    )


def whole_sample_card(fit: Fit) -> Card:
    """Return the card of a model with one cluster, which differs from no other."""
    return Card(label=1, title="", share=1.0, size=fit.nobs, descriptions=[], traits=[])


def growth_cards(fitted: Fitted) -> list[Card]:
    """Return the cards of growth classes, each described by its course over the waves."""
    fit = fitted.fit
    return [_card(fit, g, [course(fitted, g)], []) for g in range(fit.shape.n_clusters)]


def cluster_cards(
    fit: Fit, describe: Callable[[int], list[str]], continuum: Continuum | None
) -> list[Card]:
    """Return each cluster's card: its place on any continuum, ``describe``'s words, and traits.

    A card's first description may be shown alone, so no two clusters have the same one.
    """
    clusters = range(fit.shape.n_clusters)
    descriptions = [describe(g) for g in clusters]
    if continuum:
        for g, place in enumerate(continuum.descriptions()):
            if place:
                descriptions[g].insert(0, place)
            elif not descriptions[g]:
                descriptions[g].append(_in_the_middle(fit, g))
    leads = [sentences[:1] for sentences in descriptions]
    for g, lead in enumerate(leads):
        twins = [h for h in clusters if h != g and leads[h] == lead]
        if lead and twins:
            descriptions[g][0] += f" {_against_twins(fit, g, twins)}"
    return [_card(fit, g, descriptions[g], _strongest_traits(fit, g)) for g in clusters]
