"""How the G clusters' mean answers differ, in words.

A cluster's *gap* on an item is its mean less that of all the other clusters together, in standard
deviations of everybody's answers. An item with two answers, or a nominal one, is told by the share
who give one answer.
"""

from typing import NamedTuple

import numpy as np

from ordmix._analyses.clusters.descriptions import shares_of_others
from ordmix._analyses.clusters.tables import answer_moments
from ordmix._analyses.common.labels import wordings
from ordmix._analyses.common.phrases import excess_answers, numeric_direction, quoted, running_list
from ordmix._analyses.writeup.policies import WORDING
from ordmix._arrays import Bools, Floats
from ordmix._data.survey.codebook import Item
from ordmix._fitting.inference.fit import Fit
from ordmix._report.render import measurement


class _Means(NamedTuple):
    """One item's answers in each cluster, as a mean or as the share who give one answer."""

    question: str
    answer: str  # the one whose share it is; empty for a mean
    values: Floats  # (G,)
    gaps: Floats  # from the other clusters together, in standard deviations
    ends: tuple[str, ...]  # the lowest and the highest answer, unless they are rising numbers

    @property
    def largest_gap(self) -> float:
        return float(np.abs(self.gaps).max())

    def figure(self, value: float) -> str:
        """Return a percentage; or a mean to one decimal, unless the means are tiny or huge."""
        if self.answer:
            return f"{value:.0%}"
        is_moderate = 1 <= np.abs(self.values).max() < 1000
        return measurement(value, decimals=1 if is_moderate else None)


def _of_others(values: Floats, shares: Floats) -> Floats:
    """Return, for each cluster, the mean over all the others."""
    return (shares @ values - shares * values) / (1 - shares)


def _telling_answer(item: Item, profiles: Floats) -> int:
    """Return the code of yes, or else of the answer whose share varies most.

    Two answers vary alike, so their labels decide between them, and not their order.
    """
    if item.is_yes_or_no:
        return item.yes_code
    if len(item.labels) == 2:
        return item.labels.index(max(item.labels, key=str))
    return int(np.ptp(profiles, axis=0).argmax())


def _item_means(fit: Fit) -> list[_Means]:
    """Return every item's means or shares by cluster, with their gaps."""
    mixture = fit.mixture
    shares = mixture.shares
    all_profiles = mixture.profiles()
    all_means = answer_moments(fit).means
    words = wordings(fit.survey.codebook)
    by_item = []
    for i, item in enumerate(fit.survey.codebook.items):
        profiles = all_profiles[:, i, : len(item.labels)]
        values = all_means[i]
        answer = ""
        if item.kind == "continuous":
            variance = mixture.total_variances()[i]
        elif item.kind == "nominal" or len(item.labels) == 2:
            code = _telling_answer(item, profiles)
            values = profiles[:, code]
            answer = quoted(item.labels[code])
            variance = (shares @ values) * (1 - shares @ values)
        else:
            variance = shares @ profiles @ item.scale_points**2 - (shares @ values) ** 2
        gaps = (values - _of_others(values, shares)) / np.sqrt(max(variance, 1e-300))
        is_worded = item.kind == "ordinal" and numeric_direction(item) < 1
        ends = (quoted(item.labels[0]), quoted(item.labels[-1])) if is_worded else ()
        by_item.append(_Means(quoted(words[item.name].text), answer, values, gaps, ends))
    return by_item


def means_differ(fit: Fit) -> Bools:
    """Return the items on which some cluster's mean is visibly apart from the others'."""
    return np.array([means.largest_gap >= WORDING.visible_difference for means in _item_means(fit)])


def _with_figures(means: _Means) -> str:
    """Return the question, and in brackets every cluster's figure."""
    figures = running_list([means.figure(value) for value in means.values])
    if means.answer:
        return f"{means.question} ({figures} answer {means.answer})"
    origin = f", counting up from {means.ends[0]}" if means.ends else ""
    return f"{means.question} (means {figures}{origin})"


def leading_differences(fit: Fit) -> str:
    """Return a sentence on the items whose means differ most, with each cluster's."""
    ranked = sorted(_item_means(fit), key=lambda means: -means.largest_gap)
    named = [
        _with_figures(means)
        for means in ranked[: WORDING.most_named]
        if means.largest_gap >= WORDING.visible_difference
    ]
    if named:
        return f"They differ most on {running_list(named)}."
    if fit.shape.equal and not fit.shape.own_variances:  # the clusters share one covariance matrix
        return "Their mean answers hardly differ."
    return (
        "Their mean answers hardly differ: what differs is how the answers spread or go together."
    )


def _comparison(means: _Means, is_higher: bool) -> str:
    """Return how a sentence opens on a cluster that is higher or lower on this item."""
    if means.answer:
        return f"{'More' if is_higher else 'Fewer'} answer {means.answer} to {means.question}:"
    return f"{'Higher' if is_higher else 'Lower'} on {means.question}: a mean of"


def _worded_sentence(fit: Fit, g: int, i: int, means: _Means) -> str:
    """Return how cluster g answers item i, by shares: a mean of words depends on their codes."""
    item = fit.survey.codebook.items[i]
    profiles = fit.mixture.profiles()[:, i, : len(item.labels)]
    excess = excess_answers(item, profiles[g], shares_of_others(fit, g) @ profiles, "others")
    lowest, highest = means.ends
    end = highest if means.gaps[g] > 0 else lowest
    return f"Nearer to {end} on {means.question}: {excess.text}."


def mean_sentences(fit: Fit, g: int) -> list[str]:
    """Return where cluster g's mean answers are furthest from those of the others."""
    shares = fit.mixture.shares
    by_item = _item_means(fit)
    sizes = [round(abs(means.gaps[g]), 10) for means in by_item]
    apart = [i for i, size in enumerate(sizes) if size >= WORDING.visible_difference]
    apart.sort(key=lambda i: -sizes[i])
    sentences = []
    for i in apart[: WORDING.most_named]:
        means = by_item[i]
        if means.ends and not means.answer:
            sentences.append(_worded_sentence(fit, g, i, means))
            continue
        own = means.figure(means.values[g])
        others = means.figure(_of_others(means.values, shares)[g])
        comparison = _comparison(means, is_higher=means.gaps[g] > 0)
        sentences.append(f"{comparison} {own}, against the others' {others}.")
    return sentences
