"""Dull explanations of clear clusters: one item, a way of using the scale, or a wrong order."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.optimize import isotonic_regression

from ordmix._analyses.verdict import ladders
from ordmix._analyses.verdict.ladders import Choices
from ordmix._analyses.verdict.screening import Artefact
from ordmix._analyses.verdict.trials import SearchState, Trial, clarities
from ordmix._analyses.verdict.verdict import LEAST_MARGIN
from ordmix._arrays import Bools, Floats, Ints
from ordmix._data.survey.codebook import Item
from ordmix._data.survey.patterns import NO_ANSWER, answer_totals
from ordmix._messages import Advice, Message
from ordmix._model.likelihood.full import cluster_loglikes, mix
from ordmix._options import listing, plural

_GONE, _COPY = 0.15, 0.85  # a cluster's clarity without an item; the agreement of a copy
_FEWEST_ITEMS = 6
_HABIT = 0.3  # of a cluster's contrast with the rest
_KEYED, _UNIFORM = 0.35, 0.8
_LONG_SCALE, _FEWEST_ROUNDED = 7, 4
_ROUNDED, _JUMPS = 0.85, 0.1  # of a cluster's answers: the round ones; those but the commonest


def _answers(trial: Trial, g: int) -> Floats:
    """The answer probabilities (2, items, C) of the cluster's members, and of the rest."""
    patterns, inside = trial.search_state.patterns, trial.posteriors[:, g]
    totals = np.array(
        [
            answer_totals(patterns.codes, patterns.weights * part, patterns.sizes)
            for part in (inside, 1 - inside)
        ]
    )
    totals += 0.5 * (np.arange(totals.shape[-1]) < patterns.sizes[:, None]) + 1e-12
    return totals / totals.sum(axis=-1, keepdims=True)


def _one_item(trial: Trial, g: int) -> Artefact | None:
    patterns, mixture, names = (
        trial.search_state.patterns,
        trial.mixture,
        trial.search_state.survey.codebook.names,
    )
    own, rest = _answers(trial, g)
    suspects = {int(((own - rest) * np.log(own / rest)).sum(axis=1).argmax())}
    suspects |= set(range(mixture.n_ordinal, len(mixture.sizes)))  # ranges hide a spike or a tail
    for i in sorted(suspects):
        same = (
            patterns.weights @ (patterns.codes == patterns.codes[:, [i]]) / trial.search_state.nobs
        )
        chance = (own * mixture.shares[g] + rest * (1 - mixture.shares[g]))[i].max()
        copies = (same > 1 - (1 - _COPY) * (1 - chance)) & (patterns.sizes > 2)
        gone = copies * (i not in range(mixture.n_ordinal, len(mixture.sizes))) | (
            np.arange(len(names)) == i
        )
        answers = patterns.answers._replace(codes=np.where(gone, NO_ANSWER, patterns.codes))
        posteriors = mix(mixture.shares, cluster_loglikes(mixture, answers, 1))[1]
        if len(names) - gone.sum() > 1 and clarities(posteriors, patterns.weights)[g] < _GONE:
            dropped = np.flatnonzero(gone).tolist()
            count = plural(
                round(mixture.shares[g] * trial.search_state.survey.tables.nobs), "respondent"
            )
            return Artefact(
                Message(
                    "single_item_cluster",
                    "A cluster of {size} differed only on {columns}, which was therefore left out "
                    "of the fit. Look at its answers on their own.",
                    size=count,
                    columns=listing(names[k] for k in dropped),
                ),
                items=tuple(dropped),
            )
    return None


def _favourites(trial: Trial, g: int, graded: list[int], size: int) -> Ints:
    """The answers that it keeps to, if that follows no order, and is the same on every item."""
    own, rest = _answers(trial, g)[:, graded, :size]
    weights, odds = own + rest, np.log(own / rest)
    odds -= (weights * odds).sum(axis=1, keepdims=True) / 2
    left = np.empty_like(odds)
    for i, (values, weight) in enumerate(zip(odds, weights, strict=True)):
        fits = (
            isotonic_regression(values, weights=weight, increasing=up).x for up in (True, False)
        )
        rising, falling = (values - fit for fit in fits)
        left[i] = rising if weight @ rising**2 < weight @ falling**2 else falling
    common, total = (weights * left).sum(axis=0) / weights.sum(axis=0), (weights * odds**2).sum()
    favoured = (own - rest).mean(axis=0) > 0
    # A habit treats both ends of a scale alike, which real types under a wrong order do not.
    habit = weights.sum(axis=0) @ common**2 > _HABIT * total and (favoured == favoured[::-1]).all()
    return np.flatnonzero(favoured & habit)


def _ignores_wording(trial: Trial, g: int, ordinal: SearchState) -> bool:
    """Whether it differs from the rest in one direction on plain and reversed items together."""
    first = ordinal.patterns.n_ordinal
    if ordinal is not trial.search_state or first < _FEWEST_ITEMS:
        return False
    back, turned = ordinal.patterns.arrangement.inverse()
    scores = (ordinal.sample.scores[:, back[:first]]) * np.where(turned[:first], -1, 1)
    inside, outside = (
        ordinal.sample.weights * x for x in (trial.posteriors[:, g], 1 - trial.posteriors[:, g])
    )
    gaps = inside @ scores / inside.sum() - outside @ scores / outside.sum()
    values, vectors = np.linalg.eigh(np.cov(scores.T, aweights=outside, ddof=0))
    keys = vectors[:, -1] * np.sqrt(values[-1])
    plain, reversed_ = keys > _KEYED, keys < -_KEYED
    if min(plain.sum(), reversed_.sum()) < 2 or (plain | reversed_).mean() < _UNIFORM:
        return False
    # The two kinds of item must go together within a cluster, or clusters alone made the keys.
    members = ordinal.sample.weights * trial.posteriors.T[[0, g]]
    sums = (np.cov(scores @ plain, scores @ reversed_, aweights=w, ddof=0) for w in members)
    if all(link[0, 1] ** 2 < _KEYED**2 * link[0, 0] * link[1, 1] for link in sums):
        return False
    shifts = np.array([gaps[plain].mean(), gaps[reversed_].mean()])
    uniform = shifts**2 @ [plain.sum(), reversed_.sum()] > _UNIFORM * gaps @ gaps
    return bool(uniform and abs(shifts.sum()) > 0.5 * abs(shifts).sum())


def _left_out(trial: Trial, members: Bools, habit: str) -> Artefact:
    """``members`` are patterns of all the rows."""
    rows = trial.search_state.survey.rows("analyze()")
    count = float(rows.design.frequencies @ members[rows.places])
    return Artefact(
        Message(
            "response_habit",
            "{respondents} ({share:.0%}) {habit}. That is a way of answering, not an opinion, so "
            "they were left out of the fit, but are still classified. Check these rows.",
            respondents=plural(round(count), "respondent"),
            share=count / trial.search_state.survey.tables.nobs,
            habit=habit,
        ),
        members[rows.places],
    )


def _members(trial: Trial, g: int, habit: str) -> Artefact:
    answers = trial.search_state.survey.rows("analyze()").patterns.answers
    logs = cluster_loglikes(trial.mixture, answers, trial.search_state.workers.n_jobs)
    return _left_out(trial, mix(trial.mixture.shares, logs)[1].argmax(axis=1) == g, habit)


def _round_answers(items: Sequence[Item]) -> dict[int, Bools]:
    """For each long numbered scale: its ends, and its multiples of 5 or else its middle."""
    points = {
        i: np.array(item.labels, float)
        for i, item in enumerate(items)
        if len(item.labels) >= _LONG_SCALE and not any(isinstance(x, str) for x in item.labels)
    }
    if len(points) < _FEWEST_ROUNDED:
        return {}
    low, high = min(x.min() for x in points.values()), max(x.max() for x in points.values())
    marks = np.arange(5 * np.ceil(low / 5), high, 5) if high - low >= 9 else [(low + high) / 2]
    return {i: np.isin(x, [low, *marks, high]) for i, x in points.items()}


def _rounders(trial: Trial, g: int) -> Artefact | None:
    """If the cluster jumps between round answers. Rounders of other levels form other clusters."""
    survey = trial.search_state.survey
    if not (rounds := _round_answers(survey.codebook.items)):
        return None
    own, rest = _answers(trial, g)
    probabilities = [(own[i, : len(x)][x], rest[i, : len(x)][x]) for i, x in rounds.items()]
    inside, outside = np.mean(
        [(mine.sum(), theirs.sum()) for mine, theirs in probabilities], axis=0
    )
    jumps = np.mean([mine.sum() - mine.max(initial=0.0) for mine, _ in probabilities])
    if inside < _ROUNDED or 1 - outside < 3 * (1 - inside) or jumps < _JUMPS:
        return None
    codes = survey.rows("analyze()").patterns.codes
    exact = np.array([np.append(~x, False)[codes[:, i]] for i, x in rounds.items()]).sum(axis=0)
    answered = (codes[:, list(rounds)] != NO_ANSWER).sum(axis=1)
    labels = {y for i, x in rounds.items() for y in compress(survey.codebook.items[i].labels, x)}
    habit = f"keep to the answers {listing(sorted(labels))}, as people do who round"
    return _left_out(trial, exact < (1 - _ROUNDED) * answered, habit)


def _graded(trial: Trial, ordinal: SearchState) -> list[int]:
    """The ordinal items that have the commonest number of categories, if that is over two."""
    names, items = (
        trial.search_state.survey.codebook.names,
        ordinal.survey.codebook.of_kind("ordinal"),
    )
    size = np.bincount([2, *(len(item.labels) for item in items)]).argmax()
    return [names.index(item.name) for item in items if len(item.labels) == size > 2]


def explanation(trial: Trial, ordinal: SearchState) -> Artefact | None:
    """Of one of the clusters. ``ordinal`` has the answers in their order, as the trial may not."""
    graded, items = _graded(trial, ordinal), trial.search_state.survey.codebook.items
    for g in range(trial.shape.n_clusters):
        if artefact := _rounders(trial, g):
            return artefact
    for g in np.flatnonzero(trial.mixture.shares <= 0.5)[::-1].tolist():
        if artefact := _one_item(trial, g):
            places = (ordinal.survey.codebook.names.index(items[i].name) for i in artefact.items)
            return artefact._replace(items=tuple(places))
        if _ignores_wording(trial, g, ordinal):
            return _members(trial, g, "answer plain and reversed questions alike")
        labels = items[graded[0]].labels if len(graded) >= _FEWEST_ITEMS else ()
        if labels and len(favourites := _favourites(trial, g, graded, len(labels))):
            kept = listing(labels[c] for c in favourites)
            return _members(trial, g, f"keep to the answers {kept}, whatever the question")
    return None


def wrong_order(trial: Trial, single: Trial, choices: Choices) -> tuple[Artefact, Trial] | None:
    """For latent classes that beat the ordered models: a continuum in another order, if as good."""
    ordinal, names = single.search_state, trial.search_state.survey.codebook.names
    if trial.search_state is ordinal:
        return None
    shares, profiles = trial.mixture.shares, trial.mixture.profiles()
    margins = np.tensordot(shares, profiles, 1) + 1e-12
    # Correspondence analysis places the classes on a line, and each answer at its givers' mean.
    spread = np.sqrt(shares)[:, None] * ((profiles - margins) / np.sqrt(margins)).reshape(
        len(shares), -1
    )
    places = (
        np.tensordot(np.linalg.svd(spread, False)[0][:, 0] * np.sqrt(shares), profiles, 1) / margins
    )
    orders = {
        i: places[names.index(item.name), : len(item.labels)].argsort()
        for i, item in enumerate(ordinal.survey.codebook.of_kind("ordinal"))
    }
    search_state = SearchState(
        ordinal.survey.reordered(orders), ordinal.settings, ordinal.workers, ordinal.progress
    )
    rival = ladders.continuum(search_state, choices)
    if rival.bic > trial.bic + LEAST_MARGIN:
        return None
    text = Message(
        "wrong_order",
        "The order of the answer categories does not hold, for all respondents: in another order "
        "they make one continuum.",
        Advice("The segments follow the order given, so correct it with {levels}."),
    )
    return Artefact(text), rival
