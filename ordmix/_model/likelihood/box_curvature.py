"""First and second derivatives of a box's log probability, as expectation propagation has it.

The answers to P items confine y ~ N(mu, Sigma) to a *box*. Expectation propagation (EP) replaces
each answer by a *site*: an observation x_i of y_i, with a normal error of variance 1 / tau_i. Item
i's *cavity*, N(m_i, v_i), is the distribution of y_i given all the other sites. With

    W = (Sigma + diag(1 / tau))^-1,        b = W (x - mu),

the gradient of the log probability is that of the normal density of x: b by mu, and (b b' - W) / 2
by Sigma. The Hessian is that density's too, plus a term for the sites' own response to the change.
That term is found by differentiating EP's fixed point, the *linear response* of Opper and Winther.

A change of mu and Sigma moves each cavity in two ways, which are listed as P *shifts*
dm + b dv and then P *widenings* dv. The derivatives are by mu, then by the lower triangle of Sigma,
where an entry stands for its mirror too, and then by the padded thresholds, (P, C + 1). There are n
boxes, on the first axis of every array.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr

from ordmix._arrays import Floats, Ints, blocks, diagonal, flattened, group_sums
from ordmix._data.survey.patterns import NO_ANSWER
from ordmix._kernels.normal import EDGE, LOG_ROOT_2PI
from ordmix._model.likelihood.boxes import Sites
from ordmix._model.parameters.mixture import Mixture

_LEAST_PRECISION = 1e-12  # of a site, against its item's own; an unanswered item's is 0
_BLOCK_ROWS = 64  # enough for a product of matrices to run at full speed


class _Cavities(NamedTuple):
    """What the sites imply."""

    precision: Floats  # W, (n, P, P)
    by_means: Floats  # b, (n, P)
    means: Floats  # m, (n, P), measured from mu
    variances: Floats  # v, (n, P)

    @classmethod
    def of(cls, covariance: Floats, sites: Sites) -> "_Cavities":
        """Return the cavities, by regressing each y_i on the other sites.

        The sites are first scaled to a variance of 1, since their own may be all but infinite.
        """
        variances = np.diag(covariance)
        is_other = ~np.eye(len(covariance), dtype=bool)
        precisions = np.maximum(sites.precisions, _LEAST_PRECISION / variances)
        scales = np.sqrt(precisions / (1 + precisions * variances))
        scale_pairs = scales[:, :, None] * scales[:, None]
        precision = scale_pairs * np.linalg.inv(np.where(is_other, scale_pairs * covariance, 1.0))
        values = sites.shifts / precisions  # x - mu
        slopes = -precision * is_other / diagonal(precision)[..., None]
        return cls(
            precision=precision,
            by_means=np.einsum("nij,nj->ni", precision, values),
            means=np.einsum("nij,nj->ni", slopes, values),
            variances=variances - np.einsum("nij,ij->ni", slopes, covariance),
        )


class _Truncations(NamedTuple):
    """Derivatives of z, the log of a cavity's mass between its answer's two bounds.

    An axis of length 2 after the items is for the lower and the upper bound. All are 0 for an item
    that is continuous or unanswered.
    """

    by_bounds: Floats  # (n, P, 2)
    by_two_bounds: Floats  # (n, P, 2, 2)
    by_bounds_and_shift: Floats  # (n, P, 2)
    by_bounds_and_widening: Floats  # (n, P, 2)
    third: Floats  # (n, P) the third derivative by the cavity's mean
    fourth: Floats  # (n, P)

    @classmethod
    def of(cls, bounds: Floats, cavities: _Cavities) -> "_Truncations":
        """Return the derivatives at ``bounds`` (n, P, 2), which are measured from mu.

        The derivative by a bound is p = -+ density / mass. Moving the mean is like moving both
        bounds back, so dz/dm is -sum(p), and the higher derivatives follow from

            e = d log|p| / dm = (bound - m) / v - dz/dm,        g = de/dm = sum(p e) - 1 / v
        """
        variances = cavities.variances[..., None]
        is_finite = np.abs(bounds) < EDGE / 2
        cuts = (bounds - cavities.means[..., None]) / np.sqrt(variances)
        log_densities = -0.5 * cuts**2 - LOG_ROOT_2PI - 0.5 * np.log(variances)
        p = np.array([-1.0, 1.0]) * np.exp(log_densities - _log_mass(cuts)[..., None])

        distances = np.where(is_finite, cuts / np.sqrt(variances), 0.0)  # (bound - m) / v
        e = distances + p.sum(axis=-1, keepdims=True)
        g = (p * e).sum(axis=-1, keepdims=True) - 1 / variances
        second_by_mean = p * (e**2 + g)  # of p
        third = -second_by_mean.sum(axis=-1)
        third_by_mean = p * (e * (e**2 + 3 * g) - third[..., None])
        return cls(
            by_bounds=p,
            by_two_bounds=-p[..., None] * (distances[..., None] * np.eye(2) + p[..., None, :]),
            by_bounds_and_shift=p * e,
            by_bounds_and_widening=second_by_mean / 2,
            third=third,
            fourth=-third_by_mean.sum(axis=-1),
        )


def _log_mass(cuts: Floats) -> Floats:
    """Return log(Phi(upper) - Phi(lower)), from whichever tail keeps its digits."""
    mirrored = np.where(cuts.sum(axis=-1, keepdims=True) > 0, -cuts[..., ::-1], cuts)
    below_lower, below_upper = np.moveaxis(log_ndtr(mirrored), -1, 0)
    return below_upper + np.log(-np.expm1(below_lower - below_upper))


class BoxDerivatives:
    """The derivatives of some boxes' log probabilities, in one cluster of a mixture.

    The cluster has a whole covariance matrix. ``codes`` are the answers, and ``sites`` are EP's for
    them, once it has converged. Both are (n, P).
    """

    def __init__(self, mixture: Mixture, cluster: int, codes: Ints, sites: Sites) -> None:
        n_items, n_cuts = mixture.thresholds.shape
        self._covariance = mixture.covariances[cluster]
        self._cavities = _Cavities.of(self._covariance, sites)
        self._rows, self._columns = np.tril_indices(n_items)
        self._halves = np.where(self._rows == self._columns, 0.5, 1.0)  # a variance has no mirror
        self._place_in_triangle = np.zeros((n_items, n_items), np.int32)
        self._place_in_triangle[self._rows, self._columns] = np.arange(len(self._rows))
        self._place_in_triangle[self._columns, self._rows] = np.arange(len(self._rows))
        self._n_thresholds = mixture.thresholds.size
        precision = self._cavities.precision
        self._a = precision / diagonal(precision)[..., None]  # row i is a_i, explained below
        self._multipliers = np.insert(self._cavities.by_means, 0, 1.0, axis=1)  # (1, b)

        is_bounded = (codes != NO_ANSWER) & (np.arange(n_items) < mixture.n_ordinal)
        lower_places = n_cuts * np.arange(n_items) + np.maximum(codes, 0)
        places = lower_places[..., None] + np.arange(2)
        self._places = flattened(places, 2)  # of each box's 2 P bounds, among the thresholds
        bounds = mixture.thresholds.ravel()[places] - mixture.means[cluster, :, None]
        bounds[~is_bounded] = -EDGE, EDGE
        self._truncations = _Truncations.of(bounds, self._cavities)

    def scores(self) -> Floats:
        """Return each box's gradient, (n, means + covariances + thresholds)."""
        rows = self._rows
        columns = self._columns
        b = self._cavities.by_means
        by_covariances = b[:, rows] * b[:, columns] - self._cavities.precision[:, rows, columns]
        by_thresholds = np.zeros((len(b), self._n_thresholds))
        np.put_along_axis(by_thresholds, self._places, flattened(self._truncations.by_bounds, 2), 1)
        return np.hstack([b, self._halves * by_covariances, by_thresholds])

    def hessian(self, weights: Floats) -> Floats:
        """Return the weighted sum of the boxes' Hessians.

        A change of mu and Sigma moves the cavities by c while the sites stay. Once they have
        followed, it has moved them by R c, where R = (I - K D)^-1; see `_couplings` for K and
        `_times_departures` for D. With Z the derivatives of z by a cavity and a threshold, the
        blocks are

            by the moments twice:       the normal density's  +  c' D R c
            by thresholds and moments:  Z' R c
            by the thresholds twice:    that of z  +  Z' R K Z
        """
        n_boxes, n_items, _ = self._a.shape
        couplings = self._couplings()
        responses = np.linalg.inv(np.eye(2 * n_items) - self._times_departures(couplings).mT)
        responses *= weights[:, None, None]

        forms = self._times_departures(responses)
        forms[:, :n_items, :n_items] += weights[:, None, None] * self._density_by_shifts()
        by_moments = self._quadratic_form(forms)
        by_moments[n_items:, n_items:] += self._density_by_covariances(weights)

        # The rows of Z' are each box's own bounds, which are then summed by their thresholds.
        by_bounds_and_moves = self._times_bound_slopes(responses)
        by_both = self._linear_form(by_bounds_and_moves)
        by_bounds = self._times_bound_slopes((by_bounds_and_moves @ couplings).mT)
        items = np.arange(n_items)
        own_bounds = weights[:, None, None] * self._truncations.by_two_bounds.swapaxes(0, 1)
        by_bounds.reshape(n_boxes, n_items, 2, n_items, 2)[:, items, :, items] += own_bounds
        entries = self._n_thresholds * self._places[:, :, None] + self._places[:, None]
        by_thresholds = group_sums(entries.ravel(), by_bounds.ravel(), self._n_thresholds**2)
        by_thresholds = by_thresholds.reshape(self._n_thresholds, -1)
        return np.block([[by_moments, by_both.T], [by_both, by_thresholds]])

    def _couplings(self) -> Floats:
        """Return K, (n, 2 P, 2 P): how a site's change moves the other items' cavities.

        With k_ij = W_ij / (W_ii W_jj) off the diagonal, it is -k for shifts, 2 k^2 for widenings.
        """
        n_boxes, n_items, _ = self._a.shape
        k = (self._a - np.eye(n_items)) / diagonal(self._cavities.precision)[:, None]
        couplings = np.zeros((n_boxes, 2 * n_items, 2 * n_items))
        couplings[:, :n_items, :n_items] = -k
        couplings[:, n_items:, n_items:] = 2 * k**2
        return couplings

    def _times_departures(self, matrices: Floats) -> Floats:
        """Return D times each matrix. D is the curvature of z by a cavity, less that of its site.

        A site matches two derivatives of z by the mean, so only the third and the fourth are left.
        By one item's shift and widening, D is [[0, third / 2], [third / 2, fourth / 4]].
        """
        half_third = self._truncations.third[..., None] / 2
        quarter_fourth = self._truncations.fourth[..., None] / 4
        shifts, widenings = np.hsplit(matrices, 2)
        return np.hstack([half_third * widenings, half_third * shifts + quarter_fourth * widenings])

    def _times_bound_slopes(self, matrices: Floats) -> Floats:
        """Return Z' times each matrix, with a row for each bound of each item in turn."""
        truncations = self._truncations
        shifts, widenings = np.hsplit(matrices, 2)
        products = truncations.by_bounds_and_shift[..., None] * shifts[:, :, None]
        products += truncations.by_bounds_and_widening[..., None] * widenings[:, :, None]
        return products.reshape(matrices.shape)

    # With a_i row i of W over W_ii, cavity i's shift is a_i' e for e = d mu + d Sigma b, and its
    # widening is a_i' d Sigma a_i. In e, the matrix [d mu, d Sigma] multiplies (1, b). The next
    # methods sum over the boxes by that matrix's entries, which takes only products of matrices.

    def _entries_by_moments(self) -> sparse.csr_array:
        """Return which entries of [d mu, d Sigma] each moment fills, (P (P + 1), moments)."""
        n_items = len(self._covariance)
        moments = np.column_stack([np.arange(n_items), n_items + self._place_in_triangle])
        ones = np.ones(moments.size)
        return sparse.csr_array((ones, moments.ravel(), np.arange(moments.size + 1)))

    @cached_property
    def _widenings(self) -> Floats:
        """Each cavity's widening by each covariance, (n, P, covariances).

        Most of the work is on these. They enter only the sites' response, which is a correction,
        so single precision is enough.
        """
        a = self._a.astype(np.float32)
        widenings = a.take(self._rows, axis=-1)
        widenings *= a.take(self._columns, axis=-1)
        widenings *= 2 * self._halves.astype(np.float32)
        return widenings

    def _on_widenings(self, matrices: Floats) -> Floats:
        return matrices.astype(np.float32) @ self._widenings

    def _quadratic_form(self, forms: Floats) -> Floats:
        """Return the sum of c' F c for symmetric ``forms`` F, as a matrix by the moments."""
        n_items = len(self._covariance)
        shifts = slice(n_items)
        widenings = slice(n_items, None)
        multipliers = self._multipliers
        to_moments = self._entries_by_moments()

        in_e = self._a.mT @ forms[:, shifts, shifts] @ self._a
        multiplier_pairs = multipliers[:, :, None] * multipliers[:, None]
        of_shifts = np.tensordot(in_e, multiplier_pairs, (0, 0)).transpose(0, 2, 1, 3)
        total = to_moments.T @ of_shifts.reshape(to_moments.shape[0], -1) @ to_moments

        mixed = self._on_widenings(self._a.mT @ forms[:, shifts, widenings])
        of_both = np.tensordot(multipliers.astype(np.float32), mixed, (0, 0)).swapaxes(0, 1)
        crossed = to_moments.T @ of_both.reshape(to_moments.shape[0], -1)
        total[:, n_items:] += crossed
        total[n_items:] += crossed.T

        formed = self._on_widenings(forms[:, widenings, widenings])
        total[n_items:, n_items:] += _symmetric_product(self._widenings, formed)
        return total

    def _linear_form(self, forms: Floats) -> Floats:
        """Return the sum of F c by thresholds and moments. F has a row for each of the bounds."""
        n_items = len(self._covariance)
        on_shifts, on_widenings = np.dsplit(forms, 2)
        places = self._places.ravel()
        to_thresholds = sparse.csc_array(
            (np.ones(places.size, np.float32), places, np.arange(places.size + 1)),
            (self._n_thresholds, places.size),
        )
        in_e = (on_shifts @ self._a).reshape(places.size, -1)
        of_shifts = np.zeros((self._n_thresholds, n_items, n_items + 1))
        by_threshold = to_thresholds.tocsr()
        for threshold, bounds in enumerate(
            np.split(by_threshold.indices, by_threshold.indptr[1:-1])
        ):
            of_shifts[threshold] = in_e[bounds].T @ self._multipliers[bounds // (2 * n_items)]
        total = of_shifts.reshape(self._n_thresholds, -1) @ self._entries_by_moments()
        of_widenings = self._on_widenings(on_widenings).reshape(places.size, -1)
        total[:, n_items:] += to_thresholds @ of_widenings
        return total

    def _density_by_shifts(self) -> Floats:
        """Return the first part of the normal density's Hessian, as a form in the shifts.

        That part is -e'W e, and the shifts are W e over W's diagonal.
        """
        own = diagonal(self._cavities.precision)
        items = np.arange(own.shape[1])
        form = -own[:, :, None] * self._covariance * own[:, None]
        form[:, items, items] -= own * (1 - own * self._cavities.variances)  # W_ii^2 / tau_i
        return form

    def _density_by_covariances(self, weights: Floats) -> Floats:
        """Return the sum of its second part, tr(W dSigma W dSigma) / 2, with these weights."""
        i = self._rows
        j = self._columns
        place = self._place_in_triangle
        entries = self._cavities.precision[:, i, j] * np.sqrt(weights)[:, None]
        products = entries.T @ entries
        traces = products[place[np.ix_(i, i)], place[np.ix_(j, j)]]
        traces += products[place[np.ix_(i, j)], place[np.ix_(j, i)]]
        return traces * np.outer(self._halves, self._halves)


def _symmetric_product(left: Floats, right: Floats) -> Floats:
    """Return the sum over boxes of left' right, which is known to be symmetric.

    This is the costliest step, so only the blocks on and below the diagonal are multiplied.
    """
    size = left.shape[-1]
    left = left.reshape(-1, size)
    right = right.reshape(-1, size)
    lower = np.zeros((size, size))
    for rows in blocks(size, 1, _BLOCK_ROWS):
        lower[rows, : rows.stop] = left[:, rows].T @ right[:, : rows.stop]
    return np.tril(lower) + np.tril(lower, -1).T
