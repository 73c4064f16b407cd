"""The test of fit, CFI, TLI, RMSEA and SRMR, of one population or of several groups."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import chdtrc, chndtr

from ordmix._analyses.scales.misfit import MOST_EXACT, N_PROBES, Jacobian, Misfit
from ordmix._analyses.scales.moments import Moments, Sampling, correlations, moments_of
from ordmix._analyses.scales.normal_theory import Gaussian
from ordmix._analyses.scales.saturated import Saturated, dependent_items
from ordmix._arrays import Floats
from ordmix._data.survey.patterns import Patterns
from ordmix._fitting.estimation.search import search
from ordmix._fitting.inference.chi_squared import ChiSquared
from ordmix._fitting.inference.fit import Fit
from ordmix._model.likelihood.full import loglikes
from ordmix._model.parameters.mixture import Mixture, inner_cuts
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import count_params
from ordmix._model.parameters.within import Dense
from ordmix._options import listing
from ordmix._parallel import Workers

# Unless it is by pairs, a free fit and the information of all the correlations are needed.
MOST_ITEMS = 60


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
    # MLR's test, which only continuous items have.
    chi2_scaled: float = np.nan
    pvalue_scaled: float = np.nan
    scaling: float = np.nan

    def shown(self) -> dict[str, float]:
        """Return the figures by name, without MLR's if there are none."""
        names = self._fields[: -3 if np.isnan(self.scaling) else None]
        return dict(zip(names, self, strict=False))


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
    if fit.labels.together_with:
        return f"this model was fitted together with {fit.labels.together_with}. Use steps()"
    if len(shape.sizes) > MOST_ITEMS and not by_pairs(fit):
        return f"past {MOST_ITEMS} items, it needs ordinal items and the pairwise likelihood"
    if len(shape.marks) > 1:
        measured = slice(shape.n_ordinal, len(shape.sizes))
        if len(dependent := dependent_items(fit.inference.answer_covariances[measured, measured])):
            names = listing(fit.survey.codebook.names[shape.n_ordinal + i] for i in dependent)
            return f"one of {names} follows exactly from the rest. Leave it out"
    return ""


def _free_shape(shape: Shape) -> Shape:
    return shape.with_one_cluster()._replace(n_factors=None, pattern=None)


def _saturated(fit: Fit, patterns: Patterns) -> Saturated:
    if by_pairs(fit):
        return Saturated.by_pairs(patterns)
    settings = replace(fit.settings.as_full(), penalty=0.0, tol=1e-9)
    start = fit.mixture._replace(within=Dense(fit.mixture.covariances), scales=None)
    shape, workers = _free_shape(fit.shape), Workers(fit.n_jobs)
    optimum = search(patterns, patterns.tables(), shape, settings, workers, start)
    return Saturated.at(optimum.mixture, patterns)


def _mlr_scaling(fit: Fit, saturated: Mixture, df: int) -> float:
    """Return what MLR divides the likelihood ratio by: Yuan and Bentler's (2000), as Mplus has it.

    With a model's observed information A, and the variance B of its score,

        c = (tr(A^-1 B) of the saturated model - tr(A^-1 B) of this one) / df
    """
    rows = fit.survey.rows("The test of fit")
    residuals = (rows.patterns.values - saturated.means) / saturated.spreads()
    gaussian = Gaussian.of(correlations(saturated), residuals)
    information = gaussian.information(rows.patterns.weights, observed=True)
    variance = rows.units.variance(gaussian.scores, len(information))
    free = np.vdot(np.linalg.pinv(information, 1e-12, True), variance)
    inverse = fit.inference.rank.invert(fit.information.observed)
    if inverse is None or (own := np.vdot(inverse, fit.information.variability)) >= free:
        return np.nan
    return float((free - own) / df)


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


def _misfit_of(fit: Fit) -> Misfit:
    rows = fit.survey.rows("The test of fit")
    patterns = rows.patterns.observed()
    moments = Moments(fit.structure.mixture, patterns, by_pairs(fit), fit.n_jobs)
    own = fit.parameterisation.jacobian(fit.params, lambda at: moments_of(at.mixture))
    jacobian = Jacobian(own, np.zeros((moments.size, 0)))
    return Misfit([moments], [jacobian], Sampling.of(rows, 0 * rows.places, [patterns]))


class Assessed:
    """A model's mixture in each group, against the groups' own moments."""

    def __init__(
        self,
        fit: Fit,
        mixtures: Sequence[Mixture],
        saturated: Sequence[Saturated],
        df: int,
        misfit: Callable[[], Misfit],
    ) -> None:
        self._fit = fit
        self.mixtures = mixtures
        self._saturated = saturated
        self._misfit = misfit
        self.df = df
        self.nobs = sum(group.nobs for group in saturated)
        self._by_pairs = saturated[0].mixture is None
        self.plain = not self._by_pairs and fit.survey.rows("The test of fit").design.simple

    @classmethod
    def of(cls, fit: Fit) -> "Assessed":
        """Return the assessment of a fit as it is, in one group."""
        rows, mixture = fit.survey.rows("The test of fit"), fit.structure.mixture
        patterns = rows.patterns.observed()
        saturated = _saturated(fit, patterns)
        n_unknown = math.comb(len(mixture.sizes), 2) - saturated.n_pairs
        df = count_params(_free_shape(fit.shape)) - n_unknown - fit.n_params
        return cls(fit, [mixture], [saturated], df, partial(_misfit_of, fit))

    @cached_property
    def misfit(self) -> Misfit:
        return self._misfit()

    @cached_property
    def ratio(self) -> float:
        """The likelihood ratio against free moments, unless the model is judged by pairs."""
        return 2 * sum(
            group.llf - float(group.patterns.weights @ loglikes(own, group.patterns.answers))
            for own, group in zip(self.mixtures, self._saturated, strict=True)
        )

    def test_against(self, larger: "Assessed", jacobians: Sequence[Jacobian]) -> ChiSquared:
        """Return the test against a ``larger`` model, which has these derivatives here.

        It is always scaled, since the larger model is seldom right either.
        """
        if not (df := self.df - larger.df):
            return ChiSquared.plain(0.0, 0)
        ratio = None if self._by_pairs else self.ratio - larger.ratio
        return self.misfit.test(df, jacobians, ratio)

    @cached_property
    def test(self) -> ChiSquared:
        """The test against free moments."""
        if self.plain:
            return ChiSquared.plain(self.ratio, self.df)
        return self.misfit.test(self.df, None, None if self._by_pairs else self.ratio)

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
        if len(i) <= MOST_EXACT:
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
        samples = [self._sample(k) for k in range(len(self.mixtures))]
        n_pairs = sum(group.n_pairs for group in self._saturated)
        if not all(np.linalg.eigvalsh(x)[0] > 0 for x in self._matrices(samples)):
            return _Discrepancy(np.nan, np.nan, self.df), _Discrepancy(np.nan, np.nan, n_pairs)
        groups = self.misfit.groups
        probes = [x.unwhiten(x.whiten(self._probes(k))) for k, x in enumerate(groups)]
        by_chance = self.misfit.by_chance(probes)
        inflation = 1 / self._fit.survey.rows("This").design.effective_share()
        totals = np.zeros(4)
        for k, (group, (means, sample)) in enumerate(zip(self._saturated, samples, strict=True)):
            links, volume = correlations(self.mixtures[k]), np.linalg.slogdet(sample)[1]
            value = np.trace(np.linalg.solve(links, sample)) - len(links)
            value += np.linalg.slogdet(links)[1] - volume + means @ np.linalg.solve(links, means)
            unrelated = np.log(sample.diagonal()).sum() - volume
            # Of each correlation. Between unrelated measurements it is their count.
            precisions = np.triu(group.counts)
            if self._fit.shape.n_ordinal:
                precisions = groups[k].information.diagonal()[groups[k].n_cuts :]
            noise = inflation * (1 / precisions[precisions > 0]).sum()
            totals += np.array([value, by_chance[k], unrelated, noise]) * group.nobs / self.nobs
        own = _Discrepancy(totals[0], totals[1], self.df)
        return own, _Discrepancy(totals[2], totals[3], n_pairs)

    def _matrices(self, samples: Sequence[tuple[Floats, Floats]]) -> list[Floats]:
        """Return the samples' and the models' covariances, none of which pairs keep positive."""
        return [*(sample for _, sample in samples), *map(correlations, self.mixtures)]

    def _discrepancies(self) -> tuple[_Discrepancy, _Discrepancy]:
        """Return that of the model, and that of unrelated items.

        Gaps hide part of the misfit from the likelihood ratio, so measurements with gaps are judged
        as if they were complete too (Zhang and Savalei 2023).
        """
        has_gaps = any(np.isnan(group.patterns.values).any() for group in self._saturated)
        if self._fit.shape.n_ordinal or has_gaps:
            return self._latent_discrepancies()
        ratio = 2 * sum(group.llf - group.independent_llf() for group in self._saturated)
        df = sum(group.n_pairs for group in self._saturated)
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

    def with_mlr(self) -> Indices:
        """Return the indices of one group, with MLR's test if all its items are measurements."""
        fit, saturated = self._fit, self._saturated[0].mixture
        measured = not (fit.shape.n_ordinal or len(fit.shape.nominal_sizes))
        if not (measured and saturated and self.df > 0):
            return self.indices
        scaling = _mlr_scaling(fit, saturated, self.df)
        scaled = max(self.ratio, 0.0) / scaling
        pvalue = float(chdtrc(self.df, scaled))
        return self.indices._replace(chi2_scaled=scaled, pvalue_scaled=pvalue, scaling=scaling)
