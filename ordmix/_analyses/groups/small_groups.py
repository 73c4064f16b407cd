"""Tests and errors for groups that are too small, or too many, to give their own variances.

Groups are compared on m quantities: their shares of the clusters, or for a fit with one cluster
their means on its dimensions. A row's *influence* is how far it moves those quantities in one
common population. A group's estimate is about the common one plus the mean influence of its rows,
so the influences' variance, pooled over all the groups, serves for each of them.

``to_dimensions`` (m, factors) maps the factors of one cluster to its dimensions. It is empty for
clusters. A PSU is a primary sampling unit, and w is a row's weight.
"""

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

_FLAT = 1e-3  # a group's logits are left without error in a direction with less information


def _influences(fit: Fit, comparison: Comparison, layout: Layout, to_dimensions: Floats) -> Floats:
    """Return each row's influence, (rows, m).

    All the rows are fitted as one group, with the items' parameters held. Let s be a row's centred
    score by the clusters' logits or the factors' means, I the mean of s s', and J the Jacobian of
    the m quantities by those parameters. The influence is J I^-1 s.
    """
    rows = fit.survey.rows("groups()")
    mixture = fit.structure.mixture
    answers = without_items(rows.patterns.answers, mixture, comparison.ignored)
    one_group = np.zeros(len(rows.places), int)
    model = by_group(mixture, layout, one_group, answers, rows.places)
    point = second_step(model, mixture, 0, Workers(fit.n_jobs)).point
    scores, _ = model.scores(mixture, point, fit.n_jobs)(np.arange(len(layout.rows)), False)
    if to_dimensions.size:  # the point begins with the factors' means
        jacobian = to_dimensions
        scores = scores[:, : to_dimensions.shape[1]]
    else:  # the first cluster's logit is held, as the reference
        jacobian = softmax_jacobian(mixture.shares[None])[0, :, 1:]
        scores = scores[:, 1:]
    scores -= layout.weights @ scores / layout.weights.sum()
    information = (scores.T * layout.weights) @ scores / layout.weights.sum()
    return scores @ np.linalg.pinv(information, 1e-10, hermitian=True) @ jacobian.T


class PooledGroups:
    """What the groups have in common if they do not differ. It needs no fit to any of them."""

    def __init__(self, fit: Fit, comparison: Comparison, to_dimensions: Floats) -> None:
        """Count each group's respondents, its effective size, and its independent units.

        ``n_units`` is what a group's own variance would rest on: its effective size, or its number
        of PSUs if that is less.
        """
        self._fit = fit
        self._comparison = comparison
        self._to_dimensions = to_dimensions
        rows = fit.survey.rows("groups()")
        layout = Layout.of(rows.design, comparison.usable(rows))
        self._layout = layout
        self._codes = comparison.groups.codes[layout.rows]

        frequencies = rows.design.frequencies[layout.rows]
        self._n_respondents = group_sums(self._codes, frequencies)
        self._sizes = group_sums(self._codes, layout.weights)  # sum(w)
        self._squares = group_sums(self._codes, layout.weights**2 / frequencies)  # sum(w^2)
        self._n_effective = self._sizes**2 / self._squares  # Kish's
        self.n_units = self._n_effective
        self._n_sampled = self._n_respondents
        if rows.design.psu is not None:
            group_of_psu, _ = np.unique([self._codes, rows.design.psu[layout.rows]], axis=1)
            n_psus = group_sums(group_of_psu, None)
            # If each group lies within one PSU, that the groups are alike leaves no clustering.
            if n_psus.max() > 1:
                self.n_units = np.minimum(self._n_effective, n_psus)
                self._n_sampled = n_psus

    @cached_property
    def _influences(self) -> Floats:
        return _influences(self._fit, self._comparison, self._layout, self._to_dimensions)

    @cached_property
    def _respondents(self) -> Respondents:
        rows = self._fit.survey.rows("groups()")
        usable = self._comparison.usable(rows)
        return Respondents.of(rows.design, usable, self._comparison.groups.codes)

    def _within_groups(self, values: Floats) -> Floats:
        """Return the rows' ``values`` less the weighted means of their groups."""
        sums = [group_sums(self._codes, self._layout.weights * column) for column in values.T]
        means = np.transpose(sums) / self._sizes[:, None]
        return values - means[self._codes]

    def _summed_variance(self, values: Floats, units: Units, n_units: Floats) -> float:
        """Return the variances of the groups' totals of ``values``, summed over groups and columns.

        The ``units`` are taken as independent. A group with n of them gets the factor n / (n - 1)
        for its estimated mean, and is divided by its sum(w^2), so that all groups count alike.
        """
        n_rows, width = values.shape
        unbiased = np.sqrt(n_units / np.maximum(n_units - 1, 0.5))[self._codes, None]
        scaled = self._within_groups(values) * unbiased / np.sqrt(self._squares[self._codes, None])
        # Each row's values go into the columns of its own group.
        columns: Ints = (self._codes[:, None] * width + np.arange(width)).ravel()
        starts = width * np.arange(n_rows + 1)
        shape = (n_rows, len(self._sizes) * width)
        totals = units.members @ sparse.csr_array((scaled.ravel(), columns, starts), shape)
        return units.repeats @ (totals * totals).sum(axis=1)

    def _design_effect(self, values: Floats) -> float:
        """Return the variance under the design, over that of respondents who are independent."""
        respondents = self._respondents
        if respondents.sampled is respondents.alone:
            return 1.0
        by_design = self._summed_variance(values, respondents.sampled, self._n_sampled)
        if_independent = self._summed_variance(values, respondents.alone, self._n_respondents)
        return float(by_design / if_independent) if min(by_design, if_independent) > 0 else 1.0

    def test(self, columns: slice, unasked: Bools | None = None) -> Wald:
        """Return the score test that the groups are alike in these of the m quantities.

        A group is left out if it is ``unasked`` (groups, m) about any of them.
        """
        kept: Bools = np.ones(len(self._codes), bool)
        if unasked is not None:
            kept &= ~unasked[self._codes, columns].any(axis=1)
        if not kept.any():
            return ScoreTest().as_wald()
        influences = self._influences[kept, columns]
        return between_groups(influences, self._codes[kept], self._respondents.take(kept)).as_wald()

    def variances(self) -> Floats:
        """Return the variances (groups, m) of the groups' estimates, if their people vary alike.

        Each is the influences' pooled variance within groups, times the design effect, over the
        group's effective size.
        """
        deviations = self._within_groups(self._influences)
        weights = self._layout.weights
        share_of_df = max(1 - len(self._sizes) / self._n_respondents.sum(), 1e-9)
        pooled = weights @ deviations**2 / weights.sum() / share_of_df
        of_a_respondent = pooled * self._design_effect(self._influences)
        # A dimension's mean is measured from that of all the groups, which includes its own.
        overlap = 1 / self._n_effective.sum() if self._to_dimensions.size else 0.0
        return np.outer(1 / self._n_effective - overlap, of_a_respondent)

    def without_answers(self) -> Bools:
        """Return the groups in which nobody answered an item that is not ignored."""
        rows = self._fit.survey.rows("groups()")
        answered = np.delete(rows.patterns.codes >= 0, self._comparison.ignored, axis=1)
        has_answer = np.asarray(answered.any(axis=1))[rows.places[self._layout.rows]]
        return group_sums(self._codes, has_answer.astype(float)) == 0

    def separate_errors(self, shares: Floats, posteriors: Floats) -> Floats:
        """Return the errors of the ``shares`` (groups, clusters), each from its group's rows alone.

        A row's score by its group's logits is its ``posteriors`` (clusters, rows) less the shares.
        With I for the weighted sum of the scores' outer products, and J for the softmax's Jacobian,

            variance = diag(J I^-1 J') sum(w^2) / sum(w)

        The error of the items' parameters is ignored. With so many groups it is small beside this.
        """
        n_groups, n_clusters = shares.shape
        scores = posteriors.T - shares[self._codes]
        row_numbers = np.arange(len(scores))
        sum_by_group = sparse.csr_array((self._layout.weights, (self._codes, row_numbers)))
        outer_products = (scores[:, :, None] * scores[:, None]).reshape(len(scores), -1)
        information = (sum_by_group @ outer_products).reshape(n_groups, n_clusters, -1)
        eigenvalues, axes = np.linalg.eigh(information)
        eigenvalues = np.where(eigenvalues > _FLAT, eigenvalues, np.inf)
        along_axes = (softmax_jacobian(shares) @ axes) ** 2 / eigenvalues[:, None]
        return np.sqrt(along_axes.sum(axis=-1) * (self._squares / self._sizes)[:, None])
