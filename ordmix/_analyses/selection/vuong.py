"""The Vuong-Lo-Mendell-Rubin test, with the reference distribution that Mplus uses.

It asks whether a mixture with more clusters fits better. The statistic is twice the gain in
log-likelihood, and Vuong (1989) refers it to a weighted sum of chi-squared variables.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # which imports its parts only when they are used
from scipy import linalg

from ordmix._arrays import Floats, Ints
from ordmix._fitting.inference.fit import Fit


class WeightedChiSquares(NamedTuple):
    """A weighted sum of independent chi-squared variables with one degree of freedom."""

    weights: Floats

    @property
    def mean(self) -> float:
        return float(self.weights.sum())

    @property
    def deviation(self) -> float:
        return float(np.sqrt(2 * self.weights @ self.weights))

    def tail(self, statistic: float) -> float:
        """Return the probability of exceeding ``statistic``, x, by Imhof's (1961) inversion:

            P = 1/2 + 1/pi integral over u > 0 of sin(theta(u) - x u / 2) / (u rho(u))

        For the weights w, theta(u) = sum arctan(w u) / 2, and rho(u) = prod (1 + w^2 u^2)^(1/4).
        The sine of the difference is expanded, so that beyond u = 1, where it oscillates for ever,
        each of its two terms can be taken as a Fourier integral.
        """
        if not np.isfinite(self.weights).all():
            return np.nan
        weights = self.weights / self.deviation
        x = statistic / self.deviation

        def envelope(u: float, sin_or_cos: np.ufunc) -> float:
            amplitude = np.exp(-0.25 * np.log1p((weights * u) ** 2).sum()) / u
            theta = 0.5 * np.arctan(weights * u).sum()
            return float(amplitude * sin_or_cos(theta))

        def integrand(u: float) -> float:
            return envelope(u, np.sin) * np.cos(x * u / 2) - envelope(u, np.cos) * np.sin(x * u / 2)

        up_to_one, _ = scipy.integrate.quad(integrand, 0, 1, limit=500)
        cos_term, _ = scipy.integrate.quad(envelope, 1, np.inf, (np.sin,), weight="cos", wvar=x / 2)
        sin_term, _ = scipy.integrate.quad(envelope, 1, np.inf, (np.cos,), weight="sin", wvar=x / 2)
        return float(np.clip(0.5 + (up_to_one + cos_term - sin_term) / np.pi, 0, 1))


def _with_observed_information(fit: Fit) -> Fit:
    settings = replace(fit.settings, information="observed")
    return Fit(fit.survey, fit.shape, settings, fit.optimum, fit.n_jobs)


def reference(smaller: Fit, larger: Fit) -> WeightedChiSquares:
    """Return the reference distribution of twice the gain in log-likelihood.

    Let V be the covariance of the two models' scores side by side, the larger's first, and C1 and
    C0 their sandwich covariances. The weights are the eigenvalues of V blockdiag(C1, -C0). Vuong
    has the inverse information in place of each C. They are NaN if either fit has no errors.
    """
    larger = _with_observed_information(larger)
    smaller = _with_observed_information(smaller)
    if larger.inference.bread is None or smaller.inference.bread is None:
        return WeightedChiSquares(np.full(1, np.nan))
    rows = larger.survey.rows("The test")
    larger_names = larger.survey.codebook.names
    smaller_columns = [larger_names.index(name) for name in smaller.survey.codebook.names]

    def both_scores(patterns: Ints) -> Floats:
        answers = rows.patterns.answers.take(patterns)
        in_smaller_order = answers._replace(codes=answers.codes[:, smaller_columns])
        of_larger = larger.information.scores.of_patterns(answers)
        of_smaller = smaller.information.scores.of_patterns(in_smaller_order)
        return np.hstack([of_larger, of_smaller])

    score_covariance = rows.units.variance(both_scores, larger.n_params + smaller.n_params)
    signed_covariances = linalg.block_diag(
        larger.inference.uncertainty.covariance, -smaller.inference.uncertainty.covariance
    )
    return WeightedChiSquares(np.linalg.eigvals(score_covariance @ signed_covariances).real)
