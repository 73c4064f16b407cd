"""The test of fit, CFI, TLI, RMSEA and SRMR, of one population or of several groups."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.special import chndtr, ndtri

from ordmix._analyses.dimensions.polychoric import polychoric
from ordmix._analyses.scales.moments import (
    N_PROBES,
    Misfit,
    Moments,
    Sampling,
    correlations,
    moments_of,
)
from ordmix._arrays import Floats, Ints
from ordmix._data.survey.patterns import NO_ANSWER, Patterns
from ordmix._fitting.estimation.search import search
from ordmix._fitting.inference.chi_squared import ChiSquared
from ordmix._fitting.inference.fit import Fit
from ordmix._model.likelihood.full import loglikes
from ordmix._model.parameters.mixture import Mixture, inner_cuts
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import count_params
from ordmix._model.parameters.within import Dense
from ordmix._parallel import Workers

# Unless it is by pairs, a free fit and the information of all the correlations are needed.
MOST_ITEMS, _MOST_PAIRED_PROBES = 60, 1300


class Indices(NamedTuple):
    chi2: float
    df: int
    pvalue: float
    cfi: float
    tli: float
    rmsea: float
    rmsea_lower: float  # of a 90% interval, as is usual
    rmsea_upper: float
    srmr: float


def by_pairs(fit: Fit) -> bool:
    """Pairs serve a full fit too, unless it has gaps, which they would take as more random."""
    ordinal = fit.shape.all_ordinal and not fit.shape.styled
    return ordinal and not (fit.settings.full and fit.survey.facts.n_missing)


def obstacle(fit: Fit) -> str:
    """Why a fit has no test of fit; empty if it has one."""
    shape = fit.shape
    if shape.n_clusters > 1:
        return "it is for one cluster. Use residuals(), and select() to compare models"
    if len(shape.sizes) < 2:
        return "it needs two or more ordinal or continuous items"
    if fit.together_with:
        return f"this model was fitted together with {fit.together_with}. Use steps()"
    if len(shape.sizes) > MOST_ITEMS and not by_pairs(fit):
        return f"past {MOST_ITEMS} items, it needs ordinal items and the pairwise likelihood"
    return ""


def _free_shape(shape: Shape) -> Shape:
    return shape.with_one_cluster()._replace(n_factors=None, pattern=None)


class Saturated:
    """One group's own thresholds and correlations."""

    def __init__(self, fit: Fit, patterns: Patterns) -> None:
        self.patterns, self.nobs = patterns, float(patterns.weights.sum())
        shape, tables, n_items = _free_shape(fit.shape), patterns.tables(), len(fit.shape.sizes)
        asked = np.triu(tables.counts[:n_items, :n_items].any(axis=(2, 3)), 1)
        self.n_params = count_params(shape) - n_items * (n_items - 1) // 2 + int(asked.sum())
        self.known, self.llf = asked | asked.T, np.nan
        if by_pairs(fit):
            upper = np.nan_to_num(polychoric(tables, n_items))
            self.correlations = upper + upper.T + np.eye(n_items)
            below = np.pad(tables.margins(), ((0, 0), (1, 0))).cumsum(axis=1)
            self.cuts = ndtri(np.clip(below, 1e-12, 1 - 1e-12))
            return
        settings = replace(fit.settings.as_full(), penalty=0.0, tol=1e-9)
        start = fit.mixture._replace(within=Dense(fit.mixture.covariances), scales=None)
        mixture = search(patterns, tables, shape, settings, Workers(fit.n_jobs), start).mixture
        self.llf = float(patterns.weights @ loglikes(mixture, patterns.answers, fit.n_jobs))
        self.correlations, self.cuts = correlations(mixture), mixture.cuts()[0]

    def independent_llf(self) -> float:
        """Of measurements that are unrelated to each other, with any nominal items."""
        (codes, weights, sizes, _, values, _), total = self.patterns, 0.0
        for column in values.T:
            own = weights * np.isfinite(column)
            spread = own @ np.nan_to_num(column - own @ np.nan_to_num(column) / own.sum()) ** 2
            total -= 0.5 * own.sum() * (np.log(2 * np.pi * spread / own.sum()) + 1)
        for column in codes[:, values.shape[1] : len(sizes)].T:
            counts = np.bincount(column[column != NO_ANSWER], weights[column != NO_ANSWER])
            total += counts[counts > 0] @ np.log(counts[counts > 0] / counts.sum())
        return total


def _placings(mixture: Mixture) -> tuple[Floats, Floats]:
    """What turns moves of the cuts into moves of each item's latent mean and log spread."""
    real, cuts = inner_cuts(mixture.sizes), mixture.cuts()[0]
    weights, maps = np.exp(-0.25 * cuts**2), np.zeros((2, len(cuts), *real.shape))
    for i, own in enumerate(real):
        terms = np.column_stack([np.ones(own.sum()), cuts[i, own]])[:, : min(own.sum(), 2)]
        maps[: terms.shape[1], i, i, own] = (
            -np.linalg.pinv(terms * weights[i, own, None]) * weights[i, own]
        )
    return maps[0][:, real], maps[1][:, real]


class _Discrepancy(NamedTuple):
    """Normal theory's, of the latent answers; and what chance alone would make it."""

    value: float
    by_chance: float
    df: int

    @property
    def excess(self) -> float:
        return float(np.maximum(self.value - self.by_chance, 0.0))


def _noncentrality(statistic: float, df: int, below: float) -> float:
    if np.isnan(statistic):
        return np.nan
    if chndtr(statistic, df, 0.0) <= below:
        return 0.0
    return float(optimize.brentq(lambda x: chndtr(statistic, df, x) - below, 0, 2 * statistic + 50))


class Assessed:
    """A model's mixture in each group, against the groups' own moments."""

    def __init__(
        self,
        fit: Fit,
        mixtures: Sequence[Mixture],
        jacobian: sparse.csr_array,
        saturated: Sequence[Saturated],
        codes: Ints,
    ) -> None:
        self._fit, self.mixtures, self._jacobian = fit, mixtures, jacobian
        self._saturated, self._codes = saturated, codes
        self.df = sum(group.n_params for group in saturated) - jacobian.shape[1]
        self.nobs = sum(group.nobs for group in saturated)
        self.plain = not by_pairs(fit) and fit.survey.rows("The test of fit").design.simple

    @classmethod
    def of(cls, fit: Fit) -> "Assessed":
        rows = fit.survey.rows("The test of fit")
        jacobian = fit.parameterisation.jacobian(fit.params, lambda at: moments_of(at.mixture))
        saturated = Saturated(fit, rows.patterns.observed())
        return cls(fit, [fit.structure.mixture], jacobian, [saturated], 0 * rows.places)

    @cached_property
    def misfit(self) -> Misfit:
        fit, samples = self._fit, [group.patterns for group in self._saturated]
        pairs = zip(self.mixtures, samples, strict=True)
        groups = [Moments(mixture, own, by_pairs(fit), fit.n_jobs) for mixture, own in pairs]
        sampling = Sampling.of(fit.survey.rows("This"), self._codes, samples)
        return Misfit(groups, self._jacobian, sampling)

    @cached_property
    def ratio(self) -> float:
        """The likelihood ratio against free moments, unless the model is judged by pairs."""
        return 2 * sum(
            group.llf - float(group.patterns.weights @ loglikes(own, group.patterns.answers))
            for own, group in zip(self.mixtures, self._saturated, strict=True)
        )

    def test_against(self, larger: "Assessed | None" = None) -> ChiSquared:
        """A ``larger`` model of the same groups, or else free moments."""
        if not (df := self.df - (larger.df if larger else 0)):
            return ChiSquared.plain(0.0, 0)
        ratio = None if by_pairs(self._fit) else self.ratio - (larger.ratio if larger else 0.0)
        if self.plain and ratio is not None:
            return ChiSquared.plain(ratio, df)
        return self.misfit.test(df, larger.misfit if larger else None, ratio)

    @cached_property
    def test(self) -> ChiSquared:
        return self.test_against()

    def _sample(self, k: int) -> tuple[Floats, Floats]:
        """Group k's latent means and covariances, in the units of the model's."""
        mixture, group = self.mixtures[k], self._saturated[k]
        real = inner_cuts(mixture.sizes)
        gaps = (group.cuts[: len(real), : real.shape[1]] - mixture.cuts()[0])[real]
        means, logs = (to_items @ gaps for to_items in _placings(mixture))
        spreads = 1 / np.maximum(1 - logs, 0.05)
        links = np.where(group.known, group.correlations, correlations(mixture))
        return means * spreads, links * spreads * spreads[:, None]

    def _probes(self, k: int) -> Floats:
        """Functions of group k's moments, the sum of whose squares is its discrepancy nearby."""
        mixture, links = self.mixtures[k], correlations(self.mixtures[k])
        root, (i, j) = np.linalg.inv(np.linalg.cholesky(links)).T, np.triu_indices(len(links), 1)
        if len(i) <= _MOST_PAIRED_PROBES:
            first, second = np.triu_indices(len(links))
            left, right = root[:, first] / np.sqrt(1 + (first == second)), root[:, second]
        else:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (2, len(links), N_PROBES))
            left, right = root @ signs[0] / np.sqrt(2 * N_PROBES), root @ signs[1]
        to_means, to_spreads = _placings(mixture)
        by_cuts = to_spreads.T @ (left * (links @ right) + right * (links @ left))
        by_pairs = left[i] * right[j] + left[j] * right[i]
        return np.block([[by_cuts, to_means.T @ root], [by_pairs, np.zeros((len(i), len(root)))]])

    def _latent_discrepancies(self) -> tuple[_Discrepancy, _Discrepancy]:
        """Savalei's (2021): what maximum likelihood would find if the latent answers were seen."""
        misfit, totals, n_pairs = self.misfit, np.zeros(4), 0
        inflation = 1 / self._fit.survey.rows("This").design.effective_share()
        ends = np.cumsum([0, *(group.size for group in misfit.groups)])
        for k, (group, moments) in enumerate(zip(self._saturated, misfit.groups, strict=True)):
            (means, sample), links = self._sample(k), correlations(self.mixtures[k])
            if np.linalg.eigvalsh(sample)[0] <= 0:
                totals[:] = np.nan
                continue
            ratio, volume = np.linalg.solve(links, sample), np.linalg.slogdet(sample)[1]
            value = np.trace(ratio) - volume + np.linalg.slogdet(links)[1] - len(links)
            value += means @ np.linalg.solve(links, means)
            probes = moments.unwhiten(moments.whiten(self._probes(k)))
            by_chance = np.trace(
                misfit.variance(np.pad(probes, ((ends[k], ends[-1] - ends[k + 1]), (0, 0))))
            )
            precisions = moments.information.diagonal()[moments.n_cuts :]
            noise = inflation * (1 / precisions[precisions > 0]).sum()
            unrelated = np.log(sample.diagonal()).sum() - volume
            totals += np.array([value, by_chance, unrelated, noise]) * group.nobs / self.nobs
            n_pairs += int(group.known.sum()) // 2
        return _Discrepancy(totals[0], totals[1], self.df), _Discrepancy(
            totals[2], totals[3], n_pairs
        )

    def _discrepancies(self) -> tuple[_Discrepancy, _Discrepancy]:
        """Of the model, and of unrelated items."""
        if self._fit.shape.n_ordinal:
            return self._latent_discrepancies()
        ratio = 2 * sum(group.llf - group.independent_llf() for group in self._saturated)
        df = sum(int(group.known.sum()) // 2 for group in self._saturated)
        each = self.test.mean / self.df / self.nobs
        own = _Discrepancy(self.ratio / self.nobs, each * self.df, self.df)
        return own, _Discrepancy(ratio / self.nobs, each * df, df)

    def _srmr(self, k: int) -> float:
        """Over the variances too, as lavaan has it."""
        sample, links = self._sample(k)[1], correlations(self.mixtures[k])
        residuals = (sample - links) / np.sqrt(np.outer(sample.diagonal(), sample.diagonal()))
        counted = np.tril(self._saturated[k].known | np.eye(len(links), dtype=bool))
        return float(np.sqrt((residuals[counted] ** 2).mean()))

    @cached_property
    def indices(self) -> Indices:
        srmr = sum(self._srmr(k) * x.nobs for k, x in enumerate(self._saturated)) / self.nobs
        if self.df <= 0:
            return Indices(0.0, self.df, np.nan, 1.0, 1.0, 0.0, 0.0, 0.0, srmr)
        (own, unrelated), n_groups = self._discrepancies(), len(self._saturated)
        each = own.by_chance / own.df
        cfi = 1 - own.excess / np.maximum(max(own.excess, unrelated.excess), 1e-300)
        misfits = [(x.value - x.by_chance) / max(x.df, 1) for x in (own, unrelated)]
        bounds = [each * _noncentrality(own.value / each, own.df, level) for level in (0.95, 0.05)]
        rmseas = np.sqrt(n_groups * np.array([own.excess, *bounds]) / own.df).tolist()
        tli = 1 - misfits[0] / misfits[1] if misfits[1] > 0 else np.nan
        return Indices(
            *self.test[:3], float(cfi), float(tli), rmseas[0], rmseas[1], rmseas[2], srmr
        )
