"""Outcomes by cluster as labelled tables: their means, tests of no difference, and contrasts.

An outcome is a variable outside the fit. It has k *statistics*: the one "mean" of a number, or a
proportion for each category. Its means in the G clusters are (k, G), and are held flattened. They
are corrected for misclassification by the method of Bolck, Croon and Hagenaars (BCH), in bch.py.
``alpha`` is one less the level of the intervals.
"""

from collections.abc import Callable, Hashable
from functools import partial
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import cluster_index, nested_index
from ordmix._analyses.outcomes.bch import cluster_means
from ordmix._analyses.outcomes.coding import (
    check_not_collinear,
    coded,
    covariate_matrix,
    outcomes_and_covariates,
)
from ordmix._analyses.outcomes.sparse_cells import ImputedOutcome, PooledOutcome
from ordmix._arrays import Floats, Ints
from ordmix._data.answers.keys import without
from ordmix._data.survey.imputations import imputation_notes, imputations_in
from ordmix._data.survey.notes import labelled_number_doubts
from ordmix._fitting.inference.estimates import Estimates, wald_table
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.intervals import proportion
from ordmix._messages import Message, warn
from ordmix._options import plural
from ordmix._parallel import one_blas_thread
from ordmix._report.render import TEST_DIGITS, TextTable
from ordmix.exceptions import DataError, DataWarning

_ROUNDING = 1e-9


class OutcomeColumn(NamedTuple):
    """One outcome."""

    statistics: list[Any]  # "mean", or the categories
    values: Floats  # (rows, statistics); NaN where missing
    means: Estimates
    # Its tests for clusters that are too sparse to give their own variance.
    pooled: PooledOutcome | ImputedOutcome

    def bounds(self) -> tuple[float, float]:
        """Return the least and the greatest value. A BCH mean can lie outside them."""
        return float(np.nanmin(self.values)), float(np.nanmax(self.values))

    def pairs(self) -> Ints:
        """Return the places among the means of each two clusters, statistic by statistic."""
        places = np.arange(len(self.means.values)).reshape(len(self.statistics), -1)
        return np.array([pair for row in places for pair in combinations(row, 2)])


class _Outcome(NamedTuple):
    """An outcome that is coded, but has no means yet."""

    statistics: list[Any]
    values: Floats
    nobs: float  # the respondents who have it, and all the covariates


class ClusterMeans:
    """The BCH means or proportions of each column of ``data``, with the notes on them."""

    def __init__(self, fit: Fit, data: Any, adjust_for: Any = None) -> None:
        """Check and code the columns, and estimate their means at the covariates' overall means.

        Any of the fit's own items in ``data`` are listed in ``items``. They count as outcomes only
        if there is no other column. ``data`` may be a list of imputed frames, which are pooled.
        """
        fit.survey.rows("outcomes()")  # this raises an error if the rows were not saved
        if fit.shape.n_clusters == 1:
            raise ValueError(
                "With one cluster there are no differences between clusters to estimate."
            )
        self.fit = fit
        self.notes: list[str] = []
        self._covariates: list[Floats] = []  # of each imputed frame
        self._imputed = [self._columns_of(frame, adjust_for) for frame in imputations_in(data)]
        self.columns = self._pooled() if len(self._imputed) > 1 else self._imputed[0]
        self.notes += self._estimation_notes()

    def _columns_of(self, data: Any, adjust_for: Any) -> dict[Hashable, OutcomeColumn]:
        """Return the outcomes of one frame, with their means."""
        fit = self.fit
        in_fit = fit.survey.rows("outcomes()").design.frequencies > 0
        frame, covariate_frame = outcomes_and_covariates(fit, data, adjust_for)
        self.items = [name for name in frame if name in fit.survey.codebook.names]
        if len(self.items) < frame.shape[1]:
            frame = frame.drop(columns=self.items)
        self.adjusted_for = list(covariate_frame)
        covariates = covariate_matrix(covariate_frame, fit.survey.facts.missing_codes, in_fit)
        self._covariates.append(covariates)
        self.ordered = [name for name, x in frame.items() if getattr(x.dtype, "ordered", False)]
        outcomes = {name: self._read(name, given, covariates) for name, given in frame.items()}
        self._nobs = [outcome.nobs for outcome in outcomes.values()]
        return _estimated(fit, outcomes, covariates)

    def _one_of(self, name: Hashable, versions: list[OutcomeColumn]) -> OutcomeColumn:
        """Return an outcome's versions in the imputed frames as one, by Rubin's rules."""
        nobs = self._nobs[list(self._imputed[0]).index(name)]
        residual_df = nobs - self.fit.shape.n_clusters
        means = Estimates.pooled([version.means for version in versions], residual_df)
        tests = ImputedOutcome([x.pooled for x in versions if isinstance(x.pooled, PooledOutcome)])
        return versions[0]._replace(means=means, pooled=tests)

    def recoded(
        self, name: Hashable, statistics: list[Any], recode: Callable[[Floats], Floats]
    ) -> OutcomeColumn:
        """Return other statistics of an outcome, whose values ``recode`` makes from its own."""
        versions = []
        for columns, covariates in zip(self._imputed, self._covariates, strict=True):
            outcome = _Outcome(statistics, recode(columns[name].values), np.nan)
            versions.append(_estimated(self.fit, {name: outcome}, covariates)[name])
        return self._one_of(name, versions) if len(versions) > 1 else versions[0]

    def _pooled(self) -> dict[Hashable, OutcomeColumn]:
        """Return the outcomes of several imputed frames as one, with notes on their pooling."""
        imputed = self._imputed
        layouts = [{name: x.statistics for name, x in columns.items()} for columns in imputed]
        if any(layout != layouts[0] for layout in layouts):
            raise DataError("The imputed frames must have the same columns and categories.")
        columns = {name: self._one_of(name, [x[name] for x in imputed]) for name in imputed[0]}
        poolings = [column.means.pooling for column in columns.values()]
        variances = [pooling.between.diagonal() for pooling in poolings if pooling]
        for note in imputation_notes(np.concatenate(variances), len(imputed)):
            if note.warning:
                warn(note, note.warning)
            self.notes.append(note)
        return columns

    def _warn(self, note: str) -> None:
        if note not in self.notes:  # each imputed frame may give the same
            self.notes.append(note)
            warn(note, DataWarning)

    def _read(self, name: Hashable, given: pd.Series, covariates: Floats) -> _Outcome:
        """Return one column as an outcome, and warn of doubtful values and of rows without one."""
        frequencies = self.fit.survey.rows("outcomes()").design.frequencies
        in_fit = frequencies > 0
        missing_codes = self.fit.survey.facts.missing_codes
        column = without(given, missing_codes)
        for doubt in labelled_number_doubts(given, missing_codes):
            self._warn(doubt)
        statistics, values = coded(column, in_fit)
        is_missing = np.isnan(values[:, 0] + covariates.sum(axis=1))
        check_not_collinear(covariates[~is_missing & in_fit], name)

        n_missing = frequencies @ is_missing
        if n_missing:
            n_coded = frequencies @ (column.isna() & given.notna())
            self._warn(_missing_note(name, n_missing, n_coded, adjusted=covariates.size > 0))
        return _Outcome(statistics, values, frequencies.sum() - n_missing)

    def _estimation_notes(self) -> list[str]:
        """Return notes of means outside their outcome's range, and of errors or tests that lack."""
        notes: list[str] = []
        for name, column in self.columns.items():
            low, high = column.bounds()
            means = column.means.values
            if means.min() < low - _ROUNDING or means.max() > high + _ROUNDING:
                template = (
                    "BCH puts an estimate of {column!r} outside the range of its values, as "
                    "it can near a bound. It is shown at the bound, so a cluster's shares may not "
                    "add up to 1. Tests and contrasts use it as it is."
                )
                notes.append(Message("outside_range", template, column=name))
        *_, last = self.columns.values()  # a fit that is not identified leaves all without errors
        assert last.means.covariance is not None
        if np.isnan(last.means.covariance).all():
            template = "The fit is not identified, so there are no errors or tests."
            notes.append(Message("not_identified", template))
        elif self.tests()["pvalue"].isna().any():
            template = "A test with more degrees of freedom than the design has is left empty."
            notes.append(Message("too_few_design_df", template))
        return notes

    def estimates(self, alpha: float) -> pd.DataFrame:
        """Return all the means with their errors and intervals, kept within each outcome's range.

        A proportion's interval allows for its *base*: the cluster's expected number of answers.
        """
        tables = []
        for column, nobs in zip(self.columns.values(), self._nobs, strict=True):
            if len(column.statistics) > 1:
                bases = np.tile(nobs * self.fit.mixture.shares, len(column.statistics))
                table = column.means.table(alpha, partial(proportion, bases=bases))
            else:
                table = column.means.table(alpha)
            bounded = ["estimate", "lower", "upper"]
            table[bounded] = table[bounded].clip(*column.bounds())
            tables.append(table)
        return _stacked(tables)

    def tests(self) -> pd.DataFrame:
        """Return each outcome's test that all its statistics are the same in every cluster.

        It is Wald's test of the successive clusters' differences, or for sparse cells a score test.
        """
        successive = np.diff(np.eye(self.fit.shape.n_clusters), axis=0)
        tests = []
        for column in self.columns.values():
            size = len(column.statistics)
            n_tested = max(size - 1, 1)  # the last proportion follows from the others
            wald = column.means.test(np.kron(np.eye(size)[:n_tested], successive))
            tests.append(column.pooled.test(wald))
        names = pd.Index(list(self.columns), name="outcome", tupleize_cols=False)
        table = wald_table(tests, names, self.fit.survey.facts.df)
        table.insert(0, "nobs", self._nobs)
        return table

    def contrasts(self, adjust: str | None, alpha: float) -> pd.DataFrame:
        """Return the difference between each two clusters in each statistic, with its test.

        An outcome's contrasts are one family, whose p-values are adjusted by the method ``adjust``.
        """
        tables = []
        for column in self.columns.values():
            means = column.means
            pairs = column.pairs()
            rows = [(*means.labels[first], means.labels[second][-1]) for first, second in pairs]
            labels = nested_index(rows, [*means.labels.names, "versus"])
            # The two categories of a yes/no outcome repeat each other, so each is adjusted alone.
            n_families = 2 if len(column.statistics) == 2 else 1
            families = np.arange(len(pairs)).reshape(n_families, -1)
            least_variances = column.pooled.least_variances(pairs)
            tables.append(means.contrasts(pairs, labels, families, adjust, alpha, least_variances))
        return _stacked(tables)


def _missing_note(name: Hashable, n_missing: float, n_coded: float, adjusted: bool) -> Message:
    """Return the note of the respondents who lack an outcome, ``n_coded`` by a missing code."""
    template = " {n_coded:,.0f} of them {verb} a code in {missing_values:bare}."
    verb = "has" if round(n_coded) == 1 else "have"
    return Message(
        "missing_outcome",
        "{respondents} with no value of {column!r}{others} {verb} left out of its "
        "estimates.{coded}",
        verb="is" if round(n_missing) == 1 else "are",
        respondents=plural(round(n_missing), "respondent"),
        column=name,
        others=" or of a covariate" if adjusted else "",
        coded=Message("coded_as_missing", template, n_coded=n_coded, verb=verb) if n_coded else "",
    )


def _estimated(
    fit: Fit, outcomes: dict[Hashable, _Outcome], covariates: Floats
) -> dict[Hashable, OutcomeColumn]:
    """Return each outcome with its BCH means, labelled by outcome, category and cluster."""
    all_values = [outcome.values for outcome in outcomes.values()]
    with one_blas_thread:
        results = list(cluster_means(fit, all_values, covariates))
    clusters = cluster_index(fit).tolist()
    columns = {}
    for (name, outcome), (means, covariance) in zip(outcomes.items(), results, strict=True):
        rows = list(product([name], outcome.statistics, clusters))
        labels = nested_index(rows, ["outcome", "category", "cluster"])
        estimates = Estimates.of(labels, means.ravel(), covariance, fit.survey.facts.df)
        pooled = PooledOutcome(fit, outcome.values, covariates)
        columns[name] = OutcomeColumn(outcome.statistics, outcome.values, estimates, pooled)
    return columns


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the tables end to end. The index is built afresh, to keep its labels' order."""
    rows = [row for table in tables for row in table.index]
    return pd.concat(tables, ignore_index=True).set_axis(nested_index(rows, tables[0].index.names))


def outcome_tables(means: ClusterMeans) -> list[TextTable]:
    """Return the three tables of a summary: the estimates, the tests and the contrasts."""
    estimates = means.estimates(0.05)
    tests = means.tests()
    contrasts = means.contrasts("holm", 0.05)
    by = "segment, as assigned" if means.fit.members_are_known else "cluster (BCH)"
    return [
        TextTable.of(f"Outcomes by {by}, with 95% intervals", estimates),
        TextTable.of("Wald tests of no difference between clusters", tests, TEST_DIGITS),
        TextTable.of(
            "Differences between clusters, with Holm's adjustment", contrasts, TEST_DIGITS
        ),
    ]
