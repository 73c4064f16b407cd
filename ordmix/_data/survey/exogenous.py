"""The predictors that a model is conditional on, as numbers.

Each column of their design matrix is held as one more continuous item, after the user's own. The
model gives those items a fixed normal distribution, the same in every cluster, and divides by its
density. What is left is the likelihood of the answers given the predictors, whatever their true
distribution. So yes/no predictors are as right as any.

A *term* is a column of a design matrix, apart from its constant. A growth model may also have
*time-varying* covariates, which give an item for each term and wave.
"""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Floats
from ordmix._data.survey.covariates import Covariates, unquoted
from ordmix._data.survey.formula import formula_columns
from ordmix._data.survey.panel import Panel

_CATEGORICAL = re.compile(r"C\(([^(),]*)[^\[]*\)(?=\[)")


def term_names(covariates: Covariates | None) -> list[str]:
    """Return the terms as a reader would write them: "sex[m]" for "C(Q('sex'))[T.m]"."""
    terms = covariates.terms[1:] if covariates else []
    return [_CATEGORICAL.sub(r"\1", unquoted(term)).replace("[T.", "[") for term in terms]


def term_values(covariates: Covariates | None, frame: pd.DataFrame) -> Floats:
    """Return the design matrix without its constant. A row that lacks a covariate is all NaN."""
    return covariates.matrix(frame)[:, 1:] if covariates else np.zeros((len(frame), 0))


class Exogenous(NamedTuple):
    """How the user's columns become predictors, and their moments in the fitted rows."""

    covariates: Covariates | None = None
    time_varying: Covariates | None = None
    names: tuple[str, ...] = ()  # of the items: the fixed terms, then each varying one's waves
    means: tuple[float, ...] = ()
    covariances: tuple[tuple[float, ...], ...] = ()
    is_singular: bool = False  # whether the sample's covariances were, and got a ridge

    def origins(self) -> list[float]:
        """Return the value at which each item is centred: its term's mean, over all its waves.

        Centring each wave apart would take a covariate's trend out of its effect.
        """
        n_fixed = len(term_names(self.covariates))
        origins = list(self.means[:n_fixed])
        if n_varying := len(term_names(self.time_varying)):
            for by_wave in np.reshape(self.means[n_fixed:], (n_varying, -1)):
                origins += [float(by_wave.mean())] * len(by_wave)
        return origins

    def terms_of(self, column: Hashable) -> list[str]:
        """Return the terms that one column of a plain sum has: itself, or its categories."""
        assert self.covariates
        pairs = zip(term_names(self.covariates), self.covariates.groups[1:], strict=True)
        return [name for name, group in pairs if formula_columns(group) == [column]]

    def added_to(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return new rows with a column for each fixed term that is not one of theirs already."""
        names = term_names(self.covariates)
        if all(name in frame for name in names):
            return frame
        terms = pd.DataFrame(term_values(self.covariates, frame), frame.index, names)
        return frame.assign(**{name: terms[name].to_numpy() for name in names if name not in frame})

    def by_wave(self, long: pd.DataFrame, panel: Panel, people: pd.Index) -> pd.DataFrame:
        """Return the time-varying terms of long rows, with a row for each of these people."""
        names = term_names(self.time_varying)
        terms = pd.DataFrame(term_values(self.time_varying, long), columns=names)
        spread = [panel.spread(terms[name], long, people) for name in names]
        return pd.concat([pd.DataFrame(index=people), *spread], axis=1)

    def with_moments(
        self, names: Sequence[str], values: Floats, weights: Floats, least_eigenvalue: float
    ) -> "Exogenous":
        """Return it with the weighted means and covariances of the ``values`` (rows, items).

        Any positive definite covariances give the same conditional likelihood. So if a dose is the
        same for all at one wave, or ages at several waves are collinear, a small ridge is added.
        """
        used = weights > 0
        means = np.average(values[used], axis=0, weights=weights[used])
        covariances = np.atleast_2d(np.cov(values[used].T, aweights=weights[used], ddof=0))
        is_constant = np.ptp(values[used], axis=0) == 0
        spreads = np.where(is_constant, np.maximum(abs(means), 1), np.sqrt(covariances.diagonal()))
        smallest = np.linalg.eigvalsh(covariances / spreads / spreads[:, None])[0]
        is_singular = bool(smallest < least_eigenvalue)
        if is_singular:
            covariances += least_eigenvalue * np.diag(spreads**2)
        return self._replace(
            names=tuple(names),
            means=tuple(means.tolist()),
            covariances=tuple(map(tuple, covariances.tolist())),
            is_singular=is_singular,
        )
