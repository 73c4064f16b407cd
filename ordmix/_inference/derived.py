"""The tables derived from a fit, and the scale on which each one's interval is built."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ordmix._arrays import Floats, Ints, Numbers, flattened
from ordmix._inference.curvature import AT_ZERO
from ordmix._inference.loadings import (
    discriminative_near,
    principal_blocks,
    relevance,
    rotate,
    shared_loadings,
    shared_near,
)
from ordmix._parameters.interface import Structure
from ordmix._parameters.mixture import Mixture, inner_cuts, real_categories

Interval = tuple[Floats, Floats]


def _plain(estimate: Floats, reach: Floats) -> Interval:
    return estimate - reach, estimate + reach


def _logarithmic(estimate: Floats, reach: Floats) -> Interval:
    return estimate * np.exp(-reach / estimate), estimate * np.exp(reach / estimate)


def _probit(estimate: Floats, reach: Floats) -> Interval:
    z = ndtri(np.clip(estimate, 1e-300, 1 - 1e-16))
    reach = reach * np.sqrt(2 * np.pi) * np.exp(0.5 * z**2)
    return ndtr(z - reach), ndtr(z + reach)


def _fisher(estimate: Floats, reach: Floats) -> Interval:
    inside = np.clip(estimate, -1 + 1e-15, 1 - 1e-15)
    z, reach = np.arctanh(inside), reach / (1 - inside**2)
    return np.tanh(z - reach), np.tanh(z + reach)


def _clipped(estimate: Floats, reach: Floats) -> Interval:
    """For loadings, which can be 1 exactly: Fisher's z would stretch those across all of -1..1."""
    return np.maximum(estimate - reach, -1.0), np.minimum(estimate + reach, 1.0)


def _by_root(estimate: Floats, reach: Floats) -> Interval:
    root = np.sqrt(np.maximum(estimate, 1e-300))
    lower, upper = _clipped(root, reach / (2 * root))
    return np.maximum(lower, 0.0) ** 2, upper**2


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
    return flattened(profiles[..., real], 2)


def _style(at: Structure) -> Numbers:
    habits, lead = at.mixture.habits, at.mixture.shares.shape[:-1]
    parts = (np.broadcast_to(part, (*lead, part.shape[-1])) for part in habits[:2])
    return np.concatenate(list(parts), axis=-1)


class Estimates(NamedTuple):
    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats


def _at_zero(table: Estimates, where: Numbers, nobs: Floats, z: float) -> None:
    """A probability on its bound has no standard error to speak of; it gets Wilson's interval."""
    room, low = z**2 / (nobs + z**2), table.estimate < 0.5
    pinned = where & (np.minimum(table.estimate, 1 - table.estimate) * nobs < AT_ZERO)
    table.se[pinned] = 0.0
    table.lower[pinned] = np.where(low, 0.0, 1 - room)[pinned]
    table.upper[pinned] = np.where(low, room, 1.0)[pinned]


def profile_kinds(mixture: Mixture) -> Ints:
    """Whether each entry of the profiles is of an ordinal (0), continuous (1) or nominal item."""
    ordinal, nominal = mixture.sizes[: mixture.n_ordinal].sum(), mixture.nominal.sizes.sum()
    kinds = np.repeat([0, 1, 2], [ordinal, 2 * len(mixture.marks), nominal])
    return np.tile(kinds, len(mixture.shares))


def _mend_profiles(table: Estimates, mixture: Mixture, nobs: float, z: float) -> None:
    kinds = profile_kinds(mixture)
    for bound, plain in zip(table[2:], _plain(table.estimate, z * table.se), strict=True):
        bound[kinds == 1] = plain[kinds == 1]
    _at_zero(
        table, kinds == 2, np.repeat(nobs * mixture.shares, len(kinds) // len(mixture.shares)), z
    )


def _mend_style(table: Estimates, mixture: Mixture, nobs: float, z: float) -> None:
    """sigma's interval is built on its square, which unlike itself has a score at 0."""
    n_sigmas = len(mixture.habits.sigma)
    sigma, se = table.estimate[:n_sigmas], table.se[:n_sigmas]
    lower, upper = _plain(sigma**2, 2 * z * sigma * se)
    table.lower[:n_sigmas], table.upper[:n_sigmas] = np.sqrt(np.maximum(lower, 0)), np.sqrt(upper)
    table.se[:n_sigmas] = np.minimum(se, np.sqrt(2 * sigma * se))
    _at_zero(table, np.arange(len(table.se)) >= n_sigmas, np.full(len(table.se), nobs), z)


class Table(NamedTuple):
    values: Callable[[Structure], Numbers]
    interval: Callable[[Floats, Floats], Interval]  # from the estimates and z times their errors
    # For values that a complex step cannot differentiate: the same near a base, where it can.
    near: Callable[[Structure, Floats], Callable[[Structure], Numbers]] | None = None
    mend: Callable[[Estimates, Mixture, float, float], None] | None = None

    def analytic(self, base: Structure) -> Callable[[Structure], Numbers]:
        return self.near(base, self.values(base)) if self.near else self.values

    def estimates(self, base: Structure, se: Floats, nobs: float, z: float) -> Estimates:
        estimate = np.array(self.values(base)).ravel()
        with np.errstate(over="ignore", invalid="ignore"):
            lower, upper = self.interval(estimate, z * se)
        table = Estimates(estimate, se, np.minimum(lower, estimate), np.maximum(upper, estimate))
        if self.mend:
            self.mend(table, base.mixture, nobs, z)
        return table


TABLES = {
    "shares": Table(lambda at: at.mixture.shares, _probit),
    "thresholds": Table(_thresholds, _plain),
    "means": Table(lambda at: at.mixture.means, _plain),
    "spreads": Table(lambda at: at.mixture.spreads(), _logarithmic),
    "latent_correlations": Table(_correlations, _fisher),
    "loadings": Table(
        lambda at: rotate(principal_blocks(at)[0], "varimax").loadings,
        _clipped,
        discriminative_near,
    ),
    "relevance": Table(relevance, _by_root),
    "profiles": Table(_profiles, _probit, mend=_mend_profiles),
    "factor_loadings": Table(
        lambda at: rotate(shared_loadings(at), "varimax").loadings, _clipped, shared_near
    ),
    "response_style": Table(_style, _probit, mend=_mend_style),
}
