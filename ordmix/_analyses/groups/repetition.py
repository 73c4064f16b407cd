"""Whether people repeat their own answers from wave to wave, beyond what their clusters explain.

A latent Markov chain takes a person's answers in two waves as independent, given their clusters. If
people repeat their own way with an item, the chain mistakes that for staying in a cluster.

There are G clusters, and a *step* leads from one wave to the next. ``extended`` has the chain at
its optimum. Its layout lists the rows in use, and its *units* are first the people who are
followed, and then any rows that only the fit of the items used.
"""

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import item_index
from ordmix._analyses.groups.chain import Chain
from ordmix._analyses.groups.comparison import Comparison, without_items
from ordmix._analyses.groups.policies import COMPARISON
from ordmix._arrays import Floats, Ints
from ordmix._data.survey.codebook import Item
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._fitting.estimation.extensions import optimise_extension
from ordmix._fitting.inference.estimates import Estimates
from ordmix._fitting.inference.extended import Extended
from ordmix._messages import Message
from ordmix._model.priors.clustered import Clustered


def _chain_of(extended: Extended) -> Chain:
    model = extended.extension
    assert isinstance(model, Clustered)
    assert isinstance(model.prior, Chain)
    return model.prior


def _residual_products(item: Item, probabilities: Floats) -> Floats:
    """Return the product of two answers' standardised residuals, (G, G, answers + 1, answers + 1).

    ``probabilities`` (G, answers) are the item's in each cluster. A residual is an answer's scale
    point less its mean in the cluster, over the root of the clusters' mean variance. A nominal item
    has a vector of indicators in place of a scale point. The extra answer is a gap, and gives 0.
    """
    values = np.eye(len(item.labels)) if item.kind == "nominal" else item.scale_points[:, None]
    residuals = values - (probabilities @ values)[:, None]
    variances = (probabilities * (residuals**2).sum(axis=-1)).sum(axis=-1)
    standardised = residuals / np.sqrt(variances.mean() + 1e-12)
    standardised = np.pad(standardised, ((0, 0), (0, 1), (0, 0)))
    return np.einsum("gak,hbk->ghab", standardised, standardised)


def _wide_codes(extended: Extended, comparison: Comparison) -> Ints:
    """Return the answers as (waves, items, people), with gaps for the ignored items."""
    rows = extended.fit.survey.rows("This")
    layout = extended.extension.layout
    answers = without_items(rows.patterns.answers, extended.mixture, comparison.ignored)
    shape = (comparison.n_groups, answers.codes.shape[1], len(layout.weights))
    codes = np.full(shape, NO_ANSWER, np.int8)
    waves = comparison.groups.codes[layout.rows]
    codes[waves, :, layout.owners] = answers.codes[rows.places[layout.rows]]
    return codes


def _summed_products(extended: Extended, codes: Ints) -> Floats:
    """Return each unit's expected products of residuals, summed over the steps, (units, items).

    A person's clusters are unknown. So the product of their residuals before and after a step is
    averaged over the moves from g to h, by those moves' posterior probabilities.
    """
    model = extended.extension
    assert isinstance(model, Clustered)
    chain = _chain_of(extended)
    items = extended.fit.survey.codebook.items
    first, moves = chain.probabilities(extended.point)
    paths = chain.paths(first, moves, model.likelihoods(extended.mixture, extended.fit.n_jobs))
    profiles = extended.mixture.profiles()  # (G, items, answers)
    n_people = codes.shape[-1]
    sums = np.zeros((model.layout.members.shape[0], len(items)))
    for t, step in enumerate(moves):
        posteriors = paths.filtered[t][:, None] * step * paths.backward[t + 1]  # (G, G, people)
        for i, item in enumerate(items):
            products = _residual_products(item, profiles[:, i, : len(item.labels)])
            own_products = products[..., codes[t, i], codes[t + 1, i]]
            sums[:n_people, i] += (posteriors * own_products).sum(axis=(0, 1))
    return sums


def repetition_table(extended: Extended, comparison: Comparison) -> pd.DataFrame:
    """Return the correlation of each item's residuals in neighbouring waves, with its test.

    It is the mean product of the standardised residuals, over the pairs of answers. The last row
    pools all the items. The products are expected ones, which makes each test a score test.
    """
    layout = extended.extension.layout
    codes = _wide_codes(extended, comparison)
    sums = _summed_products(extended, codes)
    in_both_waves = (codes[1:] != NO_ANSWER) & (codes[:-1] != NO_ANSWER)
    n_pairs = in_both_waves.sum(axis=0) @ layout.weights
    with np.errstate(invalid="ignore", divide="ignore"):
        terms = np.column_stack([sums / n_pairs, sums.sum(axis=1) / n_pairs.sum()])
    # Each correlation is the weighted total of the units' terms, so the design gives its variance.
    correlations = layout.weights @ terms[: len(layout.weights)]
    covariance = layout.units().variance(lambda units: terms[units], terms.shape[1])
    labels = item_index(extended.fit.survey.codebook.items).append(pd.Index(["(all)"], name="item"))
    return Estimates.of(labels, correlations, covariance, extended.df).table(0.05, tested=True)


def _share_staying(chain: Chain, point: Floats) -> float:
    """Return the share of people who stay in their cluster, in the average step."""
    return np.einsum("tgg->t", chain.flows(point)).mean()


def _share_staying_by_halves(extended: Extended, comparison: Comparison) -> float:
    """Return the share who stay, when neighbouring waves are judged from different items.

    Odd waves keep every other item, and even waves keep the rest, so no answer can be repeated. The
    chain is estimated again, with the items' parameters held. The result is the mean of the two
    ways to deal out the halves.
    """
    rows = extended.fit.survey.rows("This")
    mixture = extended.mixture
    chain = _chain_of(extended)
    answers = without_items(rows.patterns.answers, mixture, comparison.ignored)
    n_patterns, n_items = answers.codes.shape
    usable = np.setdiff1d(np.arange(n_items), comparison.ignored).tolist()
    halves = [without_items(answers, mixture, tuple(usable[k::2])) for k in (0, 1)]
    # Each pattern of answers is here twice: first with one half of the items, then with the other.
    stacked = Answers(*map(np.concatenate, zip(*halves, strict=True)))
    shares = []
    for parity in (0, 1):
        has_second_half = comparison.groups.codes % 2 == parity
        places = np.where(has_second_half, rows.places + n_patterns, rows.places)
        model = Clustered(chain, stacked, places)
        point = optimise_extension(model, mixture, extended.fit.n_jobs, extended.point).point
        shares.append(_share_staying(chain, point))
    return float(np.mean(shares))


def repetition_notes(extended: Extended, comparison: Comparison, table: pd.DataFrame) -> list[str]:
    """Return a note if answers clearly repeat, and that notably inflates the share who stay.

    ``table`` is the `repetition_table`, whose last row pools all the items.
    """
    correlation, pvalue = table.iloc[-1][["estimate", "pvalue"]]
    if not (correlation > 0 and pvalue < COMPARISON.repetition_level):
        return []
    staying = _share_staying(_chain_of(extended), extended.point)
    by_halves = _share_staying_by_halves(extended, comparison)
    if staying - by_halves < COMPARISON.notable_staying:
        return []
    note = Message(
        "repeated_answers",
        "People repeat their own answers from wave to wave, beyond what their {noun}s explain "
        "(a correlation of {correlation:.2f}). That inflates staying. Judged from different "
        "questions in neighbouring waves, about {apart:.0%} stay, not {staying:.0%}.",
        noun=extended.fit.labels.noun,
        correlation=correlation,
        apart=by_halves,
        staying=staying,
    )
    return [note]
