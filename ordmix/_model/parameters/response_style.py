"""How respondents use a rating scale, whatever their cluster: a stretch, and straight lines.

The *stretch* models extreme responding. A respondent multiplies each threshold's distance from the
middle of the item's scale by s, where log s ~ N(0, sigma^2) (Rossi, Gilula and Allenby 2001). The
integral over s is a sum over a few *nodes*.

A *straight line* is one answer given to every item of a *battery*, a set of items on one scale. A
model has L such lines over its P latent items, each with the share of respondents who give it by
habit. A respondent gives at most one line in each battery.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Bools, Floats, Ints, Numbers


class StylePolicy(NamedTuple):
    """The quadrature of the stretch, and where a response style's parameters start.

    tests/model/test_structures.py checks the quadrature against the exact integral, and that both
    styles are recovered. The starts and the floor are judgements.
    """

    # One respondent's likelihood is a narrow peak in the stretch. Seven evenly spaced nodes resolve
    # it as well as nine of Gauss-Hermite's, five of which bias sigma by a twentieth.
    n_nodes: int = 7
    # The nodes lie this far apart, over the root of their number, in standard deviations.
    node_spacing: float = 2.5
    # sigma stays above this. The likelihood is flat at 0, where the score would give no direction.
    least_sigma: float = 1e-3
    # A start that has no stretch takes about this sigma,
    first_sigma: float = 0.25
    # and one that has no straight lines gives each line this share.
    first_line_share: float = 0.003


STYLE = StylePolicy()
N_NODES = STYLE.n_nodes
NO_LINES = np.zeros((0, 0), np.int64)


@cache
def _grid(n_nodes: int) -> tuple[Floats, Floats]:
    """Return evenly spaced nodes of a standard normal, and weights that follow its density.

    The nodes are rescaled so that the discrete distribution has a variance of exactly 1.
    """
    if n_nodes == 1:
        return np.zeros(1), np.ones(1)
    spacing = STYLE.node_spacing / np.sqrt(n_nodes)
    nodes = spacing * (np.arange(n_nodes) - (n_nodes - 1) / 2)
    densities = np.exp(-0.5 * nodes**2)
    weights = densities / densities.sum()
    return nodes / np.sqrt(weights @ nodes**2), weights


def rearranged_lines(lines: Ints, items: Ints, reversed_: Bools, sizes: Ints) -> Ints:
    """Return the lines once item k is the former ``items[k]``, reversed if ``reversed_[k]``.

    ``sizes`` are the items' numbers of categories, in their order after the rearrangement.
    """
    if not len(lines):
        return lines
    lines = lines[:, items]
    return np.where(reversed_ & (lines >= 0), sizes - 1 - lines, lines)


def batteries_of(lines: Ints) -> Floats:
    """Return which battery each line belongs to, as indicators, (L, batteries)."""
    if not len(lines):
        return np.zeros((0, 0))
    first_items = (lines >= 0).argmax(axis=1)
    return (first_items[:, None] == np.unique(first_items)).astype(float)


class ResponseStyle(NamedTuple):
    """The parameters of a response style, or a gradient by them."""

    sigma: Numbers = np.zeros(0)  # (1,) the standard deviation of log s; empty without a stretch
    straight: Numbers = np.zeros(0)  # (L,) the share who give each line
    lines: Ints = NO_LINES  # (L, P) a line's code for each item, and -1 outside its battery
    n_nodes: int = N_NODES

    def nodes(self) -> tuple[Floats, Floats]:
        """Return the nodes of log s / sigma, and their weights. Without a stretch there is one."""
        return _grid(self.n_nodes if self.sigma.shape[-1] else 1)

    def stretches(self) -> Numbers:
        """Return s at each node."""
        nodes, _ = self.nodes()
        sigma = self.sigma.sum(axis=-1, keepdims=True)  # 0 if it is empty
        return np.exp(sigma * nodes)

    def draw_lines(self, codes: Ints, rng: np.random.Generator) -> None:
        """Draw who is a straight-liner in each battery, and overwrite their ``codes``, (n, P)."""
        for in_battery in batteries_of(self.lines).T > 0:
            lines = self.lines[in_battery]
            items = np.flatnonzero(lines[0] >= 0)
            # A draw beyond the last cumulative share means no line.
            drawn = np.searchsorted(np.cumsum(self.straight[in_battery]), rng.random(len(codes)))
            rows = np.flatnonzero(drawn < len(lines))
            codes[rows[:, None], items] = lines[drawn[rows]][:, items]
