"""A short form as a table of points: add up those of the answers, and the highest total wins.

The points are the log odds of a multinomial logit for G clusters, scaled and rounded. An item's
`Terms` hold a table with a row for each of its answers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ordmix._analyses.segments.forward_selection import Logit, Terms
from ordmix._arrays import Floats
from ordmix._data.survey.codebook import KINDS, Codebook, Item
from ordmix._data.survey.patterns import Answers

POINTS = 100  # to one unit of log odds. They are whole numbers, so any spreadsheet adds them alike


def _whole(points: Floats) -> Floats:
    return points.round() + 0.0  # adding 0 turns -0 into 0


class Scorecard(NamedTuple):
    items: list[Item]  # in the order of their choice
    terms: list[Terms]  # of those items, with a column of points for each cluster
    start: Floats  # (G,) the points that everybody begins with

    @classmethod
    def of(cls, logit: Logit, codebook: Codebook, terms: Sequence[Terms]) -> "Scorecard":
        """Return the points of a logit, given the ``terms`` of all the codebook's items.

        An answer's points are its terms times their coefficients. Those are centred over the
        clusters, which changes no probability.
        """
        centred = logit.coefficients - logit.coefficients.mean(axis=1, keepdims=True)
        chosen = [terms[i] for i in logit.items]
        ends = np.cumsum([1, *(own.table.shape[1] for own in chosen)])
        intercepts, *by_item = np.split(POINTS * centred, ends[:-1])
        as_points = [
            own._replace(table=_whole(own.table @ coefficients))
            for own, coefficients in zip(chosen, by_item, strict=True)
        ]
        return cls([codebook.items[i] for i in logit.items], as_points, _whole(intercepts[0]))

    @property
    def codebook(self) -> Codebook:
        """The form's items, grouped by kind. Its given order is that of their choice."""
        items = sorted(self.items, key=lambda item: KINDS.index(item.kind))
        return Codebook(tuple(items), tuple(map(items.index, self.items)))

    def totals(self, answers: Answers) -> Floats:
        """Return each row's points for each cluster, (n, G), from answers coded by `codebook`."""
        codebook = self.codebook
        by_item = [
            terms.values(codebook, i, answers)
            for i, terms in zip(codebook.given_order, self.terms, strict=True)
        ]
        return self.start + sum(by_item)
