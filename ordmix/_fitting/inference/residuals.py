"""Observed against fitted tables."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.survey.patterns import NO_ANSWER, PairTables
from ordmix._data.survey.survey import Survey
from ordmix._kernels.pairwise import SMALLEST
from ordmix._model.likelihood.pairs import fitted_pairs
from ordmix._model.parameters.mixture import Mixture

# The whole table is tested only where an average cell expects this many respondents.
_LEAST_EXPECTED = 0.05
_DRAWN = 100_000, 1_000_000


class TableFit(NamedTuple):
    """Observed against fitted counts of whole patterns."""

    g2: float
    x2: float
    df: int
    g2_pvalue: float
    x2_pvalue: float

    @classmethod
    def of(cls, counts: Floats, logs: Floats, n_cells: float, n_params: int) -> "TableFit | None":
        """From the counts and log probabilities of the complete patterns that were given."""
        total, df = counts.sum(), n_cells - 1 - n_params
        if total < _LEAST_EXPECTED * n_cells:
            return None
        fitted = np.maximum(total * np.exp(logs), SMALLEST)
        g2, x2 = 2 * xlogy(counts, counts / fitted).sum(), (counts**2 / fitted).sum() - total
        return cls(float(g2), float(x2), int(df), _tail(df, g2), _tail(df, x2))

    def with_g2(self, g2: float) -> "TableFit":
        return self._replace(g2=g2, g2_pvalue=_tail(self.df, g2))


def _tail(df: float, statistic: float) -> float:
    return float(chdtrc(df, max(statistic, 0))) if df > 0 else np.nan


def asked_pairs(mixture: Mixture, survey: Survey) -> Floats:
    """The fitted counts of each pair of items among those who were asked both, (P, P, C, C).

    They come from a large sample of the model, weighted so that it answers the items' filters as
    those respondents did. That needs tables of up to four items, which no kernel gives.
    """
    patterns, names = survey.rows("Residuals").patterns.observed(), survey.codebook.names
    pairs = zip(survey.facts.skipped, survey.facts.filters, strict=True)
    filters = {names.index(item): names.index(filter_) for item, filter_ in pairs}
    rng, width = np.random.default_rng(0), survey.tables.counts.shape[-1]
    n_drawn = int(np.clip(50 * survey.tables.nobs, *_DRAWN))
    clusters = rng.choice(len(mixture.shares), n_drawn, p=mixture.shares)
    drawn, fitted = mixture.draw(clusters, rng).codes, _plain_pairs(mixture, survey.tables)
    for i, j in combinations(range(len(names)), 2):
        given = sorted({filters[k] for k in (i, j) if k in filters})
        asked = (patterns.codes[:, [i, j]] != NO_ANSWER).all(axis=1)
        if not (given and asked.any()):
            continue
        fitted[i, j], codes = 0.0, patterns.codes[asked][:, given]
        cells = drawn[:, i].astype(int) * width + drawn[:, j]
        known, kinds = np.unique(codes != NO_ANSWER, axis=0, return_inverse=True)
        for kind, answered in enumerate(known):
            places = answered * width ** np.arange(len(given))
            theirs, mine = codes[kinds.ravel() == kind] @ places, drawn[:, given] @ places
            wanted = group_sums(theirs, patterns.weights[asked][kinds.ravel() == kind], width**2)
            weights = wanted / np.maximum(group_sums(mine, None, width**2), 1.0)
            fitted[i, j] += group_sums(cells, weights[mine], width**2).reshape(width, width)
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
        """``asked`` is what `asked_pairs` gives, where some gaps depend on the answers."""
        tables, names = survey.tables, survey.codebook.names
        sizes = tables.counts.sum(axis=(2, 3))
        first, second = np.nonzero(np.triu(sizes > 0, 1))
        observed = tables.counts[first, second]
        fitted = (_plain_pairs(mixture, tables) if asked is None else asked)[first, second]
        filters = dict(zip(survey.facts.skipped, survey.facts.filters, strict=True))
        free, loose = [], []
        for items, others, axis in ((first, second, 2), (second, first, 1)):
            pairs = zip(items, others, strict=True)
            fixed = np.array([filters.get(names[j]) == names[i] for i, j in pairs], bool)
            free.append(np.where(fixed, observed.any(axis).sum(1), tables.sizes[items]) - 1)
            # Thresholds fit an item's margin, and so that of a pair as far as it has the same rows.
            own = sizes[first, second] / sizes.max(axis=1)[items]
            measured = (items >= mixture.n_ordinal) & (items < len(mixture.sizes))
            loose.append(free[-1] * np.where(measured, 1.0, 1 - own) * ~fixed)
        df = np.maximum(free[0] * free[1] + loose[0] + loose[1], 1.0)
        return cls(first, second, observed, np.maximum(fitted, SMALLEST), df)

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
