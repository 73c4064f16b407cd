"""Agreement between two clusterings."""

import numpy as np
import pandas as pd
import scipy  # which imports its parts only when they are used
from numpy.typing import ArrayLike

from ordmix._arrays import Floats, Ints
from ordmix._fitting.inference.agreement import rand_index

__all__ = ["adjusted_rand_index", "posterior_loss"]


def _coded(labels: ArrayLike) -> Ints:
    """Return the labels as whole numbers from 0. Refuse missing ones, and more than one axis."""
    if np.ndim(labels) != 1:
        raise ValueError(
            f"Labels must be one value for each respondent; got shape {np.shape(labels)}."
        )
    codes, _ = pd.factorize(pd.Series(labels))
    if (codes < 0).any():
        raise ValueError(
            f"{np.sum(codes < 0):,} labels are missing. Leave those respondents out of both."
        )
    return codes


def _group_sizes(codes: Ints) -> Floats:
    _, counts = np.unique(codes, return_counts=True)
    return counts.astype(float)


def adjusted_rand_index(first: ArrayLike, second: ArrayLike) -> float:
    """Hubert and Arabie's index: 1 for the same partition, and 0 on average for unrelated ones.

    It counts the pairs of respondents who are together in both partitions. The index is
    (count - expected) / (maximum - expected), where the expected count is that of random
    partitions with the same cluster sizes (Hubert and Arabie, 1985).

    Parameters
    ----------
    first, second : array_like
        Sequences of labels, paired by position.

    Returns
    -------
    float

    Examples
    --------
    >>> import ordmix
    >>> ordmix.metrics.adjusted_rand_index([1, 1, 2, 2], ["b", "b", "a", "a"])
    1.0
    """
    rows = _coded(first)
    columns = _coded(second)
    if len(rows) != len(columns) or not len(rows):
        raise ValueError(
            f"The labels must be of the same respondents; got {len(rows):,} and {len(columns):,}."
        )
    cells = rows * len(rows) + columns  # one code for each cell of their cross-table
    return rand_index(_group_sizes(rows), _group_sizes(columns), _group_sizes(cells))


def posterior_loss(first: ArrayLike, second: ArrayLike) -> float:
    """The root mean squared difference of two posterior matrices, under the best relabelling.

    Parameters
    ----------
    first, second : array_like, shape (rows, clusters)

    Returns
    -------
    float

    Examples
    --------
    >>> import ordmix
    >>> ordmix.metrics.posterior_loss([[1, 0], [0, 1]], [[0, 1], [1, 0]])
    0.0
    """
    one = np.asarray(first, float)
    other = np.asarray(second, float)
    if one.ndim != 2 or one.shape != other.shape or not one.size:
        raise ValueError(
            f"The posteriors must have the same shape, (rows, clusters); got {one.shape} and "
            f"{other.shape}."
        )
    if not (np.isfinite(one).all() and np.isfinite(other).all()):
        raise ValueError("The posteriors must be finite.")
    # The order of the columns with the least squared difference has the greatest cross-product.
    _, order = scipy.optimize.linear_sum_assignment(one.T @ other, maximize=True)
    matched = other[:, order]
    return float(np.sqrt(np.mean((one - matched) ** 2)))
