"""Outside variables by cluster, corrected for uncertain classification."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ordmix._analyses.common.public import Summarised
from ordmix._analyses.outcomes.banner import banner
from ordmix._analyses.outcomes.banner_rows import item_questions, other_questions
from ordmix._analyses.outcomes.tables import ClusterMeans, outcome_tables
from ordmix._options import check_whole, listing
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

    def banner(
        self,
        *,
        adjust: str | None = None,
        alpha: float = 0.05,
        top: int | None = None,
        index: bool = False,
        bands: Any = None,
    ) -> pd.DataFrame:
        """Clusters across and answers down, with bases, and percentages or means.

        After each cluster's column come the letters of those that are significantly lower. A base
        under 30 is not tested. Any of the fit's own items in the data come first; for a mixture,
        they are weighted by the posteriors, and have no letters.

        Parameters
        ----------
        top : int, optional
            Add rows for the highest and the lowest so many answers of each ordered question, unless
            those would overlap.
        index : bool
            Add a column for each cluster, with its percentage as a percentage of the total's.
        bands : int or dict, optional
            Add rows for bands of each number: so many of about equal size, or as in
            ``{"age": [35, 55]}``, where each value starts a band.
        """
        fit = self._means.fit
        top = None if top is None else check_whole("top", top, 1)
        questions = item_questions(fit, self._means.items, top)
        questions |= other_questions(self._means, top, bands)
        return banner(fit, questions, adjust, alpha, index)

    def summary(self) -> "Summary":
        """Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``."""
        notes = self.notes
        if covariates := self._means.adjusted_for:
            notes.insert(0, f"Adjusted to the overall means of {listing(covariates, 12)}.")
        return TextSummary(outcome_tables(self._means), notes)
