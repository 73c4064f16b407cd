"""Optimising a model in its *named* parameters, the identified ones that users see.

Confirmatory factor models and models under constraints are fitted so, since their restrictions are
stated in those parameters. They are less well conditioned than the coordinates in which other
models are optimised, so the optimiser's steps are scaled by a whole matrix, `rough_information`.

The optimiser's *point* is the parameter vector, with each variance or covariance matrix replaced by
its lower Cholesky root. That keeps it positive semi-definite, and lets it reach the boundary.

The mixture has G clusters and P latent items, ordinal and then continuous, and d parameters. A
`Structure` holds the mixture that they imply. ``by`` and ``by_x`` are gradients of the
log-likelihood, with respect to a mixture's arrays and to x.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from ordmix._arrays import Floats, Ints, Numbers, diagonal, flattened
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.mixture import Mixture, real_categories, symmetric_roots
from ordmix._model.parameters.policies import CURVATURE
from ordmix._model.parameters.shape import Shape

_LEAST_PROBABILITY = 1e-9  # added to a probability whose root is a divisor
# These are added to variances, so that a singular matrix has a Cholesky root.
_RELATIVE_RIDGE = 1e-8
_ABSOLUTE_RIDGE = 1e-30


class NamedParameters(Protocol):
    """What this file needs of `whole.Parameterisation`, which documents the methods."""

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
    """Return a function that lists all that the answers can show of a mixture, in one row.

    Those quantities are the same in every parameterisation. Each is divided by its rough standard
    error at ``base``, for one respondent whose cluster is known. So if J is the function's
    Jacobian, J'J is a rough information matrix. For a cluster of share p, the errors are

        the share                                sqrt(p)
        an answer's probability pi               sqrt(pi / p)
        a continuous item's mean and its sd      sd / sqrt(p), and sd / sqrt(2 p)

    The correlations and the response style follow. A ``pairwise`` likelihood counts each item's
    margin P - 1 times.
    """
    n_items = len(base.sizes)
    is_answer = real_categories(base.all_sizes)
    continuous = slice(base.n_ordinal, n_items)
    root_shares = np.sqrt(base.shares)[:, None]
    root_repeats = np.sqrt(max(n_items - 1, 1)) if pairwise else 1.0
    probabilities = np.abs(base.profiles()[:, is_answer]) + _LEAST_PROBABILITY
    answer_weights = root_repeats * root_shares / np.sqrt(probabilities)
    continuous_weights = root_shares / base.spreads()[:, continuous]
    line_errors = np.sqrt(np.abs(base.style.straight) + _LEAST_PROBABILITY)
    scaled_correlations = None
    if n_items > 1 and not shape.diagonal:
        scaled_correlations = _correlation_observables(base, shape, pairwise)

    def values(at: Structure) -> Numbers:
        """Return the scaled quantities of each cluster in turn, and then those of the style."""
        mixture = at.mixture
        by_cluster = [
            mixture.shares[..., None] / root_shares * root_repeats,
            answer_weights * mixture.profiles()[..., is_answer],
            continuous_weights * mixture.means[..., continuous],
            continuous_weights * mixture.spreads()[..., continuous] * np.sqrt(2),
        ]
        if scaled_correlations:
            by_cluster.append(scaled_correlations(mixture))
        style = [
            CURVATURE.root_stretch_information * mixture.style.sigma,
            mixture.style.straight / line_errors,
        ]
        lead = mixture.shares.shape[:-1]
        style = [np.broadcast_to(part, (*lead, part.shape[-1])) for part in style]
        return np.concatenate([flattened(np.concatenate(by_cluster, axis=-1), 2), *style], axis=-1)

    return values


def _correlations(mixture: Mixture) -> Numbers:
    spreads = mixture.spreads()
    return mixture.covariances / spreads[..., None] / spreads[..., None, :]


def _correlation_observables(
    base: Mixture, shape: Shape, pairwise: bool
) -> Callable[[Mixture], Numbers]:
    """Return a function that gives each cluster's correlations R over their errors at ``base``.

    In a normal sample the information along a change dR is tr[(R^-1 dR)^2] / 2. So for the full
    likelihood the function is W R W sqrt(p / 2), where W is R^-1/2 at ``base`` and p is the share.
    For the pairwise likelihood, or many items, each correlation rho counts alone, with the error
    (1 - rho^2) / sqrt(p). Either way the items count as observed with some noise, which allows for
    their categories, and keeps the errors above 0.
    """
    n_items = len(base.sizes)
    root_shares = np.sqrt(base.shares)[:, None]
    noise = np.where(shape.ordinal, CURVATURE.ordinal_noise, CURVATURE.continuous_noise)
    if not pairwise and n_items <= CURVATURE.most_whitened_items:
        _, whiten = symmetric_roots(_correlations(base) + np.diag(noise))
        return lambda mixture: (
            flattened(whiten @ _correlations(mixture) @ whiten, 2) * root_shares / np.sqrt(2)
        )
    rows, columns = np.tril_indices(n_items, -1)
    pair_noise = CURVATURE.pair_noise_weight * (noise[rows] + noise[columns])
    weights = root_shares / (1 + pair_noise - _correlations(base)[:, rows, columns] ** 2)
    return lambda mixture: weights * _correlations(mixture)[..., rows, columns]


def rough_information(named: NamedParameters, params: Floats, pairwise: bool = False) -> Floats:
    """Return J'J, (d, d), for the Jacobian J of `observables`. It needs no data."""
    base = named.structure(params).mixture
    jacobian = named.jacobian(params, observables(base, named.shape, pairwise))
    if jacobian.nnz > CURVATURE.dense_above * np.prod(jacobian.shape):
        dense = jacobian.toarray()
        return dense.T @ dense
    return (jacobian.T @ jacobian).toarray()


def _disjoint_blocks(blocks: list[Ints]) -> list[Ints]:
    """Return square blocks of parameters' places that share none, stacked by size, (n, k, k).

    Tied parameters can stand in several covariance matrices, but can belong to only one root. The
    largest block takes them.
    """
    taken: set[int] = set()
    kept = []
    for block in sorted(blocks, key=len, reverse=True):
        if taken.isdisjoint(block.flat):
            kept.append(block)
            taken.update(block.ravel().tolist())
    sizes = sorted({len(block) for block in kept})
    return [np.array([block for block in kept if len(block) == size]) for size in sizes]


class NamedMap:
    """The map from the optimiser's point to a mixture, and back for the gradient.

    The roots do not keep every point inside the model: thresholds may cross, for example. Such a
    point keeps the last proper mixture and has an infinite penalty, so the line search turns back.
    """

    def __init__(
        self, named: NamedParameters, strength: float = 0.0, pairwise: bool = False
    ) -> None:
        self._named = named
        self._strength = strength
        self._pairwise = pairwise
        self._blocks = _disjoint_blocks(named.variance_blocks())
        self._at: Structure | None = None
        self.size = named.n_params

    def point_of(self, params: Floats) -> Floats:
        """Return the point of these parameters: each covariance matrix becomes its root."""
        point = params.copy()
        for places in self._blocks:
            size = places.shape[-1]
            matrices = params[places]
            ridge = np.eye(size) * (_RELATIVE_RIDGE * np.abs(matrices) + _ABSOLUTE_RIDGE)
            roots = np.linalg.cholesky(matrices + ridge)
            lower = np.tri(size, dtype=bool)
            point[places[:, lower]] = roots[:, lower]
        return point

    def point(self, mixture: Mixture) -> Floats:
        return self.point_of(self._named.params(mixture))

    def params_at(self, point: Floats) -> Floats:
        """Return the parameters at a point: each root T becomes T T'."""
        params = point.copy()
        for places in self._blocks:
            roots = np.tril(point[places])
            params[places] = roots @ roots.mT
        return params

    def through_roots(self, point: Floats, by_params: Floats) -> Floats:
        """Turn gradients by the parameters, along the last axis, into gradients by the point.

        If V = T T', and B has the derivative by each parameter of V in both of its places, the
        gradient by T is the lower triangle of (B + diag(B)) T.
        """
        by_point = by_params.copy()
        for places in self._blocks:
            size = places.shape[-1]
            by_roots = (by_params[..., places] * (1 + np.eye(size))) @ np.tril(point[places])
            lower = np.tri(size, dtype=bool)
            by_point[..., places[:, lower]] = by_roots[..., lower]
        return by_point

    def mixture(self, point: Floats) -> Mixture:
        """Return the mixture at a point, or the last proper one if the point is not proper."""
        at = self._named.structure(self.params_at(point))
        self._point = point.copy()
        self._is_proper = self._named.proper(at)
        if self._is_proper or self._at is None:
            self._at = at
        return self._at.mixture

    def gradient_from(self, by: Mixture) -> tuple[float, Floats]:
        """Return the penalty times its strength, and the penalised gradient, at the last point."""
        assert self._at
        if not self._is_proper:
            return np.inf, np.zeros(self.size)
        penalty = 0.0
        if self._strength:
            penalty, by_penalty = self._named.penalty(self._at)
            by = by.plus(by_penalty, -self._strength)
            if len(by.nominal.sizes) and len(by_penalty.nominal.sizes):  # `plus` leaves them out
                of_penalty = self._strength * by_penalty.nominal.probabilities
                nominal = by.nominal._replace(probabilities=by.nominal.probabilities - of_penalty)
                by = by._replace(nominal=nominal)
        by_params = self._named.pull_back(self._at, by)
        return self._strength * penalty, self.through_roots(self._point, by_params)

    def curvatures_from(self, point: Floats, information: Floats) -> Floats:
        """Turn an information matrix I of the parameters into a rough Hessian by the point.

        That is J'IJ, for the Jacobian J of `params_at`. It vanishes where a root is 0, though the
        true Hessian does not, so a little is added to each root's entry on the diagonal.
        """
        curvatures = self.through_roots(point, self.through_roots(point, information).T)
        for places in self._blocks:
            of_variances = information.diagonal()[diagonal(places)]
            by_row = CURVATURE.cholesky_root * np.sqrt(of_variances)
            lower = np.tri(places.shape[-1], dtype=bool)
            curvatures[places[:, lower], places[:, lower]] += (by_row[..., None] * lower)[:, lower]
        return curvatures

    def curvatures(self, point: Floats) -> Floats:
        """Return a rough Hessian of one respondent's log-likelihood, to scale the steps, (d, d)."""
        information = rough_information(self._named, self.params_at(point), self._pairwise)
        return self.curvatures_from(point, information)
