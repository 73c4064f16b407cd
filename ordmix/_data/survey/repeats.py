"""Rows that agree in more than chance or straight-lining explains.

A *pattern* is a distinct row of answers, as codes from 0, or NO_ANSWER. Its *surprisal* is minus
the log of its probability if the items were independent. Two kinds of repeat are found:

- a *copy* is a row that repeats an earlier one, although its pattern is very improbable;
- a *crowd* is a pattern with so many rows that a mixture would make a cluster of them, as when one
  row has been pasted many times.

Rows are counted by their frequencies, without sampling weights.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Floats, group_sums
from ordmix._data.survey.patterns import NO_ANSWER, Patterns, answer_totals
from ordmix._data.survey.policies import SCREENING
from ordmix._data.survey.survey import Rows


class Repeats(NamedTuple):
    """What was found, with a flag for each row of the data."""

    copies: Bools  # whether it is a copy of an earlier row
    crowds: Bools  # whether it is part of a crowd


def _surprisals(patterns: Patterns, counts: Floats) -> Floats:
    """Return -sum_i log p_i(answer to item i) for each pattern that repeats, and 0 for the rest."""
    totals = answer_totals(patterns.codes, counts, patterns.sizes)
    shares = totals / totals.sum(axis=1)[:, None]
    # NO_ANSWER is -1, so it picks this last column of ones, and adds nothing.
    shares = np.pad(shares, ((0, 0), (0, 1)), constant_values=1)
    repeated = np.flatnonzero(counts > 1)
    items = np.arange(len(patterns.sizes))
    surprisals = np.zeros(len(counts))
    surprisals[repeated] = -np.log(shares[items, patterns.codes[repeated]]).sum(axis=1)
    return surprisals


def _is_crowd(patterns: Patterns, k: int, counts: Floats, n_expected: float) -> bool:
    """Return whether the frequent pattern ``k`` is a crowd, and not the mode of a real group.

    A real group also has many *neighbours*, who differ from its mode in one answer. A crowd has
    few, and far more rows than the ``n_expected`` of independent items. Straight lines, and
    patterns that use only the ends of the scales, are common among real people, so are no crowds.
    """
    if patterns.values.size:  # continuous values do not repeat by chance
        return True
    pattern = patterns.codes[k]
    answered = pattern != NO_ANSWER
    answers = pattern[answered]
    if ((answers == 0) | (answers == patterns.sizes[answered] - 1)).all() or np.ptp(answers) == 0:
        return False
    is_neighbour = (patterns.codes != pattern).sum(axis=1) == 1
    is_isolated = counts[is_neighbour].sum() < SCREENING.most_neighbour_ratio * counts[k]
    # The repeats swell the margins that they are judged by, so less is asked of only a few items.
    least_excess = min(SCREENING.crowd_excess, answered.sum())
    return bool(is_isolated and counts[k] > least_excess * n_expected)


def _copies(rows: Rows, surprisals: Floats, others: pd.DataFrame | None) -> Bools:
    """Return which rows repeat an earlier row, in answers that chance would not repeat.

    ``surprisals`` are those of the patterns. A copy must agree in the ``others`` too, and each such
    column adds -log(the share of rows with that value). The bar rises with the number of
    respondents n, since about n^2 pairs of rows could agree.
    """
    frequencies = rows.design.frequencies
    identities = rows.places.astype(np.int64)  # equal for the rows that agree so far
    row_surprisals = surprisals[rows.places]
    if others is not None:
        for _, column in others.iloc[:, : SCREENING.most_other_columns].items():
            values, _ = pd.factorize(column, use_na_sentinel=False)
            row_surprisals = row_surprisals - np.log(np.bincount(values)[values] / len(values))
            identities, _ = pd.factorize(identities * len(values) + values)
    # A row outside the fit gets an identity of its own, so that it matches no other.
    identities = np.where(frequencies > 0, identities, -1 - np.arange(len(identities)))

    least_surprisal = SCREENING.copy_exponent * np.log(frequencies.sum()) + SCREENING.copy_margin
    copies = pd.Index(identities).duplicated() & (row_surprisals > least_surprisal)
    for row in np.flatnonzero(copies):
        codes_used = set(rows.patterns.codes[rows.places[row]]) - {NO_ANSWER}
        copies[row] = len(codes_used) >= SCREENING.fewest_copy_codes
    return copies


def repeats(rows: Rows, others: pd.DataFrame | None = None) -> Repeats:
    """Return which rows are copies, and which are part of a crowd.

    ``others`` are further columns of the same rows, such as age, in which a copy must agree too.
    """
    patterns = rows.patterns
    nobs = rows.design.frequencies.sum()
    counts = group_sums(rows.places, rows.design.frequencies, len(patterns.weights))
    surprisals = _surprisals(patterns, counts)

    is_crowd = np.zeros(len(counts), bool)
    least_count = max(SCREENING.fewest_in_crowd, SCREENING.least_crowd_share * nobs)
    for k in np.flatnonzero(counts >= least_count).tolist():
        is_crowd[k] = _is_crowd(patterns, k, counts, n_expected=nobs * np.exp(-surprisals[k]))

    any_pattern_repeats = (counts > 1).any()
    copies = _copies(rows, surprisals, others if any_pattern_repeats else None)
    return Repeats(copies, is_crowd[rows.places])
