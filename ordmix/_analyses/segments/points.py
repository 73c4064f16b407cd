"""A short form as a table of points: add up those of the answers, and the highest total wins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ordmix._analyses.segments.stepwise import Logit, Terms
from ordmix._arrays import Floats
from ordmix._data.survey.codebook import KINDS, Codebook, Item
from ordmix._data.survey.patterns import Answers

POINTS = 100  # to one unit of log odds. They are whole numbers, so any spreadsheet adds them alike


class Scorecard(NamedTuple):
    items: list[Item]  # in the order of their choice
    terms: list[Terms]  # with a column of points for each cluster
    start: Floats

    @classmethod
    def of(cls, logit: Logit, book: Codebook, terms: Sequence[Terms]) -> "Scorecard":
        points = POINTS * (logit.coefficients - logit.coefficients.mean(axis=1, keepdims=True))
        widths = np.cumsum([1, *(terms[i].table.shape[1] for i in logit.items)])
        start, *parts = np.split(points, widths[:-1])
        own = [
            terms[i]._replace(table=(terms[i].table @ part).round() + 0.0)
            for i, part in zip(logit.items, parts, strict=True)
        ]
        return cls([book.items[i] for i in logit.items], own, start[0].round() + 0.0)

    @property
    def codebook(self) -> Codebook:
        items = sorted(self.items, key=lambda item: KINDS.index(item.kind))
        return Codebook(tuple(items), tuple(map(items.index, self.items)))

    def totals(self, answers: Answers) -> Floats:
        """Of answers to the items of `codebook`, (n, G)."""
        book = self.codebook
        pairs = zip(book.given_order, self.terms, strict=True)
        return self.start + sum(terms.values(book, i, answers) for i, terms in pairs)
