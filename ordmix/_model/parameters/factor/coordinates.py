"""The optimiser's coordinates of the factor structure.

A point holds the shares' logits (G), eta (G, Q), R (G, Q, Q; absent when covariances are equal), a
row [A, B, roots of Psi] for each item, and the logits of each item's answer probabilities (P, C).
"""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ordmix._arrays import Floats
from ordmix._model.parameters.factors import find_factors
from ordmix._model.parameters.mixture import Mixture, widest
from ordmix._model.parameters.penalty import item_penalty
from ordmix._model.parameters.quantiles import (
    ORDINAL_BLUR,
    Quantiles,
    margin_coordinates,
    mark_curvatures,
)
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Factored

_LEAST_UNIQUENESS, _LEAST_MEASURED_UNIQUENESS = 1e-6, 1e-12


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


def penalised(mixture: Mixture, shape: Shape) -> tuple[Any, Mixture]:
    """The penalty on the items and the shares, and its gradient as a `Mixture`."""
    (penalty, gradient), shares = item_penalty(mixture, shape), mixture.shares
    penalty -= np.log(len(shares) * shares).sum()
    return penalty, gradient._replace(shares=-1 / shares)


class FactorMap:
    def __init__(self, shape: Shape, strength: float = 0.0) -> None:
        g, q, p = shape.n_clusters, shape.n_dims, len(shape.sizes)
        self._shape, self._strength, self._n_shared = shape, strength, shape.n_factors or 0
        self._n_own, self._n_common = 0 if shape.equal else q, q + self._n_shared
        # Which of its row's roots each cluster has for each item, (G, P, roots).
        chosen = np.arange(g)[:, None] * (shape.own_variances & (shape.sizes > 2))
        self._takes = 1.0 * (chosen[..., None] == np.arange(g if shape.own_variances else 1))
        self._least = np.where(shape.ordinal, _LEAST_UNIQUENESS, _LEAST_MEASURED_UNIQUENESS)
        row, width = self._n_common + self._takes.shape[-1], widest(shape.sizes)
        self._forms = [(g,), (g, q), (g, q, self._n_own), (p, row), (p, width)]
        self._ends = list(accumulate((int(np.prod(form)) for form in self._forms), initial=0))
        self.size = self._ends[-1]
        self._quantiles = Quantiles(shape)

    def _split(self, point: Floats) -> list[Floats]:
        spans = zip(pairwise(self._ends), self._forms, strict=True)
        return [point[first:last].reshape(form) for (first, last), form in spans]

    def _by_root(self, values: Floats) -> Floats:
        """Sum (G, P) values over the clusters that share each root of Psi."""
        return (values[..., None] * self._takes).sum(axis=0)

    def point(self, mixture: Mixture) -> Floats:
        mixture = mixture.standardised()._replace(marks=self._shape.marks)
        axes, within = discriminative_axes(mixture, self._shape.n_dims), mixture.within
        to_factors, weights = np.linalg.pinv(axes), mixture.shares[:, None]
        if isinstance(within, Factored) and (within.own.shape[-1], within.n_shared) == (
            self._n_own,
            self._n_shared,
        ):
            roots, shared, uniqueness = to_factors @ within.own, within.shared, within.uniqueness
        else:
            pooled = np.tensordot(mixture.shares, mixture.covariances, 1)
            shared, uniqueness = _factor_analysis(pooled, self._n_shared)
            uniqueness = within.variances() if self._shape.own_variances else uniqueness
            roots = np.broadcast_to(0.3 * np.eye(self._shape.n_dims, self._n_own), self._forms[2])
        excess = self._by_root(weights * (uniqueness - self._least))
        unique_roots = np.sqrt(np.maximum(excess / (self._by_root(weights) + 1e-300), 1e-14))
        parts = [np.log(mixture.shares), mixture.means @ to_factors.T, roots]
        parts += [np.hstack([axes, shared, unique_roots]), margin_coordinates(mixture)]
        return np.concatenate([part.ravel() for part in parts])

    def mixture(self, point: Floats) -> Mixture:
        self._parts = logits, centres, roots, rows, answers = self._split(point.copy())
        shares, axes = np.exp(logits - logits.max()), rows[:, : self._shape.n_dims]
        shares /= shares.sum()
        uniqueness = np.vecdot(self._takes, rows[:, self._n_common :] ** 2) + self._least
        within = Factored.of(axes @ roots, rows[:, self._shape.n_dims : self._n_common], uniqueness)
        means, self._variances, self._within = centres @ axes.T, within.variances(), within
        thresholds = self._quantiles.place(answers, shares, means, np.sqrt(self._variances))
        self._last = Mixture(shares, means, within, thresholds, self._shape.sizes)
        return self._last

    def gradient_from(self, by: Mixture) -> tuple[float, Floats]:
        (_, centres, roots, rows, _), shares, within = self._parts, self._last.shares, self._within
        by_answers, by_shares, by_means, by_log_spreads = self._quantiles.pull_back(by.thresholds)
        penalty, gradient = penalised(self._last, self._shape)
        by = by.plus(gradient, -self._strength)
        assert isinstance(by.within, Factored)
        by_shares, by_means = by_shares + by.shares, by_means + by.means
        by_variances = 0.5 * by_log_spreads / self._variances
        by_loadings = by.within.loadings + 2 * by_variances[..., None] * within.loadings
        by_unique = 2 * self._by_root(by.within.uniqueness + by_variances)
        axes, by_own = rows[:, : self._shape.n_dims], by_loadings[..., : self._n_own]
        by_axes = by_means.T @ centres + (by_own @ roots.mT).sum(axis=0)
        by_shared = by_loadings[..., self._n_own :].sum(axis=0)
        by_rows = np.hstack([by_axes, by_shared, by_unique * rows[:, self._n_common :]])
        by_logits = shares * (by_shares - shares @ by_shares)
        parts = (by_logits, by_means @ axes, axes.T @ by_own, by_rows, by_answers)
        return self._strength * float(penalty), np.concatenate([part.ravel() for part in parts])

    def curvatures(self, point: Floats) -> Floats:
        mixture, curvatures, shape = self.mixture(point), np.ones(self.size), self._shape
        logits, centres, roots, rows, answers = self._split(curvatures)
        axes, shares = self._parts[3][:, : shape.n_dims], np.maximum(mixture.shares, 0.05)
        blur = np.where(shape.ordinal, ORDINAL_BLUR, 0.05 * self._variances)
        blurred = self._within._replace(uniqueness=self._within.uniqueness + blur)
        reach = (axes * blurred.solve_total(mixture.shares, 0 * mixture.means, axes)).sum(axis=0)
        sharpness = mixture.shares[:, None] / blurred.uniqueness
        logits[:] = 0.3 * shares
        centres[:] = 0.5 * shares[:, None] * (reach + 0.05)
        bounded = reach if len(shape.marks) else reach / (1 + 0.1 * reach)
        roots[:] = (0.3 * shares[:, None] * (bounded + 0.05))[..., None]
        rows[:] = 0.6 * sharpness.sum(axis=0)[:, None]
        rows[:, self._n_common :] = 0.6 * self._by_root(sharpness) + 0.01 * shape.own_variances
        answers[:] = np.maximum(mixture.margins(), 1e-3)
        answers[shape.n_ordinal :] = 0.6 * mark_curvatures(mixture, sharpness, shape)
        return curvatures
