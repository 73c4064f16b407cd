"""The starts that a search makes beyond its first twenty, some of them from its best fit so far.

A missed optimum mostly differs from the best one found in one small cluster. So these starts put
a cluster around a random answer pattern, or on a subgroup of the respondents (see `subgroups`).

A start is a *point* of the optimiser's coordinates. It is made from *members* (G, n): how much
each of the sample's n patterns belongs to each of the G clusters. Every start has a number, which
seeds its own random stream.
"""

from functools import cached_property

import numpy as np

from ordmix._arrays import Floats
from ordmix._fitting.estimation.policies import STARTS, RestartPolicy
from ordmix._fitting.estimation.problems import Problem
from ordmix._fitting.estimation.restarts import Runs
from ordmix._fitting.estimation.screening import best_start
from ordmix._fitting.estimation.starts import (
    BLUR,
    RESEEDED,
    Sample,
    StartingPoints,
    mixture_of,
    posteriors_without_one,
)
from ordmix._fitting.estimation.subgroups import Subgroups
from ordmix._model.likelihood.full import cluster_loglikes
from ordmix._model.parameters.whole import Coordinates


class FurtherStarts:
    """The maker of further starts for one problem, as `run_restarts` takes it."""

    def __init__(self, problem: Problem, sample: Sample, policy: RestartPolicy) -> None:
        self._shape = problem.shape
        self._seed = problem.settings.seed
        self._sample = sample
        self._policy = policy

    @cached_property
    def _subgroups(self) -> Subgroups:
        return Subgroups(self._sample, self._shape, self._seed)

    def __call__(self, n_new: int, runs: Runs) -> StartingPoints:
        """Return ``n_new`` starts to follow those in ``runs``.

        The policy's shares of them build on the best fit so far, if there is one. The others give
        every cluster but the first a subgroup.
        """
        numbers = range(len(runs.starts), len(runs.starts) + n_new)
        coordinates = Coordinates(self._shape)
        new = StartingPoints([], [])
        n_seeded = int(self._policy.seeded_share * n_new)
        n_moved = int(self._policy.moved_share * n_new)
        if runs.starts and (n_seeded or n_moved):
            best = runs.ends[best_start(runs.starts)].point
            new = self._seeded(best, numbers[:n_seeded])
            # With two clusters, moving one to a subgroup is the same as a fresh start.
            if self._shape.n_clusters > 2:
                for number in numbers[n_seeded : n_seeded + n_moved]:
                    new.add(RESEEDED, self._subgroups.moved(number, coordinates, best))
        for number in numbers[len(new.points) :]:
            new.add(*self._subgroups.start(number, coordinates))
        return new

    def _seeded(self, best: Floats, numbers: range) -> StartingPoints:
        """Return starts with clusters around random patterns, which may be rare ones.

        Most of them move only one cluster there, and keep the others of the point ``best``.
        """
        coordinates = Coordinates(self._shape)
        features = self._sample.features()
        squared_lengths = (features**2).sum(axis=1)
        mixture = coordinates.mixture(best)
        loglikes = cluster_loglikes(mixture, self._sample.answers, 1)
        new = StartingPoints([], [])
        for number in numbers:
            rng = np.random.default_rng([self._seed, 1, number])
            members = _neighbourhoods(features, squared_lengths, self._shape.n_clusters, rng)
            kind = "seeded"
            if number % STARTS.all_seeded_every != 0:
                kind = RESEEDED
                stays, posteriors = posteriors_without_one(mixture.shares, loglikes, rng)
                members[stays] = posteriors
            members = members / members.sum(axis=0) + 0.1 * BLUR
            new.add(kind, coordinates.point(mixture_of(self._sample, members, self._shape)))
        return new


def _neighbourhoods(
    features: Floats, squared_lengths: Floats, n_clusters: int, rng: np.random.Generator
) -> Floats:
    """Return members (G, n) that gather each cluster around a random row of ``features``.

    A pattern's weight is exp(-rank / reach), where its rank is by distance from that row. So a
    cluster holds about ``reach`` patterns, a number that is drawn evenly on a log scale.
    """
    centres = rng.choice(features, (n_clusters, 1))[:, 0]
    # |x - c|^2 less the constant |c|^2. It is rounded so that tied patterns stay tied.
    distances = np.round(squared_lengths - 2 * centres @ features.T, 9)
    ranks = distances.argsort(axis=1).argsort(axis=1)
    longest_reach = len(features) * STARTS.most_seeded_share
    reach = longest_reach * STARTS.seeded_share_range ** -rng.random((n_clusters, 1))
    return np.exp(-ranks / reach) + 1e-3
