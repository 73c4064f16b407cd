"""Direct effects: covariates that move an item's answers among people who are otherwise alike.

A latent item's mean moves, in its standard deviations within the clusters. A nominal item's log
odds move, each answer against the first.
"""

from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints, Numbers, group_sums
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._model.likelihood.full import ClusterLikelihood, pattern_scores, shifts_to
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.within import Dense, Factored, Within
from ordmix._model.priors.clustered import Clustered
from ordmix._model.priors.interface import Gradients, Likelihood, Pass, Prior, Scores


def effect_units(mixture: Mixture) -> Numbers:
    return np.sqrt(mixture.within.variances().mean(axis=-2))


def through_units(mixture: Mixture, by_units: Floats) -> Mixture:
    """From a gradient (..., P) by `effect_units` to that by the mixture's covariances."""
    n_clusters, own = len(mixture.shares), mixture.within
    by_variances = (by_units / (2 * n_clusters * effect_units(mixture)))[..., None, :]
    by_variances = by_variances + np.zeros((n_clusters, 1))
    within: Within
    if isinstance(own, Factored):
        within = Factored(2 * by_variances[..., None] * own.loadings, by_variances, own.n_shared)
    else:
        within = Dense(by_variances[..., None] * np.eye(len(mixture.sizes)))
    return mixture._replace(shares=np.zeros(1), means=np.zeros(1), within=within)


class Effects(NamedTuple):
    """Effect k is of column ``terms[k]`` on item ``items[k]``."""

    items: tuple[int, ...]
    terms: tuple[int, ...]
    matrix: Floats  # (rows, columns), centred, so that the mixture is an average respondent's

    def spans(self, mixture: Mixture) -> list[slice]:
        """Of each effect's coefficients."""
        sizes, n_latent = mixture.all_sizes, len(mixture.sizes)
        ends = list(
            accumulate((1 if i < n_latent else int(sizes[i]) - 1 for i in self.items), initial=0)
        )
        return [*map(slice, ends, ends[1:])]

    def size(self, mixture: Mixture) -> int:
        return sum(span.stop - span.start for span in self.spans(mixture))

    def take(self, rows: Ints | slice) -> "Effects":
        return self._replace(matrix=self.matrix[rows])

    def each(self, mixture: Mixture) -> Iterator[tuple[int, Floats, slice]]:
        return zip(self.items, self.matrix.T[list(self.terms)], self.spans(mixture), strict=True)

    def moves(self, mixture: Mixture, coefficients: Floats) -> Floats:
        """Of the latent items, in `effect_units`, (P, rows)."""
        moves = np.zeros((len(mixture.sizes), len(self.matrix)))
        for i, values, span in self.each(mixture):
            if i < len(moves):
                moves[i] += coefficients[span] * values
        return moves

    def offsets(self, mixture: Mixture, coefficients: Floats) -> Floats | None:
        """What a likelihood takes; None if no latent item moves."""
        if min(self.items, default=len(mixture.sizes)) >= len(mixture.sizes):
            return None
        return effect_units(mixture)[:, None] * self.moves(mixture, coefficients)

    def tilts(self, mixture: Mixture, coefficients: Floats, codes: Ints) -> Iterator["Tilt"]:
        n_latent, (probabilities, sizes) = len(mixture.sizes), mixture.nominal
        for item in sorted({i for i in self.items if i >= n_latent}):
            logs = np.zeros((len(self.matrix), sizes[item - n_latent]))
            for i, values, span in self.each(mixture):
                if i == item:
                    logs[:, 1:] += np.outer(values, coefficients[span])
            odds = np.exp(logs - logs.max(axis=1, keepdims=True))
            own = probabilities[:, item - n_latent, : odds.shape[1]]
            yield Tilt(item, codes[:, item], odds, own, own @ odds.T + 1e-300)


class Tilt(NamedTuple):
    """A nominal item's probabilities, multiplied by each row's odds."""

    item: int
    codes: Ints
    odds: Floats  # (rows, C)
    probabilities: Floats  # (G, C)
    totals: Floats  # (G, rows)

    def logs(self) -> Floats:
        """What it adds to the log-likelihoods, (G, rows)."""
        given = self.odds[np.arange(len(self.codes)), self.codes] + 1e-300
        return np.log(given / self.totals) * (self.codes != NO_ANSWER)

    def gradients(self, counts: Floats) -> tuple[Floats, Floats]:
        """Of each row: by the log odds (rows, C), and by the probabilities (rows, G, C)."""
        counts = counts * (self.codes != NO_ANSWER)
        by_probabilities = -(counts / self.totals).T[..., None] * self.odds[:, None]
        given = (self.codes[:, None] == np.arange(self.odds.shape[1])) * counts.sum(axis=0)[:, None]
        return given + (by_probabilities * self.probabilities).sum(axis=1), by_probabilities


def loglikes_with(
    effects: Effects, coefficients: Floats, mixture: Mixture, answers: Answers, n_jobs: int | None
) -> tuple[Floats, Floats]:
    """Each row's log probability in each cluster (G, rows); and that without the `Tilt`s."""
    offsets = effects.offsets(mixture, coefficients)
    plain = ClusterLikelihood(answers, mixture, n_jobs, None, offsets).logs(mixture)
    return sum(
        (x.logs() for x in effects.tilts(mixture, coefficients, answers.codes)), plain
    ), plain


class WithEffects(Clustered):
    """The point is the prior's, and then the effects' coefficients. Each row is its own unit."""

    def __init__(
        self, prior: Prior, answers: Answers, places: Ints, effects: Effects, like: Mixture
    ) -> None:
        self._original = answers, places, effects, like
        known = np.column_stack([places, np.nan_to_num(effects.matrix[:, list(effects.terms)])])
        _, firsts, cases = np.unique(known, axis=0, return_index=True, return_inverse=True)
        super().__init__(prior, answers.take(places[firsts]), cases := cases.ravel())
        self._effects = effects.take(firsts[np.unique(cases[self.layout.rows])])
        self.effects, self.n_effects, self._like = effects, effects.size(like), like
        self.n_params += self.n_effects

    def reweighted(self, weights: Floats) -> "WithEffects":
        return WithEffects(super().reweighted(weights).prior, *self._original)

    def _split(self, point: Floats) -> list[Floats]:
        return np.split(point, [len(point) - self.n_effects])

    def start(self, mixture: Mixture, rng: np.random.Generator) -> Floats:
        return np.append(super().start(mixture, rng), np.zeros(self.n_effects))

    def curvatures(self, point: Floats) -> Floats:
        own = np.empty(self.n_effects)
        for i, values, span in self._effects.each(self._like):
            information = 0.6 if i < len(self._like.sizes) else 0.15
            own[span] = information * self._weights @ values[self._places] ** 2
        return np.append(self.prior.curvatures(self._split(point)[0]), own)

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        own, coefficients = self._split(point)
        return np.append(self.prior.reordered(own, clusters), coefficients)

    def run(self, mixture: Mixture, point: Floats, n_jobs: int | None) -> Pass:
        own, coefficients = self._split(point)
        logs = loglikes_with(self._effects, coefficients, mixture, self._answers, n_jobs)[0]
        return self.prior.run(own, self._scaled(logs)[0])

    def bind(self, like: Mixture, n_jobs: int | None, settling: float | None) -> Likelihood:
        effects, n_latent = self._effects, len(like.sizes)
        inner = ClusterLikelihood(
            self._answers, like, n_jobs, settling, effects.offsets(like, np.zeros(self.n_effects))
        )

        def likelihood(mixture: Mixture, point: Floats, measured: bool) -> Gradients:
            own, coefficients = self._split(point)
            inner.move(effects.offsets(mixture, coefficients))
            plain = inner.logs(mixture)
            tilts = list(effects.tilts(mixture, coefficients, self._answers.codes))
            likelihoods, taken = self._scaled(sum((tilt.logs() for tilt in tilts), plain))
            evaluated = self.prior.run(own, likelihoods)
            counts = np.array(
                [group_sums(self._places, self._weights * x) for x in evaluated.posteriors]
            )
            by, by_odds = inner.gradient(mixture, plain, counts), {}
            by_effects, by_units, by_term = np.zeros(self.n_effects), np.zeros(n_latent), {}
            for tilt in tilts:
                by_odds[tilt.item], by_rows = tilt.gradients(counts)
                by.nominal.probabilities[:, tilt.item - n_latent, : by_rows.shape[-1]] += (
                    by_rows.sum(0)
                )
            for term, (i, values, span) in zip(effects.terms, effects.each(mixture), strict=True):
                if i >= n_latent:
                    by_effects[span] = values @ by_odds[i][:, 1:]
                    continue
                if term not in by_term:  # the kernels take no negative weight
                    raised = inner.gradient(mixture, plain, counts * (values - values.min()))
                    by_term[term] = (raised.means + values.min() * by.means).sum(axis=0)
                by_effects[span] = by_term[term][i] * effect_units(mixture)[i]
                by_units[i] += by_term[term][i] * coefficients[span.start]
            by = by.plus(through_units(mixture, by_units)) if by_term else by
            return Gradients(evaluated.llf + taken, np.append(evaluated.gradient, by_effects), by)

        return likelihood

    def scores(self, mixture: Mixture, point: Floats, n_jobs: int | None) -> Scores:
        (own, coefficients), (n_clusters, n_latent) = self._split(point), mixture.means.shape
        logs, plain = loglikes_with(self._effects, coefficients, mixture, self._answers, n_jobs)
        smoothed = self.prior.run(own, self._scaled(logs)[0])
        shifts = shifts_to(smoothed.posteriors, mixture, plain[:, self._places])
        means = slice(n_clusters, n_clusters * (1 + n_latent))

        def scores(units: Ints, measured: bool) -> tuple[Floats, Floats | None]:
            cases = self._places[units]
            answers, effects = self._answers.take(cases), self._effects.take(cases)
            offsets = effects.offsets(mixture, coefficients)
            parts = pattern_scores(mixture, answers, n_jobs, shifts[units], offsets)
            by_mixture = np.vstack([part for _, part in parts])
            by_moves = by_mixture[:, means].reshape(len(units), n_clusters, n_latent).sum(axis=1)
            by_units = by_moves * effects.moves(mixture, coefficients).T
            by_within = through_units(mixture, by_units).within.flat()
            by_mixture[:, means.stop : means.stop + by_within.shape[1]] += by_within
            by_item = list((by_moves * effect_units(mixture)).T[..., None])
            by_nominal = np.zeros((len(units), *mixture.nominal.probabilities.shape))
            by_item += [np.zeros(0)] * len(mixture.nominal.sizes)
            for tilt in effects.tilts(mixture, coefficients, answers.codes):
                by_odds, by_rows = tilt.gradients(smoothed.posteriors[:, units])
                by_item[tilt.item] = by_odds[:, 1:]
                by_nominal[:, :, tilt.item - n_latent, : by_rows.shape[-1]] = by_rows
            by_mixture[:, by_mixture.shape[1] - by_nominal[0].size :] += by_nominal.reshape(
                len(units), -1
            )
            by_effects = [values[:, None] * by_item[i] for i, values, _ in effects.each(mixture)]
            return np.hstack([smoothed.scores(units), *by_effects]), by_mixture

        return scores
