"""The tables derived from a fit, and the scale on which each one's interval is built."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Floats, Ints, Numbers, flattened
from ordmix._fitting.inference.curvature import AT_ZERO
from ordmix._fitting.inference.estimates import Estimates
from ordmix._fitting.inference.intervals import (
    Bounds,
    Interval,
    correlation,
    loading,
    positive,
    proportion,
    squared_loading,
    symmetric,
)
from ordmix._fitting.inference.loadings import (
    discriminative_near,
    principal_blocks,
    relevance,
    rotate,
    shared_loadings,
    shared_near,
)
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.mixture import Mixture, inner_cuts, real_categories
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.stated import standardised


def _correlations(at: Structure) -> Numbers:
    first, second = np.triu_indices(len(at.mixture.sizes), 1)
    spreads = at.mixture.spreads()
    return at.mixture.covariances[..., first, second] / (spreads[..., first] * spreads[..., second])


def _thresholds(at: Structure) -> Numbers:
    n_ordinal = at.mixture.n_ordinal
    return at.mixture.thresholds[..., :n_ordinal, :][..., inner_cuts(at.mixture.sizes)[:n_ordinal]]


def _profiles(at: Structure) -> Numbers:
    """By cluster and item: each answer's probability, or a continuous item's mean and deviation."""
    mixture, first, last = at.mixture, at.mixture.n_ordinal, len(at.mixture.sizes)
    profiles, real = mixture.profiles(), real_categories(mixture.all_sizes)
    if first < last:
        profiles[..., first:last, 0] = mixture.means[..., first:]
        profiles[..., first:last, 1] = mixture.spreads()[..., first:]
        real[first:last, 2:] = False
        if mixture.rule:
            profiles[..., first:last, :2] = mixture.rule.moments
    return flattened(profiles[..., real], 2)


def _style(at: Structure) -> Numbers:
    style, lead = at.mixture.style, at.mixture.shares.shape[:-1]
    parts = (np.broadcast_to(part, (*lead, part.shape[-1])) for part in style[:2])
    return np.concatenate(list(parts), axis=-1)


def profile_kinds(mixture: Mixture) -> Ints:
    """Whether each entry of the profiles is of an ordinal (0), continuous (1) or nominal item."""
    ordinal, nominal = mixture.sizes[: mixture.n_ordinal].sum(), mixture.nominal.sizes.sum()
    kinds = np.repeat([0, 1, 2], [ordinal, 2 * len(mixture.marks), nominal])
    return np.tile(kinds, len(mixture.shares))


def _at_zero(estimates: Estimates, counts: Floats) -> tuple[Estimates, Floats]:
    """A probability on its bound has no standard error to speak of, but only its base."""
    values = estimates.values
    pinned = np.minimum(values, 1 - values) * counts < AT_ZERO
    errors = np.where(pinned, 0.0, estimates.errors)
    return estimates._replace(errors=errors), np.where(pinned, counts, np.inf)


def _profile_table(
    estimates: Estimates, mixture: Mixture, nobs: float, alpha: float
) -> pd.DataFrame:
    kinds = profile_kinds(mixture)
    counts = np.repeat(nobs * mixture.shares, len(kinds) // len(mixture.shares))
    estimates, bases = _at_zero(estimates, np.where(kinds == 2, counts, np.nan))
    table = estimates.table(alpha, partial(proportion, bases=bases))
    table[kinds == 1] = estimates.table(alpha)[kinds == 1]
    return table


def _style_table(estimates: Estimates, mixture: Mixture, nobs: float, alpha: float) -> pd.DataFrame:
    """sigma's interval is built on its square, which unlike itself has a score at 0."""
    is_sigma = np.arange(len(estimates.values)) < len(mixture.style.sigma)
    estimates, bases = _at_zero(estimates, np.where(is_sigma, np.nan, nobs))
    table, (_, sigma, se, *_) = estimates.table(alpha, partial(proportion, bases=bases)), estimates
    squares = estimates._replace(values=sigma**2, errors=2 * sigma * se).table(alpha)
    table.loc[is_sigma, ["lower", "upper"]] = np.sqrt(squares[["lower", "upper"]].clip(0))
    return table.assign(se=np.where(is_sigma, np.minimum(se, np.sqrt(squares["se"].abs())), se))


class Table(NamedTuple):
    values: Callable[[Structure], Numbers]
    interval: Interval = symmetric
    # For values that a complex step cannot differentiate: the same near a base, where it can.
    near: Callable[[Structure, Floats], Callable[[Structure], Numbers]] | None = None
    # For a table whose entries are of several kinds.
    mixed: Callable[[Estimates, Mixture, float, float], pd.DataFrame] | None = None

    def analytic(self, base: Structure) -> Callable[[Structure], Numbers]:
        return self.near(base, self.values(base)) if self.near else self.values


TABLES = {
    "shares": Table(lambda at: at.mixture.shares, proportion),
    "thresholds": Table(_thresholds),
    "means": Table(lambda at: at.mixture.means),
    "spreads": Table(lambda at: at.mixture.spreads(), positive),
    "latent_correlations": Table(_correlations, correlation),
    "loadings": Table(
        lambda at: rotate(principal_blocks(at)[0], "varimax").loadings,
        loading,
        discriminative_near,
    ),
    "relevance": Table(relevance, squared_loading),
    "profiles": Table(_profiles, mixed=_profile_table),
    "factor_loadings": Table(
        lambda at: rotate(shared_loadings(at), "varimax").loadings, loading, shared_near
    ),
    "response_style": Table(_style, mixed=_style_table),
}


def _trajectories(points: tuple[float, ...]) -> Table:
    """Of an ordinal outcome, the interval is that of its place between the scale's ends."""
    if not points:
        return Table(lambda at: at.mixture.means)
    low, width = min(points), max(points) - min(points)

    def interval(estimate: Floats, se: Floats, z: float) -> Bounds:
        lower, upper = proportion((estimate - low) / width, se / width, z)
        return low + width * lower, low + width * upper

    return Table(lambda at: at.mixture.profiles() @ np.array(points), interval)


def tables_of(shape: Shape) -> dict[str, Table]:
    """A stated model's loadings are not rotated, and its scales have tables of their own."""
    if not (pattern := shape.pattern):
        return TABLES
    if pattern.times:
        kept = ("shares", "thresholds", "means", "spreads", "latent_correlations", "profiles")
        return {name: TABLES[name] for name in kept} | {
            "trajectories": _trajectories(pattern.points)
        }
    between = np.triu_indices(len(pattern.names), 1)
    return TABLES | {
        "factor_loadings": Table(standardised.loadings),
        "factor_correlations": Table(
            lambda at: standardised.correlations(at)[..., *between], correlation
        ),
        "factor_means": Table(standardised.means),
        "factor_spreads": Table(standardised.spreads),
        "residual_correlations": Table(
            partial(standardised.residual_correlations, pairs=pattern.pairs), correlation
        ),
    }
