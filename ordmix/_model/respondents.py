"""What a fit says of each row: of new ``data``, or of the fitted rows when that is None."""

from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Floats, Ints, group_sums
from ordmix._inference.fit import Fit
from ordmix._inference.posterior import expected_positions
from ordmix._kernels.full import mix
from ordmix._model.labels import cluster_index, dimension_names
from ordmix._model.membership import Membership
from ordmix._options import warn
from ordmix.exceptions import ConvergenceWarning


def _patterns(fit: Fit, data: Any, purpose: str) -> tuple[pd.Index, Ints, Ints]:
    """The index, the distinct patterns, and each row's pattern."""
    if data is None:
        rows = fit.survey.rows(purpose)
        return rows.index.copy(), rows.patterns.codes, rows.places
    frame = fit.survey.codebook.frame_of(data)
    return frame.index, *fit.survey.codebook.distinct(frame)


def _loglikes(fit: Fit, data: Any, method: str, purpose: str) -> tuple[pd.Index, Floats]:
    if fit.classifier.resolve(method) == "ipf" and not fit.classifier.ipf_settled:
        warn(
            'IPF did not settle, so these posteriors are rough. Use method="ep".',
            ConvergenceWarning,
        )
    index, codes, places = _patterns(fit, data, purpose)
    logs = fit.loglikes(method, purpose) if data is None else fit.classifier.loglikes(codes, method)
    return index, logs[places]


def _prior_shifts(fit: Fit, membership: Membership, data: Any) -> Floats:
    """How far each row's covariates move its log prior from the log shares."""
    frame = None if data is None else fit.survey.codebook.frame_of(data)
    return membership._log_priors(frame) - np.log(fit.mixture.shares)


def posterior(fit: Fit, membership: Membership | None, data: Any, method: str) -> pd.DataFrame:
    index, logs = _loglikes(fit, data, method, "posterior()")
    if membership:
        logs += _prior_shifts(fit, membership, data)
    posteriors = mix(fit.mixture.shares, logs)[1]
    return pd.DataFrame(posteriors, index, cluster_index(fit.shape.n_clusters), copy=False)


def loglikeobs(fit: Fit, data: Any) -> pd.Series:
    index, logs = _loglikes(fit, data, "ep", "loglikeobs()")
    return pd.Series(mix(fit.mixture.shares, logs)[0], index, name="loglike")


def scores(fit: Fit, membership: Membership | None, data: Any) -> pd.DataFrame:
    index, codes, places = _patterns(fit, data, "scores()")
    shifts: Floats = np.zeros((len(codes), fit.shape.n_clusters))
    if membership:
        codes, places = codes[places], np.arange(len(places))
        shifts = _prior_shifts(fit, membership, data)
    total = fit.mixture.total_covariance()
    loadings = fit.values("loadings").reshape(len(total), -1) * np.sqrt(np.diag(total))[:, None]
    to_factors = np.linalg.solve(total, loadings)
    positions = expected_positions(fit.mixture, codes, shifts, to_factors, fit.n_jobs)
    return pd.DataFrame(positions[places], index, dimension_names(fit.shape.n_dims))


def assigned_totals(fit: Fit, membership: Membership | None) -> Floats:
    """The summed posteriors (columns) of the respondents assigned to each cluster (rows)."""
    posteriors = posterior(fit, membership, None, "auto").to_numpy()
    weights = fit.survey.rows("classification()").design.row_weights()
    assigned, n_clusters = posteriors.argmax(axis=1), fit.shape.n_clusters
    return np.array([group_sums(assigned, weights * part, n_clusters) for part in posteriors.T]).T
