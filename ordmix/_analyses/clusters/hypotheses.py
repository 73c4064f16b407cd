"""statsmodels' t, F and Wald tests of linear restrictions."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy

from ordmix._arrays import Floats
from ordmix._fitting.inference.estimates import Estimates
from ordmix._fitting.inference.fit import Fit
from ordmix._model.parameters.interface import mean_name
from ordmix._options import listing

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

# SciPy's F needs finite degrees of freedom; with these it is chi-squared to 9 digits.
_ENDLESS = 1e10


def _respaced(text: str, names: Sequence[str]) -> str:
    """With each bracketed name spaced as it is in ``names``."""
    known = {"".join(name.split()): name for name in names}
    return re.sub(r"\w+\[[^\]]*\]", lambda name: known.get("".join(name[0].split()), name[0]), text)


def _restrictions(estimates: Estimates, restriction: Any) -> tuple[Floats, Floats]:
    """The weights of the combinations, and the values that they are tested against."""
    names = estimates.labels.tolist()
    if isinstance(restriction, str):
        restriction = _respaced(restriction, names)
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(restriction)
    except (patsy.PatsyError, ValueError) as error:
        raise ValueError(
            f"The hypothesis cannot be read ({getattr(error, 'message', error)}). Write it as "
            f'"{names[-1]} = 0", or as a matrix with {len(names)} columns. The names are '
            f"{listing(names, 8)}."
        ) from None
    return constraint.coefs, constraint.constants[:, 0]


def t_test(estimates: Estimates, restriction: Any, use_t: bool | None) -> "ContrastResults":
    from statsmodels.stats.contrast import ContrastResults

    weights, null = _restrictions(estimates, restriction)
    _, effects, errors, df, _ = estimates.combined(weights)
    statistics = (effects - null) / errors
    if not (df < np.inf if use_t is None else use_t):
        return ContrastResults(
            effect=effects, statistic=statistics, sd=errors, df_denom=None, distribution="norm"
        )
    return ContrastResults(effect=effects, t=statistics, sd=errors, df_denom=min(df, _ENDLESS))


def wald_test(estimates: Estimates, restriction: Any, use_f: bool | None) -> "ContrastResults":
    from statsmodels.stats.contrast import ContrastResults

    test = estimates.test(*_restrictions(estimates, restriction))
    if estimates.df < np.inf if use_f is None else use_f:
        return ContrastResults(F=test.f, df_denom=min(test.df_denom, _ENDLESS), df_num=test.df)
    return ContrastResults(
        chi2=test.chi2,
        df_denom=test.df,
        statistic=test.chi2,
        distribution="chi2",
        distargs=(test.df,),
    )


def with_derived(params: Estimates, fit: Fit) -> Estimates:
    """With the shares and means that are no parameters, but follow from them."""
    clusters = range(1, fit.shape.n_clusters + 1)
    names = [f"share[{g}]" for g in clusters]
    names += [mean_name(g, item.name) for g in clusters for item in fit.survey.codebook.latent]
    new = ~np.isin(names, list(params.labels))
    values = np.concatenate([fit.values("shares"), fit.values("means")])[new]
    gradients = np.vstack([fit.jacobian(what).toarray() for what in ("shares", "means")])[new]
    errors = np.concatenate([fit.errors("params"), *(map(fit.errors, ("shares", "means")))])
    gradients = np.vstack([np.eye(fit.n_params), gradients])
    lost = np.isnan(errors[np.concatenate([np.ones(fit.n_params, bool), new])])
    covariance = np.where(
        lost | lost[:, None], np.nan, gradients @ fit.uncertainty.covariance @ gradients.T
    )
    names = [*params.labels, *np.array(names)[new].tolist()]
    return Estimates.of(
        pd.Index(names), np.concatenate([params.values, values]), covariance, params.df
    )
