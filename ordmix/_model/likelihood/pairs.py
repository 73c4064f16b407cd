"""The two-way tables that a mixture implies, with its response style."""

import numpy as np

from ordmix._arrays import Floats
from ordmix._kernels.pairwise import PairwiseLikelihood, pair_probabilities
from ordmix._kernels.standard import Standard
from ordmix._model.parameters.free.parameterisation import unstandardise
from ordmix._model.parameters.mixture import Mixture, real_categories
from ordmix._model.parameters.response_style import batteries_of
from ordmix._model.parameters.shape import Shape


def fitted_pairs(mixture: Mixture) -> Floats:
    """The population's probabilities, (P, P, C, C), filled for i < j."""
    real = real_categories(mixture.all_sizes)
    pairs = np.zeros((len(real), len(real), real.shape[1], real.shape[1]))
    for weight, part in mixture.by_stretch():
        for g, share in enumerate(mixture.shares):
            pairs += (
                weight * share * pair_probabilities(part.reordered(np.array([g])).standard())[0]
            )
    style, margins = mixture.style, np.tensordot(mixture.shares, mixture.profiles(), 1)
    for members in batteries_of(style.lines).T > 0:
        # Who gives a line is independent of how they answer the other items.
        probabilities, inside = style.straight[members], np.zeros(len(real), bool)
        inside[: len(mixture.sizes)] = style.lines[members][0] >= 0
        either = inside | inside[:, None]
        pairs[either] *= 1 - probabilities.sum()
        mixed = (1 - probabilities.sum()) * margins
        for chance, line in zip(probabilities, style.lines[members], strict=True):
            given = margins.copy()
            given[inside] = np.eye(real.shape[1])[line[line >= 0]]
            pairs[either] += chance * (given[:, None, :, None] * given[None, :, None, :])[either]
            mixed += chance * given
        margins = mixed
    return pairs


class MixturePairs:
    """The pairwise log-likelihood of fixed counts (layers, P, P, C, C), with its gradient."""

    def __init__(self, counts: Floats, shape: Shape) -> None:
        sizes = np.array(shape.sizes)
        self._model, self._by = (Standard.zeros(shape.n_clusters, sizes) for _ in range(2))
        self._loglike = PairwiseLikelihood(counts, self._model, self._by)

    def __call__(self, mixture: Mixture) -> tuple[float, Mixture]:
        for room, by, values in zip(self._model[:3], self._by, mixture.standard(), strict=False):
            room[...], by[...] = values, 0.0
        return self._loglike(), unstandardise(mixture, self._by)
