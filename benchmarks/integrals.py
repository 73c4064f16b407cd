"""Random mixtures, and their cells' probabilities by SciPy, as an independent reference."""

import numpy as np
from scipy.stats import multivariate_normal

from ordmix import LatentMixture


def random_mixture(seed, n_clusters, sizes, n_dims=None):
    """Clusters that differ in ``n_dims`` dimensions."""
    rng, p = np.random.default_rng(seed), len(sizes)
    q = n_dims or p
    loadings = np.linalg.qr(rng.standard_normal((p, p)))[0] * rng.uniform(0.7, 1.3, p)
    signal, noise = loadings[:, :q], loadings[:, q:]
    roots = 0.7 * np.eye(q) + 0.2 * rng.standard_normal((n_clusters, q, q))
    covariances = signal @ roots @ roots.mT @ signal.T + noise @ noise.T
    means = rng.standard_normal((n_clusters, q)) @ signal.T
    thresholds = [np.linspace(-1.2, 1.2, size + 1)[1:-1] * size / 3 for size in sizes]
    return LatentMixture(rng.dirichlet(np.full(n_clusters, 20)), means, covariances, thresholds)


def scipy_boxes(mixture, frame, **accuracy):
    """Each row's probability within each cluster."""
    edges = [np.r_[-40, cuts, 40] for cuts in mixture.thresholds]
    boxes = np.empty((len(frame), len(mixture.shares)))
    for n, row in enumerate(frame.to_numpy(float)):
        given = np.flatnonzero(~np.isnan(row))
        lower, upper = (np.array([edges[i][int(row[i]) - side] for i in given]) for side in (1, 0))
        for g, (mean, covariance) in enumerate(
            zip(mixture.means, mixture.covariances, strict=True)
        ):
            normal = mean[given], covariance[np.ix_(given, given)]
            boxes[n, g] = multivariate_normal.cdf(upper, *normal, lower_limit=lower, **accuracy)
    return boxes
