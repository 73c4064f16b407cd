"""Questionnaires without types. Each takes a generator and a size, and gives answers from 0."""

from typing import Any

import numpy as np
from numpy.random import Generator

FIVE = [-1.3, -0.5, 0.3, 1.1]


def _items(rng: Generator, traits: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    return traits * loadings + rng.normal(size=(len(traits), len(loadings))) * np.sqrt(
        1 - loadings**2
    )


def _two_traits(rng: Generator, n: int, n_items: int = 12, signs: Any = 1) -> np.ndarray:
    traits = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], n)
    return _items(rng, traits[:, np.arange(n_items) % 2], np.linspace(0.6, 0.8, n_items) * signs)


def symptoms(rng: Generator, n: int) -> np.ndarray:
    """Most people have few symptoms, and a tail has many."""
    y = _items(rng, rng.gamma(1.0, size=(n, 1)) - 1, np.linspace(0.65, 0.85, 9))
    return np.digitize(y + np.linspace(-0.4, 0.3, 9), [0.1, 1, 1.8])


def ceiling(rng: Generator, n: int) -> np.ndarray:
    """Most customers are satisfied."""
    trait = (1.197 - np.exp(0.6 * rng.normal(size=(n, 1)))) / 0.788
    return np.digitize(_items(rng, trait, np.linspace(0.75, 0.9, 10)), [-2.2, -1.4, -0.6, 0.4])


def flat(rng: Generator, n: int) -> np.ndarray:
    """Opinions spread evenly from left to right."""
    trait = rng.uniform(-1.732, 1.732, (n, 1))
    return np.digitize(_items(rng, trait, np.linspace(0.7, 0.88, 10) * np.tile([1, -1], 5)), FIVE)


def misread(rng: Generator, n: int) -> np.ndarray:
    """12% do not notice that every other item is worded in reverse."""
    y = _items(rng, rng.normal(0.8, 1, (n, 1)), np.linspace(0.65, 0.8, 10))
    y[np.ix_(rng.random(n) > 0.12, np.arange(10) % 2 == 1)] *= -1
    return np.digitize(y, [-1.3, -0.4, 0.4, 1.3])


def heaping(rng: Generator, n: int) -> np.ndarray:
    """On a scale from 0 to 10, a fifth use only 0, 5 and 10."""
    x, coarse = (
        np.digitize(_two_traits(rng, n, 10), np.linspace(-1.9, 1.9, 10)),
        rng.random(n) < 0.2,
    )
    x[coarse] = np.round(x[coarse] / 5) * 5
    return x


def careless(rng: Generator, n: int) -> np.ndarray:
    """A tenth answer at random."""
    y = _two_traits(rng, n, signs=np.tile([1, 1, 1, 1, -1, -1], 2)) + np.tile(
        [0.9, 0.7, 0.8, 0.6, -0.8, -0.7], 2
    )
    x, random = np.digitize(y, FIVE), rng.random(n) < 0.1
    x[random] = rng.integers(0, 5, (random.sum(), 12))
    return x


def yea_saying(rng: Generator, n: int) -> np.ndarray:
    """Some agree with anything."""
    return np.digitize(
        _two_traits(rng, n, signs=np.tile([1, 1, -1, -1], 3)) + rng.gamma(1, 0.45, (n, 1)), FIVE
    )


def midpoint(rng: Generator, n: int) -> np.ndarray:
    """Some retreat to the middle answer."""
    x = np.digitize(_two_traits(rng, n), [-1.6, -1, -0.3, 0.3, 1, 1.6])
    x[rng.random(x.shape) < rng.beta(0.5, 2.5, (n, 1))] = 3
    return x


def unfolding(rng: Generator, n: int) -> np.ndarray:
    """People agree with the statements nearest their own position."""
    distance = np.abs(rng.normal(size=(n, 1)) - np.linspace(-1.6, 1.6, 10))
    return np.digitize(1.6 - 1.4 * distance + 0.7 * rng.normal(size=(n, 10)), FIVE)


TUNED_ON = (symptoms, ceiling, flat, misread, heaping, careless, yea_saying, midpoint, unfolding)


def rounding(rng: Generator, n: int) -> np.ndarray:
    """One skewed trait on a scale from 0 to 10, which three in ten round to 0, 5 or 10."""
    y = _items(rng, 1 - rng.gamma(2, 0.5, (n, 1)), np.full(7, 0.85))
    x, coarse = np.digitize(y, np.linspace(-2.6, 0.7, 10)), rng.random(n) < 0.3
    x[coarse] = np.round(x[coarse] / 5) * 5
    return x


def yes_or_no_symptoms(rng: Generator, n: int) -> np.ndarray:
    """A dozen, of one trait whose skew is drawn anew for each sample."""
    shape = rng.uniform(0.5, 3)
    trait = rng.choice([rng.gamma(shape, size=n), np.exp(rng.normal(size=n) / np.sqrt(1 + shape))])
    y = _items(rng, ((trait - trait.mean()) / trait.std())[:, None], rng.uniform(0.65, 0.9, 12))
    return 1 * (y > rng.uniform(0, 1.4, 12))


TYPE_LIKE = (rounding, yes_or_no_symptoms)


def two_skewed(rng: Generator, n: int) -> np.ndarray:
    """Two related complaints, each rare, as yes/no items."""
    traits = np.exp(0.7 * rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n))
    y = _items(rng, (traits[:, np.arange(16) % 2] - 1.278) / 1.016, np.linspace(0.6, 0.85, 16))
    return 1 * (y > np.linspace(0.2, 1.2, 16))


def heavy_tails(rng: Generator, n: int) -> np.ndarray:
    """Most people are near the middle, and a few are far out on either side."""
    y = _items(rng, rng.standard_t(3, (n, 1)) / 1.732, np.linspace(0.65, 0.9, 8))
    return np.digitize(y, [-1.8, -1.1, -0.4, 0.4, 1.1, 1.8])


def guessing(rng: Generator, n: int) -> np.ndarray:
    """A test with four options, on which those who do not know guess."""
    knows = _items(rng, rng.normal(size=(n, 1)), np.linspace(0.7, 0.9, 20))
    return 1 * (
        (knows > rng.permutation(np.linspace(-1.2, 1.5, 20))) | (rng.random((n, 20)) < 0.25)
    )


def halo(rng: Generator, n: int) -> np.ndarray:
    """Course ratings, which are the more alike the more a student liked the course."""
    liking = rng.beta(4, 1.5, (n, 1))
    y = 4 * liking + (1.1 - 0.9 * liking) * rng.normal(size=(n, 10)) + np.linspace(-0.3, 0.3, 10)
    return np.digitize(y, [0.8, 1.6, 2.4, 3.2])


def circle(rng: Generator, n: int) -> np.ndarray:
    """Interests that fill a disc evenly, with items all around its rim."""
    turns, radii = rng.uniform(0, 2 * np.pi, (n, 1)), 2 * np.sqrt(rng.random((n, 1)))
    traits = radii * np.cos(turns - np.arange(12) * np.pi / 6)
    return np.digitize(_items(rng, traits, np.full(12, 0.8)), FIVE)


KEPT_ASIDE = (two_skewed, heavy_tails, guessing, halo, circle)
