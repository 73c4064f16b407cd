"""Simulated groups and panels with a known truth."""

import numpy as np
import pandas as pd

from benchmarks.populations import CUTS

CENTRES = 0.9 * np.array([[1, 1, 1, 1, 1, 1, 1, 1], [1, 1, 1, 1, -1, -1, -1, -1], [-1] * 8])
GROUP_SHARES = np.array([[0.6, 0.25, 0.15], [0.35, 0.35, 0.3]])
FIRST = np.array([0.5, 0.3, 0.2])
MOVES = np.array([[0.75, 0.15, 0.1], [0.15, 0.7, 0.15], [0.1, 0.25, 0.65]])
LOADINGS = np.kron(np.eye(2), [[0.8], [0.7], [0.75], [0.6], [0.7]])
# In standard deviations of both groups or waves together.
MEANS, STABILITY = np.array([[-0.3, 0.1], [0.3, -0.1]]), np.array([0.7, 0.5])


def _answers(latent: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(np.digitize(latent, CUTS).astype(np.int8) + 1).add_prefix("q")


def _draw(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return (rng.random((len(probabilities), 1)) > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1)


def _of_clusters(clusters: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return CENTRES[clusters] + rng.normal(size=(len(clusters), CENTRES.shape[1]))


def _of_traits(traits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    noise = rng.normal(size=(len(traits), len(LOADINGS))) * np.sqrt(1 - (LOADINGS**2).sum(axis=1))
    return traits @ LOADINGS.T + noise


def grouped(
    seed: int, continuum: bool, n: int = 500, shift: float = 0.0
) -> tuple[pd.DataFrame, pd.Series]:
    """Two groups of ``n``. In the second, q1 is higher by ``shift`` of its standard deviations."""
    rng, groups = np.random.default_rng(seed), np.arange(2).repeat(n)
    if continuum:
        latent = _of_traits(
            MEANS[groups] + rng.normal(size=(2 * n, 2)) * np.sqrt(1 - MEANS[0] ** 2), rng
        )
    else:
        latent = _of_clusters(_draw(GROUP_SHARES[groups], rng), rng)
    latent[:, 1] += shift * latent[:, 1].std() * groups
    return _answers(latent), pd.Series(groups, name="group")


def schools(seed: int, n_groups: int, size: int) -> tuple[pd.DataFrame, pd.Series, np.ndarray]:
    """Groups of two types, 60% and 40%: the answers, the groups, and the groups' types."""
    rng, groups = np.random.default_rng(seed), np.arange(n_groups).repeat(size)
    types = 1 * (rng.random(n_groups) < 0.4)
    shares = np.array([[0.7, 0.2, 0.1], [0.2, 0.4, 0.4]])[types[groups]]
    return _answers(_of_clusters(_draw(shares, rng), rng)), pd.Series(groups, name="school"), types


def panel(
    seed: int, continuum: bool, n: int = 600, n_waves: int = 3, missed: float = 0.15
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The answers, and each row's person and wave, in no order. A continuum has two waves."""
    rng = np.random.default_rng(seed)
    if continuum:
        first = rng.normal(size=(n, 2))
        second = STABILITY * first + np.sqrt(1 - STABILITY**2) * rng.normal(size=(n, 2))
        traits = MEANS[:, None] + np.array([first, second]) * np.sqrt(1 - MEANS[0] ** 2)
        latent = _of_traits(traits.reshape(-1, 2), rng)
    else:
        clusters = [_draw(np.tile(FIRST, (n, 1)), rng)]
        for _ in range(n_waves - 1):
            clusters.append(_draw(MOVES[clusters[-1]], rng))
        latent = _of_clusters(np.concatenate(clusters), rng)
    kept = rng.permutation(np.flatnonzero(rng.random(len(latent)) >= missed))
    return _answers(latent[kept]), pd.DataFrame({"person": kept % n, "wave": kept // n + 1})
