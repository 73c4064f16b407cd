"""Cell and box probabilities, and the objective's gradient, against independent references."""

from itertools import product

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, ndtr

from benchmarks.integrals import random_mixture, scipy_boxes
from ordmix import LatentMixture, OrdinalMixtureModel
from ordmix._data.intake.intake import Intake
from ordmix._fitting.estimation.class_objective import ClassObjective
from ordmix._fitting.estimation.objective import FullObjective, PairwiseObjective
from ordmix._fitting.estimation.problems import Space
from ordmix._kernels.pairwise import pair_probabilities, pairwise_loglike
from ordmix._model.parameters.free.coordinates import FreeMap
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix.datasets import SCENARIOS, scenario
from tests.helpers import differences, random_answers, with_gaps

ALL_PATTERNS = pd.DataFrame(product(range(1, 4), range(1, 3), range(1, 5)))


def two_items(rho, first, second):
    return Mixture.of([1.0], [[0.0, 0.0]], [[[1, rho], [rho, 1]]], [first, second]).standard()


def exact_cell(a, b, c, d, rho):
    with mpmath.workdps(30):
        spread = mpmath.sqrt(1 - mpmath.mpf(rho) ** 2)

        def strip(x):
            return mpmath.npdf(x) * (
                mpmath.ncdf((d - rho * x) / spread) - mpmath.ncdf((c - rho * x) / spread)
            )

        steps = [edge / rho + k * spread for edge in (c, d) for k in (-6, 0, 6)] if rho else []
        return float(
            mpmath.quad(strip, sorted({a, b, *(x for x in (*steps, -4, 0, 4) if a < x < b)}))
        )


@pytest.mark.parametrize("rho", [0.0, 0.3, -0.6, 0.849, -0.851, 0.97, -0.999, 0.999999])
def test_cells_match_mpmath_in_the_centre_and_the_tails(rho):
    first, second = [-5.5, -0.4, 3.1], [-3.0, -0.39, 6.0]
    model = two_items(rho, first, second)
    found = pair_probabilities(model)[0, 0, 1]
    rows, columns = [-12, *first, 12], [-12, *second, 12]
    for a, b in product(range(4), repeat=2):
        exact = exact_cell(rows[a], rows[a + 1], columns[b], columns[b + 1], rho)
        assert abs(found[a, b] - exact) < 1e-12
        if exact > 1e-12:
            counts = np.zeros((2, 2, 4, 4))
            counts[0, 1, a, b] = 1
            assert found[a, b] == pytest.approx(exact, rel=1e-6, abs=0)
            assert pairwise_loglike(model, counts)[0] == pytest.approx(np.log(exact), abs=1e-6)


cuts = st.lists(st.integers(-70, 70), min_size=1, max_size=6, unique=True).map(
    lambda values: np.sort(values) / 10
)


@given(st.floats(-0.99999, 0.99999), cuts, cuts)
def test_a_table_has_the_normal_margins(rho, first, second):
    table = pair_probabilities(two_items(rho, first, second))[0, 0, 1]
    assert table.min() >= 0
    for axis, edges in ((1, first), (0, second)):
        margin = np.diff(ndtr(edges), prepend=0, append=1)
        np.testing.assert_allclose(table.sum(axis=axis)[: len(margin)], margin, atol=1e-13)


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("equal", [False, True])
@pytest.mark.parametrize(("n_clusters", "n_dims"), list(product([1, 2, 3], [1, 2, 3, 4])))
def test_gradients_match_finite_differences(n_clusters, n_dims, equal, full):
    seed = 10 * n_clusters + n_dims
    survey = Intake(random_answers(seed, n_clusters, [2, 3, 5, 4], 200, 0.3), every=True).survey(
        False
    )
    patterns = survey.kept_rows.patterns.observed()
    shape = Space.of(
        Shape(n_clusters, n_dims * (n_clusters > 1), equal, patterns.sizes), patterns.arrangement
    ).shape
    counts = survey.tables.rearranged(patterns.arrangement).counts[None]
    objective = (
        FullObjective(patterns, shape, 1.0, 1) if full else PairwiseObjective(counts, shape, 3.0)
    )
    point = np.random.default_rng(seed).normal(0, 0.6, len(objective.gradient))
    objective(point)
    gradient = objective.gradient.copy()
    error = np.abs(gradient - differences(objective, point, 1e-5)).max() / np.abs(gradient).max()
    assert error < (2e-3 if full else 1e-5)


@pytest.mark.parametrize("name", SCENARIOS)
def test_ep_matches_scipy_on_the_scenarios(name):
    truth = scenario(name)
    frame = truth.sample(400, 0)[0]
    doubtful = frame.loc[truth.posterior(frame).max(axis=1).nsmallest(8).index]
    doubtful = pd.concat([doubtful, with_gaps(doubtful[:3], 0.3)])
    joint = scipy_boxes(truth, doubtful, maxpts=50_000, abseps=1e-12) * truth.shares
    exact = joint / joint.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(truth.posterior(doubtful, "ep"), exact, atol=1e-3)
    np.testing.assert_allclose(truth.logpmf(doubtful), np.log(joint.sum(axis=1)), atol=3e-3)
    np.testing.assert_allclose(truth.posterior(doubtful, "ipf"), exact, atol=1e-3)


@pytest.mark.parametrize("n_items", [5, 10, 25])
def test_ep_serves_binary_items_correlated_at_point_nine(n_items):
    means = np.outer([-0.5, 0.6], np.linspace(0.5, 1.5, n_items))
    truth = LatentMixture([0.5, 0.5], means, [0.9 + 0.1 * np.eye(n_items)] * 2, [[0.0]] * n_items)
    frame = truth.sample(300, 0)[0]
    # With one common factor, a box is a one-dimensional integral.
    factor = np.linspace(-8, 8, 1601)
    z = (means[..., None] + np.sqrt(0.9) * factor) / np.sqrt(0.1)
    signs = 2 * frame.to_numpy()[:, None, :, None] - 3
    logs = logsumexp(np.log(ndtr(signs * z) + 1e-300).sum(axis=2) - factor**2 / 2, axis=-1)
    exact = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
    assert np.abs(truth.posterior(frame, "ep") - exact).max(axis=None) < 0.02


@pytest.mark.parametrize("rho", [0.5, 1 - 1e-9])
@pytest.mark.parametrize("method", ["ep", "ipf"])
def test_posteriors_are_finite_for_impossible_patterns(rho, method):
    covariance = 0.01 * (rho + (1 - rho) * np.eye(4))
    mixture = LatentMixture([0.5, 0.5], [[-30] * 4, [40] * 4], [covariance] * 2, [[-1, 0, 1]] * 4)
    cells = pd.DataFrame(product(range(1, 5), repeat=4))
    np.testing.assert_allclose(mixture.posterior(cells, method).sum(axis=1), 1)
    assert np.isfinite(mixture.logpmf(cells)).all()


@pytest.mark.parametrize("seed", range(10))
def test_pattern_probabilities_sum_to_one(seed):
    mixture = random_mixture(seed, 2, [3, 2, 4])
    assert np.exp(mixture.logpmf(ALL_PATTERNS)).sum() == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("seed", [1462, 1807, 2109])
def test_posteriors_hold_when_two_items_are_nearly_the_same(seed):
    mixture = random_mixture(seed, 2, [3, 2, 4])  # these seeds give a correlation above 0.98
    joint = scipy_boxes(mixture, ALL_PATTERNS) * mixture.shares
    seen = joint.sum(axis=1) > 1e-3
    exact = joint[seen] / joint[seen].sum(axis=1, keepdims=True)
    np.testing.assert_allclose(mixture.posterior(ALL_PATTERNS[seen], "ep"), exact, atol=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_thresholds_keep_the_margins_between_narrow_distant_clusters(seed):
    rng, shape = np.random.default_rng(seed), Shape(3, 2, False, np.array([7, 7]))
    coordinates = FreeMap(shape)
    for _ in range(200):
        means, margins = rng.normal(0, 3, (3, 2)), rng.dirichlet(np.ones(7), 2)
        roots = 10 ** rng.uniform(-3, 0.5, (3, 1, 1)) * np.eye(2)
        parts = np.log(rng.dirichlet(np.ones(3))), means, roots, np.eye(2), np.log(margins)
        mixture = coordinates.mixture(np.concatenate([part.ravel() for part in parts]))
        assert mixture.margins() == pytest.approx(margins, abs=1e-9)


@pytest.mark.parametrize("n_classes", [1, 3, 6])
@pytest.mark.parametrize("penalty", [0.0, 1.0])
def test_the_objective_of_latent_classes_is_the_general_one(n_classes, penalty):
    frame = random_answers(0, 2, [2, 5, 3, 4, 4, 6], 300, 0.1)
    model = OrdinalMixtureModel(frame, n_classes, nominal=True)
    arguments = model._survey.rows("").patterns, model._shape, penalty
    quick, general = ClassObjective(*arguments), FullObjective(*arguments, 1)
    point = np.random.default_rng(0).normal(size=general.map.size)
    assert quick(point) == pytest.approx(general(point))
    np.testing.assert_allclose(quick.gradient, differences(general, point), atol=1e-4)
