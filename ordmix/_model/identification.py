"""Whether a stated model is identified, checked before any fit."""

from collections.abc import Sequence

import numpy as np

from ordmix._data.survey.codebook import Item
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.named import rough_information
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Parameterisation
from ordmix._model.policies import SPECIFICATION
from ordmix._options import listing
from ordmix.exceptions import IdentificationError

_TINY = 1e-30  # keeps a parameter without information from dividing by 0


def _generic_mixture(shape: Shape) -> Mixture:
    """Return one cluster in which to check identification, with no coincidence in its correlations.

    A coincidence could hide or fake a lack of rank. So the items have random loadings on their own
    scales, and on one further factor that makes the scales correlate. The seed is fixed.
    """
    assert shape.parameter_table
    n_items = len(shape.sizes)
    keys = shape.parameter_table.keys(n_items)  # the sign of each item on each scale, or 0
    signs = np.column_stack([keys, keys.sum(axis=1)])
    signs[list(shape.parameter_table.stand_ins), -1] = 1.0
    loadings = signs * np.random.default_rng(0).uniform(0.5, 1, signs.shape)
    thresholds = [np.linspace(-1, 1, size + 1)[1:-1] for size in shape.sizes]
    covariance = loadings @ loadings.T + np.eye(n_items)
    return Mixture.of([1.0], np.zeros((1, n_items)), [covariance], thresholds)


def check_identified(shape: Shape, items: Sequence[Item]) -> None:
    """Raise an error that names the parameters at fault, if a statement is not identified.

    A model is locally identified where its information matrix has full rank. That is checked for
    one cluster, at a generic point, so it needs no data. The parameters at fault are those that
    take part in the eigenvectors whose eigenvalue is 0.
    """
    shape = shape.with_one_cluster().latent_only()
    parameterisation = Parameterisation(shape)
    if not parameterisation.n_params:
        raise IdentificationError("The model has no free parameter.")
    params = parameterisation.params(_generic_mixture(shape))
    information = rough_information(parameterisation, params, pairwise=True)
    units = 1 / np.sqrt(information.diagonal() + _TINY)
    values, vectors = np.linalg.eigh(information * units * units[:, None])
    is_flat = values < SPECIFICATION.flat_eigenvalue
    if not is_flat.any():
        return
    involvement = np.linalg.norm(vectors[:, is_flat], axis=1)
    names = parameterisation.names(items)
    at_fault = [names[k] for k in np.flatnonzero(involvement > SPECIFICATION.flat_involvement)]
    at_fault.sort(key=lambda name: name.startswith("threshold"))  # they say least, so they go last
    raise IdentificationError(
        f"The model is not identified: other values of {listing(at_fault)} would fit equally "
        "well. A scale needs a fixed loading or a fixed variance, and three items, or two if "
        "it correlates with another scale. A scale of scales needs three. Fix or tie a "
        "parameter, or drop a covariance."
    )
