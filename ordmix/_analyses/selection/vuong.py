"""The Vuong-Lo-Mendell-Rubin test, with the reference distribution that Mplus uses."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg

from ordmix._arrays import Floats, Ints
from ordmix._fitting.inference.fit import Fit


class Reference(NamedTuple):
    """A weighted sum of independent chi-squared variables with one degree of freedom."""

    weights: Floats

    @property
    def mean(self) -> float:
        return float(self.weights.sum())

    @property
    def deviation(self) -> float:
        return float(np.sqrt(2 * self.weights @ self.weights))

    def tail(self, statistic: float) -> float:
        """By Imhof's (1961) inversion."""
        if not np.isfinite(self.weights).all():
            return np.nan
        weights, x = self.weights / self.deviation, statistic / self.deviation

        def part(u: float, wave: np.ufunc) -> float:
            size = np.exp(-0.25 * np.log1p((weights * u) ** 2).sum()) / u
            return float(size * wave(0.5 * np.arctan(weights * u).sum()))

        def whole(u: float) -> float:
            return part(u, np.sin) * np.cos(x * u / 2) - part(u, np.cos) * np.sin(x * u / 2)

        total = integrate.quad(whole, 0, 1, limit=500)[0]
        for sign, wave, weight in ((1, np.sin, "cos"), (-1, np.cos, "sin")):
            total += sign * integrate.quad(part, 1, np.inf, (wave,), weight=weight, wvar=x / 2)[0]
        return float(np.clip(0.5 + total / np.pi, 0, 1))


def reference(smaller: Fit, larger: Fit) -> Reference:
    """Of twice the gain in log-likelihood. Its weights are NaN if either fit has no errors."""
    fits = [
        Fit(
            fit.survey,
            fit.shape,
            replace(fit.settings, information="observed"),
            fit.optimum,
            fit.n_jobs,
        )
        for fit in (larger, smaller)
    ]
    if any(fit.inference.bread is None for fit in fits):
        return Reference(np.full(1, np.nan))
    rows, order = larger.survey.rows("The test"), smaller.survey.codebook.names
    columns = [larger.survey.codebook.names.index(name) for name in order]

    def scores(patterns: Ints) -> Floats:
        answers = rows.patterns.answers.take(patterns)
        turned = answers._replace(codes=answers.codes[:, columns])
        return np.hstack(
            [
                fits[0].information.scores.of_patterns(answers),
                fits[1].information.scores.of_patterns(turned),
            ]
        )

    variance = rows.units.variance(scores, larger.n_params + smaller.n_params)
    signed = linalg.block_diag(
        fits[0].inference.uncertainty.covariance, -fits[1].inference.uncertainty.covariance
    )
    return Reference(np.linalg.eigvals(variance @ signed).real)
