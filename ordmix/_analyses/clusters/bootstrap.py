"""Bootstrap intervals and cluster stability, from refits of a model to resamples.

A *table* is one of a fit's sets of estimates, such as "shares" or "loadings".
"""

from collections import Counter
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ordmix._analyses.clusters.policies import CHECKS
from ordmix._analyses.common.labels import cluster_index, table_index
from ordmix._analyses.common.public import Summarised
from ordmix._arrays import Floats
from ordmix._fitting.inference import resampling
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Message, warn
from ordmix._options import check_choice, check_seed, check_whole, critical_value
from ordmix._parallel import Workers, one_blas_thread
from ordmix._report.render import TextSummary, TextTable
from ordmix.exceptions import ConvergenceWarning

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class Bootstrap(Summarised):
    """Refits of resamples, matched to the original's clusters, signs and rotation.

    Made by `OrdinalMixtureResults.bootstrap`.

    Examples
    --------
    >>> import ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> res = ordmix.OrdinalMixtureModel(answers, n_clusters=2, n_dims=2).fit()
    >>> res.bootstrap(20).estimates("shares").columns.tolist()
    ['estimate', 'se', 'lower', 'upper']
    """

    def __init__(
        self, fit: Fit, n_draws: int, population: Fit | None, seed: int | None, workers: Workers
    ) -> None:
        """Refit ``n_draws`` resamples: of the rows, or drawn from a ``population`` if given."""
        self._fit = fit
        self._parametric = bool(population)
        self._seed = check_seed(seed)
        # Each refit gives its mixture, or the reason why it failed.
        refits = resampling.bootstrap(
            fit, check_whole("n_draws", n_draws, 2), population, self._seed, workers
        )
        self._mixtures = [refit for refit in refits if not isinstance(refit, str)]
        self._failures = Counter(refit for refit in refits if isinstance(refit, str))
        if self.n_failed > CHECKS.most_failed_share * n_draws:
            warn(self._failure_note(), ConvergenceWarning)

    @property
    def n_draws(self) -> int:
        """The number of resamples."""
        return len(self._mixtures) + self.n_failed

    @property
    def n_failed(self) -> int:
        """Resamples left out, because their fit did not converge or was degenerate."""
        return self._failures.total()

    @property
    def notes(self) -> list[str]:
        """Everything doubtful about it, as sentences."""
        notes: list[str] = []
        if self.n_failed:
            notes.append(self._failure_note())
        can_jump = not self._fit.members_are_known  # segments are cut by a rule, not optimised
        if can_jump and self._n_jumps > CHECKS.most_jumped_share * len(self._mixtures):
            notes.append(self._jump_note())
        return notes

    def _failure_note(self) -> Message:
        reasons = " and ".join(f"{count} {reason}" for reason, count in self._failures.items())
        return Message(
            "failed_resamples",
            "{n_failed} of {n_draws} resamples failed: {reasons}. They are left out, so the "
            "intervals may be too narrow.",
            n_failed=self.n_failed,
            n_draws=self.n_draws,
            reasons=reasons,
        )

    def _jump_note(self) -> Message:
        return Message(
            "jumps",
            "{n_jumps} of {n_draws} resamples jumped to another optimum, with a share "
            "over {limit:g} standard errors away. The fit's own errors describe only its "
            "own optimum. Report the bootstrap's intervals.",
            n_jumps=self._n_jumps,
            n_draws=self.n_draws,
            limit=CHECKS.jump_in_errors,
        )

    @cached_property
    def _n_jumps(self) -> int:
        """The number of refits in which some share is many standard errors from the fit's."""
        fit = self._fit
        shares = np.reshape([refit.shares for refit in self._mixtures], (-1, fit.shape.n_clusters))
        limits = CHECKS.jump_in_errors * fit.errors("shares") + 1e-9
        has_jumped = (np.abs(shares - fit.mixture.shares) > limits).any(axis=1)
        return int(has_jumped.sum())

    def draws(self, what: str) -> pd.DataFrame:
        """The table ``what`` of every resample that did not fail, a row each."""
        check_choice("what", what, list(self._fit.tables))
        with one_blas_thread:
            values = resampling.table_draws(self._fit, self._mixtures, what)
        return pd.DataFrame(values, columns=table_index(what, self._fit))

    def estimates(self, what: str, *, alpha: float = 0.05) -> pd.DataFrame:
        """As `OrdinalMixtureResults.estimates`, with bootstrap errors and percentile intervals."""
        # Few sampling units widen a percentile interval as they do Student's.
        tail = ndtr(-critical_value(alpha, self._fit.survey.facts.df))
        draws = self.draws(what)
        values = draws.to_numpy() if len(draws) > 1 else np.full((2, draws.shape[1]), np.nan)
        lower, upper = np.quantile(values, [tail, 1 - tail], axis=0)
        columns = {
            "estimate": self._fit.values(what),
            "se": values.std(axis=0, ddof=1),
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(columns, draws.columns)

    @cached_property
    def _overlaps(self) -> Floats:
        """Jaccard's index of each cluster (columns) with its match in each refit (rows)."""
        fit = self._fit
        return resampling.jaccard_draws(
            fit.mixture, self._mixtures, fit.survey.rows("Stability").patterns, fit.n_jobs
        )

    @property
    def stability(self) -> pd.Series:
        """The mean Jaccard overlap of each cluster's members with those of the resamples' fits."""
        overlaps = pd.DataFrame(self._overlaps, columns=cluster_index(self._fit))
        return overlaps.mean().rename("stability")

    def summary(self) -> "Summary":
        """Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``."""
        facts = {"Resamples": self.n_draws, "Failed": self.n_failed, "Seed": self._seed}
        shares = self.estimates("shares").assign(stability=self.stability)
        what = "trajectories" if self._fit.shape.growth else "relevance"
        estimates = self.estimates(what)
        kind = "Parametric" if self._parametric else "Non-parametric"
        tables = [
            TextTable(f"{kind} bootstrap", None, list(facts.items())),
            TextTable.of("Shares, with 95% percentile intervals and Jaccard stability", shares),
        ]
        if len(estimates):
            title = f"{what.capitalize()}, with 95% percentile intervals"
            tables.append(TextTable.of(title, estimates))
        return TextSummary(tables, self.notes)
