"""The two parts that a response style adds to a model. `interface.Part` describes their methods.

Each part has *parameters*, for inference, and *coordinates* (a ``point``), for the optimiser, which
must be free of bounds. ``by`` is the log-likelihood's gradient, held in the form of a `Mixture`.
Neither part is penalised.
"""

from collections.abc import Sequence

import numpy as np

from ordmix._arrays import Floats, Ints, Numbers
from ordmix._data.survey.codebook import Item
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.policies import CURVATURE
from ordmix._model.parameters.response_style import STYLE, batteries_of

# A coordinate that starts at exactly 0 has no gradient, and would stay there.
_LEAST_SQUARED_SIGMA = 1e-8
_LEAST_LINE_SHARE = 1e-10


class StretchPart:
    """The standard deviation sigma of the log of the factor by which people stretch the thresholds.

    Its coordinate x gives sigma = sqrt(x^2 + least^2), which keeps sigma just above 0.
    """

    size = 1
    n_params = 1

    def __init__(self, n_nodes: int) -> None:
        self._n_nodes = n_nodes

    def point(self, mixture: Mixture) -> Floats:
        sigma = mixture.style.sigma
        if not len(sigma):
            return np.array([STYLE.first_sigma])
        return np.sqrt(np.maximum(sigma**2 - STYLE.least_sigma**2, _LEAST_SQUARED_SIGMA))

    def at_point(self, mixture: Mixture, point: Floats) -> Mixture:
        return self.at_params(mixture, np.hypot(point, STYLE.least_sigma))

    def gradient_from(self, point: Floats, by: Mixture, strength: float) -> tuple[float, Floats]:
        return 0.0, by.style.sigma * point / np.hypot(point, STYLE.least_sigma)

    def curvatures(self, mixture: Mixture) -> Floats:
        return np.array([CURVATURE.stretch])

    def params(self, mixture: Mixture) -> Floats:
        return mixture.style.sigma

    def at_params(self, mixture: Mixture, params: Numbers) -> Mixture:
        return mixture._replace(style=mixture.style._replace(sigma=params, n_nodes=self._n_nodes))

    def pull_back(self, by: Mixture) -> Floats:
        return by.style.sigma

    def names(self, items: Sequence[Item]) -> list[str]:
        return ["sigma"]

    def probabilities(self, mixture: Mixture) -> tuple[Numbers, Floats]:
        """Return none, with the mixture's leading axes."""
        return mixture.shares[..., :0], np.zeros(0)


class StraightPart:
    """The shares of respondents who give each straight line: one answer down a whole battery.

    A line's coordinate x is the root of its odds against giving no line, so that its share is
    x^2 / (1 + the sum of x^2 over its battery's lines). Unlike a logit, x reaches a share of 0.
    """

    def __init__(self, lines: Ints) -> None:
        """``lines`` has each line's code for each item, and -1 outside its battery, (L, P)."""
        self._lines = lines
        self._same_battery = batteries_of(lines) @ batteries_of(lines).T  # (L, L)
        self.size = self.n_params = len(lines)

    def point(self, mixture: Mixture) -> Floats:
        if np.array_equal(mixture.style.lines, self._lines):
            shares = mixture.style.straight
        else:
            shares = np.full(self.size, STYLE.first_line_share)
        no_line = 1 - self._same_battery @ shares
        return np.sqrt(np.maximum(shares, _LEAST_LINE_SHARE) / no_line)

    def at_point(self, mixture: Mixture, point: Floats) -> Mixture:
        return self.at_params(mixture, point**2 / (1 + self._same_battery @ point**2))

    def gradient_from(self, point: Floats, by: Mixture, strength: float) -> tuple[float, Floats]:
        totals = 1 + self._same_battery @ point**2
        by_shares = by.style.straight
        battery_means = self._same_battery @ (by_shares * point**2) / totals
        return 0.0, 2 * point / totals * (by_shares - battery_means)

    def curvatures(self, mixture: Mixture) -> Floats:
        return np.full(self.size, CURVATURE.straight_root)

    def params(self, mixture: Mixture) -> Floats:
        return mixture.style.straight

    def at_params(self, mixture: Mixture, params: Numbers) -> Mixture:
        return mixture._replace(style=mixture.style._replace(straight=params, lines=self._lines))

    def pull_back(self, by: Mixture) -> Floats:
        return by.style.straight

    def names(self, items: Sequence[Item]) -> list[str]:
        """Name each line by its answer, and by its battery's first item if there are several."""
        first_items = [int((line >= 0).argmax()) for line in self._lines]
        has_several_batteries = len(set(first_items)) > 1
        names = []
        for i, line in zip(first_items, self._lines, strict=True):
            battery = f"{items[i].name}, " if has_several_batteries else ""
            names.append(f"straight[{battery}{items[i].labels[line[i]]}]")
        return names

    def probabilities(self, mixture: Mixture) -> tuple[Numbers, Floats]:
        """Return the lines' shares, which can lie at 0, and the penalty's counts, which are 0."""
        return mixture.style.straight, np.zeros(self.size)
