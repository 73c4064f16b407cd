"""An optimum with everything that is inferred from it, each part computed on first use."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import entr

from ordmix._arrays import Floats, Ints
from ordmix._data.survey import Survey
from ordmix._estimation.search import search
from ordmix._estimation.settings import Optimum, Settings
from ordmix._inference.curvature import penalty_hessian, penalty_outer_product
from ordmix._inference.degeneracy import Degeneracy
from ordmix._inference.derived import TABLES
from ordmix._inference.godambe import Rank, Uncertainty, sandwich
from ordmix._inference.posterior import Classifier
from ordmix._inference.scores import FullScores, PairwiseScores, Scores
from ordmix._kernels.full import mix
from ordmix._kernels.pairwise import pairwise_loglike
from ordmix._parallel import ALONE, one_blas_thread
from ordmix._parameters.chart import Chart, Structure
from ordmix._parameters.shape import Shape


class Joint(NamedTuple):
    """What the full likelihood says of a fit."""

    llf: float
    entropy: float


class Fit:
    """A loaded model has no rows, so it sets the cached values that need them."""

    def __init__(
        self, survey: Survey, shape: Shape, settings: Settings, optimum: Optimum, n_jobs: int | None
    ) -> None:
        self.survey, self.shape, self.settings, self.optimum = survey, shape, settings, optimum
        self.mixture, self.n_jobs = optimum.mixture, n_jobs
        self._errors: dict[str, Floats] = {}
        self._loglikes: dict[str, Floats] = {}

    @cached_property
    def chart(self) -> Chart:
        return Chart.around(self.mixture, self.shape)

    @cached_property
    def params(self) -> Floats:
        return self.chart.params(self.mixture)

    @cached_property
    def structure(self) -> Structure:
        return self.chart.structure(self.params)

    @cached_property
    def pairwise_llf(self) -> float:
        return pairwise_loglike(self.mixture.standard(), np.array(self.survey.tables.counts))[0]

    @cached_property
    def degeneracy(self) -> Degeneracy:
        return Degeneracy.of(self.mixture, self.shape.n_dims, self.survey.tables.nobs)

    @cached_property
    def scores(self) -> Scores:
        if self.settings.full:
            patterns = self.survey.rows("The information").patterns
            return FullScores(self.chart, self.params, patterns, self.n_jobs)
        return PairwiseScores(self.chart, self.params, self.survey.tables)

    @cached_property
    def _outer_product(self) -> Floats:
        with one_blas_thread:
            return self.scores.outer_product()

    @cached_property
    def rank(self) -> Rank:
        with one_blas_thread:
            return Rank.of(self._outer_product)

    @cached_property
    def _information(self) -> Floats:
        observed = self.settings.information == "observed"
        return self.scores.observed() if observed else self._outer_product

    @cached_property
    def bread(self) -> Floats | None:
        """The inverse of the penalised information; None when that is not positive definite."""
        information, strength = self._information, self.settings.strength(len(self.shape.sizes))
        if strength and self.shape.n_clusters > 1:
            observed = self.settings.information == "observed"
            curvature = (penalty_hessian if observed else penalty_outer_product)(
                self.chart, self.params
            )
            information = information + strength * curvature
        return self.rank.invert(information)

    def pattern_scores(self, patterns: Ints) -> Floats:
        return self.scores.of_patterns(self.survey.rows("A score").patterns.codes[patterns])

    @cached_property
    def uncertainty(self) -> Uncertainty:
        units = self.survey.rows("The covariance").units
        with one_blas_thread:
            if self.settings.full and self.survey.rows("The covariance").design.simple:
                variance = self._outer_product
            else:
                variance = units.variance(self.pattern_scores, len(self.params))
            return sandwich(self.rank, self._outer_product, self._information, self.bread, variance)

    @property
    def cbic(self) -> float:
        loglike = self.joint.llf if self.settings.full else self.pairwise_llf
        return float(-2 * loglike + self.uncertainty.trace * np.log(self.survey.tables.nobs))

    def values(self, what: str) -> Floats:
        return np.array(TABLES[what].values(self.structure)).ravel()

    def errors(self, what: str) -> Floats:
        """Standard errors of "params" or of a derived table."""
        if what not in self._errors:
            with one_blas_thread:
                if what == "params":
                    jacobian = sparse.eye_array(len(self.params), format="csr")
                elif what in ("loadings", "relevance") and not self.shape.n_dims:
                    jacobian = sparse.csr_array((len(self.values(what)), len(self.params)))
                else:
                    jacobian = self.chart.jacobian(
                        self.params, TABLES[what].analytic(self.structure)
                    )
                self._errors[what] = self.uncertainty.errors(jacobian)
        return self._errors[what].copy()

    @cached_property
    def classifier(self) -> Classifier:
        return Classifier(self.mixture, prefer_ep=self.settings.full, n_jobs=self.n_jobs)

    def loglikes(self, method: str, purpose: str) -> Floats:
        """Each fitted pattern's log probability within each cluster."""
        codes, method = self.survey.rows(purpose).patterns.codes, self.classifier.resolve(method)
        if method not in self._loglikes:
            self._loglikes[method] = self.classifier.loglikes(codes, method)
        return self._loglikes[method]

    @cached_property
    def joint(self) -> Joint:
        loglikes, posteriors = mix(self.mixture.shares, self.loglikes("ep", "The likelihood"))
        weights, n_clusters = (
            self.survey.rows("The likelihood").patterns.weights,
            self.shape.n_clusters,
        )
        doubt = weights @ entr(posteriors).sum(axis=1) / weights.sum()
        entropy = 1 - doubt / np.log(n_clusters) if n_clusters > 1 else np.nan
        return Joint(float(weights @ loglikes), float(entropy))

    @cached_property
    def one_cluster_llf(self) -> float:
        """The full log-likelihood of the pairwise fit with G = 1."""
        shape = self.shape._replace(n_clusters=1, n_dims=0)
        settings = replace(self.settings, likelihood="pairwise", method="direct", maxiter=2000)
        patterns = self.survey.rows("The likelihood").patterns
        optimum = search(patterns, self.survey.tables, shape, settings, ALONE)
        return Fit(self.survey, shape, settings, optimum, self.n_jobs).joint.llf
