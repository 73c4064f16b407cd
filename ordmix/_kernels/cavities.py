"""The linear algebra of expectation propagation, for a dense or a factored covariance.

Each item has a Gaussian *site* that stands in for its answer. Its *cavity* is the distribution of
its latent value given all the other sites. Neither form inverts the covariance itself, so nearly
singular clusters stay finite. Arrays have a last axis of LANES respondents.
"""

from numpy import uint64 as _at

from ordmix._arrays import Floats
from ordmix._kernels.jit import inner
from ordmix._kernels.lanes import Lanes, at_least, load, root, spread, store
from ordmix._kernels.truncated import above_zero, log

# The rows of the work space, (N_ROWS, P). The site is in natural parameters.
PRECISION, SHIFT, MEAN, VARIANCE, WEIGHT, LOAD, KEPT, ANCHOR = range(8)
NEW_PRECISION, NEW_SHIFT, MISFIT, SKEWNESS, KURTOSIS, LEAN, LOWER, UPPER = range(8, 16)
CENTRE, COLUMNS, N_ROWS = 16, 17, 19


@inner
def _invert(matrix: Floats, size: int, work: Floats) -> Lanes:
    """Invert a positive definite matrix, given its lower triangle; return its log determinant.

    It is the sweep operator, with two pivots to each pass over the matrix.
    """
    log_determinant, product, first, second = spread(0.0), spread(1.0), spread(0.0), spread(0.0)
    for k in range(size):
        row, paired = COLUMNS + k % 2, k % 2 == 1
        for i in range(size):
            entry = load(matrix, max(i, k), min(i, k))
            store(matrix, max(i, k), min(i, k), 0.0)
            if paired:
                entry -= load(work, COLUMNS, i) * (load(work, COLUMNS, k) * first)
            store(work, row, i, entry)
        pivot = at_least(load(work, row, k), 1e-14)
        store(work, COLUMNS, k, 0.0)
        store(work, row, k, -1.0)
        product *= pivot
        if k % 4 == 3 or k == size - 1:
            log_determinant, product = log_determinant + log(product), spread(1.0)
        first, second = (first, 1.0 / pivot) if paired else (1.0 / pivot, 0.0 * pivot)
        for i in range(size if paired or k == size - 1 else 0):
            one, other = load(work, COLUMNS, i) * first, load(work, row, i) * second
            for j in range(i + 1):
                entry = load(matrix, i, j) - one * load(work, COLUMNS, j)
                store(matrix, i, j, entry - other * load(work, row, j))
    for i in range(size):
        for j in range(i + 1):
            entry = -load(matrix, i, j)
            store(matrix, i, j, entry)
            store(matrix, j, i, entry)
    return log_determinant


@inner
def dense_cavities(covariance: Floats, work: Floats, inverse: Floats) -> Lanes:
    """Fill MEAN, VARIANCE and KEPT, and return a log determinant.

    ``inverse`` (P, P) becomes that of the covariance plus the sites' variances, scaled by WEIGHT.
    """
    n_items = len(covariance)
    for i in range(n_items):
        precision = load(work, PRECISION, i)
        shrink = 1.0 / (1.0 + precision * covariance[i, i])
        weight = root(above_zero(precision * shrink))
        store(work, WEIGHT, i, weight)
        store(work, LOAD, i, load(work, SHIFT, i) * shrink / weight)
        for j in range(i):
            store(inverse, i, j, weight * load(work, WEIGHT, j) * covariance[i, j])
        store(inverse, i, i, 1.0)
    log_determinant = _invert(inverse, n_items, work)
    for i in range(n_items):
        weight, own = load(work, WEIGHT, i), load(inverse, i, i)
        pull = explained = spread(0.0)
        for j in range(n_items):
            if j != i:
                pull -= load(inverse, i, j) * load(work, LOAD, j)
                explained -= load(inverse, i, j) * load(work, WEIGHT, j) * covariance[i, j]
        scale = 1.0 / (own * weight)
        store(work, MEAN, i, pull * scale)
        variance = covariance[i, i] - explained * scale
        store(work, VARIANCE, i, at_least(variance, 1e-14 * covariance[i, i]))
        store(work, KEPT, i, own)
    return log_determinant


@inner
def factored_cavities(
    loadings: Floats, uniqueness: Floats, work: Floats, gains: Floats, factors: Floats
) -> Lanes:
    """The same for loadings (P, M), in P M^2 operations.

    ``factors`` (M, M) becomes the factors' posterior covariance. The first P rows of ``gains``
    become the loadings times that, and its last row the factors' posterior mean.
    """
    n_items, n_factors = loadings.shape
    for i in range(n_items):
        shrink = 1.0 / (1.0 + load(work, PRECISION, i) * uniqueness[i])
        store(work, WEIGHT, i, load(work, PRECISION, i) * shrink)
        store(work, LOAD, i, load(work, SHIFT, i) * shrink)
    # Sums are taken two rows by two columns. Where the count is odd, the last is taken twice.
    for a in range(0, n_factors, 2):
        a2 = min(a + 1, n_factors - 1)
        for b in range(0, a + 1, 2):
            b2 = min(b + 1, n_factors - 1)
            first = second = third = fourth = spread(0.0)
            for i in range(n_items):
                weight = load(work, WEIGHT, i)
                upper, lower = weight * loadings[i, _at(a)], weight * loadings[i, _at(a2)]
                left, right = loadings[i, _at(b)], loadings[i, _at(b2)]
                first, second = first + upper * left, second + upper * right
                third, fourth = third + lower * left, fourth + lower * right
            store(factors, a, b, first + (1.0 if a == b else 0.0))
            store(factors, a, b2, second)
            store(factors, a2, b, third)
            store(factors, a2, b2, fourth + (1.0 if a == b else 0.0))
    log_determinant = _invert(factors, n_factors, work)
    for a in range(0, n_factors, 2):
        a2 = min(a + 1, n_factors - 1)
        centre = centre2 = spread(0.0)
        for i in range(0, n_items, 2):
            i2 = min(i + 1, n_items - 1)
            first = second = third = fourth = spread(0.0)
            for b in range(n_factors):
                left, right = load(factors, a, b), load(factors, a2, b)
                upper2, lower2 = loadings[_at(i), b], loadings[_at(i2), b]
                first, second = first + left * upper2, second + right * upper2
                third, fourth = third + left * lower2, fourth + right * lower2
            store(gains, i, a, first)
            store(gains, i, a2, second)
            store(gains, i2, a, third)
            store(gains, i2, a2, fourth)
            own, other = load(work, LOAD, i), load(work, LOAD, i2) * (i2 - i)
            centre, centre2 = (
                centre + first * own + third * other,
                centre2 + second * own + fourth * other,
            )
        store(gains, n_items, a, centre)
        store(gains, n_items, a2, centre2)
    for i in range(n_items):
        mean = leverage = spread(0.0)
        for a in range(n_factors):
            mean += load(gains, n_items, a) * loadings[i, a]
            leverage += load(gains, i, a) * loadings[i, a]
        kept = at_least(1.0 - load(work, WEIGHT, i) * leverage, 1e-12)
        scale = 1.0 / kept
        store(work, MEAN, i, (mean - load(work, LOAD, i) * leverage) * scale)
        store(work, VARIANCE, i, uniqueness[i] + leverage * scale)
        store(work, KEPT, i, kept)
    return log_determinant
