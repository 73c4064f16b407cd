"""Whether growth classes are only levels of one skewed population (Bauer and Curran 2003)."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ordmix._analyses.common.labels import cluster_index
from ordmix._analyses.verdict.trials import SearchState
from ordmix._analyses.verdict.verdict import has_gap
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Message
from ordmix._model.spec import Spec
from ordmix._parallel import Workers, one_blas_thread
from ordmix._progress import Progress
from ordmix.exceptions import OrdmixWarning

# Skew makes curves fan out, so levels need not be parallel. Their least distance, over the most:
_STACKED = 0.2


def mere_levels(spec: Spec, fit: Fit) -> list[tuple[int, int]]:
    """The neighbours of which one lies above the other throughout, with no gap between them."""
    if not fit.shape.growth:
        return []
    means, pairs = fit.mixture.means, []
    for low, high in pairwise(np.argsort(means.sum(axis=1)).tolist()):
        if (distances := means[high] - means[low]).min() >= _STACKED * distances.max():
            pairs.append((low, high))
    if not pairs:
        return []
    with one_blas_thread:
        state = SearchState(fit.survey, fit.settings, Workers(fit.n_jobs, False), Progress())
        trial = state.trial_at(spec, fit.shape, fit.optimum)
        return [pair for pair in pairs if not has_gap(trial, pair)]


def level_notes(fit: Fit, pairs: Sequence[Sequence[int]]) -> Iterator[Message]:
    if not pairs:
        return
    labels, subject = cluster_index(fit), "The clusters"
    if len(pairs) < len(labels) - 1:
        subject = "Clusters " + ", and ".join(
            f"{labels[min(x)]} and {labels[max(x)]}" for x in pairs
        )
    yield Message(
        "only_levels",
        "{subject} lie one above the other at every wave, with no gap between them. They may be "
        "only levels of one population, which gives such classes if it is skewed{fixed}. Do not "
        "report them as distinct kinds of people.",
        warning=OrdmixWarning,
        subject=subject,
        fixed="" if fit.shape.n_factors else " or its people differ in level",
    )
