"""The observed information in closed form, where the clusters have whole covariance matrices.

A *component* is one cluster at one value of the response style's *stretch*, and a *route* is one
explanation of an answer pattern, with or without straight lines. Let l be the log of a pattern's
joint probability with a route and a component. By Louis (1982), the pattern's log-likelihood has

    Hessian = E(Hessian of l) + Var(gradient of l)

over the posterior of its routes and components. `BoxDerivatives` differentiates l by the
component's *terms*: its means, covariances and stretched thresholds. Its share is one more term.
This file goes from the terms to the parameters of the latent mixture, and holds all others fixed.
"""

from functools import partial

import numpy as np
from scipy import sparse

from ordmix._arrays import Floats, Numbers, blocks, flattened
from ordmix._data.survey.patterns import Patterns
from ordmix._fitting.inference.policies import DERIVATIVES
from ordmix._model.likelihood.box_curvature import BoxDerivatives
from ordmix._model.likelihood.boxes import FOR_DIFFERENCES, Boxes, Sites
from ordmix._model.likelihood.full import FullLikelihood, uses_ep
from ordmix._model.likelihood.routes import Routes, log_sums
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Parameterisation
from ordmix._model.parameters.within import Dense
from ordmix._parallel import Workers, run_tasks, stop_if_interrupted

_N_TASKS = 8  # whatever the number of threads, so that the rounding of the sum is the same
# The patterns are taken in blocks, to bound the memory. Each needs about P^3 numbers.
_BLOCK_VALUES = 3_000_000
_FEWEST_PATTERNS = 32  # with fewer, the work on a block's sums would outweigh that on its patterns


def has_closed_form(shape: Shape) -> bool:
    """Return whether `latent_information` serves this model.

    With factors it would be no quicker than differences. A constraint may tie the latent mixture's
    parameters to the others.
    """
    is_dense = shape.n_factors is None and not shape.parameter_table
    return is_dense and uses_ep(shape) and not (shape.constraints or shape.rule)


def closed_form_seconds(shape: Shape, n_patterns: int) -> float:
    """Return roughly the time that `latent_information` takes on one core."""
    n_items = len(shape.sizes)
    return n_patterns * shape.n_components * (6e-7 * n_items**2 + 1e-11 * n_items**5)


def _terms(at: Structure) -> Numbers:
    """Return each cluster's terms at each stretch, (..., G, S, terms), with the share first."""
    mixture = at.mixture
    rows, columns = np.tril_indices(len(mixture.sizes))
    moments = [mixture.shares[..., None], mixture.means, mixture.covariances[..., rows, columns]]
    by_stretch = []
    for _, stretched in mixture.by_stretch():
        thresholds = flattened(stretched.thresholds, 2)[..., None, :]
        in_each_cluster = np.repeat(thresholds, mixture.shares.shape[-1], axis=-2)
        by_stretch.append(np.concatenate([*moments, in_each_cluster], axis=-1))
    return np.stack(by_stretch, axis=-2)


def _block_hessian(mixture: Mixture, jacobian: sparse.csr_array, patterns: Patterns) -> Floats:
    """Return the Hessian of a few patterns, as if the terms were linear in the parameters."""
    routes = Routes.of(patterns.answers, mixture.style.lines)
    n_patterns = len(patterns.weights)
    logs = FullLikelihood(patterns.answers, mixture, 1, settling=FOR_DIFFERENCES).route_logs(
        mixture
    )
    logs = (logs + np.log(mixture.shares)[:, None, None]).reshape(mixture.n_components, -1)
    loglikes = log_sums(np.logaddexp.reduce(logs), routes.origins, n_patterns)
    posteriors = np.exp(logs - loglikes[routes.origins])  # (components, routes)
    boxes = Boxes(routes.answers, mixture, 1, FOR_DIFFERENCES)
    boxes.run(mixture, np.zeros_like(logs), np.ones(len(routes.origins)), None)
    sites = boxes.sites()

    by_stretch = [stretched for _, stretched in mixture.by_stretch()]
    n_terms = jacobian.shape[0] // mixture.n_components
    hessian = np.zeros((jacobian.shape[1],) * 2)
    mean_scores = np.zeros((n_patterns, jacobian.shape[1]))
    for component, posterior in enumerate(posteriors):
        stop_if_interrupted()
        cluster, node = divmod(component, len(by_stretch))
        likely = np.flatnonzero(posterior > DERIVATIVES.least_posterior)
        if not len(likely):
            continue
        origins = routes.origins[likely]
        counts = posterior[likely] * patterns.weights[origins]
        codes = routes.answers.codes[likely, : len(mixture.sizes)]
        own_sites = Sites(*(part[component, likely] for part in sites))
        derivatives = BoxDerivatives(by_stretch[node], cluster, codes, own_sites)

        # The log of the share p has the derivatives 1 / p and -1 / p^2.
        share = mixture.shares[cluster]
        scores = np.insert(derivatives.scores(), 0, 1 / share, axis=1)
        by_terms = (scores.T * counts) @ scores
        by_terms[0, 0] = 0.0
        by_terms[1:, 1:] += derivatives.hessian(counts)
        own_jacobian = jacobian[component * n_terms : (component + 1) * n_terms]
        hessian += own_jacobian.T @ by_terms @ own_jacobian
        np.add.at(mean_scores, origins, posterior[likely, None] * scores @ own_jacobian)
    return hessian - (mean_scores.T * patterns.weights) @ mean_scores


def _summed_hessian(mixture: Mixture, jacobian: sparse.csr_array, patterns: Patterns) -> Floats:
    total = np.zeros((jacobian.shape[1],) * 2)
    n_at_once = max(_BLOCK_VALUES // len(mixture.sizes) ** 3, _FEWEST_PATTERNS)
    for rows in blocks(len(patterns.weights), 1, n_at_once):
        total += _block_hessian(mixture, jacobian, patterns.take(rows))
    return total


def _held_fixed(gradient: Mixture, at: Structure) -> Mixture:
    """Return one gradient by the mixture's arrays, repeated along the leading axes of ``at``."""
    near = at.mixture
    return gradient._replace(
        shares=gradient.shares + 0 * near.shares,
        means=gradient.means + 0 * near.means,
        within=Dense(gradient.covariances + 0 * near.covariances),
        thresholds=gradient.thresholds + 0 * near.thresholds,
    )


def latent_information(
    parameterisation: Parameterisation, params: Floats, patterns: Patterns, n_jobs: int | None
) -> Floats:
    """Return minus the Hessian by the latent mixture's parameters, which are the first ones.

    By the chain rule it has two parts: the curvature by the terms, and the gradient times the
    curvature of the map from the parameters to the mixture.
    """
    latent = slice(parameterisation.n_latent)
    mixture = parameterisation.mixture(params)
    jacobian = parameterisation.jacobian(params, _terms)[:, latent]
    n_patterns = len(patterns.weights)
    seconds = closed_form_seconds(parameterisation.shape, n_patterns)
    n_tasks = min(_N_TASKS, n_patterns, 1 + int(seconds / DERIVATIVES.least_task_seconds))
    shares_of_work = (patterns.take(slice(k, None, n_tasks)) for k in range(n_tasks))
    sum_over = partial(_summed_hessian, mixture, jacobian)
    sums = run_tasks(sum_over, shares_of_work, n_tasks, Workers(n_jobs), "Standard errors")

    likelihood = FullLikelihood(patterns.answers, mixture, n_jobs, settling=FOR_DIFFERENCES)
    _, gradient = likelihood(mixture, patterns.weights)
    of_map = parameterisation.hessian(params, partial(_held_fixed, gradient), latent.stop)
    return -np.sum(sums, axis=0) - of_map[latent, latent]
