"""How respondents use the scale: a stretch of the thresholds, and straight lines."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Bools, Floats, Ints, Numbers

N_NODES = 7
NO_LINES = np.zeros((0, 0), np.int64)


@cache
def _grid(n_nodes: int) -> tuple[Floats, Floats]:
    """Evenly spaced points of a standard normal, and their weights.

    One respondent's likelihood is a narrow peak in the stretch. Seven of these points resolve it
    as well as nine of Gauss-Hermite's, five of which bias sigma by a twentieth.
    """
    if n_nodes == 1:
        return np.zeros(1), np.ones(1)
    nodes = 2.5 / np.sqrt(n_nodes) * (np.arange(n_nodes) - (n_nodes - 1) / 2)
    weights = np.exp(-0.5 * nodes**2) / np.exp(-0.5 * nodes**2).sum()
    return nodes / np.sqrt(weights @ nodes**2), weights


def rearranged_lines(lines: Ints, items: Ints, reversed_: Bools, sizes: Ints) -> Ints:
    """``sizes`` are those after the rearrangement."""
    if not len(lines):
        return lines
    lines = lines[:, items]
    return np.where(reversed_ & (lines >= 0), sizes - 1 - lines, lines)


def batteries_of(lines: Ints) -> Floats:
    """Which battery each line belongs to, as indicators (L, batteries)."""
    if not len(lines):
        return np.zeros((0, 0))
    first_items = (lines >= 0).argmax(axis=1)
    return (first_items[:, None] == np.unique(first_items)).astype(float)


class ResponseStyle(NamedTuple):
    sigma: Numbers = np.zeros(0)  # (1,) the deviation of the log stretch; empty without one
    straight: Numbers = np.zeros(0)  # (L,) the share who give each line
    lines: Ints = NO_LINES  # (L, P) a line's code for each item, and -1 outside its battery
    n_nodes: int = N_NODES

    def nodes(self) -> tuple[Floats, Floats]:
        """The points of the standardised log stretch, and their weights."""
        return _grid(self.n_nodes if self.sigma.shape[-1] else 1)

    def stretches(self) -> Numbers:
        return np.exp(self.sigma.sum(axis=-1, keepdims=True) * self.nodes()[0])

    def draw_lines(self, codes: Ints, rng: np.random.Generator) -> None:
        """Overwrite some respondents' batteries."""
        for members in batteries_of(self.lines).T > 0:
            lines, items = self.lines[members], np.flatnonzero(self.lines[members][0] >= 0)
            taken = np.searchsorted(np.cumsum(self.straight[members]), rng.random(len(codes)))
            rows = np.flatnonzero(taken < len(lines))
            codes[rows[:, None], items] = lines[taken[rows]][:, items]
