"""The observed information in closed form, where items are independent within a component.

By Louis (1982), it is the scores' outer product less the posterior mean of each component's second
derivatives over its probability. That probability is a product of one term for each *feature* of a
pattern, such as an answer, so the data enter only through each component's two-way counts.
"""

import numpy as np

from ordmix._arrays import STEP, Floats, Numbers, blocks, flattened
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
    """Which places of the (items, C) profiles are answers. A measurement has none."""
    real = real_categories(mixture.all_sizes)
    real[mixture.n_ordinal : len(mixture.sizes)] = False
    return real


def _features(mixture: Mixture, routes: Routes) -> Floats:
    """Each answer, the cluster, the lines taken and declined, and each measurement's 1, x, x^2."""
    (codes, values), (items, categories) = routes.answers, np.nonzero(_categories(mixture))
    seen = codes[:, mixture.n_ordinal : len(mixture.sizes)] != NO_ANSWER
    x = np.where(seen, values - mixture.marks.mean(axis=1), 0.0)
    ones = np.ones((len(codes), 1))
    return np.hstack([codes[:, items] == categories, ones, *routes[2:], seen, x, x**2])


def _measured(mixture: Mixture) -> tuple[Numbers, Numbers]:
    """The measurements' means, from the origin of `_features`, and their variances."""
    means = mixture.means[..., mixture.n_ordinal :] - mixture.marks.mean(axis=1)
    return means, mixture.within.variances()[..., mixture.n_ordinal :]


def _terms(at: Structure) -> Numbers:
    """By component and feature: a probability, or for a measurement a part of its log density."""
    mixture, straight = at.mixture, at.mixture.style.straight
    (means, variances), lead = _measured(mixture), mixture.shares.shape
    style = [straight, 1 - straight @ batteries_of(mixture.style.lines)]
    others = [
        mixture.shares[..., None],
        *(np.broadcast_to(part[..., None, :], (*lead, part.shape[-1])) for part in style),
        *(-0.5 * (means**2 / variances + np.log(variances)), means / variances, -0.5 / variances),
    ]
    plain = mixture.style._replace(sigma=np.zeros(0))
    by_stretch = [
        np.concatenate(
            [part._replace(style=plain, rule=None).profiles()[..., _categories(mixture)], *others],
            -1,
        )
        for _, part in mixture.by_stretch()
    ]
    return flattened(np.stack(by_stretch, axis=-2), 3)


def _counts(mixture: Mixture, patterns: Patterns, n_jobs: int | None, width: int) -> Floats:
    """The features' cross products in each component, (components, features, features)."""
    counts = np.zeros((mixture.n_components, width, width))
    for rows in blocks(len(patterns.weights), width + 8 * mixture.n_components):
        stop_if_interrupted()
        answers: Answers = patterns.answers.take(rows)
        routes, logs = (
            Routes.of(answers, mixture.style.lines),
            FullLikelihood(answers, mixture, n_jobs).route_logs(mixture),
        )
        logs = (logs + np.log(mixture.shares)[:, None, None]).reshape(len(counts), -1)
        totals = log_sums(np.logaddexp.reduce(logs), routes.origins, len(answers.codes))
        members = np.exp(logs - totals[routes.origins]) * patterns.weights[rows][routes.origins]
        features = _features(mixture, routes)
        for total, weights in zip(counts, members, strict=True):
            weighted = features * np.sqrt(weights)[:, None]
            total += weighted.T @ weighted
    return counts


def _gradient(mixture: Mixture, weights: Floats) -> Mixture:
    """Of the terms that are not linear in the parameters, weighted by (G, S, features)."""
    real, n_latent, n_ordinal = _categories(mixture), len(mixture.sizes), mixture.n_ordinal
    by_answer = np.zeros((*weights.shape[:2], *real.shape))
    by_answer[..., real] = weights[..., : real.sum()]
    cuts = inner_cuts(mixture.sizes)
    steps = -np.diff(by_answer, prepend=0, append=0)[..., :n_latent, : cuts.shape[1]] * cuts
    stretches, spreads = mixture.style.stretches()[:, None, None], mixture.spreads()
    bounds = (mixture.thresholds - mixture.middles()[:, None]) * cuts
    centres = (mixture.means - mixture.middles())[:, None, :, None]
    z = (stretches * bounds - centres) / spreads[:, None, :, None]
    by_cut = steps * np.exp(-0.5 * z**2) / (np.sqrt(2 * np.pi) * spreads[:, None, :, None])
    by_means = -by_cut.sum(axis=(1, 3))
    by_variances = -0.5 * (by_cut * z).sum(axis=(1, 3)) / spreads
    measured = weights[..., weights.shape[-1] - 3 * len(mixture.marks) :].sum(axis=1)
    (means, variances), (counts, sums, squares) = _measured(mixture), np.split(measured, 3, -1)
    by_means[:, n_ordinal:] = (sums - counts * means) / variances
    scatter = squares - 2 * means * sums + counts * means**2
    by_variances[:, n_ordinal:] = 0.5 * (scatter / variances - counts) / variances
    by = gradient_of(
        mixture,
        (by_cut * stretches).sum(axis=(0, 1)),
        by_means,
        0 * mixture.within[0],
        by_variances,
        (by_cut * bounds).sum(axis=(0, 2, 3)),
    )
    return by._replace(
        shares=0 * by.shares,
        style=by.style._replace(straight=0 * by.style.straight),
        nominal=Nominal(0 * by.nominal.probabilities, by.nominal.sizes),
    )


def component_curvature(
    parameterisation: Parameterisation, params: Floats, patterns: Patterns, n_jobs: int | None
) -> Floats:
    """What the observed information lacks of the scores' outer product, (d, d)."""
    at = parameterisation.structure(params)
    mixture, terms = at.mixture, _terms(at).reshape(at.mixture.n_components, -1)
    width, cluster = terms.shape[1], int(_categories(mixture).sum())
    is_probability = np.arange(width) < width - 3 * len(mixture.marks)
    scales = np.where(is_probability, 1 / np.maximum(terms, LEAST_PROBABILITY), 1.0)
    counts, jacobian = (
        _counts(mixture, patterns, n_jobs, width),
        parameterisation.jacobian(params, _terms),
    )
    weights = (counts[:, cluster] * scales).reshape(len(mixture.shares), -1, width)
    curvature = np.zeros((len(params),) * 2)
    for c, (products, scale) in enumerate(zip(counts, scales, strict=True)):
        # A probability enters the product once. Leaving out its square keeps those at 0 exact.
        products[is_probability, is_probability] = 0.0
        own = jacobian[c * width : (c + 1) * width]
        curvature += own.T @ (own.T @ (products * scale * scale[:, None])).T
    n_nonlinear = parameterisation.n_nonlinear if len(mixture.sizes) else 0
    for k, step in enumerate(1j * STEP * np.eye(n_nonlinear, len(params))):
        stop_if_interrupted()
        near = parameterisation.structure(params + step)
        curvature[k] += (
            parameterisation.pull_back(near, _gradient(near.mixture, weights)).imag / STEP
        )
    return curvature
