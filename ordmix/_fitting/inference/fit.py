"""A fit: an optimum, what is inferred from it, and what its clusters are called."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

from ordmix._arrays import Floats
from ordmix._fitting.inference.criteria import Fault
from ordmix._fitting.inference.inference import Inference, SavedInference
from ordmix._fitting.inference.information import Information
from ordmix._fitting.inference.point_estimate import PointEstimate
from ordmix._parallel import one_blas_thread
from ordmix._records import altered


class Labels(NamedTuple):
    """The words for a fit in tables and sentences. No number depends on them."""

    clusters: tuple[str, ...] = ()  # their names, if the user gave any
    dimensions: tuple[str, ...] = ()  # likewise
    noun: str = "cluster"
    together_with: str = ""  # such as "the covariates", if its optimum is that of a larger model


@dataclass(frozen=True, eq=False, repr=False)
class Fit(PointEstimate):
    """What every later step takes: membership, outcomes, groups, transitions and reports.

    A `Segmentation` can stand in for it. The two properties that open the class are all that a
    later step needs to ask about the difference.
    """

    labels: Labels = field(default=Labels(), kw_only=True)
    saved: SavedInference | None = field(default=None, kw_only=True)
    _errors_by_table: dict[str, Floats] = field(default_factory=dict, init=False)

    # Whether each respondent's cluster follows from the answers, so that nobody is misclassified.
    members_are_known: ClassVar[bool] = False

    @property
    def maximises_its_likelihood(self) -> bool:
        """Whether the optimum is that of the mixture alone, as the checks of a fit assume."""
        return not self.labels.together_with

    @cached_property
    def information(self) -> Information:
        return Information(self, self.settings.information)

    @cached_property
    def inference(self) -> Inference:
        return Inference(self, self.information, self.saved)

    def errors(self, what: str) -> Floats:
        """Return the standard errors of "params" or of a derived table, by the delta method."""
        if what not in self._errors_by_table:
            with one_blas_thread:
                uncertainty = self.inference.uncertainty
                self._errors_by_table[what] = uncertainty.errors(self.jacobian(what))
        return self._errors_by_table[what].copy()

    def is_counted(self, what: str) -> bool:
        """Return whether this table holds plain counts of people, and owes nothing to the model."""
        return False

    @property
    def faults(self) -> list[Fault]:
        """Why it cannot win over a sound fit."""
        is_present = {
            Fault.NOT_CONVERGED: not self.optimum.best.converged,
            Fault.NOT_IDENTIFIED: self.inference.rank.lost.size,
            **dict.fromkeys(self.degeneracy.faults, True),
            Fault.SINGULAR: self.degeneracy.impossible,
            Fault.BELOW_ONE_CLUSTER: self.inference.below_one_cluster,
        }
        return [fault for fault in is_present if is_present[fault]]

    def relabelled(self, labels: Labels) -> Self:
        """Return a copy with other labels, which shares all that was computed."""
        return altered(self, labels=labels)
