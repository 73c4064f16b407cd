"""Cluster likelihoods of answer patterns, by IPF or EP, and respondents' latent positions."""

import math
from functools import cached_property

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.limits import AUTO_IPF_CELLS, check_ipf_cells
from ordmix._data.patterns import NO_ANSWER
from ordmix._kernels.ep import box_probabilities
from ordmix._kernels.full import cluster_loglikes, mix, over_blocks
from ordmix._kernels.ipf import ipf_sweep
from ordmix._kernels.pairwise import pair_probabilities
from ordmix._options import check_choice
from ordmix._parallel import stop_if_interrupted
from ordmix._parameters.mixture import Mixture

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
        self._model, self._prefer_ep, self._n_jobs = mixture.standard(), prefer_ep, n_jobs
        self._n_cells = len(mixture.shares) * math.prod(mixture.sizes.tolist())

    def resolve(self, method: str) -> str:
        check_choice("method", method, ("auto", "ipf", "ep"))
        if method == "auto":
            small = not self._prefer_ep and self._n_cells <= AUTO_IPF_CELLS
            return "ipf" if small and self.ipf_settled else "ep"
        if method == "ipf":
            check_ipf_cells(self._n_cells)
        return method

    @property
    def ipf_settled(self) -> bool:
        return self._ipf[1] < _IPF_USABLE

    @cached_property
    def _ipf(self) -> tuple[Floats, float]:
        """Each cluster's table over all the items, and the worst relative misfit of a margin."""
        sizes, margins = self._model.sizes, pair_probabilities(self._model)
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

    def loglikes(self, codes: Ints, method: str) -> Floats:
        """The log probability of each pattern within each cluster, (n, G)."""
        if self.resolve(method) == "ep":
            return cluster_loglikes(self._model, codes, self._n_jobs)
        tables, masses = self._ipf[0], np.empty((len(codes), len(self._model.shares)))
        gaps = (codes == NO_ANSWER) @ 2 ** np.arange(codes.shape[1])
        order = np.argsort(gaps, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(gaps[order])) + 1) if len(codes) else ():
            unanswered = 1 + np.flatnonzero(codes[rows[0]] == NO_ANSWER)
            masses[rows] = tables.sum(axis=tuple(unanswered), keepdims=True)[:, *codes[rows].T].T
        logs = np.log(masses + 1e-300)
        beyond = masses.max(axis=1) < _UNDERFLOW  # EP works in logs, and still tells these apart
        if beyond.any():
            logs[beyond] = cluster_loglikes(self._model, codes[beyond], self._n_jobs)
        return logs

    def posteriors(self, codes: Ints, method: str) -> Floats:
        return mix(self._model.shares, self.loglikes(codes, method))[1]


def expected_positions(
    mixture: Mixture, codes: Ints, log_priors: Floats, projection: Floats, n_jobs: int | None
) -> Floats:
    """E[y - E y | answers] @ ``projection``, with each row's log prior odds (n, G) added."""
    model, (n_clusters, n_items) = mixture.standard(), mixture.means.shape
    centres = (mixture.means - mixture.shares @ mixture.means) @ projection
    gains = (mixture.covariances / mixture.spreads()[..., None]) @ projection

    def project(rows: slice) -> Floats:
        boxes = box_probabilities(model, codes[rows], slopes=True)
        posteriors = mix(model.shares, boxes.logs + boxes.corrections + log_priors[rows])[1]
        by_cuts = boxes.slopes[..., 1 : 1 + model.cuts[0].size]
        pulls = -by_cuts.reshape(len(posteriors), n_clusters, n_items, -1).sum(axis=-1)
        return posteriors @ centres + np.einsum("ng,ngi,giq->nq", posteriors, pulls, gains)

    parts = over_blocks(project, model, len(codes), n_jobs)
    return np.concatenate([np.empty((0, projection.shape[1])), *parts])
