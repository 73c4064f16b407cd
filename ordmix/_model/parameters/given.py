"""The normal density of the predictors, by which a joint likelihood becomes a conditional one.

The predictors x are the last continuous items. Their distribution is fixed, and the same in every
cluster g, and the latent answers are normal given x. So

    sum_g p_g f_g(answers, x) = f(x) sum_g p_g f_g(answers | x)

and dividing by f(x) leaves a likelihood that assumes nothing about x (Joreskog and Goldberger
1975).
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.survey.patterns import NO_ANSWER, Answers


class Given(NamedTuple):
    """The predictors' means and covariances in the fitted rows."""

    means: tuple[float, ...]
    covariances: tuple[tuple[float, ...], ...]

    def places(self, n_latent: int) -> Ints:
        """Return the predictors' places among the latent items."""
        return np.arange(n_latent - len(self.means), n_latent)

    def logs(self, answers: Answers, n_latent: int) -> Floats:
        """Return log f(x) of each row, for the predictors that it has. New rows may lack some."""
        deviations = answers.values[:, -len(self.means) :] - self.means
        is_given = answers.codes[:, self.places(n_latent)] != NO_ANSWER
        kinds = is_given[:1] if is_given.all() else np.unique(is_given, axis=0)
        logs = np.zeros(len(deviations))
        for kind in kinds[kinds.any(axis=1)]:
            rows = (is_given == kind).all(axis=1)
            root = np.linalg.cholesky(np.array(self.covariances)[np.ix_(kind, kind)])
            whitened = deviations[rows][:, kind] @ np.linalg.inv(root).T
            log_volume = np.log(np.sqrt(2 * np.pi) * root.diagonal()).sum()
            logs[rows] = -0.5 * (whitened**2).sum(axis=1) - log_volume
        return logs
