"""The rule that cuts a continuum into segments, and so knows each respondent's."""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints, blocks
from ordmix._data.survey.patterns import NO_ANSWER, Answers

SEGMENT_BY = ("answers", "priorities")
DIGITS = 9  # so that rounding cannot move a respondent who lies on a cut
_RULED_OUT = -1e4  # a log probability


class Scoring(NamedTuple):
    """From the answers to the latent items to standard scores."""

    points: Floats  # (ordinal items, C) each answer as a number
    means: Floats
    spreads: Floats
    correlations: Floats  # of the answers, as the continuum implies them

    def given(self, answers: Answers) -> Floats:
        """NaN for no answer, (n, P)."""
        codes = answers.codes[:, : len(self.points)]
        points = np.where(codes == NO_ANSWER, np.nan, self.points[np.arange(codes.shape[1]), codes])
        values = np.hstack([points, answers.values])
        values[answers.codes[:, : values.shape[1]] == NO_ANSWER] = np.nan
        return (values - self.means) / self.spreads

    def scores(self, answers: Answers) -> Floats:
        """With each gap at what the respondent's other answers lead one to expect."""
        gaps = np.isnan(scores := self.given(answers))
        scores[gaps], n_gaps = 0.0, gaps.sum(axis=1)
        precision = np.linalg.inv(self.correlations + 1e-3 * np.eye(len(self.means)))
        for size in np.unique(n_gaps[n_gaps > 0]):
            alike = np.flatnonzero(n_gaps == size)
            for rows in (alike[part] for part in blocks(len(alike), size**2 + len(precision))):
                items = np.nonzero(gaps[rows])[1].reshape(-1, size)
                pulls = np.take_along_axis(scores[rows] @ precision, items, 1)[..., None]
                own = precision[items[:, :, None], items[:, None]]
                scores[rows[:, None], items] = -np.linalg.solve(own, pulls)[..., 0]
        return scores


class Cuts(NamedTuple):
    """The first axis is cut into levels. In each, the segment with the highest score is taken."""

    axes: Floats  # (P, m)
    bounds: Floats  # between the levels
    levels: Ints  # (G,) each segment's
    slopes: Floats  # (G, m)
    intercepts: Floats

    def segments(self, scores: Floats) -> Ints:
        positions = (scores @ self.axes).round(DIGITS)
        inside = np.searchsorted(self.bounds, positions[:, :1]) == self.levels
        merits = (positions @ self.slopes.T + self.intercepts).round(DIGITS)
        return np.where(inside, merits, -np.inf).argmax(axis=1)

    def reordered(self, segments: Ints) -> "Cuts":
        own = self.levels[segments], self.slopes[segments], self.intercepts[segments]
        return Cuts(self.axes, self.bounds, *own)


class Rule(NamedTuple):
    by: str  # one of SEGMENT_BY
    scoring: Scoring
    cuts: Cuts
    profiles: Floats  # (G, items, C) of those whom it assigned
    moments: Floats  # (G, continuous items, 2) their means and standard deviations

    def logs(self, answers: Answers) -> Floats:
        """Of each segment, (G, n): 0 for the respondent's own, or for all if nothing is known."""
        own = self.cuts.segments(self.scoring.scores(answers))
        blank = (answers.codes[:, : len(self.scoring.means)] == NO_ANSWER).all(axis=1)
        return np.where((own == np.arange(len(self.profiles))[:, None]) | blank, 0.0, _RULED_OUT)
