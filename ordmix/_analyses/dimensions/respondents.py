"""Tables with a row for each respondent: of new ``data``, or else of the fitted rows."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import cluster_index, dimension_names, factor_names
from ordmix._analyses.dimensions.tables import DimensionTables
from ordmix._arrays import Floats
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._fitting.inference.posterior import expected_given, expected_positions
from ordmix._messages import Message, warn
from ordmix._model.likelihood.full import manners
from ordmix._model.parameters.mixture import Mixture
from ordmix.exceptions import OrdmixWarning

_REFERENCE_ROWS, _REFERENCE_LENGTHS = 1000, 5


def scores(fitted: Fitted, data: Any) -> pd.DataFrame:
    (index, answers, shifts, places), fit = fitted.cases(data, "scores()"), fitted.fit
    if fit.shape.growth and (curves := fit.mixture.scales):
        moments = curves.means, curves.loadings @ curves.covariances
        positions = expected_given(fit.mixture, answers, shifts, moments, fit.n_jobs)
        return pd.DataFrame(
            positions[places], index, pd.Index(factor_names(fit.shape), name="factor")
        )
    if fit.shape.pattern and not fit.shape.n_dims:
        return DimensionTables(fitted).scores(data)[0]
    if not fit.shape.n_dims and fit.shape.n_factors is None and len(fit.shape.sizes) > 1:
        return DimensionTables(fitted, rotation="varimax").scores(data)[0]
    what = "loadings" if fit.shape.n_dims else "factor_loadings"
    spreads, names = np.sqrt(fit.mixture.total_variances()), dimension_names(fit.shape.n_dims)
    if not (loadings := fit.values(what)).size:
        warn(
            Message(
                "no_dimensions", "Independent items have no dimensions to score. Use posterior()."
            ),
            OrdmixWarning,
        )
        return pd.DataFrame(index=index, columns=names, dtype=float)
    if not fit.shape.n_dims:
        names = pd.Index(factor_names(fit.shape), name="factor")
    to_factors = fit.mixture.solve_total(loadings.reshape(len(spreads), -1) * spreads[:, None])
    positions = expected_positions(fit.mixture, answers, shifts, to_factors, fit.n_jobs)
    return pd.DataFrame(positions[places], index, names)


def _person_fit(mixture: Mixture, answers: Answers, logs: Floats, n_jobs: int | None) -> Floats:
    """Standardised against honest respondents of the model who answered as many items."""
    honest = mixture.without_lines()
    entropies = entr(np.tensordot(mixture.shares, mixture.profiles(), 1)).sum(axis=1)
    measured = slice(mixture.n_ordinal, len(mixture.sizes))
    entropies[measured] = 0.5 * np.log(2 * np.pi * np.exp(1) * mixture.total_variances()[measured])
    rng, n_items = np.random.default_rng(0), len(entropies)
    drawn = honest.draw(rng.choice(len(mixture.shares), _REFERENCE_ROWS, p=mixture.shares), rng)
    ranks = rng.random(drawn.codes.shape).argsort(axis=1)
    lengths, moments = np.unique(np.geomspace(1, n_items, _REFERENCE_LENGTHS).round()), []
    for length in lengths:
        shortened = drawn._replace(codes=np.where(ranks < length, drawn.codes, NO_ANSWER))
        reference = manners(honest, shortened, np.zeros((_REFERENCE_ROWS, 1)), n_jobs).honest
        reference += (ranks < length) @ entropies
        moments.append((reference.mean(), reference.var()))
    given = answers.codes != NO_ANSWER
    mean, variance = (np.interp(given.sum(axis=1), lengths, part) for part in np.transpose(moments))
    z = (logs + given @ entropies - mean) / np.sqrt(variance + 1e-12)
    return np.where(given.any(axis=1), z, np.nan)


def respondents(fitted: Fitted, data: Any) -> pd.DataFrame:
    model = fitted.answer_model
    index, answers, shifts, places = model.cases(data, "respondents()")
    mixture, posterior = model.fit.mixture, fitted.posterior(data).to_numpy()
    manner = manners(mixture, answers, shifts, fitted.fit.n_jobs)
    columns = {
        "cluster": cluster_index(fitted.fit)[posterior.argmax(axis=1)],
        "certainty": posterior.max(axis=1),
        "n_answers": (answers.codes != NO_ANSWER).sum(axis=1)[places],
        "stretch": manner.stretch[places],
        "straight": np.clip(manner.straight, 0, 1)[places],
        "person_fit": _person_fit(mixture, answers, manner.honest, fitted.fit.n_jobs)[places],
    }
    return pd.DataFrame(columns, index)
