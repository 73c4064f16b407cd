"""The distinct optima of a search, and how far their clusters agree with the best one's."""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.survey.patterns import Patterns
from ordmix._fitting.estimation.settings import Start
from ordmix._fitting.inference.agreement import rand_index
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.policies import RIVALS
from ordmix._model.likelihood.full import cluster_loglikes
from ordmix._model.parameters.mixture import Mixture


class Solution(NamedTuple):
    """One local optimum."""

    objective: float
    hits: int  # the starts that ended there
    shares: list[float]
    agreement: float  # the adjusted Rand index of its clusters with those of the best


def solutions_of(fit: Fit) -> list[Solution]:
    """Return the kept optimum, and then the others that starts converged to.

    Each assigns a sample of the answer patterns to its most probable clusters, and those partitions
    are compared.
    """
    optimum = fit.optimum

    def solution(start: Start, mixture: Mixture, agreement: float) -> Solution:
        return Solution(start.objective, optimum.hits_of(start), mixture.shares.tolist(), agreement)

    solutions = [solution(optimum.best, fit.mixture, 1.0)]
    if optimum.rivals:
        sample = fit.patterns("optima").observed().thinned(RIVALS.compared_patterns)
        clusters = _assigned(fit.mixture, sample, fit.n_jobs)
        for place, mixture in optimum.rivals:
            theirs = _assigned(mixture, sample, fit.n_jobs)
            agreement = _agreement(clusters, theirs, sample.weights)
            solutions.append(solution(optimum.starts[place], mixture, agreement))
    return solutions


def _assigned(mixture: Mixture, sample: Patterns, n_jobs: int | None) -> Ints:
    logs = cluster_loglikes(mixture, sample.answers, n_jobs)
    return (logs + np.log(mixture.shares)).argmax(axis=1)


def _agreement(first: Ints, second: Ints, weights: Floats) -> float:
    both = first * (second.max() + 1) + second
    return rand_index(*(group_sums(labels, weights) for labels in (first, second, both)))


def close_rival(fit: Fit, solutions: list[Solution]) -> Solution | None:
    """Return the best solution that is nearly as good as the kept one, and has other clusters.

    A pairwise objective counts the data several times, so the margin is widened by as much.
    """
    best, *others = solutions
    different = (other for other in others if other.agreement < RIVALS.same_clusters)
    rival = next(different, None)
    if (
        rival
        and best.objective - rival.objective < RIVALS.nearly_as_good * fit.inference.overcounting
    ):
        return rival
    return None
