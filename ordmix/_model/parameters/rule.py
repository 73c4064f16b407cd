"""The rule that cuts a continuum into G segments, and so knows each respondent's segment.

Segments are not latent classes. A respondent's answers to the P ordinal and continuous items become
standard scores (`Scoring`), those are projected on m axes, and fixed borders on the axes decide the
segment (`Cuts`). The fields of these records are keys in saved models.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints, blocks
from ordmix._data.survey.patterns import NO_ANSWER, Answers

# What is cut: the answers themselves, or the answers less the respondent's own mean.
SEGMENT_BY = ("answers", "priorities")
DIGITS = 9  # positions are rounded to these, so that noise cannot move a respondent on a border
_RULED_OUT = -1e4  # stands for the logarithm of 0
_RIDGE = 1e-3  # keeps the correlations invertible


class Scoring(NamedTuple):
    """What turns the answers to the ordinal and continuous items into standard scores."""

    points: Floats  # (ordinal items, categories) the number that each answer counts for
    means: Floats  # (P,) of those numbers, or of a continuous item's values
    spreads: Floats  # (P,) their standard deviations
    correlations: Floats  # (P, P) as the fitted continuum implies them

    def given(self, answers: Answers) -> Floats:
        """Return the standard scores of the answers that were given, (n, P), and NaN elsewhere."""
        n_ordinal = len(self.points)
        points = self.points[np.arange(n_ordinal), answers.codes[:, :n_ordinal]]
        values = np.hstack([points, answers.values])
        values[answers.codes[:, : values.shape[1]] == NO_ANSWER] = np.nan
        return (values - self.means) / self.spreads

    def scores(self, answers: Answers) -> Floats:
        """Return the standard scores, (n, P), with each missing one imputed from the others.

        With K the inverse of the correlations, the linear regression of the missing scores m on
        the observed scores o is z_m = -K_mm^-1 K_mo z_o. Rows that miss equally many are solved
        together.
        """
        scores = self.given(answers)
        is_missing = np.isnan(scores)
        scores[is_missing] = 0.0
        n_missing = is_missing.sum(axis=1)
        precision = np.linalg.inv(self.correlations + _RIDGE * np.eye(len(self.means)))
        for size in np.unique(n_missing[n_missing > 0]):
            alike = np.flatnonzero(n_missing == size)
            for block in blocks(len(alike), size**2 + len(precision)):
                rows = alike[block]
                _, columns = np.nonzero(is_missing[rows])
                items = columns.reshape(-1, size)
                of_observed = np.take_along_axis(scores[rows] @ precision, items, 1)  # K_mo z_o
                of_missing = precision[items[:, :, None], items[:, None]]  # K_mm
                imputed = -np.linalg.solve(of_missing, of_observed[..., None])
                scores[rows[:, None], items] = imputed[..., 0]
        return scores


class Cuts(NamedTuple):
    """The borders between the segments.

    The first axis is cut into *levels*, and each segment lies in one. Among the segments of a
    respondent's level, the one with the highest linear function of the m positions is taken.
    """

    axes: Floats  # (P, m) the weights that turn standard scores into positions
    bounds: Floats  # between the levels, on the first axis
    levels: Ints  # (G,) each segment's level
    slopes: Floats  # (G, m) of each segment's linear function
    intercepts: Floats  # (G,)

    def segments(self, scores: Floats) -> Ints:
        """Return the segment of each row of standard scores, (n, P)."""
        positions = (scores @ self.axes).round(DIGITS)
        is_own_level = np.searchsorted(self.bounds, positions[:, :1]) == self.levels
        discriminants = (positions @ self.slopes.T + self.intercepts).round(DIGITS)
        return np.where(is_own_level, discriminants, -np.inf).argmax(axis=1)

    def reordered(self, segments: Ints) -> "Cuts":
        return self._replace(
            levels=self.levels[segments],
            slopes=self.slopes[segments],
            intercepts=self.intercepts[segments],
        )


class Rule(NamedTuple):
    """How respondents are assigned to segments, and a description of those who were."""

    by: str  # one of SEGMENT_BY
    scoring: Scoring
    cuts: Cuts
    profiles: Floats  # (G, items, categories) the proportions of each segment's answers
    moments: Floats  # (G, continuous items, 2) each segment's means and standard deviations

    def logs(self, answers: Answers) -> Floats:
        """Return the logarithm of whether each respondent may be in each segment, (G, n).

        It is 0 for the respondent's own segment, and for all if no scored item was answered.
        """
        segments = self.cuts.segments(self.scoring.scores(answers))
        is_own = segments == np.arange(len(self.profiles))[:, None]
        is_blank = (answers.codes[:, : len(self.scoring.means)] == NO_ANSWER).all(axis=1)
        return np.where(is_own | is_blank, 0.0, _RULED_OUT)
