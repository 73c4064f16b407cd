"""A prior over the clusters, joined to the likelihood of the answers in each cluster.

The `Mixture` gives f_g, the probability of a row's answers in cluster g, one of G. The *prior* says
who is in which cluster, by covariates, groups or a Markov chain. It takes the f_g and its own
parameters, the *point*, and returns the log-likelihood and each row's posterior probabilities. By
Fisher's identity, the gradient by the mixture is then

    sum_rows weight * sum_g posterior_g * (the gradient of log f_g)

Rows with the same answers share a *pattern*, and f_g is computed once for each. The prior's
`Layout` gathers the rows into independent *units*. `interface.Extension` describes the methods.
"""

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
    Prior,
    PriorEvaluation,
    Scores,
)


class Clustered:
    """The extension of a fit in which a prior replaces the mixture's shares."""

    n_effects = 0  # the coefficients of direct effects, which a subclass puts last in the point
    is_exact = True
    cost = 1.0

    def __init__(self, prior: Prior, answers: Answers, places: Ints) -> None:
        """``answers`` has the distinct patterns, and ``places`` the pattern of every input row."""
        self.prior = prior
        self.layout = prior.layout
        self.n_params = prior.n_params
        self.n_starts = prior.n_starts
        self._all_answers = answers
        self._all_places = places
        # From here on, only the layout's rows count, and only the patterns that those have.
        used, self._pattern_of_row = np.unique(places[self.layout.rows], return_inverse=True)
        self._answers = answers.take(used)
        self._row_weights = self.layout.row_weights
        self._cached_logs: tuple[Mixture, Floats] | None = None

    def curvatures(self, point: Floats) -> Floats:
        return self.prior.curvatures(point)

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        return self.prior.reordered(point, clusters)

    def joined(self) -> "Clustered":
        return self

    def recentred(self, point: Floats, undetermined: Callable[[Floats], Bools]) -> "Clustered":
        return self

    def reweighted(self, weights: Floats) -> "Clustered":
        return Clustered(self._reweighted_prior(weights), self._all_answers, self._all_places)

    def _reweighted_prior(self, weights: Floats) -> Prior:
        prior = copy.copy(self.prior)
        prior.weigh(self.layout._replace(weights=weights))
        return prior

    def _logs(self, mixture: Mixture, n_jobs: int | None) -> Floats:
        """Return log f_g, (G, patterns). A two-step fit asks for the same mixture's many times."""
        cached = self._cached_logs  # read once, since threads share it
        if cached is not None:
            cached_mixture, logs = cached
            if cached_mixture is mixture:
                return logs
        logs = cluster_loglikes(mixture, self._answers, n_jobs).T.copy()
        self._cached_logs = (mixture, logs)
        return logs

    def _scaled(self, logs: Floats) -> tuple[Floats, float]:
        """Return each row's f_g over its largest, (G, rows), given log f_g, (G, patterns).

        That avoids underflow. The second result is what it takes out of the log-likelihood.
        """
        largest = logs.max(axis=0)
        log_scale = float(self._row_weights @ largest[self._pattern_of_row])
        return np.exp(logs - largest).take(self._pattern_of_row, axis=1), log_scale

    def _pattern_counts(self, posteriors: Floats) -> Floats:
        """Return the expected weight of each pattern in each cluster, (G, patterns)."""
        patterns = self._pattern_of_row
        return np.array([group_sums(patterns, self._row_weights * own) for own in posteriors])

    def likelihoods(self, mixture: Mixture, n_jobs: int | None) -> Floats:
        """Return each row's f_g, up to a factor for the row, (G, rows)."""
        likelihoods, _ = self._scaled(self._logs(mixture, n_jobs))
        return likelihoods

    def run(self, mixture: Mixture, point: Floats, n_jobs: int | None) -> PriorEvaluation:
        """Evaluate the prior at a point, on the likelihoods of this mixture."""
        return self.prior.run(point, self.likelihoods(mixture, n_jobs))

    def start(self, mixture: Mixture, rng: np.random.Generator) -> Floats:
        return self.prior.start(mixture.shares, self.likelihoods(mixture, 1), rng)

    def bind(self, like: Mixture, n_jobs: int | None, settling: float | None) -> Likelihood:
        """Return the log-likelihood as a function of a point and a mixture shaped as ``like``.

        A two-step fit holds the mixture fixed, so the f_g are kept from call to call. A joint fit
        also needs the gradient by the mixture, whose work space is made when it is first needed.
        ``settling`` is the tolerance of expectation propagation, where that approximates the f_g.
        """
        fixed: tuple[Mixture, Floats, float] | None = None
        of_answers: ClusterLikelihood | None = None

        def with_mixture_fixed(mixture: Mixture, point: Floats) -> Gradients:
            nonlocal fixed
            if fixed is None or fixed[0] is not mixture:
                fixed = (mixture, *self._scaled(self._logs(mixture, n_jobs)))
            _, likelihoods, log_scale = fixed
            evaluated = self.prior.run(point, likelihoods)
            return Gradients(evaluated.llf + log_scale, evaluated.gradient, None)

        def with_mixture_free(mixture: Mixture, point: Floats) -> Gradients:
            nonlocal of_answers
            if of_answers is None:
                of_answers = ClusterLikelihood(self._answers, like, n_jobs, settling)
            logs = of_answers.logs(mixture)
            likelihoods, log_scale = self._scaled(logs)
            evaluated = self.prior.run(point, likelihoods)
            counts = self._pattern_counts(evaluated.posteriors)
            by_mixture = of_answers.gradient(mixture, logs, counts)
            return Gradients(evaluated.llf + log_scale, evaluated.gradient, by_mixture)

        def likelihood(mixture: Mixture, point: Floats, wants_by_mixture: bool) -> Gradients:
            if wants_by_mixture:
                return with_mixture_free(mixture, point)
            return with_mixture_fixed(mixture, point)

        return likelihood

    def bind_by_wave(
        self, like: Mixture, waves: Ints, n_jobs: int | None, settling: float | None
    ) -> LikelihoodByWave:
        """Return the log-likelihood of a model in which each wave has a mixture of its own.

        ``waves`` has each row's wave, from 0. Comparing this model with one mixture for all the
        waves tests measurement invariance. The other arguments are those of `bind`.
        """
        rows_by_wave = [waves == t for t in range(waves.max() + 1)]
        wave_likelihoods = [
            ClusterLikelihood(
                self._answers.take(self._pattern_of_row[rows]), like, n_jobs, settling
            )
            for rows in rows_by_wave
        ]

        def likelihood(
            mixtures: list[Mixture], point: Floats
        ) -> tuple[float, Floats, list[Mixture]]:
            """Return the log-likelihood, and its gradients by the point and by each mixture."""
            each_wave = list(zip(wave_likelihoods, mixtures, rows_by_wave, strict=True))
            logs = np.empty((len(like.shares), len(waves)))
            for of_answers, mixture, rows in each_wave:
                logs[:, rows] = of_answers.logs(mixture)
            largest = logs.max(axis=0)  # taken out against underflow, and added back below
            evaluated = self.prior.run(point, np.exp(logs - largest))
            counts = self._row_weights * evaluated.posteriors
            by_mixtures = [
                of_answers.gradient(mixture, logs[:, rows], counts[:, rows])
                for of_answers, mixture, rows in each_wave
            ]
            llf = evaluated.llf + float(self._row_weights @ largest)
            return llf, evaluated.gradient, by_mixtures

        return likelihood

    def scores(self, mixture: Mixture, point: Floats, n_jobs: int | None) -> Scores:
        """Return a function that gives units' scores, for the sandwich covariance.

        A unit's score by the mixture sums those of its rows. `pattern_scores` computes a row's for
        a plain mixture, so each row's log shares are shifted to give it the posteriors that it has
        under the prior.
        """
        evaluated = self.run(mixture, point, n_jobs)
        rows_of_units = self.layout.totals()  # sparse, (units, rows)
        row_logs = self._logs(mixture, n_jobs)[:, self._pattern_of_row]
        shifts = shifts_to(evaluated.posteriors, mixture, row_logs)

        def scores(units: Ints, wants_by_mixture: bool) -> tuple[Floats, Floats | None]:
            """Return the units' scores by the point, and if wanted by the mixture's numbers."""
            if not wants_by_mixture:
                return evaluated.scores(units), None
            members = rows_of_units[units]
            rows = members.indices
            members = members[:, rows].tocsc()
            answers = self._answers.take(self._pattern_of_row[rows])
            by_mixture = np.zeros((len(units), len(mixture.flat())))
            for block, by_row in pattern_scores(mixture, answers, n_jobs, shifts[rows]):
                by_mixture += members[:, block] @ by_row
            return evaluated.scores(units), by_mixture

        return scores
