"""The model: coded data, and the size of the mixture to fit to them."""

import copy
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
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
from ordmix._analyses.groups.asking import wave_comparison
from ordmix._analyses.membership.regression import Predictors
from ordmix._analyses.writeup.report import Context
from ordmix._api.calls import call_text
from ordmix._api.comparisons import Transitions
from ordmix._api.latent import LatentMixture
from ordmix._api.results import OrdinalMixtureResults
from ordmix._arrays import Floats
from ordmix._data.answers.frames import as_frame
from ordmix._data.answers.keys import as_label, codes_seen
from ordmix._data.intake.growth import panel_survey
from ordmix._data.intake.intake import Intake
from ordmix._data.intake.notation import Statement, check_all_stated, read_statement
from ordmix._data.intake.request import as_labels
from ordmix._data.survey.formula import formula_columns, split_formula
from ordmix._data.survey.replicates import replicate_columns
from ordmix._data.survey.survey import Survey
from ordmix._data.survey.tables import long_table
from ordmix._data.survey.weights import DESIGN_OPTIONS, column_of, is_name
from ordmix._fitting.estimation.search import constrained, search
from ordmix._fitting.estimation.settings import FIT_DEFAULTS, read_settings
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import warn
from ordmix._model.conventions import completed
from ordmix._model.growth import Growth
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.spec import INDEPENDENT, Spec
from ordmix._options import check_choice, check_whole, listing
from ordmix._parallel import Workers, one_blas_thread
from ordmix.exceptions import DataError, DataWarning, OrdmixWarning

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
        ones are used. With one cluster, this is a confirmatory factor analysis.

    Examples
    --------
    >>> import ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> ordmix.OrdinalMixtureModel(answers, n_clusters=2, n_dims=2)
    <OrdinalMixtureModel: G=2, Q=2, 5 items, N=600>
    """

    _predictors: Predictors | None = None
    _statement: Statement | None = None  # the scales, which `analyze` takes from any model
    _context = Context()
    _call = ""  # that made it, if the user did
    _param_names: Sequence[str] = ()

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
    ) -> None:
        self._spec = Spec.checked(n_clusters, n_dims, covariance, n_factors, response_style)
        options = {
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
        judged = isinstance(endog, Intake)
        stated = options | {"factors": factors}
        intake = endog if judged else Intake(endog, stated, settle=False, every=factors is None)
        if factors is not None and intake.statement:
            self._spec = self._spec.stating(intake.statement)
        if not judged:
            size: dict[str, Any] = {
                "n_clusters": n_clusters,
                "n_dims": n_dims,
                "covariance": covariance,
            }
            size |= {"n_factors": n_factors, "response_style": response_style, "factors": factors}
            self._call = call_text(_NAME, OrdinalMixtureModel, "data", size | options)
        factored = n_factors is not None or covariance in INDEPENDENT or intake.statement
        self._survey = intake.survey(not factored, clustered=n_clusters != 1 or not factors)
        if intake.statement:
            self._statement = completed(intake.statement, self._survey)
            self._spec = self._spec._replace(factors=self._spec.factors and self._statement)
        self._shape = self._spec.shape(self._survey)
        self._context = Context(file=str(intake.frame.attrs.get("file", "")))
        if judged:  # the rest of its frame gives the covariates, and what a report shows
            if intake.formula:
                self._set_covariates(intake.formula, intake.whole)
            parts = ("left_out", "absences", "remarks", "background", "outcomes", "labels")
            self._context = self._context._replace(**{x: getattr(intake, x) for x in parts})

    def _like(self, spec: Spec, survey: Survey | None = None, shape: Shape | None = None) -> Self:
        """Another model of the same respondents."""
        model = copy.copy(self)
        model._param_names, model._call = (), ""
        model._spec, model._survey = spec, survey or self._survey
        model._shape = shape or spec.shape(model._survey)
        return model

    def _set_covariates(self, formula: str, data: pd.DataFrame, missing: Any = None) -> None:
        self._predictors = Predictors.of(formula, data, self._survey, missing)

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
        model = cls(cells, n_clusters, n_dims, freq_weights=counts, **options)
        facts = model._survey.facts
        model._survey = model._survey.with_facts(
            notes=(*doubts, *facts.notes), doubts=(*doubts, *facts.doubts)
        )
        given = {"n_clusters": n_clusters, "n_dims": n_dims, "count": count, "names": names}
        model._call = call_text(f"{_NAME}.from_table", cls.from_table, "data", given | options)
        return model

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
        given = {"n_clusters": n_clusters, "n_dims": n_dims, "subset": subset} | options
        call = call_text(f"{_NAME}.from_formula", cls.from_formula, f"{formula!r}, data", given)
        data = as_frame(data)
        if subset is not None:
            kept = pd.Series(np.arange(len(data)), data.index).loc[subset].to_numpy()
            for role, value in options.items():
                if role in (*DESIGN_OPTIONS, "replicate_weights") and np.shape(value)[:1] == (
                    len(data),
                ):
                    options[role] = (
                        value
                        if hasattr(value, "index") and hasattr(value, "iloc")
                        else np.asarray(value)[kept]
                    )
            data = data.iloc[kept]
        items, right = split_formula(formula, data)
        for role in DESIGN_OPTIONS:
            if is_name(name := options.get(role)):
                if name in items:
                    raise DataError(f"Column {name!r} is both an item and the {role}.")
                options[role] = column_of(name, role, data)
        if names := replicate_columns(options.get("replicate_weights"), data):
            options["replicate_weights"] = data[names]
        outside = {}
        if isinstance(codes := options.get("missing_values"), Mapping):  # it may name covariates
            outside = {
                name: list(map(as_label, np.atleast_1d(np.array(codes[name], object))))
                for name in codes
                if name in data and name not in items
            }
            options["missing_values"] = {name: codes[name] for name in codes if name not in outside}
        answers = data[items]
        if right is not None and codes is not None and not isinstance(codes, Mapping):
            used = [name for name in formula_columns(right) if name in data]
            answers.attrs["elsewhere"] = codes_seen(data, used, as_labels(codes, "missing_values"))
        if options.get("factors") is not None:
            check_all_stated(read_statement(options["factors"], items), items, options)
        model = cls(answers, n_clusters, n_dims, **options)
        model._call = call
        if right is not None:
            model._set_covariates(right, data, outside)
        return model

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
        known = {
            *(cls.__init__.__kwdefaults__ or {}),
            "where",
            "codebook",
            "covariates",
            "outcomes",
        }
        if unknown := set(options) - (
            known - {"missing", "n_factors", "response_style", "factors"}
        ):
            raise TypeError(f"from_panel has no option {listing(sorted(unknown))}.")
        check_choice("covariance", covariance, ("equal", "varying"))
        model, growth = cls.__new__(cls), Growth.checked(degree, random, residuals)
        spec = Spec.checked(
            n_clusters, None, covariance if growth.n_random else "equal", None, None
        )
        model._spec = spec._replace(growth=growth)
        survey, intake = panel_survey(data, outcome, person, wave, options)
        model._survey, model._shape = survey, model._spec.shape(survey)
        if formula := intake.formula:
            people = survey.same_rows(intake.whole, "This", formula_columns(formula))
            model._set_covariates(formula, people)
        others = survey.same_rows(intake.outcomes, "This") if intake.outcomes.shape[1] else None
        model._context = Context(file=str(intake.frame.attrs.get("file", "")), outcomes=others)
        given = {
            "n_clusters": n_clusters,
            "degree": degree,
            "random": random,
            "covariance": covariance,
            "residuals": residuals,
        }
        first = f"data, {outcome!r}, {person!r}, {wave!r}"
        model._call = call_text(f"{_NAME}.from_panel", cls.from_panel, first, given | options)
        return model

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
        return round(nobs) if abs(nobs - round(nobs)) < 1e-9 * nobs else nobs

    @property
    def levels(self) -> dict[Hashable, list[Any]]:
        """Each item's categories as fitted, from low to high. Continuous ones have none."""
        return {
            item.name: list(item.labels)
            for item in self._survey.codebook.of_kind("ordinal", "nominal")
        }

    def __repr__(self) -> str:
        size = (
            f"G={self.n_clusters}, Q={self.n_dims}, {len(self._survey.codebook.items)} items, "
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
        options: dict[str, Any] = {"method": method, "n_starts": n_starts, "penalty": penalty}
        options |= {"information": information, "maxiter": maxiter, "tol": tol, "seed": seed}
        settings, workers = read_settings(
            {
                **options,
                "likelihood": self._spec.likelihood(self._shape, likelihood, self._survey),
                "n_jobs": n_jobs,
                "progress": progress if progress is not None or disp is None else bool(disp),
            }
        )
        if method == "em" and (self._shape.named or not self._shape.classic):
            raise ValueError(
                'method="em" is the paper\'s pairwise EM, which this model lacks. Use "direct".'
            )
        given, patterns = self._start(start_params), self._survey.rows("fit()").patterns
        with one_blas_thread:
            optimum = search(patterns, self._survey.tables, self._shape, settings, workers, given)
            results = self._results(Fit(self._survey, self._shape, settings, optimum, n_jobs))
            results._fitted.announce()
        if self._call:
            options |= {
                "seed": settings.seed,
                "likelihood": likelihood,
                "start_params": start_params,
            }
            results._set_call(call_text(f"{self._call}.fit", self.fit, "", options))
        return results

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
            free = (freely := self.fit(**options))._fit
        model = self._like(self._spec._replace(constraints=read_constraints(constraints, free)))
        survey, shape, workers = self._survey, model._shape, Workers(free.n_jobs)
        patterns = survey.rows("fit()").patterns
        with one_blas_thread:
            optimum = constrained(
                patterns, survey.tables, shape, free.settings, workers, free.optimum
            )
            results = model._results(Fit(survey, shape, free.settings, optimum, free.n_jobs))
            results._fitted.announce()
        if freely._fitted.call:
            opening, _, rest = freely._fitted.call.rpartition(".fit(")
            texts = constraint_texts(results._fit)
            results._set_call(f"{opening}.fit_constrained({texts!r}, {rest}")
        return results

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
    ) -> Transitions:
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
        n_clusters, single = check_whole("n_clusters", n_clusters, 2), cls(endog, 1, **options)
        asked = wave_comparison(single._survey, person, wave, constant, covariates)
        spec = single._spec._replace(n_clusters=n_clusters, n_waves=len(asked.groups.labels))
        with warnings.catch_warnings(action="ignore", category=OrdmixWarning):  # it is only a start
            first = single._like(spec).fit(likelihood="full", **fitting)
        moves = Transitions(first._compare(asked, joint=True), first)
        moves.measurement._fitted.say(rank_notes(moves.measurement._fit))
        return moves

    def _results(self, fit: Fit, context: Context | None = None) -> OrdinalMixtureResults:
        return OrdinalMixtureResults(
            self, Fitted(self._spec, fit, self._predictors), context or self._context
        )

    def _start(self, start: Any) -> Mixture | None:
        if start is None:
            return None
        if isinstance(start, OrdinalMixtureResults):
            start = start.distribution
        if not isinstance(start, LatentMixture):
            parameterisation, vector = read_params(start, self._survey, self._shape)
            return parameterisation.mixture(vector)
        return read_mixture(start._mixture, start._codebook, self._survey, self._shape)


def _has_names(params: Any) -> bool:
    return isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex)


def data_text(data: Any) -> str:
    """What stands for a frame or a model in a call that is shown."""
    return (data._call or "model") if isinstance(data, OrdinalMixtureModel) else "data"
