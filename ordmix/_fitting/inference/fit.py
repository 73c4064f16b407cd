"""An optimum with everything that is inferred from it, each part computed on first use."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import entr, xlogy

from ordmix._arrays import Floats, Ints
from ordmix._data.survey.covariances import answer_covariances
from ordmix._data.survey.patterns import Answers, Patterns
from ordmix._data.survey.survey import Survey
from ordmix._fitting.estimation.search import search
from ordmix._fitting.estimation.settings import Optimum, Settings
from ordmix._fitting.inference.assigned import AS_ASSIGNED, assigned_errors
from ordmix._fitting.inference.criteria import Criteria, Fault
from ordmix._fitting.inference.curvature import (
    added_information,
    boundary_information,
    penalty_hessian,
    penalty_outer_product,
)
from ordmix._fitting.inference.degeneracy import Degeneracy
from ordmix._fitting.inference.derived import Table, tables_of
from ordmix._fitting.inference.design_effects import DesignEffects, design_effects
from ordmix._fitting.inference.godambe import Rank, Trace, Uncertainty
from ordmix._fitting.inference.posterior import Classifier
from ordmix._fitting.inference.residuals import PairFit, TableFit, asked_pairs
from ordmix._fitting.inference.sandwich import sandwich
from ordmix._fitting.inference.scores import FullScores, PairwiseScores, Scores
from ordmix._kernels.pairwise import SMALLEST, pairwise_loglike
from ordmix._model.likelihood.full import by_ep, loglikes, mix
from ordmix._model.likelihood.importance import Correction, ep_correction
from ordmix._model.likelihood.pairs import fitted_pairs
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Parameterisation, count_params
from ordmix._parallel import ALONE, one_blas_thread

# Beyond this, by a model of the cost, the scores' outer product stands for the Hessian.
HESSIAN_SECONDS = 90.0
# The optimiser follows EP, so its maximum falls short by up to this share of EP's error.
_SHORTFALL = 0.25


class Joint(NamedTuple):
    """What the full likelihood says of a fit."""

    llf: float
    entropy: float


class Fit:
    """A loaded model has no rows, so it sets the cached values that need them."""

    names: tuple[str, ...] = ()  # of the clusters, if the user gave any
    dimension_names: tuple[str, ...] = ()  # of the major dimensions, likewise
    noun = "cluster"
    together_with = ""  # such as "the covariates", if its optimum is that of a larger model

    def __init__(
        self, survey: Survey, shape: Shape, settings: Settings, optimum: Optimum, n_jobs: int | None
    ) -> None:
        self.survey, self.shape, self.settings, self.optimum = survey, shape, settings, optimum
        self.mixture, self.n_jobs = optimum.mixture, n_jobs
        self.nobs, self.n_params = survey.tables.nobs, count_params(shape)
        self._errors: dict[str, Floats] = {}
        self._loglikes: dict[str, Floats] = {}
        if shape.pattern:  # measured from the cluster that has become the first
            self.mixture = self.structure.mixture

    @cached_property
    def parameterisation(self) -> Parameterisation:
        return Parameterisation.around(self.mixture, self.shape)

    @cached_property
    def params(self) -> Floats:
        return self.parameterisation.params(self.mixture)

    @cached_property
    def structure(self) -> Structure:
        return self.parameterisation.structure(self.params)

    @cached_property
    def pairwise_llf(self) -> float:
        counts = self.survey.tables.counts
        if self.shape.has_pairs:
            return pairwise_loglike(self.mixture.standard(), counts)[0]
        if len(self.shape.marks):
            return np.nan
        pairs, lone = np.triu_indices(len(counts), 1), np.einsum("iicc->ic", counts)
        margins = np.tensordot(self.mixture.shares, self.mixture.profiles(), 1)
        in_pairs = xlogy(counts[pairs], fitted_pairs(self.mixture)[pairs] + SMALLEST).sum()
        return float(in_pairs + xlogy(lone, margins + SMALLEST).sum())

    @cached_property
    def degeneracy(self) -> Degeneracy:
        return Degeneracy.of(self.mixture, self.shape.n_dims, self.nobs, not self.settings.full)

    @cached_property
    def full_scores(self) -> FullScores:
        patterns = self.survey.rows("The information").patterns
        return FullScores(self.parameterisation, self.params, patterns, self.n_jobs)

    @cached_property
    def scores(self) -> Scores:
        if self.settings.full:
            return self.full_scores
        return PairwiseScores(self.parameterisation, self.params, self.survey.tables)

    def with_added(self, information: Floats) -> Floats:
        """Added counts are data too. Else an answer that a cluster never gives has no error."""
        added = (
            added_information(self.parameterisation, self.params) if self.settings.penalty else None
        )
        return information if added is None else information + self.settings.penalty * added

    def with_bounds(self, information: Floats) -> Floats:
        information = self.with_added(information)
        pinned = boundary_information(self.parameterisation, self.params, self.nobs)
        return information if pinned is None else information + pinned

    @cached_property
    def outer_product(self) -> Floats:
        with one_blas_thread:
            return self.with_bounds(self.scores.outer_product())

    @cached_property
    def observed_information(self) -> Floats:
        with one_blas_thread:
            return self.with_bounds(self.scores.observed())

    @property
    def information(self) -> Floats:
        """H of the criteria and of the checks of the penalty: observed only if it was asked for."""
        observed = self.settings.information == "observed" or self.shape.rule
        return self.observed_information if observed else self.outer_product

    @cached_property
    def rank(self) -> Rank:
        with one_blas_thread:
            if self.shape.rule:  # in a segment whose answers are all alike, so are the scores
                return Rank.of(self.penalised(self.observed_information, observed=True))
            return Rank.of(self.outer_product)

    @cached_property
    def flat(self) -> Rank:
        """The directions that the data do not determine. No estimate along them is shown."""
        rank = self.rank
        if not (rank.lost.size and self.settings.full):
            return rank
        if self._hessian_is_slow:
            return rank._replace(lost=rank.lost[:, :0])
        return rank.confirmed(self.observed_information)

    @property
    def _hessian_is_slow(self) -> bool:
        return self.scores.hessian_seconds() > HESSIAN_SECONDS

    @cached_property
    def _bread(self) -> tuple[Floats | None, str, str]:
        """With the kind of its information, and why that is not the default, if it is not."""
        asked = "observed" if self.shape.rule else self.settings.information
        fallback = ""
        # The outer product needs a model that is true, so it is the default only for want of time.
        if asked is None and self._hessian_is_slow:
            fallback = "slow"
        elif asked != "opg":
            bread = self.rank.invert(self.penalised(self.observed_information, observed=True))
            if asked or bread is not None:
                return bread, "observed", ""
            fallback = "indefinite"
        return self.rank.invert(self.penalised(self.outer_product, observed=False)), "opg", fallback

    @property
    def bread(self) -> Floats | None:
        """The inverse of the penalised information; None when that is not positive definite."""
        return self._bread[0]

    def penalised(self, information: Floats, *, observed: bool) -> Floats:
        strength = self.settings.strength(len(self.shape.sizes))
        if strength and (self.shape.n_clusters > 1 or self.shape.n_factors):
            curvature = penalty_hessian if observed else penalty_outer_product
            information = information + strength * curvature(self.parameterisation, self.params)
        return information

    def penalty_gradient(self) -> Floats:
        """By the parameters. At the optimum it is the likelihood's gradient too."""
        parameterisation, at = self.parameterisation, self.structure
        gradient = parameterisation.pull_back(at, parameterisation.penalty(at)[1])
        return self.settings.strength(len(self.shape.sizes)) * gradient

    def pattern_scores(self, patterns: Ints) -> Floats:
        return self.scores.of_patterns(self.survey.rows("A score").patterns.answers.take(patterns))

    @cached_property
    def score_variance(self) -> Floats:
        """V in the sandwich: the variance of the total score."""
        rows = self.survey.rows("The covariance")
        if self.settings.full and rows.design.simple:
            return self.with_added(self.scores.outer_product())
        return sandwich(self)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        with one_blas_thread:
            bread = np.full(self.score_variance.shape, np.nan) if self.bread is None else self.bread
            covariance = bread @ self.score_variance @ bread
        return Uncertainty(0.5 * (covariance + covariance.T), self.rank, *self._bread[1:])

    @cached_property
    def trace(self) -> Trace:
        with one_blas_thread:
            return Trace.of(self.rank, self.outer_product, self.information, self.score_variance)

    @property
    def cbic(self) -> float:
        loglike = self.joint.llf if self.settings.full else self.pairwise_llf
        return Criteria(loglike, self.trace.value, self.nobs).bic

    @property
    def overcounting(self) -> float:
        """How many times the objective counts the data: pairs and a design repeat them."""
        if self.settings.full and not self.survey.facts.design:
            return 1.0
        return float(np.fmax(self.trace.value / self.n_params, 1.0))

    @cached_property
    def correction(self) -> Correction:
        """What the full log-likelihood needs beyond EP's value."""
        if self.shape.rule or not by_ep(self.shape):
            return Correction()
        return ep_correction(self.mixture, self.patterns("The likelihood"), self.n_jobs)

    @cached_property
    def llf_error(self) -> float:
        """About how far ``llf`` may be from the true value, or for a full fit the true maximum."""
        value, error = self.correction
        return error + (_SHORTFALL * abs(value) if self.settings.full else 0.0)

    @cached_property
    def answer_covariances(self) -> Floats:
        return answer_covariances(self.survey)

    @cached_property
    def table_fit(self) -> TableFit | None:
        """Of the complete rows. Gaps or a design leave no p-values, and a measurement no table."""
        if len(self.shape.marks) or self.n_params > self.shape.n_in_patterns:
            return None
        patterns, facts = self.survey.rows("The whole table").patterns, self.survey.facts
        logs = self.pattern_loglikes("The whole table")
        complete = (patterns.codes >= 0).all(axis=1)
        table_fit = TableFit.of(
            patterns.weights[complete], logs[complete], self.shape.n_in_patterns + 1, self.n_params
        )
        if table_fit and complete.all():
            table_fit = table_fit.with_g2(table_fit.g2 - 2 * self.correction.value)
        if table_fit and (facts.design or facts.n_missing):
            return table_fit._replace(g2_pvalue=np.nan, x2_pvalue=np.nan)
        return table_fit

    @cached_property
    def asked_pairs(self) -> Floats | None:
        return asked_pairs(self.mixture, self.survey) if self.survey.facts.skipped else None

    @property
    def pair_fit(self) -> PairFit:
        return PairFit.of(self.mixture, self.survey, self.asked_pairs)

    @cached_property
    def design_effects(self) -> DesignEffects | None:
        """Those of the pairs' tests; None without a design, or without the rows."""
        if not (self.survey.facts.design and self.survey.kept_rows):
            return None
        with one_blas_thread:
            return design_effects(self.pair_fit, self.survey)

    def criterion(self, name: str) -> float:
        """ "aic", "bic", "sabic", "caic" or "icl"; NaN for a pairwise fit."""
        if not self.settings.full:
            return np.nan
        llf, entropy = self.joint
        doubt = np.nan_to_num(self.nobs * (1 - entropy) * np.log(self.shape.n_clusters))
        return float(getattr(Criteria(llf, self.n_params, self.nobs, doubt), name))

    @property
    def faults(self) -> list[Fault]:
        """Why it cannot win over a sound fit."""
        present = {
            Fault.NOT_CONVERGED: not self.optimum.best.converged,
            Fault.NOT_IDENTIFIED: self.rank.lost.size,
            **dict.fromkeys(self.degeneracy.faults, True),
            Fault.SINGULAR: self.degeneracy.impossible,
            Fault.BELOW_ONE_CLUSTER: self.below_one_cluster,
        }
        return [fault for fault in present if present[fault]]

    @property
    def below_one_cluster(self) -> bool:
        """Whether the pairs have misjudged the joint distribution."""
        pairwise = not self.settings.full and self.shape.n_clusters > 1
        return pairwise and self.joint.llf < self.one_cluster_llf

    @property
    def tables(self) -> Mapping[str, Table]:
        return tables_of(self.shape)

    def values(self, what: str) -> Floats:
        """Of a derived table; or "params", those that constraints determine included."""
        if what == "params":
            restriction = self.parameterisation.restriction
            return restriction.expand(self.params) if restriction else self.params
        return np.array(self.tables[what].values(self.structure)).ravel()

    def jacobian(self, what: str) -> sparse.csr_array:
        if what == "params":
            restriction = self.parameterisation.restriction
            return (
                restriction.basis if restriction else sparse.eye_array(self.n_params, format="csr")
            )
        values = self.values(what)
        if not values.size or (what == "relevance" and not self.shape.n_dims):
            return sparse.csr_array((len(values), len(self.params)))
        return self.parameterisation.jacobian(
            self.params, self.tables[what].analytic(self.structure)
        )

    def errors(self, what: str) -> Floats:
        """Standard errors of "params" or of a derived table."""
        if self.is_assigned(what):
            return self.assigned_errors[what].copy()
        if what not in self._errors:
            with one_blas_thread:
                self._errors[what] = self.uncertainty.errors(self.jacobian(what))
        return self._errors[what].copy()

    def is_assigned(self, what: str) -> bool:
        """Whether this table is one of plain counts, which owes nothing to the model."""
        return bool(self.shape.rule) and what in AS_ASSIGNED

    @cached_property
    def assigned_errors(self) -> dict[str, Floats]:
        assert self.shape.rule
        with one_blas_thread:
            return assigned_errors(self.shape.rule, self.survey.rows("The errors"))

    @cached_property
    def classifier(self) -> Classifier:
        return Classifier(self.mixture, prefer_ep=self.settings.full, n_jobs=self.n_jobs)

    def patterns(self, purpose: str) -> Patterns:
        """Those that it was fitted to."""
        return self.survey.rows(purpose).patterns

    def loglikes(self, method: str, purpose: str) -> Floats:
        """Each fitted pattern's log probability within each cluster."""
        answers = self.patterns(purpose).answers
        method = self.classifier.resolve(method)
        if method not in self._loglikes:
            self._loglikes[method] = self.classifier.loglikes(answers, method)
        return self._loglikes[method]

    def answer_loglikes(self, answers: Answers) -> Floats:
        """Of the answers alone, whatever segment they belong to."""
        return loglikes(self.mixture._replace(rule=None), answers, self.n_jobs)

    def pattern_loglikes(self, purpose: str) -> Floats:
        if self.shape.rule:
            return self.answer_loglikes(self.patterns(purpose).answers)
        return mix(self.mixture.shares, self.loglikes("ep", purpose))[0]

    @cached_property
    def joint(self) -> Joint:
        posteriors = mix(self.mixture.shares, self.loglikes("ep", "The likelihood"))[1]
        weights = self.patterns("The likelihood").weights
        n_clusters = self.shape.n_clusters
        doubt = weights @ entr(posteriors).sum(axis=1) / weights.sum()
        entropy = 1 - doubt / np.log(n_clusters) if n_clusters > 1 else np.nan
        llf = weights @ self.pattern_loglikes("The likelihood") + self.correction.value
        return Joint(float(llf), float(entropy))

    @cached_property
    def one_cluster_llf(self) -> float:
        """The full log-likelihood of the pairwise fit with G = 1; NaN for a full fit."""
        if self.settings.full:
            return np.nan
        shape = self.shape.with_one_cluster()
        settings = replace(self.settings, likelihood="pairwise", method="direct", maxiter=2000)
        patterns = self.survey.rows("The likelihood").patterns
        optimum = search(patterns, self.survey.tables, shape, settings, ALONE)
        return Fit(self.survey, shape, settings, optimum, self.n_jobs).joint.llf
