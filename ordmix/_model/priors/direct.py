"""Direct effects: covariates that move an item's answers among people of the same cluster.

This is uniform differential item functioning. A `Mixture` has G clusters, P *latent* items (ordinal
or continuous, each with a Gaussian variable behind it), and then any nominal items. For a covariate
x, an effect has these coefficients b:

- A latent item has one. Its mean moves by u b x in every cluster, where the unit u is the item's
  standard deviation within the clusters. b x is the *move*, and u b x is the *offset*.
- A nominal item has one for each answer c but the first. Its probabilities pi_gc are *tilted* to
  pi_gc exp(b_c x) / sum_c pi_gc exp(b_c x), so that its log odds against the first answer move.

A *prior* says who is in which cluster, given f_g, the probability of a row's answers in cluster g.
Rows with the same answers and covariates are one *case*, and f_g is computed once for each.
*Counts* are the cases' weights times their posterior probabilities, (G, cases). ``by_x`` is the
log-likelihood's derivative with respect to x, and a gradient by a mixture is held as a `Mixture`.
"""

from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints, Numbers
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._model.likelihood.full import ClusterLikelihood, pattern_scores, shifts_to
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.within import Dense, Factored, Within
from ordmix._model.priors.clustered import Clustered
from ordmix._model.priors.interface import (
    TINY,
    Gradients,
    Likelihood,
    Prior,
    PriorEvaluation,
    Scores,
)


class EffectCurvaturePolicy(NamedTuple):
    """One respondent's rough information on an effect's coefficient, for a covariate of 1.

    It scales the optimiser's steps, and does not change the optimum. Each is a judgement, and
    tests/analyses/test_scales.py checks that such fits reach SciPy's optimum.
    """

    # For the move of a latent item.
    latent: float = 0.6
    # For the log odds of a nominal answer.
    nominal: float = 0.15


EFFECT_CURVATURE = EffectCurvaturePolicy()


def effect_units(mixture: Mixture) -> Numbers:
    """Return u, (P,): the root of each latent item's variance, averaged over the clusters."""
    return np.sqrt(mixture.within.variances().mean(axis=-2))


def through_units(mixture: Mixture, by_units: Floats) -> Mixture:
    """Turn a gradient by `effect_units`, (..., P), into one by the mixture's covariances.

    Each cluster's variance moves u at the rate 1 / (2 G u). The gradient by the shares and the
    means is 0, and the result's other fields have no meaning.
    """
    n_clusters = len(mixture.shares)
    by_variance = by_units / (2 * n_clusters * effect_units(mixture))
    by_variances = np.repeat(by_variance[..., None, :], n_clusters, axis=-2)
    within = mixture.within
    by_within: Within
    if isinstance(within, Factored):
        by_loadings = 2 * by_variances[..., None] * within.loadings
        by_within = Factored(by_loadings, by_variances, within.n_shared)
    else:
        by_within = Dense(by_variances[..., None] * np.eye(len(mixture.sizes)))
    return mixture._replace(shares=np.zeros(1), means=np.zeros(1), within=by_within)


class Tilt(NamedTuple):
    """One nominal item's probabilities, and the factors by which rows' covariates tilt them."""

    item: int  # its place among all the items
    codes: Ints  # (rows,) the answers that were given
    odds: Floats  # (rows, answers) exp(b_c x), up to a factor for the row
    probabilities: Floats  # (G, answers) pi_gc, before the tilt
    totals: Floats  # (G, rows) sum_c pi_gc odds_c

    def logs(self) -> Floats:
        """Return what it adds to log f_g, (G, rows): the log of the answer's odds / totals."""
        given = self.odds[np.arange(len(self.codes)), self.codes] + TINY
        return np.where(self.codes != NO_ANSWER, np.log(given / self.totals), 0.0)

    def gradients(self, counts: Floats) -> tuple[Floats, Floats]:
        """Return each row's gradient of sum_g counts_g `logs`, by the log odds and by the pi_gc.

        The first is (rows, answers): the observed less the expected count of each answer. The
        second is (rows, G, answers): -counts_g odds_c / totals_g.
        """
        counts = counts * (self.codes != NO_ANSWER)
        by_probabilities = -(counts / self.totals).T[..., None] * self.odds[:, None]
        is_given = self.codes[:, None] == np.arange(self.odds.shape[1])
        observed = is_given * counts.sum(axis=0)[:, None]
        expected = -(by_probabilities * self.probabilities).sum(axis=1)
        return observed - expected, by_probabilities


class Effects(NamedTuple):
    """Which covariates act on which items: effect k is of column ``terms[k]`` on ``items[k]``."""

    items: tuple[int, ...]
    terms: tuple[int, ...]
    matrix: Floats  # (rows, columns), centred, so that the mixture is an average respondent's

    def spans(self, mixture: Mixture) -> list[slice]:
        """Return where each effect's coefficients lie among all the coefficients."""
        n_latent = len(mixture.sizes)
        sizes = mixture.all_sizes
        lengths = [1 if i < n_latent else int(sizes[i]) - 1 for i in self.items]
        ends = list(accumulate(lengths, initial=0))
        return [*map(slice, ends, ends[1:])]

    def size(self, mixture: Mixture) -> int:
        """Return the number of coefficients."""
        return sum(span.stop - span.start for span in self.spans(mixture))

    def take(self, rows: Ints | slice) -> "Effects":
        return self._replace(matrix=self.matrix[rows])

    def each(self, mixture: Mixture) -> Iterator[tuple[int, Floats, slice]]:
        """Yield each effect's item, its covariate's values, and the span of its coefficients."""
        return zip(self.items, self.matrix.T[list(self.terms)], self.spans(mixture), strict=True)

    def moves(self, mixture: Mixture, coefficients: Floats) -> Floats:
        """Return the sum of b x over each latent item's effects, (P, rows)."""
        n_latent = len(mixture.sizes)
        moves = np.zeros((n_latent, len(self.matrix)))
        for i, covariate, span in self.each(mixture):
            if i < n_latent:
                moves[i] += coefficients[span] * covariate
        return moves

    def offsets(self, mixture: Mixture, coefficients: Floats) -> Floats | None:
        """Return what is added to the latent means, (P, rows); None if no latent item moves."""
        if not any(i < len(mixture.sizes) for i in self.items):
            return None
        return effect_units(mixture)[:, None] * self.moves(mixture, coefficients)

    def tilts(self, mixture: Mixture, coefficients: Floats, codes: Ints) -> Iterator[Tilt]:
        """Yield the `Tilt` of each nominal item that has an effect, for rows with these answers."""
        n_latent = len(mixture.sizes)
        for item in sorted({i for i in self.items if i >= n_latent}):
            size = mixture.nominal.sizes[item - n_latent]
            log_odds = np.zeros((len(self.matrix), size))
            for i, covariate, span in self.each(mixture):
                if i == item:
                    log_odds[:, 1:] += np.outer(covariate, coefficients[span])
            odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
            probabilities = mixture.nominal.probabilities[:, item - n_latent, :size]
            yield Tilt(item, codes[:, item], odds, probabilities, probabilities @ odds.T + TINY)


def loglikes_with(
    effects: Effects, coefficients: Floats, mixture: Mixture, answers: Answers, n_jobs: int | None
) -> tuple[Floats, Floats]:
    """Return each row's log f_g under the effects, (G, rows), and the same without the tilts."""
    offsets = effects.offsets(mixture, coefficients)
    untilted = ClusterLikelihood(answers, mixture, n_jobs, None, offsets).logs(mixture)
    tilts = effects.tilts(mixture, coefficients, answers.codes)
    return sum((tilt.logs() for tilt in tilts), untilted), untilted


class WithEffects(Clustered):
    """A prior over the clusters, together with direct effects on the items.

    The *point* holds the prior's parameters, and then the effects' coefficients. The rows must be
    independent, so each is one of the layout's *units*. What `Clustered` calls patterns are cases.
    """

    def __init__(
        self, prior: Prior, answers: Answers, places: Ints, effects: Effects, like: Mixture
    ) -> None:
        """Gather the rows into cases.

        ``answers`` has the distinct answer patterns. ``places`` has the pattern of every input row,
        and ``effects`` its covariates. ``like`` is any mixture of the right size.
        """
        self._arguments = (answers, places, effects, like)
        covariates = np.nan_to_num(effects.matrix[:, list(effects.terms)])
        _, first_rows, cases = np.unique(
            np.column_stack([places, covariates]), axis=0, return_index=True, return_inverse=True
        )
        cases = cases.ravel()
        super().__init__(prior, answers.take(places[first_rows]), cases)
        used_cases = np.unique(cases[self.layout.rows])
        self._case_effects = effects.take(first_rows[used_cases])
        self._like = like
        self.effects = effects
        self.n_effects = effects.size(like)
        self.n_params += self.n_effects
        self.is_exact = not len(like.sizes)

    def reweighted(self, weights: Floats) -> "WithEffects":
        return WithEffects(self._reweighted_prior(weights), *self._arguments)

    def _split(self, point: Floats) -> list[Floats]:
        """Return the prior's point, and the effects' coefficients."""
        return np.split(point, [len(point) - self.n_effects])

    def start(self, mixture: Mixture, rng: np.random.Generator) -> Floats:
        return np.append(super().start(mixture, rng), np.zeros(self.n_effects))

    def curvatures(self, point: Floats) -> Floats:
        """Return rough second derivatives. An effect's follows its covariate's sum of squares."""
        of_effects = np.empty(self.n_effects)
        for i, covariate, span in self._case_effects.each(self._like):
            is_latent = i < len(self._like.sizes)
            information = EFFECT_CURVATURE.latent if is_latent else EFFECT_CURVATURE.nominal
            squares = covariate[self._pattern_of_row] ** 2
            of_effects[span] = information * self._row_weights @ squares
        prior_point, _ = self._split(point)
        return np.append(self.prior.curvatures(prior_point), of_effects)

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        prior_point, coefficients = self._split(point)
        return np.append(self.prior.reordered(prior_point, clusters), coefficients)

    def run(self, mixture: Mixture, point: Floats, n_jobs: int | None) -> PriorEvaluation:
        """Evaluate the prior, on the likelihoods that the mixture has under the effects."""
        prior_point, coefficients = self._split(point)
        logs, _ = loglikes_with(self._case_effects, coefficients, mixture, self._answers, n_jobs)
        likelihoods, _ = self._scaled(logs)
        return self.prior.run(prior_point, likelihoods)

    def bind(self, like: Mixture, n_jobs: int | None, settling: float | None) -> Likelihood:
        """Return the log-likelihood as a function of a point and a mixture shaped as ``like``.

        The effects' gradient comes from that by the mixture, so the latter is always computed.
        ``settling`` is the tolerance of expectation propagation, where that approximates the f_g.
        """
        effects = self._case_effects
        no_offsets = effects.offsets(like, np.zeros(self.n_effects))
        of_answers = ClusterLikelihood(self._answers, like, n_jobs, settling, no_offsets)

        def likelihood(mixture: Mixture, point: Floats, wants_by_mixture: bool) -> Gradients:
            """Return the log-likelihood, and its gradients by the point and by the mixture."""
            prior_point, coefficients = self._split(point)
            of_answers.move(effects.offsets(mixture, coefficients))
            untilted = of_answers.logs(mixture)
            tilts = list(effects.tilts(mixture, coefficients, self._answers.codes))
            # Each case's f_g is scaled against underflow, and the scale is added back below.
            likelihoods, log_scale = self._scaled(sum((tilt.logs() for tilt in tilts), untilted))
            evaluated = self.prior.run(prior_point, likelihoods)
            counts = self._pattern_counts(evaluated.posteriors)

            def gradient_for(counts: Floats) -> Mixture:
                return of_answers.gradient(mixture, untilted, counts)

            by_mixture = gradient_for(counts)
            by_effects = np.zeros(self.n_effects)
            self._add_tilt_gradients(tilts, counts, by_mixture, by_effects)
            by_mixture = self._add_offset_gradients(
                mixture, coefficients, gradient_for, counts, by_mixture, by_effects
            )
            by_point = np.append(evaluated.gradient, by_effects)
            return Gradients(evaluated.llf + log_scale, by_point, by_mixture)

        return likelihood

    def _add_tilt_gradients(
        self, tilts: list[Tilt], counts: Floats, by_mixture: Mixture, by_effects: Floats
    ) -> None:
        """Fill the nominal items' part of ``by_effects``, and add the tilts' to ``by_mixture``.

        A coefficient's derivative sums, over the cases, x times the derivative by its log odds.
        """
        n_latent = len(self._like.sizes)
        for tilt in tilts:
            by_log_odds, by_probabilities = tilt.gradients(counts)
            of_item = by_mixture.nominal.probabilities[:, tilt.item - n_latent]
            of_item[:, : by_probabilities.shape[-1]] += by_probabilities.sum(0)
            for i, covariate, span in self._case_effects.each(self._like):
                if i == tilt.item:
                    by_effects[span] = covariate @ by_log_odds[:, 1:]

    def _add_offset_gradients(
        self,
        mixture: Mixture,
        coefficients: Floats,
        gradient_for: Callable[[Floats], Mixture],
        counts: Floats,
        by_mixture: Mixture,
        by_effects: Floats,
    ) -> Mixture:
        """Fill the latent items' part of ``by_effects``, and return ``by_mixture`` plus u's part.

        The derivative by the product u b sums, over the cases, x times the derivative by the item's
        mean. That is the gradient by the means for counts that are multiplied by x, which
        ``gradient_for`` computes. It takes no negative counts, so x is raised by its minimum, and
        that much of the plain gradient is added back. One such pass serves all of x's effects.
        """
        effects = self._case_effects
        n_latent = len(mixture.sizes)
        by_units = np.zeros(n_latent)
        by_products: dict[int, Floats] = {}  # for each covariate, by each item's u b
        for term, (i, covariate, span) in zip(effects.terms, effects.each(mixture), strict=True):
            if i >= n_latent:
                continue
            if term not in by_products:
                lowest = covariate.min()
                raised = gradient_for(counts * (covariate - lowest))
                by_products[term] = (raised.means + lowest * by_mixture.means).sum(axis=0)
            by_effects[span] = by_products[term][i] * effect_units(mixture)[i]
            by_units[i] += by_products[term][i] * coefficients[span.start]
        if not by_products:
            return by_mixture
        return by_mixture.plus(through_units(mixture, by_units))

    def scores(self, mixture: Mixture, point: Floats, n_jobs: int | None) -> Scores:
        """Return a function that gives rows' scores, for the sandwich covariance.

        `pattern_scores` computes a row's score for a plain mixture. So each row's log shares are
        shifted to give it the posteriors that it has under the prior and the tilts.
        """
        prior_point, coefficients = self._split(point)
        logs, untilted = loglikes_with(
            self._case_effects, coefficients, mixture, self._answers, n_jobs
        )
        likelihoods, _ = self._scaled(logs)
        evaluated = self.prior.run(prior_point, likelihoods)
        shifts = shifts_to(evaluated.posteriors, mixture, untilted[:, self._pattern_of_row])

        def scores(units: Ints, wants_by_mixture: bool) -> tuple[Floats, Floats | None]:
            """Return these rows' scores by the point, and by the mixture's numbers.

            A coefficient's score is x times the row's score by the item's move or log odds.
            """
            cases = self._pattern_of_row[units]
            answers = self._answers.take(cases)
            effects = self._case_effects.take(cases)
            offsets = effects.offsets(mixture, coefficients)
            blocks = pattern_scores(mixture, answers, n_jobs, shifts[units], offsets)
            by_mixture = np.vstack([block for _, block in blocks])
            by_item = _offset_scores(mixture, effects.moves(mixture, coefficients), by_mixture)
            tilts = effects.tilts(mixture, coefficients, answers.codes)
            by_item |= _tilt_scores(mixture, tilts, evaluated.posteriors[:, units], by_mixture)
            by_effects = [x[:, None] * by_item[i] for i, x, _ in effects.each(mixture)]
            return np.hstack([evaluated.scores(units), *by_effects]), by_mixture

        return scores


def _offset_scores(mixture: Mixture, moves: Floats, by_mixture: Floats) -> dict[int, Floats]:
    """Return, for each latent item, the rows' scores by its move, (rows, 1).

    ``by_mixture`` has the rows' scores by `Mixture.flat`: the G shares, the G P means, and then the
    covariances. An offset moves the item's mean in all the clusters, so its score is the sum of
    theirs. It also depends on the covariances, through u, and that part is added to ``by_mixture``.
    """
    n_clusters, n_latent = mixture.means.shape
    end_of_means = n_clusters * (1 + n_latent)
    by_means = by_mixture[:, n_clusters:end_of_means]
    by_offsets = by_means.reshape(len(by_mixture), n_clusters, n_latent).sum(axis=1)
    by_within = through_units(mixture, by_offsets * moves.T).within.flat()
    by_mixture[:, end_of_means : end_of_means + by_within.shape[1]] += by_within
    by_moves = by_offsets * effect_units(mixture)
    return {i: by_moves[:, i, None] for i in range(n_latent)}


def _tilt_scores(
    mixture: Mixture, tilts: Iterator[Tilt], posteriors: Floats, by_mixture: Floats
) -> dict[int, Floats]:
    """Return, for each tilted item, the rows' scores by the log odds of all but its first answer.

    A tilt also depends on the item's probabilities, and that part is added to ``by_mixture``. It
    has the rows' scores by `Mixture.flat`, in which the nominal probabilities come last.
    """
    n_rows, n_columns = by_mixture.shape
    probabilities = mixture.nominal.probabilities
    by_nominal = np.zeros((n_rows, *probabilities.shape))
    by_item = {}
    for tilt in tilts:
        by_log_odds, by_probabilities = tilt.gradients(posteriors)
        by_item[tilt.item] = by_log_odds[:, 1:]
        place = tilt.item - len(mixture.sizes)
        by_nominal[:, :, place, : by_probabilities.shape[-1]] = by_probabilities
    by_mixture[:, n_columns - probabilities.size :] += by_nominal.reshape(n_rows, -1)
    return by_item
