"""Linear hypotheses and constraints on parameters: reading them, and statsmodels' tests of them.

Both have the form R theta = q, for *weights* R and *values* q. A user writes them as text, such as
"a = b, c = 0", as a matrix, or as a pair (R, q), and patsy reads them. Text may also name *derived*
quantities: the clusters' shares and latent means that are not parameters, but follow from them.
Degrees of freedom are those of the sampling design, and infinite for a simple sample.
"""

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
_NEARLY_INFINITE_DF = 1e10


def _respaced(text: str, names: Sequence[str]) -> str:
    """Return the text with each name such as "mean[2,x]" spaced as it is in ``names``."""
    by_unspaced = {"".join(name.split()): name for name in names}

    def respace(match: re.Match[str]) -> str:
        written = match.group()
        return by_unspaced.get("".join(written.split()), written)

    return re.sub(r"\w+\[[^\]]*\]", respace, text)


def _is_empty(restriction: Any) -> bool:
    if isinstance(restriction, str):
        return not restriction.strip()
    return isinstance(restriction, list | dict) and not restriction


def _read_equations(names: list[str], restriction: Any) -> tuple[Floats, Floats]:
    """Return the weights R, with a column for each of the ``names``, and the values q."""
    if _is_empty(restriction):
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
    """Return the test of each equation alone, by (R theta - q) over its standard error.

    By default that is referred to Student's t under a design, and otherwise to the normal.
    """
    from statsmodels.stats.contrast import ContrastResults

    weights, values = _read_equations(estimates.labels.tolist(), restriction)
    combined = estimates.combined(weights)
    effects = combined.values
    errors = combined.errors
    statistics = (effects - values) / errors
    df = float(np.min(combined.own_df))  # pooled estimates each have their own
    if use_t is None:
        use_t = df < np.inf
    if use_t:
        df = min(df, _NEARLY_INFINITE_DF)
        return ContrastResults(effect=effects, t=statistics, sd=errors, df_denom=df)
    return ContrastResults(
        effect=effects, statistic=statistics, sd=errors, df_denom=None, distribution="norm"
    )


def wald_test(estimates: Estimates, restriction: Any, use_f: bool | None) -> "ContrastResults":
    """Return Wald's joint test of the equations: by default F under a design, else chi-squared."""
    from statsmodels.stats.contrast import ContrastResults

    weights, values = _read_equations(estimates.labels.tolist(), restriction)
    test = estimates.test(weights, values)
    if use_f is None:
        use_f = test.df_denom < np.inf
    if use_f:
        df_denom = min(test.df_denom, _NEARLY_INFINITE_DF)
        return ContrastResults(F=test.f, df_denom=df_denom, df_num=test.df)
    return ContrastResults(
        chi2=test.chi2,
        df_denom=test.df,
        statistic=test.chi2,
        distribution="chi2",
        distargs=(test.df,),
    )


def _derived_quantities(param_names: Sequence[str], fit: Fit) -> tuple[list[str], Bools]:
    """Return the derived quantities' names, and a mask of them among all the shares and means."""
    clusters = range(1, fit.shape.n_clusters + 1)
    names = [f"share[{g}]" for g in clusters]
    names += [mean_name(g, item.name) for g in clusters for item in fit.survey.codebook.latent]
    is_derived = ~np.isin(names, list(param_names))
    return np.array(names)[is_derived].tolist(), is_derived


def with_derived(params: Estimates, fit: Fit) -> Estimates:
    """Return the parameters followed by the derived quantities, with their joint covariance.

    By the delta method that is J C J', for their Jacobian J and the parameters' covariance C. It is
    NaN for a quantity that the data do not determine.
    """
    derived_names, is_derived = _derived_quantities(list(params.labels), fit)
    tables = ("params", "shares", "means")
    is_kept = np.append(np.ones(len(params.labels), bool), is_derived)
    jacobian = np.vstack([fit.jacobian(what).toarray() for what in tables])[is_kept]
    values = np.concatenate([fit.values(what) for what in tables])[is_kept]
    errors = np.concatenate([fit.errors(what) for what in tables])[is_kept]
    covariance = jacobian @ fit.inference.uncertainty.covariance @ jacobian.T
    is_undetermined = np.isnan(errors)
    covariance = np.where(is_undetermined | is_undetermined[:, None], np.nan, covariance)
    return Estimates.of(pd.Index([*params.labels, *derived_names]), values, covariance, params.df)


def _equations_in_params(constraints: Any, free: Fit) -> tuple[Floats, Floats]:
    """Return the constraints' weights and values, with any derived quantity substituted out.

    Let f(theta) be an equation's weighted sum of derived quantities. It must be linear, so that at
    the estimate t it is f(t) + J (theta - t). Then R theta + f(theta) = q becomes

        (R + J) theta = q - f(t) + J t

    Linearity is checked by comparing J with the Jacobian at a random point nearby.
    """
    parameterisation = free.parameterisation
    params = free.params
    names = parameterisation.names(free.survey.codebook.items)
    texts = constraints if isinstance(constraints, list) else [constraints]
    if not all(isinstance(text, str) for text in texts):  # a matrix has only parameters
        return _read_equations(names, constraints)
    derived_names, is_derived = _derived_quantities(names, free)
    all_weights, values = _read_equations([*names, *derived_names], constraints)
    weights, derived_weights = np.split(all_weights, [len(names)], axis=1)
    if not derived_weights.any():
        return weights, values

    def derived_sums(at: Structure) -> Numbers:
        shares_and_means = [at.mixture.shares, flattened(at.mixture.means, 2)]
        return np.concatenate(shares_and_means, axis=-1)[..., is_derived] @ derived_weights.T

    nearby = params * np.random.default_rng(0).uniform(0.99, 1.01, len(params))
    jacobian = parameterisation.jacobian(params, derived_sums).toarray()
    jacobian_nearby = parameterisation.jacobian(nearby, derived_sums).toarray()
    if not np.allclose(jacobian, jacobian_nearby, atol=1e-9):
        used = np.array(derived_names)[derived_weights.any(axis=0)].tolist()
        raise ValueError(
            f"{listing(used)} is not linear in the parameters, so it can be tested but not "
            "constrained. See res.params for those."
        )
    return weights + jacobian, values - derived_sums(free.structure) + jacobian @ params


def read_constraints(constraints: Any, free: Fit) -> Constraints:
    """Return a user's constraints as independent equations in the parameters of the ``free`` fit.

    Elimination solves each for one parameter, as theta_solved = K theta_kept + c, and drops those
    that follow from others. They keep the fit's anchors, the items that fix what parameters mean.
    """
    weights, values = _equations_in_params(constraints, free)
    n_params = weights.shape[1]
    restriction = Restriction.of_equations(weights, values)
    solved = np.setdiff1d(np.arange(n_params), restriction.kept)
    if not 0 < len(solved) < n_params:
        raise ValueError("The constraints must fix some parameters, and leave some free.")
    rows = np.eye(n_params)[solved]
    rows[:, restriction.kept] = -restriction.basis[solved].toarray()
    anchors = free.parameterisation.anchors
    return Constraints(
        weights=tuple(map(tuple, rows.tolist())),
        values=tuple(restriction.offset[solved].tolist()),
        dims=tuple(anchors.dims.tolist()),
        factors=tuple(anchors.factors.tolist()),
    )


def constraint_texts(fit: Fit) -> list[str]:
    """Return each of a fit's constraints as an equation, such as "a - 2 b = 0"."""
    constraints = fit.shape.constraints
    if not constraints:
        return []
    names = fit.parameterisation.unconstrained().names(fit.survey.codebook.items)
    texts = []
    for weights, value in zip(constraints.weights, constraints.values, strict=True):
        terms = [
            f"{weight:+g} {name}"
            for weight, name in zip(weights, names, strict=True)
            if abs(weight) > 1e-12
        ]
        # Put a space after each sign, and drop a weight of 1.
        left_side = re.sub(r"(^| )([+-])(1 )?", r"\1\2 ", " ".join(terms)).removeprefix("+ ")
        texts.append(f"{left_side} = {value:zg}")
    return texts
