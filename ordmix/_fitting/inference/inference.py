"""What is inferred at an optimum: the Godambe covariance, the criteria, and the tests of fit.

H is the sensitivity matrix and V the variability matrix of `Information`. A model that was saved
without its rows cannot compute these figures, so its file holds them, as a `SavedInference`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.survey.covariances import answer_covariances
from ordmix._fitting.estimation.search import search
from ordmix._fitting.inference.criteria import Criteria
from ordmix._fitting.inference.design_effects import DesignEffects, design_effects
from ordmix._fitting.inference.godambe import Rank, Trace, Uncertainty
from ordmix._fitting.inference.information import Information
from ordmix._fitting.inference.point_estimate import PointEstimate
from ordmix._fitting.inference.residuals import PairFit, TableFit, asked_pairs
from ordmix._parallel import SERIAL, one_blas_thread
from ordmix._records import saved_or_computed

# The optimiser follows EP, so its maximum falls short by up to this share of EP's error.
_SHORTFALL = 0.25


@dataclass(frozen=True)
class SavedInference:
    """The figures of `Inference` that are known beforehand. One that is None is computed."""

    rank: Rank | None = None
    flat: Rank | None = None
    uncertainty: Uncertainty | None = None
    trace: Trace | None = None
    llf: float | None = None
    llf_error: float | None = None
    entropy: float | None = None
    one_cluster_llf: float | None = None
    table_fit: TableFit | None = None
    asked_pairs: Floats | None = None
    design_effects: DesignEffects | None = None
    answer_covariances: Floats | None = None


class _Bread(NamedTuple):
    """The outside of the sandwich: the inverse of the penalised H."""

    inverse: Floats | None  # None if H is not positive definite
    kind: str  # of H: "observed" or "opg"
    fallback: str = ""  # why the default is not "observed": "slow" or "indefinite"


@dataclass(frozen=True, eq=False, repr=False)
class Inference:
    """The figures of one estimate that need the respondents' rows, each computed on first use."""

    estimate: PointEstimate
    information: Information
    saved: SavedInference | None = None

    # Identification and the covariance

    @saved_or_computed
    def rank(self) -> Rank:
        """The directions of the parameters along which no respondent's score varies."""
        with one_blas_thread:
            return Rank.of(self.information.outer_product)

    @saved_or_computed
    def flat(self) -> Rank:
        """The directions that the data do not determine. No estimate along them is shown.

        A full fit's scores can also lose rank for want of distinct answer patterns, so the Hessian
        must confirm each lost direction.
        """
        rank = self.rank
        if not (rank.lost.size and self.estimate.settings.full):
            return rank
        if self.information.hessian_is_slow:
            return rank._replace(lost=rank.lost[:, :0])
        return rank.confirmed(self.information.observed)

    @cached_property
    def _bread(self) -> _Bread:
        """The bread by the chosen H. By default that is the observed one, where it can be had.

        The outer product needs a model that is true, so it is the default only for want of time,
        or where the Hessian is not positive definite.
        """
        information = self.information
        fallback = ""
        if information.kind is None and information.hessian_is_slow:
            fallback = "slow"
        elif information.kind != "opg":
            inverse = self.rank.invert(information.penalised(information.observed, observed=True))
            if information.kind or inverse is not None:
                return _Bread(inverse, "observed")
            fallback = "indefinite"
        penalised = information.penalised(information.outer_product, observed=False)
        return _Bread(self.rank.invert(penalised), "opg", fallback)

    @property
    def bread(self) -> Floats | None:
        """The inverse of the penalised H; None when that is not positive definite."""
        return self._bread.inverse

    @saved_or_computed
    def uncertainty(self) -> Uncertainty:
        """The parameters' covariance H^-1 V H^-1, the inverse of Godambe's (1960) information."""
        with one_blas_thread:
            variability = self.information.variability
            bread = np.full(variability.shape, np.nan) if self.bread is None else self.bread
            covariance = bread @ variability @ bread
        symmetric = 0.5 * (covariance + covariance.T)
        return Uncertainty(symmetric, self.rank, self._bread.kind, self._bread.fallback)

    # The likelihood and the criteria

    @saved_or_computed
    def trace(self) -> Trace:
        """The effective number of parameters, tr(H^-1 V)."""
        information = self.information
        with one_blas_thread:
            return Trace.of(
                self.rank,
                information.outer_product,
                information.sensitivity,
                information.variability,
            )

    @property
    def cbic(self) -> float:
        """The composite BIC of Gao and Song (2010), which is equation (6) of the paper.

        With l the log-likelihood that was maximised, it is -2 l + tr(H^-1 V) log N.
        """
        loglike = self.llf if self.estimate.settings.full else self.estimate.pairwise_llf
        return Criteria(loglike, self.trace.value, self.estimate.nobs).bic

    @property
    def overcounting(self) -> float:
        """How many times the objective counts the data: pairs and a design repeat them."""
        if self.estimate.settings.full and not self.estimate.survey.facts.design:
            return 1.0
        return float(np.fmax(self.trace.value / self.estimate.n_params, 1.0))

    @saved_or_computed
    def llf(self) -> float:
        """The full log-likelihood, even of a pairwise fit."""
        return self.estimate.compute_llf()

    @saved_or_computed
    def llf_error(self) -> float:
        """About how far `llf` may be from the true value, or for a full fit the true maximum."""
        correction, standard_error = self.estimate.correction
        shortfall = _SHORTFALL * abs(correction) if self.estimate.settings.full else 0.0
        return standard_error + shortfall

    @saved_or_computed
    def entropy(self) -> float:
        return self.estimate.compute_entropy()

    def criterion(self, name: str) -> float:
        """Return "aic", "bic", "sabic", "caic" or "icl"; NaN for a pairwise fit."""
        estimate = self.estimate
        if not estimate.settings.full:
            return np.nan
        summed_entropy = estimate.nobs * (1 - self.entropy) * np.log(estimate.shape.n_clusters)
        criteria = Criteria(
            self.llf, estimate.n_params, estimate.nobs, np.nan_to_num(summed_entropy)
        )
        return float(getattr(criteria, name))

    @saved_or_computed
    def one_cluster_llf(self) -> float:
        """The full log-likelihood of the pairwise fit with one cluster; NaN for a full fit."""
        estimate = self.estimate
        if estimate.settings.full:
            return np.nan
        survey = estimate.survey
        shape = estimate.shape.with_one_cluster()
        settings = replace(estimate.settings, likelihood="pairwise", method="direct", maxiter=2000)
        patterns = survey.rows("The likelihood").patterns
        optimum = search(patterns, survey.tables, shape, settings, SERIAL)
        return PointEstimate(survey, shape, settings, optimum, estimate.n_jobs).compute_llf()

    @property
    def below_one_cluster(self) -> bool:
        """Whether the pairs have misjudged the joint distribution."""
        is_pairwise_mixture = not self.estimate.settings.full and self.estimate.shape.n_clusters > 1
        return is_pairwise_mixture and self.llf < self.one_cluster_llf

    # Observed against fitted tables

    @saved_or_computed
    def table_fit(self) -> TableFit | None:
        """G-squared and Pearson's chi-squared of the complete rows, if there is such a table.

        Gaps or a sampling design leave no p-values, and a continuous item leaves no table.
        """
        estimate = self.estimate
        rows = estimate.survey.kept_rows
        facts = estimate.survey.facts
        n_free_cells = estimate.shape.n_in_patterns
        if not rows or estimate.shape.n_continuous or estimate.n_params > n_free_cells:
            return None
        is_complete = (rows.patterns.codes >= 0).all(axis=1)
        counts = rows.patterns.weights[is_complete]
        loglikes = estimate.pattern_loglikes("The whole table")[is_complete]
        table_fit = TableFit.of(counts, loglikes, n_free_cells + 1, estimate.n_params)
        if table_fit and is_complete.all():
            table_fit = table_fit.with_g2(table_fit.g2 - 2 * estimate.correction.value)
        if table_fit and (facts.design or facts.n_missing):
            return table_fit._replace(g2_pvalue=np.nan, x2_pvalue=np.nan)
        return table_fit

    @saved_or_computed
    def asked_pairs(self) -> Floats | None:
        """Where items were skipped, the fitted two-way tables of those who were asked both."""
        survey = self.estimate.survey
        return asked_pairs(self.estimate.mixture, survey) if survey.facts.skipped else None

    @property
    def pair_fit(self) -> PairFit:
        return PairFit.of(self.estimate.mixture, self.estimate.survey, self.asked_pairs)

    @saved_or_computed
    def design_effects(self) -> DesignEffects | None:
        """The design effects of the pairs' tests; None without a design, or without the rows."""
        survey = self.estimate.survey
        if not (survey.facts.design and survey.kept_rows):
            return None
        with one_blas_thread:
            return design_effects(self.pair_fit, survey)

    @saved_or_computed
    def answer_covariances(self) -> Floats:
        return answer_covariances(self.estimate.survey)
