"""Cluster likelihoods of answer patterns, by IPF or EP, and respondents' latent positions.

The pairwise likelihood gives only two-way tables. Iterative proportional fitting (IPF) builds each
cluster's whole table from them, as at the end of the paper's section 4. "ep" stands for the model's
own probability of a pattern, exact or by expectation propagation. There are G clusters, and behind
the P items lies the latent vector y.
"""

import math
from functools import cached_property

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.answers.limits import AUTO_IPF_CELLS, check_ipf_cells
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._fitting.inference.policies import IPF
from ordmix._kernels.ipf import ipf_sweep
from ordmix._kernels.pairwise import pair_probabilities
from ordmix._model.likelihood.full import cluster_loglikes, mix, pattern_scores
from ordmix._model.parameters.mixture import Mixture
from ordmix._options import check_choice
from ordmix._parallel import stop_if_interrupted

_UNDERFLOW = 1e-250


class Classifier:
    """Posteriors under one mixture. The IPF table is made once, when first needed."""

    def __init__(
        self, mixture: Mixture, *, prefer_ep: bool = False, n_jobs: int | None = None
    ) -> None:
        self._mixture = mixture
        self._n_jobs = n_jobs
        has_style = len(mixture.style.sigma) or len(mixture.style.straight)
        self._pairs_suffice = not (has_style or mixture.n_continuous)  # marks are continuous items
        self._prefer_ep = prefer_ep or not self._pairs_suffice
        self._n_cells = len(mixture.shares) * math.prod(mixture.all_sizes.tolist())

    def resolve(self, method: str) -> str:
        """Return "ipf" or "ep". For "auto", that is IPF if its table is small and settles."""
        check_choice("method", method, ("auto", "ipf", "ep"))
        if self._mixture.rule:  # the rule of segments assigns people, whatever the method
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
        _, worst_misfit = self._ipf
        return worst_misfit < IPF.usable

    @cached_property
    def _ipf(self) -> tuple[Floats, float]:
        """Each cluster's table over all the items, and the worst relative misfit of a margin.

        A sweep rescales the table to each two-way margin in turn (Deming and Stephan 1940).
        """
        sizes = self._mixture.all_sizes
        margins = pair_probabilities(self._mixture.standard())
        tables = np.ones((len(margins), self._n_cells // len(margins)))
        scratch = np.empty((3, tables.shape[1]))
        worst = 0.0
        for table, targets in zip(tables, margins, strict=True):
            for _ in range(IPF.most_sweeps):
                stop_if_interrupted()
                misfit = ipf_sweep(table, targets, sizes, scratch)
                if misfit < IPF.tolerance:
                    break
            worst = max(worst, misfit)
        return tables.reshape(-1, *sizes), worst

    def _ipf_probabilities(self, codes: Ints) -> Floats:
        """Return each pattern's cell in each cluster's table, summed over its unanswered items."""
        tables, _ = self._ipf
        probabilities = np.empty((len(codes), len(tables)))
        if not len(codes):
            return probabilities
        # Patterns with the same gaps, numbered in binary, share one summed table.
        gaps = (codes == NO_ANSWER) @ 2 ** np.arange(codes.shape[1])
        order = np.argsort(gaps, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(gaps[order])) + 1):
            unanswered = 1 + np.flatnonzero(codes[rows[0]] == NO_ANSWER)
            summed = tables.sum(axis=tuple(unanswered), keepdims=True)
            probabilities[rows] = summed[:, *codes[rows].T].T  # a gap's code, -1, takes the sum
        return probabilities

    def loglikes(self, answers: Answers, method: str) -> Floats:
        """Return the log probability of each pattern within each cluster, (n, G)."""
        if self.resolve(method) == "ep":
            return cluster_loglikes(self._mixture, answers, self._n_jobs)
        probabilities = self._ipf_probabilities(answers.codes)
        logs = np.log(probabilities + 1e-300)
        tiny = probabilities.max(axis=1) < _UNDERFLOW  # EP works in logs, and tells these apart
        if tiny.any():
            logs[tiny] = cluster_loglikes(self._mixture, answers.take(tiny), self._n_jobs)
        return logs

    def posteriors(self, answers: Answers, method: str) -> Floats:
        return mix(self._mixture.shares, self.loglikes(answers, method))[1]


def expected_positions(
    mixture: Mixture, answers: Answers, shifts: Floats, projection: Floats, n_jobs: int | None
) -> Floats:
    """Return E[y - E y | answers] @ ``projection``. ``shifts`` (n, G) add to the log priors."""
    centres = mixture.centred_means() @ projection
    covariances = mixture.covariances @ projection
    return expected_given(mixture, answers, shifts, (centres, covariances), n_jobs)


def expected_given(
    mixture: Mixture,
    answers: Answers,
    shifts: Floats,
    moments: tuple[Floats, Floats],
    n_jobs: int | None,
) -> Floats:
    """Return the expectations, given each row's answers, of K variables that are normal with y.

    ``moments`` are their means m_g (G, K), and covariances C_g with y (G, P, K), in the clusters.
    A row's score by the share p_g is its posterior over p_g. By Stein's identity, its score by the
    mean mu_g is its posterior times Sigma_g^-1 E[y - mu_g | answers, g]. So the expectation is

        sum_g p_g m_g score(p_g) + C_g' score(mu_g)
    """
    centres, covariances = moments
    to_positions = np.vstack([mixture.shares[:, None] * centres, *covariances])
    positions = np.zeros((len(shifts), centres.shape[1]))
    for rows, scores in pattern_scores(mixture, answers, n_jobs, shifts):
        positions[rows] = scores[:, : len(to_positions)] @ to_positions
    return positions
