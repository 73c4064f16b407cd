"""The penalty of `free.penalty` on whole covariances, as complex steps need it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Numbers, diagonal, flattened
from ordmix._model.parameters.free.penalty import counted
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.mixture import Mixture, symmetric_roots, total_covariance
from ordmix._model.parameters.penalty import knees
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Dense


def _factor_covariances(at: Structure) -> Numbers:
    """Within clusters, (G, Q, Q)."""
    average = total_covariance(at.mixture.shares, at.mean_shifts, at.covariance_shifts)
    return (at.factor_covariance() - average)[..., None, :, :] + at.covariance_shifts


class Weighting(NamedTuple):
    """One of the penalty's two ways to average the clusters."""

    shape: Shape
    by_share: bool

    def weights(self, shares: Numbers) -> Numbers:
        return shares if self.by_share else np.full(shares.shape, 1 / self.shape.n_clusters)

    def reference(self, shares: Numbers, means: Numbers, covariances: Numbers) -> Numbers:
        """The covariance (1, ., .) with which each cluster's is compared."""
        means = means * self.shape.ordinal.all()
        return total_covariance(self.weights(shares), means, covariances)[..., None, :, :]

    def counted(self, ratios: Numbers) -> tuple[Numbers, Numbers]:
        """Each cluster's part and its slope, from the reference over its covariance."""
        excess = diagonal(ratios).sum(axis=-1) - ratios.shape[-1] - np.log(np.linalg.det(ratios))
        constants = float(self.shape.ordinal.all()), knees(self.shape).min()
        values, slopes = counted(0.5 * excess, self.by_share, *constants)
        return values, slopes[..., None, None]

    def penalty(self, mixture: Mixture) -> tuple[Numbers, Mixture]:
        shares, means, covariances = mixture.moments
        total, inverses = self.reference(*mixture.moments), np.linalg.inv(covariances)
        values, slopes = self.counted(inverses @ total)
        slopes, weights = 0.5 * slopes, self.weights(shares)
        by_total = (slopes * (inverses - np.linalg.inv(total))).sum(axis=0)
        centred = (means - weights @ means) * self.shape.ordinal.all()
        by_shares = (by_total * covariances).sum(axis=(1, 2)) + (centred @ by_total * centred).sum(
            1
        )
        own = slopes * (inverses - inverses @ total @ inverses)
        return values.sum(), mixture._replace(
            shares=self.by_share * by_shares,
            means=2 * weights[:, None] * centred @ by_total,
            within=Dense(weights[:, None, None] * by_total + own),
        )

    def residuals(self, base: Structure) -> Callable[[Structure], Numbers]:
        """A divergence sums (r - 1 - log r) / 2 over the ratios r of two covariances."""
        within = _factor_covariances(base)
        whiten = symmetric_roots(within)[1]
        ratios = whiten @ self.reference(base.mixture.shares, base.mean_shifts, within) @ whiten
        values, axes = np.linalg.eigh(ratios)
        axes, down, across = whiten @ axes, values[:, :, None], values[:, None, :]
        weights = np.sqrt(np.maximum(self.counted(ratios)[1], 0) / (2 * np.sqrt(down * across)))

        def residuals(at: Structure) -> Numbers:
            within = _factor_covariances(at)
            total = self.reference(at.mixture.shares, at.mean_shifts, within)
            moved = axes.mT @ total @ axes - 0.5 * (down + across) * (axes.mT @ within @ axes)
            return flattened(weights * moved, 3)

        return residuals
