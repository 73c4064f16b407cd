"""The row and column labels of every table."""

import re
import textwrap
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._data.answers.stems import split_stems, telling_texts
from ordmix._data.survey.codebook import Codebook, Item
from ordmix._fitting.inference.fit import Fit
from ordmix._model.growth import CURVES
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.style_parts import StraightPart
from ordmix._options import check_whole, listing, plural

_WIDEST_LABEL = 70


def cluster_index(fit: Fit) -> pd.Index:
    return pd.Index(
        list(fit.labels.clusters) or np.arange(1, fit.shape.n_clusters + 1), name="cluster"
    )


def cluster_titles(fit: Fit) -> list[str]:
    """As running text and figures call them."""
    return list(fit.labels.clusters) or [f"{fit.labels.noun} {g}" for g in cluster_index(fit)]


def beside_clusters(fit: Fit, column: str) -> str:
    """The name of one of our own columns, changed if the user gave it to a cluster."""
    while column in fit.labels.clusters:
        column = f"({column})"
    return column


def cluster_place(fit: Fit, cluster: Any, option: str) -> int:
    """From 0, of a cluster that is given by its name or its number."""
    if isinstance(cluster, str) and cluster in fit.labels.clusters:
        return fit.labels.clusters.index(cluster)
    return check_whole(option, cluster, 1, fit.shape.n_clusters) - 1


def item_index(items: Sequence[Item]) -> pd.Index:
    return pd.Index([item.name for item in items], name="item", tupleize_cols=False)


def dimension_names(n_dims: int, n_noise: int = 0) -> pd.Index:
    names = [f"dim{k + 1}" for k in range(n_dims)] + [f"noise{k + 1}" for k in range(n_noise)]
    return pd.Index(names, name="dimension")


def scale_index(fit: Fit, n_dims: int) -> pd.Index:
    """The major dimensions: the stated scales, or under the user's names, if there are any."""
    names = fit.shape.pattern.names if fit.shape.pattern else fit.labels.dimensions
    return (
        pd.Index(names, name="dimension") if len(names) == n_dims > 0 else dimension_names(n_dims)
    )


def read_names(names: Any, labels: Sequence[Any], noun: str, order: str) -> tuple[str, ...]:
    """From a list, or a mapping whose keys are the present labels."""
    if isinstance(names, Mapping):
        if unknown := [key for key in names if key not in labels]:
            raise ValueError(f"There is no {noun} {listing(unknown)}; they are {listing(labels)}.")
        names = [names.get(label, str(label)) for label in labels]
    names = (names,) if isinstance(names, str) else tuple(names)
    texts = {name.strip() for name in names if isinstance(name, str)} - {""}
    if not len(texts) == len(names) == len(labels):
        raise ValueError(
            f"Give {len(labels)} different names as text, one for each {noun} {order}; got "
            f"{listing(names)}."
        )
    return tuple(map(str, names))


def dimension_title(name: str) -> str:
    return f"Dimension {name[3:]}" if re.fullmatch(r"dim\d+", name) else name


def factor_names(shape: Shape) -> list[str]:
    if shape.pattern:
        return list(shape.pattern.names)
    return [f"factor{k + 1}" for k in range(shape.n_factors or 0)]


def nested_index(rows: list[tuple[Any, ...]], names: Sequence[Hashable]) -> pd.MultiIndex:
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


def table_index(what: str, fit: Fit) -> pd.Index:
    """The labels of `estimates(what)`."""
    codebook, shape = fit.survey.codebook, fit.shape
    names, clusters = [item.name for item in codebook.latent], cluster_index(fit).tolist()
    rows: list[tuple[Any, ...]]
    match what:
        case "shares":
            return cluster_index(fit)
        case "relevance":
            return item_index(codebook.latent)
        case "response_style":
            labels = (["sigma"] if shape.n_nodes else []) + StraightPart(shape.lines).names(
                codebook.items
            )
            return pd.Index(labels, name="parameter", dtype=object)
        case "thresholds":
            rows = [(item.name, cut) for item in codebook.of_kind("ordinal") for cut in item.cuts]
            return nested_index(rows, ["item", "threshold"])
        case "means" | "spreads":
            return nested_index(list(product(clusters, names)), ["cluster", "item"])
        case "trajectories" if codebook.panel:
            return nested_index(list(product(clusters, codebook.panel.labels)), ["cluster", "wave"])
        case "latent_correlations":
            rows = [(g, *pair) for g in clusters for pair in combinations(names, 2)]
            return nested_index(rows, ["cluster", "item1", "item2"])
        case "loadings":
            return nested_index(
                list(product(names, dimension_names(shape.n_dims))), ["item", "dimension"]
            )
        case "factor_loadings":
            return nested_index(list(product(names, factor_names(shape))), ["item", "factor"])
        case "factor_correlations":
            return nested_index(list(combinations(factor_names(shape), 2)), ["factor1", "factor2"])
        case "factor_means" | "factor_spreads":
            return nested_index(list(product(clusters, factor_names(shape))), ["cluster", "factor"])
        case "residual_correlations" if shape.pattern:
            rows = [(names[i], names[j]) for i, j in shape.pattern.pairs]
            return nested_index(rows, ["item1", "item2"])
    rows = [
        (g, item.name, label)
        for g in clusters
        for item in codebook.items
        for label in (("mean", "sd") if item.kind == "continuous" else item.labels)
    ]
    return nested_index(rows, ["cluster", "item", "category"])


class Wording(NamedTuple):
    """An item as a reader knows it."""

    stem: str  # shared with other items; may be empty
    text: str
    caption: str  # for a table or a figure, with the column's name if that is not in the text


def wordings(codebook: Codebook) -> dict[Hashable, Wording]:
    texts, by_name = telling_texts({item.name: item.question for item in codebook.items}), {}
    splits = split_stems(texts)
    repeats = Counter(text for _, text in splits)
    for item, whole, (stem, text) in zip(codebook.items, texts, splits, strict=True):
        if repeats[text] > 1:
            stem, text = "", whole
        named = item.question and str(item.name) not in (text, whole)
        by_name[item.name] = Wording(stem, text, f"{item.name}: {text}" if named else text)
    return by_name


def captions(codebook: Codebook) -> dict[Hashable, str]:
    return {name: wording.caption for name, wording in wordings(codebook).items()}


def captioned(table: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """With the items under their questions."""
    labels = {
        name: textwrap.shorten(text, _WIDEST_LABEL, placeholder="\u2026")
        if " " in text[:_WIDEST_LABEL]
        else text
        for name, text in captions(fit.survey.codebook).items()
    }
    if len(set(labels.values())) < len(labels):
        labels = captions(fit.survey.codebook)
    index = table.index
    levels = [
        [labels[name] for name in index.get_level_values(k)]
        if str(level).startswith("item")
        else index.get_level_values(k)
        for k, level in enumerate(index.names)
    ]
    single = pd.Index(levels[0], name=index.name)
    return table.set_axis(
        pd.MultiIndex.from_arrays(levels, names=index.names) if len(levels) > 1 else single
    )


def stems(codebook: Codebook) -> list[str]:
    return list(
        dict.fromkeys(wording.stem for wording in wordings(codebook).values() if wording.stem)
    )


def model_name(shape: Shape) -> str:
    """The structure and the style, in a few words."""
    k = shape.n_factors
    if shape.rule:
        name = f"cuts of the continuum, by {shape.rule.by}"
    elif not len(shape.sizes):
        name = "latent classes"
    elif shape.diagonal and not shape.pattern:
        name = ("varying " if shape.own_variances else "") + "diagonal"
    else:
        name = "free covariance" if k is None else plural(k, "factor")
        name = plural(len(shape.pattern.names), "stated scale") if shape.pattern else name
        if shape.growth and shape.pattern:
            name = (
                f"{CURVES[len(shape.pattern.names) - 1]} growth, {plural(k or 0, 'random effect')}"
            )
        if shape.n_clusters > 1:
            name += ", equal" if shape.equal else ", varying"
    if shape.constraints:
        name += f", {plural(len(shape.constraints.values), 'constraint')}"
    return name + (", response style" if shape.styled else "")
