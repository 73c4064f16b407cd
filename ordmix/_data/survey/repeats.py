"""Rows that agree in more than chance or straight-lining explains."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, group_sums
from ordmix._data.survey.patterns import NO_ANSWER, answer_totals
from ordmix._data.survey.survey import Rows

# A crowd is this large, and stands alone: few rows differ from it in just one answer.
_FEWEST_IN_CROWD, _LEAST_CROWD, _MOST_NEIGHBOURS, _LEAST_EXCESS = 8, 0.02, 0.2, 30
_MOST_OTHERS = 20


class Repeats(NamedTuple):
    copies: Bools  # of an earlier row
    crowds: Bools  # the rows of repeats so many that they would be taken for a cluster


def repeats(rows: Rows, others: pd.DataFrame | None = None) -> Repeats:
    """A copy must agree in the ``others`` too, which then make it less likely to be chance."""
    (codes, weights, sizes, _, values, _), frequencies = rows.patterns, rows.design.frequencies
    counts, nobs = group_sums(rows.places, frequencies, len(weights)), frequencies.sum()
    totals = answer_totals(codes, counts, sizes)
    shares = np.pad(totals / totals.sum(axis=1)[:, None], ((0, 0), (0, 1)), constant_values=1)
    surprise, crowds = np.zeros(len(counts)), np.zeros(len(counts), bool)
    again = np.flatnonzero(counts > 1)
    surprise[again] = -np.log(shares[np.arange(len(sizes)), codes[again]]).sum(axis=1)
    for k in np.flatnonzero(counts >= max(_FEWEST_IN_CROWD, _LEAST_CROWD * nobs)):
        answers = codes[k, given := codes[k] != NO_ANSWER]
        at_ends = ((answers == 0) | (answers == sizes[given] - 1)).all()
        alone = counts[(codes != codes[k]).sum(axis=1) == 1].sum() < _MOST_NEIGHBOURS * counts[k]
        # The repeats swell the margins that they are judged by, which only a few items cannot hide.
        excess = counts[k] > min(_LEAST_EXCESS, given.sum()) * nobs * np.exp(-surprise[k])
        crowds[k] = values.size or (alone and excess and not at_ends and np.ptp(answers))
    twins, surprise = rows.places.astype(np.int64), surprise[rows.places]
    for _, column in (
        others.iloc[:, :_MOST_OTHERS].items() if others is not None and again.size else ()
    ):
        places = pd.factorize(column, use_na_sentinel=False)[0]
        surprise = surprise - np.log(np.bincount(places)[places] / len(places))
        twins = pd.factorize(twins * len(places) + places)[0]
    twins = np.where(frequencies > 0, twins, -1 - np.arange(len(twins)))
    copies = pd.Index(twins).duplicated() & (surprise > 3 * np.log(nobs) + 5)
    for k in np.flatnonzero(copies):
        copies[k] = len(set(codes[rows.places[k]]) - {NO_ANSWER}) > 2
    return Repeats(copies, crowds[rows.places])
