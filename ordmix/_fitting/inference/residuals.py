"""Observed against fitted tables: the whole table of answer patterns, and each pair's.

There are P items with up to C categories. Under a *skip pattern*, whether an item is asked depends
on the answer to its *filter* item. A continuous item is cut into three ranges for these tables.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.survey.patterns import NO_ANSWER, PairTables
from ordmix._data.survey.survey import Survey
from ordmix._fitting.inference.policies import TEST_SIZES
from ordmix._kernels.pairwise import SMALLEST_PROBABILITY
from ordmix._model.likelihood.pairs import fitted_pairs
from ordmix._model.parameters.mixture import Mixture


class TableFit(NamedTuple):
    """Observed against fitted counts of whole patterns."""

    g2: float
    x2: float
    df: int
    g2_pvalue: float
    x2_pvalue: float

    @classmethod
    def of(cls, counts: Floats, logs: Floats, n_cells: float, n_params: int) -> "TableFit | None":
        """Return the tests, from the counts n and log probabilities of the cells that occur.

        With fitted counts m, G^2 = 2 sum n log(n / m) and Pearson's X^2 = sum n^2 / m - N. Neither
        needs the empty cells. A table that is too sparse has no test, and gives None.
        """
        total = counts.sum()
        if total < TEST_SIZES.least_expected * n_cells:
            return None
        df = n_cells - 1 - n_params
        fitted = np.maximum(total * np.exp(logs), SMALLEST_PROBABILITY)
        g2 = 2 * xlogy(counts, counts / fitted).sum()
        x2 = (counts**2 / fitted).sum() - total
        return cls(float(g2), float(x2), int(df), _tail(df, g2), _tail(df, x2))

    def with_g2(self, g2: float) -> "TableFit":
        return self._replace(g2=g2, g2_pvalue=_tail(self.df, g2))


def _tail(df: float, statistic: float) -> float:
    return float(chdtrc(df, max(statistic, 0))) if df > 0 else np.nan


def _table_given_filters(
    cells: Ints, drawn_filters: Ints, filters: Ints, weights: Floats, width: int
) -> Floats:
    """Return a pair's table in a drawn sample, weighted to answer the filters as real people did.

    ``cells`` and ``drawn_filters`` are each draw's cell and its answers to one or two filters.
    ``filters`` and ``weights`` are those of the real patterns. Those who left a filter blank are
    matched on the other alone.
    """
    table = np.zeros((width, width))
    known, kinds = np.unique(filters != NO_ANSWER, axis=0, return_inverse=True)
    for kind, answered in enumerate(known):
        is_of_kind = kinds.ravel() == kind
        digits = answered * width ** np.arange(filters.shape[1])  # number the answers in base C
        real = filters[is_of_kind] @ digits
        drawn = drawn_filters @ digits
        n_real = group_sums(real, weights[is_of_kind], width**2)
        n_drawn = np.maximum(group_sums(drawn, None, width**2), 1.0)
        table += group_sums(cells, (n_real / n_drawn)[drawn], width**2).reshape(width, width)
    return table


def asked_pairs(mixture: Mixture, survey: Survey) -> Floats:
    """Return the fitted counts of each pair of items among those who were asked both, (P, P, C, C).

    They come from a large sample of the model, weighted so that it answers the items' filters as
    those respondents did. The exact counts would need tables of up to four items.
    """
    patterns = survey.rows("Residuals").patterns.observed()
    names = survey.codebook.names
    skips = zip(survey.facts.skipped, survey.facts.filters, strict=True)
    filter_of = {names.index(item): names.index(filter_) for item, filter_ in skips}
    width = survey.tables.counts.shape[-1]
    rng = np.random.default_rng(0)
    n_drawn = int(np.clip(TEST_SIZES.draws_a_respondent * survey.tables.nobs, *TEST_SIZES.draws))
    clusters = rng.choice(len(mixture.shares), n_drawn, p=mixture.shares)
    drawn = mixture.draw(clusters, rng).codes
    fitted = _plain_pairs(mixture, survey.tables)
    for i, j in combinations(range(len(names)), 2):
        filters = sorted({filter_of[k] for k in (i, j) if k in filter_of})
        asked = (patterns.codes[:, [i, j]] != NO_ANSWER).all(axis=1)
        if filters and asked.any():
            cells = drawn[:, i].astype(int) * width + drawn[:, j]
            real = patterns.codes[asked][:, filters]
            fitted[i, j] = _table_given_filters(
                cells, drawn[:, filters], real, patterns.weights[asked], width
            )
    return fitted


def _plain_pairs(mixture: Mixture, tables: PairTables) -> Floats:
    return fitted_pairs(mixture) * tables.counts.sum(axis=(2, 3), keepdims=True)


class PairFit(NamedTuple):
    """A row for each pair of items that somebody answered. A measurement has three ranges."""

    first: Ints
    second: Ints
    observed: Floats  # (pairs, C, C)
    fitted: Floats
    df: Floats

    @classmethod
    def of(cls, mixture: Mixture, survey: Survey, asked: Floats | None) -> "PairFit":
        """Return the pairs' tables. ``asked`` is `asked_pairs`, if there are skip patterns.

        A table has (C_i - 1)(C_j - 1) degrees of freedom if the thresholds fit its two margins.
        They fit those of all who answered an item, so the margin of a pair with fewer rows adds a
        part of its C_i - 1. A continuous item has no thresholds, and its margin adds them all. A
        filter has only the answers that lead to the other item, and its margin is fitted exactly.
        """
        tables = survey.tables
        names = survey.codebook.names
        n_answered = tables.counts.sum(axis=(2, 3))
        # The model says nothing of the predictors' own distribution, so their tables are left out.
        is_modelled = np.array([name not in survey.codebook.exogenous.names for name in names])
        first, second = np.nonzero(np.triu(n_answered * np.outer(is_modelled, is_modelled) > 0, 1))
        observed = tables.counts[first, second]
        fitted = (_plain_pairs(mixture, tables) if asked is None else asked)[first, second]
        filter_of = dict(zip(survey.facts.skipped, survey.facts.filters, strict=True))

        def margin_df(items: Ints, others: Ints, others_axis: int) -> tuple[Ints, Floats]:
            """Return the free cells of one margin of each pair, and how many are left unfitted."""
            pairs = zip(items, others, strict=True)
            is_filter = np.array([filter_of.get(names[j]) == names[i] for i, j in pairs], bool)
            n_given = observed.any(others_axis).sum(1)
            free = np.where(is_filter, n_given, tables.sizes[items]) - 1
            share_of_rows = n_answered[first, second] / n_answered.max(axis=1)[items]
            is_continuous = (items >= mixture.n_ordinal) & (items < len(mixture.sizes))
            unfitted = free * np.where(is_continuous, 1.0, 1 - share_of_rows)
            return free, np.where(is_filter, 0.0, unfitted)

        free_down, unfitted_down = margin_df(first, second, 2)
        free_across, unfitted_across = margin_df(second, first, 1)
        df = np.maximum(free_down * free_across + unfitted_down + unfitted_across, 1.0)
        return cls(first, second, observed, np.maximum(fitted, SMALLEST_PROBABILITY), df)

    def deviances(self) -> Floats:
        return np.maximum(
            2 * xlogy(self.observed, self.observed / self.fitted).sum(axis=(1, 2)), 0.0
        )

    def ranking(self) -> Ints:
        """Return the places of the pairs, the worst fitted first."""
        df = self.df
        # Wilson and Hilferty's deviate orders as the p-value does, and never underflows.
        deviates = (np.cbrt(self.deviances() / df) - 1 + 2 / (9 * df)) * np.sqrt(df)
        return np.argsort(-deviates, kind="stable")

    def pearson_residuals(self) -> Floats:
        return (self.observed - self.fitted) / np.sqrt(self.fitted)
