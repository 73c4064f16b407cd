"""Gaps that depend on the answers, as when a question is asked only after some answers."""

import numpy as np
from scipy.special import chdtrc, xlogy

from ordmix._arrays import Ints
from ordmix._data.survey.patterns import PairTables, Patterns, answer_totals

_FALSE_ALARMS = 1e-3  # of all the pairs together


def filter_items(patterns: Patterns, tables: PairTables, effective_share: float) -> Ints:
    """For each item, the one whose answers best predict its gaps; -1 if none clearly does."""
    totals = answer_totals(patterns.codes, patterns.weights, patterns.sizes)
    given = tables.counts.sum(axis=3)  # (filter, item, the filter's answer)
    split = np.stack([given, np.maximum(totals[:, None] - given, 0.0)])
    expected = split.sum(axis=3, keepdims=True) * (totals.T / totals.sum(axis=1)).T[:, None]
    deviances = 2 * xlogy(split, split / np.maximum(expected, 1e-300)).sum(axis=(0, 3))
    np.fill_diagonal(deviances, 0.0)
    pvalues = chdtrc(patterns.sizes[:, None] - 1, np.maximum(effective_share * deviances, 0.0))
    deviances[pvalues * pvalues.size >= _FALSE_ALARMS] = 0.0
    return np.where(deviances.any(axis=0), deviances.argmax(axis=0), -1)
