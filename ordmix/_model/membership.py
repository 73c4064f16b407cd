"""Covariates of cluster membership."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.special import ndtr

from ordmix._arrays import Floats
from ordmix._data.formula import Covariates
from ordmix._data.survey import Survey
from ordmix._inference.fit import Fit
from ordmix._inference.two_step import Logit, fit_logit, log_priors
from ordmix._model.labels import cluster_index, nested_index
from ordmix._model.summaries import Summarised
from ordmix._options import critical_value, listing, warn
from ordmix._parallel import one_blas_thread
from ordmix.exceptions import DataError, DataWarning, DegenerateFitWarning

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class Predictors(NamedTuple):
    """Covariates with their values in the fitted rows, which a saved model may lack."""

    covariates: Covariates
    matrix: Floats | None

    @classmethod
    def of(cls, covariates: Covariates, data: pd.DataFrame, survey: Survey) -> "Predictors":
        matrix, weights = covariates.matrix(data), survey.rows("membership()").design.row_weights()
        used = matrix[np.isfinite(matrix).all(axis=1) & (weights > 0)]
        if len(used) < matrix.shape[1]:
            raise DataError(
                f"Only {len(used)} rows have all the covariates, for {matrix.shape[1]} terms."
            )
        lengths = np.linalg.norm(used, axis=0) + 1e-300
        own_parts = np.abs(np.diag(linalg.qr(used / lengths, mode="r")[0]))
        if redundant := [
            term for term, part in zip(covariates.terms, own_parts, strict=True) if part < 1e-8
        ]:
            raise DataError(
                f"The covariate {listing(redundant)} is constant, or collinear with the others. "
                "Leave it out."
            )
        return cls(covariates, matrix)

    @classmethod
    def parse(cls, formula: str, data: pd.DataFrame, survey: Survey) -> "Predictors":
        data = survey.same_rows(data, "membership()")
        return cls.of(Covariates.learn(formula, data), data, survey)


class Membership(Summarised):
    """A multinomial logit of the clusters on covariates, with cluster 1 as the reference.

    Made by `OrdinalMixtureResults.membership`. Errors include the measurement model's.
    """

    def __init__(self, fit: Fit, predictors: Predictors, logit: Logit) -> None:
        self._fit, self._predictors, self._logit = fit, predictors, logit

    @classmethod
    def _estimate(cls, fit: Fit, predictors: Predictors) -> "Membership":
        fit.survey.rows("membership()")
        assert predictors.matrix is not None
        with one_blas_thread:
            membership = cls(fit, predictors, fit_logit(fit, predictors.matrix))
        for text, category in membership._doubts():
            warn(text, category)
        return membership

    def _doubts(self) -> list[tuple[str, type[Warning]]]:
        logit = self._logit
        doubts: list[tuple[str, type[Warning]]] = []
        if logit.n_left_out:
            text = (
                f"{logit.n_left_out:,.0f} respondents with a missing covariate are left out of the "
                "membership model. Their posteriors start from the shares."
            )
            doubts.append((text, DataWarning))
        if logit.separated or not logit.converged:
            text = (
                "The membership model has no finite optimum: the covariates rule a cluster out for "
                "some respondents. Do not report its largest coefficients; merge rare categories."
            )
            doubts.append((text, DegenerateFitWarning))
        if np.isnan(logit.covariance).any():
            doubts.append(
                (
                    "The fit is not identified, so the membership model has no errors.",
                    DegenerateFitWarning,
                )
            )
        return doubts

    @property
    def notes(self) -> list[str]:
        return [text for text, _ in self._doubts()]

    @property
    def nobs(self) -> float:
        return self._logit.nobs

    def _by_cluster(self, values: Floats) -> pd.DataFrame:
        terms = pd.Index(self._predictors.covariates.terms, name="term")
        return pd.DataFrame(values, terms, cluster_index(self._fit.shape.n_clusters)[1:], copy=True)

    @property
    def params(self) -> pd.DataFrame:
        """Log odds against cluster 1: a row for each term, a column for each other cluster."""
        return self._by_cluster(self._logit.coefficients)

    @property
    def bse(self) -> pd.DataFrame:
        errors = np.sqrt(np.maximum(np.diag(self._logit.covariance), 0.0))
        return self._by_cluster(errors.reshape(self._logit.coefficients.T.shape).T)

    @property
    def pvalues(self) -> pd.DataFrame:
        return 2 * ndtr(-(self.params / self.bse).abs())

    @property
    def odds_ratios(self) -> pd.DataFrame:
        with np.errstate(over="ignore"):
            return self._by_cluster(np.exp(self._logit.coefficients))

    def _long_index(self) -> pd.Index:
        params = self.params
        return nested_index(
            [(g, term) for g in params.columns for term in params.index], ["cluster", "term"]
        )

    def cov_params(self) -> pd.DataFrame:
        return pd.DataFrame(
            self._logit.covariance, self._long_index(), self._long_index(), copy=True
        )

    def estimates(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each cluster and term: the log odds and the odds ratio, with intervals."""
        estimate, se, pvalue = (
            part.to_numpy().T.ravel() for part in (self.params, self.bse, self.pvalues)
        )
        lower, upper = estimate + critical_value(alpha) * se * np.array([[-1], [1]])
        columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper, "pvalue": pvalue}
        with np.errstate(over="ignore"):
            odds = {
                "odds_ratio": np.exp(estimate),
                "odds_lower": np.exp(lower),
                "odds_upper": np.exp(upper),
            }
        return pd.DataFrame(columns | odds, self._long_index())

    def _log_priors(self, data: pd.DataFrame | None) -> Floats:
        """Of ``data``, or of the fitted rows. A row with a missing covariate gets the shares."""
        matrix = (
            self._predictors.matrix if data is None else self._predictors.covariates.matrix(data)
        )
        assert matrix is not None
        unknown = np.isnan(matrix).any(axis=1, keepdims=True)
        if data is not None and unknown.any():
            warn(
                f"{unknown.sum():,} rows have a missing covariate, so their priors are the shares.",
                DataWarning,
            )
        priors = log_priors(np.nan_to_num(matrix), self._logit.coefficients)
        return np.where(unknown, np.log(self._fit.mixture.shares), priors)

    def predict(self, data: pd.DataFrame) -> pd.DataFrame:
        """Each row's cluster probabilities from its covariates alone."""
        return pd.DataFrame(
            np.exp(self._log_priors(data)), data.index, cluster_index(self._fit.shape.n_clusters)
        )

    def summary(self) -> "Summary":
        from ordmix._output.analyses import membership_summary

        return membership_summary(self)
