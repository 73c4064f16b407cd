"""Tests and errors for groups that are too small, or too many, to give their own variances."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, chdtri

from ordmix._analyses.groups.comparison import Comparison, by_group, without_items
from ordmix._analyses.outcomes.bch import softmax_jacobian
from ordmix._arrays import Bools, Floats, Ints, blocks, group_sums
from ordmix._data.survey.design import Design, Units
from ordmix._data.survey.layout import Layout
from ordmix._fitting.estimation.extensions import second_step
from ordmix._fitting.inference.estimates import Wald
from ordmix._fitting.inference.fit import Fit
from ordmix._parallel import Workers

# With more groups, removing their common mean hardly changes a test's spread, and is costly.
_MOST_CENTRED = 60


def _influences(fit: Fit, comparison: Comparison, layout: Layout, to_dimensions: Floats) -> Floats:
    """How far each row moves the shares, or the dimensions' means, of one common population."""
    rows, mixture = fit.survey.rows("groups()"), fit.structure.mixture
    answers = without_items(rows.patterns.answers, mixture, comparison.ignored)
    model = by_group(mixture, layout, np.zeros(len(rows.places), int), answers, rows.places)
    point = second_step(model, mixture, 0, Workers(fit.n_jobs)).point
    scores = model.scores(mixture, point, fit.n_jobs)(np.arange(len(layout.rows)), False)[0]
    gradients = (
        to_dimensions if to_dimensions.size else softmax_jacobian(mixture.shares[None])[0, :, 1:]
    )
    scores = scores[:, : to_dimensions.shape[1]] if to_dimensions.size else scores[:, 1:]
    scores -= layout.weights @ scores / layout.weights.sum()
    information = (scores.T * layout.weights) @ scores / layout.weights.sum()
    return scores @ np.linalg.pinv(information, 1e-10, True) @ gradients.T


def _tail(
    totals: sparse.csr_array, repeats: Floats, common: Floats, scale: float
) -> tuple[float, float]:
    """The squared sum of the units' totals over its mean under no difference, and its p-value.

    That mean is the units' own squares, which leaves their cross products. Were each unit's sign
    flipped at random, those would have a variance and a skew that a chi-squared can match. So a
    group of one neither adds to the evidence nor needs a variance.
    """

    def centred(values: Any) -> Any:
        return (
            values - values @ common @ common.T
            if len(common) <= _MOST_CENTRED * common.shape[1]
            else values
        )

    overall = repeats @ totals
    statistic = (overall @ overall - np.square(overall @ common).sum()) / scale
    squares = (totals * totals).sum(axis=1) - np.square(totals @ common).sum(axis=1)
    gram = centred(centred(totals.T @ (totals * repeats[:, None]).tocsr()).T)
    second, third = (gram * gram).sum() - repeats @ squares**2, (gram @ gram * gram).sum()
    for units in blocks(len(repeats), 1 if sparse.issparse(gram) else len(common)):
        leverages = (totals[units] @ gram * totals[units]).sum(axis=1)
        third += repeats[units] @ (squares[units] * (2 * squares[units] ** 2 - 3 * leverages))
    mean = repeats @ squares
    if not second > 1e-9 * mean**2 / len(common):
        return np.nan, np.nan
    df = second**3 / max(third, 1e-3 * second**1.5) ** 2
    return statistic / mean, float(
        chdtrc(df, max(df + (statistic - mean) * np.sqrt(df / second), 0))
    )


class Pooled:
    """What the groups have in common if they do not differ. It needs no fit to any of them."""

    def __init__(self, fit: Fit, comparison: Comparison, to_dimensions: Floats) -> None:
        self._fit, self._comparison, self._to_dimensions = fit, comparison, to_dimensions
        rows = fit.survey.rows("groups()")
        self._layout = layout = Layout.of(rows.design, comparison.known(rows))
        self._design, self._codes = rows.design, comparison.groups.codes[layout.rows]
        counts = rows.design.frequencies[layout.rows]
        self.sizes = group_sums(self._codes, layout.weights)
        self._squares = group_sums(self._codes, layout.weights**2 / counts)
        self.n_effective = self.n_units = self.sizes**2 / self._squares  # Kish's, of each group
        self._counts = self._n_independent = group_sums(self._codes, counts)
        self._by_row = rows.design.psu is None
        if rows.design.psu is not None:
            pairs = np.unique([self._codes, rows.design.psu[layout.rows]], axis=1)
            n_psus = group_sums(pairs[0], None)
            # If each group lies within one unit, that the groups are alike leaves no clustering.
            self._by_row = bool(n_psus.max() == 1)
            if not self._by_row:
                self.n_units, self._n_independent = np.minimum(self.n_units, n_psus), n_psus

    @cached_property
    def _influences(self) -> Floats:
        return _influences(self._fit, self._comparison, self._layout, self._to_dimensions)

    def _units(self, design: Design) -> Units:
        n_rows = len(design.frequencies)
        units = design.units(np.arange(n_rows), n_rows)
        return units._replace(members=units.members[:, self._layout.rows])

    @cached_property
    def _respondents(self) -> Units:
        return self._units(Design(*self._design[:2]))

    @cached_property
    def _sampled(self) -> Units:
        plain = self._by_row and self._design.replicates is None
        return self._respondents if plain else self._units(self._design)

    def _totals(self, units: Units, values: Floats) -> sparse.csr_array:
        """Each unit's sum of ``values`` in each group, on a common scale, (units, groups m)."""
        (n_rows, width), codes = values.shape, self._codes
        columns: Ints = (codes[:, None] * width + np.arange(width)).ravel()
        scaled = (values / np.sqrt(self._squares[codes, None])).ravel()
        starts, form = width * np.arange(n_rows + 1), (n_rows, len(self.sizes) * width)
        return units.members @ sparse.csr_array((scaled, columns, starts), form)

    def _within(self, values: Floats) -> Floats:
        """Less their groups' means."""
        sums = [group_sums(self._codes, self._layout.weights * x) for x in values.T]
        return values - (np.transpose(sums) / self.sizes[:, None])[self._codes]

    def _design_effect(self, values: Floats) -> float:
        """Beyond that of the weights."""
        if self._sampled is self._respondents:
            return 1.0
        variances = []
        for units, n in (self._sampled, self._n_independent), (self._respondents, self._counts):
            unbiased = np.sqrt(n / np.maximum(n - 1, 0.5))[self._codes, None]
            totals = self._totals(units, self._within(values) * unbiased)
            variances.append(units.repeats @ (totals * totals).sum(axis=1))
        return float(variances[0] / variances[1]) if min(variances) > 0 else 1.0

    def test(self, columns: slice) -> Wald:
        """The score test that these shares or means are alike, as an equivalent chi-squared."""
        values, weights = self._influences[:, columns], self._layout.weights
        spreads, axes = np.linalg.eigh((values.T * weights) @ values / weights.sum())
        kept = spreads > 1e-10 * spreads[-1]
        values, df = (
            values @ axes[:, kept] / np.sqrt(spreads[kept]),
            int(kept.sum()) * (len(self.sizes) - 1),
        )
        common = np.sqrt(self.n_effective / self.n_effective.sum())
        units, scale = self._sampled, 1.0
        if self._design.replicates is not None:  # they name no units
            units, scale = self._respondents, self._design_effect(values)
        totals = self._totals(units, values)
        ratio, pvalue = _tail(
            totals, units.repeats, np.kron(common[:, None], np.eye(kept.sum())), scale
        )
        chi2 = float(chdtri(df, pvalue)) if pvalue > 1e-300 else ratio * df
        return Wald(chi2, df, chi2 / max(df, 1), np.inf, pvalue)

    def variances(self) -> Floats:
        """Of each group's shares or means, (groups, m), if its people vary as all do."""
        values, weights = self._within(self._influences), self._layout.weights
        left = max(1 - len(self.sizes) / self._counts.sum(), 1e-9)
        each = weights @ values**2 / weights.sum() / left * self._design_effect(self._influences)
        # A mean is measured from that of all the groups.
        common = 1 / self.n_effective.sum() if self._to_dimensions.size else 0.0
        return np.outer(1 / self.n_effective - common, each)

    def uninformed(self) -> Bools:
        """The groups in which nobody has an answer that counts."""
        rows = self._fit.survey.rows("groups()")
        given = np.delete(rows.patterns.codes >= 0, self._comparison.ignored, axis=1).any(axis=1)
        return group_sums(self._codes, 1.0 * np.asarray(given)[rows.places[self._layout.rows]]) == 0

    def own_errors(self, shares: Floats, posteriors: Floats) -> Floats:
        """Of each group's shares, from its rows alone. Beside them the first step's is small."""
        gaps, places = posteriors.T - shares[self._codes], np.arange(len(self._codes))
        sums = sparse.csr_array((self._layout.weights, (self._codes, places)))
        products = sums @ (gaps[:, :, None] * gaps[:, None]).reshape(len(gaps), -1)
        values, axes = np.linalg.eigh(products.reshape(len(shares), shares.shape[1], -1))
        moves = (softmax_jacobian(shares) @ axes) ** 2 / np.where(values > 1e-3, values, np.inf)[
            :, None
        ]
        return np.sqrt(moves.sum(axis=-1) * (self._squares / self.sizes)[:, None])
