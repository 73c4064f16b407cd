"""The response style's two parts of a model."""

from collections.abc import Sequence

import numpy as np

from ordmix._arrays import Floats, Ints, Numbers
from ordmix._data.survey.codebook import Item
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.response_style import batteries_of

# The likelihood is flat in sigma at 0, so its score there would carry no direction.
LEAST_SIGMA = 1e-3


class StretchPart:
    size = n_params = 1

    def __init__(self, n_nodes: int) -> None:
        self._n_nodes = n_nodes

    def point(self, mixture: Mixture) -> Floats:
        sigma = mixture.style.sigma
        return (
            np.sqrt(np.maximum(sigma**2 - LEAST_SIGMA**2, 1e-8)) if len(sigma) else np.array([0.25])
        )

    def at_point(self, mixture: Mixture, point: Floats) -> Mixture:
        return self.at_params(mixture, np.hypot(point, LEAST_SIGMA))

    def gradient_from(self, point: Floats, by: Mixture, strength: float) -> tuple[float, Floats]:
        return 0.0, by.style.sigma * point / np.hypot(point, LEAST_SIGMA)

    def curvatures(self, mixture: Mixture) -> Floats:
        return np.array([5.0])

    def params(self, mixture: Mixture) -> Floats:
        return mixture.style.sigma

    def at_params(self, mixture: Mixture, params: Numbers) -> Mixture:
        return mixture._replace(style=mixture.style._replace(sigma=params, n_nodes=self._n_nodes))

    def pull_back(self, by: Mixture) -> Floats:
        return by.style.sigma

    def names(self, items: Sequence[Item]) -> list[str]:
        return ["sigma"]

    def probabilities(self, mixture: Mixture) -> tuple[Numbers, Floats]:
        return mixture.shares[..., :0], np.zeros(0)


class StraightPart:
    """The coordinates are the roots of the odds, in which a share of 0 is reached at once."""

    def __init__(self, lines: Ints) -> None:
        self._lines = lines
        self._together = batteries_of(lines) @ batteries_of(lines).T
        self.size = self.n_params = len(lines)

    def point(self, mixture: Mixture) -> Floats:
        known = np.array_equal(mixture.style.lines, self._lines)
        shares = mixture.style.straight if known else np.full(self.size, 0.003)
        return np.sqrt(np.maximum(shares, 1e-10) / (1 - self._together @ shares))

    def at_point(self, mixture: Mixture, point: Floats) -> Mixture:
        return self.at_params(mixture, point**2 / (1 + self._together @ point**2))

    def gradient_from(self, point: Floats, by: Mixture, strength: float) -> tuple[float, Floats]:
        totals, slopes = 1 + self._together @ point**2, by.style.straight
        return 0.0, 2 * point / totals * (slopes - self._together @ (slopes * point**2) / totals)

    def curvatures(self, mixture: Mixture) -> Floats:
        return np.full(self.size, 3.0)

    def params(self, mixture: Mixture) -> Floats:
        return mixture.style.straight

    def at_params(self, mixture: Mixture, params: Numbers) -> Mixture:
        return mixture._replace(style=mixture.style._replace(straight=params, lines=self._lines))

    def pull_back(self, by: Mixture) -> Floats:
        return by.style.straight

    def names(self, items: Sequence[Item]) -> list[str]:
        firsts = [int((line >= 0).argmax()) for line in self._lines]
        several = len(set(firsts)) > 1
        return [
            f"straight[{f'{items[i].name}, ' if several else ''}{items[i].labels[line[i]]}]"
            for i, line in zip(firsts, self._lines, strict=True)
        ]

    def probabilities(self, mixture: Mixture) -> tuple[Numbers, Floats]:
        return mixture.style.straight, np.zeros(self.size)
