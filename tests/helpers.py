"""Known mixtures and independent references."""

from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd

import ordmix
from benchmarks import robustness
from benchmarks.integrals import random_mixture
from benchmarks.populations import styled

FIXTURES = Path(__file__).parent / "fixtures"
CASES = FIXTURES / "cases"
AGREEMENT = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]


def case(name):
    return ordmix.read(CASES / name)


def items_of(data):
    table = ordmix.inspect(data)
    return table.index[table["role"] == "item"].tolist()


def as_text(frame, labels=AGREEMENT):
    return frame.map(lambda code: labels[code - 1])


def differences(function, point, step=1e-6):
    """The Jacobian by central differences, with a row for each coordinate."""
    moves = step * np.eye(len(point))
    return np.array(
        [
            (np.asarray(function(point + move)) - np.asarray(function(point - move))) / (2 * step)
            for move in moves
        ]
    )


def with_gaps(frame, share, seed=0):
    return frame.mask(
        pd.DataFrame(
            np.random.default_rng([seed, 1]).random(frame.shape) < share, frame.index, frame.columns
        )
    )


def random_answers(seed, n_clusters, sizes, n_rows, gaps, n_dims=None):
    """A sample of a random mixture, in which every category is chosen by somebody."""
    truth = random_mixture(seed, n_clusters, sizes, n_dims)
    frame = with_gaps(truth.sample(n_rows, seed)[0], gaps, seed)
    frame.iloc[: max(sizes)] = np.arange(max(sizes))[:, None] % sizes + 1
    return frame


def one_trait(seed, n, loadings, cuts):
    rng = np.random.default_rng(seed)
    return robustness._answers(rng, rng.normal(size=n), np.array(loadings), cuts)


def mixed_answers(n_rows):
    """Styled ratings with gaps, a yes/no item, a nominal one and a measurement; the clusters."""
    (frame, clusters, _), rng = styled(3, n_rows, straight=0.05), np.random.default_rng(3)
    colours = np.array(["red", "green", "blue", "Don't know"])
    frame = frame.assign(
        yes=1 * (rng.normal(size=n_rows) + clusters > 0.5),
        colour=colours[(rng.choice(4, n_rows, p=[0.5, 0.2, 0.2, 0.1]) + 2 * clusters) % 4],
        height=168 + 12 * clusters + 6 * rng.normal(size=n_rows),
    )
    return with_gaps(frame, 0.04), clusters


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def stated_penalty(shares, means, covariances):
    """Of the free structure with ordinal items, as docs/model.md gives it."""

    def divergences(weights):
        centred = means - weights @ means
        total = np.tensordot(weights, covariances, 1) + (centred.T * weights) @ centred
        ratios = np.linalg.solve(covariances, total)
        return (np.trace(ratios, 0, 1, 2) - len(total) - np.linalg.slogdet(ratios)[1]) / 2

    by_share, alike = divergences(shares), divergences(np.full(len(shares), 1 / len(shares)))
    bend = np.log1p(alike / 5)
    counted = 5 * (bend + bend**2 / 2) + 4 * (np.tanh(by_share / 4) - np.tanh(alike / 4))
    return counted.sum() - np.log(len(shares) * shares).sum()
