"""Whether people repeat their own answers from wave to wave, beyond what their clusters explain."""

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import item_index
from ordmix._analyses.groups.chain import Chain
from ordmix._analyses.groups.comparison import Comparison, without_items
from ordmix._arrays import Floats, Ints
from ordmix._data.survey.codebook import Item
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._fitting.estimation.extensions import optimise_point
from ordmix._fitting.inference.estimates import Estimates
from ordmix._fitting.inference.extended import Extended
from ordmix._messages import Message
from ordmix._model.priors.clustered import Clustered

_LEVEL, _NOTABLE = 0.01, 0.01  # of the test; and a difference in the share who stay


def _chain(extended: Extended) -> tuple[Clustered, Chain]:
    model = extended.extension
    assert isinstance(model, Clustered)
    assert isinstance(model.prior, Chain)
    return model, model.prior


def _products(item: Item, probabilities: Floats) -> Floats:
    """Of two answers' standardised residuals, (G, G, answers + 1, answers + 1); 0 for a gap."""
    values = np.eye(len(item.labels)) if item.kind == "nominal" else item.scale_points[:, None]
    residuals = values - (probabilities @ values)[:, None]
    variances = (probabilities * (residuals**2).sum(axis=-1)).sum(axis=-1)
    residuals = np.pad(residuals / np.sqrt(variances.mean() + 1e-12), ((0, 0), (0, 1), (0, 0)))
    return np.einsum("gak,hbk->ghab", residuals, residuals)


def _answers(extended: Extended, comparison: Comparison) -> tuple[Answers, Ints]:
    rows = extended.fit.survey.rows("This")
    return without_items(rows.patterns.answers, extended.mixture, comparison.ignored), rows.places


def repetition_table(extended: Extended, comparison: Comparison) -> pd.DataFrame:
    """The correlation of an item's residuals in neighbouring waves; the last row has their mean.

    Each person's product is averaged over their possible moves, which makes it a score test.
    """
    (model, chain), items = _chain(extended), extended.fit.survey.codebook.items
    (answers, places), layout = _answers(extended, comparison), model.layout
    first, moves = chain.probabilities(extended.point)
    paths = chain.paths(first, moves, model.likelihoods(extended.mixture, extended.fit.n_jobs))
    codes = np.full((len(moves) + 1, len(items), len(layout.weights)), NO_ANSWER, np.int8)
    codes[comparison.groups.codes[layout.rows], :, layout.owners] = answers.codes[
        places[layout.rows]
    ]
    sums, profiles = np.zeros((layout.members.shape[0], len(items))), extended.mixture.profiles()
    for t, step in enumerate(moves):
        made = paths.filtered[t][:, None] * step * paths.ahead[t + 1]
        for i, item in enumerate(items):
            products = _products(item, profiles[:, i, : len(item.labels)])[
                ..., codes[t, i], codes[t + 1, i]
            ]
            sums[: len(layout.weights), i] += (made * products).sum(axis=(0, 1))
    n_pairs = ((codes[1:] != NO_ANSWER) & (codes[:-1] != NO_ANSWER)).sum(axis=0) @ layout.weights
    with np.errstate(invalid="ignore", divide="ignore"):
        terms = np.column_stack([sums / n_pairs, sums.sum(axis=1) / n_pairs.sum()])
    covariance = layout.units().variance(lambda units: terms[units], terms.shape[1])
    labels = item_index(items).append(pd.Index(["(all)"], name="item"))
    values = layout.weights @ terms[: len(layout.weights)]
    return Estimates.of(labels, values, covariance, extended.df).table(0.05, tested=True)


def _staying_apart(extended: Extended, comparison: Comparison) -> float:
    """When neighbouring waves are judged from different halves of the items."""
    (_, chain), (answers, places), stays = _chain(extended), _answers(extended, comparison), []
    usable = np.setdiff1d(np.arange(answers.codes.shape[1]), comparison.ignored).tolist()
    halves = (without_items(answers, extended.mixture, tuple(usable[k::2])) for k in (0, 1))
    both = Answers(*map(np.concatenate, zip(*halves, strict=True)))
    for parity in (0, 1):
        own = places + len(answers.codes) * (comparison.groups.codes % 2 == parity)
        model = Clustered(chain, both, own)
        point = optimise_point(model, extended.mixture, extended.fit.n_jobs, extended.point).point
        stays.append(np.einsum("tgg->t", chain.flows(point)).mean())
    return float(np.mean(stays))


def repetition_notes(extended: Extended, comparison: Comparison, table: pd.DataFrame) -> list[str]:
    correlation, pvalue = table.iloc[-1][["estimate", "pvalue"]]
    if not (correlation > 0 and pvalue < _LEVEL):
        return []
    staying = np.einsum("tgg->t", _chain(extended)[1].flows(extended.point)).mean()
    if staying - (apart := _staying_apart(extended, comparison)) < _NOTABLE:
        return []
    return [
        Message(
            "repeated_answers",
            "People repeat their own answers from wave to wave, beyond what their {noun}s explain "
            "(a correlation of {correlation:.2f}). That inflates staying. Judged from different "
            "questions in neighbouring waves, about {apart:.0%} stay, not {staying:.0%}.",
            noun=extended.fit.labels.noun,
            correlation=correlation,
            apart=apart,
            staying=staying,
        )
    ]
