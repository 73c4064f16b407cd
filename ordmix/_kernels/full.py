"""The full likelihood of answer patterns under a mixture, block by block."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ordmix._arrays import Floats, Ints, blocks
from ordmix._kernels.ep import box_probabilities
from ordmix._kernels.standard import Standard
from ordmix._parallel import run_blocks

_Result = TypeVar("_Result")

# Blocks take a few milliseconds, and are the same for any n_jobs so that sums are too.
_BLOCK_WORK = 250_000


def box_seconds(n_items: int) -> float:
    """Roughly what one box costs."""
    return 3e-8 * (n_items + 4) ** 2


def over_blocks(
    function: Callable[[slice], _Result], model: Standard, n_rows: int, n_jobs: int | None
) -> Iterator[_Result]:
    """``function`` of each block of rows, in order, on threads."""
    row_work = max((len(model.sizes) + 4) ** 2, model.flat_width // 4) * len(model.shares)
    return run_blocks(function, list(blocks(n_rows, row_work, _BLOCK_WORK)), n_jobs)


def mix(shares: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """From log-likelihoods by cluster (n, G): the mixture's log-likelihoods and the posteriors."""
    joint = logs + np.log(shares)
    highest = joint.max(axis=1, keepdims=True)
    posteriors = np.exp(joint - highest)
    totals = posteriors.sum(axis=1, keepdims=True)
    return (highest + np.log(totals))[:, 0], posteriors / totals


def cluster_loglikes(model: Standard, codes: Ints, n_jobs: int | None = None) -> Floats:
    """The log probability of each pattern within each cluster, (n, G)."""
    logs = np.empty((len(codes), len(model.shares)))

    def fill(rows: slice) -> None:
        boxes = box_probabilities(model, codes[rows])
        logs[rows] = np.minimum(boxes.logs + boxes.corrections, 0.0)

    for _ in over_blocks(fill, model, len(codes), n_jobs):
        pass
    return logs


def pattern_scores(model: Standard, codes: Ints) -> Floats:
    """The gradient of each pattern's log-likelihood by `Standard.flat`, (n, G * width)."""
    boxes = box_probabilities(model, codes, slopes=True)
    posteriors = mix(model.shares, boxes.logs)[1]
    return (boxes.slopes * posteriors[:, :, None]).reshape(len(codes), -1)


@dataclass(frozen=True)
class FullLikelihood:
    """Returns the log-likelihood at what ``model`` now holds, and adds its gradient to ``slope``.

    It leaves out EP's small correction, of which there is no gradient.
    """

    codes: Ints
    weights: Floats
    n_jobs: int | None
    model: Standard
    slope: Standard

    def __call__(self) -> float:
        total, gradient = 0.0, np.zeros((len(self.model.shares), self.model.flat_width))
        for value, slopes in over_blocks(self._block, self.model, len(self.codes), self.n_jobs):
            total += value
            gradient += slopes
        self.slope.add_flat(gradient)
        return total

    def _block(self, rows: slice) -> tuple[float, Floats]:
        boxes = box_probabilities(self.model, self.codes[rows], slopes=True)
        loglikes, posteriors = mix(self.model.shares, boxes.logs)
        members = posteriors.T * self.weights[rows]
        slopes = members[:, None, :] @ boxes.slopes.transpose(1, 0, 2)
        return float(self.weights[rows] @ loglikes), slopes[:, 0]
