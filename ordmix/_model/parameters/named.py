"""Optimising in the named parameters, for a stated structure and for constraints on any model.

Those are less well conditioned than a structure's own coordinates, so their curvature is a whole
matrix. Variances are held by their roots, in which a variance of 0 is reached at once.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from ordmix._arrays import Floats, Ints, Numbers, diagonal, flattened
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.mixture import Mixture, real_categories, symmetric_roots
from ordmix._model.parameters.quantiles import ORDINAL_BLUR
from ordmix._model.parameters.shape import Shape

_MOST_WHITENED, _ROOT_CURVATURE, _NEAR_ZERO = 40, 0.05, 1e-9


class Named(Protocol):
    shape: Shape
    n_params: int

    def params(self, mixture: Mixture) -> Floats: ...

    def structure(self, params: Numbers) -> Structure: ...

    def pull_back(self, at: Structure, by: Mixture) -> Floats: ...

    def penalty(self, at: Structure) -> tuple[float, Mixture]: ...

    def proper(self, at: Structure) -> bool: ...

    def variance_blocks(self) -> list[Ints]: ...

    def jacobian(
        self, params: Floats, function: Callable[[Structure], Numbers]
    ) -> sparse.csr_array: ...


def observables(base: Mixture, shape: Shape, pairwise: bool) -> Callable[[Structure], Numbers]:
    """All that answers can show of a mixture, in rough units of one respondent's errors.

    They are the same in every parameterisation, and their units are those at ``base``.
    """
    real, n_items = real_categories(base.all_sizes), len(base.sizes)
    roots, measured = np.sqrt(base.shares)[:, None], slice(base.n_ordinal, n_items)
    repeats = np.sqrt(max(n_items - 1, 1)) if pairwise else 1.0
    by_answer = repeats * roots / np.sqrt(np.abs(base.profiles()[:, real]) + _NEAR_ZERO)
    by_measure = roots / base.spreads()[:, measured]
    whitened, lower = not pairwise and n_items <= _MOST_WHITENED, np.tril_indices(n_items, -1)
    blur = np.where(shape.ordinal, 2 * ORDINAL_BLUR, 0.01)

    def correlations(mixture: Mixture) -> Numbers:
        spreads = mixture.spreads()
        return mixture.covariances / spreads[..., None] / spreads[..., None, :]

    related = bool(n_items > 1 and not shape.diagonal)
    if related and whitened:
        whiten = symmetric_roots(correlations(base) + np.diag(blur))[1]
    elif related:
        by_pair = roots / (
            1 + 0.2 * (blur[lower[0]] + blur[lower[1]]) - correlations(base)[:, *lower] ** 2
        )

    def values(at: Structure) -> Numbers:
        mixture, lead = at.mixture, at.mixture.shares.shape[:-1]
        parts = [
            mixture.shares[..., None] / roots * repeats,
            by_answer * mixture.profiles()[..., real],
            by_measure * mixture.means[..., measured],
            by_measure * mixture.spreads()[..., measured] * np.sqrt(2),
        ]
        if related and whitened:
            parts.append(flattened(whiten @ correlations(mixture) @ whiten, 2) * roots / np.sqrt(2))
        elif related:
            parts.append(by_pair * correlations(mixture)[..., *lower])
        style = [
            2 * mixture.style.sigma,
            mixture.style.straight / np.sqrt(np.abs(base.style.straight) + _NEAR_ZERO),
        ]
        style = [np.broadcast_to(part, (*lead, part.shape[-1])) for part in style]
        return np.concatenate([flattened(np.concatenate(parts, axis=-1), 2), *style], axis=-1)

    return values


def rough_information(named: Named, params: Floats, pairwise: bool = False) -> Floats:
    """Of one respondent whose cluster is known, (d, d)."""
    base = named.structure(params).mixture
    jacobian = named.jacobian(params, observables(base, named.shape, pairwise))
    if jacobian.nnz > 0.1 * np.prod(jacobian.shape):
        return (dense := jacobian.toarray()).T @ dense
    return (jacobian.T @ jacobian).toarray()


class NamedMap:
    """A point outside the model keeps the last mixture, and has an infinite penalty."""

    def __init__(self, named: Named, strength: float = 0.0, pairwise: bool = False) -> None:
        self._named, self._strength, self._pairwise = named, strength, pairwise
        self.size, taken, blocks = named.n_params, set[int](), []
        for block in sorted(named.variance_blocks(), key=len, reverse=True):
            if taken.isdisjoint(block.flat):
                blocks.append(block)
                taken.update(block.ravel().tolist())
        sizes = sorted({len(block) for block in blocks})
        self._blocks = [np.array([x for x in blocks if len(x) == size]) for size in sizes]
        self._at: Structure | None = None

    def point_of(self, params: Floats) -> Floats:
        point = params.copy()
        for places in self._blocks:
            matrices, own = params[places], np.eye(places.shape[-1])
            roots = np.linalg.cholesky(matrices + own * (1e-8 * np.abs(matrices) + 1e-30))
            lower = np.tri(len(own), dtype=bool)
            point[places[:, lower]] = roots[:, lower]
        return point

    def point(self, mixture: Mixture) -> Floats:
        return self.point_of(self._named.params(mixture))

    def params_at(self, point: Floats) -> Floats:
        params = point.copy()
        for places in self._blocks:
            params[places] = (roots := np.tril(point[places])) @ roots.mT
        return params

    def through_roots(self, point: Floats, by_params: Floats) -> Floats:
        """Along the last axis."""
        by_point = by_params.copy()
        for places in self._blocks:
            lower = np.tri(places.shape[-1], dtype=bool)
            by_roots = (by_params[..., places] * (1 + np.eye(len(lower)))) @ np.tril(point[places])
            by_point[..., places[:, lower]] = by_roots[..., lower]
        return by_point

    def mixture(self, point: Floats) -> Mixture:
        at, self._point = self._named.structure(self.params_at(point)), point.copy()
        self.inside = self._named.proper(at)
        if self.inside or self._at is None:
            self._at = at
        return self._at.mixture

    def gradient_from(self, by: Mixture) -> tuple[float, Floats]:
        assert self._at
        if not self.inside:
            return np.inf, np.zeros(self.size)
        penalty = 0.0
        if self._strength:
            penalty, by_penalty = self._named.penalty(self._at)
            by = by.plus(by_penalty, -self._strength)
            if len(by.nominal.sizes) and len(by_penalty.nominal.sizes):
                pulled = (
                    by.nominal.probabilities - self._strength * by_penalty.nominal.probabilities
                )
                by = by._replace(nominal=by.nominal._replace(probabilities=pulled))
        gradient = self.through_roots(self._point, self._named.pull_back(self._at, by))
        return self._strength * penalty, gradient

    def curvatures_from(self, point: Floats, information: Floats) -> Floats:
        curvatures = self.through_roots(point, self.through_roots(point, information).T)
        for places in self._blocks:  # at a root of 0 it is all of the second order
            own = _ROOT_CURVATURE * np.sqrt(information.diagonal()[diagonal(places)])
            lower = np.tri(places.shape[-1], dtype=bool)
            curvatures[places[:, lower], places[:, lower]] += (own[..., None] * lower)[:, lower]
        return curvatures

    def curvatures(self, point: Floats) -> Floats:
        information = rough_information(self._named, self.params_at(point), self._pairwise)
        return self.curvatures_from(point, information)
