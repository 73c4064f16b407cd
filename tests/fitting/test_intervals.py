"""Intervals, tests and resamples, against their textbook formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from benchmarks.populations import styled
from ordmix import OrdinalMixtureModel
from ordmix._analyses.outcomes.bch import _means_and_derivatives
from ordmix._arrays import blocks
from ordmix._fitting.inference.residuals import TableFit
from ordmix._model.parameters import whole
from tests.helpers import differences

Z = np.array([-1, 1]) * stats.norm.ppf(0.975)


@pytest.mark.parametrize(
    ("what", "forward", "back"),
    [
        ("latent_correlations", np.arctanh, np.tanh),
        ("relevance", np.sqrt, lambda root: root.clip(0, 1) ** 2),
    ],
)
def test_intervals_are_built_on_the_stated_scale(fitted, what, forward, back):
    table = fitted.estimates(what).query("0.001 < abs(estimate) < 0.999")
    estimate, se = table[["estimate"]].to_numpy(), table[["se"]].to_numpy()
    slopes = (forward(estimate + 1e-7) - forward(estimate - 1e-7)) / 2e-7
    expected = back(forward(estimate) + Z * se * slopes)
    np.testing.assert_allclose(table[["lower", "upper"]], expected, atol=1e-6)


@pytest.mark.parametrize("what", ["shares", "profiles"])
def test_a_proportion_has_wilsons_interval_for_the_size_that_its_error_implies(fitted, what):
    table = fitted.estimates(what).query("0.01 < estimate < 0.99")
    sizes = table["estimate"] * (1 - table["estimate"]) / table["se"] ** 2
    expected = proportion_confint(table["estimate"] * sizes, sizes, method="wilson")
    np.testing.assert_allclose(table[["lower", "upper"]].T, expected, atol=1e-9)


def test_sigmas_interval_is_built_on_its_square():
    model = OrdinalMixtureModel(styled(0, 500)[0], covariance="diagonal", response_style="extreme")
    sigma, se, *bounds = model.fit(n_starts=1).estimates("response_style").loc["sigma"]
    assert bounds == pytest.approx(np.sqrt(sigma**2 + Z * 2 * sigma * se))


def test_a_probability_on_its_bound_gets_wilsons_interval():
    second = np.arange(300) < 100
    probabilities = np.where(second[:, None], 0.95, 0.05)
    frame = pd.DataFrame(1 * (np.random.default_rng(0).random((300, 7)) < probabilities))
    frame[0] |= second
    results = OrdinalMixtureModel(frame, nominal=True).fit(penalty=0, n_starts=2)
    table = results.estimates("profiles").loc[2].loc[0]
    expected = [proportion_confint(count, 100, method="wilson") for count in (0, 100)]
    np.testing.assert_allclose(table[["lower", "upper"]], expected, atol=1e-3)


def test_f_is_chi_squared_over_its_degrees_of_freedom(fitted):
    text = "share[2] = 0.3, mean[1, x1] = 2"
    assert fitted.f_test(text).fvalue == pytest.approx(fitted.wald_test(text).statistic / 2)


def test_a_resample_draws_one_unit_fewer_from_each_stratum(answers):
    design = {"psu": np.arange(1000) // 50, "strata": np.arange(1000) // 200}
    rows = OrdinalMixtureModel(answers, **design)._survey.kept_rows
    units = rows.design.units(design["psu"], 20)
    counts = units.resampled(np.random.default_rng(0)).reshape(5, 4) / 50 * 3 / 4
    np.testing.assert_allclose(counts, counts.round())
    np.testing.assert_allclose(counts.sum(axis=1), 3)


def test_the_hessian_is_the_same_in_blocks(fitted, monkeypatch):
    at_once = fitted._fit.information.scores.observed()
    monkeypatch.setattr(whole, "blocks", lambda n, *_: blocks(n, 1, 7))
    np.testing.assert_allclose(fitted._fit.information.scores.observed(), at_once, atol=1e-6)


def test_the_whole_table_is_tested_up_to_twenty_cells_a_row():
    counts, logs = np.full(10, 5.0), np.full(10, -5.0)
    assert [TableFit.of(counts, logs, n, 3) is None for n in (990, 1010)] == [False, True]


def test_the_influence_of_a_row_on_adjusted_means_matches_finite_differences():
    rng = np.random.default_rng(0)
    logs, weights = 2 * rng.normal(size=(40, 3)), rng.uniform(1, 2, 40)
    outcomes, covariates = rng.normal(size=(2, 40, 2))
    outcomes[:5] = np.nan

    def bch(logs, weights):
        posteriors = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)
        return _means_and_derivatives(posteriors, weights, outcomes, covariates)

    _, terms, sensitivities = bch(logs, weights)
    by_weights = differences(lambda x: bch(logs, x)[0].ravel(), weights)
    by_logs = differences(lambda x: bch(x.reshape(40, 3), weights)[0].ravel(), logs.ravel())
    np.testing.assert_allclose(terms, by_weights, atol=1e-7)
    np.testing.assert_allclose(
        sensitivities * weights[:, None, None], by_logs.reshape(40, 3, 6), atol=1e-7
    )
