"""A fit with its covariates and checks: all that a result shows, and a saved model holds.

There are n rows and G clusters. A *pattern* is a distinct row of answers, and ``places`` give each
row's pattern. A ``purpose`` names the call that needs the rows, for the error that a model saved
without them raises. A *note* is a sentence on something doubtful; a serious one is a warning too.
"""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.evidence import Margins, margins_of
from ordmix._analyses.clusters.notes import (
    bias_notes,
    covariance_notes,
    error_check_notes,
    likelihood_notes,
    nominal_notes,
    optimum_notes,
    overlap_notes,
    penalty_notes,
    rank_notes,
    rival_notes,
    search_notes,
    segment_notes,
    style_notes,
)
from ordmix._analyses.clusters.policies import CHECKS, DESCRIPTIONS
from ordmix._analyses.clusters.residuals import dependence_notes
from ordmix._analyses.common.labels import beside_clusters, cluster_index, read_names
from ordmix._analyses.growth.dropout import dropout_notes, last_waves
from ordmix._analyses.growth.levels import level_notes, mere_levels
from ordmix._analyses.membership.regression import MembershipLogit, Predictors
from ordmix._analyses.scales.indices import FitAssessment, Indices, obstacle
from ordmix._analyses.scales.modification import modification_table
from ordmix._analyses.scales.notes import bifactor_notes, heywood_notes, key_notes, predictor_notes
from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.survey.codebook import Codebook
from ordmix._data.survey.patterns import Answers
from ordmix._fitting.inference.bias import PenaltyEffect, penalty_effect, penalty_shift
from ordmix._fitting.inference.fit import Fit, Labels
from ordmix._fitting.inference.linearity import ErrorCheck, check_errors
from ordmix._fitting.inference.segmentation import Segmentation
from ordmix._fitting.inference.solutions import Solution, solutions_of
from ordmix._messages import Advice, Message, warn
from ordmix._model.likelihood.full import mix
from ordmix._model.spec import Spec
from ordmix._parallel import one_blas_thread
from ordmix._records import altered, saved_or_computed
from ordmix.exceptions import ConvergenceWarning


@dataclass(frozen=True)
class SavedFindings:
    """The figures of `Fitted` that are known beforehand. One that is None is computed."""

    regression: MembershipLogit | None = None
    solutions: list[Solution] | None = None
    margins: Margins | None = None
    error_check: ErrorCheck | None = None
    penalty_shift: float | None = None
    penalty_effect: PenaltyEffect | None = None
    assigned_totals: Floats | None = None
    mere_levels: list[tuple[int, int]] | None = None
    last_waves: list[int] | None = None
    indices: Indices | None = None
    largest_modifications: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """A fit, what the user asked for, and the checks of it, each computed on first use."""

    spec: Spec
    fit: Fit
    predictors: Predictors | None = None  # the covariates of cluster membership
    _: KW_ONLY
    continuum: "Fitted | None" = None  # of segments: the fit whose dimensions are theirs
    call: str = ""  # the call that reproduces it, if that is known
    saved: SavedFindings | None = None
    _said: set[str] = field(default_factory=set, init=False)  # the warnings raised so far

    @property
    def codebook(self) -> Codebook:
        return self.fit.survey.codebook

    @property
    def answer_model(self) -> "Fitted":
        """The model of how people answer, from which to simulate or to judge a respondent."""
        return self

    @saved_or_computed
    def regression(self) -> MembershipLogit | None:
        """The multinomial logit of cluster membership on the covariates, if there are any."""
        if self.predictors is None or self.fit.shape.n_clusters == 1:
            return None
        _, regression = MembershipLogit.estimate(self.fit, self.predictors)
        return regression

    def relabelled(self, labels: Labels) -> Self:
        """Return a copy with other labels, which shares all that was computed."""
        return altered(self, fit=self.fit.relabelled(labels))

    def named(self, names: Any) -> Self:
        """Return a copy whose clusters have these names."""
        present = cluster_index(self.fit).tolist()
        names = read_names(names, present, "cluster", "from the largest down")
        return self.relabelled(self.fit.labels._replace(clusters=names))

    def with_fit(self, fit: Fit) -> "Fitted":
        """Return itself, or else the record of the joint fit that took the place of its own."""
        return self if fit is self.fit else Fitted(self.spec, fit, continuum=self.continuum)

    def with_regression(self, regression: MembershipLogit) -> Self:
        """Return a copy whose posteriors use this regression of membership."""
        return replace(self, saved=replace(self.saved or SavedFindings(), regression=regression))

    def say(self, notes: Iterable[Message]) -> list[Message]:
        """Raise each serious note as a warning, once, and return all the notes."""
        notes = list(notes)
        for note in notes:
            if note.warning and note not in self._said:
                self._said.add(note)
                warn(note, note.warning)
        return notes

    def cheap_notes(self) -> list[Message]:
        """Return the notes that cost little beside the fit, so that fitting can warn of them."""
        fit = self.fit
        notes = [*optimum_notes(fit), *search_notes(fit)]
        n_patterns = len(fit.survey.rows("fit()").patterns.weights)
        scores_are_cheap = (
            not fit.settings.full or n_patterns * fit.n_params <= CHECKS.most_rank_work
        )
        if fit.n_params <= CHECKS.most_rank_params and scores_are_cheap:
            notes += rank_notes(fit)
        if fit.n_params * max(n_patterns, CHECKS.least_bias_patterns) <= CHECKS.most_bias_work:
            notes += bias_notes(self.penalty_shift)
        return [*notes, *level_notes(fit, self.mere_levels)]

    def announce(self) -> None:
        """Raise the warnings that are due when a fit has just been made."""
        self.say(self.cheap_notes())
        _ = self.regression  # its warnings belong to the fit too

    @saved_or_computed
    def mere_levels(self) -> list[tuple[int, int]]:
        """The pairs of growth classes that are only levels of one population, with no gap."""
        return mere_levels(self.spec, self.fit)

    @saved_or_computed
    def last_waves(self) -> list[int]:
        """The last wave at which each growth class was seen; empty for other models."""
        if not self.fit.shape.growth:
            return []
        return last_waves(self.fit, self.posterior().to_numpy())

    @saved_or_computed
    def penalty_shift(self) -> float:
        """How far the penalty has biased a pairwise fit's profiles, in standard errors."""
        if not self.fit.maximises_its_likelihood:
            return 0.0
        with one_blas_thread:
            return penalty_shift(self.fit)

    @saved_or_computed
    def penalty_effect(self) -> PenaltyEffect:
        """What the fit would be without the penalty."""
        if not self.fit.maximises_its_likelihood:
            return PenaltyEffect([])
        with one_blas_thread:
            return penalty_effect(self.fit)

    @saved_or_computed
    def solutions(self) -> list[Solution]:
        """The distinct local optima that the search found, the kept one first."""
        with one_blas_thread:
            return solutions_of(self.fit)

    @saved_or_computed
    def margins(self) -> Margins:
        """By how much the clusters beat one cluster in BIC."""
        with one_blas_thread:
            return margins_of(self.spec, self.fit)

    @saved_or_computed
    def error_check(self) -> ErrorCheck:
        """How the standard errors compare with the spread of refits to resamples."""
        with one_blas_thread:
            return check_errors(self.fit)

    @cached_property
    def _assessed(self) -> FitAssessment:
        """The test of a confirmatory model, from which its fit indices follow."""
        if reason := obstacle(self.fit):
            raise ValueError(f"There is no test of fit here: {reason}.")
        return FitAssessment.of(self.fit)

    @saved_or_computed
    def indices(self) -> Indices:
        with one_blas_thread:
            return self._assessed.with_mlr()

    @cached_property
    def modifications(self) -> pd.DataFrame:
        with one_blas_thread:
            return modification_table(self.fit, self._assessed)

    @saved_or_computed
    def largest_modifications(self) -> pd.DataFrame:
        """The modification indices that are shown unasked, and that a saved model keeps."""
        return self.modifications.head(DESCRIPTIONS.n_modifications_shown)

    def _error_notes(self) -> list[Message]:
        return [
            *rank_notes(self.fit),
            *covariance_notes(self.fit),
            *bias_notes(self.penalty_shift),
            *error_check_notes(self.error_check),
            *overlap_notes(self.fit),
        ]

    @property
    def checked_for_criteria(self) -> Fit:
        """The fit, once the user has been warned of anything wrong with C-BIC's information."""
        self.say([*rank_notes(self.fit), *bias_notes(self.penalty_shift)])
        return self.fit

    @property
    def checked(self) -> Fit:
        """The fit, once the user has been warned of anything wrong with its covariance."""
        self.say(self._error_notes())
        return self.fit

    def fit_notes(self) -> list[Message]:
        """Return every note on the fit, and warn of the serious ones on its standard errors."""
        fit = self.fit
        of_regression = self.regression.doubts() if self.regression else []
        stated_factors = self.spec.factors or ()
        return [
            *level_notes(fit, self.mere_levels),
            *dropout_notes(fit, self.last_waves),
            *heywood_notes(fit),
            *key_notes(fit, stated_factors),
            *bifactor_notes(stated_factors),
            *predictor_notes(stated_factors),
            *optimum_notes(fit),
            *search_notes(fit),
            *rival_notes(fit, self.solutions),
            *self.say(self._error_notes()),
            *penalty_notes(fit, self.penalty_effect),
            *likelihood_notes(fit),
            *style_notes(fit, self.spec.response_style),
            *dependence_notes(fit),
            *nominal_notes(fit),
            *of_regression,
        ]

    def all_notes(self) -> list[str]:
        """Return the notes on the fit, and then those on the data."""
        return [*self.fit_notes(), *self.fit.survey.facts.notes]

    # What it says of each row: of new ``data``, or of the fitted rows when that is None.

    def patterns(self, data: Any, purpose: str) -> tuple[pd.Index, Answers, Ints]:
        """Return the rows' index, their distinct patterns, and each row's pattern."""
        if data is None:
            rows = self.fit.survey.rows(purpose)
            return rows.index.copy(), rows.patterns.answers, rows.places
        frame = self.codebook.frame_of(data)
        return frame.index, *self.codebook.distinct(frame)

    def loglikes(self, data: Any, method: str, purpose: str) -> tuple[pd.Index, Floats]:
        """Return the rows' index, and the log probability of each row in each cluster, (n, G).

        ``method`` is "ipf" (iterative proportional fitting of the two-way tables), "ep"
        (expectation propagation) or "auto".
        """
        fit = self.fit
        if fit.classifier.resolve(method) == "ipf" and not fit.classifier.ipf_settled:
            warn(
                Message(
                    "ipf_unsettled",
                    "IPF did not settle, so these posteriors are rough.",
                    Advice("Use {method}.", method="ep"),
                ),
                ConvergenceWarning,
            )
        index, answers, places = self.patterns(data, purpose)
        if data is None:
            by_pattern = fit.loglikes(method, purpose)
        else:
            by_pattern = fit.classifier.loglikes(answers, method)
        return index, by_pattern[places]

    def prior_shifts(self, data: Any) -> Floats | None:
        """Return how far each row's covariates move its log priors from the log shares, (n, G)."""
        if not self.regression:
            return None
        frame = None if data is None else self.codebook.frame_of(data)
        shares = self.fit.mixture.shares
        return self.regression.log_priors(shares, frame) - np.log(shares)

    def cases(self, data: Any, purpose: str) -> tuple[pd.Index, Answers, Floats, Ints]:
        """Return the rows' index, the cases' answers and prior shifts, and each row's case.

        A *case* is a set of rows with the same posteriors. That is a pattern, or where covariates
        shift the priors, a single row.
        """
        index, answers, places = self.patterns(data, purpose)
        shifts = self.prior_shifts(data)
        if shifts is None:
            no_shifts = np.zeros((len(answers.codes), self.fit.shape.n_clusters))
            return index, answers, no_shifts, places
        return index, answers.take(places), shifts, np.arange(len(places))

    def posterior(self, data: Any = None, method: str = "auto") -> pd.DataFrame:
        """Return each row's probability of each cluster, by Bayes' rule.

        It is in proportion to P(answers | cluster) times the prior. That is the cluster's share, or
        its probability given the row's covariates.
        """
        index, logs = self.loglikes(data, method, "posterior()")
        if self.regression and self.regression.direct:
            # Covariates with direct effects on items change P(answers | cluster) as well.
            _, answers, places = self.patterns(data, "posterior()")
            frame = None if data is None else self.codebook.frame_of(data)
            logs = self.regression.loglikes(self.fit, answers.take(places), frame)
        shifts = self.prior_shifts(data)
        if shifts is not None:
            logs += shifts
        _, posteriors = mix(self.fit.mixture.shares, logs)
        return pd.DataFrame(posteriors, index, cluster_index(self.fit), copy=False)

    @saved_or_computed
    def assigned_totals(self) -> Floats:
        """The summed posteriors (columns) of the respondents assigned to each cluster (rows)."""
        posteriors = self.posterior().to_numpy()
        weights = self.fit.survey.rows("classification()").design.row_weights()
        assigned = posteriors.argmax(axis=1)
        n_clusters = self.fit.shape.n_clusters
        columns = [group_sums(assigned, weights * column, n_clusters) for column in posteriors.T]
        return np.array(columns).T

    def classification(self) -> pd.DataFrame:
        """Return the mean posteriors, and the number, of those assigned to each cluster."""
        totals = self.assigned_totals
        clusters = cluster_index(self.fit)
        sizes = totals.sum(axis=1)
        table = pd.DataFrame(totals, clusters.rename("assigned"), clusters).div(sizes, axis=0)
        return table.assign(**{beside_clusters(self.fit, "n"): sizes})


class FittedSegments(Fitted):
    """The record of a `Segmentation`. Segments are not meant to fit, so few checks apply."""

    fit: Segmentation

    @property
    def answer_model(self) -> Fitted:
        return self.continuum or self

    def cheap_notes(self) -> list[Message]:
        return list(optimum_notes(self.fit))

    def fit_notes(self) -> list[Message]:
        of_regression = self.regression.doubts() if self.regression else []
        return [*optimum_notes(self.fit), *segment_notes(self.fit), *of_regression]
