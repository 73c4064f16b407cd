"""Agreement between two clusterings."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from ordmix._arrays import Ints
from ordmix._fitting.inference.agreement import rand_index

__all__ = ["adjusted_rand_index", "posterior_loss"]


def _coded(labels: ArrayLike) -> Ints:
    if np.ndim(labels) != 1:
        raise ValueError(
            f"Labels must be one value for each respondent; got shape {np.shape(labels)}."
        )
    codes = pd.factorize(pd.Series(labels))[0]
    if (codes < 0).any():
        raise ValueError(
            f"{np.sum(codes < 0):,} labels are missing. Leave those respondents out of both."
        )
    return codes


def adjusted_rand_index(first: ArrayLike, second: ArrayLike) -> float:
    """Hubert and Arabie's index: 1 for the same partition, and 0 on average for unrelated ones.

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
    rows, columns = _coded(first), _coded(second)
    if len(rows) != len(columns) or not len(rows):
        raise ValueError(
            f"The labels must be of the same respondents; got {len(rows):,} and {len(columns):,}."
        )
    parts = (rows, columns, rows * len(rows) + columns)
    return rand_index(*(1.0 * np.unique(codes, return_counts=True)[1] for codes in parts))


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
    one, other = np.asarray(first, float), np.asarray(second, float)
    if one.ndim != 2 or one.shape != other.shape or not one.size:
        raise ValueError(
            f"The posteriors must have the same shape, (rows, clusters); got {one.shape} and "
            f"{other.shape}."
        )
    if not (np.isfinite(one).all() and np.isfinite(other).all()):
        raise ValueError("The posteriors must be finite.")
    matched = other[:, linear_sum_assignment(one.T @ other, maximize=True)[1]]
    return float(np.sqrt(np.mean((one - matched) ** 2)))
