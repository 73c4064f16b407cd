"""Scores and information by the d identified parameters, for either likelihood.

A *score* is the gradient of a log probability. The pairwise likelihood sums over *cells*
(i, j, a, b): answer a to item i with answer b to item j. In each of G clusters, a cell depends on
six numbers of the *standardised* mixture: the share, four cuts and a correlation. The full
likelihood sums over whole answer *patterns*. The information H is minus the Hessian, called
*observed*, or the sum of the scores' outer products, which equals it if the model is true.

To *pull back* a gradient by the mixture's arrays is to turn it into one by the parameters. A
complex step, Im f(x + ih) / h, gives an exact derivative.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ordmix._arrays import Floats, Ints, Numbers, blocks
from ordmix._data.survey.patterns import Answers, PairTables, Patterns
from ordmix._fitting.estimation.costs import step_seconds
from ordmix._fitting.estimation.lbfgs import step_sizes
from ordmix._fitting.inference.correlated import (
    closed_form_seconds,
    has_closed_form,
    latent_information,
)
from ordmix._fitting.inference.curvature import AT_ZERO, cell_curvatures
from ordmix._fitting.inference.independent import component_curvature
from ordmix._fitting.inference.policies import DERIVATIVES
from ordmix._kernels.counting import sum_cell_rows
from ordmix._kernels.pairwise import SMALLEST_PROBABILITY, cell_terms, pairwise_loglike, upper_cells
from ordmix._kernels.standard import StandardisedMixture
from ordmix._model.likelihood.boxes import FOR_DIFFERENCES
from ordmix._model.likelihood.full import FullLikelihood, pattern_scores, uses_ep
from ordmix._model.parameters.free.parameterisation import unstandardise
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.whole import Parameterisation
from ordmix._parallel import Workers, run_tasks
from ordmix._progress import progress_bar

_CACHED_VALUES = 200_000  # that fit in the processor's cache
_MOST_SUMS = 2  # that are taken side by side; it is fixed, so that the rounding is too
_MOST_DENSE = 1000  # rows of a matrix that is quicker to sum as a dense one


def _cell_places(model: StandardisedMixture, cells: Ints) -> Ints:
    """Return where in the flat mixture each cell's six numbers are, (cells, G, 6)."""
    n_clusters, n_items, n_cuts = model.cuts.shape
    i, j, a, b = cells.T
    first_cut = 1 + i * n_cuts + a
    second_cut = 1 + j * n_cuts + b
    # The correlations follow the cuts, row by row above the diagonal. One item alone has none.
    correlation = np.where(i < j, 1 + n_items * (n_cuts + i) - (i + 1) * (i + 2) // 2 + j, 0)
    share = np.zeros_like(i)
    places = np.stack(
        [share, first_cut, first_cut + 1, second_cut, second_cut + 1, correlation], -1
    )
    return places[:, None, :] + model.flat_width * np.arange(n_clusters)[:, None]


class CellScores:
    """Each observed cell's score as a sparse row, by whatever has this Jacobian of the model.

    A cell's probability is pi = sum_g p_g pi_g. So its score by the share p_g is pi_g / pi, and by
    a cut or a correlation of that cluster it is p_g pi_g' / pi.
    """

    def __init__(
        self, model: StandardisedMixture, jacobian: sparse.csr_array, tables: PairTables
    ) -> None:
        cells = upper_cells(tables.counts > 0)
        self._model = model
        self._jacobian = jacobian
        self._tables = tables
        self._cells = cells
        self._counts = tables.counts[*cells.T]
        by_cluster, self._gradients = cell_terms(model, cells)
        self._probabilities = by_cluster @ model.shares + SMALLEST_PROBABILITY

        weighted_gradients = self._gradients * model.shares[:, None]
        scores = np.concatenate([by_cluster[..., None], weighted_gradients], -1)
        scores /= self._probabilities[:, None, None]
        row_starts = np.arange(len(cells) + 1) * scores[0].size
        by_standard = sparse.csr_array(
            (scores.ravel(), _cell_places(model, cells).ravel(), row_starts),
            (len(cells), jacobian.shape[0]),
        )
        self._by_cell = by_standard @ jacobian
        self._row_of_cell = np.full(tables.counts.shape, -1)
        self._row_of_cell[*cells.T] = np.arange(len(cells))

    def of_patterns(self, answers: Answers) -> Floats:
        """Return each pattern's score, summed over its pairs, (n, d)."""
        by_cell = self._by_cell
        sums = np.zeros((len(answers.codes), by_cell.shape[1]))
        starts = by_cell.indptr.astype(np.int64)
        columns = by_cell.indices.astype(np.int32)
        codes = np.array(answers.codes, order="C")
        sum_cell_rows(codes, self._row_of_cell, starts, columns, by_cell.data, sums)
        return sums

    def total(self) -> Floats:
        return self._counts @ self._by_cell

    def information(self) -> sparse.csr_array:
        """Return the sum over cells of count x score x score', which is the paper's H."""
        by_cell = self._by_cell
        counts = np.repeat(self._counts, np.diff(by_cell.indptr))
        weighted = sparse.csr_array(
            (by_cell.data * counts, by_cell.indices, by_cell.indptr), by_cell.shape
        )
        return (by_cell.T @ weighted).tocsr()


class PairwiseScores(CellScores):
    """The cells' scores by the identified parameters."""

    def __init__(
        self, parameterisation: Parameterisation, params: Floats, tables: PairTables
    ) -> None:
        self._parameterisation = parameterisation
        self._params = params
        jacobian = parameterisation.jacobian(params, lambda at: at.mixture.standard().flat())
        super().__init__(parameterisation.mixture(params).standard(), jacobian, tables)

    def outer_product(self) -> Floats:
        return self.information().toarray()

    def hessian_seconds(self) -> float:
        """Return roughly the time that `observed` takes on one core."""
        return 2e-7 * len(self._params) * self._model.correlations.size

    def _standardised_curvature(self) -> sparse.sparray:
        """Return the sum over cells of count x pi'' / pi, by the standardised mixture."""
        model = self._model
        second = np.zeros((*self._gradients.shape[:2], 6, 6))
        second[..., 0, 1:] = second[..., 1:, 0] = self._gradients  # pi is linear in a share
        curvatures = cell_curvatures(model, self._cells, self._gradients)
        second[..., 1:, 1:] = curvatures * model.shares[:, None, None]
        second *= (self._counts / self._probabilities)[:, None, None, None]
        places = _cell_places(model, self._cells)
        rows, columns = np.broadcast_arrays(places[..., None], places[..., None, :])
        size = self._jacobian.shape[0]
        summed = sparse.coo_array((second.ravel(), (rows.ravel(), columns.ravel())), (size, size))
        if size <= _MOST_DENSE:  # which adds up the repeated places without sorting them
            return sparse.csr_array(summed.toarray())
        return summed

    def observed(self) -> Floats:
        """Return minus the Hessian, exactly: the outer product less the sum of count x pi'' / pi.

        By the chain rule that sum has two parts: the curvature by the standardised mixture, and
        the gradient times the curvature of the map from the parameters to that mixture.
        """
        parameterisation = self._parameterisation
        params = self._params
        curvature = (self._jacobian.T @ self._standardised_curvature() @ self._jacobian).toarray()
        _, gradient = pairwise_loglike(self._model, self._tables.counts)
        curvature += parameterisation.hessian(
            params, lambda at: unstandardise(at.mixture, gradient), len(params)
        )
        return self.outer_product() - curvature


class FullScores:
    """The same sums for the full likelihood, whose one component is the whole pattern."""

    def __init__(
        self,
        parameterisation: Parameterisation,
        params: Floats,
        patterns: Patterns,
        n_jobs: int | None,
    ) -> None:
        self._parameterisation = parameterisation
        self._params = params
        self._n_jobs = n_jobs
        self._patterns = patterns.observed()
        self._mixture = parameterisation.mixture(params)
        # The derivatives of `Mixture.flat`. They are sparse, since an item has few parameters.
        self.jacobian = parameterisation.jacobian(params, lambda at: at.mixture.flat())

    def of_patterns(self, answers: Answers) -> Floats:
        scores = np.empty((len(answers.codes), len(self._params)))
        for rows, by_mixture in pattern_scores(self._mixture, answers, self._n_jobs):
            scores[rows] = by_mixture @ self.jacobian
        return scores

    def outer_product(self) -> Floats:
        return self._outer_product

    @cached_property
    def _outer_product(self) -> Floats:
        """The sum over patterns of weight x score x score'."""
        answers = self._patterns.answers
        weights = self._patterns.weights
        n_params = len(self._params)

        def sum_over(some_blocks: list[slice]) -> Floats:
            total = np.zeros((n_params, n_params))
            for rows in some_blocks:
                scores = self.of_patterns(answers.take(rows))
                scores *= np.sqrt(weights[rows, None])
                total += scores.T @ scores
            return total

        # Small blocks stay in the cache, but each must be tall enough to be worth its product.
        most = min(max(_CACHED_VALUES, n_params**2), 4_000_000)
        all_blocks = list(blocks(len(weights), n_params, most))
        n_sums = min(len(all_blocks), _MOST_SUMS)
        tasks = [all_blocks[k::n_sums] for k in range(n_sums)]
        return np.sum(
            run_tasks(sum_over, tasks, n_sums, Workers(self._n_jobs, False), "scores"), axis=0
        )

    def total(self) -> Floats:
        likelihood = FullLikelihood(self._patterns.answers, self._mixture, self._n_jobs)
        return likelihood(self._mixture, self._patterns.weights)[1].flat() @ self.jacobian

    def steps(self) -> Floats:
        """Return the step of a central difference by each parameter.

        It is small beside the parameter's standard error, and takes no probability across 0.
        """
        parameterisation = self._parameterisation
        roots = np.sqrt(np.diag(self.outer_product()) + 1e-300)
        steps = np.minimum(DERIVATIVES.step_in_errors / roots, DERIVATIVES.step)
        probabilities, _ = parameterisation.probabilities(self._mixture)
        is_inside = probabilities * self._patterns.weights.sum() >= AT_ZERO
        if not is_inside.any():
            return steps

        def relative(at: Structure) -> Numbers:
            moved, _ = parameterisation.probabilities(at.mixture)
            return moved[..., is_inside] / probabilities[is_inside]

        gradients = parameterisation.jacobian(self._params, relative)
        steepest = abs(gradients).max(axis=0).toarray().ravel()
        return np.minimum(steps, DERIVATIVES.step_in_probability / (steepest + 1e-300))

    def hessian_seconds(self) -> float:
        """Return roughly the time that `observed` takes on one core."""
        shape = self._parameterisation.shape
        if shape.diagonal:  # no more than a few outer products do
            return 0.0
        n_patterns = min(len(self._patterns.weights), DERIVATIVES.hessian_patterns)
        n_passes = 4 if uses_ep(shape) else 1  # expectation propagation must settle at each step
        seconds_each = n_passes * step_seconds(shape, n_patterns) + 1e-3
        if not has_closed_form(shape):
            return len(self._params) * seconds_each
        n_differenced = len(self._params) - self._parameterisation.n_latent
        return closed_form_seconds(shape, n_patterns) + n_differenced * seconds_each

    def observed(self) -> Floats:
        """Return minus the Hessian: in closed form where there is one, and else by differences."""
        parameterisation = self._parameterisation
        params = self._params
        patterns = self._patterns.thinned(DERIVATIVES.hessian_patterns)
        if parameterisation.shape.diagonal:
            curvature = component_curvature(parameterisation, params, self._patterns, self._n_jobs)
            information: Floats = self.outer_product() - curvature
        elif has_closed_form(parameterisation.shape):
            information = self._with_closed_form(patterns)
        else:
            information = self._differenced(patterns)
        # The spread sigma of a response style may lie on its bound of 0. There it has a slope,
        # whose curvature would pass for certainty.
        sigma = parameterisation.sigma
        for k in sigma[params[sigma] < DERIVATIVES.sigma_at_zero]:
            information[k] = information[:, k] = self.outer_product()[k]
        return 0.5 * (information + information.T)

    def _whitened_steps(self) -> Floats:
        """Return steps of the latent mixture's parameters, as rows, whose scores are uncorrelated.

        They allow one-sided differences, which halve the work. Along correlated steps, the error of
        those would swamp the weak directions. There are none if one would come near a bound.
        """
        parameterisation = self._parameterisation
        params = self._params
        size = parameterisation.n_latent
        if parameterisation.restriction or not size:
            return np.zeros((0, len(params)))
        information = self.outer_product()[:size, :size] / self._patterns.weights.sum()
        information += np.diag(DERIVATIVES.least_information / np.maximum(params[:size] ** 2, 1.0))
        latent_steps = DERIVATIVES.whitened_step * step_sizes(information).T
        steps = np.pad(latent_steps, ((0, 0), (0, len(params) - size)))
        further = (parameterisation.structure(params + 10 * step) for step in steps)
        return steps if all(map(parameterisation.proper, further)) else steps[:0]

    def _with_closed_form(self, patterns: Patterns) -> Floats:
        """Return minus the Hessian, by differences only for a response style and nominal items."""
        n_latent = self._parameterisation.n_latent
        latent = latent_information(self._parameterisation, self._params, patterns, self._n_jobs)
        if n_latent == len(self._params):
            return latent
        steps = self.steps()[n_latent:]
        along_axes = steps[:, None] * np.eye(len(self._params))[n_latent:]
        falls = self._falls(patterns, along_axes, 0, DERIVATIVES.fine_settling)
        others = falls / steps[:, None]
        return np.vstack([np.hstack([latent, others[:, :n_latent].T]), others])

    def _differenced(self, patterns: Patterns) -> Floats:
        """Return minus the Hessian H, from the gradient's fall along each step: steps @ H.

        Whitened steps take one-sided differences, and the other parameters central ones. Together
        the steps are a lower triangular matrix.
        """
        whitened = self._whitened_steps()
        steps = np.vstack([whitened, np.diag(self.steps())[len(whitened) :]])
        falls = self._falls(patterns, steps, len(whitened), FOR_DIFFERENCES)
        return linalg.solve_triangular(steps, falls, lower=True, check_finite=False)

    def _falls(
        self, patterns: Patterns, steps: Floats, n_one_sided: int, settling: float
    ) -> Floats:
        """Return the gradient's fall along each step. After the first ones, it is a central one."""
        likelihood = FullLikelihood(
            patterns.answers, self._mixture, self._n_jobs, settling=settling
        )

        def gradient(step: Floats) -> Floats:
            at = self._parameterisation.structure(self._params + step)
            return self._parameterisation.pull_back(at, likelihood(at.mixture, patterns.weights)[1])

        here = gradient(0 * self._params)
        falls = np.empty(steps.shape)
        with progress_bar(len(steps), "Standard errors", None) as progress:
            for k, step in enumerate(steps):
                if k < n_one_sided:
                    falls[k] = here - gradient(step)
                else:
                    falls[k] = (gradient(-step) - gradient(step)) / 2
                progress.step()
        return falls


Scores = PairwiseScores | FullScores
