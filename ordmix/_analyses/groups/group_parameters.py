"""The parameters of a multi-group factor model, read from a confirmatory fit to the whole sample.

The fit has one cluster. Its *pattern* is the parameter table of the model that the user stated: an
entry has a block, a place in that block, a fixed value or None if it is free, and perhaps a label
that ties it to others. The block "pairs" has the covariances of some pairs of residuals.

`Values` hold all the numbers of a group's model, and its *flat* is the same as one vector. The
*moments* are what the answers can show: the standardised thresholds and the correlations.
"""

from collections.abc import Hashable, Sequence
from itertools import combinations, compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordmix._analyses.groups.group_models import GroupModel, Values
from ordmix._fitting.inference.fit import Fit
from ordmix._model.parameters.mixture import inner_cuts

_IN_SPAN = 1e-7  # a regression's residual is rounding if it is this small a share of the vector


class Parameter(NamedTuple):
    """Some places of the flat that move together."""

    kind: str  # a field of `Values`, or "pairs" for the residuals' covariances
    item: int  # or the factor
    places: tuple[int, ...]


def stated_values(fit: Fit) -> Values:
    """Return the fit's estimates as `Values`. The thresholds that an item lacks are 0."""
    mixture = fit.structure.mixture
    pattern = fit.shape.parameter_table
    matrices = mixture.scales  # each has a first axis of clusters
    assert pattern
    assert matrices
    residuals = np.diag(matrices.residuals[0])
    for (i, j), covariance in zip(pattern.pairs, matrices.pairs[0], strict=True):
        residuals[i, j] = residuals[j, i] = covariance
    return Values(
        thresholds=np.where(inner_cuts(mixture.sizes), mixture.thresholds, 0.0),
        intercepts=matrices.intercepts[0],
        loadings=matrices.loadings[0],
        residuals=residuals,
        means=matrices.means[0],
        covariances=matrices.covariances[0],
    )


def _places_of(values: Values) -> Values:
    """Return, in place of each number, its index in the flat."""
    return values.like(np.arange(len(values.flat())))


def basis_of(parameters: Sequence[Parameter], values: Values) -> sparse.csr_array:
    """Return a row for each parameter, with 1 in its places."""
    rows = np.array([k for k, parameter in enumerate(parameters) for _ in parameter.places], int)
    columns = np.array([place for parameter in parameters for place in parameter.places], int)
    shape = (len(parameters), len(values.flat()))
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)


def stated_parameters(fit: Fit, everyone: GroupModel) -> list[Parameter]:
    """Return the free parameters, and the fixed ones that only set a unit or an origin.

    A fixed parameter is of that sort if the moments' derivative by it is in the span of those by
    the free ones, in the model of ``everyone``. Freeing it changes no group's model, but lets a
    step of invariance choose whether the groups share it.
    """
    values = stated_values(fit)
    free, fixed = _free_and_fixed(fit, _places_of(values))
    by_free = everyone.derivatives(values.flat(), basis_of(free, values))
    by_fixed = everyone.derivatives(values.flat(), basis_of(fixed, values))
    by_free /= np.linalg.norm(by_free, axis=0) + 1e-300
    slopes, *_ = np.linalg.lstsq(by_free, by_fixed)
    unexplained = np.linalg.norm(by_fixed - by_free @ slopes, axis=0)
    only_identifies = unexplained <= _IN_SPAN * np.linalg.norm(by_fixed, axis=0)
    return [*free, *compress(fixed, only_identifies)]


def _free_and_fixed(fit: Fit, places: Values) -> tuple[list[Parameter], list[Parameter]]:
    """Return the parameters that the fit estimates, and those that it fixes.

    Entries with the same label are one parameter, and those fixed at 0 are none. The intercepts and
    the factors' means are always listed: in one sample only a continuous item's intercept is free.
    """
    pattern = fit.shape.parameter_table
    assert pattern
    free: dict[Hashable, Parameter] = {}
    fixed: dict[Hashable, Parameter] = {}
    for entry in pattern.entries:
        if entry.block in ("intercepts", "means") or entry.value == 0:
            continue
        index = pattern.pairs[entry.place[0]] if entry.block == "pairs" else entry.place
        table = free if entry.value is None else fixed
        key = entry.label or (entry.block, entry.place)
        so_far = table.get(key, Parameter(entry.block, index[0], ()))
        added = _flat_places(places, entry.block, index)
        table[key] = so_far._replace(places=(*so_far.places, *added))
    for i, place in enumerate(places.intercepts):
        table = fixed if fit.shape.ordinal[i] else free
        table["intercepts", i] = Parameter("intercepts", i, (int(place),))
    for k, place in enumerate(places.means):
        fixed["means", k] = Parameter("means", k, (int(place),))
    return list(free.values()), list(fixed.values())


def _flat_places(places: Values, block: str, index: tuple[int, ...]) -> list[int]:
    """Return where one entry lies in the flat. A covariance lies on both sides of the diagonal."""
    if block == "residuals":
        (item,) = index
        return [int(places.residuals[item, item])]
    if block in ("pairs", "covariances"):
        matrix = places.residuals if block == "pairs" else places.covariances
        return [int(matrix[cell]) for cell in {index, index[::-1]}]
    return [int(getattr(places, block)[index])]


def saturated_parameters(fit: Fit) -> list[Parameter]:
    """Return the parameters of the saturated model, which can reach any moments.

    They are the ordinal items' thresholds, the continuous items' means and variances, and all the
    residuals' covariances.
    """
    shape = fit.shape
    places = _places_of(stated_values(fit))
    items, cuts = np.nonzero(inner_cuts(shape.sizes) & shape.ordinal[:, None])
    parameters = [
        Parameter("thresholds", i, (places.thresholds[i, c],))
        for i, c in zip(items.tolist(), cuts.tolist(), strict=True)
    ]
    for i in np.flatnonzero(~shape.ordinal).tolist():
        parameters.append(Parameter("intercepts", i, (places.intercepts[i],)))
        parameters.append(Parameter("residuals", i, (places.residuals[i, i],)))
    for i, j in combinations(range(len(shape.sizes)), 2):
        parameters.append(Parameter("pairs", i, (places.residuals[i, j], places.residuals[j, i])))
    return parameters
