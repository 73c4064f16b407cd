"""The tables derived from a fit, and the scale on which each one's interval is built.

Each table is a function of a `Structure`, which is the mixture at some parameters. Its errors come
by the delta method, with derivatives by a complex step, so these functions take complex values and
leading axes. The *profiles* are each cluster's probability of each answer. Items come in the order
ordinal, continuous, nominal. A *stated* model has the user's own scales, or a growth curve.
"""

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
from ordmix._model.parameters.stated import curves, regressions, standardised
from ordmix._model.parameters.stated.table import ParameterTable

ORDINAL, CONTINUOUS, NOMINAL = range(3)


def _correlations(at: Structure) -> Numbers:
    first, second = np.triu_indices(len(at.mixture.sizes), 1)
    spreads = at.mixture.spreads()
    return at.mixture.covariances[..., first, second] / (spreads[..., first] * spreads[..., second])


def _thresholds(at: Structure) -> Numbers:
    n_ordinal = at.mixture.n_ordinal
    return at.mixture.thresholds[..., :n_ordinal, :][..., inner_cuts(at.mixture.sizes)[:n_ordinal]]


def _profiles(at: Structure) -> Numbers:
    """Return by cluster and item each answer's probability, or a continuous item's mean and SD."""
    mixture = at.mixture
    profiles = mixture.profiles()
    is_entry = real_categories(mixture.all_sizes)
    if mixture.n_continuous:
        continuous = slice(mixture.n_ordinal, len(mixture.sizes))
        profiles[..., continuous, 0] = mixture.means[..., continuous]
        profiles[..., continuous, 1] = mixture.spreads()[..., continuous]
        is_entry[continuous, 2:] = False
        if mixture.rule:  # segments show those of their own members
            profiles[..., continuous, :2] = mixture.rule.moments
    return flattened(profiles[..., is_entry], 2)


def _style(at: Structure) -> Numbers:
    """Return the spread sigma of the extreme response style, and the straight lines' shares."""
    style = at.mixture.style
    leading = at.mixture.shares.shape[:-1]
    parts = [np.broadcast_to(x, (*leading, x.shape[-1])) for x in (style.sigma, style.straight)]
    return np.concatenate(parts, axis=-1)


def profile_kinds(mixture: Mixture) -> Ints:
    """Return the kind of item of each entry of the profiles: ORDINAL, CONTINUOUS or NOMINAL."""
    n_entries = {
        ORDINAL: mixture.sizes[: mixture.n_ordinal].sum(),
        CONTINUOUS: 2 * mixture.n_continuous,
        NOMINAL: mixture.nominal.sizes.sum(),
    }
    kinds = np.repeat(list(n_entries), list(n_entries.values()))
    return np.tile(kinds, len(mixture.shares))


def _proportion_table(estimates: Estimates, bases: Floats, alpha: float) -> pd.DataFrame:
    """Return the table of probabilities, some of which may have been estimated at 0 or 1.

    Such a one has no standard error to speak of, so its interval comes from its base, the number
    of respondents behind it. A base of NaN marks a value that cannot lie on a bound.
    """
    values = estimates.values
    on_bound = np.minimum(values, 1 - values) * bases < AT_ZERO
    estimates = estimates._replace(errors=np.where(on_bound, 0.0, estimates.errors))
    return estimates.table(alpha, partial(proportion, bases=np.where(on_bound, bases, np.inf)))


def _profile_table(
    estimates: Estimates, mixture: Mixture, nobs: float, alpha: float
) -> pd.DataFrame:
    """Return the profiles with intervals: Wilson's, or symmetric ones for continuous items."""
    kinds = profile_kinds(mixture)
    cluster_sizes = np.repeat(nobs * mixture.shares, len(kinds) // len(mixture.shares))
    table = _proportion_table(estimates, np.where(kinds == NOMINAL, cluster_sizes, np.nan), alpha)
    table[kinds == CONTINUOUS] = estimates.table(alpha)[kinds == CONTINUOUS]
    return table


def _style_table(estimates: Estimates, mixture: Mixture, nobs: float, alpha: float) -> pd.DataFrame:
    """Return the response style with intervals.

    That of sigma is built on its square, which unlike sigma itself has a score at 0.
    """
    is_sigma = np.arange(len(estimates.values)) < len(mixture.style.sigma)
    table = _proportion_table(estimates, np.where(is_sigma, np.nan, nobs), alpha)
    sigma = estimates.values
    se = table["se"].to_numpy()
    squares = estimates._replace(values=sigma**2, errors=2 * sigma * se).table(alpha)
    table.loc[is_sigma, ["lower", "upper"]] = np.sqrt(squares[["lower", "upper"]].clip(0))
    sigma_se = np.minimum(se, np.sqrt(squares["se"].abs()))
    return table.assign(se=np.where(is_sigma, sigma_se, se))


class DerivedTable(NamedTuple):
    """How one derived table is computed, and how its intervals are built."""

    values: Callable[[Structure], Numbers]
    interval: Interval = symmetric
    # For values that a complex step cannot differentiate: the same near a base, where it can.
    near: Callable[[Structure, Floats], Callable[[Structure], Numbers]] | None = None
    # For a table whose entries are of several kinds.
    mixed: Callable[[Estimates, Mixture, float, float], pd.DataFrame] | None = None
    # For effects, which are tested against 0: their standardised values, which stand beside them.
    standardised: Callable[[Structure], Numbers] | None = None

    def analytic(self, base: Structure) -> Callable[[Structure], Numbers]:
        return self.near(base, self.values(base)) if self.near else self.values


TABLES = {
    "shares": DerivedTable(lambda at: at.mixture.shares, proportion),
    "thresholds": DerivedTable(_thresholds),
    "means": DerivedTable(lambda at: at.mixture.means),
    "spreads": DerivedTable(lambda at: at.mixture.spreads(), positive),
    "latent_correlations": DerivedTable(_correlations, correlation),
    "loadings": DerivedTable(
        lambda at: rotate(principal_blocks(at)[0], "varimax").loadings,
        loading,
        discriminative_near,
    ),
    "relevance": DerivedTable(relevance, squared_loading),
    "profiles": DerivedTable(_profiles, mixed=_profile_table),
    "factor_loadings": DerivedTable(
        lambda at: rotate(shared_loadings(at), "varimax").loadings, loading, shared_near
    ),
    "response_style": DerivedTable(_style, mixed=_style_table),
}


def trajectory_table(pattern: ParameterTable, deviations: Floats | None = None) -> DerivedTable:
    """Return the table of a growth model's expected answers, at predictors this far from average.

    The interval is that of a proportion, the answer's place between the scale's ends. A continuous
    outcome has no points, and its trajectories are the means.
    """
    values = partial(curves.trajectories, pattern=pattern, deviations=deviations)
    points = pattern.points
    if not points:
        return DerivedTable(values)
    low = min(points)
    width = max(points) - low

    def interval(estimate: Floats, se: Floats, z: float) -> Bounds:
        lower, upper = proportion((estimate - low) / width, se / width, z)
        return low + width * lower, low + width * upper

    return DerivedTable(values, interval)


def _regression_tables(pattern: ParameterTable) -> dict[str, DerivedTable]:
    """Return the tables of coefficients, R-squared and indirect effects, where there are any."""

    def of_effects(function: Callable[..., Numbers]) -> DerivedTable:
        raw = partial(function, pattern=pattern)
        return DerivedTable(raw, standardised=partial(raw, standardise=True))

    tables = {}
    if pattern.paths or pattern.defined:
        tables["regressions"] = of_effects(regressions.coefficients)
    if regressions.explained_factors(pattern):
        r_squared = partial(regressions.r_squared, pattern=pattern)
        tables["r_squared"] = DerivedTable(r_squared, squared_loading)
    if regressions.mediated_pairs(pattern):
        tables["indirect_effects"] = of_effects(regressions.effects)
    return tables


def tables_of(shape: Shape) -> dict[str, DerivedTable]:
    """Return the tables that this model has, by name.

    Stated scales have unrotated loadings, and tables of their own. A growth model has no loadings.
    """
    pattern = shape.parameter_table
    if not pattern:
        return TABLES
    if shape.growth:
        kept = ("shares", "thresholds", "means", "spreads", "latent_correlations", "profiles")
        own = {"trajectories": trajectory_table(pattern), **_regression_tables(pattern)}
        return {name: TABLES[name] for name in kept} | own
    between = np.triu_indices(pattern.n_modelled, 1)
    modelled = slice(pattern.n_modelled)
    return TABLES | {
        "factor_loadings": DerivedTable(
            lambda at: standardised.loadings(at)[..., : pattern.n_measured]
        ),
        "factor_correlations": DerivedTable(
            lambda at: standardised.correlations(at)[..., *between], correlation
        ),
        "factor_means": DerivedTable(lambda at: standardised.means(at)[..., modelled]),
        "factor_spreads": DerivedTable(lambda at: standardised.spreads(at)[..., modelled]),
        "residual_correlations": DerivedTable(
            partial(regressions.residual_correlations, pattern=pattern), correlation
        ),
        **_regression_tables(pattern),
    }
