"""Residuals, the bootstrap, covariates and outcomes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

import ordmix
from ordmix import LatentMixture, OrdinalMixtureModel
from ordmix._fitting.inference.derived import TABLES
from ordmix.datasets import scenario
from ordmix.exceptions import ConvergenceWarning, DataError, DataWarning, DegenerateFitWarning


def test_residuals_rank_a_bent_pair_first(answers):
    answers.loc[:199, "x5"] = (answers.loc[:199, "x4"] - 2).abs() + 1
    table = OrdinalMixtureModel(answers, 2, 2).fit(n_starts=5).residuals()
    assert table.index[0] == ("x4", "x5")
    assert table["pvalue"].iloc[0] < 0.01
    assert table["pvalue"].is_monotonic_increasing


def test_residuals_add_up_to_the_gap_to_the_saturated_tables(gss, people):
    results = OrdinalMixtureModel.from_table(gss, 1).fit()
    assert results.residuals()["g2"].sum() == pytest.approx(2 * (11352.140 - 11326.547), abs=0.01)
    cells = results.residuals(cells=True).xs(("schooling", "siblings"), level=[0, 1])
    assert (
        cells["observed"].tolist()
        == pd.crosstab(people.schooling, people.siblings).to_numpy().ravel().tolist()
    )
    assert (cells["residual"] ** 2).sum() == pytest.approx(
        results.residuals().loc["schooling"].loc["siblings", "x2"]
    )


@pytest.mark.parametrize("parametric", [False, True])
def test_bootstrap_errors_agree_with_godambe(parametric):
    results = OrdinalMixtureModel(scenario("noise-overlapping").sample(5000, 0)[0], 2, 2).fit()
    resamples = results.bootstrap(200, parametric=parametric)
    assert resamples.n_failed == 0
    assert (resamples.stability > 0.9).all()
    for what in TABLES:
        found, expected = resamples.estimates(what), results.estimates(what)
        pd.testing.assert_series_equal(found["estimate"], expected["estimate"])
        # Relevance here is 0 or 1, where the delta method does not hold.
        if what != "relevance" and len(found):
            ratios = (found["se"] / expected["se"])[expected["se"] > 0]
            assert ratios.median() == pytest.approx(1, abs=0.15)
    assert "stability" in str(resamples.summary())


def test_bootstrap_matches_clusters_of_equal_size():
    truth = scenario("noise-separated")
    frame = LatentMixture([0.5, 0.5], truth.means, truth.covariances, truth.thresholds).sample(
        1000, 0
    )[0]
    resamples = OrdinalMixtureModel(frame, 2, 1).fit().bootstrap(40)
    assert (resamples.draws("shares")[1] < 0.5).any()
    assert resamples.estimates("profiles")["se"].max() < 0.05
    assert resamples.estimates("loadings")["se"].max() < 0.1


def test_bootstrap_respects_counts_and_sampling_units(answers):
    def draws(model):
        return model.fit().bootstrap(150).draws("latent_correlations")

    plain = draws(OrdinalMixtureModel(answers, 1))
    pd.testing.assert_frame_equal(
        draws(OrdinalMixtureModel.from_table(answers.value_counts(), 1)), plain
    )
    units = np.tile(np.arange(1000), 4)
    clustered = draws(OrdinalMixtureModel(pd.concat([answers] * 4), 1, psu=units, strata=units % 7))
    assert (clustered.std() / plain.std()).mean() == pytest.approx(1, abs=0.1)


def test_a_resample_may_lose_a_category_and_failures_are_counted(answers):
    answers.loc[0, "x3"] = 6
    model = OrdinalMixtureModel(answers, 2, 1)
    results = model.fit(n_starts=4)
    resamples = results.bootstrap(20)
    assert resamples.n_failed == 0
    assert np.isfinite(resamples.estimates("thresholds")).all(axis=None)
    with pytest.warns(ConvergenceWarning, match="5 of 5 resamples failed"):
        failing = model.fit(start_params=results, n_starts=1, maxiter=12).bootstrap(5)
    assert "did not converge" in str(failing.summary())


def test_with_certain_clusters_the_two_step_estimators_are_the_ordinary_ones():
    means = np.array([[-2.5, -2.5, 0, 0], [2.5, 2.5, 0, 0], [-2.5, 2.5, 0, 0]])[:, [0, 0, 1, 1, 2]]
    means[2, :2] = -2.5, -2.5
    truth = LatentMixture(
        [0.5, 0.3, 0.2], means, [0.3 * np.eye(5)] * 3, [[-3, -2, 0, 2, 3]] * 4 + [[-0.3, 0.3]]
    )
    frame, labels = truth.sample(3000, 0)
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"age": rng.normal(labels, 2), "sex": rng.choice(["f", "m"], 3000), "cluster": labels}
    )
    results = OrdinalMixtureModel(frame, 3, 2).fit()
    assert (results.predict() == labels).all()
    formula = "standardize(age) * C(sex, Treatment('m')) + I(age ** 2)"
    found = results.membership(formula, data)
    expected = smf.mnlogit(f"cluster ~ {formula}", data).fit(disp=False, cov_type="HC0")
    np.testing.assert_allclose(found.params, expected.params, atol=2e-3)
    np.testing.assert_allclose(found.bse, expected.bse, rtol=0.01)
    np.testing.assert_allclose(found.odds_ratios, np.exp(found.params))
    np.testing.assert_allclose(found.predict(data[:1]), expected.predict(data[:1]), atol=1e-3)
    outcomes = results.outcomes(data[["age", "sex"]])
    table, groups = outcomes.estimates(), data.groupby("cluster")["age"]
    np.testing.assert_allclose(table.loc["age", "estimate"], groups.mean(), atol=1e-3)
    np.testing.assert_allclose(table.loc["age", "se"], groups.sem(), rtol=0.01)
    np.testing.assert_allclose(
        table.loc["sex"].loc["m", "estimate"], (data.sex == "m").groupby(labels).mean(), atol=1e-3
    )
    wald = (
        smf.ols("age ~ C(cluster)", data).fit(cov_type="HC0").wald_test(np.eye(3)[1:], scalar=True)
    )
    assert outcomes.tests.loc["age", "wald"] == pytest.approx(wald.statistic, rel=0.01)
    assert outcomes.tests["df"].tolist() == [2, 2]


def test_effects_are_recovered_where_the_assigned_cluster_is_biased():
    truth, rows = scenario("noise-overlapping"), []
    within = [
        LatentMixture([1], truth.means[[g]], truth.covariances[[g]], truth.thresholds)
        for g in (0, 1)
    ]
    for seed in range(60):
        rng = np.random.default_rng(seed)
        age = rng.standard_normal(2000)
        small = pd.Series(rng.random(2000) < expit(age - 1))
        frame = within[0].sample(2000, rng)[0].where(small, within[1].sample(2000, rng)[0], axis=0)
        data = pd.DataFrame({"age": age, "income": small + 0.3 * rng.standard_normal(2000)})
        results = OrdinalMixtureModel(frame, 2, 2).fit(start_params=truth, n_starts=1)
        gradient = results.membership("age", data).estimates().iloc[1]
        mean = results.outcomes(data["income"]).estimates().iloc[1]
        naive = (
            sm.Logit(results.predict() == 2, sm.add_constant(age)).fit(disp=False).params.iloc[1]
        )
        rows.append([gradient["estimate"], mean["estimate"], gradient["se"], mean["se"], naive])
    found = np.array(rows)
    np.testing.assert_allclose(found[:, :2].mean(axis=0), 1, atol=0.04)
    np.testing.assert_allclose(found[:, 2:4].mean(axis=0), found[:, :2].std(axis=0), rtol=0.25)
    assert found[:, 4].mean() < 0.92


def test_covariates_inform_predictions(answers, outside, fitted):
    data = answers.join(outside)
    results = OrdinalMixtureModel.from_formula(
        "x1 + x2 + x3 + x4 + x5 ~ center(age) + sex", data, 2, 2
    ).fit()
    pd.testing.assert_series_equal(results.params, fitted.params)
    pd.testing.assert_frame_equal(
        results.membership().params, fitted.membership("center(age) + sex", outside[::-1]).params
    )
    joint = fitted.posterior() / fitted.shares * results.membership().predict(data)
    pd.testing.assert_frame_equal(results.posterior(), joint.div(joint.sum(axis=1), axis=0))
    pd.testing.assert_frame_equal(results.posterior(data[5:6]), results.posterior()[5:6])
    pd.testing.assert_frame_equal(results.scores(data[5:6]), results.scores()[5:6])
    assert "Odds ratio" in str(results.summary())
    with pytest.raises(DataError, match="lack the covariate 'age'"):
        results.predict(answers)
    with pytest.raises(DataError, match="unknown value 'x'"):
        results.predict(data.assign(sex="x"))


def test_outside_variables_must_belong_to_the_fitted_rows(answers, outside, fitted):
    with pytest.raises(DataError, match="index"):
        fitted.outcomes(outside[:900])
    with pytest.raises(DataError, match="not the fitted rows"):
        fitted.membership("age", answers.join(outside).sort_values("age", ignore_index=True))
    gaps = outside.assign(age=outside.age.mask(outside.index < 30))
    with pytest.warns(DataWarning, match="30 respondents"):
        assert fitted.membership("age", gaps).nobs == 970
    with pytest.warns(DataWarning, match="30 respondents"):
        assert fitted.outcomes(gaps).tests["nobs"].tolist() == [970, 1000]
    with pytest.warns(DegenerateFitWarning, match="no finite optimum"):
        fitted.membership("sure", pd.DataFrame({"sure": fitted.predict() == 2}))


def test_everything_runs_on_anes96():
    data = sm.datasets.anes96.load_pandas().data
    items = "selfLR + ClinLR + DoleLR + PID + TVnews"
    single, results = (
        OrdinalMixtureModel.from_formula(f"{items} ~ age + C(educ > 4)", data, g, 2).fit(n_starts=5)
        for g in (1, 2)
    )
    assert np.isfinite(results.membership().estimates()).all(axis=None)
    assert results.outcomes(data[["vote", "income"]]).tests.loc["vote", "pvalue"] < 1e-6
    assert len(results.residuals()) == 10
    assert results.bootstrap(10).n_draws == 10
    assert ordmix.lrt(single, results, n_draws=4).pvalue == 0.2
    assert (
        ordmix.select(results.model, [1, 2], [2], criterion="cv", n_starts=3).best.n_clusters == 2
    )
