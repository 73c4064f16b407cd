"""Tables with a row for each respondent: of new ``data``, or else of the fitted rows.

Rows with the same answers and covariates are one *case*, which is computed once, and ``places``
gives each row's case. ``shifts`` (cases, G) are what covariates add to the G clusters' log shares.
Behind the items lies a latent vector y. Under a response style each respondent has a *stretch*, or
tendency to extreme answers, and may be a *straight-liner*, who gives one answer throughout.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import cluster_index, dimension_names, factor_names
from ordmix._analyses.dimensions.policies import FACTORS
from ordmix._analyses.dimensions.tables import DimensionTables
from ordmix._arrays import Floats
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.posterior import expected_given, expected_positions
from ordmix._messages import Message, warn
from ordmix._model.likelihood.full import style_posteriors
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.stated import standardised
from ordmix.exceptions import OrdmixWarning


def scores(fitted: Fitted, data: Any) -> pd.DataFrame:
    """Return each row's posterior mean position, on whichever dimensions suit the model.

    They are a growth model's intercept and slopes, or else the dimensions in which the clusters
    differ. With one cluster they are its stated scales or its factors, or the varimax dimensions
    of a free covariance. For loadings Lambda and the population's covariance Sigma, the position is
    the regression score Lambda' Sigma^-1 (E[y | answers] - E[y]).
    """
    index, answers, shifts, places = fitted.cases(data, "scores()")
    fit = fitted.fit
    shape = fit.shape
    mixture = fit.mixture
    if shape.growth and mixture.scales:
        means, covariances = mixture.scales.factor_moments()
        curve = slice(len(factor_names(shape)))
        moments = means[:, curve], (mixture.scales.loadings @ covariances)[..., curve]
        positions = expected_given(mixture, answers, shifts, moments, fit.n_jobs)
        return pd.DataFrame(positions[places], index, pd.Index(factor_names(shape), name="factor"))
    if not shape.n_dims:
        if shape.has_scales:
            return _with_higher_scales(DimensionTables(fitted).scores(data).means, fit)
        if shape.n_factors is None and len(shape.sizes) > 1:
            return DimensionTables(fitted, rotation="varimax").scores(data).means

    names = dimension_names(shape.n_dims)
    loadings = fit.values("loadings" if shape.n_dims else "factor_loadings")
    if not loadings.size:
        text = "Independent items have no dimensions to score. Use posterior()."
        warn(Message("no_dimensions", text), OrdmixWarning)
        return pd.DataFrame(index=index, columns=names, dtype=float)
    if not shape.n_dims:
        names = pd.Index(factor_names(shape), name="factor")
    spreads = np.sqrt(mixture.total_variances())
    weights = mixture.solve_total(loadings.reshape(len(spreads), -1) * spreads[:, None])
    positions = expected_positions(mixture, answers, shifts, weights, fit.n_jobs)
    return pd.DataFrame(positions[places], index, names)


def _with_higher_scales(scores: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """Return the scores with those of any scale of scales, which are its regression on them."""
    table = fit.shape.parameter_table
    assert table
    n_measured = table.n_measured
    correlations = standardised.correlations(fit.structure)[:n_measured, : len(table.scale_names)]
    among_measured, with_higher = np.hsplit(correlations, [n_measured])
    weights = np.linalg.pinv(among_measured) @ with_higher
    scores = scores.copy()
    scores[list(table.scale_names[n_measured:])] = scores.to_numpy() @ weights
    return scores


def _item_entropies(mixture: Mixture) -> Floats:
    """Return the entropy of each item's answers; for a continuous item, that of a normal one."""
    margins = np.tensordot(mixture.shares, mixture.profiles(), 1)
    entropies: Floats = entr(margins).sum(axis=1)
    continuous = slice(mixture.n_ordinal, len(mixture.sizes))
    variances = mixture.total_variances()[continuous]
    entropies[continuous] = 0.5 * np.log(2 * np.pi * np.exp(1) * variances)
    if mixture.given:  # the likelihood is conditional on them
        entropies[mixture.given.places(len(mixture.sizes))] = 0.0
    return entropies


def _person_fit(mixture: Mixture, answers: Answers, loglikes: Floats, n_jobs: int | None) -> Floats:
    """Return each row's standardised log-likelihood, which is far below 0 for unusual answers.

    It is in the manner of l_z (Drasgow, Levine and Williams 1985), but of the marginal ``loglikes``
    of someone who does not straight-line. Adding the answered items' entropies makes it depend less
    on which they are. Its mean and variance are simulated from the model for a few numbers of
    answered items, and interpolated between those. A row without answers gets NaN.
    """
    model = mixture.without_lines()
    entropies = _item_entropies(mixture)
    n_rows = FACTORS.n_person_fit_rows
    rng = np.random.default_rng(0)
    drawn = model.draw(rng.choice(len(mixture.shares), n_rows, p=mixture.shares), rng)
    item_ranks = rng.random(drawn.codes.shape).argsort(axis=1)

    lengths = np.unique(np.geomspace(1, len(entropies), FACTORS.n_person_fit_lengths).round())
    means = []
    variances = []
    for length in lengths:
        is_kept = item_ranks < length
        shortened = drawn._replace(codes=np.where(is_kept, drawn.codes, NO_ANSWER))
        reference = style_posteriors(model, shortened, np.zeros((n_rows, 1)), n_jobs).honest
        reference += is_kept @ entropies
        means.append(reference.mean())
        variances.append(reference.var())

    is_given = answers.codes != NO_ANSWER
    n_answers = is_given.sum(axis=1)
    mean = np.interp(n_answers, lengths, means)
    variance = np.interp(n_answers, lengths, variances)
    z = (loglikes + is_given @ entropies - mean) / np.sqrt(variance + 1e-12)
    return np.where(n_answers > 0, z, np.nan)


def respondents(fitted: Fitted, data: Any) -> pd.DataFrame:
    """Return each row's likeliest cluster and its posterior, response style, and person fit."""
    model = fitted.answer_model  # for segments, this is the continuum that they were cut from
    index, answers, shifts, places = model.cases(data, "respondents()")
    mixture = model.fit.mixture
    posterior = fitted.posterior(data).to_numpy()
    style = style_posteriors(mixture, answers, shifts, fitted.fit.n_jobs)
    columns = {
        "cluster": cluster_index(fitted.fit)[posterior.argmax(axis=1)],
        "certainty": posterior.max(axis=1),
        "n_answers": model.codebook.n_answers(answers)[places],
        "stretch": style.stretch[places],
        "straight": np.clip(style.straight, 0, 1)[places],
        "person_fit": _person_fit(mixture, answers, style.honest, fitted.fit.n_jobs)[places],
    }
    return pd.DataFrame(columns, index)
