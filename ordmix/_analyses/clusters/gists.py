"""What a cluster is like across all the items, which its few strongest answers would hide."""

from collections import Counter

import numpy as np

from ordmix._analyses.clusters.tables import answer_moments
from ordmix._analyses.common.labels import wordings
from ordmix._analyses.common.phrases import quoted
from ordmix._arrays import Bools, Floats
from ordmix._data.survey.codebook import Codebook
from ordmix._fitting.estimation.cuts import level_weights, to_priorities
from ordmix._fitting.inference.fit import Fit
from ordmix._model.parameters.rule import Rule

_FEWEST_ITEMS, _MOST_NAMED, _MAJORITY = 5, 3, 0.7
_AVERAGE, _APART, _MOST_ITEMS = 0.35, 0.15, 0.8  # in standard deviations; a share of the items
_ALIKE = 0.15  # the share of a cluster that would have to change an answer to match the others
_WIDER, _VISIBLY_WIDER = 1.25, 1.1  # ratios of latent deviations, and of the answers'


def _others(fit: Fit, g: int) -> Floats:
    shares = fit.mixture.shares
    return shares * (np.arange(len(shares)) != g) / (1 - shares[g])


def _deviations(fit: Fit, g: int) -> Floats:
    """Of the mean answers from everyone's, in standard deviations; for yes or no, towards yes."""
    shares, (means, separations), items = (
        fit.mixture.shares,
        answer_moments(fit),
        fit.survey.codebook.latent,
    )
    centred = (means - (means @ shares)[:, None])[: len(items)]
    signs = [-1 if item.is_yes_or_no and not item.yes_code else 1 for item in items]
    return (
        signs * centred[:, g] * np.sqrt(separations[: len(items)] / (centred**2 @ shares + 1e-300))
    )


def _level(fit: Fit, deviations: Floats) -> str:
    """That it leans one way throughout, in the scale's own words."""
    items = fit.survey.codebook.latent
    for sign, word in ((1, "Higher"), (-1, "Lower")):
        if (leaning := sign * deviations > _APART).mean() < _MOST_ITEMS:
            continue
        chosen = [item for item, leans in zip(items, leaning, strict=True) if leans]
        counted = f"{len(chosen)} of {len(items)} questions."
        if all(item.is_yes_or_no for item in chosen):
            return f"{'More' if sign > 0 else 'Less'} likely than average to say yes to {counted}"
        ends = Counter(item.labels[-(sign > 0)] for item in chosen if item.kind == "ordinal")
        if not (worded := [end for end, _ in ends.most_common() if isinstance(end, str)]):
            return f"{word} than average on {counted}"
        others = " or the like" if ends[worded[0]] < len(chosen) else ""
        return f"Nearer to {quoted(worded[0])}{others} than average on {counted}"
    return ""


def _answer_spreads(fit: Fit) -> Floats:
    """Standard deviations of the answers, (G, latent items)."""
    spreads, profiles = fit.mixture.spreads(), fit.mixture.profiles()
    for i, item in enumerate(fit.survey.codebook.of_kind("ordinal")):
        probabilities, points = profiles[:, i, : len(item.labels)], item.scale_points
        spreads[:, i] = np.sqrt(
            np.maximum(probabilities @ points**2 - (probabilities @ points) ** 2, 1e-12)
        )
    return spreads


def _spreads_apart(fit: Fit, g: int, sign: int) -> Bools:
    """Return the items on which a cluster's answers spread more than the others', or with -1 less.

    The latent deviations know no floor or ceiling, and the answers' are what a reader sees.
    """
    others = _others(fit, g)
    latent, seen = (
        x[g] / np.sqrt(others @ x**2) for x in (fit.mixture.spreads(), _answer_spreads(fit))
    )
    return (latent**sign > _WIDER) & (seen**sign > _VISIBLY_WIDER) & (fit.shape.sizes > 2)


def _spread(fit: Fit, g: int) -> list[str]:
    items, words = fit.survey.codebook.latent, wordings(fit.survey.codebook)
    sentences = []
    for sign, how in ((1, "more spread out"), (-1, "more alike")):
        differing = np.flatnonzero(_spreads_apart(fit, g, sign))
        names = [quoted(words[items[i].name].text) for i in differing]
        if len(names) > _MOST_NAMED:
            names = [f"{len(names)} of {len(items)} questions"]
        if names:
            sentences.append(f"Their answers are {how} than the others' on {', '.join(names)}.")
    return sentences


def described_items(fit: Fit) -> Bools:
    """Return the latent items that `gists` counts or names for some cluster."""
    described = np.zeros(len(fit.shape.sizes), bool)
    for g in range(fit.shape.n_clusters):
        described |= _spreads_apart(fit, g, 1) | _spreads_apart(fit, g, -1)
        if _level(fit, deviations := _deviations(fit, g)):
            described |= np.abs(deviations) > _APART
    return described


def priorities(rule: Rule, codebook: Codebook, shares: Floats, g: int) -> str:
    """The questions that a segment answers highest and lowest, against its own level and others."""
    (points, means, spreads, _), words = rule.scoring, wordings(codebook)
    answers = np.vecdot(rule.profiles[:, : len(points), : points.shape[1]], points)
    centred = (np.hstack([answers, rule.moments[..., 0]]) - means) / spreads
    if rule.by == "priorities":
        centred = centred @ to_priorities(rule.scoring) / level_weights(rule.scoring).sum()
    gaps, parts = centred[g] - shares @ centred, []
    for sign, word in ((1, "more"), (-1, "less")):
        marked = [i for i in np.argsort(-sign * gaps)[:_MOST_NAMED] if sign * gaps[i] > _APART]
        if names := ", ".join(quoted(words[codebook.names[i]].text) for i in marked):
            parts.append(f"{word} to {names}")
    return f"They give {'; and '.join(parts)}." if parts else "Near the average throughout."


def gists(fit: Fit, g: int) -> list[str]:
    if (rule := fit.shape.rule) and rule.by == "priorities":
        return [priorities(rule, fit.survey.codebook, fit.mixture.shares, g)]
    deviations, spread, level = _deviations(fit, g), _spread(fit, g), ""
    # A cluster that holds most of the sample is the average, whatever it is like.
    if len(deviations) >= _FEWEST_ITEMS and fit.mixture.shares[g] < _MAJORITY:
        profiles = fit.mixture.profiles()
        unlike = np.abs(profiles[g] - np.tensordot(_others(fit, g), profiles, 1)).sum(axis=1) / 2
        if np.abs(deviations).max() >= _AVERAGE:
            level = _level(fit, deviations)
        elif unlike.max() < _ALIKE and not spread:
            level = "Close to the average on every question."
    return [*filter(None, [level]), *spread]
