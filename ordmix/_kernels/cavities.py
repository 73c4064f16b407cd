"""The linear algebra of expectation propagation (EP), for a dense or a factored covariance.

The latent values y of P items are N(0, Sigma). EP replaces the bounds of each answer by a Gaussian
*site*, exp(-tau y^2 / 2 + nu y). That acts as an observation of y_i with the value nu / tau and the
error variance 1 / tau. The *cavity* of item i, N(m, v), is the distribution of y_i given all the
other sites: a leave-one-out prediction. This module finds the cavities from the sites.

A dense Sigma is any covariance, and a factored one is L L' + diag(psi) with M factors. Below, d_i
is Sigma_ii for the first and psi_i for the second. Both forms return the log determinant

    log |I + diag(tau) Sigma| - sum_i log(1 + tau_i d_i)

Neither inverts Sigma itself, so nearly singular clusters stay finite.

LANES respondents are computed side by side. `load` and `store` take one number for each of them,
from an array's last axis, and ``load(work, ROW, i)`` reads item i of one of the rows below.
"""

from numpy import uint64 as _unsigned  # an unsigned index needs no check of its sign

from ordmix._arrays import Floats
from ordmix._kernels.elementary import above_zero, log
from ordmix._kernels.jit import inner
from ordmix._kernels.lanes import Lanes, at_least, broadcast, load, sqrt, store

# The rows of the work space, (N_ROWS, P, LANES). These are the sites and the cavities.
PRECISION = 0  # tau
SHIFT = 1  # nu
MEAN = 2  # m
VARIANCE = 3  # v
WEIGHT = 4  # 1 / (d + 1 / tau) for a factored covariance, and its square root for a dense one
WEIGHTED_VALUE = 5  # WEIGHT times the site's value, nu / tau
VARIANCE_RATIO = 6  # (d + 1 / tau) / (v + 1 / tau)
# These are for `ep`.
ANCHOR = 7  # the middle of the answer's finite bounds
NEW_PRECISION = 8  # the proposed tau
NEW_SHIFT = 9  # the proposed nu
MEAN_MISFIT = 10  # in the last pass
SKEWNESS = 11  # of the cavity, truncated to the answer's bounds
KURTOSIS = 12  # the same, in excess of 3
INVERSE_SD = 13  # of y_i given all the sites
LOWER = 14  # the answer's lower bound
UPPER = 15  # its upper bound
CENTRE = 16  # the item's mean in the component
# This and the next hold two columns of a matrix while it is inverted.
_COLUMNS = 17
N_ROWS = 19

_LEAST_PIVOT = 1e-14
_LEAST_VARIANCE = 1e-14  # of a cavity, as a share of the item's own
_LEAST_RATIO = 1e-12
TERMS_PER_LOG = 4  # so many factors are multiplied before one logarithm; more could underflow


@inner
def _invert(matrix: Floats, size: int, work: Floats) -> Lanes:
    """Invert a positive definite matrix A in place, and return its log determinant.

    Only its lower triangle is read. This is the sweep operator. To sweep on the pivot p = A_kk,
    take out column k as c, with c_k = -1, leave zeros in its place, and subtract c c' / p from A.
    After all the pivots A is minus its inverse, and their product is the determinant. Two sweeps
    share each pass over the matrix, which halves its reads and writes.
    """
    log_determinant = broadcast(0.0)
    product = broadcast(1.0)  # of the pivots whose logarithm is yet to be taken
    first_scale = broadcast(0.0)  # 1 / p, for the two sweeps of a pass
    second_scale = broadcast(0.0)
    for k in range(size):
        column = _COLUMNS + k % 2
        is_second = k % 2 == 1
        for i in range(size):
            entry = load(matrix, max(i, k), min(i, k))
            store(matrix, max(i, k), min(i, k), 0.0)
            if is_second:  # the first sweep has not been applied to the matrix yet
                entry -= load(work, _COLUMNS, i) * (load(work, _COLUMNS, k) * first_scale)
            store(work, column, i, entry)
        pivot = at_least(load(work, column, k), _LEAST_PIVOT)
        store(work, _COLUMNS, k, 0.0)  # the first sweep must leave the zeros of column k
        store(work, column, k, -1.0)

        product *= pivot
        if k % TERMS_PER_LOG == TERMS_PER_LOG - 1 or k == size - 1:
            log_determinant = log_determinant + log(product)
            product = broadcast(1.0)

        if is_second:
            second_scale = 1.0 / pivot
        else:
            first_scale = 1.0 / pivot
            second_scale = 0.0 * pivot  # zero, in the pivot's precision
        if is_second or k == size - 1:
            for i in range(size):
                first = load(work, _COLUMNS, i) * first_scale
                second = load(work, column, i) * second_scale
                for j in range(i + 1):
                    entry = load(matrix, i, j) - first * load(work, _COLUMNS, j)
                    store(matrix, i, j, entry - second * load(work, column, j))

    for i in range(size):
        for j in range(i + 1):
            entry = -load(matrix, i, j)
            store(matrix, i, j, entry)
            store(matrix, j, i, entry)
    return log_determinant


@inner
def dense_cavities(covariance: Floats, work: Floats, inverse: Floats) -> Lanes:
    """Fill the cavities' rows of ``work`` under a dense Sigma, and return the log determinant.

    The sites' values x = nu / tau have the covariance Sigma + diag(1 / tau). The weights w scale
    that to a correlation matrix, whose inverse A is left in ``inverse`` (P, P). Regressing y_i on
    the other sites' values gives the slopes b_j = -A_ij w_j / (A_ii w_i), and so

        m_i = sum_(j != i) b_j x_j,        v_i = Sigma_ii - sum_(j != i) b_j Sigma_ij
    """
    n_items = len(covariance)
    for i in range(n_items):
        precision = load(work, PRECISION, i)
        shrinkage = 1.0 / (1.0 + precision * covariance[i, i])
        weight = sqrt(above_zero(precision * shrinkage))
        store(work, WEIGHT, i, weight)
        store(work, WEIGHTED_VALUE, i, load(work, SHIFT, i) * shrinkage / weight)
        for j in range(i):
            store(inverse, i, j, weight * load(work, WEIGHT, j) * covariance[i, j])
        store(inverse, i, i, 1.0)
    log_determinant = _invert(inverse, n_items, work)

    for i in range(n_items):
        weight = load(work, WEIGHT, i)
        diagonal = load(inverse, i, i)
        predicted = explained = broadcast(0.0)
        for j in range(n_items):
            if j != i:
                predicted -= load(inverse, i, j) * load(work, WEIGHTED_VALUE, j)
                explained -= load(inverse, i, j) * load(work, WEIGHT, j) * covariance[i, j]
        scale = 1.0 / (diagonal * weight)
        store(work, MEAN, i, predicted * scale)
        variance = covariance[i, i] - explained * scale
        store(work, VARIANCE, i, at_least(variance, _LEAST_VARIANCE * covariance[i, i]))
        store(work, VARIANCE_RATIO, i, diagonal)
    return log_determinant


@inner
def _fill_factor_precision(loadings: Floats, work: Floats, precision: Floats) -> None:
    """Write the lower triangle of I + L' diag(w) L, the factors' precision given all the sites.

    The sums are taken in tiles of rows (a, a2) by columns (b, b2), so that each number read
    serves twice. Where M is odd, the last row and column are taken twice.
    """
    n_items, n_factors = loadings.shape
    for a in range(0, n_factors, 2):
        a2 = min(a + 1, n_factors - 1)
        for b in range(0, a + 1, 2):
            b2 = min(b + 1, n_factors - 1)
            top_left = top_right = bottom_left = bottom_right = broadcast(0.0)
            for i in range(n_items):
                weight = load(work, WEIGHT, i)
                top = weight * loadings[i, _unsigned(a)]
                bottom = weight * loadings[i, _unsigned(a2)]
                left = loadings[i, _unsigned(b)]
                right = loadings[i, _unsigned(b2)]
                top_left += top * left
                top_right += top * right
                bottom_left += bottom * left
                bottom_right += bottom * right
            identity = 1.0 if a == b else 0.0
            store(precision, a, b, top_left + identity)
            store(precision, a, b2, top_right)
            store(precision, a2, b, bottom_left)
            store(precision, a2, b2, bottom_right + identity)


@inner
def _fill_gains(loadings: Floats, work: Floats, factors: Floats, gains: Floats) -> None:
    """Write L C to the first P rows of ``gains``, and the factors' posterior mean to its last.

    C is the factors' posterior covariance, in ``factors``. Their mean is (L C)' WEIGHTED_VALUE.
    The product is taken in tiles of items (i, i2) by factors (a, a2), so that each number read
    serves twice. Where a count is odd, the last is taken twice.
    """
    n_items, n_factors = loadings.shape
    for a in range(0, n_factors, 2):
        a2 = min(a + 1, n_factors - 1)
        mean = mean2 = broadcast(0.0)
        for i in range(0, n_items, 2):
            i2 = min(i + 1, n_items - 1)
            top_left = top_right = bottom_left = bottom_right = broadcast(0.0)
            for b in range(n_factors):
                left = load(factors, a, b)
                right = load(factors, a2, b)
                top = loadings[_unsigned(i), b]
                bottom = loadings[_unsigned(i2), b]
                top_left += left * top
                top_right += right * top
                bottom_left += left * bottom
                bottom_right += right * bottom
            store(gains, i, a, top_left)
            store(gains, i, a2, top_right)
            store(gains, i2, a, bottom_left)
            store(gains, i2, a2, bottom_right)
            value = load(work, WEIGHTED_VALUE, i)
            value2 = load(work, WEIGHTED_VALUE, i2) * (i2 - i)  # 0 if it is item i again
            mean = mean + top_left * value + bottom_left * value2
            mean2 = mean2 + top_right * value + bottom_right * value2
        store(gains, n_items, a, mean)
        store(gains, n_items, a2, mean2)


@inner
def factored_cavities(
    loadings: Floats, uniqueness: Floats, work: Floats, gains: Floats, factors: Floats
) -> Lanes:
    """Fill the cavities' rows of ``work`` under Sigma = L L' + diag(psi), in P M^2 operations.

    The sites' values x = nu / tau are a regression on the factors, with the weights
    w = 1 / (psi + 1 / tau). Given them all, the factors have the covariance
    C = (I + L' diag(w) L)^-1 and a mean f. With l_i the item's loadings and h_i = l_i' C l_i, the
    usual formulas for deleting one observation give

        m_i = (l_i' f - w_i x_i h_i) / (1 - w_i h_i),        v_i = psi_i + h_i / (1 - w_i h_i)

    ``factors`` (M, M) is left with C, and ``gains`` (P + 1, M) with the rows of L C and then f.
    The log determinant is returned.
    """
    n_items, n_factors = loadings.shape
    for i in range(n_items):
        shrinkage = 1.0 / (1.0 + load(work, PRECISION, i) * uniqueness[i])
        store(work, WEIGHT, i, load(work, PRECISION, i) * shrinkage)
        store(work, WEIGHTED_VALUE, i, load(work, SHIFT, i) * shrinkage)
    _fill_factor_precision(loadings, work, factors)
    log_determinant = _invert(factors, n_factors, work)
    _fill_gains(loadings, work, factors, gains)

    for i in range(n_items):
        fitted = leverage = broadcast(0.0)
        for a in range(n_factors):
            fitted += load(gains, n_items, a) * loadings[i, a]
            leverage += load(gains, i, a) * loadings[i, a]
        ratio = at_least(1.0 - load(work, WEIGHT, i) * leverage, _LEAST_RATIO)
        scale = 1.0 / ratio
        store(work, MEAN, i, (fitted - load(work, WEIGHTED_VALUE, i) * leverage) * scale)
        store(work, VARIANCE, i, uniqueness[i] + leverage * scale)
        store(work, VARIANCE_RATIO, i, ratio)
    return log_determinant
