"""The results of a fit, labelled with the user's names.

Summaries, plots and files come later in the package's flow, so the methods that hand over to them
import them when called.
"""

from collections.abc import Hashable
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.special import ndtr

from ordmix._arrays import Floats
from ordmix._inference.derived import TABLES
from ordmix._inference.fit import Fit
from ordmix._inference.loadings import ROTATIONS, Rotated, principal_blocks, rotate
from ordmix._model import labels, respondents
from ordmix._model.bootstrap import Bootstrap
from ordmix._model.latent import LatentMixture
from ordmix._model.membership import Membership, Predictors
from ordmix._model.notes import Note, covariance_notes, likelihood_notes, rank_notes, search_notes
from ordmix._model.outcomes import Outcomes
from ordmix._model.residuals import cell_residuals, pair_residuals
from ordmix._options import check_choice, critical_value, warn
from ordmix._parallel import Workers, one_blas_thread

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

    from ordmix._model.model import OrdinalMixtureModel

NOISE_RELEVANCE = 0.5
# The rank is checked during `fit` up to this many parameters, and otherwise when first needed.
_CHEAP_RANK = 1000


class OrdinalMixtureResults:
    """A fitted `OrdinalMixtureModel`. Clusters are numbered from 1, by falling share.

    Results never change. The costly ones are computed on first use.
    """

    def __init__(self, model: "OrdinalMixtureModel", fit: Fit) -> None:
        self._model, self._fit, self._codebook = model, fit, fit.survey.codebook
        self._said: set[str] = set()

    def __repr__(self) -> str:
        size = f"G={self.n_clusters}, Q={self.n_dims}, N={self.nobs:,}"
        return f"<OrdinalMixtureResults: {size}, objective {self.objective:.3f}; see summary()>"

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())

    # What was fitted

    @property
    def model(self) -> "OrdinalMixtureModel":
        return self._model

    @property
    def n_clusters(self) -> int:
        return self._model.n_clusters

    @property
    def n_dims(self) -> int:
        """Q as it was asked for. One cluster has no discriminative dimension, whatever Q is."""
        return self._model.n_dims

    @property
    def nobs(self) -> float:
        return self._model.nobs

    @property
    def df_model(self) -> int:
        """d, the number of free parameters."""
        return self._fit.shape.n_params

    # How it went

    @property
    def converged(self) -> bool:
        """Whether the kept start converged."""
        return self._fit.optimum.best.converged

    @property
    def identified(self) -> bool:
        """Whether the information has full rank."""
        return not self._say(rank_notes(self._fit))

    @property
    def starts(self) -> pd.DataFrame:
        """A row for each start. One that is not ``finished`` was dropped after its brief run."""
        optimum = self._fit.optimum
        starts = pd.DataFrame(
            optimum.starts, pd.RangeIndex(1, len(optimum.starts) + 1, name="start")
        )
        return starts.assign(kept=starts.index == optimum.kept + 1)

    @property
    def notes(self) -> list[str]:
        """Everything doubtful about the fit and its data, as the summary says it."""
        fit = self._checked
        found = search_notes(fit) + rank_notes(fit) + covariance_notes(fit)
        found += likelihood_notes(fit)
        covariates = self._membership.notes if self._membership else []
        return [*(note.text for note in found), *covariates, *fit.survey.facts.notes]

    def _say(self, found: list[Note]) -> list[Note]:
        """Raise each serious note as a warning, once."""
        for note in found:
            if note.warning and note.text not in self._said:
                self._said.add(note.text)
                warn(note.text, note.warning)
        return found

    def _announce(self) -> None:
        self._say(search_notes(self._fit))
        if self.df_model <= _CHEAP_RANK:
            self._say(rank_notes(self._fit))
        _ = self._membership  # its warnings belong to the fit too

    @property
    def _checked(self) -> Fit:
        """The fit, once the user has been warned of anything wrong with its covariance."""
        self._say(rank_notes(self._fit) + covariance_notes(self._fit))
        return self._fit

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
        return self._checked.uncertainty.trace

    @property
    def cbic(self) -> float:
        """-2 times the log-likelihood that was maximised, plus ``effective_df`` times log N."""
        return self._checked.cbic

    @property
    def llf(self) -> float:
        """The full log-likelihood of the answers."""
        return self._fit.joint.llf

    @property
    def aic(self) -> float:
        """NaN for a pairwise fit."""
        return -2 * self.llf + 2 * self.df_model if self._fit.settings.full else np.nan

    @property
    def bic(self) -> float:
        """NaN for a pairwise fit."""
        return (
            float(-2 * self.llf + self.df_model * np.log(self.nobs))
            if self._fit.settings.full
            else np.nan
        )

    @property
    def entropy(self) -> float:
        """Relative entropy: 1 when every respondent's cluster is certain. NaN for one cluster."""
        return self._fit.joint.entropy

    # Parameters

    @cached_property
    def _param_names(self) -> pd.Index:
        return labels.param_names(self._fit.chart, self._codebook)

    @property
    def params(self) -> pd.Series:
        return pd.Series(self._fit.params, self._param_names.copy(), copy=True)

    @property
    def bse(self) -> pd.Series:
        """Godambe standard errors."""
        return pd.Series(self._checked.errors("params"), self._param_names.copy())

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        return 2 * ndtr(-self.tvalues.abs())

    def cov_params(self) -> pd.DataFrame:
        lost, names = self.bse.isna().to_numpy(), self._param_names
        covariance = np.where(lost | lost[:, None], np.nan, self._fit.uncertainty.covariance)
        return pd.DataFrame(covariance, names.copy(), names.copy())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals, in columns 0 and 1 as statsmodels has them."""
        reach = critical_value(alpha) * self.bse
        return pd.DataFrame({0: self.params - reach, 1: self.params + reach})

    def estimates(self, what: str, *, alpha: float = 0.05) -> pd.DataFrame:
        """A derived table, with the columns estimate, se, lower and upper.

        ``what`` is "shares", "thresholds", "means", "latent_correlations", "loadings" (the
        discriminative ones, under varimax), "relevance" or "profiles". Intervals of probabilities
        and correlations stay inside their range.
        """
        check_choice("what", what, list(TABLES))
        z, estimate, se = critical_value(alpha), self._fit.values(what), self._checked.errors(what)
        with np.errstate(over="ignore"):
            lower, upper = TABLES[what].interval(estimate, z * se)
        columns = {
            "estimate": estimate,
            "se": se,
            "lower": np.minimum(lower, estimate),
            "upper": np.maximum(upper, estimate),
        }
        return pd.DataFrame(columns, labels.table_index(what, self._codebook, self._fit.shape))

    @property
    def shares(self) -> pd.Series:
        return pd.Series(
            self._fit.mixture.shares, labels.cluster_index(self.n_clusters), name="share", copy=True
        )

    @property
    def distribution(self) -> LatentMixture:
        """The fitted mixture. It codes each item's categories from 1."""
        mixture = self._fit.mixture
        return LatentMixture(*mixture[:3], mixture.finite_thresholds(), names=self._codebook.names)

    # Dimensions

    def _rotated(self, rotation: str | None) -> Rotated:
        check_choice("rotation", rotation, ROTATIONS)
        with one_blas_thread:
            loadings, correlations = zip(
                *(rotate(block, rotation) for block in principal_blocks(self._fit.structure)),
                strict=True,
            )
        return Rotated(np.hstack(loadings), linalg.block_diag(*correlations))

    def _by_factor(self, values: Floats) -> pd.DataFrame:
        n_dims = self._fit.shape.n_dims
        columns = labels.dimension_names(n_dims, len(values) - n_dims)
        return pd.DataFrame(values, labels.item_index(self._codebook), columns)

    def loadings(self, rotation: str | None = "varimax") -> pd.DataFrame:
        """Standardised loadings, P by P: the discriminative dimensions, then the noise.

        The two blocks are rotated apart, by None (principal axes), "varimax", "quartimax",
        "oblimin" or "promax". Within each, columns are ordered by their sum of squares, and
        signed so that the largest loading is positive.
        """
        return self._by_factor(self._rotated(rotation).loadings)

    def correlations(self, rotation: str | None = "varimax") -> pd.DataFrame:
        """Of the latent items with the factors; the loadings, unless the rotation is oblique."""
        loadings, correlations = self._rotated(rotation)
        return self._by_factor(loadings @ correlations)

    @property
    def relevance(self) -> pd.Series:
        """The share of each item's latent variance that lies on the discriminative dimensions."""
        values = np.clip(self._fit.values("relevance"), 0, 1)
        return pd.Series(values, labels.item_index(self._codebook), name="relevance")

    @property
    def noise_variables(self) -> list[Hashable]:
        """The items with a relevance below one half."""
        return [name for name, value in self.relevance.items() if value < NOISE_RELEVANCE]

    # Respondents

    def posterior(self, data: Any = None, method: str = "auto") -> pd.DataFrame:
        """Each row's cluster probabilities: of the fitted rows, or of new ``data``.

        ``method`` is "ipf" (the paper's), "ep", or "auto": IPF for a pairwise fit whose table has
        up to 100,000 cells, and otherwise EP.
        """
        return respondents.posterior(self._fit, self._membership, data, method)

    def predict(self, data: Any = None) -> pd.Series:
        """Each row's most probable cluster, from 1."""
        posterior = self.posterior(data)
        return pd.Series(posterior.to_numpy().argmax(axis=1) + 1, posterior.index, name="cluster")

    def loglikeobs(self, data: Any = None) -> pd.Series:
        """The full log-likelihood of each row's answers, unweighted."""
        return respondents.loglikeobs(self._fit, data)

    def scores(self, data: Any = None) -> pd.DataFrame:
        """Each row's expected position on the discriminative varimax dimensions."""
        return respondents.scores(self._fit, self._membership, data)

    @cached_property
    def _assigned_totals(self) -> Floats:
        return respondents.assigned_totals(self._fit, self._membership)

    def classification(self) -> pd.DataFrame:
        """The number ``n`` assigned to each cluster, and their mean posterior of every cluster."""
        totals, clusters = self._assigned_totals, labels.cluster_index(self.n_clusters)
        sizes = totals.sum(axis=1)
        table = pd.DataFrame(totals, clusters.rename("assigned"), clusters).div(sizes, axis=0)
        return table.assign(n=sizes)

    # Further analyses

    def residuals(self, *, cells: bool = False) -> pd.DataFrame:
        """Observed against fitted two-way tables, the worst pair first.

        A row for each pair has its deviance ``g2``, Pearson's ``x2``, ``df``, the ``ratio`` g2 /
        df and a ``pvalue``. The chi-squared reference ignores that the correlations were
        estimated, so it is conservative where cells are well filled; under a sampling design
        there is none. With ``cells=True``, a row for each cell has its Pearson residual.
        """
        return (cell_residuals if cells else pair_residuals)(self._fit)

    def bootstrap(
        self,
        n_draws: int = 200,
        *,
        parametric: bool = False,
        seed: int | None = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit to resampled respondents or sampling units, or to samples from the fitted model."""
        return Bootstrap(self._fit, n_draws, parametric, seed, Workers.checked(n_jobs, progress))

    @cached_property
    def _membership(self) -> Membership | None:
        predictors = self._model._predictors
        return (
            Membership._estimate(self._fit, predictors)
            if predictors and self.n_clusters > 1
            else None
        )

    def membership(
        self, formula: str | None = None, data: pd.DataFrame | None = None
    ) -> Membership:
        """The two-step multinomial logit of the clusters on covariates such as "age + C(sex)".

        ``data`` has the fitted rows' index. Without arguments, the covariates are those of
        `from_formula`.
        """
        if self.n_clusters == 1:
            raise ValueError("With one cluster there is no membership to explain.")
        if formula is None and data is None and self._membership:
            return self._membership
        if formula is None or data is None:
            raise ValueError(
                'membership needs a formula and its data, as in membership("age + C(sex)", data).'
            )
        return Membership._estimate(self._fit, Predictors.parse(formula, data, self._fit.survey))

    def outcomes(self, data: pd.DataFrame | pd.Series) -> Outcomes:
        """Each column's BCH-corrected mean by cluster; proportions for text and categoricals."""
        return Outcomes(self._fit, data)

    # Output

    def summary(self, *, alpha: float = 0.05) -> "Summary":
        """Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``."""
        from ordmix._output.summary import fit_summary

        return fit_summary(self, alpha)

    def plot_profiles(self, *, items: list[Hashable] | None = None) -> "Figure":
        """Each cluster's answer probabilities, for all the items or for those named."""
        from ordmix._output.plots import profiles

        return profiles(self, items)

    def plot_loadings(
        self, *, rotation: str | None = "varimax", ax: "Axes | None" = None
    ) -> "Figure":
        """The discriminative loadings, beside each item's relevance."""
        from ordmix._output.plots import loadings

        return loadings(self, rotation, ax)

    def plot_scores(
        self, data: Any = None, *, dims: tuple[int, int] = (1, 2), ax: "Axes | None" = None
    ) -> "Figure":
        """Respondents on two discriminative dimensions; a histogram when there is only one."""
        from ordmix._output.plots import scores

        return scores(self, data, dims, ax)

    def plot_posterior(
        self, *, cluster: int = 1, items: list[Hashable] | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """A cluster's posterior over the table of a few items; by default the most relevant."""
        from ordmix._output.plots import posterior

        return posterior(self, cluster, items, ax)

    def plot_residuals(self, *, ax: "Axes | None" = None) -> "Figure":
        """Each pair's deviance for each degree of freedom."""
        from ordmix._output.plots import residuals

        return residuals(self, ax)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML file: tables, figures, notes and a methods paragraph."""
        from ordmix._output.report import write_fit_report

        write_fit_report(self, path)

    def save(self, path: str | PathLike[str], *, include_data: bool = False) -> None:
        """Write versioned JSON for `ordmix.load`. Respondents' rows go in only if asked for."""
        from ordmix._output.storage import save

        save(self, path, include_data)
