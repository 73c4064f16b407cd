"""Reading a user's parameter vector or starting mixture, and the likelihood at such a vector.

A `Parameterisation` turns a vector into a mixture. It depends on the *anchors*: the items whose
loadings are fixed to identify the model, one for each discriminative dimension and each shared
factor. So a vector means nothing until its anchors are known. A model that ``has_pairs`` is
evaluated by its pairwise likelihood, and any other by its full likelihood.
"""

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

_MOST_ANCHOR_SETS = 2500  # that are tried for a vector without names
# The rounding that is forgiven in a user's numbers.
_SHARE_TOLERANCE = 1e-6
_EIGENVALUE_TOLERANCE = 1e-5
_PROBABILITY_TOLERANCE = 1e-12


def _is_covariance(matrix: Floats) -> bool:
    """Return whether the matrix is symmetric and positive definite, up to rounding."""
    spreads = np.sqrt(np.maximum(diagonal(matrix), 1e-300))
    correlations = matrix / spreads / spreads[:, None]
    return bool(
        np.abs(np.triu(correlations, 1)).max() < 1
        and np.allclose(correlations, correlations.T)
        and diagonal(matrix).min() > 0
        and np.linalg.eigvalsh(correlations)[0] > -_EIGENVALUE_TOLERANCE
    )


def check_mixture(shares: Floats, covariances: Floats) -> None:
    """Refuse numbers that are no distribution."""
    if shares.min() <= 0 or abs(shares.sum() - 1) > _SHARE_TOLERANCE:
        raise ValueError(f"shares must be positive and sum to 1; got {shares.tolist()}.")
    for g, covariance in enumerate(covariances, 1):
        if not _is_covariance(covariance):
            raise ValueError(
                f"The covariance matrix of cluster {g} must be symmetric and positive definite."
            )


def _check_proper(parameterisation: Parameterisation, vector: Floats) -> None:
    """Raise a ValueError that says why, if the vector gives no probability distribution."""
    mixture = parameterisation.mixture(vector)
    has_latent_items = len(mixture.sizes) > 0
    check_mixture(mixture.shares, mixture.covariances if has_latent_items else np.zeros(0))
    threshold_steps = np.diff(mixture.thresholds)[inner_cuts(mixture.sizes)[:, 1:]]
    if (threshold_steps <= 0).any():
        raise ValueError("Each item's thresholds must rise, from the fixed 0 and 1.")
    if isinstance(mixture.within, Factored) and (mixture.within.uniqueness <= 0).any():
        raise ValueError("Unique variances must be positive.")
    probabilities = parameterisation.probabilities(mixture)[0]
    if (probabilities < -_PROBABILITY_TOLERANCE).any():
        raise ValueError("Probabilities must not be negative.")
    if mixture.scales and not parameterisation.proper(parameterisation.structure(vector)):
        raise ValueError("The covariances of the scales and of the residuals must be positive.")


def loglike_at(parameterisation: Parameterisation, vector: Floats, survey: Survey) -> float:
    """Return the pairwise log-likelihood of a model that has one, and the full one of any other."""
    mixture = parameterisation.mixture(vector)
    if parameterisation.shape.has_pairs:
        loglike, _ = pairwise_loglike(mixture.standard(), survey.tables.counts)
        return loglike
    patterns = survey.rows("loglike()").patterns
    return float(patterns.weights @ loglikes(mixture, patterns.answers))


def score_at(parameterisation: Parameterisation, vector: Floats, survey: Survey) -> Floats:
    """Return the gradient of `loglike_at`, by the chain rule through the mixture's arrays."""
    structure = parameterisation.structure(vector)
    mixture = structure.mixture
    if parameterisation.shape.has_pairs:
        _, by_standardised = pairwise_loglike(mixture.standard(), survey.tables.counts)
        by_mixture = unstandardise(mixture, by_standardised)
    else:
        patterns = survey.rows("score()").patterns
        likelihood = FullLikelihood(patterns.answers, mixture, None)
        _, by_mixture = likelihood(mixture, patterns.weights)
    return parameterisation.pull_back(structure, by_mixture)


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


def _anchors_named(labels: pd.Index, codebook: Codebook, n_factors: int) -> Anchors:
    """Return the anchors that the names of a model's parameters reveal.

    Only the anchors of the dimensions have a mean of their own in the second cluster. The loadings
    on the factors are triangular, so those anchors are the items with the fewest loadings.
    """
    names = [item.name for item in codebook.latent]
    n_loadings = [
        sum(f"loading[{name}, {k + 1}]" in labels for k in range(n_factors)) for name in names
    ]
    of_dims = np.flatnonzero([mean_name(2, name) in labels for name in names])
    return Anchors(of_dims, np.argsort(n_loadings, kind="stable")[:n_factors])


def _anchor_counts(shape: Shape) -> tuple[int, int]:
    """Return how many anchors the dimensions and the factors need. A stated model needs none."""
    if shape.parameter_table:
        return 0, 0
    return shape.n_dims, shape.n_factors or 0


def _read_named(params: pd.Series, survey: Survey, shape: Shape) -> tuple[Parameterisation, Floats]:
    """Return the parameterisation that has these names, and the values in its order."""
    n_dims, n_factors = _anchor_counts(shape)
    labels = params.index[:0] if shape.parameter_table else params.index
    anchors = _anchors_named(labels, survey.codebook, n_factors)
    if len(anchors.dims) == n_dims:
        parameterisation = Parameterisation(shape, anchors)
        names = parameterisation.names(survey.codebook.items)
        if set(names) == set(params.index):
            vector = params.loc[names].to_numpy(float)
            _check_proper(parameterisation, vector)
            return parameterisation, vector
    raise ValueError("The names of params are not those of this model's parameters.")


def _likeliest_parameterisation(vector: Floats, survey: Survey, shape: Shape) -> Parameterisation:
    """Return the parameterisation under which a vector without names fits the data best.

    Every set of anchors is tried. Any but the right one scrambles the vector, so that it fits badly
    or is no distribution at all.
    """
    n_items = len(shape.sizes)
    n_dims, n_factors = _anchor_counts(shape)
    if n_factors > 1 or math.comb(n_items, n_dims) > _MOST_ANCHOR_SETS:
        raise ValueError(
            "A model of this size needs params with its names: pandas.Series(values, "
            "res.params.index)."
        )
    proper = []
    last_fault = None
    for items in combinations(range(n_items), n_dims):
        candidate = Parameterisation(shape, Anchors(np.array(items, int), np.arange(n_factors)))
        try:
            _check_proper(candidate, vector)
        except ValueError as error:
            last_fault = error
        else:
            proper.append(candidate)
    if not proper:
        raise ValueError(f"params is not a distribution. {last_fault}")
    return max(proper, key=lambda candidate: loglike_at(candidate, vector, survey))


def read_params(params: Any, survey: Survey, shape: Shape) -> tuple[Parameterisation, Floats]:
    """Return the parameterisation that a user's ``params`` belong to, and them as a vector.

    They are those of the model without any constraints, as a named series or a bare array.
    """
    vector = np.array(params, float)
    shape = shape._replace(constraints=None)
    if vector.shape != (count_params(shape),) or not np.isfinite(vector).all():
        raise ValueError(
            f"params must be {count_params(shape)} finite numbers, as res.params is; got shape "
            f"{vector.shape}."
        )
    if isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex):
        return _read_named(params, survey, shape)
    return _likeliest_parameterisation(vector, survey, shape), vector


def _thresholds_for(mixture: Mixture, codebook: Codebook) -> list[Any] | None:
    """Return the mixture's thresholds for each latent item; None if their categories disagree.

    A sample that was drawn from the mixture has answers coded 1, 2, ..., and may lack a rare one.
    That category's threshold is dropped. A continuous item has its fixed marks in their place.
    """
    thresholds = []
    for i, item in enumerate(codebook.latent):
        codes = list(range(1, mixture.sizes[i] + 1))
        if len(item.labels) < len(codes) and set(item.labels) < set(codes):
            codes = [int(label) for label in item.labels]
        if len(codes) != len(item.labels):
            return None
        thresholds.append(item.marks or mixture.thresholds[i, sorted(codes)[:-1]])
    return thresholds


def read_mixture(mixture: Mixture, book: Codebook, survey: Survey, shape: Shape) -> Mixture:
    """Return a user's mixture as a start for the model of this ``survey`` and ``shape``.

    ``book`` has the mixture's own items. They are matched with the model's by name where the names
    agree, and otherwise by position.
    """
    its_names = [item.name for item in book.of_kind("ordinal")]
    model_names = [item.name for item in survey.codebook.of_kind("ordinal")]
    if set(its_names) == set(model_names):
        continuous = range(len(model_names), len(mixture.sizes))
        order = np.array([*map(its_names.index, model_names), *continuous], int)
        none_reversed = np.zeros(len(order), bool)
        mixture = mixture.rearranged(order, none_reversed)
    has_same_size = (
        np.array_equal(mixture.nominal.sizes, shape.nominal_sizes)
        and len(its_names) == len(model_names)
        and mixture.means.shape == (shape.n_clusters, len(shape.sizes))
    )
    thresholds = _thresholds_for(mixture, survey.codebook) if has_same_size else None
    if thresholds is None:
        raise ValueError(
            f"start_params has {len(mixture.shares)} clusters and items with "
            f"{mixture.all_sizes.tolist()} categories; the model has {shape.n_clusters} and "
            f"{survey.tables.sizes.tolist()}, and each item must be of the same kind in both."
        )
    recut = Mixture.of(*mixture.moments, thresholds)
    return mixture._replace(thresholds=recut.thresholds, sizes=recut.sizes, marks=shape.marks)
