"""The tables of covariates and of outcomes."""

from collections.abc import Hashable, Mapping
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ordmix._arrays import Floats
from ordmix._data.answers import as_label, without
from ordmix._data.doubts import labelled_number_doubts
from ordmix._data.frames import as_pandas
from ordmix._data.limits import MAX_CATEGORIES
from ordmix._inference.fit import Fit
from ordmix._inference.regression import Regression
from ordmix._inference.two_step import cluster_means, log_priors, softmax_slopes
from ordmix._inference.wald import Wald, combined, two_sided
from ordmix._options import check_choice, check_whole, critical_value, suggestion, warn
from ordmix._parallel import one_blas_thread
from ordmix._views.labels import nested_index
from ordmix.exceptions import DataError, DataWarning

ADJUSTMENTS = ("holm", "bonferroni", "fdr")


def _adjusted(pvalues: Floats, method: str) -> Floats:
    """statsmodels' multipletests collects garbage at every call, which takes longer than a fit."""
    if method == "fdr":
        from scipy.stats import false_discovery_control

        return false_discovery_control(pvalues)
    order, n_tests = np.argsort(pvalues), len(pvalues)
    factors = n_tests - np.arange(n_tests) * (method == "holm")
    return np.minimum(np.maximum.accumulate(pvalues[order] * factors), 1.0)[np.argsort(order)]


def _errors(covariance: Floats) -> Floats:
    return np.sqrt(np.maximum(np.diag(covariance), 0.0))


def _with_intervals(estimate: Floats, se: Floats, alpha: float, df: float) -> dict[str, Floats]:
    reach = critical_value(alpha, df) * se
    return {"estimate": estimate, "se": se, "lower": estimate - reach, "upper": estimate + reach}


def _test_table(tests: list[Wald], index: pd.Index, df: float) -> pd.DataFrame:
    """The F and its second degrees of freedom are there only under a design."""
    table = pd.DataFrame(tests, index, ["wald", "df", "f", "df_denom", "pvalue"])
    return table.drop(columns=["f", "df_denom"]) if df == np.inf else table


class Coefficients:
    """A regression's log odds against one cluster, cluster by cluster and then term by term."""

    def __init__(self, fit: Fit, regression: Regression, reference: int = 1) -> None:
        n_clusters, self._logit = fit.shape.n_clusters, regression.logit
        self.reference = check_whole("reference", reference, 1, n_clusters)
        self.covariates, self.df = regression.predictors.covariates, fit.survey.facts.df
        self.clusters = [g for g in range(1, n_clusters + 1) if g != reference]
        gaps = np.eye(n_clusters)[np.array(self.clusters) - 1] - np.eye(n_clusters)[reference - 1]
        contrasts = np.kron(gaps[:, 1:], np.eye(len(self.covariates.terms)))
        flat = self._logit.coefficients.T.ravel()
        self.values, self.covariance = combined(contrasts, flat, self._logit.covariance)
        self.index = nested_index(
            list(product(self.clusters, self.covariates.terms)), ["cluster", "term"]
        )
        self.nobs = self._logit.nobs

    def estimates(self, alpha: float) -> pd.DataFrame:
        columns = _with_intervals(self.values, _errors(self.covariance), alpha, self.df)
        columns["pvalue"] = two_sided(self.values / columns["se"], self.df)
        names = {"odds_ratio": "estimate", "odds_lower": "lower", "odds_upper": "upper"}
        with np.errstate(over="ignore"):
            odds = {name: np.exp(columns[source]) for name, source in names.items()}
        return pd.DataFrame(columns | odds, self.index)

    def tests(self) -> pd.DataFrame:
        groups = np.tile(self.covariates.groups, len(self.clusters))
        terms = [term for term in dict.fromkeys(self.covariates.groups) if term != "Intercept"]
        tests = [
            Wald.of(
                self.values[groups == term],
                self.covariance[groups == term][:, groups == term],
                self.df,
            )
            for term in terms
        ]
        return _test_table(tests, pd.Index(terms, name="term"), self.df)

    def grid(self, at: Any) -> pd.DataFrame:
        """The rows of a frame, or every combination of a dict's values; the rest typical."""
        if isinstance(at := as_pandas(at), Mapping):
            values = (np.atleast_1d(np.array(value, object)).tolist() for value in at.values())
            at = pd.DataFrame(list(product(*values)), columns=list(at))
            for name in at.columns.difference(self.covariates.columns, sort=False):
                raise DataError(
                    f"{name!r} is not a covariate. {suggestion(name, self.covariates.columns)}"
                )
        typical = self.covariates.typical.items()
        frame = at.copy()
        for name, usual in typical:
            if name not in frame:
                frame[name] = usual[0]
        return frame

    def shares(self, frame: pd.DataFrame, alpha: float) -> pd.DataFrame:
        matrix, names = self.covariates.matrix(frame), self.covariates.columns
        chances = np.exp(log_priors(matrix, self._logit.coefficients))
        slopes = softmax_slopes(chances)[:, :, 1:, None] * matrix[:, None, None, :]
        slopes = slopes.reshape(chances.size, -1)
        se = np.sqrt(((slopes @ self._logit.covariance) * slopes).sum(axis=1))
        estimate = chances.ravel()
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = critical_value(alpha, self.df) * se / (estimate * (1 - estimate))
            bounds = {
                "lower": expit(logit(estimate) - reach),
                "upper": expit(logit(estimate) + reach),
            }
        cases = frame[names].itertuples(index=False, name=None)
        rows = [(*case, g + 1) for case in cases for g in range(chances.shape[1])]
        return pd.DataFrame(
            {"estimate": estimate, "se": se} | bounds, nested_index(rows, [*names, "cluster"])
        )


def _coded(column: pd.Series, in_fit: Any) -> tuple[list[Any], Floats]:
    """The statistics' names, and the values (rows, k) whose means they are; NaN where missing."""
    if column.dtype.kind in "mMc":
        raise DataError(
            f"Outcome {column.name!r} is neither a number nor a category. Convert it first."
        )
    if column[in_fit].nunique() < 2:
        raise DataError(f"Outcome {column.name!r} is constant or empty. Leave it out.")
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float, na_value=np.nan)[:, None]
        if np.isinf(values).any():
            raise DataError(
                f"Outcome {column.name!r} has an infinite value. Recode it, or set it to NaN."
            )
        return ["mean"], values
    categorical = pd.Categorical(column.where(in_fit)).remove_unused_categories()
    size = len(categorical.categories)
    if size > MAX_CATEGORIES:
        raise DataError(
            f"Outcome {column.name!r} is text with {size:,} distinct values. Make it numeric, or "
            "group it."
        )
    indicators = np.vstack([np.eye(size), np.full(size, np.nan)])[categorical.codes]
    return [as_label(label) for label in categorical.categories], indicators


class ClusterMeans:
    """The BCH means or proportions of each column of ``data``."""

    def __init__(self, fit: Fit, data: Any) -> None:
        frequencies = fit.survey.rows("outcomes()").design.frequencies
        codes = fit.survey.facts.missing_codes
        self._n_clusters = fit.shape.n_clusters
        self._df = fit.survey.facts.df
        data = as_pandas(data)
        if self._n_clusters == 1:
            raise ValueError(
                "With one cluster there are no differences between clusters to estimate."
            )
        frame = fit.survey.same_rows(
            data.to_frame() if isinstance(data, pd.Series) else data, "outcomes()"
        )
        frame = frame.drop(columns=fit.survey.codebook.names, errors="ignore").infer_objects()
        if not frame.shape[1]:
            raise DataError(
                "Outcomes are variables outside the fit, and the data hold only its items."
            )
        self._found: dict[Hashable, tuple[list[Any], Floats, Floats]] = {}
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
            n_missing = frequencies @ np.isnan(values[:, 0])
            n_coded = frequencies @ (column.isna() & given.notna())
            self._nobs.append(frequencies.sum() - n_missing)
            if n_missing:
                self.notes.append(
                    f"{n_missing:,.0f} respondents with no value of {name!r} are left out of its "
                    "estimates."
                    + f" {n_coded:,.0f} of them have a code in missing_values."
                    * bool(n_coded)
                )
                warn(self.notes[-1], DataWarning)
        with one_blas_thread:
            found = list(cluster_means(fit, [values for _, values in coded.values()]))
        for (name, (statistics, _)), (means, covariance) in zip(coded.items(), found, strict=True):
            self._found[name] = statistics, means.ravel(), covariance
            if len(statistics) > 1 and means.min() < 0:
                self.notes.append(
                    f"A proportion of {name!r} is outside 0 to 1, as BCH allows near a bound."
                )
        if np.isnan(covariance).any():
            self.notes.append("The fit is not identified, so there are no errors or tests.")
        elif self.tests()["pvalue"].isna().any():
            self.notes.append(
                "A test with more degrees of freedom than the design has is left empty."
            )

    def estimates(self, alpha: float) -> pd.DataFrame:
        clusters, found = range(1, self._n_clusters + 1), self._found
        rows = [row for name in found for row in product([name], found[name][0], clusters)]
        means = np.concatenate([means for _, means, _ in found.values()])
        errors = np.concatenate([_errors(covariance) for *_, covariance in found.values()])
        index = nested_index(rows, ["outcome", "category", "cluster"])
        return pd.DataFrame(_with_intervals(means, errors, alpha, self._df), index)

    def tests(self) -> pd.DataFrame:
        tests, steps = [], np.diff(np.eye(self._n_clusters), axis=0)
        for statistics, means, covariance in self._found.values():
            # The last of several proportions adds nothing.
            contrasts = np.kron(np.eye(len(statistics))[: max(len(statistics) - 1, 1)], steps)
            tests.append(Wald.of(*combined(contrasts, means, covariance), self._df))
        table = _test_table(
            tests, pd.Index(list(self._found), name="outcome", tupleize_cols=False), self._df
        )
        table.insert(0, "nobs", self._nobs)
        return table

    def contrasts(self, adjust: str | None, alpha: float) -> pd.DataFrame:
        check_choice("adjust", adjust, (*ADJUSTMENTS, None))
        pairs, rows, tables = list(combinations(range(self._n_clusters), 2)), [], []
        gaps = np.array(
            [np.eye(self._n_clusters)[g] - np.eye(self._n_clusters)[h] for g, h in pairs]
        )
        for name, (statistics, means, covariance) in self._found.items():
            rows += [(name, statistic, g + 1, h + 1) for statistic in statistics for g, h in pairs]
            differences, variance = combined(
                np.kron(np.eye(len(statistics)), gaps), means, covariance
            )
            table = pd.DataFrame(_with_intervals(differences, _errors(variance), alpha, self._df))
            table["pvalue"] = table["adjusted"] = two_sided(
                table["estimate"] / table["se"], self._df
            )
            if adjust and table["pvalue"].notna().all():
                # The two categories of a yes/no outcome are one comparison.
                family = table["pvalue"][: len(pairs) if len(statistics) == 2 else None]
                table["adjusted"] = np.resize(_adjusted(family.to_numpy(), adjust), len(table))
            tables.append(table)
        return pd.concat(tables).set_axis(
            nested_index(rows, ["outcome", "category", "cluster", "versus"])
        )
