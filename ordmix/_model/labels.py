"""The row and column labels of every table."""

from collections.abc import Hashable
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Ints
from ordmix._data.codebook import Codebook
from ordmix._parameters.chart import Chart
from ordmix._parameters.shape import Shape


def cluster_index(n_clusters: int) -> pd.Index:
    return pd.Index(np.arange(1, n_clusters + 1), name="cluster")


def item_index(codebook: Codebook) -> pd.Index:
    return pd.Index(codebook.names, name="item", tupleize_cols=False)


def dimension_names(n_dims: int, n_noise: int = 0) -> pd.Index:
    names = [f"dim{k + 1}" for k in range(n_dims)] + [f"noise{k + 1}" for k in range(n_noise)]
    return pd.Index(names, name="dimension")


def nested_index(rows: list[tuple[Any, ...]], names: list[str]) -> pd.MultiIndex:
    """Levels in their order of appearance, so that unstacking never sorts a scale."""
    columns = [[row[k] for row in rows] for k in range(len(names))]
    levels = [
        {label: code for code, label in enumerate(dict.fromkeys(column))} for column in columns
    ]
    codes = [
        [level[label] for label in column] for level, column in zip(levels, columns, strict=True)
    ]
    return pd.MultiIndex(
        [pd.Index(list(level), tupleize_cols=False) for level in levels], codes, names=names
    )


def _threshold_labels(codebook: Codebook) -> list[list[str]]:
    return [[f"{low}/{high}" for low, high in pairwise(item.labels)] for item in codebook.items]


def table_index(what: str, codebook: Codebook, shape: Shape) -> pd.Index:
    """The labels of `estimates(what)`."""
    names, clusters = codebook.names, range(1, shape.n_clusters + 1)
    match what:
        case "shares":
            return cluster_index(shape.n_clusters)
        case "relevance":
            return item_index(codebook)
        case "thresholds":
            by_item = zip(names, _threshold_labels(codebook), strict=True)
            return nested_index(
                [(name, cut) for name, cuts in by_item for cut in cuts], ["item", "threshold"]
            )
        case "means":
            return nested_index(
                [(g, name) for g in clusters for name in names], ["cluster", "item"]
            )
        case "latent_correlations":
            rows = [(g, *pair) for g in clusters for pair in combinations(names, 2)]
            return nested_index(rows, ["cluster", "item1", "item2"])
        case "loadings":
            dimensions = dimension_names(shape.n_dims)
            return nested_index(
                [(name, dim) for name in names for dim in dimensions], ["item", "dimension"]
            )
    rows = [
        (g, item.name, label) for g in clusters for item in codebook.items for label in item.labels
    ]
    return nested_index(rows, ["cluster", "item", "category"])


def _mean_name(cluster: int, item: Hashable) -> str:
    return f"mean[{cluster}, {item}]"


def param_names(chart: Chart, codebook: Codebook) -> pd.Index:
    """In the order of `Chart.params`."""
    names, cuts = codebook.names, _threshold_labels(codebook)
    others, anchors = range(2, chart.shape.n_clusters + 1), [names[i] for i in chart.anchors]
    anchor_pairs = list(zip(*chart.anchor_pairs, strict=True))
    return pd.Index(
        [f"share[{g}]" for g in others]
        + [
            f"threshold[{names[i]}, {cuts[i][c - 1]}]"
            for i, c in zip(*chart.free_thresholds, strict=True)
        ]
        + [_mean_name(1, name) for name in names]
        + [f"cov[1, {names[i]}, {names[j]}]" for i, j in zip(*chart.free_covariances, strict=True)]
        + [_mean_name(g, anchor) for g in others for anchor in anchors]
        + [f"cov[{g}, {anchors[a]}, {anchors[b]}]" for g in others for a, b in anchor_pairs]
        + [f"slope[{names[i]}, {anchor}]" for i in chart.followers for anchor in anchors]
    )


def anchors_named(index: pd.Index, codebook: Codebook) -> Ints:
    """The anchor items that a vector's names imply."""
    return np.flatnonzero([_mean_name(2, name) in index for name in codebook.names])
