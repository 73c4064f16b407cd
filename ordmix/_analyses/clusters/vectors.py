"""Reading a user's parameter vector or starting mixture, and the likelihood there."""

import math
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Floats, diagonal
from ordmix._data.survey.codebook import Codebook
from ordmix._data.survey.survey import Survey
from ordmix._fitting.inference.scores import FullScores, PairwiseScores, Scores
from ordmix._kernels.pairwise import pairwise_loglike
from ordmix._model.likelihood.full import FullLikelihood, loglikes
from ordmix._model.parameters.free.parameterisation import unstandardise
from ordmix._model.parameters.interface import Anchors, mean_name
from ordmix._model.parameters.mixture import Mixture, inner_cuts
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Parameterisation, count_params
from ordmix._model.parameters.within import Factored

_MOST_ANCHOR_SETS = 2500


def check_mixture(shares: Floats, covariances: Floats) -> None:
    """Refuse numbers that are no distribution."""
    if shares.min() <= 0 or abs(shares.sum() - 1) > 1e-6:
        raise ValueError(f"shares must be positive and sum to 1; got {shares.tolist()}.")
    for g, covariance in enumerate(covariances, 1):
        spreads = np.sqrt(np.maximum(diagonal(covariance), 1e-300))
        scaled = covariance / spreads / spreads[:, None]
        proper = np.abs(np.triu(scaled, 1)).max() < 1 and np.allclose(scaled, scaled.T)
        if not (
            proper and diagonal(covariance).min() > 0 and np.linalg.eigvalsh(scaled)[0] > -1e-5
        ):
            raise ValueError(
                f"The covariance matrix of cluster {g} must be symmetric and positive definite."
            )


def _check_proper(parameterisation: Parameterisation, vector: Floats) -> None:
    mixture = parameterisation.mixture(vector)
    check_mixture(mixture.shares, mixture.covariances if len(mixture.sizes) else mixture.shares[:0])
    if (np.diff(mixture.thresholds)[inner_cuts(mixture.sizes)[:, 1:]] <= 0).any():
        raise ValueError("Each item's thresholds must rise, from the fixed 0 and 1.")
    if isinstance(mixture.within, Factored) and (mixture.within.uniqueness <= 0).any():
        raise ValueError("Unique variances must be positive.")
    if (parameterisation.probabilities(mixture)[0] < -1e-12).any():
        raise ValueError("Probabilities must not be negative.")
    if mixture.scales and not parameterisation.proper(parameterisation.structure(vector)):
        raise ValueError("The covariances of the scales and of the residuals must be positive.")


def loglike_at(parameterisation: Parameterisation, vector: Floats, survey: Survey) -> float:
    """The pairwise log-likelihood of a model that has one, and the full one of any other."""
    if parameterisation.shape.has_pairs:
        return pairwise_loglike(parameterisation.mixture(vector).standard(), survey.tables.counts)[
            0
        ]
    patterns = survey.rows("loglike()").patterns
    return float(patterns.weights @ loglikes(parameterisation.mixture(vector), patterns.answers))


def score_at(parameterisation: Parameterisation, vector: Floats, survey: Survey) -> Floats:
    at = parameterisation.structure(vector)
    if parameterisation.shape.has_pairs:
        gradient = pairwise_loglike(at.mixture.standard(), survey.tables.counts)[1]
        return parameterisation.pull_back(at, unstandardise(at.mixture, gradient))
    patterns = survey.rows("score()").patterns
    by = FullLikelihood(patterns.answers, at.mixture, None)(at.mixture, patterns.weights)[1]
    return parameterisation.pull_back(at, by)


def _scores_at(parameterisation: Parameterisation, vector: Floats, survey: Survey) -> Scores:
    if parameterisation.shape.has_pairs:
        return PairwiseScores(parameterisation, vector, survey.tables)
    return FullScores(parameterisation, vector, survey.rows("This").patterns, None)


def hessian_at(parameterisation: Parameterisation, vector: Floats, survey: Survey) -> Floats:
    """Return the second derivatives of `loglike_at`."""
    return -_scores_at(parameterisation, vector, survey).observed()


def row_scores_at(parameterisation: Parameterisation, vector: Floats, survey: Survey) -> Floats:
    """Return each row's term of `score_at`, which is its score times its weight."""
    rows = survey.rows("score_obs()")
    by_pattern = _scores_at(parameterisation, vector, survey).of_patterns(rows.patterns.answers)
    return by_pattern[rows.places] * rows.design.row_weights()[:, None]


def _anchors_named(index: pd.Index, codebook: Codebook, n_factors: int) -> Anchors:
    names = [item.name for item in codebook.latent]
    lengths = [
        sum(f"loading[{name}, {k + 1}]" in index for k in range(n_factors)) for name in names
    ]
    dims = np.flatnonzero([mean_name(2, name) in index for name in names])
    return Anchors(dims, np.argsort(lengths, kind="stable")[:n_factors])


def read_params(params: Any, survey: Survey, shape: Shape) -> tuple[Parameterisation, Floats]:
    """The vector, and the parameterisation that it belongs to.

    Names say which items are the anchors. A bare array takes the anchors under which it fits the
    data best: any other choice scrambles it.
    """
    vector, n_items, n_factors = np.array(params, float), len(shape.sizes), shape.n_factors or 0
    n_dims, shape = shape.n_dims, shape._replace(constraints=None)
    if shape.pattern:  # it needs no anchors
        n_dims = n_factors = 0
    if vector.shape != (count_params(shape),) or not np.isfinite(vector).all():
        raise ValueError(
            f"params must be {count_params(shape)} finite numbers, as res.params is; got shape "
            f"{vector.shape}."
        )
    if isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex):
        named = params.index[:0] if shape.pattern else params.index
        anchors = _anchors_named(named, survey.codebook, n_factors)
        parameterisation = Parameterisation(shape, anchors) if len(anchors.dims) == n_dims else None
        if parameterisation is None or set(
            names := parameterisation.names(survey.codebook.items)
        ) != set(params.index):
            raise ValueError("The names of params are not those of this model's parameters.")
        vector = params.loc[names].to_numpy(float)
        _check_proper(parameterisation, vector)
        return parameterisation, vector
    if n_factors > 1 or math.comb(n_items, n_dims) > _MOST_ANCHOR_SETS:
        raise ValueError(
            "A model of this size needs params with its names: pandas.Series(values, "
            "res.params.index)."
        )
    parameterisations, fault = [], None
    for chosen in combinations(range(n_items), n_dims):
        parameterisation = Parameterisation(
            shape, Anchors(np.array(chosen, int), np.arange(n_factors))
        )
        try:
            _check_proper(parameterisation, vector)
        except ValueError as error:
            fault = error
        else:
            parameterisations.append(parameterisation)
    if not parameterisations:
        raise ValueError(f"params is not a distribution. {fault}")
    return max(
        parameterisations, key=lambda parameterisation: loglike_at(parameterisation, vector, survey)
    ), vector


def read_mixture(mixture: Mixture, book: Codebook, survey: Survey, shape: Shape) -> Mixture:
    """A start with the model's items: matched by name where it can be, else by position."""
    names, own = (
        [item.name for item in part.of_kind("ordinal")] for part in (book, survey.codebook)
    )
    if set(names) == set(own):
        order = np.array([*map(names.index, own), *range(len(own), len(mixture.sizes))], int)
        mixture = mixture.rearranged(order, np.zeros(len(order), bool))
    alike = np.array_equal(mixture.nominal.sizes, shape.nominal_sizes) and len(names) == len(own)
    if alike and mixture.means.shape == (shape.n_clusters, len(shape.sizes)):
        thresholds = []
        for i, item in enumerate(survey.codebook.latent):
            codes = list(range(1, mixture.sizes[i] + 1))
            if len(item.labels) < len(codes) and set(item.labels) < set(codes):
                codes = [int(label) for label in item.labels]  # a sample of it lacks a category
            if len(codes) != len(item.labels):
                break
            thresholds.append(item.marks or mixture.thresholds[i, sorted(codes)[:-1]])
        else:
            cut = Mixture.of(*mixture.moments, thresholds)
            return mixture._replace(thresholds=cut.thresholds, sizes=cut.sizes, marks=shape.marks)
    raise ValueError(
        f"start_params has {len(mixture.shares)} clusters and items with "
        f"{mixture.all_sizes.tolist()} categories; the model has {shape.n_clusters} and "
        f"{survey.tables.sizes.tolist()}, and each item must be of the same kind in both."
    )
