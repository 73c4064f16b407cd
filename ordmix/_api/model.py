"""The model: coded data, and the size of the mixture to fit to them.

The public class wraps one frozen `ModelRecord`. Its ``survey`` is the coded data, its ``spec`` what
the user asked for, and its ``shape`` the form which that takes on these items. G is the number of
clusters, and Q that of the dimensions in which they differ. A *call* is the Python text that
reproduces a model or a fit, which summaries and reports show.
"""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.notes import rank_notes
from ordmix._analyses.clusters.vectors import (
    hessian_at,
    loglike_at,
    read_mixture,
    read_params,
    row_scores_at,
    score_at,
)
from ordmix._analyses.common.hypotheses import constraint_texts, read_constraints
from ordmix._analyses.groups.validation import wave_comparison
from ordmix._api import model_record
from ordmix._api.calls import call_text
from ordmix._api.comparisons import Transitions, compare_in
from ordmix._api.formulas import read_formula, take_subset
from ordmix._api.latent import LatentMixture, parts_of
from ordmix._api.model_record import ModelRecord
from ordmix._api.results import OrdinalMixtureResults, fitted_of, refitted
from ordmix._arrays import Floats
from ordmix._data.answers.frames import as_frame
from ordmix._data.intake.intake import Intake
from ordmix._data.survey.options import DataOptions
from ordmix._data.survey.survey import Survey
from ordmix._data.survey.tables import long_table
from ordmix._fitting.estimation.search import constrained, search
from ordmix._fitting.estimation.settings import FIT_DEFAULTS, read_settings
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Surface, warn
from ordmix._model.growth import Growth
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.spec import Spec
from ordmix._options import check_choice, check_whole, listing
from ordmix._parallel import Workers, one_blas_thread
from ordmix.exceptions import DataWarning, OrdmixWarning

_NAME = "ordmix.OrdinalMixtureModel"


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
    covariance : {"varying", "equal", "diagonal", "varying-diagonal"}
        Whether each cluster has a covariance matrix of its own. "diagonal" makes the items
        independent within a cluster; with "varying-diagonal" their variances differ by cluster.
    n_factors : int, optional
        K, the common factors in the covariance that the clusters share. By default it is free.
    response_style : bool, "extreme" or "straight", optional
        Allow for extreme or mild responding, for straight-lining, or with True for both.
    nominal, continuous : list of column names, or True for all, optional
        The items that have no order, and those that are measurements.
    missing : {"available", "drop", "raise"}
        Use every answer given, fit complete rows only, or refuse missing answers.
    missing_values : list, or dict of lists by item, optional
        Codes that mean no answer.
    weights, psu, strata : column name or array, optional
        Sampling weights, primary sampling units and strata.
    replicate_weights : column names, a pattern such as "repwt*", or a matrix, optional
        In place of ``psu`` and ``strata``. They include the sampling weight.
    replicate_method : {"jk1", "jk2", "jkn", "brr", "fay", "sdr", "bootstrap"}
    replicate_scale : float or array, optional
        What multiplies each replicate's squared deviation; for "fay", Fay's coefficient (0.5).
    factors : dict or str, optional
        Named scales, as ``{"anxiety": ["q1", "q2", "-q3"]}``, where a minus marks a reversed item;
        or in lavaan's notation, as ``"anxiety =~ q1 + q2 + q3"``. Only their items and any nominal
        ones are used. With one cluster, this is a confirmatory factor analysis. The notation may
        also have regressions (``~``), scales of scales, and defined parameters (``:=``).
    dependent : list of pairs of column names, optional
        In latent classes, the pairs of items that are associated within a class.

    Examples
    --------
    >>> import ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> ordmix.OrdinalMixtureModel(answers, n_clusters=2, n_dims=2)
    <OrdinalMixtureModel: G=2, Q=2, 5 items, N=600>
    """

    _param_names: Sequence[str] = ()  # for statsmodels, once a fit's ``model`` has been asked for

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
        n_factors: int | None = None,
        response_style: bool | str | None = None,
        nominal: Any = None,
        continuous: Any = None,
        replicate_weights: Any = None,
        replicate_method: str | None = None,
        replicate_scale: Any = None,
        factors: Any = None,
        dependent: Any = None,
    ) -> None:
        spec = Spec.checked(n_clusters, n_dims, covariance, n_factors, response_style)
        given = {  # in the order in which the call shows them
            "n_clusters": n_clusters,
            "n_dims": n_dims,
            "covariance": covariance,
            "n_factors": n_factors,
            "response_style": response_style,
            "factors": factors,
            "dependent": dependent,
            "freq_weights": freq_weights,
            "levels": levels,
            "missing": missing,
            "missing_values": missing_values,
            "weights": weights,
            "psu": psu,
            "strata": strata,
            "nominal": nominal,
            "continuous": continuous,
            "replicate_weights": replicate_weights,
            "replicate_method": replicate_method,
            "replicate_scale": replicate_scale,
        }
        record = model_record.of_answers(spec, endog, DataOptions.among(given))
        self._record = replace(record, call=call_text(_NAME, OrdinalMixtureModel, "data", given))

    @classmethod
    def _of(cls, record: ModelRecord) -> Self:
        """Return the model of data that are coded already."""
        model = cls.__new__(cls)
        model._record = record
        return model

    @property
    def _spec(self) -> Spec:
        return self._record.spec

    @property
    def _survey(self) -> Survey:
        return self._record.survey

    @property
    def _shape(self) -> Shape:
        return self._record.shape

    def _like(self, spec: Spec) -> Self:
        """Return another model of the same respondents."""
        return self._of(self._record.like(spec))

    def _with_param_names(self, names: list[str]) -> Self:
        """Return this model, with a fit's parameter names as its `exog_names`.

        The names depend on the fit's anchor items, so a fit with other anchors gets its own copy.
        """
        has_other_names = self._param_names and self._param_names != names
        model = self._like(self._spec) if has_other_names and self._survey.kept_rows else self
        model._param_names = names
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
            statsmodels ``Table``, or an array with an axis for each item. Totals are left out.
        count : column name, optional
            Not needed when one column is called count, freq, frequency or n.
        names : sequence, optional
            The items' names, for a table that has none.

        Examples
        --------
        >>> import ordmix
        >>> table = ordmix.datasets.load_gss()
        >>> ordmix.OrdinalMixtureModel.from_table(table, n_clusters=2).nobs
        1517
        """
        if "freq_weights" in options:
            raise TypeError(
                "from_table takes the counts from the table. Name their column with count=."
            )
        cells, counts, doubts = long_table(table, count, names, options)
        for doubt in doubts:
            warn(doubt, DataWarning)
        record = record_of(cls(cells, n_clusters, n_dims, freq_weights=counts, **options))
        facts = record.survey.facts
        survey = record.survey.with_facts(
            notes=(*doubts, *facts.notes), doubts=(*doubts, *facts.doubts)
        )
        given = {"n_clusters": n_clusters, "n_dims": n_dims, "count": count, "names": names}
        call = call_text(f"{_NAME}.from_table", cls.from_table, "data", given | options)
        return cls._of(replace(record, survey=survey, call=call))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        n_clusters: int = 2,
        n_dims: int | None = None,
        *,
        subset: Any = None,
        **options: Any,
    ) -> Self:
        """A model of ``"q1 + q2 + Q('sleep quality')"``. Other options are those of the class.

        A right-hand side, as in ``"q1 + q2 + q3 ~ age + C(sex)"``, holds covariates of cluster
        membership. They are fitted in a second step, and inform the posteriors. ``subset`` is a
        mask or index labels; for a subpopulation of a design, give the others a weight of 0.

        Examples
        --------
        >>> import ordmix
        >>> truth = ordmix.datasets.scenario("noise-separated")
        >>> answers, clusters = truth.sample(600, seed=1)
        >>> ordmix.OrdinalMixtureModel.from_formula("x1 + x2 + x3 + x4", answers)
        <OrdinalMixtureModel: G=2, Q=1, 4 items, N=600>
        """
        if unknown := [name for name in options if name not in MODEL_OPTIONS]:
            raise TypeError(f"from_formula has no option {listing(unknown)}.")
        given = {"n_clusters": n_clusters, "n_dims": n_dims, "subset": subset} | options
        call = call_text(f"{_NAME}.from_formula", cls.from_formula, f"{formula!r}, data", given)
        data = as_frame(data)
        data_options = DataOptions.among(options)
        if subset is not None:
            data, data_options = take_subset(data, data_options, subset)
        parts = read_formula(formula, data, data_options)
        spec = _checked_spec(n_clusters, n_dims, options)
        record = model_record.of_answers(spec, parts.answers, parts.options)
        if parts.covariates is not None:
            record = record.with_covariates(parts.covariates, data, parts.covariate_codes)
        return cls._of(replace(record, call=call))

    @classmethod
    def from_panel(
        cls,
        data: pd.DataFrame,
        outcome: Hashable,
        person: Hashable,
        wave: Hashable,
        n_clusters: int = 2,
        degree: int = 1,
        random: bool | str = True,
        *,
        covariance: str = "equal",
        residuals: str = "varying",
        predictors: Any = None,
        time_varying: Any = None,
        **options: Any,
    ) -> Self:
        """Growth classes of one outcome. The results have a row for each person.

        Parameters
        ----------
        data : DataFrame
            A row for each person and wave. `ordmix.to_long` makes that from a wide one.
        outcome, person, wave : column name
            The outcome is ordinal, yes or no, or continuous. The wave is its time.
        degree : {1, 2, 3}
            Linear, quadratic or cubic curves.
        random : True, "intercept", "slope" or False
            What varies within a cluster: the whole curve, its level, its level and slope, or
            nothing. False is latent class growth analysis; the others are growth mixtures.
        covariance : {"equal", "varying"}
            Whether each cluster has its own covariance matrix of those random effects.
        residuals : {"varying", "equal"}
            Whether each wave has its own residual variance, where that is identified.
        predictors : column names, or a formula such as "treated + age", optional
            What the intercept and the slopes are regressed on. They do not change within a person.
        time_varying : column names or a formula, optional
            Covariates that act on their own wave, each with one coefficient for all the waves.
        **options
            Those of the class for the answers and the design; and ``where``, ``codebook``,
            ``covariates`` and ``outcomes``, as for `ordmix.analyze`.

        Examples
        --------
        >>> import numpy as np, pandas as pd, ordmix
        >>> rng = np.random.default_rng(0)
        >>> panel = pd.DataFrame({"id": np.arange(1200) // 4, "year": np.arange(1200) % 4})
        >>> latent = panel.year * (panel.id < 90) + rng.normal(size=1200)
        >>> panel["pain"] = np.digitize(latent, [0, 1, 2])
        >>> model = ordmix.OrdinalMixtureModel.from_panel(panel, "pain", "id", "year", random=False)
        >>> model.fit().shares.round(1).tolist()
        [0.7, 0.3]
        """
        known = {*MODEL_OPTIONS, "where", "codebook", "covariates", "outcomes"}
        known -= {"missing", "n_factors", "response_style", "factors", "dependent"}
        if unknown := set(options) - known:
            raise TypeError(f"from_panel has no option {listing(sorted(unknown))}.")
        check_choice("covariance", covariance, ("equal", "varying"))
        growth = Growth.checked(degree, random, residuals)
        structure = covariance if growth.n_random else "equal"  # only random effects can vary
        spec = Spec.checked(n_clusters, None, structure, None, None)._replace(growth=growth)
        options |= {"predictors": predictors, "time_varying": time_varying}
        record = model_record.of_panel(spec, data, outcome, person, wave, DataOptions(**options))
        given = {
            "n_clusters": n_clusters,
            "degree": degree,
            "random": random,
            "covariance": covariance,
            "residuals": residuals,
        }
        first = f"data, {outcome!r}, {person!r}, {wave!r}"
        call = call_text(f"{_NAME}.from_panel", cls.from_panel, first, given | options)
        return cls._of(replace(record, call=call))

    @property
    def n_clusters(self) -> int:
        """G, the number of clusters."""
        return self._shape.n_clusters

    @property
    def n_dims(self) -> int:
        """Q, the number of discriminative dimensions."""
        return self._spec.dims(len(self._shape.sizes))

    @property
    def nobs(self) -> float:
        """The number of respondents in the fit."""
        nobs = self._survey.tables.nobs
        is_whole = abs(nobs - round(nobs)) < 1e-9 * nobs  # but for the rounding of a sum of weights
        return round(nobs) if is_whole else nobs

    @property
    def levels(self) -> dict[Hashable, list[Any]]:
        """Each item's categories as fitted, from low to high. Continuous ones have none."""
        return {
            item.name: list(item.labels)
            for item in self._survey.codebook.of_kind("ordinal", "nominal")
        }

    def __repr__(self) -> str:
        size = (
            f"G={self.n_clusters}, Q={self.n_dims}, {len(self._survey.codebook.responses)} items, "
            f"N={self.nobs:,}"
        )
        return f"<OrdinalMixtureModel: {size}>"

    @property
    def endog(self) -> Floats:
        """The answers as an array, with a row for each row of the data and NaN for no answer.

        Answers that are not numbers count 1, 2, 3 and so on, in the order of `levels`.
        """
        rows = self._survey.rows("endog")
        return self._survey.codebook.numbers_of(rows.patterns.answers)[rows.places]

    @property
    def endog_names(self) -> str:
        """What statsmodels' summary_col heads a column with."""
        return f"G={self.n_clusters}"

    @property
    def exog_names(self) -> list[str]:
        """The parameters' names, which summary_col asks of ``res.model``; empty before that."""
        return list(self._param_names)

    def loglike(self, params: Any) -> float:
        """The log-likelihood, without the penalty, at a vector like ``res.params``.

        It is the pairwise one for a model that has one, and the full one for any other. So for the
        paper's model it gives ``res.pairwise_llf``, however that was fitted, and not ``res.llf``.

        Pass ``params`` with its names where you can, since they say which items are the
        anchors. A bare array is read under the anchors that fit the data best.
        """
        return loglike_at(*read_params(params, self._survey, self._shape), self._survey)

    def score(self, params: Any) -> pd.Series | Floats:
        """The gradient of `loglike`: a Series for a Series, and otherwise an array."""
        parameterisation, vector = read_params(params, self._survey, self._shape)
        gradient = score_at(parameterisation, vector, self._survey)
        if not _has_names(params):
            return gradient
        names = parameterisation.names(self._survey.codebook.items)
        return pd.Series(gradient, names).loc[params.index]

    def score_obs(self, params: Any) -> pd.DataFrame | Floats:
        """Each row's term of `score`, its count and weight included, so that they sum to it."""
        parameterisation, vector = read_params(params, self._survey, self._shape)
        scores = row_scores_at(parameterisation, vector, self._survey)
        if not _has_names(params):
            return scores
        names = parameterisation.names(self._survey.codebook.items)
        return pd.DataFrame(scores, self._survey.rows("This").index.copy(), names)[params.index]

    def hessian(self, params: Any) -> pd.DataFrame | Floats:
        """The second derivatives of `loglike`: a frame for a Series, and otherwise an array."""
        parameterisation, vector = read_params(params, self._survey, self._shape)
        hessian = hessian_at(parameterisation, vector, self._survey)
        if not _has_names(params):
            return hessian
        names = parameterisation.names(self._survey.codebook.items)
        return pd.DataFrame(hessian, names, names).loc[params.index, params.index]

    def fit(
        self,
        *,
        method: str = "direct",
        n_starts: int | None = None,
        start_params: Any = None,
        penalty: float = 1.0,
        information: str | None = None,
        maxiter: int = 2000,
        tol: float = 1e-7,
        seed: int | None = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        likelihood: str | None = None,
        disp: bool | int | None = None,
        cov_type: None = None,
    ) -> OrdinalMixtureResults:
        """Maximise the penalised likelihood from several starts.

        Parameters
        ----------
        method : {"direct", "em"}
            Quasi-Newton, or the paper's pairwise EM, which is much slower.
        n_starts : int, optional
            All run briefly, and the best are finished. By default there are about 60 for the
            paper's model and 20 for others; and where starts are cheap and disagree, more until
            the best value has been found several times.
        start_params : results, vector or LatentMixture, optional
            The first of the starts.
        penalty : float
            The strength of the penalty on vanishing clusters. 0 is the paper's estimator.
        information : {"opg", "observed"}, optional
            H in the Godambe covariance: the outer product of scores, or minus the Hessian. By
            default the errors use "observed", which holds when the model is wrong, and C-BIC uses
            "opg", as the paper defines it. A choice here applies to both.
        maxiter : int
            The most iterations of one start.
        tol : float
            A start has converged when three steps running gain less than this. A full fit stops
            at a gain of 2e-6 for each parameter at the latest.
        seed : int or None
            None draws one, which the summary shows.
        n_jobs : int, optional
            Workers, as in joblib. By default all cores, when that helps. It changes no result.
        progress : bool, optional
            By default a bar is shown on long work in a terminal or notebook.
        likelihood : {"pairwise", "full"}, optional
            By default pairwise for the paper's model, where pairs can identify it and no gaps
            depend on the answers, and else full.
        disp : bool, optional
            statsmodels' name for ``progress``.

        Returns
        -------
        OrdinalMixtureResults

        Examples
        --------
        >>> import ordmix
        >>> truth = ordmix.datasets.scenario("noise-separated")
        >>> answers, clusters = truth.sample(600, seed=1)
        >>> res = ordmix.OrdinalMixtureModel(answers, n_clusters=2, n_dims=2).fit()
        >>> res.converged
        True
        """
        if cov_type is not None:
            raise TypeError(
                "fit has no cov_type. Its errors are robust already; for clustered ones, give the "
                "model psu=."
            )
        if progress is None and disp is not None:
            progress = bool(disp)
        options = {
            "method": method,
            "n_starts": n_starts,
            "penalty": penalty,
            "information": information,
            "maxiter": maxiter,
            "tol": tol,
            "seed": seed,
            "likelihood": self._spec.likelihood(self._shape, likelihood, self._survey),
            "n_jobs": n_jobs,
            "progress": progress,
        }
        settings, workers = read_settings(options)
        if method == "em" and (self._shape.named or not self._shape.is_papers_model):
            raise ValueError(
                'method="em" is the paper\'s pairwise EM, which this model lacks. Use "direct".'
            )
        start = self._start(start_params)
        patterns = self._survey.rows("fit()").patterns
        call = ""
        if self._record.call:
            given = {"seed": settings.seed, "likelihood": likelihood, "start_params": start_params}
            call = call_text(f"{self._record.call}.fit", self.fit, "", options | given)
        with one_blas_thread:
            optimum = search(patterns, self._survey.tables, self._shape, settings, workers, start)
            fit = Fit(self._survey, self._shape, settings, optimum, n_jobs)
            fitted = self._record.fitted(fit, call)
            fitted.announce()
        return OrdinalMixtureResults(self, fitted, self._record.context)

    def fit_constrained(self, constraints: Any, **options: Any) -> OrdinalMixtureResults:
        """Fit under linear constraints on the parameters.

        The model is first fitted freely. The constraints use that fit's names, and the clusters
        keep its numbers. `ordmix.lrt` compares the two fits.

        Parameters
        ----------
        constraints : str, list of str, or a pair (matrix, values)
            As `OrdinalMixtureResults.t_test` reads them.
        **options
            Those of `fit`.

        Returns
        -------
        OrdinalMixtureResults

        Examples
        --------
        >>> import ordmix
        >>> truth = ordmix.datasets.scenario("noise-separated")
        >>> answers, clusters = truth.sample(600, seed=1)
        >>> model = ordmix.OrdinalMixtureModel(answers, n_clusters=2, n_dims=2)
        >>> model.fit_constrained("share[2] = 0.25").shares.round(2).tolist()
        [0.75, 0.25]
        """
        if options.get("method") == "em":
            raise ValueError('method="em" takes no constraints. Use "direct".')
        if self._spec.constraints:
            raise ValueError("This model has constraints already. Give them all in one call.")
        with warnings.catch_warnings(action="ignore", category=OrdmixWarning):
            unconstrained = fitted_of(self.fit(**options))
        free = unconstrained.fit
        spec = self._spec._replace(constraints=read_constraints(constraints, free))
        record = self._record.like(spec)
        survey = record.survey
        patterns = survey.rows("fit()").patterns
        workers = Workers(free.n_jobs)
        with one_blas_thread:
            optimum = constrained(
                patterns, survey.tables, record.shape, free.settings, workers, free.optimum
            )
            fit = Fit(survey, record.shape, free.settings, optimum, free.n_jobs)
            call = ""
            if unconstrained.call:
                model_call, _, fit_options = unconstrained.call.rpartition(".fit(")
                call = f"{model_call}.fit_constrained({constraint_texts(fit)!r}, {fit_options}"
            fitted = record.fitted(fit, call)
            fitted.announce()
        return OrdinalMixtureResults(self._of(record), fitted, self._record.context)

    @classmethod
    def fit_transitions(
        cls,
        endog: Any,
        person: Any,
        wave: Any,
        n_clusters: int = 2,
        *,
        constant: bool = False,
        covariates: Any = None,
        **options: Any,
    ) -> Transitions[OrdinalMixtureResults]:
        """Fit the clusters and the moves between them in one step.

        That is ``fit().transitions(joint=True)``, but it also serves a model that one wave alone
        could not identify, such as two states from two yes/no items.

        Parameters
        ----------
        endog : DataFrame
            The items, with a row for each person and wave.
        person, wave : column
        constant, covariates
            As in `OrdinalMixtureResults.transitions`.
        **options
            Those of the class and of `fit`.

        Examples
        --------
        >>> import numpy as np, pandas as pd, ordmix
        >>> rng = np.random.default_rng(0)
        >>> person, wave = np.arange(2000) // 4, np.arange(2000) % 4
        >>> low = (person < 200) ^ (rng.random(2000) < 0.1)
        >>> items = pd.DataFrame(low[:, None] ^ (rng.random((2000, 2)) < 0.1))
        >>> fit = ordmix.OrdinalMixtureModel.fit_transitions
        >>> fit(items, person, wave, nominal=True, constant=True).df_model
        7
        """
        fitting = {name: options.pop(name) for name in FIT_DEFAULTS if name in options}
        n_clusters = check_whole("n_clusters", n_clusters, 2)
        # One cluster codes the data without asking that one wave identify the whole model.
        single = record_of(cls(endog, 1, **options))
        asked = wave_comparison(single.survey, person, wave, constant, covariates)
        spec = single.spec._replace(n_clusters=n_clusters, n_waves=len(asked.groups.labels))
        with warnings.catch_warnings(action="ignore", category=OrdmixWarning):  # it is only a start
            start = cls._of(single.like(spec)).fit(likelihood="full", **fitting)
        compared = compare_in(fitted_of(start), asked, joint=True)
        compared.fitted.say(rank_notes(compared.fitted.fit))
        return Transitions(compared, refitted(start, compared.fitted))

    def _start(self, start: Any) -> Mixture | None:
        """Return the user's ``start_params`` as a mixture of this model's items."""
        if start is None:
            return None
        if isinstance(start, OrdinalMixtureResults):
            start = start.distribution
        if not isinstance(start, LatentMixture):
            parameterisation, vector = read_params(start, self._survey, self._shape)
            return parameterisation.mixture(vector)
        return read_mixture(*parts_of(start), self._survey, self._shape)


MODEL_OPTIONS = tuple(OrdinalMixtureModel.__init__.__kwdefaults__ or ())  # its keywords


def _has_names(params: Any) -> bool:
    return isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex)


def _checked_spec(n_clusters: int, n_dims: int | None, options: Mapping[str, Any]) -> Spec:
    """Return what the class's keywords ask of the model, as opposed to its data."""
    covariance = options.get("covariance", "varying")
    return Spec.checked(
        n_clusters, n_dims, covariance, options.get("n_factors"), options.get("response_style")
    )


# The rest of the library works on records, and passes to and from the public class by these.


def record_of(model: OrdinalMixtureModel) -> ModelRecord:
    return model._record


def model_of(record: ModelRecord) -> OrdinalMixtureModel:
    return OrdinalMixtureModel._of(record)


def results_of(base: ModelRecord, fitted: Fitted) -> OrdinalMixtureResults:
    """Return the results of a fit to the respondents of ``base``, whatever its size."""
    fit = fitted.fit
    record = base.like(fitted.spec, fit.survey, fit.shape._replace(rule=None))
    return OrdinalMixtureResults(model_of(record), fitted, base.context)


def model_of_intake(
    intake: Intake, n_clusters: int, n_dims: int | None = None, **structure: Any
) -> OrdinalMixtureModel:
    """Return the model of a judged file. It fits the file's scales if ``factors`` is given."""
    spec = _checked_spec(n_clusters, n_dims, structure)
    return model_of(model_record.of_intake(spec, intake, structure.get("factors") is not None))


def called_as(model: OrdinalMixtureModel, call: str, surface: Surface) -> OrdinalMixtureModel:
    """Return the model whose reports show this call, and give advice in that surface's words."""
    record = record_of(model)
    return model_of(replace(record, context=record.context._replace(call=call, surface=surface)))


def data_text(data: Any) -> str:
    """Return what stands for a frame or a model in a call that is shown."""
    if isinstance(data, OrdinalMixtureModel):
        return record_of(data).call or "model"
    return "data"
