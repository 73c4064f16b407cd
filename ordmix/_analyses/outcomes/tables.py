"""The tables of outcomes."""

from collections.abc import Hashable
from functools import partial
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import cluster_index, nested_index
from ordmix._analyses.outcomes.bch import cluster_means
from ordmix._analyses.outcomes.sparse_cells import PooledOutcome
from ordmix._arrays import Floats
from ordmix._data.answers.frames import as_pandas
from ordmix._data.answers.keys import as_label, without
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix._data.survey.notes import labelled_number_doubts
from ordmix._data.survey.weights import is_name
from ordmix._fitting.inference.estimates import Estimates, wald_table
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.intervals import proportion
from ordmix._messages import Message, warn
from ordmix._options import listing, suggestion
from ordmix._parallel import one_blas_thread
from ordmix._report.render import TEST_DIGITS, Table
from ordmix.exceptions import DataError, DataWarning

_MOST_ADJUSTERS = 60


class Column(NamedTuple):
    """One outcome."""

    statistics: list[Any]  # "mean", or the categories
    values: Floats  # (rows, statistics); NaN where missing
    means: Estimates
    pooled: PooledOutcome


def _coded(column: pd.Series, in_fit: Any, role: str = "Outcome") -> tuple[list[Any], Floats]:
    """The statistics' names, and the values (rows, k) whose means they are; NaN where missing."""
    if column.dtype.kind in "mMc":
        raise DataError(
            f"{role} {column.name!r} is neither a number nor a category. Convert it first."
        )
    if column[in_fit].nunique() < 2:
        raise DataError(f"{role} {column.name!r} is constant or empty. Leave it out.")
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float, na_value=np.nan)[:, None]
        values = np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN that spoils fmin
        if np.isinf(values).any():
            raise DataError(
                f"{role} {column.name!r} has an infinite value. Recode it, or set it to NaN."
            )
        return ["mean"], values
    categorical = pd.Categorical(column.where(in_fit)).remove_unused_categories()
    size = len(categorical.categories)
    if size > MAX_CATEGORIES:
        raise DataError(
            f"{role} {column.name!r} is text with {size:,} distinct values. Make it numeric, or "
            "group it."
        )
    indicators = np.vstack([np.eye(size), np.full(size, np.nan)])[categorical.codes]
    return [as_label(label) for label in categorical.categories], indicators


def _frames(fit: Fit, data: Any, adjust_for: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The outcomes and the covariates, of the fitted rows."""

    def fitted_rows(given: Any) -> pd.DataFrame:
        given = given.to_frame() if isinstance(given := as_pandas(given), pd.Series) else given
        return fit.survey.same_rows(given, "outcomes()").infer_objects()

    frame, items = fitted_rows(data), fit.survey.codebook.names
    if adjust_for is None or isinstance(adjust_for, str | list):
        names = [adjust_for] if isinstance(adjust_for, str) else adjust_for or []
        for name in names:
            if not is_name(name) or name not in frame:
                raise DataError(
                    f"adjust_for names {name!r}, which is not a column. "
                    f"{suggestion(name, frame.columns)}"
                )
        frame, adjusters = frame.drop(columns=names), frame[names]
    else:
        adjusters = fitted_rows(adjust_for)
    if both := [name for name in adjusters if name in frame or name in items]:
        raise DataError(
            f"Column {listing(both)} is an outcome or an item, so it cannot be in adjust_for."
        )
    if frame.columns.isin(items).all() and not (fit.members_are_known and frame.shape[1]):
        raise DataError("Outcomes are variables outside the fit, and the data hold only its items.")
    return frame, adjusters


def _adjusters(frame: pd.DataFrame, codes: Any, in_fit: Any) -> Floats:
    """Standardised numbers and indicators, (rows, k)."""
    coded = [_coded(without(column, codes), in_fit, "Covariate")[1] for _, column in frame.items()]
    matrix = np.hstack([np.zeros((len(frame), 0)), *(x[:, x.shape[1] > 1 :] for x in coded)])
    if matrix.shape[1] > _MOST_ADJUSTERS:
        raise DataError(f"adjust_for makes {matrix.shape[1]} terms; use {_MOST_ADJUSTERS} at most.")
    return (matrix - np.nanmean(matrix, axis=0)) / np.nanstd(matrix, axis=0)


def _coded_note(n_coded: float) -> str:
    template = " {n_coded:,.0f} of them have a code in {missing_values:bare}."
    return Message("coded_as_missing", template, n_coded=n_coded) if n_coded else ""


class ClusterMeans:
    """The BCH means or proportions of each column of ``data``."""

    def __init__(self, fit: Fit, data: Any, adjust_for: Any = None) -> None:
        frequencies = fit.survey.rows("outcomes()").design.frequencies
        codes = fit.survey.facts.missing_codes
        self._n_clusters, self._labels = fit.shape.n_clusters, cluster_index(fit).tolist()
        self._df = fit.survey.facts.df
        if self._n_clusters == 1:
            raise ValueError(
                "With one cluster there are no differences between clusters to estimate."
            )
        frame, adjusters = _frames(fit, data, adjust_for)
        self.fit, self.items = fit, [name for name in frame if name in fit.survey.codebook.names]
        frame = frame.drop(columns=self.items) if len(self.items) < frame.shape[1] else frame
        matrix, self.adjusted_for = _adjusters(adjusters, codes, frequencies > 0), list(adjusters)
        self._means: dict[Hashable, Estimates] = {}
        self.columns: dict[Hashable, Column] = {}
        self._shares = fit.mixture.shares
        self._ranges: dict[Hashable, tuple[Any, Any]] = {}
        self._nobs: list[float] = []
        self.notes: list[str] = []
        coded = {}
        for name, given in frame.items():
            column = without(given, codes)
            for doubt in labelled_number_doubts(given, codes):
                self.notes.append(doubt)
                warn(doubt, DataWarning)
            statistics, values = _coded(column, frequencies > 0)
            coded[name] = statistics, values
            self._ranges[name] = np.nanmin(values), np.nanmax(values)
            unknown = np.isnan(values[:, 0] + matrix.sum(axis=1))
            terms = np.pad(
                matrix[~unknown & (frequencies > 0)], ((0, 0), (1, 0)), constant_values=1
            )
            if np.linalg.matrix_rank(terms.T @ terms, rtol=1e-10) < terms.shape[1]:
                raise DataError(
                    f"Among those with a value of {name!r}, a covariate in adjust_for is constant "
                    "or follows from the others. Leave it out."
                )
            n_missing = frequencies @ unknown
            n_coded = frequencies @ (column.isna() & given.notna())
            self._nobs.append(frequencies.sum() - n_missing)
            if n_missing:
                self.notes.append(
                    Message(
                        "missing_outcome",
                        "{n_missing:,.0f} respondents with no value of {column!r}{others} are "
                        "left out of its estimates.{coded}",
                        n_missing=n_missing,
                        column=name,
                        others=" or of a covariate" if matrix.size else "",
                        coded=_coded_note(n_coded),
                    )
                )
                warn(self.notes[-1], DataWarning)
        with one_blas_thread:
            by_outcome = list(cluster_means(fit, [values for _, values in coded.values()], matrix))
        for (name, (statistics, values)), (means, covariance) in zip(
            coded.items(), by_outcome, strict=True
        ):
            rows = list(product([name], statistics, self._labels))
            labels = nested_index(rows, ["outcome", "category", "cluster"])
            self._means[name] = Estimates.of(labels, means.ravel(), covariance, self._df)
            pooled = PooledOutcome(fit, values, matrix)
            self.columns[name] = Column(statistics, values, self._means[name], pooled)
            low, high = self._ranges[name]
            if means.min() < low - 1e-9 or means.max() > high + 1e-9:
                self.notes.append(
                    Message(
                        "outside_range",
                        "BCH puts an estimate of {column!r} outside the range of its values, as "
                        "it can near a bound. It is shown at the bound; tests and contrasts use "
                        "it as it is.",
                        column=name,
                    )
                )
        if np.isnan(covariance).all():
            self.notes.append(
                Message(
                    "not_identified", "The fit is not identified, so there are no errors or tests."
                )
            )
        elif self.tests()["pvalue"].isna().any():
            self.notes.append(
                Message(
                    "too_few_design_df",
                    "A test with more degrees of freedom than the design has is left empty.",
                )
            )

    def estimates(self, alpha: float) -> pd.DataFrame:
        tables = []
        for (name, means), nobs in zip(self._means.items(), self._nobs, strict=True):
            if len(means.values) > self._n_clusters:  # the proportions of its categories
                bases = np.resize(nobs * self._shares, len(means.values))
                table = means.table(alpha, partial(proportion, bases=bases))
            else:
                table = means.table(alpha)
            bounded = ["estimate", "lower", "upper"]
            table[bounded] = table[bounded].clip(*self._ranges[name])
            tables.append(table)
        return _stacked(tables)

    def tests(self) -> pd.DataFrame:
        tests, steps = [], np.diff(np.eye(self._n_clusters), axis=0)
        for statistics, _, means, pooled in self.columns.values():
            size = len(statistics)  # the last proportion adds nothing
            wald = means.test(np.kron(np.eye(size)[: max(size - 1, 1)], steps))
            tests.append(pooled.test(wald))
        names = pd.Index(list(self._means), name="outcome", tupleize_cols=False)
        table = wald_table(tests, names, self._df)
        table.insert(0, "nobs", self._nobs)
        return table

    def contrasts(self, adjust: str | None, alpha: float) -> pd.DataFrame:
        tables = []
        for _, _, means, pooled in self.columns.values():
            places = np.arange(len(means.values)).reshape(-1, self._n_clusters)
            pairs = np.array([pair for row in places for pair in combinations(row, 2)])
            rows = [(*means.labels[first], means.labels[second][-1]) for first, second in pairs]
            labels = nested_index(rows, [*means.labels.names, "versus"])
            # The two categories of a yes/no outcome are one comparison.
            families = np.arange(len(pairs)).reshape(2 if len(places) == 2 else 1, -1)
            least = pooled.least_variances(pairs)
            tables.append(means.contrasts(pairs, labels, families, adjust, alpha, least))
        return _stacked(tables)


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    rows = [row for table in tables for row in table.index]
    return pd.concat(tables, ignore_index=True).set_axis(nested_index(rows, tables[0].index.names))


def outcome_tables(means: ClusterMeans) -> list[Table]:
    estimates, tests, contrasts = (
        means.estimates(0.05),
        means.tests(),
        means.contrasts("holm", 0.05),
    )
    by = "segment, as assigned" if means.fit.members_are_known else "cluster (BCH)"
    return [
        Table.of(f"Outcomes by {by}, with 95% intervals", estimates),
        Table.of("Wald tests of no difference between clusters", tests, TEST_DIGITS),
        Table.of("Differences between clusters, with Holm's adjustment", contrasts, TEST_DIGITS),
    ]
