"""Scores and information by the identified parameters, for either likelihood."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ordmix._arrays import STEP, Floats, Ints, blocks
from ordmix._data.survey.patterns import Answers, PairTables, Patterns
from ordmix._fitting.estimation.lbfgs import step_sizes
from ordmix._fitting.estimation.problems import step_seconds
from ordmix._fitting.inference.curvature import AT_ZERO, cell_curvatures
from ordmix._fitting.inference.independent import component_curvature
from ordmix._kernels.counting import sum_cell_rows
from ordmix._kernels.pairwise import SMALLEST, cell_terms, pairwise_loglike, upper_cells
from ordmix._kernels.standard import Standard
from ordmix._model.likelihood.boxes import FOR_DIFFERENCES
from ordmix._model.likelihood.full import FullLikelihood, by_ep, pattern_scores
from ordmix._model.parameters.free.parameterisation import unstandardise
from ordmix._model.parameters.whole import Parameterisation

_CACHED_VALUES, _SIGMA_AT_ZERO, _MOST_DENSE = 200_000, 0.01, 1000
_WHITENED_STEP, _LEAST_INFORMATION = 5e-5, 1e-4  # for one respondent
_HESSIAN_PATTERNS = 100_000  # these fix it to a few percent, even where it is nearly flat


def _cell_places(model: Standard, cells: Ints) -> Ints:
    """Where in `Standard.flat` each cell's share, four cuts and correlation are, (cells, G, 6)."""
    n_clusters, n_items, n_cuts = model.cuts.shape
    i, j, a, b = cells.T
    first, second = 1 + i * n_cuts + a, 1 + j * n_cuts + b
    pair = np.where(i < j, 1 + n_items * (n_cuts + i) - (i + 1) * (i + 2) // 2 + j, 0)
    places = np.stack([0 * i, first, first + 1, second, second + 1, pair], axis=-1)
    return places[:, None, :] + model.flat_width * np.arange(n_clusters)[:, None]


class CellScores:
    """Each observed cell's score as a sparse row, by whatever has this Jacobian of the model."""

    def __init__(self, model: Standard, jacobian: sparse.csr_array, tables: PairTables) -> None:
        self._model, self._jacobian, self._tables = model, jacobian, tables
        self._cells = cells = upper_cells(tables.counts > 0)
        self._counts = tables.counts[*cells.T]
        masses, self._gradients = cell_terms(model, cells)
        self._totals = masses @ model.shares + SMALLEST
        values = np.concatenate([masses[..., None], self._gradients * model.shares[:, None]], -1)
        values /= self._totals[:, None, None]
        starts = np.arange(len(cells) + 1) * values[0].size
        by_standard = sparse.csr_array(
            (values.ravel(), _cell_places(model, cells).ravel(), starts),
            (len(cells), self._jacobian.shape[0]),
        )
        self._by_cell = by_standard @ self._jacobian
        self._rows = np.full(tables.counts.shape, -1)
        self._rows[*cells.T] = np.arange(len(cells))

    def of_patterns(self, answers: Answers) -> Floats:
        """Each pattern's score, summed over its pairs, (n, d)."""
        sums, by_cell = np.zeros((len(answers.codes), self._by_cell.shape[1])), self._by_cell
        starts, columns = by_cell.indptr.astype(np.int64), by_cell.indices.astype(np.int32)
        codes = np.array(answers.codes, order="C")
        sum_cell_rows(codes, self._rows, starts, columns, by_cell.data, sums)
        return sums

    def total(self) -> Floats:
        return self._counts @ self._by_cell

    def information(self) -> sparse.csr_array:
        by_cell = self._by_cell
        counts = np.repeat(self._counts, np.diff(by_cell.indptr))
        weighted = sparse.csr_array(
            (by_cell.data * counts, by_cell.indices, by_cell.indptr), by_cell.shape
        )
        return (by_cell.T @ weighted).tocsr()


class PairwiseScores(CellScores):
    """By the identified parameters."""

    def __init__(
        self, parameterisation: Parameterisation, params: Floats, tables: PairTables
    ) -> None:
        self._parameterisation, self._params = parameterisation, params
        jacobian = parameterisation.jacobian(params, lambda at: at.mixture.standard().flat())
        super().__init__(parameterisation.mixture(params).standard(), jacobian, tables)

    def outer_product(self) -> Floats:
        return self.information().toarray()

    def hessian_seconds(self) -> float:
        """Roughly what `observed` takes on one core."""
        return 2e-7 * len(self._params) * self._model.correlations.size

    def observed(self) -> Floats:
        """Minus the Hessian, exactly."""
        model, parameterisation, params = self._model, self._parameterisation, self._params
        second = np.zeros((*self._gradients.shape[:2], 6, 6))
        second[..., 0, 1:] = second[..., 1:, 0] = self._gradients
        curvatures = cell_curvatures(model, self._cells, self._gradients)
        second[..., 1:, 1:] = curvatures * model.shares[:, None, None]
        second *= (self._counts / self._totals)[:, None, None, None]
        places = _cell_places(model, self._cells)
        rows, columns = np.broadcast_arrays(places[..., None], places[..., None, :])
        size = self._jacobian.shape[0]
        by_standard = sparse.coo_array(
            (second.ravel(), (rows.ravel(), columns.ravel())), (size, size)
        )
        if size <= _MOST_DENSE:  # which adds up the repeated places without sorting them
            by_standard = sparse.csr_array(by_standard.toarray())
        hessian = (self._jacobian.T @ by_standard @ self._jacobian).toarray()
        gradient = pairwise_loglike(model, self._tables.counts)[1]
        for part in blocks(len(params), model.correlations.size, 200_000):
            steps = np.eye(part.stop - part.start, len(params), part.start)
            at = parameterisation.structure(params + 1j * STEP * steps)
            hessian[part] += (
                parameterisation.pull_back(at, unstandardise(at.mixture, gradient)).imag / STEP
            )
        return self.outer_product() - hessian


class FullScores:
    """The same sums for the full likelihood, whose one component is the whole pattern."""

    def __init__(
        self,
        parameterisation: Parameterisation,
        params: Floats,
        patterns: Patterns,
        n_jobs: int | None,
    ) -> None:
        self._parameterisation, self._params, self._n_jobs = parameterisation, params, n_jobs
        self._patterns, self._mixture = patterns.observed(), parameterisation.mixture(params)
        # Of `Mixture.flat`. It is sparse: an item has few parameters.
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
        answers, weights = self._patterns.answers, self._patterns.weights
        total = np.zeros((len(self._params),) * 2)
        # Small blocks stay in the cache, but each must be tall enough to be worth its product.
        most = min(max(_CACHED_VALUES, total.size), 4_000_000)
        for rows in blocks(len(weights), len(self._params), most):
            scores = self.of_patterns(answers.take(rows))
            scores *= np.sqrt(weights[rows, None])
            total += scores.T @ scores
        return total

    def total(self) -> Floats:
        likelihood = FullLikelihood(self._patterns.answers, self._mixture, self._n_jobs)
        return likelihood(self._mixture, self._patterns.weights)[1].flat() @ self.jacobian

    def steps(self) -> Floats:
        """For central differences by each parameter."""
        reach = np.minimum(1e-2 / np.sqrt(np.diag(self.outer_product()) + 1e-300), 1e-4)
        probabilities = self._parameterisation.probabilities(self._mixture)[0]
        if (
            free := probabilities * self._patterns.weights.sum() >= AT_ZERO
        ).any():  # no step may cross 0
            gradients = self._parameterisation.jacobian(
                self._params,
                lambda at: (
                    self._parameterisation.probabilities(at.mixture)[0][..., free]
                    / probabilities[free]
                ),
            )
            reach = np.minimum(
                reach, 0.05 / (abs(gradients).max(axis=0).toarray().ravel() + 1e-300)
            )
        return reach

    def hessian_seconds(self) -> float:
        """Roughly what `observed` takes on one core."""
        shape, n_patterns = self._parameterisation.shape, len(self._patterns.weights)
        if shape.diagonal:  # no more than a few outer products do
            return 0.0
        a_pass = step_seconds(shape, min(n_patterns, _HESSIAN_PATTERNS))
        return len(self._params) * ((4 if by_ep(shape) else 1) * a_pass + 1e-3)

    def observed(self) -> Floats:
        """Minus the Hessian: in closed form for independent items, and else by differences."""
        parameterisation, params = self._parameterisation, self._params
        if parameterisation.shape.diagonal:
            curvature = component_curvature(parameterisation, params, self._patterns, self._n_jobs)
            information: Floats = self.outer_product() - curvature
        else:
            information = self._differenced()
        for k in parameterisation.sigma[params[parameterisation.sigma] < _SIGMA_AT_ZERO]:
            # On its bound sigma has a slope, whose curvature would pass for certainty.
            information[k] = information[:, k] = self.outer_product()[k]
        return 0.5 * (information + information.T)

    def _whitened_steps(self) -> Floats:
        """Uncorrelated steps of the latent parameters, as rows; none if one would cross a bound.

        Along correlated ones, a one-sided difference's error would swamp the weak directions.
        """
        parameterisation, params = self._parameterisation, self._params
        if parameterisation.restriction or not (size := parameterisation.n_latent):
            return np.zeros((0, len(params)))
        information = self.outer_product()[:size, :size] / self._patterns.weights.sum()
        information += np.diag(_LEAST_INFORMATION / np.maximum(params[:size] ** 2, 1.0))
        steps = np.pad(
            _WHITENED_STEP * step_sizes(information).T, ((0, 0), (0, len(params) - size))
        )
        inside = all(
            parameterisation.proper(parameterisation.structure(params + 10 * x)) for x in steps
        )
        return steps if inside else steps[:0]

    def _differenced(self) -> Floats:
        patterns, whitened = self._patterns.thinned(_HESSIAN_PATTERNS), self._whitened_steps()
        steps = np.vstack([whitened, np.diag(self.steps())[len(whitened) :]])
        likelihood = FullLikelihood(
            patterns.answers, self._mixture, self._n_jobs, settling=FOR_DIFFERENCES
        )

        def gradient(step: Floats) -> Floats:
            at = self._parameterisation.structure(self._params + step)
            return self._parameterisation.pull_back(at, likelihood(at.mixture, patterns.weights)[1])

        here = gradient(0 * self._params)
        changes = [here - gradient(step) for step in whitened]
        changes += [(gradient(-step) - gradient(step)) / 2 for step in steps[len(whitened) :]]
        return linalg.solve_triangular(steps, changes, lower=True, check_finite=False)


Scores = PairwiseScores | FullScores
