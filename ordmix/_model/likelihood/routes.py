"""The ways in which an answer pattern can have come about: honestly, or by straight-lining.

A *line* is one fixed answer to every item of a *battery*, given by habit. ``lines`` (L, P) holds
each line's codes, with -1 outside its battery. ``straight`` (L,) is the share of respondents who
give each line, and ``members`` (L, batteries) indicates its battery.

A pattern that agrees with a line may also have been given honestly. A *route* is one such
explanation: for each battery, either a line or honest answers. A pattern's probability is the sum
over its routes of the route's prior times the probability of the answers that no line gave.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._model.parameters.response_style import batteries_of


class Routes(NamedTuple):
    """First every pattern's wholly honest route, in order, and then the routes that take a line."""

    answers: Answers  # without those that a line gave
    origins: Ints  # the pattern of each route
    taken: Floats  # (routes, L) 1 for the lines that it takes
    declined: Floats  # (routes, batteries) 1 for the batteries that it answers honestly

    @classmethod
    def of(cls, answers: Answers, lines: Ints) -> "Routes":
        """List the routes of these patterns.

        Battery by battery, each route so far whose answers agree with a line gets a copy that takes
        the line, and has those answers blanked. A battery left wholly unanswered tells nothing, so
        it is neither taken nor declined.
        """
        codes = answers.codes
        origins = np.arange(len(codes))
        taken = np.zeros((len(codes), len(lines)))
        battery_items = []
        for own_lines in map(np.flatnonzero, batteries_of(lines).T):
            items = np.flatnonzero(lines[own_lines[0]] >= 0)
            battery_items.append(items)
            given = codes[:, items]
            blank = given == NO_ANSWER
            agrees = [((given == lines[line, items]) | blank).all(axis=1) for line in own_lines]
            which_line, rows = np.nonzero(np.array(agrees) & ~blank.all(axis=1))

            copied_codes = codes[rows]
            copied_codes[:, items] = NO_ANSWER
            copied_taken = taken[rows]
            copied_taken[np.arange(len(rows)), own_lines[which_line]] = 1.0
            codes = np.concatenate([codes, copied_codes])
            taken = np.concatenate([taken, copied_taken])
            origins = np.concatenate([origins, origins[rows]])

        declined = np.zeros((len(codes), len(battery_items)))
        for battery, items in enumerate(battery_items):
            declined[:, battery] = (codes[:, items] != NO_ANSWER).any(axis=1)
        return cls(Answers(codes, answers.values[origins]), origins, taken, declined)

    def take(self, routes: Ints) -> "Routes":
        return Routes(
            self.answers.take(routes),
            self.origins[routes],
            self.taken[routes],
            self.declined[routes],
        )

    def log_priors(self, straight: Floats, members: Floats) -> Floats:
        """Return the sum of log q over the lines taken, and of log(1 - sum q) where declined."""
        return self.taken @ np.log(straight) + self.declined @ np.log1p(-straight @ members)

    def gradients(self, straight: Floats, members: Floats) -> Floats:
        """Return the derivatives of `log_priors` by the lines' shares, (routes, L)."""
        return self.taken / straight - (self.declined / (1 - straight @ members)) @ members.T


def log_sums(logs: Floats, origins: Ints, n_patterns: int) -> Floats:
    """Return the log of the sum over each pattern's routes, from their logs (..., routes)."""
    sums = logs[..., :n_patterns].copy()
    np.logaddexp.at(sums.T, origins[n_patterns:], logs.T[n_patterns:])
    return sums
