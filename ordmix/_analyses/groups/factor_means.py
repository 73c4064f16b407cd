"""A factor model with one cluster, whose K factors have a mean in each group, or in each wave.

Group g's factors have the mean m_g, and all groups have the covariance L L'. Over T waves, L is the
root of the covariance of a person's T K factors, and wide_format.py sets the waves side by side as
one long questionnaire. Either way the likelihood is that of ordinary one-cluster mixtures, and a
missed wave is a gap in the answers.

The ``mixture`` holds the items' parameters. The ``point`` holds the rest, in this order:

    the means m | the lower triangle of L | any angles of lasting errors | any free items' effects

A *unit* is a respondent of a group, or a person with all their waves. A *sample* is the units that
have one distribution: a group, or all the people of a panel. A name that begins with ``by_`` is a
gradient of the log-likelihood. EP is expectation propagation, which approximates that likelihood.
``settling`` is its tolerance while optimising, and None asks for the value that is reported.
"""

import copy
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from ordmix._analyses.groups.free_items import FreeItems
from ordmix._analyses.groups.policies import FITTING
from ordmix._analyses.groups.wide_format import Factors, WideFormat
from ordmix._arrays import Bools, Floats, Ints, blocks, flattened, group_sums
from ordmix._data.survey.layout import Layout
from ordmix._data.survey.patterns import Answers
from ordmix._model.likelihood.boxes import box_seconds
from ordmix._model.likelihood.full import FullLikelihood, loglikes
from ordmix._model.parameters.mixture import Mixture, Nominal
from ordmix._model.parameters.within import Factored
from ordmix._model.priors.interface import Gradients, Likelihood, LikelihoodByWave, Scores

_MOST_VALUES = 1_000_000  # the rows' gradients that are in memory at once


class _Sample(NamedTuple):
    span: slice  # which of the factors' means are its own
    answers: Answers  # each group's distinct patterns, or each person's wide row
    weights: Floats  # the total weight of each of those


class FactorMeans:
    """The likelihood of the items' parameters and the point. It is an `Extension` of a fit."""

    n_starts = 1

    def __init__(
        self,
        layout: Layout,
        codes: Ints,
        answers: Answers,
        places: Ints,
        like: Mixture,
        *,
        over_waves: bool = False,
        free: FreeItems | None = None,
        repeated: bool = False,
    ) -> None:
        """Count the parameters, and sort the layout's rows into samples.

        ``codes`` has each input row's group or wave, and ``places`` its pattern among ``answers``.
        ``like`` has the form of the items' mixture. The ``free`` items have effects of their own in
        each group. With ``repeated``, part of each item's error lasts over a person's waves.
        """
        assert isinstance(like.within, Factored)
        self._codes = codes[layout.rows]
        self._over_waves = over_waves
        self._n_factors = like.within.n_shared
        n_means = self._codes.max() + 1
        n_waves = n_means if over_waves else 1
        self._wide = WideFormat(like, n_waves)
        self._standardised = False
        self.free = free
        self.is_finite = np.ones(n_means, bool)  # only these means set the origin and the unit

        self._lower = np.tri(n_waves * self._n_factors, dtype=bool)
        self._n_angles = self._wide.n_sources if repeated else 0
        self._first_effect = int(n_means * self._n_factors + self._lower.sum() + self._n_angles)
        self.n_effects = free.size if free else 0
        self.n_params = self._first_effect + self.n_effects
        self.is_exact = False
        # The time of a pass over the rows, as a multiple of the time for one wave's factors.
        n_wide_factors = len(self._lower) + self._n_angles
        self.cost = max(box_seconds(1, n_wide_factors) / box_seconds(1, self._n_factors) / 2, 1.0)

        self._sort_into_samples(layout, answers, places[layout.rows], n_means)
        self._weigh(layout)

    def _sort_into_samples(
        self, layout: Layout, answers: Answers, places: Ints, n_means: int
    ) -> None:
        """Set each sample's answers, each unit's sample, and each unit's row of those answers."""
        n_units = len(layout.weights)
        self._row_in_sample = np.arange(n_units)
        if self._over_waves:
            self._sample_of = np.zeros(n_units, int)
            self._answers = [self._wide.answers(answers.take(places), layout.owners, self._codes)]
            return
        self._sample_of = self._codes
        self._answers = []
        for group in range(n_means):
            members = self._codes == group
            patterns, self._row_in_sample[members] = np.unique(places[members], return_inverse=True)
            self._answers.append(answers.take(patterns))

    def _weigh(self, layout: Layout) -> None:
        """Set all that depends on the units' weights: the groups' sizes, and the samples."""
        self.layout = layout
        self._sizes = group_sums(self._codes, layout.row_weights)
        # Each group's or wave's share of the rows that set the origin and the unit.
        self.group_shares = self._sizes * self.is_finite / (self._sizes @ self.is_finite)
        self._root_shares = self.group_shares if self._over_waves else np.ones(1)
        self._samples = []
        for k, answers in enumerate(self._answers):
            members = self._sample_of == k
            weights = group_sums(self._row_in_sample[members], layout.weights[members])
            span = slice(None) if self._over_waves else slice(k, k + 1)
            self._samples.append(_Sample(span, answers, weights))

    def reweighted(self, weights: Floats) -> "FactorMeans":
        """Return a copy in which the units have these weights."""
        other = copy.copy(self)
        other._weigh(self.layout._replace(weights=weights))
        return other

    def recentred(self, point: Floats, undetermined: Callable[[Floats], Bools]) -> "FactorMeans":
        """Return the model in which means that run to infinity set neither origin nor unit.

        That happens if all of a group give the highest answers, say. ``undetermined`` takes the
        Jacobian of some functions of the point, and says which of them the data leave free.
        """
        means = self.factors(point).means
        if np.abs(means).max() < FITTING.far_mean:
            return self
        jacobian = np.eye(means.size, len(point))
        runs_away = undetermined(jacobian).reshape(means.shape).any(axis=1)
        if runs_away.all():
            return self
        other = copy.copy(self)
        other.is_finite = ~np.asarray(runs_away)
        other._weigh(self.layout)
        return other

    def joined(self) -> "FactorMeans":
        """Return the model for a joint fit, in which the items' parameters are free too.

        Those could absorb any change of the factors' origin and axes. So all the rows together get
        factors of mean 0 and covariance I, which fixes K + K (K + 1) / 2 parameters.
        """
        joined = copy.copy(self)
        if not self._standardised:
            k = self._n_factors
            joined._standardised = True
            joined.n_params = self.n_params - k - k * (k + 1) // 2
        return joined

    def start(self, mixture: Mixture, rng: np.random.Generator) -> Floats:
        return self._start()

    def _start(self) -> Floats:
        """Return the point with equal means, at which any two waves correlate by a half."""
        wave_correlations = 0.5 + 0.5 * np.eye(len(self._root_shares))
        root = np.kron(np.linalg.cholesky(wave_correlations), np.eye(self._n_factors))
        means = np.zeros(len(self._sizes) * self._n_factors)
        angles = np.full(self._n_angles, FITTING.first_angle)
        return np.concatenate([means, root[self._lower], angles, np.zeros(self.n_effects)])

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        """Return the start: the factors may have been rotated, and there is only one optimum."""
        return self._start()

    def curvatures(self, point: Floats) -> Floats:
        """Return roughly the information about each number of the point, to scale the steps."""
        n_units = self.layout.weights.sum()
        of_means = FITTING.mean_information * self._sizes.repeat(self._n_factors)
        of_root = np.full(self._lower.sum(), n_units)
        of_angles = np.full(self._n_angles, FITTING.angle_information * n_units)
        of_effects = self.free.curvatures(self._sizes) if self.free else np.zeros(0)
        return np.concatenate([of_means, of_root, of_angles, of_effects])

    def _unwhitened(self, point: Floats) -> Factors:
        """Return the factors as the point has them. In a joint fit their means are centred."""
        n_mean_params = len(self._sizes) * self._n_factors
        means = point[:n_mean_params].reshape(-1, self._n_factors)
        if self._standardised:
            means = means - self.group_shares @ means
        lower, angles = np.split(point[n_mean_params : self._first_effect], [self._lower.sum()])
        root = np.zeros(self._lower.shape)
        root[self._lower] = lower
        return Factors(means, root.reshape(-1, self._n_factors, len(root)), angles)

    def _total_axes(self, raw: Factors) -> tuple[Floats, Floats]:
        """Return the roots s of the eigenvalues, and the axes, of the factors' total covariance S.

        S is that of all the rows together: the covariance within groups, plus that of their means.
        """
        within = np.tensordot(self._root_shares, raw.roots @ raw.roots.mT, 1)
        between = (raw.means.T * self.group_shares) @ raw.means
        variances, axes = np.linalg.eigh(within + between)
        return np.sqrt(variances), axes

    def factors(self, point: Floats) -> Factors:
        """Return the factors' distribution. In a joint fit it is whitened by W = S^(-1/2)."""
        raw = self._unwhitened(point)
        if not self._standardised:
            return raw
        spreads, axes = self._total_axes(raw)
        whitener = (axes / spreads) @ axes.T
        return Factors(raw.means @ whitener, whitener @ raw.roots, raw.angles)

    def _by_point(self, point: Floats, by: Factors) -> Floats:
        """Turn a gradient by `factors` into that by the point, apart from the free items' effects.

        In a joint fit the means and roots act both directly and through W = S^(-1/2). On the axes
        of the total covariance S, whose eigenvalues are s^2,

            dW_ij = -dS_ij / (s_i s_j (s_i + s_j))
        """
        by_means, by_roots, by_angles = by
        if self._standardised:
            raw = self._unwhitened(point)
            spreads, axes = self._total_axes(raw)
            whitener = (axes / spreads) @ axes.T
            by_whitener = by_means.mT @ raw.means + (by_roots @ raw.roots.mT).sum(-3)
            on_axes = axes.T @ by_whitener @ axes
            divisors = np.outer(spreads, spreads) * (spreads + spreads[:, None])
            # This is twice the gradient by S, which is quadratic in the means and the roots.
            by_total = -axes @ ((on_axes + on_axes.mT) / divisors) @ axes.T

            shares = self.group_shares[:, None]
            by_centred = by_means @ whitener + (shares * raw.means) @ by_total
            by_means = by_centred - shares * by_centred.sum(axis=-2, keepdims=True)
            weighted_roots = self._root_shares[:, None, None] * raw.roots
            by_roots = whitener @ by_roots + by_total[..., None, :, :] @ weighted_roots
        by_lower = flattened(by_roots, 3)[..., self._lower.ravel()]
        return np.concatenate([flattened(by_means, 2), by_lower, by_angles], -1)

    def _with_effects(self, mixture: Mixture, point: Floats, group: int) -> Mixture:
        """Return the items' parameters in one group, where the free items have their own."""
        if not self.free:
            return mixture
        return self.free.in_group(mixture, point[self._first_effect :], group)

    def _through_effects(
        self, mixture: Mixture, point: Floats, group: int, by: Mixture
    ) -> tuple[Mixture, Floats]:
        """Turn a gradient by `_with_effects` into those by the mixture and by the effects."""
        if not self.free:
            return by, by.means[..., 0, :0]
        return self.free.pull_back(mixture, point[self._first_effect :], group, by)

    def repeated_shares(self, mixture: Mixture, point: Floats) -> Floats:
        """Return the share of each item's error variance that lasts: its correlation over waves."""
        within = mixture.within
        assert isinstance(within, Factored)
        lasting = self._wide.sources(within) ** 2 @ np.sin(self.factors(point).angles) ** 2
        error_variances = within.uniqueness[0] + (within.own[0] ** 2).sum(axis=1)
        return np.asarray(lasting / error_variances)

    def mixtures(self, mixture: Mixture, point: Floats) -> list[Mixture]:
        """Return the distribution of each sample: of each group, or of the waves side by side."""
        means, roots, angles = self.factors(point)
        return [
            self._wide.mixture(
                self._with_effects(mixture, point, k), Factors(means[sample.span], roots, angles)
            )
            for k, sample in enumerate(self._samples)
        ]

    def bind(self, like: Mixture, n_jobs: int | None, settling: float | None) -> Likelihood:
        """Return the log-likelihood, as a function that has its own work space for each sample."""
        wide_like = self.mixtures(like, self._start())[0]
        sample_likelihoods = [
            FullLikelihood(sample.answers, wide_like, n_jobs, settling=settling)
            for sample in self._samples
        ]

        def likelihood(mixture: Mixture, point: Floats, measured: bool) -> Gradients:
            """Return the sum over the samples, with its gradients by the point and the mixture.

            ``measured`` says that the gradient by the mixture is wanted. If it is not, and there is
            no ``settling``, the value is for a report, and gets the correction of EP's error.
            """
            means, roots, angles = self.factors(point)
            llf = 0.0
            by_means = np.zeros(means.shape)
            by_roots = np.zeros(roots.shape)
            by_effects = np.zeros(self.n_effects)
            by_mixture = None
            for k, sample in enumerate(self._samples):
                factors = Factors(means[sample.span], roots, angles)
                base = self._with_effects(mixture, point, k)
                wide = self._wide.mixture(base, factors)
                value, by_wide = sample_likelihoods[k](wide, sample.weights)
                if not (settling or measured):
                    value = float(sample.weights @ loglikes(wide, sample.answers, n_jobs))
                by_base, by_factors = self._wide.pull_back(base, factors, by_wide)
                by_items, by_own_effects = self._through_effects(mixture, point, k, by_base)

                llf += value
                by_means[sample.span] = by_factors.means
                by_roots += by_factors.roots
                by_effects += by_own_effects
                by_mixture = by_items if by_mixture is None else _added(by_mixture, by_items)
            # Only a panel has angles, and it is a single sample.
            by_point = self._by_point(point, Factors(by_means, by_roots, by_factors.angles))
            return Gradients(llf, np.append(by_point, by_effects), by_mixture)

        return likelihood

    def bind_by_wave(
        self, like: Mixture, waves: Ints, n_jobs: int | None, settling: float | None
    ) -> LikelihoodByWave:
        """Return a panel's log-likelihood when the items have their own parameters in each wave.

        ``waves`` is part of the interface, but this model knows its rows' waves already.
        """
        (panel,) = self._samples
        (wide_like,) = self.mixtures(like, self._start())
        wide_likelihood = FullLikelihood(panel.answers, wide_like, n_jobs, settling=settling)

        def likelihood(
            mixtures: list[Mixture], point: Floats
        ) -> tuple[float, Floats, list[Mixture]]:
            """Return the value, and its gradients by the point and by each wave's mixture.

            Each mixture is widened to all the waves, and only its own wave's part is kept.
            """
            factors = self.factors(point)
            parts = (
                self._wide.of_wave(self._wide.mixture(base, factors), t)
                for t, base in enumerate(mixtures)
            )
            wide = reduce(_added, parts)._replace(shares=like.shares)
            value, by_wide = wide_likelihood(wide, panel.weights)
            if not settling:  # the value is for a report, so it gets the correction of EP's error
                value = float(panel.weights @ loglikes(wide, panel.answers, n_jobs))

            by_mixtures = []
            by_factors = []
            for t, base in enumerate(mixtures):
                by_wave = self._wide.of_wave(by_wide, t)
                by_base, by_own_factors = self._wide.pull_back(base, factors, by_wave)
                by_mixtures.append(by_base)
                by_factors.append(by_own_factors)
            total = Factors(*(np.sum(field, axis=0) for field in zip(*by_factors, strict=True)))
            return value, self._by_point(point, total), by_mixtures

        return likelihood

    def scores(self, mixture: Mixture, point: Floats, n_jobs: int | None) -> Scores:
        """Return a function that gives some units' unweighted scores, for sandwich errors."""
        factors = self.factors(point)
        wide_mixtures = self.mixtures(mixture, point)

        def scores(units: Ints, measured: bool) -> tuple[Floats, Floats | None]:
            """Return each unit's gradient by the point, and by the flattened mixture.

            They are the gradients of its sample's wide mixture, pulled back row by row. The second
            costs nothing more, so it is given even if it is not asked for by ``measured``.
            """
            by_mixture = np.zeros((len(units), len(mixture.flat())))
            by_factors = Factors(*(np.zeros((len(units), *field.shape)) for field in factors))
            by_effects = np.zeros((len(units), self.n_effects))
            for k in np.unique(self._sample_of[units]):
                sample = self._samples[k]
                wide = wide_mixtures[k]
                base = self._with_effects(mixture, point, k)
                own_factors = factors._replace(means=factors.means[sample.span])
                members = np.flatnonzero(self._sample_of[units] == k)
                for block in blocks(len(members), len(wide.flat()), _MOST_VALUES):
                    answers = sample.answers.take(self._row_in_sample[units[members[block]]])
                    likelihood = FullLikelihood(answers, wide, n_jobs, by_row=True)
                    _, by_wide = likelihood(wide, np.ones(len(answers.codes)))
                    by_base, by_own_factors = self._wide.pull_back(base, own_factors, by_wide)
                    by_items, by_own_effects = self._through_effects(mixture, point, k, by_base)
                    # The likelihood may split a unit into several rows, whose gradients add up.
                    owners = members[block][likelihood.origins]
                    np.add.at(by_effects, owners, by_own_effects)
                    np.add.at(by_mixture, owners, by_items.flat())
                    np.add.at(by_factors.means[:, sample.span], owners, by_own_factors.means)
                    np.add.at(by_factors.roots, owners, by_own_factors.roots)
                    np.add.at(by_factors.angles, owners, by_own_factors.angles)
            return np.hstack([self._by_point(point, by_factors), by_effects]), by_mixture

        return scores


def _added(one: Mixture, other: Mixture) -> Mixture:
    """Return the sum of all the numbers of two mixtures or gradients."""
    sigma = one.style.sigma + other.style.sigma
    straight = one.style.straight + other.style.straight
    probabilities = one.nominal.probabilities + other.nominal.probabilities
    return one.plus(other)._replace(
        thresholds=one.thresholds + other.thresholds,
        style=one.style._replace(sigma=sigma, straight=straight),
        nominal=Nominal(probabilities, one.nominal.sizes),
    )
