"""A continuum whose factors have a mean in each group, or in each wave.

A person's waves stand side by side as one long questionnaire, with correlated factors. So the
likelihood is that of an ordinary one-cluster mixture, and a missed wave is a gap in the answers.
The part of an item's error that a person repeats is one more factor, of that item in all waves.
"""

import copy
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from ordmix._analyses.groups.free_items import FreeItems
from ordmix._arrays import Bools, Floats, Ints, blocks, flattened, group_sums
from ordmix._data.survey.layout import Layout
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._model.likelihood.boxes import box_seconds
from ordmix._model.likelihood.full import FullLikelihood, loglikes
from ordmix._model.parameters.mixture import Mixture, Nominal
from ordmix._model.parameters.within import Factored
from ordmix._model.priors.interface import Gradients, Likelihood, LikelihoodByWave, Scores

_FAR = 2.5  # in standard deviations; a nearer mean has not run away
_MOST_REPEATED, _FIRST_ANGLE = 0.98, 0.4


class Factors(NamedTuple):
    means: Floats  # (groups or waves, K)
    roots: Floats  # (T, K, T K) of the covariance within groups (T is 1), or across waves
    angles: Floats  # a squared sine is the repeated share of a source of error; may be empty


class _Abreast:
    """Between one wave's items and those of ``n_waves``, which keep the kinds together."""

    def __init__(self, like: Mixture, n_waves: int) -> None:
        n_latent, self._n_waves = len(like.sizes), n_waves
        kinds = np.split(np.arange(len(like.all_sizes)), [like.n_ordinal, n_latent])
        self._items = np.concatenate([np.tile(kind, n_waves) for kind in kinds])
        self._waves = np.concatenate([np.arange(n_waves).repeat(len(kind)) for kind in kinds])
        self._latent = self._items[: n_latent * n_waves], self._waves[: n_latent * n_waves]
        self._places = np.lexsort(self._latent).reshape(n_waves, n_latent)
        assert isinstance(like.within, Factored)
        self._unpaired = np.flatnonzero(~like.within.own[0].any(axis=1))
        self.n_sources = like.within.own.shape[-1] + len(self._unpaired)

    def sources(self, within: Factored) -> Floats:
        """The loadings (P, sources) of the errors that can repeat, the paired ones first."""
        single = np.diag(np.sqrt(_MOST_REPEATED * within.uniqueness[0]))[:, self._unpaired]
        return np.hstack([within.own[0], single])

    def answers(self, answers: Answers, people: Ints, waves: Ints) -> Answers:
        form = (people.max() + 1, self._n_waves)
        codes = np.full((*form, answers.codes.shape[1]), NO_ANSWER, np.int8)
        values = np.full((*form, answers.values.shape[1]), np.nan)
        codes[people, waves], values[people, waves] = answers
        return Answers(codes[:, self._waves, self._items], flattened(values, 2))

    def mixture(self, base: Mixture, factors: Factors) -> Mixture:
        (items, waves), n_waves, style = self._latent, self._n_waves, base.style
        assert isinstance(base.within, Factored)
        shared, (probabilities, sizes) = base.within.shared, base.nominal
        paired, uniqueness, lasting = base.within.own[0], base.within.uniqueness, shared[:, :0]
        if len(factors.angles):
            lasting = self.sources(base.within) * np.sin(factors.angles)
            uniqueness = uniqueness - (lasting[:, paired.shape[1] :] ** 2).sum(axis=1)
            paired = paired * np.cos(factors.angles[: paired.shape[1]])
        own = paired * np.eye(n_waves)[:, :, None, None]
        parts = [*own, shared @ factors.roots, np.broadcast_to(lasting, (n_waves, *lasting.shape))]
        loadings = np.concatenate(parts, axis=-1)[None, waves, items]
        if len(style.lines):
            width = style.lines.shape[1] * n_waves
            mine = self._waves[:width] == np.arange(n_waves)[:, None, None]
            lines = np.where(mine, style.lines[:, self._items[:width]], -1).reshape(-1, width)
            style = style._replace(lines=lines, straight=np.tile(style.straight, n_waves))
        return Mixture(
            base.shares,
            (base.means + factors.means @ shared.T)[None, waves, items],
            Factored(loadings, uniqueness[:, items], loadings.shape[-1]),
            base.thresholds[items],
            base.sizes[items],
            style,
            Nominal(np.tile(probabilities, (1, n_waves, 1)), np.tile(sizes, n_waves)),
            np.tile(base.marks, (n_waves, 1)),
        )

    def pull_back(self, base: Mixture, factors: Factors, by: Mixture) -> tuple[Mixture, Factors]:
        """``by`` may have a leading axis of rows."""
        assert isinstance(base.within, Factored)
        assert isinstance(by.within, Factored)
        shared, places = base.within.shared, self._places
        means, loadings = by.means[..., 0, places], by.within.loadings[..., 0, places, :]
        ends = base.within.own.shape[-1] * np.arange(1, len(places) + 1)
        *by_own, loadings, by_lasting = np.split(
            loadings, [*ends, ends[-1] + factors.roots.shape[-1]], -1
        )
        by_paired = np.sum([part[..., t, :, :] for t, part in enumerate(by_own)], axis=0)
        by_shared = means.mT @ factors.means + (loadings @ factors.roots.mT).sum(axis=-3)
        uniqueness = by.within.uniqueness[..., places].sum(axis=-2)
        by_angles = means[..., 0, :0]
        if len(factors.angles):
            by_paired, uniqueness, by_angles = self._through_angles(
                base.within, factors.angles, by_paired, uniqueness, by_lasting.sum(axis=-3)
            )
        straight, probabilities = by.style.straight, by.nominal.probabilities
        if straight.size:
            straight = sum(np.split(straight, self._n_waves, axis=-1), np.zeros(1))
        if probabilities.size:
            probabilities = sum(np.split(probabilities, self._n_waves, axis=-2), np.zeros(1))
        by_base = base._replace(
            shares=by.shares,
            means=means.sum(axis=-2, keepdims=True),
            within=Factored(
                np.concatenate([by_paired, by_shared], -1)[..., None, :, :],
                uniqueness,
                shared.shape[1],
            ),
            thresholds=by.thresholds[..., places, :].sum(axis=-3),
            style=by.style._replace(straight=straight),
            nominal=Nominal(probabilities, base.nominal.sizes),
        )
        return by_base, Factors(means @ shared, shared.T @ loadings, by_angles)

    def _through_angles(
        self,
        within: Factored,
        angles: Floats,
        by_paired: Floats,
        by_unique: Floats,
        by_lasting: Floats,
    ) -> tuple[Floats, Floats, Floats]:
        """The gradients by the paired loadings, the unique variances and the angles."""
        sources, sines, cosines = self.sources(within), np.sin(angles), np.cos(angles)
        paired, single = np.s_[: within.own.shape[-1]], np.s_[within.own.shape[-1] :]
        by_lasting[..., single] -= 2 * by_unique.mT * (sources * sines)[:, single]
        by_angles = (by_lasting * sources).sum(axis=-2) * cosines
        by_angles[..., paired] -= (by_paired * sources[:, paired]).sum(axis=-2) * sines[paired]
        by_roots = (by_lasting * sources * sines)[..., None, :, single].sum(axis=-1)
        by_paired = by_paired * cosines[paired] + (by_lasting * sines)[..., paired]
        return by_paired, by_unique + by_roots / (2 * within.uniqueness), by_angles

    def of_wave(self, wide: Mixture, wave: int) -> Mixture:
        """With 0 for all that belongs to other waves, and an even part of the one stretch."""
        assert isinstance(wide.within, Factored)
        latent, (probabilities, sizes), style = self._latent[1] == wave, wide.nominal, wide.style
        lines = np.arange(self._n_waves).repeat(len(style.straight) // self._n_waves) == wave
        nominal = self._waves[len(latent) :] == wave
        return wide._replace(
            means=wide.means * latent,
            within=wide.within._replace(
                loadings=wide.within.loadings * latent[:, None],
                uniqueness=wide.within.uniqueness * latent,
            ),
            thresholds=wide.thresholds * latent[:, None],
            style=style._replace(
                sigma=style.sigma / self._n_waves, straight=style.straight * lines
            ),
            nominal=Nominal(probabilities * nominal[:, None], sizes)
            if len(sizes)
            else wide.nominal,
        )


class _Block(NamedTuple):
    """Respondents with the same distribution."""

    span: slice  # of the factors' means
    answers: Answers
    weights: Floats


class Shifted:
    """The point holds the means, the root's lower triangle, and any angles.

    ``codes`` say which mean. With ``waves`` the layout's units are people. Once `joined`, all the
    rows together have factors of mean 0 and variance 1, as the loadings could otherwise not be told
    from them. The coefficients of any ``free`` items come last.
    """

    n_starts = 1

    def __init__(
        self,
        layout: Layout,
        codes: Ints,
        answers: Answers,
        places: Ints,
        like: Mixture,
        waves: bool,
        free: FreeItems | None = None,
        repeated: bool = False,
    ) -> None:
        assert isinstance(like.within, Factored)
        self._codes, places = codes[layout.rows], places[layout.rows]
        self._n_factors, self._waves, n_means = like.within.n_shared, waves, self._codes.max() + 1
        self._abreast, self._standard = _Abreast(like, n_means if waves else 1), False
        self._lower = np.tri((n_means if waves else 1) * self._n_factors, dtype=bool)
        self._n_angles = self._abreast.n_sources * repeated
        self.n_params = int(n_means * self._n_factors + self._lower.sum() + self._n_angles)
        width = len(self._lower) + self._n_angles
        self.cost = max(box_seconds(1, width) / box_seconds(1, self._n_factors) / 2, 1.0)
        self._n_own = self.n_params
        self.free = free
        self.n_effects = free.size if free else 0
        self.n_params += self.n_effects
        self._homes = np.zeros(len(layout.weights), int) if waves else self._codes
        self._cases, self._answers = np.arange(len(self._homes)), []
        if waves:
            self._answers.append(
                self._abreast.answers(answers.take(places), layout.owners, self._codes)
            )
        for k in () if waves else range(n_means):
            members = self._homes == k
            used, self._cases[members] = np.unique(places[members], return_inverse=True)
            self._answers.append(answers.take(used))
        self.finite = np.ones(n_means, bool)  # the means that set the origin and the unit
        self._weigh(layout)

    def _weigh(self, layout: Layout) -> None:
        self.layout, self._sizes = layout, group_sums(self._codes, layout.row_weights)
        self.portions = self._sizes * self.finite / (self._sizes @ self.finite)
        self._root_portions, self._blocks = self.portions if self._waves else np.ones(1), []
        for k, answers in enumerate(self._answers):
            weights = group_sums(self._cases[self._homes == k], layout.weights[self._homes == k])
            self._blocks.append(
                _Block(slice(None) if self._waves else slice(k, k + 1), answers, weights)
            )

    def reweighted(self, weights: Floats) -> "Shifted":
        other = copy.copy(self)
        other._weigh(self.layout._replace(weights=weights))
        return other

    def recentred(self, point: Floats, undetermined: Callable[[Floats], Bools]) -> "Shifted":
        means = self.factors(point).means
        if np.abs(means).max() < _FAR:
            return self
        lost = undetermined(np.eye(means.size, len(point))).reshape(means.shape).any(axis=1)
        if lost.all():
            return self
        other = copy.copy(self)
        other.finite = ~np.asarray(lost)
        other._weigh(self.layout)
        return other

    def joined(self) -> "Shifted":
        joined, k = copy.copy(self), self._n_factors
        if not self._standard:
            joined._standard, joined.n_params = True, self.n_params - k - k * (k + 1) // 2
        return joined

    def start(self, mixture: Mixture, rng: np.random.Generator) -> Floats:
        return self._start()

    def _start(self) -> Floats:
        links = 0.5 + 0.5 * np.eye(len(self._root_portions))
        root = np.kron(np.linalg.cholesky(links), np.eye(self._n_factors))
        means = np.zeros(len(self._sizes) * self._n_factors)
        angles = np.full(self._n_angles, _FIRST_ANGLE)
        return np.concatenate([means, root[self._lower], angles, np.zeros(self.n_effects)])

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        """The mixture's factors may have been turned, and there is only one optimum."""
        return self._start()

    def curvatures(self, point: Floats) -> Floats:
        by_roots = (
            np.repeat([1.0, 0.4], [self._lower.sum(), self._n_angles]) * self.layout.weights.sum()
        )
        by_effects = self.free.curvatures(self._sizes) if self.free else np.zeros(0)
        return np.concatenate([0.7 * self._sizes.repeat(self._n_factors), by_roots, by_effects])

    def _raw(self, point: Floats) -> Factors:
        n_means, root = len(self._sizes) * self._n_factors, np.zeros(self._lower.shape)
        root[self._lower], angles = np.split(point[n_means : self._n_own], [self._lower.sum()])
        means = point[:n_means].reshape(-1, self._n_factors)
        means = means - self.portions @ means if self._standard else means
        return Factors(means, root.reshape(-1, self._n_factors, len(root)), angles)

    def _axes(self, raw: Factors) -> tuple[Floats, Floats]:
        """The principal deviations and axes of the factors in all the rows."""
        within = np.tensordot(self._root_portions, raw.roots @ raw.roots.mT, 1)
        values, axes = np.linalg.eigh(within + (raw.means.T * self.portions) @ raw.means)
        return np.sqrt(values), axes

    def factors(self, point: Floats) -> Factors:
        raw = self._raw(point)
        if not self._standard:
            return raw
        spreads, axes = self._axes(raw)
        whiten = (axes / spreads) @ axes.T
        return Factors(raw.means @ whiten, whiten @ raw.roots, raw.angles)

    def _by_point(self, point: Floats, by: Factors) -> Floats:
        means, roots, angles = by
        if self._standard:
            raw = self._raw(point)
            spreads, axes = self._axes(raw)
            whiten = (axes / spreads) @ axes.T
            by_whiten = axes.T @ (means.mT @ raw.means + (roots @ raw.roots.mT).sum(-3)) @ axes
            rates = np.outer(spreads, spreads) * (spreads + spreads[:, None])
            by_total = -axes @ ((by_whiten + by_whiten.mT) / rates) @ axes.T
            means = means @ whiten + (self.portions[:, None] * raw.means) @ by_total
            means = means - self.portions[:, None] * means.sum(axis=-2, keepdims=True)
            weighted = self._root_portions[:, None, None] * raw.roots
            roots = whiten @ roots + by_total[..., None, :, :] @ weighted
        return np.concatenate(
            [flattened(means, 2), flattened(roots, 3)[..., self._lower.ravel()], angles], -1
        )

    def _moved(self, mixture: Mixture, point: Floats, group: int) -> Mixture:
        return self.free.moved(mixture, point[self._n_own :], group) if self.free else mixture

    def _through_moves(
        self, mixture: Mixture, point: Floats, group: int, by: Mixture
    ) -> tuple[Mixture, Floats]:
        """From the gradient by `_moved` to those by the mixture and by the effects."""
        if not self.free:
            return by, by.means[..., 0, :0]
        return self.free.pull_back(mixture, point[self._n_own :], group, by)

    def repeated_shares(self, mixture: Mixture, point: Floats) -> Floats:
        """The correlation of each item's errors in two waves."""
        within = mixture.within
        assert isinstance(within, Factored)
        lasting = self._abreast.sources(within) ** 2 @ np.sin(self.factors(point).angles) ** 2
        return np.asarray(lasting / (within.uniqueness[0] + (within.own[0] ** 2).sum(axis=1)))

    def mixtures(self, mixture: Mixture, point: Floats) -> list[Mixture]:
        """Of each group, or of the waves side by side."""
        means, *rest = self.factors(point)
        return [
            self._abreast.mixture(self._moved(mixture, point, k), Factors(means[block.span], *rest))
            for k, block in enumerate(self._blocks)
        ]

    def bind(self, like: Mixture, n_jobs: int | None, settling: float | None) -> Likelihood:
        first = self.mixtures(like, self._start())[0]
        made = [FullLikelihood(b.answers, first, n_jobs, settling=settling) for b in self._blocks]

        def likelihood(mixture: Mixture, point: Floats, measured: bool) -> Gradients:
            (means, roots, angles), llf, total = self.factors(point), 0.0, None
            by_means, by_roots = np.zeros(means.shape), np.zeros(roots.shape)
            by_effects, by_angles = np.zeros(self.n_effects), angles
            for k, ((span, answers, weights), run) in enumerate(
                zip(self._blocks, made, strict=True)
            ):
                factors = Factors(means[span], roots, angles)
                moved = self._moved(mixture, point, k)
                own = self._abreast.mixture(moved, factors)
                value, gradient = run(own, weights)
                if not (settling or measured):  # with EP's correction, as all that is reported
                    value = float(weights @ loglikes(own, answers, n_jobs))
                by_base, (by_means[span], by_root, by_angles) = self._abreast.pull_back(
                    moved, factors, gradient
                )
                by_base, by_moves = self._through_moves(mixture, point, k, by_base)
                llf, by_roots, by_effects = llf + value, by_roots + by_root, by_effects + by_moves
                total = by_base if total is None else _added(total, by_base)
            by_own = self._by_point(point, Factors(by_means, by_roots, by_angles))
            return Gradients(llf, np.append(by_own, by_effects), total)

        return likelihood

    def bind_by_wave(
        self, like: Mixture, waves: Ints, n_jobs: int | None, settling: float | None
    ) -> LikelihoodByWave:
        (_, answers, weights), abreast = self._blocks[0], self._abreast
        run = FullLikelihood(
            answers, self.mixtures(like, self._start())[0], n_jobs, settling=settling
        )

        def likelihood(
            mixtures: list[Mixture], point: Floats
        ) -> tuple[float, Floats, list[Mixture]]:
            factors = self.factors(point)
            pieces = (
                abreast.of_wave(abreast.mixture(x, factors), t) for t, x in enumerate(mixtures)
            )
            wide = reduce(_added, pieces)._replace(shares=like.shares)
            value, gradient = run(wide, weights)
            if not settling:
                value = float(weights @ loglikes(wide, answers, n_jobs))
            by = [
                abreast.pull_back(x, factors, abreast.of_wave(gradient, t))
                for t, x in enumerate(mixtures)
            ]
            by_factors = Factors(*(np.sum([own[k] for _, own in by], axis=0) for k in range(3)))
            return value, self._by_point(point, by_factors), [own for own, _ in by]

        return likelihood

    def scores(self, mixture: Mixture, point: Floats, n_jobs: int | None) -> Scores:
        factors, mixtures = self.factors(point), self.mixtures(mixture, point)

        def scores(units: Ints, measured: bool) -> tuple[Floats, Floats | None]:
            by_mixture = np.zeros((len(units), len(mixture.flat())))
            by = Factors(*(np.zeros((len(units), *part.shape)) for part in factors))
            by_effects = np.zeros((len(units), self.n_effects))
            for k in np.unique(self._homes[units]):
                (span, answers, _), own = self._blocks[k], mixtures[k]
                members = np.flatnonzero(self._homes[units] == k)
                for part in blocks(len(members), len(own.flat()), 1_000_000):
                    given = answers.take(self._cases[units[members[part]]])
                    run = FullLikelihood(given, own, n_jobs, by_row=True)
                    gradient, rows = (
                        run(own, np.ones(len(given.codes)))[1],
                        members[part][run.origins],
                    )
                    by_base, by_row = self._abreast.pull_back(
                        self._moved(mixture, point, k),
                        factors._replace(means=factors.means[span]),
                        gradient,
                    )
                    by_base, by_moves = self._through_moves(mixture, point, k, by_base)
                    np.add.at(by_effects, rows, by_moves)
                    np.add.at(by_mixture, rows, by_base.flat())
                    np.add.at(by.means[:, span], rows, by_row.means)
                    np.add.at(by.roots, rows, by_row.roots)
                    np.add.at(by.angles, rows, by_row.angles)
            return np.hstack([self._by_point(point, by), by_effects]), by_mixture

        return scores


def _added(one: Mixture, other: Mixture) -> Mixture:
    """The sum of all the numbers of two mixtures or gradients."""
    sigma, straight = one.style.sigma + other.style.sigma, one.style[1] + other.style[1]
    probabilities = one.nominal.probabilities + other.nominal.probabilities
    return one.plus(other)._replace(
        thresholds=one.thresholds + other.thresholds,
        style=one.style._replace(sigma=sigma, straight=straight),
        nominal=Nominal(probabilities, one.nominal.sizes),
    )
