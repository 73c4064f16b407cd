"""Covariates of membership, with their fitted coefficients."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.special import log_softmax

from ordmix._analyses.membership.direct import Direct, score_tests
from ordmix._arrays import Floats
from ordmix._data.answers.keys import Label
from ordmix._data.survey.covariates import Covariates
from ordmix._data.survey.layout import Layout
from ordmix._data.survey.notes import labelled_number_doubts
from ordmix._data.survey.patterns import Answers
from ordmix._data.survey.survey import Survey
from ordmix._fitting.inference.extended import Extended
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.joint import in_two_steps, jointly
from ordmix._messages import Message, warn
from ordmix._model.priors.clustered import Clustered
from ordmix._model.priors.direct import Effects, WithEffects, effect_units, loglikes_with
from ordmix._model.priors.logits import ByCovariates
from ordmix._options import listing
from ordmix._parallel import one_blas_thread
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


def _standardised(matrix: Floats, layout: Layout) -> tuple[Floats, Floats]:
    """The columns' means and deviations."""
    used, weights = matrix[layout.rows], layout.weights / layout.weights.sum()
    centres = weights @ used
    return centres, np.sqrt(weights @ (used - centres) ** 2) + 1e-300


def _extension(fit: Fit, matrix: Floats, pairs: Sequence[tuple[int, int]]) -> Clustered:
    """NaN rows of ``matrix`` are left out. ``pairs`` (item, column) have direct effects."""
    if pairs and fit.members_are_known:
        raise ValueError(
            "Segments follow the answers as they were given, so they have no direct effects. Fit "
            "clusters, or test the items with groups().invariance()."
        )
    rows, known = fit.survey.rows("membership()"), np.isfinite(matrix.sum(axis=1))
    prior = ByCovariates(Layout.of(rows.design, known), matrix, fit.shape.n_clusters)
    if not pairs:
        return Clustered(prior, rows.patterns.answers, rows.places)
    centres, spreads = _standardised(matrix, prior.layout)
    items, terms = zip(*pairs, strict=True)
    effects = Effects(items, terms, (matrix - centres) / spreads)
    return WithEffects(prior, rows.patterns.answers, rows.places, effects, fit.mixture)


def _fit_logit(fit: Fit, model: Clustered, joint: bool) -> tuple[Extended, Logit]:
    """In two steps it is Bakk and Kuha's (2018)."""
    n_clusters, counts = fit.shape.n_clusters, fit.survey.rows("This").design.frequencies
    assert isinstance(model.prior, ByCovariates)
    extended = in_two_steps(fit, model)
    if joint:
        extended = jointly(extended, "the covariates")
    contrasts = np.kron(np.eye(n_clusters)[1:] - np.eye(n_clusters)[0], model.prior.to_terms)
    contrasts = np.pad(contrasts, ((0, 0), (0, model.n_effects)))
    adrift = extended.undetermined(contrasts, np.linalg.norm(contrasts, axis=1))
    unknown, nobs = adrift | (not extended.converged), float(counts[model.layout.rows].sum())
    return extended, Logit(
        (contrasts @ extended.point).reshape(n_clusters - 1, -1).T,
        np.where(unknown | unknown[:, None], np.nan, extended.covariance(contrasts)),
        nobs,
        float(counts.sum()) - nobs,
        extended.converged,
        bool(adrift.any()),
        extended.llf,
        joint,
    )


def _direct(extended: Extended, model: WithEffects, matrix: Floats) -> Direct:
    fit, effects, size = extended.fit, model.effects, len(extended.point)
    centres, spreads = _standardised(matrix, model.layout)
    widths = [span.stop - span.start for span in effects.spans(fit.mixture)]
    items, terms = (np.repeat(part, widths) for part in effects[:2])
    by_point = np.eye(size)[size - model.n_effects :] / spreads[terms, None]
    coefficients, by_params = by_point @ extended.point, np.zeros((len(items), fit.n_params))
    unknown = extended.undetermined(by_point, 1 / spreads[terms])
    if (measured := (fit.shape.n_ordinal <= items) & (items < len(fit.shape.sizes))).any():
        slopes = fit.parameterisation.jacobian(fit.params, lambda at: effect_units(at.mixture))
        by_params[measured] = coefficients[measured, None] * slopes[items[measured]].toarray()
        by_point[measured] *= effect_units(extended.mixture)[items[measured], None]
    covariance = np.where(
        unknown | unknown[:, None], np.nan, extended.covariance(by_point, by_params)
    )
    estimates = np.where(unknown, np.nan, by_point @ extended.point)
    return Direct(effects.items, effects.terms, centres, coefficients, estimates, covariance)


class Regression(NamedTuple):
    predictors: Predictors
    logit: Logit
    direct: Direct | None = None

    @classmethod
    def estimate(
        cls,
        fit: Fit,
        predictors: Predictors,
        joint: bool = False,
        pairs: Sequence[tuple[int, int]] = (),
    ) -> tuple[Fit, "Regression"]:
        """With the fit that it belongs to: a new one, if ``joint``."""
        fit.survey.rows("membership()")
        assert predictors.matrix is not None
        model = _extension(fit, predictors.matrix, pairs)
        extended, logit = _fit_logit(fit, model, joint)
        direct = (
            _direct(extended, model, predictors.matrix) if isinstance(model, WithEffects) else None
        )
        fit, regression = extended.fit, cls(predictors, logit, direct)
        for doubt in regression.doubts():
            warn(doubt, doubt.warning or DataWarning)
        return fit, regression

    def direct_tests(self, fit: Fit) -> pd.DataFrame:
        fit.survey.rows("direct_tests()")
        covariates, matrix = self.predictors
        assert matrix is not None
        if set(covariates.terms) == {"Intercept"}:
            raise ValueError("The formula has no covariate that could have a direct effect.")
        fitted = list(zip(self.direct.items, self.direct.terms, strict=True)) if self.direct else []
        model = _extension(fit, matrix, fitted)
        assert isinstance(model.prior, ByCovariates)
        coefficients = np.zeros(0)
        if self.direct:  # the model has them for standardised covariates
            spans = self.direct.effects(matrix).spans(fit.mixture)
            spreads = _standardised(matrix, model.layout)[1][list(self.direct.terms)]
            sizes = [span.stop - span.start for span in spans]
            coefficients = self.direct.coefficients * spreads.repeat(sizes)
        logits = np.linalg.solve(
            model.prior.to_terms, np.pad(self.logit.coefficients, ((0, 0), (1, 0)))
        )
        with one_blas_thread:
            point = np.append(logits.T, coefficients)
            return score_tests(fit, model, point, fitted, covariates, matrix)

    def loglikes(self, fit: Fit, answers: Answers, data: pd.DataFrame | None) -> Floats:
        """Of rows with these answers in each cluster, under the direct effects."""
        matrix = self.predictors.matrix if data is None else self.predictors.covariates.matrix(data)
        assert self.direct
        assert matrix is not None
        effects, coefficients = self.direct.effects(matrix), self.direct.coefficients
        return loglikes_with(effects, coefficients, fit.mixture, answers, fit.n_jobs)[0].T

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
