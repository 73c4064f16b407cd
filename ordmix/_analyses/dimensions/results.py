"""The major dimensions of a questionnaire, and each respondent's scores on them."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ordmix._analyses.common.public import Summarised
from ordmix._analyses.dimensions.continuum import loadings_figure
from ordmix._analyses.dimensions.tables import DimensionTables
from ordmix._report.plots import curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class Dimensions(Summarised):
    """A questionnaire's dimensions, each with mean 0 and variance 1.

    Made by `OrdinalMixtureResults.dimensions`.

    Examples
    --------
    >>> import ordmix
    >>> biopsy = ordmix.datasets.load_biopsy()
    >>> ratings = biopsy.drop(columns="diagnosis")
    >>> dimensions = ordmix.OrdinalMixtureModel(ratings, n_clusters=1).fit().dimensions()
    >>> dimensions.n_dims
    1
    >>> dimensions.reliability["alpha"].round(2).tolist()
    [0.93]
    """

    def __init__(self, tables: DimensionTables) -> None:
        self._tables = tables

    @property
    def n_dims(self) -> int:
        """Their number. Unless they have names, they are ``dim1``, ``dim2`` and so on."""
        return len(self._tables.names)

    @property
    def loadings(self) -> pd.DataFrame:
        """Standardised: a row for each item, and a column for each dimension."""
        return self._tables.by_item(self._tables.solution.loadings)

    @property
    def loading_errors(self) -> pd.DataFrame:
        """The standard errors of `loadings`."""
        return self._tables.by_item(self._tables.errors)

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlations between the dimensions."""
        names = self._tables.names
        return pd.DataFrame(self._tables.solution.correlations, names, names, copy=True)

    @property
    def items(self) -> pd.DataFrame:
        """Each item's ``dimension``, whether it is ``reversed``, and which it ``repeats``.

        ``item_rest`` is its correlation with the sum of its dimension's other items, and
        ``alpha_without`` is their alpha.

        Each item also has its ``loading`` on that dimension, and its ``communality``.
        """
        return self._tables.items()

    @property
    def reliability(self) -> pd.DataFrame:
        """The reliability of each dimension's ``scores``, and of its items' plain ``sum``.

        That of the sum is Green and Yang's omega: its correlation with a parallel form. ``alpha``
        is Cronbach's, and ``ave`` is the average variance extracted: the mean of the items' squared
        loadings.

        A bifactor model also has ``omega_h``, the share of the sum's variance that is due to the
        scale's own factor, and ``ecv``, that factor's share of its items' common variance.
        """
        return self._tables.reliability.copy()

    @property
    def htmt(self) -> pd.DataFrame:
        """Heterotrait-monotrait ratios. Above about 0.85, two scales are hard to tell apart."""
        return self._tables.htmt()

    @property
    def htmt2(self) -> pd.DataFrame:
        """`htmt` with geometric means, which suit unequal loadings. It is semTools' default."""
        return self._tables.htmt(geometric=True)

    @property
    def adequacy(self) -> pd.Series:
        """Kaiser, Meyer and Olkin's ``kmo``, and Bartlett's ``chi2``, ``df`` and ``pvalue``.

        Both are of the answers' Pearson correlations, as in SPSS.
        """
        return self._tables.adequacy.copy()

    @property
    def variance(self) -> pd.DataFrame:
        """The items' latent ``variance`` that each dimension explains, and its ``share``."""
        return self._tables.variance()

    @property
    def eigenvalues(self) -> pd.DataFrame:
        """The latent correlations' eigenvalues, beside the 95% points for unrelated items."""
        return self._tables.eigenvalues.copy()

    @property
    def srmr(self) -> float:
        """The root mean square of the polychoric correlations that the dimensions leave."""
        return self._tables.srmr

    @property
    def general(self) -> float:
        """The share of the common variance that one dimension would carry: a bifactor's ECV."""
        return self._tables.general

    @property
    def notes(self) -> list[str]:
        """Everything doubtful about it, as sentences."""
        return self._tables.notes()

    def scores(self, data: Any = None) -> pd.DataFrame:
        """Each row's expected position, given its answers: of the fitted rows, or of ``data``."""
        return self._tables.scores(data).means.copy()

    def score_errors(self, data: Any = None) -> pd.DataFrame:
        """The posterior standard deviations of `scores`."""
        return self._tables.scores(data).errors.copy()

    def summary(self) -> "Summary":
        """Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``."""
        return self._tables.summary()

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The loadings, with the items grouped by dimension."""
        return loadings_figure(self._tables, ax)

    def plot_information(self, *, ax: "Axes | None" = None) -> "Figure":
        """Where each dimension is measured well: the test information of its items."""
        return curves(self._tables.information(), "information", ax)

    def plot_scree(self, *, ax: "Axes | None" = None) -> "Figure":
        """The scree plot of `eigenvalues`, with parallel analysis."""
        return curves(self._tables.eigenvalues, "eigenvalue", ax, marked=True)
