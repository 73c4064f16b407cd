"""Skip logic: a question that is asked only after certain answers to another, its *filter*.

Such gaps depend on the answers, which biases the pairwise likelihood, so they are looked for.
There are P items, with at most C categories each.
"""

import numpy as np
from scipy.special import chdtrc, xlogy

from ordmix._arrays import Ints
from ordmix._data.survey.patterns import PairTables, Patterns, answer_totals
from ordmix._data.survey.policies import INPUT


def filter_items(patterns: Patterns, tables: PairTables, effective_share: float) -> Ints:
    """Return, for each item, the item whose answers best predict its gaps; -1 if none clearly does.

    For each pair, the possible filter's answer is crossed with whether the item was answered. That
    table is tested for independence by the likelihood ratio,

        G^2 = 2 sum observed log(observed / expected),

    on the filter's number of categories less 1 degrees of freedom. G^2 is multiplied by
    ``effective_share``, Kish's effective sample size over n, to allow for weights. Of the filters
    that are significant after Bonferroni's correction, the one with the largest G^2 is taken.
    """
    totals = answer_totals(patterns.codes, patterns.weights, patterns.sizes)  # (P, C)
    answered = tables.counts.sum(axis=3)  # (filter, item, the filter's answer)
    skipped = np.maximum(totals[:, None] - answered, 0.0)
    observed = np.stack([answered, skipped])
    answer_shares = totals / totals.sum(axis=1, keepdims=True)
    expected = observed.sum(axis=3, keepdims=True) * answer_shares[:, None]
    g_squared = 2 * xlogy(observed, observed / np.maximum(expected, 1e-300)).sum(axis=(0, 3))
    np.fill_diagonal(g_squared, 0.0)

    df = patterns.sizes[:, None] - 1
    pvalues = chdtrc(df, np.maximum(effective_share * g_squared, 0.0))
    g_squared[pvalues * pvalues.size >= INPUT.skip_level] = 0.0
    return np.where(g_squared.any(axis=0), g_squared.argmax(axis=0), -1)
