"""Outside variables by cluster, corrected for uncertain classification."""

from typing import TYPE_CHECKING

import pandas as pd

from ordmix._analyses.common.public import Summarised
from ordmix._analyses.outcomes.banner import banner, item_columns
from ordmix._analyses.outcomes.tables import ClusterMeans, outcome_tables
from ordmix._options import listing
from ordmix._report.render import TextSummary

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class Outcomes(Summarised):
    """Means or proportions by cluster. Made by `OrdinalMixtureResults.outcomes`.

    Examples
    --------
    >>> import ordmix
    >>> biopsy = ordmix.datasets.load_biopsy()
    >>> ratings = biopsy.drop(columns="diagnosis")
    >>> res = ordmix.OrdinalMixtureModel(ratings, 2, covariance="diagonal").fit()
    >>> res.outcomes(biopsy[["diagnosis"]]).tests["pvalue"].item() < 0.001
    True
    """

    def __init__(self, means: ClusterMeans) -> None:
        self._means = means

    @property
    def notes(self) -> list[str]:
        """Everything doubtful about it, as sentences."""
        return list(self._means.notes)

    @property
    def tests(self) -> pd.DataFrame:
        """For each outcome, the test that it is the same in every cluster.

        It is Wald's, or a score test where a category is rare or a cluster small.
        """
        return self._means.tests()

    def estimates(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each outcome, category ("mean" for a number) and cluster."""
        return self._means.estimates(alpha)

    def contrasts(self, *, adjust: str | None = "holm", alpha: float = 0.05) -> pd.DataFrame:
        """The difference between each pair of clusters.

        ``adjusted`` is the p-value after "holm", "bonferroni" or "fdr", over one outcome's
        contrasts. The intervals are not adjusted.
        """
        return self._means.contrasts(adjust, alpha)

    def banner(self, *, adjust: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Clusters across and answers down, with bases, and percentages or means.

        After each cluster's column come the letters of those that are significantly lower. A base
        under 30 is not tested. Segments also show any of their own items that were in the data.
        """
        fit = self._means.fit
        items = dict(item_columns(fit, self._means.items)) if fit.members_are_known else {}
        others = {name: column for name, column in self._means.columns.items() if name not in items}
        return banner(fit, items | others, adjust, alpha)

    def summary(self) -> "Summary":
        """Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``."""
        notes = self.notes
        if covariates := self._means.adjusted_for:
            notes.insert(0, f"Adjusted to the overall means of {listing(covariates, 12)}.")
        return TextSummary(outcome_tables(self._means), notes)
