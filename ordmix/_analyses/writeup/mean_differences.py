"""How the clusters' mean answers differ, in words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ordmix._analyses.clusters.tables import answer_moments
from ordmix._analyses.common.labels import wordings
from ordmix._analyses.common.phrases import quoted
from ordmix._arrays import Bools, Floats
from ordmix._data.survey.codebook import Item
from ordmix._fitting.inference.fit import Fit

# In standard deviations of the answers: between Cohen's small and medium effects.
_VISIBLE = 0.3
_MOST_NAMED = 3


class _Means(NamedTuple):
    """One item's answers in each cluster, as a mean or as the share who give one answer."""

    question: str
    answer: str  # the one whose share it is; empty for a mean
    values: Floats
    gaps: Floats  # from the other clusters together, in standard deviations
    ends: tuple[str, ...]  # the lowest and the highest answer, if they are words

    def figure(self, value: float) -> str:
        if self.answer:
            return f"{value:.0%}"
        return f"{value:z,.1f}" if 1 <= np.abs(self.values).max() < 1000 else f"{value:z,.4g}"


def running_list(parts: Sequence[str]) -> str:
    """Return "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _of_others(values: Floats, shares: Floats) -> Floats:
    """Return, for each cluster, the mean over all the others."""
    return (shares @ values - shares * values) / (1 - shares)


def _telling_answer(item: Item, profiles: Floats) -> int:
    """Return the code of yes; or for a nominal item, of the answer whose share varies most."""
    return item.yes_code if len(item.labels) == 2 else int(np.ptp(profiles, axis=0).argmax())


def _item_means(fit: Fit) -> list[_Means]:
    mixture, codebook = fit.mixture, fit.survey.codebook
    shares, all_profiles = mixture.shares, mixture.profiles()
    all_means, words = answer_moments(fit)[0], wordings(codebook)
    found = []
    for i, item in enumerate(codebook.items):
        profiles, values, answer = all_profiles[:, i, : len(item.labels)], all_means[i], ""
        if item.kind == "continuous":
            variance = mixture.total_variances()[i]
        elif item.kind == "nominal" or len(item.labels) == 2:
            code = _telling_answer(item, profiles)
            values, answer = profiles[:, code], quoted(item.labels[code])
            variance = (shares @ values) * (1 - shares @ values)
        else:
            variance = shares @ profiles @ item.scale_points**2 - (shares @ values) ** 2
        gaps = (values - _of_others(values, shares)) / np.sqrt(max(variance, 1e-300))
        is_worded = item.kind == "ordinal" and isinstance(item.labels[0], str)
        ends = (quoted(item.labels[0]), quoted(item.labels[-1])) if is_worded else ()
        found.append(_Means(quoted(words[item.name].text), answer, values, gaps, ends))
    return found


def means_differ(fit: Fit) -> Bools:
    """Return the items on which some cluster's mean is visibly apart from the others'."""
    return np.array([np.abs(means.gaps).max() >= _VISIBLE for means in _item_means(fit)])


def leading_differences(fit: Fit) -> str:
    """Return a sentence on the items whose means differ most, with each cluster's."""
    ranked = sorted(_item_means(fit), key=lambda means: -np.abs(means.gaps).max())
    parts = []
    for means in ranked[:_MOST_NAMED]:
        if np.abs(means.gaps).max() >= _VISIBLE:
            figures = running_list([means.figure(value) for value in means.values])
            told = f"{figures} answer {means.answer}" if means.answer else f"means {figures}"
            if means.ends and not means.answer:
                told += f", counting up from {means.ends[0]}"
            parts.append(f"{means.question} ({told})")
    if parts:
        return f"They differ most on {running_list(parts)}."
    if fit.shape.equal and not fit.shape.own_variances:
        return "Their mean answers hardly differ."
    return (
        "Their mean answers hardly differ: what differs is how the answers spread or go together."
    )


def mean_sentences(fit: Fit, cluster: int) -> list[str]:
    """Return where one cluster's mean answers are furthest from those of the others."""
    shares = fit.mixture.shares
    apart = [means for means in _item_means(fit) if abs(means.gaps[cluster]) >= _VISIBLE]
    apart.sort(key=lambda means: -abs(means.gaps[cluster]))
    sentences = []
    for means in apart[:_MOST_NAMED]:
        own = means.figure(means.values[cluster])
        others = means.figure(_of_others(means.values, shares)[cluster])
        higher = means.gaps[cluster] > 0
        if means.answer:
            how = (
                f"{'More' if higher else 'Fewer'} answer {means.answer} to {means.question}: {own}"
            )
        elif means.ends:
            how = f"Nearer to {means.ends[int(higher)]} on {means.question}: a mean of {own}"
        else:
            how = f"{'Higher' if higher else 'Lower'} on {means.question}: a mean of {own}"
        sentences.append(f"{how}, against the others' {others}.")
    return sentences
