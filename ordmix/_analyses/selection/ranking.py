"""Fits of the same data, put in order by one criterion.

The *candidates* are known by their places in a list. A candidate's *loss* is its criterion, signed
so that lower is better. A candidate is *sound* if it has no `Fault`, and one that is not never wins
over one that is. G is the number of clusters, Q that of the dimensions in which they differ, and K
that of the factors.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.scales.indices import obstacle
from ordmix._fitting.inference.criteria import Fault
from ordmix._fitting.inference.cross_validation import HeldOut
from ordmix._fitting.inference.fit import Fit
from ordmix._model.spec import Spec

FULL_CRITERIA = ("aic", "bic", "sabic", "caic", "icl")  # they need the full likelihood


class RankingPolicy(NamedTuple):
    """Which differences between candidates are worth a remark."""

    tie: float = 2.0  # in a criterion: "not worth more than a bare mention" (Kass and Raftery 1995)
    # The others are judgements, in log-likelihood.
    lower: float = 0.5  # more than rounding or an approximation's error
    far_lower: float = 5.0  # pairwise estimates fall short of the full maximum by a few anyway


RANKING = RankingPolicy()


def faults(fit: Fit) -> str:
    """Return why a fit cannot win over a sound one; empty if it is sound."""
    return ", ".join(fault.value for fault in fit.faults)


def asked_dims(fitted: Fitted) -> int:
    """Return Q as it was asked for, which for one cluster is not its shape's 0."""
    return fitted.spec.dims(len(fitted.fit.shape.sizes))


def _size_columns(spec: Spec) -> dict[str, Any]:
    n_factors = np.nan if spec.n_factors is None else spec.n_factors
    return spec.size_options() | {
        "n_factors": n_factors,
        "response_style": bool(spec.response_style),
    }


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """The candidates of one comparison. Each figure is computed on first use."""

    candidates: Sequence[Fitted]
    criterion: str
    dims: Sequence[int]  # the values of Q that the grid shows
    skipped: Mapping[Spec, str]  # the models that could not be fitted, and why
    held_out: HeldOut | None  # if the criterion is cross-validation
    remarks: Sequence[str] = ()  # on how the comparison was made
    pvalues: Sequence[Mapping[str, float]] = ()  # each candidate's tests against one cluster fewer
    least_pvalue: float = 0.0  # that the bootstrap's draws can give
    apart: Sequence[Spec] = ()  # the models that are fitted only when they are looked up
    names: Sequence[Hashable] = ()  # the user's own for the candidates, if they gave any

    @property
    def fits(self) -> list[Fit]:
        return [candidate.fit for candidate in self.candidates]

    @cached_property
    def losses(self) -> list[float]:
        if self.held_out:
            return [-self.held_out.mean(totals)[0] for totals in self.held_out.totals]
        if self.criterion == "cbic":
            return [fit.inference.cbic for fit in self.fits]
        return [fit.inference.criterion(self.criterion) for fit in self.fits]

    def value(self, place: int) -> float:
        """Return a candidate's criterion as it is shown. Cross-validation's is a likelihood."""
        return -self.losses[place] if self.held_out else self.losses[place]

    def behind(self, place: int) -> float:
        """Return how far a candidate's loss is above the winner's."""
        return self.losses[place] - self.losses[self.winner]

    @property
    def order(self) -> list[int]:
        """The places from the lowest loss up, whether sound or not."""
        return [int(place) for place in np.argsort(self.losses, kind="stable")]

    def _best_of(self, places: Iterable[int]) -> int:
        def rank(place: int) -> tuple[bool, float]:
            is_flagged = bool(self.fits[place].faults)
            return is_flagged, np.nan_to_num(self.losses[place], nan=np.inf)

        return min(places, key=rank)

    @cached_property
    def winner(self) -> int:
        return self._best_of(range(len(self.candidates)))

    @property
    def best(self) -> Fitted:
        return self.candidates[self.winner]

    def place(self, n_clusters: int, n_dims: int, *n_factors: int | None) -> int | None:
        """Return the best candidate of this G and Q, and of this K if one is given."""
        places = []
        for place, candidate in enumerate(self.candidates):
            shape = candidate.fit.shape
            has_dims = not shape.n_dims or asked_dims(candidate) == n_dims
            has_factors = n_factors in ((), (candidate.spec.n_factors,))
            if shape.n_clusters == n_clusters and has_dims and has_factors:
                places.append(place)
        return self._best_of(places) if places else None

    @cached_property
    def ties(self) -> list[int]:
        """The places of the other sound fits whose criterion is about as good as the winner's.

        C-BIC counts each respondent several times over, so its margin is widened by as much.
        Cross-validation has no ties, since `simpler_rival` judges it by its standard errors.
        """
        if self.held_out:
            return []
        margin = RANKING.tie
        if self.criterion == "cbic":
            margin *= self.best.fit.inference.overcounting
        close = [k for k in self.order if k != self.winner and abs(self.behind(k)) < margin]
        return [k for k in close if not self.fits[k].faults]

    @property
    def simpler_rival(self) -> Fitted | None:
        """The smallest sound fit that predicts within two standard errors of a larger winner."""
        held_out = self.held_out
        if not held_out:
            return None
        rivals = []
        for candidate, totals in zip(self.candidates, held_out.totals, strict=True):
            gap, se = held_out.mean(held_out.totals[self.winner] - totals)
            is_smaller = candidate.fit.n_params < self.best.fit.n_params
            if gap < 2 * se and is_smaller and not candidate.fit.faults:
                rivals.append(candidate)
        return min(rivals, key=lambda rival: rival.fit.n_params, default=None)

    def _shortfall(self, fit: Fit) -> str:
        """Return what is amiss if a smaller candidate fits better than this one; else nothing.

        A model can do as well as any that is nested in it, so its search must have failed.
        """
        if fit.settings.full and fit.shape.n_clusters > 1:
            singles = (other for other in self.fits if other.shape.n_clusters == 1)
            if any(other.inference.llf > fit.inference.llf + RANKING.lower for other in singles):
                return Fault.BELOW_ONE_CLUSTER.value
        for other in self.fits:
            is_nested = (
                other.n_params < fit.n_params
                and other.shape.is_papers_model
                and other.shape.inside(fit.shape)
            )
            has_same_penalty = (
                other.shape.n_clusters == fit.shape.n_clusters
                and other.settings.penalty == fit.settings.penalty
            )
            is_higher = other.optimum.best.objective > fit.optimum.best.objective + RANKING.lower
            if is_nested and has_same_penalty and is_higher:
                return "missed its optimum"
        return ""

    def _row(self, place: int) -> dict[str, Any]:
        """Return a candidate's row of the table: its size, criteria, and how its search went."""
        candidate = self.candidates[place]
        fit = candidate.fit
        row = _size_columns(candidate.spec._replace(n_dims=asked_dims(candidate)))
        row |= {
            "df_model": fit.n_params,
            "pairwise_llf": fit.pairwise_llf if fit.shape.has_pairs else np.nan,
            "objective": fit.optimum.best.objective,
            "effective_df": fit.inference.trace.value,
            "cbic": fit.inference.cbic,
            "llf": fit.inference.llf,
            **{name: fit.inference.criterion(name) for name in FULL_CRITERIA},
        }
        if held_out := self.held_out:
            totals = held_out.totals[place]
            row["cv"], row["cv_se"] = held_out.mean(totals)
            _, row["cv_gap_se"] = held_out.mean(totals - held_out.totals[self.winner])
        row |= {
            "entropy": fit.inference.entropy,
            "converged": fit.optimum.best.converged,
            "identified": not fit.inference.rank.lost.size,
            "best": place == self.winner,
            "note": faults(fit) or self._shortfall(fit),
            "smallest": fit.mixture.shares.min(),
            "hits": fit.optimum.hits,
            "n_starts": fit.optimum.n_starts,
            "tie": place in self.ties,
        }
        if self.names and not obstacle(fit):
            row |= candidate.indices.shown()
        return {**row, **self.pvalues[place]} if self.pvalues else row

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each candidate and each skipped model, by G and Q; or by name."""
        rows = [self._row(place) for place in range(len(self.candidates))]
        if self.names:
            return pd.DataFrame(rows, pd.Index(self.names, name="model", tupleize_cols=False))
        unfitted = dict.fromkeys(("converged", "identified", "best", "tie"), False)
        for spec, why in self.skipped.items():
            rows.append(_size_columns(spec) | unfitted | {"note": f"skipped: {why}"})
        table = pd.DataFrame(rows)
        return table.sort_values(["n_clusters", "n_dims"], kind="stable", ignore_index=True)

    def grid(self) -> pd.DataFrame:
        """Return the criterion, with a row for each Q and a column for each G."""
        specs = [*(candidate.spec for candidate in self.candidates), *self.skipped]
        clusters = sorted({spec.n_clusters for spec in specs})
        places = [[self.place(g, q) for g in clusters] for q in self.dims]
        values = [[np.nan if k is None else self.value(k) for k in row] for row in places]
        return pd.DataFrame(
            values, pd.Index(self.dims, name="n_dims"), pd.Index(clusters, name="n_clusters")
        )
