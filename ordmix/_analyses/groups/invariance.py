"""Whether each item works alike in every group: score tests of its shift, loading and thresholds.

Their scores are made orthogonal to those of all the other parameters, so the null model need not be
at its joint optimum. The information comes from a sample of that model, since the observed scores'
outer product is far too small where a group lacks a rare answer.
"""

from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from ordmix._analyses.groups.comparison import Comparison, by_group, without_items
from ordmix._analyses.groups.item_effects import PARTS, Directions, directions
from ordmix._analyses.groups.shifted import Shifted
from ordmix._arrays import Bools, Floats, Ints, blocks, group_sums
from ordmix._data.survey.design import Design
from ordmix._data.survey.layout import Layout
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._fitting.estimation.extensions import second_step
from ordmix._fitting.inference.estimates import Wald, adjusted
from ordmix._fitting.inference.fit import Fit
from ordmix._model.priors.clustered import Clustered
from ordmix._model.priors.logits import ByGroup
from ordmix._parallel import Workers

LEVEL, NOTABLE = 0.05, 0.2
_DISTORTING = 0.1  # a smaller shift may stay among the anchors
_FEWEST_DRAWN, _LEAST_INFORMATION, _FEWEST_COMPARED = 8000, 0.5, 10


class PartTest(NamedTuple):
    size: float = np.nan  # twice the deviation of the groups' effects: for two, their difference
    highest: int = -1  # the group with the highest effect, if that is one number
    chi2: float = np.nan
    df: int = 0
    pvalue: float = np.nan
    variance: float = 0.0  # the score's, under the design: ``df`` times the design effect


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
        """Of the largest part that differs, or else of the shift."""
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


def _by_group(scores: Floats, codes: Ints, n_groups: int) -> Floats:
    spread = np.zeros((len(scores), n_groups, scores.shape[1]))
    spread[np.arange(len(scores)), codes] = scores
    return spread.reshape(len(scores), -1)


class _Scores(NamedTuple):
    nuisance: Floats  # (rows, all the null model's parameters and the groups' spreads)
    effects: list[list[Floats]]  # for each item and part, (rows, directions)
    codes: Ints
    weights: Floats

    def by_group(self, item: int, n_groups: int) -> Floats:
        return np.hstack([_by_group(part, self.codes, n_groups) for part in self.effects[item]])


def _scores(
    fit: Fit, model: Clustered | Shifted, point: Floats, codes: Ints, ways: Directions
) -> _Scores:
    mixture, jacobian, weights = (
        fit.structure.mixture,
        fit.full_scores.jacobian,
        model.layout.weights,
    )
    scores, parts = model.scores(mixture, point, fit.n_jobs), [*chain(*ways.items)]
    along, nuisance, effects = sparse.vstack(parts).T, [], []
    for rows in blocks(len(weights), jacobian.shape[0] + len(point)):
        by_point, by_mixture = scores(np.arange(rows.start, rows.stop), True)
        assert by_mixture is not None
        by_mixture[:, : len(mixture.shares)] = 0.0
        spreads = _by_group(by_mixture @ ways.spreads.T, codes[rows], codes.max() + 1)
        nuisance.append(np.hstack([by_mixture @ jacobian, by_point, spreads]))
        effects.append(by_mixture @ along)
    pieces = np.split(np.vstack(effects), np.cumsum([part.shape[0] for part in parts]), axis=1)
    by_item = [pieces[k : k + len(PARTS)] for k in range(0, len(parts), len(PARTS))]
    return _Scores(np.vstack(nuisance), by_item, codes, weights)


def _drawn(
    fit: Fit, model: Clustered | Shifted, point: Floats, like: Answers, codes: Ints
) -> Answers:
    """From the null model, for rows of these groups and with these gaps."""
    mixture, rng = fit.structure.mixture, np.random.default_rng([fit.settings.seed, 7])
    drawn = Answers(like.codes.copy(), like.values.copy())
    if isinstance(model, Shifted):
        mixtures = model.mixtures(mixture, point)
    else:
        assert isinstance(model.prior, ByGroup)
        mixtures = [mixture._replace(shares=shares) for shares in model.prior.shares(point)]
    for k, own in enumerate(mixtures):
        clusters = rng.choice(len(own.shares), int((codes == k).sum()), p=own.shares)
        drawn.codes[codes == k], drawn.values[codes == k] = own.draw(clusters, rng)
    drawn.codes[like.codes == NO_ANSWER], drawn.values[np.isnan(like.values)] = NO_ANSWER, np.nan
    return drawn


class _Round:
    """The tests when some items are left out."""

    def __init__(
        self, fit: Fit, comparison: Comparison, left_out: tuple[int, ...], ways: Directions
    ) -> None:
        rows, mixture = fit.survey.rows("invariance()"), fit.structure.mixture
        known, answers = (
            comparison.labelled(rows),
            without_items(rows.patterns.answers, mixture, left_out),
        )
        layout, self._n_groups = Layout.of(rows.design, known), len(comparison.groups.labels)
        model = by_group(mixture, layout, comparison.groups.codes, answers, rows.places)
        point = second_step(model, mixture, 0, Workers(fit.n_jobs)).point
        codes = comparison.groups.codes[layout.rows]
        self._real = _scores(fit, model, point, codes, ways)
        self._n_latent = len(mixture.sizes)
        n_copies = -(-max(_FEWEST_DRAWN, 20 * len(fit.params)) // len(codes))
        copies = np.tile(np.arange(len(codes)), n_copies)
        drawn = _drawn(
            fit, model, point, answers.take(rows.places[layout.rows][copies]), codes[copies]
        )
        even = Layout.of(Design(layout.weights[copies] / n_copies), np.ones(len(copies), bool))
        model = by_group(mixture, even, codes[copies], drawn, even.rows)
        self._drawn = _scores(fit, model, point, codes[copies], ways)
        self._weighted = self._drawn.nuisance.T * self._drawn.weights
        gram = self._weighted @ self._drawn.nuisance
        scales = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-9))
        self._inverse = np.linalg.pinv(gram * scales * scales[:, None], 1e-10, True)
        self._inverse *= scales * scales[:, None]
        people = (
            Layout.of(rows.design, known, comparison.persons.codes)
            if comparison.persons
            else layout
        )
        self._units, self._members = people.units(), people.members[:, layout.rows]
        self._df, self._worth = people.design.degrees_of_freedom(), rows.design.effective_share()

    def test(self, item: int) -> ItemTest:
        """The loading and the thresholds are each tested with the shift left free."""
        real, drawn, n_groups = self._real, self._drawn, self._n_groups
        effects = drawn.by_group(item, n_groups)
        crossed = self._weighted @ effects
        gradients = self._inverse @ crossed
        information = (effects.T * drawn.weights) @ effects - crossed.T @ gradients
        residuals = real.by_group(item, n_groups) - real.nuisance @ gradients
        ends = n_groups * np.cumsum([own.shape[1] for own in drawn.effects[item]])
        answered = drawn.effects[item][0].any(axis=1)
        counts = group_sums(drawn.codes, drawn.weights * answered, n_groups)
        # A handful can show no bias, and would only blunt the test of the other groups.
        compared = counts >= max(min(_FEWEST_COMPARED, np.sort(counts)[-2]) - 1e-6, 1e-9)
        tests, shifts = list[PartTest](), np.zeros((len(information), 0))
        for own, span in zip(drawn.effects[item], pairwise([0, *ends]), strict=True):
            chosen = np.eye(span[1] - span[0])[:, compared.repeat(own.shape[1])]
            basis = np.eye(len(information))[:, slice(*span)] @ chosen
            basis = basis - shifts @ (shifts.T @ information @ basis)
            values, axes = np.linalg.eigh(basis.T @ information @ basis)
            axes = axes[:, values > _LEAST_INFORMATION] / np.sqrt(
                values[values > _LEAST_INFORMATION]
            )
            shifts = shifts if tests else basis @ axes
            unit = np.eye(own.shape[1])
            if item >= self._n_latent:  # log odds count by how much they move the answers
                unit = own.T @ own / max(answered.sum(), 1)
            tests.append(self._part(residuals @ (basis @ axes), axes, unit, compared))
        return ItemTest(tuple(tests))

    def _part(self, residuals: Floats, axes: Floats, unit: Floats, compared: Bools) -> PartTest:
        """``axes`` turn the groups' effects into the columns of ``residuals``, of variance 1."""
        if not (df := axes.shape[1]):
            return PartTest()
        score = self._real.weights @ residuals
        variance = self._units.variance(lambda units: self._members[units] @ residuals, df)
        # The model's variance guards against a rare answer, and the sample's against all else.
        robust, plain = Wald.of(score, variance, self._df), float(score @ score) * self._worth
        pvalue = float(np.fmax(robust.pvalue, chdtrc(df, plain)))
        moves = axes.reshape(compared.sum(), -1, df)
        moves = moves - moves.mean(axis=0)
        sizes = np.einsum("kca,cd,kdb->ab", moves, unit, moves, optimize=True) / len(moves)
        size = 2 * np.sqrt(max(score @ sizes @ score - np.vdot(sizes, variance), 0.0))
        highest = np.flatnonzero(compared)[(moves @ score)[:, 0].argmax()] if len(unit) == 1 else -1
        chi2 = float(np.fmin(robust.chi2, plain))
        return PartTest(float(size), int(highest), chi2, df, pvalue, float(np.trace(variance)))


def item_tests(fit: Fit, comparison: Comparison) -> tuple[list[ItemTest], Floats]:
    """With Holm's p-values. The worst item leaves, and the rest are tested again without it."""
    n_items = len(fit.survey.codebook.items)
    anchors, suspects = [i for i in range(n_items) if i not in comparison.ignored], list[int]()
    tests, ways = (
        [ItemTest()] * n_items,
        directions(fit.structure.mixture, len(comparison.groups.labels)),
    )

    def holm() -> Floats:
        return adjusted(np.array([test.pvalue for test in tests]), "holm")

    while True:
        trial = _Round(fit, comparison, (*comparison.ignored, *suspects), ways)
        for i in anchors:
            tests[i] = trial.test(i)
        pvalues = holm()
        bad = [i for i in anchors if pvalues[i] < LEVEL and tests[i].size >= _DISTORTING]
        if not bad or len(anchors) - 1 < max(len(suspects) + 1, 2):
            break
        suspects.append(max(bad, key=lambda i: tests[i].clearest.chi2 - tests[i].clearest.df))
        anchors.remove(suspects[-1])
    for i in suspects[:-1]:  # the last was judged beside the anchors alone already
        others = (j for j in suspects if j != i)
        tests[i] = _Round(fit, comparison, (*comparison.ignored, *others), ways).test(i)
    return tests, holm()
