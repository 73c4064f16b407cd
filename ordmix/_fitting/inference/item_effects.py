"""The ways in which an item can work differently in a group, as directions of its parameters.

A score test of differential item functioning asks whether the groups pull differently along such a
direction. An item may be *shifted*, *load* differently on the clusters and factors, or have other
*thresholds*. A direction, or *move*, is held as a `Mixture` whose arrays are the changes. A step of
1 along each moves the item's latent answer by one standard deviation, in root mean square, so that
their sizes can be compared.

There are G clusters and K shared factors. A covariance is `Dense`, or `Factored` into loadings and
unique variances.
"""

from itertools import chain, combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ordmix._arrays import Floats
from ordmix._fitting.inference.policies import TEST_SIZES
from ordmix._model.parameters.mixture import Mixture, Nominal
from ordmix._model.parameters.within import Dense, Factored

PARTS = ("shift", "loading", "thresholds")


class Directions(NamedTuple):
    """Each is (directions, `Mixture.flat`)."""

    items: list[list[sparse.csr_array]]  # for each item, one for each of PARTS
    spreads: sparse.csr_array  # of the factors, in which groups may differ without any bias
    means: sparse.csr_array  # of the factors of one cluster, likewise


def _no_move(mixture: Mixture) -> Mixture:
    """Return a direction in which nothing moves, with arrays of its own."""
    within = mixture.within
    if isinstance(within, Dense):
        within = Dense(0 * within.covariances)
    else:
        within = Factored(0 * within.loadings, 0 * within.uniqueness, within.n_shared)
    style = mixture.style
    return mixture._replace(
        shares=0 * mixture.shares,
        means=0 * mixture.means,
        within=within,
        thresholds=0 * mixture.thresholds,
        style=style._replace(sigma=0 * style.sigma, straight=0 * style.straight),
        nominal=Nominal(0 * mixture.nominal.probabilities, mixture.nominal.sizes),
    )


def _stacked(mixture: Mixture, moves: list[Mixture]) -> sparse.csr_array:
    shape = (len(moves), len(mixture.flat()))
    return sparse.csr_array(np.reshape([move.flat() for move in moves], shape))


def _cluster_places(mixture: Mixture) -> Floats:
    """Return the clusters' places on uncorrelated axes of variance 1, (axes, G).

    They come from a correspondence analysis of the clusters' answer probabilities, so the axis
    that the answers follow most comes first.
    """
    n_clusters = len(mixture.shares)
    roots = np.sqrt(mixture.shares)
    profiles = mixture.profiles().reshape(n_clusters, -1)
    margins = mixture.shares @ profiles
    residuals = roots[:, None] * (profiles - margins) / np.sqrt(margins + 1e-9)
    axes, lengths, _ = np.linalg.svd(residuals, full_matrices=False)
    return axes.T[: n_clusters - 1][lengths[: n_clusters - 1] > 1e-6] / roots


def _shared_axes(mixture: Mixture) -> Floats:
    """Return the rotation of the shared factors to their principal axes, (axes, K)."""
    if not isinstance(mixture.within, Factored) or not mixture.within.n_shared:
        return np.zeros((0, 0))
    standardised = mixture.within.shared / np.sqrt(mixture.total_variances())[:, None]
    return np.linalg.svd(standardised, full_matrices=False).Vh


def _covariance_loading(mixture: Mixture, i: int) -> Mixture:
    """Return the move of item i's loading on what the items share within the clusters.

    Dense covariances have no factor, so the first principal component stands for one.
    """
    spreads = np.sqrt(mixture.total_variances())
    pooled = np.tensordot(mixture.shares, mixture.covariances, 1) / np.outer(spreads, spreads)
    values, vectors = np.linalg.eigh(pooled)
    covariances = spreads[i] * spreads * vectors[:, -1] * np.sqrt(values[-1])
    covariances[i] = 0.0
    move = _no_move(mixture)
    move.covariances[:, i] = move.covariances[:, :, i] = covariances
    return move


def _loadings(mixture: Mixture, i: int, places: Floats, axes: Floats, most: int) -> list[Mixture]:
    """Return up to ``most`` orthonormal moves of item i's standardised loadings.

    It loads on the clusters' ``places`` and on the shared factors' ``axes``. The first move is
    along its present loadings l. A step s adds 2 s'l to its variance, which for an ordinal item is
    taken from the unique variance, so that the total is held.
    """
    within = mixture.within
    spread = np.sqrt(mixture.total_variances())[i]
    present = places @ (mixture.shares * mixture.centred_means()[:, i]) / spread
    if isinstance(within, Factored) and len(axes):
        present = np.append(present, axes @ within.shared[i] / spread)
    steps = np.zeros((0, 0))
    if len(present):
        steps = np.linalg.qr(np.column_stack([present, np.eye(len(present))])).Q.T[:most]
    moves = []
    for step in steps:
        move = _no_move(mixture)
        move.means[:, i] = spread * step[: len(places)] @ places
        narrowing = 2 * spread**2 * (step @ present) if i < mixture.n_ordinal else 0.0
        if isinstance(move.within, Dense):
            move.within.covariances[:, i, i] = -narrowing
        else:
            move.within.uniqueness[:, i] = -narrowing
            first_shared = move.within.own.shape[-1]
            move.within.loadings[:, i, first_shared:] = spread * step[len(places) :] @ axes
        moves.append(move)
    if isinstance(within, Dense):
        moves.append(_covariance_loading(mixture, i))
    return moves


def _thresholds(mixture: Mixture, i: int, most: int) -> list[Mixture]:
    """Return up to ``most`` moves of item i's thresholds: their spacing, and then their bends.

    They are polynomials in the thresholds' normal scores, orthonormal when each threshold is
    weighted by the density of people there. The constant is left out, since that is a shift.
    """
    n_cuts = mixture.sizes[i] - 1 if i < mixture.n_ordinal else 1
    cuts = ndtri(np.clip(mixture.margins()[i, :n_cuts].cumsum(), 1e-6, 1 - 1e-6))
    root_weights = np.exp(-0.25 * cuts**2) / np.sqrt(np.exp(-0.5 * cuts**2).sum())
    scaled = cuts / (np.abs(cuts).max() + 1e-9)
    polynomials = np.polynomial.legendre.legvander(scaled, min(n_cuts - 1, most))
    steps = np.linalg.qr(root_weights[:, None] * polynomials).Q.T[1:] / root_weights
    moves = []
    for step in steps:
        move = _no_move(mixture)
        move.thresholds[i, 1 : n_cuts + 1] = np.sqrt(mixture.total_variances()[i]) * step
        moves.append(move)
    return moves


def _log_odds(mixture: Mixture, j: int, by_cluster: Floats) -> list[Mixture]:
    """Return a move of the log odds of each answer to nominal item j, by so much in each cluster.

    The log odds of answer a move the probabilities p by p (e_a - p_a), where e_a indicates a.
    """
    probabilities = mixture.nominal.probabilities[:, j]
    moves = []
    for answer in np.eye(probabilities.shape[1])[: mixture.nominal.sizes[j]]:
        move = _no_move(mixture)
        move.nominal.probabilities[:, j] = (
            by_cluster[:, None] * probabilities * (answer - probabilities @ answer[:, None])
        )
        moves.append(move)
    return moves


def _spreads(mixture: Mixture, axes: Floats, n_groups: int) -> list[Mixture]:
    """Return moves of the shared factors' covariances, in which groups may differ without bias.

    Many groups get only the factors' variances, and very many one scale for all the factors.
    """
    if not isinstance(mixture.within, Factored) or not len(axes):
        return []
    pairs = combinations_with_replacement(axes, 2)
    changes = [np.outer(a, b) + np.outer(b, a) for a, b in pairs]
    if len(changes) * n_groups > TEST_SIZES.most_spread_columns:
        changes = [np.outer(a, a) for a in axes]
    if len(changes) * n_groups > TEST_SIZES.most_spread_columns:
        changes = [np.eye(len(axes))]
    moves = []
    for change in changes:
        move = _no_move(mixture)
        loadings = move.within[0]
        loadings[..., -len(axes) :] = mixture.within.shared @ change
        moves.append(move)
    return moves


def _factor_means(mixture: Mixture) -> list[Mixture]:
    """Return the move of each shared factor's mean. With several clusters, the shares serve."""
    if len(mixture.shares) > 1 or not isinstance(mixture.within, Factored):
        return []
    return [_no_move(mixture)._replace(means=column[None]) for column in mixture.within.shared.T]


def shifts(mixture: Mixture) -> list[sparse.csr_array]:
    """Return each item's shift: of its latent mean, or of each of a nominal item's log odds."""
    moves = []
    for i, spread in enumerate(np.sqrt(mixture.total_variances())):
        shift = _no_move(mixture)
        shift.means[:, i] = spread
        moves.append([shift])
    alike = np.ones(len(mixture.shares))
    moves += [_log_odds(mixture, j, alike) for j in range(len(mixture.nominal.sizes))]
    return [_stacked(mixture, own) for own in moves]


def directions(mixture: Mixture, n_groups: int) -> Directions:
    """Return each item's directions, and those in which groups may differ without any bias.

    A nominal item's loadings are slopes of its log odds along the clusters' places, and it has no
    thresholds.
    """
    places = _cluster_places(mixture)
    axes = _shared_axes(mixture)
    most = max(TEST_SIZES.most_item_columns // n_groups, 1)
    others = [
        [_loadings(mixture, i, places, axes, most), _thresholds(mixture, i, most)]
        for i in range(len(mixture.sizes))
    ]
    for j, size in enumerate(mixture.nominal.sizes):
        slopes = [_log_odds(mixture, j, place) for place in places[: max(most // size, 1)]]
        others.append([list(chain(*slopes)), []])
    items = [
        [shift, *(_stacked(mixture, moves) for moves in parts)]
        for shift, parts in zip(shifts(mixture), others, strict=True)
    ]
    spreads = _stacked(mixture, _spreads(mixture, axes, n_groups))
    return Directions(items, spreads, _stacked(mixture, _factor_means(mixture)))
