"""Covariates and outcomes on real surveys' terms, and the habits of statsmodels."""

import itertools
import threading
import time

import joblib
import numpy as np
import pandas as pd
import patsy
import pytest
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.multitest import multipletests

import ordmix
from benchmarks.calibration import FAINT
from benchmarks.populations import questionnaire
from ordmix import OrdinalMixtureModel
from ordmix._fitting.estimation import lbfgs
from ordmix._parallel import Workers, run_tasks
from ordmix.datasets import scenario
from ordmix.exceptions import BiasWarning, DataWarning, DegenerateFitWarning

ITEMS = "x1 + x2 + x3 + x4 + x5"


@pytest.fixture(scope="module")
def three():
    frame, rng = questionnaire(900, 10, 10), np.random.default_rng(0)
    results = OrdinalMixtureModel(frame, 3, covariance="diagonal").fit(n_starts=4)
    outside = pd.DataFrame(
        {"age": results.predict() + rng.normal(size=900), "area": rng.choice(list("abc"), 900)}
    )
    return results, outside


def test_bch_holds_when_one_cluster_skips_the_outcome():
    (frame, labels), rng = scenario("noise-overlapping").sample(40_000, 0), np.random.default_rng(0)
    income = pd.Series((labels == 1) + rng.normal(size=40_000)).mask(
        rng.random(40_000) < np.where(labels == 1, 0.7, 0.1)
    )
    with pytest.warns(DataWarning, match="left out"):
        found = OrdinalMixtureModel(frame, 2, 2).fit(n_starts=3).outcomes(income).estimates()
    assert found["estimate"].tolist() == pytest.approx([0, 1], abs=0.04)


def test_missing_codes_hold_in_covariates_and_outcomes(answers, outside):
    blank = outside.assign(age=outside["age"].mask(outside.index < 50))
    with pytest.warns(DataWarning, match="50 respondents"):
        coded, expected = (
            OrdinalMixtureModel.from_formula(
                f"{ITEMS} ~ age", answers.join(data), 2, 2, missing_values=codes
            ).fit(n_starts=3)
            for data, codes in ((blank.fillna(-99), [-99]), (blank, None))
        )
    pd.testing.assert_frame_equal(coded.membership().params, expected.membership().params)
    with pytest.warns(DataWarning, match="50 respondents"):
        found, wanted = coded.outcomes(blank.fillna(-99)), expected.outcomes(blank)
    pd.testing.assert_frame_equal(found.estimates(), wanted.estimates())
    assert "50 of them have a code" in found.notes[0]


def test_tests_use_the_designs_degrees_of_freedom(answers, outside):
    units = np.arange(1000) % 30
    results = OrdinalMixtureModel(answers, 2, 2, psu=units, strata=units // 2).fit(n_starts=3)
    test = results.outcomes(
        pd.Series(np.random.default_rng(0).choice(list("abcdef"), 1000))
    ).tests.iloc[0]
    assert test["pvalue"] == pytest.approx(stats.f.sf(test["wald"] * 11 / (15 * 5), 5, 11))
    membership = results.membership("age", outside)
    np.testing.assert_allclose(membership.pvalues, 2 * stats.t.sf(membership.tvalues.abs(), 15))
    assert membership.t_test("2:age = 0").pvalue == pytest.approx(
        membership.tests.loc["age", "pvalue"]
    )
    assert results.wald_test("share[2] = 0.3").df_denom == 15


def test_standardising_counts_frequencies(answers, outside):
    frame = answers.join(outside).assign(n=np.where(outside["age"] > 50, 4, 1))
    formula = f"{ITEMS} ~ standardize(age, ddof=1)"
    counted = OrdinalMixtureModel.from_formula(formula, frame, 2, 2, freq_weights="n").fit(
        n_starts=3
    )
    repeated = OrdinalMixtureModel.from_formula(
        formula, frame.loc[frame.index.repeat(frame["n"])], 2, 2
    ).fit(n_starts=3)
    pd.testing.assert_frame_equal(
        counted.membership().estimates(), repeated.membership().estimates()
    )


def test_a_diverging_term_has_no_error(fitted, outside):
    rare = fitted.posterior()[1].rank(ascending=False) < 60
    with pytest.warns(DegenerateFitWarning, match="no finite optimum"):
        found = fitted.membership("age + rare", outside.assign(rare=rare))
    assert found.bse[2].isna().to_dict() == {"Intercept": False, "rare[T.True]": True, "age": False}
    assert found.pvalues[2].isna().sum() == 1


@pytest.mark.parametrize(
    "term", ["I(edu > 'lo')", "I(flag * age)", "I(~flag)", "standardize(age, ddof=1)", "flag"]
)
def test_formulas_are_patsys(fitted, outside, term, tmp_path):
    edu = pd.Categorical.from_codes(np.arange(1000) % 3, ["lo", "mid", "hi"], ordered=True)
    data = outside.assign(edu=edu, flag=outside["sex"] == "f")
    found = fitted.membership(term, data)
    np.testing.assert_allclose(found._regression.predictors.matrix, patsy.dmatrix(term, data))
    data.to_csv(tmp_path / "rows.csv", index=False)
    pd.testing.assert_frame_equal(
        found.predict(ordmix.read(tmp_path / "rows.csv")), found.predict()
    )


def test_a_reference_cluster_joint_tests_and_predicted_shares(three):
    results, outside = three
    first, third = (results.membership("age + area", outside, reference=g) for g in (1, 3))
    pd.testing.assert_series_equal(
        third.params[2], first.params[2] - first.params[3], check_names=False
    )
    pd.testing.assert_frame_equal(third.tests, first.tests)
    assert first.tests["df"].to_dict() == {"area": 4, "age": 2}
    assert first.wald_test("2:age = 0, 3:age = 0").statistic == pytest.approx(
        first.tests.loc["age", "wald"]
    )
    assert third.bse.loc["age", 2] == pytest.approx(float(first.t_test("2:age = 3:age").sd[0]))
    shares = first.predicted_shares({"age": [0, 3], "area": "b"})
    expected = first.predict(pd.DataFrame({"age": [0, 3], "area": "b"}))
    np.testing.assert_allclose(shares["estimate"], expected.to_numpy().ravel())
    draws = np.random.default_rng(0).multivariate_normal(
        first.estimates()["estimate"], first.cov_params(), 20_000
    )
    odds = np.exp(draws.reshape(-1, 2, 4) @ [1, 1, 0, 3])
    assert shares["se"].iloc[3] == pytest.approx((1 / (1 + odds.sum(axis=1))).std(), rel=0.06)
    assert first.plot("age").axes[0].lines[0].get_xdata()[0] == outside["age"].min()
    assert first.plot("area").axes[0].has_data()


def test_contrasts_are_adjusted(three):
    found = three[0].outcomes(three[1])
    contrasts = found.contrasts().loc["age"]
    means = found.estimates().loc["age", "estimate"].to_numpy()
    assert contrasts["estimate"].tolist() == pytest.approx(
        [means[0] - means[1], means[0] - means[2], means[1] - means[2]]
    )
    area = found.contrasts().loc["area"]
    np.testing.assert_allclose(area["adjusted"], multipletests(area["pvalue"], method="holm")[1])


def test_what_a_statsmodels_user_types(answers, outside, fitted):
    data = answers.join(outside)
    results = OrdinalMixtureModel.from_formula(
        f"{ITEMS} ~ age", data, 2, 2, subset=data["sex"] == "f"
    ).fit(disp=0, likelihood="full")
    assert results.nobs == (data["sex"] == "f").sum()
    pd.testing.assert_series_equal(results.predict(exog=data[:5]), results.predict(data[:5]))
    assert fitted.t_test("share[2] = 0").pvalue == pytest.approx(fitted.pvalues["share[2]"])
    assert fitted.f_test(np.eye(fitted.df_model)[1]).pvalue == pytest.approx(
        fitted.pvalues.iloc[1], abs=1e-8
    )
    assert results.membership().conf_int().shape == (2, 2)
    assert f"{fitted.params['share[2]']:.4f}" in str(summary_col([fitted, results], stars=True))
    with pytest.raises(AttributeError, match=r"Use residuals\(\)"):
        _ = fitted.resid
    with pytest.raises(ValueError, match="The names are"):
        fitted.t_test("age = 0")


def test_threads_keep_the_order_of_tasks_and_raise_the_first_error():
    def square(number):
        time.sleep(0.001 * (number % 3))
        return [x**2 for x in range(30)][number]

    workers = Workers(2, False)
    assert run_tasks(square, iter(range(30)), 30, workers, "") == [x**2 for x in range(30)]
    with pytest.raises(IndexError):
        run_tasks(square, itertools.count(), 1000, workers, "")


def test_joblibs_n_jobs_of_one_is_obeyed(monkeypatch):
    threads = set()
    monkeypatch.setattr(lbfgs, "stop_if_interrupted", lambda: threads.add(threading.get_ident()))
    with joblib.parallel_config(n_jobs=1):
        OrdinalMixtureModel(questionnaire(500, 20, 2), 2).fit(
            n_starts=4, likelihood="full", maxiter=2000
        )
    assert threads == {threading.get_ident()}


def test_faint_clusters_get_a_warning_of_the_penaltys_bias():
    model = OrdinalMixtureModel(FAINT.sample(3000, 0)[0], 2, 1)
    with pytest.warns(BiasWarning, match='likelihood="full"'):
        model.fit()
    assert not [note for note in model.fit(likelihood="full").notes if "biased" in note]


def test_no_estimate_of_an_outcome_leaves_its_range(fitted):
    typo = pd.DataFrame({"steps": np.full(1000, 5000.0) + np.arange(1000)})
    typo.loc[fitted.posterior()[1].idxmax()] = 1e9
    found = fitted.outcomes(typo)
    assert found.estimates()[["estimate", "lower"]].min().tolist() == [typo.steps.min()] * 2
    assert "shown at the bound" in found.notes[0]


def test_a_gap_as_r_writes_it_is_a_gap(fitted, outside):
    ages = outside.age.to_numpy(copy=True)
    ages[::7] = np.array(0x7FF00000000007A2).view(float)
    with pytest.warns(DataWarning, match="143 respondents"):
        found = [
            fitted.outcomes(pd.Series(x, name="age"))
            for x in (ages, np.where(np.isnan(ages), np.nan, ages))
        ]
    pd.testing.assert_frame_equal(found[0].estimates(), found[1].estimates())
