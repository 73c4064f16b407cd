"""Each group's answers on their own: the items that it was asked, and the categories that it used.

A group's model can have no threshold beside a category that the group never chose, so such a
category is merged with a neighbour. An item's categories have the codes 0, 1, ..., C - 1, and its
threshold c lies between the categories c - 1 and c. A *pattern* is a distinct row of answers. The
ordinal items come first, and then the continuous ones, which have values as well as codes.
"""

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
    """A group's patterns in its *own* items and categories, and how those map to the survey's."""

    patterns: Patterns
    items: Ints  # the own items' places among all the items
    cuts: Ints  # (own items, C + 1) the place of each own threshold among all of that item's
    codes: Ints  # (own items, C + 1) the own code of each category; the last is for no answer
    n_ordinal: int  # the number of ordinal items in the whole survey

    @classmethod
    def of(cls, patterns: Patterns, *, merged: bool = True) -> "GroupAnswers":
        """Drop the items that say nothing in this group, and merge the categories that are empty.

        ``patterns`` are the group's, in the survey's coding. Without ``merged``, all the categories
        stay, and an empty one gets half a respondent.
        """
        totals = answer_totals(patterns.codes, patterns.weights, patterns.sizes)  # (items, C)
        n_items, n_categories = totals.shape
        is_ordinal = np.arange(n_items) < patterns.n_ordinal
        # An ordinal item must vary. A continuous one has a single code, which someone must have.
        n_needed = np.where(is_ordinal, 2, 1)
        items = np.flatnonzero((totals > 0).sum(axis=1) >= n_needed)
        own_cuts = [
            _kept_cuts(totals[i]) if merged and is_ordinal[i] else np.arange(1, patterns.sizes[i])
            for i in items
        ]
        sizes = np.array([len(kept) + 1 for kept in own_cuts], np.int64)

        cuts = np.zeros((len(items), widest(sizes) + 1), int)
        codes = np.full((len(items), n_categories + 1), NO_ANSWER, np.int8)
        for k, kept in enumerate(own_cuts):
            cuts[k, 1 : len(kept) + 1] = kept
            # A category's own code is the number of kept thresholds below it.
            codes[k, :-1] = np.searchsorted(kept, np.arange(n_categories), side="right")
        group = cls(patterns, items, cuts, codes, patterns.n_ordinal)

        answers = group.recoded(patterns.answers)
        as_given = Arrangement(np.arange(len(items)), np.zeros(len(items), bool))
        n_own_ordinal = int(is_ordinal[items].sum())
        own_patterns = Patterns(
            answers.codes, patterns.weights, sizes, as_given, answers.values, n_own_ordinal
        )
        return group._replace(patterns=own_patterns.reweighted(patterns.weights))

    def recoded(self, answers: Answers) -> Answers:
        """Return answers that have the survey's coding in the group's own."""
        codes = self.codes[np.arange(len(self.items)), answers.codes[:, self.items]]
        continuous = self.items[self.items >= self.n_ordinal] - self.n_ordinal
        return Answers(np.ascontiguousarray(codes), answers.values[:, continuous])


def _kept_cuts(totals: Floats) -> Ints:
    """Return a threshold between each two categories in use. Empty ones join the larger."""
    used = np.flatnonzero(totals > 0)
    below = used[:-1]
    above = used[1:]
    return np.where(totals[below] >= totals[above], above, below + 1)
