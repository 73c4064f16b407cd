"""The two-way tables that a `Mixture` implies, and its pairwise likelihood.

There are P items with at most C categories, and ``tables[i, j]`` is that of items i and j.

A response style has two parts. A *stretch* widens or narrows a respondent's thresholds, and is
integrated over a few nodes. A *line* (straight-lining) is one fixed answer to every item of a
*battery*, given by habit. ``style.lines`` (L, items) holds each line's codes, with -1 outside its
battery, and ``style.straight`` (L,) the share of respondents who give it.
"""

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._kernels.pairwise import PairwiseLikelihood, pair_probabilities
from ordmix._kernels.standard import StandardisedMixture
from ordmix._model.parameters.free.parameterisation import unstandardise
from ordmix._model.parameters.mixture import Mixture, real_categories
from ordmix._model.parameters.response_style import batteries_of
from ordmix._model.parameters.shape import Shape


def fitted_pairs(mixture: Mixture) -> Floats:
    """Return the population's two-way probabilities, (P, P, C, C), to be read for i < j.

    They are the clusters' bivariate normal probabilities (equation 4 of the paper), averaged over
    the clusters and the stretches. The straight lines of each battery are then mixed in.
    """
    n_items, width = real_categories(mixture.all_sizes).shape
    tables = np.zeros((n_items, n_items, width, width))
    for weight, stretched in mixture.by_stretch():
        for g, share in enumerate(mixture.shares):
            cluster = stretched.reordered(np.array([g]))  # this cluster alone
            tables += weight * share * pair_probabilities(cluster.standard())[0]

    style = mixture.style
    margins = np.tensordot(mixture.shares, mixture.profiles(), 1)
    for own_lines in batteries_of(style.lines).T > 0:
        margins = _mix_in_lines(tables, margins, style.lines[own_lines], style.straight[own_lines])
    return tables


def _mix_in_lines(tables: Floats, margins: Floats, lines: Ints, shares: Floats) -> Floats:
    """Mix one battery's lines into ``tables`` in place, and return the items' margins after that.

    Who gives a line is independent of how they answer the other items. So with q_l the share who
    give line l, the table of a pair with an item in the battery becomes

        (1 - sum_l q_l) table + sum_l q_l m_il m_jl'

    m_il is item i's margin given the line: certain inside the battery, and ``margins[i]`` outside.
    """
    n_items, width = margins.shape
    in_battery = np.zeros(n_items, bool)
    in_battery[: lines.shape[1]] = lines[0] >= 0
    affected = in_battery | in_battery[:, None]
    honest_share = 1 - shares.sum()
    tables[affected] *= honest_share
    mixed_margins = honest_share * margins
    for share, line in zip(shares, lines, strict=True):
        given_line = margins.copy()
        given_line[in_battery] = np.eye(width)[line[line >= 0]]
        products = given_line[:, None, :, None] * given_line[None, :, None, :]
        tables[affected] += share * products[affected]
        mixed_margins += share * given_line
    return mixed_margins


class MixturePairwiseLikelihood:
    """The pairwise log-likelihood of fixed counts (equation 2), as a function of a `Mixture`.

    ``counts`` is (1, P, P, C, C), or has one set of tables for each cluster in EM.
    """

    def __init__(self, counts: Floats, shape: Shape) -> None:
        sizes = np.array(shape.sizes)
        self._model = StandardisedMixture.zeros(shape.n_clusters, sizes)
        self._gradient = StandardisedMixture.zeros(shape.n_clusters, sizes)
        self._loglike = PairwiseLikelihood(counts, self._model, self._gradient)

    def __call__(self, mixture: Mixture) -> tuple[float, Mixture]:
        """Return the value and the gradient. The kernel's own arrays are filled in place."""
        standard = mixture.standard()
        self._model.shares[...] = standard.shares
        self._model.cuts[...] = standard.cuts
        self._model.correlations[...] = standard.correlations
        for part in (self._gradient.shares, self._gradient.cuts, self._gradient.correlations):
            part.fill(0.0)
        value = self._loglike()
        return value, unstandardise(mixture, self._gradient)
