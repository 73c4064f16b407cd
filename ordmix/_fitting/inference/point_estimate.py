"""A model at its optimum: the parameters, the tables that follow from them, and the likelihood.

Nothing here needs a standard error. G is the number of clusters, and d that of free parameters.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import entr, xlogy

from ordmix._arrays import Floats
from ordmix._data.survey.patterns import Answers, Patterns
from ordmix._data.survey.survey import Survey
from ordmix._fitting.estimation.settings import Optimum, Settings
from ordmix._fitting.inference.degeneracy import Degeneracy
from ordmix._fitting.inference.derived import DerivedTable, tables_of
from ordmix._fitting.inference.posterior import Classifier
from ordmix._kernels.pairwise import SMALLEST_PROBABILITY, pairwise_loglike
from ordmix._model.likelihood.full import loglikes, mix, uses_ep
from ordmix._model.likelihood.importance import Correction, ep_correction
from ordmix._model.likelihood.pairs import fitted_pairs
from ordmix._model.parameters.interface import Anchors, Structure
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Parameterisation, count_params


@dataclass(frozen=True, eq=False, repr=False)
class PointEstimate:
    """The optimum of one model on one survey. Each figure is computed on first use."""

    survey: Survey
    shape: Shape
    settings: Settings
    optimum: Optimum
    n_jobs: int | None
    # The items that identify the dimensions. By default, those that span them best.
    anchors: Anchors | None = field(default=None, kw_only=True)
    _loglikes_by_method: dict[str, Floats] = field(default_factory=dict, init=False)

    @property
    def nobs(self) -> float:
        return self.survey.tables.nobs

    @cached_property
    def n_params(self) -> int:
        return count_params(self.shape)

    @cached_property
    def parameterisation(self) -> Parameterisation:
        if self.anchors is None:
            return Parameterisation.around(self.optimum.mixture, self.shape)
        return Parameterisation(self.shape, self.anchors)

    @cached_property
    def params(self) -> Floats:
        return self.parameterisation.params(self.optimum.mixture)

    @cached_property
    def structure(self) -> Structure:
        return self.parameterisation.structure(self.params)

    @cached_property
    def mixture(self) -> Mixture:
        """The fitted mixture. A CFA's factors are measured from the cluster that is now first."""
        return self.structure.mixture if self.shape.parameter_table else self.optimum.mixture

    @cached_property
    def degeneracy(self) -> Degeneracy:
        return Degeneracy.of(self.mixture, self.shape.n_dims, self.nobs, not self.settings.full)

    # The tables that follow from the parameters

    @property
    def tables(self) -> Mapping[str, DerivedTable]:
        return tables_of(self.shape)

    def values(self, what: str) -> Floats:
        """Return a derived table as a vector; or all "params", the constrained ones included."""
        if what == "params":
            restriction = self.parameterisation.restriction
            return restriction.expand(self.params) if restriction else self.params
        return np.array(self.tables[what].values(self.structure)).ravel()

    def jacobian(self, what: str) -> sparse.csr_array:
        """Return the derivatives of `values` by the free parameters, (values, d)."""
        if what == "params":
            if restriction := self.parameterisation.restriction:
                return restriction.basis
            return sparse.eye_array(self.n_params, format="csr")
        n_values = len(self.values(what))
        is_constant = what == "relevance" and not self.shape.n_dims
        if not n_values or is_constant:
            return sparse.csr_array((n_values, len(self.params)))
        table = self.tables[what].analytic(self.structure)
        return self.parameterisation.jacobian(self.params, table)

    # The likelihood

    def patterns(self, purpose: str) -> Patterns:
        """Return the answer patterns that were fitted. ``purpose`` names who needs the rows."""
        return self.survey.rows(purpose).patterns

    @cached_property
    def pairwise_llf(self) -> float:
        """The pairwise log-likelihood, without the penalty; NaN with continuous items.

        With n_ij(a, b) respondents who answer a to item i and b to item j, it is

            sum over i < j, a and b of n_ij(a, b) log P(x_i = a, x_j = b)

        as in the paper's equation (2). Those who answered one item alone add its log margin.
        """
        counts = self.survey.tables.counts
        if self.shape.has_pairs:
            return pairwise_loglike(self.mixture.standard(), counts)[0]
        if self.shape.n_continuous:
            return np.nan
        pairs = np.triu_indices(len(counts), 1)
        in_pairs = xlogy(
            counts[pairs], fitted_pairs(self.mixture)[pairs] + SMALLEST_PROBABILITY
        ).sum()
        lone_counts = np.einsum("iicc->ic", counts)
        margins = np.tensordot(self.mixture.shares, self.mixture.profiles(), 1)
        return float(in_pairs + xlogy(lone_counts, margins + SMALLEST_PROBABILITY).sum())

    @cached_property
    def classifier(self) -> Classifier:
        return Classifier(self.mixture, prefer_ep=self.settings.full, n_jobs=self.n_jobs)

    def loglikes(self, method: str, purpose: str) -> Floats:
        """Return each fitted pattern's log probability within each cluster, (patterns, G)."""
        answers = self.patterns(purpose).answers
        method = self.classifier.resolve(method)
        if method not in self._loglikes_by_method:
            self._loglikes_by_method[method] = self.classifier.loglikes(answers, method)
        return self._loglikes_by_method[method]

    def answer_loglikes(self, answers: Answers) -> Floats:
        """Return the log probability of any answers, mixed over the clusters."""
        return loglikes(self.mixture, answers, self.n_jobs)

    def pattern_loglikes(self, purpose: str) -> Floats:
        """Return `answer_loglikes` of the fitted patterns."""
        return mix(self.mixture.shares, self.loglikes("ep", purpose))[0]

    @cached_property
    def correction(self) -> Correction:
        """What the full log-likelihood needs beyond expectation propagation's (EP's) value."""
        if not uses_ep(self.shape):
            return Correction()
        return ep_correction(self.mixture, self.patterns("The likelihood"), self.n_jobs)

    def compute_llf(self) -> float:
        """Return the full log-likelihood, which needs the rows."""
        weights = self.patterns("The likelihood").weights
        return float(weights @ self.pattern_loglikes("The likelihood") + self.correction.value)

    def compute_entropy(self) -> float:
        """Return the relative entropy, which needs the rows; NaN for one cluster.

        With posteriors t_g it is 1 - mean(-sum_g t_g log t_g) / log G (Ramaswamy et al. 1993).
        """
        posteriors = mix(self.mixture.shares, self.loglikes("ep", "The likelihood"))[1]
        if self.shape.n_clusters == 1:
            return np.nan
        weights = self.patterns("The likelihood").weights
        mean_entropy = weights @ entr(posteriors).sum(axis=1) / weights.sum()
        return float(1 - mean_entropy / np.log(self.shape.n_clusters))
