"""A factor model over T waves, written as one ordinary factor model of T times as many items.

The *base* is the model of one wave: a mixture with one cluster, P latent items and K factors. At
wave t a person's latent answers are

    y_t = mu + Lambda (m_t + L_t z) + e_t

where z has T K independent standard normals. So m_t are the factors' means at that wave, and
L_s L_t' is their covariance between two waves. The *wide* mixture has all the y_t side by side.

The error e_t has independent *sources*: one for each pair of items whose errors covary, which is a
column of the base's ``own`` loadings, and one for each item that is in no pair. A source may have
an angle a. Then the share sin(a)^2 of its variance is *lasting*: the same in all of a person's
waves. The wide mixture's columns of loadings are, in order,

    each wave's own part of the paired sources | z | the lasting part of every source

A name that begins with ``by_`` is a gradient of the log-likelihood. A gradient by a mixture has the
form of a mixture, and may have a leading axis of rows. With T = 1, all this serves for a group.
"""

from typing import NamedTuple

import numpy as np

from ordmix._analyses.groups.policies import FITTING
from ordmix._arrays import Floats, Ints, flattened
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._model.parameters.mixture import Mixture, Nominal
from ordmix._model.parameters.response_style import ResponseStyle
from ordmix._model.parameters.within import Factored


class Factors(NamedTuple):
    """The distribution of the factors, and how far errors last. A gradient has the same form."""

    means: Floats  # (groups or waves, K) m
    roots: Floats  # (T, K, T K) L; for groups T is 1, and all have the same covariance
    angles: Floats  # (sources,) a; empty if no error lasts


class WideFormat:
    """The maps between the items of one wave, and those of ``n_waves`` side by side.

    A mixture has its ordinal items first, then the continuous ones, and then the nominal ones. So
    the wide items are sorted by kind, and by wave within each kind.
    """

    def __init__(self, like: Mixture, n_waves: int) -> None:
        """Work out the order of the wide items, for a base that has the form of ``like``."""
        assert isinstance(like.within, Factored)
        self._n_waves = n_waves
        n_latent = len(like.sizes)
        kinds = np.split(np.arange(len(like.all_sizes)), [like.n_ordinal, n_latent])
        # Each wide item's item in the base, and its wave.
        self._items = np.concatenate([np.tile(kind, n_waves) for kind in kinds])
        self._waves = np.concatenate([np.arange(n_waves).repeat(len(kind)) for kind in kinds])
        self._latent_items = self._items[: n_latent * n_waves]
        self._latent_waves = self._waves[: n_latent * n_waves]
        # (T, P): where each wave's latent items lie among the wide ones.
        by_wave_then_item = np.lexsort((self._latent_items, self._latent_waves))
        self._places = by_wave_then_item.reshape(n_waves, n_latent)
        self._unpaired = np.flatnonzero(~like.within.own[0].any(axis=1))
        self.n_sources = like.within.own.shape[-1] + len(self._unpaired)

    def sources(self, within: Factored) -> Floats:
        """Return the loadings (P, sources) of the errors that can last, the paired ones first."""
        spreads = np.sqrt(FITTING.most_repeated * within.uniqueness[0])
        return np.hstack([within.own[0], np.diag(spreads)[:, self._unpaired]])

    def answers(self, answers: Answers, people: Ints, waves: Ints) -> Answers:
        """Return one wide row for each person, from long rows of these people and waves."""
        grid = (people.max() + 1, self._n_waves)
        codes = np.full((*grid, answers.codes.shape[1]), NO_ANSWER, np.int8)
        codes[people, waves] = answers.codes
        values = np.full((*grid, answers.values.shape[1]), np.nan)
        values[people, waves] = answers.values
        return Answers(codes[:, self._waves, self._items], flattened(values, 2))

    def mixture(self, base: Mixture, factors: Factors) -> Mixture:
        """Return the wide mixture, in which every wave has the base's item parameters.

        Wave t has the means mu + Lambda m_t, and the loadings Lambda L_t on z. A source with the
        loadings s has s sin(a) on its lasting column. The rest of its variance stays within the
        wave: as the loadings s cos(a) if it is paired, and otherwise as unique variance.
        """
        assert isinstance(base.within, Factored)
        n_waves = self._n_waves
        shared = base.within.shared  # Lambda
        paired = base.within.own[0]
        uniqueness = base.within.uniqueness
        lasting = shared[:, :0]
        if len(factors.angles):
            n_paired = paired.shape[1]
            lasting = self.sources(base.within) * np.sin(factors.angles)
            uniqueness = uniqueness - (lasting[:, n_paired:] ** 2).sum(axis=1)
            paired = paired * np.cos(factors.angles[:n_paired])

        # Each block of columns is (T, P, columns). A wave's paired block is 0 in the other waves.
        paired_blocks = paired * np.eye(n_waves)[:, :, None, None]
        lasting_block = np.broadcast_to(lasting, (n_waves, *lasting.shape))
        by_wave = np.concatenate([*paired_blocks, shared @ factors.roots, lasting_block], axis=-1)
        items = self._latent_items
        loadings = by_wave[None, self._latent_waves, items]
        means = (base.means + factors.means @ shared.T)[None, self._latent_waves, items]
        probabilities, nominal_sizes = base.nominal
        return Mixture(
            base.shares,
            means,
            Factored(loadings, uniqueness[:, items], loadings.shape[-1]),
            base.thresholds[items],
            base.sizes[items],
            self._wide_style(base.style),
            Nominal(np.tile(probabilities, (1, n_waves, 1)), np.tile(nominal_sizes, n_waves)),
            np.tile(base.marks, (n_waves, 1)),
        )

    def _wide_style(self, style: ResponseStyle) -> ResponseStyle:
        """Return the response style, with each way of straight-lining repeated for each wave.

        A *line* has the answer that a straight-liner gives to each item, and -1 outside its wave.
        """
        if not len(style.lines):
            return style
        width = style.lines.shape[1] * self._n_waves
        in_wave = self._waves[:width] == np.arange(self._n_waves)[:, None, None]
        lines = np.where(in_wave, style.lines[:, self._items[:width]], -1).reshape(-1, width)
        return style._replace(lines=lines, straight=np.tile(style.straight, self._n_waves))

    def pull_back(self, base: Mixture, factors: Factors, by: Mixture) -> tuple[Mixture, Factors]:
        """Turn the gradient ``by`` the wide mixture into those by the base and by the factors.

        This is the chain rule through `mixture`. What all the waves share gets the sum of their
        gradients. With g_t by wave t's means, and H_t by its loadings on z,

            by Lambda = sum_t (g_t m_t' + H_t L_t'),   by m_t = Lambda' g_t,   by L_t = Lambda' H_t
        """
        assert isinstance(base.within, Factored)
        assert isinstance(by.within, Factored)
        shared = base.within.shared  # Lambda
        places = self._places
        by_means = by.means[..., 0, places]  # (T, P) g
        by_loadings = by.within.loadings[..., 0, places, :]  # (T, P, columns)
        paired_ends = base.within.own.shape[-1] * np.arange(1, self._n_waves + 1)
        z_end = paired_ends[-1] + factors.roots.shape[-1]
        *by_paired_blocks, by_z, by_lasting = np.split(by_loadings, [*paired_ends, z_end], -1)

        in_own_wave = [block[..., t, :, :] for t, block in enumerate(by_paired_blocks)]
        by_paired = np.sum(in_own_wave, axis=0)
        by_shared = by_means.mT @ factors.means + (by_z @ factors.roots.mT).sum(axis=-3)
        by_unique = by.within.uniqueness[..., places].sum(axis=-2)
        by_angles = by_means[..., 0, :0]  # empty, but with the leading axes
        if len(factors.angles):
            by_paired, by_unique, by_angles = self._through_angles(
                base.within, factors.angles, by_paired, by_unique, by_lasting.sum(axis=-3)
            )
        by_base_loadings = np.concatenate([by_paired, by_shared], -1)[..., None, :, :]
        by_base = base._replace(
            shares=by.shares,
            means=by_means.sum(axis=-2, keepdims=True),
            within=Factored(by_base_loadings, by_unique, shared.shape[1]),
            thresholds=by.thresholds[..., places, :].sum(axis=-3),
            style=by.style._replace(straight=self._summed(by.style.straight, axis=-1)),
            nominal=Nominal(self._summed(by.nominal.probabilities, axis=-2), base.nominal.sizes),
        )
        return by_base, Factors(by_means @ shared, shared.T @ by_z, by_angles)

    def _summed(self, values: Floats, axis: int) -> Floats:
        """Return the sum of the waves' equal parts, which lie end to end along ``axis``."""
        if not values.size:
            return values
        return sum(np.split(values, self._n_waves, axis=axis), np.zeros(1))

    def _through_angles(
        self,
        within: Factored,
        angles: Floats,
        by_paired: Floats,
        by_unique: Floats,
        by_lasting: Floats,
    ) -> tuple[Floats, Floats, Floats]:
        """Return the gradients by the base's paired loadings, its unique variances, and the angles.

        The arguments are the gradients by the three parts into which `mixture` splits a source s:

            paired = s cos(a),   unique = psi - (s sin(a))^2,   lasting = s sin(a)

        An unpaired source is in proportion to the root of its item's unique variance psi, so
        ds / dpsi = s / (2 psi). ``by_lasting`` is changed in place.
        """
        sources = self.sources(within)
        sines = np.sin(angles)
        cosines = np.cos(angles)
        paired = slice(within.own.shape[-1])
        unpaired = slice(within.own.shape[-1], None)
        # What lasts of an unpaired source is taken from its item's unique variance.
        by_lasting[..., unpaired] -= 2 * by_unique.mT * (sources * sines)[:, unpaired]
        by_angles = (by_lasting * sources).sum(axis=-2) * cosines
        by_angles[..., paired] -= (by_paired * sources[:, paired]).sum(axis=-2) * sines[paired]
        by_log_sources = (by_lasting * sources * sines)[..., None, :, unpaired].sum(axis=-1)
        by_paired = by_paired * cosines[paired] + (by_lasting * sines)[..., paired]
        return by_paired, by_unique + by_log_sources / (2 * within.uniqueness), by_angles

    def of_wave(self, wide: Mixture, wave: int) -> Mixture:
        """Return a wide mixture or gradient with 0 for all that belongs to the other waves.

        The parts of all the waves add up to the whole. A person has one response style for all
        waves, so each wave gets an equal part of its spread sigma.
        """
        assert isinstance(wide.within, Factored)
        has_item = self._latent_waves == wave
        within = wide.within._replace(
            loadings=wide.within.loadings * has_item[:, None],
            uniqueness=wide.within.uniqueness * has_item,
        )
        style = wide.style
        n_lines = len(style.straight) // self._n_waves
        has_line = np.arange(self._n_waves).repeat(n_lines) == wave
        style = style._replace(
            sigma=style.sigma / self._n_waves, straight=style.straight * has_line
        )
        nominal = wide.nominal
        if len(nominal.sizes):
            has_nominal = self._waves[len(has_item) :] == wave
            nominal = Nominal(nominal.probabilities * has_nominal[:, None], nominal.sizes)
        return wide._replace(
            means=wide.means * has_item,
            within=within,
            thresholds=wide.thresholds * has_item[:, None],
            style=style,
            nominal=nominal,
        )
