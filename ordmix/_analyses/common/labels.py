"""The row and column labels of every table, and the words for items and models.

Clusters are numbered from 1 unless the user named them. An *item* is a question. It is *latent* if
it is ordinal or continuous. A *stem* is the words that several questions open or end with.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._data.answers.stems import split_shared, telling_texts
from ordmix._data.survey.codebook import Codebook, Item
from ordmix._fitting.inference.fit import Fit
from ordmix._model.growth import CURVES
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.stated import regressions
from ordmix._model.parameters.style_parts import StraightPart
from ordmix._options import check_whole, listing, plural


def cluster_index(fit: Fit) -> pd.Index:
    return pd.Index(
        list(fit.labels.clusters) or np.arange(1, fit.shape.n_clusters + 1), name="cluster"
    )


def cluster_titles(fit: Fit) -> list[str]:
    """Return the clusters as running text and figures call them, such as "cluster 1"."""
    return list(fit.labels.clusters) or [f"{fit.labels.noun} {g}" for g in cluster_index(fit)]


def beside_clusters(fit: Fit, column: str) -> str:
    """Return the name of one of our own columns, in brackets if a cluster has that name."""
    while column in fit.labels.clusters:
        column = f"({column})"
    return column


def cluster_place(fit: Fit, cluster: Any, option: str) -> int:
    """Return the index, from 0, of a cluster that a user gave by its name or its number."""
    if isinstance(cluster, str) and cluster in fit.labels.clusters:
        return fit.labels.clusters.index(cluster)
    return check_whole(option, cluster, 1, fit.shape.n_clusters) - 1


def item_index(items: Sequence[Item]) -> pd.Index:
    return pd.Index([item.name for item in items], name="item", tupleize_cols=False)


def dimension_names(n_dims: int, n_noise: int = 0) -> pd.Index:
    names = [f"dim{k + 1}" for k in range(n_dims)] + [f"noise{k + 1}" for k in range(n_noise)]
    return pd.Index(names, name="dimension")


def scale_index(fit: Fit, n_dims: int) -> pd.Index:
    """Return the names of the major dimensions: the stated scales', the user's, or numbers."""
    names = factor_names(fit.shape) if fit.shape.has_scales else list(fit.labels.dimensions)
    if n_dims and len(names) == n_dims:
        return pd.Index(names, name="dimension")
    return dimension_names(n_dims)


def read_names(names: Any, labels: Sequence[Any], noun: str, order: str) -> tuple[str, ...]:
    """Return the user's distinct names, from a list or a mapping from the present ``labels``.

    ``noun`` says what is named and ``order`` how a list is ordered, both for an error's text.
    """
    if isinstance(names, Mapping):
        unknown = [key for key in names if key not in labels]
        if unknown:
            raise ValueError(f"There is no {noun} {listing(unknown)}; they are {listing(labels)}.")
        names = [names.get(label, str(label)) for label in labels]
    names = (names,) if isinstance(names, str) else tuple(names)
    distinct = {name.strip() for name in names if isinstance(name, str)} - {""}
    if not len(distinct) == len(names) == len(labels):
        raise ValueError(
            f"Give {len(labels)} different names as text, one for each {noun} {order}; got "
            f"{listing(names)}."
        )
    return tuple(map(str, names))


def dimension_title(name: str) -> str:
    return f"Dimension {name[3:]}" if re.fullmatch(r"dim\d+", name) else name


def factor_names(shape: Shape) -> list[str]:
    """Return the names of the factors on which the items load."""
    if table := shape.parameter_table:
        return list(table.names[: table.n_measured])
    return [f"factor{k + 1}" for k in range(shape.n_factors or 0)]


def nested_index(rows: list[tuple[Any, ...]], names: Sequence[Hashable]) -> pd.MultiIndex:
    """Return an index whose levels are in order of appearance, so unstacking sorts no scale."""
    levels = []
    codes = []
    for k in range(len(names)):
        column = [row[k] for row in rows]
        code_of_label = {label: code for code, label in enumerate(dict.fromkeys(column))}
        levels.append(pd.Index(list(code_of_label), tupleize_cols=False))
        codes.append([code_of_label[label] for label in column])
    return pd.MultiIndex(levels, codes, names=names)


def _crossed(**levels: Iterable[Any]) -> pd.MultiIndex:
    """Return the index of all combinations of these named levels, the last varying fastest."""
    return nested_index(list(product(*levels.values())), list(levels))


def _structural_index(what: str, fit: Fit) -> pd.Index | None:
    """Return the row labels of a table that only stated models have; None for any other."""
    table = fit.shape.parameter_table
    if not table:
        return None
    factors = table.names[: table.n_modelled]
    rows: list[tuple[Any, ...]]
    match what:
        case "factor_correlations":
            return nested_index(list(combinations(factors, 2)), ["factor1", "factor2"])
        case "factor_means" | "factor_spreads":
            return _crossed(cluster=cluster_index(fit).tolist(), factor=factors)
        case "residual_correlations":
            items = fit.survey.codebook.names
            rows = [(items[i], items[j]) for i, j in table.pairs]
            rows += [(factors[j], factors[k]) for j, k in regressions.covarying_disturbances(table)]
            return nested_index(rows, ["item1", "item2"])
        case "regressions":
            return nested_index(regressions.coefficient_labels(table), ["outcome", "predictor"])
        case "r_squared":
            outcomes = [factors[k] for k in regressions.explained_factors(table)]
            return pd.Index(outcomes, name="outcome")
        case "indirect_effects":
            rows = [
                (table.names[outcome], table.names[source], effect)
                for outcome, source in regressions.mediated_pairs(table)
                for effect in ("direct", "indirect", "total")
            ]
            return nested_index(rows, ["outcome", "predictor", "effect"])
    return None


def table_index(what: str, fit: Fit) -> pd.Index:
    """Return the row labels of the table of estimates ``what``, in the order of its values."""
    codebook = fit.survey.codebook
    shape = fit.shape
    names = [item.name for item in codebook.latent]
    clusters = cluster_index(fit).tolist()
    rows: list[tuple[Any, ...]]
    match what:
        case "shares":
            return cluster_index(fit)
        case "relevance":
            return item_index(codebook.latent)
        case "response_style":
            of_extremeness = ["sigma"] if shape.n_nodes else []
            of_straight_lines = StraightPart(shape.lines).names(codebook.items)
            return pd.Index(of_extremeness + of_straight_lines, name="parameter", dtype=object)
        case "thresholds":
            rows = [(item.name, cut) for item in codebook.of_kind("ordinal") for cut in item.cuts]
            return nested_index(rows, ["item", "threshold"])
        case "means" | "spreads":
            return _crossed(cluster=clusters, item=names)
        case "trajectories" if codebook.panel:
            return _crossed(cluster=clusters, wave=codebook.panel.labels)
        case "latent_correlations":
            rows = [(g, *pair) for g in clusters for pair in combinations(names, 2)]
            return nested_index(rows, ["cluster", "item1", "item2"])
        case "loadings":
            return _crossed(item=names, dimension=dimension_names(shape.n_dims))
        case "factor_loadings":
            return _crossed(item=names, factor=factor_names(shape))
    if (index := _structural_index(what, fit)) is not None:
        return index
    # What is left is "profiles": each cluster's probability of each answer.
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
    """Return each item's wording, by its name. A stem is split off only if the rest is unique."""
    questions = telling_texts({item.name: item.question for item in codebook.items})
    splits = split_shared(questions)
    n_with_text = Counter(text for _, text in splits)
    by_name = {}
    for item, question, (stem, text) in zip(codebook.items, questions, splits, strict=True):
        if n_with_text[text] > 1:
            stem = ""
            text = question
        needs_name = item.question and str(item.name) not in (text, question)
        caption = f"{item.name}: {text}" if needs_name else text
        by_name[item.name] = Wording(stem, text, caption)
    return by_name


def captions(codebook: Codebook) -> dict[Hashable, str]:
    return {name: wording.caption for name, wording in wordings(codebook).items()}


def captioned(table: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """Return the table with the items' captions in place of their names in its index."""
    caption_of = captions(fit.survey.codebook)
    index = table.index
    levels: list[Any] = []
    for k, level_name in enumerate(index.names):
        labels = index.get_level_values(k)
        holds_items = str(level_name).startswith("item")
        levels.append([caption_of.get(name, name) for name in labels] if holds_items else labels)
    if len(levels) == 1:
        return table.set_axis(pd.Index(levels[0], name=index.name))
    return table.set_axis(pd.MultiIndex.from_arrays(levels, names=index.names))


def stems(codebook: Codebook) -> list[str]:
    """Return the distinct stems of the questions, in order."""
    all_stems = [wording.stem for wording in wordings(codebook).values() if wording.stem]
    return list(dict.fromkeys(all_stems))


def _structure_name(shape: Shape) -> str:
    """Return how a mixture's items are related within a cluster, and whether alike in all.

    A parameter table names the model's factors. Those are the user's scales, or the terms of a
    growth curve: its intercept, and one for each degree of the polynomial.
    """
    if not len(shape.sizes):  # every item is nominal
        return "latent classes"
    table = shape.parameter_table
    if table and not shape.has_scales:
        return f"latent classes, {plural(len(table.pairs), 'dependent pair')}"
    if table and shape.growth:
        curve = CURVES[len(table.scale_names) - 1]
        name = f"{curve} growth, {plural(len(table.random_scales), 'random effect')}"
    elif table:
        name = plural(len(table.scale_names), "stated scale")
    elif shape.diagonal:
        return "varying diagonal" if shape.own_variances else "diagonal"
    elif shape.n_factors is None:
        name = "free covariance"
    else:
        name = plural(shape.n_factors, "factor")
    if table and table.paths:
        name += f", {plural(len(table.paths), 'path')}"
    if shape.n_clusters > 1:
        name += ", equal" if shape.equal else ", varying"
    return name


def model_name(shape: Shape) -> str:
    """Return a model's structure, constraints and response style, in a few words."""
    if shape.rule:  # a user can put segments among the fits to be compared
        return f"cuts of the continuum, by {shape.rule.by}"
    name = _structure_name(shape)
    if shape.constraints:
        name += f", {plural(len(shape.constraints.values), 'constraint')}"
    if shape.has_response_style:
        name += ", response style"
    return name
