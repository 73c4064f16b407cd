"""An outcome's regression on covariates within each cluster: the public class.

A *term* of the formula has one or more columns in the design matrix. The coefficients are held
cluster by cluster, and within each, column by column.
"""

from collections.abc import Hashable
from itertools import combinations, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import cluster_index, nested_index
from ordmix._analyses.common.public import Summarised, Testable
from ordmix._analyses.membership.direct import tested_terms
from ordmix._analyses.membership.regression import Predictors
from ordmix._analyses.outcomes.coding import coded
from ordmix._analyses.outcomes.within import cluster_regressions
from ordmix._arrays import Floats
from ordmix._data.answers.frames import as_frame
from ordmix._data.answers.keys import as_label, without
from ordmix._data.survey.codebook import Item
from ordmix._data.survey.formula import formula_columns, split_formula
from ordmix._data.survey.imputations import imputation_notes, imputations_in
from ordmix._data.survey.notes import labelled_number_doubts
from ordmix._fitting.inference.estimates import Estimates, wald_table
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Advice, Message, warn
from ordmix._options import listing, plural
from ordmix._parallel import one_blas_thread
from ordmix._report.render import TEST_DIGITS, TextSummary, TextTable, count
from ordmix.exceptions import DataError, DataWarning, DegenerateFitWarning

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_ALL_SLOPES = "(all)"


def _sides(formula: str, frame: pd.DataFrame, fit: Fit) -> tuple[Hashable, str]:
    """Return the formula's one outcome and its right-hand side. Neither may hold an item."""
    outcomes, covariates = split_formula(formula, frame)
    if len(outcomes) != 1 or covariates is None:
        raise DataError(f'Give one outcome and its covariates, as in "y ~ x"; got {formula!r}.')
    items = [item.name for item in fit.survey.codebook.responses]
    if used := [name for name in (*outcomes, *formula_columns(covariates)) if name in items]:
        raise DataError(
            f"{listing(used)} helped to define the clusters, so the correction for "
            "misclassification does not hold for it. Use columns outside the fit."
        )
    return outcomes[0], covariates


def _yes_answer(column: pd.Series) -> Any:
    """Return the answer whose odds are modelled, or None if the outcome is a number."""
    answers = [as_label(x) for x in pd.Categorical(column).remove_unused_categories().categories]
    if len(answers) == 2:
        return answers[Item(column.name, tuple(answers)).yes_code]
    if column.dtype.kind not in "iuf":
        raise DataError(
            f"Outcome {column.name!r} must be a number, or have two answers. Give its answers "
            "numbers, or fit another model with bch_weights()."
        )
    return None


class Regression(Summarised, Testable):
    """An outcome's regression in each cluster. Made by `OrdinalMixtureResults.regression`.

    It is linear, or logistic if the outcome has two values. In a hypothesis, the coefficient of age
    in cluster 2 is called ``2:age``.

    Examples
    --------
    >>> import numpy as np, ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> res = ordmix.OrdinalMixtureModel(answers, n_clusters=2, n_dims=2).fit()
    >>> age, noise = np.random.default_rng(0).normal(size=(2, 600))
    >>> data = answers.assign(age=age, pay=clusters * age + noise)
    >>> res.regression("pay ~ age", data).tests.loc["age", "pvalue"].item() < 0.001
    True
    """

    def __init__(self, fit: Fit, formula: str, data: Any) -> None:
        survey = fit.survey
        frequencies = survey.rows("regression()").design.frequencies
        if fit.shape.n_clusters == 1:
            raise ValueError("With one cluster, state the regression in factors=, as in y ~ f + x.")
        given = imputations_in(data)
        self._outcome, covariates = _sides(formula, as_frame(given[0]), fit)
        used = [self._outcome, *formula_columns(covariates)]
        frames = [survey.same_rows(frame, "regression()", used) for frame in given]
        predictors = Predictors.of(covariates, frames[0], survey)
        self._covariates = predictors.covariates
        self._clusters = cluster_index(fit).tolist()
        self._notes = labelled_number_doubts(frames[0][self._outcome], survey.facts.missing_codes)
        columns = [without(frame[self._outcome], survey.facts.missing_codes) for frame in frames]
        self._yes = _yes_answer(columns[0][frequencies > 0].infer_objects())

        labels = nested_index(
            [*product(self._clusters, self._covariates.terms)], ["cluster", "term"]
        )
        imputed = []
        for frame, column in zip(frames, columns, strict=True):
            matrix = predictors.matrix_of(frame)
            outcome = self._numbers(column.infer_objects(), frequencies > 0)
            with one_blas_thread:
                values, covariance = cluster_regressions(
                    fit, matrix, outcome, self._yes is not None
                )
            imputed.append(Estimates.of(labels, values, covariance, survey.facts.df))
            self._nobs = float(frequencies @ np.isfinite(outcome + matrix.sum(axis=1)))
        is_pooled = len(imputed) > 1
        residual_df = self._nobs - len(labels)
        self._coefficients = Estimates.pooled(imputed, residual_df) if is_pooled else imputed[0]
        self._notes += self._doubts(frequencies.sum() - self._nobs)
        for note in self._notes:
            if getattr(note, "code", "") != "pooled":
                warn(note, getattr(note, "warning", None) or DataWarning)

    def _numbers(self, column: pd.Series, in_fit: Any) -> Floats:
        """Return the outcome as numbers, which are 1 and 0 if it has two answers."""
        if self._yes is None:
            _, values = coded(column, in_fit)
            return values[:, 0]
        if column[in_fit].nunique() != 2:
            raise DataError(f"Outcome {column.name!r} has other answers in some imputed frames.")
        is_yes = column.astype(object).map(lambda x: as_label(x) == self._yes, na_action="ignore")
        return is_yes.to_numpy(float, na_value=np.nan)

    def _doubts(self, n_left_out: float) -> list[str]:
        """Return the notes on pooling, on the rows that are left out, and on missing estimates."""
        coefficients = self._coefficients
        doubts: list[str] = []
        if coefficients.pooling:
            doubts += imputation_notes(*coefficients.pooling[:2])
        if n_left_out:
            text = "Left out of the regression: {who} with no value of {column!r} or a covariate."
            who = plural(round(n_left_out), "respondent")
            advice = Advice("To keep them, give {imputed}.")
            doubts.append(Message("missing_outcome", text, advice, who=who, column=self._outcome))
        if unsolved := self.params.columns[self.params.isna().any()].tolist():
            text = (
                "Cluster {clusters} has no regression. It is too small or too unclear for these "
                "covariates, or they predict its outcome perfectly. Use fewer terms."
            )
            doubts.append(
                Message(
                    "separation", text, clusters=listing(unsolved), warning=DegenerateFitWarning
                )
            )
        elif np.isnan(coefficients.errors).any():
            text = "The fit is not identified, so the regression has no errors."
            doubts.append(Message("not_identified", text, warning=DegenerateFitWarning))
        return doubts

    @property
    def notes(self) -> list[str]:
        """Everything doubtful about it, as sentences."""
        return list(self._notes)

    @property
    def nobs(self) -> float:
        """The respondents who have the outcome and all the covariates."""
        return self._nobs

    def _by_cluster(self, values: Floats) -> pd.DataFrame:
        terms = pd.Index(self._covariates.terms, name="term")
        clusters = pd.Index(self._clusters, name="cluster")
        return pd.DataFrame(values.reshape(len(clusters), -1).T, terms, clusters, copy=True)

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients: a row for each term, and a column for each cluster."""
        return self._by_cluster(self._coefficients.values)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `params`, which include those of the clusters."""
        return self._by_cluster(self._coefficients.errors)

    @property
    def pvalues(self) -> pd.DataFrame:
        """These are the p-values of the two-sided tests that each of `params` is 0."""
        return self._by_cluster(self._coefficients.pvalues)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        index = self._coefficients.labels
        return pd.DataFrame(self._coefficients.covariance, index.copy(), index.copy(), copy=True)

    def estimates(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each cluster and term, with intervals; and odds ratios if it is logistic."""
        table = self._coefficients.table(alpha, tested=True)
        if self._yes is not None:
            odds = np.exp(table[["estimate", "lower", "upper"]].to_numpy())
            table[["odds_ratio", "odds_lower", "odds_upper"]] = odds
        return table

    @property
    def tests(self) -> pd.DataFrame:
        """For each term of the formula, and for all together, the test of equal slopes."""
        successive = np.diff(np.eye(len(self._clusters)), axis=0)
        term_of = np.array(self._covariates.groups)
        columns_of = {term: term_of == term for term in tested_terms(self._covariates)}
        if len(columns_of) > 1:
            columns_of[_ALL_SLOPES] = term_of != "Intercept"
        identity = np.eye(len(term_of))
        tests = [
            self._coefficients.test(np.kron(successive, identity[x])) for x in columns_of.values()
        ]
        return wald_table(tests, pd.Index(list(columns_of), name="term"), self._coefficients.df)

    def contrasts(self, *, adjust: str | None = "holm", alpha: float = 0.05) -> pd.DataFrame:
        """The difference in each coefficient between each two clusters.

        ``adjusted`` is the p-value after "holm", "bonferroni" or "fdr", over one term's contrasts.
        """
        terms = self._covariates.terms
        places = np.arange(len(self._clusters) * len(terms)).reshape(-1, len(terms))
        pairs = np.array([pair for column in places.T for pair in combinations(column, 2)])
        rows = [(term, *pair) for term in terms for pair in combinations(self._clusters, 2)]
        labels = nested_index(rows, ["term", "cluster", "versus"])
        families = np.arange(len(pairs)).reshape(len(terms), -1)
        return self._coefficients.contrasts(pairs, labels, families, adjust, alpha)

    def _estimated(self, restriction: Any) -> Estimates:
        names = [f"{cluster}:{term}" for cluster, term in self._coefficients.labels]
        return self._coefficients._replace(labels=pd.Index(names))

    def summary(self, *, alpha: float = 0.05) -> "Summary":
        """Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``."""
        what = f"Linear regression of {self._outcome}"
        if self._yes is not None:
            what = f"Logistic regression of {self._outcome} = {self._yes}"
        title = f"{what} by cluster (BCH), N = {count(self.nobs)}, {100 * (1 - alpha):g}% intervals"
        in_words = self._covariates.in_words
        estimates = self.estimates(alpha=alpha).rename(in_words, level="term")
        tests = self.tests.rename(in_words)
        tables = [
            TextTable.of(title, estimates, TEST_DIGITS),
            TextTable.of("Wald tests of equal slopes in all clusters", tests, TEST_DIGITS),
        ]
        return TextSummary(tables, self.notes)
