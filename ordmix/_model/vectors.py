"""Reading a user's parameter vector or starting mixture."""

import math
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Floats
from ordmix._data.survey import Survey
from ordmix._kernels.pairwise import pairwise_loglike
from ordmix._model.labels import anchors_named, param_names
from ordmix._model.latent import LatentMixture, check_mixture
from ordmix._parameters.chart import Chart
from ordmix._parameters.mixture import Mixture, inner_cuts
from ordmix._parameters.shape import Shape

_MOST_ANCHOR_SETS = 2500


def _check_proper(chart: Chart, vector: Floats) -> None:
    mixture = chart.mixture(vector)
    check_mixture(mixture.shares, mixture.covariances)
    if (np.diff(mixture.thresholds)[inner_cuts(mixture.sizes)[:, 1:]] <= 0).any():
        raise ValueError("Each item's thresholds must rise, from the fixed 0 and 1.")


def read_params(params: Any, survey: Survey, shape: Shape) -> tuple[Chart, Floats]:
    """The vector, and the chart that it belongs to.

    Names say which items are the anchors. A bare array takes the anchors under which it fits the
    data best: any other choice scrambles it.
    """
    vector, n_items = np.array(params, float), len(shape.sizes)
    if vector.shape != (shape.n_params,) or not np.isfinite(vector).all():
        raise ValueError(
            f"params must be {shape.n_params} finite numbers, as res.params is; got shape "
            f"{vector.shape}."
        )
    if isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex):
        anchors = anchors_named(params.index, survey.codebook)
        chart = Chart(shape, anchors) if len(anchors) == shape.n_dims else None
        if chart is None or set(names := param_names(chart, survey.codebook)) != set(params.index):
            raise ValueError("The names of params are not those of this model's parameters.")
        vector = params.loc[names].to_numpy(float)
        _check_proper(chart, vector)
        return chart, vector
    if math.comb(n_items, shape.n_dims) > _MOST_ANCHOR_SETS:
        raise ValueError(
            "A model of this size needs params with its names: pandas.Series(values, "
            "res.params.index)."
        )
    charts, fault = [], None
    for chosen in combinations(range(n_items), shape.n_dims):
        chart = Chart(shape, np.array(chosen, int))
        try:
            _check_proper(chart, vector)
        except ValueError as error:
            fault = error
        else:
            charts.append(chart)
    if not charts:
        raise ValueError(f"params is not a distribution. {fault}")
    counts = survey.tables.counts
    return max(
        charts, key=lambda chart: pairwise_loglike(chart.mixture(vector).standard(), counts)[0]
    ), vector


def read_mixture(start: LatentMixture, survey: Survey, shape: Shape) -> Mixture:
    """``start`` with the model's items: matched by name where it can be, else by position."""
    mixture, names, own = start._mixture, start._codebook.names, survey.codebook.names
    if set(names) == set(own):
        order = np.array([names.index(name) for name in own])
        mixture = mixture.rearranged(order, np.zeros(len(own), bool))
    if mixture.means.shape == (shape.n_clusters, len(own)):
        thresholds = []
        for i, item in enumerate(survey.codebook.items):
            codes = list(range(1, mixture.sizes[i] + 1))
            if len(item.labels) < len(codes) and set(item.labels) < set(codes):
                codes = [
                    int(label) for label in item.labels
                ]  # a sample of it that lacks a category
            if len(codes) != len(item.labels):
                break
            thresholds.append(mixture.thresholds[i, sorted(codes)[:-1]])
        else:
            return Mixture.of(*mixture[:3], thresholds)
    raise ValueError(
        f"start_params has {len(mixture.shares)} clusters and items with {mixture.sizes.tolist()} "
        f"categories; the model has {shape.n_clusters} and {shape.sizes.tolist()}."
    )
