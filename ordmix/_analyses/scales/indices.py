"""The test of fit, CFI, TLI, RMSEA and SRMR of a factor model, in one population or several groups.

The model is compared with the *saturated* one, in which the *moments* are free. Those are each of
the P items' *cuts*, or thresholds in standard units, and then the latent correlations above the
diagonal. A continuous item has two cuts, which stand for its mean and its spread (standard
deviation). The *baseline* model has unrelated items. Any *predictors* are among the items, but
their own moments are the sample's in every model, so they add no misfit and no degree of freedom.

Ordinal items are judged *by pairs*, that is by the pairwise likelihood, where that is possible.
Other models are judged by the full likelihood. A `Misfit` supplies the sampling variance of what
the model leaves of the moments, which honours the survey's design.

CFI, TLI and RMSEA rest on the discrepancy of normal maximum likelihood between a sample's means m
and covariances S, and a model's mu and Sigma:

    F = tr(Sigma^-1 S) - P + log|Sigma| - log|S| + (m - mu)' Sigma^-1 (m - mu)
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy  # which imports its parts only when they are used
from scipy import sparse
from scipy.special import chdtrc, chndtr

from ordmix._analyses.scales.misfit import Jacobian, Misfit
from ordmix._analyses.scales.moments import Moments, Sampling, correlations, moments_of
from ordmix._analyses.scales.normal_theory import Gaussian
from ordmix._analyses.scales.policies import FIT_TEST
from ordmix._analyses.scales.saturated import Saturated, dependent_items
from ordmix._arrays import Floats, Ints
from ordmix._data.survey.patterns import Patterns
from ordmix._fitting.estimation.search import search
from ordmix._fitting.inference.chi_squared import ChiSquared
from ordmix._fitting.inference.fit import Fit
from ordmix._model.likelihood.full import loglikes
from ordmix._model.parameters.mixture import Mixture, inner_cuts
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Parameterisation, count_params
from ordmix._model.parameters.within import Dense
from ordmix._options import listing
from ordmix._parallel import Workers

_MLR_FIELDS = ("chi2_scaled", "pvalue_scaled", "scaling")


class Indices(NamedTuple):
    """A model's test against the saturated one, and its indices of fit."""

    chi2: float
    df: int
    pvalue: float
    cfi: float
    tli: float
    rmsea: float
    rmsea_lower: float  # of a 90% interval, as is usual
    rmsea_upper: float
    srmr: float
    # The test of robust maximum likelihood (MLR), which only continuous items have.
    chi2_scaled: float = np.nan
    pvalue_scaled: float = np.nan
    scaling: float = np.nan

    def shown(self) -> dict[str, float]:
        """Return the figures by name, without MLR's if there are none."""
        hidden = _MLR_FIELDS if np.isnan(self.scaling) else ()
        return {name: value for name, value in self._asdict().items() if name not in hidden}


def by_pairs(fit: Fit) -> bool:
    """Return whether the fit is judged by the pairwise likelihood.

    Pairs serve a full fit too, unless answers are missing: they would take those as missing
    completely at random, which the full likelihood does not.
    """
    is_plain_ordinal = fit.shape.all_ordinal and not fit.shape.has_response_style
    return is_plain_ordinal and not (fit.settings.full and fit.survey.facts.n_missing)


def obstacle(fit: Fit) -> str:
    """Return why a fit has no test of fit, as a clause for the user; empty if it has one."""
    shape = fit.shape
    if shape.n_clusters > 1:
        return "it is for one cluster. Use residuals(), and select() to compare models"
    if len(shape.sizes) < 2:
        return "it needs two or more ordinal or continuous items"
    if fit.labels.together_with:
        return f"this model was fitted together with {fit.labels.together_with}. Use steps()"
    if len(shape.sizes) > FIT_TEST.most_items and not by_pairs(fit):
        return (
            f"past {FIT_TEST.most_items} items, it needs ordinal items and the pairwise likelihood"
        )
    if not shape.has_scales and shape.parameter_table:
        return "it is for scales and factors. Use residuals() or table_fit"
    if fit.survey.codebook.exogenous.is_singular:
        return "some predictors follow from the others, or are constant at a wave"
    n_continuous = shape.n_continuous
    if n_continuous > 1:
        continuous = slice(shape.n_ordinal, len(shape.sizes))
        dependent = dependent_items(fit.inference.answer_covariances[continuous, continuous])
        if len(dependent):
            names = listing(fit.survey.codebook.names[shape.n_ordinal + i] for i in dependent)
            return f"one of {names} follows exactly from the rest. Leave it out"
    return ""


def _saturated_shape(shape: Shape) -> Shape:
    return shape.with_one_cluster()._replace(n_factors=None, parameter_table=None)


def _fit_saturated(fit: Fit, patterns: Patterns) -> Saturated:
    """Return the saturated model. By the full likelihood it is fitted from this fit's optimum."""
    if by_pairs(fit):
        return Saturated.by_pairs(patterns)
    settings = replace(fit.settings.as_full(), penalty=0.0, tol=FIT_TEST.saturated_tolerance)
    start = fit.mixture._replace(within=Dense(fit.mixture.covariances), scales=None)
    shape = _saturated_shape(fit.shape)
    optimum = search(patterns, patterns.tables(), shape, settings, Workers(fit.n_jobs), start)
    return Saturated.at(optimum.mixture, patterns)


def _saturated_trace(fit: Fit, saturated: Mixture, items: Ints) -> float:
    """Return tr(A^-1 B) of the free means and covariances of these continuous items."""
    rows = fit.survey.rows("The test of fit")
    residuals = (rows.patterns.values - saturated.means) / saturated.spreads()
    gaussian = Gaussian.of(correlations(saturated)[np.ix_(items, items)], residuals[:, items])
    information = gaussian.information(rows.patterns.weights, observed=True)
    variance = rows.units.variance(gaussian.scores, len(information))
    return float(np.vdot(np.linalg.pinv(information, 1e-12, hermitian=True), variance))


def _mlr_scaling(fit: Fit, saturated: Mixture, df: int) -> float:
    """Return what MLR divides the likelihood ratio by: Yuan and Bentler's (2000), as Mplus has it.

    With a model's observed information A, and the variance B of its score,

        c = (tr(A^-1 B) of the saturated model - tr(A^-1 B) of this one) / df

    It is NaN if this model's information is singular, or c would not be positive.
    """
    n_items = len(saturated.sizes)
    saturated_trace = _saturated_trace(fit, saturated, np.arange(n_items))
    if fit.shape.given:  # the likelihood is conditional on the predictors, so their own part goes
        saturated_trace -= _saturated_trace(fit, saturated, fit.shape.given.places(n_items))
    inverse = fit.inference.rank.invert(fit.information.observed)
    if inverse is None:
        return np.nan
    model_trace = np.vdot(inverse, fit.information.variability)
    if model_trace >= saturated_trace:
        return np.nan
    return float((saturated_trace - model_trace) / df)


def _cuts_to_means_and_spreads(mixture: Mixture) -> tuple[Floats, Floats]:
    """Return the maps (P, cuts) from changes of the cuts to those of latent means and log spreads.

    If an item's mean and spread change, each of its cuts moves by

        d cut = -d mean - cut d log(spread)

    That is inverted by least squares, weighting each cut by the normal density at it. A yes/no item
    has one cut, which gives only its mean.
    """
    is_finite = inner_cuts(mixture.sizes)
    cuts = mixture.cuts()[0]
    root_weights = np.exp(-0.25 * cuts**2)
    maps = np.zeros((2, len(cuts), *is_finite.shape))
    for i, own in enumerate(is_finite):
        n_terms = min(own.sum(), 2)
        design = np.column_stack([np.ones(own.sum()), cuts[i, own]])[:, :n_terms]
        weights = root_weights[i, own]
        maps[:n_terms, i, i, own] = -np.linalg.pinv(design * weights[:, None]) * weights
    to_means, to_log_spreads = maps
    return to_means[:, is_finite], to_log_spreads[:, is_finite]


def _linearised_discrepancy(mixture: Mixture) -> Floats:
    """Return columns u_k of weights on the moments, with F = sum_k (u_k' d)^2 for a small misfit d.

    With the model's correlations R, and W W' = R^-1, the second-order expansion is

        F = |W' dSigma W|^2 / 2 + |W' dmu|^2

    So there is one column for each distinct entry a' dSigma b of W' dSigma W, and one for each
    mean. With many items, random signs combine the entries into fewer columns that have the same
    sum of squares on average.
    """
    implied = correlations(mixture)
    n_items = len(implied)
    root = np.linalg.inv(np.linalg.cholesky(implied)).T
    i, j = np.triu_indices(n_items, 1)
    if len(i) <= FIT_TEST.most_exact_moments:
        first, second = np.triu_indices(n_items)
        # An entry off the diagonal occurs twice, which cancels the 1/2.
        a = root[:, first] / np.sqrt(np.where(first == second, 2, 1))
        b = root[:, second]
    else:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (2, n_items, FIT_TEST.n_probes))
        a = root @ signs[0] / np.sqrt(2 * FIT_TEST.n_probes)
        b = root @ signs[1]

    # dSigma_ij = dR_ij + R_ij (d log spread_i + d log spread_j), and the cuts carry the spreads.
    to_means, to_log_spreads = _cuts_to_means_and_spreads(mixture)
    by_cuts = to_log_spreads.T @ (a * (implied @ b) + b * (implied @ a))
    by_correlations = a[i] * b[j] + a[j] * b[i]
    return np.block([[by_cuts, to_means.T @ root], [by_correlations, np.zeros((len(i), n_items))]])


class _Discrepancy(NamedTuple):
    """A model's F, and the mean of F that sampling error alone would give."""

    value: float
    by_chance: float
    df: int

    @property
    def excess(self) -> float:
        """The estimate of F in the population, which is not negative."""
        return float(np.maximum(self.value - self.by_chance, 0.0))

    @property
    def per_df(self) -> float:
        """The same for each degree of freedom, which may be negative."""
        return (self.value - self.by_chance) / max(self.df, 1)


def _noncentrality(statistic: float, df: int, below: float) -> float:
    """Return the noncentrality at which P(chi-squared < statistic) is ``below``, or 0 if none."""
    if np.isnan(statistic):
        return np.nan
    if chndtr(statistic, df, 0.0) <= below:
        return 0.0
    return float(
        scipy.optimize.brentq(lambda x: chndtr(statistic, df, x) - below, 0, 2 * statistic + 50)
    )


def _rmsea(model: _Discrepancy, n_groups: int) -> list[float]:
    """Return the RMSEA, sqrt(n_groups excess / df), and the ends of its 90% interval.

    The interval inverts a noncentral chi-squared (Browne and Cudeck 1993), for which F is scaled
    so that chance alone gives it the mean df. The factor for groups is Steiger's (1998).
    """
    scale = model.by_chance / model.df
    bounds = [scale * _noncentrality(model.value / scale, model.df, p) for p in (0.95, 0.05)]
    rmseas: list[float] = np.sqrt(n_groups * np.array([model.excess, *bounds]) / model.df).tolist()
    return rmseas


def _by_predictors(fit: Fit) -> sparse.csr_array:
    """Return the moments' derivatives by the predictors' own means and covariances."""
    assert fit.shape.parameter_table
    table = fit.shape.parameter_table.with_free_predictors()
    joint = Parameterisation(fit.shape._replace(parameter_table=table, constraints=None))
    items = fit.survey.codebook.items
    conditional = set(fit.parameterisation.unconstrained().names(items))
    added = [k for k, name in enumerate(joint.names(items)) if name not in conditional]
    return joint.jacobian(joint.params(fit.mixture), lambda at: moments_of(at.mixture))[:, added]


def _misfit_of(fit: Fit) -> Misfit:
    """Return the misfit of a fit to one group, whose parameters are all that group's own."""
    rows = fit.survey.rows("The test of fit")
    patterns = rows.patterns.observed()
    moments = Moments(fit.structure.mixture, patterns, by_pairs(fit), fit.n_jobs)
    parameterisation = fit.parameterisation
    own = parameterisation.jacobian(fit.params, lambda at: moments_of(at.mixture))
    if fit.shape.given:
        own = sparse.hstack([own, _by_predictors(fit)], "csr")
    jacobian = Jacobian(own, shared=np.zeros((moments.size, 0)))
    group_of_rows = np.zeros_like(rows.places)
    return Misfit([moments], [jacobian], Sampling.of(rows, group_of_rows, [patterns]))


class FitAssessment:
    """The assessment of a model, given as one `Mixture` for each group, against saturated ones.

    ``misfit`` is a function, since it is costly and the plain likelihood ratio does not need it.
    """

    def __init__(
        self,
        fit: Fit,
        mixtures: Sequence[Mixture],
        saturated: Sequence[Saturated],
        df: int,
        misfit: Callable[[], Misfit],
    ) -> None:
        """Keep the parts, and decide whether the likelihood ratio is chi-squared as it stands."""
        self._fit = fit
        self.mixtures = mixtures
        self._saturated = saturated
        self._misfit = misfit
        self.df = df
        self.nobs = sum(group.nobs for group in saturated)
        self._by_pairs = saturated[0].mixture is None
        self.is_unscaled = not self._by_pairs and fit.survey.rows("The test of fit").design.simple

    @classmethod
    def of(cls, fit: Fit) -> "FitAssessment":
        """Return the assessment of a fit as it is, in one group."""
        mixture = fit.structure.mixture
        saturated = _fit_saturated(fit, fit.survey.rows("The test of fit").patterns.observed())
        n_unobserved_pairs = math.comb(len(mixture.sizes), 2) - saturated.n_pairs
        n_predictors = fit.shape.n_predictors
        n_taken_as_given = 2 * n_predictors + math.comb(n_predictors, 2)
        n_moments = (
            count_params(_saturated_shape(fit.shape)) - n_unobserved_pairs - n_taken_as_given
        )
        df = n_moments - fit.n_params
        return cls(fit, [mixture], [saturated], df, partial(_misfit_of, fit))

    @cached_property
    def misfit(self) -> Misfit:
        return self._misfit()

    @cached_property
    def likelihood_ratio(self) -> float:
        """Twice the full log-likelihood that the saturated model gains. Pairs have none."""
        return 2 * sum(
            group.llf - float(group.patterns.weights @ loglikes(mixture, group.patterns.answers))
            for mixture, group in zip(self.mixtures, self._saturated, strict=True)
        )

    def test_against(self, larger: "FitAssessment", jacobians: Sequence[Jacobian]) -> ChiSquared:
        """Return the test against a ``larger`` model, which has these derivatives here.

        It is always scaled, since the larger model is seldom right either.
        """
        df = self.df - larger.df
        if not df:
            return ChiSquared.plain(0.0, 0)
        ratio = None if self._by_pairs else self.likelihood_ratio - larger.likelihood_ratio
        return self.misfit.test(df, jacobians, ratio)

    @cached_property
    def test(self) -> ChiSquared:
        """The test against the saturated model. Pairs and complex designs need it scaled."""
        if self.is_unscaled:
            return ChiSquared.plain(self.likelihood_ratio, self.df)
        return self.misfit.test(self.df, None, None if self._by_pairs else self.likelihood_ratio)

    def _sample_moments(self, k: int) -> tuple[Floats, Floats]:
        """Return group k's latent means m and covariances S, where the model's are 0 and R.

        An item with mean m and spread s has the cuts (cut - m) / s. So the difference between the
        sample's cuts and the model's gives m / s and 1 - 1 / s. A pair of items that nobody
        answered takes the model's correlation.
        """
        mixture = self.mixtures[k]
        group = self._saturated[k]
        is_finite = inner_cuts(mixture.sizes)
        n_items, width = is_finite.shape
        differences = (group.cuts[:n_items, :width] - mixture.cuts()[0])[is_finite]
        to_means, to_log_spreads = _cuts_to_means_and_spreads(mixture)
        spreads = 1 / np.maximum(1 - to_log_spreads @ differences, FIT_TEST.least_inverse_spread)
        means = to_means @ differences * spreads
        observed = np.where(group.known, group.correlations, correlations(mixture))
        return means, observed * spreads * spreads[:, None]

    @property
    def _n_modelled(self) -> int:
        """The number of latent items before the predictors."""
        return len(self._fit.shape.sizes) - self._fit.shape.n_predictors

    @property
    def _baseline_df(self) -> int:
        n_pairs = sum(group.n_pairs for group in self._saturated)
        return n_pairs - math.comb(self._fit.shape.n_predictors, 2)

    def _baseline_by_chance(self, k: int) -> float:
        """Return the mean of group k's F for unrelated items, if they really were unrelated.

        F is then the sum of the squared correlations, so its mean is the sum of their variances.
        Each is 1 / information, and between continuous items that is 1 / count. Kish's design
        effect allows for unequal weights.
        """
        first, second = np.triu_indices(len(self._fit.shape.sizes), 1)
        if self._fit.shape.n_ordinal:
            moments = self.misfit.groups[k]
            precisions = moments.information.diagonal()[moments.n_cuts :]
        else:
            precisions = self._saturated[k].counts[first, second]
        n_of_predictors = math.comb(self._fit.shape.n_predictors, 2)  # their pairs come last
        precisions = precisions[: len(precisions) - n_of_predictors]
        design_effect = 1 / self._fit.survey.rows("This").design.effective_share()
        return float(design_effect * (1 / precisions[precisions > 0]).sum())

    def _latent_discrepancies(self) -> tuple[_Discrepancy, _Discrepancy]:
        """Return the model's F and the baseline's, as if the latent answers had been seen.

        These give Savalei's (2021) indices, which lavaan calls robust. Groups count by their sizes.
        Correlations from pairs need not be positive definite, and then both are NaN.
        """
        samples = [self._sample_moments(k) for k in range(len(self.mixtures))]
        n_pairs = self._baseline_df
        matrices = [*(covariance for _, covariance in samples), *map(correlations, self.mixtures)]
        if not all(np.linalg.eigvalsh(matrix)[0] > 0 for matrix in matrices):
            return _Discrepancy(np.nan, np.nan, self.df), _Discrepancy(np.nan, np.nan, n_pairs)

        # The moments' errors are the inverse information times their scores.
        directions = [
            moments.solve(_linearised_discrepancy(mixture))
            for moments, mixture in zip(self.misfit.groups, self.mixtures, strict=True)
        ]
        by_chance = self.misfit.by_chance(directions)

        totals = np.zeros(4)
        for k, (means, covariance) in enumerate(samples):
            implied = correlations(self.mixtures[k])
            log_determinant = np.linalg.slogdet(covariance).logabsdet
            log_ratio = np.linalg.slogdet(implied).logabsdet - log_determinant
            of_model = np.trace(np.linalg.solve(implied, covariance)) - len(implied)
            of_model += log_ratio + means @ np.linalg.solve(implied, means)
            n_modelled = self._n_modelled
            of_baseline = np.log(covariance.diagonal()[:n_modelled]).sum() - log_determinant
            of_baseline += np.linalg.slogdet(covariance[n_modelled:, n_modelled:]).logabsdet
            terms = np.array([of_model, by_chance[k], of_baseline, self._baseline_by_chance(k)])
            totals += terms * self._saturated[k].nobs / self.nobs
        model, model_by_chance, baseline, baseline_by_chance = totals
        return (
            _Discrepancy(model, model_by_chance, self.df),
            _Discrepancy(baseline, baseline_by_chance, n_pairs),
        )

    def _discrepancies(self) -> tuple[_Discrepancy, _Discrepancy]:
        """Return the model's F and the baseline's.

        For complete continuous items F is the likelihood ratio over n. Missing answers hide part of
        the misfit from that ratio, so such items are judged as if they were complete (Zhang and
        Savalei 2023), in the same way as ordinal ones.
        """
        has_missing = any(np.isnan(group.patterns.values).any() for group in self._saturated)
        if self._fit.shape.n_ordinal or has_missing:
            return self._latent_discrepancies()
        baseline_ratio = 2 * sum(
            group.llf - group.independent_llf(self._n_modelled) for group in self._saturated
        )
        baseline_df = self._baseline_df
        chance_per_df = self.test.mean / self.df / self.nobs  # 1 / n in a simple sample
        return (
            _Discrepancy(self.likelihood_ratio / self.nobs, chance_per_df * self.df, self.df),
            _Discrepancy(baseline_ratio / self.nobs, chance_per_df * baseline_df, baseline_df),
        )

    def _srmr(self, k: int) -> float:
        """Return the root mean square of group k's (S_ij - Sigma_ij) / sqrt(S_ii S_jj).

        The variances count too, as in lavaan.
        """
        _, observed = self._sample_moments(k)
        implied = correlations(self.mixtures[k])
        variances = observed.diagonal()
        residuals = (observed - implied) / np.sqrt(np.outer(variances, variances))
        is_counted = np.tril(self._saturated[k].known | np.eye(len(implied), dtype=bool))
        return float(np.sqrt((residuals[is_counted] ** 2).mean()))

    @cached_property
    def indices(self) -> Indices:
        """The test and the indices of fit. A model without degrees of freedom fits perfectly.

        With d = F less its mean by chance for the model, and d_0 for the baseline,

            CFI = 1 - max(d, 0) / max(d, d_0, 0)         (Bentler 1990)
            TLI = 1 - (d / df) / (d_0 / df_0)            (Tucker and Lewis 1973)

        SRMR is the groups' mean, weighted by their sizes.
        """
        groups = self._saturated
        srmr = sum(self._srmr(k) * group.nobs for k, group in enumerate(groups)) / self.nobs
        if self.df <= 0:
            return Indices(0.0, self.df, np.nan, 1.0, 1.0, 0.0, 0.0, 0.0, srmr)
        model, baseline = self._discrepancies()
        cfi = float(1 - model.excess / np.maximum(max(model.excess, baseline.excess), 1e-300))
        tli = float(1 - model.per_df / baseline.per_df) if baseline.per_df > 0 else np.nan
        rmsea, lower, upper = _rmsea(model, len(groups))
        test = self.test
        return Indices(test.chi2, test.df, test.pvalue, cfi, tli, rmsea, lower, upper, srmr)

    def with_mlr(self) -> Indices:
        """Return the indices of one group, with MLR's test if all its items are continuous."""
        shape = self._fit.shape
        saturated = self._saturated[0].mixture
        is_continuous = not (shape.n_ordinal or len(shape.nominal_sizes))
        if not (is_continuous and saturated and self.df > 0):
            return self.indices
        scaling = _mlr_scaling(self._fit, saturated, self.df)
        scaled = max(self.likelihood_ratio, 0.0) / scaling
        pvalue = float(chdtrc(self.df, scaled))
        return self.indices._replace(chi2_scaled=scaled, pvalue_scaled=pvalue, scaling=scaling)
