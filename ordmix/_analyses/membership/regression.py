"""The regression of cluster membership on covariates, and any direct effects of those on items.

For G clusters and a row x of the design ``matrix``, the prior probabilities are a multinomial logit

    P(cluster g | x) = softmax_g(x' b_g),   with b_1 = 0

In *two steps* it is estimated with the clusters' parameters held at the ``fit``, and its errors
allow for theirs (Bakk and Kuha 2018). A *joint* fit estimates both at once. A *direct effect* lets
a column of the matrix shift an item within the clusters, and is a pair of their places.

The optimiser's *point* has coefficients for all G clusters on whitened columns, and then those of
the direct effects on standardised columns. `Extended` is the fit with the point at its optimum.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from ordmix._analyses.membership.direct import DirectEffects, score_tests
from ordmix._arrays import Bools, Floats, Ints
from ordmix._data.answers.keys import Label
from ordmix._data.survey.covariates import Covariates, check_full_rank
from ordmix._data.survey.imputations import imputation_notes
from ordmix._data.survey.layout import Layout
from ordmix._data.survey.notes import labelled_number_doubts
from ordmix._data.survey.patterns import Answers
from ordmix._data.survey.survey import Survey
from ordmix._fitting.inference.extended import Extended
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.imputation import Pooling, rubin
from ordmix._fitting.inference.joint import in_two_steps, jointly
from ordmix._messages import Advice, Message, warn
from ordmix._model.priors.clustered import Clustered
from ordmix._model.priors.direct import Effects, WithEffects, effect_units, loglikes_with
from ordmix._model.priors.logits import ByCovariates
from ordmix._options import listing, plural
from ordmix._parallel import one_blas_thread
from ordmix.exceptions import DataWarning, DegenerateFitWarning


class Predictors(NamedTuple):
    """Covariates with their values in the fitted rows, which a saved model may lack."""

    covariates: Covariates  # how the user's columns become a design matrix
    matrix: Floats | None  # (rows, columns); NaN where a covariate is missing

    @classmethod
    def of(
        cls,
        formula: str,
        data: pd.DataFrame,
        survey: Survey,
        missing: Mapping[Hashable, Sequence[Label]] | None = None,
    ) -> "Predictors":
        """Return the ``formula``'s coding and design matrix, which must have full rank.

        ``data`` has the fitted rows in their order. The survey's missing codes hold in all its
        columns, and ``missing`` may give codes for single ones.
        """
        design = survey.rows("membership()").design
        missing_codes = {None: survey.facts.missing_codes, **(missing or {})}
        # A formula that standardises a column must count a row as often as it stands for people.
        counts = design.frequencies if design.frequencies.max() > 1 else np.ones(len(data))
        covariates = Covariates.learn(formula, data, counts, missing_codes)
        for name in covariates.columns:
            for doubt in labelled_number_doubts(data[name], covariates.missing[name]):
                warn(doubt, DataWarning)
        matrix = covariates.matrix(data)
        is_used = np.isfinite(matrix).all(axis=1) & (design.row_weights() > 0)
        check_full_rank(matrix[is_used], covariates.terms)
        return cls(covariates, matrix)

    def matrix_of(self, data: pd.DataFrame | None) -> Floats:
        """Return the design matrix of ``data``, or for None that of the fitted rows."""
        matrix = self.matrix if data is None else self.covariates.matrix(data)
        assert matrix is not None
        return matrix


def log_priors(matrix: Floats, coefficients: Floats) -> Floats:
    """Return log P(cluster g | x), (rows, G), from the coefficients of the clusters after 1."""
    return log_softmax(np.pad(matrix @ coefficients, ((0, 0), (1, 0))), axis=1)


class Logit(NamedTuple):
    """The fitted multinomial logit."""

    coefficients: Floats  # (columns, G - 1) b
    covariance: Floats  # cluster by cluster, then column by column
    nobs: float
    n_left_out: float  # respondents with a missing covariate
    converged: bool
    separated: bool  # whether a coefficient runs to infinity, because covariates rule a cluster out
    llf: float
    joint: bool


def _means_and_spreads(matrix: Floats, layout: Layout) -> tuple[Floats, Floats]:
    """Return the columns' weighted means and standard deviations, in the rows that are used."""
    used = matrix[layout.rows]
    weights = layout.weights / layout.weights.sum()
    means = weights @ used
    return means, np.sqrt(weights @ (used - means) ** 2) + 1e-300


def _model_of(fit: Fit, matrix: Floats, pairs: Sequence[tuple[int, int]]) -> Clustered:
    """Return the likelihood of the answers under the logit, with the direct effects ``pairs``.

    Rows with a missing covariate are left out.
    """
    if pairs and fit.members_are_known:
        raise ValueError(
            "Segments follow the answers as they were given, so they have no direct effects. Fit "
            "clusters, or test the items with groups().invariance()."
        )
    rows = fit.survey.rows("membership()")
    is_complete = np.isfinite(matrix.sum(axis=1))
    prior = ByCovariates(Layout.of(rows.design, is_complete), matrix, fit.shape.n_clusters)
    if not pairs:
        return Clustered(prior, rows.patterns.answers, rows.places)
    means, spreads = _means_and_spreads(matrix, prior.layout)
    items, columns = zip(*pairs, strict=True)
    effects = Effects(items, columns, (matrix - means) / spreads)
    return WithEffects(prior, rows.patterns.answers, rows.places, effects, fit.mixture)


def _logit_at(extended: Extended, model: Clustered, joint: bool) -> Logit:
    """Return the coefficients b at the optimum, with their covariance.

    They are a linear map of the point: each cluster's part less cluster 1's, turned back from the
    whitened columns. A coefficient has no error if it runs to infinity, or without convergence.
    """
    assert isinstance(model.prior, ByCovariates)
    n_clusters = extended.fit.shape.n_clusters
    against_first = np.eye(n_clusters)[1:] - np.eye(n_clusters)[0]
    by_point = np.kron(against_first, model.prior.to_terms)
    by_point = np.pad(by_point, ((0, 0), (0, model.n_effects)))
    diverges = extended.undetermined(by_point, np.linalg.norm(by_point, axis=1))
    has_no_error = diverges if extended.converged else np.ones_like(diverges)

    frequencies = extended.fit.survey.rows("This").design.frequencies
    nobs = float(frequencies[model.layout.rows].sum())
    return Logit(
        coefficients=(by_point @ extended.point).reshape(n_clusters - 1, -1).T,
        covariance=_blanked(extended.covariance(by_point), has_no_error),
        nobs=nobs,
        n_left_out=float(frequencies.sum()) - nobs,
        converged=extended.converged,
        separated=bool(diverges.any()),
        llf=extended.llf,
        joint=joint,
    )


def _blanked(covariance: Floats, unknown: Bools) -> Floats:
    """Return the covariance with NaN in the rows and columns of the ``unknown`` estimates."""
    return np.where(unknown | unknown[:, None], np.nan, covariance)


def _owners_of_coefficients(fit: Fit, effects: Effects) -> tuple[Ints, Ints]:
    """Return the item and the column of each direct coefficient. A nominal item has several."""
    counts = [span.stop - span.start for span in effects.spans(fit.mixture)]
    return np.repeat(effects.items, counts), np.repeat(effects.terms, counts)


def _direct_at(extended: Extended, model: WithEffects, matrix: Floats) -> DirectEffects:
    """Return the direct effects at the optimum, for a unit of each covariate.

    A coefficient c is in the item's standard deviations u within the clusters. That of a continuous
    item is reported as c u, in the item's own units. u depends on the fit's parameters, so the
    delta method needs the Jacobians by both the point and those parameters.
    """
    fit = extended.fit
    effects = model.effects
    means, spreads = _means_and_spreads(matrix, model.layout)
    items, columns = _owners_of_coefficients(fit, effects)
    point_size = len(extended.point)
    by_point = np.eye(point_size)[point_size - model.n_effects :] / spreads[columns, None]
    coefficients = by_point @ extended.point
    unknown = extended.undetermined(by_point, 1 / spreads[columns])

    by_params = np.zeros((len(items), fit.n_params))
    is_continuous = (fit.shape.n_ordinal <= items) & (items < len(fit.shape.sizes))
    if is_continuous.any():
        continuous = items[is_continuous]
        of_units = fit.parameterisation.jacobian(fit.params, lambda at: effect_units(at.mixture))
        by_params[is_continuous] = (
            coefficients[is_continuous, None] * of_units[continuous].toarray()
        )
        by_point[is_continuous] *= effect_units(extended.mixture)[continuous, None]
    covariance = _blanked(extended.covariance(by_point, by_params), unknown)
    estimates = np.where(unknown, np.nan, by_point @ extended.point)
    return DirectEffects(effects.items, effects.terms, means, coefficients, estimates, covariance)


class MembershipLogit(NamedTuple):
    """A fitted regression of membership."""

    predictors: Predictors
    logit: Logit
    direct: DirectEffects | None = None
    pooling: Pooling | None = None  # if the logit is pooled over imputations

    @classmethod
    def pooled(
        cls, fit: Fit, predictors: Predictors, frames: Sequence[pd.DataFrame]
    ) -> "MembershipLogit":
        """Estimate it in two steps in each imputed frame, and pool them by Rubin's rules.

        All the frames are coded as the ``predictors`` are. The fitted rows get their mean values.
        """
        matrices = list(map(predictors.matrix_of, frames))
        logits = []
        for matrix in matrices:
            model = _model_of(fit, matrix, ())
            logits.append(_logit_at(in_two_steps(fit, model), model, joint=False))
        first = logits[0]
        values, covariance, pooling = rubin(
            [logit.coefficients.T.ravel() for logit in logits],
            [logit.covariance for logit in logits],
            min(fit.survey.facts.df, first.nobs - first.coefficients.size),
        )
        logit = first._replace(
            coefficients=values.reshape(first.coefficients.T.shape).T,
            covariance=covariance,
            converged=all(logit.converged for logit in logits),
            separated=any(logit.separated for logit in logits),
            llf=np.nan,
        )
        regression = cls(predictors._replace(matrix=np.mean(matrices, 0)), logit, None, pooling)
        regression._warn()
        return regression

    def _warn(self) -> None:
        for doubt in self.doubts():
            if doubt.code != "pooled":
                warn(doubt, doubt.warning or DataWarning)

    @classmethod
    def estimate(
        cls,
        fit: Fit,
        predictors: Predictors,
        joint: bool = False,
        pairs: Sequence[tuple[int, int]] = (),
    ) -> tuple[Fit, "MembershipLogit"]:
        """Estimate the regression and the direct effects ``pairs``, and warn of any doubts.

        A ``joint`` fit starts from the two-step one. Return the fit that the regression belongs to,
        which is then another than ``fit``, and the regression.
        """
        fit.survey.rows("membership()")  # this raises an error if the rows were not saved
        matrix = predictors.matrix_of(None)
        model = _model_of(fit, matrix, pairs)
        extended = in_two_steps(fit, model)
        if joint:
            extended = jointly(extended, "the covariates")
        logit = _logit_at(extended, model, joint)
        direct = _direct_at(extended, model, matrix) if isinstance(model, WithEffects) else None
        regression = cls(predictors, logit, direct)
        regression._warn()
        return extended.fit, regression

    def direct_tests(self, fit: Fit) -> pd.DataFrame:
        """Return the score test of each direct effect that the regression does not have yet."""
        fit.survey.rows("direct_tests()")  # this raises an error if the rows were not saved
        if self.pooling:
            raise ValueError("Direct effects are not pooled. Test them in one imputed frame.")
        covariates = self.predictors.covariates
        matrix = self.predictors.matrix_of(None)
        if set(covariates.terms) == {"Intercept"}:
            raise ValueError("The formula has no covariate that could have a direct effect.")
        fitted = list(zip(self.direct.items, self.direct.terms, strict=True)) if self.direct else []
        model = _model_of(fit, matrix, fitted)
        point = self._point(fit, model, matrix)
        with one_blas_thread:
            return score_tests(fit, model, point, fitted, covariates, matrix)

    def _point(self, fit: Fit, model: Clustered, matrix: Floats) -> Floats:
        """Return the ``model``'s point at these estimates: the maps that gave them, undone."""
        assert isinstance(model.prior, ByCovariates)
        with_first_cluster = np.pad(self.logit.coefficients, ((0, 0), (1, 0)))
        whitened = np.linalg.solve(model.prior.to_terms, with_first_cluster).T.ravel()
        if not self.direct:
            return whitened
        _, spreads = _means_and_spreads(matrix, model.layout)
        _, columns = _owners_of_coefficients(fit, self.direct.effects(matrix))
        return np.append(whitened, self.direct.coefficients * spreads[columns])

    def loglikes(self, fit: Fit, answers: Answers, data: pd.DataFrame | None) -> Floats:
        """Return the log-likelihoods (rows, G) of the ``answers``, under the direct effects.

        The rows' covariates are in ``data``, or for None they are the fitted rows'.
        """
        assert self.direct
        effects = self.direct.effects(self.predictors.matrix_of(data))
        coefficients = self.direct.coefficients
        by_cluster, *_ = loglikes_with(effects, coefficients, fit.mixture, answers, fit.n_jobs)
        return by_cluster.T

    def log_priors(self, shares: Floats, data: pd.DataFrame | None) -> Floats:
        """Return log P(cluster g | x) for the rows of ``data``, or for None the fitted rows.

        A row with a missing covariate gets the clusters' ``shares``. That is a warning only for
        ``data``, since `doubts` tells of the fitted rows.
        """
        matrix = self.predictors.matrix_of(data)
        is_missing = np.isnan(matrix).any(axis=1, keepdims=True)
        if data is not None and is_missing.any():
            template = "{n_rows:,} rows have a missing covariate, so their priors are the shares."
            warn(Message("missing_covariate", template, n_rows=is_missing.sum()), DataWarning)
        priors = log_priors(np.nan_to_num(matrix), self.logit.coefficients)
        return np.where(is_missing, np.log(shares), priors)

    def doubts(self) -> list[Message]:
        """Return the notes of rows that were left out, and of coefficients that have no errors."""
        logit = self.logit
        doubts = imputation_notes(*self.pooling[:2]) if self.pooling else []
        if logit.n_left_out:
            by_column = self.predictors.covariates.missing.values()
            codes = listing(dict.fromkeys(code for codes in by_column for code in codes))
            doubts.append(
                Message(
                    "missing_covariate",
                    "{respondents} with a missing covariate {verb} left out of the membership "
                    "model. Their posteriors start from the shares.{coded}",
                    Advice("To keep them, give {imputed}."),
                    verb="is" if round(logit.n_left_out) == 1 else "are",
                    warning=DataWarning,
                    respondents=plural(round(logit.n_left_out), "respondent"),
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
