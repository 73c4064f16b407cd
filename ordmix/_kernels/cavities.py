"""The linear algebra of expectation propagation, for a dense or a factored covariance.

Each item has a Gaussian *site* that stands in for its answer. Its *cavity* is the distribution of
its latent value given all the other sites. Neither form inverts the covariance itself, so nearly
singular clusters stay finite. Arrays have a last axis of LANES respondents.
"""

from ordmix._arrays import Floats
from ordmix._kernels.jit import inner
from ordmix._kernels.lanes import Lanes, at_least, load, root, spread, store
from ordmix._kernels.truncated import log

# The rows of the work space, (N_ROWS, P). The site is in natural parameters.
PRECISION, SHIFT, MEAN, VARIANCE, WEIGHT, LOAD, KEPT, COLUMN = range(8)
NEW_PRECISION, NEW_SHIFT, MISFIT, SKEWNESS, KURTOSIS, LEAN, LOWER, UPPER = range(8, 16)
ANCHOR, CENTRE, N_ROWS = 16, 17, 18


@inner
def _invert(matrix: Floats, size: int, work: Floats) -> Lanes:
    """Invert a positive definite matrix, given its lower triangle; return its log determinant."""
    log_determinant, product = spread(0.0), spread(1.0)
    for i in range(size):  # Cholesky's factor, with the reciprocals of its diagonal
        for j in range(i + 1):
            entry = load(matrix, i, j)
            for k in range(j):
                entry -= load(matrix, i, k) * load(matrix, j, k)
            if j < i:
                store(matrix, i, j, entry * load(matrix, j, j))
            else:
                entry = at_least(entry, 1e-14)
                store(matrix, i, i, 1.0 / root(entry))
                product *= entry
        if i % 8 == 7 or i == size - 1:
            log_determinant, product = log_determinant + log(product), spread(1.0)
    for j in range(size):  # the factor's inverse, transposed into the upper triangle
        for i in range(j + 1, size):
            entry = spread(0.0)
            for k in range(j, i):
                entry -= load(matrix, i, k) * load(matrix, j, k)
            store(matrix, j, i, entry * load(matrix, i, i))
    for i in range(size):
        for j in range(i + 1):
            entry = spread(0.0)
            for k in range(i, size):
                entry += load(matrix, i, k) * load(matrix, j, k)
            store(work, COLUMN, j, entry)
        for j in range(i + 1):
            store(matrix, i, j, load(work, COLUMN, j))
    for i in range(size):
        for j in range(i):
            store(matrix, j, i, load(matrix, i, j))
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
        weight = root(at_least(precision * shrink, 1e-100))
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
        weight = load(work, PRECISION, i) * shrink
        store(work, WEIGHT, i, weight)
        store(work, LOAD, i, load(work, SHIFT, i) * shrink)
        for a in range(n_factors):
            store(gains, i, a, weight * loadings[i, a])
    for a in range(n_factors):
        for b in range(a + 1):
            entry = spread(1.0 if a == b else 0.0)
            for i in range(n_items):
                entry += load(gains, i, a) * loadings[i, b]
            store(factors, a, b, entry)
    log_determinant = _invert(factors, n_factors, work)
    for a in range(n_factors):
        centre = spread(0.0)
        for i in range(n_items):
            entry = spread(0.0)
            for b in range(n_factors):
                entry += load(factors, a, b) * loadings[i, b]
            store(gains, i, a, entry)
            centre += entry * load(work, LOAD, i)
        store(gains, n_items, a, centre)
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
