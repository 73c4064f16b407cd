"""Covariates of a latent Markov chain: their log odds, their tests, and the moves at chosen values.

There are G clusters, and a *step* leads from one wave to the next. With centred covariates x,

    log(P(move from g to h in step t) / P(stay in g)) = c_tgh + d_gh' x

and the cluster at the first wave follows a multinomial logit with the slopes b, against cluster 1.
A *term* is a column of the design matrix, and a categorical covariate has several. The chain's own
*point* has these numbers without a reference cluster, and for whitened terms.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import nested_index
from ordmix._analyses.groups.chain import Chain
from ordmix._analyses.groups.comparison import Comparison, whitened_terms
from ordmix._arrays import Floats
from ordmix._fitting.inference.estimates import Estimates, wald_table
from ordmix._fitting.inference.extended import Extended, gradients_of
from ordmix._model.priors.interface import softmax
from ordmix.exceptions import DataError


def slopes_of(chain: Chain, point: Floats, to_first: Floats, to_moves: Floats) -> Floats:
    """Return the slopes b (G - 1, terms) and then d (G (G - 1), terms), as one vector.

    ``to_first`` and ``to_moves`` turn slopes on the whitened terms into those on the user's.
    """
    logits = chain.logits(point)
    first = (logits.first_slopes[1:] - logits.first_slopes[0]) @ to_first.T
    of_staying = np.einsum("ggk->gk", logits.move_slopes)[:, None]
    is_move = ~np.eye(len(logits.first), dtype=bool)
    moves = (logits.move_slopes - of_staying)[is_move] @ to_moves.T
    return np.append(first, moves)


class MoveOdds(NamedTuple):
    """The estimates of the log odds. Saved files hold the fields in this order."""

    values: Floats  # the slopes of `slopes_of`, and then the intercepts c (steps or 1, G, G)
    covariance: Floats  # of the values
    centres: Floats  # the means of the moves' terms

    @classmethod
    def of(cls, extended: Extended, comparison: Comparison) -> "MoveOdds":
        """Return the log odds at a chain's optimum, with their covariance by the delta method."""
        chain = getattr(extended.extension, "prior", None)
        assert isinstance(chain, Chain)
        first, moves = whitened_terms(comparison, chain.layout)

        def values(point: Floats) -> Floats:
            logits = chain.logits(point).moves
            intercepts = logits - np.einsum("tgg->tg", logits)[..., None]
            return np.append(slopes_of(chain, point, first.to_terms, moves.to_terms), intercepts)

        covariance = extended.covariance(gradients_of(values, extended.point))
        return cls(values(extended.point), covariance, moves.centres)

    def tests(
        self, comparison: Comparison, slopes: Floats, n_clusters: int, df: float
    ) -> pd.DataFrame:
        """Return Wald's test of each covariate: that all its b are 0, and that all its d are.

        ``slopes`` are the first of the values, with NaN where the data do not determine them.
        ``df`` is that of the sampling design.
        """
        owners: list[tuple[str, str]] = []  # the test that each slope belongs to
        if comparison.first:
            names = comparison.first.covariates
            owners += [("first wave", name) for name in names] * (n_clusters - 1)
        if comparison.moves:
            names = comparison.moves.covariates
            owners += [("moves", name) for name in names] * n_clusters * (n_clusters - 1)
        n_slopes = len(slopes)
        covariance = self.covariance[:n_slopes, :n_slopes]
        estimates = Estimates.of(pd.RangeIndex(n_slopes), slopes, covariance, df)
        rows = list(dict.fromkeys(owners))
        tests = []
        for row in rows:
            is_tested = [owner == row for owner in owners]
            tests.append(estimates.test(np.eye(n_slopes)[is_tested]))
        return wald_table(tests, nested_index([*rows], ["of", "term"]), df)

    def moves(
        self, comparison: Comparison, clusters: Sequence[Any], at: Any, step: int | None, df: float
    ) -> Estimates:
        """Return the probability of each move, in each *case* of the covariates' values ``at``.

        It is softmax_h(c_tgh + d_gh' x) in the given ``step``, or else the mean of that over the
        steps. The errors are by the delta method.
        """
        coding = comparison.moves.coding if comparison.moves else None
        if not coding:
            raise ValueError("at= needs covariates of the moves, fitted by this version of ordmix.")
        frame = coding.grid(at)
        terms = coding.matrix(frame)[:, np.array(coding.terms) != "Intercept"] - self.centres
        if np.isnan(terms).any():
            raise DataError("at has a missing value. Give every covariate one, or leave it out.")
        n_first_terms = len(comparison.first.names) if comparison.first else 0
        n_first_slopes = (len(clusters) - 1) * n_first_terms

        def probabilities(values: Floats) -> Floats:
            return _move_probabilities(values[n_first_slopes:], terms, len(clusters), step).ravel()

        # A slope has the units of its covariate, so its finite step is a small part of its error.
        errors = np.sqrt(np.nan_to_num(self.covariance.diagonal()).clip(0))
        jacobian = gradients_of(probabilities, self.values, 1e-4 * np.clip(errors, 1e-8, 1))
        variances = ((jacobian @ self.covariance) * jacobian).sum(axis=1)
        cases = frame[coding.columns].itertuples(index=False, name=None)
        rows = [(*case, *move) for case in cases for move in product(clusters, clusters)]
        labels = nested_index(rows, [*coding.columns, "from", "to"])
        return Estimates(labels, probabilities(self.values), np.sqrt(variances.clip(0)), df)


def _move_probabilities(values: Floats, terms: Floats, n_clusters: int, step: int | None) -> Floats:
    """Return a matrix of moves for each row of ``terms``, (cases, from, to).

    ``values`` has the slopes d and then the intercepts c. Without a ``step``, it is their mean.
    """
    n_terms = terms.shape[1]
    n_moves = n_clusters * (n_clusters - 1)
    flat_slopes, flat_intercepts = np.split(values, [n_moves * n_terms])
    slopes = np.zeros((n_clusters, n_clusters, n_terms))  # those of staying remain 0
    slopes[~np.eye(n_clusters, dtype=bool)] = flat_slopes.reshape(n_moves, -1)
    intercepts = flat_intercepts.reshape(-1, 1, n_clusters, n_clusters)
    if step is not None and len(intercepts) > 1:
        intercepts = intercepts[step : step + 1]
    logits = intercepts + np.moveaxis(slopes @ terms.T, -1, 0)  # (steps, cases, from, to)
    return softmax(logits).mean(axis=0)
