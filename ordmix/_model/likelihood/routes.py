"""The ways in which a pattern can have come about: honestly, or with straight lines."""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._model.parameters.response_style import batteries_of


class Routes(NamedTuple):
    """First every pattern's honest route, then a route for each choice of straight batteries."""

    answers: Answers  # without those that a line gave
    origins: Ints  # the pattern of each route
    taken: Floats  # (routes, L) the lines that it takes
    declined: Floats  # (routes, batteries) the batteries that it answers honestly

    @classmethod
    def of(cls, answers: Answers, lines: Ints) -> "Routes":
        codes, origins, members = answers.codes, np.arange(len(answers.codes)), batteries_of(lines)
        taken, batteries = np.zeros((len(codes), len(lines))), []
        for own in map(np.flatnonzero, members.T):
            batteries.append(items := np.flatnonzero(lines[own[0]] >= 0))
            given = codes[:, items]
            blank = given == NO_ANSWER
            matches = [((given == lines[k, items]) | blank).all(axis=1) for k in own]
            which, rows = np.nonzero(np.array(matches) & ~blank.all(axis=1))
            more_codes, more_taken = codes[rows], taken[rows]
            more_codes[:, items], more_taken[np.arange(len(rows)), own[which]] = NO_ANSWER, 1.0
            codes, taken = np.concatenate([codes, more_codes]), np.concatenate([taken, more_taken])
            origins = np.concatenate([origins, origins[rows]])
        declined = np.zeros((len(codes), len(batteries)))
        for column, items in zip(declined.T, batteries, strict=True):
            column[:] = (codes[:, items] != NO_ANSWER).any(axis=1)
        return cls(Answers(codes, answers.values[origins]), origins, taken, declined)

    def take(self, routes: Ints) -> "Routes":
        return Routes(
            self.answers.take(routes),
            self.origins[routes],
            self.taken[routes],
            self.declined[routes],
        )

    def log_priors(self, straight: Floats, members: Floats) -> Floats:
        return self.taken @ np.log(straight) + self.declined @ np.log1p(-straight @ members)

    def gradients(self, straight: Floats, members: Floats) -> Floats:
        """Of `log_priors`, (routes, L)."""
        return self.taken / straight - (self.declined / (1 - straight @ members)) @ members.T


def log_sums(logs: Floats, origins: Ints, n_patterns: int) -> Floats:
    """Add up the probabilities (..., routes) of each pattern's routes."""
    sums = logs[..., :n_patterns].copy()
    np.logaddexp.at(sums.T, origins[n_patterns:], logs.T[n_patterns:])
    return sums
