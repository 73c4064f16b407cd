"""The scores at an optimum, and the matrices of the Godambe information that they give.

In the paper's section 7, H is the sensitivity matrix (minus the Hessian of the log-likelihood) and
V the variability matrix (the variance of the total score). Both are (d, d), for d parameters.
All of this needs the respondents' rows.
"""

from dataclasses import dataclass
from functools import cached_property

from ordmix._arrays import Floats, Ints
from ordmix._data.survey.patterns import Patterns
from ordmix._data.survey.survey import Survey
from ordmix._fitting.inference.curvature import (
    added_information,
    boundary_information,
    penalty_hessian,
    penalty_outer_product,
)
from ordmix._fitting.inference.point_estimate import PointEstimate
from ordmix._fitting.inference.sandwich import sandwich
from ordmix._fitting.inference.scores import FullScores, PairwiseScores, Scores
from ordmix._parallel import one_blas_thread

# Beyond this, by a model of the cost, the scores' outer product stands for the Hessian.
HESSIAN_SECONDS = 90.0


@dataclass(frozen=True, eq=False, repr=False)
class Information:
    """The information of one estimate. Each matrix is computed on first use."""

    estimate: PointEstimate
    kind: str | None  # of H, if it was chosen: "observed", or "opg" for the scores' outer product
    sample: Patterns | None = None  # a weighted sample that stands for all the answer patterns

    @property
    def survey(self) -> Survey:
        return self.estimate.survey

    @property
    def n_params(self) -> int:
        return self.estimate.n_params

    @cached_property
    def full_scores(self) -> FullScores:
        """The scores of the full likelihood, even for a pairwise fit."""
        estimate = self.estimate
        patterns = self.sample or self.survey.rows("The information").patterns
        return FullScores(estimate.parameterisation, estimate.params, patterns, estimate.n_jobs)

    @cached_property
    def scores(self) -> Scores:
        """The scores of the likelihood that was maximised."""
        estimate = self.estimate
        if estimate.settings.full:
            return self.full_scores
        return PairwiseScores(estimate.parameterisation, estimate.params, self.survey.tables)

    def pattern_scores(self, patterns: Ints) -> Floats:
        """Return the scores of the answer patterns with these numbers, (patterns, d)."""
        return self.scores.of_patterns(self.survey.rows("A score").patterns.answers.take(patterns))

    @cached_property
    def outer_product(self) -> Floats:
        """H as the paper estimates it: the sum of the scores' outer products."""
        with one_blas_thread:
            return self.with_bounds(self.scores.outer_product())

    @cached_property
    def observed(self) -> Floats:
        """H as minus the Hessian, which also holds when the model is wrong."""
        with one_blas_thread:
            return self.with_bounds(self.scores.observed())

    @property
    def hessian_is_slow(self) -> bool:
        return self.scores.hessian_seconds() > HESSIAN_SECONDS

    @property
    def sensitivity(self) -> Floats:
        """H of the criteria and of the checks of the penalty: observed only if that was chosen."""
        return self.observed if self.kind == "observed" else self.outer_product

    @cached_property
    def variability(self) -> Floats:
        """V: the variance of the total score over the sampling units."""
        design = self.survey.rows("The covariance").design
        if self.estimate.settings.full and design.simple:
            return self.with_added(self.scores.outer_product())
        return sandwich(self)

    # What the penalty and the boundary add

    @cached_property
    def _added(self) -> Floats | None:
        estimate = self.estimate
        if not estimate.settings.penalty:
            return None
        return added_information(estimate.parameterisation, estimate.params)

    @cached_property
    def _pinned(self) -> Floats | None:
        estimate = self.estimate
        return boundary_information(estimate.parameterisation, estimate.params, estimate.nobs)

    def with_added(self, information: Floats) -> Floats:
        """Return ``information`` with that of the counts which the penalty adds to probabilities.

        They are data too. Otherwise an answer that a cluster never gives would have no error.
        """
        if self._added is None:
            return information
        return information + self.estimate.settings.penalty * self._added

    def with_bounds(self, information: Floats) -> Floats:
        """Return `with_added`, with the probabilities that were estimated at 0 held there."""
        information = self.with_added(information)
        return information if self._pinned is None else information + self._pinned

    @property
    def _penalty_strength(self) -> float:
        return self.estimate.settings.strength(len(self.estimate.shape.sizes))

    def penalised(self, information: Floats, *, observed: bool) -> Floats:
        """Return ``information`` with the penalty's curvature, exact if it is the observed one."""
        estimate = self.estimate
        has_penalty = estimate.shape.n_clusters > 1 or estimate.shape.n_factors
        if not (self._penalty_strength and has_penalty):
            return information
        curvature_of = penalty_hessian if observed else penalty_outer_product
        curvature = curvature_of(estimate.parameterisation, estimate.params)
        return information + self._penalty_strength * curvature

    def penalty_gradient(self) -> Floats:
        """Return the penalty's gradient by the parameters. At the optimum it is the score too."""
        parameterisation = self.estimate.parameterisation
        structure = self.estimate.structure
        by_mixture = parameterisation.penalty(structure)[1]
        return self._penalty_strength * parameterisation.pull_back(structure, by_mixture)
