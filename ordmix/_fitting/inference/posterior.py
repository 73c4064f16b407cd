"""Cluster likelihoods of answer patterns, by IPF or EP, and respondents' latent positions."""

import math
from functools import cached_property

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.answers.limits import AUTO_IPF_CELLS, check_ipf_cells
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._kernels.ipf import ipf_sweep
from ordmix._kernels.pairwise import pair_probabilities
from ordmix._model.likelihood.full import cluster_loglikes, mix, pattern_scores
from ordmix._model.parameters.mixture import Mixture
from ordmix._options import check_choice
from ordmix._parallel import stop_if_interrupted

_IPF_SWEEPS = 300
_IPF_TOLERANCE = 1e-5
# IPF creeps when a cluster is nearly singular. Past this misfit its table is not used by default.
_IPF_USABLE = 1e-2
_UNDERFLOW = 1e-250


class Classifier:
    """Posteriors under one mixture. The IPF table is made once, when first needed."""

    def __init__(
        self, mixture: Mixture, *, prefer_ep: bool = False, n_jobs: int | None = None
    ) -> None:
        self._mixture, self._n_jobs = mixture, n_jobs
        self._pairs_suffice = not (len(mixture.marks) or any(map(len, mixture.style[:2])))
        self._prefer_ep = prefer_ep or not self._pairs_suffice
        self._n_cells = len(mixture.shares) * math.prod(mixture.all_sizes.tolist())

    def resolve(self, method: str) -> str:
        check_choice("method", method, ("auto", "ipf", "ep"))
        if self._mixture.rule:  # it decides, whatever the method
            return "ep"
        if method == "auto":
            small = not self._prefer_ep and self._n_cells <= AUTO_IPF_CELLS
            return "ipf" if small and self.ipf_settled else "ep"
        if method == "ipf":
            if not self._pairs_suffice:
                raise ValueError(
                    'IPF serves neither a response style nor continuous items. Use method="ep".'
                )
            check_ipf_cells(self._n_cells)
        return method

    @property
    def ipf_settled(self) -> bool:
        return self._ipf[1] < _IPF_USABLE

    @cached_property
    def _ipf(self) -> tuple[Floats, float]:
        """Each cluster's table over all the items, and the worst relative misfit of a margin."""
        sizes, margins = self._mixture.all_sizes, pair_probabilities(self._mixture.standard())
        tables = np.ones((len(margins), self._n_cells // len(margins)))
        scratch, worst = np.empty((3, tables.shape[1])), 0.0
        for table, targets in zip(tables, margins, strict=True):
            for _ in range(_IPF_SWEEPS):
                stop_if_interrupted()
                misfit = ipf_sweep(table, targets, sizes, scratch)
                if misfit < _IPF_TOLERANCE:
                    break
            worst = max(worst, misfit)
        return tables.reshape(-1, *sizes), worst

    def loglikes(self, answers: Answers, method: str) -> Floats:
        """The log probability of each pattern within each cluster, (n, G)."""
        if self.resolve(method) == "ep":
            return cluster_loglikes(self._mixture, answers, self._n_jobs)
        tables, codes = self._ipf[0], answers.codes
        masses = np.empty((len(codes), len(tables)))
        gaps = (codes == NO_ANSWER) @ 2 ** np.arange(codes.shape[1])
        order = np.argsort(gaps, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(gaps[order])) + 1) if len(codes) else ():
            unanswered = 1 + np.flatnonzero(codes[rows[0]] == NO_ANSWER)
            masses[rows] = tables.sum(axis=tuple(unanswered), keepdims=True)[:, *codes[rows].T].T
        logs = np.log(masses + 1e-300)
        beyond = masses.max(axis=1) < _UNDERFLOW  # EP works in logs, and still tells these apart
        if beyond.any():
            logs[beyond] = cluster_loglikes(self._mixture, answers.take(beyond), self._n_jobs)
        return logs

    def posteriors(self, answers: Answers, method: str) -> Floats:
        return mix(self._mixture.shares, self.loglikes(answers, method))[1]


def expected_positions(
    mixture: Mixture, answers: Answers, shifts: Floats, projection: Floats, n_jobs: int | None
) -> Floats:
    """E[y - E y | answers] @ ``projection``, with each row's log prior odds (n, G) added."""
    centres, gains = mixture.centred_means() @ projection, mixture.covariances @ projection
    return expected_given(mixture, answers, shifts, (centres, gains), n_jobs)


def expected_given(
    mixture: Mixture,
    answers: Answers,
    shifts: Floats,
    moments: tuple[Floats, Floats],
    n_jobs: int | None,
) -> Floats:
    """Of K variables with these means (G, K) and covariances with y (G, P, K) in the clusters."""
    centres, gains = moments
    # A cluster's score by its share is its posterior over that, and by its mean a pull on y.
    to_positions = np.vstack([mixture.shares[:, None] * centres, *gains])
    positions = np.zeros((len(shifts), centres.shape[1]))
    for rows, scores in pattern_scores(mixture, answers, n_jobs, shifts):
        positions[rows] = scores[:, : len(to_positions)] @ to_positions
    return positions
