"""Whether each item works alike in every group: score tests of its shift, loading and thresholds.

Only differences between the groups are tested, so a misfit that they all share does not count.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordmix._analyses.groups.comparison import Comparison, by_group, without_items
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
    residualised,
    tilts,
    whitener,
)
from ordmix._parallel import Workers

LEVEL, NOTABLE = 0.05, 0.2
_DISTORTING = 0.1  # a smaller shift may stay among the anchors
# For each group. With less, an effect's standard error is over one standard deviation of the item.
_LEAST_INFORMATION = 1.0
_FEWEST_COMPARED = 10  # a handful can show no bias, and would only blunt the test of the others


class PartTest(NamedTuple):
    size: float = np.nan  # twice the deviation of the groups' effects: for two, their difference
    highest: int = -1  # the group with the highest effect, if that is one number
    chi2: float = np.nan
    df: int = 0
    pvalue: float = np.nan
    design_effect: float = 1.0  # beyond that of the weights


class ItemTest(NamedTuple):
    parts: tuple[PartTest, ...] = (PartTest(),) * len(PARTS)

    @property
    def clearest(self) -> PartTest:
        return min(self.parts, key=lambda x: (np.nan_to_num(x.pvalue, nan=2.0), x.df - x.chi2))

    def _adjusted(self, part: PartTest) -> float:
        """Bonferroni's p-value, for the parts that could be tested."""
        return float(np.minimum(part.pvalue * sum(each.df > 0 for each in self.parts), 1.0))

    @property
    def pvalue(self) -> float:
        return self._adjusted(self.clearest)

    @property
    def size(self) -> float:
        """That of the largest part that differs, or else of the shift."""
        differing = [part.size for part in self.parts if self._adjusted(part) < LEVEL]
        return max(differing, default=self.parts[0].size)

    @property
    def differs(self) -> list[str]:
        """The parts that matter, the largest first."""
        ranked = sorted(
            zip(self.parts, PARTS, strict=True), key=lambda pair: -np.nan_to_num(pair[0].size)
        )
        return [
            name
            for part, name in ranked
            if self._adjusted(part) < LEVEL and 2 * part.size >= self.size
        ]


def _by_group(scores: Floats, groups: Ints, n_groups: int) -> Floats:
    """Return the scores (rows, k) in the columns of each row's own group, (rows, groups k)."""
    spread = np.zeros((len(scores), n_groups, scores.shape[1]))
    spread[np.arange(len(scores)), groups] = scores
    return spread.reshape(len(scores), -1)


class _NullModel:
    """The groups with their own shares or factor means, while some items are left out."""

    def __init__(
        self, fit: Fit, comparison: Comparison, left_out: tuple[int, ...], ways: Directions
    ) -> None:
        rows, mixture = fit.survey.rows("invariance()"), fit.structure.mixture
        known, codes = comparison.labelled(rows), comparison.groups.codes
        answers = without_items(rows.patterns.answers, mixture, left_out)
        layout = Layout.of(rows.design, known)
        model = by_group(mixture, layout, codes, answers, rows.places)
        point = second_step(model, mixture, 0, Workers(fit.n_jobs)).point
        self._groups = codes[layout.rows]
        self._n_groups = len(comparison.groups.labels)
        self._n_latent = len(mixture.sizes)
        self._answered = answers.codes[rows.places[layout.rows]] != NO_ANSWER
        persons = comparison.persons.codes if comparison.persons else None
        self._respondents = Respondents.of(rows.design, known, codes, persons)

        scores, jacobian = (
            model.scores(mixture, point, fit.n_jobs),
            fit.information.full_scores.jacobian,
        )
        parts = list(chain(*ways.items))
        along_parts = sparse.vstack(parts).T
        nuisance, positions, effects = [], [], []
        for part in blocks(len(layout.rows), jacobian.shape[0] + len(point)):
            by_point, by_mixture = scores(np.arange(part.start, part.stop), True)
            assert by_mixture is not None
            by_spreads = by_mixture @ ways.spreads.T
            by_means = by_mixture @ ways.means.T
            if len(mixture.shares) > 1:  # the point has each cluster's logit in each group
                by_shares = by_point.reshape(len(by_point), -1, self._n_groups).sum(axis=-1)
                by_means = np.hstack([by_means, by_shares])
            positions.append(np.hstack([by_means, by_spreads]))
            by_mixture[:, : len(mixture.shares)] = 0.0
            own_spreads = _by_group(by_spreads, self._groups[part], self._n_groups)
            nuisance.append(np.hstack([by_mixture @ jacobian, by_point, own_spreads]))
            effects.append(by_mixture @ along_parts)
        by_params, by_others = np.split(np.vstack(nuisance), [fit.n_params], axis=1)
        self._tilts = tilts(fit, by_params, by_others, layout.weights)
        # The scores of all that may differ between the groups without any bias.
        self._positions = np.vstack(positions)
        ends = np.cumsum([part.shape[0] for part in parts])
        self._effects = np.split(np.vstack(effects), ends[:-1], axis=1)

    def _compared(self, item: int) -> Bools:
        """Return the rows that answered the item, in the groups where enough did."""
        answered = self._answered[:, item]
        counts = group_sums(self._groups, self._respondents.weights * answered, self._n_groups)
        fewest = max(min(_FEWEST_COMPARED, np.sort(counts)[-2]) - 1e-6, 1e-9)
        return answered & (counts >= fewest)[self._groups]

    def test(self, item: int) -> ItemTest:
        """The loading and the thresholds are each tested with the shift left free."""
        if not (kept := self._compared(item)).any():
            return ItemTest()
        respondents, groups = self._respondents.take(kept), self._groups[kept]
        shares = respondents.weights / respondents.weights.sum()
        shift, *others = (x[kept] for x in self._effects[len(PARTS) * item :][: len(PARTS)])
        positions = self._positions[kept]
        and_shift = np.hstack([positions, shift])
        tests = []
        for scores, free in [(shift, positions), *((scores, and_shift) for scores in others)]:
            # Log odds count by how much they move the answers.
            is_nominal = item >= self._n_latent
            unit = (scores.T * shares) @ scores if is_nominal else np.eye(scores.shape[1])
            efficient = residualised(scores, free, shares)
            tests.append(_part_test(efficient, self._tilts[kept], groups, respondents, unit))
        return ItemTest(tuple(tests))


def _part_test(
    scores: Floats, tilts: Floats, groups: Ints, respondents: Respondents, unit: Floats
) -> PartTest:
    """Return the test of one part's efficient ``scores``. Its size is measured by ``unit``.

    A group's effect is estimated by one Newton step: its mean score, over the information I of one
    respondent. The mean squared deviation of those effects, less their sampling variance, is the
    square of half the size.
    """
    labels, groups = np.unique(groups, return_inverse=True)
    weights = respondents.weights
    information = (scores.T * weights) @ scores / weights.sum()
    axes = whitener(information, _LEAST_INFORMATION * len(labels) / weights.sum())
    whitened = tilts[:, None] * scores @ axes
    test = between_groups(whitened, groups, respondents)
    if not test.df:
        return PartTest()
    sizes = group_sums(groups, weights)
    means = np.column_stack([group_sums(groups, weights * x) / sizes for x in whitened.T])
    effects = (means - means.mean(axis=0)) @ axes.T
    observed = np.vecdot(effects @ unit, effects).mean()
    noise = test.design_effect * group_sums(groups, respondents.squares) / sizes**2
    by_chance = noise.mean() * (1 - 1 / len(labels)) * np.trace(axes.T @ unit @ axes)
    size = 2 * np.sqrt(max(observed - by_chance, 0.0))
    highest = labels[effects[:, 0].argmax()] if len(unit) == 1 else -1
    return PartTest(float(size), int(highest), *test)


def item_tests(fit: Fit, comparison: Comparison) -> tuple[list[ItemTest], Floats]:
    """Return each item's test, and Holm's p-values.

    The worst item leaves, and the rest are tested again without it.
    """
    n_items = len(fit.survey.codebook.items)
    anchors = [i for i in range(n_items) if i not in comparison.ignored]
    suspects: list[int] = []
    tests = [ItemTest()] * n_items
    ways = directions(fit.structure.mixture, len(comparison.groups.labels))

    def holm() -> Floats:
        return adjusted(np.array([test.pvalue for test in tests]), "holm")

    while True:
        null = _NullModel(fit, comparison, (*comparison.ignored, *suspects), ways)
        for i in anchors:
            tests[i] = null.test(i)
        pvalues = holm()
        bad = [i for i in anchors if pvalues[i] < LEVEL and tests[i].size >= _DISTORTING]
        if not bad or len(anchors) - 1 < max(len(suspects) + 1, 2):
            break
        suspects.append(max(bad, key=lambda i: tests[i].clearest.chi2 - tests[i].clearest.df))
        anchors.remove(suspects[-1])
    for i in suspects[:-1]:  # the last was judged beside the anchors alone already
        others = (j for j in suspects if j != i)
        tests[i] = _NullModel(fit, comparison, (*comparison.ignored, *others), ways).test(i)
    return tests, holm()
