"""Outside variables by cluster, corrected for uncertain classification."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ordmix._arrays import Floats
from ordmix._data.answers import as_label
from ordmix._data.limits import MAX_CATEGORIES
from ordmix._inference.fit import Fit
from ordmix._inference.two_step import cluster_means
from ordmix._model.labels import nested_index
from ordmix._model.summaries import Summarised
from ordmix._options import critical_value, warn
from ordmix._parallel import one_blas_thread
from ordmix.exceptions import DataError, DataWarning

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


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


def _wald(means: Floats, covariance: Floats) -> tuple[float, int]:
    """That all clusters have the same means. The last of several proportions adds nothing."""
    n_statistics, n_clusters = means.shape
    contrasts = np.kron(
        np.eye(n_statistics)[: max(n_statistics - 1, 1)], np.diff(np.eye(n_clusters), axis=0)
    )
    gaps, variance = contrasts @ means.ravel(), contrasts @ covariance @ contrasts.T
    statistic = gaps @ np.linalg.pinv(variance) @ gaps if np.isfinite(variance).all() else np.nan
    return float(statistic), len(gaps)


class Outcomes(Summarised):
    """BCH means or proportions by cluster. Made by `OrdinalMixtureResults.outcomes`."""

    def __init__(self, fit: Fit, data: pd.DataFrame | pd.Series) -> None:
        n_clusters, frequencies = (
            fit.shape.n_clusters,
            fit.survey.rows("outcomes()").design.frequencies,
        )
        if n_clusters == 1:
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
        rows, estimates, errors, tests = [], [], [], []
        self._notes: list[str] = []
        for name, column in frame.items():
            statistics, values = _coded(column, frequencies > 0)
            with one_blas_thread:
                means, covariance = cluster_means(fit, values)
            rows += [
                (name, statistic, g + 1) for statistic in statistics for g in range(n_clusters)
            ]
            estimates.append(means.ravel())
            errors.append(np.sqrt(np.maximum(np.diag(covariance), 0.0)))
            n_missing, (wald, df) = frequencies @ np.isnan(values[:, 0]), _wald(means, covariance)
            tests.append((frequencies.sum() - n_missing, wald, df, chdtrc(df, wald)))
            if n_missing:
                self._notes.append(
                    f"{n_missing:,.0f} respondents with no value of {name!r} are left out of its "
                    "estimates."
                )
                warn(self._notes[-1], DataWarning)
            if len(statistics) > 1 and means.min() < 0:
                self._notes.append(
                    f"A proportion of {name!r} is outside 0 to 1, as BCH allows near a bound."
                )
        if np.isnan(errors[0]).any():
            self._notes.append("The fit is not identified, so there are no errors or tests.")
        index = nested_index(rows, ["outcome", "category", "cluster"])
        self._estimates = pd.DataFrame(
            {"estimate": np.concatenate(estimates), "se": np.concatenate(errors)}, index
        )
        names = pd.Index(frame.columns.tolist(), name="outcome", tupleize_cols=False)
        self._tests = pd.DataFrame(tests, names, ["nobs", "wald", "df", "pvalue"])

    @property
    def notes(self) -> list[str]:
        return list(self._notes)

    @property
    def tests(self) -> pd.DataFrame:
        """For each outcome, the Wald test that it is the same in every cluster."""
        return self._tests.copy()

    def estimates(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each outcome, category ("mean" for a number) and cluster."""
        estimate, reach = self._estimates["estimate"], critical_value(alpha) * self._estimates["se"]
        return self._estimates.assign(lower=estimate - reach, upper=estimate + reach)

    def summary(self) -> "Summary":
        from ordmix._output.analyses import outcomes_summary

        return outcomes_summary(self)
