"""The ways in which an item can work differently in a group, as directions of its parameters.

A step of 1 along each moves the item's latent answer by one standard deviation, in root mean
square, so that the sizes of a shift, a loading and thresholds can be compared.
"""

from itertools import chain, combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ordmix._arrays import Floats
from ordmix._model.parameters.mixture import Mixture, Nominal
from ordmix._model.parameters.within import Dense, Factored

PARTS = ("shift", "loading", "thresholds")
# A test has a column for each group and direction, so many groups get only the leading directions.
_MOST_COLUMNS, _MOST_SPREADS = 64, 300


class Directions(NamedTuple):
    """Each is (directions, `Mixture.flat`)."""

    items: list[list[sparse.csr_array]]  # for each item, one for each of PARTS
    spreads: sparse.csr_array  # of the factors, in which groups may differ without any bias
    means: sparse.csr_array  # of the factors of one cluster, likewise


def _still(mixture: Mixture) -> Mixture:
    """A direction in which nothing moves, with arrays of its own."""
    within, style, (probabilities, sizes) = mixture.within, mixture.style, mixture.nominal
    return mixture._replace(
        shares=0 * mixture.shares,
        means=0 * mixture.means,
        within=Dense(0 * within[0])
        if isinstance(within, Dense)
        else Factored(0 * within[0], 0 * within[1], within.n_shared),
        thresholds=0 * mixture.thresholds,
        style=style._replace(sigma=0 * style.sigma, straight=0 * style.straight),
        nominal=Nominal(0 * probabilities, sizes),
    )


def _stacked(mixture: Mixture, moves: list[Mixture]) -> sparse.csr_array:
    return sparse.csr_array(
        np.reshape([x.flat() for x in moves], (len(moves), len(mixture.flat())))
    )


def _cluster_places(mixture: Mixture) -> Floats:
    """On uncorrelated axes of variance 1, the one that the answers follow most first, (axes, G)."""
    roots, profiles = np.sqrt(mixture.shares), mixture.profiles().reshape(len(mixture.shares), -1)
    margins = mixture.shares @ profiles
    axes, lengths, _ = np.linalg.svd(
        roots[:, None] * (profiles - margins) / np.sqrt(margins + 1e-9), False
    )
    return axes.T[: len(roots) - 1][lengths[: len(roots) - 1] > 1e-6] / roots


def _shared_axes(mixture: Mixture) -> Floats:
    """What turns the shared factors to their principal axes, (axes, K)."""
    if not isinstance(mixture.within, Factored) or not mixture.within.n_shared:
        return np.zeros((0, 0))
    return np.linalg.svd(
        mixture.within.shared / np.sqrt(mixture.total_variances())[:, None], False
    )[2]


def _loadings(mixture: Mixture, i: int, places: Floats, axes: Floats, most: int) -> list[Mixture]:
    """The item's standardised loadings, first along its own. Its total variance is held."""
    within, spreads = mixture.within, np.sqrt(mixture.total_variances())
    own = places @ (mixture.shares * mixture.centred_means()[:, i]) / spreads[i]
    if isinstance(within, Factored) and len(axes):
        own = np.append(own, axes @ within.shared[i] / spreads[i])
    moves = []
    for step in (
        np.linalg.qr(np.column_stack([own, np.eye(len(own))]))[0].T[:most] if len(own) else ()
    ):
        move = _still(mixture)
        move.means[:, i] = spreads[i] * step[: len(places)] @ places
        narrowing = 2 * spreads[i] ** 2 * (step @ own) if i < mixture.n_ordinal else 0.0
        if isinstance(move.within, Dense):
            move.within.covariances[:, i, i] = -narrowing
        else:
            move.within.uniqueness[:, i] = -narrowing
            move.within.loadings[:, i, move.within.own.shape[-1] :] = (
                spreads[i] * step[len(places) :] @ axes
            )
        moves.append(move)
    if isinstance(within, Dense):  # what the items share within the clusters is a factor too
        pooled = np.tensordot(mixture.shares, within.covariances, 1) / np.outer(spreads, spreads)
        values, vectors = np.linalg.eigh(pooled)
        links = (
            spreads[i]
            * spreads
            * vectors[:, -1]
            * np.sqrt(values[-1])
            * (np.arange(len(spreads)) != i)
        )
        moves.append(move := _still(mixture))
        move.covariances[:, i] = move.covariances[:, :, i] = links
    return moves


def _thresholds(mixture: Mixture, i: int, most: int) -> list[Mixture]:
    """Their spacing and then their bends, weighted by how many people are near each."""
    n_cuts = mixture.sizes[i] - 1 if i < mixture.n_ordinal else 1
    cuts = ndtri(np.clip(mixture.margins()[i, :n_cuts].cumsum(), 1e-6, 1 - 1e-6))
    roots = np.exp(-0.25 * cuts**2) / np.sqrt(np.exp(-0.5 * cuts**2).sum())
    powers = np.polynomial.legendre.legvander(
        cuts / (np.abs(cuts).max() + 1e-9), min(n_cuts - 1, most)
    )
    moves = []
    for step in np.linalg.qr(roots[:, None] * powers)[0].T[1:] / roots:
        moves.append(move := _still(mixture))
        move.thresholds[i, 1 : n_cuts + 1] = np.sqrt(mixture.total_variances()[i]) * step
    return moves


def _log_odds(mixture: Mixture, j: int, by_cluster: Floats) -> list[Mixture]:
    """Of each of a nominal item's answers, by so much in each cluster."""
    probabilities, moves = mixture.nominal.probabilities[:, j], []
    for answer in np.eye(probabilities.shape[1])[: mixture.nominal.sizes[j]]:
        moves.append(move := _still(mixture))
        move.nominal.probabilities[:, j] = (
            by_cluster[:, None] * probabilities * (answer - probabilities @ answer[:, None])
        )
    return moves


def _spreads(mixture: Mixture, axes: Floats, n_groups: int) -> list[Mixture]:
    """The factors' covariances; for many groups their variances, or only one scale for all."""
    if not isinstance(mixture.within, Factored) or not len(axes):
        return []
    choices = (
        [np.outer(a, b) + np.outer(b, a) for a, b in combinations_with_replacement(axes, 2)],
        [np.outer(a, a) for a in axes],
    )
    moves = []
    for turn in next(
        (x for x in choices if len(x) * n_groups <= _MOST_SPREADS), [np.eye(len(axes))]
    ):
        moves.append(move := _still(mixture))
        move.within[0][..., -len(axes) :] = mixture.within.shared @ turn
    return moves


def _factor_means(mixture: Mixture) -> list[Mixture]:
    if len(mixture.shares) > 1 or not isinstance(mixture.within, Factored):
        return []
    return [_still(mixture)._replace(means=loadings[None]) for loadings in mixture.within.shared.T]


def shifts(mixture: Mixture) -> list[sparse.csr_array]:
    """Return each item's shift: of its latent mean, or of each of a nominal item's log odds."""
    moves = []
    for i, spread in enumerate(np.sqrt(mixture.total_variances())):
        shift = _still(mixture)
        shift.means[:, i] = spread
        moves.append([shift])
    alike = np.ones(len(mixture.shares))
    moves += [_log_odds(mixture, j, alike) for j in range(len(mixture.nominal.sizes))]
    return [_stacked(mixture, own) for own in moves]


def directions(mixture: Mixture, n_groups: int) -> Directions:
    places = _cluster_places(mixture)
    axes = _shared_axes(mixture)
    most = max(_MOST_COLUMNS // n_groups, 1)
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
