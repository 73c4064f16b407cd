"""The observed information in closed form, where items are independent within a component.

A *component* is one of G clusters at one of S values of the response style's *stretch*, the factor
by which a respondent widens the thresholds. By Louis (1982), the information is the scores' outer
product less the posterior mean of each component's second derivatives over its probability.

That probability is a product of one *term* for each *feature* of a pattern, so the data enter only
through each component's cross products of the features. In order, the features are: each answer to
a discrete item; a constant, whose term is the cluster's share; each straight line taken, and each
battery answered honestly; and 1, x and x^2 of each continuous item, whose terms are the parts of a
normal log density. A *route* is one explanation of a pattern, with or without straight lines.
"""

from functools import partial

import numpy as np

from ordmix._arrays import Floats, Numbers, blocks, flattened
from ordmix._data.survey.patterns import NO_ANSWER, Answers, Patterns
from ordmix._model.likelihood.boxes import gradient_of
from ordmix._model.likelihood.full import LEAST_PROBABILITY, FullLikelihood
from ordmix._model.likelihood.routes import Routes, log_sums
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.mixture import Mixture, Nominal, inner_cuts, real_categories
from ordmix._model.parameters.response_style import batteries_of
from ordmix._model.parameters.whole import Parameterisation
from ordmix._parallel import stop_if_interrupted


def _categories(mixture: Mixture) -> Numbers:
    """Return which places of the (items, C) profiles are answers. A continuous item has none."""
    real = real_categories(mixture.all_sizes)
    real[mixture.n_ordinal : len(mixture.sizes)] = False
    return real


def _features(mixture: Mixture, routes: Routes) -> Floats:
    """Return the features of each route, (routes, features). Continuous values are centred."""
    codes, values = routes.answers
    items, categories = np.nonzero(_categories(mixture))
    is_measured = codes[:, mixture.n_ordinal : len(mixture.sizes)] != NO_ANSWER
    x = np.where(is_measured, values - mixture.marks.mean(axis=1), 0.0)
    answers = codes[:, items] == categories
    ones = np.ones((len(codes), 1))
    return np.hstack([answers, ones, routes.taken, routes.declined, is_measured, x, x**2])


def _continuous_moments(mixture: Mixture) -> tuple[Numbers, Numbers]:
    """Return the continuous items' means, from the origin of `_features`, and their variances."""
    means = mixture.means[..., mixture.n_ordinal :] - mixture.marks.mean(axis=1)
    return means, mixture.within.variances()[..., mixture.n_ordinal :]


def _terms(at: Structure) -> Numbers:
    """Return the term of each cluster, stretch and feature, flattened in that order."""
    mixture = at.mixture
    leading = mixture.shares.shape
    straight = mixture.style.straight
    honest = 1 - straight @ batteries_of(mixture.style.lines)
    means, variances = _continuous_moments(mixture)
    same_at_every_stretch = [
        mixture.shares[..., None],
        *(np.broadcast_to(x[..., None, :], (*leading, x.shape[-1])) for x in (straight, honest)),
        -0.5 * (means**2 / variances + np.log(variances)),
        means / variances,
        -0.5 / variances,
    ]
    no_stretch = mixture.style._replace(sigma=np.zeros(0))
    by_stretch = []
    for _, stretched in mixture.by_stretch():
        profiles = stretched._replace(style=no_stretch, rule=None).profiles()
        answers = profiles[..., _categories(mixture)]
        by_stretch.append(np.concatenate([answers, *same_at_every_stretch], -1))
    return flattened(np.stack(by_stretch, axis=-2), 3)


def _cross_products(mixture: Mixture, patterns: Patterns, n_jobs: int | None, width: int) -> Floats:
    """Return the features' cross products in each component, (components, features, features).

    Each route counts with its pattern's weight, times the posterior of that route and component.
    """
    totals = np.zeros((mixture.n_components, width, width))
    for rows in blocks(len(patterns.weights), width + 8 * mixture.n_components):
        stop_if_interrupted()
        answers: Answers = patterns.answers.take(rows)
        routes = Routes.of(answers, mixture.style.lines)
        # The log probability of each route, its prior included, as (G, S, routes).
        logs = FullLikelihood(answers, mixture, n_jobs).route_logs(mixture)
        logs = (logs + np.log(mixture.shares)[:, None, None]).reshape(len(totals), -1)
        # Summed over the components, and then over the routes of each pattern, their origin.
        loglikes = log_sums(np.logaddexp.reduce(logs), routes.origins, len(answers.codes))
        posteriors = np.exp(logs - loglikes[routes.origins])
        members = posteriors * patterns.weights[rows][routes.origins]
        features = _features(mixture, routes)
        for total, weights in zip(totals, members, strict=True):
            weighted = features * np.sqrt(weights)[:, None]
            total += weighted.T @ weighted
    return totals


def _nonlinear_gradient(weights: Floats, at: Structure) -> Mixture:
    """Return the gradient of sum(weights x terms) by the mixture's arrays.

    ``weights`` are (G, S, features). Terms that are parameters themselves, such as shares, have no
    second derivatives, and are left out. An ordinal answer's term is a difference of Phi(z) at two
    cuts, where z = (stretch x threshold - mean) / spread, all from the middle of the scale.
    """
    mixture = at.mixture
    is_answer = _categories(mixture)
    n_ordinal = mixture.n_ordinal
    by_answer = np.zeros((*weights.shape[:2], *is_answer.shape))
    by_answer[..., is_answer] = weights[..., : is_answer.sum()]
    # A cut raises the answer below it, and lowers the one above.
    is_cut = inner_cuts(mixture.sizes)
    by_phi = -np.diff(by_answer, prepend=0, append=0)
    by_phi = by_phi[..., : len(mixture.sizes), : is_cut.shape[1]] * is_cut

    # The last four axes are the cluster, the stretch, the item and the cut.
    stretches = mixture.style.stretches()[..., None, :, None, None]
    spreads = mixture.spreads()
    middles = mixture.middles()
    thresholds = ((mixture.thresholds - middles[..., None]) * is_cut)[..., None, None, :, :]
    centres = (mixture.means - middles[..., None, :])[..., None, :, None]
    each_spread = spreads[..., None, :, None]
    z = (stretches * thresholds - centres) / each_spread
    by_cut = by_phi * np.exp(-0.5 * z**2) / (np.sqrt(2 * np.pi) * each_spread)
    by_means = -by_cut.sum(axis=(-3, -1))
    by_variances = -0.5 * (by_cut * z).sum(axis=(-3, -1)) / spreads

    # The weights of a continuous item's features are its count, sum and sum of squares.
    continuous = weights[..., weights.shape[-1] - 3 * mixture.n_continuous :].sum(axis=1)
    counts, sums, squares = np.split(continuous, 3, -1)
    means, variances = _continuous_moments(mixture)
    by_means[..., n_ordinal:] = (sums - counts * means) / variances
    scatter = squares - 2 * means * sums + counts * means**2
    by_variances[..., n_ordinal:] = 0.5 * (scatter / variances - counts) / variances

    by_thresholds = (by_cut * stretches).sum(axis=(-4, -3))
    by_stretches = (by_cut * thresholds).sum(axis=(-4, -2, -1))
    by_loadings = 0 * mixture.within[0]
    by = gradient_of(mixture, by_thresholds, by_means, by_loadings, by_variances, by_stretches)
    return by._replace(
        shares=0 * by.shares,
        style=by.style._replace(straight=0 * by.style.straight),
        nominal=Nominal(0 * by.nominal.probabilities, by.nominal.sizes),
    )


def component_curvature(
    parameterisation: Parameterisation, params: Floats, patterns: Patterns, n_jobs: int | None
) -> Floats:
    """Return what the observed information lacks of the scores' outer product, (d, d).

    By the product rule, the second derivatives of a product of terms t_k, over that product, are

        sum over k != l of t_k' t_l' / (t_k t_l)  +  sum over k of t_k'' / t_k

    The first sum takes the features' cross products, and the second only their totals.
    """
    at = parameterisation.structure(params)
    mixture = at.mixture
    terms = _terms(at).reshape(mixture.n_components, -1)
    width = terms.shape[1]
    is_probability = np.arange(width) < width - 3 * mixture.n_continuous  # the others are logs
    scales = np.where(is_probability, 1 / np.maximum(terms, LEAST_PROBABILITY), 1.0)
    cross_products = _cross_products(mixture, patterns, n_jobs, width)
    constant = int(_categories(mixture).sum())  # the feature whose products are the totals
    weights = (cross_products[:, constant] * scales).reshape(len(mixture.shares), -1, width)

    jacobian = parameterisation.jacobian(params, _terms)
    curvature = np.zeros((len(params),) * 2)
    for c, (products, scale) in enumerate(zip(cross_products, scales, strict=True)):
        # A probability enters the product once. Leaving out its square keeps those at 0 exact.
        products[is_probability, is_probability] = 0.0
        own = jacobian[c * width : (c + 1) * width]
        curvature += own.T @ (own.T @ (products * scale * scale[:, None])).T

    # The second sum is the derivative of a gradient, by a complex step.
    n_nonlinear = parameterisation.n_nonlinear if len(mixture.sizes) else 0
    gradient_at = partial(_nonlinear_gradient, weights)
    return curvature + parameterisation.hessian(params, gradient_at, n_nonlinear)
