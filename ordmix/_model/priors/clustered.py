"""A prior over the clusters, joined to the answers' likelihood in each of them."""

import copy
from collections.abc import Callable

import numpy as np

from ordmix._arrays import Bools, Floats, Ints, group_sums
from ordmix._data.survey.patterns import Answers
from ordmix._model.likelihood.full import (
    ClusterLikelihood,
    cluster_loglikes,
    pattern_scores,
    shifts_to,
)
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.priors.interface import (
    Gradients,
    Likelihood,
    LikelihoodByWave,
    Pass,
    Prior,
    Scores,
)


class Clustered:
    """``places`` has the pattern of every input row."""

    n_effects, cost = 0, 1.0  # effects are at the end of the point

    def __init__(self, prior: Prior, answers: Answers, places: Ints) -> None:
        self.prior, self.layout = prior, prior.layout
        self.n_params, self.n_starts = prior.n_params, prior.n_starts
        self._given = answers, places
        used, self._places = np.unique(places[self.layout.rows], return_inverse=True)
        self._answers, self._weights = answers.take(used), self.layout.row_weights
        self._last: tuple[Mixture, Floats] | None = None

    def curvatures(self, point: Floats) -> Floats:
        return self.prior.curvatures(point)

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        return self.prior.reordered(point, clusters)

    def joined(self) -> "Clustered":
        return self

    def recentred(self, point: Floats, undetermined: Callable[[Floats], Bools]) -> "Clustered":
        return self

    def reweighted(self, weights: Floats) -> "Clustered":
        prior = copy.copy(self.prior)
        prior.weigh(self.layout._replace(weights=weights))
        return Clustered(prior, *self._given)

    def _logs(self, mixture: Mixture, n_jobs: int | None) -> Floats:
        """(G, patterns). A second step asks for the same mixture's many times."""
        if (last := self._last) is None or last[0] is not mixture:
            last = self._last = mixture, cluster_loglikes(mixture, self._answers, n_jobs).T.copy()
        return last[1]

    def _scaled(self, logs: Floats) -> tuple[Floats, float]:
        """The rows' likelihoods, and the log-likelihood that scaling has taken out of them."""
        highest = logs.max(axis=0)
        taken = float(self._weights @ highest[self._places])
        return np.exp(logs - highest).take(self._places, axis=1), taken

    def likelihoods(self, mixture: Mixture, n_jobs: int | None) -> Floats:
        return self._scaled(self._logs(mixture, n_jobs))[0]

    def run(self, mixture: Mixture, point: Floats, n_jobs: int | None) -> Pass:
        return self.prior.run(point, self.likelihoods(mixture, n_jobs))

    def start(self, mixture: Mixture, rng: np.random.Generator) -> Floats:
        return self.prior.start(mixture.shares, self.likelihoods(mixture, 1), rng)

    def bind(self, like: Mixture, n_jobs: int | None, settling: float | None) -> Likelihood:
        made: list[ClusterLikelihood] = []
        held: list[tuple[Mixture, Floats, float]] = []

        def likelihood(mixture: Mixture, point: Floats, measured: bool) -> Gradients:
            if not measured:
                if not held or held[0][0] is not mixture:
                    held[:] = [(mixture, *self._scaled(self._logs(mixture, n_jobs)))]
                evaluated = self.prior.run(point, held[0][1])
                return Gradients(evaluated.llf + held[0][2], evaluated.gradient, None)
            if not made:
                made.append(ClusterLikelihood(self._answers, like, n_jobs, settling))
            logs = made[0].logs(mixture)
            likelihoods, taken = self._scaled(logs)
            evaluated = self.prior.run(point, likelihoods)
            counts = [
                group_sums(self._places, self._weights * part) for part in evaluated.posteriors
            ]
            gradient = made[0].gradient(mixture, logs, np.array(counts))
            return Gradients(evaluated.llf + taken, evaluated.gradient, gradient)

        return likelihood

    def bind_by_wave(
        self, like: Mixture, waves: Ints, n_jobs: int | None, settling: float | None
    ) -> LikelihoodByWave:
        members = [waves == t for t in range(waves.max() + 1)]
        made = [
            ClusterLikelihood(self._answers.take(self._places[rows]), like, n_jobs, settling)
            for rows in members
        ]

        def likelihood(
            mixtures: list[Mixture], point: Floats
        ) -> tuple[float, Floats, list[Mixture]]:
            logs, parts = (
                np.empty((len(like.shares), len(waves))),
                list(zip(made, mixtures, members, strict=True)),
            )
            for own, mixture, rows in parts:
                logs[:, rows] = own.logs(mixture)
            highest = logs.max(axis=0)
            evaluated = self.prior.run(point, np.exp(logs - highest))
            counts = self._weights * evaluated.posteriors
            gradients = [
                own.gradient(mixture, logs[:, rows], counts[:, rows])
                for own, mixture, rows in parts
            ]
            return evaluated.llf + float(self._weights @ highest), evaluated.gradient, gradients

        return likelihood

    def scores(self, mixture: Mixture, point: Floats, n_jobs: int | None) -> Scores:
        smoothed, totals = self.run(mixture, point, n_jobs), self.layout.totals()
        shifts = shifts_to(
            smoothed.posteriors, mixture, self._logs(mixture, n_jobs)[:, self._places]
        )

        def scores(units: Ints, measured: bool) -> tuple[Floats, Floats | None]:
            if not measured:
                return smoothed.scores(units), None
            members = totals[units]
            rows, by_mixture = members.indices, np.zeros((len(units), len(mixture.flat())))
            answers, members = self._answers.take(self._places[rows]), members[:, rows].tocsc()
            for part, by_row in pattern_scores(mixture, answers, n_jobs, shifts[rows]):
                by_mixture += members[:, part] @ by_row
            return smoothed.scores(units), by_mixture

        return scores
