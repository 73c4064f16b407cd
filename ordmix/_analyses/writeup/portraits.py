"""Each cluster in plain words, and the items and respondents as the report draws them."""

import numpy as np

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.gists import gists
from ordmix._analyses.clusters.tables import answer_moments
from ordmix._analyses.common.labels import cluster_index, cluster_titles, wordings
from ordmix._analyses.common.phrases import giving, quoted
from ordmix._analyses.dimensions.continuum import Continuum
from ordmix._analyses.dimensions.respondents import scores
from ordmix._analyses.writeup.courses import course
from ordmix._arrays import Floats, group_sums
from ordmix._data.survey.codebook import Item
from ordmix._fitting.inference.fit import Fit
from ordmix._model.likelihood.full import mix
from ordmix._options import plural
from ordmix._report.page import Card, Map, Row, Trait

_N_TRAITS, _MOST_POINTS, _N_BINS, _FEW_ANSWERS = 4, 1500, 40, 30
_SHARED = 0.7  # of the largest gap between two clusters
# Differences in the share who give an answer: the least for a trait, and for a headline.
_NOTABLE, _TELLING = 0.08, 0.2


def _contrast(item: Item, own: Floats, others: Floats, who: str) -> tuple[float, str, int]:
    """The run of answers that this cluster gives most in excess: by how much, and its words."""
    size = len(item.labels)
    runs = [(c, c, 0, 1.0) for c in range(size)]
    if item.kind == "ordinal":
        # The middle of a scale sets a cluster apart only if it does so clearly better than an end.
        runs = [(a, b, 0, 0.75) for a in range(1, size - 1) for b in range(a, size - 1)]
        runs += [(c, size - 1, 1, 1.0) for c in range(1, size)] + [
            (0, c, -1, 1.0) for c in range(size - 1)
        ]
    below = [0.0, *(own - others).cumsum().tolist()]
    gaps = [round(weight * (below[b + 1] - below[a]), 12) for a, b, _, weight in runs]
    first, last, direction, _ = runs[gaps.index(max(gaps))]
    if item.is_yes_or_no:  # a reader thinks of those who said yes, however few
        first = last = item.yes_code
        direction = int(np.sign(own[first] - others[first]))
    mine, theirs = own[first : last + 1].sum(), others[first : last + 1].sum()
    return max(gaps), f"{mine:.0%} {giving(item, first, last)} ({who} {theirs:.0%})", direction


def _bases(fit: Fit, g: int) -> Floats:
    """How many in cluster g answered each item."""
    if not (rows := fit.survey.kept_rows) or not fit.survey.facts.n_missing:
        return np.full(len(fit.survey.codebook.items), fit.nobs * fit.mixture.shares[g])
    members = mix(fit.mixture.shares, fit.loglikes("ep", "This"))[1][:, g]
    counts = members * group_sums(rows.places, rows.design.frequencies, len(members))
    return np.array([counts @ (codes >= 0) for codes in rows.patterns.codes.T])


def _traits(fit: Fit, g: int, rest: Floats, who: str) -> list[tuple[float, Trait]]:
    """For each item, how far cluster g is from the others, whose weights are ``rest``."""
    book, profiles, (means, _) = fit.survey.codebook, fit.mixture.profiles(), answer_moments(fit)
    words, spreads, traits = wordings(book), np.sqrt(fit.mixture.total_variances()), []
    bases = _bases(fit, g)
    for i, item in enumerate(book.items):
        probabilities = profiles[:, i, : len(item.labels)]
        gap, text, direction = _contrast(item, probabilities[g], rest @ probabilities, who)
        if item.kind == "continuous":
            own, others = means[i, g], means[i] @ rest
            text, direction = f"mean {own:,.4g} ({who} {others:,.4g})", int(np.sign(own - others))
            gap = max(gap, min(abs(own - others) / spreads[i] / 2.5, 1.0))
        if bases[i] < _FEW_ANSWERS:
            text += f", from only about {plural(max(round(bases[i]), 1), 'answer')}"
        traits.append((gap, Trait(words[item.name].stem, words[item.name].text, text, direction)))
    return traits


def _telling_traits(fit: Fit, g: int) -> list[Trait]:
    """The strongest. If another cluster shares the first, the second says how those two differ."""
    shares, alone = fit.mixture.shares, np.eye(fit.shape.n_clusters)
    candidates = _traits(fit, g, shares * (1 - alone[g]) / (1 - shares[g]), "others")
    first, *order = sorted(range(len(candidates)), key=lambda i: -candidates[i][0])
    chosen = {i: candidates[i][1] for i in order if candidates[i][0] >= _NOTABLE}
    rivals = (
        _traits(fit, g, alone[h], f"{cluster_titles(fit)[h]}:")
        for h in range(len(shares))
        if h != g
    )
    twin = min(rivals, key=lambda traits: traits[first][0])
    apart = max(range(len(twin)), key=lambda i: twin[i][0])
    if twin[first][0] < _SHARED * twin[apart][0]:
        chosen = {apart: twin[apart][1]} | {i: chosen[i] for i in chosen if i != apart}
    return [candidates[first][1], *chosen.values()][:_N_TRAITS]


def _in_the_middle(fit: Fit, g: int) -> str:
    """Of a segment that the dimensions do not set apart, though a question may."""
    shares = fit.mixture.shares
    others = shares * (np.arange(len(shares)) != g) / (1 - shares[g])
    gap, trait = max(_traits(fit, g, others, "others"), key=lambda pair: pair[0])
    if gap < _TELLING:
        return "Near the middle throughout."
    return f"Near the middle of the dimensions, but on {quoted(trait.question)} {trait.answer}."


def cards(fitted: Fitted, continuum: Continuum | None = None) -> list[Card]:
    fit = fitted.fit
    if len(shares := fit.mixture.shares.tolist()) == 1:
        return [Card(1, "", 1.0, fit.nobs, [], [])]
    titles = fit.labels.clusters or [title.capitalize() for title in cluster_titles(fit)]
    if fit.shape.growth:
        return [
            Card(cluster_index(fit)[g], titles[g], share, share * fit.nobs, [course(fitted, g)], [])
            for g, share in enumerate(shares)
        ]
    by_priorities = fit.shape.rule and fit.shape.rule.by == "priorities"
    places = (
        [[text or _in_the_middle(fit, g)] for g, text in enumerate(continuum.descriptions())]
        if continuum and not by_priorities
        else [[]] * len(shares)
    )
    return [
        Card(
            label,
            titles[g],
            share,
            share * fit.nobs,
            places[g] + gists(fit, g),
            _telling_traits(fit, g),
        )
        for g, (label, share) in enumerate(zip(cluster_index(fit), shares, strict=True))
    ]


def item_rows(fit: Fit, continuum: Continuum | None = None) -> list[Row]:
    """By dimension if there are any, and otherwise those that separate the clusters most first."""
    mixture, items, words = fit.mixture, fit.survey.codebook.items, wordings(fit.survey.codebook)
    profiles, (means, separations), rows = mixture.profiles(), answer_moments(fit), []
    order, groups = np.argsort(-separations, kind="stable"), [""] * len(items)
    if continuum:
        solution, n_latent = continuum.tables.solution, len(mixture.sizes)
        order = np.append(continuum.tables.order, order[order >= n_latent])
        homes = np.pad(solution.homes, (0, len(items) - n_latent), constant_values=-1)
        groups = [continuum.tables.titles[k] if k >= 0 else "No dimension" for k in homes]
    for i in order:
        item, own = items[i], means[i]
        categories = list(map(str, item.labels))
        probabilities = profiles[:, i, : len(item.labels)].tolist()
        ends, (low, high) = (categories[0], categories[-1]), (0.0, 1.0)
        if item.kind == "continuous":
            reach = max(
                2 * np.sqrt(mixture.total_variances()[i]), np.abs(own - own @ mixture.shares).max()
            )
            low, high = own @ mixture.shares - reach, own @ mixture.shares + reach
            ends, categories = (f"{low:,.4g}", f"{high:,.4g}"), []
        elif item.kind == "ordinal":
            low, high = item.scale_points[[0, -1]]
        else:
            own = own[:0]
        places, text = ((own - low) / (high - low)).tolist(), words[item.name]
        rows.append(
            Row(
                text.stem,
                text.text,
                separations[i],
                ends,
                own.tolist(),
                places,
                categories,
                probabilities,
                item.kind == "ordinal",
                groups[i],
            )
        )
    return rows


def _towards(item: Item, higher: bool) -> str:
    end = item.labels[-1 if higher else 0]
    if item.kind == "ordinal" and isinstance(end, str):
        return f"nearer to {quoted(end)}"
    return "higher" if higher else "lower"


def _axis(fit: Fit, k: int, towards: str) -> str:
    loadings = fit.values("loadings").reshape(-1, fit.shape.n_dims)[:, k]
    items = fit.survey.codebook.latent
    words, leading = wordings(fit.survey.codebook), np.argsort(-np.abs(loadings))[:3]
    parts = (
        f"{_towards(items[i], loadings[i] > 0)} on {quoted(words[items[i].name].text)}"
        for i in leading
    )
    return f"{towards}: {', '.join(parts)}."


def respondent_map(fitted: Fitted) -> Map | None:
    fit = fitted.fit
    if not fit.shape.n_dims or fit.shape.growth or fit.survey.kept_rows is None:
        return None
    weights = fit.survey.kept_rows.design.row_weights()
    positions = scores(fitted, None).to_numpy()[weights > 0, :2]
    clusters = fitted.posterior().to_numpy().argmax(axis=1)[weights > 0]
    positions = (positions - positions.min(axis=0)) / (np.ptp(positions, axis=0) + 1e-12)
    weights = weights[weights > 0]
    axes = [
        _axis(fit, k, towards)
        for k, towards in enumerate(("To the right", "Upwards")[: fit.shape.n_dims])
    ]
    if fit.shape.n_dims == 1:
        heights = np.zeros((fit.shape.n_clusters, _N_BINS))
        np.add.at(
            heights,
            (clusters, (positions[:, 0] * _N_BINS).astype(int).clip(max=_N_BINS - 1)),
            weights,
        )
        bars = [
            (int(g), b / _N_BINS, 1 / _N_BINS, heights[g, b] / heights.max())
            for g, b in np.argwhere(heights)
        ]
        return Map(True, bars, axes)
    # Respondents with the same answers share a point, whose area shows their number.
    shown = slice(None, None, max(1, len(weights) // _MOST_POINTS))
    points, places = np.unique(
        np.column_stack([clusters, positions])[shown], axis=0, return_inverse=True
    )
    areas = np.bincount(places.ravel(), weights[shown]) / weights[shown].sum()
    radii = np.clip(110 * np.sqrt(areas), 2.2, 18).clip(
        max=4.5 if np.ptp(areas) < 3 * areas.min() else 18
    )
    return Map(
        False,
        [(int(g), x, y, r) for (g, x, y), r in zip(points.tolist(), radii.tolist(), strict=True)],
        axes,
    )
