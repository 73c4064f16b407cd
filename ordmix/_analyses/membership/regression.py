"""Covariates of membership, with their fitted coefficients."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.special import log_softmax

from ordmix._arrays import Floats
from ordmix._data.answers.keys import Label
from ordmix._data.survey.covariates import Covariates
from ordmix._data.survey.layout import Layout
from ordmix._data.survey.notes import labelled_number_doubts
from ordmix._data.survey.survey import Survey
from ordmix._fitting.inference.extended import Extended
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Message, warn
from ordmix._model.priors.clustered import Clustered
from ordmix._model.priors.logits import ByCovariates
from ordmix._options import listing
from ordmix.exceptions import DataError, DataWarning, DegenerateFitWarning


class Predictors(NamedTuple):
    """Covariates with their values in the fitted rows, which a saved model may lack."""

    covariates: Covariates
    matrix: Floats | None

    @classmethod
    def of(
        cls,
        formula: str,
        data: pd.DataFrame,
        survey: Survey,
        missing: Mapping[Hashable, Sequence[Label]] | None = None,
    ) -> "Predictors":
        """``data`` has the fitted rows in their order."""
        design = survey.rows("membership()").design
        blanks = {None: survey.facts.missing_codes, **(missing or {})}
        counts = design.frequencies if design.frequencies.max() > 1 else np.ones(len(data))
        covariates = Covariates.learn(formula, data, counts, blanks)
        for name in covariates.columns:
            for doubt in labelled_number_doubts(data[name], covariates.missing[name]):
                warn(doubt, DataWarning)
        matrix = covariates.matrix(data)
        used = matrix[np.isfinite(matrix).all(axis=1) & (design.row_weights() > 0)]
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


def log_priors(matrix: Floats, coefficients: Floats) -> Floats:
    """The multinomial logit, (rows, G), with cluster 1 as the reference."""
    return log_softmax(np.pad(matrix @ coefficients, ((0, 0), (1, 0))), axis=1)


class Logit(NamedTuple):
    coefficients: Floats  # (terms, G - 1)
    covariance: Floats  # cluster by cluster, then term by term
    nobs: float
    n_left_out: float  # respondents with a missing covariate
    converged: bool
    separated: bool
    llf: float
    joint: bool


def _fit_logit(fit: Fit, matrix: Floats, joint: bool) -> tuple[Fit, Logit]:
    """In two steps it is Bakk and Kuha's (2018). NaN rows of ``matrix`` are left out."""
    rows, known = fit.survey.rows("membership()"), np.isfinite(matrix.sum(axis=1))
    n_clusters, counts = fit.shape.n_clusters, rows.design.frequencies
    prior = ByCovariates(Layout.of(rows.design, known), matrix, n_clusters)
    extended = Extended.estimate(fit, Clustered(prior, rows.patterns.answers, rows.places), joint)
    contrasts = np.kron(np.eye(n_clusters)[1:] - np.eye(n_clusters)[0], prior.to_terms)
    adrift = extended.undetermined(contrasts, np.linalg.norm(contrasts, axis=1))
    unknown = adrift | (not extended.converged)
    return extended.fit, Logit(
        (contrasts @ extended.point).reshape(n_clusters - 1, -1).T,
        np.where(unknown | unknown[:, None], np.nan, extended.covariance(contrasts)),
        float(counts @ known),
        float(counts @ ~known),
        extended.converged,
        bool(adrift.any()),
        extended.llf,
        joint,
    )


class Regression(NamedTuple):
    predictors: Predictors
    logit: Logit

    @classmethod
    def estimate(
        cls, fit: Fit, predictors: Predictors, joint: bool = False
    ) -> tuple[Fit, "Regression"]:
        """With the fit that it belongs to: a new one, if ``joint``."""
        fit.survey.rows("membership()")
        assert predictors.matrix is not None
        fit, logit = _fit_logit(fit, predictors.matrix, joint)
        regression = cls(predictors, logit)
        for doubt in regression.doubts():
            warn(doubt, doubt.warning or DataWarning)
        return fit, regression

    def doubts(self) -> list[Message]:
        logit, missing, doubts = self.logit, self.predictors.covariates.missing, []
        if logit.n_left_out:
            codes = listing(dict.fromkeys(code for codes in missing.values() for code in codes))
            doubts.append(
                Message(
                    "missing_covariate",
                    "{n_missing:,.0f} respondents with a missing covariate are left out of the "
                    "membership model. Their posteriors start from the shares.{coded}",
                    warning=DataWarning,
                    n_missing=logit.n_left_out,
                    coded=f" The missing values include {codes}." if codes else "",
                )
            )
        if logit.separated or not logit.converged:
            doubts.append(
                Message(
                    "separation",
                    "The membership model has no finite optimum: the covariates rule a cluster "
                    "out for some respondents. The coefficients that diverge have no errors or "
                    "p-values. Do not report them; merge rare categories.",
                    warning=DegenerateFitWarning,
                )
            )
        elif np.isnan(logit.covariance).any():
            text = "The fit is not identified, so the membership model has no errors."
            doubts.append(Message("not_identified", text, warning=DegenerateFitWarning))
        return doubts

    def log_priors(self, shares: Floats, data: pd.DataFrame | None) -> Floats:
        """Of ``data``, or of the fitted rows. A row with a missing covariate gets the shares."""
        matrix = self.predictors.matrix if data is None else self.predictors.covariates.matrix(data)
        assert matrix is not None
        unknown = np.isnan(matrix).any(axis=1, keepdims=True)
        if data is not None and unknown.any():
            warn(
                Message(
                    "missing_covariate",
                    "{n_rows:,} rows have a missing covariate, so their priors are the shares.",
                    n_rows=unknown.sum(),
                ),
                DataWarning,
            )
        priors = log_priors(np.nan_to_num(matrix), self.logit.coefficients)
        return np.where(unknown, np.log(shares), priors)
