"""Covariates of cluster membership: the public class, which labels a fitted `MembershipLogit`.

The model is log(P(cluster g | x) / P(reference | x)) = x'b_g. A *term* is a column of x. The
*measurement model* is the mixture that defines the clusters.
"""

from collections.abc import Hashable, Iterator
from os import PathLike
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import cluster_index, cluster_titles
from ordmix._analyses.common.public import Summarised, Testable
from ordmix._analyses.membership.effects import Coefficients
from ordmix._analyses.membership.regression import MembershipLogit
from ordmix._api.saving.document import write_model
from ordmix._data.answers.frames import as_pandas
from ordmix._fitting.inference.criteria import Criteria
from ordmix._fitting.inference.estimates import Estimates
from ordmix._report.plots import shares_by
from ordmix._report.render import TextSummary
from ordmix.exceptions import RowsNotSavedError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

# An `OrdinalMixtureResults`, whose module imports this one. It is only handed back.
Results = TypeVar("Results")


class Membership(Summarised, Testable, tuple[Any, ...], Generic[Results]):
    """A multinomial logit of the clusters on covariates, against a reference cluster.

    Made by `OrdinalMixtureResults.membership`. Errors include the measurement model's. In a
    hypothesis, the coefficient of age for cluster 2 is called ``2:age``.

    Examples
    --------
    >>> import ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> res = ordmix.OrdinalMixtureModel(answers, n_clusters=2, n_dims=2).fit()
    >>> data = answers.assign(age=30 + answers.index % 40 + 5 * clusters)
    >>> res.membership("age", data).odds_ratios.loc["age"].round(2).tolist()
    [0.96]
    """

    # statsmodels' summary_col takes a model of several equations only as a tuple of its columns.
    __eq__ = object.__eq__
    __ne__ = object.__ne__
    __hash__ = object.__hash__

    def __new__(cls, *_: Any) -> Self:
        return super().__new__(cls, [None] * 6)

    def __iter__(self) -> Iterator[Any]:
        table = self.estimates()
        estimate, se, pvalue = table[["estimate", "se", "pvalue"]].to_numpy().T
        return iter((self, estimate, se, estimate / se, pvalue, self.conf_int()))

    @property
    def model(self) -> SimpleNamespace:
        """The names that statsmodels' summary_col asks for."""
        names = [f"{g}:{term}" for g, term in self._effects.log_odds.labels]
        return SimpleNamespace(endog_names=f"against {self.reference}", exog_names=names)

    def __init__(
        self, results: Results, fitted: Fitted, regression: MembershipLogit, reference: int | str
    ) -> None:
        self._results = results
        self._fitted = fitted
        self._fit = fitted.fit
        self._regression = regression
        self._effects = Coefficients(self._fit, regression, reference)

    @property
    def measurement(self) -> Results:
        """The results that it used. Refitted ones hold the covariates."""
        return self._results

    @property
    def llf(self) -> float:
        """This is the log-likelihood of the rows that have the covariates; NaN if pooled."""
        return self._regression.logit.llf

    @property
    def df_model(self) -> int:
        """The free parameters, those of the measurement model included."""
        n_shares, n_terms = self._regression.logit.coefficients.T.shape
        return self._fit.n_params + n_shares * (n_terms - 1) + len(self.direct)

    @property
    def bic(self) -> float:
        """This is the BIC of the whole model."""
        return Criteria(self.llf, self.df_model, self.nobs).bic

    @property
    def notes(self) -> list[str]:
        """Everything doubtful about it, as sentences."""
        return list(self._regression.doubts())

    @property
    def nobs(self) -> float:
        """The respondents who have all the covariates."""
        return self._effects.nobs

    @property
    def reference(self) -> int | str:
        """The cluster that the others are compared with."""
        return self._effects.reference

    def _by_cluster(self, column: str) -> pd.DataFrame:
        effects = self._effects
        values = effects.estimates(0.05)[column].to_numpy().reshape(len(effects.clusters), -1).T
        terms = pd.Index(effects.covariates.terms, name="term")
        clusters = pd.Index(effects.clusters, name="cluster")
        return pd.DataFrame(values, terms, clusters, copy=True)

    @property
    def params(self) -> pd.DataFrame:
        """Log odds against the reference: a row for each term, a column for each other cluster."""
        return self._by_cluster("estimate")

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `params`."""
        return self._by_cluster("se")

    @property
    def tvalues(self) -> pd.DataFrame:
        """`params` over `bse`."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.DataFrame:
        """These are the p-values of the two-sided tests that each of `params` is 0."""
        return self._by_cluster("pvalue")

    @property
    def odds_ratios(self) -> pd.DataFrame:
        """The exponentials of `params`."""
        return self._by_cluster("odds_ratio")

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        index = self._effects.log_odds.labels
        return pd.DataFrame(
            self._effects.log_odds.covariance, index.copy(), index.copy(), copy=True
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the log odds' intervals, a row for each cluster and term, in columns 0 and 1."""
        return self.estimates(alpha=alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def estimates(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each cluster and term: the log odds and the odds ratio, with intervals."""
        return self._effects.estimates(alpha).copy()

    @property
    def tests(self) -> pd.DataFrame:
        """For each term of the formula, the joint test that it has no effect on any cluster."""
        return self._effects.tests()

    @property
    def direct(self) -> pd.DataFrame:
        """The direct effects, a row for each item, term and category, with 95% intervals.

        An ordinal item's is in its standard deviations within the clusters, a continuous item's in
        its own units, and a nominal item's in log odds against its first category.
        """
        return self._effects.direct(0.05)

    def direct_tests(self) -> pd.DataFrame:
        """For each item and term, the score test of a direct effect, the clearest first.

        ``adjusted`` is Holm's p-value. One effect that is left out can make others seem needed, so
        add the first and test again.
        """
        return self._regression.direct_tests(self._fit)

    def _estimated(self, restriction: Any) -> Estimates:
        return self._effects.log_odds._replace(labels=pd.Index(self.model.exog_names))

    def predict(self, data: Any = None, *, exog: Any = None) -> pd.DataFrame:
        """Cluster probabilities from the covariates alone; by default of the fitted rows."""
        frame = as_pandas(exog if data is None else data)
        if frame is not None and not isinstance(frame, pd.DataFrame):
            frame = self._fit.survey.codebook.frame_of(frame)
        index = self._fit.survey.rows("predict()").index if frame is None else frame.index
        priors = self._regression.log_priors(self._fit.mixture.shares, frame)
        return pd.DataFrame(np.exp(priors), index, cluster_index(self._fit))

    def predicted_shares(self, at: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """The clusters' shares at given covariate values, with intervals.

        ``at`` is a frame, or a dict such as ``{"age": [20, 40, 60]}`` whose values are crossed. A
        covariate that it leaves out is held at its mean, or at its commonest category.
        """
        return self._effects.shares(self._effects.covariates.grid(at), alpha)

    def plot(
        self, covariate: Hashable | None = None, *, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Figure":
        """The predicted shares over one covariate, by default the first."""
        covariates = self._effects.covariates
        name = covariates.columns[0] if covariate is None else covariate
        choices = covariates.choices(name)
        if not covariates.typical:
            raise RowsNotSavedError(
                "This saved model lacks its covariates' ranges. Use predicted_shares, with a value "
                "for every covariate."
            )
        values = choices
        if not values:
            _, lowest, highest = covariates.typical.get(name, [0, 0, 1])
            values = np.linspace(lowest, highest, 50).tolist()
        table = self.predicted_shares({name: values}, alpha=alpha)
        held_fixed = [k for k, other in enumerate(covariates.columns) if other != name]
        titles = dict(zip(cluster_index(self._fit), cluster_titles(self._fit), strict=True))
        table = table.droplevel(held_fixed).rename(titles, level=1)
        is_numeric = not choices
        return shares_by(table, str(name), is_numeric, ax)

    def save(self, path: str | PathLike[str], *, include_data: bool = False) -> None:
        """Write the results with these covariates: ``ordmix.load(path).membership()`` is this."""
        write_model(self._fitted.with_regression(self._regression), path, include_data)

    def summary(self) -> "Summary":
        """Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``."""
        return TextSummary([*self._effects.tables(), self._effects.tests_table()], self.notes)
