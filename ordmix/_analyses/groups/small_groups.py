"""Tests and errors for groups that are too small, or too many, to give their own variances."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ordmix._analyses.groups.comparison import Comparison, by_group, without_items
from ordmix._analyses.outcomes.bch import softmax_jacobian
from ordmix._arrays import Bools, Floats, Ints, group_sums
from ordmix._data.survey.design import Units
from ordmix._data.survey.layout import Layout
from ordmix._fitting.estimation.extensions import second_step
from ordmix._fitting.inference.estimates import Wald
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.score_test import Respondents, ScoreTest, between_groups
from ordmix._parallel import Workers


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


class Pooled:
    """What the groups have in common if they do not differ. It needs no fit to any of them."""

    def __init__(self, fit: Fit, comparison: Comparison, to_dimensions: Floats) -> None:
        self._fit, self._comparison, self._to_dimensions = fit, comparison, to_dimensions
        rows = fit.survey.rows("groups()")
        self._layout = layout = Layout.of(rows.design, comparison.known(rows))
        self._codes = comparison.groups.codes[layout.rows]
        counts = rows.design.frequencies[layout.rows]
        self.sizes = group_sums(self._codes, layout.weights)
        self._squares = group_sums(self._codes, layout.weights**2 / counts)
        self.n_effective = self.n_units = self.sizes**2 / self._squares  # Kish's, of each group
        self._counts = self._n_independent = group_sums(self._codes, counts)
        if rows.design.psu is not None:
            pairs = np.unique([self._codes, rows.design.psu[layout.rows]], axis=1)
            n_psus = group_sums(pairs[0], None)
            # If each group lies within one unit, that the groups are alike leaves no clustering.
            if n_psus.max() > 1:
                self.n_units, self._n_independent = np.minimum(self.n_units, n_psus), n_psus

    @cached_property
    def _influences(self) -> Floats:
        return _influences(self._fit, self._comparison, self._layout, self._to_dimensions)

    @cached_property
    def _respondents(self) -> Respondents:
        rows = self._fit.survey.rows("groups()")
        known = self._comparison.known(rows)
        return Respondents.of(rows.design, known, self._comparison.groups.codes)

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
        sampled, alone = self._respondents.sampled, self._respondents.alone
        if sampled is alone:
            return 1.0
        variances = []
        for units, n in (sampled, self._n_independent), (alone, self._counts):
            unbiased = np.sqrt(n / np.maximum(n - 1, 0.5))[self._codes, None]
            totals = self._totals(units, self._within(values) * unbiased)
            variances.append(units.repeats @ (totals * totals).sum(axis=1))
        return float(variances[0] / variances[1]) if min(variances) > 0 else 1.0

    def test(self, columns: slice, unasked: Bools | None = None) -> Wald:
        """The score test that these shares or means are alike, as an equivalent chi-squared.

        A group is left out if it is ``unasked`` (groups, m) about any of them.
        """
        kept: Bools = np.ones(len(self._codes), bool)
        if unasked is not None:
            kept &= ~unasked[self._codes, columns].any(axis=1)
        if not kept.any():
            return ScoreTest().as_wald()
        values, respondents = self._influences[kept, columns], self._respondents.take(kept)
        return between_groups(values, self._codes[kept], respondents).as_wald()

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
