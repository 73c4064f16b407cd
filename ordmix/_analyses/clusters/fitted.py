"""A fit with its covariates: all that a result shows, and a saved model holds."""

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
    penalty_notes,
    rank_notes,
    rival_notes,
    search_notes,
    segment_notes,
    style_notes,
)
from ordmix._analyses.common.labels import beside_clusters, cluster_index, read_names
from ordmix._analyses.growth.dropout import dropout_notes, last_waves
from ordmix._analyses.growth.levels import level_notes, mere_levels
from ordmix._analyses.membership.regression import Predictors, Regression
from ordmix._analyses.scales.indices import Assessed, Indices, obstacle
from ordmix._analyses.scales.modification import modification_table
from ordmix._analyses.scales.notes import bifactor_notes, heywood_notes, key_notes
from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.survey.codebook import Codebook
from ordmix._data.survey.patterns import Answers
from ordmix._fitting.inference.bias import PenaltyEffect, penalty_effect, penalty_shift
from ordmix._fitting.inference.fit import Fit, Labels
from ordmix._fitting.inference.linearity import ErrorCheck, check_errors
from ordmix._fitting.inference.solutions import Solution, solutions_of
from ordmix._messages import Advice, Message, warn
from ordmix._model.likelihood.full import mix
from ordmix._model.spec import Spec
from ordmix._parallel import one_blas_thread
from ordmix._records import altered, saved_or_computed
from ordmix.exceptions import ConvergenceWarning

# These are checked during `fit` up to such sizes, and otherwise when errors are first needed.
_CHEAP_RANK, _CHEAP_BIAS = 1000, 1_000_000


@dataclass(frozen=True)
class SavedFindings:
    """The figures of `Fitted` that are known beforehand. One that is None is computed."""

    regression: Regression | None = None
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
    _said: set[str] = field(default_factory=set, init=False)

    @property
    def codebook(self) -> Codebook:
        return self.fit.survey.codebook

    @property
    def answer_model(self) -> "Fitted":
        """The model of how people answer, from which to simulate or to judge a respondent."""
        return self

    @saved_or_computed
    def regression(self) -> Regression | None:
        if self.predictors is None or self.fit.shape.n_clusters == 1:
            return None
        return Regression.estimate(self.fit, self.predictors)[1]

    def relabelled(self, labels: Labels) -> Self:
        """Return a copy with other labels, which shares all that was computed."""
        return altered(self, fit=self.fit.relabelled(labels))

    def named(self, names: Any) -> Self:
        present = cluster_index(self.fit).tolist()
        names = read_names(names, present, "cluster", "from the largest down")
        return self.relabelled(self.fit.labels._replace(clusters=names))

    def with_fit(self, fit: Fit) -> "Fitted":
        """Return itself, or else the record of the joint fit that took the place of its own."""
        return self if fit is self.fit else Fitted(self.spec, fit, continuum=self.continuum)

    def with_regression(self, regression: Regression) -> Self:
        """Return a copy whose posteriors use this regression of membership."""
        return replace(self, saved=replace(self.saved or SavedFindings(), regression=regression))

    def say(self, notes: Iterable[Message]) -> list[Message]:
        """Raise each serious note as a warning, once."""
        for note in (notes := list(notes)):
            if note.warning and note not in self._said:
                self._said.add(note)
                warn(note, note.warning)
        return notes

    def cheap_notes(self) -> list[Message]:
        fit, notes = self.fit, list(search_notes(self.fit))
        n_patterns = len(fit.survey.rows("fit()").patterns.weights)
        if fit.n_params <= _CHEAP_RANK and (
            not fit.settings.full or n_patterns * fit.n_params <= 10 * _CHEAP_BIAS
        ):
            notes += rank_notes(fit)
        if fit.n_params * max(n_patterns, 5000) <= _CHEAP_BIAS:
            notes += bias_notes(self.penalty_shift)
        return [*notes, *level_notes(fit, self.mere_levels)]

    def announce(self) -> None:
        self.say(self.cheap_notes())
        _ = self.regression  # its warnings belong to the fit too

    @saved_or_computed
    def mere_levels(self) -> list[tuple[int, int]]:
        return mere_levels(self.spec, self.fit)

    @saved_or_computed
    def last_waves(self) -> list[int]:
        """Of growth classes: the last wave at which each was seen."""
        if not self.fit.shape.growth:
            return []
        return last_waves(self.fit, self.posterior().to_numpy())

    @saved_or_computed
    def penalty_shift(self) -> float:
        if not self.fit.maximises_its_likelihood:
            return 0.0
        with one_blas_thread:
            return penalty_shift(self.fit)

    @saved_or_computed
    def penalty_effect(self) -> PenaltyEffect:
        if not self.fit.maximises_its_likelihood:
            return PenaltyEffect([])
        with one_blas_thread:
            return penalty_effect(self.fit)

    @saved_or_computed
    def solutions(self) -> list[Solution]:
        with one_blas_thread:
            return solutions_of(self.fit)

    @saved_or_computed
    def margins(self) -> Margins:
        with one_blas_thread:
            return margins_of(self.spec, self.fit)

    @saved_or_computed
    def error_check(self) -> ErrorCheck:
        with one_blas_thread:
            return check_errors(self.fit)

    @cached_property
    def _assessed(self) -> Assessed:
        if reason := obstacle(self.fit):
            raise ValueError(f"There is no test of fit here: {reason}.")
        return Assessed.of(self.fit)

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
        """Those that are shown unasked, and that a saved model keeps."""
        return self.modifications.head(10)

    def _information_notes(self) -> list[Message]:
        return [*rank_notes(self.fit), *bias_notes(self.penalty_shift)]

    def _error_notes(self) -> list[Message]:
        return [
            *rank_notes(self.fit),
            *covariance_notes(self.fit),
            *bias_notes(self.penalty_shift),
            *error_check_notes(self.error_check),
        ]

    @property
    def checked_for_criteria(self) -> Fit:
        """The fit, once the user has been warned of anything wrong with C-BIC's information."""
        self.say(self._information_notes())
        return self.fit

    @property
    def checked(self) -> Fit:
        """The fit, once the user has been warned of anything wrong with its covariance."""
        self.say(self._error_notes())
        return self.fit

    def fit_notes(self) -> list[Message]:
        fit, doubts = self.fit, self.regression.doubts() if self.regression else []
        notes = [
            *level_notes(fit, self.mere_levels),
            *dropout_notes(fit, self.last_waves),
            *heywood_notes(fit),
            *key_notes(fit, self.spec.factors or ()),
            *bifactor_notes(self.spec.factors or ()),
            *search_notes(fit),
            *rival_notes(fit, self.solutions),
            *self.say(self._error_notes()),
        ]
        notes += [*penalty_notes(fit, self.penalty_effect), *likelihood_notes(fit)]
        return [*notes, *style_notes(fit, self.spec.response_style), *doubts]

    def all_notes(self) -> list[str]:
        return [*self.fit_notes(), *self.fit.survey.facts.notes]

    # What it says of each row: of new ``data``, or of the fitted rows when that is None.

    def patterns(self, data: Any, purpose: str) -> tuple[pd.Index, Answers, Ints]:
        """The index, the distinct patterns, and each row's pattern."""
        if data is None:
            rows = self.fit.survey.rows(purpose)
            return rows.index.copy(), rows.patterns.answers, rows.places
        frame = self.codebook.frame_of(data)
        return frame.index, *self.codebook.distinct(frame)

    def loglikes(self, data: Any, method: str, purpose: str) -> tuple[pd.Index, Floats]:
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
        logs = (
            fit.loglikes(method, purpose)
            if data is None
            else fit.classifier.loglikes(answers, method)
        )
        return index, logs[places]

    def prior_shifts(self, data: Any) -> Floats | None:
        """How far each row's covariates move its log prior from the log shares."""
        if not self.regression:
            return None
        frame = None if data is None else self.codebook.frame_of(data)
        shares = self.fit.mixture.shares
        return self.regression.log_priors(shares, frame) - np.log(shares)

    def cases(self, data: Any, purpose: str) -> tuple[pd.Index, Answers, Floats, Ints]:
        """The index; the cases that differ, with their prior shifts; and each row's case."""
        index, answers, places = self.patterns(data, purpose)
        if (shifts := self.prior_shifts(data)) is None:
            return index, answers, np.zeros((len(answers.codes), self.fit.shape.n_clusters)), places
        return index, answers.take(places), shifts, np.arange(len(places))

    def posterior(self, data: Any = None, method: str = "auto") -> pd.DataFrame:
        index, logs = self.loglikes(data, method, "posterior()")
        if self.regression and self.regression.direct:
            _, answers, places = self.patterns(data, "posterior()")
            frame = None if data is None else self.codebook.frame_of(data)
            logs = self.regression.loglikes(self.fit, answers.take(places), frame)
        if (shifts := self.prior_shifts(data)) is not None:
            logs += shifts
        posteriors = mix(self.fit.mixture.shares, logs)[1]
        return pd.DataFrame(posteriors, index, cluster_index(self.fit), copy=False)

    @saved_or_computed
    def assigned_totals(self) -> Floats:
        """The summed posteriors (columns) of the respondents assigned to each cluster (rows)."""
        posteriors = self.posterior().to_numpy()
        weights = self.fit.survey.rows("classification()").design.row_weights()
        assigned, n_clusters = posteriors.argmax(axis=1), self.fit.shape.n_clusters
        return np.array(
            [group_sums(assigned, weights * part, n_clusters) for part in posteriors.T]
        ).T

    def classification(self) -> pd.DataFrame:
        totals, clusters = self.assigned_totals, cluster_index(self.fit)
        sizes = totals.sum(axis=1)
        table = pd.DataFrame(totals, clusters.rename("assigned"), clusters).div(sizes, axis=0)
        return table.assign(**{beside_clusters(self.fit, "n"): sizes})


class FittedSegments(Fitted):
    """The record of a `Segmentation`. Segments are not meant to fit, so few checks apply."""

    @property
    def answer_model(self) -> Fitted:
        return self.continuum or self

    def cheap_notes(self) -> list[Message]:
        return list(search_notes(self.fit))

    def fit_notes(self) -> list[Message]:
        doubts = self.regression.doubts() if self.regression else []
        return [*search_notes(self.fit), *segment_notes(self.fit), *doubts]
