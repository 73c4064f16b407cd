"""Each group's answers on their own: the items that it was asked, and the categories it used."""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.survey.patterns import NO_ANSWER, Answers, Arrangement, Patterns, answer_totals
from ordmix._data.survey.survey import Rows
from ordmix._model.parameters.mixture import widest


def patterns_of_group(rows: Rows, codes: Ints, group: int) -> Patterns:
    """Return the patterns that one group gave, with its own weights."""
    members = codes == group
    weights = rows.design.row_weights()[members]
    totals = group_sums(rows.places[members], weights, len(rows.patterns.weights))
    return rows.patterns._replace(weights=totals).observed()


class GroupAnswers(NamedTuple):
    """A group has no threshold beside a category that it never chose, so that joins a neighbour."""

    patterns: Patterns  # in its own items and categories
    items: Ints  # their places among all the items
    cuts: Ints  # (own items, C + 1) the place of each own threshold among all of that item's
    codes: Ints  # (own items, C + 1) the own code of each category; the last is for no answer
    n_ordinal: int  # among all the items

    @classmethod
    def of(cls, patterns: Patterns, *, merged: bool = True) -> "GroupAnswers":
        """Without ``merged``, an empty category gets half a respondent instead."""
        totals = answer_totals(patterns.codes, patterns.weights, patterns.sizes)
        is_ordinal = np.arange(len(totals)) < patterns.n_ordinal
        items = np.flatnonzero((totals > 0).sum(axis=1) > is_ordinal)
        own_cuts = [
            _kept_cuts(totals[i]) if merged and is_ordinal[i] else np.arange(1, patterns.sizes[i])
            for i in items
        ]
        sizes = np.array([len(own) + 1 for own in own_cuts], np.int64)
        cuts = np.zeros((len(items), widest(sizes) + 1), int)
        codes = np.full((len(items), totals.shape[1] + 1), NO_ANSWER, np.int8)
        for k, own in enumerate(own_cuts):
            cuts[k, 1 : len(own) + 1] = own
            codes[k, :-1] = np.searchsorted(own, np.arange(totals.shape[1]), side="right")
        group = cls(patterns, items, cuts, codes, patterns.n_ordinal)
        answers = group.recoded(patterns.answers)
        as_given = Arrangement(np.arange(len(items)), np.zeros(len(items), bool))
        n_ordinal = int(is_ordinal[items].sum())
        own_patterns = Patterns(
            answers.codes, patterns.weights, sizes, as_given, answers.values, n_ordinal
        )
        return group._replace(patterns=own_patterns.reweighted(patterns.weights))

    def recoded(self, answers: Answers) -> Answers:
        codes = self.codes[np.arange(len(self.items)), answers.codes[:, self.items]]
        measured = self.items[self.items >= self.n_ordinal] - self.n_ordinal
        return Answers(np.ascontiguousarray(codes), answers.values[:, measured])


def _kept_cuts(totals: Floats) -> Ints:
    """Return a threshold between each two categories in use. Empty ones join the larger."""
    used = np.flatnonzero(totals > 0)
    below, above = used[:-1], used[1:]
    return np.where(totals[below] >= totals[above], above, below + 1)
