"""The few items that best reproduce an assignment: forward selection in a multinomial logit."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ordmix._arrays import Floats, Ints
from ordmix._data.survey.codebook import Codebook
from ordmix._data.survey.patterns import Answers
from ordmix._model.priors.interface import softmax
from ordmix._parallel import stop_if_interrupted

# Standard deviations of the priors on the log odds of each kind of term.
_STRAIGHT, _BENT, _NOMINAL = 2.0, 0.15, 1.0
_MOST_STEPS, _SETTLED, _FAR = 30, 0.02, 3.0


class Terms(NamedTuple):
    """What one item brings to the logit. They have mean 0, which is also what no answer gets."""

    table: Floats  # (C + 1, terms); of a measurement, the coefficients of 1, z and z squared
    centre: float = np.nan  # of a measurement, which is standardised and held within `_FAR`
    spread: float = np.nan

    @classmethod
    def of(cls, book: Codebook, i: int, answers: Answers, weights: Floats) -> "Terms":
        item, codes = book.items[i], answers.codes[:, i]
        weights = weights * (codes >= 0) / (weights @ (codes >= 0) + 1e-300)
        if item.kind == "continuous":
            values = np.nan_to_num(_measured(book, i, answers))
            centre = float(weights @ values)
            spread = float(np.sqrt(weights @ (values - centre) ** 2)) or 1.0
            table = np.array([[0, -_BENT], [_STRAIGHT, 0], [0, _BENT]])
            return cls(table, centre, spread)
        shares = np.bincount(codes + 1, weights, len(item.labels) + 1)[1:]
        if item.kind == "nominal":
            table = _NOMINAL * (np.eye(len(shares)) - shares)
        else:
            z = item.scale_points - shares @ item.scale_points
            z = z / (np.sqrt(shares @ z**2) or 1.0)
            table = np.column_stack([_STRAIGHT * z, _BENT * (z**2 - 1)])[:, : len(z) - 1]
        return cls(np.pad(table, ((0, 1), (0, 0))))

    def values(self, book: Codebook, i: int, answers: Answers) -> Floats:
        if np.isnan(self.centre):
            return self.table[answers.codes[:, i]]
        z = ((_measured(book, i, answers) - self.centre) / self.spread).clip(-_FAR, _FAR)
        return np.nan_to_num(np.column_stack([z * 0 + 1, z, z**2])) @ self.table

    def formula(self, cell: str) -> str:
        """Of a measurement's z, in a spreadsheet."""
        return f"MEDIAN({-_FAR},({cell}-({self.centre!r}))/{self.spread!r},{_FAR})"


def _measured(book: Codebook, i: int, answers: Answers) -> Floats:
    return answers.values[:, i - len(book.of_kind("ordinal"))]


class Logit(NamedTuple):
    items: list[int]
    coefficients: Floats  # (1 + their terms, G)
    assigned: Ints  # of every case, those without weight too


def _maximised(design: Floats, counts: Floats, start: Floats) -> Floats:
    """By Newton's method, under standard normal priors. ``counts`` are (n, G)."""
    (n_terms, n_clusters), weights = start.shape, counts.sum(axis=1)
    prior = np.append(1e-2, np.ones(n_terms - 1))[:, None]
    single, pairs = design.astype(np.float32), np.transpose(np.triu_indices(n_clusters, 1))

    def value(coefficients: Floats) -> tuple[float, Floats]:
        chances = softmax(coefficients.T @ design.T, axis=0)
        penalty = 0.5 * (prior * coefficients**2).sum()
        return float((counts.T * np.log(chances + 1e-300)).sum() - penalty), chances

    (best, chances), root = value(coefficients := start), None
    for count in range(_MOST_STEPS):
        gradient = design.T @ (counts - (chances * weights).T) - prior * coefficients
        if root is None or count % 3 == 0:  # an old Hessian does for a few steps
            hessian = np.zeros((n_clusters, n_terms, n_clusters, n_terms))
            for g, h in pairs:
                close = np.flatnonzero((both := weights * chances[g] * chances[h]) > 1e-4)
                rows = single[close] * np.sqrt(both[close, None], dtype=np.float32)
                block = rows.T @ rows
                hessian[[g, h, g, h], :, [g, h, h, g]] += [block, block, -block, -block]
            whole = hessian.reshape(start.size, -1) + np.diag(np.tile(prior[:, 0], n_clusters))
            root = linalg.lu_factor(whole, check_finite=False)
        step = (
            linalg.lu_solve(root, gradient.T.ravel(), check_finite=False).reshape(n_clusters, -1).T
        )
        if (gradient * step).sum() < _SETTLED:
            break
        for length in 0.5 ** np.arange(12):
            if (trial := value(coefficients + length * step))[0] >= best:
                (best, chances), coefficients = trial, coefficients + length * step
                break
    return coefficients


def _gains(design: Floats, blocks: Sequence[Floats], counts: Floats, chances: Floats) -> Floats:
    """What each block of terms would add to the log posterior, by one rough Newton step."""
    weights, added = counts.sum(axis=1), np.hstack(blocks)
    doubts = weights * (1 - (chances**2).sum(axis=1))
    spread = np.diag(weights @ chances) - (chances.T * weights) @ chances
    sizes, axes = np.linalg.eigh(spread / (doubts.sum() + 1e-12))
    scores = added.T @ (counts - chances * weights[:, None]) @ axes
    weighted = design.T * doubts
    shared = weighted @ added
    known = np.linalg.solve(weighted @ design + 1e-3 * np.eye(len(weighted)), shared)
    own = np.maximum(doubts @ added**2 - (shared * known).sum(axis=0), 0.0)[:, None] * sizes.clip(0)
    gains = (scores**2 / (own + 1) - np.log1p(own)).sum(axis=1)
    return np.add.reduceat(gains, np.cumsum([0, *(block.shape[1] for block in blocks)])[:-1])


def forward(
    blocks: Sequence[Floats], counts: Floats, keep: Sequence[int], allowed: Sequence[int]
) -> Iterator[Logit]:
    """A logit for each length. ``blocks`` are the items' terms, and ``counts`` (n, G) the cases."""
    used, items = np.flatnonzero(counts.any(axis=1)), list[int]()
    design, counts = np.ones((len(counts), 1)), counts[used]
    fitted = {i: blocks[i][used] for i in allowed}
    coefficients = np.log((counts.sum(axis=0, keepdims=True) + 0.01) / counts.sum())
    while left := [i for i in allowed if i not in items]:
        stop_if_interrupted()
        if len(items) < len(keep):
            left = [i for i in keep if i not in items]
        chances = softmax(design[used] @ coefficients)
        items.append(
            left[_gains(design[used], [fitted[i] for i in left], counts, chances).argmax()]
        )
        design = np.hstack([design, blocks[items[-1]]])
        start = np.pad(coefficients, ((0, design.shape[1] - len(coefficients)), (0, 0)))
        coefficients = _maximised(design[used], counts, start)
        yield Logit(items.copy(), coefficients, (design @ coefficients).argmax(axis=1))


def cross_validated(
    blocks: Sequence[Floats], folds: Floats, keep: Sequence[int], allowed: Sequence[int]
) -> Iterator[tuple[Logit, float, Floats]]:
    """Each length's logit, with its agreement over all and in each cluster.

    Each fold chooses its own items, or the agreement would be too high.
    """
    counts = folds.sum(axis=0)
    samples, sizes = [counts, *(counts - folds).round(9)], counts.sum(axis=0)
    for logit, *others in zip(*(forward(blocks, x, keep, allowed) for x in samples), strict=True):
        right = (folds * np.eye(len(sizes))[[x.assigned for x in others]]).sum(axis=(0, 1))
        yield logit, right.sum() / sizes.sum(), right / np.where(sizes > 0, sizes, np.nan)
