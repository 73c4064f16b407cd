"""The few items that best reproduce an assignment: forward selection in a multinomial logit.

There are n *cases*, or distinct rows of answers, and G clusters. ``counts`` (n, G) say how many
people of each case were assigned to each cluster. Each item brings a *block* of columns, its terms,
to the *design* X, whose first column is 1. The probabilities are softmax(X B), for coefficients B
(terms, G). The terms are scaled so that every slope has a standard normal prior.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ordmix._analyses.segments.policies import SHORT_FORM
from ordmix._arrays import Floats, Ints
from ordmix._data.survey.codebook import Codebook
from ordmix._data.survey.patterns import Answers
from ordmix._model.priors.interface import softmax
from ordmix._parallel import stop_if_interrupted


class Terms(NamedTuple):
    """What one item brings to the logit. The terms have mean 0, which is what no answer gets."""

    # A row of terms for each of C answers, and a last one of zeros for the code -1, no answer.
    # A measurement has three rows, the coefficients of 1, z and z^2, for its standard score z.
    table: Floats
    centre: float = np.nan  # a measurement's mean; NaN for other items
    spread: float = np.nan  # and its standard deviation

    @classmethod
    def of(cls, codebook: Codebook, i: int, answers: Answers, weights: Floats) -> "Terms":
        """Return the terms of item i, each multiplied by the standard deviation of its prior.

        An ordered item has z and z^2 - 1, where z is its standard score in this weighted sample.
        With two answers it has only z. A nominal item has a centred indicator of each answer.
        """
        item = codebook.items[i]
        codes = answers.codes[:, i]
        is_answered = codes >= 0
        weights = weights * is_answered / (weights @ is_answered + 1e-300)
        linear = SHORT_FORM.linear_prior
        quadratic = SHORT_FORM.quadratic_prior
        if item.kind == "continuous":
            values = np.nan_to_num(_measurements(codebook, i, answers))
            centre = float(weights @ values)
            spread = float(np.sqrt(weights @ (values - centre) ** 2)) or 1.0
            table = np.array([[0, -quadratic], [linear, 0], [0, quadratic]])
            return cls(table, centre, spread)
        shares = np.bincount(codes + 1, weights, len(item.labels) + 1)[1:]
        if item.kind == "nominal":
            table = SHORT_FORM.nominal_prior * (np.eye(len(shares)) - shares)
        else:
            centred = item.scale_points - shares @ item.scale_points
            z = centred / (np.sqrt(shares @ centred**2) or 1.0)
            table = np.column_stack([linear * z, quadratic * (z**2 - 1)])[:, : len(z) - 1]
        return cls(np.pad(table, ((0, 1), (0, 0))))

    def values(self, codebook: Codebook, i: int, answers: Answers) -> Floats:
        """Return the terms of each row's answer to item i, (n, terms)."""
        if np.isnan(self.centre):
            return self.table[answers.codes[:, i]]
        z = (_measurements(codebook, i, answers) - self.centre) / self.spread
        z = z.clip(-SHORT_FORM.largest_z, SHORT_FORM.largest_z)
        powers = np.column_stack([np.isfinite(z), z, z**2])
        return np.nan_to_num(powers) @ self.table

    def z_formula(self, cell: str) -> str:
        """Return a spreadsheet's formula for the clipped z of the measurement in this cell."""
        limit = SHORT_FORM.largest_z
        return f"MEDIAN({-limit},({cell}-({self.centre!r}))/{self.spread!r},{limit})"


def _measurements(codebook: Codebook, i: int, answers: Answers) -> Floats:
    return answers.values[:, i - len(codebook.of_kind("ordinal"))]


class Logit(NamedTuple):
    """The fitted logit of one length."""

    items: list[int]  # in the order of their choice
    coefficients: Floats  # (1 + their terms, G)
    assigned: Ints  # (n,) the likeliest cluster of every case, those without weight too


def _information(design: Floats, weights: Floats, probabilities: Floats) -> Floats:
    """Return the logit's information matrix, with the coefficients ordered by cluster.

    For a case, diag(p) - p p' is the sum over pairs g < h of p_g p_h (e_g - e_h)(e_g - e_h)'. So
    each pair adds X' diag(w p_g p_h) X to two blocks, and takes it from two. Only cases near the
    border of g and h count in that. ``probabilities`` are (G, n), and for speed the ``design`` is
    in single precision.
    """
    n_clusters = len(probabilities)
    n_terms = design.shape[1]
    information = np.zeros((n_clusters, n_terms, n_clusters, n_terms))
    for g, h in combinations(range(n_clusters), 2):
        pair_weights = weights * probabilities[g] * probabilities[h]
        near = np.flatnonzero(pair_weights > SHORT_FORM.least_hessian_weight)
        rows = design[near] * np.sqrt(pair_weights[near, None], dtype=np.float32)
        block = rows.T @ rows
        information[[g, h, g, h], :, [g, h, h, g]] += [block, block, -block, -block]
    return information.reshape(n_clusters * n_terms, -1)


def _posterior_mode(design: Floats, counts: Floats, start: Floats) -> Floats:
    """Return the coefficients B that maximise the log posterior, by Newton's method.

    With probabilities p = softmax(X B) and prior precisions a, which are 1 but for the intercepts,

        log posterior = sum(counts log p) - sum(a B^2) / 2

    A step is halved until it does not lower that.
    """
    n_terms, n_clusters = start.shape
    weights = counts.sum(axis=1)
    precisions = np.append(SHORT_FORM.intercept_precision, np.ones(n_terms - 1))[:, None]
    prior_information = np.diag(np.tile(precisions[:, 0], n_clusters))
    rough_design = design.astype(np.float32)

    def evaluate(coefficients: Floats) -> tuple[float, Floats]:
        probabilities = softmax(coefficients.T @ design.T, axis=0)  # (G, n)
        loglike = (counts.T * np.log(probabilities + 1e-300)).sum()
        penalty = 0.5 * (precisions * coefficients**2).sum()
        return float(loglike - penalty), probabilities

    coefficients = start
    value, probabilities = evaluate(coefficients)
    for n_steps in range(SHORT_FORM.most_newton_steps):
        gradient = design.T @ (counts - (probabilities * weights).T) - precisions * coefficients
        if n_steps % SHORT_FORM.steps_per_hessian == 0:
            information = _information(rough_design, weights, probabilities) + prior_information
            factors = linalg.lu_factor(information, check_finite=False)
        flat_step = linalg.lu_solve(factors, gradient.T.ravel(), check_finite=False)
        step = flat_step.reshape(n_clusters, -1).T
        if (gradient * step).sum() < SHORT_FORM.settled_decrement:
            break
        for length in 0.5 ** np.arange(SHORT_FORM.most_halvings):
            trial = coefficients + length * step
            trial_value, trial_probabilities = evaluate(trial)
            if trial_value >= value:
                coefficients = trial
                value = trial_value
                probabilities = trial_probabilities
                break
    return coefficients


def _gains(
    design: Floats, blocks: Sequence[Floats], counts: Floats, probabilities: Floats
) -> Floats:
    """Return roughly what each block of terms would gain if it joined the design, without a refit.

    A case's information w (diag(p) - p p') is taken as its trace times one matrix for all cases.
    Along that matrix's eigenvectors each new coefficient stands alone, with a score s, and an
    information v beyond what the design explains. Under a standard normal prior, Laplace's
    approximation to twice its log Bayes factor is

        s^2 / (1 + v) - log(1 + v)

    and a block's gain is the sum of these. ``probabilities`` (n, G) are those of the present fit.
    """
    weights = counts.sum(axis=1)
    candidates = np.hstack(blocks)
    traces = weights * (1 - (probabilities**2).sum(axis=1))
    summed = np.diag(weights @ probabilities) - (probabilities.T * weights) @ probabilities
    eigenvalues, eigenvectors = np.linalg.eigh(summed / (traces.sum() + 1e-12))
    scores = candidates.T @ (counts - probabilities * weights[:, None]) @ eigenvectors

    # Each candidate's residual sum of squares on the design, with the traces as weights.
    weighted_design = design.T * traces
    cross_products = weighted_design @ candidates
    gram = weighted_design @ design + 1e-3 * np.eye(len(weighted_design))  # with a ridge
    explained = (cross_products * np.linalg.solve(gram, cross_products)).sum(axis=0)
    unexplained = np.maximum(traces @ candidates**2 - explained, 0.0)

    informations = unexplained[:, None] * eigenvalues.clip(0)
    term_gains = (scores**2 / (informations + 1) - np.log1p(informations)).sum(axis=1)
    block_starts = np.cumsum([0, *(block.shape[1] for block in blocks)])[:-1]
    return np.add.reduceat(term_gains, block_starts)


def _forward(
    blocks: Sequence[Floats], counts: Floats, keep: Sequence[int], allowed: Sequence[int]
) -> Iterator[Logit]:
    """Yield the logit of one item, of two, and so on, each time adding the item that gains most.

    The items to ``keep`` come first, and only ``allowed`` ones are taken. Cases without weight, as
    those of a held-out fold, are classified but not fitted.
    """
    used = np.flatnonzero(counts.any(axis=1))
    design = np.ones((len(counts), 1))
    counts = counts[used]
    used_blocks = {i: blocks[i][used] for i in allowed}
    # The intercepts begin as the log shares, kept finite for an empty cluster.
    coefficients = np.log((counts.sum(axis=0, keepdims=True) + 0.01) / counts.sum())
    items: list[int] = []
    while len(items) < len(allowed):
        stop_if_interrupted()
        pool = keep if len(items) < len(keep) else allowed
        candidates = [i for i in pool if i not in items]
        probabilities = softmax(design[used] @ coefficients)
        gains = _gains(design[used], [used_blocks[i] for i in candidates], counts, probabilities)
        best = candidates[gains.argmax()]
        items.append(best)
        design = np.hstack([design, blocks[best]])
        start = np.pad(coefficients, ((0, blocks[best].shape[1]), (0, 0)))
        coefficients = _posterior_mode(design[used], counts, start)
        yield Logit(items.copy(), coefficients, (design @ coefficients).argmax(axis=1))


class Step(NamedTuple):
    """One length of the form, with the cross-validated share of people who keep their cluster."""

    logit: Logit  # of the whole sample
    agreement: float
    by_cluster: Floats  # (G,) the same share among each cluster's people; NaN if it has none


def cross_validated(
    blocks: Sequence[Floats], folds: Floats, keep: Sequence[int], allowed: Sequence[int]
) -> Iterator[Step]:
    """Yield each length's logit and agreement. ``folds`` are the counts by fold, (folds, n, G).

    A fold is classified by the logit of the other folds. That one chooses its own items, or the
    agreement would be too high.
    """
    counts = folds.sum(axis=0)
    sizes = counts.sum(axis=0)
    indicators = np.eye(len(sizes))
    training_counts = (counts - folds).round(9)  # so that a held-out case has exactly no weight
    searches = [_forward(blocks, sample, keep, allowed) for sample in (counts, *training_counts)]
    for logit, *fold_logits in zip(*searches, strict=True):
        is_assigned = indicators[[fold_logit.assigned for fold_logit in fold_logits]]
        n_right = (folds * is_assigned).sum(axis=(0, 1))
        by_cluster = n_right / np.where(sizes > 0, sizes, np.nan)
        yield Step(logit, n_right.sum() / sizes.sum(), by_cluster)
