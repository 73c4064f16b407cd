"""The results of a fit, labelled with the user's names.

The public class only labels and passes on. Its `Fit` is the optimum with what is inferred from it,
and its `Fitted` adds what the user asked for and the checks of the fit. Asking a `Fitted` for its
``checked`` fit first warns of any doubt about the standard errors. G is the number of clusters, Q
that of the dimensions in which they differ, P that of the items, and d that of the parameters.
"""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from ordmix._analyses.clusters import tables
from ordmix._analyses.clusters.bootstrap import Bootstrap
from ordmix._analyses.clusters.cells import cell_table
from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.item_statistics import item_statistics
from ordmix._analyses.clusters.notes import rank_notes
from ordmix._analyses.clusters.residuals import cell_residuals, pair_residuals
from ordmix._analyses.clusters.trajectories import trajectories_at
from ordmix._analyses.common import labels
from ordmix._analyses.common.hypotheses import with_derived
from ordmix._analyses.common.public import Testable
from ordmix._analyses.dimensions import respondents
from ordmix._analyses.dimensions.paths import paths_figure
from ordmix._analyses.dimensions.results import Dimensions
from ordmix._analyses.dimensions.tables import DimensionTables, with_dimension_names
from ordmix._analyses.groups.validation import group_comparison, wave_comparison
from ordmix._analyses.membership.direct import read_direct
from ordmix._analyses.membership.regression import MembershipLogit, Predictors
from ordmix._analyses.outcomes.bch import bch_weights
from ordmix._analyses.outcomes.results import Outcomes
from ordmix._analyses.outcomes.tables import ClusterMeans
from ordmix._analyses.segments.results import ShortForm
from ordmix._analyses.writeup import courses, figures
from ordmix._analyses.writeup.context import Context
from ordmix._analyses.writeup.opening import evidence_figures
from ordmix._analyses.writeup.report import Story, plain_opening, write_excel, write_report
from ordmix._analyses.writeup.summary import fit_summary
from ordmix._api.comparisons import Groups, Transitions, compare_in
from ordmix._api.latent import LatentMixture
from ordmix._api.membership import Membership
from ordmix._api.regression import Regression
from ordmix._api.saving.document import write_model
from ordmix._arrays import Floats
from ordmix._data.survey.formula import formula_columns
from ordmix._data.survey.imputations import imputations_in
from ordmix._fitting.inference.estimates import Estimates
from ordmix._model.spec import Spec
from ordmix._options import check_whole
from ordmix._parallel import Workers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

Names = Sequence[str] | Mapping[Any, str] | None

# What a statsmodels user may type, and what to type here.
_INSTEAD = {
    "summary2": "summary()",
    "fittedvalues": "predict() or posterior()",
    "predict_proba": "posterior()",
    "get_prediction": "posterior()",
    "resid": "residuals()",
    "mle_retvals": "starts and converged",
    "llr": "ordmix.lrt(smaller, larger)",
    "llr_pvalue": "ordmix.lrt(smaller, larger)",
    "compare_lr_test": "ordmix.lrt(smaller, larger)",
    "get_margeff": "membership().predicted_shares(at)",
    "wald_test_terms": "membership().tests",
    "prsquared": "entropy",
}


class Model(Protocol):
    """An `OrdinalMixtureModel`, which cannot be named here because its module imports this one."""

    @property
    def n_clusters(self) -> int: ...
    @property
    def n_dims(self) -> int: ...
    @property
    def nobs(self) -> float: ...
    @property
    def levels(self) -> dict[Hashable, list[Any]]: ...
    @property
    def endog(self) -> Floats: ...
    @property
    def endog_names(self) -> str: ...
    @property
    def exog_names(self) -> list[str]: ...
    @property
    def fit(self) -> "Callable[..., OrdinalMixtureResults]": ...
    @property
    def fit_constrained(self) -> "Callable[..., OrdinalMixtureResults]": ...
    def loglike(self, params: Any) -> float: ...
    def score(self, params: Any) -> pd.Series | Floats: ...
    def score_obs(self, params: Any) -> pd.DataFrame | Floats: ...
    def hessian(self, params: Any) -> pd.DataFrame | Floats: ...
    def _like(self, spec: Spec) -> Self: ...
    def _with_param_names(self, names: list[str]) -> Self: ...


class OrdinalMixtureResults(Testable):
    """A fitted `OrdinalMixtureModel`. Clusters are numbered from 1, by falling share.

    Results never change. The costly ones are computed on first use.

    Examples
    --------
    >>> import ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> res = ordmix.OrdinalMixtureModel(answers, n_clusters=2, n_dims=2).fit()
    >>> res.shares.round(2).tolist()
    [0.7, 0.3]
    >>> res.noise_variables
    ['x3', 'x4', 'x5']
    """

    def __init__(self, model: Model, fitted: Fitted, context: Context) -> None:
        self._model = model
        self._fitted = fitted
        self._fit = fitted.fit
        self._context = context

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in _INSTEAD:
                raise AttributeError(f"ordmix's results have no {name}. Use {_INSTEAD[name]}.")
            return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        size = f"G={self.n_clusters}, Q={self.n_dims}, N={self.nobs:,}"
        return f"<OrdinalMixtureResults: {size}, objective {self.objective:.3f}; see summary()>"

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())

    # What was fitted

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        self._model = self._model._with_param_names(self._param_names.tolist())
        return self._model

    @property
    def n_clusters(self) -> int:
        """G, the number of clusters."""
        return self._model.n_clusters

    @property
    def n_dims(self) -> int:
        """Q as it was asked for. One cluster has no discriminative dimension, whatever Q is."""
        return self._model.n_dims

    @property
    def nobs(self) -> float:
        """The number of respondents in the fit."""
        return self._model.nobs

    @property
    def df_model(self) -> int:
        """d, the number of free parameters."""
        return self._fit.n_params

    @property
    def df_resid(self) -> float:
        """The design's degrees of freedom, or without a design N - d."""
        df = self._fit.survey.facts.df
        return df if df < np.inf else self.nobs - self.df_model

    # How it went

    @property
    def converged(self) -> bool:
        """Whether the kept start converged."""
        return self._fit.optimum.best.converged

    @property
    def identified(self) -> bool:
        """Whether the information has full rank."""
        return not self._fitted.say(rank_notes(self._fit))

    @property
    def starts(self) -> pd.DataFrame:
        """A row for each start. One that is not ``finished`` was dropped after its brief run.

        ``origin`` is the pairwise start that a full one went on from.
        """
        optimum = self._fit.optimum
        starts = pd.DataFrame(
            optimum.starts, pd.RangeIndex(1, len(optimum.starts) + 1, name="start")
        )
        return starts.assign(kept=starts.index == optimum.kept + 1)

    @property
    def optima(self) -> pd.DataFrame:
        """A row for each distinct optimum that starts converged to: the kept one, and up to nine.

        It has the ``objective``, the ``hits`` among the starts, the shares from the largest down,
        and the ``agreement`` of its clusters with the kept ones, as an adjusted Rand index.
        """
        return tables.optima(self._fitted.solutions)

    @property
    def evidence(self) -> pd.Series:
        """The figures behind the summary's opening: what the clusters are worth.

        ``over_one_cluster`` is how much lower their BIC is than that of one cluster with the same
        structure, by the full likelihood. A positive margin favours the clusters.
        ``over_response_style`` is the same against one cluster with an extreme response style, or
        with the fit's own style. ``classified_correctly`` is the share of people whom the model
        expects to assign to their own cluster, and ``entropy`` is `entropy`.

        With unequal weights the margins use Kish's effective sample size, so they are smaller than
        differences in `bic`. A margin is NaN for one cluster, segments, joint fits and singular
        ones, and where the rival cannot be identified or would take over a minute to fit.
        """
        return evidence_figures(self._fitted)

    @property
    def notes(self) -> list[str]:
        """Everything doubtful about the fit and its data, as the summary says it."""
        return self._fitted.all_notes()

    # Likelihoods and criteria

    @property
    def pairwise_llf(self) -> float:
        """The pairwise log-likelihood, without the penalty."""
        return self._fit.pairwise_llf

    @property
    def objective(self) -> float:
        """What was maximised: the pairwise or the full log-likelihood, less the penalty."""
        return self._fit.optimum.best.objective

    @property
    def effective_df(self) -> float:
        """The trace of H^-1 V."""
        return self._fitted.checked_for_criteria.inference.trace.value

    @property
    def cbic(self) -> float:
        """-2 times the log-likelihood that was maximised, plus ``effective_df`` times log N."""
        return self._fitted.checked_for_criteria.inference.cbic

    @property
    def llf(self) -> float:
        """The full log-likelihood of the answers, even for a pairwise fit.

        For the paper's model, ``model.loglike(params)`` is not this but `pairwise_llf`.
        """
        return self._fit.inference.llf

    @property
    def llf_error(self) -> float:
        """About how far `llf` may be from the true value; 0 where its integrals are exact.

        Where the error of expectation propagation might reach 1, `llf` is corrected by importance
        sampling. This is then the standard error of that, and for a full fit also allows for
        estimates that maximised the approximation.
        """
        return self._fit.inference.llf_error

    @property
    def aic(self) -> float:
        """NaN for a pairwise fit."""
        return self._fit.inference.criterion("aic")

    @property
    def bic(self) -> float:
        """NaN for a pairwise fit."""
        return self._fit.inference.criterion("bic")

    @property
    def sabic(self) -> float:
        """BIC with (N + 2) / 24 in place of N. NaN for a pairwise fit."""
        return self._fit.inference.criterion("sabic")

    @property
    def caic(self) -> float:
        """BIC plus d. NaN for a pairwise fit."""
        return self._fit.inference.criterion("caic")

    @property
    def icl(self) -> float:
        """BIC plus twice the posteriors' summed entropy. NaN for a pairwise fit."""
        return self._fit.inference.criterion("icl")

    @property
    def table_fit(self) -> pd.Series:
        """G-squared and Pearson's chi-squared of the whole table, if it is small enough.

        That is at most 20 cells for each complete row, and no continuous item.
        """
        if self._fit.inference.table_fit is None:
            raise ValueError(
                "The whole table is tested only when it has no continuous item, and at most 20 "
                "cells for each complete row. Use residuals(), which tests each pair of items."
            )
        return pd.Series(self._fit.inference.table_fit._asdict(), name="table_fit")

    @property
    def fit_indices(self) -> pd.Series:
        """One cluster has a test of fit, CFI, TLI, RMSEA with its 90% interval, and SRMR.

        For ordinal items, and with gaps, CFI, TLI and RMSEA are those that lavaan calls robust.

        They are called ``chi2``, ``df``, ``pvalue``, ``cfi``, ``tli``, ``rmsea``,
        ``rmsea_lower``, ``rmsea_upper`` and ``srmr``. Continuous items add MLR's test, which allows
        for their skew and kurtosis: ``chi2_scaled``, ``pvalue_scaled`` and the ``scaling`` factor.
        """
        return pd.Series(self._fitted.indices.shown(), name="fit_indices", dtype=float)

    def modification_indices(self) -> pd.DataFrame:
        """Return, for one cluster, the score test of each fixed loading and pair, largest first.

        ``change`` is the expected standardised loading or residual correlation, were it freed.
        """
        return self._fitted.modifications.copy()

    @property
    def entropy(self) -> float:
        """Relative entropy: 1 when every respondent's cluster is certain. NaN for one cluster."""
        return self._fit.inference.entropy

    # Parameters

    @cached_property
    def _param_names(self) -> pd.Index:
        return pd.Index(
            self._fit.parameterisation.unconstrained().names(self._fitted.codebook.items)
        )

    @property
    def params(self) -> pd.Series:
        """The identified parameters, with names such as ``share[2]`` and ``mean[1, q3]``."""
        return pd.Series(self._fit.values("params"), self._param_names.copy(), copy=True)

    @property
    def bse(self) -> pd.Series:
        """Godambe standard errors."""
        return pd.Series(self._fitted.checked.errors("params"), self._param_names.copy())

    def _estimates(self) -> Estimates:
        fit = self._fitted.checked
        return Estimates(
            self._param_names, fit.values("params"), fit.errors("params"), fit.survey.facts.df
        )

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`."""
        return self.params / self.bse.where(self.bse > 0)

    @property
    def pvalues(self) -> pd.Series:
        """These are the p-values of the two-sided tests that each of `params` is 0."""
        return pd.Series(self._estimates().pvalues, self._param_names.copy()).where(self.bse > 0)

    def cov_params(self) -> pd.DataFrame:
        """The sandwich covariance of ``params``."""
        names = self._param_names
        undetermined = self.bse.isna().to_numpy()
        jacobian = self._fit.jacobian("params")  # from the free parameters to these
        covariance = jacobian @ (jacobian @ self._fit.inference.uncertainty.covariance).T
        covariance = np.where(undetermined | undetermined[:, None], np.nan, covariance)
        return pd.DataFrame(covariance, names.copy(), names.copy())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals, in columns 0 and 1 as statsmodels has them."""
        return self._estimates().table(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def _estimated(self, restriction: Any) -> Estimates:
        """Return what a hypothesis can refer to. Text may also name derived shares and means."""
        params = self._estimates()._replace(covariance=self.cov_params().to_numpy())
        parts = restriction if isinstance(restriction, list) else [restriction]
        is_text = all(isinstance(part, str) for part in parts)
        return with_derived(params, self._fit) if is_text else params

    def estimates(self, what: str, *, alpha: float = 0.05) -> pd.DataFrame:
        """A derived table, with the columns estimate, se, lower and upper.

        ``what`` is "shares", "thresholds", "means", "spreads", "latent_correlations", "loadings"
        (the discriminative ones, under varimax), "relevance", "profiles", "factor_loadings" or
        "response_style". Intervals of probabilities and correlations stay inside their range. An
        estimate that the data do not determine is NaN.

        "spreads" are the latent standard deviations, and a continuous item's profile is its
        mean and spread. Stated scales have their own standardised "factor_loadings", and also
        "factor_correlations", "factor_means", "factor_spreads" and "residual_correlations".

        Structural and growth models may have "regressions", "indirect_effects" and "r_squared".
        The first two add a ``pvalue``, and the ``standardised`` estimate with its error. Loadings
        on a scale of scales, and defined parameters, are rows of "regressions".
        """
        if self._fit.is_counted(what):
            return tables.estimates(self._fit, what, alpha)
        fitted = self._fitted.answer_model if what == "response_style" else self._fitted
        return tables.without_predictors(tables.estimates(fitted.checked, what, alpha), self._fit)

    @property
    def item_statistics(self) -> pd.DataFrame:
        """Each item's ``n``, share ``missing``, ``mean``, ``sd``, ``skew`` and excess ``kurtosis``.

        They are the sample's own, with any weights, and as SPSS defines them.
        """
        return item_statistics(self._fit)

    def describe(self) -> pd.DataFrame:
        """Each item's mean answer in each cluster and overall, the most separating item first.

        ``separation`` is the share of the item's variance that lies between the clusters. Answers
        that are not numbers count 1, 2, 3 and so on. A nominal item has no mean, and a yes/no item
        has its share of yes.
        """
        return tables.describe(self._fit)

    @property
    def shares(self) -> pd.Series:
        """Each cluster's proportion of the population."""
        return pd.Series(
            self._fit.mixture.shares, labels.cluster_index(self._fit), name="share", copy=True
        )

    @property
    def distribution(self) -> LatentMixture:
        """The fitted mixture. It codes each item's categories from 1."""
        return LatentMixture._of(self._fit.mixture, self._fitted.codebook)

    def named(self, names: Names = None, dimensions: Names = None) -> "OrdinalMixtureResults":
        """A copy whose clusters carry these ``names``: from the largest down, or by their labels.

        ``dimensions`` names those of `dimensions` in the same way.

        The names appear in every table, figure and file, but parameters keep their numbers. If
        a name is that of one of our columns, ours is put in brackets.
        """
        fitted = self._fitted if names is None else self._fitted.named(names)
        fitted = fitted if dimensions is None else with_dimension_names(fitted, dimensions)
        return OrdinalMixtureResults(self._model, fitted, self._context)

    # Dimensions

    def dimensions(self, n_dims: int | None = None, rotation: str | None = "oblimin") -> Dimensions:
        """The major dimensions of the items in the whole population, with scores and reliability.

        By default there are as many as chance would not give, each with three items of its own. The
        segments of an analysis give those of its continuum.
        """
        tables.refuse_growth(self._fit, "dimensions")
        return Dimensions(DimensionTables(self._fitted.continuum or self._fitted, n_dims, rotation))

    def loadings(self, rotation: str | None = "varimax") -> pd.DataFrame:
        """Standardised loadings, P by P: the discriminative dimensions, then the noise.

        The two blocks are rotated apart, by None (principal axes), "varimax", "quartimax",
        "oblimin" or "promax". Within each, columns are ordered by their sum of squares, and
        signed so that the largest loading is positive.
        """
        return tables.loadings(self._fit, rotation)

    def correlations(self, rotation: str | None = "varimax") -> pd.DataFrame:
        """Return the latent items' correlations with the factors.

        They are the loadings, unless the rotation is oblique.
        """
        return tables.loadings(self._fit, rotation, as_correlations=True)

    @property
    def relevance(self) -> pd.Series:
        """The share of each item's latent variance that lies on the discriminative dimensions."""
        return tables.relevance(self._fit)

    @property
    def noise_variables(self) -> list[Hashable]:
        """The items with a relevance below one half; if all are, below a fifth of the highest.

        With one cluster, every item is noise. The summary calls such an item minor, and not
        noise, if the clusters' answers to it differ visibly.
        """
        return tables.noise_variables(self._fit)

    # Growth

    def trajectories(self, at: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return each growth cluster's expected answer at each wave, with intervals.

        It is on the answers' own scale, and averages over the cluster's people. For two answers it
        is the share of yes. Any predictors are at their means, unless ``at`` gives values: a frame,
        or a dict such as ``{"treated": [0, 1]}`` whose values are crossed.
        """
        return trajectories_at(self._fitted.checked, at, alpha)

    def plot_trajectories(
        self, at: Any = None, *, n_people: int = 100, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Figure":
        """The trajectories, over the own paths of ``n_people`` who are drawn at random."""
        n_people = check_whole("n_people", n_people, 0)
        return courses.trajectory_figure(self._fitted, n_people, alpha, ax, at)

    # Respondents

    def posterior(self, data: Any = None, method: str = "auto") -> pd.DataFrame:
        """Each row's cluster probabilities: of the fitted rows, or of new ``data``.

        ``method`` is "ipf" (the paper's), "ep", or "auto": IPF for a pairwise fit whose table has
        up to 100,000 cells, and otherwise EP.
        """
        return self._fitted.posterior(data, method)

    def predict(self, data: Any = None, *, exog: Any = None) -> pd.Series:
        """Each row's most probable cluster. ``exog`` is statsmodels' name for ``data``."""
        posterior = self.posterior(exog if data is None else data)
        clusters = posterior.columns[posterior.to_numpy().argmax(axis=1)]
        return pd.Series(clusters, posterior.index, name="cluster")

    def loglikeobs(self, data: Any = None) -> pd.Series:
        """The full log-likelihood of each row's answers, unweighted.

        It lacks the small correction that `llf` may have; see `llf_error`.
        """
        index, answers, places = self._fitted.patterns(data, "loglikeobs()")
        return pd.Series(self._fit.answer_loglikes(answers)[places], index, name="loglike")

    def scores(self, data: Any = None) -> pd.DataFrame:
        """Each row's expected position on the discriminative varimax dimensions.

        One cluster has none, so its scores are those of its varimax factors. See `dimensions` too.
        A growth model gives each person's intercept, slope and so on.
        """
        return respondents.scores(self._fitted, data)

    def respondents(self, data: Any = None) -> pd.DataFrame:
        """Each row's cluster, and how it was answered.

        ``certainty`` is the cluster's posterior. ``stretch`` is below 1 for an extreme respondent
        and above for a mild one. ``straight`` is the probability of having straight-lined a
        battery. ``person_fit`` is the standardised log-likelihood: below about -2, the answers are
        unlike those of any cluster.
        """
        return respondents.respondents(self._fitted, data)

    def classification(self) -> pd.DataFrame:
        """The number ``n`` assigned to each cluster, and their mean posterior of every cluster."""
        return self._fitted.classification()

    def short_form(
        self, n_items: int | None = None, keep: Any = (), exclude: Any = ()
    ) -> ShortForm:
        """A typing tool: the questions that best reproduce `predict`, and a rule that uses them.

        By default it has the fewest that agree for 85% of people and for 70% of each cluster, and
        20 at most. It always has the items in ``keep``, and never those in ``exclude``.
        """
        return ShortForm(self._fitted, n_items, keep, exclude)

    # Further analyses

    def residuals(self, *, cells: bool = False) -> pd.DataFrame:
        """Observed against fitted two-way tables, the worst pair first.

        A row for each pair has its deviance ``g2``, Pearson's ``x2``, ``df``, the ``ratio`` g2 /
        df and a ``pvalue``. The chi-squared reference ignores that the correlations were
        estimated, so it is conservative where cells are well filled; a sampling design is
        allowed for as by Rao and Scott, with the pair's ``design_effect``. With ``cells=True``,
        a row for each cell of each pair has its Pearson residual, divided by that effect's root.
        """
        return (cell_residuals if cells else pair_residuals)(self._fit)

    def cells(self, method: str = "auto") -> pd.DataFrame:
        """A row for each cell of the whole table, labelled by its answers; empty cells too.

        It has the ``observed`` and ``expected`` counts of complete rows, Pearson's ``residual``,
        and each cluster's posterior. Those are by `posterior`'s ``method``, which for a pairwise
        fit is the paper's IPF, and take no covariates. The residuals ignore a sampling design.
        """
        return cell_table(self._fitted, method)

    def bootstrap(
        self,
        n_draws: int = 200,
        *,
        parametric: bool = False,
        seed: int | None = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit to resampled respondents or sampling units, or to samples from the fitted model.

        Segments are cut anew in each.
        """
        population = self._fitted.answer_model.fit if parametric else None
        return Bootstrap(self._fit, n_draws, population, seed, Workers.checked(n_jobs, progress))

    def membership(
        self,
        formula: str | None = None,
        data: Any = None,
        joint: bool = False,
        *,
        reference: int | str = 1,
        direct: Mapping[Hashable, Any] | None = None,
    ) -> "Membership[OrdinalMixtureResults]":
        """The multinomial logit of the clusters on covariates such as "age + C(sex)".

        ``data`` has the fitted rows' index. Without it, the covariates are those of `from_formula`.
        The clusters are held fixed, unless ``joint`` asks for poLCA's one step. ``direct``, such
        as ``{"q1": ["age"]}``, lets terms act on items too; that always takes one step.

        ``data`` may be a list of imputed frames, whose estimates are pooled by Rubin's rules.
        """
        if self.n_clusters == 1:
            raise ValueError("With one cluster there is no membership to explain.")
        survey = self._fit.survey
        own = self._fitted.regression  # on the covariates of `from_formula`, if there are any
        joint = joint and not self._fit.members_are_known  # then both ways are the same
        if formula is None and data is None and own:
            if own.pooling and (direct or joint):
                raise ValueError("These covariates were imputed, so they take only two steps.")
            if not direct and (own.logit.joint or not joint):
                return Membership(self, self._fitted, own, reference)
            predictors = own.predictors
        elif formula is None or data is None:
            raise ValueError(
                'membership needs a formula and its data, as in membership("age + C(sex)", data).'
            )
        else:
            used = formula_columns(formula)
            frames = [survey.same_rows(x, "membership()", used) for x in imputations_in(data)]
            predictors = Predictors.of(formula, frames[0], survey)
            if len(frames) > 1:
                if joint or direct:
                    raise ValueError(
                        "Imputations are pooled with the clusters held fixed, so they take neither "
                        "joint nor direct."
                    )
                pooled = MembershipLogit.pooled(self._fit, predictors, frames)
                return Membership(self, self._fitted, pooled, reference)
        effects = read_direct(direct, survey.codebook, predictors.covariates) if direct else []
        joint = joint or bool(effects)
        fit, regression = MembershipLogit.estimate(self._fit, predictors, joint, effects)
        fitted = self._fitted.with_fit(fit)
        if joint:
            fitted = fitted.with_regression(regression)
        return Membership(self._of(fitted), fitted, regression, reference)

    def groups(
        self,
        labels: Any,
        n_types: int | None = None,
        joint: bool = False,
        *,
        data: Any = None,
        free: Any = None,
        free_loadings: Any = None,
    ) -> "Groups[OrdinalMixtureResults]":
        """Each group's shares of the clusters; for one cluster, its mean on each dimension.

        ``labels`` is a column with the fitted rows' index, or a name in ``data``. With ``n_types``
        the groups have latent types, which suits many small ones. The clusters are held fixed, and
        the errors allow for that; ``joint`` estimates everything together. Items that are ``free``
        may be answered higher or lower in each group (partial invariance); that is always joint.
        Those in ``free_loadings`` are free, and may also follow one cluster's dimensions more or
        less closely in each group.
        """
        comparison = group_comparison(self._fit.survey, labels, n_types, data, free, free_loadings)
        compared = compare_in(self._fitted, comparison, joint or bool(comparison.free))
        return Groups(compared, self._of(compared.fitted))

    def transitions(
        self,
        person: Any,
        wave: Any,
        constant: bool = False,
        covariates: Any = None,
        joint: bool = False,
        *,
        data: Any = None,
        repeated_errors: bool = True,
    ) -> "Transitions[OrdinalMixtureResults]":
        """How people move between the clusters; for one cluster, how its dimensions change.

        The fit has a row for each person and wave, in any order. ``person`` and ``wave`` are
        columns, or names in ``data``. With ``constant`` every step has the same matrix.
        ``covariates`` is a frame, or a formula on ``data``, for the first cluster and the moves; or
        ``{"first": ..., "moves": ...}``. A move takes those of the wave that it ends in. A
        continuum lets each item's error repeat over the waves, unless ``repeated_errors`` is False.
        """
        tables.refuse_growth(self._fit, "transitions")
        comparison = wave_comparison(
            self._fit.survey, person, wave, constant, covariates, data, repeated_errors
        )
        compared = compare_in(self._fitted, comparison, joint)
        return Transitions(compared, self._of(compared.fitted))

    def _of(self, fitted: Fitted) -> "OrdinalMixtureResults":
        """Return itself, or the results of a joint fit that took the place of its own."""
        if fitted is self._fitted:
            return self
        return OrdinalMixtureResults(self._model._like(fitted.spec), fitted, self._context)

    def outcomes(self, data: Any, *, adjust_for: Any = None) -> Outcomes:
        """Each column's BCH-corrected mean by cluster; proportions for text and categoricals.

        Segments need no correction, and get those of their own members.
        ``adjust_for`` is a frame of covariates, or names among the columns of ``data``. The means
        are then those that the clusters would have at the covariates' overall means. ``data`` may
        be a list of imputed frames, whose estimates are pooled by Rubin's rules.
        """
        return Outcomes(ClusterMeans(self._fit, data, adjust_for))

    def regression(self, formula: str, data: Any) -> Regression:
        """The regression of an outcome, as in "pay ~ age + C(sex)", within each cluster.

        It is corrected for misclassification, and tests whether the slopes differ. ``data`` has the
        fitted rows' index, or is a list of imputed frames, which are pooled by Rubin's rules.
        """
        return Regression(self._fit, formula, data)

    def bch_weights(self) -> pd.DataFrame:
        """Each row's weight in each cluster, with which any model is corrected as `outcomes` is.

        A row's weights sum to 1, and some are negative. Multiply them by any sampling weights. Give
        each person a row for each cluster, and cluster the errors by person.
        """
        index = self._fit.survey.rows("bch_weights()").index.copy()
        return pd.DataFrame(bch_weights(self._fit), index, labels.cluster_index(self._fit))

    # Output

    def summary(self, *, alpha: float = 0.05) -> "Summary":
        """Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``.

        Past 12 items, its tables of the latent mixture show only the leading items.
        """
        return fit_summary(self._fitted, alpha).opened_by(self._context.choice)

    def plot_profiles(self, *, items: list[Hashable] | None = None) -> "Figure":
        """Each cluster's answer probabilities, for all the items or for those named."""
        return figures.profiles_figure(self._fit, items)

    def plot_loadings(
        self, *, rotation: str | None = "varimax", ax: "Axes | None" = None
    ) -> "Figure":
        """The discriminative loadings, beside each item's relevance."""
        return figures.loadings_figure(self._fit, rotation, ax)

    def plot_scores(
        self, data: Any = None, *, dims: tuple[int, int] = (1, 2), ax: "Axes | None" = None
    ) -> "Figure":
        """Respondents on two discriminative dimensions; a histogram when there is only one."""
        return figures.scores_figure(self._fitted, data, dims, ax)

    def plot_posterior(
        self,
        *,
        cluster: int | str = 1,
        items: list[Hashable] | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """A cluster's posterior over the table of a few items; by default the most relevant."""
        return figures.posterior_figure(self._fit, cluster, items, ax)

    def plot_paths(self, *, ax: "Axes | None" = None) -> "Figure":
        """The path diagram of a stated model, with its standardised estimates.

        The factors' correlations are drawn if there are ten at most.
        """
        return paths_figure(self._fit, ax)

    def plot_residuals(self, *, ax: "Axes | None" = None) -> "Figure":
        """Each pair's deviance for each degree of freedom."""
        return figures.residuals_figure(self._fit, ax)

    def report(
        self, path: str | PathLike[str], *, title: str | None = None, background: Any = None
    ) -> None:
        """Write one file: what the clusters are, then the details.

        It is for Word if its name ends in .docx, and else HTML. ``background`` has the columns that
        say who is in each cluster: a frame, or their names in the data that were analysed.
        """
        write_report(
            self._fitted, Story(plain_opening(self._fitted)), self._context, path, title, background
        )

    def to_excel(
        self, path: str | PathLike[str], *, title: str | None = None, background: Any = None
    ) -> None:
        """Write the tables of the `report` as a workbook, with a client's sheets first."""
        write_excel(
            self._fitted, Story(plain_opening(self._fitted)), self._context, path, title, background
        )

    def save(self, path: str | PathLike[str], *, include_data: bool = False) -> None:
        """Write versioned JSON for `ordmix.load`. Respondents' rows go in only if asked for."""
        write_model(self._fitted, path, include_data)


# The rest of the library works on records, and passes to and from the public class by these.


def fitted_of(results: OrdinalMixtureResults) -> Fitted:
    return results._fitted


class _Reported(Protocol):
    """Results, a selection or an analysis."""

    _context: Context


_Outcome = TypeVar("_Outcome", bound=_Reported)


def context_of(outcome: _Reported) -> Context:
    return outcome._context


def with_context(outcome: _Outcome, context: Context) -> _Outcome:
    """Return a copy whose reports show this context."""
    changed = copy.copy(outcome)
    changed._context = context
    return changed


def refitted(results: OrdinalMixtureResults, fitted: Fitted) -> OrdinalMixtureResults:
    """Return the results of ``fitted``, which is these results' own fit or a joint refit of it."""
    return results._of(fitted)
