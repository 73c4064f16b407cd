"""Rao and Scott's (1984) design effects, for the tests of two-way tables under a design."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import fdtrc

from ordmix._arrays import Floats, Ints
from ordmix._data.survey.patterns import NO_ANSWER
from ordmix._data.survey.survey import Survey
from ordmix._fitting.inference.policies import TEST_SIZES
from ordmix._fitting.inference.residuals import PairFit


class DesignEffects(NamedTuple):
    """Under a design, a pair's deviance is a sum of chi-squares with these weights."""

    means: Floats  # of each pair's weights
    unevenness: Floats  # 1 plus their squared coefficient of variation

    def pvalues(self, deviances: Floats, df: Floats, design_df: float) -> Floats:
        """Return those of the second-order correction, in Thomas and Rao's (1987) F form.

        F = G2 / (mean df) has df / unevenness degrees of freedom, and those times the design's.
        """
        effective_df = df / self.unevenness
        return fdtrc(effective_df, effective_df * design_df, deviances / (self.means * df))


def design_effects(pairs: PairFit, survey: Survey) -> DesignEffects:
    """Return the design effects of each pair of items.

    Where the pairs are too many, only the worst fitted are measured, and the others get their mean.
    """
    n_patterns = len(survey.rows("Residuals").patterns.weights)
    affordable = TEST_SIZES.most_design_work // n_patterns
    measured = pairs.ranking()[: max(affordable, TEST_SIZES.fewest_design_pairs)]
    effects = np.full((len(pairs.first), 2), np.nan)
    for k in measured:
        effects[k] = _of_pair(survey, pairs.first[k], pairs.second[k], pairs.observed[k])
    known = ~np.isnan(effects[:, 0])
    if known.any():
        effects[~known] = effects[known].mean(axis=0)
    return DesignEffects(*effects.T)


def _of_pair(survey: Survey, first: int, second: int, observed: Floats) -> tuple[float, float]:
    """Return the mean and the unevenness of the eigenvalues of C' D^-1/2 V D^-1/2 C.

    V is the design's covariance of the counts, and D has the counts on its diagonal. C is an
    orthonormal basis of the contrasts that the two margins leave free. The result is NaN if there
    are none.
    """
    rows = survey.rows("Residuals")
    design_df = survey.facts.df
    down, across = np.nonzero(observed)
    roots = np.sqrt(observed[down, across])
    categories = np.eye(len(observed))
    margins = np.hstack([categories[down], categories[across]]) * roots[:, None]
    contrasts = linalg.null_space(margins.T)
    n_contrasts = contrasts.shape[1]
    if not n_contrasts:
        return np.nan, np.nan

    # Row and column 0 are for a missing answer, which scores 0.
    by_cell = np.zeros((len(observed) + 1, len(observed) + 1, n_contrasts))
    by_cell[down - NO_ANSWER, across - NO_ANSWER] = contrasts / roots[:, None]
    codes = rows.patterns.codes

    def scores(patterns: Ints) -> Floats:
        return by_cell[codes[patterns, first] - NO_ANSWER, codes[patterns, second] - NO_ANSWER]

    variance = rows.units.variance(scores, n_contrasts)
    total = np.trace(variance)
    if not total > 0:
        return np.nan, np.nan
    # The noise in V would pass for unequal eigenvalues.
    squares = (np.vdot(variance, variance) - total**2 / design_df) / (1 + 1 / design_df)
    return total / n_contrasts, max(n_contrasts * squares / total**2, 1.0)
