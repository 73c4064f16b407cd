"""The tables of a regression of cluster membership on covariates.

The regression is a multinomial logit of G clusters, fitted with cluster 1 as the reference. A
*term* of its formula has one or more columns in the design matrix. `Covariates` names each column
in ``terms``, and the term that it belongs to in ``groups``. A *direct* effect is that of a
covariate on an item within the clusters. ``alpha`` is one less the level of the intervals.
"""

from itertools import product

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import cluster_index, cluster_place, nested_index
from ordmix._analyses.membership.direct import DirectEffects, tested_terms
from ordmix._analyses.membership.regression import MembershipLogit, log_priors
from ordmix._analyses.outcomes.bch import softmax_jacobian
from ordmix._fitting.inference.estimates import Estimates, wald_table
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.intervals import proportion
from ordmix._report.render import TEST_DIGITS, TextTable, count

_NO_DIRECT = DirectEffects((), (), np.zeros(0), np.zeros(0), np.zeros(0), np.eye(0))


class Coefficients:
    """A regression's log odds against one cluster, cluster by cluster and then column by column."""

    def __init__(self, fit: Fit, regression: MembershipLogit, reference: int | str = 1) -> None:
        """Turn the log odds b_g against cluster 1 into b_g - b_r, against the ``reference`` r."""
        self._logit = regression.logit
        self._direct = regression.direct
        self._codebook = fit.survey.codebook
        self._all_clusters = cluster_index(fit).tolist()
        self.covariates = regression.predictors.covariates
        self.df = fit.survey.facts.df
        self.nobs = self._logit.nobs
        self.joint = self._logit.joint

        place = cluster_place(fit, reference, "reference")
        self.reference = self._all_clusters[place]
        self.clusters = [label for label in self._all_clusters if label != self.reference]
        identity = np.eye(fit.shape.n_clusters)
        differences = np.delete(identity, place, axis=0) - identity[place]
        columns = self.covariates.terms
        contrasts = np.kron(differences[:, 1:], np.eye(len(columns)))  # b_1 is 0, and is left out
        coefficients = self._logit.coefficients.T.ravel()
        against_first = Estimates.of(pd.Index([]), coefficients, self._logit.covariance, self.df)
        self._against_first = against_first._replace(pooling=regression.pooling)
        labels = nested_index(list(product(self.clusters, columns)), ["cluster", "term"])
        self.log_odds = self._against_first.combined(contrasts, labels)

    def estimates(self, alpha: float) -> pd.DataFrame:
        """Return the log odds with their tests and intervals, and the same as odds ratios."""
        table = self.log_odds.table(alpha, tested=True)
        with np.errstate(over="ignore"):
            odds = np.exp(table[["estimate", "lower", "upper"]].to_numpy())
        table[["odds_ratio", "odds_lower", "odds_upper"]] = odds
        return table

    def tests(self) -> pd.DataFrame:
        """Return each term's Wald test that all its log odds are 0, in all the clusters."""
        term_of = np.tile(self.covariates.groups, len(self.clusters))
        terms = tested_terms(self.covariates)
        tests = [self.log_odds.test(np.eye(len(term_of))[term_of == term]) for term in terms]
        return wald_table(tests, pd.Index(terms, name="term"), self.df)

    def direct(self, alpha: float) -> pd.DataFrame:
        """Return the direct effects with their tests. The table is empty if there are none."""
        direct = self._direct or _NO_DIRECT
        labels = direct.labels(self._codebook, self.covariates)
        estimates = Estimates.of(labels, direct.estimates, direct.covariance, self.df)
        return estimates.table(alpha, tested=True)

    def shares(self, frame: pd.DataFrame, alpha: float) -> pd.DataFrame:
        """Return the clusters' probabilities for each row of covariates in ``frame``.

        Their errors are by the delta method. The derivative of the probabilities by a cluster's
        coefficients is that of the softmax by its logit, times the row of the design matrix.
        """
        matrix = self.covariates.matrix(frame)
        probabilities = np.exp(log_priors(matrix, self._logit.coefficients))
        jacobian = softmax_jacobian(probabilities)[:, :, 1:, None] * matrix[:, None, None, :]
        jacobian = jacobian.reshape(probabilities.size, -1)
        errors = np.sqrt(((jacobian @ self._logit.covariance) * jacobian).sum(axis=1))
        names = self.covariates.columns
        cases = frame[names].itertuples(index=False, name=None)
        rows = [(*case, cluster) for case in cases for cluster in self._all_clusters]
        labels = nested_index(rows, [*names, "cluster"])
        shares = Estimates(labels, probabilities.ravel(), errors, self.df)
        if self._against_first.pooling:
            shares = shares._replace(pooling=self._against_first.combined(jacobian).pooling)
        return shares.table(alpha, proportion)

    def tables(self, alpha: float = 0.05) -> list[TextTable]:
        """Return the tables of a summary: the log odds, and any direct effects."""
        tables = [self._membership_table(alpha)]
        if self._direct:
            title = (
                "Direct effects: on an ordinal item in standard deviations within the clusters, on "
                "a nominal one in log odds"
            )
            tables.append(TextTable.of(title, self.direct(alpha), TEST_DIGITS))
        return tables

    def _membership_table(self, alpha: float) -> TextTable:
        """Return the `estimates` for printing, with intervals only for the odds ratios."""
        headings = {
            "estimate": "log odds",
            "odds_ratio": "odds ratio",
            "odds_lower": "lower",
            "odds_upper": "upper",
        }
        table = self.estimates(alpha).drop(columns=["lower", "upper"]).rename(columns=headings)
        method = "one-step" if self.joint else "two-step"
        title = (
            f"Membership against cluster {self.reference}: {method} logit, "
            f"N = {count(self.nobs)}, {100 * (1 - alpha):g}% intervals"
        )
        shown = table.rename(self.covariates.in_words, level="term")
        return TextTable.of(title, shown, source=table)

    def tests_table(self) -> TextTable:
        tests = self.tests()
        title = "Wald tests that a term has no effect on any cluster"
        return TextTable.of(title, tests.rename(self.covariates.in_words), TEST_DIGITS, tests)
