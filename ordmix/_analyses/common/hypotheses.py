"""statsmodels' t, F and Wald tests of linear restrictions."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy

from ordmix._arrays import Bools, Floats, Numbers, flattened
from ordmix._fitting.inference.estimates import Estimates
from ordmix._fitting.inference.fit import Fit
from ordmix._model.parameters.interface import Structure, mean_name
from ordmix._model.parameters.restriction import Restriction
from ordmix._model.parameters.shape import Constraints
from ordmix._options import listing

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

# SciPy's F needs finite degrees of freedom; with these it is chi-squared to 9 digits.
_ENDLESS = 1e10
_DERIVED = ("shares", "means")


def _respaced(text: str, names: Sequence[str]) -> str:
    """With each bracketed name spaced as it is in ``names``."""
    known = {"".join(name.split()): name for name in names}
    return re.sub(r"\w+\[[^\]]*\]", lambda name: known.get("".join(name[0].split()), name[0]), text)


def _restrictions(names: list[str], restriction: Any) -> tuple[Floats, Floats]:
    """The weights of the combinations, and the values that they are tested against."""
    if isinstance(restriction, str | list | dict) and not (
        restriction.strip() if isinstance(restriction, str) else restriction
    ):
        raise ValueError(f'The hypothesis or constraint is empty. Write it as "{names[-1]} = 0".')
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

    weights, null = _restrictions(estimates.labels.tolist(), restriction)
    _, effects, errors, df, _ = estimates.combined(weights)
    statistics = (effects - null) / errors
    if not (df < np.inf if use_t is None else use_t):
        return ContrastResults(
            effect=effects, statistic=statistics, sd=errors, df_denom=None, distribution="norm"
        )
    return ContrastResults(effect=effects, t=statistics, sd=errors, df_denom=min(df, _ENDLESS))


def wald_test(estimates: Estimates, restriction: Any, use_f: bool | None) -> "ContrastResults":
    from statsmodels.stats.contrast import ContrastResults

    test = estimates.test(*_restrictions(estimates.labels.tolist(), restriction))
    if estimates.df < np.inf if use_f is None else use_f:
        return ContrastResults(F=test.f, df_denom=min(test.df_denom, _ENDLESS), df_num=test.df)
    return ContrastResults(
        chi2=test.chi2,
        df_denom=test.df,
        statistic=test.chi2,
        distribution="chi2",
        distargs=(test.df,),
    )


def _derived(known: Sequence[str], fit: Fit) -> tuple[list[str], Bools]:
    """The shares and means that are no parameters, and which of all they are."""
    clusters = range(1, fit.shape.n_clusters + 1)
    names = [f"share[{g}]" for g in clusters]
    names += [mean_name(g, item.name) for g in clusters for item in fit.survey.codebook.latent]
    new = ~np.isin(names, list(known))
    return np.array(names)[new].tolist(), new


def with_derived(params: Estimates, fit: Fit) -> Estimates:
    """With the shares and means that are no parameters, but follow from them."""
    names, new = _derived(list(params.labels), fit)
    tables, kept = ("params", *_DERIVED), np.append(np.ones(len(params.labels), bool), new)
    gradients = np.vstack([fit.jacobian(what).toarray() for what in tables])[kept]
    values, errors = (np.concatenate([*map(x, tables)])[kept] for x in (fit.values, fit.errors))
    lost, covariance = (
        np.isnan(errors),
        gradients @ fit.inference.uncertainty.covariance @ gradients.T,
    )
    covariance = np.where(lost | lost[:, None], np.nan, covariance)
    return Estimates.of(pd.Index([*params.labels, *names]), values, covariance, params.df)


def read_constraints(constraints: Any, free: Fit) -> Constraints:
    """As `t_test` reads them, in the parameters of the ``free`` fit."""
    parameterisation, params = free.parameterisation, free.params
    names = parameterisation.names(free.survey.codebook.items)
    texts = constraints if isinstance(constraints, list) else [constraints]
    more, new = _derived(names, free)
    if not all(isinstance(text, str) for text in texts):
        more, new = [], new & False
    weights, values = _restrictions([*names, *more], constraints)
    weights, of_derived = np.split(weights, [len(names)], axis=1)
    if of_derived.any():

        def derived(at: Structure) -> Numbers:
            parts = [at.mixture.shares, flattened(at.mixture.means, 2)]
            return np.concatenate(parts, axis=-1)[..., new] @ of_derived.T

        near = params * np.random.default_rng(0).uniform(0.99, 1.01, len(params))
        here, there = (parameterisation.jacobian(x, derived).toarray() for x in (params, near))
        if not np.allclose(here, there, atol=1e-9):
            raise ValueError(
                f"{listing(np.array(more)[of_derived.any(axis=0)].tolist())} is not linear in the "
                "parameters, so it can be tested but not constrained. See res.params for those."
            )
        weights, values = weights + here, values - derived(free.structure) + here @ params
    restriction = Restriction.of_equations(weights, values)
    removed = np.setdiff1d(np.arange(len(names)), restriction.kept)
    if not 0 < len(removed) < len(names):
        raise ValueError("The constraints must fix some parameters, and leave some free.")
    rows = np.eye(len(names))[removed]
    rows[:, restriction.kept] = -restriction.basis[removed].toarray()
    return Constraints(
        tuple(map(tuple, rows.tolist())),
        tuple(restriction.offset[removed].tolist()),
        *(tuple(part.tolist()) for part in parameterisation.anchors),
    )


def constraint_texts(fit: Fit) -> list[str]:
    if not (constraints := fit.shape.constraints):
        return []
    names, texts = fit.parameterisation.unconstrained().names(fit.survey.codebook.items), []
    for row, value in zip(*constraints[:2], strict=True):
        terms = (f"{x:+g} {name}" for x, name in zip(row, names, strict=True) if abs(x) > 1e-12)
        left = re.sub(r"(^| )([+-])(1 )?", r"\1\2 ", " ".join(terms)).removeprefix("+ ")
        texts.append(f"{left} = {value:zg}")
    return texts
