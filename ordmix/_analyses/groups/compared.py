"""A fitted comparison of groups or waves: all that its results show, and a saved one holds.

A comparison adds to a fit the parameters that say how groups or waves differ. In *two steps* they
are estimated with the fit held, and *jointly* both are estimated together. A *continuum* is a fit
with one cluster. The *main* table has each group's shares of the clusters, or for a continuum its
means of the dimensions. The other modules of this folder compute what is gathered here.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.groups.comparison import Comparison, extension_of
from ordmix._analyses.groups.differences import (
    check_contrasts,
    difference_tests,
    pair_contrasts,
    pooled_test,
)
from ordmix._analyses.groups.estimation import Estimation, Uncertainty
from ordmix._analyses.groups.group_types import ByTypeOfGroup
from ordmix._analyses.groups.invariance_tables import InvarianceChecks
from ordmix._analyses.groups.move_odds import MoveOdds
from ordmix._analyses.groups.policies import COMPARISON
from ordmix._analyses.groups.quantities import KINDS
from ordmix._analyses.groups.refits import with_factors
from ordmix._analyses.groups.repetition import repetition_notes, repetition_table
from ordmix._analyses.groups.row_notes import row_remarks, row_warnings
from ordmix._analyses.groups.steps import Steps
from ordmix._analyses.groups.validation import check_supported
from ordmix._analyses.scales.indices import by_pairs
from ordmix._arrays import group_sums
from ordmix._fitting.inference.estimates import Estimates, wald_table
from ordmix._fitting.inference.extended import Extended
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.intervals import proportion
from ordmix._fitting.inference.joint import in_two_steps, jointly
from ordmix._messages import Message, warn
from ordmix._options import check_choice
from ordmix._parallel import one_blas_thread
from ordmix._records import saved_or_computed
from ordmix.exceptions import ConvergenceWarning, DataWarning


class Facts(NamedTuple):
    """The figures at the head of a summary. Saved files hold them in this order."""

    llf: float
    df_model: int
    nobs: float  # respondents, or the people who are followed
    df: float  # the degrees of freedom of the sampling design
    joint: bool
    notes: list[str]
    sizes: list[float]  # the respondents of each group or wave


@dataclass(frozen=True)
class SavedComparison:
    """The figures of `FittedComparison` that a saved file holds. One that is None is computed."""

    facts: Facts
    values: dict[str, pd.DataFrame]
    uncertainty: Uncertainty
    tests: pd.DataFrame
    move_odds: MoveOdds | None
    repetition: pd.DataFrame | None
    invariance: pd.DataFrame | None
    overall: pd.DataFrame | None
    steps: pd.DataFrame | None
    strict_steps: pd.DataFrame | None


@dataclass(frozen=True, eq=False, repr=False)
class FittedComparison:
    """A comparison at its optimum, with its tables and tests, each computed on first use."""

    fitted: Fitted  # the measurement model; after a joint fit, the refitted one
    comparison: Comparison
    optimum: Extended | None  # None if it was saved without its rows
    saved: SavedComparison | None = None

    @classmethod
    def asked_of(cls, fitted: Fitted, comparison: Comparison, joint: bool) -> "FittedComparison":
        """Return the comparison of the user's own fit, whose likelihood its steps keep."""
        pairwise = by_pairs((fitted.continuum or fitted).fit)
        return cls.of(fitted, comparison._replace(by_pairs=pairwise), joint)

    @classmethod
    def of(cls, fitted: Fitted, comparison: Comparison, joint: bool) -> "FittedComparison":
        """Estimate the comparison in two steps, and if ``joint`` go on from there to a joint fit.

        Segments have known members, so a joint fit would have nothing to change in them.
        """
        check_supported(fitted.fit, comparison, joint)
        fitted = with_factors(fitted)
        extended = in_two_steps(fitted.fit, extension_of(fitted.fit, comparison))
        if joint and not fitted.fit.members_are_known:
            extended = jointly(extended, f"the {comparison.noun}s")
        prior = getattr(extended.extension, "prior", None)
        if isinstance(prior, ByTypeOfGroup):
            extended = replace(extended, point=prior.by_size(extended.point))
        return cls(fitted.with_fit(extended.fit), comparison, extended)

    def without(self, items: tuple[int, ...]) -> "FittedComparison":
        """Return the comparison that ignores these items, in two steps from the same fit."""
        return FittedComparison.of(self.fitted, self.comparison.ignoring(items), joint=False)

    @property
    def fit(self) -> Fit:
        return self.fitted.fit

    @property
    def continuum(self) -> bool:
        return self.fit.shape.n_clusters == 1

    @property
    def main(self) -> str:
        """The name of the main table."""
        return "means" if self.continuum else "shares"

    @property
    def _has_many_groups(self) -> bool:
        return self.comparison.n_groups > COMPARISON.most_groups

    @property
    def extended(self) -> Extended:
        """The optimum. If the rows were not saved, this raises the error that says so."""
        self.fit.survey.rows("This")
        assert self.optimum
        return self.optimum

    def announce(self) -> None:
        """Raise the serious notes as warnings."""
        for note in row_warnings(self.fit, self.comparison, self.extended.joint):
            warn(note, DataWarning)
        if not self.extended.converged:
            warn(self.facts.notes[0], ConvergenceWarning)

    @saved_or_computed
    def facts(self) -> Facts:
        """The log-likelihood, the counts of parameters and of respondents, and the notes."""
        extended = self.extended
        notes = self._notes()
        layout = extended.extension.layout
        frequencies = self.fit.survey.rows("This").design.frequencies[layout.rows]
        sizes = group_sums(self.comparison.groups.codes[layout.rows], frequencies).tolist()
        if self.comparison.persons:  # the layout's first units are the people who are followed
            nobs = layout.design.frequencies[: len(layout.weights)].sum()
        else:
            nobs = frequencies.sum()
        return Facts(
            extended.llf, extended.df_model, float(nobs), extended.df, extended.joint, notes, sizes
        )

    def _notes(self) -> list[str]:
        """Return what is doubtful in the rows and the estimation. Non-convergence comes first."""
        extended = self.extended
        notes: list[str] = []
        if not extended.converged:
            text = "The comparison did not converge. Do not report it; try a simpler one."
            notes.append(Message("not_converged", text))
        notes += row_warnings(self.fit, self.comparison, extended.joint)
        notes += row_remarks(self.fit, self.comparison)
        has_latent_clusters = not (self.continuum or self.fit.members_are_known)
        if self.comparison.persons and has_latent_clusters:
            notes += repetition_notes(extended, self.comparison, self.repetition)
        if extended.hessian_is_slow and not self._has_many_groups:
            text = "For speed, the errors take the model as right. They may be too small."
            notes.append(Message("outer_product", text))
        if extended.joint and not self.continuum and self.fit.optimum.hits == 1:
            text = "Only one start found the best joint value. Fit again with another seed."
            notes.append(Message("single_optimum", text))
        return notes

    # The estimates, and the tests of differences.

    @cached_property
    def _estimation(self) -> Estimation:
        return Estimation(self.fitted, self.comparison, self.extended)

    @saved_or_computed
    def values(self) -> dict[str, pd.DataFrame]:
        """Each table's ``estimate``, and for a share the number that it is of, its ``base``."""
        return self._estimation.tables()

    @saved_or_computed
    def uncertainty(self) -> Uncertainty:
        return self._estimation.uncertainty()

    def estimates(self, what: str, alpha: float) -> pd.DataFrame:
        """Return the table ``what`` with its errors, and intervals of the level 1 - ``alpha``.

        The table's kind says which interval suits it, and whether it has tests and odds ratios.
        """
        names = list(self.values)
        check_choice("what", what, names)
        table = self.values[what]
        values, bases = table.to_numpy().T
        # The errors of all the tables lie end to end.
        first = sum(len(self.values[name]) for name in names[: names.index(what)])
        errors = self.uncertainty.errors[first : first + len(table)]

        kind = KINDS[what]
        interval = kind.interval
        if interval is proportion:
            interval = partial(proportion, bases=bases)
        estimates = Estimates(table.index, values, errors, self.facts.df)
        table = estimates.table(alpha, interval, tested=kind.tested)
        with np.errstate(over="ignore"):
            return table.assign(odds_ratio=np.exp(values)) if kind.log_odds else table

    def _main_estimates(self) -> Estimates:
        table = self.values[self.main]
        covariance = self.uncertainty.main_covariance
        return Estimates.of(table.index, table["estimate"].to_numpy(), covariance, self.facts.df)

    @saved_or_computed
    def tests(self) -> pd.DataFrame:
        """The test that all have the same shares or means, and then one for each of those."""
        if self._has_many_groups or self.comparison.n_types:
            return pooled_test(self._estimation)
        table = self.values[self.main]
        tests = difference_tests(self._estimation, table, self._main_estimates)
        columns = table.index.unique(1)
        return wald_table(tests, pd.Index(["all", *columns], name=columns.name), self.facts.df)

    def contrasts(self, adjust: str | None, alpha: float) -> pd.DataFrame:
        """Return the difference between each two groups, in each share or mean."""
        check_contrasts(self.comparison)
        columns = self.values[self.main].index.unique(1)
        return pair_contrasts(self._main_estimates(), self.comparison, columns, adjust, alpha)

    # What only waves have.

    @saved_or_computed
    def repetition(self) -> pd.DataFrame:
        """The correlation of each item's errors between waves."""
        if not self.continuum:
            return repetition_table(self.extended, self.comparison)
        if not self.comparison.repeated:
            raise ValueError("These waves were fitted with repeated_errors=False.")
        return self.estimates("repetition", 0.05)

    @saved_or_computed
    def move_odds(self) -> MoveOdds:
        if "covariates" not in self.values:
            raise ValueError("These transitions have no covariates.")
        return MoveOdds.of(self.extended, self.comparison)

    @property
    def covariate_tests(self) -> pd.DataFrame:
        odds = self.move_odds
        slopes = self.values["covariates"]["estimate"].to_numpy()
        return odds.tests(self.comparison, slopes, self.fit.shape.n_clusters, self.facts.df)

    # Whether the items work alike in all the groups or waves.

    @property
    def testable(self) -> bool:
        return self.comparison.n_groups <= COMPARISON.most_tested

    @cached_property
    def _checks(self) -> InvarianceChecks:
        """The checks of invariance. Those of segments are made on their continuum.

        Groups that differ on a trait differ within its segments too, which would look like bias.
        """
        if not self.testable:
            raise ValueError(
                f"Invariance is tested for {COMPARISON.most_tested} {self.comparison.noun}s at "
                "most. Merge some."
            )
        judged = with_factors(self.fitted.continuum or self.fitted)
        return InvarianceChecks(judged, self.comparison)

    @saved_or_computed
    def invariance(self) -> pd.DataFrame:
        return self._checks.item_table(self._change_without)

    def _change_without(self, items: tuple[int, ...]) -> float:
        """Return the most that a main estimate moves when these items are ignored."""
        without = self.without(items).values[self.main]["estimate"].to_numpy()
        changes = without - self.values[self.main]["estimate"].to_numpy()
        return float(np.fmax.reduce(np.abs(changes)))

    @saved_or_computed
    def overall(self) -> pd.DataFrame:
        return self._checks.overall_table()

    @cached_property
    def _step_models(self) -> Steps:
        return self._checks.steps(self.facts.sizes)

    @saved_or_computed
    def steps(self) -> pd.DataFrame:
        with one_blas_thread:
            return self._step_models.table(strict=False)

    @saved_or_computed
    def strict_steps(self) -> pd.DataFrame:
        with one_blas_thread:
            return self._step_models.table(strict=True)
