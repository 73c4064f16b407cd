"""The regressions of a structural or growth model: coefficients, indirect effects and R-squared.

The K factors follow eta = B eta + zeta, with the disturbances zeta. A *standardised* value is that
for factors and items of variance 1 in the whole population, which is lavaan's std.all. The
functions are analytic and take leading axes, so that a complex step gives their standard errors.
"""

from collections.abc import Hashable

import numpy as np

from ordmix._arrays import Numbers, diagonal
from ordmix._data.intake.expressions import evaluate
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.mixture import total_covariance
from ordmix._model.parameters.stated import standardised
from ordmix._model.parameters.stated.table import ParameterTable, Path

_TINY = 1e-300  # keeps a variance of 0 from dividing by 0


def _pooled(at: Structure, by_cluster: Numbers) -> Numbers:
    """Return the mean over the clusters of matrices (G, a, b), weighted by their shares."""
    return (at.mixture.shares[..., None, None] * by_cluster).sum(axis=-3)


def _stacked(at: Structure, values: list[Numbers]) -> Numbers:
    """Return the values along a last axis. A constant gets the leading axes of the others."""
    zero = 0 * at.mixture.shares[..., 0]
    return (
        np.stack([value + zero for value in values], axis=-1)
        if values
        else zero[..., None][..., :0]
    )


def _raw_blocks(at: Structure, pattern: ParameterTable) -> dict[str, Numbers]:
    """Return the blocks that a label can name. Covariances are pooled over the clusters."""
    scales = at.scales
    return {
        "loadings": scales.loadings[..., 0, :, :],
        "paths": scales.paths[..., 0, :, :],
        "covariances": _pooled(at, scales.covariances),
        "residuals": scales.residuals[..., 0, :],
        "pairs": scales.pairs[..., 0, :],
    }


def standardised_blocks(at: Structure, pattern: ParameterTable) -> dict[str, Numbers]:
    """Return those blocks standardised. A variance becomes a share of its variable's total."""
    raw = _raw_blocks(at, pattern)
    units = standardised.factor_deviations(at)
    own = np.sqrt(diagonal(raw["covariances"]) + _TINY)
    correlations = raw["covariances"] / own[..., None] / own[..., None, :]
    is_variance = np.eye(units.shape[-1], dtype=bool)
    has_paths = raw["paths"].shape[-1]
    return {
        "loadings": standardised.loadings(at),
        "paths": raw["paths"] * units[..., None, :] / units[..., None]
        if has_paths
        else raw["paths"],
        "covariances": np.where(is_variance, ((own / units) ** 2)[..., None], correlations),
        "residuals": raw["residuals"] / at.mixture.total_variances(),
        "pairs": standardised.residual_correlations(at, pattern.pairs),
    }


def coefficient_labels(pattern: ParameterTable) -> list[tuple[Hashable, Hashable]]:
    """Return each coefficient's outcome and predictor; then each definition's name and text."""
    of_paths = [(path.outcome, path.predictor) for path in pattern.paths]
    return [*of_paths, *((name, f":= {text}") for name, text in pattern.defined)]


def _is_on_fixed_term(path: Path, pattern: ParameterTable) -> bool:
    """Return whether its outcome is a term of a growth curve that is not random.

    The predictors then explain all of that term, however weak they are. So it has no R-squared, and
    no unit for a standardised effect.
    """
    return bool(pattern.times) and path.block == "paths" and path.places[0][0] not in pattern.random


def coefficients(at: Structure, pattern: ParameterTable, standardise: bool = False) -> Numbers:
    """Return the coefficients, and then the defined parameters.

    A time-varying covariate has one raw coefficient. Its standardised one is the waves' mean.
    """
    blocks = (standardised_blocks if standardise else _raw_blocks)(at, pattern)
    values = []
    for path in pattern.paths:
        value = blocks[path.block][..., *np.transpose(path.places)].mean(axis=-1)
        values.append(np.nan * value if standardise and _is_on_fixed_term(path, pattern) else value)
    labelled: dict[str, Numbers] = {}
    for entry in pattern.entries if pattern.defined else ():
        if entry.label:
            labelled.setdefault(entry.label, blocks[entry.block][..., *np.array(entry.place)])
    for name, text in pattern.defined:
        labelled[name] = evaluate(text, labelled)
    return _stacked(at, [*values, *(labelled[name] for name, _ in pattern.defined)])


def mediated_pairs(pattern: ParameterTable) -> list[tuple[int, int]]:
    """Return each outcome and source that are joined by two or more regressions in a row."""
    arrows = np.zeros((len(pattern.names), len(pattern.names)))
    zeros = {entry.place for entry in pattern.of("paths") if entry.value == 0}
    for path in pattern.paths:
        if path.block == "paths" and not path.is_loading and path.places[0] not in zeros:
            arrows[path.places[0]] = 1.0
    n_routes = arrows @ arrows @ np.linalg.inv(np.eye(len(arrows)) - arrows)
    return [(outcome, source) for outcome, source in np.argwhere(n_routes > 0.5).tolist()]


def effects(at: Structure, pattern: ParameterTable, standardise: bool = False) -> Numbers:
    """Return the direct, indirect and total effect of each of the `mediated_pairs`.

    The total effects are (I - B)^-1 - I, and the indirect ones are those less B (Bollen 1987).
    """
    paths = (standardised_blocks if standardise else _raw_blocks)(at, pattern)["paths"]
    totals = np.linalg.inv(np.eye(paths.shape[-1]) - paths)
    values = []
    for pair in mediated_pairs(pattern):
        direct = paths[..., *pair]
        total = totals[..., *pair]
        values += [direct, total - direct, total]
    return _stacked(at, values)


def explained_factors(pattern: ParameterTable) -> list[int]:
    """Return the factors that are regressed on others, or load on them."""
    paths = (x for x in pattern.paths if x.block == "paths" and not _is_on_fixed_term(x, pattern))
    return list(dict.fromkeys(path.places[0][0] for path in paths))


def r_squared(at: Structure, pattern: ParameterTable) -> Numbers:
    """Return 1 - Var(zeta) / Var(eta) of the `explained_factors`, in the whole population.

    Differences between the clusters count as unexplained, unless the predictors carry them.
    """
    scales = at.scales
    disturbances = diagonal(total_covariance(at.mixture.shares, scales.means, scales.covariances))
    shares = 1 - disturbances / standardised.factor_deviations(at) ** 2
    return shares[..., explained_factors(pattern)]


def covarying_disturbances(pattern: ParameterTable) -> list[tuple[int, int]]:
    """Return the pairs of factors that covary beyond the regressions of one or both."""
    explained = set(explained_factors(pattern))
    places = (entry.place for entry in pattern.of("covariances") if entry.value != 0)
    return [(j, k) for j, k in places if j != k and explained & {j, k}]


def residual_correlations(at: Structure, pattern: ParameterTable) -> Numbers:
    """Return the correlations of the items' residuals, and then of the factors' disturbances."""
    blocks = standardised_blocks(at, pattern)
    of_factors = [blocks["covariances"][..., *pair] for pair in covarying_disturbances(pattern)]
    return np.concatenate([blocks["pairs"], _stacked(at, of_factors)], axis=-1)
