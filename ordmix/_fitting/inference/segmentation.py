"""Segments: cuts of a continuum, which later steps can use in place of a fit's clusters.

A rule assigns each respondent from the answers. The segments' parameters are those of a mixture
with independent items whose members are known, so its likelihood is of the answers together with
their segment. What is shown of them is counted from their own members.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

from ordmix._arrays import Floats
from ordmix._data.survey.patterns import Answers
from ordmix._fitting.inference.assigned import AS_ASSIGNED, assigned_errors
from ordmix._fitting.inference.fit import Fit, Labels
from ordmix._fitting.inference.godambe import Rank
from ordmix._fitting.inference.inference import Inference
from ordmix._fitting.inference.information import Information
from ordmix._model.likelihood.full import loglikes
from ordmix._model.likelihood.importance import Correction
from ordmix._model.parameters.rule import Rule
from ordmix._parallel import one_blas_thread
from ordmix._records import saved_or_computed


class _SegmentInference(Inference):
    """In a segment whose answers are all alike, so are the scores. Only the Hessian has rank."""

    @saved_or_computed
    def rank(self) -> Rank:
        information = self.information
        with one_blas_thread:
            return Rank.of(information.penalised(information.observed, observed=True))


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation(Fit):
    """The segments of one rule. Its ``shape`` carries the rule to the likelihood."""

    labels: Labels = field(default=Labels(noun="segment"), kw_only=True)
    saved_errors: Mapping[str, Floats] | None = field(default=None, kw_only=True)

    members_are_known: ClassVar[bool] = True

    @property
    def maximises_its_likelihood(self) -> bool:
        return False

    @property
    def rule(self) -> Rule:
        assert self.shape.rule
        return self.shape.rule

    @cached_property
    def information(self) -> Information:
        return Information(self, "observed")

    @cached_property
    def inference(self) -> Inference:
        return _SegmentInference(self, self.information, self.saved)

    @cached_property
    def correction(self) -> Correction:
        """None is needed, since independent items have an exact likelihood."""
        return Correction()

    def answer_loglikes(self, answers: Answers) -> Floats:
        """Return the log probability of the answers alone, whatever segment they belong to."""
        return loglikes(self.mixture._replace(rule=None), answers, self.n_jobs)

    def pattern_loglikes(self, purpose: str) -> Floats:
        return self.answer_loglikes(self.patterns(purpose).answers)

    def is_counted(self, what: str) -> bool:
        return what in AS_ASSIGNED

    @cached_property
    def counted_errors(self) -> Mapping[str, Floats]:
        """The errors of the tables that are counted, which take the cuts as given."""
        with one_blas_thread:
            return self.saved_errors or assigned_errors(self.rule, self.survey.rows("The errors"))

    def errors(self, what: str) -> Floats:
        return self.counted_errors[what].copy() if self.is_counted(what) else super().errors(what)
