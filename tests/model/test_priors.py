"""Each extension against sums over all paths, and its gradients against finite differences."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from benchmarks import panels
from ordmix import OrdinalMixtureModel
from ordmix._analyses.groups.chain import Chain
from ordmix._analyses.groups.comparison import extension_of
from ordmix._analyses.groups.group_types import ByTypeOfGroup
from ordmix._analyses.groups.validation import group_comparison, wave_comparison
from ordmix._data.survey.design import Design
from ordmix._data.survey.layout import Layout
from tests.helpers import differences, mixed_answers

pytestmark = pytest.mark.filterwarnings("ignore::ordmix.exceptions.OrdmixWarning")


def check_gradients(prior, point, likelihoods):
    found = prior.run(point, likelihoods)
    slopes = differences(lambda at: prior.run(at, likelihoods).llf, point)
    np.testing.assert_allclose(found.gradient, slopes, atol=1e-6)
    scores = found.scores(np.arange(len(prior.layout.weights)))
    np.testing.assert_allclose(prior.layout.weights @ scores, slopes, atol=1e-6)


@given(st.integers(0, 1000), st.integers(2, 4), st.booleans(), st.integers(0, 2))
def test_the_chain_is_a_sum_over_all_paths(seed, n_waves, constant, n_terms):
    rng, n_people = np.random.default_rng(seed), 5
    cells = np.flatnonzero((rng.random(n_people * n_waves) < 0.7) | (np.arange(5 * n_waves) < 5))
    waves, people = np.divmod(rng.permutation(cells), n_people)
    weights = rng.uniform(0.5, 2, n_people)
    layout = Layout.of(Design(np.ones(len(cells)), weights[people]), waves >= 0, people)
    terms = rng.normal(size=(n_waves, n_terms, n_people))
    chain = Chain(layout, waves, 3, constant, terms[0], terms[1:])
    likelihoods, point = rng.random((3, len(cells))), rng.normal(size=chain.n_params // 2 * 3)
    logits, llf, posteriors = chain.logits(point), 0.0, np.zeros(likelihoods.shape)
    for person in range(n_people):
        rows, probabilities = np.flatnonzero(people == person), {}
        for path in product(range(3), repeat=n_waves):
            odds = [np.exp(logits.first + logits.first_slopes @ terms[0, :, person])]
            for t, g in enumerate(path[:-1]):
                slopes = logits.move_slopes[g] @ terms[t + 1, :, person]
                odds.append(np.exp(logits.moves[0 if constant else t, g] + slopes))
            prior = np.prod([x[g] / x.sum() for x, g in zip(odds, path, strict=True)])
            probabilities[path] = prior * likelihoods[np.take(path, waves[rows]), rows].prod()
        llf += weights[person] * np.log(total := sum(probabilities.values()))
        for path, chance in probabilities.items():
            posteriors[np.take(path, waves[rows]), rows] += chance / total
    found = chain.run(point, likelihoods)
    assert found.llf == pytest.approx(llf)
    np.testing.assert_allclose(found.posteriors, posteriors, atol=1e-12)
    check_gradients(chain, point, likelihoods)


@given(st.integers(0, 1000), st.integers(1, 3))
def test_types_of_groups_are_a_sum_over_all_memberships(seed, n_types):
    rng, groups = np.random.default_rng(seed), np.array([2, 0, 1, 0, 2, 2])
    layout = Layout.of(Design(np.ones(6)), groups >= 0, groups, pooled=True)
    prior, likelihoods = ByTypeOfGroup(layout, n_types, 2), rng.random((2, 6))
    sizes, shares = prior.probabilities(point := rng.normal(size=3 * n_types))
    total, in_first = 0.0, np.zeros(6)
    for types in map(np.array, product(range(n_types), repeat=3)):
        for clusters in map(np.array, product(range(2), repeat=6)):
            rows = shares[types[groups], clusters] * likelihoods[clusters, range(6)]
            chance = sizes[types].prod() * rows.prod()
            total, in_first = total + chance, in_first + chance * (clusters == 0)
    found = prior.run(point, likelihoods)
    assert found.llf == pytest.approx(np.log(total))
    np.testing.assert_allclose(found.posteriors[0], in_first / total)
    check_gradients(prior, point, likelihoods)


def test_a_continuum_over_waves_is_one_normal_distribution():
    rng = np.random.default_rng(0)
    traits = rng.multivariate_normal([0, 0.5], [[1, 0.6], [0.6, 1]], 200).T.reshape(-1, 1)
    frame = pd.DataFrame(traits + 0.7 * rng.normal(size=(400, 4))).add_prefix("x")
    results = OrdinalMixtureModel(frame, 1, n_factors=1, continuous=True).fit(penalty=0)
    found = results.transitions(np.tile(range(200), 2), np.repeat([1, 2], 200), joint=True)
    extended = found._compared.extended
    (both,) = extended.extension.mixtures(extended.mixture, extended.point)
    normal = multivariate_normal(both.means[0], both.covariances[0])
    assert found.llf == pytest.approx(normal.logpdf(np.hstack([frame[:200], frame[200:]])).sum())
    assert found.df_model == 12 + 3 + 4  # each item's error may repeat
    assert found.matrix().iloc[0, 0] == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize("waves", [False, True])
@pytest.mark.parametrize("n_clusters", [1, 2])
def test_every_kind_of_item_and_style_has_the_right_gradients(n_clusters, waves):
    frame, rng = mixed_answers(240)[0], np.random.default_rng(0)
    options = {"nominal": "colour", "continuous": "height", "weights": rng.uniform(0.5, 2, 240)}
    model = OrdinalMixtureModel(frame, n_clusters, n_factors=2, response_style=True, **options)
    fit, rows = model.fit(n_starts=1, maxiter=20)._fit, np.arange(240)
    comparison = group_comparison(fit.survey, rows % 3)
    comparison = wave_comparison(fit.survey, rows // 2, rows % 2) if waves else comparison
    extension, mixture = extension_of(fit, comparison).joined(), fit.structure.mixture
    point = extension.start(mixture, rng)
    point = point + 0.2 * rng.normal(size=len(point))
    likelihood = extension.bind(mixture, 1, 1e-13)
    _, by_point, by_mixture = likelihood(mixture, point, True)
    slopes = differences(lambda at: likelihood(mixture, at, True).llf, point, 1e-4)
    np.testing.assert_allclose(by_point, slopes, atol=5e-3)
    own, flat = extension.scores(mixture, point, 1)(np.arange(len(extension.layout.weights)), True)
    np.testing.assert_allclose(extension.layout.weights @ own, by_point, atol=0.05)
    total = by_mixture.flat()
    np.testing.assert_allclose(extension.layout.weights @ flat, total, atol=0.3, rtol=0.02)
    total[:n_clusters] = 0
    step = rng.normal(size=len(fit.params)) * fit.information.full_scores.steps() / 10
    ends = [
        likelihood(fit.parameterisation.mixture(fit.params + x), point, True).llf
        for x in (step, -step)
    ]
    assert total @ fit.information.full_scores.jacobian @ step == pytest.approx(
        np.diff(ends)[0] / -2, rel=0.01
    )


def test_errors_by_differences_and_by_products_agree(monkeypatch):
    answers, keys = panels.panel(1, False, 3000, 2)
    results, errors = OrdinalMixtureModel(answers, 3, covariance="diagonal").fit(n_starts=3), []
    for seconds, joint in product((np.inf, 0), (False, True)):
        monkeypatch.setattr("ordmix._fitting.inference.extended.HESSIAN_SECONDS", seconds)
        errors.append(results.transitions(keys.person, keys.wave, joint=joint).estimates()["se"])
    np.testing.assert_allclose(errors[:2], errors[2:], rtol=0.1)
