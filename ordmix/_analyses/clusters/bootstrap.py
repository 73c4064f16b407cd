"""Bootstrap intervals and cluster stability."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ordmix._analyses.common.labels import cluster_index, table_index
from ordmix._analyses.common.public import Summarised
from ordmix._arrays import Floats
from ordmix._fitting.inference import resampling
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Message, warn
from ordmix._options import check_choice, check_seed, check_whole, critical_value
from ordmix._parallel import Workers, one_blas_thread
from ordmix._report.render import Digest, Table
from ordmix.exceptions import ConvergenceWarning

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_TOLERABLE_FAILURES, _TOLERABLE_JUMPS, _JUMP = 0.05, 0.02, 4.0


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
        self._fit, self._parametric, self._seed = fit, bool(population), check_seed(seed)
        ends = resampling.bootstrap(
            fit, check_whole("n_draws", n_draws, 2), population, self._seed, workers
        )
        self._mixtures = [end for end in ends if not isinstance(end, str)]
        self._failures = Counter(end for end in ends if isinstance(end, str))
        if self.n_failed > _TOLERABLE_FAILURES * n_draws:
            warn(self.notes[0], ConvergenceWarning)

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
        reasons = " and ".join(f"{count} {reason}" for reason, count in self._failures.items())
        text = Message(
            "failed_resamples",
            "{n_failed} of {n_draws} resamples failed: {reasons}. They are left out, so the "
            "intervals may be too narrow.",
            n_failed=self.n_failed,
            n_draws=self.n_draws,
            reasons=reasons,
        )
        notes: list[str] = [text] if self.n_failed else []
        if not self._fit.members_are_known and self._n_jumps > _TOLERABLE_JUMPS * len(
            self._mixtures
        ):
            notes.append(
                Message(
                    "jumps",
                    "{n_jumps} of {n_draws} resamples jumped to another optimum, with a share "
                    "over {limit:g} standard errors away. The fit's own errors describe only its "
                    "own optimum. Report the bootstrap's intervals.",
                    n_jumps=self._n_jumps,
                    n_draws=self.n_draws,
                    limit=_JUMP,
                )
            )
        return notes

    @cached_property
    def _n_jumps(self) -> int:
        shares = np.reshape([x.shares for x in self._mixtures], (-1, self._fit.shape.n_clusters))
        reach = _JUMP * self._fit.errors("shares") + 1e-9
        return int((np.abs(shares - self._fit.mixture.shares) > reach).any(axis=1).sum())

    def draws(self, what: str) -> pd.DataFrame:
        """The table ``what`` of every resample that did not fail, a row each."""
        check_choice("what", what, list(self._fit.tables))
        with one_blas_thread:
            values = resampling.table_draws(self._fit, self._mixtures, what)
        return pd.DataFrame(values, columns=table_index(what, self._fit))

    def estimates(self, what: str, *, alpha: float = 0.05) -> pd.DataFrame:
        """As `OrdinalMixtureResults.estimates`, with bootstrap errors and percentile intervals."""
        # Few sampling units widen a percentile interval as they do Student's.
        tail, draws = ndtr(-critical_value(alpha, self._fit.survey.facts.df)), self.draws(what)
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
        return _summary(self._parametric, facts, shares, {what: self.estimates(what)}, self.notes)


def _summary(
    parametric: bool,
    facts: Mapping[str, Any],
    shares: pd.DataFrame,
    others: Mapping[str, pd.DataFrame],
    notes: Sequence[str],
) -> Digest:
    kind = "Parametric" if parametric else "Non-parametric"
    tables = [
        Table(f"{kind} bootstrap", None, list(facts.items())),
        Table.of("Shares, with 95% percentile intervals and Jaccard stability", shares),
    ]
    for what, table in others.items():
        if len(table):
            tables.append(Table.of(f"{what.capitalize()}, with 95% percentile intervals", table))
    return Digest(tables, notes)
