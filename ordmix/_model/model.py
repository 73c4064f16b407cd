"""The model: coded data, and the size of the mixture to fit to them."""

import copy
from collections.abc import Hashable, Sequence
from typing import Any, Self

import pandas as pd

from ordmix._arrays import Floats
from ordmix._data.columns import as_frame
from ordmix._data.formula import Covariates, split_formula
from ordmix._data.intake import make_survey
from ordmix._data.limits import check_size
from ordmix._data.survey import Survey
from ordmix._data.tables import long_table
from ordmix._data.weights import column_of, is_name
from ordmix._estimation.search import search
from ordmix._estimation.settings import Optimum, Settings
from ordmix._inference.fit import Fit
from ordmix._kernels.pairwise import pairwise_loglike
from ordmix._model.labels import param_names
from ordmix._model.latent import LatentMixture
from ordmix._model.membership import Predictors
from ordmix._model.results import OrdinalMixtureResults
from ordmix._model.vectors import read_mixture, read_params
from ordmix._options import check_choice, check_number, check_seed, check_whole
from ordmix._parallel import Workers, one_blas_thread
from ordmix._parameters.chart import unstandardise
from ordmix._parameters.mixture import Mixture
from ordmix._parameters.shape import Shape
from ordmix.exceptions import DataError, IdentificationError

DESIGN_OPTIONS = ("freq_weights", "weights", "psu", "strata")


def make_settings(
    *,
    method: str,
    n_starts: int,
    penalty: float,
    information: str,
    maxiter: int,
    tol: float,
    seed: int | None,
    likelihood: str,
) -> Settings:
    check_choice("method", method, ("direct", "em"))
    check_choice("information", information, ("opg", "observed"))
    check_choice("likelihood", likelihood, ("pairwise", "full"))
    return Settings(
        method,
        check_whole("n_starts", n_starts, 1, 100_000),
        check_number("penalty", penalty, zero=True),
        information,
        check_whole("maxiter", maxiter, 1),
        check_number("tol", tol),
        check_seed(seed),
        likelihood,
    )


class OrdinalMixtureModel:
    """A latent Gaussian mixture for ordinal items, whose clusters differ in a few dimensions.

    Parameters
    ----------
    endog : DataFrame or 2-D array
        A row for each respondent and a column for each item. It is never changed.
    n_clusters : int
        G, the number of clusters.
    n_dims : int, optional
        Q, the number of dimensions in which the clusters differ. The default is G - 1, kept
        between 1 and the number of items.
    freq_weights : column name or array, optional
        How many respondents each row stands for.
    levels : list, or dict of lists by item, optional
        The categories from low to high.
    covariance : {"varying", "equal"}
        Whether each cluster has a covariance matrix of its own.
    missing : {"available", "drop", "raise"}
        Use every answer given, fit complete rows only, or refuse missing answers.
    missing_values : list, or dict of lists by item, optional
        Codes that mean no answer.
    weights, psu, strata : column name or array, optional
        Sampling weights, primary sampling units and strata.
    """

    _predictors: Predictors | None = None

    def __init__(
        self,
        endog: Any,
        n_clusters: int = 2,
        n_dims: int | None = None,
        *,
        freq_weights: Any = None,
        levels: Any = None,
        covariance: str = "varying",
        missing: str = "available",
        missing_values: Any = None,
        weights: Any = None,
        psu: Any = None,
        strata: Any = None,
    ) -> None:
        check_size(n_clusters, n_dims)
        check_choice("covariance", covariance, ("varying", "equal"))
        survey = make_survey(
            endog,
            freq_weights=freq_weights,
            levels=levels,
            missing=missing,
            missing_values=missing_values,
            weights=weights,
            psu=psu,
            strata=strata,
        )
        self._set(survey, n_clusters, n_dims, covariance == "equal")

    def _set(self, survey: Survey, n_clusters: int, n_dims: int | None, equal: bool) -> None:
        (n_clusters, n_dims), sizes = check_size(n_clusters, n_dims), survey.tables.sizes
        n_dims = n_dims or max(1, min(n_clusters - 1, len(sizes)))
        if n_dims > len(sizes):
            raise IdentificationError(f"n_dims={n_dims} is more than the {len(sizes)} items.")
        if equal and 1 < n_clusters <= n_dims:
            raise IdentificationError(
                f'With covariance="equal", {n_clusters} clusters differ in at most '
                f"{n_clusters - 1} "
                f"dimensions, so n_dims={n_dims} cannot be identified."
            )
        shape = Shape(n_clusters, n_dims if n_clusters > 1 else 0, equal, sizes)
        self._survey, self._shape, self._n_dims = survey, shape, n_dims
        self._check_count(full=True)

    def _check_count(self, *, full: bool) -> None:
        shape = self._shape
        if shape.n_params > shape.n_identifiable and not (full and shape.needs_full_likelihood):
            remedy = "Use fewer clusters or dimensions, or more items."
            if shape.needs_full_likelihood:
                remedy = (
                    "Binary items alone show clusters only in their whole patterns: use "
                    'likelihood="full".'
                )
            raise IdentificationError(
                f"G={self.n_clusters}, Q={self.n_dims} cannot be identified: it has "
                f"{shape.n_params} parameters, and the two-way tables hold {shape.n_identifiable} "
                f"free numbers. {remedy}"
            )

    def _resized(self, n_clusters: int, n_dims: int | None, *, full: bool) -> Self:
        model = copy.copy(self)
        model._set(self._survey, n_clusters, n_dims, self._shape.equal)
        model._check_count(full=full)
        return model

    @classmethod
    def from_table(
        cls,
        table: Any,
        n_clusters: int = 2,
        n_dims: int | None = None,
        *,
        count: Hashable | None = None,
        names: Sequence[Hashable] | None = None,
        **options: Any,
    ) -> Self:
        """A model of a frequency table. Other options are those of the class.

        Parameters
        ----------
        table
            A long frame with a count column, a Series with a MultiIndex, a cross-table, a
            statsmodels ``Table``, or an array with an axis for each item.
        count : column name, optional
            Not needed when one column is called count, freq, frequency or n.
        names : sequence, optional
            The items' names, for a table that has none.
        """
        if "freq_weights" in options:
            raise TypeError(
                "from_table takes the counts from the table. Name their column with count=."
            )
        frame, counts = long_table(table, count, names)
        return cls(frame, n_clusters, n_dims, freq_weights=counts, **options)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        n_clusters: int = 2,
        n_dims: int | None = None,
        **options: Any,
    ) -> Self:
        """A model of ``"q1 + q2 + Q('sleep quality')"``. Other options are those of the class.

        A right-hand side, as in ``"q1 + q2 + q3 ~ age + C(sex)"``, holds covariates of cluster
        membership. They are fitted in a second step, and inform the posteriors.
        """
        data = as_frame(data)
        items, right = split_formula(formula, data)
        for role in DESIGN_OPTIONS:
            if is_name(name := options.get(role)):
                if name in items:
                    raise DataError(f"Column {name!r} is both an item and the {role}.")
                options[role] = column_of(name, role, data)
        model = cls(data[items], n_clusters, n_dims, **options)
        if right is not None:
            model._predictors = Predictors.of(Covariates.learn(right, data), data, model._survey)
        return model

    @property
    def n_clusters(self) -> int:
        return self._shape.n_clusters

    @property
    def n_dims(self) -> int:
        return self._n_dims

    @property
    def nobs(self) -> float:
        """The number of respondents in the fit."""
        nobs = self._survey.tables.nobs
        return round(nobs) if abs(nobs - round(nobs)) < 1e-9 * nobs else nobs

    @property
    def levels(self) -> dict[Hashable, list[Any]]:
        """Each item's categories, from low to high, as they are fitted."""
        return {item.name: list(item.labels) for item in self._survey.codebook.items}

    def __repr__(self) -> str:
        size = (
            f"G={self.n_clusters}, Q={self.n_dims}, {len(self._shape.sizes)} items, N={self.nobs:,}"
        )
        return f"<OrdinalMixtureModel: {size}>"

    def loglike(self, params: Any) -> float:
        """The pairwise log-likelihood, without the penalty, at a vector like ``res.params``."""
        chart, vector = read_params(params, self._survey, self._shape)
        return pairwise_loglike(chart.mixture(vector).standard(), self._survey.tables.counts)[0]

    def score(self, params: Any) -> pd.Series | Floats:
        """The gradient of `loglike`: a Series for a Series, and otherwise an array."""
        chart, vector = read_params(params, self._survey, self._shape)
        at = chart.structure(vector)
        slope = pairwise_loglike(at.mixture.standard(), self._survey.tables.counts)[1]
        gradient = chart.pull_back(at, unstandardise(at.mixture, slope))
        if not isinstance(params, pd.Series) or isinstance(params.index, pd.RangeIndex):
            return gradient
        return pd.Series(gradient, param_names(chart, self._survey.codebook)).loc[params.index]

    def fit(
        self,
        *,
        method: str = "direct",
        n_starts: int = 20,
        start_params: Any = None,
        penalty: float = 1.0,
        information: str = "opg",
        maxiter: int = 2000,
        tol: float = 1e-7,
        seed: int | None = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        likelihood: str = "pairwise",
    ) -> OrdinalMixtureResults:
        """Maximise the penalised likelihood from several starts.

        Parameters
        ----------
        method : {"direct", "em"}
            Quasi-Newton, or the paper's pairwise EM, which is much slower.
        n_starts : int
            All run briefly, and the best are finished. One cluster needs only one.
        start_params : results, vector or LatentMixture, optional
            The first of the starts.
        penalty : float
            The strength of the penalty on vanishing clusters. 0 is the paper's estimator.
        information : {"opg", "observed"}
            H in the Godambe covariance: the outer product of scores, or minus the Hessian.
        maxiter : int
            The most iterations of one start.
        tol : float
            A start has converged when three steps running gain less than this.
        seed : int or None
            None draws one, which the summary shows.
        n_jobs : int, optional
            Workers, as in joblib. By default all cores, when that helps. It changes no result.
        progress : bool, optional
            By default a bar is shown on long work in a terminal or notebook.
        likelihood : {"pairwise", "full"}
            "full" goes on from the best pairwise optima to maximise the full likelihood.
        """
        settings = make_settings(
            method=method,
            n_starts=n_starts,
            penalty=penalty,
            information=information,
            maxiter=maxiter,
            tol=tol,
            seed=seed,
            likelihood=likelihood,
        )
        self._check_count(full=settings.full)
        workers, given = Workers.checked(n_jobs, progress), self._start(start_params)
        patterns = self._survey.rows("fit()").patterns
        with one_blas_thread:
            optimum = search(patterns, self._survey.tables, self._shape, settings, workers, given)
            results = self._results(settings, optimum, n_jobs)
            results._announce()
        return results

    def _results(
        self, settings: Settings, optimum: Optimum, n_jobs: int | None
    ) -> OrdinalMixtureResults:
        return OrdinalMixtureResults(
            self, Fit(self._survey, self._shape, settings, optimum, n_jobs)
        )

    def _start(self, start: Any) -> Mixture | None:
        if start is None:
            return None
        if isinstance(start, OrdinalMixtureResults):
            start = start.distribution
        if not isinstance(start, LatentMixture):
            chart, vector = read_params(start, self._survey, self._shape)
            return chart.mixture(vector)
        return read_mixture(start, self._survey, self._shape)
