"""The optimiser's coordinates of the factor structure, and its penalty.

A point holds the shares' logits (G), eta (G, Q), R (G, Q, Q; absent when covariances are equal), a
row [A, B, root of Psi] for each item, and the logits of each item's answer probabilities (P, C).

The penalty is UNIQUENESS_PENALTY (r - 1 - log r) / 2 for each item, where r is its total over its
unique variance, less log(G p) for each share p.
"""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ordmix._arrays import Floats
from ordmix._parameters.factors import find_factors
from ordmix._parameters.mixture import Mixture, widest
from ordmix._parameters.quantiles import Quantiles
from ordmix._parameters.shape import Shape
from ordmix._parameters.within import Factored

UNIQUENESS_PENALTY = 0.5
_LEAST_UNIQUENESS = 1e-6


def discriminative_axes(mixture: Mixture, n_dims: int) -> Floats:
    """A (P, Q) of a standardised mixture, scaled so that the clusters differ by about 1."""
    within, weights = mixture.within, np.sqrt(mixture.shares)
    apart = [mixture.centred_means().T * weights]
    if isinstance(within, Factored):
        apart += list(within.own * weights[:, None, None])
    axes, lengths, _ = np.linalg.svd(np.hstack(apart), full_matrices=False)
    if (lengths > 1e-9).sum() < n_dims:
        return 0.5 * find_factors(*mixture.moments, n_dims).loadings[:, :n_dims]
    return axes[:, :n_dims] * np.maximum(lengths[:n_dims], 0.05)


def _factor_analysis(covariance: Floats, n_factors: int) -> tuple[Floats, Floats]:
    """A few steps towards the Gaussian estimates of B and Psi."""
    variances = np.diag(covariance)
    shared, uniqueness = covariance[:, :0], variances * (0.6 if n_factors else 1.0)
    for _ in range(4 if n_factors else 0):
        roots = np.sqrt(uniqueness)[:, None]
        values, vectors = np.linalg.eigh(covariance / roots / roots.T)
        lengths = np.sqrt(np.maximum(values[-n_factors:] - 1, 0.05))
        shared = roots * vectors[:, -n_factors:] * lengths
        uniqueness = np.maximum(variances - (shared**2).sum(axis=1), 0.1 * variances)
    return shared, uniqueness


def penalised(mixture: Mixture) -> tuple[Any, Any]:
    """The penalty, and its gradient as a `Mixture`."""
    shares, within, centred = mixture.shares, mixture.within, mixture.centred_means()
    assert isinstance(within, Factored)
    moments = within.variances() + centred**2
    ratios = shares @ moments / within.uniqueness
    penalty = (
        0.5 * UNIQUENESS_PENALTY * (ratios - 1 - np.log(ratios)).sum()
        - np.log(len(shares) * shares).sum()
    )
    by_total = 0.5 * UNIQUENESS_PENALTY * (1 - 1 / ratios) / within.uniqueness
    weights = 2 * shares[:, None] * by_total
    by_within = Factored(
        weights[..., None] * within.loadings, by_total * (1 - ratios), within.n_shared
    )
    return penalty, Mixture(
        moments @ by_total - 1 / shares,
        weights * centred,
        by_within,
        0 * mixture.thresholds,
        mixture.sizes,
    )


class FactorMap:
    def __init__(self, shape: Shape, strength: float = 0.0) -> None:
        g, q, p = shape.n_clusters, shape.n_dims, len(shape.sizes)
        self._shape, self._strength, self._n_shared = shape, strength, shape.n_factors or 0
        self._n_own = 0 if shape.equal else q
        row, width = q + self._n_shared + 1, widest(shape.sizes)
        self._forms = [(g,), (g, q), (g, q, self._n_own), (p, row), (p, width)]
        self._ends = list(accumulate((int(np.prod(form)) for form in self._forms), initial=0))
        self.size = self._ends[-1]
        self._quantiles = Quantiles(g, shape.sizes)

    def _split(self, point: Floats) -> list[Floats]:
        spans = zip(pairwise(self._ends), self._forms, strict=True)
        return [point[first:last].reshape(form) for (first, last), form in spans]

    def point(self, mixture: Mixture) -> Floats:
        mixture = mixture.standardised()
        axes, within = discriminative_axes(mixture, self._shape.n_dims), mixture.within
        to_factors = np.linalg.pinv(axes)
        if isinstance(within, Factored) and (within.own.shape[-1], within.n_shared) == (
            self._n_own,
            self._n_shared,
        ):
            roots, shared, uniqueness = to_factors @ within.own, within.shared, within.uniqueness
        else:
            pooled = np.tensordot(mixture.shares, mixture.covariances, 1)
            shared, uniqueness = _factor_analysis(pooled, self._n_shared)
            roots = np.broadcast_to(0.3 * np.eye(self._shape.n_dims, self._n_own), self._forms[2])
        unique_roots = np.sqrt(np.maximum(uniqueness - _LEAST_UNIQUENESS, 1e-10))
        parts = [np.log(mixture.shares), mixture.means @ to_factors.T, roots]
        parts.append(np.column_stack([axes, shared, unique_roots]))
        parts.append(np.log(np.maximum(mixture.margins(), 1e-12)))
        return np.concatenate([part.ravel() for part in parts])

    def mixture(self, point: Floats) -> Mixture:
        self._parts = logits, centres, roots, rows, answers = self._split(point.copy())
        shares, axes = np.exp(logits - logits.max()), rows[:, : self._shape.n_dims]
        shares /= shares.sum()
        uniqueness = rows[:, -1] ** 2 + _LEAST_UNIQUENESS
        within = Factored.of(axes @ roots, rows[:, self._shape.n_dims : -1], uniqueness)
        means, self._variances, self._within = centres @ axes.T, within.variances(), within
        thresholds = self._quantiles.place(answers, shares, means, np.sqrt(self._variances))
        self._last = Mixture(shares, means, within, thresholds, self._shape.sizes)
        return self._last

    def gradient_from(self, by: Mixture) -> tuple[float, Floats]:
        assert isinstance(by.within, Factored)
        (_, centres, roots, rows, _), shares, within = self._parts, self._last.shares, self._within
        by_answers, by_shares, by_means, by_log_spreads = self._quantiles.pull_back(by.thresholds)
        (penalty, slope), strength = penalised(self._last), self._strength
        by_shares = by_shares + by.shares - strength * slope.shares
        by_means = by_means + by.means - strength * slope.means
        by_variances = 0.5 * by_log_spreads / self._variances
        by_loadings = (
            by.within.loadings
            + 2 * by_variances[..., None] * within.loadings
            - strength * slope.within[0]
        )
        by_uniqueness = by.within.uniqueness + by_variances.sum(axis=0) - strength * slope.within[1]
        axes, by_own = rows[:, : self._shape.n_dims], by_loadings[..., : self._n_own]
        by_axes = by_means.T @ centres + (by_own @ roots.mT).sum(axis=0)
        by_shared = by_loadings[..., self._n_own :].sum(axis=0)
        by_rows = np.column_stack([by_axes, by_shared, 2 * by_uniqueness * rows[:, -1]])
        by_logits = shares * (by_shares - shares @ by_shares)
        parts = (by_logits, by_means @ axes, axes.T @ by_own, by_rows, by_answers)
        return self._strength * float(penalty), np.concatenate([part.ravel() for part in parts])

    def curvatures(self, point: Floats) -> Floats:
        mixture, curvatures = self.mixture(point), np.ones(self.size)
        logits, centres, roots, rows, answers = self._split(curvatures)
        axes, within = self._parts[3][:, : self._shape.n_dims], self._within
        shares, sharpness = np.maximum(mixture.shares, 0.05), 1 / (within.uniqueness + 0.15)
        blurred = within._replace(uniqueness=1 / sharpness)
        reach = (axes * blurred.solve_total(mixture.shares, 0 * mixture.means, axes)).sum(axis=0)
        logits[:] = 0.3 * shares
        centres[:] = 0.5 * shares[:, None] * (reach + 0.05)
        roots[:] = (0.3 * shares[:, None] * (reach / (1 + 0.1 * reach) + 0.05))[..., None]
        rows[:] = 0.6 * sharpness[:, None]
        answers[:] = np.maximum(mixture.margins(), 1e-3)
        return curvatures
