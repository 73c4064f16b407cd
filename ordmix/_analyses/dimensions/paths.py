"""A stated model's standardised estimates, as the nodes and arrows of a path diagram.

A node is named ("item", i) or ("factor", k). An outcome, a correlate or a predictor is a factor of
the model, and is drawn as an observed variable.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ordmix._analyses.common.labels import captions
from ordmix._analyses.dimensions.policies import WORDING
from ordmix._fitting.inference.fit import Fit
from ordmix._model.parameters.stated import regressions
from ordmix._report.canvas import can_draw
from ordmix._report.path_diagram import Arrow, Diagram, Node, path_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _item_nodes(fit: Fit, loadings: np.ndarray) -> list[list[Node]]:
    """Return the items of each scale. One that is in several goes with the smallest of them."""
    table = fit.shape.parameter_table
    assert table
    codebook = fit.survey.codebook
    caption_of = captions(codebook)
    members = table.keys(len(loadings)) != 0
    sizes = members.sum(axis=0)
    scales: list[list[Node]] = [[] for _ in sizes]
    for i in dict.fromkeys(i for i, _, _ in table.signs):
        home = min(np.flatnonzero(members[i]), key=lambda k: (sizes[k], -abs(loadings[i, k])))
        name = codebook.items[i].name
        caption = caption_of[name]
        is_shown = len(caption) <= WORDING.longest_drawn_caption and can_draw(caption)
        scales[home].append(Node(("item", i), caption if is_shown else str(name)))
    return [nodes for nodes in scales if nodes]


def _covariances(fit: Fit) -> list[Arrow]:
    """Return the correlations of residuals, and those of factors if they are few enough to read.

    Those of the predictors are the sample's, and no part of the model.
    """
    table = fit.shape.parameter_table
    assert table
    blocks = regressions.standardised_blocks(fit.structure, table)
    of_items = [
        Arrow(("item", i), ("item", j), value)
        for (i, j), value in zip(table.pairs, blocks["pairs"], strict=True)
    ]
    pairs = [entry.place for entry in table.of("covariances") if entry.value != 0]
    of_factors = [
        Arrow(("factor", j), ("factor", k), blocks["covariances"][j, k])
        for j, k in pairs
        if j != k and max(j, k) < table.n_modelled
    ]
    return of_items + (of_factors if len(of_factors) <= WORDING.most_drawn_correlations else [])


def paths_figure(fit: Fit, ax: Axes | None) -> Figure:
    table = fit.shape.parameter_table
    if not table or not table.names or fit.shape.growth:
        raise ValueError("A path diagram is of a model that was stated with factors=.")
    blocks = regressions.standardised_blocks(fit.structure, table)
    loadings = blocks["loadings"]
    arrows = [Arrow(("factor", k), ("item", i), loadings[i, k]) for i, k, _ in table.signs]
    for path in table.paths:
        target, source = path.places[0]
        kind = "factor" if path.block == "paths" else "item"
        arrows.append(Arrow(("factor", source), (kind, target), blocks[path.block][target, source]))
    variables = [
        Node(("factor", k), str(name), is_latent=k < len(table.scale_names))
        for k, name in enumerate(table.names)
    ]
    return path_figure(
        Diagram(_item_nodes(fit, loadings), variables, arrows, _covariances(fit)), ax
    )
