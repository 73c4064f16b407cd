"""The tables derived from a fit, and the scale on which each one's interval is built."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ordmix._arrays import Floats, Numbers
from ordmix._inference.loadings import principal_blocks, relevance, rotate, varimax_near
from ordmix._parameters.chart import Structure
from ordmix._parameters.mixture import inner_cuts, real_categories

Interval = tuple[Floats, Floats]


def _plain(estimate: Floats, reach: Floats) -> Interval:
    return estimate - reach, estimate + reach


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


def varimax_loadings(at: Structure) -> Floats:
    return rotate(principal_blocks(at)[0], "varimax").loadings


class Table(NamedTuple):
    values: Callable[[Structure], Numbers]
    interval: Callable[[Floats, Floats], Interval]  # from the estimates and z times their errors

    def analytic(self, base: Structure) -> Callable[[Structure], Numbers]:
        """The values near ``base``, in a form that a complex step can differentiate."""
        if self.values is varimax_loadings:
            return varimax_near(base, varimax_loadings(base))
        return self.values


TABLES = {
    "shares": Table(lambda at: at.mixture.shares, _probit),
    "thresholds": Table(
        lambda at: at.mixture.thresholds[..., inner_cuts(at.mixture.sizes)], _plain
    ),
    "means": Table(lambda at: at.mixture.means, _plain),
    "latent_correlations": Table(_correlations, _fisher),
    "loadings": Table(varimax_loadings, _clipped),
    "relevance": Table(relevance, _by_root),
    "profiles": Table(
        lambda at: at.mixture.profiles()[..., real_categories(at.mixture.sizes)], _probit
    ),
}
