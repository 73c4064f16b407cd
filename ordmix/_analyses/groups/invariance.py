"""Differential item functioning (DIF): whether each item works alike in every group or wave.

An item has three *parts* that may differ: its shift, which is uniform DIF, its loading, and the
spacing of its thresholds. Each part is some *directions* in the model's parameters, along which a
step of 1 moves the item's latent answer by one standard deviation. A row's *score* is the
derivative of its log-likelihood along a direction, and a name that begins with ``by_`` is one.

The test of a part is that its scores have the same mean in all the groups, so no model with DIF is
fitted, and a misfit that all the groups share does not count. In the *null model*, groups differ
only in their shares of the clusters, or in their factors' means. The *anchors* are the items that
it uses, because they are taken to work alike. The ``mixture`` holds the items' parameters, and the
``point`` the groups' shares or means.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordmix._analyses.groups.comparison import Comparison, by_group, without_items
from ordmix._analyses.groups.policies import INVARIANCE
from ordmix._arrays import Bools, Floats, Ints, blocks, group_sums
from ordmix._data.survey.layout import Layout
from ordmix._data.survey.patterns import NO_ANSWER
from ordmix._fitting.estimation.extensions import second_step
from ordmix._fitting.inference.estimates import adjusted
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.item_effects import PARTS, Directions, directions
from ordmix._fitting.inference.score_test import (
    Respondents,
    between_groups,
    nuisance_corrections,
    residualised,
    whitener,
)
from ordmix._model.priors.interface import Scores
from ordmix._parallel import Workers


class PartTest(NamedTuple):
    """The test of one part of an item. The defaults are for a part that cannot be tested."""

    size: float = np.nan  # twice the deviation of the groups' effects: for two, their difference
    highest: int = -1  # the group with the highest effect, if that is one number
    chi2: float = np.nan
    df: int = 0
    pvalue: float = np.nan
    design_effect: float = 1.0  # beyond that of the weights


class ItemTest(NamedTuple):
    """The tests of an item's parts, in the order of PARTS."""

    parts: tuple[PartTest, ...] = (PartTest(),) * len(PARTS)

    @property
    def shift(self) -> PartTest:
        return self.parts[0]

    @property
    def clearest(self) -> PartTest:
        """The part with the least p-value. If several are 0, that with the most chi2 - df."""
        return min(
            self.parts, key=lambda part: (np.nan_to_num(part.pvalue, nan=2.0), part.df - part.chi2)
        )

    def _adjusted(self, part: PartTest) -> float:
        """Return a part's p-value by Bonferroni's rule, over the parts that could be tested."""
        n_tested = sum(each.df > 0 for each in self.parts)
        return float(np.minimum(part.pvalue * n_tested, 1.0))

    def _rejects(self, part: PartTest) -> bool:
        return self._adjusted(part) < INVARIANCE.level

    @property
    def pvalue(self) -> float:
        return self._adjusted(self.clearest)

    @property
    def size(self) -> float:
        """The size of the largest part whose test rejects, or else that of the shift."""
        sizes = [part.size for part in self.parts if self._rejects(part)]
        return max(sizes, default=self.shift.size)

    @property
    def differs(self) -> list[str]:
        """The names of the parts that reject and have at least half that size, largest first."""
        parts = dict(zip(PARTS, self.parts, strict=True))
        ranked = sorted(parts, key=lambda name: -np.nan_to_num(parts[name].size))
        return [
            name
            for name in ranked
            if self._rejects(parts[name]) and 2 * parts[name].size >= self.size
        ]


def holm_pvalues(tests: Sequence[ItemTest]) -> Floats:
    """Return the items' p-values after Holm's adjustment for their number."""
    return adjusted(np.array([test.pvalue for test in tests]), "holm")


def _in_own_columns(scores: Floats, groups: Ints, n_groups: int) -> Floats:
    """Return the scores (rows, k) in the columns of each row's own group, (rows, groups k)."""
    widened = np.zeros((len(scores), n_groups, scores.shape[1]))
    widened[np.arange(len(scores)), groups] = scores
    return widened.reshape(len(scores), -1)


def _beyond_own_shifts(scores: Floats, shift: Floats, groups: Ints, weights: Floats) -> Floats:
    """Return the scores less what each group's own shift would add to them.

    A loading's score is about the shift's times the factor. So in a group whose factor has the mean
    m, a shift d moves it by m d. That m is the slope of the one score on the other within the
    group. Each slope is measured from the pooled one, and shrunk towards it, which matters in small
    groups.
    """
    shares = weights / weights.sum()
    shift = shift - shares @ shift
    shift = shift @ whitener((shift.T * shares) @ shift)
    residuals = residualised(scores, shift, weights)
    prior = INVARIANCE.slope_prior * np.eye(shift.shape[1])
    beyond = scores.copy()
    order = np.argsort(groups, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        own = shift[rows] - np.average(shift[rows], axis=0, weights=weights[rows])
        weighted = own.T * weights[rows]
        slopes = np.linalg.solve(weighted @ own + prior, weighted @ residuals[rows])
        beyond[rows] -= shift[rows] @ slopes
    return beyond


class _RowScores(NamedTuple):
    """The scores at the null model. Each array has a row for each row of the data."""

    nuisance: Floats  # by the fit's parameters, the point, and each group's spreads of the factors
    # By all in which groups may differ without any DIF: shares, and the factors' means and spreads.
    impact: Floats
    effects: list[Floats]  # by each part of the first item, then of the second, and so on


def _row_scores(
    fit: Fit, scores: Scores, point_size: int, groups: Ints, n_groups: int, along: Directions
) -> _RowScores:
    """Return the null model's scores by the nuisance parameters, the impact and the items' parts.

    ``scores`` gives some rows' scores by the point and by all the numbers of the mixture. The rest
    follow from the second by the chain rule. ``groups`` has each row's group.
    """
    n_clusters = fit.shape.n_clusters
    jacobian = fit.information.full_scores.jacobian  # of the mixture, by the fit's parameters
    parts = list(chain(*along.items))
    along_parts = sparse.vstack(parts).T
    nuisance = []
    impact = []
    effects = []
    for block in blocks(len(groups), jacobian.shape[0] + point_size):
        by_point, by_mixture = scores(np.arange(block.start, block.stop), True)
        assert by_mixture is not None
        by_spreads = by_mixture @ along.spreads.T
        by_location = by_mixture @ along.means.T
        if n_clusters > 1:  # the point has each cluster's logit in each group
            by_shares = by_point.reshape(len(by_point), -1, n_groups).sum(axis=-1)
            by_location = np.hstack([by_location, by_shares])
        impact.append(np.hstack([by_location, by_spreads]))

        by_mixture[:, :n_clusters] = 0.0  # the point's shares stand in for the mixture's own
        by_own_spreads = _in_own_columns(by_spreads, groups[block], n_groups)
        nuisance.append(np.hstack([by_mixture @ jacobian, by_point, by_own_spreads]))
        effects.append(by_mixture @ along_parts)
    ends = np.cumsum([part.shape[0] for part in parts])
    by_part = np.split(np.vstack(effects), ends[:-1], axis=1)
    return _RowScores(np.vstack(nuisance), np.vstack(impact), by_part)


class _NullModel:
    """The model without DIF, fitted while the answers to some items are left out."""

    def __init__(
        self, fit: Fit, comparison: Comparison, left_out: tuple[int, ...], along: Directions
    ) -> None:
        """Estimate the groups' shares or means with the items' parameters held, and keep scores.

        Waves are treated as groups, but a person's rows count as one sampling unit.
        """
        rows = fit.survey.rows("invariance()")
        mixture = fit.structure.mixture
        labelled = comparison.labelled(rows)
        codes = comparison.groups.codes
        answers = without_items(rows.patterns.answers, mixture, left_out)
        layout = Layout.of(rows.design, labelled)
        model = by_group(mixture, layout, codes, answers, rows.places)
        point = second_step(model, mixture, 0, Workers(fit.n_jobs)).point

        self._groups = codes[layout.rows]
        self._n_groups = comparison.n_groups
        self._n_latent = len(mixture.sizes)  # the nominal items come after these
        self._answered = answers.codes[rows.places[layout.rows]] != NO_ANSWER
        persons = comparison.persons.codes if comparison.persons else None
        self._respondents = Respondents.of(rows.design, labelled, codes, persons)

        scores = model.scores(mixture, point, fit.n_jobs)
        nuisance, self._impact, self._effects = _row_scores(
            fit, scores, len(point), self._groups, self._n_groups, along
        )
        # The nuisance parameters are not at their joint optimum. Neyman's C(alpha) correction for
        # that multiplies each row's scores by a factor.
        by_params, by_others = np.split(nuisance, [fit.n_params], axis=1)
        self._corrections = nuisance_corrections(fit, by_params, by_others, layout.weights)

    def _compared_rows(self, item: int) -> Bools:
        """Return the rows that answered the item, in the groups where enough did.

        The two groups with the most answers always count, if they have any.
        """
        answered = self._answered[:, item]
        counts = group_sums(self._groups, self._respondents.weights * answered, self._n_groups)
        second_largest = np.sort(counts)[-2]
        enough = min(INVARIANCE.fewest_answers, second_largest) - 1e-6  # less rounding
        return answered & (counts >= max(enough, 1e-9))[self._groups]

    def test(self, item: int) -> ItemTest:
        """Return the score tests of an item's shift, loading and thresholds.

        Each uses *efficient* scores: the residuals of the part's scores from their regression on
        the scores of the impact. The loading and the thresholds are regressed on the shift's too,
        in each group, so that a shift does not show in them.
        """
        kept = self._compared_rows(item)
        if not kept.any():
            return ItemTest()
        respondents = self._respondents.take(kept)
        groups = self._groups[kept]
        shares = respondents.weights / respondents.weights.sum()

        def part_test(scores: Floats, controls: Floats) -> PartTest:
            # A nominal item's effects are log odds, which count by how much they move the answers.
            is_nominal = item >= self._n_latent
            metric = (scores.T * shares) @ scores if is_nominal else np.eye(scores.shape[1])
            efficient = residualised(scores, controls, shares)
            return _part_test(efficient, self._corrections[kept], groups, respondents, metric)

        first = len(PARTS) * item
        shift, *others = (scores[kept] for scores in self._effects[first : first + len(PARTS)])
        impact = self._impact[kept]
        impact_and_shift = np.hstack([impact, shift])
        tests = [part_test(shift, impact)]
        for scores in others:
            beyond = _beyond_own_shifts(scores, shift, groups, respondents.weights)
            tests.append(part_test(beyond, impact_and_shift))
        return ItemTest(tuple(tests))


def _inverse_within(whitened: Floats, groups: Ints, weights: Floats) -> Floats:
    """Return the inverse of the pooled covariance within the groups, of scores whose total is I."""
    sizes = group_sums(groups, weights)
    means = np.column_stack([group_sums(groups, weights * axis) / sizes for axis in whitened.T])
    between = (means.T * sizes) @ means / sizes.sum()
    share_of_df = max(1 - len(sizes) / len(groups), INVARIANCE.least_within_share)
    values, vectors = np.linalg.eigh((np.eye(len(between)) - between) / share_of_df)
    return (vectors / np.maximum(values, INVARIANCE.least_within_share)) @ vectors.T


def _part_test(
    scores: Floats, corrections: Floats, groups: Ints, respondents: Respondents, metric: Floats
) -> PartTest:
    """Return the test that one part's efficient ``scores`` have the same mean in all the groups.

    The scores (rows, k) are multiplied by the ``corrections``, and whitened in the directions that
    have enough information. A group's effect is estimated by one Newton step: its mean score, over
    the information of one respondent. That is the scores' covariance within the groups, since the
    effect itself adds to their total one. With e_g for the effect less the groups' mean, and M for
    the ``metric``,

        (size / 2)^2 = mean(e_g' M e_g) - its expectation from sampling alone
    """
    present, groups = np.unique(groups, return_inverse=True)
    n_groups = len(present)
    weights = respondents.weights
    information = (scores.T * weights) @ scores / weights.sum()
    axes = whitener(information, INVARIANCE.least_information * n_groups / weights.sum())
    whitened = corrections[:, None] * scores @ axes
    test = between_groups(whitened, groups, respondents)
    if not test.df:
        return PartTest()

    sizes = group_sums(groups, weights)
    means = np.column_stack([group_sums(groups, weights * axis) / sizes for axis in whitened.T])
    inverse_information = _inverse_within(scores @ axes, groups, weights)
    effects = (means - means.mean(axis=0)) @ inverse_information @ axes.T
    observed = np.vecdot(effects @ metric, effects).mean()
    variances_of_means = test.design_effect * group_sums(groups, respondents.squares) / sizes**2
    of_one_respondent = np.trace(inverse_information @ axes.T @ metric @ axes)
    by_chance = variances_of_means.mean() * (1 - 1 / n_groups) * of_one_respondent
    size = 2 * np.sqrt(max(observed - by_chance, 0.0))
    highest = present[effects[:, 0].argmax()] if len(metric) == 1 else -1
    return PartTest(float(size), int(highest), *test)


def item_tests(fit: Fit, comparison: Comparison) -> list[ItemTest]:
    """Return each item's test of DIF, after the anchors have been purified.

    An item with DIF distorts the groups' shares or means, and so makes sound items look biased. So
    the worst item leaves the anchors and becomes a *suspect*, and the rest are tested again. That
    goes on while at least half of the items, and at least two, would remain anchors. In the end
    each suspect is tested beside the anchors alone.
    """
    n_items = len(fit.survey.codebook.items)
    along = directions(fit.structure.mixture, comparison.n_groups)
    anchors = [i for i in range(n_items) if i not in comparison.ignored]
    suspects: list[int] = []
    tests = [ItemTest()] * n_items
    while True:
        null = _NullModel(fit, comparison, (*comparison.ignored, *suspects), along)
        for i in anchors:
            tests[i] = null.test(i)
        pvalues = holm_pvalues(tests)
        distorting = [
            i
            for i in anchors
            if pvalues[i] < INVARIANCE.level and tests[i].size >= INVARIANCE.distorting_size
        ]
        can_spare_one = len(anchors) - 1 >= max(len(suspects) + 1, 2)
        if not (distorting and can_spare_one):
            break
        worst = max(distorting, key=lambda i: tests[i].clearest.chi2 - tests[i].clearest.df)
        suspects.append(worst)
        anchors.remove(worst)
    for i in suspects[:-1]:  # the last was tested beside the anchors alone already
        others = [j for j in suspects if j != i]
        tests[i] = _NullModel(fit, comparison, (*comparison.ignored, *others), along).test(i)
    return tests
