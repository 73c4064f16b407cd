"""Covariates of the moves: the matrix at chosen values, and a test of each covariate."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import nested_index
from ordmix._analyses.groups.chain import Chain
from ordmix._analyses.groups.comparison import Comparison, orthonormal
from ordmix._arrays import Floats
from ordmix._fitting.inference.estimates import Estimates, wald_table
from ordmix._fitting.inference.extended import Extended, gradients_of
from ordmix._model.priors.interface import softmax
from ordmix.exceptions import DataError


def slopes_of(chain: Chain, point: Floats, to_first: Floats, to_moves: Floats) -> Floats:
    """Of the first cluster against cluster 1, and then of each move against staying."""
    logits = chain.logits(point)
    stays = np.einsum("ggk->gk", logits.move_slopes)[:, None]
    moving = ~np.eye(len(logits.first), dtype=bool)
    first = (logits.first_slopes[1:] - logits.first_slopes[0]) @ to_first.T
    return np.append(first, (logits.move_slopes - stays)[moving] @ to_moves.T)


class MoveOdds(NamedTuple):
    """The slopes, and then each step's log odds against staying at the covariates' means."""

    values: Floats
    covariance: Floats
    centres: Floats

    @classmethod
    def of(cls, extended: Extended, comparison: Comparison) -> "MoveOdds":
        chain = getattr(extended.extension, "prior", None)
        assert isinstance(chain, Chain)
        first, moves = (orthonormal(comparison, chain.layout, part) for part in (True, False))

        def values(point: Floats) -> Floats:
            levels = chain.logits(point).moves
            levels = levels - np.einsum("tgg->tg", levels)[..., None]
            return np.append(slopes_of(chain, point, first.to_terms, moves.to_terms), levels)

        covariance = extended.covariance(gradients_of(values, extended.point))
        return cls(values(extended.point), covariance, moves.centres)

    def tests(
        self, comparison: Comparison, slopes: Floats, n_clusters: int, df: float
    ) -> pd.DataFrame:
        """``slopes`` are blank where the data do not determine them."""
        owners: list[tuple[str, str]] = []
        parts = ("first wave", comparison.first, 1), ("moves", comparison.moves, n_clusters)
        for part, terms, n_origins in parts:
            own = [(part, name) for name in terms.covariates] if terms else []
            owners += own * n_origins * (n_clusters - 1)
        size, rows = len(slopes), list(dict.fromkeys(owners))
        estimates = Estimates.of(pd.RangeIndex(size), slopes, self.covariance[:size, :size], df)
        tests = [estimates.test(np.eye(size)[[x == row for x in owners]]) for row in rows]
        return wald_table(tests, nested_index([*rows], ["of", "term"]), df)

    def moves(
        self, comparison: Comparison, clusters: Sequence[Any], at: Any, step: int | None, df: float
    ) -> Estimates:
        """Into the wave after ``step``, or else the mean of all the steps' matrices."""
        if not (comparison.moves and (coding := comparison.moves.coding)):
            raise ValueError("at= needs covariates of the moves, fitted by this version of ordmix.")
        frame, g = coding.grid(at), len(clusters)
        terms = coding.matrix(frame)[:, np.array(coding.terms) != "Intercept"] - self.centres
        if np.isnan(terms).any():
            raise DataError("at has a missing value. Give every covariate one, or leave it out.")
        n_first = (g - 1) * len(comparison.first.names if comparison.first else ())

        def matrices(values: Floats) -> Floats:
            own, levels = np.split(values[n_first:], [g * (g - 1) * terms.shape[1]])
            slopes, steps = np.zeros((g, g, terms.shape[1])), levels.reshape(-1, 1, g, g)
            slopes[~np.eye(g, dtype=bool)] = own.reshape(g * (g - 1), -1)
            steps = steps if step is None or len(steps) == 1 else steps[step : step + 1]
            return softmax(steps + np.moveaxis(slopes @ terms.T, -1, 0)).mean(axis=0).ravel()

        errors = np.sqrt(np.nan_to_num(self.covariance.diagonal()).clip(0))
        jacobian = gradients_of(matrices, self.values, 1e-4 * np.clip(errors, 1e-8, 1))
        cases = frame[coding.columns].itertuples(index=False, name=None)
        rows = [(*case, *move) for case in cases for move in product(clusters, clusters)]
        variances = ((jacobian @ self.covariance) * jacobian).sum(axis=1)
        labels = nested_index(rows, [*coding.columns, "from", "to"])
        return Estimates(labels, matrices(self.values), np.sqrt(variances.clip(0)), df)
