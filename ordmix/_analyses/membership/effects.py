"""The tables of covariates."""

from itertools import product

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import cluster_index, cluster_place, nested_index
from ordmix._analyses.membership.direct import Direct
from ordmix._analyses.membership.regression import Regression, log_priors
from ordmix._analyses.outcomes.bch import softmax_jacobian
from ordmix._fitting.inference.estimates import Estimates, wald_table
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.intervals import proportion
from ordmix._report.render import TEST_DIGITS, Table, count


class Coefficients:
    """A regression's log odds against one cluster, cluster by cluster and then term by term."""

    def __init__(self, fit: Fit, regression: Regression, reference: int | str = 1) -> None:
        n_clusters, self._logit = fit.shape.n_clusters, regression.logit
        self._labels, place = (
            cluster_index(fit).tolist(),
            cluster_place(fit, reference, "reference"),
        )
        self.covariates, self.df = regression.predictors.covariates, fit.survey.facts.df
        self.reference = self._labels[place]
        self.clusters = [label for label in self._labels if label != self.reference]
        gaps = np.delete(np.eye(n_clusters), place, axis=0) - np.eye(n_clusters)[place]
        contrasts = np.kron(gaps[:, 1:], np.eye(len(self.covariates.terms)))
        flat = self._logit.coefficients.T.ravel()
        against_first = Estimates.of(pd.Index([]), flat, self._logit.covariance, self.df)
        labels = nested_index(
            list(product(self.clusters, self.covariates.terms)), ["cluster", "term"]
        )
        self.log_odds = against_first.combined(contrasts, labels)
        self.nobs, self.joint = self._logit.nobs, self._logit.joint
        self._direct, self._codebook = regression.direct, fit.survey.codebook

    def direct(self, alpha: float) -> pd.DataFrame:
        direct = self._direct or Direct((), (), np.zeros(0), np.zeros(0), np.zeros(0), np.eye(0))
        labels = direct.labels(self._codebook, self.covariates)
        return Estimates.of(labels, *direct[-2:], self.df).table(alpha, tested=True)

    def tables(self, alpha: float = 0.05) -> list[Table]:
        tables = [
            _membership_table(self.estimates(alpha), self.nobs, self.reference, self.joint, alpha)
        ]
        if self._direct:
            title = (
                "Direct effects: on an ordinal item in standard deviations within the clusters, on "
                "a nominal one in log odds"
            )
            tables.append(Table.of(title, self.direct(alpha), TEST_DIGITS))
        return tables

    def estimates(self, alpha: float) -> pd.DataFrame:
        table = self.log_odds.table(alpha, tested=True)
        with np.errstate(over="ignore"):
            odds = np.exp(table[["estimate", "lower", "upper"]].to_numpy())
        table[["odds_ratio", "odds_lower", "odds_upper"]] = odds
        return table

    def tests(self) -> pd.DataFrame:
        groups = np.tile(self.covariates.groups, len(self.clusters))
        terms = [term for term in dict.fromkeys(self.covariates.groups) if term != "Intercept"]
        tests = [self.log_odds.test(np.eye(len(groups))[groups == term]) for term in terms]
        return wald_table(tests, pd.Index(terms, name="term"), self.df)

    def shares(self, frame: pd.DataFrame, alpha: float) -> pd.DataFrame:
        matrix, names = self.covariates.matrix(frame), self.covariates.columns
        probabilities = np.exp(log_priors(matrix, self._logit.coefficients))
        slopes = softmax_jacobian(probabilities)[:, :, 1:, None] * matrix[:, None, None, :]
        slopes = slopes.reshape(probabilities.size, -1)
        se = np.sqrt(((slopes @ self._logit.covariance) * slopes).sum(axis=1))
        cases = frame[names].itertuples(index=False, name=None)
        rows = [(*case, label) for case in cases for label in self._labels]
        labels = nested_index(rows, [*names, "cluster"])
        return Estimates(labels, probabilities.ravel(), se, self.df).table(alpha, proportion)


def _membership_table(
    estimates: pd.DataFrame, nobs: float, reference: int | str, joint: bool, alpha: float = 0.05
) -> Table:
    names = {
        "estimate": "log odds",
        "odds_ratio": "odds ratio",
        "odds_lower": "lower",
        "odds_upper": "upper",
    }
    title = (
        f"Membership against cluster {reference}: {'one' if joint else 'two'}-step logit, "
        f"N = {count(nobs)}, {100 * (1 - alpha):g}% intervals"
    )
    return Table.of(title, estimates.drop(columns=["lower", "upper"]).rename(columns=names))


def term_tests_table(tests: pd.DataFrame) -> Table:
    return Table.of("Wald tests that a term has no effect on any cluster", tests, TEST_DIGITS)
