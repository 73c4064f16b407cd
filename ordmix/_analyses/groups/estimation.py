"""The estimates that a comparison of groups or waves reports, and their errors.

The *point* holds the parameters that say how the groups differ, and `Extended` has it at its
optimum. quantities.py defines each reported table as a function of the point, so its errors follow
by the delta method. The first table is the *main* one: each group's shares of the clusters, or for
a *continuum*, a fit with one cluster, its means on the rotated factors, or *dimensions*.

An array over "all the estimates" has those of every table, end to end. A share's *base* is the
effective number of respondents of whom it is a share. Other estimates have the base NaN.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.dimensions.efa import FactorSolution
from ordmix._analyses.groups.comparison import Comparison
from ordmix._analyses.groups.dimension_means import to_dimensions, to_dimensions_jacobian
from ordmix._analyses.groups.policies import COMPARISON
from ordmix._analyses.groups.quantities import Quantities, quantities
from ordmix._analyses.groups.refits import dimensions_of
from ordmix._analyses.groups.small_groups import PooledGroups
from ordmix._arrays import Bools, Floats
from ordmix._fitting.inference.extended import Extended, gradients_of
from ordmix._model.priors.clustered import Clustered


class Uncertainty(NamedTuple):
    """Both are NaN for an estimate that the data do not determine."""

    errors: Floats  # the standard errors of all the estimates
    main_covariance: Floats  # that of the main table; empty if there are too many groups


@dataclass(frozen=True, eq=False, repr=False)
class Estimation:
    """The tables of a comparison that has its rows, each step computed on first use."""

    fitted: Fitted
    comparison: Comparison
    extended: Extended

    @property
    def continuum(self) -> bool:
        return self.fitted.fit.shape.n_clusters == 1

    @property
    def _too_many_groups(self) -> bool:
        """Whether the main table is too long for one covariance matrix."""
        return self.comparison.n_groups > COMPARISON.most_groups and not self.comparison.n_types

    @cached_property
    def _dimensions(self) -> FactorSolution:
        return dimensions_of(self.fitted)

    @cached_property
    def to_dimensions(self) -> Floats:
        """The map (dimensions, factors) from a continuum's own factors; empty for clusters."""
        if not self.continuum:
            return np.zeros((0, 0))
        return to_dimensions(self.fitted.fit, self._dimensions)

    @cached_property
    def pooled(self) -> PooledGroups:
        return PooledGroups(self.fitted.fit, self.comparison.on_anchors(), self.to_dimensions)

    def quantities(self) -> Quantities:
        # This is not cached, since its closures could not be pickled.
        keys = self._dimensions.keys if self.continuum else None
        return quantities(self.extended, self.comparison, keys)

    @cached_property
    def _at_optimum(self) -> dict[str, pd.DataFrame]:
        """Each table's ``estimate`` and ``base``, whether or not the data determine it."""
        reported = self.quantities()
        estimates = reported.values(self.extended.point, self.to_dimensions)
        effective_share = self.fitted.fit.survey.rows("This").design.effective_share()
        tables = {}
        for (name, index), values in zip(reported.indexes.items(), estimates, strict=True):
            bases = effective_share * reported.bases.get(name, np.nan)
            tables[name] = pd.DataFrame({"estimate": values.ravel(), "base": bases}, index)
        return tables

    @cached_property
    def _by_point(self) -> Floats:
        """The Jacobian of all the estimates by the point."""
        values = self.quantities().values

        def all_estimates(point: Floats) -> Floats:
            return np.concatenate([table.ravel() for table in values(point, self.to_dimensions)])

        return gradients_of(all_estimates, self.extended.point)

    def _by_params(self) -> Floats:
        """Return the Jacobian of a continuum's estimates by the parameters of the fit.

        Those move the map to the dimensions, so this is the chain rule through that map.
        """
        values = self.quantities().values

        def all_estimates(flat_map: Floats) -> Floats:
            tables = values(self.extended.point, flat_map.reshape(self.to_dimensions.shape))
            return np.concatenate([table.ravel() for table in tables])

        by_map = gradients_of(all_estimates, self.to_dimensions.ravel())
        return by_map @ to_dimensions_jacobian(self.fitted.fit, self._dimensions)

    @cached_property
    def _undetermined(self) -> Bools:
        """Which of all the estimates the data do not determine.

        They are those that move where the likelihood is flat, and those of a dimension that a
        group was not asked about. With too many groups, they are those of groups without answers.
        """
        tables = self._at_optimum
        if self._too_many_groups:
            n_clusters = len(tables["shares"].index.unique(1))
            return np.repeat(self.pooled.without_answers(), n_clusters)
        # A move is measured in the estimate's own unit. Covariates' log odds, which come last, have
        # the covariates' arbitrary units, so theirs is measured against their whole gradient.
        units = np.linalg.norm(self._by_point, axis=1)
        n_log_odds = len(tables.get("covariates", ()))
        units[: len(units) - n_log_odds] = 1.0
        unasked = self.quantities().unasked
        is_unasked = [np.ravel(unasked.get(name, [False] * len(tables[name]))) for name in tables]
        return self.extended.undetermined(self._by_point, units) | np.concatenate(is_unasked)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return each table's ``estimate``, which is NaN if undetermined, and its ``base``."""
        ends = np.cumsum([len(table) for table in self._at_optimum.values()])
        blanks = np.split(self._undetermined, ends[:-1])
        return {
            name: table.assign(estimate=table["estimate"].mask(blank))
            for (name, table), blank in zip(self._at_optimum.items(), blanks, strict=True)
        }

    def uncertainty(self) -> Uncertainty:
        """Return the errors of all the estimates, and the covariance of the main table.

        They are J V J' by the delta method, where V is the sandwich covariance of the point and the
        fit's parameters. The main table's variances are then raised where they are not credible:
        for a share at 0 or 1, and in a small group.
        """
        main_table = next(iter(self._at_optimum.values()))
        estimates, bases = main_table.to_numpy().T
        if self._too_many_groups:
            return Uncertainty(self._separate_errors(estimates), np.zeros((0, 0)))
        by_params = self._by_params() if self.continuum else None
        covariance = self.extended.covariance(self._by_point, by_params)
        covariance[self._undetermined] = np.nan
        covariance[:, self._undetermined] = np.nan
        errors = np.sqrt(np.diag(covariance).clip(0))

        n_main = len(main_table)
        main = covariance[:n_main, :n_main]
        at_boundary = _boundary_variances(estimates, bases)
        main = main + np.diag(at_boundary + self._shortfalls(np.diag(main) + at_boundary))
        if self.continuum:  # a share's interval allows for its base by itself, but a mean's cannot
            errors[:n_main] = np.sqrt(np.diag(main).clip(0))
        return Uncertainty(errors, main)

    def _separate_errors(self, shares: Floats) -> Floats:
        """Return the errors of each group's shares, from that group's rows alone."""
        extended = self.extended
        assert isinstance(extended.extension, Clustered)
        n_jobs = self.fitted.fit.n_jobs
        posteriors = extended.extension.run(extended.mixture, extended.point, n_jobs).posteriors
        errors = self.pooled.separate_errors(shares.reshape(-1, len(posteriors)), posteriors)
        return np.where(self._undetermined, np.nan, errors.ravel())

    def _shortfalls(self, variances: Floats) -> Floats:
        """Return what the main table's ``variances`` lack of the pooled ones, in small groups.

        A small group's own variance is often far too low, so it gets at least the pooled one.
        """
        if self.comparison.persons or self.comparison.n_types:
            return np.zeros(len(variances))
        is_small = self.pooled.n_units < COMPARISON.few_units
        if not is_small.any():
            return np.zeros(len(variances))
        floors = self.pooled.variances() * is_small[:, None]
        return np.fmax(floors.ravel() - variances, 0.0)


def _boundary_variances(shares: Floats, bases: Floats) -> Floats:
    """Return a variance to add to each share that is within about one respondent of 0 or 1.

    The delta method gives such a share next to none. It gets the binomial p (1 - p) / n of
    Laplace's estimate p = 1 / (n + 2), where n is its base. All other estimates get 0.
    """
    is_at_boundary = shares * (1 - shares) * bases < 1
    return np.where(is_at_boundary, (bases + 1) / (bases + 2) ** 2 / bases, 0)
