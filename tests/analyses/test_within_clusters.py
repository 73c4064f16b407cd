"""Regressions within clusters, pooling over imputations, and dependent pairs."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ordmix
from benchmarks.regressions import imputed
from benchmarks.structures import two_classes
from ordmix import OrdinalMixtureModel
from ordmix._fitting.inference.estimates import Estimates
from ordmix.exceptions import DataError, DataWarning

ITEMS = [f"q{k}" for k in range(6)]


@pytest.fixture(scope="module")
def data():
    return two_classes(0, 2000)


@pytest.fixture(scope="module")
def results(data):
    return OrdinalMixtureModel(data[ITEMS], 2, covariance="diagonal").fit(n_starts=3)


@pytest.fixture(scope="module")
def frames(data, results):
    gaps = np.random.default_rng(0).random(len(data)) < 0.4
    return imputed(data.assign(income=data["income"].mask(gaps)), results.posterior()[2], 5, 0)


def test_slopes_are_recovered_where_the_assigned_clusters_blur_them(data, results):
    within = results.regression("pay ~ hours", data)
    slopes = within.params.loc["hours"]
    assert (abs(slopes - [0.2, 0.8]) < 3 * within.bse.loc["hours"]).all()
    assigned = data[results.predict() == 2]
    assert sm.OLS.from_formula("pay ~ hours", assigned).fit().params["hours"] < slopes[2]
    assert within.tests.loc["hours", "pvalue"] == pytest.approx(
        within.contrasts().loc["hours", "pvalue"].item()
    )
    assert within.t_test("1:hours = 2:hours").pvalue < 1e-6


def test_the_weights_give_the_means_and_the_regressions(data, results):
    weights = results.bch_weights()
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    means = results.outcomes(data[["mood"]]).estimates()["estimate"]
    np.testing.assert_allclose(data["mood"] @ weights / weights.sum(), means)
    frame = data.assign(high=np.where(data["pay"] > 0.5, "yes", "no"))
    odds = results.regression("high ~ hours", frame).params[2].to_numpy()
    terms = sm.add_constant(data["hours"]).to_numpy()
    residuals = (frame["high"] == "yes") - stats.logistic.cdf(terms @ odds)
    np.testing.assert_allclose((weights[2] * residuals) @ terms, 0, atol=1e-5)


def test_the_errors_within_clusters_are_the_bootstraps(data, results):
    rng = np.random.default_rng(0)
    draws = []
    for _ in range(60):
        sample = data.sample(frac=1, replace=True, random_state=rng).reset_index(drop=True)
        model = OrdinalMixtureModel(sample[ITEMS], 2, covariance="diagonal")
        refit = model.fit(n_starts=1, start_params=results)
        draws.append(refit.regression("pay ~ hours", sample).params)
    ratios = np.std(draws, axis=0, ddof=1) / results.regression("pay ~ hours", data).bse
    np.testing.assert_allclose(ratios, 1, atol=0.25)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("q0 ~ hours", "helped to define the clusters"),
        ("pay + mood ~ hours", "one outcome"),
        ("town ~ hours", "bch_weights"),
    ],
)
def test_a_regression_that_would_be_wrong_is_refused(data, results, formula, message):
    with pytest.raises(DataError, match=message):
        results.regression(formula, data.assign(town=np.resize(list("abc"), len(data))))


def test_pooling_follows_rubin_and_barnard(results, frames):
    singles = [results.membership("income", x).estimates().loc[2, "income"] for x in frames]
    estimates, errors = np.transpose([x[["estimate", "se"]] for x in singles])
    between = 1.2 * estimates.var(ddof=1)
    total = (errors**2).mean() + between
    share = between / total
    complete = 2000 - 2
    df = 1 / (share**2 / 4 + (complete + 3) / ((complete + 1) * complete * (1 - share)))
    pooled = results.membership("income", frames)
    row = pooled.estimates().loc[2, "income"]
    np.testing.assert_allclose(row[["estimate", "se", "df"]], [estimates.mean(), total**0.5, df])
    assert row["upper"] == pytest.approx(row["estimate"] + stats.t.ppf(0.975, df) * row["se"])
    assert pooled.tests.loc["income", "pvalue"] == pytest.approx(row["pvalue"])
    assert pooled.nobs == 2000


def test_pooled_effects_recover_the_truth():
    found = []
    for seed in range(10):
        data = two_classes(seed, 2000)
        results = OrdinalMixtureModel(data[ITEMS], 2, covariance="diagonal").fit(n_starts=3)
        gaps = np.random.default_rng(seed).random(len(data)) < 0.4
        with_gaps = data.assign(income=data["income"].mask(gaps))
        frames = imputed(with_gaps, results.posterior()[2], 5, seed)
        found.append(results.membership("income", frames).estimates().loc[2, "income"])
    means = pd.DataFrame(found).mean()
    assert abs(means["estimate"] - 0.7) < 3 * means["se"] / np.sqrt(len(found))


def test_pooled_results_are_saved_and_every_step_pools(results, frames, tmp_path):
    pooled = results.membership("income", frames)
    pooled.save(tmp_path / "m.json")
    loaded = ordmix.load(tmp_path / "m.json").membership()
    assert str(loaded.summary()) == str(pooled.summary())
    means = [results.outcomes(x[["income"]]).estimates() for x in frames]
    outcomes = results.outcomes([x[["income"]] for x in frames])
    np.testing.assert_allclose(outcomes.estimates()["estimate"], sum(means)["estimate"] / 5)
    assert (outcomes.estimates()["se"] > sum(means)["se"] / 5).all()
    assert "5 imputations" in str(outcomes.summary())
    assert results.regression("pay ~ income", frames).estimates()["df"].max() < 2000
    with pytest.warns(DataWarning, match="give the same estimates"):
        results.membership("income", [frames[0]] * 3)
    with pytest.raises(ValueError, match="neither joint nor direct"):
        results.membership("income", frames, joint=True)


@given(st.integers(0, 999), st.integers(2, 9), st.floats(5, 500))
def test_pooled_degrees_of_freedom_never_exceed_the_samples(seed, m, df):
    values = np.random.default_rng(seed).normal(size=(m, 3))
    pooled = Estimates.pooled(
        [Estimates.of(pd.RangeIndex(3), x, np.eye(3), df) for x in values], 1e6
    )
    assert (pooled.own_df < df).all()
    assert (pooled.errors >= 1).all()
    assert 0 < pooled.test(np.eye(3)).df_denom < df


@pytest.fixture(scope="module")
def symptoms():
    rng = np.random.default_rng(0)
    ill = rng.random(2500) < 0.3
    noise = rng.normal(size=(2500, 6))
    noise[:, 1] = 0.6 * noise[:, 0] + 0.8 * noise[:, 1]
    answers = np.where(1.8 * ill[:, None] - 0.9 + noise > 0, "yes", "no")
    return pd.DataFrame(answers, columns=list("abcdef")).mask(rng.random((2500, 6)) < 0.05)


def test_the_residuals_point_to_a_dependent_pair_that_mends_the_fit(symptoms, tmp_path):
    plain = OrdinalMixtureModel(symptoms, 2, nominal=True).fit()
    assert "dependent=[('a', 'b')]" in " ".join(plain.notes)
    selection = ordmix.select(symptoms, [1, 2, 3], nominal=True, dependent=[("a", "b")], n_starts=4)
    results = selection.best
    assert (results.n_clusters, results.df_model) == (2, plain.df_model + 1)
    correlation = results.estimates("residual_correlations").loc["a", "b"]
    assert abs(correlation["estimate"] - 0.6) < 3 * correlation["se"]
    assert results.shares[2] == pytest.approx(0.3, abs=0.03)
    assert results.residuals()["pvalue"].min() > 0.003
    assert "dependent=" not in " ".join(results.notes)
    results.save(tmp_path / "m.json")
    results.report(tmp_path / "r.html")
    assert str(ordmix.load(tmp_path / "m.json").summary()) == str(results.summary())
    assert results.membership("x", symptoms.assign(x=range(2500))).pvalues.loc["x", 2] > 0.001


def test_a_pair_without_correlation_is_the_latent_class_model(symptoms):
    plain = OrdinalMixtureModel(symptoms, 2, nominal=True).fit(penalty=0)
    model = OrdinalMixtureModel(symptoms, 2, nominal=True, dependent=[("c", "d")])
    tied = model.fit_constrained("residual[c, d] = 0", penalty=0, n_starts=3)
    assert tied.llf == pytest.approx(plain.llf, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nominal": True, "dependent": [("q0", "q1")]}, "join the pair into one column"),
        ({"dependent": [("q0", "q1")]}, 'covariance="diagonal"'),
        ({"covariance": "diagonal", "dependent": ["q0", "q1"]}, "takes pairs"),
        ({"covariance": "diagonal", "dependent": [("q0", "q9")]}, "not a column"),
    ],
)
def test_a_pair_that_cannot_depend_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        OrdinalMixtureModel(data[ITEMS], 2, **options)


def test_the_shell_pools_regresses_and_takes_pairs(data, results, frames, symptoms, run):
    data.to_csv("d.csv", index=False)
    for k, frame in enumerate(frames):
        frame.to_csv(f"i{k}.csv", index=False)
    flags = "--covariates income --regression 'pay ~ hours' --bch-weights --output o.csv"
    files = " ".join(f"i{k}.csv" for k in range(5))
    fit = "fit d.csv --items q0:q5 --covariance diagonal --starts 3 --report r.html"
    status, out, _ = run(f"{fit} {flags} --imputed {files}")
    assert status == 0
    assert f"{results.membership('income', frames).params.loc['income', 2]:.3f}" in out
    np.testing.assert_allclose(pd.read_csv("o.csv")["bch_2"], results.bch_weights()[2], atol=1e-6)
    with open("r.html", encoding="utf-8") as page:
        assert "Linear regression of pay" in page.read()

    symptoms.to_csv("s.csv", index=False)
    fit = "fit s.csv --items a:f --covariance diagonal --starts 3"
    assert "--dependent a,b" in " ".join(run(fit)[1].split())
    assert "Latent correlations of the dependent pairs" in run(f"{fit} --dependent a,b")[1]
