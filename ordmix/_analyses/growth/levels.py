"""Whether growth classes are only levels of one skewed population (Bauer and Curran 2003).

A mixture finds classes in any population that is not normal. The sign of that is curves that lie
one above the other at every wave, with no *gap*: no valley in the latent density between them.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ordmix._analyses.common.labels import cluster_index
from ordmix._analyses.growth.policies import GROWTH_WARNINGS
from ordmix._analyses.verdict.candidates import SearchState
from ordmix._analyses.verdict.verdict import has_gap
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Message
from ordmix._model.spec import Spec
from ordmix._parallel import Workers, one_blas_thread
from ordmix._progress import Progress
from ordmix.exceptions import OrdmixWarning


def mere_levels(spec: Spec, fit: Fit) -> list[tuple[int, int]]:
    """Return the pairs of classes, (lower, higher), that may be only levels of one population.

    Classes are ranked by their mean over the waves. Two neighbours are such a pair if one lies
    above the other throughout, and the test of bimodality finds no gap between them.
    """
    if not fit.shape.growth:
        return []
    curves = fit.mixture.means[:, : len(fit.survey.codebook.responses)]  # (classes, waves)
    stacked = []
    for low, high in pairwise(np.argsort(curves.sum(axis=1)).tolist()):
        distances = curves[high] - curves[low]
        if distances.min() >= GROWTH_WARNINGS.stacked_ratio * distances.max():
            stacked.append((low, high))
    if not stacked:
        return []
    with one_blas_thread:
        state = SearchState(fit.survey, fit.settings, Workers(fit.n_jobs, False), Progress())
        candidate = state.candidate_at(spec, fit.shape, fit.optimum)
        return [pair for pair in stacked if not has_gap(candidate, pair)]


def level_notes(fit: Fit, pairs: Sequence[Sequence[int]]) -> Iterator[Message]:
    """Yield the warning about the ``pairs`` that `mere_levels` found, if there are any."""
    if not pairs:
        return
    table = fit.shape.parameter_table
    labels = cluster_index(fit)
    subject = "The clusters"
    if len(pairs) < len(labels) - 1:  # only some of the neighbours are concerned
        named = (f"{labels[min(pair)]} and {labels[max(pair)]}" for pair in pairs)
        subject = "Clusters " + ", and ".join(named)
    yield Message(
        "only_levels",
        "{subject} lie one above the other at every wave, with no gap between them. They may be "
        "only levels of one population, which gives such classes if it is skewed{fixed}. Do not "
        "report them as distinct kinds of people.",
        warning=OrdmixWarning,
        subject=subject,
        fixed="" if table and table.random_scales else " or its people differ in level",
    )
